"""Finds entries that callers refer to by name or by number."""

from collections.abc import Iterable, Sequence
from typing import TypeAlias

from mpqp.base import checks
from mpqp.base.errors import InputError

Key: TypeAlias = int | str
Keys: TypeAlias = Key | Iterable[Key]

_LISTED = 12


def position(argument: str, key: Key, names: Sequence[str]) -> int:
    """Return the position of `key`, which is one of `names` or an index counted from zero."""
    if not isinstance(key, str):
        return checks.count(f"an index in {argument}", key, 0, len(names) - 1)
    if key not in names:
        raise InputError(f"{argument}: {key!r} is not one of {listing(names)}")
    if names.count(key) > 1:
        raise InputError(f"{argument}: several entries are called {key!r}, so give an index")
    return names.index(key)


def positions(argument: str, keys: Keys, names: Sequence[str]) -> list[int]:
    """Return the positions of one key or of several different ones.

    The name of an array, such as "u", stands for all its entries "u[0]", "u[1]" and so on.
    """
    several = keys if isinstance(keys, Iterable) and not isinstance(keys, str) else [keys]
    found = []
    for key in several:
        entries = []
        if isinstance(key, str) and key not in names:
            entries = [k for k, name in enumerate(names) if name.startswith(f"{key}[")]
        found += entries or [position(argument, key, names)]
    if len(set(found)) < len(found):
        raise InputError(f"{argument} names an entry twice")
    return found


def listing(names: Sequence[str]) -> str:
    """Return the names on one line, cut short if they are many."""
    rest = f" and {len(names) - _LISTED} more" if len(names) > _LISTED else ""
    return ", ".join(names[:_LISTED]) + rest
