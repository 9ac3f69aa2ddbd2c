"""What `inspect` prints of tables, regions and plans."""

import math
from collections.abc import Sequence
from pathlib import Path
from textwrap import wrap

import numpy as np
from numpy.typing import NDArray

from explicit_aladin.local.tables.file import Listing, Stored
from explicit_aladin.local.tables.law_table import LawTable
from explicit_aladin.local.tables.pattern_table import PatternTable
from explicit_aladin.model.activity import (
    ActiveConstraint,
    active_constraints,
    clock,
    place,
)
from explicit_aladin.model.curvature import hessian_of
from explicit_aladin.model.local import LocalProblem
from explicit_aladin.model.slacks import pressed
from explicit_aladin.report import bounds
from explicit_aladin.report.formulas import law_region, price_region
from explicit_aladin.report.text import aligned, counted, number
from explicit_aladin.simulation.results.run import Run, district_of, stored_settings
from explicit_aladin.simulation.results.storage import COORDINATED
from explicit_aladin.tolerances import NO_SLOPE
from mpqp.base.checks import Array


def tables_text(path: Path, tables: Sequence[Stored]) -> str:
    if not tables:
        return f"{path} holds no table, as none of its building types can have one"
    entries = " or ".join(sorted({entry.entries for entry in tables}))
    rows = [["type", "complete", "zones", "inputs", "horizon", entries, "active rows", "MB"]]
    for entry in tables:
        counts = len(entry.zones), len(entry.inputs), entry.horizon, len(entry)
        active = f"{entry.sizes.min()} to {entry.sizes.max()}" if len(entry) else "–"
        complete, size = "yes" if entry.complete else "no", number(entry.nbytes / 1e6)
        rows.append([entry.name, complete, *(f"{count:,}" for count in counts), active, size])
    lines = [f"{path}: tables, and every checksum holds", "", *aligned(rows, left=2), ""]
    for entry in tables:
        lines += [f"  {entry.name} ({entry.fingerprint[:12]}): {entry.coverage}"]
        lines += [f"    {laws_text(entry)}"] if isinstance(entry, LawTable) else []
    if not all(entry.complete for entry in tables):
        lines += ["", "Where a table lacks a pattern, the controller computes it, just as exactly."]
    return "\n".join(lines)


def laws_text(table: LawTable) -> str:
    sizes = [f"{of} ({len(law.solution):,} regions)" for of, law in table.laws.items()]
    return f"laws: {', '.join(sizes)}"


def region_text(entry: Stored, region: int) -> str:
    steps = [str(step) for step in range(entry.horizon)]
    lines = [f"{entry.name}, region {region:,} of {len(entry):,}"]
    if isinstance(entry, PatternTable) and entry.subsystem_of.any():
        lines[0] += ": the pattern of one subsystem, with the others free"
    lines += law_region(entry, region) if isinstance(entry, LawTable) else _pattern(entry, region)
    W, scale = entry.slope(region), entry.scale[-entry.horizon :]
    # Where every input is held, the common power of ten would magnify mere rounding.
    shown = np.where(np.abs(W) * np.outer(scale, scale) > NO_SLOPE, W, 0)
    lines += _matrix("W = −∂power/∂price, in kW per price, by step", shown, steps)
    # The steps of a block have one power, so only the first of them counts.
    own = entry.firsts if isinstance(entry, LawTable) else np.arange(entry.horizon)
    S = hessian_of(W[np.ix_(own, own)], 1 / scale[own], slice(None), np.zeros((len(own), len(own))))
    caption = "S = W⁻¹, the cost's Hessian in the powers, in cost per kW²"
    lines += _matrix(caption, S, [steps[step] for step in own])
    note = (
        "If a limit binds in each of these steps, a building's Hessian in its slacks is 2μI + S/G²."
    )
    return "\n".join([*lines, "", note])


