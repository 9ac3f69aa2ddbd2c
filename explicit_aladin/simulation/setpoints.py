"""Turns plans into set-points under which thermostats draw the planned power."""

from collections.abc import Mapping

import numpy as np
from numpy.typing import NDArray

from explicit_aladin.model.thermal import Services, ramp
from explicit_aladin.scenario.scenario import Group
from mpqp.base.checks import Array

# The heating and cooling set-points in °C that switch each off.
_OFF = -50.0, 100.0
# A plain thermostat heats and cools this many K from y_ref.
_HALF_DEAD_BAND = 0.5
# Thermostats need the heating set-point below that for cooling.
_LEAST_GAP = 0.1
# A planned input below this many kW is off.
_LEAST_POWER = 1e-3
# The share of an interval's error of power that the trim removes, and its limit in K. A larger
# share is a little more exact, but oscillates sooner where the model overrates an input's effect.
_TRIM_GAIN, _MOST_TRIM = 0.5, 1.0


def fixed_setpoints(group: Group, services: Services, k: int) -> tuple[Array, Array]:
    """Return a plain thermostat's set-points for heating and cooling, each (buildings, ny)."""
    y_ref, y_min, y_max = (group.band(name, k) for name in ("y_ref", "y_min", "y_max"))
    heating, cooling = (np.clip(y_ref + side * _HALF_DEAD_BAND, y_min, y_max) for side in (-1, 1))
    # What the model does not know of, such as reheat, only keeps the band.
    heating = np.where(services.heating.any(axis=1), heating, y_min)
    cooling = np.where(services.cooling.any(axis=1), cooling, y_max)
    return _sound(group, services, k, heating, cooling, np.array(False))


class Trimmed:
    """The set-points of one group's zones.

    A zone that is to be heated or cooled gets the temperature that the planned power would give by
    the end of the interval, plus a trim that integrates the metered error of that power. Its other
    set-point, and both of an idle zone, lie at the edges of the band.
    """

    def __init__(self, group: Group, services: Services, step_minutes: float) -> None:
        self._group, self._services, self._step_minutes = group, services, step_minutes
        self._own_effect = services.effect * (services.heating | services.cooling)
        self._trim = np.zeros((len(group.buildings), len(services.effect)))

    def follow(self, inputs: Array, start: Array, change: Array, band: Mapping[str, Array]) -> None:
        """Take a plan: its inputs, the temperatures now, and their change over a whole step."""
        self._inputs, self._start, self._change, self._band = inputs, start, change, band
        self._heated, self._cooled = (on > _LEAST_POWER for on in self._services.by_zone(inputs))

    def setpoints(self, k: int, minutes: float) -> tuple[Array, Array]:
        """Return those for the interval in step k that ends `minutes` after the plan was made."""
        share = ramp(minutes, self._step_minutes, self._services.kept)
        lower, upper = self._band["y_min"], self._band["y_max"]
        target = np.clip(self._start + share * self._change + self._trim, lower, upper)
        heating, cooling = (
            np.where(self._heated, target, lower),
            np.where(self._cooled, target, upper),
        )
        return _sound(
            self._group, self._services, k, heating, cooling, self._heated & ~self._cooled
        )

    def trim(self, delivered: Array, minutes: float) -> None:
        share = ramp(minutes, self._step_minutes, self._services.kept)
        error = share * ((self._inputs - delivered) @ self._own_effect.T)
        trim = np.clip(self._trim + _TRIM_GAIN * error, -_MOST_TRIM, _MOST_TRIM)
        self._trim = trim * (self._heated | self._cooled)


def _sound(
    group: Group,
    services: Services,
    k: int,
    heating: Array,
    cooling: Array,
    heats: NDArray[np.bool_],
) -> tuple[Array, Array]:
    """Switch off what the bounds rule out, and part the two. That in use, by `heats`, stays."""
    open_heating, open_cooling = services.by_zone(group.bounds["u_max"][k])
    heating = np.where(services.heating.any(axis=1) & (open_heating <= 0), _OFF[0], heating)
    cooling = np.where(services.cooling.any(axis=1) & (open_cooling <= 0), _OFF[1], cooling)
    heating, cooling = np.maximum(heating, _OFF[0]), np.minimum(cooling, _OFF[1])
    lacking = np.maximum(heating + _LEAST_GAP - cooling, 0)
    return heating - lacking * ~heats, cooling + lacking * heats
