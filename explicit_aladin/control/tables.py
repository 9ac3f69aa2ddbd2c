"""The table file: the stored regions of each building type."""

from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import h5py
import numpy as np
from numpy.typing import NDArray

from explicit_aladin.model.building_type import BuildingType
from explicit_aladin.model.district import District
from mpqp.base.checks import Array
from mpqp.base.errors import InputError
from mpqp.base.files import PathLike, as_path
from mpqp.base.hdf5 import create_hdf5, open_hdf5, read_array, write_array
from mpqp.tables.table import Table

FORMAT = "explicit-aladin tables"
VERSION = 1


@dataclass(frozen=True, eq=False)
class TypeTable:
    """The regions of one building type, with what it takes to read them without the model.

    `coverage` says in words what the regions were collected from, or are complete over.
    """

    name: str
    fingerprint: str
    horizon: int
    zones: tuple[str, ...]
    inputs: tuple[str, ...]
    scale: Array
    coverage: str
    table: Table
    path: Path | None = None

    @classmethod
    def of(cls, building_type: BuildingType, table: Table, coverage: str) -> "TypeTable":
        names = building_type.building.zones, building_type.building.inputs
        return cls(
            building_type.name,
            building_type.fingerprint,
            building_type.horizon,
            *names,
            building_type.form.scale,
            coverage,
            table,
        )

    def region(self, number: int) -> tuple[NDArray[np.int8], Array]:
        """Return a region's activity, and its multipliers at one point: both (N, ny + nu)."""
        N = self.horizon
        activity, multipliers = self.table.dense(number, len(self.scale))
        return activity[:-N].reshape(N, -1), (multipliers * self.scale)[:-N].reshape(N, -1)

    def slope(self, number: int) -> Array:
        """Return a region's −∂power/∂price, of shape (N, N)."""
        scale = self.scale[-self.horizon :]
        return np.asarray(self.table.slope[number] / np.outer(scale, scale))


def write_tables(path: PathLike, tables: Iterable[TypeTable], sampled: Iterable[int] = ()) -> None:
    """`sampled` marks the precompute jobs behind the tables, which an extension then skips."""
    with create_hdf5(path, FORMAT, VERSION) as file:
        write_array(file, "sampled", np.array(sorted(sampled), "<u8"))
        types = file.create_group("types", track_order=True)
        for entry in tables:
            group = types.create_group(entry.fingerprint)
            group.attrs.update(name=entry.name, horizon=entry.horizon, coverage=entry.coverage)
            for name, names in (("zones", entry.zones), ("inputs", entry.inputs)):
                group.create_dataset(name, data=list(names), dtype=h5py.string_dtype())
            write_array(group, "scale", entry.scale)
            entry.table.write(group)


def read_tables(path: PathLike, *, whole: bool = False) -> dict[str, TypeTable]:
    """Open a table file and return its types by name. With `whole`, verify every byte now."""
    tables = {}
    with open_hdf5(path, FORMAT, VERSION) as file:
        for fingerprint in file["types"]:
            group = file["types"][fingerprint]
            scale, horizon = read_array(group, "scale"), int(group.attrs["horizon"])
            tables[group.attrs["name"]] = TypeTable(
                name=group.attrs["name"],
                fingerprint=fingerprint,
                horizon=horizon,
                zones=tuple(group["zones"].asstr()),
                inputs=tuple(group["inputs"].asstr()),
                scale=scale,
                coverage=group.attrs["coverage"],
                table=Table.read(group, len(scale), horizon, whole=whole),
                path=Path(path),
            )
    return tables


def sampled_jobs(path: PathLike) -> set[int]:
    with open_hdf5(path, FORMAT, VERSION) as file:
        return set(read_array(file, "sampled").tolist()) if "sampled" in file else set()


def tables_for(district: District, path: PathLike | None) -> dict[str, TypeTable]:
    """Return the file's tables by fingerprint, after checking that each of the types has one."""
    if path is None:
        return {}
    tables = {entry.fingerprint: entry for entry in read_tables(as_path("tables", path)).values()}
    for building_type in district.members:
        entry = tables.get(building_type.fingerprint)
        if entry is None or entry.scale.shape != building_type.form.scale.shape:
            held = ", ".join(f"'{e.name}' (horizon {e.horizon})" for e in tables.values())
            horizon, name = building_type.horizon, building_type.building.name
            raise InputError(
                f"{path} was built for other buildings: it holds {held}, and none has the A, B, C, "
                f"D, Q, R, F and horizon ({horizon}) of '{name}'"
            )
    return tables
