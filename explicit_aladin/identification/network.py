"""A thermal network with three states a zone, and its fit to predictions over a horizon.

With r = (temperatures, inputs, disturbances), the next temperatures are

    y⁺ = Θ₀ r + Θ₁ f₁ + Θ₂ f₂ + c,        fⱼ⁺ = (1 − αⱼ) fⱼ + αⱼ r,

where the lagged copies f₁ and f₂ stand for heat held in light and heavy parts of the fabric.
Weights on temperatures are non-negative and sum to less than one in each zone, and weights on an
input have its sign. So the model is stable and cooling warms no zone at any lag, by construction.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import cholesky, solve_triangular, toeplitz
from scipy.optimize import lsq_linear
from scipy.signal import lfilter

from explicit_aladin.identification.log import Log
from explicit_aladin.tolerances import FIT_PROGRESS, FIT_RIDGE
from mpqp.base.checks import Array

# Candidate time constants in hours of the light and the heavy mass.
TIME_CONSTANTS = ((1.0, 6.0), (1.0, 12.0), (2.0, 12.0), (2.0, 24.0), (4.0, 48.0))
# No part of a building holds heat for longer than this. It keeps the poles off the unit circle.
LONGEST_MEMORY_HOURS = 500.0
# Each mass exchanges at least this much with its zone in an hour. Its state is divided by that, so
# that warming the whole building by a kelvin raises every state by one.
LEAST_EXCHANGE = 0.01
# Windows overlap heavily, so more predictions than this add time and no information.
MOST_PREDICTIONS = 21_000
MOST_PASSES = 12


@dataclass(frozen=True)
class Network:
    """Θ as `weights` (zones, 3, signals), c as `constant`, and α as `rates`.

    Signals are measured from `centre`.
    """

    weights: Array
    constant: Array
    rates: Array
    centre: Array

    def lagged(self, signals: Array) -> Array:
        """Return (r, f₁, f₂) at each step, with shape (steps, 3, signals)."""
        centred = signals - self.centre
        copies = [centred]
        for rate in self.rates:
            start = centred[: int(np.ceil(1 / rate))].mean(axis=0)
            copies.append(lfilter([0, rate], [1, rate - 1], centred - start, axis=0) + start)
        return np.stack(copies, axis=1)

    def predict(self, lagged: Array, starts: NDArray[np.intp], horizon: int) -> tuple[Array, Array]:
        """Simulate from each start with the logged inputs and disturbances, and no measurements.

        Returns the temperatures (horizon, starts, zones) and the regressors that gave them.
        """
        zones = len(self.weights)
        regressors = lagged[starts + np.arange(horizon)[:, None]]
        predicted = np.empty((horizon, len(starts), zones))
        weights, rates = self.weights.reshape(zones, -1).T, self.rates[:, None]
        for k in range(horizon):
            predicted[k] = regressors[k].reshape(len(starts), -1) @ weights + self.constant
            if k + 1 < horizon:
                now, then = regressors[k, :, :, :zones], regressors[k + 1, :, :, :zones]
                then[:, 0] = predicted[k]
                then[:, 1:] = (1 - rates) * now[:, 1:] + rates * now[:, :1]
        return predicted + self.centre[:zones], regressors.reshape(horizon, len(starts), -1)

    def state_space(self) -> tuple[Array, Array, Array]:
        """Return A, (B E) and the offset for the state (air, light mass, heavy mass)."""
        zones = len(self.weights)
        exchange = self.weights[:, 1:, :zones].sum(axis=2)
        drive = np.vstack(
            [self.weights[:, 0]]
            + [self.rates[j] * self.weights[:, j + 1] / exchange[:, [j]] for j in range(2)]
        )
        A = np.zeros((3 * zones, 3 * zones))
        A[:, :zones] = drive[:, :zones]
        A[:zones, zones:] = np.hstack([np.diag(column) for column in exchange.T])
        A[zones:, zones:] = np.diag(np.repeat(1 - self.rates, zones))
        rest = np.tile(self.centre[:zones], 3)
        offset = rest - A @ rest - drive[:, zones:] @ self.centre[zones:]
        offset[:zones] += self.constant
        return A, drive[:, zones:], offset


def fit_network(log: Log, starts: NDArray[np.intp], horizon: int) -> Network:
    """Minimise the squared error of predictions up to `horizon` steps from each of `starts`."""
    signals, zones, hours = log.filled(), len(log.zones), log.hours
    used = np.unique(starts + np.arange(horizon)[:, None])
    spread = signals[used].std(axis=0)
    limits = _Limits.build(log, np.where(spread > 0, spread, 1.0))
    if len(starts) > (most := MOST_PREDICTIONS // horizon):
        # Drawn at random, because a stride can fall in step with the time of day.
        starts = np.sort(np.random.default_rng(0).choice(starts, most, replace=False))
    measured = signals[starts + np.arange(1, horizon + 1)[:, None], :zones]

    def loss(network: Network, lagged: Array) -> float:
        return float(np.mean((network.predict(lagged, starts, horizon)[0] - measured) ** 2))

    # From zero weights, a step over a horizon of one is the ordinary one-step regression.
    candidates = []
    for constants in TIME_CONSTANTS:
        rates = 1 - np.exp(-hours / np.array(constants))
        weights = np.zeros((zones, 3, signals.shape[1]))
        network = Network(weights, np.zeros(zones), rates, signals[used].mean(axis=0))
        lagged = network.lagged(signals)
        network = _gauss_newton(network, lagged, used, signals[None, used + 1, :zones], limits)
        candidates.append((loss(network, lagged), network))
    best, network = min(candidates, key=lambda candidate: candidate[0])

    lagged = network.lagged(signals)
    for _ in range(MOST_PASSES):
        before, origin = best, network
        target = _gauss_newton(origin, lagged, starts, measured, limits)
        for length in (1.0, 0.5, 0.25, 0.125):
            trial = replace(
                origin,
                weights=(1 - length) * origin.weights + length * target.weights,
                constant=(1 - length) * origin.constant + length * target.constant,
            )
            if (error := loss(trial, lagged)) >= best and best < before:
                break
            if error < best:
                best, network = error, trial
        if best > (1 - FIT_PROGRESS) * before:
            break
    return network


@dataclass(frozen=True)
class _Limits:
    """The convex set of each zone's weights, flattened, with the constant last.

    `kept` marks, for each zone, the weights that need not be zero.
    """

    kept: NDArray[np.bool_]
    lower: Array
    upper: Array
    temperatures: Array
    most: float
    spread: Array

    @staticmethod
    def build(log: Log, spread: Array) -> "_Limits":
        zones, signs, hours = len(log.zones), log.signs, log.hours
        free = np.zeros(len(spread) - zones - len(signs))
        sign = np.append(np.tile(np.concatenate([np.ones(zones), signs, free]), 3), 0)
        lower = np.tile(np.where(sign > 0, 0, -np.inf), (zones, 1))
        for channel in (1, 2):
            np.fill_diagonal(lower[:, channel * len(spread) :], LEAST_EXCHANGE * min(hours, 1))
        return _Limits(
            kept=np.array([np.append(np.tile(log.acting_on(z), 3), True) for z in range(zones)]),
            lower=lower,
            upper=np.where(sign < 0, 0, np.inf),
            temperatures=np.append(np.tile(np.arange(len(spread)) < zones, 3), 0).astype(float),
            most=float(np.exp(-hours / LONGEST_MEMORY_HOURS)),
            spread=np.append(np.tile(spread, 3), 1),
        )

    def least_squares(self, zone: int, jacobian: Array, target: Array) -> Array:
        """Return the kept weights within the limits that bring `jacobian @ weights` to `target`."""
        kept = self.kept[zone]
        scale = self.spread[kept] * np.sqrt(len(target))
        gram = jacobian.T @ jacobian / np.outer(scale, scale)
        factor = cholesky(gram + FIT_RIDGE * np.eye(len(gram)))
        wanted = solve_triangular(factor, jacobian.T @ target / scale, trans="T")
        lower, upper, temperatures = (
            self.lower[zone, kept],
            self.upper[kept],
            self.temperatures[kept],
        )

        def within_bounds(matrix: Array, vector: Array) -> Array:
            solved = lsq_linear(matrix, vector, (lower * scale, upper * scale), "bvls")
            return np.asarray(np.clip(solved.x / scale, lower, upper))

        weights = within_bounds(factor, wanted)
        if temperatures @ weights > self.most:
            # The one general constraint is then active. A heavy row imposes it, all but exactly.
            heavy = 1e3 * np.linalg.norm(factor) / np.linalg.norm(temperatures / scale)
            row = heavy * temperatures / scale
            weights = within_bounds(np.vstack([factor, row]), np.append(wanted, heavy * self.most))
            weights[temperatures > 0] *= min(1, self.most / float(temperatures @ weights))
        return weights


def _gauss_newton(
    network: Network, lagged: Array, starts: NDArray[np.intp], measured: Array, limits: _Limits
) -> Network:
    """Refit each zone, linearised about `network`, with its neighbours as they are predicted."""
    horizon, _, zones = measured.shape
    predicted, regressors = network.predict(lagged, starts, horizon)
    regressors = np.concatenate([regressors, np.ones((horizon, len(starts), 1))], axis=2)
    fitted = np.column_stack([network.weights.reshape(zones, -1), network.constant])
    for zone in range(zones):
        # A change of weight enters at each step, and then decays as the zone's own heat does.
        response, masses = np.ones(horizon), np.zeros(2)
        own = network.weights[zone, :, zone]
        for k in range(1, horizon):
            response[k] = own[0] * response[k - 1] + own[1:] @ masses
            masses += network.rates * (response[k - 1] - masses)
        kept = limits.kept[zone]
        jacobian = np.tril(toeplitz(response)) @ regressors.compress(kept, 2).reshape(horizon, -1)
        jacobian = jacobian.reshape(-1, kept.sum())
        target = (measured - predicted)[:, :, zone].ravel() + jacobian @ fitted[zone, kept]
        fitted[zone, kept] = limits.least_squares(zone, jacobian, target)
    return replace(network, weights=fitted[:, :-1].reshape(zones, 3, -1), constant=fitted[:, -1])
