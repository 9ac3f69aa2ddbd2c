"""The forms of a signal: a number, a name, a schedule, a weighted sum or a curve."""

import math
from dataclasses import dataclass
from typing import TypeAlias

from mpqp.base.errors import InputError


@dataclass(frozen=True)
class Schedule:
    default: float
    periods: dict[str, float]


@dataclass(frozen=True)
class Sum:
    offset: float
    weights: dict[str, float]


@dataclass(frozen=True)
class Curve:
    """Straight lines through the `points`, as a function of the signal `name`, and level beyond."""

    name: str
    points: tuple[tuple[float, float], ...]


@dataclass(frozen=True)
class Malformed:
    """A value that has none of the forms. It is a fault only if something uses it."""

    cause: str


Signal: TypeAlias = float | str | Schedule | Sum | Curve | Malformed


def parse_signal(value: object) -> Signal:
    """Return the signal that a TOML value stands for."""
    try:
        if isinstance(value, dict) and "curve" in value:
            return _curve(value)
        if isinstance(value, dict):
            return _sum(value) if "sum" in value else _schedule(value)
        if isinstance(value, str):
            return value
        return _number(value, "a number, the name of a column, or a schedule")
    except InputError as error:
        return Malformed(str(error))


def _sum(table: dict[str, object]) -> Sum:
    if not isinstance(table["sum"], dict) or table.keys() - {"sum", "offset"}:
        raise InputError("a sum is written { sum = { load = 1, solar = -1 }, offset = 0 }")
    return Sum(
        _number(table.get("offset", 0), "a number as offset"),
        {k: _number(v, f"a number as the weight of '{k}'") for k, v in table["sum"].items()},
    )


def _curve(table: dict[str, object]) -> Curve:
    name, rows = table["curve"], table.get("points")
    pairs = [row for row in rows if isinstance(row, list)] if isinstance(rows, list) else []
    sound = pairs == rows and {len(pair) for pair in pairs} == {2} and len(table) == 2
    if not sound or not isinstance(name, str):
        raise InputError('a curve is written { curve = "outdoor", points = [[-7, 2.6], [7, 4.3]] }')
    points = sorted((_number(x, "a number"), _number(y, "a number")) for x, y in pairs)
    if len(dict(points)) < len(points) or not all(math.isfinite(x + y) for x, y in points):
        raise InputError(f"the points of a curve must be finite, and at different values of {name}")
    return Curve(name, tuple(points))


def _schedule(table: dict[str, object]) -> Schedule:
    periods = {key: _number(value, f"a number for '{key}'") for key, value in table.items()}
    if "default" not in periods:
        raise InputError("a schedule needs a `default`, for the times outside its periods")
    return Schedule(periods.pop("default"), periods)


def _number(value: object, expected: str) -> float:
    if isinstance(value, bool) or not isinstance(value, int | float) or value != value:
        raise InputError(f"expected {expected}, not {str(value)[:40]}")
    if isinstance(value, int) and value.bit_length() > 64:
        raise InputError("the number is too large")
    return float(value)
