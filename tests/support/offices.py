"""DOE's small office in EnergyPlus, on a feeder whose voltage is given."""

from importlib.resources import files
from pathlib import Path

import psutil

from explicit_aladin.energyplus.shipped import own_or_shipped

IDF = own_or_shipped(Path("RefBldgSmallOfficeNew2004_Chicago.idf"))
EPW = own_or_shipped(Path("USA_CA_Fresno.Air.Terminal.723890_TMY3.epw"))
CAMPUS = Path(str(files("explicit_aladin.data"))) / "campus"

SCENARIO = """
step_minutes = 30
horizon = 6
weather = "{weather}"
{top}
[run]
start = {start}
days = {days}
[plant]
hvac = "{hvac}"
{plant}
[feedback]
[[limits]]
name = "voltage"
base = {{ default = 1.0, "11:00-13:00" = 1.056 }}
margin = 0.0004
[[buildings]]
name = "annex"
idf = "{idf}"
model = "{campus}/small_office_{hvac}.npz"
G = -1e-3
y_ref = 24
y_min = 19
y_max = 26
"""


def office(folder, hvac="ideal", idf=IDF.name, start="2023-08-02 08:00:00", days=0.25, **lines):
    keys = {"top": "", "plant": "", "weather": EPW.name} | lines
    text = SCENARIO.format(hvac=hvac, idf=idf, start=start, days=days, campus=CAMPUS, **keys)
    (folder / "scenario.toml").write_text(text)
    return folder / "scenario.toml"


def simulators(parent=None):
    """Return the EnergyPlus processes of this process, or of another."""
    found = []
    for child in psutil.Process(parent).children():
        try:
            found += [child] * any(word.endswith("worker.py") for word in child.cmdline())
        except psutil.Error:
            continue
    return found
