"""Finds the unit in a name, converts it, and notices values in an unstated one."""

import re
import unicodedata
from collections.abc import Callable, Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from explicit_aladin.base.advice import option, unit_place
from mpqp.base.checks import Array
from mpqp.base.errors import InputError

CELSIUS, PRICE, ON_OFF = "°C", "per kWh", "on/off"
# No feeder runs this many p.u. from its rated voltage, so a number beyond is in another unit.
PER_UNIT_REACH = 0.5
# Hotter than any air on record, while a room in °F is warmer than this.
_HOTTEST_CELSIUS = 57
_COLDEST_CELSIUS = -90
# More than a medium-voltage feeder carries.
_MOST_KILOWATTS = 20_000
# More than a kWh costs in euros, dollars or pounds, though not in every currency.
_DEAREST = 5
# A meter's total falls only when it is reset, and a load about as often as it rises.
_RISES_PER_RESET = 8
# A valve or a clock may overshoot 100% by this much.
_MOST_SHARE = 1.05
# Implausible values are failed readings if they are at most this share, and this many times
# further out than all others. With looser bounds, a column in °F or W would pass in its low season.
_STRAY_SHARE, _STRAY_FACTOR = 0.05, 1.5
# An amount in each row's interval means nothing on other steps until it is a rate.
_RATES = {"kWh": "kW", "Wh/m²": "W/m²"}


class _Unit(NamedTuple):
    """A value in this unit is `scale` × value + `offset` in the `standard` one."""

    standard: str
    scale: float = 1.0
    offset: float = 0.0


