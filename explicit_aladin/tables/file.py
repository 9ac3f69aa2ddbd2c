"""The table file: a table for each building type."""

from collections.abc import Iterable

import numpy as np

from explicit_aladin.model.building_type import BuildingType
from explicit_aladin.model.district import District
from explicit_aladin.tables.type_table import TypeTable
from explicit_aladin.tables.version1 import RegionTable
from mpqp.base.errors import InputError
from mpqp.base.files import PathLike, as_path
from mpqp.base.hdf5 import create_hdf5, open_hdf5, read_array, write_array

FORMAT = "explicit-aladin tables"
VERSION = 2

Stored = TypeTable | RegionTable


def write_tables(path: PathLike, tables: Iterable[Stored], sampled: Iterable[int] = ()) -> None:
    """`sampled` marks the precompute jobs behind the tables, which an extension then skips."""
    with create_hdf5(path, FORMAT, VERSION) as file:
        write_array(file, "sampled", np.array(sorted(sampled), "<u8"))
        types = file.create_group("types", track_order=True)
        for table in tables:
            table.write(types.create_group(table.fingerprint))


def read_tables(path: PathLike, *, whole: bool = False) -> dict[str, Stored]:
    """Return a file's types by name. With `whole`, verify also what no controller would read."""
    with open_hdf5(path, FORMAT, VERSION) as file:
        if whole and "sampled" in file:
            read_array(file, "sampled")
        groups = [file["types"][fingerprint] for fingerprint in file["types"]]
        tables = [
            RegionTable.read(group, whole) if "factor" in group else TypeTable.read(group)
            for group in groups
        ]
    return {table.name: table for table in tables}


def sampled_jobs(path: PathLike) -> set[int]:
    with open_hdf5(path, FORMAT, VERSION) as file:
        return set(read_array(file, "sampled").tolist()) if "sampled" in file else set()


def checked_tables(district: District, path: PathLike) -> dict[str, Stored]:
    """Return the file's tables by fingerprint, after checking that each of the types has one."""
    tables = {table.fingerprint: table for table in read_tables(as_path("tables", path)).values()}
    for building_type in district.members:
        table = tables.get(building_type.fingerprint)
        horizon, building = building_type.horizon, building_type.building
        sizes = horizon, building.ny, building.nu
        if table is None or (table.horizon, len(table.zones), len(table.inputs)) != sizes:
            held = ", ".join(f"'{t.name}' (horizon {t.horizon})" for t in tables.values())
            raise InputError(
                f"{path} was built for other buildings: it holds {held}, and none has the A, B, C, "
                f"D, Q, R, F and horizon ({horizon}) of '{building.name}'"
            )
    return tables


def tables_for(district: District, path: PathLike | None) -> dict[str, TypeTable]:
    """Return the table of each of the district's types, by fingerprint."""
    if path is None:
        return {}
    tables = checked_tables(district, path)
    return {kind.fingerprint: by_zone(tables[kind.fingerprint], kind) for kind in district.members}


def by_zone(table: Stored, building_type: BuildingType) -> TypeTable:
    return table.by_zone(building_type) if isinstance(table, RegionTable) else table
