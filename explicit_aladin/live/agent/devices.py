"""Keeps the series of an agent's devices and tariffs up to date with the forecasts."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from explicit_aladin.model.devices import CAR, Input
from explicit_aladin.model.group import BOUNDS, Group
from mpqp.base.checks import Array

_TOLD = 0.05  # kWh; a smaller shortfall would be printed as zero


def changeable(group: Group) -> Group:
    """Return the group with arrays that `write_series` can change."""
    if not group.series:
        return group
    series, bounds = (
        {k: np.array(v) for k, v in own.items()} for own in (group.series, group.bounds)
    )
    return replace(group, series=series, bounds=bounds)


def write_series(group: Group, series: dict[str, Array], steps: slice) -> None:
    """Give these steps of a `changeable` group the first rows of the series."""
    for name in group.series:
        rows = series[name][: steps.stop - steps.start]
        group.series[name][steps] = rows
        if group.devices and name in BOUNDS:
            group.bounds[name][steps, group.devices.sizes[1] :] = rows


def lacking(group: Group, k: int, outputs: Array) -> Iterator[str]:
    """Say what a car or a tank will lack of what is due, by the outputs of a plan from step k."""
    devices = group.devices
    for j, store in enumerate(devices.stores if devices else ()):
        if devices and store.is_drawn_upon:
            due = group.series["due"][k : k + len(outputs), j]
            if (short := np.max(due - outputs[:, devices.output(store.level)])) >= _TOLD:
                yield f"the {store.name} will be {short:.1f} kWh short"


def away(group: Group, k: int) -> NDArray[np.bool_]:
    """Mark the output of a car that is not at home in step k."""
    marked, devices = np.zeros(len(group.model.C), bool), group.devices
    if devices and Input.CAR in devices.inputs:
        [car] = (store for store in devices.stores if store.name == CAR)
        marked[devices.output(car.level)] = not group.bounds["u_max"][k, devices.input(Input.CAR)]
    return marked
