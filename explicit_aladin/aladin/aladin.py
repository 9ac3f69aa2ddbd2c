"""The default method: ALADIN with refreshed Hessians, in which the operator holds the limits."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, Generic, NamedTuple

import numpy as np
from numpy.typing import NDArray

from explicit_aladin.aladin.budget import Budget
from explicit_aladin.aladin.fleet import Fleet, NeedsInterior, Round, Solves, Start
from explicit_aladin.aladin.interior import InteriorRounds
from explicit_aladin.aladin.operator import Operator
from explicit_aladin.aladin.plan import Outcome
from explicit_aladin.aladin.rounds import Rounds
from explicit_aladin.aladin.summed_slopes import UnconstrainedSlope
from explicit_aladin.aladin.warm_start import WarmStart
from explicit_aladin.base.state_files import State
from explicit_aladin.model.coupling import Coupling, limit_reach
from explicit_aladin.model.district import District
from explicit_aladin.model.penalties import Penalties
from mpqp.base.checks import Array

# After so many Newton rounds, a step starts again with interior rounds. With fewer, steps that
# Newton rounds are about to finish pay for both kinds. With more, hard steps waste time.
_NEWTON_ROUNDS = {Solves.ONLINE: 12, Solves.BY_LAWS: 40, Solves.ONLY_PRICES: None}
# Where the tariff is this many times what moves any input across its range, the buildings' answers
# to a price are nearly steps, and Newton rounds are not tried unless there are laws.
_PRICE_DECIDES = 3
# A budget that leaves fewer rounds than this is spent on Newton rounds alone.
_INTERIOR_ROUNDS = 50


class Steepest(NamedTuple):
    """All that the operator needs to know of the buildings' models.

    Both are functions, so that nothing is computed before a step has Newton rounds.

    Attributes:
        slope: Returns the given rows and columns of Σ W ⊗ GG' with no constraint active.
        compliance: Returns the largest of the buildings' `BuildingType.compliance`.
    """

    slope: Callable[[NDArray[np.intc]], Array]
    compliance: Callable[[], float]

    @classmethod
    def of(cls, district: District) -> "Steepest":
        return cls(UnconstrainedSlope(district), partial(_compliance, district))


def _compliance(district: District) -> float:
    return max(kind.compliance for kind in district.members)


class Aladin(Generic[Start]):
    """Coordinates a fleet.

    Attributes:
        warm_start: The operator's share of the warm start, which each step replaces when it ends.
            The rest lives in the buildings.
        falls_back: Whether a subclass turns to Newton rounds once interior ones are cut short.
    """

    falls_back = False

    def __init__(
        self, coupling: Coupling, penalties: Penalties, fleet: Fleet[Start], steepest: Steepest
    ) -> None:
        self.coupling, self.penalties, self.fleet = coupling, penalties, fleet
        self._steepest, self._caps = steepest, np.tile(penalties.coupling, coupling.horizon)
        self.warm_start = WarmStart.at(np.zeros_like(self._caps), np.zeros_like(self._caps))

    @cached_property
    def _reach(self) -> Array:
        """Each row's change per kW at the building that moves it most, or one if none does."""
        reach = limit_reach(self.coupling.G)
        return np.tile(reach + (reach == 0), self.coupling.horizon)

    @cached_property
    def _operator(self) -> Operator:
        steepest, limits = self._steepest, self.coupling.G.shape[1]
        return Operator(steepest.slope, self._reach, steepest.compliance(), limits)

    @cached_property
    def _interior(self) -> InteriorRounds:
        return InteriorRounds(self.coupling, self._reach, self.fleet)

    def solve(self, start: Start, voltage: Array, budget: Budget, traced: bool = False) -> Outcome:
        """Run the rounds of one step, in which the limits' values are `voltage` + Σ Gᵢθᵢ."""
        fleet, factor = self.fleet, self.penalties.factor(start.price, start.dearest)
        rounds = Rounds(self.coupling, fleet, budget, traced)
        lower, upper = self.coupling.v_min - voltage, self.coupling.v_max - voltage
        rows = lower.ravel(), upper.ravel(), self._caps * factor
        if has_newton := self._begins_newton(start, factor, budget):
            if self._newton(start, rows, rounds, budget):
                return rounds.outcome()
            start = replace(start, again=True)
        rounds.turn_interior()
        fleet.begin(replace(start, interior=True), factor)
        for own in self._interior.run(*rows, self.warm_start.load):
            if rounds.end_with(own):
                break
        if own.converged or not (has_newton or math.isinf(own.error)):
            self.warm_start = WarmStart.at(own.price, self._interior.load)
        return rounds.outcome()

    def state(self) -> dict[str, NDArray[Any]]:
        return self.warm_start.state()

    def restore(self, state: State) -> None:
        """Go on from what `state` returned."""
        self.warm_start = WarmStart.of(state)

    def _begins_newton(self, start: Start, factor: float, budget: Budget) -> bool:
        """Give the fleet the step's data, unless Newton rounds are not to be tried.

        With a budget they always are: their plans hold the bands, and the next step builds on them.
        """
        is_needed = budget.is_set and not self.falls_back
        if factor > _PRICE_DECIDES and self.fleet.solves is Solves.ONLINE and not is_needed:
            return False
        try:
            self.fleet.begin(start, factor)
        except NeedsInterior:
            return False
        return True

    def _newton(
        self, start: Start, rows: tuple[Array, Array, Array], rounds: Rounds, budget: Budget
    ) -> bool:
        """Run Newton rounds from the warm start. Return whether they ended the step."""
        fleet, operator, most = self.fleet, self._operator, _NEWTON_ROUNDS[self.fleet.solves]
        if most and budget.most_rounds < most + _INTERIOR_ROUNDS:
            most = None
        operator.resume(*self.warm_start)
        operator.begin(*rows, self.penalties.typical(start.price))
        if not start.again:
            operator.predict()
        while True:
            operator.receive(fleet.respond(operator.price))
            converged = operator.stopping_test(fleet.slope)
            own = Round(operator.price.copy(), operator.residual, operator.error, converged)
            is_last, is_enough = rounds.end_with(own), len(rounds.residuals) == most
            if is_last or (is_enough and budget.is_set):
                self.warm_start = WarmStart(*operator.warm_start(fleet.slope))
            if is_last or is_enough:
                return is_last
            operator.consensus(fleet.slope)
