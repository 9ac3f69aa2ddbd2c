"""Rebuilds the models, series and sensitivities of both bundled scenarios in place."""

from pathlib import Path

import pandas as pd

from explicit_aladin.data.rebuild import experiments, feeder, models
from mpqp.base.files import atomic

DATA = Path(__file__).resolve().parents[1]
DISTRICT, TINY = DATA / "district12", DATA / "tiny"
NETWORK = DISTRICT / "feeder.json"
# Inverter ratings in kW, at which the limit binds on most days and can always be held.
DISTRICT_SOLAR, TINY_SOLAR = 1460, 1380
TINY_MODELS = {"medium_office": "office.json", "warehouse": "warehouse.json"}
TINY_WEATHER = ["outdoor [°C]", "sun_roof [W/m²]"]
TINY_HORIZON = 4
TINY_DAYS = slice("2023-08-01", "2023-09-01")
DECIMALS = {"[°C]": 2, "[W/m²]": 0, "[kW]": 2, "[p.u.]": 6}


def main() -> None:
    """Run EnergyPlus, identify the buildings, solve the feeder and write the files."""
    print("Simulating the weather and the solar plant", flush=True)
    weather, solar = experiments.site()
    district, tiny = [weather], [weather[TINY_WEATHER]]
    for seed, doe_building in enumerate(experiments.DOE_BUILDINGS):
        print(f"\nSimulating and identifying {doe_building.kind}", flush=True)
        experiment = experiments.excite(doe_building, seed)
        found = models.detailed(doe_building, experiment, weather)
        print(found, f"Cooling capacity: {experiment.capacity.sum():.0f} kW", sep="\n")
        if not found.usable:
            raise SystemExit("\n".join(found.problems))
        found.model.save(DISTRICT / f"{doe_building.kind}.npz")
        district.append(experiment.gains)
        if name := TINY_MODELS.get(doe_building.kind):
            models.lumped(doe_building, experiment, tiny[0], TINY_HORIZON).save(TINY / name)
            tiny.append(experiment.gains)

    feeder.write_network(NETWORK)
    for folder, parts, rating, days in (
        (DISTRICT, district, DISTRICT_SOLAR, slice(None)),
        (TINY, tiny, TINY_SOLAR, TINY_DAYS),
    ):
        site = pd.concat(parts, axis=1)
        site["solar [kW]"] = power = (rating * solar).round(DECIMALS["[kW]"])
        site["voltage [p.u.]"] = feeder.connect(folder / "scenario.toml", NETWORK, power)
        rounded = site[days].round({name: DECIMALS[name.split()[-1]] for name in site})
        with atomic(folder / "site.csv") as scratch:
            rounded.to_csv(
                scratch, float_format="%.7g", date_format="%Y-%m-%d %H:%M", lineterminator="\n"
            )
    print(f"\nWrote {DISTRICT} and {TINY}")


if __name__ == "__main__":
    main()