_SPELLINGS = {
    "c °c oc degc deg.c celsius degreec degreesc degreecelsius degreescelsius gradc": _Unit("°C"),
    "f °f degf deg.f fahrenheit degreef degreesf degreesfahrenheit": _Unit("°C", 5 / 9, -160 / 9),
    "k °k degk kelvin": _Unit("°C", 1, -273.15),
    "kw kwth kwel kwe kwac kwdc kilowatt kilowatts": _Unit("kW"),
    "w wth wel wac wdc watt watts j/s": _Unit("kW", 1e-3),
    "mw mwth mwel mwe maw megawatt megawatts": _Unit("kW", 1e3),
    "gw gigawatt gigawatts": _Unit("kW", 1e6),
    "btu/h btu/hr btuh": _Unit("kW", 2.9307107e-4),
    "kbtu/h kbtu/hr kbtuh mbh": _Unit("kW", 0.29307107),
    "kwh kwhr kwhrs kilowatthour kilowatthours": _Unit("kWh"),
    "wh whr watthour watthours": _Unit("kWh", 1e-3),
    "mwh mwhr megawatthour megawatthours": _Unit("kWh", 1e3),
    "gwh": _Unit("kWh", 1e6),
    "j joule joules": _Unit("kWh", 1 / 3.6e6),
    "kj": _Unit("kWh", 1 / 3600),
    "mj": _Unit("kWh", 1 / 3.6),
    "gj": _Unit("kWh", 1 / 3.6e-3),
    "btu": _Unit("kWh", 2.9307107e-4),
    "kbtu": _Unit("kWh", 0.29307107),
    "therm therms": _Unit("kWh", 29.307107),
    "mmbtu": _Unit("kWh", 293.07107),
    "w/m2 wm-2 w/sqm": _Unit("W/m²"),
    "kw/m2": _Unit("W/m²", 1e3),
    "wh/m2": _Unit("Wh/m²"),
    "kwh/m2": _Unit("Wh/m²", 1e3),
    "j/cm2": _Unit("Wh/m²", 1e4 / 3600),
    "j/m2 jm-2": _Unit("Wh/m²", 1 / 3600),
    "kj/m2": _Unit("Wh/m²", 1 / 3.6),
    "mj/m2": _Unit("Wh/m²", 1 / 3.6e-3),
    "s sec secs second seconds": _Unit("s"),
    "minutes": _Unit("s", 60),
    "hr hrs hours": _Unit("s", 3600),
    "pu p.u. p.u": _Unit("p.u."),
    "v": _Unit("V"),
    "kv": _Unit("V", 1e3),
    "% percent pct": _Unit("%"),
    "pa": _Unit("Pa"),
    "hpa": _Unit("Pa", 100),
    "m/s": _Unit("m/s"),
    "€ $ £ ¥ eur usd gbp chf": _Unit(PRICE),
}
_UNITS = {word: unit for words, unit in _SPELLINGS.items() for word in words.split()}
_TARIFF = re.compile(r"(?P<money>[^\d/_]{0,9}?)(?P<per>/|per)?(?P<energy>[km]wh)[re]?")
_CENTS = re.compile(r"(eur|euro|€|us)?(c|ct|cents?|¢)\.?[€$]?|p|pence|gbx|rp\.?|[øöo]re|snt|gr")
_CURRENCIES = re.compile(
    r"|[a-z]{0,2}[€$£¥₹₩]|euros?|dollars?|kr\.?|zł|kč|ft|eur|usd|gbp|chf|cad|aud|nzd|dkk|nok|sek"
    r"|isk|pln|czk|huf|ron|bgn|jpy|cny|krw|inr|brl|mxn|zar|try|sgd"
)
# Units that are not converted, and that still show by their form that they are units.
_OTHER_UNIT = re.compile(
    r"[kMG]?(VA|VAr?h?|VARh?|var|varh)|m[WAV]h?|amps?|[kMG]?cal(/h)?|MBtu(/hr?)?|MBTU|tons?|hp"
    r"|ccf|CCF|m[3³]|cfm|gpm|mph|RT|tons .*|%RH|deg|ct|cents?"
    r"|[x×] ?10+ ?\S+|0[.,]0*1 ?\S+|1/10+ ?\S+|10+ ?(k?Wh?|Btu)"
    r"|\S*/(m[23²³]|ft[2²]|[skM]|hr?|[kMG]?Wh?)"
)
# Among the words of a header, only these spellings are sure to be units.
_WORD_UNIT = re.compile(
    r"(?:(?<![^\W_])|(?<=[a-z])(?=[MGW]))(?<!/)([^\s_(]+/[kM]Wh|k?Wh?/m[2²]|[kMG]Wh?|[kmg]wh?|KWH?|Wh"
    r"|[kMG]J|Fahrenheit|Kelvin|(?:°|deg)[CFcf]|(?:(?<=in )|(?<=\()|(?<=avg ))W(?=[ ,)]))(?![^\W_])"
)
_ALSO_WORDS = ("second", "sec", "hours", "hr", "oc", "we", "therm", "percent")
# These are a unit only where nothing else can stand: a header's (min) is more often a minimum.
_BRIEF = {"min": _Unit("s", 60), "h": _Unit("s", 3600)}
_BRACKETS = re.compile(r"(.+?)\s*(?:\[([^\[\]]*)\]|\(([^()]*)\))")
# The units that count without brackets in the name of an output or an input.
_UNMISTAKABLE = ("kWh", "MWh", "kW", "%", CELSIUS)
_TEMPERATURE_NAME = re.compile(r"temp|outdoor$|outside$|ambient|dry.?bulb", re.IGNORECASE)
_OUTDOOR_NAME = re.compile(r"outdoor|outside|ambient|dry.?bulb", re.IGNORECASE)
# The number in "0.1 °C" or "1/10 °C".
_FACTOR = re.compile(r"(?:1/([1-9]\d*)|(-?(?:0,\d+|\d*\.?\d+(?:e[-+]?\d\d?)?))) *([^\d.,/ ].*)")
_VALUES = r"(?:value|data|reading|unit|load|power|demand|energ|temp|price|wert|einheit|leistung)"
_TENTH = r"(?:0[.,] ?0*1(?!\d)|1/10+(?![\d/]| ?(?:to|bis|[-–]) ?\d)|10\^-?\d|1e-?\d)"
_UNIT_AHEAD = r"(?= ?(?:°|deg|grad|cels|kelvin|kilo|mega|watt|unit|[CFK]\b|[kM]?Wh?\b))"
_INSTRUMENT = (
    r"(?:^\W*|\b(?:[cpv]t|transformer|meter|pulse|sensor|conversion|calibration|correction)\W?"
    r"|wandler|zähler)"
)
_RATIO = r"(?:fa[ck]tor|ratio|gain|[ck]onstante?)"
_NOT_ONE = r"(?!1(?:[.,]0+)?(?![.,/]?\d|e)|1:1\b)(?:\d|\.\d|ten\b)"
_SCALES = (
    # Without a unit, a tenth is a scale only where a unit would stand: 1/10 may be a date.
    rf"(?:\b(?:in|en|of|by) |[×*(\[] ?|\bx ?){_TENTH}|(?<![\d.,/-]){_TENTH}{_UNIT_AHEAD}",
    rf"(?:^\W*|{_VALUES}\w*[:=, ]+)(?=1/){_TENTH}",
    rf"(?:(?<![\w.,/-])[x×]|\*|{_VALUES}\w* ?/) ?10+(?![\d/]|[.,]\w| ?\d)",
    rf"(?<![\w.,/-])10+ ?[x×](?:\W*$|{_UNIT_AHEAD}|.*{_VALUES})",
    r"(?<!\d)['’]000|(?<![\d,.])\b000'?s\b|\b(?:tenths|hundredths|thousandths|10+ths|zehntel\w*|tienden)\b",
    r"\b(?:dixièmes?|décimas|thousands(?!.?(?:sep|delim))|in (?:hundred|million)s|in thousand$)\b",
    rf"\b(?:tenth|tiende|10+th|(?:hundred|thousand|million)(?:th|s)?)(?: of\b|\)|-?{_UNIT_AHEAD})",
    r"\b(?:deci|centi|milli)-?(?:deg|°|celsius|kelvin|watt)|implied decimal",
    # A number that is named as a multiplier.
    r"(?:(?<![a-z])scal(?:e|ed|ing)|multipl(?:[iy]\w*|e(?= ?[:=]))|divided?|divisor)(?:.?factor)?"
    rf"[\W_]+(?:[a-z]+\W+){{0,3}}{_NOT_ONE}",
    rf"{_INSTRUMENT}{_RATIO}\W+(?:(?:of|is) )?{_NOT_ONE}|\b[cpv]t\W+\d+ ?A?[/:]\d+ ?A?$",
    # A power factor or a performance ratio is no whole number, and a heat gain has a unit.
    rf"(?<![a-z]){_RATIO}\W+(?<![.-])(?!1:1$)(?:{_TENTH}|[2-9]|[1-9][\d/:]+)$",
)
_SCALE = re.compile("|".join(_SCALES), re.IGNORECASE)
# What is said of something else than what the values count.
_ASIDES = (
    # How fine they are, or how small a difference is. A tenth of any other thing raises a question.
    r"(resolution|accura|precis|uncertain|\bround|nearest|toleran|\bversion|auflösung|genauig"
    r"|±|\+/-)((?! in )[^\d;])*[\d.,]+",
    r"\b(error|bias|drift|noise|deviation|dead.?band|hysteresis|threshold|standby"
    r"|(?<!1 )(?<!per )step)( of)?\W+0[.,]\d+",
    # A place, the cells of a map, and the size of a plant or of an instrument's range.
    r"(lat|long)itude\W+[\d.,]+( ?\([NSEW]\))?|\d\.\d+\D{0,5}[x×] ?0\.\d+",
    r"\d\.\d+ ?(°|deg\w*) grid|grid\D{0,12}\d\.\d+ ?(°|deg)|(large|small|full|utility).scale",
    # The first word of a name, as in "Customer: MW Logistics".
    r"\b(customer|client|owner|operator|company|contact|author|address|site|station)( name)?"
    r" ?[:=,] *(?-i:[A-Z]\w*\.? (?=[A-Z][a-z]))",
)
_ASIDE = re.compile("|".join(_ASIDES), re.IGNORECASE)
# The 5 in "5 MW" is an amount. After a word it may number a thing, as in "Zone 1 MW", unless that
# word asks for a size.
_AMOUNT = re.compile(r"(?<![\d.,])(?<!\d[-/:])(?!(?:19|20)\d\d )[\d.,]*\d ?$")
_NUMBERED = re.compile(r"\b([^\W\d]+) #?[1-9]\d?(?= )")
_SIZE = re.compile(
    r"capacity|rat(ed|ing)|peak|m(ax|in)(imum)?|total|limit|size|power|farm|park|array|panels?|pv"
    r"|turbines?|pump|boiler|transformer|an?|the|in|of|to|at|with|above|below|x",
    re.IGNORECASE,
)
# Units in a sentence that are not read, each with a known one that raises the same question.
_LIKE = {
    r"(?i)megawatt[- ]?hours?": "MWh",
    r"\b(?:MVA|aMW|MWs)\b": "MW",
    r"(?i)(?<=in )tons\b": "kBtu/h",
    r"(?i)langleys?|joules per square \w+": "J/cm2",
    r"(?i)\b(?:grad(?:en|os)?|degrés?) (?=[CF])": "°",
}
_CENT_WORDS = ("cents", "pence", "eurocent", "eurocents", "mills")
_DEGREES = re.compile(r"degree|grad|temperat", re.IGNORECASE)


