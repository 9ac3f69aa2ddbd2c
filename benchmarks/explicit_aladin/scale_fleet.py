"""district12 with each building many times over, and a closed loop that is timed."""

import re
import shutil
import time
from importlib import resources

from explicit_aladin.scenario.loading import load_scenario


def fleet(buildings, folder, days=1):
    """Write and load the scenario. The feeder grows with the fleet, so the limit binds as often.

    Each building has its own initial state, comfort band and G.
    """
    copies, source = buildings // 12, resources.files("explicit_aladin.data") / "district12"
    folder = folder / f"fleet{buildings}"
    shutil.copytree(source, folder, dirs_exist_ok=True)
    text = (source / "scenario.toml").read_text(encoding="utf-8")
    text = re.sub(r"(?m)^count = (\d+)", lambda m: f"count = {int(m[1]) * copies}", text)
    text = re.sub(
        r"(?m)^G = \[(.*?)\]", lambda m: f"G = {[float(g) / copies for g in m[1].split(',')]}", text
    )
    if copies > 1:
        text = text.replace("spread = { ", "spread = { G = 0.2, ")
    (folder / "scenario.toml").write_text(text, encoding="utf-8")
    return load_scenario(folder, days)


def timed_loop(scenario, controllers, steps=None, clock=time.thread_time):
    """Give all controllers the same steps in turn, so that a busy machine slows them alike.

    The one that goes first finds cold caches, so the order is reversed in every other step. Yields
    the data, and each controller's plan and its seconds until the inputs were read.
    """
    states, order = list(scenario.initial_states), list(range(len(controllers)))
    for k in scenario.steps if steps is None else steps:
        forecast, plans, seconds = scenario.forecast(k), [None] * len(order), [0.0] * len(order)
        for i in order:
            start = clock()
            plans[i] = controllers[i].step(states, **forecast)
            inputs = plans[i].inputs
            seconds[i] = clock() - start
        yield (states, forecast), plans, seconds
        states, _ = scenario.advance(k, states, [u[0] for u in inputs])
        order.reverse()
