"""Collects the patterns that closed-loop operation needs, in independent jobs.

Each job runs a sampling district through a few of the precompute days. That district has many
copies of the small building types and few of the large ones, with the same effect on the feeder.
Every copy gets its own blend of two stretches of weather, so that jobs meet patterns that the
recorded days come close to but do not reach.
"""

import itertools
import math
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from explicit_aladin.aladin.aladin import Aladin, Steepest
from explicit_aladin.aladin.budget import Budget
from explicit_aladin.aladin.fleet import Answer, Plans, Solves
from explicit_aladin.aladin.plan import Plan
from explicit_aladin.aladin.serial import Cohort, SerialFleet
from explicit_aladin.aladin.step_data import StepData
from explicit_aladin.aladin.threads import SerialBlas
from explicit_aladin.local.kernel.patterns import Recorder
from explicit_aladin.local.kernel.sweep_agents import SweepAgents
from explicit_aladin.local.tables.patterns import Patterns
from explicit_aladin.model.building_type import BuildingType
from explicit_aladin.model.district import District
from explicit_aladin.model.group import BANDS, SCHEDULES, Group
from explicit_aladin.model.penalties import Penalties
from explicit_aladin.model.subsystems import SubsystemForm
from explicit_aladin.precomputation import conditions
from explicit_aladin.scenario.forecaster import Forecast
from explicit_aladin.scenario.scenario import Scenario
from explicit_aladin.site.site import Site
from mpqp.base.checks import Array

Sample = dict[str, Patterns]
"""The patterns of each building type, by fingerprint."""

_JOB_DAYS = 7
_MOST_COPIES = 16
# A step is cut off after this many rounds. Later ones mostly meet patterns that never recur.
_MOST_ROUNDS = 4
# A type's work in a step is taken as the square of its rows. These two are in that unit: the work
# that each type gets in a step, and all the work of a default precompute (about a minute).
_TYPE_WORK = 1e6
_TOTAL_WORK = 2.6e10
_MOST_REPEATS = 8
# The weight of the other stretch of weather. Below zero it extrapolates, to cover the extremes.
_BLEND = (-0.3, 0.7)


@dataclass(frozen=True)
class Job:
    """The time steps to run, and which pass over them this is, and each type's `subsystem_of`."""

    steps: range
    repeat: int
    subsystems: tuple[tuple[int, ...], ...]


def jobs(scenario: Scenario, forms: dict[str, SubsystemForm], once: bool) -> list[Job]:
    """Return the scenario's jobs. With `once`, the default is a single pass."""
    length = math.ceil(_JOB_DAYS * 1440 / scenario.step_minutes)
    stretches = [
        period[first : first + length]
        for period in scenario.precompute.periods
        for first in range(0, len(period), length)
    ]
    types = scenario.district.tabled_types
    step_work = sum(copies(building_type) * _work(building_type) for building_type in types)
    affordable = round(_TOTAL_WORK / (step_work * max(1, sum(map(len, stretches)))))
    passes = scenario.precompute.passes or min(max(affordable, 1), 1 if once else _MOST_REPEATS)
    subsystems = tuple(tuple(forms[kind.fingerprint].subsystem_of.tolist()) for kind in types)
    return [Job(steps, repeat, subsystems) for repeat in range(passes) for steps in stretches]


