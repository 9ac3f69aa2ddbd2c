"""From the experiments' logs to the models of the bundled scenarios."""

import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from explicit_aladin.data.rebuild.experiments import DoeBuilding, Experiment
from explicit_aladin.identification import Identification, identify
from explicit_aladin.identification.weights import tracking_weights
from explicit_aladin.model.linear_model import Model

# EnergyPlus warms a building up with its plant off, and the first week still shows it.
WARM_UP_HOURS = 7 * 24


def detailed(
    doe_building: DoeBuilding, experiment: Experiment, weather: pd.DataFrame, horizon: int = 14
) -> Identification:
    """Identify a building from its log, exactly as a user would."""
    temperatures, power = experiment.temperatures.add_suffix(" [°C]"), experiment.power
    disturbances = pd.concat([weather, experiment.gains], axis=1)
    season = doe_building.season
    plant: dict[str, Any] = {season.service: list(power), f"{season.service}_cop": doe_building.cop}
    first = WARM_UP_HOURS * season.steps_per_hour
    log = pd.concat([temperatures, power, disturbances], axis=1)[first:]
    with tempfile.TemporaryDirectory() as folder:
        log.round(3).to_csv(path := Path(folder, f"{doe_building.kind}.csv"))
        return identify(
            path,
            zones=list(temperatures),
            disturbances=list(disturbances),
            horizon=horizon,
            **plant,
        )


def lumped(
    doe_building: DoeBuilding, experiment: Experiment, weather: pd.DataFrame, horizon: int
) -> Model:
    """Fit one state to a whole building: its zones' mean temperature, weighted by capacity."""
    capacity = experiment.capacity.sum(keepdims=True)
    temperature = experiment.temperatures.to_numpy() @ experiment.capacity / capacity
    disturbances = pd.concat([weather, experiment.gains], axis=1)
    regressors = np.column_stack(
        [temperature, experiment.power.sum(axis=1), disturbances, np.ones(len(temperature))]
    )
    first = WARM_UP_HOURS * doe_building.season.steps_per_hour
    a, b, *e, offset = np.linalg.lstsq(regressors[first:-1], temperature[first + 1 :])[0]
    A, B, C, F = np.array([[a]]), np.array([[b]]), np.eye(1), np.array([1 / doe_building.cop])
    Q, R = tracking_weights(A, B, C, F, capacity, horizon)
    return Model(
        A=A, B=B, C=C, E=[e], offset=offset,
        zones=["whole building"], inputs=["cooling"], disturbances=list(disturbances),
        step_minutes=30, u_min=0, u_max=capacity.round(1), F=F, Q=Q, R=R,
    )  # fmt: skip
