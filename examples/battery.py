"""
Homes with a battery and a car
==============================

Six homes have solar panels, a battery and an electric car. Without plans, the cars charge on
arrival, at the evening's price. With plans of their own, they all wait for the two cheapest hours
and overload the cable. Coordinated, they spread their charging over the night.
"""

import tempfile
from pathlib import Path

import matplotlib.pyplot as plt

from explicit_aladin import load_scenario, simulate

SCENARIO = """
step_minutes = 60
horizon = 24
run = { start = 2026-04-13T12:00:00, days = 1 }
price = { default = 0.28, "00:00-06:00" = 0.18, "02:00-04:00" = 0.15, "17:00-21:00" = 0.45 }
export_price = 0.08
limits = [{ name = "cable", quantity = "power", min = -30, max = 30 }]

[signals]
roof = { default = 0, "08:00-17:00" = 1, "11:00-14:00" = 3 }
at_home = { default = 1, "07:00-18:00" = 0 }
trips = { default = 0, "07:00-08:00" = 9, "17:00-18:00" = 9 }

[[buildings]]
name = "home"
count = 6
load = { default = 0.4, "17:00-22:00" = 1.5 }
solar = { power = "roof" }
battery = { capacity = 10, power = 5, efficiency = 0.95, initial = 2 }
car = { capacity = 60, power = 11, home = "at_home", driving = "trips", initial = 51 }
"""

with tempfile.TemporaryDirectory() as folder:
    Path(folder, "scenario.toml").write_text(SCENARIO)
    run = simulate(load_scenario(folder), Path(folder, "out"))
    summary, levels = run.summary, run.frame("outputs")["home-1"]
    cases = {case: run.frame(case=case) for case in ("thermostat", "uncoordinated", "coordinated")}

endings = {"thermostat": "_thermostat", "uncoordinated": "_uncoordinated", "coordinated": ""}
hours = range(12, 36)
_, (top, middle, bottom) = plt.subplots(3, sharex=True, figsize=(6.4, 6), layout="constrained")
for case, frame in cases.items():
    label = f"{case}\nbills {summary['bill' + endings[case]]:.2f}"
    top.step(hours, frame["cable"], where="post", label=label)
top.axhline(30, color="k", linestyle="--", label="limit")
top.set(ylabel="cable's load [kW]")
top.legend(ncols=4, loc="lower center", bbox_to_anchor=(0.5, 1))
for name, colour in (("car", "C3"), ("battery", "C4")):
    middle.plot(hours, levels[f"{name} [kWh]"], colour, label=name)
middle.set(ylabel="one home's charge,\ncoordinated [kWh]")
middle.legend()
bottom.step(hours, cases["coordinated"]["price"], "k", where="post")
bottom.set(xlabel="hour of the day", ylabel="import price [per kWh]")
bottom.set_xticks(hours[::3], [str(hour % 24) for hour in hours[::3]])
plt.show()