def is_unit(text: str) -> bool:
    return text == "-" or _parse(text) is not None


def is_energy(unit: str) -> bool:
    known = _parse(unit)
    return known is not None and known.standard == "kWh"


def looks_like_unit(text: str) -> bool:
    """Tell whether a text is a unit, even one that cannot be converted."""
    return is_unit(text) or bool(_OTHER_UNIT.fullmatch(text[:40]))


@lru_cache(maxsize=4096)
def split_unit(header: str) -> tuple[str, str | None]:
    """Split "load [kW]", "load (kW)", "load in kW" or "load_kW" into the name and the unit."""
    header = header.strip()
    if len(header) > 200:
        return header, None
    if match := _BRACKETS.fullmatch(header):
        name, square, rounded = match.groups()
        # "(north)" belongs to the name.
        # (S) is more often the south than seconds.
        if square is not None or (is_unit(rounded) and rounded not in ("S", "J")):
            unit = (rounded or square).strip()
            return name, None if unit in ("", "-") else unit
    for gap in re.finditer(r" in |[ _,/]+", header):
        name, unit = header[: gap.start()], header[gap.end() :]
        # One letter alone may as well name a zone or a point of the compass.
        known = _parse(unit) and unit.lower() not in _ALSO_WORDS
        if name and known and (gap[0] == " in " or not re.fullmatch("[A-Za-z]", unit)):
            return name, unit
    return header, None


