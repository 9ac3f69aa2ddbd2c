"""Algorithm 1 in its online form. ADMM is the same iteration with half the step."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from explicit_aladin.aladin.budget import Budget
from explicit_aladin.aladin.plan import Outcome
from explicit_aladin.aladin.step_data import StepData
from explicit_aladin.baselines.consensus import SlackConsensus, diagonal
from explicit_aladin.baselines.proximal import ProximalFleet
from explicit_aladin.baselines.stopping import StoppingTest
from explicit_aladin.local.tables.file import Tables
from explicit_aladin.model.district import District
from explicit_aladin.model.penalties import Penalties
from explicit_aladin.model.slacks import Slacks
from explicit_aladin.tolerances import MOST_SPLITTING_ROUNDS, STALLED_ROUNDS
from mpqp.base.checks import Array
from mpqp.base.errors import InputError

# A restart changes a row's Σ by the first factor if its residuals differ by more, and all restarts
# together raise or lower it by at most the other two.
_UNBALANCED, _STIFFEST, _SOFTEST = 10, 1e10, 1e3


class Splitting(ABC):
    """Minimises ΣΨᵢ(sᵢ) subject to Σsᵢ = 0.

    Attributes:
        s, lam, W: The slacks, λ and each building's Σ⁻¹. Between steps they are the warm start.
    """

    # The consensus step projects s + relaxation·(ξ − s).
    first_relaxation: ClassVar[float]

    def __init__(self, district: District, penalties: Penalties, tables: Tables) -> None:
        self.district, self.penalties, self.slacks = district, penalties, Slacks.of(district)
        self.fleet = ProximalFleet(self.slacks, penalties, tables)
        self.test = StoppingTest(self.slacks)
        self.s, self.lam = np.zeros_like(self.fleet.nu), np.zeros(self.slacks.size)
        self.W = self.first_W = self.first_scaling()

    @abstractmethod
    def first_scaling(self) -> Array:
        """Return Σ⁻¹ for a step with no past."""

    @abstractmethod
    def next_scaling(self) -> Array:
        """Return Σ⁻¹ for the next time step, once this one has ended."""

    def opening_share(self, share: Array) -> Array:
        """Return the shares of the limits that count until the first restart."""
        return share

    def restart(self, count: int) -> Array:
        """After the rounds have stalled `count` times, set (s, λ) and return a new Σ⁻¹.

        This balances each row's primal and dual residuals under a diagonal Σ. A limit that cannot
        be held needs it, because its λ has far to go.
        """
        before, W = self.s, self.W.diagonal(axis1=1, axis2=2)
        self.settle()
        primal, dual = (np.sum((self.s - other) ** 2 / W, axis=0) for other in (self.xi, before))
        factor = np.where(primal > _UNBALANCED**2 * dual, 1 / _UNBALANCED, 1)
        factor = np.where(dual > _UNBALANCED**2 * primal, _UNBALANCED, factor)
        first = self.first_W.diagonal(axis1=1, axis2=2)
        return diagonal(np.clip(W * factor, first / _STIFFEST, first * _SOFTEST))

    def solve(self, step_data: StepData, budget: Budget) -> Outcome:
        change = self._warm_start(step_data)
        while True:
            self._parallel_step(change)
            if self._is_over(budget):
                return self._finish()
            stalls, rounds_since = divmod(len(self._residuals), STALLED_ROUNDS)
            if rounds_since:
                change = self._consensus_step(self.relaxation)
            else:
                change = self._start(self.restart(stalls))
                self.fleet.share = self._share

    def _parallel_step(self, change: Array) -> None:
        """λ⁺ = λ + Δλ, s⁺ = 2ξ − s − Σ⁻¹Δλ and ξ⁺ = ξ*(λ⁺, s⁺)."""
        self._move(change, self.relaxation)
        self.xi = self.fleet.xi(self.lam, self.s)

    def _consensus_step(self, relaxation: float) -> Array:
        """Return Δλ = 2Λ⁻¹Σξᵢ. The term in Σsᵢ is zero unless a limit cannot be held."""
        imbalance = relaxation * self.xi.sum(axis=0) + (1 - relaxation) * self.s.sum(axis=0)
        return self._consensus.step(imbalance, self._caps - self.lam)

    def _move(self, change: Array, relaxation: float) -> None:
        self.lam = self.lam + change
        self.s = self.s + relaxation * (self.xi - self.s) - self.W @ change

    def settle(self) -> None:
        """Take (s, λ) to the centre of any oscillation. The slacks then sum to zero."""
        self._move(self._consensus_step(1), 1)

    def _start(self, W: Array) -> Array:
        """Return the Δλ of a first round, which answers (λ, s) as they stand."""
        self.W, self._consensus, self.xi = W, SlackConsensus(W), self.s
        self.fleet.rescale(W)
        return np.zeros_like(self.lam)

    def _warm_start(self, step_data: StepData) -> Array:
        if "F" in step_data.schedules:
            raise InputError(
                "only the methods 'aladin' and 'central' take a schedule of F: the others size Σ "
                "and their stopping test from each building's own F"
            )
        self.fleet.begin(step_data)
        self._share = self.slacks.share(step_data.voltage)
        self.fleet.share = self.opening_share(self._share)
        caps = self.penalties.coupling * self.penalties.factor(step_data.price, step_data.dearest)
        self.test.begin(step_data.voltage, caps)
        self._caps = np.tile(np.repeat(caps / self.slacks.unit, 2), self.district.horizon)
        self.lam = np.minimum(self.lam, self._caps)
        self.fleet.guess(np.maximum(self.lam + 2 * self.district.mu * self.s, 0))
        self._residuals: list[float] = []
        self._best: Outcome | None = None
        self._trace: list[Outcome] | None = [] if step_data.trace else None
        self._numbers_sent, self.relaxation = 0, self.first_relaxation
        self._slopes_sent = np.full((len(self.s), *2 * [self.district.horizon]), math.nan)
        return self._start(self.W)

    def _is_over(self, budget: Budget) -> bool:
        """Judge the round, and keep its plan if it is the best so far."""
        test = self.test
        test.judge(self.fleet)
        self._residuals.append(test.residual)
        rounds = len(self._residuals)
        # Δλ goes to each building, and ξ and θ come back.
        self._numbers_sent += 2 * self.s.size + self.fleet.power.size
        if test.used_slopes:
            self.send_slopes()
        if self._trace is not None:
            self._trace.append(self._latest())
        if self._best is None or test.converged or test.error < self._best.error:
            self._best = self._trace[-1] if self._trace else self._latest()
        return test.converged or not budget.allows_another(rounds, MOST_SPLITTING_ROUNDS)

    def _latest(self) -> Outcome:
        test, fleet = self.test, self.fleet
        found = test.limit_price, test.converged, test.error, self._residuals.copy()
        return Outcome(fleet.finish(), *found, 8 * self._numbers_sent, own_prices=fleet.prices())

    def send_slopes(self) -> None:
        """Count the slopes that the operator does not have yet."""
        slopes, N = self.fleet.slopes(), self.district.horizon
        changed = int((slopes != self._slopes_sent).any(axis=(1, 2)).sum())
        self._slopes_sent = slopes
        self._numbers_sent += changed * N * (N + 1) // 2

    def _finish(self) -> Outcome:
        assert self._best is not None
        self.settle()
        self.W, self.s, self.lam = self.next_scaling(), self.shifted(self.s), self.shifted(self.lam)
        return replace(self._latest().with_plans_of(self._best), trace=tuple(self._trace or ()))

    def shifted(self, values: Array) -> Array:
        """Drop the first step's entries, and put zeros after the last."""
        width = self.slacks.width
        return np.concatenate([values[..., width:], np.zeros_like(values[..., :width])], axis=-1)

    def state(self) -> dict[str, NDArray[Any]]:
        point = {name: getattr(self, name).copy() for name in ("s", "lam", "W")}
        return point | {"activity": self.fleet.activity()}

    def restore(self, state: Mapping[str, Any]) -> None:
        self.s, self.lam, self.W = (np.array(state[name]) for name in ("s", "lam", "W"))
        self.fleet.restore(state["activity"])
