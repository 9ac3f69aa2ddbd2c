"""An agent's share of the rounds: the kernel of a `SerialFleet`, read building by building."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from explicit_aladin.aladin.barrier import CORRECTED_STEP, PREDICT, TOTALS_COUNT
from explicit_aladin.aladin.fleet import merged_replies
from explicit_aladin.aladin.serial import Cohort, SerialFleet, how_solved, kernel_of
from explicit_aladin.aladin.step_data import SiteData
from explicit_aladin.live.messages import STAGES, Stage
from explicit_aladin.local.tables.file import Tables
from explicit_aladin.model.district import District
from explicit_aladin.model.penalties import Penalties, Scales
from explicit_aladin.tolerances import FIRST_PENALTY
from mpqp.base.checks import Array


class Planned(NamedTuple):
    """One building's part of the arrays of a `Plan`."""

    inputs: Array
    outputs: Array
    multipliers: Array
    activity: NDArray[np.int8]


class Bidder:
    """Arrays have a row for each of the district's buildings. Those of silent ones are void.

    Attributes:
        need_interior: Why a building cannot answer a price, by its number. The others still do.
    """

    def __init__(self, district: District, tables: Tables) -> None:
        self._district, self._scales = district, Scales.of(district)
        self._count, self._horizon = len(district.buildings), district.horizon
        causes = enumerate(kind.why_no_form for kind in district.types)
        self.need_interior = {number: cause for number, cause in causes if cause}
        penalties, solves = Penalties.of(district), how_solved(district, tables)
        cohorts = [
            Cohort(district, own, penalties, kernel_of(kind, tables, penalties))
            for kind, own in district.members.items()
            if not kind.why_no_form
        ]
        self.fleet = SerialFleet(district, range(self._count), cohorts, penalties, solves)

    def offer(self, numbers: list[int]) -> dict[str, dict[str, Any]]:
        """Return the fields that describe these buildings in an offer."""
        names, types = [b.name for b in self._district.buildings], self._district.types
        priced = [i for i in numbers if i not in self.need_interior]
        return {
            "slope": {names[i]: types[i].unconstrained_slope.tolist() for i in priced},
            "price_scale": {names[i]: float(self._scales.prices[i]) for i in numbers},
            "compliance": {names[i]: types[i].compliance for i in priced},
        }

    def begin(self, step_data: SiteData, ceilings: Array) -> None:
        """Start the rounds, with comfort worth more than any price up to the `ceilings`."""
        comfort = self._scales.comfort(np.maximum(ceilings, FIRST_PENALTY * self._scales.prices))
        self.fleet.set_penalties(comfort)
        self.fleet.begin(step_data, 1.0)

    def respond(self, prices: Array) -> tuple[Array, Array]:
        """Return the powers, and the change of each optimal cost since the round before."""
        power, gains = np.empty((self._count, self._horizon)), np.empty(self._count)
        for cohort in self.fleet.cohorts:
            own = cohort.numbers
            power[own], gains[own] = cohort.agents.respond(prices[own])
        return power, gains

    def slopes(self, nearby: bool) -> Array:
        slopes = np.empty((self._count, self._horizon, self._horizon))
        for cohort in self.fleet.cohorts:
            slopes[cohort.numbers] = cohort.agents.slopes(nearby, 0, len(cohort.numbers))
        return slopes

    def progress(self, stage: Stage, pace: Array, prices: Array) -> tuple[Array, dict[str, Array]]:
        """Answer a stage of interior rounds: the totals, and "power" and "slope" if due."""
        call, N, totals, power = STAGES.index(stage), self._horizon, [], np.empty_like(prices)
        if stage == "finish":
            for answer in self.fleet.finish():
                power[answer.numbers] = answer.power
            return np.zeros(TOTALS_COUNT), {"power": power}
        slopes = np.empty((self._count, N * (call <= PREDICT), N))
        for pack in self.fleet.packs:
            own = pack.numbers
            found, power[own], slopes[own] = pack.agents.answer_each(call, pace, prices[own])
            totals.append(found)
        arrays = {"power": power} if call < CORRECTED_STEP else {}
        return merged_replies(totals), arrays | ({"slope": slopes} if call <= PREDICT else {})

    def finish(self) -> tuple[dict[int, Planned], int]:
        """Return the plan of each building that took part, and how many solves failed."""
        answers, plans = self.fleet.finish(), dict[int, Planned]()
        for numbers, own, *_ in answers:
            outputs, inputs = np.dsplit(own.values, [self._district.buildings[numbers[0]].ny])
            plans.update(
                zip(
                    numbers,
                    map(Planned, inputs, outputs, own.multipliers, own.activity),
                    strict=True,
                )
            )
        return plans, sum(answer.counts.failed_solves for answer in answers)
