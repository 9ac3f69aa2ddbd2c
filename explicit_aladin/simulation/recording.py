"""Chooses what is kept of a step. The arrays are those of docs/results.md, less the time axis."""

from collections.abc import Sequence
from itertools import compress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from explicit_aladin.aladin.plan import Plan, settings_of
from explicit_aladin.model.activity import missed_units
from explicit_aladin.model.devices import SHORTFALLS, Input, Origin
from explicit_aladin.model.group import BANDS, Group
from explicit_aladin.model.thermal import Services
from explicit_aladin.scenario.scenario import Scenario
from explicit_aladin.simulation.loop import Step
from explicit_aladin.simulation.results.detail import detailed
from explicit_aladin.simulation.results.storage import (
    COORDINATED,
    SCHEDULED,
    SETTINGS,
    THERMOSTAT,
    Arrays,
)
from explicit_aladin.tolerances import OPPOSED_POWER, REPORTED_DISCOMFORT
from mpqp.base.checks import Array


class Records:
    """Works on whole groups of buildings at once, so that a large fleet costs little Python."""

    def __init__(self, scenario: Scenario, case: str) -> None:
        district = scenario.district
        self._scenario, self._case = scenario, case
        self._detailed = detailed(district)
        self._type_names = [building_type.name for building_type in district.members]
        chosen = np.isin(np.arange(len(district.buildings)), self._detailed)
        scheduled = {name for group in scenario.groups for name in group.scheduled}
        self._scheduled = [name for name in SCHEDULED if name in scheduled]
        self._by_type = list(district.by_type(self._detailed).values())
        self._chosen = [np.flatnonzero(chosen[group.rows]) for group in scenario.groups]
        firsts = [district.buildings[group.buildings.start] for group in scenario.groups]
        self._services = list(map(Services.of, firsts))
        own = [list(compress(g.building.signals, g.is_own)) for g in scenario.groups]
        self._units = missed_units(row for rows in own for row in rows)
        # For each group, the place in `_units` of each own output's unit. No device has a miss.
        self._unit_of = [
            np.array([self._units.index(row.difference_unit) for row in rows], int) for rows in own
        ]
        pairs = zip(scenario.groups, self._chosen, strict=True)
        telling = [np.tile(_is_telling(group), len(chosen)) for group, chosen in pairs]
        self._is_telling = np.concatenate(telling)

    def record(self, step: Step) -> Arrays:
        record = self._of_the_plant(step) | self._shortfalls(step)
        if self._case != THERMOSTAT:
            record |= self._of_the_work(step)
        if self._case == COORDINATED:
            record |= self._of_the_plan(step)
        return {name: np.asarray(value) for name, value in record.items()}

    def completed(self, block: Arrays) -> Arrays:
        """Add to a checkpoint's steps what an earlier release did not record."""
        steps = len(block["power"])
        if self._case != THERMOSTAT:
            block.setdefault("law_lookups", np.zeros(steps, int))
        if self._case == COORDINATED and "penalty" not in block:
            N, count = block["activity"].shape[1], len(self._detailed)
            shapes = (N, block["outputs"].shape[1]), *2 * [block["activity"].shape[1:]]
            for name, shape in zip(SETTINGS, (*shapes, (count,), (N, count)), strict=True):
                block[name] = np.full((steps, *shape), np.nan, np.float32)
        for name in self._scheduled if self._case == COORDINATED else ():
            shape = *block["activity"].shape[:2], block["inputs"].shape[1]
            block.setdefault(name, np.full(shape, np.nan, np.float32))
        if len(self._units) > 1 and "unit_excess" not in block:
            zone = block["excess_zone"]
            pairs = zip(self._scenario.groups, self._unit_of, strict=True)
            unit = np.hstack([unit_of[zone[:, group.rows]] for group, unit_of in pairs])
            own = unit[..., None] == np.arange(len(self._units))
            for name in ("excess", "excess_zone"):
                block[f"unit_{name}"] = block[name][..., None] * own
        if "opposed_power" in block:
            return block
        ends = np.cumsum(
            [len(c) * s.effect.shape[1] for c, s in zip(self._chosen, self._services, strict=True)]
        )
        opposed = np.zeros(steps)
        for inputs, services in zip(np.hsplit(block["inputs"], ends), self._services, strict=False):
            opposed += _opposed(services, inputs.reshape(steps, -1, services.effect.shape[1]))
        added: Arrays = {"opposed_power": opposed, "recovering": np.zeros(steps, np.int8)}
        if self._case == COORDINATED:
            added["planned_power"] = block["power"]
            added["planned_outputs"] = np.full_like(block["outputs"], np.nan)
        return block | added

    def _of_the_plant(self, step: Step) -> dict[str, Any]:
        scenario, intervals = self._scenario, step.intervals
        power, voltage = (
            np.array([getattr(own, name) for own in intervals]) for name in ("power", "voltage")
        )
        excess, discomfort = np.zeros((power.shape[1], len(self._units))), np.empty(power.shape[1])
        zone, comfort_cost, opposed, inputs = np.zeros(excess.shape, np.int16), 0.0, 0.0, []
        for number, (group, services) in enumerate(
            zip(scenario.groups, self._services, strict=True)
        ):
            model, own = scenario.district.buildings[group.buildings.start], group.rows
            # These have shape (intervals, buildings, signals).
            u = np.array([interval.inputs[number] for interval in intervals])
            y = np.array([interval.outputs[number] for interval in intervals])
            outside = y - np.minimum(
                np.maximum(y, group.band("y_min", step.k)), group.band("y_max", step.k)
            )
            for unit in set(self._unit_of[number].tolist()):
                zones = np.flatnonzero(self._unit_of[number] == unit)
                by_building = outside[..., zones].swapaxes(0, 1).reshape(y.shape[1], -1)
                worst = np.abs(by_building).argmax(axis=1)
                excess[own, unit] = by_building[np.arange(len(worst)), worst]
                zone[own, unit] = zones[worst % len(zones)]
            if len(intervals) > 1:
                in_kelvin = np.take(self._units, self._unit_of[number]) == "K"
                felt = np.abs(outside[..., group.is_own] * in_kelvin).max(axis=2, initial=0)
                discomfort[own] = np.mean(felt * (felt > REPORTED_DISCOMFORT), axis=0)
            error = y - group.band("y_ref", step.k)
            cost = np.vdot(error @ model.Q, error) + np.vdot(u @ model.R + model.input_cost, u)
            comfort_cost += float(cost) / len(y)
            commanded = np.array([decision.inputs[number] for decision in step.decisions])
            opposed += float(_opposed(services, commanded).mean())
            inputs.append(u.mean(axis=0))
        # Sizes in different units cannot be compared, so the first unit with a miss stands for all.
        first = np.arange(len(excess)), (np.abs(excess) > REPORTED_DISCOMFORT).argmax(axis=1)
        record = {
            "voltage": voltage.mean(axis=0),
            "total_power": power.mean(axis=0).sum(),
            "comfort_cost": comfort_cost,
            "opposed_power": opposed,
            "power": power.mean(axis=0).astype(np.float32),
            "excess": excess[first].astype(np.float32),
            "excess_zone": zone[first],
            "outputs": self._of_groups(intervals[0].outputs),
            "inputs": self._of_groups(inputs),
        }
        if len(self._units) > 1:
            record["unit_excess"], record["unit_excess_zone"] = excess.astype(np.float32), zone
        if len(intervals) > 1:
            record["interval_voltage"], record["interval_power"] = voltage, power.sum(axis=1)
            record["discomfort"] = discomfort.astype(np.float32)
        return record

    def _shortfalls(self, step: Step) -> dict[str, Any]:
        """Return the kWh that each building's car or tank lacked of what was due in the step."""
        found, groups = dict[str, Array](), self._scenario.groups
        for number, group in enumerate(groups):
            for j, store in enumerate(group.devices.stores if group.devices else ()):
                if group.devices and store.is_drawn_upon:
                    [(name, gain)] = store.gains.items()
                    u = [own.inputs[number][:, group.devices.input(name)] for own in step.intervals]
                    level = step.intervals[0].outputs[number][:, group.devices.output(store.level)]
                    due = group.series["due"][step.k, j]
                    lacking = due - store.kept * level - gain * np.mean(u, axis=0)
                    zeros = np.zeros(groups[-1].rows.stop, np.float32)
                    own = found.setdefault(SHORTFALLS[store.name], zeros)
                    own[group.rows] = lacking * (lacking > REPORTED_DISCOMFORT)
        return found

    def _of_the_work(self, step: Step) -> dict[str, Any]:
        made = [plan for decision in step.decisions for plan in decision.plans]
        followed = [decision.plans[-1] for decision in step.decisions if decision.plans]
        infeasible = [plan for plan in followed if not plan.feasible]
        counts = {
            key: [sum(own.get(name, 0) for own in by_type) for name in self._type_names]
            for key, by_type in (
                ("local_solves", [plan.solves_by_type for plan in made]),
                ("table_hits", [plan.hits_by_type for plan in made]),
            )
        }
        return counts | {
            "law_lookups": sum(plan.law_lookups for plan in made),
            "rounds": sum(plan.rounds for plan in made),
            "converged": np.int8(all(plan.converged for plan in followed)),
            "feasible": np.int8(not infeasible),
            "recovering": np.int8(bool(infeasible) and all(plan.recovering for plan in infeasible)),
            "seconds": sum(decision.seconds for decision in step.decisions),
            "bytes_sent": sum(plan.bytes_sent for plan in made),
        }

    def _of_the_plan(self, step: Step) -> dict[str, Any]:
        groups, plan = self._scenario.groups, step.decisions[0].plans[-1]
        power = [decision.plans[-1].power[:, 0] for decision in step.decisions if decision.plans]
        return {
            "binding": np.int8(plan.binding),
            "limit_price": plan.limit_price,
            "limit_activity": self._limit_activity(plan),
            "activity": self._of_buildings(plan.activity, np.int8) * self._is_telling,
            "multipliers": self._of_buildings(plan.multipliers, np.float32) * self._is_telling,
            "planned_power": np.mean(power, axis=0).astype(np.float32),
            "planned_outputs": self._of_groups(step.decisions[0].expected),
            **{name: self._of_groups([g.band(name, step.k) for g in groups]) for name in BANDS},
            **self._settings(plan),
        }

    def _settings(self, plan: Plan) -> Arrays:
        """Return the detailed buildings' `Settings` side by side, from which regions follow."""
        names = (*SETTINGS, *self._scheduled)
        columns: list[dict[int, Array]] = [{} for _ in names]
        for numbers in self._by_type:
            error, lower, upper, penalty, price, *_ = settings = settings_of(plan, numbers)
            arrays = [error, lower, upper, penalty[:, None], price[..., None]]
            arrays += [getattr(settings, name) for name in self._scheduled]
            for own, array in zip(columns, arrays, strict=True):
                own.update(zip(numbers, array, strict=True))
        # A bound beyond single precision stands for none.
        with np.errstate(over="ignore"):
            stacked = [self._of_buildings(own, np.float32) for own in columns]
        return dict(zip(names, stacked, strict=True))

    def _limit_activity(self, plan: Plan) -> NDArray[np.int8]:
        excess = self._scenario.district.coupling.excess(plan.voltage)
        return np.where(excess, 2 * np.sign(excess), np.sign(plan.limit_price)).astype(np.int8)

    def _of_groups(self, arrays: Sequence[Array]) -> NDArray[Any]:
        kept = [rows[chosen] for rows, chosen in zip(arrays, self._chosen, strict=True)]
        return np.concatenate(kept, axis=None, dtype=np.float32)

    def _of_buildings(self, arrays: Any, dtype: type) -> NDArray[Any]:
        return np.concatenate([arrays[i] for i in self._detailed], axis=-1, dtype=dtype)


def _is_telling(group: Group) -> NDArray[np.bool_]:
    """Mark the signals whose active bounds say something, unlike a load's or the meter's."""
    telling, devices = np.asarray(group.origins != Origin.METER), group.devices
    if devices and Input.LOAD in devices.inputs:
        telling[len(group.model.C) + devices.input(Input.LOAD)] = False
    return telling


def _opposed(services: Services, inputs: Array) -> Array:
    """Return the kW that opposed inputs cancel, for inputs of shape (times, buildings, nu)."""
    both = services.wasted(inputs)
    return np.asarray((both * (both > OPPOSED_POWER)).sum(axis=(1, 2)))