def split_header(header: str) -> tuple[str, str | None]:
    """Split a file's header as `split_unit` does, or at a unit in its middle or of another kind."""
    if "/" in header and _TARIFF.fullmatch(_spelling(header)) and " " not in header:
        return header, header
    name, unit = split_unit(header)
    if unit is not None or name != header.strip() or len(name) > 200:
        return name, unit
    for match in re.finditer(r"(?<=.)(?:\[([^\[\]]*)\]|\(([^()]*)\)|\{([^{}]*)\})", name):
        inner = match[0][1:-1].strip()
        if (match[0][0] == "[" and not inner.isdigit()) or looks_like_unit(inner):
            rest = " ".join((name[: match.start()] + " " + name[match.end() :]).split())
            return rest, None if inner in ("", "-") else inner
    last = re.split(r"[ _]", name)[-1]
    if (
        last != name
        and len(last) > 2
        and _OTHER_UNIT.fullmatch(last)
        and last[0].isalpha()
        and last != "deg"
    ):
        return name, last
    word = _WORD_UNIT.search(name)
    return name, word[1] if word else None


def split_signal_name(name: str, default: str) -> tuple[str, str]:
    """Split the name of a model's output or input as a header is split, with a default unit."""
    plain, unit = split_unit(name)
    if unit is None:
        return (plain, "-") if "-" in name.strip()[len(plain) :] else (plain, default)
    # Rooms have names such as "Office (W)", "Store WH" and "James Watt".
    ending = name.rstrip()[-1]
    bracketed = ending == "]" or (ending == ")" and not re.fullmatch("[A-Za-z]|[A-Z]+", unit))
    if not bracketed and unit not in _UNMISTAKABLE:
        return name, default
    return plain, CELSIUS if _parse(unit) == _Unit(CELSIUS) else unit


