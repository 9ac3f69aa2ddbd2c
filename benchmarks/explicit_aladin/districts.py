"""The districts that the controller's benchmarks run, and their closed loop."""

import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd

from explicit_aladin.model.linear_model import Model
from explicit_aladin.scenario.loading import load_scenario

sys.path.insert(0, str(Path(__file__).parents[2] / "tests" / "support"))
from rc_districts import PAPER_MIX, random_site

PRECOMPUTE_DAYS = 140
COLUMNS = ["outdoor", "sun", "occupied"]


def random_rc(seed, folder, days):
    """Write and load a scenario of random RC buildings of the paper's sizes; D ≠ 0 if odd."""
    site = random_site(seed, PAPER_MIX, horizon=14, direct=seed % 2 == 1)
    weather, voltage, _ = site.series(PRECOMPUTE_DAYS + days + 1, 0)
    series = pd.DataFrame(weather, columns=COLUMNS).assign(voltage=voltage)
    series.index = pd.date_range("2023-05-01", periods=len(series), freq="30min", name="time")
    folder.mkdir(parents=True, exist_ok=True)
    series.to_csv(folder / "site.csv")
    start = series.index[(PRECOMPUTE_DAYS + 1) * 48].date()
    text = (
        f'name = "random RC {seed}"\nstep_minutes = 30\nhorizon = 14\n'
        f"run = {{ start = {start}, days = {days} }}\n"
        f"precompute = {{ start = 2023-05-01, days = {PRECOMPUTE_DAYS} }}\n"
        'series.site.file = "site.csv"\nlimits = [{ name = "voltage", base = "voltage" }]\n'
    )
    for b, E in zip(site.district.buildings, site.weather_maps, strict=True):
        matrices = {name: getattr(b, name) for name in ("A", "B", "C", "D", "Q", "R", "F", "u_max")}
        Model(E=E, disturbances=COLUMNS, **matrices).save(folder / f"{b.kind}.npz")
        text += (
            f'[[buildings]]\nname = "{b.name}"\nmodel = "{b.kind}.npz"\nG = {b.G}\n'
            f"y_ref = {b.y_ref[0]}\ny_min = {b.y_min[0]}\ny_max = {b.y_max[0]}\n"
            f"x0 = {[24.0] * b.nx}\n"
        )
    (folder / "scenario.toml").write_text(text)
    return load_scenario(folder / "scenario.toml")


def closed_loop(scenario, controller, steps=None):
    """Yield each step's states, forecast and plan, and the CPU seconds to get its inputs."""
    states = list(scenario.initial_states)
    for k in scenario.steps if steps is None else steps:
        forecast = scenario.forecast(k)
        start = time.thread_time()
        plan = controller.step(states, **forecast)
        inputs = plan.inputs
        seconds = time.thread_time() - start
        yield states, forecast, plan, seconds
        states, _ = scenario.advance(k, states, [u[0] for u in inputs])


def hit_rates(plans):
    """Return the share of local solves that were table hits, in all and for each type."""
    rates = {"all": sum(p.table_hits for p in plans) / sum(p.local_solves for p in plans)}
    for kind in plans[0].solves_by_type:
        hits = np.sum([(p.hits_by_type[kind], p.solves_by_type[kind]) for p in plans], axis=0)
        rates[kind] = hits[0] / hits[1]
    return ", ".join(f"{kind} {rate:.1%}" for kind, rate in rates.items())
