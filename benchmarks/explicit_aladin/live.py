"""A step over a broker on loopback against the same step in one process, and memory over a month.

A step is timed from the first reading that is published to the last set-points that arrive, so it
includes the estimators, the rounds, the gateways' messages and the simulator's own work.
"""

import argparse
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil
from scale_fleet import fleet

from explicit_aladin import Controller
from explicit_aladin.live.testbed.deployment import deploy
from explicit_aladin.live.testbed.processes import Processes
from explicit_aladin.live.testbed.simulator import Simulator

CASES = {"twelve": (12, 12, 31), "thousand": (1008, 4, 1)}  # buildings, agents, days


def in_one_process(scenario):
    controller, states = Controller(scenario.district), scenario.initial_states
    for k in scenario.steps:
        plan = controller.step(states, **scenario.forecast(k))
        yield plan
        states, _ = scenario.advance(k, states, [u[0] for u in plan.inputs])


def megabytes(processes):
    return {n: psutil.Process(p.pid).memory_info().rss / 1e6 for n, p in processes.running.items()}


def measure(buildings, agents, days, folder):
    scenario = fleet(buildings, folder, days)
    deployment, rows, memory = deploy(scenario, folder / "live", agents), [], []
    with Processes(deployment) as processes:
        processes.start_all()
        with Simulator(deployment, processes.check) as simulator:
            simulator.wait_until_online()
            for number, plan in enumerate(in_one_process(scenario), 1):
                start = time.perf_counter()
                outcome, inputs = simulator.step()
                seconds = time.perf_counter() - start
                assert not outcome["held"], outcome["held"]
                pairs = zip(inputs, plan.inputs, strict=True)
                error = max(np.abs(u - own[0]).max() for u, own in pairs)
                error = max(error, np.abs([*outcome["power"].values()] - plan.power).max())
                rows.append((seconds, outcome["seconds"], outcome["rounds"], plan.rounds, error))
                if number % 48 == 0:
                    memory.append(megabytes(processes))
    seconds, in_rounds, rounds, expected, error = np.transpose(rows)
    print(f"{buildings:,} buildings in {agents} agents, {len(rows):,} steps")
    print(f"  seconds a step: mean {seconds.mean():.3f}, worst {seconds.max():.3f}")
    print(f"  of which from call to close: mean {in_rounds.mean():.3f}")
    print(f"  rounds: {rounds.sum():.0f}, and {expected.sum():.0f} in one process")
    print(f"  steps in which they differ: {(rounds != expected).sum()}")
    print(f"  largest difference of an input or a planned power: {error.max():.1e} kW")
    for day in sorted({0, len(memory) // 4, len(memory) // 2, len(memory) - 1}):
        broker, operator = memory[day]["mosquitto"], memory[day]["operator"]
        mean = np.mean([memory[day][name] for name in deployment.agents])
        print(
            f"  MB, day {day + 1}: operator {operator:.1f}, agent {mean:.1f}, broker {broker:.1f}"
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--case", choices=CASES, help="default: both")
    parser.add_argument("--days", type=int, help="in place of the case's own")
    args = parser.parse_args()
    for name in [args.case] if args.case else CASES:
        buildings, agents, days = CASES[name]
        with tempfile.TemporaryDirectory() as scratch:
            measure(buildings, agents, args.days or days, Path(scratch))
