"""The file that carries a program's warm start across a restart.

It is a set of vectors, each under the digest of all that gives it its meaning. So after a change
of the configuration, exactly the parts that no longer fit go unused.
"""

import hashlib
import json
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from explicit_aladin.simulation.sensing import split_like
from mpqp.base.checks import Array
from mpqp.base.hdf5 import create_hdf5, open_hdf5, read_array, write_array

FORMAT = "explicit-aladin live state"
VERSION = 1

Memory = Mapping[bytes, Array]


def key(*meaning: Any) -> bytes:
    return hashlib.sha256(json.dumps(meaning).encode()).digest()


def packed(arrays: Sequence[ArrayLike]) -> Array:
    return np.concatenate(arrays, axis=None, dtype=float)


def unpack(vector: Array, arrays: Sequence[NDArray[Any]]) -> None:
    """Fill the arrays from which `vector` was packed."""
    for array, values in zip(arrays, split_like(vector, arrays), strict=True):
        array[...] = values


def write_memory(path: Path, memory: Memory) -> None:
    with create_hdf5(path, FORMAT, VERSION) as file:
        write_array(file, "keys", np.frombuffer(b"".join(memory), np.uint8).reshape(-1, 32))
        write_array(file, "ends", np.cumsum([len(vector) for vector in memory.values()]))
        write_array(file, "values", np.concatenate(list(memory.values())))


def read_memory(path: Path) -> Memory:
    with open_hdf5(path, FORMAT, VERSION) as file:
        keys, ends, values = (read_array(file, name) for name in ("keys", "ends", "values"))
    return dict(zip(map(bytes, keys), np.split(values, ends[:-1]), strict=True))