def split_factor(unit: str) -> tuple[float, str]:
    """Split "0.1 °C" or "1/10 °C" into the factor and the unit."""
    match = _FACTOR.fullmatch(unit.strip())
    factor = match and (1 / int(match[1]) if match[1] else float(match[2].replace(",", ".")))
    return (factor, match[3]) if match and factor else (1.0, unit)


def units_in(text: str) -> Iterator[str]:
    """Yield the units that a sentence speaks of, but not those of an amount, such as 5 MW."""
    for spelling, like in _LIKE.items():
        text = re.sub(spelling, like, text)
    words = list(re.finditer(r"(?:[^\s\d,;:=()\[\]_\"']|(?<=m)2|(?<=m[-^])2)+", text))
    listed = re.search(r"[Uu](nits?|NITS?)(?![a-z]| #?[1-9])", text)
    alone = all(_parse(word[0]) for word in words)
    end = 0
    for k, word in enumerate(words):
        spans = (text[word.start() : last.end()].rstrip("./*×") for last in words[k : k + 3][::-1])
        unit = next((s for s in spans if _parse(s) or s.lower() in _CENT_WORDS), None)
        if unit is None or word.start() < end:
            continue
        before, after = text[: word.start()], text[(end := word.start() + len(unit)) :]
        factor = re.search(
            r"(?:\bin (?=[1-9]|0\.)|(?:\bof |[(\[])(?=10+\D))([\d.]+(?:, ?000)? ?)$", before
        )
        amount = _AMOUNT.search(before)
        amount = amount or re.match(r"([)\]][:=, ]+|: )(?!(19|20)\d\d\b)-?\d[\d., ]*$", after)
        # Kelvin and W may also be the names of a building and of its wing.
        name = unit.isalpha() and unit.istitle() and unit not in ("Wh", "Btu", "Fahrenheit")
        placed = re.search(r"(\bin |[(\[])$", before)
        last = _DEGREES.search(before) and re.search("[:=,] *$", before) and not after
        unit = unit if _parse(unit) else "ct/kWh"
        if factor and factor[1].strip("."):
            yield re.sub(", ?", "", factor[1]) + unit
        elif not amount and (listed or alone or not name or placed or last):
            divisor = re.match(r" ?[/*×x] ?(10+)\b(?![/.-]\d)", after)
            yield f"{divisor[1]} {unit}" if divisor else unit


@lru_cache(maxsize=4096)
def may_change(text: str, stated: str | None, wanted: str | None, hours: float) -> bool:
    """Tell whether a sentence has a scale, or a unit, that could change a column's values.

    A unit does not count against one that is `stated`. The column's rows last for `hours`.
    """
    text = _ASIDE.sub("… ", text)
    quantity = standard_unit(split_factor(stated)[1] if stated else wanted)
    quantities = [quantity] if quantity else [CELSIUS, "kW", "W/m²", PRICE]
    # A length of time describes the rows, so it does not make a scale another quantity's.
    spoken = {standard_unit(split_factor(unit)[1]) for unit in units_in(text)} - {"s"}
    unnumbered = _NUMBERED.sub(lambda m: m[0] if _SIZE.fullmatch(m[1]) else m[0] + ",", text)
    possible = map(split_factor, units_in(unnumbered))
    fitting = [(factor, unit) for factor, unit in possible if standard_unit(unit) in quantities]
    degrees = bool(_DEGREES.search(text))
    of_others = (spoken or degrees) and not fitting and not (degrees and quantity == CELSIUS)
    if _SCALE.search(text) and not (quantity and of_others):
        return True
    for factor, unit in fitting:
        taken = wanted if wanted and not stated else standard_unit(unit)
        one = convert(np.ones(1), unit, taken, lambda: np.array([hours]))
        if factor != 1 or not (stated or np.allclose(one, 1)):
            return True
    return False


