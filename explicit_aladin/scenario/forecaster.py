"""What the controller is told of the coming horizon, with the errors of a forecast."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, partial
from typing import Any, NotRequired, TypedDict, cast

import numpy as np

from explicit_aladin.model.group import BANDS, schedules_of
from explicit_aladin.scenario.groups import Outlook, SimulatedGroup, by_group
from explicit_aladin.scenario.noise import Noise, Source
from mpqp.base.checks import Array

# A forecast that is too warm now is most likely too warm in the next hours as well.
_ERROR_HALF_LIFE_MINUTES = 120


class Forecast(TypedDict):
    """The arguments of `Controller.step` that follow the states."""

    disturbances: list[Array]
    voltage: Array
    price: Array
    y_ref: list[Array | None] | None
    y_min: list[Array | None] | None
    y_max: list[Array | None] | None
    u_min: NotRequired[list[Array | None]]
    u_max: NotRequired[list[Array | None]]
    F: NotRequired[list[Array | None]]
    input_cost: NotRequired[list[Array | None]]


@dataclass(frozen=True, kw_only=True, eq=False)
class Forecaster:
    """The true series, their outlooks, and the standard deviations of their errors."""

    groups: Sequence[SimulatedGroup]
    price: tuple[Array, Outlook]
    voltage: tuple[Array, Outlook]
    price_noise: float
    limit_noise: Sequence[float]
    horizon: int
    step_minutes: float
    growth_hours: float | None
    noise: Noise

    def forecast(self, k: int, buildings: Sequence[int] | None, noisy: bool) -> Forecast:
        ahead, error = slice(k, k + self.horizon), cache(partial(self._error, k))
        draw = partial(error, Source.SERIES) if noisy else None
        price, voltage = (own.over(true, ahead, draw) for true, own in (self.price, self.voltage))
        if noisy and self.price_noise:
            price = price + self.price_noise * error(Source.PRICE, 0)
        if noisy and any(self.limit_noise):
            # Limits on one feeder err together, as one cloud moves them all.
            voltage = voltage + np.outer(error(Source.LIMITS, 0), self.limit_noise)
        disturbances: list[Array] = []
        chosen = [(group, members) for _, group, members, _ in by_group(self.groups, buildings)]
        for group, members in chosen:
            w = group.outlook.over(group.disturbance, ahead, draw)
            for stream, size, effect in group.noise if noisy else ():
                w = w + np.outer(size * error(Source.DISTURBANCES, stream), effect)
            disturbances += [w] * len(members)
        names = {name: None for group in self.groups for name in group.scheduled}
        bands = schedules_of(chosen, names, ahead, lambda group: group.expected(ahead, draw))
        series: dict[str, Any] = {"disturbances": disturbances, "voltage": voltage, "price": price}
        return cast(Forecast, series | dict.fromkeys(BANDS) | bands)

    def _error(self, k: int, source: Source, stream: int) -> Array:
        """Draw a forecast's error over the horizon: autoregressive, with unit variance.

        With `growth_hours` the variance grows in proportion to the lead, as a random walk's does.
        """
        error = self.noise.generator(k, source, stream).standard_normal(self.horizon)
        kept = 0.5 ** (self.step_minutes / _ERROR_HALF_LIFE_MINUTES)
        for step in range(1, len(error)):
            error[step] = kept * error[step - 1] + np.sqrt(1 - kept**2) * error[step]
        if self.growth_hours:
            leads = (np.arange(len(error)) + 0.5) * self.step_minutes / 60
            error *= np.sqrt(np.minimum(leads / self.growth_hours, 1))
        return error
