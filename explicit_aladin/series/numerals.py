"""Reads numbers with either decimal mark, and refuses those that could be read in two ways."""

import re
import unicodedata
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from explicit_aladin.base.units import ON_OFF, is_unit
from mpqp.base.checks import Array
from mpqp.base.errors import InputError

# Letter case, spaces and the signs around a word do not count.
_MISSING = re.compile(
    r"|n[ /.]?[aevd]|k\.? ?a|nan(\(ind\))?|nat|null|nil|none|(value|div/0|ref|num)!|unavailable"
    r"|unknown|undefined|missing|invalid|bad( ?(value|data|input))?|err(or)?|fault|fehler|offline"
    r"|no ?(data|value|reading)|not ?(available|connected)|(i/o )?time ?out|comm ?fail|calc failed"
)
_STATES = {"on": 1.0, "true": 1.0, "yes": 1.0, "off": 0.0, "false": 0.0, "no": 0.0}
# What loggers and weather services write for a missing reading.
_SENTINELS = (-999, -999.9, -9999, -9999.9, -99999)
_PLAIN = re.compile(r"[-+\d.,eE\n]*", re.ASCII)
_CELL = re.compile(
    r"(?P<sign>[-+(]?)(?P<before>[$€£¥]?) ?(?P<late_sign>-?)"
    r"(?P<digits>\d{1,3}(?:[ ']\d{3})+(?:[.,]\d*)?|[\d.,]*\d[.,]?)(?P<exponent>[eE][-+]?\d+)?"
    r"(?P<trailing_sign>-?) ?(?P<after>[^\d()-]\S*?)??(?P<closing>\)?)"
)
_TYPOGRAPHY = str.maketrans("−–’", "--'")
_FOOTNOTE = re.compile(r"\d[¹²³⁰⁴-⁹]")
_OTHER = {".": ",", ",": "."}
# 1,234 and 1.234 may each be a little more than one, or more than a thousand.
_TWO_WAYS = re.compile(r"^[-+]?[1-9]\d{0,2}[.,]\d{3}$", re.MULTILINE)
_DECIMAL = {
    mark: re.compile(
        rf"^[-+]?(?![1-9]\d{{0,2}}[{mark}]\d{{3}}$)[\d{other}]*+[{mark}]\d++$", re.MULTILINE
    )
    for mark, other in _OTHER.items()
}
_GROUPED = {
    mark: re.compile(rf"[1-9]\d{{0,2}}(?:[{other}]\d{{3}})+(?:[{mark}]\d*)?")
    for mark, other in _OTHER.items()
}


def decimal_mark(columns: Iterable[Iterable[str]]) -> str | None:
    """Return the decimal mark, if cells that can be read in one way only all have the same."""
    texts = ["\n".join(column) for column in columns]
    seen = [
        mark
        for mark, pattern in _DECIMAL.items()
        if any(mark in text and pattern.search(text) for text in texts)
    ]
    return seen[0] if len(seen) == 1 else None


def without_marks(values: Array, missing: Sequence[str]) -> Array:
    """Return the values with NaN in place of the numbers that stand for a missing one."""
    values = np.where(
        np.isin(values, pd.to_numeric(list(missing), errors="coerce")), np.nan, values
    )
    flagged = np.isin(values, _SENTINELS)
    if flagged.any() and not (values[~flagged] < max(_SENTINELS) / 2).any():
        values[flagged] = np.nan
    return values


def parse_numbers(
    cells: NDArray[Any],
    decimal: str | None,
    file_mark: str | None,
    delimiter: str | None,
    missing: Sequence[str],
    fault: Callable[[int, str], InputError],
) -> tuple[Array, str | None]:
    """Return the numbers in text, with NaN where one is missing, and the unit in the cells if any.

    A cell such as 1,234 follows `decimal`, else the rest of its column, else the rest of the file.
    """
    codes, distinct = pd.factorize(cells)
    absent = {word.casefold() for word in missing}
    texts = ["" if _is_missing(cell, absent) else cell for cell in distinct.tolist()]
    if any(texts) and all(cell.lower() in _STATES for cell in texts if cell):
        return np.array([_STATES.get(cell.lower(), np.nan) for cell in texts])[codes], ON_OFF
    text = "\n".join(texts)
    mark = decimal or decimal_mark([texts]) or file_mark or _customary_mark(text, delimiter)
    values, unit = _plain(text, len(texts), mark), None
    if values is None:
        values, unit = _cell_by_cell(
            texts, mark, lambda k, why: fault(int(np.argmax(codes == k)), why)
        )
    for index in np.flatnonzero(np.isinf(values[codes]))[:1].tolist():
        raise fault(index, f"'{cells[index][:40]}' is too large a number")
    return values[codes], unit