def standard_unit(unit: str | None) -> str | None:
    """Return the unit in which this package holds the same quantity, such as °C for °F."""
    known = _parse(unit) if unit else None
    return _RATES.get(known.standard, known.standard) if known else unit


def convert(values: Array, stated: str, wanted: str | None, hours: Callable[[], Array]) -> Array:
    """Return values in the `stated` unit in the `wanted` one. The rows last for `hours()`."""
    source, target = _parse(stated), _parse(wanted or stated)
    if wanted is None:
        if source and source != _Unit(standard := standard_unit(stated) or stated):
            raise InputError(
                f"it is in {stated}, and nothing says which unit is wanted: where the model or "
                f"scenario names it, add [{standard}] to convert it or [{stated}] to keep it"
            )
        return values
    bare = target == source == _Unit(PRICE) and "wh" not in stated.lower() and stated != "¥"
    if bare and np.median(np.abs(values)) > _DEAREST:
        raise InputError(
            f"it is in {stated}, and is too high for a kWh. Say {unit_place()} what it is in: "
            f'"{stated}/MWh" if it is per MWh, or "ct/kWh" if it is in hundredths'
        )
    if source == target and (source or _spelling(stated) == _spelling(wanted)):
        return values
    if source and target and _RATES.get(source.standard) == target.standard:
        changes = np.diff(values[~np.isnan(values)])
        if (changes > 0).sum() > max(1, _RISES_PER_RESET * (changes < 0).sum()):
            raise InputError(
                f"it is in {stated} and seldom or never falls, like a meter's total: give the "
                "power, or the energy of each interval"
            )
        values, source = values / hours(), _Unit(target.standard, source.scale)
    if not source or not target or source.standard != target.standard:
        cure = f"convert the values, or correct the unit {unit_place()} if it is wrong"
        if target and target.standard == "kW" and _share_unit(stated):
            cure = (
                f"for a run time, a position or a state, give the kW at 100% in {option('rated')}"
            )
        elif split_factor(stated)[0] != 1:
            cure = (
                f"state its unit {unit_place()}, with the number only if that multiplies the values"
            )
        raise InputError(f"it is in {stated}, which cannot be converted to {wanted}: {cure}")
    return (values * source.scale + source.offset - target.offset) / target.scale


def share_of_time(values: Array, stated: str | None, hours: Callable[[], Array]) -> Array:
    """Return a run time in each row, a percentage or a fraction as a share of full power."""
    if (unit := _share_unit(stated or ON_OFF)) is None:
        raise InputError(
            f"it is in {stated}, and {option('rated')} is for a run time, a percentage or a share"
        )
    share = values * unit.scale / (3600 * hours() if unit.standard == "s" else 1)
    if share.max() > _MOST_SHARE or share.min() < 1 - _MOST_SHARE:
        odd = values[np.abs(share - 0.5).argmax()]
        cure = (
            "Is it a total?"
            if stated
            else f'State its unit with {option("units")}, such as "%" or "s"'
        )
        raise InputError(
            f"{odd:g} {stated or 'as a share'} is outside 0 to 100% of its row. {cure}"
        )
    return np.asarray(share)


