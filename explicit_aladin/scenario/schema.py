"""The keys of a scenario file, with their types and ranges. One without a default is needed."""

import math
from datetime import datetime
from typing import Annotated, Literal

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationInfo, field_validator

from explicit_aladin.base import max_sizes
from explicit_aladin.scenario.signal_forms import Malformed
from explicit_aladin.scenario.values import (
    Bound,
    Bus,
    Buses,
    Count,
    Days,
    InputBounds,
    Load,
    Matrix,
    Name,
    OneSignal,
    Range,
    Sensitivities,
    Size,
    StepMinutes,
    VoltageRange,
    ZoneSignals,
    stand_in,
)
from explicit_aladin.series.options import Moment, Options, Positive, Text, Whole, listed

FORMAT_VERSION = 1
_MOST_LIMITS = max_sizes.COUPLING_ROWS
_ANY_START, _NO_SIGNAL = datetime(2001, 1, 1), Malformed("it is missing")
# In kW or kWh: more than any distribution network connects.
_LARGEST_DEVICE = 1e7

NeededSignal = Annotated[OneSignal, stand_in(_NO_SIGNAL)]
Efficiency = Annotated[float, Field(ge=0.01, le=1)]


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", strict=True, allow_inf_nan=False, frozen=True)


class RunKeys(Section):
    start: Annotated[Moment, stand_in(_ANY_START)]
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

    name: Annotated[Name, stand_in("")]
    quantity: Literal["voltage", "power"] = "voltage"
    min: Bound | None = None
    max: Bound | None = None
    base: OneSignal | None = None
    margin: Size = 0


class LimitKeys(RowKeys):
    bus: Bus | None = None


class SpreadKeys(Section):
    y0: Size = 0
    comfort: Size = 0
    G: Annotated[float, Field(ge=0, le=1)] = 0


class BandKeys(Section):
    y_ref: OneSignal | None = None
    y_min: OneSignal | None = None
    y_max: OneSignal | None = None
    physical: bool | None = None


class InputKeys(Section):
    u_min: OneSignal | None = None
    u_max: OneSignal | None = None
    available: OneSignal | None = None
    cop: OneSignal | None = None
    on_off: bool | None = None
    min_on_minutes: Size | None = None
    min_off_minutes: Size | None = None


class SolarKeys(Section):
    power: NeededSignal


class StoreKeys(Section):
    capacity: Annotated[float, Field(gt=0, le=_LARGEST_DEVICE), stand_in(_LARGEST_DEVICE)]
    power: Annotated[float, Field(gt=0, le=_LARGEST_DEVICE), stand_in(1.0)]
    initial: Size | None = None

    @field_validator("initial", "reserve", check_fields=False)
    @classmethod
    def _fits(cls, level: float, known: ValidationInfo) -> float:
        if level > (capacity := known.data.get("capacity", math.inf)):
            raise ValueError(f"must be at most the capacity of {capacity:g} kWh")
        return level

    def start(self, share: float) -> float:
        """Return the kWh at the start, which by default are this share of the capacity."""
        return share * self.capacity if self.initial is None else self.initial


class BatteryKeys(StoreKeys):
    efficiency: Efficiency = 0.95
    wear: Size = 0


class CarKeys(StoreKeys):
    home: NeededSignal
    driving: NeededSignal
    target: OneSignal | None = None
    efficiency: Efficiency = 1


class TankKeys(StoreKeys):
    draw: NeededSignal
    cop: OneSignal = 1.0
    loss: Annotated[float, Field(ge=0, le=0.2)] = 0.01
    reserve: Size = 0


class OwnerKeys(Section):
    """What its owner knows of a building."""

    y_ref: ZoneSignals = _NO_SIGNAL
    y_min: ZoneSignals = -math.inf
    y_max: ZoneSignals = math.inf
    name: Annotated[Name, stand_in("")]
    model: Text | None = None
    count: Count = 1
    zones: dict[str, BandKeys] = {}
    comfort_margin: Size = 0
    inputs: dict[str, InputKeys] = {}
    u_min: InputBounds | None = None
    u_max: InputBounds | None = None
    F: Matrix | None = None
    Q: Matrix | None = None
    R: Matrix | None = None
    input_cost: Matrix | None = None
    disturbances: dict[str, OneSignal] = {}
    cop: OneSignal | None = None
    load: OneSignal | None = None
    solar: SolarKeys | None = None
    battery: BatteryKeys | None = None
    car: CarKeys | None = None
    tank: TankKeys | None = None
    price: OneSignal | None = None
    export_price: OneSignal | None = None
    demand_charge: Size = 0


class BuildingKeys(OwnerKeys):
    kind: Name | None = None
    y0: Matrix | None = None
    x0: Matrix | None = None
    G: Sensitivities | None = None
    bus: Buses | None = None
    replaces: Load | None = None
    spread: SpreadKeys = SpreadKeys()
    plant: Text | None = None
    idf: Text | None = None


class ConnectionKeys(Section):
    bus: Annotated[Bus, stand_in(0)]
    power: NeededSignal


class GridKeys(Section):
    network: Annotated[Text, stand_in("")]
    load_scale: OneSignal = 1.0
    generation: list[ConnectionKeys] = []
    loads: list[ConnectionKeys] = []
    limits: bool = False
    profiles: bool | None = None
    voltage: VoltageRange | None = None
    loading: Annotated[float, Field(ge=10, le=1000)] | None = None

    @property
    def reads_profiles(self) -> bool:
        return self.limits if self.profiles is None else self.profiles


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
    format_version: Annotated[Whole, Field(ge=1)] = FORMAT_VERSION
    name: Name | None = None
    step_minutes: Annotated[StepMinutes, stand_in(1)]
    horizon: Annotated[Whole, Field(ge=1, le=max_sizes.HORIZON), stand_in(1)]
    blocking: list[Whole] | None = None
    timezone: Text | None = None
    weather: Text | None = None
    price: OneSignal = 1.0
    export_price: OneSignal | None = None
    mu: Positive = 0.1
    gives_way: Literal["voltage", "comfort"] = "voltage"
    shortfall: Literal["sum", "peak"] = "sum"
    heat_and_cool: bool | None = None
    seed: Annotated[Whole, Field(ge=0)] = 0
    run: Annotated[RunKeys, stand_in(RunKeys(start=_ANY_START))]
    precompute: PrecomputeKeys = PrecomputeKeys()
    series: dict[str, SeriesKeys] = {}
    signals: dict[str, OneSignal] = {}
    limits: Annotated[list[LimitKeys], Field(min_length=1, max_length=_MOST_LIMITS)] = []
    buildings: Annotated[list[BuildingKeys], Field(min_length=1), stand_in([])]
    grid: GridKeys | None = None
    plant: PlantKeys = PlantKeys()
    forecasts: dict[str, OneSignal] = {}
    forecast_noise: NoiseKeys = NoiseKeys()
    feedback: FeedbackKeys | None = None
    estimator: EstimatorKeys | None = None
