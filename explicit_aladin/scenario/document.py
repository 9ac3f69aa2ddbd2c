"""Parses a scenario or a configuration against its schema, and explains what does not fit."""

import re
import tomllib
from collections.abc import Iterator
from pathlib import Path
from typing import Any, TypeVar, get_args, get_origin

from pydantic import ValidationError

from explicit_aladin.base import max_sizes
from explicit_aladin.base.names import nearest, suggestion
from explicit_aladin.scenario.customers import expand_tables
from explicit_aladin.scenario.faults import Faults, Key, ScenarioError
from explicit_aladin.scenario.schema import Section
from explicit_aladin.scenario.toml_size import check_toml_size
from explicit_aladin.scenario.values import EXPLAINED, FAULTY
from explicit_aladin.series import text

PROGRAMS = ("agent", "operator")
Keys = TypeVar("Keys", bound=Section)

# What is typed beside these words is never repeated in a message.
_SECRET = re.compile(r"passw|secret|token|://.*@", re.IGNORECASE)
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
    "list_type": "must be a list in [square brackets]",
    "string_type": "must be text in quotation marks",
    "int_type": "must be a whole number",
    "float_type": "must be a number",
    "bool_type": "must be true or false",
    "too_short": "needs at least one entry",
}


def read_document(
    path: Path, schema: type[Keys], program: str | None = None
) -> tuple[Keys, Faults]:
    """Return the keys and their faults. A faulty key has its default, or else its stand-in.

    The file is the configuration of `program`, or else a scenario.
    """
    document, faults = read_toml(path, "configuration" if program else "scenario")
    version, newest = document.get("format_version"), schema.model_fields["format_version"].default
    if isinstance(version, int) and version > newest:
        raise ScenarioError(
            f"{path} has format version {version}, and this release reads up to "
            f"{newest}: upgrade explicit-aladin"
        )
    if (stated := document.get("program")) in PROGRAMS and stated != program:
        raise ScenarioError(f"{path} is the configuration for `explicit-aladin {stated}`")
    if program and stated is None and "run" in document:
        raise ScenarioError(f"{path} is a scenario: `init --live` writes a configuration")
    if not program:
        expand_tables(document, faults)
    _check_keys(schema, schema, document, (), faults)
    while True:
        try:
            return schema.model_validate(document), faults
        except ValidationError as invalid:
            errors = invalid.errors()
        for error in errors:
            if error["type"] != "missing":
                faults.add(_existing(document, error["loc"]), _explain(dict(error)))
        for error in errors:
            _set_aside(document, error["loc"], error["type"] == "missing")


def program_of(path: Path) -> str | None:
    """Return which of `PROGRAMS` a file is meant to configure, or None for a scenario."""
    document = read_toml(path, "file")[0]
    if document.get("program") in PROGRAMS:
        return str(document["program"])
    if "run" in document or not {"program", "broker"} & document.keys():
        return None
    return "operator" if "limits" in document else "agent"


def read_toml(path: Path, what: str) -> tuple[dict[str, Any], Faults]:
    """Return a file's tables as they are written. Messages call the file `what`."""
    content, guessed = text.decode(path, text.read_bytes(path, max_sizes.SCENARIO_MEGABYTES))
    if guessed and (garbled := _GARBLED.search(content)):
        line = content.count("\n", 0, garbled.start()) + 1
        raise ScenarioError(f"{path}, line {line}: the text is not UTF-8: save the file as UTF-8")
    document, faults = _parse(path, content), Faults(path, content, what)
    if guessed:
        faults.note((), f"it is not UTF-8, and was read as {text.GUESSED_ENCODING}")
    return document, faults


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
        shown = "" if _SECRET.search(line[:1000]) else f" in `{line.strip()[:60]}`"
        raise ScenarioError(
            f"{path}, line {found[2]}, column {found[3]}: not valid TOML{shown}: {cause}"
        ) from None


def _check_keys(
    top: type[Section], section: type[Section], table: dict[str, Any], at: Key, faults: Faults
) -> None:
    """Report unknown and missing keys. A misspelt one is then checked as the key that it meant."""
    known = section.model_fields
    for key in [key for key in table if key not in known]:
        value, meant = table.pop(key), nearest(key, known)
        if at and key in top.model_fields and not meant:
            faults.add((*at, key), "this key belongs at the top of the file, above every [table]")
            continue
        faults.add((*at, key), f"there is no such key{suggestion(key, known, listed=30)}")
        if meant and meant not in table and not _SECRET.search(key):
            table[meant] = value
    for key, field in known.items():
        if field.is_required() and key not in table:
            faults.add((*at, key), "it is missing")
    for key, value in table.items():
        for place, inner, entry in _subtables(known[key].annotation, value):
            _check_keys(top, inner, entry, (*at, key, *place), faults)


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
    """Reword pydantic's English, in which alone it says what was expected."""
    value = error["input"]
    if error["type"] == EXPLAINED:
        return str(error["msg"])
    cause = _EXPECTED.get(error["type"]) or re.sub(r"^(Value error, |\w+ )", "", error["msg"])
    cause = cause.replace("should", "must").replace("less than or equal to", "at most")
    cause = cause.replace("greater than or equal to", "at least").replace(" after validation", "")
    if error["type"] == "list_type" and isinstance(value, dict):
        return "must be a list; for tables, write [[double brackets]]"
    if isinstance(value, list | dict) or _SECRET.search(str(error["loc"][-1:])):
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


def _set_aside(document: dict[str, Any], location: Key, missing: bool) -> None:
    """Delete the innermost key on the way to `location`, or mark a `missing` one as `FAULTY`."""
    *parents, last = location
    while isinstance(last, int):
        *parents, last = parents
    table: Any = document
    for part in parents:
        if isinstance(table, dict) and part not in table:
            return
        table = table[part]
    if missing:
        table[last] = FAULTY
    else:
        table.pop(last, None)
