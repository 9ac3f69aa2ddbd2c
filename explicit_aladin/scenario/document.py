"""Parses a scenario's TOML against the schema, and explains what does not fit."""

import re
import tomllib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, get_args, get_origin

from pydantic import ValidationError

from explicit_aladin.base import max_sizes
from explicit_aladin.base.names import nearest, suggestion
from explicit_aladin.scenario.faults import Faults, Key, ScenarioError
from explicit_aladin.scenario.schema import FORMAT_VERSION, ScenarioKeys, Section
from explicit_aladin.scenario.toml_size import check_toml_size
from explicit_aladin.series import text

# Outside comments, what a Western code page makes of another script or of UTF-8.
_GARBLED = re.compile(r"^[^#\n]*?(?:[^\x00-\x7f]{3}|[ÃÂ][^\x00-\x7f])", re.MULTILINE)
_SYNTAX_HINTS = {
    r"[“”„‘’]": "write straight quotation marks",
    r'=\s*"[^"]*\\': "write / in a path, not \\",
    r"=\s*-?\d+,\d+\s*(#|$)": "write the decimal mark as a point",
    r"=\s*-?\.\d": "write a zero before the point",
    r"=\s*(True|False|TRUE|FALSE)\b": "write true and false in lower case",
    r"=\s*\d+[./]\d+[./]\d+": "write a date as 2024-07-01",
    r"=\s*\d{4}-\d\d-\d\d[T ]\d\d:\d\d\s*(#|$)": "write a time with its seconds",
    r"=\s*-?[\d.]+ ?[^\W\d_eE]|°": "write a number without its unit",
    r"=\s*[^\W\d][\w./ -]*(#|$)": "put text in quotation marks",
    r"[\u00a0\u200b]": "it has an invisible character in place of a space",
}
_EXPECTED = {
    "dict_type": "must be a table",
    "model_type": "must be a table",
    "list_type": "must be a list; for tables, write [[double brackets]]",
    "string_type": "must be text in quotation marks",
    "int_type": "must be a whole number",
    "float_type": "must be a number",
    "bool_type": "must be true or false",
    "too_short": "needs at least one entry",
}


def read_document(path: Path) -> tuple[ScenarioKeys, Faults]:
    """Return the keys that are sound, and the faults of the others."""
    content, guessed = text.decode(path, text.read_bytes(path, max_sizes.SCENARIO_MEGABYTES))
    if guessed and (garbled := _GARBLED.search(content)):
        line = content.count("\n", 0, garbled.start()) + 1
        raise ScenarioError(f"{path}, line {line}: the text is not UTF-8: save the file as UTF-8")
    document = _parse(path, content)
    faults = Faults(path, content)
    if guessed:
        faults.note((), f"it is not UTF-8, and was read as {text.GUESSED_ENCODING}")
    version = document.get("format_version")
    if isinstance(version, int) and version > FORMAT_VERSION:
        raise ScenarioError(
            f"{path} has format version {version}, and this release reads up to "
            f"{FORMAT_VERSION}: upgrade explicit-aladin"
        )
    _check_keys(ScenarioKeys, document, (), faults)
    while True:
        try:
            return ScenarioKeys.model_validate(document), faults
        except ValidationError as invalid:
            errors = invalid.errors()
            for error in errors:
                faults.add(_existing(document, error["loc"]), _explain(dict(error)))
            for error in errors:
                _remove(document, error["loc"])


def _parse(path: Path, content: str) -> dict[str, Any]:
    check_toml_size(path, content)
    try:
        return tomllib.loads(content)
    except ValueError as error:
        found = re.fullmatch(r"(.*) \(at line (\d+), column (\d+)\)", str(error), re.DOTALL)
        if not found:
            raise ScenarioError(f"{path}: not valid TOML: {error}") from None
        line = content.split("\n")[int(found[2]) - 1]
        hints = [hint for pattern, hint in _SYNTAX_HINTS.items() if re.search(pattern, line[:200])]
        cause = hints[0] if hints and "overwrite" not in found[1] else found[1]
        cause = "the key is given twice" if "overwrite" in cause else cause
        raise ScenarioError(
            f"{path}, line {found[2]}, column {found[3]}: not valid TOML in "
            f"`{line.strip()[:60]}`: {cause}"
        ) from None


def _check_keys(section: type[Section], table: dict[str, Any], at: Key, faults: Faults) -> None:
    """Report unknown and missing keys. A misspelt one is then checked as the key that it meant."""
    known = section.model_fields
    for key in [key for key in table if key not in known]:
        value, meant = table.pop(key), nearest(key, known)
        if at and key in ScenarioKeys.model_fields and not meant:
            faults.add((*at, key), "this key belongs at the top of the file, above every [table]")
            continue
        faults.add((*at, key), f"there is no such key{suggestion(key, known, listed=30)}")
        if meant and meant not in table:
            table[meant] = value
    for key in section.needed:
        if key not in table:
            faults.add((*at, key), "it is missing")
    for key, value in table.items():
        for place, inner, entry in _subtables(known[key].annotation, value):
            _check_keys(inner, entry, (*at, key, *place), faults)


def _subtables(annotation: Any, value: Any) -> Iterator[tuple[Key, type[Section], dict[str, Any]]]:
    origin = get_origin(annotation)
    nested: dict[Key, Any] = {(): value}
    if origin is list:
        nested = {(k,): entry for k, entry in enumerate(value if isinstance(value, list) else [])}
    elif origin is dict:
        nested = {(k,): entry for k, entry in (value if isinstance(value, dict) else {}).items()}
    for inner in (annotation, *get_args(annotation)):
        if isinstance(inner, type) and issubclass(inner, Section):
            for place, entry in nested.items():
                if isinstance(entry, dict):
                    yield place, inner, entry


def _explain(error: dict[str, Any]) -> str:
    value = error["input"]
    cause = _EXPECTED.get(error["type"]) or re.sub(r"^(Value error, |\w+ )", "", error["msg"])
    cause = cause.replace("should", "must").replace("less than or equal to", "at most")
    cause = cause.replace("greater than or equal to", "at least").replace(" after validation", "")
    if isinstance(value, list | dict):
        return cause
    shown = f"the text {value[:40]!r}" if isinstance(value, str) else str(value).lower()[:40]
    return f"{cause}, not {shown}"


def _existing(document: Any, location: Key) -> Key:
    """Return the part of an error's location that is in the file."""
    for depth, part in enumerate(location):
        try:
            document = document[part]
        except (TypeError, LookupError):
            return location[:depth]
    return location


def _remove(document: dict[str, Any], location: Key) -> None:
    """Delete the innermost key on the way to `location`, unless it has already gone."""
    *parents, last = location
    while isinstance(last, int):
        *parents, last = parents
    table: Any = document
    for part in parents:
        if isinstance(table, dict) and part not in table:
            return
        table = table[part]
    table.pop(last, None)
