"""The envelope that all HDF5 formats share: the format's name, its version and checksums."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import h5py
import numpy as np
from numpy.typing import ArrayLike, NDArray

from mpqp.base.deferred_errors import deferring_errors
from mpqp.base.errors import InputError
from mpqp.base.files import PathLike, as_path, atomic, digest

# HDF5 1.10 checksums its own metadata. Aligned arrays can be mapped into memory.
_LAYOUT = {"libver": "v110", "alignment_threshold": 1, "alignment_interval": 8}


@contextmanager
def create_hdf5(path: PathLike, format_name: str, version: int) -> Iterator[h5py.File]:
    """Write an HDF5 file of the given format atomically."""
    with (
        atomic(path) as scratch,
        deferring_errors(scratch) as raw,
        h5py.File(raw, "w", **_LAYOUT) as file,
    ):
        file.attrs["format"] = format_name
        file.attrs["format_version"] = version
        yield file


@contextmanager
def open_hdf5(path: PathLike, format_name: str, version: int) -> Iterator[h5py.File]:
    """Open a file of the given format, up to `version`. Any damage found while reading names it."""
    source = as_path("path", path)
    if not source.is_file():
        raise InputError(f"{source}: no such file")
    if not h5py.is_hdf5(source):
        raise InputError(f"{source} is not an HDF5 file")
    try:
        with h5py.File(source, "r") as file:
            found = file.attrs.get("format")
            if not isinstance(found, str) or found != format_name:
                holds = f" (it holds the format '{found}')" if isinstance(found, str) else ""
                raise InputError(f"{source} is not a file of the format '{format_name}'{holds}")
            if file.attrs["format_version"] > version:
                raise InputError(
                    f"{source} has format version {file.attrs['format_version']}, and this release "
                    f"reads up to {version}: upgrade explicit-aladin"
                )
            yield file
    except (OSError, KeyError, RuntimeError) as error:
        raise InputError(f"{source} is truncated or damaged: {error}") from None


def write_array(group: h5py.Group, name: str, values: ArrayLike, **options: Any) -> None:
    """Store a numeric array with its checksum in the attribute `sha256`."""
    data = np.asarray(values)
    group.create_dataset(name, data=data, **options).attrs["sha256"] = digest(data)


def read_array(group: h5py.Group, name: str) -> NDArray[Any]:
    """Read what `write_array` stored, and verify it."""
    dataset = group[name]
    data = np.asarray(dataset[()])
    if digest(data) != dataset.attrs["sha256"]:
        raise InputError(f"{group.file.filename} is damaged: {dataset.name} fails its checksum")
    return data
