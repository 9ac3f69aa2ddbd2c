"""Rebuilds the models, series and sensitivities of the bundled scenarios in place."""

from dataclasses import replace
from pathlib import Path

import pandas as pd

from explicit_aladin.data.rebuild import experiments, feeder, models
from explicit_aladin.data.rebuild.seasons import SUMMER, WINTER
from explicit_aladin.identification import Identification, identify
from mpqp.base.files import atomic

DATA = Path(__file__).resolve().parents[1]
DISTRICT, TINY, HOMES, CAMPUS = (DATA / name for name in ("district12", "tiny", "homes", "campus"))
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
CAMPUS_MODELS = {"MediumOffice": "medium_office", "SmallOffice": "small_office"}
CAMPUS_TIMES = pd.date_range(
    "2023-06-01", "2023-10-01", freq="10min", inclusive="left", name="time"
)
# For ideal loads: the rated COP of the offices' cooling coils, and a heat pump as good.
CAMPUS_COP = 3.23
DECIMALS = {"[°C]": 2, "[W/m²]": 0, "[kW]": 2, "[p.u.]": 6}


def main() -> None:
    """Run EnergyPlus, identify the buildings, solve the feeder and write the files."""
    rebuild_district12_and_tiny()
    rebuild_homes()
    rebuild_campus()
    print(f"\nWrote {DISTRICT}, {TINY}, {HOMES} and {CAMPUS}")


def rebuild_district12_and_tiny() -> None:
    print("Simulating the weather and the solar plant", flush=True)
    weather, solar = experiments.site(SUMMER)
    district, tiny = [weather], [weather[TINY_WEATHER]]
    for seed, doe_building in enumerate(experiments.DOE_BUILDINGS):
        print(f"\nSimulating and identifying {doe_building.kind}", flush=True)
        experiment = experiments.excite(doe_building, seed)
        found = models.detailed(doe_building, experiment, weather)
        save_model(found, DISTRICT / f"{doe_building.kind}.npz")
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
        save_model(found, HOMES / f"{kind}.json")

    feeder.write_network(feeder.european_low_voltage(), network := HOMES / "feeder.json")
    site = pd.concat([weather, experiment.gains], axis=1)
    site["household [kW]"] = household = building.electricity.round(DECIMALS["[kW]"])
    site["voltage [p.u.]"] = feeder.connect(
        HOMES / "scenario.toml", network, HOMES_FAR_BUS, household
    )
    write_site(site, HOMES)


def rebuild_campus() -> None:
    for source, kind in CAMPUS_MODELS.items():
        for hvac, cop in (("own", 1.0), ("ideal", CAMPUS_COP)):
            print(f"\nIdentifying {kind}, with {hvac} HVAC", flush=True)
            found = identify(
                f"RefBldg{source}New2004_Chicago.idf",
                weather=SUMMER.weather,
                hvac=hvac,
                cooling_cop=cop,
                heating_cop=cop,
            )
            save_model(found, CAMPUS / f"{kind}_{hvac}.npz")
    _, solar = experiments.site(replace(SUMMER, times=CAMPUS_TIMES))
    write_site(pd.DataFrame({"sun_power [kW]": 1000 * solar}, CAMPUS_TIMES), CAMPUS)


def save_model(found: Identification, path: Path) -> None:
    """Print a model's errors, and save it unless it is too poor."""
    print(found)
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
