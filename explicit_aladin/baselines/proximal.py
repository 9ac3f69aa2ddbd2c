"""The buildings' side of Algorithm 1 and of ADMM: ξ*(λ, s) for any Σ, from one table.

With multipliers ν ≥ 0 on g ≤ ξ, a building sees only the effective price, price + A'ν, and
ξ = T(ν − λ + Σs) with T = (Σ + 2μI)⁻¹. So the local step is a search for ν, of the slacks' size,
in which each trial is a lookup. It is the operator's own search, with T added to the slope.
Where a law of ξ* is stored for this Σ, it gives ν at once.
"""

import numpy as np
from numpy.typing import NDArray

from explicit_aladin import tolerances
from explicit_aladin.aladin.fleet import Answer, Counts
from explicit_aladin.aladin.operator import Operator
from explicit_aladin.aladin.serial import Cohort, SerialFleet
from explicit_aladin.aladin.step_data import StepData
from explicit_aladin.baselines.consensus import times
from explicit_aladin.baselines.xi_law import XiLaw
from explicit_aladin.local.tables.file import Tables
from explicit_aladin.local.tables.law_problems import XI
from explicit_aladin.local.tables.law_table import LawTable
from explicit_aladin.model.penalties import Penalties
from explicit_aladin.model.slacks import Slacks
from mpqp.base.checks import Array

_MOST_TRIALS = 60
# The part of the unconstrained slope that the search expects beyond a region's edges.
_NEARBY = 0.1


class _Search:
    """Finds one building's ν: the multipliers at which Aθ(ν) − Tν ≤ room."""

    def __init__(self, cohort: Cohort, place: int, A: Array, reach: Array) -> None:
        self._agents, self._place, self.A = cohort.agents, place, A
        self.steepest = A @ cohort.building_type.unconstrained_slope @ A.T
        compliance = (
            cohort.building_type.compliance * tolerances.INPUT_ERROR / tolerances.LOCAL_ERROR
        )
        self._operator = Operator(lambda _: self.steepest, reach, compliance)
        self._nearby, self._endless = _NEARBY * self.steepest, np.full(len(A), np.inf)
        self._reply = np.zeros(len(A) + 1)
        self.nu = self._operator.price
        self.hit = self.by_law = False

    def begin(self, price: Array, typical_price: float) -> None:
        self._price, self._typical_price, self._opening = price, typical_price, True

    def run(self, room: Array, T: Array, known: Array) -> None:
        """Find ν, unless it is `known` from a law and so not NaN, and answer its price."""
        before = self._agents.counts.copy()
        if np.isnan(known[0]):
            self._search(room, T)
        else:
            self.nu[:] = known
            self._look_up()
        work = Counts(*self._agents.counts - before)
        if work.local_solves:
            self.hit = work.table_hits == work.local_solves
            self.by_law = work.law_lookups == work.local_solves

    def _search(self, room: Array, T: Array) -> None:
        operator, reply, nu = self._operator, self._reply, self.nu
        operator.begin(-self._endless, room, self._endless, self._typical_price)

        def slope(_: NDArray[np.intc], nearby: bool) -> Array:
            return self._nearby if nearby else self.A @ self.slope @ self.A.T + T

        # Later rounds start from the last round's answer, which needs no new lookup.
        if self._opening:
            self._look_up()
        for _ in range(_MOST_TRIALS):
            reply[:-1] = self.A @ self.power - T @ nu
            operator.receive(reply)
            if operator.stopping_test(slope):
                break
            before = nu.copy()
            operator.consensus(slope)
            self._look_up()
            reply[-1] = self._gain - (nu - before) @ T @ (nu + before) / 2

    def _look_up(self) -> None:
        power, gains = self._agents.respond((self._price + self.nu @ self.A)[None], self._place)
        self.power: Array = power[0]
        self.slope: Array = self._agents.slopes(False, self._place, 1)[0]
        self._gain, self._opening = gains[0], False


