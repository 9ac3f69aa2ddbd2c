"""The Kalman filter of one building type, with the heat that its model misses as further states."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from explicit_aladin.model.building import Building
from explicit_aladin.model.thermal import Services
from explicit_aladin.tolerances import SETTLED_GAIN
from mpqp.base.checks import Array

# Standard deviations of the first guess: of the state in K, and of the unknown heat in drifts.
FIRST_STATE_ERROR = 2.0
FIRST_HEAT_ERROR = 10.0
# The bound on the missing heat is at least this many drifts. With less, a zone whose inputs are
# weak or slow would be predicted badly. With more, it would take longer to recover from a fault.
_LEAST_HEAT_BOUND = 50


class Matrices(NamedTuple):
    """The map from z to z⁺, and the covariances of its error, of the readings and of the prior."""

    A: Array
    noise: Array
    sensor: Array
    P: Array


class Filter:
    """Estimates z = (x, h) in z⁺ = (Ax + Bu + w + C⁺h, h), where h is in K per step.

    Arrays have a row for each of the `members` of `buildings`. The covariance is that of a building
    with every reading, so one serves them all.

    Attributes:
        prior, estimate: z before and after the present step's readings.
        most_heat: The bound on |h|: what a zone's inputs can change in a step.
    """

    def __init__(
        self,
        buildings: Sequence[Building],
        members: Sequence[int],
        sensor_noise: float = 0.1,
        state_noise: float = 0.1,
        drift: float = 0.02,
    ) -> None:
        self.building, self.members = (b := buildings[members[0]]), members
        nx, ny = b.nx, b.ny
        self._heating = np.linalg.pinv(b.C)
        self._A = np.block([[b.A, self._heating], [np.zeros((ny, nx)), np.eye(ny)]])
        self._C = np.hstack([b.C, np.zeros((ny, ny))])
        self._sensor = sensor_noise**2 * np.eye(ny)
        on_air, on_heat = np.vstack([self._heating, np.zeros((ny, ny))]), np.eye(nx + ny)[:, nx:]
        self._noise = state_noise**2 * on_air @ on_air.T + drift**2 * on_heat @ on_heat.T
        # A first guess may be wrong in the air alone, or through the whole fabric.
        at_rest = np.vstack([(self._A - np.eye(nx + ny))[:nx], self._C])
        on_fabric = np.linalg.pinv(at_rest)[:, nx:]
        on_fabric[nx:] = 0
        first = np.hstack([on_air, on_fabric]) * FIRST_STATE_ERROR
        first = np.hstack([first, FIRST_HEAT_ERROR * drift * on_heat])
        self._P, self._settled, self._gain_is_current = first @ first.T, np.array(False), False
        self.prior = self.estimate = np.zeros((len(members), nx + ny))
        self._inputs, self._w = np.zeros((len(members), b.nu)), np.zeros((len(members), nx))
        services = Services.of(b)
        largest = np.abs([(buildings[i].u_min, buildings[i].u_max) for i in members]).max(axis=1)
        most = np.maximum(largest @ np.abs(services.effect).T, _LEAST_HEAT_BOUND * drift)
        self.most_heat = np.where(services.is_temperature, most, np.inf)

    @property
    def matrices(self) -> Matrices:
        return Matrices(self._A, self._noise, self._sensor, self._P)

    def shown(self, z: Array, inputs: Array | None = None) -> Array:
        """Return what the sensors would read, while these inputs or the last ones still act."""
        acting = self._inputs if inputs is None else inputs
        return np.asarray(z @ self._C.T + acting @ self.building.D.T)

    def moved(self, z: Array, inputs: Array) -> Array:
        """Return z a step later, under the forecast of the last `update`."""
        later: Array = z @ self._A.T
        later[:, : self.building.nx] += self._w
        later[:, : self.building.nx] += inputs @ self.building.B.T
        return later

    def update(self, readings: Array, forecast: Array) -> tuple[Array, Array]:
        """Return the states, and the forecasts of w, (N, nx) each, with the missing heat added."""
        if not self._gain_is_current:
            self._set_gain()
        nx, read = self.building.nx, ~np.isnan(readings)
        surprise = np.where(read, readings - self.shown(self.prior), 0)
        change = surprise @ self._gain
        if len(partly := np.flatnonzero(~read.all(axis=1))):
            # Identity in place of a missing reading's row and column takes it out of the solve.
            both = read[partly, :, None] & read[partly, None, :]
            spread = np.where(both, self._spread, np.eye(self.building.ny))
            change[partly] = np.linalg.solve(spread, surprise[partly, :, None])[..., 0] @ self._CP
            # Nothing would pull the heat of an unread zone back, so it must not wander.
            change[partly, nx:] *= read[partly]
        self.estimate, self._w = self.prior + change, forecast[..., 0, :].copy()
        heat = self.estimate[:, nx:]
        np.clip(heat, -self.most_heat, self.most_heat, out=heat)
        return self.estimate[:, :nx].copy(), forecast + (heat @ self._heating.T)[:, None]

    def advance(self, inputs: Array) -> None:
        self.prior, self._inputs = self.moved(self.estimate, inputs), inputs.copy()
        if not self._settled:
            before = self._gain
            P = self._A @ (self._P - self._CP.T @ before) @ self._A.T + self._noise
            self._P = (P + P.T) / 2
            self._set_gain()
            change = np.abs(self._gain - before).max()
            self._settled[...] = change <= SETTLED_GAIN * np.abs(before).max()

    def kept(self) -> list[NDArray[Any]]:
        """Return the arrays that a restart needs. Filling them goes on from there."""
        self._gain_is_current = False
        return [self.prior, self._inputs, self._P, self._settled]

    def _set_gain(self) -> None:
        self._CP = self._C @ self._P
        self._spread = self._CP @ self._C.T + self._sensor
        self._gain = np.linalg.solve(self._spread, self._CP)
        self._gain_is_current = True
