"""The table file: a table for each building type."""

from collections.abc import Collection, Iterable, Mapping

import numpy as np

from explicit_aladin.model.building_type import BuildingType
from explicit_aladin.model.district import District
from explicit_aladin.tables.law_problems import KINDS, PRICE, PSI, XI
from explicit_aladin.tables.law_table import LawTable
from explicit_aladin.tables.type_table import TypeTable
from explicit_aladin.tables.version1 import RegionTable
from mpqp import Solution
from mpqp.base.errors import InputError
from mpqp.base.files import PathLike, as_path
from mpqp.base.hdf5 import create_hdf5, open_hdf5, read_array, write_array

FORMAT = "explicit-aladin tables"
VERSION = 3

Table = TypeTable | LawTable
Tables = Mapping[str, Table]
"""The table of each building type, by fingerprint."""
Stored = Table | RegionTable


def write_tables(path: PathLike, tables: Iterable[Stored], sampled: Iterable[int] = ()) -> None:
    """`sampled` marks the precompute jobs behind the tables, which an extension then skips."""
    with create_hdf5(path, FORMAT, VERSION) as file:
        write_array(file, "sampled", np.array(sorted(sampled), "<u8"))
        types = file.create_group("types", track_order=True)
        for table in tables:
            table.write(types.create_group(table.fingerprint))


def read_tables(
    path: PathLike, *, whole: bool = False, laws: Collection[str] = ()
) -> dict[str, Stored]:
    """Return a file's types by name, with their laws by price and the kinds in `laws`.

    With `whole`, read and verify also what no controller would.
    """
    tables: list[Stored] = []
    with open_hdf5(path, FORMAT, VERSION) as file:
        if whole and "sampled" in file:
            read_array(file, "sampled")
        for fingerprint in file["types"]:
            group = file["types"][fingerprint]
            if "laws" in group:
                tables.append(LawTable.read(group, KINDS if whole else laws))
            else:
                old = "factor" in group
                tables.append(RegionTable.read(group, whole) if old else TypeTable.read(group))
    return {table.name: table for table in tables}


def load_laws(path: PathLike, of: str = PRICE) -> dict[str, Solution]:
    """Return the laws in a table file, by the names of the building types that have one.

    Args:
        path: What `precompute` wrote.
        of: "price" for a building's answer to a price, or the paper's "psi" or "xi".
    """
    if of not in KINDS:
        raise InputError(f"of must be one of {', '.join(KINDS)}, not {of!r}")
    laws = {
        name: table.laws[of].solution
        for name, table in read_tables(path, laws=[of]).items()
        if isinstance(table, LawTable) and of in table.laws
    }
    if not laws:
        needs = {
            PRICE: "a type with few moves, which `blocking` gives",
            PSI: "the method 'aladin-paper' in the precompute, and up to four moves",
            XI: "the method 'aladin-paper' in the precompute, one limit and up to three moves",
        }
        raise InputError(f"{path} holds no law of '{of}'. That needs {needs[of]}")
    return laws


def sampled_jobs(path: PathLike) -> set[int]:
    with open_hdf5(path, FORMAT, VERSION) as file:
        return set(read_array(file, "sampled").tolist()) if "sampled" in file else set()


def checked_tables(
    district: District, path: PathLike, laws: Collection[str] = ()
) -> dict[str, Stored]:
    """Return the file's tables by fingerprint, after checking that each of the types has one."""
    stored = read_tables(as_path("tables", path), laws=laws)
    tables = {table.fingerprint: table for table in stored.values()}
    for building_type in district.members:
        table = tables.get(building_type.fingerprint)
        horizon, building = building_type.horizon, building_type.building
        sizes = horizon, building.ny, building.nu
        if table is None or (table.horizon, len(table.zones), len(table.inputs)) != sizes:
            held = ", ".join(f"'{t.name}' (horizon {t.horizon})" for t in tables.values())
            raise InputError(
                f"{path} was built for other buildings: it holds {held}, and none has the A, B, C, "
                f"D, Q, R, F, horizon ({horizon}) and blocking of '{building.name}'"
            )
    return tables


def tables_for(district: District, path: PathLike | None, laws: Collection[str] = ()) -> Tables:
    """Return the table of each of the district's types. `laws` is as in `read_tables`."""
    if path is None:
        return {}
    tables = checked_tables(district, path, laws)
    return {kind.fingerprint: by_zone(tables[kind.fingerprint], kind) for kind in district.members}


def by_zone(table: Stored, building_type: BuildingType) -> Table:
    return table.by_zone(building_type) if isinstance(table, RegionTable) else table