def _share_unit(stated: str) -> _Unit | None:
    unit = _BRIEF.get(stated) or _parse(stated)
    if stated in (ON_OFF, "-", "1") or unit == _Unit("%"):
        return _Unit("%", 0.01 if unit else 1)
    return unit if unit and unit.standard == "s" else None


def doubt(values: Array, name: str, wanted: str | None) -> tuple[int, str] | None:
    """Return a row and a reason, if a column that states no unit seems not to be in `wanted`."""
    rows, _, reason = doubts(values, name, wanted)
    return (int(rows[0]), reason.format(values[rows[0]])) if rows.size else None


def doubts(values: Array, name: str, wanted: str | None) -> tuple[NDArray[np.intp], bool, str]:
    """Return the rows by which a column that states no unit seems not to be in `wanted`.

    The rest is whether they are only stray readings, and a reason with {} for a row's value.
    """
    target = _parse(wanted) if wanted else None
    if wanted is None and _TEMPERATURE_NAME.search(name):
        target = _Unit("°C")
    alone = re.findall(r"(?<=[ _])[A-Za-z]$|(?<=_)[wWfF](?=_)|(?<=[Tt]emp)F$", name)
    letter = alone[-1].upper() if alone else ""
    if target == _Unit("°C"):
        odd = (values > _HOTTEST_CELSIUS) | (values < _COLDEST_CELSIUS)
        other, named = "K" if (values > 200).any() else "°F", letter == "F"
    elif target == _Unit("kW"):
        odd, other, named = np.abs(values) > _MOST_KILOWATTS, "W", letter == "W"
    else:
        odd, named = np.zeros(0, bool), False
    if not target or not (odd.any() or named):
        return np.zeros(0, np.intp), True, ""
    sizes = np.abs(values)
    stray = not named and odd.mean() <= _STRAY_SHARE
    stray = stray and sizes[odd].min() > _STRAY_FACTOR * sizes[~odd].max()
    sign = "{:g} is not plausible in" if odd.any() else "its name casts doubt on"
    cause = (
        f"{sign} {target.standard}. If it is in {other}, or in any other unit, state that "
        f"{unit_place()}. State {target.standard} only if the value is right as it stands"
    )
    return np.flatnonzero(odd if odd.any() else ~odd), bool(stray), cause


def remark(values: Array, name: str, stated: str | None, wanted: str | None) -> str | None:
    """Return what is odd about a column's values in `wanted`, though they may be right."""
    highest = values.max(initial=0)
    if wanted == "°C" and _OUTDOOR_NAME.search(name) and highest > _HOTTEST_CELSIUS:
        return f"it reaches {highest:.4g} °C, which is hotter than any weather: is it in °F?"
    if wanted == PRICE and not stated and highest > _DEAREST:
        return (
            f"it states no unit, and is read as up to {highest:.4g} per kWh. If it is per MWh or "
            f"in cents, say so {unit_place('in the header')}, as in [EUR/MWh] or [ct/kWh]"
        )
    return None


def _spelling(unit: str) -> str:
    plain = unicodedata.normalize("NFKC", unit.replace("º", "°").replace("˚", "°"))
    # Lower case would turn milliwatts into megawatts.
    plain = re.sub(r"^m(?=W)", "milli", plain.replace("−", "-"))
    return re.sub(r"[\s_·⋅*^]|(?<=[a-z])-(?=[a-z])", "", plain.lower())


def _parse(unit: str) -> _Unit | None:
    spelling = _spelling(unit)
    tariff = _TARIFF.fullmatch(spelling)
    if tariff and len(re.split(r"[ _]", unit.strip())) <= 3:
        cents = bool(_CENTS.fullmatch(tariff["money"])) or unit.startswith("GBp")
        # Without a sign for "per", only a currency's name makes a price of an energy.
        named = tariff["per"] or len(tariff["money"]) > 1
        if named and (cents or _CURRENCIES.fullmatch(tariff["money"])):
            return _Unit(PRICE, (0.01 if cents else 1) * (1e-3 if tariff["energy"] == "mwh" else 1))
    return _UNITS.get(spelling)
