"""Homes with devices: a step's time beside PIQP, and the bills beside perfect foresight.

`speed` runs 60 mixed homes at 15 minutes and N = 96 in closed loop, on one thread. PIQP gets the
same steps as a sparse problem with the states among its variables, with simple bounds as such and
without the variables that are fixed. It counts with the loosest tolerance that gives the cost to
1e-6, and only its solve is timed.

`foresight` gives how far a week's bills and wear in closed loop are above the least possible, for
each price that could be put on what is left in storage. The least is that of one plan for the whole
week, which ends with the same levels.
"""

import argparse
import tempfile
import time
from pathlib import Path
from unittest import mock

import cvxpy as cp
import numpy as np
import piqp
from priced import COST_ACCURACY, TOLERANCES, rounds_of
from scipy import sparse
from threadpoolctl import threadpool_limits

from explicit_aladin import Controller
from explicit_aladin.model import tariff
from explicit_aladin.simulation.loop import Loop
from explicit_aladin.simulation.plant import LinearPlant
from explicit_aladin.simulation.policy import Policy

from metered_homes import DEVICES, Home, levels_of, problem, street  # isort: skip

RULES = {
    "nothing": lambda bought, sold: 0.0,
    "mean export": lambda bought, sold: sold.mean(),
    "midway (used)": tariff.stored_price,
    "least import": lambda bought, sold: bought.min(),
    "mean import": lambda bought, sold: bought.mean(),
}
TARIFFS = {
    "flat": (0.3, 0.3),
    "flat, low export": (0.3, 0.08),
    "dynamic": ("spot", "spot"),
    "dynamic, low export": ("spot", 0.08),
}


def closed_loop(scenario):
    """Yield the states before each step, and the step."""
    plant = LinearPlant()
    loop = Loop(scenario, Policy(scenario, Controller(scenario.district)), plant)
    for k in scenario.steps:
        yield list(plant.states), loop.step(k)


def modelled(own, scenario, steps, states):
    triples = zip(own.homes, scenario.groups, states, strict=True)
    return [Home(own, home, steps, levels_of(group, x)) for home, group, x in triples]


def presolved(whole):
    """Return PIQP's arguments for a linear program, and the cost of what is fixed."""
    data = whole.get_problem_data(cp.OSQP)[0]
    c, A, b, G, h = data["q"], data["A"].tocsc(), data["b"], data["F"].tocsr(), data["G"]
    G.eliminate_zeros()
    simple = np.diff(G.indptr) == 1
    columns, signs = G[simple].indices, G[simple].data
    lower, upper = np.full(len(c), -np.inf), np.full(len(c), np.inf)
    np.maximum.at(lower, columns[signs < 0], (h[simple] / signs)[signs < 0])
    np.minimum.at(upper, columns[signs > 0], (h[simple] / signs)[signs > 0])
    free = upper - lower > 1e-9
    fixed, G, h = np.where(free, 0, upper), G[~simple], h[~simple]
    # The longest rows are the transformer's lower and then its upper limits, which PIQP can pair.
    order, N = np.argsort(-np.diff(G.indptr), kind="stable"), whole.constraints[0].size
    G, h = G[order], (h - G @ fixed)[order]
    assert not (G[:N] + G[N : 2 * N]).count_nonzero()
    h_l = np.append(-h[:N], np.full(len(h) - 2 * N, -np.inf))
    arguments = {"c": c[free], "A": A[:, free], "b": b - A @ fixed, "G": G[N:][:, free].tocsc()}
    arguments |= {"h_l": h_l, "h_u": h[N:], "x_l": lower[free], "x_u": upper[free]}
    return arguments | {"P": sparse.csc_matrix((free.sum(),) * 2)}


