"""The limits' measured values, by which `Feedback` corrects their forecasts."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from explicit_aladin.base.state_files import unpack
from explicit_aladin.live.memory import Memory, key, packed
from explicit_aladin.live.messages import Measurement
from explicit_aladin.live.operator.config import OperatorConfig
from explicit_aladin.live.operator.coordinator import PowerPlan
from explicit_aladin.live.samples import Means, Quantities
from explicit_aladin.scenario.limits import plausible_range
from explicit_aladin.simulation.feedback import Feedback
from mpqp.base.checks import Array


class _Expected(NamedTuple):
    """What was planned for each limit: in row 0 for the last step, and in row 1 for the one before.

    `modelled` is NaN where there was no plan, or the measurement has been used.
    """

    modelled: Array  # the forecast of ṽ plus the load
    load: Array
    value: Array
    price: Array
    held: Array  # how many buildings were


class Meters:
    """The operator meters no building, so all that a step's plan did not explain is one error."""

    def __init__(self, config: OperatorConfig, memory: Memory) -> None:
        limits, clock, self._G = config.limits, config.settings.clock, config.G
        names, units = [limit.name for limit in limits], [limit.unit for limit in limits]
        lower, upper = np.transpose([plausible_range(limit) for limit in limits])
        self._limits = Quantities("limit", names, units, lower, upper)
        self._means = Means(1, len(limits), clock.step_seconds, parts=1)
        self._feedback = Feedback(
            limits, config.horizon, clock.step_minutes, **config.keys.feedback.model_dump()
        )
        # A margin from the first few errors would follow a single outlier for days.
        np.nan_to_num(self._feedback.memory, copy=False)
        self._expected = _Expected(*np.zeros((len(_Expected._fields), 2, len(limits))))
        self._expected.modelled[:] = np.nan
        # Until there is a plan, a limit counts as lying within its bounds.
        self._expected.value[:] = [np.clip(0, limit.lower, limit.upper) for limit in limits]
        self._kept: dict[bytes, list[NDArray[Any]]] = {
            key("feedback", names): [self._feedback.memory, *self._means.kept()],
            key("expected", names, config.names): list(self._expected),
        }
        for own in self._kept.keys() & memory.keys():
            unpack(memory[own], self._kept[own])

    def take(self, seconds: float, message: Measurement) -> list[str]:
        """Take a message's sound values, and return what is wrong with the others."""
        sample = self._limits.checked(message.values)
        self._means.take(0, seconds, sample)
        return sample.faults

    def corrected(
        self, step: int, base: Array, bounds: Array, follows: bool
    ) -> tuple[Array, Array, list[str]]:
        """Return ṽ to plan with, the margins' part in it, and the limits whose meter has stopped.

        `follows` says whether the step before was planned.
        """
        expected = self._expected
        if not follows:
            expected.modelled[:] = np.nan
        means = np.vstack([self._means.over(step - 1), self._means.over(step - 2)])
        # A measurement that came too late for the last call counts now, if there is no newer one.
        usable = ~np.isnan(means + expected.modelled)
        newest, read = (usable.argmax(axis=0), np.arange(len(base.T))), usable[0] | usable[1]
        self._observe(_Expected(*(field[newest] for field in expected)), means[newest], read)
        expected.modelled[usable] = np.nan
        self._feedback.lower, self._feedback.upper = bounds[:, 0]
        voltage, shift = self._feedback.corrected(base)
        stopped = np.flatnonzero(~read & np.isfinite(self._means.times[0]) & follows).tolist()
        return voltage + shift, shift, [self._limits.names[row] for row in stopped]

    def expect(self, base: Array, shift: Array, plan: PowerPlan) -> None:
        load = plan.power[:, 0] @ self._G
        planned, held = plan.voltage[0] - shift[0], np.full_like(load, len(plan.held))
        latest = _Expected(base[0] + load, load, planned, plan.limit_price[0], held)
        for field, value in zip(self._expected, latest, strict=True):
            field[1], field[0] = field[0], value

    def _observe(self, expected: _Expected, measured: Array, read: NDArray[np.bool_]) -> None:
        """An error may be a held building's, and end when that one rejoins.

        So it then adds nothing to the margin, and counts only if it does harm.
        """
        measured = np.where(read, measured, expected.value)
        helps = self._feedback.side(measured) * (measured - expected.modelled) < 0
        sure = read & (expected.held == 0)
        self._feedback.observe(
            measured=measured,
            modelled=np.where(sure | (read & ~helps), expected.modelled, measured),
            shortfall=np.zeros_like(measured),
            planned=np.where(sure, expected.value, measured),
            load=expected.load,
            bound=expected.price * sure,
        )

    def memory(self) -> Memory:
        return {own: packed(arrays) for own, arrays in self._kept.items()}
