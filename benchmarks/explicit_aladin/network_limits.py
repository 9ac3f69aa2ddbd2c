"""How close the linear limits of SimBench grids come to their ratings, by pandapower.runpp.

Random loads are pushed up to the linear limits, with all buildings drawing, all feeding in, or some
of each. It needs the package `simbench`.
"""

import tempfile
import time
from pathlib import Path

import numpy as np
import pandapower
import simbench
from scipy.optimize import linprog

from explicit_aladin import Model, load_scenario

# Each grid with the most kW that one of its buildings draws. They feed in half as much.
GRIDS = {"1-LV-rural2--0-sw": 20, "1-LV-semiurb4--2-sw": 20, "1-MV-rural--1-sw": 600}
BUILDINGS, SAMPLES = 60, 30
SCENARIO = """step_minutes = 15
horizon = 48
timezone = "Europe/Berlin"
run = {{ start = 2016-03-24, days = 7 }}
grid = {{ network = "feeder.json", limits = true }}
buildings = [{{ name = "b", model = "b.json", count = {count}, bus = {buses}, y_ref = 21 }}]
"""


def measure(code, most, folder):
    net = simbench.get_simbench_net(code)
    buses = net.load.bus.unique()[:BUILDINGS].tolist()
    pandapower.to_json(net, str(folder / "feeder.json"))
    Model(A=0.99, B=0.02, C=1, u_min=-most / 2, u_max=most).save(folder / "b.json")
    (folder / "scenario.toml").write_text(SCENARIO.format(count=len(buses), buses=buses))
    started = time.process_time()
    scenario = load_scenario(folder)
    print(f"{code}: {len(scenario.limits)} limits in {time.process_time() - started:.1f} s")
    profiles, times = simbench.get_absolute_values(net, True), list(net.profiles["load"].time)
    district, draws = scenario.district, np.random.default_rng(0)
    signs = np.where(np.isfinite(district.v_max), 1, -1)
    bounds = np.where(signs > 0, district.v_max, district.v_min)
    added = pandapower.create_sgens(net, buses, 0.0)
    ways = {"drawing": (0, most), "feeding in": (-most / 2, 0), "some of each": (-most / 2, most)}
    for way, ends in ways.items():
        loadings, spares = [], []
        for k in draws.choice(scenario.steps, SAMPLES):
            row = times.index(f"{scenario.time(k):%d.%m.%Y %H:%M}")
            for (table, column), values in profiles.items():
                if values.size:
                    net[table].loc[values.columns, column] = values.iloc[row]
            costs = draws.random(len(buses)) * (-1 if ends[1] else 1)
            room = signs * (bounds - scenario.voltage[k])
            if (found := linprog(costs, (district.G * signs).T, room, bounds=ends)).success:
                net.sgen.loc[added, "p_mw"] = -found.x / 1000
                pandapower.runpp(net, numba=False)
                voltage = net.res_bus.vm_pu
                loadings.append(
                    max(net[f"res_{t}"].loading_percent.max() for t in ("line", "trafo"))
                )
                spares.append(
                    min((voltage - net.bus.min_vm_pu).min(), (net.bus.max_vm_pu - voltage).min())
                )
        print(
            f"  {way}: the highest loading is {min(loadings):.1f} to {max(loadings):.1f}%, and the "
            f"voltages have {min(spares):.4f} to {max(spares):.4f} p.u. to spare"
        )


if __name__ == "__main__":
    for code, most in GRIDS.items():
        with tempfile.TemporaryDirectory() as folder:
            measure(code, most, Path(folder))
