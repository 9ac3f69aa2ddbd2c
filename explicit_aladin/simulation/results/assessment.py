"""Adds a run up: each building's totals, and where limits were missed."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from explicit_aladin.model.activity import missed_units
from explicit_aladin.model.coupling import coupling_tolerance, limit_reach
from explicit_aladin.model.devices import Origin
from explicit_aladin.simulation.results.bills import Bills
from explicit_aladin.simulation.results.run import Run
from explicit_aladin.simulation.results.storage import ALL_CASES, CASES, UNCOORDINATED
from explicit_aladin.tolerances import REPORTED_DISCOMFORT
from mpqp.base.checks import Array

# How many violations of each kind are listed, beside the count of them all.
_LISTED = 10


@dataclass(frozen=True, eq=False)
class Totals:
    """One case. `outside` is (steps, limits), positive above the upper limit, for the worst of
    each step's intervals. `intervals_outside` counts those in which any limit was missed.

    The other arrays have a row for each building. `missed` counts the steps in which it was outside
    any band. The last three have a column for each of the assessment's `units`, and `worst` is the
    largest excess in that unit, with the sign of `outside`.
    """

    outside: Array
    intervals_outside: int
    energy: Array
    bills: Bills
    shortfalls: dict[str, Array]  # in kWh, by the names in `Run.shortfalls`
    discomfort: Array
    missed: Array
    missed_by_unit: Array
    worst: Array
    worst_step: Array


@dataclass(frozen=True, eq=False)
class Assessment:
    """The totals of each case, and who supplied the flexibility.

    `flexibility` is the energy in kWh that a building moved towards holding the limits, in the
    steps in which the uncoordinated district is beyond one. `share` weighs that by its effect.
    `units` are those of the outputs' excesses over their bands, with K first.
    """

    cases: dict[str, Totals]
    flexibility: Array
    share: Array
    units: list[str]

    @classmethod
    def of(cls, run: Run) -> "Assessment":
        G = run.read("buildings/G")
        beyond = _worst(_outside(run, UNCOORDINATED, with_margin=True))
        reach = limit_reach(G)
        wanted = -np.sign(beyond) / np.where(reach > 0, reach, 1)
        moved, relief = np.zeros((2, len(G)))
        for span in run.spans(len(G)):
            with_, without = (run.read(f"{case}/power", span).astype(float) for case in CASES)
            effect, change = wanted[span] @ G.T, (with_ - without) * run.step_minutes / 60
            moved += (np.sign(effect) * change).sum(axis=0)
            relief += (effect * change).sum(axis=0)
        share = relief / relief.sum() if relief.sum() > 0 else np.zeros(len(G))
        models = set(map(run.model, range(len(G))))
        units = missed_units(row for model in models for row in model.signals_from(Origin.OWN))
        return cls({case: _totals(run, case, units) for case in ALL_CASES}, moved, share, units)

    def violations(self, run: Run, case: str) -> list[dict[str, Any]]:
        """List the largest violation of each limit, and of the worst buildings in each unit."""
        totals, found = self.cases[case], []
        for row in np.flatnonzero(totals.outside.any(axis=0)).tolist():
            limit, excess = run.limits[row], totals.outside[:, row]
            step = int(np.abs(excess).argmax())
            place = {"building": None, "name": limit.name, "unit": limit.unit}
            found.append(_entry(run, place, "v", step, excess[step], np.count_nonzero(excess)))
        # Each unit has its own ranking, and the worst of every unit comes before any second worst.
        for numbers in np.argsort(-np.abs(totals.worst), axis=0, kind="stable")[:_LISTED].tolist():
            for column, number in enumerate(numbers):
                if count := totals.missed_by_unit[number, column]:
                    step = int(totals.worst_step[number, column])
                    zone = _by_unit(run, case, "excess_zone", self.units, step, number)[column]
                    place = {
                        "building": run.buildings[number],
                        "name": run.model(number).zones[zone],
                        "unit": self.units[column],
                    }
                    found.append(_entry(run, place, "y", step, totals.worst[number, column], count))
        return found


def _entry(
    run: Run, place: dict[str, Any], symbol: str, step: int, excess: Any, count: Any
) -> dict[str, Any]:
    return place | {
        "limit": f"{symbol}_max" if excess > 0 else f"{symbol}_min",
        "amount": abs(float(excess)),
        "step": step,
        "time": run.times[step].isoformat(),
        "steps": int(count),
    }


def _outside(run: Run, case: str, *, with_margin: bool = False) -> Array:
    values = run.in_intervals(case)
    lower, upper, margin = (run.read(f"limits/{name}") for name in ("lower", "upper", "margin"))
    excess = values - np.clip(values, lower + margin * with_margin, upper - margin * with_margin)
    return np.where(np.abs(excess) > coupling_tolerance(run.read("buildings/G")), excess, 0)


def _worst(outside: Array) -> Array:
    """Return the largest excess among each step's intervals, with its sign."""
    return np.take_along_axis(outside, np.abs(outside).argmax(axis=1)[:, None], axis=1)[:, 0]


def _totals(run: Run, case: str, units: list[str]) -> Totals:
    count, hours = len(run.buildings), run.step_minutes / 60
    energy, discomfort, missed = np.zeros((3, count))
    shortfalls = {name: np.zeros(count) for name in run.shortfalls}
    missed_by_unit, worst, worst_step = np.zeros((3, count, len(units)))
    for span in run.spans(count * len(units)):
        power = run.read(f"{case}/power", span).astype(float)
        energy += hours * power.sum(axis=0)
        for name, total in shortfalls.items():
            total += run.read(f"{case}/{name}", span).sum(axis=0, dtype=float)
        excess = _by_unit(run, case, "excess", units, span).astype(float)
        excess[np.abs(excess) <= REPORTED_DISCOMFORT] = 0
        if run.parts > 1:
            discomfort += hours * run.read(f"{case}/discomfort", span).sum(axis=0, dtype=float)
        elif units[0] == "K":
            discomfort += hours * np.abs(excess[..., 0]).sum(axis=0)
        missed += excess.any(axis=2).sum(axis=0)
        missed_by_unit += np.count_nonzero(excess, axis=0)
        step = np.abs(excess).argmax(axis=0)
        largest = np.take_along_axis(excess, step[None], axis=0)[0]
        worse = np.abs(largest) > np.abs(worst)
        worst[worse], worst_step[worse] = largest[worse], span.start + step[worse]
    outside = _outside(run, case)
    intervals = int(outside.any(axis=2).sum())
    comfort = discomfort, missed, missed_by_unit, worst, worst_step
    return Totals(_worst(outside), intervals, energy, Bills.of(run, case), shortfalls, *comfort)


def _by_unit(run: Run, case: str, name: str, units: list[str], *index: Any) -> Any:
    """Read `excess` or `excess_zone` with a last axis for the units."""
    if len(units) > 1:
        return run.read(f"{case}/unit_{name}", *index)
    return run.read(f"{case}/{name}", *index)[..., None]
