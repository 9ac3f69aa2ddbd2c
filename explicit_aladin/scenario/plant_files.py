"""The IDF file and the weather that make EnergyPlus a scenario's plant."""

from collections.abc import Sequence
from datetime import timedelta
from pathlib import Path

from explicit_aladin.energyplus.building import find_zones
from explicit_aladin.energyplus.idf import Idf
from explicit_aladin.energyplus.preparation import interval_for
from explicit_aladin.energyplus.process import TIMEOUT_SECONDS
from explicit_aladin.energyplus.shipped import own_or_shipped
from explicit_aladin.model.group import Group
from explicit_aladin.scenario.faults import Faults
from explicit_aladin.scenario.scenario import EnergyPlusSetup
from explicit_aladin.scenario.schema import ScenarioKeys
from explicit_aladin.series import clocks
from explicit_aladin.series.weather import Weather
from mpqp.base.errors import InputError

_LINEAR_ONLY = ("input_gain", "drift", "state_noise")
_ENERGYPLUS_ONLY = ("hvac", "timeout_seconds")


def read_weather(keys: ScenarioKeys, faults: Faults) -> Weather | None:
    with faults.at("weather"):
        if keys.weather and not faults.broken(("run", "start")):
            return Weather.read(faults.locate(keys.weather, own_or_shipped), keys.run.start.year)
    return None


def intervals_in_a_step(keys: ScenarioKeys, faults: Faults) -> int:
    """Return into how many of the plant's own time steps a step of the controller divides."""
    step, minutes = keys.step_minutes, keys.plant.interval_minutes
    with faults.at("plant", "interval_minutes"):
        if any(entry.idf for entry in keys.buildings):
            minutes = minutes or interval_for(step)
            if minutes % 1 or 60 % minutes:
                raise InputError("for EnergyPlus it must be whole minutes that divide an hour")
            if keys.run.start.minute % minutes or keys.run.start.second:
                raise InputError(f"the run must start at a multiple of {minutes:g} minutes")
        seconds = round(60 * (minutes or step))
        if round(60 * step) % seconds:
            raise InputError(f"it must divide the step of {step:g} minutes")
        return round(60 * step) // seconds
    return 1


def energyplus_setup(
    keys: ScenarioKeys, groups: Sequence[Group], weather: Weather | None, faults: Faults
) -> EnergyPlusSetup | None:
    """Return what EnergyPlus needs, or None if no building names an IDF file."""
    given = keys.plant.model_fields_set
    if not any(entry.idf for entry in keys.buildings):
        for key in given.intersection(_ENERGYPLUS_ONLY):
            faults.add(("plant", key), "it is for EnergyPlus, and no building has an `idf`")
        return None
    for key in given.intersection(_LINEAR_ONLY):
        faults.add(("plant", key), "it changes a linear plant, and the plant is EnergyPlus")
    if not keys.weather and not faults.broken(("weather",)):
        faults.add(("weather",), "it is missing, and EnergyPlus needs an EPW file")
    models, read = {group.name: group.model for group in groups}, dict[Path, Idf]()
    idfs, zones = [], []
    for index, entry in enumerate(keys.buildings):
        with faults.at("buildings", index, "idf"):
            if not entry.idf:
                raise InputError("it is missing: either all buildings have one, or none")
            if any(group.devices and group.name == entry.name for group in groups):
                raise InputError("EnergyPlus cannot simulate devices or a `demand_charge`")
            if entry.plant:
                raise InputError("give `idf` or `plant`, not both")
            path = faults.locate(entry.idf, own_or_shipped)
            if path not in read:
                read[path] = Idf.read(path)
                # So that a run is not resumed after a schedule or a table has changed.
                for named in read[path].named_files():
                    faults.locate(str(named))
            idfs.append(read[path])
            if weather and entry.name in models:
                names = models[entry.name].zones
                zones.append(find_zones(f"building '{entry.name}'", idfs[-1], weather, names))
    if weather is None:
        return None
    _check_weather(keys, weather, faults)
    for index, entry in enumerate(keys.buildings if keys.plant.hvac == "own" else ()):
        for group in (group for group in groups if group.name == entry.name):
            bounds, most = group.bounds["u_max"], group.model.u_max
            if group.bounds["u_min"].any() or (
                most is not None and (bounds < most)[bounds > 0].any()
            ):
                remark = (
                    "its input bounds hold in the plans, but a thermostat can only switch its own "
                    "HVAC off. So the buildings may draw more, and the plain thermostats will"
                )
                faults.note(("buildings", index), remark)
    return EnergyPlusSetup(
        weather=weather,
        idfs=tuple(idfs),
        zones=tuple(zones),
        ideal=keys.plant.hvac == "ideal",
        timeout=keys.plant.timeout_seconds or TIMEOUT_SECONDS,
    )


def _check_weather(keys: ScenarioKeys, weather: Weather, faults: Faults) -> None:
    start = keys.run.start
    before = start - timedelta(1)
    if not weather.has(before.date()):
        cause = f"EnergyPlus starts a day before the run, and {weather.path} lacks {before:%d %B}"
        faults.add(("weather",), cause)
    if keys.timezone and not faults.broken(("timezone",)):
        standard = clocks.standard_time(clocks.find_timezone(keys.timezone), start.year)
        if standard.utcoffset(None) != timedelta(seconds=weather.utc_offset):
            faults.add(
                ("timezone",),
                "the schedules of an IDF file follow the local clock, and the weather file's "
                f"standard time is UTC{weather.utc_offset / 3600:+g}: name a zone that has it",
            )
