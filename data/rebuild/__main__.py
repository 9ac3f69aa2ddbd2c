"""Rebuilds the models, series and sensitivities of the bundled scenarios in place."""

from pathlib import Path

import pandas as pd

from explicit_aladin.data.rebuild import experiments, feeder, models
from explicit_aladin.data.rebuild.energyplus import SUMMER, WINTER
from explicit_aladin.identification import Identification
from mpqp.base.files import atomic

DATA = Path(__file__).resolve().parents[1]
DISTRICT, TINY, HOMES = DATA / "district12", DATA / "tiny", DATA / "homes"
NETWORK = DISTRICT / "feeder.json"
SOLAR_BUS = 17
LOAD_SCALE = 0.3
# Inverter ratings in kW, at which the limit binds on most days and can always be held.
DISTRICT_SOLAR, TINY_SOLAR = 1460, 1380
TINY_MODELS = {"medium_office": "office.json", "warehouse": "warehouse.json"}
TINY_WEATHER = ["outdoor [°C]", "sun_roof [W/m²]"]
TINY_HORIZON = 4
TINY_DAYS = slice("2023-08-01", "2023-09-01")
HOMES_MODELS = {
    "G N1 Apartment": "ground_inner",
    "M S1 Apartment": "middle_inner",
    "M NE Apartment": "middle_corner",
    "T NW Apartment": "top_corner",
}
HOMES_HORIZON = 8
HOMES_FAR_BUS = 899
DECIMALS = {"[°C]": 2, "[W/m²]": 0, "[kW]": 2, "[p.u.]": 6}


def main() -> None:
    """Run EnergyPlus, identify the buildings, solve the feeder and write the files."""
    rebuild_district12_and_tiny()
    rebuild_homes()
    print(f"\nWrote {DISTRICT}, {TINY} and {HOMES}")


def rebuild_district12_and_tiny() -> None:
    print("Simulating the weather and the solar plant", flush=True)
    weather, solar = experiments.site(SUMMER)
    district, tiny = [weather], [weather[TINY_WEATHER]]
    for seed, doe_building in enumerate(experiments.DOE_BUILDINGS):
        print(f"\nSimulating and identifying {doe_building.kind}", flush=True)
        experiment = experiments.excite(doe_building, seed)
        found = models.detailed(doe_building, experiment, weather)
        save_model(found, experiment, DISTRICT / f"{doe_building.kind}.npz")
        district.append(experiment.gains)
        if name := TINY_MODELS.get(doe_building.kind):
            models.lumped(doe_building, experiment, tiny[0], TINY_HORIZON).save(TINY / name)
            tiny.append(experiment.gains)

    feeder.write_network(feeder.baran_wu(), NETWORK)
    for folder, parts, rating, days in (
        (DISTRICT, district, DISTRICT_SOLAR, slice(None)),
        (TINY, tiny, TINY_SOLAR, TINY_DAYS),
    ):
        site = pd.concat(parts, axis=1)
        site["solar [kW]"] = power = (rating * solar).round(DECIMALS["[kW]"])
        site["voltage [p.u.]"] = feeder.connect(
            folder / "scenario.toml", NETWORK, SOLAR_BUS, LOAD_SCALE, [(SOLAR_BUS, -power)]
        )
        write_site(site[days], folder)


def rebuild_homes() -> None:
    print("\nSimulating the winter and the apartments", flush=True)
    weather, _ = experiments.site(WINTER)
    building = experiments.excite(experiments.APARTMENTS, seed=0)
    for zone, kind in HOMES_MODELS.items():
        print(f"\nIdentifying {kind}", flush=True)
        experiment = building.of_apartment(zone)
        found = models.detailed(experiments.APARTMENTS, experiment, weather, HOMES_HORIZON)
        save_model(found, experiment, HOMES / f"{kind}.json")

    feeder.write_network(feeder.european_low_voltage(), network := HOMES / "feeder.json")
    site = pd.concat([weather, experiment.gains], axis=1)
    site["household [kW]"] = household = building.electricity.round(DECIMALS["[kW]"])
    site["voltage [p.u.]"] = feeder.connect(
        HOMES / "scenario.toml", network, HOMES_FAR_BUS, household
    )
    write_site(site, HOMES)


def save_model(found: Identification, experiment: experiments.Experiment, path: Path) -> None:
    """Print a model's errors, and save it unless it is too poor."""
    print(found, f"Capacity: {experiment.capacity.sum():.1f} kW", sep="\n")
    if not found.usable:
        raise SystemExit("\n".join(found.problems))
    found.model.save(path)


def write_site(site: pd.DataFrame, folder: Path) -> None:
    rounded = site.round({name: DECIMALS[name.split()[-1]] for name in site})
    with atomic(folder / "site.csv") as scratch:
        rounded.to_csv(
            scratch, float_format="%.7g", date_format="%Y-%m-%d %H:%M", lineterminator="\n"
        )


if __name__ == "__main__":
    main()
