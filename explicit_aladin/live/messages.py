"""The messages that the programs accept, as docs/protocol.md specifies them. All are JSON."""

from collections.abc import Iterable, Mapping
from datetime import UTC, datetime
from typing import Annotated, Any, Literal, TypeVar, get_args

import numpy as np
from numpy.typing import ArrayLike
from pydantic import (
    AfterValidator,
    AwareDatetime,
    BaseModel,
    ConfigDict,
    Field,
    TypeAdapter,
    ValidationError,
)
from pydantic_core import to_json

from mpqp.base.errors import InputError

VERSION = 1
# Only the messages that interior rounds need have the next version.
INTERIOR_VERSION = 2
# The calls of interior rounds, as aladin/barrier.pyx numbers them, and then the end.
Stage = Literal["open", "predict", "affine_step", "correct", "corrected_step", "finish"]
STAGES: tuple[Stage, ...] = get_args(Stage)
# The bytes that any message may have, and those that each number which it needs adds.
BASE_BYTES, NUMBER_BYTES = 65_536, 40
MOST_FORECAST_BYTES = 2_000_000

T = TypeVar("T")


def _recent(time: datetime) -> datetime:
    if not 1970 <= time.year <= 2200:
        raise ValueError("Input should be a time from 1970 to 2200")
    return time


Time = Annotated[AwareDatetime, AfterValidator(_recent)]
# Products and sums of such numbers stay far from overflow.
LARGEST_NUMBER = 1e30
Number = Annotated[float, Field(ge=-LARGEST_NUMBER, le=LARGEST_NUMBER)]
LARGEST_VALUE = 1e12
Value = Annotated[float, Field(ge=-LARGEST_VALUE, le=LARGEST_VALUE)]
Scale = Annotated[float, Field(ge=0, le=1e12)]
# Larger whole numbers lose digits in JavaScript.
Serial = Annotated[int, Field(ge=0, lt=2**53)]


class Message(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False, frozen=True)
    version: Literal[1]


class Numbered(Message):
    serial: Serial


class Request(Numbered):
    time: Time


class Call(Request):
    type: Literal["call"]
    step_minutes: Value
    horizon: int


class Prices(Request):
    type: Literal["prices"]
    price: dict[str, list[Number]]
    ceiling: dict[str, Number] | None = None


class Interior(Request):
    version: Literal[2]  # type: ignore[assignment]
    type: Literal["interior"]
    stage: Stage
    pace: Annotated[list[Number], Field(min_length=4, max_length=4)]
    price: dict[str, list[Number]]
    ceiling: dict[str, Number] | None = None


class AskSlopes(Request):
    type: Literal["slopes"]
    nearby: bool


class AskReview(Request):
    type: Literal["review"]


class Close(Request):
    type: Literal["close"]
    accepted: Serial


class Part(Numbered):
    type: Literal["part"]
    index: Serial
    count: Serial
    text: Annotated[str, Field(min_length=1)]


class Claim(Message):
    started: Value
    # It goes into the log, where it must not be able to forge a line.
    process: Annotated[str, Field(pattern=r"^\PC{1,100}$")]
    answer: bool


class Health(Message):
    """What a program reads of a health that was published under its name."""

    model_config = ConfigDict(extra="ignore")
    time: Time | None
    problems: list[str]
    process: str | None = None


class Status(Message):
    online: bool


class Offer(Numbered):
    version: Literal[1, 2]  # type: ignore[assignment]
    type: Literal["offer"]
    slope: dict[str, list[list[Value]]]
    price_scale: dict[str, Annotated[Scale, Field(ge=1e-12)]]
    compliance: dict[str, Scale]
    held_power: dict[str, list[Value]] = {}
    by_laws: bool = False


class Powers(Numbered):
    type: Literal["powers"]
    power: dict[str, list[Number]]
    cost_change: dict[str, Number]


class Slopes(Numbered):
    type: Literal["slopes"]
    slope: dict[str, list[list[Number]]]


class Progress(Numbered):
    version: Literal[2]  # type: ignore[assignment]
    type: Literal["progress"]
    totals: Annotated[list[Number], Field(min_length=6, max_length=6)]
    power: dict[str, list[Number]] = {}
    slope: dict[str, list[list[Number]]] = {}


class Review(Numbered):
    type: Literal["review"]
    again: bool


class Readings(Message):
    time: Time
    # Each value is judged alone, so that one broken sensor does not silence the others.
    temperatures: dict[str, object] = {}
    inputs: dict[str, object] = {}


class Measurement(Message):
    time: Time
    values: dict[str, object]


class Forecast(Message):
    time: Time
    start: Time
    step_minutes: Annotated[float, Field(ge=1 / 60, le=527_040)]
    values: dict[str, Annotated[list[Value], Field(min_length=1)]]


AnyRequest = Call | Prices | Interior | AskSlopes | AskReview | Close
AnyAnswer = Offer | Powers | Progress | Slopes | Review
_BY_TYPE = Field(discriminator="type")
REQUEST: TypeAdapter[AnyRequest | Part] = TypeAdapter(Annotated[AnyRequest | Part, _BY_TYPE])
ANSWER: TypeAdapter[AnyAnswer | Part] = TypeAdapter(Annotated[AnyAnswer | Part, _BY_TYPE])
CLAIM, HEALTH = TypeAdapter(Claim), TypeAdapter(Health)
STATUS, READINGS = TypeAdapter(Status), TypeAdapter(Readings)
MEASUREMENT, FORECAST = TypeAdapter(Measurement), TypeAdapter(Forecast)


def parse(kind: TypeAdapter[T], payload: bytes, most_bytes: int = BASE_BYTES) -> T:
    """Return the message, or raise an InputError with its first fault."""
    if len(payload) > most_bytes:
        raise InputError(f"its {len(payload):,} bytes are more than the limit of {most_bytes:,}")
    try:
        return kind.validate_json(payload)
    except ValidationError as invalid:
        errors = invalid.errors(include_url=False, include_context=False, include_input=False)
    if any(error["loc"][-1:] == ("version",) for error in errors):
        raise InputError(
            f'it must have "version": {VERSION}, or {INTERIOR_VERSION} if it is for interior rounds'
        )
    place = ".".join(map(str, errors[0]["loc"]))
    raise InputError(f"{place}{': ' * bool(place)}{errors[0]['msg']}")


def encode(fields: Mapping[str, Any]) -> bytes:
    return to_json({"version": VERSION, **fields}, inf_nan_mode="null")


def by_name(names: Iterable[str], values: ArrayLike) -> dict[str, Any]:
    """Return a field with one of the values for each name."""
    return dict(zip(names, np.asarray(values).tolist(), strict=True))


def stamp(seconds: float) -> str:
    """Write a time as all messages do."""
    return f"{datetime.fromtimestamp(seconds, UTC):%Y-%m-%dT%H:%M:%SZ}"
