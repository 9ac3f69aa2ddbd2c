"""The table file: a table for each building type."""

import warnings
from collections.abc import Collection, Iterable, Mapping
from typing import cast

import numpy as np

from explicit_aladin.local.tables.law_problems import KINDS, PRICE, PSI, XI
from explicit_aladin.local.tables.law_table import LawTable
from explicit_aladin.local.tables.pattern_table import PatternTable
from explicit_aladin.local.tables.version1 import RegionTable
from explicit_aladin.model.building_type import BuildingType
from explicit_aladin.model.district import District
from mpqp import Solution
from mpqp.base.errors import InputError
from mpqp.base.files import PathLike, as_path, digest
from mpqp.base.hdf5 import create_hdf5, open_hdf5, read_array, write_array

FORMAT = "explicit-aladin tables"
VERSION = 3
# Rounding differs between machines, by up to this share in the worst conditioned type.
_SAME_SCALE = 1e-4

Table = PatternTable | LawTable
Tables = Mapping[str, Table]
"""The table of each building type, by fingerprint."""
Listing = PatternTable | RegionTable
"""A table that lists active sets, and can show each one."""
Stored = LawTable | Listing
"""What a file holds of a type. It is a `Table` if the type was given to `read_tables`."""


def write_tables(path: PathLike, tables: Iterable[Stored], sampled: Iterable[int] = ()) -> None:
    """`sampled` marks the precompute jobs behind the tables, which an extension then skips."""
    with create_hdf5(path, FORMAT, VERSION) as file:
        write_array(file, "sampled", np.array(sorted(sampled), "<u8"))
        types = file.create_group("types", track_order=True)
        for table in tables:
            table.write(types.create_group(table.fingerprint))


def read_tables(
    path: PathLike,
    kinds: Iterable[BuildingType] = (),
    *,
    whole: bool = False,
    laws: Collection[str] = (),
) -> dict[str, Stored]:
    """Return a file's types by name, with their laws by price and those named in `laws`.

    A table of version 1 is converted if its type is among `kinds`, since that needs the model.
    With `whole`, read and verify also what no controller would.
    """
    tables: list[Stored] = []
    known = {kind.fingerprint: kind for kind in kinds}
    with open_hdf5(path, FORMAT, VERSION) as file:
        if whole and "sampled" in file:
            read_array(file, "sampled")
        for fingerprint in file["types"]:
            group = file["types"][fingerprint]
            if "laws" in group:
                tables.append(LawTable.read(group, KINDS if whole else laws))
            elif "factor" in group:
                old, kind = RegionTable.read(group, whole), known.get(fingerprint)
                tables.append(old.converted(kind) if kind and old.fits(kind) else old)
            else:
                tables.append(PatternTable.read(group))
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


def tables_for(district: District, path: PathLike | None, laws: Collection[str] = ()) -> Tables:
    """Return the table of each type that can have one. `laws` is as in `read_tables`."""
    if path is None:
        return {}
    stored = read_tables(as_path("tables", path), district.tabled_types, laws=laws).values()
    tables = _checked(district, path, stored)
    usable = {}
    for kind in district.tabled_types:
        if _has_rows_of(table := cast(Table, tables[kind.fingerprint]), kind):
            usable[kind.fingerprint] = table
        else:
            cause = f"the table for '{kind.name}' in {path} was built with other physical bounds"
            warnings.warn(f"{cause}, and is not used: precompute it again", RuntimeWarning, 2)
    return usable


def _has_rows_of(table: Table, kind: BuildingType) -> bool:
    """Whether a table has the type's bounds at x_N, which those of earlier releases lack."""
    if isinstance(table, LawTable) and kind.mixes_bounds:
        return False
    first = slice(kind.building.ny)
    return np.allclose(table.scale[first], kind.form.scale[first], rtol=_SAME_SCALE, atol=0)


def tables_digest(district: District, path: PathLike) -> str:
    """Identify a file by its content, after checking that it serves the district."""
    tables = _checked(district, path, read_tables(as_path("tables", path)).values())
    return digest(*(table.identity for table in tables.values()))


def _checked(district: District, path: PathLike, stored: Iterable[Stored]) -> dict[str, Stored]:
    """Return the tables by fingerprint, after checking that each of the types has one."""
    tables = {table.fingerprint: table for table in stored}
    for kind in district.tabled_types:
        if kind.fingerprint not in tables or not tables[kind.fingerprint].fits(kind):
            held = ", ".join(f"'{t.name}' (horizon {t.horizon})" for t in tables.values())
            raise InputError(
                f"{path} was built for other buildings: it holds {held or 'no table'}, and none "
                f"has the A, B, C, D, Q, R, F, horizon ({kind.horizon}) and blocking of "
                f"'{kind.building.name}'"
            )
    return tables
