"""Chooses and packs the arrays that the page's script draws."""

import base64
import math
import zlib
from datetime import timedelta
from itertools import permutations
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from explicit_aladin.model.activity import change, place, shown_activity, states, words
from explicit_aladin.model.devices import DEVICE_OF, Input, Origin
from explicit_aladin.model.signals import Signal, limit_signal
from explicit_aladin.report import bounds, focus
from explicit_aladin.report.regions import affordable_steps, region_arrays
from explicit_aladin.report.text import tracking
from explicit_aladin.simulation.results.assessment import Assessment
from explicit_aladin.simulation.results.detail import even_share
from explicit_aladin.simulation.results.run import Run, district_of, stored_bounds
from explicit_aladin.simulation.results.storage import CASES, COORDINATED
from mpqp.base.checks import Array

# These keep a page under 10 MB: the entries of all plans, and steps times coupling rows.
PLAN_ENTRIES = 4_000_000
LIMIT_ENTRIES = 300_000
# Buildings are left out before the stretch of plans gets shorter than a month of half hours.
LEAST_PLAN_STEPS = 1_500

# Bits of the mantissa that are kept: for three digits, and for a hundredth of a kelvin.
_COARSE, _FINE, _ALL = 10, 13, 23


def page_data(run: Run, assessment: Assessment) -> dict[str, Any]:
    span, buildings = _selection(run, assessment)
    rows = focus.limits_by_stress(run, assessment)[: max(LIMIT_ENTRIES // run.steps, 1)]
    offsets = [(time.utcoffset() or timedelta()).total_seconds() for time in run.times]
    hits, solves = (run.read(f"{COORDINATED}/{n}").sum(1) for n in ("table_hits", "local_solves"))
    strayed = tracking(run.summary) is not None
    step = focus.opening_step(run, assessment, span)
    binds = run.read(f"{COORDINATED}/limit_price", step, 0)[rows] != 0
    length = min(affordable_steps(run, buildings), span.stop - span.start)
    first = min(max(step - length // 2, span.start), span.stop - length)
    regions = slice(first, first + length)
    return {
        "steps": run.steps,
        "horizon": run.horizon,
        "start": int(run.read("time", 0)),
        "stepSeconds": 60 * run.step_minutes,
        "planned": [span.start, span.stop],
        "regions": [regions.start, regions.stop],
        "limitCount": len(run.limits),
        "step": step,
        "limit": int(binds.argmax()),
        "feedback": bounds.has_feedback(run),
        "building": int(np.argmax(assessment.share[buildings])),
        "arrays": {
            "offset": _packed(offsets),
            "price": _packed(run.read("price"), _FINE),
            "hits": _packed(100 * hits / np.where(solves, solves, np.nan), _COARSE),
            "milliseconds": _packed(1000 * run.read(f"{COORDINATED}/seconds"), _COARSE),
            **{
                name: _packed(run.read(f"{COORDINATED}/{name}"))
                for name in ("rounds", "binding", "converged", "feasible")
            },
            **{case: _packed(run.read(f"{case}/total_power"), _FINE) for case in CASES},
            **({"planned": _packed(focus.planned_power(run), _FINE)} if strayed else {}),
        },
        "slacks": _slacks(run, regions),
        "limits": [_limit(run, row, span) for row in rows],
        "buildings": [_building(run, number, span, regions, strayed) for number in buildings],
    }


def _selection(run: Run, assessment: Assessment) -> tuple[slice, list[int]]:
    """Return the steps and the buildings whose plans fit into the page."""
    entries: dict[int, int] = {}
    kinds: dict[str, list[int]] = {}
    for number in run.detailed:
        model = run.model(number)
        entries[number] = run.horizon * (len(model.zones) + len(model.inputs))
        kinds.setdefault(model.kind, []).append(number)
    length = max(PLAN_ENTRIES // sum(entries.values()), LEAST_PLAN_STEPS)
    length = min(length, run.steps, PLAN_ENTRIES // max(entries.values()))
    for count in range(len(entries), 0, -1):
        chosen = even_share(list(kinds.values()), count)
        if length * sum(entries[number] for number in chosen) <= PLAN_ENTRIES:
            break
    return focus.busiest(run, assessment, length), chosen


def _limit(run: Run, row: int, span: slice) -> dict[str, Any]:
    limit, everything = run.limits[row], slice(None)
    named = limit_signal(limit.name, limit.unit)
    sides = [(limit.lower, limit.margin), (limit.upper, -limit.margin)]
    return {
        **_row(named),
        "words": {str(state): bounds.limit_words(run, limit, state) for state in states(named)},
        "bounds": [bound for bound, _ in sides if math.isfinite(bound)],
        "margins": [bound + margin for bound, margin in sides if margin and math.isfinite(bound)],
        "arrays": {
            "base": _packed(run.read("base", everything, row)),
            "price": _packed(run.read(f"{COORDINATED}/limit_price", everything, 0, row), _COARSE),
            "activity": _packed(run.read(f"{COORDINATED}/limit_activity", span, everything, row)),
            "multipliers": _packed(
                run.read(f"{COORDINATED}/limit_price", span, everything, row), _COARSE
            ),
            **{case: _packed(focus.limit_values(run, case, row)) for case in CASES},
        },
    }


def _slacks(run: Run, steps: slice) -> list[list[list[Any]]]:
    """List for each step the limits that bind, as the step ahead and the limit's name."""
    return [
        [[ahead, run.limits[row].name] for ahead, row in np.argwhere(prices).tolist()]
        for prices in run.read(f"{COORDINATED}/limit_price", steps)
    ]


def _building(run: Run, number: int, span: slice, regions: slice, strayed: bool) -> dict[str, Any]:
    zones = run.columns(number, "zones")
    activity, multipliers = run.plans(number, span)
    shown = shown_activity(run.model(number), activity, *stored_bounds(run, number, span))
    arrays = {
        "activity": _packed(shown),
        "multipliers": _packed(np.abs(multipliers) * (activity != 0), _COARSE),
    }
    for name in ("y_min", "y_max", "y_ref"):
        arrays[name] = _packed(run.read(f"{COORDINATED}/{name}", span, zones).T, _FINE)
    for case in CASES:
        arrays[f"{case}Power"] = _packed(run.read(f"{case}/power", span, number), _FINE)
        arrays[f"{case}Outputs"] = _packed(run.read(f"{case}/outputs", span, zones).T, _FINE)
    if strayed:
        power = run.read(f"{COORDINATED}/planned_power", span, number)
        arrays["plannedPower"] = _packed(power, _FINE)
        arrays["plannedOutputs"] = _packed(focus.planned_outputs(run, span, zones).T, _FINE)
    for name, values in region_arrays(run, number, regions).items():
        arrays[name] = _packed(values, _ALL if name in ("change", "starts") else _COARSE)
    devices = {"power": _device_power(run, number, span), "levels": _levels(run, number, span)}
    arrays |= {
        f"{name}OfDevices": _packed([*own.values()], _COARSE) for name, own in devices.items()
    }
    model = run.model(number)
    return {
        "devices": {name: list(own) for name, own in devices.items()},
        "name": run.buildings[number],
        "note": bounds.comfort_note(run, number, regions),
        "noRegions": district_of(run, number).types[0].why_no_form,
        "rows": [
            _row(row) | {"auxiliary": origin > Origin.DEVICE}
            for row, origin in zip(model.signals, model.origins, strict=True)
        ],
        "arrays": arrays,
    }


def _device_power(run: Run, number: int, span: slice) -> dict[str, Array]:
    """Return what each device adds to the meter. A tank's power is the heat that it is given."""
    model, found = run.model(number), dict[str, Array]()
    inputs = run.read(f"{COORDINATED}/inputs", span, run.columns(number, "inputs"))
    for row in model.signals_from(Origin.DEVICE):
        if not row.is_output:
            device, sign = DEVICE_OF[Input(row.name)]
            found[device] = found.get(device, 0) + sign * inputs[:, model.inputs.index(row.name)]
    return found


def _levels(run: Run, number: int, span: slice) -> dict[str, Array]:
    """Return each store's level in percent."""
    model, zones = run.model(number), run.columns(number, "zones")
    outputs, full = (
        run.read(f"{COORDINATED}/{name}", span, zones) for name in ("outputs", "y_max")
    )
    rows = [row for row in model.signals_from(Origin.DEVICE) if row.is_output]
    places = {row.quantity: model.zones.index(row.name) for row in rows}
    return {device: 100 * outputs[:, j] / full[:, j] for device, j in places.items()}


def _row(row: Signal) -> dict[str, Any]:
    return {
        "label": row.label,
        "name": row.zone or row.quantity,
        "source": row.name,
        "output": row.is_output,
        "unit": row.unit,
        "per": row.difference_unit,
        "place": place(row),
        "words": {str(state): words(row, state) for state in states(row)},
        "changes": {
            str(5 * before + after + 12): change(row, before, after)
            for before, after in permutations([0, *(s for s in states(row) if abs(s) <= 2)], 2)
            if abs(after - before) == 1 or abs(after) == 2
        },
    }


def _packed(values: ArrayLike, bits: int = _ALL) -> str:
    """Return float32 as base64 of deflate. Rounding and grouping like bytes helps it to shrink."""
    words = np.ascontiguousarray(values, "<f4").reshape(-1).view("<u4")
    if dropped := _ALL - bits:
        words = ((words + (1 << dropped - 1)) >> dropped << dropped).astype("<u4")
    planes = words.view(np.uint8).reshape(-1, 4).T
    return base64.b64encode(zlib.compress(planes.tobytes(), 4)).decode()
