"""A run's summary in words and short tables, for the terminal and for the page."""

import math
from collections.abc import Mapping, Sequence
from operator import itemgetter
from typing import Any, TypeAlias

from explicit_aladin.simulation.results.storage import (
    COORDINATED,
    SUFFIXES,
    THERMOSTAT,
    UNCOORDINATED,
)

Summary: TypeAlias = Mapping[str, Any]

_SHOWN_LIMITS = _SHOWN_TYPES = 4
_SHORT = {
    "car_shortfall_kwh": "shortfall in cars' charge",
    "hot_water_shortfall_kwh": "shortfall of hot water",
}
_HEADS = {COORDINATED: "coordinated", UNCOORDINATED: "on their own", THERMOSTAT: "thermostats"}
# The last entry marks a figure that leaves out the steps without a solution, which are the worst.
_AC_ROWS = (
    ("highest loading (%)", "loading_max", 1, "≥ "),
    ("highest voltage (p.u.)", "bus_voltage_max", 4, "≥ "),
    ("lowest voltage (p.u.)", "bus_voltage_min", 4, "≤ "),
    ("steps beyond a rating", "steps_outside", 0, ""),
    ("steps with no solution", "steps_unsolved", 0, ""),
)


def summary_text(summary: Summary) -> str:
    """Return what `run` prints."""
    head = ("", *cases(summary).values())
    lines = [f"{summary['scenario']}: {scope(summary)}", verdict(summary), ""]
    lines += aligned([head, *comparison(summary, _SHOWN_LIMITS)])
    facts = [("rounds", _rounds(summary)), ("step time", _step_time(summary))]
    if summary["local_solves"]:
        by_type = ", ".join(f"{name} {hit_rate(own)}" for name, own in summary["types"].items())
        is_telling = summary["table_hits"] or len(summary["types"]) <= _SHOWN_TYPES
        facts += [("table hits", hit_rate(summary) + f" ({by_type})" * bool(is_telling))]
    if lookups := summary.get("law_lookups"):
        facts += [("laws", f"{lookups:,} of {summary['local_solves']:,} local solves were lookups")]
    if followed := tracking(summary):
        facts += [("plan error", followed)]
    facts += [("violation", violation(found)) for found in summary["violations"][:3]]
    if summary["ac_check"] is not None:
        facts += [("AC check", ac_check(summary["ac_check"], "\n" + 13 * " "))]
    return "\n".join([*lines, "", *(f"  {name:11}{fact}" for name, fact in facts)])


def cases(summary: Summary) -> dict[str, str]:
    """Return each case's ending of keys, and its title. Older runs have no thermostats."""
    return {
        SUFFIXES[case]: head for case, head in _HEADS.items() if f"cost{SUFFIXES[case]}" in summary
    }


def scope(summary: Summary) -> str:
    days = round(summary["steps"] * summary["step_minutes"] / 1440, 2)
    return (
        f"{counted(summary['buildings'], 'building')}, {counted(days, 'day')} from "
        f"{summary['start'][:10]} in {counted(summary['steps'], 'step')}, {summary['method']}"
    ) + ("" if summary.get("plant", "linear") == "linear" else f", plant {summary['plant']}")


def tracking(summary: Summary) -> str | None:
    """Say how far the plant was from the plans, unless it followed them exactly."""
    power, temperature = (
        summary.get(key) or 0 for key in ("power_error_kw", "temperature_error_k")
    )
    if max(power, temperature) < 1e-3:
        return None
    sentence = f"RMSE {number(power)} kW in the power of all buildings"
    if summary.get("temperature_error_k") is None:
        return sentence
    return f"{sentence}, and {temperature:.2f} K in the temperatures a step ahead"


def _finest(summary: Summary) -> str:
    """Return what the limits were judged in."""
    return "interval" if summary.get("intervals", 0) > summary["steps"] else "step"


