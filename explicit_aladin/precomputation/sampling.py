"""Collects the regions that closed-loop operation reaches, in independent jobs.

Each job runs a sampling district through a few of the precompute days. That district has many
copies of the small building types and few of the large ones, with the same effect on the feeder.
Every copy gets its own blend of two stretches of weather, so that jobs meet regions that the
recorded days come close to but do not reach.
"""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from explicit_aladin.control.aladin import Aladin
from explicit_aladin.control.budget import Budget
from explicit_aladin.control.serial import SerialFleet
from explicit_aladin.control.step_data import SCHEDULES, StepData
from explicit_aladin.control.tables import TypeTable
from explicit_aladin.control.threads import SerialBlas
from explicit_aladin.model.building_type import BuildingType
from explicit_aladin.model.district import District
from explicit_aladin.model.penalties import Penalties
from explicit_aladin.scenario.scenario import Scenario
from mpqp.base.checks import Array
from mpqp.tables.active_sets import ActiveSets
from mpqp.tables.table import Table, stored_bytes

Sample = dict[str, ActiveSets]
"""The active sets of each building type, by fingerprint."""

_JOB_DAYS = 7
_MOST_COPIES = 16
# A type's work in a step is taken as the square of its rows. These two are in that unit: the work
# that each type gets in a step, and all the work of a default precompute (about a minute).
_TYPE_WORK = 1e6
_TOTAL_WORK = 4e10
_MOST_PASSES = 8
# The weight of the other stretch of weather. Below zero it extrapolates, to cover the extremes.
_BLEND = (-0.3, 0.7)


@dataclass(frozen=True)
class Job:
    """The time steps to run, and which pass over them this is."""

    steps: range
    repeat: int


def jobs(scenario: Scenario) -> list[Job]:
    """Return the scenario's jobs. They depend on nothing but the scenario."""
    length = math.ceil(_JOB_DAYS * 1440 / scenario.step_minutes)
    stretches = [
        period[first : first + length]
        for period in scenario.precompute.periods
        for first in range(0, len(period), length)
    ]
    step_work = sum(
        _copies(building_type) * _work(building_type) for building_type in scenario.district.members
    )
    affordable = round(_TOTAL_WORK / (step_work * max(1, sum(map(len, stretches)))))
    passes = scenario.precompute.passes or min(max(affordable, 1), _MOST_PASSES)
    return [Job(steps, repeat) for repeat in range(passes) for steps in stretches]


def sample(scenario: Scenario, job: Job) -> Sample:
    """Run one job."""
    second = int(scenario.times[job.steps.start].astype("datetime64[s]").astype(np.int64)) % 2**63
    rng = np.random.default_rng([scenario.seed, second, job.repeat])
    district, originals = _sampling_district(scenario.district, rng)
    blend = rng.uniform(*_BLEND, len(originals))
    offset = _other_stretch(scenario, job.steps, rng)
    states = [scenario.initial_states[i] for i in originals]
    with SerialBlas():
        penalties = Penalties.of(district)
        weights = [
            len(own) / _copies(building_type)
            for building_type, own in scenario.district.members.items()
        ]
        fleet = _Recorder(district, penalties, weights)
        method = Aladin(district, penalties, fleet)
        for k in job.steps:
            here, there = scenario.forecast(k, originals), scenario.forecast(k + offset, originals)
            w = [
                own + weight * (other - own)
                for own, other, weight in zip(
                    here["disturbances"], there["disturbances"], blend, strict=True
                )
            ]
            voltage = here["voltage"] + blend[0] * (there["voltage"] - here["voltage"])
            schedules: Any = tuple(here.get(name) for name in SCHEDULES)
            step_data = StepData.checked(district, states, w, voltage, here["price"], schedules)
            answers = method.solve(step_data, Budget(None, None)).answers
            states = []
            for cohort, answer in zip(fleet.cohorts, answers, strict=True):
                model, agents = cohort.building_type.building, cohort.agents
                u = answer.values[:, 0, model.ny :]
                states.extend(agents.states @ model.A.T + u @ model.B.T + agents.disturbances[:, 0])
    return fleet.sample()


def merged(*samples: Sample) -> Sample:
    """Return the union. Of a region's multipliers, those of the earliest sample are kept."""
    names = dict.fromkeys(name for part in samples for name in part)
    return {name: ActiveSets.merged([s[name] for s in samples if name in s]) for name in names}


