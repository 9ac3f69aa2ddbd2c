"""The districts on which a step is hard. They use only what the first release offered too."""

import sys
import time
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from explicit_aladin import load_scenario

sys.path.insert(0, str(Path(__file__).parents[2] / "tests" / "support"))
from rc_districts import PAPER_MIX, along_a_feeder, cost_driven, random_site, with_weights


class Random:
    """A random RC district, run from midnight."""

    def __init__(self, site, steps):
        self.site, self.district, self.steps = site, site.district, steps

    def run(self, step):
        for _ in self.site.run(step, self.steps):
            pass


class Bundled:
    """district12, `copies` times over with G divided to match, and an error in the voltage."""

    def __init__(self, days, copies=1, voltage_noise=0.0):
        self.scenario = scenario = load_scenario("district12", days)
        limits = [replace(limit, forecast_noise=voltage_noise) for limit in scenario.limits]
        self.scenario, self.copies = replace(scenario, limits=tuple(limits)), copies
        weaker = [replace(b, G=b.G / copies) for b in scenario.district.buildings]
        self.district = replace(scenario.district, buildings=weaker * copies)

    def run(self, step):
        scenario = self.scenario
        states = list(scenario.initial_states)
        for k in scenario.steps:
            forecast = scenario.forecast(k)
            data = [x.copy() for x in states * self.copies], forecast["disturbances"] * self.copies
            plan = step(*data, forecast["voltage"], forecast["price"])
            buildings = zip(self.district.buildings, states, plan.inputs, data[1], strict=False)
            states = [b.A @ x + b.B @ u[0] + w[0] for b, x, u, w in buildings]


class Priced(Bundled):
    """district12 under an hourly price, with small weights and perhaps heating too."""

    def __init__(self, _, Q, R, heating=False):
        super().__init__(2)
        self.district = with_weights(self.district, Q, R, heating)
        hours = np.arange(len(self.scenario.price)) // 2
        noise = np.random.default_rng(0).normal(0, 0.1, hours[-1] + 1)[hours]
        price = 1 + 0.6 * np.sin((hours - 12) * np.pi / 12) + noise
        self.scenario = replace(self.scenario, price=price)


def priced(seed, Q, R, heating=False):
    site = random_site(seed, PAPER_MIX, horizon=14, varying_price=True)
    return Random(cost_driven(site, Q, R, heating), 96)


def feeder(seed, copies, limits):
    return Random(along_a_feeder(fleet(seed, copies).site, limits), 48)


def fleet(seed, copies):
    """The same three types for any size, and the same effect on the feeder."""
    site = random_site(seed, PAPER_MIX, horizon=14)
    rng = np.random.default_rng(seed)
    buildings = [
        replace(b, G=b.G / copies * rng.uniform(0.8, 1.2), y_ref=rng.uniform(23, 24))
        for b in site.district.buildings * copies
    ]
    district = replace(site.district, buildings=buildings)
    return Random(replace(site, district=district, weather_maps=site.weather_maps * copies), 48)


def overloaded(seed):
    return Random(random_site(seed, PAPER_MIX, horizon=14, severity=3), 96)


# Each takes a seed.
CASES = {
    "cost-driven": partial(priced, Q=0.01, R=0.001),
    "heating and cooling": partial(priced, Q=0.01, R=0.001, heating=True),
    "nearly linear": partial(priced, Q=1e-4, R=1e-5),
    "cost-driven, district12": partial(Priced, Q=0.01, R=0.001),
    "heating and cooling, district12": partial(Priced, Q=0.01, R=0.001, heating=True),
    "nearly linear, district12": partial(Priced, Q=1e-4, R=1e-5),
    "out of reach, district12": lambda _: Bundled(10, voltage_noise=0.003),
    "out of reach, random": overloaded,
    "60 under 32 limits": partial(feeder, copies=5, limits=32),
    "120 under 10 limits": partial(feeder, copies=10, limits=10),
    "120 under 32 limits": partial(feeder, copies=10, limits=32),
    "120 under 100 limits": partial(feeder, copies=10, limits=100),
    "district12": lambda _: Bundled(10),
    "12 random": lambda seed: Random(random_site(seed, PAPER_MIX, horizon=14), 96),
    "120 random": partial(fleet, copies=10),
    "1,200 random": partial(fleet, copies=100),
    "3,000 random": partial(fleet, copies=250),
    "3,000 of district12": lambda _: Bundled(1, copies=250),
}


def timed(case, controller, keep=lambda data, plan: None):
    """Run a case. Return each step's CPU seconds and rounds, and how many did not converge."""
    seconds, rounds, unconverged = [], [], []

    def step(*data):
        start = time.thread_time()
        plan = controller.step(*data)
        _ = plan.inputs
        seconds.append(time.thread_time() - start)
        rounds.append(plan.rounds)
        unconverged.append(not plan.converged)
        keep(data, plan)
        return plan

    case.run(step)
    return np.array(seconds), np.array(rounds), sum(unconverged)
