"""From the experiments' logs to the models of district12 and tiny."""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

from explicit_aladin.data.rebuild.experiments import DoeBuilding, Experiment
from explicit_aladin.identification import Identification, identify
from explicit_aladin.identification.weights import tracking_weights
from explicit_aladin.model.linear_model import Model

# EnergyPlus warms a building up with its cooling off, and the first week still shows it.
WARM_UP_STEPS = 7 * 48


def detailed(
    doe_building: DoeBuilding, experiment: Experiment, weather: pd.DataFrame
) -> Identification:
    """Identify a building from its log, exactly as a user would."""
    temperatures, cooling = experiment.temperatures.add_suffix(" [°C]"), experiment.cooling
    disturbances = pd.concat([weather, experiment.gains], axis=1)
    log = pd.concat([temperatures, cooling, disturbances], axis=1)[WARM_UP_STEPS:]
    with tempfile.TemporaryDirectory() as folder:
        log.round(3).to_csv(path := Path(folder, f"{doe_building.kind}.csv"))
        return identify(
            path,
            zones=list(temperatures),
            cooling=list(cooling),
            disturbances=list(disturbances),
            cooling_cop=doe_building.cop,
        )


def lumped(
    doe_building: DoeBuilding, experiment: Experiment, weather: pd.DataFrame, horizon: int
) -> Model:
    """Fit one state to a whole building: its zones' mean temperature, weighted by capacity."""
    capacity = experiment.capacity.sum(keepdims=True)
    temperature = experiment.temperatures.to_numpy() @ experiment.capacity / capacity
    disturbances = pd.concat([weather, experiment.gains], axis=1)
    regressors = np.column_stack(
        [temperature, experiment.cooling.sum(axis=1), disturbances, np.ones(len(temperature))]
    )
    a, b, *e, offset = np.linalg.lstsq(
        regressors[WARM_UP_STEPS:-1], temperature[WARM_UP_STEPS + 1 :]
    )[0]
    A, B, C, F = np.array([[a]]), np.array([[b]]), np.eye(1), np.array([1 / doe_building.cop])
    Q, R = tracking_weights(A, B, C, F, capacity, horizon)
    return Model(
        A=A, B=B, C=C, E=[e], offset=offset,
        zones=["whole building"], inputs=["cooling"], disturbances=list(disturbances),
        step_minutes=30, u_min=0, u_max=capacity.round(1), F=F, Q=Q, R=R,
    )  # fmt: skip
