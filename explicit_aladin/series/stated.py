"""What a file says of itself in its headers and above them: its clock, its stamps and its units."""

import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import datetime, timedelta, timezone, tzinfo
from typing import NamedTuple
from zoneinfo import ZoneInfo

from explicit_aladin.base.names import fold
from explicit_aladin.series.timestamps import ZONES, utc_offset

# Names that mean a clock with summer time. The standard time of each may mean that too.
_REGIONS = {
    "CET": "CET/CEST|MEZ/MESZ|Central European Time",
    "EET": "EET/EEST|Eastern European Time",
    "Europe/Lisbon": "WET/WEST",
    "Europe/London": "GMT/BST|UK (local )?time",
    "America/New_York": r"EST/EDT|EPT|\(ET\)|Eastern (Prevailing )?Time",
    "America/Chicago": r"CST/CDT|CPT|\(CT\)|Central (Prevailing )?Time",
    "America/Denver": r"MST/MDT|MPT|\(MT\)|Mountain (Prevailing )?Time",
    "America/Los_Angeles": r"PST/PDT|PPT|\(PT\)|Pacific (Prevailing )?Time",
}
# In a title or in the name of a sensor, these are more likely to be words.
_WORDS = ("Z", "WET", "WEST", "AST")
_OFFSET = re.compile(r"(?<![a-z])(?:utc|gmt)(?: ?[-+] ?\d[\d:]*)?(?![a-z])(?P<places>\) \w)?", re.I)
_ZONE_KEY = re.compile(r"timezone|tz|zeitzone|utcoffset(seconds|hours)?")
_UNIT_KEY = re.compile(r"(?P<of>.*?)\W?(units?(ofmeasure(ment)?)?|uom|einheit|unité)")
_OF_THE_EXPORT = re.compile(r"generated|exported|created|printed|downloaded|erstellt", re.I)
_SURE = re.compile("UTC|GMT|CET|MEZ|/")
_ABOUT_TIME = re.compile(r"time|zone|clock|hour|zeit|\d:\d\d", re.IGNORECASE)
_END = re.compile(r"\b(end|ending|ended|ende|endzeit|bis|to|until|fin|he)\b")
_START = re.compile(r"\b(start|begin|beginning|beginn|from|von|début)\b")


class Clock(NamedTuple):
    """The words of a file, and each zone that they may mean. None is known if there is none."""

    words: str
    zones: tuple[tzinfo, ...]


def ends_interval(header: str) -> bool:
    """Tell whether a header says that its times are those at which the rows end."""
    words = re.sub(r"(?<=[a-z])(?=[A-Z])|_", " ", header[:80]).lower()
    return bool(_END.search(words)) and not _START.search(words)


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
        found |= {fold(key).rstrip(":"): value.strip() for key, value in pairs if value.strip()}
    return found


def unit_of(header: str) -> str | None:
    """Return whose unit a header or a key gives: a column's folded name, or "" for any column's."""
    match = _UNIT_KEY.fullmatch(fold(header[:200]))
    return match["of"] if match else None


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
    lines = [line for cells in above if not _OF_THE_EXPORT.search(line := " ".join(cells))]
    bracketed = [part for name in others for part in re.findall(r"[(\[][^(\[]*", name[:200])]
    for text in (*lines, *bracketed):
        found = _clock_in(text, local)
        # CST may be a supply temperature, and PPT the rain.
        if found and (_SURE.search(found.words) or _ABOUT_TIME.search(text)):
            return found
    return None


def _clock_in(text: str, local: tzinfo | None, surely: bool = False) -> Clock | None:
    """Find a zone's name. Unless the text is `surely` about time, it must be in capitals."""
    text = text[:500]

    def named(pattern: str) -> str | None:
        spelt = pattern.replace("/", "[ /_-]+")
        match = re.search(rf"(?<![A-Za-z])(?:{spelt})(?![A-Za-z])", text, re.I if surely else 0)
        return match[0] if match else None

    for name in re.findall(r"[A-Z][A-Za-z]+/[A-Z][\w/+-]+", text):
        with suppress(LookupError, ValueError, OSError):
            return Clock(name, (ZoneInfo(name),))
    for region, pattern in _REGIONS.items():
        if words := named(pattern):
            return Clock(words, (ZoneInfo(region),))
    if match := _OFFSET.search(text):
        # Windows writes "(UTC+01:00) Berlin" for a clock that has summer time.
        offset = (
            None if match["places"] and len(match[0]) > 6 else utc_offset(match[0].split(")")[0])
        )
        return Clock(match[0], () if offset is None or abs(offset) >= 86_400 else (_fixed(offset),))
    for name, hours in ZONES.items():
        if name not in _WORDS[: 1 if surely else None] and (words := named(name)):
            if own := offset_of(name, local):
                hours = own / 3600
            regions = [ZoneInfo(r) for r, names in _REGIONS.items() if f"|{name}/" in f"|{names}"]
            return Clock(words, (*regions, _fixed(3600 * hours)))
    if local and (words := named("LST|[Ll]ocal [Ss]tandard [Tt]ime")):
        return Clock(words, (standard_time(local),))
    return None


def offset_of(name: str, zone: tzinfo | None) -> float | None:
    """Return the offset that a zone itself means by a name: CST is also China's."""
    moments = [datetime(2024, month, 15, tzinfo=zone) for month in (1, 7) if zone]
    offsets = [moment.utcoffset() for moment in moments if moment.tzname() == name]
    return next((offset.total_seconds() for offset in offsets if offset), None)


def standard_time(zone: tzinfo) -> tzinfo:
    offsets = (datetime(2024, month, 15, tzinfo=zone).utcoffset() for month in (1, 7))
    return timezone(min(offset or timedelta() for offset in offsets))


def _fixed(seconds: float) -> tzinfo:
    return timezone(timedelta(seconds=seconds))
