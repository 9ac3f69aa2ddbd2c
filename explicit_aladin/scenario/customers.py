"""Turns each row of a table of customers into a [[buildings]] table, before keys are checked."""

import copy
import math
import re
import tomllib
from collections.abc import Iterator
from contextlib import suppress
from itertools import zip_longest
from pathlib import Path
from typing import Any, get_args, get_origin

from explicit_aladin.base import max_sizes
from explicit_aladin.base.errors import FileError
from explicit_aladin.base.names import fold, suggestion
from explicit_aladin.scenario.buildings import MODEL_KEYS
from explicit_aladin.scenario.faults import Faults, Key, Origin, split_key
from explicit_aladin.scenario.schema import BuildingKeys, Section
from explicit_aladin.scenario.toml_size import check_toml_size
from explicit_aladin.series import numerals, rows, text
from mpqp.base.errors import InputError

# These stay text even if they look like numbers. Files are relative to the table.
_NAMES, _FILES = (("name",), ("kind",)), (("model",), ("plant",), ("idf",))
_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)(e[-+]?\d+)?|[-+]?inf", re.IGNORECASE)
# How spreadsheets label a row of sums. Its numbers cannot tell, as 5, 5 and 10 may be three homes.
_TOTAL = re.compile(
    r"(grand |sub-?)?(totals?|totaa?l[et]?)\W*|(sum|(gesamt|zwischen)?summe|gesamt|som)\W*", re.I
)
_NO_KEY = ": write a device's keys as battery.capacity, and start a column of remarks with #"
_TRUTHS = {"true": True, "false": False}


def expand_tables(document: dict[str, Any], faults: Faults) -> None:
    """Replace each [[buildings]] that names a `table` by its rows. Its other keys are defaults."""
    entries = document.get("buildings")
    if not isinstance(entries, list):
        return
    expanded: list[tuple[Any, Origin]] = []
    for index, entry in enumerate(entries):
        if isinstance(entry, dict) and "table" in entry:
            with faults.at("buildings", index, "table"):
                expanded += _customers(entry, index, faults)
        else:
            expanded.append((entry, Origin(index)))
    # Without its customers, the rest of the scenario has only faults that follow from that.
    faults.raise_if_any()
    document["buildings"] = [entry for entry, _ in expanded]
    faults.origins = [origin for _, origin in expanded]


def _customers(entry: dict[str, Any], index: int, faults: Faults) -> Iterator[tuple[Any, Origin]]:
    name, sheet = entry.pop("table"), entry.pop("sheet", None)
    if not isinstance(name, str) or not name.strip() or not isinstance(sheet, str | None):
        raise InputError("the names of a table and of its sheet must be text in quotation marks")
    source, word, lines, delimiter = _read(path := faults.locate(name), sheet)
    for number, cells in lines:
        if re.fullmatch(r"#\d+\w?", cells[0]):
            remark = f"'{cells[0]}' is left out as a remark. If it is a customer, drop the #"
            faults.notes.append(f"{source}, {word} {number}: {remark}")
    lines = [line for line in lines if not line[1][0].startswith("#")]
    known = set(map(fold, BuildingKeys.model_fields))
    # Lines above the header may be a title.
    start = next((k for k, (_, own) in enumerate(lines) if known & set(map(_first, own))), 0)
    for line in lines[start + 1 :]:
        named = (
            own for key, own in zip(lines[start][1], line[1], strict=False) if fold(key) == "name"
        )
        if _TOTAL.fullmatch(label := next(filter(None, [*named, *line[1]]), "")):
            lines.remove(line)
            remark = f"'{label}' is left out as a row of sums. If it is a customer, rename it"
            faults.notes.append(f"{source}, {word} {line[0]}: {remark}")
    if len(lines) < start + 2:
        raise FileError(f"{source} needs a row of keys, such as `name`, and one for each customer")
    if len(lines) > max_sizes.BUILDINGS:
        raise FileError(f"{source}: more than the limit of {max_sizes.BUILDINGS:,} buildings")
    (first, headers), body = lines[start], lines[start + 1 :]
    columns = _columns(headers, f"{source}, {word} {first}")
    titles = {key: headers[column] for column, key in columns.items()}
    mark = numerals.decimal_mark(cell for _, own in body for cell in own if _NUMBER.fullmatch(cell))
    mark = mark or {";": ",", ",": "."}.get(delimiter)
    if _adds_up([cells for _, cells in body]):
        remark = "this row is the sum of those above. If it is no customer, start it with #"
        faults.notes.append(f"{source}, {word} {body[-1][0]}: {remark}")
    for count, (number, cells) in enumerate(body, 1):
        place, own = f"{source}, {word} {number}", copy.deepcopy(entry)
        if any(cell and (k >= len(headers) or not headers[k]) for k, cell in enumerate(cells)):
            raise FileError(f"{place}: it has a cell in a column without a key")
        filled = {key: cells[k] for k, key in columns.items() if k < len(cells) and cells[k]}
        # The defaults of a device or a model are for the rows that have one.
        for device in {key[0] for key in titles if key[1:]} - {key[0] for key in filled}:
            if _section((device,)):
                own.pop(str(device), None)
        if ("model",) in titles and ("model",) not in filled and "model" not in own:
            own = {key: value for key, value in own.items() if key not in {*MODEL_KEYS, "cop"}}
        if isinstance(own.get("name"), str):
            own["name"] += f"-{count}"
        for key, cell in filled.items():
            try:
                if key in _FILES:
                    _put(own, key, str(Path(name.strip().replace("\\", "/")).parent / cell))
                else:
                    _put(own, key, cell if key in _NAMES else _value(path, cell, mark))
            except InputError as error:
                raise FileError(f"{place}, column '{titles[key]}': {error}") from None
        yield own, Origin(index, place, titles, frozenset(filled))


