"""Chooses what is kept of a step. The arrays are those of docs/results.md, less the time axis."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from explicit_aladin.control.plan import Plan
from explicit_aladin.control.step_data import BANDS
from explicit_aladin.model.district import coupling_tolerance
from explicit_aladin.results.detail import detailed
from explicit_aladin.results.storage import Arrays
from explicit_aladin.scenario.scenario import Scenario
from explicit_aladin.simulation.loop import Step
from mpqp.base.checks import Array


class Recorder:
    """Works on whole groups of buildings at once, so that a large fleet costs little Python."""

    def __init__(self, scenario: Scenario, *, plans: bool) -> None:
        district = scenario.district
        self._scenario, self._plans = scenario, plans
        self._detailed = detailed(district)
        self._tolerance = coupling_tolerance(district.G)
        self._type_names = [building_type.name for building_type in district.members]
        self._bands = [
            {
                name: np.array([getattr(district.buildings[i], name) for i in group.buildings])
                for name in BANDS
            }
            for group in scenario.groups
        ]
        chosen = np.isin(np.arange(len(district.buildings)), self._detailed)
        self._zones = np.flatnonzero(np.repeat(chosen, [b.ny for b in district.buildings]))

    def record(self, step: Step) -> Arrays:
        scenario, plan = self._scenario, step.plan
        count = len(step.inputs)
        power, excess = np.empty((2, count))
        zone, comfort_cost, bands = np.empty(count, np.int16), 0.0, []
        for number, group in enumerate(scenario.groups):
            own = slice(group.buildings.start, group.buildings.stop)
            model, band = scenario.district.buildings[own.start], self._band(number, step.k)
            u, y = np.array(step.inputs[own]), np.array(step.outputs[own])
            power[own] = u @ model.F[0]
            outside = y - np.minimum(np.maximum(y, band["y_min"]), band["y_max"])
            zone[own] = np.abs(outside).argmax(axis=1)
            excess[own] = outside[np.arange(len(y)), zone[own]]
            error = y - band["y_ref"]
            comfort_cost += float(np.vdot(error @ model.Q, error) + np.vdot(u @ model.R, u))
            bands.append(band)
        solves, hits = plan.solves_by_type, plan.hits_by_type
        record: dict[str, Any] = {
            "voltage": scenario.voltage[step.k] + power @ scenario.district.G,
            "total_power": power.sum(),
            "comfort_cost": comfort_cost,
            "power": power.astype(np.float32),
            "excess": excess.astype(np.float32),
            "excess_zone": zone,
            "outputs": self._joined(step.outputs, np.float32),
            "inputs": self._joined(step.inputs, np.float32),
            "rounds": plan.rounds,
            "converged": np.int8(plan.converged),
            "feasible": np.int8(plan.feasible),
            "seconds": step.seconds,
            "bytes_sent": plan.bytes_sent,
            "local_solves": [solves.get(name, 0) for name in self._type_names],
            "table_hits": [hits.get(name, 0) for name in self._type_names],
        }
        if self._plans:
            record |= {
                "binding": np.int8(plan.binding),
                "limit_price": plan.limit_price,
                "limit_activity": self._limit_activity(plan),
                "activity": self._joined(plan.activity, np.int8),
                "multipliers": self._joined(plan.multipliers, np.float32),
            }
            for name in BANDS:
                zones = np.concatenate([band[name] for band in bands], axis=None)
                record[name] = zones[self._zones].astype(np.float32)
        return {name: np.asarray(value) for name, value in record.items()}

    def _limit_activity(self, plan: Plan) -> NDArray[np.int8]:
        district = self._scenario.district
        excess = plan.voltage - np.clip(plan.voltage, district.v_min, district.v_max)
        missed = np.abs(excess) > self._tolerance
        return np.where(missed, 2 * np.sign(excess), np.sign(plan.limit_price)).astype(np.int8)

    def _band(self, number: int, k: int) -> Mapping[str, Array]:
        group = self._scenario.groups[number]
        shift = group.comfort_shift[:, None]
        return self._bands[number] | {name: s[k] + shift for name, s in group.schedules.items()}

    def _joined(self, arrays: Sequence[NDArray[Any]], dtype: type) -> NDArray[Any]:
        return np.concatenate([arrays[i] for i in self._detailed], axis=-1, dtype=dtype)
