"""What a file says of itself in its headers and above them: its clock, its stamps and its units."""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime, timedelta, timezone, tzinfo
from itertools import pairwise
from typing import NamedTuple
from zoneinfo import ZoneInfo

from explicit_aladin.base.names import fold
from explicit_aladin.base.units import looks_like_unit
from explicit_aladin.series.timestamps import ZONES

# Names that mean a clock with summer time. The standard time of each may mean that too.
_REGIONS = {
    "CET": "CET/CEST|MEZ/MESZ|Central European Time",
    "EET": "EET/EEST|Eastern European Time",
    "Europe/Lisbon": "WET/WEST",
    "Europe/London": "GMT/BST|UK (local )?time",
    **{
        region: rf"{a}ST/{a}DT|{a}PT|(?<=[(_]){a}T|{name} (Prevailing )?Time|\({name}\)"
        for region, a, name in (
            ("America/New_York", "E", "Eastern"),
            ("America/Chicago", "C", "Central"),
            ("America/Denver", "M", "Mountain"),
            ("America/Los_Angeles", "P", "Pacific"),
        )
    },
}
# Names that are spelt out, such as Pacific Standard Time, are read by their initials.
_SPELT = re.compile(
    r"(Eastern|Central|Mountain|Pacific)( European)? (Standard|Daylight|Summer) Time", re.I
)
# Unless they are in capitals, these are words.
_WORDS = ("Z", "WET", "WEST", "AST")
_OFFSET = re.compile(
    r"(?:(?<![a-z])(?:utc|gmt)(?![a-z])|(?<=\()(?=[-+]\d\d:?\d\d\)))"
    r"(?: ?(?P<sign>[-+]) ?(?P<hours>\d\d?(?:\.\d+)?):?(?P<minutes>\d\d)?)?(?P<places>\) \w)?",
    re.IGNORECASE,
)
_ZONE_KEY = re.compile(r"(data)?timezone|tz|zeitzone|utcoffset(seconds|hours)?")
_UNIT_KEY = re.compile(
    r"(?:measurement|engineering|eng|mass|(?P<of>.*?))\W?(units?(ofmeasure(ment)?|name)?|uom|einheit|unité)"
)
_OF_THE_EXPORT = re.compile(
    r"(generated|exported|created|printed|downloaded|updated|erstellt)[^;]*?\d:\d\d[^;]{0,18}", re.I
)
_SURE = re.compile("UTC|GMT|CET|MEZ|/")
_ABOUT_TIME = re.compile(r"time|zone|clock|\bhours?\b|\bdates?\b|zeit|\d:\d\d", re.IGNORECASE)
_END = re.compile(r"\b(end|ending|ended|ende|endzeit|fin|he)\b|\b(bis|to|until)\W*($|[(\[])")
_START = re.compile(r"\b(start|begin|beginning|beginn|from|von|début)\b")
_ENDS_IN_WORDS = re.compile(
    r"(time|stamp).*\bend of (the|each|its)|(hour|interval|period)[- ]ending", re.I
)
# The name of an air handler or of a flat, under the header "Unit".
_LABEL = re.compile(r"[^\W\d]*[- #]?\d+\w?")


class Clock(NamedTuple):
    """The words of a file, and each zone that they may mean. None is known if there is none."""

    words: str
    zones: tuple[tzinfo, ...]


def ends_interval(header: str, above: Sequence[list[str]] = ()) -> bool:
    """Tell whether a header, or a row above it, says that the times are those at which rows end."""
    words = _spaced(header[:80]).replace("_", " ").lower()
    said = _END.search(words) or any(_ENDS_IN_WORDS.search(" ".join(row)[:500]) for row in above)
    return bool(said) and not _START.search(words)


def _spaced(name: str) -> str:
    """Part the words of HourUTC and UTCTime."""
    return re.sub(r"(?<=[a-z])(?=[A-Z])|(?<=[A-Z]{3})(?=[A-Z][a-z]{2})", " ", name)


def facts(above: Sequence[list[str]]) -> dict[str, str]:
    """Return what the rows above a header say: "key: value", side by side or one over another."""
    found: dict[str, str] = {}
    for cells, below in zip(above, [*above[1:], []], strict=False):
        filled = [cell.lstrip("# ") for cell in cells if cell]
        if ":" in filled[0].rstrip(":") or "=" in filled[0]:
            filled = [*re.split("[:=]", filled[0], maxsplit=1), *filled[1:]]
        pairs = [filled] if len(filled) == 2 else []
        # Of two rows of two cells, the upper one may hold two keys.
        if len(filled) != 2 or _ZONE_KEY.fullmatch(fold(filled[1])):
            pairs = [[key, value] for key, value in zip(cells, below, strict=False)]
        beside = pairwise(cells)
        pairs += [
            [key, value] for key, value in beside if names_zone(key) and re.match(r"[-+]?\d", value)
        ]
        found |= {fold(key).rstrip(":"): value.strip() for key, value in pairs if value.strip()}
    return found


def unit_of(header: str) -> str | None:
    """Return whose unit a header or a key gives: a column's folded name, or "" for any column's."""
    match = _UNIT_KEY.fullmatch(fold(header[:200]))
    return match["of"] or "" if match else None


def is_label(text: str) -> bool:
    return not looks_like_unit(text) and bool(_LABEL.fullmatch(text[:80]))


