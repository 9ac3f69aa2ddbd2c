"""A checked scenario: the district, its time series on one grid, and the plant to control."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime, tzinfo
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from explicit_aladin.model.district import District
from explicit_aladin.scenario.dynamics import Dynamics
from explicit_aladin.scenario.forecaster import Forecast, Forecaster
from explicit_aladin.scenario.groups import Outlook, SimulatedGroup
from explicit_aladin.scenario.noise import Noise
from explicit_aladin.scenario.sensors import SimulatedSensors
from mpqp.base import checks
from mpqp.base.checks import Array
from mpqp.base.errors import InputError

if TYPE_CHECKING:
    from explicit_aladin.energyplus.idf import Idf, Zone
    from explicit_aladin.grid import Feeder
    from explicit_aladin.grid.flows import Flows
    from explicit_aladin.series.weather import Weather


@dataclass(frozen=True)
class Limit:
    """A coupling row. The district holds it `margin` inside `lower` and `upper`."""

    name: str
    quantity: str
    lower: float
    upper: float
    margin: float
    bus: int | str | None = None
    forecast_noise: float = 0.0
    is_apparent: bool = False  # a power that stands for a branch's current

    @property
    def unit(self) -> str:
        return "p.u." if self.quantity == "voltage" else "kVA" if self.is_apparent else "kW"


@dataclass(frozen=True, kw_only=True, eq=False)
class Grid:
    """A pandapower network, and what happens on it in each of the T time steps."""

    network: Path
    buses: tuple[int | str, ...]  # of each building
    load_scale: Array  # (T,): the factor on the network's own loads
    generation: Mapping[int | str, Array]  # bus -> (T,) kW fed in, negative for a further load
    profiles: Mapping[str, Array] = field(default_factory=dict)  # the series that elements follow
    replaced: tuple[int, ...] = ()  # the loads whose active power buildings draw
    limits: bool = False  # whether the plans hold the network's own limits
    voltage: tuple[float, float] | None = None  # in place of each bus's own bounds
    loading: float | None = None  # in place of each branch's highest percentage

    def feeder(self, limits: Sequence[Limit]) -> "Feeder":
        """Read the network, to monitor the buses of those `limits` that are voltages."""
        from explicit_aladin.grid import Feeder

        return Feeder._of(self.flows(limits))

    def flows(self, limits: Sequence[Limit], whole: bool = False) -> "Flows":
        from explicit_aladin.grid.flows import Flows

        monitored = [
            limit.bus for limit in limits if limit.quantity == "voltage" and limit.bus is not None
        ]
        demand = [(bus, -power) for bus, power in self.generation.items()]
        own = self.load_scale, self.profiles, self.replaced
        return Flows(self.network, monitored, self.buses, demand, *own, whole=whole)

    def during(self, steps: slice) -> "Grid":
        return replace(
            self,
            load_scale=self.load_scale[steps],
            generation={bus: power[steps] for bus, power in self.generation.items()},
            profiles={name: values[steps] for name, values in self.profiles.items()},
        )


@dataclass(frozen=True, kw_only=True, eq=False)
class Intervals:
    """The run in the plant's own time steps, of which `parts` make a step of the controller."""

    parts: int
    base: Array  # (intervals, limits): each limit's value without the buildings
    expected: Array  # its forecast
    grid: Grid | None


@dataclass(frozen=True, kw_only=True, eq=False)
class EnergyPlusSetup:
    """Each group's IDF file, and the zones of its model in that file."""

    weather: "Weather"
    idfs: tuple["Idf", ...]
    zones: tuple[tuple["Zone", ...], ...]
    ideal: bool
    timeout: float


@dataclass(frozen=True, kw_only=True)
class Precompute:
    """What to build the tables from. Each period is a range of consecutive time steps."""

    periods: tuple[range, ...]
    passes: int | None
    max_megabytes: float
    complete: bool
    # No table needs these ranges. With them, a type that is too large for `complete` is sampled.
    free_response: tuple[float, float] | None
    price: tuple[float, float] | None


