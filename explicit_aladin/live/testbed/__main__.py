"""Runs the first day of district12 over a broker on loopback, with an agent for each building."""

import argparse
import json
import shutil
import signal
import sys
import time
from pathlib import Path
from typing import Any

import numpy as np

from explicit_aladin.base.work_folder import locked
from explicit_aladin.live.testbed.deployment import deploy
from explicit_aladin.live.testbed.processes import Processes
from explicit_aladin.live.testbed.simulator import Simulator
from explicit_aladin.scenario.loading import load_scenario
from mpqp.base.errors import InputError
from mpqp.base.files import atomic

FORMAT, VERSION = "explicit-aladin live summary", 1


def run(folder: Path) -> dict[str, Any]:
    scenario = load_scenario("district12", days=1)
    # The last run's warm starts are from the end of the day.
    for state in folder.glob("*.state"):
        shutil.rmtree(state)
    for log in folder.glob("logs/*.log"):
        log.unlink()
    deployment = deploy(scenario, folder)
    print(f"Starting Mosquitto on port {deployment.port}, the operator and 12 agents", flush=True)
    with Processes(deployment) as processes:
        processes.start_all()
        with Simulator(deployment, processes.check) as simulator:
            simulator.wait_until_online()
            return _day(simulator)


def _day(simulator: Simulator) -> dict[str, Any]:
    scenario, outcomes, powers, voltages, seconds = simulator.scenario, [], [], [], []
    print(" time   rounds      kW   voltage   without the buildings")
    for k in scenario.steps:
        started = time.perf_counter()
        outcome, inputs = simulator.step()
        seconds.append(time.perf_counter() - started)
        outcomes.append(outcome)
        pairs = zip(scenario.district.buildings, inputs, strict=True)
        powers.append(sum(float(building.F[0] @ u) for building, u in pairs))
        voltages.append(np.asarray(simulator.voltage).item())
        print(
            f"{scenario.time(k):%H:%M} {outcome['rounds']:8} {powers[-1]:7.1f} "
            f"{voltages[-1]:9.4f} {scenario.voltage[k, 0]:9.4f}",
            flush=True,
        )
    return {
        "format": FORMAT,
        "format_version": VERSION,
        "scenario": scenario.name,
        "buildings": len(scenario.district.buildings),
        "steps": len(outcomes),
        "energy_kwh": sum(powers) * scenario.step_minutes / 60,
        "voltage_max": max(voltages),
        "voltage_min": min(voltages),
        "rounds_mean": float(np.mean([outcome["rounds"] for outcome in outcomes])),
        "rounds_max": max(outcome["rounds"] for outcome in outcomes),
        "steps_unconverged": sum(not outcome["converged"] for outcome in outcomes),
        "steps_with_held_buildings": sum(bool(outcome["held"]) for outcome in outcomes),
        "step_seconds": {"mean": float(np.mean(seconds)), "max": max(seconds)},
    }


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", type=Path, help="for the configurations, logs and summary.json")
    folder = parser.parse_args().folder
    # However this ends, the processes are stopped on the way out.
    for number in (signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, signal.default_int_handler)
    try:
        with locked(folder, "run"):
            summary = run(folder)
            with atomic(folder / "summary.json") as scratch:
                scratch.write_text(json.dumps(summary, indent=2) + "\n", encoding="utf-8")
    except (InputError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        return 130
    print(
        f"\n{summary['energy_kwh']:,.0f} kWh, at most {summary['voltage_max']:.4f} p.u., "
        f"{summary['rounds_mean']:.1f} rounds and {summary['step_seconds']['mean']:.2f} s a step.\n"
        f"Everything has stopped. {folder} has summary.json, the configurations and the logs."
    )
    return 0


if __name__ == "__main__":
    sys.exit(main())