def sampled_tables(scenario: Scenario, regions: Sample, first: Sample) -> list[TypeTable]:
    """Factor the most useful regions that fit into the scenario's size limit.

    Those that are also in `first` go before all others.
    """
    district = scenario.district
    kept = _most_useful(regions, first, district, scenario.precompute.max_megabytes)
    tables = []
    with SerialBlas():
        for building_type in district.members:
            met, own = regions[building_type.fingerprint], kept[building_type.fingerprint]
            coverage = (
                f"{len(own):,} of the {len(met):,} regions met in {met.visits.sum():,} local "
                "solves in closed loop"
            )
            table = Table.build(building_type.form, own, district.horizon)
            tables.append(TypeTable.of(building_type, table, coverage))
    return tables


def _most_useful(regions: Sample, first: Sample, district: District, megabytes: float) -> Sample:
    """Keep the regions that promise the most hits for their bytes, up to the given size."""
    types = list(district.members)
    sets = [regions[building_type.fingerprint] for building_type in types]
    sizes = [stored_bytes(own, district.horizon) for own in sets]
    worth = [
        # A region met once is less likely to return than its count says (Good and Turing).
        (own.visits - 0.75) / max(own.visits.sum(), 1) * len(district.members[building_type]) / size
        for building_type, own, size in zip(types, sets, sizes, strict=True)
    ]
    ordinary = [
        ~np.isin(
            own.key,
            first[building_type.fingerprint].key if building_type.fingerprint in first else [],
        )
        for building_type, own in zip(types, sets, strict=True)
    ]
    order = np.lexsort([-np.concatenate(worth), np.concatenate(ordinary)])
    kept = np.zeros(len(order), bool)
    kept[order] = np.cumsum(np.concatenate(sizes)[order]) <= 0.999e6 * megabytes
    shares = np.split(kept, np.cumsum([len(own) for own in sets])[:-1])
    return {
        building_type.fingerprint: own.take(_by_visits(own, share))
        for building_type, own, share in zip(types, sets, shares, strict=True)
    }


def _by_visits(sets: ActiveSets, kept: NDArray[np.bool_]) -> NDArray[np.intp]:
    """The most visited regions come first, so they share pages of the file."""
    chosen = np.flatnonzero(kept)
    return chosen[np.argsort(-sets.visits[chosen], kind="stable")]


def _work(building_type: BuildingType) -> float:
    building = building_type.building
    return max(building_type.horizon * (building.ny + building.nu + 1), 100) ** 2


def _copies(building_type: BuildingType) -> int:
    return min(math.ceil(_TYPE_WORK / _work(building_type)), _MOST_COPIES)


def _sampling_district(district: District, rng: np.random.Generator) -> tuple[District, list[int]]:
    """Return a district to sample with, ordered by type, and whom each of its buildings copies."""
    originals, buildings = [], []
    for building_type, members in district.members.items():
        chosen = np.sort(np.resize(rng.permutation(members), _copies(building_type))).tolist()
        originals += chosen
        buildings += [district.buildings[i] for i in chosen]
    return replace(district, buildings=tuple(buildings)), originals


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


class _Recorder(SerialFleet):
    """A fleet that notes every active set, and weighs each type as the real district has it."""

    def __init__(self, district: District, penalties: Penalties, weights: list[float]) -> None:
        super().__init__(district, range(len(district.buildings)), penalties, {})
        self._weighted = list(zip(self.cohorts, weights, strict=True))
        self._seen: list[tuple[list[Any], list[Any]]] = [([], []) for _ in self.cohorts]

    def respond(self, limit_price: Array) -> Array:
        reply = np.zeros_like(self._reply)
        for (cohort, weight), (states, multipliers) in zip(self._weighted, self._seen, strict=True):
            self._reply.fill(0)
            cohort.agents.respond(self._price, limit_price, self._reply)
            reply += weight * self._reply
            states.append(cohort.agents.activity.copy())
            multipliers.append(cohort.agents.multipliers.astype(np.float32))
        return reply

    def slope(self, nearby: bool) -> Array:
        total = np.zeros_like(self._slope)
        for cohort, weight in self._weighted:
            self._slope.fill(0)
            cohort.agents.add_slopes(self._slope, nearby)
            total += weight * self._slope
        return total

    def sample(self) -> Sample:
        return {
            cohort.building_type.fingerprint: ActiveSets.of(
                np.vstack(states), np.vstack(multipliers)
            )
            for cohort, (states, multipliers) in zip(self.cohorts, self._seen, strict=True)
        }
