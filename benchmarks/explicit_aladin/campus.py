"""campus against EnergyPlus over August, with the offices' own HVAC and with ideal loads.

With --week, the time and the memory of the default run instead.
"""

import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from importlib.resources import files

import psutil

from explicit_aladin import Run, load_scenario, simulate

DAYS = 31
SCENARIOS = {"own HVAC": "scenario.toml", "ideal loads": "ideal-loads.toml"}


def figures(run: Run) -> dict[str, str]:
    summary = run.summary

    def cases(key: str, form: str, per: float = 1) -> str:
        ends = "", "_uncoordinated", "_thermostat"
        return " / ".join(format(summary[key + end] / per, form) for end in ends)

    daily = run.read("uncoordinated/interval_voltage").reshape(DAYS, -1).max(axis=1)
    extra = summary["energy_cost"] / summary["energy_cost_uncoordinated"] - 1
    return {
        "days above 1.05 p.u., uncoordinated": f"{(daily > 1.05).sum()}",
        f"intervals outside, of {summary['intervals']:,}": cases("intervals_outside_limits", ".0f"),
        "highest voltage": cases("voltage_max", ".4f"),
        "discomfort in K·h per building and day": cases(
            "discomfort_kh", ".3f", len(run.buildings) * DAYS
        ),
        "cost of energy": cases("energy_cost", ",.0f"),
        "the same, above the uncoordinated run's": f"{extra:+.1%}",
        "table hits": f"{summary['table_hits'] / summary['local_solves']:.1%}",
        "RMSE of the planned power": f"{summary['power_error_kw']:.0f} kW",
        "RMSE of the temperatures a step ahead": f"{summary['temperature_error_k']:.2f} K",
        "steps that did not converge": f"{summary['steps_unconverged']}",
    }


def month() -> None:
    columns = []
    for name in SCENARIOS.values():
        scenario = load_scenario(str(files("explicit_aladin.data") / "campus" / name), DAYS)
        with tempfile.TemporaryDirectory() as out:
            columns.append(figures(simulate(scenario, out, precompute=True, progress=True)))
    print("| |", " | ".join(SCENARIOS), "|\n| --- | --- | --- |")
    for row in columns[0]:
        print(f"| {row} |", " | ".join(column[row] for column in columns), "|")


def week() -> None:
    """Memory is summed over all processes, with shared pages counted once."""
    with tempfile.TemporaryDirectory() as out:
        started, most = time.perf_counter(), 0
        command = [sys.executable, "-m", "explicit_aladin", "run", "campus", "--out", out]
        with subprocess.Popen(command) as process:
            while process.poll() is None:
                with suppress(psutil.Error):
                    parent = psutil.Process(process.pid)
                    family = [parent, *parent.children(recursive=True)]
                    most = max(most, sum(member.memory_full_info().pss for member in family))
                time.sleep(1)
        print(f"{time.perf_counter() - started:.0f} s, and {most / 1e9:.1f} GB at most")


if __name__ == "__main__":
    week() if "--week" in sys.argv else month()
