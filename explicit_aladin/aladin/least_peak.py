"""Misses limits by the least peak, with a hidden building for each side of each limit.

Such a building relieves its limit by r ≥ 0 in each step, within a peak p that can only rise. The
rise costs much more than r does, and less than to miss the limit without relief. So the peak is the
least, and among such plans the sum of the misses is.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from explicit_aladin.aladin.budget import Budget
from explicit_aladin.aladin.fleet import Answer, Counts, Plans
from explicit_aladin.aladin.plan import Outcome, Plan
from explicit_aladin.aladin.step_data import Given, StepData
from explicit_aladin.aladin.supervisor import Supervisor
from explicit_aladin.base.state_files import State
from explicit_aladin.model.building import Building
from explicit_aladin.model.coupling import limit_reach
from explicit_aladin.model.district import District
from explicit_aladin.model.penalties import Penalties

# The peak costs this many times a miss in every step. With less, a lower peak could be given up for
# a smaller sum. With more, the sum could be given up for the tariff.
_PEAK_OVER_SUM = 10
_NO_BOUND = 1e9


class LeastPeak:
    """A `Method` that plans again with the hidden buildings, if a plan without them misses a limit.

    Their large costs would slow other steps down. Their power is in kW at the strongest building.
    """

    def __init__(
        self,
        district: District,
        penalties: Penalties,
        method: Callable[[District, Penalties], Supervisor],
    ) -> None:
        bounds = np.array([district.coupling.v_min, district.coupling.v_max])
        reach = limit_reach(district.G)
        sides, rows = np.nonzero(np.isfinite(bounds) & (reach > 0))
        G = (np.diag(reach)[rows].T * (1 - 2 * sides)).T
        hidden = [
            Building(
                name="relief", A=1, B=[[0, 1]], C=1, D=[[-1, 1]], Q=0, R=0, F=[1, 0], G=own,
                y_ref=0, y_min=0, y_max=np.inf, u_min=0, u_max=_NO_BOUND, physical=True,
            )
            for own in G
        ]  # fmt: skip
        caps, N = (penalties.coupling * reach)[rows], district.horizon
        self._costs = np.outer(caps / 2, [1 / (_PEAK_OVER_SUM * N), 1])[:, None].repeat(N, axis=1)
        self._count, self._penalties = len(district.buildings), penalties
        self._whole = replace(district, buildings=(*district.buildings, *hidden))
        self._district, self._plain = district, method(district, penalties)
        self._relieved = method(
            self._whole, replace(penalties, comfort=np.r_[penalties.comfort, caps])
        )
        self._idle = self._relieved.plans

    def solve(self, step_data: StepData, budget: Budget) -> Outcome:
        before, plain = self._plain.plans, self._plain.solve(step_data, budget)
        values = Plan(self._district, step_data, plain).voltage.reshape(step_data.voltage.shape)
        is_missed = self._district.coupling.excess(values).any() and len(self._costs)
        if not is_missed or not budget.allows_another(len(plain.residuals)):
            return plain
        costs = self._costs * self._penalties.factor(step_data.price, step_data.dearest)
        # The relief is no power, and so pays no tariff.
        costs[..., 0] -= step_data.price
        given: dict[str, Given] = {"input_cost": {}} | step_data.schedules
        whole = replace(
            step_data,
            states=self._joined(step_data.states, np.zeros((len(costs), 1))),
            disturbances=self._joined(step_data.disturbances, np.zeros_like(costs[..., :1])),
            schedules={
                name: self._joined(own, costs if name == "input_cost" else None)
                for name, own in given.items()
            },
        )
        self._relieved.plans = [*self._idle, *before]
        found = self._shown(self._relieved.solve(whole, budget.after(len(plain.residuals))))
        trips = sum(own.round_trips or len(own.residuals) for own in (plain, found))
        found = replace(
            found,
            residuals=plain.residuals + found.residuals,
            bytes_sent=plain.bytes_sent + found.bytes_sent,
            trace=plain.trace + found.trace,
            work=[*(plain.work or plain.answers), *(found.work or found.answers)],
            round_trips=trips,
        )
        if budget.is_set and not found.converged:  # a plan that is cut short may miss a band
            found = found.with_plans_of(replace(plain, converged=False, trace=found.trace))
        self._plain.plans = found.answers
        return found

    def state(self) -> State:
        return self._plain.state()

    def restore(self, state: State) -> None:
        self._plain.restore(state)

    def _joined(self, given: Given, hidden: NDArray[Any] | None) -> Given:
        if isinstance(given, dict):
            return given | {self._whole.types[-1].name: hidden}
        return [*given, *([None] * len(self._costs) if hidden is None else hidden)]

    def _shown(self, outcome: Outcome) -> Outcome:
        answers, work = (
            [self._real(answer) for answer in own or () if min(answer.numbers) < self._count]
            for own in (outcome.answers, outcome.work)
        )
        trace = tuple(map(self._shown, outcome.trace))
        return replace(outcome, answers=answers, work=work or None, trace=trace)

    def _real(self, answer: Answer) -> Answer:
        """Take out the hidden buildings that were solved together with real ones."""
        if (real := np.less(answer.numbers, self._count)).all():
            return answer
        assert answer.power is not None
        plans, numbers = answer.plans, np.compress(real, answer.numbers).tolist()
        excess = (
            None if plans.excess is None or not plans.excess[real].any() else plans.excess[real]
        )
        plans = Plans(plans.values[real], plans.multipliers[real], plans.activity[real], excess)
        counts = Counts(*(count * len(numbers) // len(real) for count in answer.counts))
        return Answer(numbers, plans, counts, answer.power[real])
