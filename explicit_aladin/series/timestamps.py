"""Reads dates and times in the usual spellings, and refuses those that have two meanings."""

import re
from collections.abc import Callable, Sequence
from datetime import date
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from mpqp.base.errors import InputError

Seconds: TypeAlias = NDArray[np.int64]
Fault: TypeAlias = Callable[[int, str], InputError]

DATE_ORDERS = ("day-first", "month-first", "year-first")
DAY = 86_400
_EPOCH = date(1970, 1, 1).toordinal()
_SPREADSHEET_EPOCH = date(1899, 12, 30).toordinal()
# The years 1954 to 2119 as spreadsheet days, and 1973 to 2128 in seconds or milliseconds of Unix.
_SERIAL_DAYS, _UNIX_SECONDS, _UNIX_MILLISECONDS = (2e4, 8e4), (1e8, 5e9), (1e11, 5e12)

# English, German, French and Spanish, each by the letters that tell it from the others.
_MONTHS = (
    *("jan|jän|ene", "feb|fév", "mar|mär|mrz", "apr|avr|abr", "may|mai", "jun|juin", "jul|juil"),
    *("aug|aoû|ago", "sep", "oct|okt", "nov", "dec|dez|déc|dic"),
)
_ZONES = {"Z": 0, "UTC": 0, "GMT": 0, "CET": 1, "CEST": 2, "MEZ": 1, "MESZ": 2}
_ZONES |= {"EDT": -4, "EST": -5, "MDT": -6, "MST": -7, "PDT": -7, "PST": -8}
_WORD = r"[^\W\d_]{3,10}\.?"
_DATE = (
    r"\d{1,4}[-/.] ?\d{1,2}[-/.] ?\d{1,4}\.?|\d{4}年\d{1,2}月\d{1,2}日|(?:19|20)\d\d[01]\d[0-3]\d"
    rf"|\d{{1,4}}(?:st|nd|rd|th|\.)?[-/ ]?{_WORD},?[-/ ]?\d{{2,4}}"
    rf"|{_WORD}[-/ ]\d{{1,2}}(?:st|nd|rd|th)?,?[-/ ]\d{{4}}"
)
_CLOCK = (
    r"(?P<hour>\d{1,2})(?:[:.h]?(?P<minute>\d\d)(?:[:.]?(?P<second>\d\d(?:[.,]\d+)?))?)?"
    r"(?: ?(?P<half>[ap])\.?m\.?| Uhr)?"
)
_OFFSET = r"(?:UTC|GMT)?(?P<sign>[-+])(?P<hours>\d{1,2})(?::?(?P<minutes>\d\d))?"
_TIME = re.compile(rf"{_CLOCK} ?(?:{_OFFSET}|(?P<zone>{'|'.join(_ZONES)}))?", re.IGNORECASE)
# Without the spaces, 14:00-15:00 would be a time with its UTC offset.
_INTERVAL_END = re.compile(r"(?<=\d:\d\d) [-–] (?:[\d./-]{8,10} )?\d\d?:\d\d(?::\d\d)?$")
_STAMP = re.compile(
    rf"'?(?:[^\W\d_]{{2,10}}\.?,? )??(?P<date>{_DATE})(?:(?:[T_]|,? | at )(?P<time>\d.*))?",
    re.IGNORECASE,
)


def looks_like_date(cell: str) -> bool:
    return 6 <= len(cell) <= 60 and bool(_STAMP.fullmatch(_tidy(cell))) and _ends_well(cell)


def looks_like_clock(cell: str) -> bool:
    return ":" in cell and bool(_TIME.fullmatch(_tidy(cell)))


def looks_like_serial(cell: str) -> bool:
    """Tell whether a cell may be a spreadsheet's count of days, or a Unix time."""
    spans = (_SERIAL_DAYS, _UNIX_SECONDS, _UNIX_MILLISECONDS)
    return any(low <= _serial(cell) <= high for low, high in spans)


def utc_offset(text: str) -> int | None:
    """Return the seconds ahead of UTC in a text such as "UTC+1", "+01:00" or "UTC"."""
    if match := re.fullmatch(_OFFSET, text.replace(" ", ""), re.IGNORECASE):
        return _offset(match)
    return 0 if text.upper() in ("UTC", "GMT") else None


def parse_stamps(
    cells: Sequence[str], header: str, date_order: str | None, fault: Fault
) -> tuple[Seconds, Seconds | None]:
    """Return the seconds from 1970 on the file's clock, and that clock's UTC offsets if stated."""
    offsets: list[int | None] = [None] * len(cells)
    if looks_like_date(cells[0]):
        # A long file repeats few dates and times of day, so each is worked out once.
        dates: dict[str, int] = {}
        times: dict[str, tuple[int, int | None]] = {"": (0, None)}
        parts = []
        for index, cell in enumerate(cells):
            match = _STAMP.fullmatch(_tidy(cell)) if len(cell) <= 60 else None
            if not match:
                raise fault(index, f"'{cell[:40]}' is not a date" if cell else "it has no time")
            day, time = match["date"], match["time"] or ""
            dates.setdefault(day, index)
            if time not in times:
                times[time] = _time_of_day(time, index, fault)
            parts.append((day, time))
        days = _days(dates, date_order, fault)
        seconds = np.array([days[day] * DAY + times[time][0] for day, time in parts])
        offsets = [times[time][1] for _, time in parts]
    else:
        seconds, unix = _serials(cells, fault)
        offsets = [0] * len(cells) if unix else offsets
    distinct = set(offsets)
    if distinct == {None}:
        named = re.search(r"(?<![a-z])(?:utc|gmt)(?: ?[-+][\d:]+)?(?![a-z])", header.lower())
        offset = utc_offset(named[0]) if named else None
        return seconds, None if offset is None else np.full(len(cells), offset)
    if None in distinct:
        raise fault(offsets.index(None), "it has no UTC offset, while other times have one")
    if len(distinct) > 3:
        raise fault(0, f"'{cells[0]}' seems to be a range of times: give only its start")
    return seconds, np.array(offsets, dtype=np.int64)


