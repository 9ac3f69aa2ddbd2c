"""The EnergyPlus experiments: the site's weather and solar plant, and a log of each building."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from explicit_aladin.data.rebuild import seasons
from explicit_aladin.data.rebuild.seasons import SUMMER, WINTER, Season
from explicit_aladin.identification.experiment import held_levels
from mpqp.base.checks import Array

DESIGN_SET_POINTS = {"cooling": 23.0, "heating": 21.0}
OVERSIZING = 1.2
# Share of capacity per kelvin. Full power moves a light zone by 12 K in one step, so twice this
# would oscillate.
THERMOSTAT_GAIN = 0.04
FACADES = {"south": 1, "east": 2, "north": 3, "west": 4}


@dataclass(frozen=True)
class DoeBuilding:
    """A DOE reference building, and the COP of its plant.

    `dwelling` names one of its zones if these are alike and get a model each. The gains are then
    that zone's alone. `ventilation` is the outdoor air of each conditioned zone in m³/s.
    """

    kind: str
    source: str
    cop: float
    unconditioned: tuple[str, ...] = ()
    season: Season = SUMMER
    dwelling: str | None = None
    ventilation: float = 0.0


# Each COP is the rated one of the building's largest cooling coil.
DOE_BUILDINGS = (
    DoeBuilding("medium_office", "MediumOffice", 3.23),
    DoeBuilding("small_office", "SmallOffice", 3.67, ("Attic",)),
    DoeBuilding("warehouse", "Warehouse", 3.23),
)
# The original burns gas, so the COP is an assumption. The ventilation is the original's.
APARTMENTS = DoeBuilding(
    "apartment",
    "MidriseApartment",
    cop=2.2,
    unconditioned=("G Corridor", "M Corridor", "T Corridor"),
    season=WINTER,
    dwelling="G SW Apartment",
    ventilation=0.04248,
)


@dataclass(frozen=True)
class Experiment:
    """What a building's management system would have logged, and its plant's capacity in kW."""

    temperatures: pd.DataFrame
    power: pd.DataFrame
    gains: pd.DataFrame
    electricity: Array  # kW of the lights and equipment among the gains
    capacity: Array

    def of_apartment(self, zone: str) -> "Experiment":
        """Return the log of one apartment, less the ground's temperature, which barely changes."""
        column = [self.temperatures.columns.get_loc(zone)]
        return Experiment(
            self.temperatures.iloc[:, column].set_axis(["apartment"], axis=1),
            self.power.iloc[:, column].set_axis(["heating"], axis=1),
            self.gains.filter(like="gains"),
            self.electricity,
            self.capacity[column],
        )


def site(season: Season) -> tuple[pd.DataFrame, Array]:
    """Return the weather with the sun on each facade, and solar power per kW of inverter."""
    building = seasons.reference_building("MediumOffice").plus(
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
    means, _, _ = seasons.simulate(season, building, list(variables.values()))
    frame = pd.DataFrame(means, season.times, list(variables))
    return frame.drop(columns="solar"), frame["solar"].to_numpy() / 1000


def excite(doe_building: DoeBuilding, seed: int) -> Experiment:
    """Size each zone's plant in one run, then drive it at random in a second."""
    season = doe_building.season
    times, design = season.times, DESIGN_SET_POINTS[season.service]
    building = seasons.reference_building(doe_building.source)
    zones = [entry.field(1) for entry in building.of("Zone")]
    zones = [zone for zone in zones if zone not in doe_building.unconditioned]
    if flow := doe_building.ventilation:
        for zone in zones:
            building = building.plus(
                f"ZoneVentilation:DesignFlowRate, {zone} vent, {zone}, always, Flow/Zone, {flow};"
            )
    sized, _, _ = seasons.simulate(
        season,
        seasons.held_at(building, zones, design, season.service),
        [(f"Zone Air System Sensible {season.service.title()} Rate", zone) for zone in zones],
    )
    load = sized / 1000
    capacity = np.round(OVERSIZING * load.max(axis=0), 1)

    # Half of each random signal is common to all zones: coordination moves them together. Dwellings
    # share all of it, because a model of one zone cannot know its neighbours' temperatures.
    random = np.random.default_rng(seed)
    signals = 1 if doe_building.dwelling else len(zones)
    levels = [
        (held_levels(random, len(times), signals, most) + held_levels(random, len(times), 1, most))
        / 2
        for most in (24 * season.steps_per_hour, 3 * season.steps_per_hour)
    ]
    set_points, dither = design + 8.0 * levels[0], 0.4 * levels[1]

    def control(step: int, temperatures: Array) -> Array:
        feedback = THERMOSTAT_GAIN * season.sign * (set_points[step] - temperatures)
        return np.asarray(np.clip(load[step] + capacity * (feedback + dither[step]), 0, capacity))

    emitters = {"People": "People Sensible", "Lights": "Lights Total"}
    emitters["ElectricEquipment"] = "Electric Equipment Total"
    sources = [
        entry.fields
        for entry in building.of("|".join(emitters))
        if doe_building.dwelling in (None, entry.field(2))
    ]
    variables = [(f"{emitters[entry[0]]} Heating Rate", entry[1]) for entry in sources]
    electric = [column for column, entry in enumerate(sources) if entry[0] != "People"]
    ground = ("Site Ground Temperature", "Environment")
    means, temperatures, power = seasons.simulate(
        season, building, [*variables, ground], zones, control
    )
    gains = {"gains [kW]": means[:, :-1].sum(axis=1) / 1000, "ground [°C]": means[:, -1]}
    return Experiment(
        pd.DataFrame(temperatures, times, zones),
        pd.DataFrame(power, times, [f"{season.service} {zone}" for zone in zones]),
        pd.DataFrame(gains, times).add_prefix(f"{doe_building.kind}_"),
        means[:, electric].sum(axis=1) / 1000,
        capacity,
    )
