"""Small districts with on/off heaters or with batteries, in closed loop and as one MILP.

After the hours that count, power is free and no room has to be warm. So both have nearly the same
problem: a run also gives a worth to what is left in a battery.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import LinearConstraint, milp

from explicit_aladin import Controller, Model, load_scenario
from explicit_aladin.simulation.loop import Loop
from explicit_aladin.simulation.plant import LinearPlant
from explicit_aladin.simulation.policy import Policy

HOURS, HOMES = 12, 4
# For each kind, the least hours on and off, and the limit as a share of all homes' power.
KINDS = {
    "batteries, negative prices": (None, 0.7),
    "on/off": (1, 1.0),
    "on/off, under a limit": (1, 0.6),
    "on/off for 2 steps, under a limit": (2, 0.6),
}


class Compared(NamedTuple):
    """The gap is a share of the optimum's turnover, Σ|price × power|."""

    gap: float
    overload: float
    discomfort: float
    passes: float


def written(folder, kind, seed, top=""):
    """Return the scenario of a case."""
    (least, share), rng = KINDS[kind], np.random.default_rng(seed)
    prices = rng.uniform(0.1, 0.5, HOURS) if least else rng.uniform(-0.3, 0.4, HOURS)
    table = ", ".join(f'"{k:02}:00-{k + 1:02}:00" = {p:.3f}' for k, p in enumerate(prices))
    counted = f'"00:00-{HOURS + 1}:00"'
    text, total = "", 0
    for i in range(HOMES):
        power, a = rng.uniform(2, 4), rng.uniform(0.94, 0.97)
        text += f'[[buildings]]\nname = "home {i}"\nmodel = "{i}.json"\ny_ref = 0\n'
        if least:
            rise = (1 - a) * 16 / rng.uniform(0.35, 0.5)
            model = {"A": a, "B": rise / power, "offset": 5 * (1 - a), "inputs": ["heater"]}
            text += f"y0 = {rng.uniform(20, 22)}\ny_max = 24\n"
            text += f"y_min = {{ default = 0, {counted} = 20 }}\n[buildings.inputs.heater]\n"
            text += (
                f"on_off = true\nmin_on_minutes = {60 * least}\nmin_off_minutes = {60 * least}\n"
            )
        else:
            model = {"A": 1, "B": [0.9, -1 / 0.9], "F": [1, -1], "zones": ["level [kWh]"]}
            text += f"y0 = {rng.uniform(0, 5)}\ny_min = 0\ny_max = 5\n"
        Model(**model, C=1, Q=0, R=0, u_max=power, step_minutes=60).save(folder / f"{i}.json")
        total += power
    (folder / "scenario.toml").write_text(
        f"step_minutes = 60\nhorizon = {HOURS + 1}\nprice = {{ default = 0, {table} }}\n{top}\n"
        "run = { start = 2026-01-12, days = 1 }\n"
        f'limits = [{{ name = "cable", quantity = "power", max = {share * total} }}]\n{text}'
    )
    return load_scenario(folder / "scenario.toml")


def optimum(scenario, least):
    """Return the optimal power in each hour, or None if the limit and the bands cannot hold.

    Each home has two variables in each hour, and a binary one: the heater is on, or may charge.
    """
    size, first = 3 * HOURS * HOMES, scenario.steps.start
    picks, rules, power = np.eye(size).reshape(HOMES, 3, HOURS, size), [], 0
    lags = np.subtract.outer(np.arange(HOURS), np.arange(HOURS))
    homes = zip(scenario.district.buildings, scenario.groups, scenario.initial_states, strict=True)
    for (b, group, x), (up, down, on) in zip(homes, picks, strict=True):
        fading = np.tril(b.A[0, 0] ** lags)
        free = b.A[0, 0] * fading[:, 0] * x[0] + fading.sum(axis=1) * group.model.offset[0]
        inputs = b.u_max[0] * (on[None] if least else np.array([up, down]))
        level = fading @ np.tensordot(b.B[0], inputs, 1)
        rules.append(LinearConstraint(level, b.y_min - free, b.y_max - free))
        power = power + np.tensordot(b.F[0], inputs, 1)
        change = np.diff(on, axis=0, prepend=0)
        if not least:
            rules += [LinearConstraint(up - on, ub=0), LinearConstraint(down + on, ub=1)]
        for later in range(1, least or 0):
            rules.append(LinearConstraint(on[later:] - change[:-later], 0, 1))
    rules.append(LinearConstraint(power, ub=scenario.district.v_max))
    cost, binary = scenario.price[first : first + HOURS] @ power, picks[:, 2].sum(axis=(0, 1))
    found = milp(cost, constraints=rules, integrality=binary, bounds=(0, 1))
    return power @ found.x if found.success else None


def compared(folder, kind, seed):
    scenario = written(folder, kind, seed)
    if (best := optimum(scenario, KINDS[kind][0])) is None:
        return None
    plant, hours = LinearPlant(), scenario.steps[:HOURS]
    loop = Loop(scenario, Policy(scenario, Controller(scenario.district)), plant)
    steps = [(loop.step(k), np.ravel(plant.states)) for k in hours]
    inputs = np.array([step.decisions[0].inputs for step, _ in steps])[:, :, 0]
    power, price = (
        np.sum(inputs @ scenario.district.buildings[0].F[0], axis=1),
        scenario.price[hours],
    )
    levels, b = np.array([level for _, level in steps]), scenario.district.buildings[0]
    return Compared(
        price @ (power - best) / np.abs(price * best).sum(),
        power.max() - scenario.district.v_max,
        np.abs(levels - levels.clip(b.y_min, b.y_max)).max(),
        np.mean([len(step.decisions[0].plans) for step, _ in steps]),
    )