def _tidy(cell: str) -> str:
    """Return a timestamp with single spaces, and of an interval only its start."""
    cell = " ".join(cell.split())
    return _INTERVAL_END.sub("", cell) if " - " in cell or " – " in cell else cell


def _ends_well(cell: str) -> bool:
    """Tell a date from a whole line that starts with one."""
    return not re.search(r"[;|\t]|,.*,.*,|:\d\d,(?!\d+$)", cell)


def _offset(match: re.Match[str]) -> int:
    seconds = 3600 * int(match["hours"]) + 60 * int(match["minutes"] or 0)
    return -seconds if match["sign"] == "-" else seconds


def _time_of_day(text: str, index: int, fault: Fault) -> tuple[int, int | None]:
    """Return the seconds since midnight, where 24:00 ends the day, and the UTC offset if stated."""
    if match := _TIME.fullmatch(text):
        hour, minute = int(match["hour"]), int(match["minute"] or 0)
        second = float((match["second"] or "0").replace(",", "."))
        valid = minute < 60 and second < 61 and not (match["half"] and hour > 12)
        if match["half"]:
            hour = hour % 12 + 12 * (match["half"].lower() == "p")
        seconds = round(3600 * hour + 60 * minute + second)
        if valid and seconds <= DAY:
            if match["zone"]:
                return seconds, 3600 * _ZONES[match["zone"].upper()]
            return seconds, _offset(match) if match["sign"] else None
    raise fault(index, f"'{text}' is not a time of day such as 14:30, 2:30 PM or 14:30:00+02:00")


def _days(dates: dict[str, int], order: str | None, fault: Fault) -> dict[str, int]:
    """Return the days from 1970 for each date, given with the first row that has it."""
    orders = [order] if order else ["day-first", "month-first"]
    # Nobody who writes dates with full stops starts them with the month.
    if not order and not any(re.match(r"\d\d?[-/]\d", text) for text in dates):
        orders = ["day-first"]
    readings = [{text: _day(text, order) for text in dates} for order in orders]
    valid = [
        {text: day for text, day in reading.items() if day is not None} for reading in readings
    ]
    best = max(valid, key=len)
    for text, index in dates.items():
        if text not in best:
            how = f" when read {orders[valid.index(best)]}" if re.match(r"\d\d?\D\d", text) else ""
            raise fault(index, f"'{text}' is not a date{how}")
    for other in valid:
        if len(other) == len(best) and other != best:
            text = next(text for text in dates if other[text] != best[text])
            one, two = (date.fromordinal(_EPOCH + reading[text]) for reading in (best, other))
            raise fault(
                dates[text],
                f"'{text}' may be {one.day} {one:%B} or {two.day} {two:%B}: set `date_order` to "
                '"day-first" or "month-first"',
            )
    return best


def _day(text: str, order: str) -> int | None:
    numbers = re.findall(r"\d+", text)
    if len(numbers) == 1:
        numbers = [text[:4], text[4:6], text[6:]]
    elif len(numbers) == 2:
        words = "".join(re.findall(_WORD, re.sub(r"(?<=\d)(st|nd|rd|th)\b", "", text.lower())))
        named = [k for k, pattern in enumerate(_MONTHS, 1) if re.match(pattern, words)]
        numbers.insert(1, str(named[0] if named else 0))
        order = "day-first" if order == "month-first" else order
    if len(numbers[0]) == 4 or (order == "year-first" and len(numbers[2]) <= 2):
        year, month, day = map(int, numbers)
    elif order == "month-first":
        month, day, year = map(int, numbers)
    else:
        day, month, year = map(int, numbers)
    if year < 100:
        year += 2000 if year < 70 else 1900
    try:
        return date(year, month, day).toordinal() - _EPOCH if 1900 <= year <= 2200 else None
    except ValueError:
        return None


def _serial(cell: str) -> float:
    try:
        return float(cell.replace(",", "."))
    except ValueError:
        return np.nan


def _serials(cells: Sequence[str], fault: Fault) -> tuple[Seconds, bool]:
    """Return the seconds from 1970, and whether the numbers are Unix times and thus in UTC."""
    values = np.array([_serial(cell) for cell in cells])
    spans = {_SERIAL_DAYS: DAY, _UNIX_SECONDS: 1, _UNIX_MILLISECONDS: 1e-3}
    low, high = next((span for span in spans if values[0] <= span[1]), _SERIAL_DAYS)
    outside = ~((low <= values) & (values <= high))
    if outside.any():
        row = int(outside.argmax())
        raise fault(row, f"'{cells[row][:40]}' is not a date")
    seconds = np.round(values * spans[low, high]).astype(np.int64)
    if (low, high) != _SERIAL_DAYS:
        return seconds, True
    # Days with five decimals are up to half a second off the minute that they stand for.
    minutes = (seconds + 30) // 60 * 60
    seconds = minutes if np.abs(seconds - minutes).max() <= 5 else seconds
    return seconds + (_SPREADSHEET_EPOCH - _EPOCH) * DAY, False
