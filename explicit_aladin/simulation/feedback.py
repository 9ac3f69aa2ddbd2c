"""Corrects the forecast of the limits by what was measured, and sizes their margins."""

from collections.abc import Sequence

import numpy as np

from explicit_aladin.scenario.scenario import Limit
from mpqp.base.checks import Array

# A limit's margin follows its errors in this many of the last intervals in which it bound.
_ERRORS_KEPT = 200
# The weight of the last interval in the mean error of the planned power. Much of that error is
# thermostats cycling, which a larger weight would pass on to the next plan.
_POWER_WEIGHT = 0.3


class Feedback:
    """Works on the limits' values v = ṽ + Σ G × power, which it calls voltages.

    All that changes lies in `memory`, with a column for each limit.
    """

    def __init__(
        self,
        limits: Sequence[Limit],
        horizon: int,
        step_minutes: float,
        half_life_hours: float,
        margin_quantile: float,
    ) -> None:
        self._quantile, leads = margin_quantile, np.arange(horizon) * step_minutes / 60
        self._fading = 0.5 ** (leads[:, None] / half_life_hours)
        self.lower, self.upper, self._least = (
            np.array([getattr(limit, name) for limit in limits], float)
            for name in ("lower", "upper", "margin")
        )
        self.memory = np.zeros((3 + _ERRORS_KEPT, len(limits)))
        self.memory[3:] = np.nan

    def corrected(self, forecast: Array) -> tuple[Array, Array]:
        """Return ṽ over the horizon with the last errors fading out, and the shift for the margin.

        The district already holds each limit's own `margin`. The shift adds the rest, on the side
        of the nearer limit.
        """
        offset, shortfall, load = self.memory[:3]
        side = self.side(forecast + offset * self._fading + load)
        # Power that nobody planned may stop at any moment, so it counts only where it does harm.
        voltage = forecast + (offset + side * np.maximum(side * shortfall, 0)) * self._fading
        margin = self._least.copy()
        for row in np.flatnonzero(~np.isnan(self.memory[3])):
            errors = self.memory[3:, row]
            margin[row] = max(margin[row], np.quantile(errors[~np.isnan(errors)], self._quantile))
        margin = np.minimum(margin, (self.upper - self.lower) / 2)
        return voltage, side * (margin - self._least)

    def observe(
        self,
        measured: Array,
        modelled: Array,
        shortfall: Array,
        planned: Array,
        load: Array,
        bound: Array,
    ) -> None:
        """Take an interval's voltages.

        Args:
            measured: What the plant gave.
            modelled: The uncorrected forecast of ṽ, plus Σ GF × the delivered inputs.
            shortfall: Σ GF × (the delivered − the planned inputs).
            planned: What the plan expected.
            load: Σ G × the metered power.
            bound: Whether each limit bound in the plan for this interval.
        """
        memory = self.memory
        memory[0], memory[2] = measured - modelled, load
        memory[1] += _POWER_WEIGHT * (shortfall - memory[1])
        rows = (bound != 0) | (measured > self.upper) | (measured < self.lower)
        memory[4:, rows] = memory[3:-1, rows]
        memory[3, rows] = (self.side(measured) * (measured - planned))[rows]

    def side(self, voltage: Array) -> Array:
        """Return +1 where the upper limit is the nearer one, and else −1."""
        return np.where(self.upper - voltage < voltage - self.lower, 1.0, -1.0)
