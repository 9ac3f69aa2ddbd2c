"""The CPU time of a coordinated week of `prosumers` on one thread, and its AC power flow."""

import argparse
import time

import numpy as np

from explicit_aladin import Controller, load_scenario
from explicit_aladin.simulation.loop import Loop
from explicit_aladin.simulation.plant import LinearPlant
from explicit_aladin.simulation.policy import Policy


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scenario", nargs="?", default="prosumers")
    parser.add_argument("--days", type=float, default=7)
    args = parser.parse_args()
    scenario = load_scenario(args.scenario, args.days)
    loop = Loop(scenario, Policy(scenario, Controller(scenario.district)), LinearPlant())
    flows, power, solves = scenario.grid.flows((), whole=True), [], []
    started = time.process_time()
    for k in scenario.steps:
        step = loop.step(k)
        power.append(step.intervals[0].power)
        solves += [(k, plan.rounds, plan.converged) for plan in step.decisions[0].plans]
        if len(power) % 96 == 0 or k == scenario.steps[-1]:
            seconds = time.process_time() - started
            steps = np.array(scenario.steps[: len(power)])
            solved = flows.solve(steps, flows.at_connections(np.array(power)))
            loading = 100 * np.abs(solved.currents).max(axis=2) / flows.branches.ratings
            print(
                f"{len(power)} steps: {seconds:.0f} s, {len(solves)} solves of "
                f"{np.mean([rounds for _, rounds, _ in solves]):.1f} rounds, unconverged in steps "
                f"{[k for k, _, converged in solves if not converged]}; loading up to "
                f"{loading.max():.1f}%, {solved.voltages.min():.4f} to "
                f"{solved.voltages.max():.4f} p.u.",
                flush=True,
            )


if __name__ == "__main__":
    main()
