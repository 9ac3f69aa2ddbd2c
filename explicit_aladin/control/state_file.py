"""The file that carries a controller's warm start across a restart."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from explicit_aladin.model.district import District
from mpqp.base.errors import InputError
from mpqp.base.files import PathLike, digest
from mpqp.base.hdf5 import create_hdf5, open_hdf5, read_array, write_array

FORMAT = "explicit-aladin controller state"
VERSION = 1

State = Mapping[str, NDArray[Any]]


def write_state(path: PathLike, district: District, method: str, state: State) -> None:
    with create_hdf5(path, FORMAT, VERSION) as file:
        file.attrs.update(method=method, district=_fingerprint(district))
        for name, values in state.items():
            write_array(file, name, values)


def read_state(path: PathLike, district: District, method: str, like: State) -> State:
    """Return the stored arrays, which must have the names and shapes of those in `like`."""
    with open_hdf5(path, FORMAT, VERSION) as file:
        if file.attrs["method"] != method:
            raise InputError(
                f"{path} holds a state of the method '{file.attrs['method']}', not of '{method}'"
            )
        if file.attrs["district"] != _fingerprint(district):
            raise InputError(
                f"{path} was saved for another district: the buildings' order, models, input "
                "bounds or G differ, or the horizon does"
            )
        state = {name: read_array(file, name) for name in like}
    for name, values in state.items():
        if values.shape != like[name].shape or values.dtype != like[name].dtype:
            raise InputError(f"{path} is damaged: {name} has the wrong shape or type")
    return state


def _fingerprint(district: District) -> str:
    """Cover what makes a stored plan this building's. Set-points and limits may change."""
    fingerprints = "".join(building_type.fingerprint for building_type in district.types).encode()
    bounds = np.concatenate([side for b in district.buildings for side in (b.u_min, b.u_max)])
    return digest(
        np.frombuffer(fingerprints, np.uint8), bounds.astype("<f8"), district.G.astype("<f8")
    )
