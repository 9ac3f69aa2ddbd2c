"""Makes up tariffs, setbacks and forecast errors, so that a table lasts when the real ones change.

Some days and buildings keep the scenario's own. Times are hours since a Monday's local midnight.
"""

import math

import numpy as np

from mpqp.base.checks import Array

# The shares of days with the scenario's own tariff, and of buildings with their own schedules.
_OWN_TARIFF, _OWN_SCHEDULE = 0.25, 0.35
# The mean of a made-up tariff, over that of the scenario's.
_PRICE_LEVELS = 0.15, 3.0
_DEEPEST_SETBACK = 5.0
# The largest errors: of a forecast, as a share of how its series varies, and of a temperature in K.
_FORECAST_ERROR, _TEMPERATURE_ERROR = 0.3, 0.1
_ERROR_HALF_LIFE = 2.0


def tariff(rng: np.random.Generator, own: Array, level: float, hours: Array) -> Array:
    """Return a price that is on each day the scenario's, by time of use, or by the hour."""
    price = own.copy()
    for day in np.unique(hours // 24):
        if rng.random() < _OWN_TARIFF:
            continue
        today = hours // 24 == day
        hour = (hours[today] % 24).astype(int)
        if rng.random() < 0.5:
            changes = np.sort(rng.choice(np.arange(5, 24), rng.integers(2, 5), replace=False))
            rates = rng.lognormal(0, 0.5, len(changes))
            shape = rates[np.searchsorted(changes, hour, side="right") % len(changes)]
        else:
            daily = rng.uniform(0, 0.6) * np.cos((hour - rng.uniform(12, 21)) * np.pi / 12)
            shape = 1 + daily + rng.uniform(0, 0.3) * rng.normal(size=24)[hour]
        price[today] = level * np.exp(rng.uniform(*np.log(_PRICE_LEVELS))) * shape
    return price


def setback(rng: np.random.Generator, hours: Array, cools: bool) -> Array:
    """Return what to add to one building's y_ref, y_min and y_max, of shape (3, times)."""
    if rng.random() < _OWN_SCHEDULE:
        return np.zeros((3, len(hours)))
    away = (hours % 24 < rng.integers(5, 10)) | (hours % 24 >= rng.integers(16, 24))
    if rng.random() < 0.5:
        away |= hours // 24 % 7 >= 5
    depth = rng.uniform(1, _DEEPEST_SETBACK)
    drift = depth * (1 if cools else -1) * rng.choice([0, rng.random(), 1, 1])
    return np.outer([drift, -depth, depth], away) + rng.uniform(-1, 1)


class Errors:
    """The errors of one job, which may have none. They are new in each step."""

    def __init__(self, rng: np.random.Generator, horizon: int, step_minutes: float) -> None:
        self._rng = rng
        sizes = np.maximum(rng.uniform(-0.5, 1, 2), 0)
        self._temperature = _TEMPERATURE_ERROR * sizes[0]
        apart = np.abs(np.subtract.outer(range(horizon), range(horizon))) * step_minutes / 60
        correlation = np.exp(-math.log(2) * apart / _ERROR_HALF_LIFE)
        self._mixing = _FORECAST_ERROR * sizes[1] * np.linalg.cholesky(correlation)

    def forecast(self) -> Array:
        """Return an error for each step of the horizon, as a column."""
        return np.asarray(self._mixing @ self._rng.normal(size=(len(self._mixing), 1)))

    def temperatures(self, count: int, zones: int) -> Array:
        return self._rng.normal(0, self._temperature, (count, zones))
