"""Turns measured temperatures into the states and disturbances that a controller asks for."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from explicit_aladin.model.building import Building
from explicit_aladin.model.district import District
from explicit_aladin.tolerances import SETTLED_GAIN
from mpqp.base import checks
from mpqp.base.checks import Array, Shape
from mpqp.base.errors import InputError

# Standard deviations of the first guess: of the state in K, and of the unknown heat in drifts.
FIRST_STATE_ERROR = 2.0
FIRST_HEAT_ERROR = 10.0


class Estimator:
    """A Kalman filter for each building, which also estimates the heat that its model misses.

    That heat is a slowly drifting warming of each zone. Adding it to the disturbances removes the
    steady offset that a wrong model or forecast would leave. In each step call `update`, plan with
    what it returns, and call `advance` with the inputs that were applied.

    Args:
        district: The buildings. Those of one type share their covariance and gain.
        states: A first guess of each building's state.
        sensor_noise: The standard deviation of a reading, in K.
        state_noise: That of the model's error over one step, in K.
        drift: That of the change of the missing heat from step to step, in K per step. More
            removes offsets sooner and passes on more noise. Zero leaves the disturbances alone.
    """

    def __init__(
        self,
        district: District,
        states: Sequence[ArrayLike],
        *,
        sensor_noise: float = 0.1,
        state_noise: float = 0.1,
        drift: float = 0.02,
    ) -> None:
        if not isinstance(district, District):
            raise InputError(f"district must be a District, not {type(district).__name__}")
        self._district = district
        noise = (
            checks.positive("sensor_noise", sensor_noise),
            checks.positive("state_noise", state_noise),
            checks.positive("drift", drift) if checks.array("drift", drift, ()) else 0.0,
        )
        self._filters = [
            _Filter(building_type.building, members, *noise)
            for building_type, members in district.members.items()
        ]
        for each in self._filters:
            nx = each.building.nx
            each.prior[:, :nx] = self._stack("states", states, each, (nx,))
        self._updated = False

    def update(
        self, measurements: Sequence[ArrayLike], disturbances: Sequence[ArrayLike]
    ) -> tuple[list[Array], list[Array]]:
        """Return `states` and `disturbances` for `Controller.step`.

        `measurements[i]` has shape (ny,), with NaN for a missing reading. It is taken at the start
        of the step, while the last inputs still act. `disturbances[i]` is the forecast, (N, nx).
        A second call in the same step replaces the first.
        """
        horizon = self._district.horizon
        given = [
            (
                self._stack("measurements", measurements, each, (each.building.ny,)),
                self._stack("disturbances", disturbances, each, (horizon, each.building.nx)),
            )
            for each in self._filters
        ]
        states: list[Any] = [None] * len(self._district.buildings)
        corrected = states.copy()
        for each, (readings, forecast) in zip(self._filters, given, strict=True):
            x, heat = each.update(readings, forecast[:, 0])
            for index, state, w in zip(each.members, x, forecast + heat[:, None], strict=True):
                states[index], corrected[index] = state, w
        self._updated = True
        return states, corrected

    def advance(self, inputs: Sequence[ArrayLike]) -> None:
        """Go on to the next step. `inputs[i]`, of shape (nu,), is what building i applies."""
        if not self._updated:
            raise InputError("call update before each advance, with NaN if nothing was measured")
        given = [self._stack("inputs", inputs, each, (each.building.nu,)) for each in self._filters]
        for each, applied in zip(self._filters, given, strict=True):
            each.advance(applied)
        self._updated = False

    @property
    def memory(self) -> Array:
        """All that has changed since construction, as one vector. Set it to resume from there.

        Take it after `advance`: what `update` has seen since then is not part of it.
        """
        return np.concatenate([each.save() for each in self._filters])

    @memory.setter
    def memory(self, values: ArrayLike) -> None:
        ends = np.cumsum([len(each.save()) for each in self._filters])
        parts = np.split(checks.array("memory", values, (int(ends[-1]),)), ends[:-1])
        for each, part in zip(self._filters, parts, strict=True):
            each.restore(part.copy())
        self._updated = False

    def _stack(self, name: str, items: Sequence[ArrayLike], of: "_Filter", shape: Shape) -> Array:
        """Return the entries of one type's buildings as one checked array."""
        buildings, gaps = self._district.buildings, name == "measurements"
        if not isinstance(items, Sequence | np.ndarray) or len(items) != len(buildings):
            raise InputError(f"{name} must be a list of {len(buildings)}: one for each building")
        try:
            stacked = np.array(checks.unmasked([items[index] for index in of.members]), dtype=float)
            bad = np.isinf(stacked) if gaps else ~np.isfinite(stacked)
            if stacked.shape[1:] == shape and not bad.any():
                return stacked
        except (TypeError, ValueError, OverflowError):
            pass
        return np.array(
            [
                _entry(
                    f"{name}[{index}] (building '{buildings[index].name}')",
                    items[index],
                    shape,
                    gaps,
                )
                for index in of.members
            ]
        )


