"""Says what the model leaves out of a network, from the columns of its tables.

It works on the file's plain JSON, so that a scenario gets its notes without importing pandapower.
"""

import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import pandas as pd

from explicit_aladin.grid.profiles import PROFILED, in_service, profile_of

# What `load_scale` multiplies.
_SCALED = "load", "asymmetric_load", "motor", "load_dc"
_NOUNS = {
    "load": "load",
    "asymmetric_load": "asymmetric load",
    "motor": "motor",
    "load_dc": "DC load",
    "sgen": "static generator",
    "asymmetric_sgen": "asymmetric generator",
    "gen": "generator",
    "storage": "storage unit",
    "shunt": "shunt",
    "ward": "ward equivalent",
    "xward": "extended ward equivalent",
    "dcline": "DC line",
}
# An element's active power, or a part of it. pandapower 1 has it in kW.
_POWER = re.compile(r"p(_[abc]|_dc|s|z|n_mech)?_[mk]w")
_PHASES = [f"p_{k}_mw" for k in "abc"], [f"q_{k}_mvar" for k in "abc"]


class Omissions(NamedTuple):
    """`notes` for the user, and what draws or feeds in `power`, such as "13 loads (104 kW)"."""

    notes: tuple[str, ...]
    power: tuple[str, ...]


def omissions(file: str, tables: Mapping[str, Any], profiles: bool) -> Omissions:
    """Go through the serialised tables of the file with this name. Its `profiles` may be read."""
    lists: list[list[str]] = [[] for _ in range(6)]
    notes, power, fixed, unbalanced, profiled, unknown = lists
    for name, rows in _in_service(tables):
        noun = _NOUNS.get(name, f"'{name}' element")
        if name == "controller":
            notes += [f"its {len(rows)} controller(s) are ignored, so taps stay as saved"]
        elif name not in _NOUNS and f"res_{name}" not in tables:
            # pandapower has a table of results for each kind of element that it solves.
            if "bus" in rows and _power_columns(rows):
                unknown.append(_listed(noun, rows))
        elif _power_columns(rows):
            power.append(_listed(noun, rows))
            saved = rows[profile_of(rows).isna()] if profiles and name in PROFILED else rows
            if name not in _SCALED and len(saved):
                fixed.append(_listed(noun, saved))
            if (uneven := _uneven(rows)).any():
                unbalanced.append(_listed(noun, rows[uneven]))
            if (unread := profile_of(saved).notna()).any():
                profiled.append(_listed(noun, saved[unread]))
    for found, note in (
        (fixed, "every step has the saved power of its {}, whatever the time and load_scale"),
        (
            unbalanced,
            "the power of its {} is spread evenly over the three phases, so one phase may be "
            "beyond a limit that the balanced voltage holds",
        ),
        (profiled, "the profiles of its {} are not read"),
        (unknown, "the power flow leaves out its {}, as pandapower has no such table"),
    ):
        notes += [note.format(in_words(found))] if found else []
    return Omissions(tuple(f"{file}: {note}" for note in notes), tuple(power))


def in_words(items: Sequence[str]) -> str:
    return " and ".join(filter(None, [", ".join(items[:-1]), items[-1]]))


def _in_service(tables: Mapping[str, Any]) -> Iterator[tuple[str, pd.DataFrame]]:
    for name, table in tables.items():
        if not name.startswith(("_", "res_")) and len(rows := in_service(table)):
            yield name, rows


def _power_columns(rows: pd.DataFrame) -> list[str]:
    return list(filter(_POWER.fullmatch, rows.columns))


def _uneven(rows: pd.DataFrame) -> Any:
    """Mark the elements whose phases differ."""
    return sum(rows.reindex(columns=names).nunique(axis=1) > 1 for names in _PHASES) > 0


def _listed(noun: str, rows: pd.DataFrame) -> str:
    def numbers(column: str) -> Any:
        return pd.to_numeric(rows[column], errors="coerce")

    scaling = numbers("scaling") if "scaling" in rows else 1
    kilowatts = sum(
        (numbers(name) * scaling).abs().sum() * (1000 if name.endswith("mw") else 1)
        for name in _power_columns(rows)
    )
    size = f"{round(kilowatts, 1):,.10g} kW"
    if not kilowatts and "q_mvar" in rows and (numbers("q_mvar") * scaling).any():
        size = "reactive power only"
    return f"{len(rows):,} {noun}{'s' * (len(rows) != 1)} ({size})"