def verdict(summary: Summary) -> str:
    """Say in a sentence or two whether the limits held."""
    limits = "limit" if len(summary["limits"]) == 1 else "limits"
    unit = _finest(summary)
    with_, without = (summary[f"{unit}s_outside_limits{end}"] for end in ("", "_uncoordinated"))
    if not with_ and not without:
        sentence = f"The {limits} held in every {unit}, with and without coordination."
    else:
        held = f"was missed in {counted(with_, unit)}" if with_ else f"held in every {unit}"
        alone = f"missed {'it' if limits == 'limit' else 'a limit'} in {counted(without, unit)}"
        subject = "a limit" if with_ and limits == "limits" else f"the {limits}"
        sentence = f"With coordination, {subject} {held}. On their own, the buildings {alone}."
    if count := (summary.get("ac_check") or {}).get("steps_outside"):
        sentence += f" The AC power flow breaks the network's ratings in {counted(count, 'step')}."
    if count := summary["buildings_outside_comfort"]:
        alone = f"{summary['buildings_outside_comfort_uncoordinated']:,} without coordination"
        sentence += f" A comfort band was missed in {counted(count, 'building')} ({alone})."
        if recovering := summary.get("steps_recovering"):
            sentence += (
                f" Of the {counted(summary['steps_infeasible'], 'step')} with an infeasible plan, "
                f"{recovering:,} merely began with a zone outside its band or its comfort margin."
            )
    for key, words in _SHORT.items():
        if summary.get(key):
            alone = f"{number(summary[f'{key}_uncoordinated'])} without coordination"
            sentence += f" There was a {words} of {number(summary[key])} kWh ({alone})."
    if opposed := summary.get("steps_heating_and_cooling"):
        sentence += (
            " A store was charged and discharged, or a zone heated and cooled at once in "
            f"{counted(opposed, 'step')}, which wasted "
            f"{number(summary['heating_and_cooling_kwh'])} kWh of each: see `heat_and_cool`."
        )
    if summary["steps_unconverged"]:
        sentence += (
            f" The method did not converge in {counted(summary['steps_unconverged'], 'step')}."
        )
    return sentence


def comparison(summary: Summary, most_limits: int) -> list[tuple[str, ...]]:
    """Return rows of a name and its value in each case."""

    def row(name: str, source: Summary, key: str, decimals: int | None = None) -> tuple[str, ...]:
        values = (source[key + suffix] for suffix in cases(summary))
        return name, *("–" if value is None else number(value, decimals) for value in values)

    rows, unit = [], _finest(summary)
    missed = itemgetter("steps_outside", "steps_outside_uncoordinated")
    limits = summary["limits"]
    limits = sorted(limits, key=_spare) if len(limits) > most_limits else limits
    stressed = sorted(limits, key=missed, reverse=True)
    for limit in stressed[:most_limits]:
        decimals = 4 if limit["unit"] == "p.u." else 1
        for word, key, side in (("highest", "max", "upper"), ("lowest", "min", "lower")):
            if limit[side] is not None:
                margin = f", margin {limit['margin']:g}" if limit["margin"] else ""
                name = f"{limit['name']}, {word} (limit {limit[side]:g} {limit['unit']}{margin})"
                rows.append(row(name, limit, key, decimals))
    rows.append(row(f"{unit}s outside a limit", summary, f"{unit}s_outside_limits", 0))
    check = summary.get("ac_check") or {}
    for name, key, decimals, mark in _AC_ROWS:
        if any(round(check.get(key + suffix) or 0, decimals) for suffix in cases(summary)):
            head, *cells = row(f"AC power flow: {name}", check, key, decimals)
            for k, suffix in enumerate(cases(summary)):
                if check[f"steps_unsolved{suffix}"] and check[key + suffix] is not None:
                    cells[k] = mark + cells[k]
            rows.append((head, *cells))
    has_charges = summary.get("bill", summary["energy_cost"]) != summary["energy_cost"]
    return [
        *rows,
        row("energy (kWh)", summary, "energy_kwh"),
        row("peak power (kW)", summary, "peak_kw"),
        row("cost of energy", summary, "energy_cost"),
        *([row("bills, with demand charges", summary, "bill")] if has_charges else []),
        row("cost with the comfort terms", summary, "cost"),
        row("discomfort (K·h)", summary, "discomfort_kh"),
        *(row(f"{words} (kWh)", summary, key) for key, words in _SHORT.items() if key in summary),
    ]


