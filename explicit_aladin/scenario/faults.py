"""Collects the faults of a scenario, so that all are reported at once, each with its place."""

import re
from collections import Counter
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple, TypeAlias

from explicit_aladin.base.errors import FileError
from mpqp.base.errors import InputError

Key: TypeAlias = tuple[str | int, ...]

_SHOWN = 100
# The rows of a table for which one column's fault is repeated.
_SHOWN_ALIKE = 3
_PART = r"""(?:[\w-]+|"[^"]*"|'[^']*')"""
_DOTTED = rf"{_PART}(?:\s*\.\s*{_PART})*"
_TABLE = re.compile(rf"\s*(\[\[?)\s*({_DOTTED})\s*\]\]?\s*(?:#.*)?")
_ENTRY = re.compile(rf"\s*({_DOTTED})\s*=")


class ScenarioError(InputError):
    """A scenario cannot be used. Its message has one line for each fault."""


class AlreadyReportedError(InputError):
    """Something that is needed here is broken, and has a fault of its own."""


class Origin(NamedTuple):
    """A building is from the [[buildings]] table `number`, and may be from a `row` that it names.

    `columns` has the header of each key that is a column there, and the row has `filled` some.
    """

    number: int
    row: str = ""
    columns: Mapping[Key, str] = {}
    filled: frozenset[Key] = frozenset()


class Faults:
    """The faults and notes found so far in the file at `path`, whose content is `text`.

    Messages call the file `what`.
    """

    def __init__(self, path: Path, text: str, what: str) -> None:
        self.path, self._what = path, what
        self.notes: list[str] = []
        self.files: list[str] = []
        self.interruptions = 0  # how many `at` blocks did not finish
        self.origins: list[Origin] = []  # of the buildings, once tables have been expanded
        self._alike: Counter[tuple[Key, str]] = Counter()
        self._lines = _lines_of_keys(text)
        self._found: dict[str, int] = {}
        self._keys: set[Key] = set()

    def locate(self, name: str, find: Callable[[Path, Path], Path] | None = None) -> Path:
        """Return the path of a file that the scenario names, and count it among its `files`."""
        given, folder = Path(name.strip().replace("\\", "/")), self.path.parent
        path = find(given, folder) if find else folder / given
        if str(path) not in self.files:
            self.files.append(str(path))
        return path

    def add(self, key: Key, cause: str | InputError) -> None:
        """Record a fault. One in a file beside the scenario counts once, however many use it."""
        line = str(cause) if isinstance(cause, FileError) else f"{self._place(key)}: {cause}"
        self._keys.add(key)
        if (origin := self._origin(key)) and origin.row and line not in self._found:
            self._alike[key[2:], str(cause)] += 1
            if self._alike[key[2:], str(cause)] > _SHOWN_ALIKE:
                return
        self._found.setdefault(line, self._line(key))

    @property
    def any(self) -> bool:
        return bool(self._found)

    def note(self, key: Key, remark: str) -> None:
        self.notes.append(f"{self._place(key)}: {remark}")

    def broken(self, key: Key) -> bool:
        """Tell whether a fault is known at `key` or at a table that holds it."""
        return any(key[:length] in self._keys for length in range(1, len(key) + 1))

    def require(self, *key: str | int) -> None:
        """Leave the enclosing `at` block if the key is `broken`."""
        if self.broken(key):
            raise AlreadyReportedError

    @contextmanager
    def at(self, *key: str | int) -> Iterator[None]:
        """Record an InputError from the block as a fault at `key`, and carry on after the block."""
        try:
            yield
        except InputError as error:
            self.interruptions += 1
            if not isinstance(error, AlreadyReportedError) and not self.broken(key):
                self.add(key, error)

    def raise_if_any(self) -> None:
        if not self._found:
            return
        ordered = sorted(self._found, key=self._found.__getitem__)
        lines = ordered[:_SHOWN]
        if len(ordered) == 1:
            raise ScenarioError(lines[0])
        lines += [f"and {len(ordered) - _SHOWN} more"] * (len(ordered) > _SHOWN)
        raise ScenarioError("\n  ".join([f"the {self._what} has {len(ordered)} faults:", *lines]))

    def _origin(self, key: Key) -> Origin | None:
        is_building = key[:1] == ("buildings",) and key[1:] and self.origins
        return self.origins[int(key[1])] if is_building else None

    def _written(self, key: Key) -> Key:
        """Return the key in the file itself, where a table of customers counts as one building."""
        return (key[0], origin.number, *key[2:]) if (origin := self._origin(key)) else key

    def _line(self, key: Key) -> int:
        key = self._written(key)
        within = (key[:length] for length in range(len(key), 0, -1))
        return next((self._lines[part] for part in within if part in self._lines), 0)

    def _place(self, key: Key) -> str:
        line, origin, key = self._line(key), self._origin(key), self._written(key)
        if origin and origin.row:
            own = key[2:]
            related = [
                other for other in origin.columns if own and own[: len(other)] == other[: len(own)]
            ]
            filled = [other for other in related if other in origin.filled]
            # Any other key is a default, and has its place in the file.
            if (
                filled
                or not own
                or key[:3] not in self._lines
                or (related and key not in self._lines)
            ):
                header = origin.columns[filled[0]] if len(filled) == 1 else ".".join(map(str, own))
                return origin.row + f", column '{header}'" * bool(own)
        parts = (f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in key)
        return f"{self.path}{f', line {line}' * (line > 0)}{', ' * bool(key)}{''.join(parts)[1:]}"


def split_key(dotted: str) -> list[str]:
    """Split a dotted key at each dot that is not within quotation marks."""
    return [
        part.strip().strip("\"'") for part in re.findall(r"""(?:"[^"]*"|'[^']*'|[^.])+""", dotted)
    ]


def _lines_of_keys(text: str) -> dict[Key, int]:
    """Find where tables and keys start, which the TOML parser does not tell."""
    lines: dict[Key, int] = {}
    counts: dict[Key, int] = {}
    table: Key = ()
    for number, line in enumerate(text.split("\n"), 1):
        if header := _TABLE.fullmatch(line):
            *parents, last = split_key(header[2])
            table = ()
            for part in parents:
                table += (part, counts[*table, part]) if (*table, part) in counts else (part,)
            table += (last,)
            if header[1] == "[[":
                counts[table] = counts.get(table, -1) + 1
                table += (counts[table],)
            key = table
        elif entry := _ENTRY.match(line):
            key = (*table, *split_key(entry[1]))
        else:
            continue
        for length in range(1, len(key) + 1):
            lines.setdefault(key[:length], number)
    return lines
