"""The limits' measured values, by which `Feedback` corrects their forecasts."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from explicit_aladin.control.plan import Plan
from explicit_aladin.live.memory import Memory, key, packed, unpack
from explicit_aladin.live.messages import Measurement
from explicit_aladin.live.operator.config import OperatorConfig
from explicit_aladin.live.samples import Means, Quantities
from explicit_aladin.scenario.coupling import plausible_range
from explicit_aladin.simulation.feedback import Feedback
from mpqp.base.checks import Array


class _Expected(NamedTuple):
    """For each limit in the last step that was planned. NaN if there is none."""

    forecast: Array  # of ṽ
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
        self._last = _Expected(*np.full((len(_Expected._fields), len(limits)), np.nan))
        self._kept: dict[bytes, list[NDArray[Any]]] = {
            key("feedback", names): [self._feedback.memory, *self._means.kept()],
            key("expected", names, config.names): list(self._last),
        }
        for own in self._kept.keys() & memory.keys():
            unpack(memory[own], self._kept[own])

    def take(self, seconds: float, message: Measurement) -> list[str]:
        """Take a message's sound values, and return what is wrong with the others."""
        sample = self._limits.checked(message.values)
        self._means.take(0, seconds, sample)
        return sample.faults

    def corrected(self, step: int, base: Array, follows: bool) -> tuple[Array, Array, list[str]]:
        """Return ṽ to plan with, the margins' part in it, and the limits whose meter has stopped.

        `follows` says whether the step before was planned.
        """
        last, measured = self._last, self._means.over(step - 1)[0]
        modelled, unread = last.forecast + last.load, np.isnan(measured)
        if follows and not np.isnan(modelled).any():
            measured = np.where(unread, modelled, measured)
            # An error that helps may be a held building's, and end as soon as that one rejoins.
            helps = self._feedback.side(measured) * (measured - modelled) < 0
            self._feedback.observe(
                measured=measured,
                modelled=np.where(helps & (last.held > 0), measured, modelled),
                shortfall=np.zeros_like(modelled),
                planned=np.where(unread, modelled, last.value),
                load=last.load,
                bound=last.price * ~unread,
            )
        else:
            self._feedback.forget_errors()
        voltage, shift = self._feedback.corrected(base)
        stopped = np.flatnonzero(unread & np.isfinite(self._means.times[0])).tolist()
        return voltage + shift, shift, [self._limits.names[row] for row in stopped]

    def expect(self, base: Array, shift: Array, plan: Plan) -> None:
        last = self._last
        last.forecast[:], last.load[:] = base[0], plan.power[:, 0] @ self._G
        last.value[:], last.price[:] = plan.voltage[0] - shift[0], plan.limit_price[0]
        last.held[:] = len(plan.held)

    def memory(self) -> Memory:
        return {own: packed(arrays) for own, arrays in self._kept.items()}
