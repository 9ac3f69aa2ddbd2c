"""A run's summary in words and short tables, for the terminal and for the page."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

from explicit_aladin.results.summary import SUFFIXES

Summary: TypeAlias = Mapping[str, Any]

_SHOWN_LIMITS = 4


def summary_text(summary: Summary) -> str:
    """Return what `run` prints."""
    head = ("", "coordinated", "on their own")
    lines = [f"{summary['scenario']}: {scope(summary)}", verdict(summary), ""]
    lines += aligned([head, *comparison(summary, _SHOWN_LIMITS)])
    facts = [("rounds", _rounds(summary)), ("step time", _step_time(summary))]
    if summary["local_solves"]:
        by_type = ", ".join(f"{name} {hit_rate(own)}" for name, own in summary["types"].items())
        facts += [("table hits", f"{hit_rate(summary)} ({by_type})")]
    facts += [("violation", violation(found)) for found in summary["violations"][:3]]
    if summary["ac_check"] is not None:
        facts += [("AC check", ac_check(summary["ac_check"]))]
    return "\n".join([*lines, "", *(f"  {name:11}{fact}" for name, fact in facts)])


def scope(summary: Summary) -> str:
    days = round(summary["steps"] * summary["step_minutes"] / 1440, 2)
    return (
        f"{counted(summary['buildings'], 'building')}, {counted(days, 'day')} from "
        f"{summary['start'][:10]} in {counted(summary['steps'], 'step')}, {summary['method']}"
    )


def verdict(summary: Summary) -> str:
    """Say in a sentence or two whether the limits held."""
    limits = "limit" if len(summary["limits"]) == 1 else "limits"
    with_, without = (summary[f"steps_outside_limits{suffix}"] for suffix in SUFFIXES.values())
    if not with_ and not without:
        sentence = f"The {limits} held in every step, with and without coordination."
    else:
        held = f"was missed in {counted(with_, 'step')}" if with_ else "held in every step"
        alone = f"missed {'it' if limits == 'limit' else 'one'} in {counted(without, 'step')}"
        subject = "a limit" if with_ and limits == "limits" else f"the {limits}"
        sentence = f"With coordination, {subject} {held}. On their own, the buildings {alone}."
    if count := summary["buildings_outside_comfort"]:
        alone = f"{summary['buildings_outside_comfort_uncoordinated']:,} without coordination"
        sentence += f" A comfort band was missed in {counted(count, 'building')} ({alone})."
    if summary["steps_unconverged"]:
        sentence += (
            f" The method did not converge in {counted(summary['steps_unconverged'], 'step')}."
        )
    return sentence


def comparison(summary: Summary, most_limits: int) -> list[tuple[str, ...]]:
    """Return rows of a name and its value in each case."""

    def row(name: str, source: Summary, key: str, decimals: int | None = None) -> tuple[str, ...]:
        values = (source[key + suffix] for suffix in SUFFIXES.values())
        return name, *(number(value, decimals) for value in values)

    rows = []
    stressed = sorted(summary["limits"], key=lambda limit: -limit["steps_outside_uncoordinated"])
    for limit in stressed[:most_limits]:
        decimals = 4 if limit["unit"] == "p.u." else 1
        for word, key, side in (("highest", "max", "upper"), ("lowest", "min", "lower")):
            if limit[side] is not None:
                name = f"{limit['name']}, {word} (limit {limit[side]:g} {limit['unit']})"
                rows.append(row(name, limit, key, decimals))
    return [
        *rows,
        row("steps outside a limit", summary, "steps_outside_limits", 0),
        row("energy (kWh)", summary, "energy_kwh"),
        row("peak power (kW)", summary, "peak_kw"),
        row("cost of energy", summary, "energy_cost"),
        row("cost with the comfort terms", summary, "cost"),
        row("discomfort (K·h)", summary, "discomfort_kh"),
    ]


def violation(found: Summary) -> str:
    place = found["name"] if found["building"] is None else f"{found['building']}, {found['name']}"
    side = "above its upper" if found["limit"].endswith("max") else "below its lower"
    return (
        f"{place}: {number(found['amount'])} {found['unit']} {side} limit at "
        f"{found['time'][:16].replace('T', ' ')} (outside in {counted(found['steps'], 'step')})"
    )


def ac_check(check: Summary) -> str:
    if "skipped" in check:
        return f"skipped: {check['skipped']}"
    excess = check["excess_max"]
    beyond = f", up to {number(excess)} beyond a limit" if excess > 0 else ""
    return (
        f"the full power flow gives {check['voltage_min']:.4f} to {check['voltage_max']:.4f} p.u."
        f"{beyond}; the linear model is off by at most {number(check['error_max'])} p.u."
    )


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