def _read(path: Path, sheet: str | None) -> tuple[str, str, list[rows.Row], str]:
    """Return what messages call the table and its rows, the rows, and the delimiter."""
    data = text.read_bytes(path, max_sizes.SCENARIO_MEGABYTES)
    if rows.is_workbook(path, data):
        title, lines, _ = rows.sheet_rows(path, data, sheet)
        return f"{path}, sheet '{title}'", "row", lines, ""
    content, _ = text.decode(path, data)
    delimiter = rows.find_delimiter(content)
    return str(path), "line", rows.text_rows(path, content, delimiter), delimiter


def _adds_up(body: list[list[str]]) -> bool:
    """Tell whether each number in the last row is the sum of its column, of several rows."""
    found = []
    for column in zip_longest(*body, fillvalue=""):
        numbers = [float(cell.replace(",", ".")) for cell in column if _NUMBER.fullmatch(cell)]
        if len(numbers) > 2 and _NUMBER.fullmatch(column[-1]):
            found.append(math.isclose(sum(numbers[:-1]), numbers[-1]))
    return bool(found) and all(found)


def _first(header: str) -> str:
    return fold(header.partition(".")[0])


def _columns(headers: list[str], place: str) -> dict[int, Key]:
    """Return the key of each column, spelt as in the schema. A # marks a column of remarks."""
    columns: dict[int, Key] = {}
    for column, header in enumerate(headers):
        if not header or header.startswith("#"):
            continue
        key: Key = ()
        for part in split_key(header):
            known = list(section.model_fields) if (section := _section(key)) else [part]
            if not (meant := [name for name in known if fold(name) == fold(part)]):
                hint = suggestion(part, known, listed=0) or _NO_KEY
                raise FileError(f"{place}, column '{header}': there is no such key{hint}")
            key += (meant[0],)
        if key in columns.values():
            raise FileError(f"{place}: two columns have the key '{header}'")
        columns[column] = key
    return columns


def _section(key: Key) -> type[Section] | None:
    """Return the schema of the table at `key`, unless that is a value or has keys of any name."""
    kind: Any = BuildingKeys
    for part in key:
        if get_origin(kind) is dict:
            kind = get_args(kind)[1]
        elif (section := _among(kind)) and part in section.model_fields:
            kind = section.model_fields[str(part)].annotation
        else:
            return None
    return None if get_origin(kind) is dict else _among(kind)


def _among(annotation: Any) -> type[Section] | None:
    kinds = annotation, *get_args(annotation)
    return next((own for own in kinds if isinstance(own, type) and issubclass(own, Section)), None)


def _value(path: Path, cell: str, mark: str | None) -> Any:
    """Read a number, true or false, a list or a table as in TOML, and anything else as a name."""
    if _NUMBER.fullmatch(cell):
        if re.fullmatch(r"[-+]?[1-9]\d{0,2}[.,]\d{3}", cell) and cell[-4] != mark:
            raise InputError(f"{cell} may have a decimal mark or a separator of thousands")
        number = float(cell.replace(",", "."))
        return int(number) if number.is_integer() and abs(number) < 2**53 else number
    if cell[0] in '[{"':
        check_toml_size(path, line := f"value = {cell}")
        with suppress(ValueError):
            return tomllib.loads(line)["value"]
        raise InputError("it starts as a TOML list, table or text does, and is not valid as one")
    return _TRUTHS.get(cell.lower(), cell)


def _put(table: dict[Any, Any], key: Key, value: Any) -> None:
    for part in key[:-1]:
        if not isinstance(table.get(part), dict):
            table[part] = {}
        table = table[part]
    table[key[-1]] = value
