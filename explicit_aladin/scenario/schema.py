"""The keys of a scenario file, with their types and ranges.

A key whose value is faulty reads as absent, so that the rest can still be checked. That is why
even a needed key may be None here.
"""

from typing import Annotated, Any, ClassVar, Literal, TypeAlias

from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field

from explicit_aladin.base import max_sizes
from explicit_aladin.base.names import tidy
from explicit_aladin.series.options import Moment, Options, Positive, Text, Whole, listed

FORMAT_VERSION = 1
_MOST_LIMITS = max_sizes.COUPLING_ROWS


def _not_nan(value: float) -> float:
    if value != value:
        raise ValueError("must be a number")
    return value


def _rising(pair: list[float]) -> list[float]:
    if len(pair) != 2 or pair[0] >= pair[1]:
        raise ValueError("must be [low, high], with low below high")
    return pair


Name = Annotated[str, Field(max_length=200), AfterValidator(tidy)]
Size = Annotated[float, Field(ge=0)]
Bound = Annotated[float, Field(allow_inf_nan=True), AfterValidator(_not_nan)]
Days = Annotated[float, Field(gt=0, le=36_500)]
Count = Annotated[Whole, Field(ge=1, le=max_sizes.BUILDINGS)]
StepMinutes = Annotated[float, Field(ge=1 / 60, le=1440)]
Range = Annotated[list[float], AfterValidator(_rising)]
# These take several forms, and the code that reads them explains a fault better than a union can.
Signal: TypeAlias = Any
Matrix: TypeAlias = Any
Bus: TypeAlias = Any


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False, frozen=True)
    needed: ClassVar[tuple[str, ...]] = ()


class RunKeys(Section):
    needed = ("start",)
    start: Moment | None = None
    days: Days = 1


class PrecomputeKeys(Section):
    start: Annotated[list[Moment], BeforeValidator(listed), Field(max_length=1000)] = []
    days: Days | None = None
    passes: Annotated[Whole, Field(ge=1, le=1000)] | None = None
    max_megabytes: Positive = 100
    complete: bool = False
    free_response: Range | None = None
    price: Range | None = None


class SeriesKeys(Section, Options):
    file: (
        Annotated[list[Text], BeforeValidator(listed), Field(min_length=1, max_length=1000)] | None
    ) = None


class RowKeys(Section):
    """A limit without its place in a network."""

    needed = ("name",)
    name: Name | None = None
    quantity: Literal["voltage", "power"] = "voltage"
    min: Bound | None = None
    max: Bound | None = None
    base: Signal = None
    margin: Size = 0


class LimitKeys(RowKeys):
    bus: Bus = None


class SpreadKeys(Section):
    y0: Size = 0
    comfort: Size = 0
    G: Annotated[float, Field(ge=0, le=1)] = 0


class BandKeys(Section):
    y_ref: Signal = None
    y_min: Signal = None
    y_max: Signal = None


class InputKeys(Section):
    u_min: Signal = None
    u_max: Signal = None
    available: Signal = None


class OwnerKeys(BandKeys):
    """What its owner knows of a building."""

    needed = ("name", "model", "y_ref")
    name: Name | None = None
    model: Text | None = None
    count: Count = 1
    zones: dict[str, BandKeys] = {}
    comfort_margin: Size = 0
    inputs: dict[str, InputKeys] = {}
    u_min: Signal = None
    u_max: Signal = None
    F: Matrix = None
    Q: Matrix = None
    R: Matrix = None
    disturbances: dict[str, Signal] = {}


class BuildingKeys(OwnerKeys):
    kind: Name | None = None
    y0: Matrix = None
    x0: Matrix = None
    G: Matrix = None
    bus: Bus = None
    spread: SpreadKeys = SpreadKeys()
    plant: Text | None = None
    idf: Text | None = None


class ConnectionKeys(Section):
    needed = ("bus", "power")
    bus: Bus = None
    power: Signal = None


class GridKeys(Section):
    needed = ("network",)
    network: Text | None = None
    load_scale: Signal = 1
    generation: list[ConnectionKeys] = []
    loads: list[ConnectionKeys] = []


class PlantKeys(Section):
    input_gain: Positive = 1
    drift: float = 0
    state_noise: Size = 0
    sensor_noise: Size = 0
    missing_readings: Annotated[float, Field(ge=0, lt=1)] = 0
    interval_minutes: Annotated[float, Field(ge=1 / 60)] | None = None
    hvac: Literal["own", "ideal"] = "own"
    timeout_seconds: Annotated[float, Field(gt=0, le=86_400)] | None = None


class NoiseKeys(Section):
    price: Size = 0
    limits: dict[str, Size] = {}
    disturbances: dict[str, Size] = {}
    relative: dict[str, Size] = {}
    growth_hours: Positive | None = None


class FeedbackKeys(Section):
    half_life_hours: Positive = 2
    margin_quantile: Annotated[float, Field(ge=0, le=1)] = 0.98


class EstimatorKeys(Section):
    sensor_noise: Positive | None = None
    state_noise: Positive | None = None
    drift: Size | None = None


class ScenarioKeys(Section):
    needed = ("step_minutes", "horizon", "run", "limits", "buildings")
    format_version: Annotated[Whole, Field(ge=1)] = FORMAT_VERSION
    name: Name | None = None
    step_minutes: StepMinutes | None = None
    horizon: Annotated[Whole, Field(ge=1, le=max_sizes.HORIZON)] | None = None
    blocking: list[Whole] | None = None
    timezone: Text | None = None
    weather: Text | None = None
    price: Signal = 1
    mu: Positive = 0.1
    gives_way: Literal["voltage", "comfort"] = "voltage"
    heat_and_cool: bool | None = None
    seed: Annotated[Whole, Field(ge=0)] = 0
    run: RunKeys = RunKeys()
    precompute: PrecomputeKeys = PrecomputeKeys()
    series: dict[str, SeriesKeys] = {}
    signals: dict[str, Signal] = {}
    limits: Annotated[list[LimitKeys], Field(min_length=1, max_length=_MOST_LIMITS)] = []
    buildings: Annotated[list[BuildingKeys], Field(min_length=1)] = []
    grid: GridKeys | None = None
    plant: PlantKeys = PlantKeys()
    forecasts: dict[str, Signal] = {}
    forecast_noise: NoiseKeys = NoiseKeys()
    feedback: FeedbackKeys | None = None
    estimator: EstimatorKeys | None = None
