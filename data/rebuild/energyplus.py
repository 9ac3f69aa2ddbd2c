"""Runs a DOE reference building in EnergyPlus, with its HVAC replaced by direct heat flows."""

import re
import tempfile
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from importlib.resources import files
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from pyenergyplus.api import EnergyPlusAPI

from mpqp.base.checks import Array

Objects: TypeAlias = list[list[str]]
Control: TypeAlias = Callable[[int, Array], Array]

SOURCES = Path(str(files("pyenergyplus"))) / "data"
SUBSTEPS_PER_HOUR = 6

# What describes the fabric and its use. Everything else is HVAC, tariffs or reports.
KEPT = re.compile(
    r"Version|Building|Schedule.*|.*Algorithm.*|ConvergenceLimits|ShadowCalculation|Site:Ground.*"
    r"|Construction|.*Material.*|Zone|.*Surface:Detailed|Shading:.*|GlobalGeometryRules|People"
    r"|Lights|ElectricEquipment|ZoneInfiltration:.*|InternalMass",
    re.IGNORECASE,
)
LIGHTS_RETURN_AIR_FIELD = 8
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


def parse(text: str) -> Objects:
    """Split IDF text into objects, each its class followed by its fields."""
    statements = re.sub(r"!.*", "", text).split(";")[:-1]
    return [[field.strip() for field in statement.split(",")] for statement in statements]


def reference_building(name: str, season: Season) -> Objects:
    """Return the fabric, loads and schedules of a reference building, set to run over a season."""
    source = SOURCES / "model" / f"RefBldg{name}New2004_Chicago.idf"
    objects = [entry for entry in parse(source.read_text("latin-1")) if KEPT.fullmatch(entry[0])]
    for entry in objects:
        if entry[0] == "Lights":
            # Without ducts there is no return air to carry part of the heat away.
            entry[LIGHTS_RETURN_AIR_FIELD] = "0"
    first, last = season.times[0], season.times[-1]
    return objects + parse(
        f"""Timestep, {SUBSTEPS_PER_HOUR};
        SimulationControl, No, No, No, No, Yes;
        RunPeriod, season, {first.month}, {first.day}, {first.year},
            {last.month}, {last.day}, {last.year}, , No, No, No, Yes, Yes;
        Schedule:Constant, always, , 1;"""
    )


def ideal_loads(zones: Sequence[str], set_point: float, service: str) -> Objects:
    """Return unlimited cooling or heating that keeps each zone from passing `set_point`."""
    thermostat = f"ThermostatSetpoint:Single{service.title()}"
    text = f"""Schedule:Constant, control type, , {CONTROL_TYPES[service]};
        Schedule:Constant, set point, , {set_point};
        {thermostat}, thermostat, set point;"""
    for zone in zones:
        text += f"""
        ZoneControl:Thermostat, {zone} control, {zone}, control type, {thermostat}, thermostat;
        ZoneHVAC:IdealLoadsAirSystem, {zone} ideal, , {zone} supply;
        ZoneHVAC:EquipmentList, {zone} list, SequentialLoad,
            ZoneHVAC:IdealLoadsAirSystem, {zone} ideal, 1, 1;
        ZoneHVAC:EquipmentConnections, {zone}, {zone} list, {zone} supply, , {zone} air,
            {zone} return;"""
    return parse(text)


def simulate(
    season: Season,
    objects: Objects,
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
    api = EnergyPlusAPI()
    exchange, state = api.exchange, api.state_manager.new_state()
    sensed = [*variables, *(("Zone Air Temperature", zone) for zone in zones)]
    sinks = [f"{zone} sink" for zone in zones]
    for sink, zone in zip(sinks, zones, strict=True):
        objects = objects + parse(
            f"OtherEquipment, {sink}, None, {zone}, always, EquipmentLevel, 0, , , 0, 0, 0;"
        )
    objects = objects + [["Output:Variable", key, name, "RunPeriod"] for name, key in sensed]
    readings: list[list[float]] = []
    power = np.zeros((steps + 1, len(zones)))
    sensors: list[int] = []
    actuators: list[int] = []

    def after_substep(state: Any) -> None:
        if exchange.warmup_flag(state) or not exchange.api_data_fully_ready(state):
            return
        if not sensors:
            sensors.extend(exchange.get_variable_handle(state, *variable) for variable in sensed)
            actuators.extend(
                exchange.get_actuator_handle(state, "OtherEquipment", "Power Level", sink)
                for sink in sinks
            )
        readings.append([exchange.get_variable_value(state, sensor) for sensor in sensors])
        step, within = divmod(len(readings), substeps)
        if control and not within and step < steps:
            power[step] = control(step, np.array(readings[-1][len(variables) :]))
            for actuator, kilowatts in zip(actuators, power[step], strict=True):
                exchange.set_actuator_value(state, actuator, season.sign * 1000 * kilowatts)

    api.runtime.callback_end_zone_timestep_after_zone_reporting(state, after_substep)
    api.runtime.set_console_output_status(state, False)
    with tempfile.TemporaryDirectory() as folder:
        model = Path(folder, "building.idf")
        model.write_text("".join(",\n".join(entry) + ";\n" for entry in objects))
        weather = SOURCES / "weather" / season.weather
        failed = api.runtime.run_energyplus(state, ["-w", str(weather), "-d", folder, str(model)])
        if failed or -1 in sensors + actuators:
            raise RuntimeError("EnergyPlus failed:\n" + Path(folder, "eplusout.err").read_text())
    api.state_manager.delete_state(state)

    values = np.reshape(readings, (steps, substeps, len(sensed)))
    ends = values[:, -1, len(variables) :]
    starts = np.vstack([values[0, 0, len(variables) :], ends[:-1]])
    return values[:, :, : len(variables)].mean(axis=1), starts, power[:-1]
