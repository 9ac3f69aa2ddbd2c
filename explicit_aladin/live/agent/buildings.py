"""An agent's `Site`, joined to its gateways, to the operator's rounds and to its state file."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from explicit_aladin.aladin.step_data import SiteData
from explicit_aladin.base.state_files import unpack
from explicit_aladin.live.agent import publications
from explicit_aladin.live.agent.bidder import Bidder, Planned
from explicit_aladin.live.agent.config import AgentConfig, Period
from explicit_aladin.live.agent.devices import away, lacking
from explicit_aladin.live.agent.gateway import Gateways
from explicit_aladin.live.memory import Memory, key, packed
from explicit_aladin.live.messages import Readings
from explicit_aladin.model.group import BANDS, schedules_of
from explicit_aladin.model.tariff import months_of
from explicit_aladin.site.changeover import Reviewed
from explicit_aladin.site.commands import Commands
from explicit_aladin.site.site import Site
from mpqp.base.checks import Array


class Buildings:
    """Serves the steps of one period. Buildings are numbered in the order of `names`."""

    def __init__(self, config: AgentConfig, period: Period, memory: Memory) -> None:
        self._config, self.period, district = config, period, period.district
        self._clock, keys = config.settings.clock, config.keys
        self.names = [building.name for building in district.buildings]
        self.numbers = {name: number for number, name in enumerate(self.names)}
        self.bidder = Bidder(district, config.tables)
        self._site = Site(
            district,
            period.groups,
            self._clock.step_minutes,
            keys.heat_and_cool,
            config.follow_steps,
            period.steps.start,
        )
        self._gateways = [Gateways(config, index) for index in range(len(period.groups))]
        self._places = [(own, row) for own in self._gateways for row in range(len(own.lost))]
        # That of each building's last plan, which is its warm start after a restart.
        self._activity = [
            np.zeros((config.horizon, b.ny + b.nu), np.int8) for b in district.buildings
        ]
        self._meanings = [
            (
                g.name,
                len(g.buildings),
                district.types[g.rows.start].fingerprint,
                self._clock.step_seconds,
            )
            for g in period.groups
        ]
        self._noise = sorted(keys.estimator.model_dump(exclude_none=True).items())
        self._restore(memory)
        self._forecast_problems: list[str] = []
        # Whether the kernel has yet to move on to the present step.
        self._is_later = False
        # Of the last review: the plans, and the failed solves.
        self._plans: dict[int, Planned] = {}
        self._failures = 0

    def take(self, name: str, seconds: float, message: Readings) -> list[str]:
        """Take a building's sound readings, and return what is wrong with the others."""
        gateways, row = self._places[self.numbers[name]]
        return gateways.take(row, seconds, message)

    def enter(self, step: int) -> None:
        """Bring the estimates up to this step, which may be the present one again."""
        forecasts, self._forecast_problems = self._config.disturbances(step)
        self._config.update_series(self.period, step)
        later, self._failures = any(own.step != step for own in self._gateways), 0
        if self._site.equipment and (last := self._gateways[0].step) is not None and last < step:
            self._meter(last)
        self._site.enter(step, later)
        self._is_later |= later
        for index, (gateways, commands) in enumerate(self._parts()):
            group, k = commands.group, step - self.period.steps.start
            bands = [group.band(name, k) for name in BANDS]
            planned = commands.commanded(gateways.step or 0)
            forecast = None if forecasts is None else forecasts[index]
            gateways.enter(step, forecast, planned, bands, away(group, k))

    def sound(self) -> list[int]:
        """Return the buildings that can take part in the rounds."""
        estimates = ((own.estimate, row) for own, row in self._places)
        return [i for i, (known, row) in enumerate(estimates) if known and known.sound[row]]

    def held_power(self, offered: list[int]) -> dict[str, list[float]]:
        """Return what the other buildings will draw as thermostats, where that is known."""
        powers = {}
        for gateways, commands in self._parts():
            held = np.isin(commands.group.buildings, offered, invert=True)
            if gateways.estimate and held.any():
                commands.decide(self._site.step, gateways.estimate)
                for row in np.flatnonzero(held).tolist():
                    ahead = [commands.power(commands.inputs[row, :1]).item()] * self._config.horizon
                    powers[self.names[commands.group.buildings[row]]] = ahead
        return powers

    def begin(self, numbers: list[int], ceilings: Array, interior: bool) -> None:
        """Start a pass of rounds, in which only these buildings take part."""
        count, groups, k = (
            len(self.names),
            self.period.groups,
            self._site.step - self.period.steps.start,
        )
        states: list[Any] = [None] * count
        disturbances = states.copy()
        for number in numbers:
            gateways, row = self._places[number]
            known = gateways.estimate
            assert known
            states[number], disturbances[number] = known.states[row], known.disturbances[row]
        names = {name: None for group in groups for name in group.scheduled}
        everyone, ahead = [(g, slice(None)) for g in groups], slice(k, k + self._config.horizon)
        schedules = schedules_of(everyone, names, ahead, lambda group: group.series_over(ahead))
        given = self._site.narrowed(
            self._site.prepared({"states": states, "disturbances": disturbances, **schedules})
        )
        silent, again = frozenset(range(count)).difference(numbers), not self._is_later
        # The tariff comes as part of each building's own price.
        data = SiteData(
            states=given.pop("states"),
            disturbances=given.pop("disturbances"),
            schedules=given,
            price=np.zeros(self._config.horizon),
            silent=silent,
            again=again,
            interior=interior,
        )
        self.bidder.begin(data, ceilings)
        self._is_later = False

    def review(self, prices: Array) -> bool:
        """Take the plans of the last round, and return whether they should be made again."""
        self._plans, self._failures = self.bidder.finish()
        inputs, outputs, multipliers, activity = zip(*self._latest_plans(), strict=True)
        return self._site.review(Reviewed(inputs, outputs, multipliers, activity, prices))

    def adopt(self) -> None:
        """Make the reviewed plans those to follow."""
        plans = self._latest_plans()
        inputs, self._activity = [own.inputs for own in plans], [own.activity for own in plans]
        self._site.changeover.release()
        self._site.adopt(inputs, np.isin(range(len(inputs)), list(self._plans)))

    def decide(self) -> Iterator[dict[str, Any]]:
        """Settle what each building does in the present step, and yield its plan."""
        self._site.decide([own.estimate for own in self._gateways])
        for gateways, commands in self._parts():
            yield from publications.plans(commands, gateways.estimate, self._clock, self._site.step)

    def trim(self, interval: int) -> None:
        minutes = self._clock.step_minutes / self._config.parts
        for gateways, commands in self._parts():
            commands.trim(gateways.delivered.over(interval), minutes)

    def _meter(self, step: int) -> None:
        """Note the power of a step that is over. An input that was not metered is as planned."""
        parts, power = self._config.parts, []
        for gateways, commands in self._parts():
            metered = gateways.delivered.over(step * parts, parts)
            inputs = np.where(np.isnan(metered), commands.inputs[:, 0], metered)
            power.append(inputs @ commands.group.F(max(step - self.period.steps.start, 0)))
        self._site.meter(months_of(self._clock.timeline(step, 1).local)[0], np.concatenate(power))

    def setpoints(self, interval: int) -> Iterator[dict[str, Any]]:
        for commands in self._site.commands:
            yield from publications.setpoints(commands, self._clock, interval, self._config.parts)

    def health(self) -> tuple[dict[str, dict[str, Any]], list[str]]:
        """Return each building's mode and sensors, and the problems in words."""
        buildings, problems = {}, [*self.period.problems, *self._forecast_problems]
        for gateways, commands in self._parts():
            names, zones = self.names[commands.group.rows], commands.group.model.zones
            problems += [f"{names[row]}: {words}" for row, words in gateways.faults()]
            for row, mode in enumerate(publications.modes(commands, self._site.step)):
                buildings[names[row]] = entry = dict[str, Any](mode=mode)
                plan = self._plans.get(commands.group.buildings[row])
                if plan and commands.made[row] == self._site.step:
                    k = self._site.step - self.period.steps.start
                    short = lacking(commands.group, k, plan.outputs)
                    problems += [f"{names[row]}: {words}" for words in short]
                for state, marked in (("bridged", gateways.bridged), ("lost", gateways.lost)):
                    entry[state] = [zones[j] for j in np.flatnonzero(marked[row])]
                    if entry[state]:
                        shown = ", ".join(entry[state][:3]) + ", ..." * (len(entry[state]) > 3)
                        problems.append(f"{names[row]}: no reading of {shown} ({state})")
        return buildings, problems + [f"{self._failures} solves failed"] * bool(self._failures)

    def memory(self) -> Memory:
        memory = {own: packed([[], *arrays]) for own, arrays in self._kept().items()}
        for meaning, gateways in zip(self._meanings, self._gateways, strict=True):
            memory[key("estimate", meaning, self._noise)] = gateways.memory()
        return memory

    def _restore(self, memory: Memory) -> None:
        for meaning, gateways in zip(self._meanings, self._gateways, strict=True):
            if (own := key("estimate", meaning, self._noise)) in memory:
                gateways.restore(memory[own])
        for own, arrays in self._kept().items():
            if own in memory and arrays:
                unpack(memory[own], arrays)
        self.bidder.fleet.restore(self._activity)

    def _kept(self) -> dict[bytes, list[NDArray[Any]]]:
        """Return the arrays that a restart needs, but for the estimates, by their keys."""
        both, modes = self._config.keys.heat_and_cool, self._site.changeover.modes
        kept: dict[bytes, list[NDArray[Any]]] = {key("changeover", self._meanings, both): modes}
        for meaning, (gateways, commands) in zip(self._meanings, self._parts(), strict=True):
            activity = self._activity[commands.group.rows]
            kept[key("plans", meaning)] = [commands.plans, *activity, *commands.kept()]
            kept[key("metered", meaning, self._config.parts)] = gateways.delivered.kept()
            kept[key("sensors", meaning, self._noise)] = gateways.checks()
        for own in self._site.changeover.switches:
            kept[key("switches", own.group.name, own.on.shape, own.columns.tolist())] = own.kept()
        for each in self._site.equipment:
            if each.group.demand_charge:
                kept[key("peaks", each.group.name, len(each.peaks))] = each.kept()
        return kept

    def _latest_plans(self) -> list[Planned]:
        """Return each building's reviewed plan, or else what is known of its last."""
        inputs = (plan for commands in self._site.commands for plan in commands.plans)
        return [
            self._plans.get(number)
            or Planned(u, np.full((len(u), b.ny), np.nan), np.zeros(activity.shape), activity)
            for number, (b, u, activity) in enumerate(
                zip(self.period.district.buildings, inputs, self._activity, strict=True)
            )
        ]

    def _parts(self) -> Iterator[tuple[Gateways, Commands]]:
        return zip(self._gateways, self._site.commands, strict=True)