def by_piqp(arguments, eps):
    solver = piqp.SparseSolver()
    solver.settings.eps_abs = solver.settings.eps_duality_gap_abs = eps
    solver.settings.eps_rel = solver.settings.eps_duality_gap_rel = eps / 1e4
    solver.settings.max_iter = 100
    solver.setup(**arguments)
    start = time.thread_time()
    solver.solve()
    return time.thread_time() - start, solver.result.info.primal_obj


def speed(folder, args):
    own = street(60, args.seed, minutes=15, horizon=96, kw=2)
    scenario, seconds, plans, compared = own.scenario(folder), [], [], []
    start = time.thread_time()
    for states, step in closed_loop(scenario):
        seconds.append(time.thread_time() - start)
        plans += step.decisions[0].plans
        if step.k % (96 // args.steps) == 1:
            compared.append((step.k, states, plans[-1], seconds[-1]))
        start = time.thread_time()
    print(f"a step of the closed loop: {1e3 * np.mean(seconds):.0f} ms; {rounds_of(plans)}")
    controller, ours, theirs, errors = Controller(scenario.district), [], [], []
    for k, states, plan, _ in compared:
        start = time.thread_time()
        controller.step(states, **scenario.forecast(k))
        ours.append(time.thread_time() - start)
        homes = modelled(own, scenario, slice(k, k + 96), states)
        whole = problem(own, homes)
        arguments, least = presolved(whole), whole.solve(cp.HIGHS)
        for home, group, inputs in zip(homes, scenario.groups, plan.inputs, strict=True):
            home.follow(group.model.inputs, inputs)
        errors.append(abs(whole.objective.value / least - 1))
        exact = by_piqp(arguments, TOLERANCES[9])[1]
        runs = (by_piqp(arguments, eps) for eps in TOLERANCES[1:10])
        theirs.append(next(t for t, cost in runs if abs((cost - exact) / least) <= COST_ACCURACY))
    print(
        f"in {len(ours)} steps: {1e3 * np.mean(ours):.0f} ms, off by {max(errors):.1e} of the "
        f"cost; PIQP takes {np.sum(theirs) / np.sum(ours):.1f}× that"
    )


def foresight(folder, args):
    shares = dict.fromkeys(DEVICES, 1) | {"house": 0}
    print(f"{'% of the cost of import':28}", *(f"{name:>14}" for name in RULES))
    for name, (price, export_price) in TARIFFS.items():
        for horizon in args.horizons:
            own = street(4, args.seed, horizon=horizon, days=7, shares=shares)
            own.top |= {"price": price, "export_price": export_price}
            scenario, gaps = own.scenario(folder), []
            for rule in RULES.values():
                with mock.patch.object(tariff, "stored_price", rule):
                    gaps.append(gap(own, scenario))
            print(f"{name:20} N = {horizon:3}", *(f"{100 * g:14.2f}" for g in gaps), flush=True)


def gap(own, scenario):
    steps = [step for _, step in closed_loop(scenario)]
    run, paid, turnover, ends = slice(0, len(steps)), 0, 0, []
    homes = modelled(own, scenario, run, scenario.initial_states)
    for i, (home, group) in enumerate(zip(homes, scenario.groups, strict=True)):
        home.follow(group.model.inputs, np.array([s.intervals[0].inputs[i][0] for s in steps]))
        paid += home.cost.value
        turnover += own.hours * own.prices(own.homes[i], run)[0] @ home.power.value.clip(0)
        ends += [level >= level.value - 1e-6 for level in home.left.values()]
    whole = problem(own, homes, valued=False)
    return (paid - cp.Problem(whole.objective, whole.constraints + ends).solve(cp.HIGHS)) / turnover


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("what", choices=["speed", "foresight"])
    parser.add_argument("--seed", type=int, default=100)
    parser.add_argument("--steps", type=int, default=8, help="how many steps PIQP gets")
    parser.add_argument("--horizons", type=int, nargs="+", default=[8, 24], help="in hours")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder, threadpool_limits(1):
        {"speed": speed, "foresight": foresight}[args.what](Path(folder), args)


if __name__ == "__main__":
    main()