def _spare(limit: Summary) -> float:
    """Return the share of a limit that the coordinated run left unused. A voltage counts from 1."""
    origin = float(limit["unit"] == "p.u.")
    sides = (limit["max"], limit["upper"], 1), (limit["min"], limit["lower"], -1)
    shares = (
        sign * (bound - value) / (abs(bound - origin) or 1)
        for value, bound, sign in sides
        if bound is not None
    )
    return float(min(shares, default=math.inf))


def violation(found: Summary) -> str:
    place = found["name"] if found["building"] is None else f"{found['building']}, {found['name']}"
    side = "above its upper" if found["limit"].endswith("max") else "below its lower"
    return (
        f"{place}: {number(found['amount'])} {found['unit']} {side} limit at "
        f"{found['time'][:16].replace('T', ' ')} (outside in {counted(found['steps'], 'step')})"
    )


def ac_check(check: Summary, separator: str = " ") -> str:
    if "skipped" in check:
        return f"skipped: {check['skipped']}"
    sentences = []
    if check["voltage_min"] is not None:
        excess, error = check["excess_max"], check["error_max"]
        sentences.append(
            f"the full power flow gives {check['voltage_min']:.4f} to "
            f"{check['voltage_max']:.4f} p.u."
            + (f", up to {number(excess)} beyond a limit" if excess > 0 else "")
            + (
                ""
                if error is None
                else f"; the linear model is off by at most {number(error)} p.u."
            )
        )
    # Test feeders often have lines with a huge rating in place of none.
    if round(check.get("loading_max") or 0, 1):
        sentences.append(f"{check['loading_max_at']} has the highest loading.")
    for case, head in _HEADS.items():
        if times := check.get(f"unsolved{SUFFIXES[case]}"):
            steps = counted(check[f"steps_unsolved{SUFFIXES[case]}"], "step")
            first = times[0][:16].replace("T", " ")
            sentences.append(f"The power flow has no solution in {steps} ({head}), from {first}.")
    return separator.join(sentences)


def hit_rate(counts: Summary, suffix: str = "") -> str:
    hits, solves = counts[f"table_hits{suffix}"], counts[f"local_solves{suffix}"]
    # Rounded down, so that 100% means every solve.
    return f"{1000 * hits // solves / 10:g}%" if solves else "–"


def duration(seconds: float) -> str:
    return f"{number(seconds)} s" if seconds >= 1 else f"{number(1000 * seconds)} ms"


def number(value: float, decimals: int | None = None) -> str:
    """Write a number with three significant digits, or all that stand before the point."""
    if decimals is None:
        if 0 < abs(value) < 1e-5:
            return f"{value:.2e}"
        decimals = max(2 - math.floor(math.log10(abs(value))), 0) if value else 0
    return f"{value:,.{decimals}f}"


def counted(count: float, noun: str) -> str:
    return f"{count:,.10g} {noun}{'' if count == 1 else 's'}"


def aligned(rows: Sequence[Sequence[str]], left: int = 1) -> list[str]:
    """Lay out a table whose first `left` columns are words and whose others are numbers."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return [
        "".join(
            f"  {cell:{'<' if place < left else '>'}{width}}"
            for place, (cell, width) in enumerate(zip(row, widths, strict=True))
        ).rstrip()
        for row in rows
    ]


def _rounds(summary: Summary) -> str:
    return (
        f"{summary['rounds_mean']:.2f} on average and {summary['rounds_max']} at most; a limit "
        f"binds in {counted(summary['steps_binding'], 'plan')}"
    )


def _step_time(summary: Summary) -> str:
    seconds = summary["step_seconds"]
    return f"{duration(seconds['mean'])} on average and {duration(seconds['max'])} at most"