def sample(scenario: Scenario, job: Job) -> Sample:
    """Run one job."""
    second = int(scenario.times[job.steps.start].astype("datetime64[s]").astype(np.int64)) % 2**63
    rng = np.random.default_rng([scenario.seed, second, job.repeat])
    district, originals = _sampling_district(scenario.district, rng)
    N, start = district.horizon, scenario.time(job.steps.start)
    span = slice(job.steps.start, job.steps.stop + N - 1)
    hours = np.arange(span.stop - span.start) * scenario.step_minutes / 60
    hours += 24 * start.weekday() + start.hour + start.minute / 60
    offset, blend = _other_stretch(scenario, job.steps, rng), rng.uniform(*_BLEND)
    errors = conditions.Errors(rng, N, scenario.step_minutes)
    with SerialBlas():
        penalties = Penalties.of(district)
        level = penalties.typical(np.abs(scenario.price).mean(keepdims=True))
        surcharge = (
            conditions.tariff(rng, scenario.price[span], level, hours) - scenario.price[span]
        )
        parts = [
            _Copies(scenario, district, penalties, kind, originals, subsystems, hours, rng)
            for kind, subsystems in zip(district.members, job.subsystems, strict=True)
        ]
        site, solver = (
            _site(scenario, district, originals),
            _CappedSolver(district, penalties, parts),
        )
        for done, k in enumerate(job.steps):
            here, there = scenario.forecast(k, originals), scenario.forecast(k + offset, originals)
            ahead, error = slice(done, done + N), errors.forecast()
            by_type = zip(
                *(part.forecast(here, there, ahead, error) for part in parts), strict=True
            )
            data: dict[str, Any] = {
                name: [row for own in arrays for row in own]
                for name, arrays in zip(
                    ("states", "disturbances", *SCHEDULES), by_type, strict=True
                )
            }
            share = blend + errors.forecast()
            data["voltage"] = here["voltage"] + share * (there["voltage"] - here["voltage"])
            data["price"] = here["price"] + surcharge[ahead]
            site.enter(k)
            site.plan(solver.step, data, again=False)
            for part, answer in zip(parts, solver.answers, strict=True):
                part.advance(answer, errors)
                if hours[done] % 24 + scenario.step_minutes / 60 >= 24 or k == job.steps[-1]:
                    part.end_day()
    return {part.fingerprint: Patterns.merged(part.days) for part in parts}


def merged(*samples: Sample) -> Sample:
    """Return the union. Of a pattern's multipliers, those of the earliest sample are kept."""
    names = dict.fromkeys(name for part in samples for name in part)
    return {name: Patterns.merged([s[name] for s in samples if name in s]) for name in names}


def _work(building_type: BuildingType) -> float:
    building = building_type.building
    return max(building_type.horizon * (building.ny + building.nu + 1), 100) ** 2


def copies(building_type: BuildingType) -> int:
    return min(math.ceil(_TYPE_WORK / _work(building_type)), _MOST_COPIES)


def _sampling_district(district: District, rng: np.random.Generator) -> tuple[District, list[int]]:
    """Return a district to sample with, ordered by type, and whom each of its buildings copies."""
    originals, buildings = [], []
    for building_type in district.tabled_types:
        members = district.members[building_type]
        chosen = np.sort(np.resize(rng.permutation(members), copies(building_type))).tolist()
        originals += chosen
        buildings += [district.buildings[i] for i in chosen]
    return replace(district, buildings=tuple(buildings)), originals


def _site(scenario: Scenario, district: District, originals: list[int]) -> Site:
    """Return the sampling district as a site, so that it plans as the scenario's own would."""
    stops, groups = [group.buildings.stop for group in scenario.groups], list[Group]()
    for owner, members in itertools.groupby(np.searchsorted(stops, originals, side="right")):
        first, count = groups[-1].buildings.stop if groups else 0, len(list(members))
        own = range(first, first + count)
        groups.append(replace(scenario.groups[owner], buildings=own, comfort_shift=np.zeros(count)))
    return Site(district, groups, scenario.step_minutes, scenario.heat_and_cool)


def _other_stretch(scenario: Scenario, steps: range, rng: np.random.Generator) -> int:
    """Return the offset to as many precompute steps that start at the same hour.

    The same weekday is preferred, as buildings are used by the week.
    """
    starts = np.concatenate(
        [np.arange(p.start, p.stop - len(steps) + 1) for p in scenario.precompute.periods]
    )
    apart = scenario.times[starts] - scenario.times[steps.start]
    for days in (7, 1):
        fitting = starts[(apart % np.timedelta64(days, "D") == 0) & (starts != steps.start)]
        if len(fitting):
            return int(rng.choice(fitting)) - steps.start
    return 0


