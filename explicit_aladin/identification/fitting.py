"""From a log to a model, judged on days that the fit has not seen."""

import numpy as np
from numpy.typing import NDArray

from explicit_aladin.identification import diagnosis
from explicit_aladin.identification.log import Log, windows
from explicit_aladin.identification.network import Network, fit_network
from explicit_aladin.identification.result import Identification, LastPart
from explicit_aladin.identification.weights import tracking_weights
from explicit_aladin.model.linear_model import Model
from mpqp.base.checks import Array

# Held-out windows that are simulated together, which bounds the memory.
BATCH = 256
# The share of the log, at its end, that a second model predicts from all that came before.
LAST_PART = 1 / 3


def fit(log: Log, horizon: int, F: Array, weighed_F: Array) -> Identification:
    """Fit three quarters of the log, and predict the rest. Q and R are sized for `weighed_F`."""
    zones, inputs = len(log.zones), len(log.inputs)
    usable = log.usable()
    unseen = _held_out(usable, horizon, max(1, round(24 / log.hours)))
    fitted, tested = windows(usable & ~unseen, horizon), windows(usable & unseen, horizon)
    diagnosis.require_enough(log, fitted, tested)
    signals = log.filled()
    network = fit_network(log, fitted, horizon)

    lagged = network.lagged(signals)
    predictions = _predict(network, lagged, tested, horizon)
    measured = log.signals[:, :zones]
    later = measured[tested + np.arange(1, horizon + 1)[:, None]]
    error = _rmse(predictions - later)
    unchanged = _rmse(signals[tested, :zones] - later)
    predicted = np.full(measured.shape, np.nan)
    predicted[tested + horizon] = predictions[-1]

    A, drive, offset = network.state_space()
    B, C = drive[:, :inputs], np.eye(zones, len(A))
    u_max = signals[:, zones : zones + inputs].max(axis=0)
    Q, R = tracking_weights(A, B, C, weighed_F, u_max, horizon)
    model = Model(
        A=A, B=B, C=C, E=drive[:, inputs:], offset=offset,
        zones=log.zones, inputs=log.inputs, disturbances=log.disturbances,
        step_minutes=log.step_minutes, u_min=0, u_max=u_max, F=F, Q=Q, R=R,
    )  # fmt: skip
    return Identification(
        model=model,
        error=error,
        error_unchanged=unchanged,
        problems=(
            *diagnosis.input_problems(log, network, lagged, fitted, horizon),
            *diagnosis.prediction_problems(log, error, unchanged),
        ),
        notes=log.notes,
        days_fitted=float(np.sum(usable & ~unseen) * log.hours / 24),
        days_held_out=float(np.sum(usable & unseen) * log.hours / 24),
        times=log.times,
        measured=measured,
        predicted=predicted,
        last_part=_last_part(log, horizon),
    )


def _last_part(log: Log, horizon: int) -> LastPart | None:
    """Test as a model is used: on later days, whose weather and habits the fit has not seen.

    Held-out blocks lie between fitted ones, so their error is smaller if the building drifts.
    """
    usable, day = log.usable(), max(1, round(24 / log.hours))
    last = np.cumsum(usable) > (1 - LAST_PART) * usable.sum()
    fitted, tested = windows(usable & ~last, horizon), windows(usable & last, horizon)
    if not len(fitted) or not len(tested := tested[tested >= day]):
        return None
    network, measured = fit_network(log, fitted, horizon), log.signals[:, : len(log.zones)]
    ahead = tested + np.arange(1, horizon + 1)[:, None]
    predictions = _predict(network, network.lagged(log.filled()), tested, horizon)
    # Beyond a day ahead, yesterday is not known yet, and the day before stands in.
    known = ahead[-1] - day * -(-horizon // day)
    return LastPart(
        days=float(np.sum(usable & last) * log.hours / 24),
        error=_rmse(predictions - measured[ahead]),
        error_yesterday=_rmse((measured[known] - measured[ahead[-1]])[None, known >= 0])[0],
    )


def _predict(network: Network, lagged: Array, starts: NDArray[np.intp], horizon: int) -> Array:
    batches = np.split(starts, range(BATCH, len(starts), BATCH))
    return np.hstack([network.predict(lagged, batch, horizon)[0] for batch in batches])


def _rmse(errors: Array) -> Array:
    """Average over the starts, for errors of shape (steps ahead, starts, zones)."""
    return np.asarray(np.sqrt(np.nanmean(errors**2, axis=1)))


def _held_out(usable: NDArray[np.bool_], horizon: int, day: int) -> NDArray[np.bool_]:
    """Mark every fourth block of the usable steps, so that both parts see every season."""
    days = min(7, max(1, usable.sum() // (24 * day), -(-2 * horizon // day)))
    return np.asarray((np.cumsum(usable) - 1) // (days * day) % 4 == 3)
