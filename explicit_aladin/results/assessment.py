"""Adds a run up: each building's totals, and where limits were missed."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from explicit_aladin.base.units import CELSIUS
from explicit_aladin.model.activity import rows_of
from explicit_aladin.model.district import coupling_tolerance
from explicit_aladin.results.run import Run
from explicit_aladin.results.storage import ALL_CASES, CASES, UNCOORDINATED
from explicit_aladin.tolerances import REPORTED_DISCOMFORT
from mpqp.base.checks import Array

# How many violations of each kind are listed, beside the count of them all.
_LISTED = 10


@dataclass(frozen=True, eq=False)
class Totals:
    """One case. `outside` is (steps, limits), positive above the upper limit, for the worst of
    each step's intervals. `intervals_outside` counts those in which any limit was missed.

    The other arrays have an entry for each building. `worst` is its largest excess over a comfort
    limit, with the sign of `outside`, and `missed` counts the steps in which it had one.
    """

    outside: Array
    intervals_outside: int
    energy: Array
    energy_cost: Array
    discomfort: Array
    missed: Array
    worst: Array
    worst_step: Array


@dataclass(frozen=True, eq=False)
class Assessment:
    """The totals of each case, and who supplied the flexibility.

    `flexibility` is the energy in kWh that a building moved towards holding the limits, in the
    steps in which the uncoordinated district is beyond one. `share` weighs that by its effect.
    """

    cases: dict[str, Totals]
    flexibility: Array
    share: Array

    @classmethod
    def of(cls, run: Run) -> "Assessment":
        G = run.read("buildings/G")
        beyond = _worst(_outside(run, UNCOORDINATED, with_margin=True))
        reach = np.abs(G).max(axis=0)
        wanted = -np.sign(beyond) / np.where(reach > 0, reach, 1)
        moved, relief = np.zeros((2, len(G)))
        for span in run.spans(len(G)):
            with_, without = (run.read(f"{case}/power", span).astype(float) for case in CASES)
            effect, change = wanted[span] @ G.T, (with_ - without) * run.step_minutes / 60
            moved += (np.sign(effect) * change).sum(axis=0)
            relief += (effect * change).sum(axis=0)
        share = relief / relief.sum() if relief.sum() > 0 else np.zeros(len(G))
        return cls({case: _totals(run, case) for case in ALL_CASES}, moved, share)

    def violations(self, run: Run, case: str) -> list[dict[str, Any]]:
        """List the largest violation of each limit, and of each of the worst buildings."""
        totals, found = self.cases[case], []
        for row in np.flatnonzero(totals.outside.any(axis=0)).tolist():
            limit, excess = run.limits[row], totals.outside[:, row]
            step = int(np.abs(excess).argmax())
            place = {"building": None, "name": limit.name, "unit": limit.unit}
            found.append(_entry(run, place, "v", step, excess[step], np.count_nonzero(excess)))
        for number in np.argsort(-np.abs(totals.worst), kind="stable")[:_LISTED].tolist():
            if totals.missed[number]:
                step = int(totals.worst_step[number])
                zone = rows_of(run.model(number))[run.read(f"{case}/excess_zone", step, number)]
                name, unit = run.buildings[number], zone.difference_unit
                place = {"building": name, "name": zone.name, "unit": unit}
                excess, count = totals.worst[number], totals.missed[number]
                found.append(_entry(run, place, "y", step, excess, count))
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


def _totals(run: Run, case: str) -> Totals:
    count, hours, price = len(run.buildings), run.step_minutes / 60, run.read("price")
    energy, cost, discomfort, missed, worst, worst_step = np.zeros((6, count))
    is_temperature, everyone = _temperatures(run), np.arange(count)
    for span in run.spans(count):
        power = run.read(f"{case}/power", span).astype(float)
        energy += hours * power.sum(axis=0)
        cost += hours * price[span] @ power
        excess = run.read(f"{case}/excess", span).astype(float)
        excess[np.abs(excess) <= REPORTED_DISCOMFORT] = 0
        if run.parts > 1:
            felt = run.read(f"{case}/discomfort", span).astype(float)
        else:
            felt = np.abs(excess) * is_temperature[everyone, run.read(f"{case}/excess_zone", span)]
        discomfort += hours * felt.sum(axis=0)
        missed += np.count_nonzero(excess, axis=0)
        step = np.abs(excess).argmax(axis=0)
        worse = np.abs(excess[step, everyone]) > np.abs(worst)
        worst[worse], worst_step[worse] = excess[step, everyone][worse], span.start + step[worse]
    outside = _outside(run, case)
    intervals = int(outside.any(axis=2).sum())
    return Totals(_worst(outside), intervals, energy, cost, discomfort, missed, worst, worst_step)


def _temperatures(run: Run) -> Any:
    """Return which outputs of each building are temperatures, and not a battery's charge."""
    models = [run.model(number) for number in range(len(run.buildings))]
    distinct = {model.number: model for model in models}
    mask = np.zeros((len(distinct), max(len(model.zones) for model in distinct.values())), bool)
    for number, model in distinct.items():
        outputs = rows_of(model)[: len(model.zones)]
        mask[number, : len(outputs)] = [row.unit == CELSIUS for row in outputs]
    return mask[[model.number for model in models]]
