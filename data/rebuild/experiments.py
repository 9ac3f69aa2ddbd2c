"""The EnergyPlus experiments: the site's weather and solar plant, and a log of each building."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from explicit_aladin.data.rebuild import energyplus
from explicit_aladin.data.rebuild.energyplus import TIMES
from mpqp.base.checks import Array

DESIGN_SET_POINT = 23.0
OVERSIZING = 1.2
# Share of capacity per kelvin. Full power moves a light zone by 12 K in one step, so twice this
# would oscillate.
THERMOSTAT_GAIN = 0.04
FACADES = {"south": 1, "east": 2, "north": 3, "west": 4}


@dataclass(frozen=True)
class DoeBuilding:
    """A DOE reference building, and the rated COP of its largest cooling coil."""

    kind: str
    source: str
    cop: float
    unconditioned: tuple[str, ...] = ()


DOE_BUILDINGS = (
    DoeBuilding("medium_office", "MediumOffice", 3.23),
    DoeBuilding("small_office", "SmallOffice", 3.67, ("Attic",)),
    DoeBuilding("warehouse", "Warehouse", 3.23),
)


@dataclass(frozen=True)
class Experiment:
    """What a building's management system would have logged, and its cooling capacity in kW."""

    temperatures: pd.DataFrame
    cooling: pd.DataFrame
    gains: pd.DataFrame
    capacity: Array


def site() -> tuple[pd.DataFrame, Array]:
    """Return the weather with the sun on each facade, and solar power per kW of inverter."""
    plant = energyplus.parse(
        """Generator:PVWatts, array, 5, 1300, Standard, FixedOpenRack, 0.14, TiltAzimuth, 25, 180;
        ElectricLoadCenter:Inverter:PVWatts, inverter, 1.3, 0.96;
        ElectricLoadCenter:Generators, arrays, array, Generator:PVWatts, 1300;
        ElectricLoadCenter:Distribution, plant, arrays, Baseload, 0, , ,
            DirectCurrentWithInverter, inverter;"""
    )
    incident = "Surface Outside Face Incident Solar Radiation Rate per Area"
    variables = {
        "outdoor [°C]": ("Site Outdoor Air Drybulb Temperature", "Environment"),
        "sun_roof [W/m²]": (incident, "Building_Roof"),
        **{
            f"sun_{facade} [W/m²]": (incident, f"Perimeter_top_ZN_{number}_Wall_{facade}")
            for facade, number in FACADES.items()
        },
        "solar": ("Inverter AC Output Electricity Rate", "inverter"),
    }
    building = energyplus.reference_building("MediumOffice")
    means, _, _ = energyplus.simulate(building + plant, list(variables.values()))
    frame = pd.DataFrame(means, TIMES, list(variables))
    return frame.drop(columns="solar"), frame["solar"].to_numpy() / 1000


def excite(doe_building: DoeBuilding, seed: int) -> Experiment:
    """Size each zone's cooling in one run, then drive it at random in a second."""
    building = energyplus.reference_building(doe_building.source)
    zones = [entry[1] for entry in building if entry[0] == "Zone"]
    zones = [zone for zone in zones if zone not in doe_building.unconditioned]
    sized, _, _ = energyplus.simulate(
        building + energyplus.ideal_cooling(zones, DESIGN_SET_POINT),
        [("Zone Air System Sensible Cooling Rate", zone) for zone in zones],
    )
    load = sized / 1000
    capacity = np.round(OVERSIZING * load.max(axis=0), 1)

    # Half of each random signal is common to all zones: coordination moves them together.
    random = np.random.default_rng(seed)
    levels = [
        (_held(random, len(zones), longest) + _held(random, 1, longest)) / 2 for longest in (48, 6)
    ]
    set_points, dither = DESIGN_SET_POINT + 8.0 * levels[0], 0.4 * levels[1]

    def control(step: int, temperatures: Array) -> Array:
        feedback = THERMOSTAT_GAIN * (temperatures - set_points[step])
        return np.asarray(np.clip(load[step] + capacity * (feedback + dither[step]), 0, capacity))

    emitters = {"People": "People Sensible", "Lights": "Lights Total"}
    emitters["ElectricEquipment"] = "Electric Equipment Total"
    variables = [
        (f"{emitters[entry[0]]} Heating Rate", entry[1])
        for entry in building
        if entry[0] in emitters
    ]
    ground = ("Site Ground Temperature", "Environment")
    means, temperatures, cooling = energyplus.simulate(
        building, [*variables, ground], zones, control
    )
    gains = {"gains [kW]": means[:, :-1].sum(axis=1) / 1000, "ground [°C]": means[:, -1]}
    return Experiment(
        pd.DataFrame(temperatures, TIMES, zones),
        pd.DataFrame(cooling, TIMES, [f"cooling {zone}" for zone in zones]),
        pd.DataFrame(gains, TIMES).add_prefix(f"{doe_building.kind}_"),
        capacity,
    )


def _held(random: np.random.Generator, signals: int, longest: int) -> Array:
    """Return levels in [-1, 1] over TIMES, each held for up to `longest` steps."""
    steps = len(TIMES)
    columns = [
        np.repeat(random.uniform(-1, 1, steps), random.integers(1, longest + 1, steps))[:steps]
        for _ in range(signals)
    ]
    return np.column_stack(columns)