def plan_text(run: Run, building: int, step: int) -> str:
    times = clock(run.times[step : step + run.horizon])
    title = f"{run.buildings[building]}: the plan made at {run.times[step]:%Y-%m-%d %H:%M}"
    lines = [f"{title} (step {step})"]
    if not run.read(f"{COORDINATED}/converged", step):
        lines += ["The method did not converge, so the plan and its prices are not optimal."]
    lines += filter(None, [bounds.comfort_note(run, building, slice(step, step + 1))])
    lines += _listing(run.active_constraints(building, step))
    lines += [*_limits(run, step, times), "", *wrap(" ".join(bounds.multiplier_notes(run)), 100)]
    prices = run.read(f"{COORDINATED}/limit_price", step)
    local = LocalProblem(district_of(run, building), 0)
    if cause := local.district.types[0].why_no_form:
        return "\n".join([*lines, "", *wrap(f"The building has no W, S or region: {cause}.", 100)])
    activity, rest = run.plans(building, step)[0], f"2μI = {2 * run.mu:g} I"
    is_known = stored_settings(run, building, slice(step, step + 1)) is not None
    region = run.region(building, step) if is_known else None
    if prices.any():
        slacks = np.flatnonzero(pressed(prices))
        S = (region.S if region else local.hessian(activity, prices))[np.ix_(slacks, slacks)]
        caption = f"S, the Hessian of Ψ in those limits' slacks (elsewhere it is {rest})"
        lines += _matrix(caption, S, [times[ahead] for ahead, _ in np.argwhere(prices)])
        if note := bounds.slack_note(run):
            lines += ["", note]
    else:
        lines += ["", f"No limit of the grid has a price, so S = {rest}."]
    W = region.W if region else local.slope(activity)
    lines += _matrix("W = −∂power/∂price, in kW per price", W, times)
    if region:
        lines += price_region(region, run.model(building), times)
    return "\n".join(lines)


def _limits(run: Run, step: int, times: Sequence[str]) -> list[str]:
    states, prices = (run.read(f"{COORDINATED}/limit_{n}", step) for n in ("activity", "price"))
    rows = []
    for ahead, row in np.argwhere(states).tolist():
        limit = run.limits[row]
        words = f"{times[ahead]}: {bounds.limit_words(run, limit, states[ahead, row])}"
        rows.append((words, f"{number(prices[ahead, row])} per {limit.unit} and hour"))
    head = f"{counted(len(rows), 'active limit')} of the grid", "price"
    return ["", *aligned([head, *rows])] if rows else []


def _listing(constraints: Sequence[ActiveConstraint], heading: str = "multiplier") -> list[str]:
    if not constraints:
        return ["", "No constraint of the building is active."]
    rows = [(str(c), f"{number(c.multiplier)} per {c.unit} and hour") for c in constraints]
    return ["", *aligned([(counted(len(rows), "active constraint"), heading), *rows])]


def _pattern(table: Listing, region: int) -> list[str]:
    activity, multipliers = table.region(region)
    if isinstance(table, PatternTable) and np.isnan(multipliers).any():
        return _sideless(table, region, activity)
    constraints = active_constraints(table, activity, multipliers)
    return _listing(constraints, "multiplier at one point of the region")


def _sideless(table: PatternTable, region: int, activity: NDArray[np.int8]) -> list[str]:
    """List a pattern that no sampled plan had. It serves either bound of each of its rows."""
    names = table.signals
    rows = [
        (counted(table.sizes[region], "active constraint"), "multiplier's growth when tightened")
    ]
    for (step, column), growth in zip(np.argwhere(activity), table.stiffness(region), strict=True):
        row = names[column]
        words = f"{place(row)}step {step}: {row.quantity} at either bound"
        rows.append((words, f"{number(growth)} per {row.difference_unit}² and hour"))
    return ["", *aligned(rows)]


def _matrix(caption: str, matrix: Array, labels: Sequence[str]) -> list[str]:
    """Lay out a matrix with a common power of ten, and a dot for what rounds to zero."""
    largest = np.abs(matrix[np.isfinite(matrix)]).max(initial=0)
    power = math.floor(math.log10(largest)) if largest > 1e-100 else 0
    if power:
        caption += f", times 1e{power}"
    if np.isinf(matrix).any():
        caption += "; inf where the building's own bounds hold its power"
    cells = np.round(matrix / 10.0**power, 3)
    rows = [
        (label, *(f"{cell:.3f}" if cell else "." for cell in row))
        for label, row in zip(labels, cells, strict=True)
    ]
    return ["", f"{caption}:", *aligned([("", *labels), *rows])]
