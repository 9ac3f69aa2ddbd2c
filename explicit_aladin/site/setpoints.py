"""Turns plans into set-points under which thermostats draw the planned power."""

import numpy as np
from numpy.typing import NDArray

from explicit_aladin.model.group import Group
from explicit_aladin.model.thermal import Services, ramp
from explicit_aladin.tolerances import THERMOSTAT_POWER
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
_MOST_THERMOSTAT_SWEEPS = 100


def fixed_setpoints(group: Group, services: Services, k: int) -> tuple[Array, Array]:
    """Return a plain thermostat's set-points for heating and cooling, each (buildings, ny)."""
    y_ref, y_min, y_max = (group.band(name, k) for name in ("y_ref", "y_min", "y_max"))
    heating, cooling = (np.clip(y_ref + side * _HALF_DEAD_BAND, y_min, y_max) for side in (-1, 1))
    # What the model does not know of, such as reheat, only keeps the band.
    heating = np.where(services.heating.any(axis=1), heating, y_min)
    cooling = np.where(services.cooling.any(axis=1), cooling, y_max)
    return _sound(services, group.bounds["u_max"][k], heating, cooling, np.array(False))


def thermostat_inputs(group: Group, services: Services, k: int, states: Array, w: Array) -> Array:
    """Return the inputs with which the model ends step k between a plain thermostat's set-points.

    Each input corrects its own zone, over and over, as the zones act on each other.
    """
    free = (states @ group.model.A.T + w) @ group.model.C.T
    heating, cooling = fixed_setpoints(group, services, k)
    lower, upper = group.bounds["u_min"][k], group.bounds["u_max"][k]
    heats, cools, effect = services.heating, services.cooling, services.effect
    reach = sum(np.abs(effect)[:, own.any(axis=0)].sum(axis=1) @ own for own in (heats, cools))
    gain = 1 / np.maximum(reach, 1e-9)
    inputs = np.tile(np.clip(0, lower, upper), (len(free), 1))
    for _ in range(_MOST_THERMOSTAT_SWEEPS):
        before, y = inputs, free + inputs @ effect.T
        inputs = np.clip(
            inputs + gain * ((heating - y) @ heats + (y - cooling) @ cools), lower, upper
        )
        if np.abs(inputs - before).max() < THERMOSTAT_POWER:
            break
    return inputs


class Trimmed:
    """The set-points of one group's zones. Arrays have a row for each building.

    A zone that is to be heated or cooled gets the temperature that the planned power would give by
    the end of the interval, plus a trim that integrates the metered error of that power. Its other
    set-point, and both of an idle zone, lie at the edges of the band.
    """

    def __init__(self, group: Group, services: Services, step_minutes: float, horizon: int) -> None:
        self._group, self._services = group, services
        self._step_minutes, self._horizon = step_minutes, horizon
        self._own_effect = services.effect * (services.heating | services.cooling)
        self.trims = np.zeros((len(group.buildings), len(services.effect)))

    def follow(self, k: int, states: Array, inputs: Array, w: Array, readings: Array) -> Array:
        """Take the inputs of a plan made in step k. Return the temperatures due a step later."""
        m = self._group.model
        now, later = states @ m.C.T, (states @ m.A.T + inputs @ m.B.T + w) @ m.C.T + inputs @ m.D.T
        self._start = np.where(np.isnan(readings), now, readings)
        # With D, the readings hold what the last inputs add to C x.
        self._change = later - np.where(m.D.any(axis=1), self._start, now)
        self._inputs = inputs
        self._band = [edge[:, 0] for edge in self._bands(k, min(2, self._horizon))]
        return np.asarray(later)

    def setpoints(self, k: int, minutes: float) -> tuple[Array, Array]:
        """Return those for the interval in step k that ends `minutes` after the plan was made."""
        share = ramp(minutes, self._step_minutes, self._services.kept)
        target = self._start + share * self._change + self.trims
        return self._toward(target, self._inputs, self._band, self._group.bounds["u_max"][k])

    def ahead(self, k: int, inputs: Array, temperatures: Array) -> tuple[Array, Array]:
        """Return set-points for whole steps from k on, which are to end at the `temperatures`."""
        steps = inputs.shape[1]
        u_max = self._group.bounds["u_max"][k : k + steps]
        return self._toward(temperatures, inputs, self._bands(k, steps), u_max)

    def trim(self, delivered: Array, minutes: float) -> None:
        """Take an interval's metered inputs. A NaN leaves the trim as it is."""
        share = ramp(minutes, self._step_minutes, self._services.kept)
        error = share * (np.nan_to_num(self._inputs - delivered) @ self._own_effect.T)
        in_use = np.maximum(*self._services.by_zone(self._inputs)) > _LEAST_POWER
        self.trims = np.clip(self.trims + _TRIM_GAIN * error, -_MOST_TRIM, _MOST_TRIM) * in_use

    def _bands(self, k: int, steps: int) -> list[Array]:
        """Return y_min and y_max as planned, for each step the tighter of its start and its end."""
        group, edges = self._group, []
        for name, tighter in (("y_min", np.maximum), ("y_max", np.minimum)):
            rows = group.schedules.get(name, group.bands[name])[k : k + steps]
            rows = tighter(rows, np.concatenate([rows[1:], rows[-1:]]))
            edges.append(rows + group.shifts[:, None])
        return edges

    def _toward(
        self, target: Array, inputs: Array, band: list[Array], u_max: Array
    ) -> tuple[Array, Array]:
        heated, cooled = (on > _LEAST_POWER for on in self._services.by_zone(inputs))
        target = np.clip(target, *band)
        heating, cooling = np.where(heated, target, band[0]), np.where(cooled, target, band[1])
        return _sound(self._services, u_max, heating, cooling, heated & ~cooled)


def _sound(
    services: Services, u_max: Array, heating: Array, cooling: Array, heats: NDArray[np.bool_]
) -> tuple[Array, Array]:
    """Switch off what the bounds rule out, and part the two. That in use, by `heats`, stays."""
    open_heating, open_cooling = services.by_zone(u_max)
    heating = np.where(services.heating.any(axis=1) & (open_heating <= 0), _OFF[0], heating)
    cooling = np.where(services.cooling.any(axis=1) & (open_cooling <= 0), _OFF[1], cooling)
    heating, cooling = np.maximum(heating, _OFF[0]), np.minimum(cooling, _OFF[1])
    lacking = np.maximum(heating + _LEAST_GAP - cooling, 0)
    return heating - lacking * ~heats, cooling + lacking * heats
