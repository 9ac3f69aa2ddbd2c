"""The types of the values in a scenario or a configuration, and how each is checked."""

from collections.abc import Callable
from typing import Annotated, Any

from pydantic import AfterValidator, Field, GetPydanticSchema, WrapValidator
from pydantic_core import PydanticCustomError, core_schema

from explicit_aladin.base import max_sizes
from explicit_aladin.base.names import tidy
from explicit_aladin.scenario.signal_forms import Signal, parse_signal
from explicit_aladin.series.options import Whole
from mpqp.base import checks
from mpqp.base.checks import Array
from mpqp.base.errors import InputError

FAULTY = object()  # in place of a needed value whose fault has been recorded
EXPLAINED = "explained"  # the type of an error whose message is complete


def stand_in(value: object) -> WrapValidator:
    """Give a needed key this value if it is `FAULTY`, so that the other keys can be checked.

    Such a file is refused in the end. Until then, `Faults.broken` tells what cannot be checked.
    """
    return WrapValidator(lambda given, check: value if given is FAULTY else check(given))


def _read_by(read: Callable[[str, Any], object]) -> GetPydanticSchema:
    """Check a value by `read(key, value)`, which explains a fault better than a union does."""

    def check(key: str, value: object) -> object:
        try:
            return read(key, value)
        except InputError as error:
            raise PydanticCustomError(EXPLAINED, "{cause}", {"cause": str(error)}) from None

    def schema(_: object, handler: Any) -> core_schema.CoreSchema:
        key = handler.field_name
        return core_schema.no_info_after_validator_function(
            lambda value: check(key, value), core_schema.any_schema()
        )

    return GetPydanticSchema(schema)


def _not_nan(value: float) -> float:
    if value != value:
        raise ValueError("must be a number")
    return value


def _rising(pair: list[float]) -> list[float]:
    if len(pair) != 2 or pair[0] >= pair[1]:
        raise ValueError("must be [low, high], with low below high")
    return pair


def _signals(_: str, value: object) -> Signal | list[Signal]:
    return list(map(parse_signal, value)) if isinstance(value, list) else parse_signal(value)


def _input_bounds(key: str, value: Any) -> Array | Signal | list[Signal]:
    entries = value if isinstance(value, list) else [value]
    if any(isinstance(entry, str | dict) for entry in entries):
        return _signals(key, value)
    return checks.numbers(key, value)


def _sensitivities(key: str, value: Any) -> Array | dict[str, Array]:
    if isinstance(value, dict):
        return {limit: checks.array(key, own, (None,)) for limit, own in value.items()}
    return checks.array(key, value, (None,))


def _bus(_: str, value: object) -> int | str:
    if isinstance(value, bool) or not isinstance(value, int | str):
        raise InputError(f"a bus is an index or a name, not {str(value)[:40]}")
    return value


def _load(_: str, value: object) -> int | str:
    if isinstance(value, bool) or not isinstance(value, int | str):
        raise InputError(f"a load is an index or a name, not {str(value)[:40]}")
    return value


def _buses(key: str, value: object) -> list[int | str]:
    return [_bus(key, bus) for bus in (value if isinstance(value, list) else [value])]


Name = Annotated[str, Field(max_length=200), AfterValidator(tidy)]
Size = Annotated[float, Field(ge=0)]
Bound = Annotated[float, Field(allow_inf_nan=True), AfterValidator(_not_nan)]
Days = Annotated[float, Field(gt=0, le=36_500)]
Count = Annotated[Whole, Field(ge=1, le=max_sizes.BUILDINGS)]
StepMinutes = Annotated[float, Field(ge=1 / 60, le=1440)]
Range = Annotated[list[float], AfterValidator(_rising)]
VoltageRange = Annotated[list[Annotated[float, Field(ge=0.5, le=1.5)]], AfterValidator(_rising)]
OneSignal = Annotated[Signal, _read_by(lambda _, value: parse_signal(value))]
ZoneSignals = Annotated[Signal | list[Signal], _read_by(_signals)]  # for all zones, or for each
InputBounds = Annotated[Array | Signal | list[Signal], _read_by(_input_bounds)]
Matrix = Annotated[Array, _read_by(checks.numbers)]
Sensitivities = Annotated[Array | dict[str, Array], _read_by(_sensitivities)]
Bus = Annotated[int | str, _read_by(_bus)]
Load = Annotated[int | str, _read_by(_load)]
Buses = Annotated[list[int | str], _read_by(_buses)]