class _Copies:
    """The sampling district's buildings of one type: their conditions, and what they have met."""

    def __init__(
        self,
        scenario: Scenario,
        district: District,
        penalties: Penalties,
        kind: BuildingType,
        originals: list[int],
        subsystems: tuple[int, ...],
        hours: Array,
        rng: np.random.Generator,
    ) -> None:
        self.name, self.fingerprint, self._model = kind.name, kind.fingerprint, kind.building
        self._numbers, self._form = (
            district.members[kind],
            kind.by_subsystem(np.array(subsystems, np.intc)),
        )
        self._recorder = Recorder(self._form.width)
        kernel = partial(SweepAgents, kind, self._form, None, self._recorder)
        self.cohort = Cohort(district, self._numbers, penalties, kernel)
        real = scenario.district.members[scenario.district.types[originals[self._numbers[0]]]]
        self.weight = len(real) / len(self._numbers)
        self._states = np.array([scenario.initial_states[originals[i]] for i in self._numbers])
        self._warming = np.linalg.pinv(self._model.C)
        self._blend = rng.uniform(*_BLEND, (len(self._numbers), 1, 1))
        cools = bool(kind.response.sum() < 0)
        setbacks = np.stack([conditions.setback(rng, hours, cools) for _ in self._numbers], 1)
        self._setbacks = dict(zip(BANDS, setbacks, strict=True))
        self._defaults = {
            name: np.array([[getattr(b, name)] * kind.horizon for b in self.cohort.buildings])
            for name in SCHEDULES
        }
        self._plans: list[Plans] = []
        self.days: list[Patterns] = []

    def forecast(self, here: Forecast, there: Forecast, ahead: slice, error: Array) -> list[Array]:
        """Return the states, the disturbances and the schedules."""
        own, other = (
            np.array([f["disturbances"][i] for i in self._numbers]) for f in (here, there)
        )
        self._disturbance = (own + self._blend * (other - own))[:, 0]
        data = [self._states, own + (self._blend + error) * (other - own)]
        for name, default in self._defaults.items():
            given: Any = here.get(name)
            schedule = default.copy()
            for row, i in enumerate(() if given is None else self._numbers):
                if given[i] is not None:
                    schedule[row] = given[i]
            if name in self._setbacks:
                schedule += self._setbacks[name][:, ahead, None]
            data.append(schedule)
        return data

    def advance(self, answer: Answer, errors: conditions.Errors) -> None:
        model = self._model
        self._states = self._states @ model.A.T + answer.plans.values[:, 0, model.ny :] @ model.B.T
        self._states += self._disturbance
        self._states += errors.temperatures(len(self._states), model.ny) @ self._warming.T
        self._plans.append(answer.plans)

    def end_day(self) -> None:
        activity = np.vstack([plan.activity for plan in self._plans])
        multipliers = np.vstack([plan.multipliers for plan in self._plans])
        met = Patterns.bare(*self._recorder.take())
        day = Patterns.merged([Patterns.of_plans(self._form, activity, multipliers), met])
        day.visits[:] = day.sizes > 0
        self.days.append(day)
        self._plans.clear()


class _CappedSolver:
    """Plans a step of the sampling district, and keeps each type's `answers`."""

    def __init__(self, district: District, penalties: Penalties, parts: list[_Copies]) -> None:
        self._district, fleet = district, _WeightedFleet(district, penalties, parts)
        self._method = Aladin(district.coupling, penalties, fleet, Steepest.of(district))

    def step(
        self, states: Any, disturbances: Any, voltage: Array, price: Array, again: bool, **rest: Any
    ) -> Plan:
        data = StepData.checked(self._district, states, disturbances, voltage, price, rest, again)
        outcome = self._method.solve(data, data.voltage, Budget(_MOST_ROUNDS, None))
        self.answers = outcome.answers
        return Plan(self._district, data, outcome)


class _WeightedFleet(SerialFleet):
    """A fleet that weighs each type as the real district has it."""

    def __init__(self, district: District, penalties: Penalties, parts: list[_Copies]) -> None:
        # The patterns that Newton rounds meet are what is to be sampled.
        cohorts = [part.cohort for part in parts]
        super().__init__(district, (), cohorts, penalties, Solves.ONLY_PRICES)
        self._parts = parts

    def respond(self, limit_price: Array) -> Array:
        total = np.zeros_like(self._reply)
        for part in self._parts:
            self._reply.fill(0)
            part.cohort.sums.add_reply(self._price, limit_price, self._reply)
            total += part.weight * self._reply
        return total

    def slope(self, chosen: NDArray[np.intc], nearby: bool) -> Array:
        total, own = np.zeros((2, len(chosen), len(chosen)))
        for part in self._parts:
            own.fill(0)
            part.cohort.sums.add_slopes(own, chosen, nearby)
            total += part.weight * own
        return np.asarray(total)
