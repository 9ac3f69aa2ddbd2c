"""Compares names as people type them, and suggests what a misspelt one meant."""

import difflib
import re
import unicodedata
from collections.abc import Iterable, Sequence
from fnmatch import fnmatchcase

from mpqp.base.errors import InputError


def fold(name: str) -> str:
    """Return `name` without what people vary: letter case, spaces, hyphens and underscores."""
    return re.sub(r"[\s_\-\u200b\ufeff]+", "", unicodedata.normalize("NFKC", name).casefold())


def matches(pattern: str, name: str) -> bool:
    """Tell whether `name` is meant, as people type names, where * stands for any text."""
    return fnmatchcase(fold(name), fold(pattern).replace("[", "[[]"))


def tidy(name: str) -> str:
    """Return a name as it will be shown: on one line, with its accents composed."""
    tidied = " ".join(unicodedata.normalize("NFC", name).rstrip("\0").split())
    if not tidied or any(unicodedata.category(letter) in ("Cc", "Cs") for letter in tidied):
        raise InputError("must be a name of visible characters")
    return tidied


def nearest(name: str, known: Iterable[str]) -> str | None:
    """Return the known name that `name` most likely misspells, if there is one."""
    choices = {fold(choice): choice for choice in known}
    close = difflib.get_close_matches(fold(name)[:200], choices, n=1, cutoff=0.65)
    return choices[close[0]] if close else None


def suggestion(name: str, known: Iterable[str], listed: int = 12) -> str:
    """Return the end of a message about an unknown name: the nearest known one, or the choices."""
    choices = list(dict.fromkeys(known))
    if meant := nearest(name, choices):
        return f"; did you mean '{meant}'?"
    shown = ", ".join(f"'{choice}'" for choice in choices[:listed])
    return f"; choose from {shown}{', ...' * (len(choices) > listed)}" if shown else ""


def position(name: str, known: Sequence[str], what: str) -> int:
    """Return where `name` is among the known names of the kind `what`."""
    for spell in (str, fold):
        for index, choice in enumerate(known):
            if spell(choice) == spell(name):
                return index
    raise InputError(f"there is no {what} '{name}'{suggestion(name, known)}")


def repeated(names: Iterable[str]) -> str | None:
    """Return the first name that comes twice, if any."""
    seen = set()
    for name in names:
        if name in seen:
            return name
        seen.add(name)
    return None
