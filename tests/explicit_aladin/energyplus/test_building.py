"""IDF files, the weather and the meters, against what EnergyPlus itself reports."""

import re
import subprocess
import sys
from datetime import date

import numpy as np
import pandas as pd
import pytest

pytest.importorskip("pyenergyplus")
from offices import EPW, IDF

from explicit_aladin.energyplus.building import Thermostats
from explicit_aladin.energyplus.idf import Idf
from explicit_aladin.energyplus.preparation import for_days, with_ideal_loads
from explicit_aladin.energyplus.process import Process
from explicit_aladin.series.weather import Weather

DAY = date(2023, 8, 2)
ALONE = """
from pyenergyplus.api import EnergyPlusAPI
import sys
api = EnergyPlusAPI()
sys.exit(api.runtime.run_energyplus(api.state_manager.new_state(), ["-w", sys.argv[1], "in.idf"]))
"""


@pytest.fixture(scope="module")
def weather():
    return Weather.read(EPW, 2023)


@pytest.mark.parametrize(
    ("name", "count", "multiplied", "uncooled"),
    [
        ("RefBldgMediumOfficeNew2004_Chicago", 15, 15, []),
        ("RefBldgLargeOfficeNew2004_Chicago", 16, 61, []),
        ("RefBldgWarehouseNew2004_Chicago", 3, 3, ["BulkStorage"]),
        ("ASHRAE901_ApartmentMidRise_STD2019_Denver", 24, 32, []),
    ],
)
def test_only_what_a_file_conditions_counts_as_a_zone(name, count, multiplied, uncooled):
    zones = Idf.read(IDF.with_stem(name)).zones
    assert (len(zones), sum(zone.multiplier for zone in zones)) == (count, multiplied)
    assert [zone.name for zone in zones if not zone.cools] == uncooled


def test_the_meters_equal_the_reports_of_a_run_by_schedules(weather, tmp_path):
    """The set-point drops at noon, which shortens the HVAC system's time step."""
    schedules = {
        "CLGSETP_SCH": "Until: 12:00, 26, Until: 24:00, 22",
        "HTGSETP_SCH": "Until: 24:00, 15",
    }
    text = IDF.read_text("latin-1")
    for name, hours in schedules.items():
        own = f"Schedule:Compact, {name}, Temperature, Through: 12/31, For: AllDays, {hours};"
        text, count = re.subn(rf"Schedule:Compact,\s+{name},[^;]*;", own, text)
        assert count == 1
    (tmp_path / "in.idf").write_text(text)
    idf = for_days(Idf.read(tmp_path / "in.idf"), DAY, date(2023, 8, 3), 10)
    reports = """OutputControl:Files, Yes; Output:Meter, Electricity:HVAC, Timestep;
        Output:Variable, Core_ZN, Zone Air System Sensible Cooling Rate, Timestep;"""
    (tmp_path / "in.idf").write_text(idf.text() + reports)
    subprocess.run(
        [sys.executable, "-c", ALONE, EPW], cwd=tmp_path, check=True, capture_output=True
    )
    reported = pd.read_csv(tmp_path / "eplusout.csv")[144:]

    setpoints = [np.tile([[15], [26 if k % 144 < 72 else 22]], 5) for k in range(289)]
    with Thermostats("office", idf, EPW.read_text(), idf.zones, setpoints[0], 10) as building:
        metered = [(building.meters(), building.command(after))[0] for after in setpoints[1:]][144:]
    for ours, theirs in (
        ([m.cooling[0] for m in metered], reported.filter(like="CORE_ZN").squeeze() / 1000),
        ([m.electricity for m in metered], reported.filter(like="HVAC").squeeze() / 6e5),
    ):
        assert max(ours) > 2
        np.testing.assert_allclose(ours, theirs, atol=0.03 * max(ours))


def test_ideal_loads_hold_a_set_point_up_to_their_capacity(weather):
    idf = Idf.read(IDF)
    idf, zones = with_ideal_loads(idf, idf.zones, {"Core_ZN": (1, 0.5)}), idf.zones
    setpoints = np.tile([[15.0], [23.0]], 5)
    prepared, text = for_days(idf, DAY, DAY, 10), weather.text(DAY, DAY)
    with Thermostats("office", prepared, text, zones, setpoints, 10) as building:
        noon = [(building.meters(), building.command(setpoints))[0] for _ in range(80)][-1]
    assert noon.cooling[0] == pytest.approx(0.5, rel=0.1)
    assert noon.temperatures[0] > 24
    np.testing.assert_allclose(noon.temperatures[1:], 23, atol=1e-3)
    assert noon.electricity == 0


def test_the_weather_columns_are_what_energyplus_sees_across_a_leap_day():
    first, last, weather = date(2024, 2, 28), date(2024, 3, 1), Weather.read(EPW, 2024)
    sun = "Surface Outside Face Incident Solar Radiation Rate per Area"
    walls = "3_Wall_North", "2_Wall_East", "1_Wall_South", "4_Wall_West"
    variables = [("Site Outdoor Air Drybulb Temperature", "Environment")]
    variables += [(sun, "Building_Roof"), *((sun, f"Perimeter_top_ZN_{wall}") for wall in walls)]
    idf = Idf.read(IDF.with_stem("RefBldgMediumOfficeNew2004_Chicago"))
    idf = for_days(with_ideal_loads(idf, idf.zones, {}), first, last, 10)
    with Process("office", idf, weather.text(first, last), variables=variables) as process:
        seen = [(process.receive().variables, process.send([]))[0] for _ in range(3 * 144)]
    seen = np.reshape(seen, (-1, 3, 6)).mean(axis=1)
    ours = weather.columns(np.datetime64(first, "s") + np.arange(144) * np.timedelta64(30, "m"), 30)
    assert np.abs(ours - seen)[2:, 0].max() < 0.4
    for column in range(1, 6):
        assert np.corrcoef(ours[:, column], seen[:, column])[0, 1] > 0.97
        assert ours[:, column].sum() == pytest.approx(seen[:, column].sum(), rel=0.25)