def legend_unit(header: str, lines: Sequence[str], alone: bool) -> str | None:
    """Return the unit in a line that explains a column, or in a title: "Values in MW".

    A title's unit in brackets counts for a column that is `alone` in its table.
    """
    for pattern in (
        rf"{re.escape(header)}[: ].*[(\[]([^()\[\]]+)[)\]]",
        r".*\b(?:values|data|figures|werte|angaben)\b.* in (\S+?)\.?",
        r".*(?:[(\[]| in )([^()\[\]]{2,12}?)[)\]]?" if alone else "(?!)()",
    ):
        for line in lines:
            match = re.fullmatch(pattern, line[:300].strip("#\"' ,;\t"), re.IGNORECASE)
            if match and looks_like_unit(match[1]):
                return match[1]
    return None


def names_zone(header: str) -> bool:
    return bool(_ZONE_KEY.fullmatch(fold(header[:80])))


def clock(
    time_header: str, others: Sequence[str], above: Sequence[list[str]], local: tzinfo | None
) -> Clock | None:
    """Return the clock that the time's header states, or else the rows above it or other names."""
    if found := _clock_in(time_header, local, surely=True):
        return found
    keyed = {key: value for key, value in facts(above).items() if names_zone(key)}
    # Where both are given, the offset is the one that was applied.
    for key in sorted(keyed, key=lambda key: "offset" not in key)[:1]:
        with suppress(ValueError, OverflowError):
            seconds = float(keyed[key]) * (1 if key.endswith("seconds") else 3600)
            return Clock(f"{key} {keyed[key]}", (_fixed(seconds),))
        if found := _clock_in(re.sub("^(?=[-+])", "UTC", keyed[key]), local, surely=True):
            return found
        return None if "local" in keyed[key].lower() else Clock(keyed[key], ())
    lines = [_OF_THE_EXPORT.sub("", " ".join(cells)[:500]) for cells in above]
    bracketed = [part for name in others for part in re.findall(r"[(\[][^(\[]*", name[:200])]
    for text in (*lines, *bracketed):
        found = _clock_in(text, local)
        # CST may be a supply temperature, and PPT the rain.
        if found and (_SURE.search(found.words) or _ABOUT_TIME.search(text)):
            return found
    return None


def _clock_in(text: str, local: tzinfo | None, surely: bool = False) -> Clock | None:
    """Find a zone's name. Unless the text is `surely` about time, it must be in capitals."""
    text = re.sub("[−–]", "-", text[:500])
    for name in re.findall(r"[A-Z][A-Za-z]+/[A-Z][\w/+-]+", text):
        with suppress(LookupError, ValueError, OSError):
            return Clock(name, (ZoneInfo(name),))
    text = _SPELT.sub(lambda match: f"time {_initials(match[0])}", _spaced(text))

    def named(pattern: str) -> str | None:
        spelt, loose = pattern.replace("/", "[ /_-]+"), surely and pattern not in _WORDS
        match = re.search(rf"(?<![A-Za-z])(?:{spelt})(?![A-Za-z])", text, re.I if loose else 0)
        return match[0] if match else None

    for region, pattern in _REGIONS.items():
        if words := named(pattern):
            return Clock(words, (ZoneInfo(region),))
    if match := _OFFSET.search(text):
        seconds = 3600 * float(match["hours"] or 0) + 60 * int(match["minutes"] or 0)
        # Windows writes "(UTC+01:00) Berlin" for a clock that has summer time.
        if seconds >= 86_400 or (match["places"] and match["minutes"]):
            return Clock(match[0], ())
        return Clock(
            match[0].split(")")[0], (_fixed(-seconds if match["sign"] == "-" else seconds),)
        )
    for name, hours in ZONES.items():
        if (surely or name not in _WORDS) and (words := named(name)):
            regions = [ZoneInfo(r) for r, names in _REGIONS.items() if f"|{name}/" in f"|{names}"]
            return Clock(words, (*regions, _fixed(offset_of(name, local) or 3600 * hours)))
    if local and (words := named("LST|[Ll]ocal [Ss]tandard [Tt]ime")):
        return Clock(words, (standard_time(local),))
    if surely and (match := re.search(r"[(\[]([A-Z]{2,3}T)[)\]]", text)) and match[1] != "LST":
        own = offset_of(match[1], local)
        return Clock(match[1], () if own is None else (_fixed(own),))
    return None


def _initials(name: str) -> str:
    return "".join(
        word[0] for word in name.upper().replace("EUROPEAN STANDARD", "EUROPEAN").split()
    )


def offset_of(name: str, zone: tzinfo | None) -> float | None:
    """Return the offset that a zone itself means by a name: CST is also China's."""
    moments = [datetime(2024, month, 15, tzinfo=zone) for month in (1, 7) if zone]
    offsets = [moment.utcoffset() for moment in moments if moment.tzname() == name]
    return next((offset.total_seconds() for offset in offsets if offset), None)


def standard_time(zone: tzinfo, year: int = 2024) -> tzinfo:
    offsets = (datetime(year, month, 15, tzinfo=zone).utcoffset() for month in (1, 7))
    return timezone(min(offset or timedelta() for offset in offsets))


def _fixed(seconds: float) -> tzinfo:
    return timezone(timedelta(seconds=seconds))
