"""Reads a pandapower JSON file without letting it name code.

pandapower's loader imports the modules and builds the classes that a file names, even inside the
cells of a table, and follows paths to other files. So the file is parsed here as plain JSON, and
pandapower gets a copy that holds only numbers, text and tables of them.
"""

import copy
import importlib.util
import json
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache
from pathlib import Path
from typing import Any

from explicit_aladin.base.errors import FileError
from explicit_aladin.grid.omissions import Omissions, omissions
from explicit_aladin.grid.profiles import Profiles, profiles
from mpqp.base.errors import InputError
from mpqp.base.files import PathLike, as_path

# A network of 10,000 buses takes about 10 MB.
MOST_MEGABYTES = 200
# pandapower's arrays have an entry for each number up to the highest index of a bus.
MOST_BUS_INDEX = 100_000_000
SAVE_IT = "save the network with pandapower.to_json"
_OBJECT_KEYS = {"_module", "_class"}


def read_network(path: PathLike) -> tuple[Any, tuple[str, ...]]:
    """Return the pandapower network in a file, and notes on what was left out of it."""
    source = as_path("network", path)
    entries = _entries(source)
    if importlib.util.find_spec("pandapower") is None:
        raise InputError(f"reading {source.name} needs pandapower: pip install pandapower")
    from explicit_aladin.grid.characteristics import fix_impedances, rebuild_capability_curves

    try:
        plain = _plain_entries(entries)
        wrapped = {"_module": "pandapower.auxiliary", "_class": "pandapowerNet", "_object": plain}
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            net = copy.deepcopy(_built(json.dumps(wrapped)))
            fix_impedances(net, entries.get("characteristic"))
            rebuild_capability_curves(net)
        buses, highest = len(net.bus.index), int(max(net.bus.index, default=0))
    except InputError as error:
        raise FileError(f"{source}: {error}") from None
    except Exception as error:  # pandapower has no exception of its own for a damaged file.
        raise FileError(f"{source}: pandapower cannot read this network: {error}") from None
    if not buses:
        raise FileError(f"{source}: the network has no buses")
    if highest > MOST_BUS_INDEX:
        raise FileError(
            f"{source}: a bus has an index above {MOST_BUS_INDEX:,}: number the buses anew with "
            "pandapower.toolbox.create_continuous_bus_index"
        )
    return net, _omissions(source, entries).notes


@lru_cache(maxsize=1)
def _built(text: str) -> Any:
    """pandapower takes a second for any network, and a run reads the same one several times."""
    import pandapower

    return pandapower.from_json_string(text, convert=True)


def read_omissions(source: Path, profiles: bool = False) -> Omissions:
    """Return what the model leaves out of the network in a file. This needs no pandapower."""
    return _omissions(source, _entries(source), profiles)


def read_profiles(source: Path) -> Profiles:
    """Return what the elements of the network in a file follow. This needs no pandapower."""
    entries = _entries(source)
    with _undamaged(source):
        return profiles(_tables(entries), _tables(entries.get("profiles")))


def _omissions(source: Path, entries: dict[str, Any], profiles: bool = False) -> Omissions:
    with _undamaged(source):
        return omissions(source.name, _tables(entries), profiles)


def _tables(entries: Any) -> dict[str, Any]:
    named = entries.items() if isinstance(entries, dict) else ()
    return {key: value for key, value in named if _is_table(value)}


@contextmanager
def _undamaged(source: Path) -> Iterator[None]:
    try:
        yield
    except (ValueError, TypeError, LookupError, ArithmeticError, RecursionError) as error:
        raise FileError(f"{source} has a damaged table ({error}): {SAVE_IT}") from None


def _entries(source: Path) -> dict[str, Any]:
    if source.suffix.lower() in (".p", ".pkl", ".pickle"):
        raise FileError(f"{source} is a pickle, and loading one can run any code: {SAVE_IT}")
    if source.suffix.lower() == ".dss":
        raise FileError(
            f"{source} is an OpenDSS file. To convert it, pip install "
            f"'pandapower[opendss]>=3.5.5', call pandapower.converter.opendss.from_opendss on the "
            f"master file, and {SAVE_IT}. That balances the phases and drops generators, PV "
            "systems and storage: add those to the network, or as grid.generation"
        )
    if not source.is_file():
        raise InputError(f"{source}: no such file")
    if source.stat().st_size > MOST_MEGABYTES * 1e6:
        raise FileError(f"{source} is larger than the limit of {MOST_MEGABYTES} MB for a network")
    try:
        entries = json.loads(source.read_bytes())
        if isinstance(entries, dict):
            entries = entries.get("_object", entries)
        if isinstance(entries, str):
            entries = json.loads(entries)
    except (ValueError, RecursionError) as error:
        raise FileError(f"{source} is not valid JSON ({error}): {SAVE_IT}") from None
    if not isinstance(entries, dict) or not _is_table(entries.get("bus")):
        if isinstance(entries, dict) and {"bus", "line", "ext_grid"} <= entries.keys():
            raise FileError(
                f"{source} has its tables in a form of pandapower before 1.6: "
                f"open it with pandapower.from_json, and {SAVE_IT}"
            )
        raise FileError(f"{source} is not a pandapower network, as it has no bus table: {SAVE_IT}")
    return entries


def _plain_entries(entries: dict[str, Any]) -> dict[str, Any]:
    """Keep what a power flow can use: no results, controllers, drawings or other objects."""
    plain = {}
    for key, value in entries.items():
        if key.startswith(("_", "res_")) or key.endswith("geodata") or key == "controller":
            continue
        if _is_table(value):
            plain[key] = _plain_table(value)
        elif (kept := _plain(value)) is not None:
            plain[key] = kept
    return plain


def _is_table(value: Any) -> bool:
    return (
        isinstance(value, dict)
        and value.get("_class") == "DataFrame"
        and value.get("orient") == "split"
    )


def _plain_table(table: dict[str, Any]) -> dict[str, Any]:
    content = _plain(json.loads(table["_object"]))
    content["data"] = [
        [None if isinstance(cell, dict | list) else cell for cell in row] for row in content["data"]
    ]
    return {
        "_module": "pandas.core.frame",
        "_class": "DataFrame",
        "_object": json.dumps({key: content[key] for key in ("columns", "index", "data")}),
        "orient": "split",
        "dtype": _plain(table.get("dtype")),
    }


def _plain(value: Any) -> Any:
    """Return `value` with each serialised object replaced by the number that it wraps, or None."""
    if isinstance(value, list):
        return [_plain(item) for item in value]
    if not isinstance(value, dict):
        return value
    if _OBJECT_KEYS & value.keys():
        wrapped = value.get("_object")
        return wrapped if isinstance(wrapped, int | float) else None
    return {key: _plain(item) for key, item in value.items()}
