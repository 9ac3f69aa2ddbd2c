"""The seasons of district12 and homes, in which heat flows go straight into a building's air.

Their models keep the paper's sizes, with plenums cooled and single apartments, which no thermostat
of the originals does. campus is identified as any IDF file is.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import TypeAlias

import numpy as np
import pandas as pd

from explicit_aladin.energyplus.idf import Idf, Zone
from explicit_aladin.energyplus.preparation import for_days, with_ideal_loads, without_hvac
from explicit_aladin.energyplus.process import Process
from explicit_aladin.energyplus.shipped import own_or_shipped
from explicit_aladin.series.weather import Weather
from mpqp.base.checks import Array

Control: TypeAlias = Callable[[int, Array], Array]

SUBSTEPS_PER_HOUR = 6
# Holidays, and whatever else goes with the HVAC system or is not part of these models.
LEFT_OUT = "RunPeriodControl:.*|ZoneControl:.*|ThermostatSetpoint:.*|ZoneVentilation:.*"
CONTROL_TYPES = {"heating": 1, "cooling": 2}


@dataclass(frozen=True)
class Season:
    """A weather file, the steps to simulate, and whether the plant does "cooling" or "heating"."""

    weather: str
    times: pd.DatetimeIndex
    service: str

    @property
    def sign(self) -> int:
        """The heat that one kW of the service adds to a zone."""
        return 1 if self.service == "heating" else -1

    @property
    def steps_per_hour(self) -> int:
        return int(pd.Timedelta(hours=1) / self.times.freq)


# A typical year has no date of its own. 2023 starts on a Sunday, as Fresno's weather file does.
SUMMER = Season(
    "USA_CA_Fresno.Air.Terminal.723890_TMY3.epw",
    pd.date_range("2023-05-01", "2023-11-01", freq="30min", inclusive="left", name="time"),
    "cooling",
)
# The winter in which the tariff of homes was in force.
WINTER = Season(
    "USA_IL_Chicago-OHare.Intl.AP.725300_TMY3.epw",
    pd.date_range("2025-01-01", "2025-04-01", freq="60min", inclusive="left", name="time"),
    "heating",
)


def reference_building(name: str) -> Idf:
    """Return the fabric, loads and schedules of a reference building."""
    idf = Idf.read(own_or_shipped(Path(f"RefBldg{name}New2004_Chicago.idf")))
    return without_hvac(idf).without(LEFT_OUT).plus("Schedule:Constant, always, , 1;")


def held_at(building: Idf, zones: Sequence[str], set_point: float, service: str) -> Idf:
    """Add unlimited cooling or heating that keeps each zone from passing `set_point`."""
    thermostat = f"ThermostatSetpoint:Single{service.title()}"
    text = f"""Schedule:Constant, control type, , {CONTROL_TYPES[service]};
        Schedule:Constant, set point, , {set_point};
        {thermostat}, thermostat, set point;"""
    for zone in zones:
        text += f"ZoneControl:Thermostat, {zone} control, {zone}, control type, {thermostat}, "
        text += "thermostat;"
    served = [Zone(zone, 1, heats=True, cools=True, ideal=True) for zone in zones]
    return with_ideal_loads(building, served, {}).plus(text)


def simulate(
    season: Season,
    building: Idf,
    variables: Sequence[tuple[str, str]],
    zones: Sequence[str] = (),
    control: Control | None = None,
) -> tuple[Array, Array, Array]:
    """Return, for each step, the variables' means, the zones' temperatures and their power.

    `variables` are EnergyPlus output variables as (name, key). Temperatures are those at the start
    of the step. `control(step, temperatures)` gives each zone's cooling or heating in kW,
    which is held over the step exactly as the controller's inputs are.
    """
    steps, substeps = len(season.times), SUBSTEPS_PER_HOUR // season.steps_per_hour
    sensed = [*variables, *(("Zone Air Temperature", zone) for zone in zones)]
    for zone in zones:
        building = building.plus(
            f"OtherEquipment, {zone} sink, None, {zone}, always, EquipmentLevel, 0, , , 0, 0, 0;"
        )
    first, last = season.times[0].date(), season.times[-1].date()
    weather = Weather.read(own_or_shipped(Path(season.weather)), first.year)
    readings: list[Array] = []
    power = np.zeros((steps + 1, len(zones)))
    with Process(
        building.path.stem,
        for_days(building, first, last, 60 / SUBSTEPS_PER_HOUR),
        weather.text(first, last),
        variables=sensed,
        actuators=[("OtherEquipment", "Power Level", f"{zone} sink") for zone in zones],
        values=power[0],
    ) as process:
        for done in range(1, steps * substeps + 1):
            readings.append(process.receive().variables)
            step, within = divmod(done, substeps)
            if control and not within and step < steps:
                power[step] = control(step, readings[-1][len(variables) :])
            process.send(season.sign * 1000 * power[step])

    values = np.reshape(readings, (steps, substeps, len(sensed)))
    ends = values[:, -1, len(variables) :]
    starts = np.vstack([values[0, 0, len(variables) :], ends[:-1]])
    return values[:, :, : len(variables)].mean(axis=1), starts, power[:-1]
