"""The limits' measured values, by which `Feedback` corrects their forecasts."""

import numpy as np

from explicit_aladin.control.plan import Plan
from explicit_aladin.live.memory import Memory, key, packed, unpack
from explicit_aladin.live.messages import Measurement
from explicit_aladin.live.operator.config import OperatorConfig
from explicit_aladin.live.samples import Quantities, Samples
from explicit_aladin.scenario.coupling import plausible_range
from explicit_aladin.simulation.feedback import Feedback
from mpqp.base.checks import Array


class Meters:
    """The operator meters no building, so all that a step's plan did not explain is one error."""

    def __init__(self, config: OperatorConfig, memory: Memory) -> None:
        limits, clock, self._G = config.limits, config.settings.clock, config.G
        names, units = [limit.name for limit in limits], [limit.unit for limit in limits]
        self._limits = Quantities(
            "limit", names, units, *np.transpose([*map(plausible_range, limits)])
        )
        self._samples = Samples(1, len(limits), clock.step_seconds, kept=3)
        self._feedback = Feedback(
            limits, config.horizon, clock.step_minutes, **config.keys.feedback.model_dump()
        )
        # For the last step: the forecast of ṽ, the buildings' load, the planned value, the price,
        # and whether any building was held.
        self._last = np.full((5, len(limits)), np.nan)
        self._kept = {
            key("feedback", names): self._feedback.memory,
            key("expected", names, config.names): self._last,
        }
        for own in self._kept.keys() & memory.keys():
            unpack(memory[own], [self._kept[own]])

    def take(self, seconds: float, message: Measurement) -> None:
        self._samples.take(0, seconds, self._limits.checked(message.values))

    def corrected(self, step: int, base: Array, follows: bool) -> tuple[Array, Array, list[str]]:
        """Return ṽ to plan with, the margins' part in it, and the limits that a meter has left.

        `follows` says whether the step before was planned.
        """
        forecast, load, planned, price, held = self._last
        measured, modelled = self._samples.mean(step - 1)[0], forecast + load
        unread = np.isnan(measured)
        if follows and not np.isnan(modelled).any():
            measured = np.where(unread, modelled, measured)
            # An error that helps may be a held building's, and end as soon as that one rejoins.
            passing = (held > 0) & (self._feedback.side(measured) * (measured - modelled) < 0)
            self._feedback.observe(
                measured=measured,
                modelled=np.where(passing, measured, modelled),
                shortfall=np.zeros_like(load),
                planned=np.where(unread, modelled, planned),
                load=load,
                bound=price * ~unread,
            )
        else:
            self._feedback.forget_errors()
        voltage, shift = self._feedback.corrected(base)
        stopped = np.flatnonzero(unread & np.isfinite(self._samples.times[0])).tolist()
        return voltage + shift, shift, [self._limits.names[row] for row in stopped]

    def expect(self, base: Array, shift: Array, plan: Plan) -> None:
        load = plan.power[:, 0] @ self._G
        self._last[:4] = base[0], load, plan.voltage[0] - shift[0], plan.limit_price[0]
        self._last[4] = len(plan.held)

    def memory(self) -> Memory:
        return {own: packed([array]) for own, array in self._kept.items()}