class ProximalFleet:
    """All the buildings. Arrays have a row for each, in the district's order.

    Attributes:
        nu, power, g: The latest multipliers on g ≤ ξ, the powers θ, and Aθ + share.
        share: Each building's share of the limits, which the method sets after `begin`.
    """

    share: Array

    def __init__(self, slacks: Slacks, penalties: Penalties, tables: Tables) -> None:
        district = slacks.district
        count = len(district.buildings)
        self._slacks, self._penalties = slacks, penalties
        self._fleet = SerialFleet.of(district, range(count), penalties, tables, only_newton=True)
        self.A = np.array([slacks.matrix(i) for i in range(count)])
        self._searches = self._new_searches()
        self._laws = [
            XiLaw(cohort, table, slacks)
            for cohort in self._fleet.cohorts
            if isinstance(table := tables.get(cohort.building_type.fingerprint), LawTable)
            and XI in table.laws
            and len(district.limits) == 1
        ]
        self.steepest = np.array([search.steepest for search in self._searches])
        self.nu = np.zeros((count, slacks.size))

    def _new_searches(self) -> list[_Search]:
        searches = {
            number: _Search(cohort, place, self.A[number], self._slacks.reach)
            for cohort in self._fleet.cohorts
            for place, number in enumerate(cohort.numbers)
        }
        return [searches[number] for number in sorted(searches)]

    def activity(self) -> NDArray[np.int8]:
        """Return the buildings' latest active sets, end to end."""
        own = {
            number: activity.ravel()
            for cohort in self._fleet.cohorts
            for number, activity in zip(cohort.numbers, cohort.agents.activity(), strict=True)
        }
        return np.concatenate([own[number] for number in sorted(own)])

    def restore(self, activity: NDArray[np.int8]) -> None:
        """Forget all earlier steps but what `activity` returned."""
        district = self._slacks.district
        ends = district.horizon * np.cumsum([b.ny + b.nu for b in district.buildings])
        self._fleet.restore(np.split(activity, ends[:-1]))
        for law in self._laws:
            law.forget()
        self._searches = self._new_searches()

    def begin(self, step_data: StepData) -> None:
        """Start a time step. If the data is refused, nothing has changed."""
        self._fleet.begin(step_data, self._penalties.factor(step_data.price, step_data.dearest))
        self._price = step_data.price
        for law in self._laws:
            law.begin(step_data.price)
        self._rounds, self._hits = 0, np.zeros((len(self.nu), 2), int)
        typical = self._penalties.typical(step_data.price)
        for search in self._searches:
            search.begin(step_data.price, typical)

    def guess(self, nu: Array) -> None:
        """Set where the first round's search starts."""
        for search, own in zip(self._searches, nu, strict=True):
            search.nu[:] = own

    def rescale(self, W: Array) -> None:
        """Take each building's Σ⁻¹."""
        self._W = W
        stiffened = np.eye(W.shape[1]) + 2 * self._slacks.district.mu * W
        self._shrink = np.asarray(np.linalg.inv(stiffened), float)
        T = self._shrink @ W
        self._T = (T + T.mT) / 2
        for law in self._laws:
            law.rescale(self._T)

    def xi(self, lam: Array, s: Array) -> Array:
        """Return the slacks of each building's ξ*(λ, s)."""
        unforced = times(self._shrink, s - self._W @ lam)
        room, known = unforced - self.share, np.full(unforced.shape, np.nan)
        for law in self._laws:
            known[law.numbers] = law.multipliers(room)
        for search, *own in zip(self._searches, room, self._T, known, strict=True):
            search.run(*own)
        self._rounds += 1
        self._hits += [(search.hit, search.by_law) for search in self._searches]
        self.nu = np.array([search.nu for search in self._searches])
        self.power = np.array([search.power for search in self._searches])
        self.g = times(self.A, self.power) + self.share
        return np.asarray(unforced + times(self._T, self.nu))

    def prices(self) -> Array:
        """Return the effective price that each building has answered."""
        return np.asarray(self._price + times(self.A.mT, self.nu))

    def slopes(self) -> Array:
        """Return each building's −∂θ/∂price in its present region."""
        return np.array([search.slope for search in self._searches])

    def finish(self) -> list[Answer]:
        """Return the latest plans. A local solve is a hit or a lookup if all its trials were."""
        answers = []
        for answer in self._fleet.finish():
            hits, lookups = self._hits[answer.numbers].sum(axis=0).tolist()
            solves, failed = self._rounds * len(answer.numbers), answer.counts.failed_solves
            answers.append(answer._replace(counts=Counts(solves, hits, 0, failed, lookups)))
        return answers
