"""The profiles of a network's loads, generators and storage, as SimBench stores them.

An element's `profile` names a series, which multiplies its saved active power. A load has two:
NAME_pload and NAME_qload, the second for its reactive power. That of storage is NAME_storage, as
SimBench gives the same names to generators. This needs no pandapower.
"""

import json
from collections.abc import Mapping
from typing import Any, NamedTuple

import pandas as pd

# The sign of each table's active power, as a load.
PROFILED = {"load": 1, "storage": 1, "sgen": -1, "gen": -1}
ACTIVE, REACTIVE = "_pload", "_qload"
ENDINGS = {"load": (ACTIVE, REACTIVE), "storage": ("_storage",), "sgen": ("",), "gen": ("",)}


class Profiles(NamedTuple):
    """What a file says of profiles.

    Attributes:
        needed: The names of the series that the elements in service follow.
        stored: The tables of series that the file has, each with a column of times.
        loads: The loads in service, with their `name`, `bus`, `kw` and `series`, if they have one.
    """

    needed: list[str]
    stored: dict[str, pd.DataFrame]
    loads: pd.DataFrame


def profiles(tables: Mapping[str, Any], stored: Mapping[str, Any]) -> Profiles:
    """Go through the serialised tables of elements, and those of series."""
    rows = {name: in_service(tables.get(name)) for name in PROFILED}
    needed = [
        profile + ending
        for name, own in rows.items()
        for profile in profile_of(own).dropna()
        for ending in ENDINGS[name]
    ]
    loads = rows["load"].reindex(columns=["name", "bus", "p_mw", "scaling"])
    loads["kw"] = 1000 * loads.p_mw.astype(float) * loads.scaling.astype(float)
    loads["series"] = profile_of(rows["load"]) + ACTIVE
    frames = {name: in_service(table).reset_index(drop=True) for name, table in stored.items()}
    series = {name: frame for name, frame in frames.items() if frame.shape[1] > 1}
    if "storage" in series:
        series["storage"] = series["storage"].rename(
            columns=lambda name: name if name == "time" else name + ENDINGS["storage"][0]
        )
    return Profiles(list(dict.fromkeys(needed)), series, loads)


def profile_of(rows: pd.DataFrame) -> Any:
    """Return the name of each element's profile, or NaN."""
    names = rows.reindex(columns=["profile"]).profile
    return names.astype(str).astype(object).where(names.notna() & names.ne(""))


def in_service(table: Any) -> pd.DataFrame:
    """Return the rows of a serialised table, but for those that are out of service."""
    if table is None:
        return pd.DataFrame()
    content = json.loads(table["_object"])
    rows = pd.DataFrame(content["data"], content["index"], list(map(str, content["columns"])))
    return rows[rows.in_service.ne(False)] if "in_service" in rows else rows