@dataclass(frozen=True, kw_only=True, eq=False)
class Scenario:
    """A checked scenario, which `load_scenario` returns.

    A time step k counts along `times`, which holds the steps of the run and of the precompute
    periods, each followed by one horizon. Methods take `buildings`, a list of indices, to work on
    a part of the district. Their noise depends on the seed, the time and the building alone.

    Attributes:
        district: The `District` to give to a `Controller`.
        steps: The time steps k of the run.
        initial_states: Each building's state at the first of them.
    """

    name: str
    path: Path
    fingerprint: str  # changes with the content of any of the scenario's files
    district: District
    limits: tuple[Limit, ...]
    groups: tuple[SimulatedGroup, ...]
    step_minutes: float
    times: NDArray[np.datetime64]  # (T,): UTC if there is a `timezone`, else as in the files
    timezone: tzinfo | None
    steps: range
    precompute: Precompute
    price: Array  # (T,)
    voltage: Array  # (T, limits): each limit's value without the buildings
    price_outlook: Outlook
    voltage_outlook: Outlook
    divided: Intervals | None  # None: the plant moves in whole steps
    energyplus: EnergyPlusSetup | None
    feedback: Mapping[str, float] | None
    heat_and_cool: bool
    initial_states: tuple[Array, ...]  # of the models
    initial_plant_states: tuple[Array, ...]
    grid: Grid | None
    estimator: Mapping[str, float] | None  # None: the controller is given the plant's state
    seed: int
    growth_hours: float | None  # the lead at which forecast errors have their full size
    price_noise: float
    state_noise: float
    sensor_noise: float
    missing_readings: float
    understood: tuple[str, ...]  # how each column was read
    notes: tuple[str, ...]  # what the user should know, though it is no fault

    @cached_property
    def intervals(self) -> Intervals:
        if self.divided is not None:
            return self.divided
        run = slice(self.steps.start, self.steps.stop)
        grid = self.grid.during(run) if self.grid else None
        expected = self.voltage_outlook.over(self.voltage, run)
        return Intervals(parts=1, base=self.voltage[run], expected=expected, grid=grid)

    def time(self, k: int) -> datetime:
        """Return the local time at which step k starts, with its time zone if there is one."""
        moment: datetime = self.times[k].astype("datetime64[s]").item()
        if self.timezone is None:
            return moment
        return moment.replace(tzinfo=UTC).astimezone(self.timezone)

    def forecast(
        self, k: int, buildings: Sequence[int] | None = None, *, noise: bool = True
    ) -> Forecast:
        """Return the data of step k, for `controller.step(states, **scenario.forecast(k))`."""
        checks.count("k", k, 0, len(self.times) - self.district.horizon)
        return self._forecaster.forecast(k, buildings, noise)

    def advance(
        self,
        k: int,
        states: Sequence[Array],
        inputs: Sequence[Array],
        buildings: Sequence[int] | None = None,
    ) -> tuple[list[Array], list[Array]]:
        """Apply inputs (nu,) to the plants in step k. Return their next states and outputs in k."""
        dynamics = Dynamics(self.groups, self.state_noise, self._noise)
        return dynamics.advance(k, states, inputs, buildings)

    def measure(
        self,
        k: int,
        outputs: Sequence[Array],
        buildings: Sequence[int] | None = None,
        *,
        part: int = 0,
    ) -> list[Array]:
        """Return the sensors' readings of the outputs of step k, with NaN for a missing one.

        Each `part` of a step, which is one of the plant's intervals, has errors of its own.
        """
        sensors = SimulatedSensors(
            self.groups, self.sensor_noise, self.missing_readings, self._noise
        )
        return sensors.measure(k, outputs, buildings, part)

    # The parts follow from the fields, so that `dataclasses.replace` changes them too.
    @property
    def _noise(self) -> Noise:
        return Noise(self.seed, self.times)

    @property
    def _forecaster(self) -> Forecaster:
        return Forecaster(
            groups=self.groups,
            price=(self.price, self.price_outlook),
            voltage=(self.voltage, self.voltage_outlook),
            price_noise=self.price_noise,
            limit_noise=[limit.forecast_noise for limit in self.limits],
            horizon=self.district.horizon,
            step_minutes=self.step_minutes,
            growth_hours=self.growth_hours,
            noise=self._noise,
        )


def check_scenario(scenario: object) -> None:
    """Refuse what `load_scenario` did not return, such as a path."""
    if not isinstance(scenario, Scenario):
        raise InputError(
            f"scenario must come from load_scenario, not be a {type(scenario).__name__}"
        )
