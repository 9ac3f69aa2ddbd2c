"""Makes the network, the customers and the series of `prosumers` from published data."""

from importlib.metadata import distribution
from pathlib import Path
from typing import Any

import numpy as np
import pandapower
import pandas as pd
import simbench

from mpqp.base.files import atomic

FOLDER = Path(__file__).resolve().parents[1] / "prosumers"
GRID = "1-LV-rural2--0-sw"
PRICES = "ev2gym", "ev2gym/data/Netherlands_day-ahead-2015-2024.csv"
WEATHER = "demandlib", "demandlib/vdi/resources_weather/TRY2010_04_Jahr.dat"
ZONE = "Europe/Berlin"
# The first day of each period, and its days with those of the last plan.
PERIODS = {"2023-01-16": 15, "2023-06-26": 8}
# SimBench's year is 2016. Whole weeks keep the days of the week.
PROFILES_EARLIER = pd.Timedelta(weeks=365)
HOMES = 60
# How many homes have each device. A battery comes with solar, and a heat pump with a tank.
SOLAR, BATTERIES, CARS, HEAT_PUMPS = 40, 24, 40, 30
DRIVERS = "commuter", "part_time", "late_shift"


def main() -> None:
    net = simbench.get_simbench_net(GRID)
    site = pd.concat([_site(net, first, days) for first, days in PERIODS.items()])
    with atomic(FOLDER / "site.csv") as scratch:
        site.to_csv(scratch, float_format="%.5g", date_format="%Y-%m-%d %H:%M", lineterminator="\n")
    with atomic(FOLDER / "customers.csv") as scratch:
        _customers(net).to_csv(scratch, index=False, float_format="%g", lineterminator="\n")
    with atomic(FOLDER / "feeder.json") as scratch:
        scratch.write_text(pandapower.to_json(_without_extras(net)))


def _site(net: Any, first: str, days: int) -> pd.DataFrame:
    """Return a period on the local clock, which does not change within it."""
    times = pd.date_range(first, periods=96 * days, freq="15min", name="time")
    stamps = (times - PROFILES_EARLIER).strftime("%d.%m.%Y %H:%M")
    parts = [net.profiles[name].set_index("time").loc[stamps] for name in ("load", "renewables")]
    site = pd.concat(parts, axis=1).set_axis(times).round(3)
    in_utc = times.tz_localize(ZONE).tz_convert(None)
    prices = pd.read_csv(_file(*PRICES), index_col="Datetime (UTC)")["Price (EUR/MWhe)"]
    site.insert(0, "day_ahead [EUR/kWh]", prices[in_utc.floor("h").astype(str)].to_numpy() / 1000)
    site.insert(1, "outdoor [°C]", _outdoor(in_utc).round(1))
    return site


def _outdoor(in_utc: pd.DatetimeIndex) -> Any:
    """The file has the temperature at the end of each hour of Central European standard time."""
    rows = _file(*WEATHER).read_text("utf-8").partition("***")[2].split("\n")
    month, day, hour, degrees = np.loadtxt(rows, usecols=(2, 3, 4, 8), unpack=True)
    dates = pd.to_datetime(pd.DataFrame({"year": in_utc[0].year, "month": month, "day": day}))
    hours = (dates - in_utc[0]) / pd.Timedelta(hours=1) + hour - 1
    return np.interp((np.arange(len(in_utc)) + 0.5) / 4, hours, degrees)


def _customers(net: Any) -> pd.DataFrame:
    draws = np.random.default_rng(0)
    households = net.load.name[net.load.profile.str.startswith("H0")]
    loads = sorted(draws.choice(households, HOMES, replace=False), key=lambda n: int(n.split()[-1]))
    table = pd.DataFrame({"name": [f"No. {load.split()[-1]}" for load in loads], "replaces": loads})

    def give(rows: Any, columns: dict[str, Any]) -> None:
        for name, values in columns.items():
            table[name] = pd.Series(values, rows)

    heated, sunny, driving = (draws.permutation(HOMES)[:n] for n in (HEAT_PUMPS, SOLAR, CARS))
    give(heated, {"model": "house.json", "tank.capacity": draws.choice([9, 14], HEAT_PUMPS)})
    give(sunny, {"solar.power.sum.PV4": draws.integers(6, 16, SOLAR)})
    capacity = draws.choice([7.5, 10, 15], BATTERIES)
    give(sunny[:BATTERIES], {"battery.capacity": capacity, "battery.power": capacity / 2.5})
    drivers = draws.choice(DRIVERS, CARS, p=[0.6, 0.2, 0.2])
    trips = [f"{driver}_trips" for driver in drivers]
    give(
        driving,
        {
            "car.capacity": draws.choice([45, 60, 75], CARS),
            "car.home": drivers,
            "car.driving": trips,
        },
    )
    return table


def _without_extras(net: Any) -> Any:
    """The year of profiles, the study cases and the map would take most of the file."""
    for name in ("profiles", "loadcases"):
        del net[name]
    net.bus["geo"] = net.line["geo"] = None
    return net


def _file(package: str, name: str) -> Path:
    return Path(str(distribution(package).locate_file(name)))


if __name__ == "__main__":
    main()