def _entry(name: str, value: ArrayLike, shape: Shape, gaps: bool) -> Array:
    try:
        values = np.array(checks.unmasked(value), dtype=float)
    except (TypeError, ValueError, OverflowError):
        return checks.array(name, value, shape)
    missing = np.isnan(values) & gaps
    known = checks.array(name, np.where(missing, 0, values), shape)
    return np.where(missing.reshape(known.shape), np.nan, known)


class _Filter:
    """The buildings of one type, each a row (state, missing heat) of `prior`.

    The covariance is that of a building with every reading, so one serves them all.
    """

    def __init__(
        self, building: Building, members: list[int], sensor: float, state: float, drift: float
    ) -> None:
        self.building, self.members = building, members
        nx, ny = building.nx, building.ny
        self._heating = np.linalg.pinv(building.C)
        self._A = np.block([[building.A, self._heating], [np.zeros((ny, nx)), np.eye(ny)]])
        self._C = np.hstack([building.C, np.zeros((ny, ny))])
        self._sensor = sensor**2 * np.eye(ny)
        on_air, on_heat = np.vstack([self._heating, np.zeros((ny, ny))]), np.eye(nx + ny)[:, nx:]
        self._noise = state**2 * on_air @ on_air.T + drift**2 * on_heat @ on_heat.T
        # A first guess may be wrong in the air alone, or through the whole fabric.
        at_rest = np.vstack([(self._A - np.eye(nx + ny))[:nx], self._C])
        on_fabric = np.linalg.pinv(at_rest)[:, nx:]
        on_fabric[nx:] = 0
        first = np.hstack([on_air, on_fabric]) * FIRST_STATE_ERROR
        first = np.hstack([first, FIRST_HEAT_ERROR * drift * on_heat])
        self._set_covariance(first @ first.T)
        self._settled = False
        self.prior = np.zeros((len(members), nx + ny))
        self._unforced = self.prior
        self._inputs = np.zeros((len(members), building.nu))

    def update(self, readings: Array, disturbance: Array) -> tuple[Array, Array]:
        """Return the states, and the missing heat as a term of w."""
        nx, read = self.building.nx, ~np.isnan(readings)
        surprise = readings - self.prior @ self._C.T - self._inputs @ self.building.D.T
        surprise[~read] = 0
        change = surprise @ self._gain
        if len(partly := np.flatnonzero(~read.all(axis=1))):
            # Identity in place of a missing reading's row and column takes it out of the solve.
            both = read[partly, :, None] & read[partly, None, :]
            spread = np.where(both, self._spread, np.eye(self.building.ny))
            change[partly] = np.linalg.solve(spread, surprise[partly, :, None])[..., 0] @ self._CP
            # Nothing would pull the heat of an unread zone back, so it must not wander.
            change[partly, nx:] *= read[partly]
        estimate = self.prior + change
        self._unforced = estimate @ self._A.T
        self._unforced[:, :nx] += disturbance
        return estimate[:, :nx], estimate[:, nx:] @ self._heating.T

    def advance(self, inputs: Array) -> None:
        self.prior, self._inputs = self._unforced, inputs
        self.prior[:, : self.building.nx] += inputs @ self.building.B.T
        if not self._settled:
            before = self._gain
            self._set_covariance(
                self._A @ (self._P - self._CP.T @ before) @ self._A.T + self._noise
            )
            self._settled = np.abs(self._gain - before).max() <= SETTLED_GAIN * np.abs(before).max()

    def save(self) -> Array:
        parts = self.prior, self._inputs, self._P, self._settled
        return np.concatenate([np.ravel(part) for part in parts])

    def restore(self, saved: Array) -> None:
        ends = np.cumsum([self.prior.size, self._inputs.size, self._P.size])
        prior, inputs, P, settled = np.split(saved, ends)
        self.prior, self._inputs = (
            prior.reshape(self.prior.shape),
            inputs.reshape(len(self.prior), -1),
        )
        self._set_covariance(P.reshape(self._P.shape))
        self._settled = bool(settled[0])

    def _set_covariance(self, P: Array) -> None:
        self._P = (P + P.T) / 2
        self._CP = self._C @ self._P
        self._spread = self._CP @ self._C.T + self._sensor
        self._gain = np.linalg.solve(self._spread, self._CP)
