"""From a log to a model, judged on days that the fit has not seen."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from explicit_aladin.identification import diagnosis
from explicit_aladin.identification.columns import Columns, read_log
from explicit_aladin.identification.log import Log, windows
from explicit_aladin.identification.network import fit_network
from explicit_aladin.identification.result import Identification
from explicit_aladin.identification.weights import tracking_weights
from explicit_aladin.model.linear_model import Model
from explicit_aladin.series.reader import read_series
from mpqp.base import checks
from mpqp.base.checks import Array
from mpqp.base.errors import InputError
from mpqp.base.files import PathLike

# A day of quarter hours. A model fitted over this many steps serves longer horizons as well.
MOST_HORIZON = 96
# Held-out windows that are simulated together, which bounds the memory.
BATCH = 256


def identify(
    path: PathLike,
    *,
    zones: Columns,
    cooling: Columns = (),
    heating: Columns = (),
    disturbances: Columns = (),
    step_minutes: float | None = None,
    horizon: int = 14,
    cooling_cop: float = 1.0,
    heating_cop: float = 1.0,
    **reading: Any,
) -> Identification:
    """Fit a stable model to a building's log, and measure its error on days held out.

    Args:
        path: A CSV or xlsx file with timestamps.
        zones: The columns of the zones' temperatures. In every name, `*` stands for any text.
        cooling, heating: The columns of power, each positive. The fit finds the zones they serve.
        disturbances: The columns of whatever else moves the temperatures and can be forecast,
            such as the outdoor temperature, sun and occupancy.
        step_minutes: The model's step: 30, or the file's own if that is longer.
        horizon: Predictions up to this many steps ahead are fitted and tested.
        cooling_cop, heating_cop: The logged kW for each electric kW. Leave 1 for electric power.
        reading: The options for time series, such as `timezone`.

    A log that gives no model at all raises InputError. One that gives a poor model returns it,
    with `usable` false and the reasons in `problems`.
    """
    horizon = checks.count("horizon", horizon, most=MOST_HORIZON)
    cop = checks.positive("cooling_cop", cooling_cop), checks.positive("heating_cop", heating_cop)
    series = read_series(path, **reading)
    log = read_log(series, zones, cooling, heating, disturbances, step_minutes)
    try:
        return _fit(log, horizon, 1 / np.where(log.signs < 0, *cop))
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def _fit(log: Log, horizon: int, F: Array) -> Identification:
    """Fit three quarters of the log, and predict the rest."""
    zones, inputs = len(log.zones), len(log.inputs)
    usable = log.usable()
    unseen = _held_out(usable, horizon, max(1, round(24 / log.hours)))
    fitted, tested = windows(usable & ~unseen, horizon), windows(usable & unseen, horizon)
    diagnosis.require_enough(log, fitted, tested)
    signals = log.filled()
    network = fit_network(signals, zones, log.signs, fitted, horizon, log.hours)

    lagged = network.lagged(signals)
    batches = np.split(tested, range(BATCH, len(tested), BATCH))
    predictions = np.hstack([network.predict(lagged, batch, horizon)[0] for batch in batches])
    measured = log.signals[:, :zones]
    later = measured[tested + np.arange(1, horizon + 1)[:, None]]
    error = np.sqrt(np.nanmean((predictions - later) ** 2, axis=1))
    unchanged = np.sqrt(np.nanmean((signals[tested, :zones] - later) ** 2, axis=1))
    predicted = np.full(measured.shape, np.nan)
    predicted[tested + horizon] = predictions[-1]

    A, drive, offset = network.state_space()
    B, C = drive[:, :inputs], np.eye(zones, len(A))
    u_max = signals[:, zones : zones + inputs].max(axis=0)
    Q, R = tracking_weights(A, B, C, F, u_max, horizon)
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
    )


def _held_out(usable: NDArray[np.bool_], horizon: int, day: int) -> NDArray[np.bool_]:
    """Mark every fourth block of the usable steps, so that both parts see every season."""
    days = min(7, max(1, usable.sum() // (24 * day), -(-2 * horizon // day)))
    return np.asarray((np.cumsum(usable) - 1) // (days * day) % 4 == 3)