def _is_missing(cell: str, own: set[str]) -> bool:
    if (own and cell.casefold() in own) or cell[-1:].isdigit():
        return cell.casefold() in own
    return bool(_MISSING.fullmatch(cell.lower().strip(" -–—?*#.<>[]{}")))


def _customary_mark(text: str, delimiter: str | None) -> str | None:
    """Go by the delimiter, unless numbers such as 987 stand beside those such as 1.012."""
    mark = "," if delimiter == ";" else "."
    hundreds = delimiter != "," and re.search(r"^[-+]?\d{3}$", text, re.MULTILINE)
    return None if hundreds or _OTHER[mark] in text else mark


def _plain(text: str, count: int, mark: str | None) -> Array | None:
    """Convert a column in one go if it has nothing but digits and the decimal mark."""
    if mark is None or _OTHER[mark] in text or not _PLAIN.fullmatch(text):
        return None
    try:
        values = np.array([float(cell or "nan") for cell in text.replace(",", ".").split("\n")])
    except ValueError:
        return None
    return values if len(values) == count else None


def _cell_by_cell(
    cells: Sequence[str], mark: str | None, fault: Callable[[int, str], InputError]
) -> tuple[Array, str | None]:
    matches = {}
    for index, cell in enumerate(cells):
        if cell:
            if not (match := _split(cell)):
                hint = ". If it means that there is none, list it in `missing`"
                raise fault(index, f"'{cell[:40]}' is not a number{hint}")
            matches[index] = match
    mark = mark or decimal_mark([[match["digits"] for match in matches.values()]])
    values, units = np.full(len(cells), np.nan), set()
    for index, match in matches.items():
        digits, exponent = match["digits"], match["exponent"] or ""
        if not exponent and _TWO_WAYS.match(digits):
            if mark is None:
                raise fault(
                    index,
                    f"'{cells[index]}' may be {digits.replace(',', '.')} or "
                    f'{re.sub("[.,]", "", digits)}: set `decimal` to "." or ","',
                )
            own = mark
        else:
            last = max(_OTHER, key=digits.rfind)
            own = last if digits.count(last) == 1 else _OTHER[last]
        digits = digits.replace(" ", "").replace("'", "")
        if digits.count(own) > 1 or (_OTHER[own] in digits and not _GROUPED[own].fullmatch(digits)):
            raise fault(index, f"'{cells[index]}' is not a number")
        sign = "-" * _minus_signs(match)
        values[index] = float(sign + digits.replace(_OTHER[own], "").replace(own, ".") + exponent)
        units.add(match["before"] + (match["after"] or ""))
        if len(units - {""}) > 1:
            raise fault(index, f"'{cells[index]}' has another unit than the cells above it")
    return values, max(units, default="") or None


def _split(cell: str) -> re.Match[str] | None:
    """Take a cell apart into its sign, digits and unit, if it is one number."""
    plain = unicodedata.normalize("NFKC", cell).translate(_TYPOGRAPHY).lstrip("'")
    # That normal form would turn a footnote's ² into a digit.
    match = _CELL.fullmatch(plain) if len(cell) < 60 and not _FOOTNOTE.search(cell) else None
    if not match or _minus_signs(match) > 1 or (match["sign"] == "(") != bool(match["closing"]):
        return None
    return match if not match["after"] or is_unit(match["after"]) else None


def _minus_signs(match: re.Match[str]) -> int:
    return sum(match[part] in ("-", "(") for part in ("sign", "late_sign", "trailing_sign"))
