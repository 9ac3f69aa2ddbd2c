"""The default table's size, its hits under conditions that it did not see, and what it gains.

Two controllers, with and without the table, get the same steps in turn. Each step counts with its
best time.
"""

import argparse
import shutil
import time
from importlib import resources
from pathlib import Path

import numpy as np
from districts import hit_rates
from scale_fleet import timed_loop

from explicit_aladin import Controller, load_scenario, precompute

REPEATS = 3
TIME_OF_USE = {
    "price = 1": 'price = { default = 0.6, "07:00-12:00" = 1.1, "Mon-Fri 12:00-19:00" = 2.2 }'
}
HOURLY = ", ".join(
    f'"{hour:02}:00-{hour + 1:02}:00" = {price:.3f}'
    for hour, price in enumerate(np.random.default_rng(1).lognormal(0, 0.35, 23))
)
REAL_TIME = {"price = 1": f"price = {{ default = 1, {HOURLY} }}"}
SETBACK = {
    "y_ref = 23": 'y_ref = { default = 26.5, "Mon-Fri 07:00-19:00" = 23 }',
    "y_max = 25": 'y_max = { default = 29, "Mon-Fri 07:00-19:00" = 25 }',
    "y_max = 26\n": 'y_max = { default = 29, "Mon-Fri 07:00-19:00" = 26 }\n',
}
ERRORS = {
    "[run]": "[forecast_noise]\nprice = 0.1\nlimits.voltage = 0.001\ndisturbances.outdoor = 1.0\n"
    "[plant]\nstate_noise = 0.05\n[run]"
}
COLD_SNAP = {"[run]": "[plant]\nstate_noise = 0.5\ndrift = -1.0\n[run]"}

# For each bundled scenario, the replacements in its file.
CONDITIONS = {
    "district12": {
        "as bundled": {},
        "time-of-use price": TIME_OF_USE,
        "time of use, setback": TIME_OF_USE | SETBACK,
        "time of use, setback, errors": TIME_OF_USE | SETBACK | ERRORS,
        "hourly price, setback, errors": REAL_TIME | SETBACK | ERRORS,
    },
    "homes": {"as bundled": {}, "noise and missed comfort": COLD_SNAP},
}


def changed(name, replacements, folder):
    shutil.copytree(resources.files("explicit_aladin.data") / name, folder, dirs_exist_ok=True)
    text = (folder / "scenario.toml").read_text(encoding="utf-8")
    for old, new in replacements.items():
        assert old in text
        text = text.replace(old, new)
    (folder / "scenario.toml").write_text(text, encoding="utf-8")
    return load_scenario(folder)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--scenarios", nargs="+", choices=CONDITIONS, default=list(CONDITIONS))
    parser.add_argument("--out", type=Path, default=Path("out/benchmarks"), help="keeps the tables")
    args = parser.parse_args()
    args.out.mkdir(parents=True, exist_ok=True)
    for name in args.scenarios:
        tables, start = args.out / f"{name}.h5", time.process_time()
        if not tables.exists():
            precompute(load_scenario(name), tables, workers=1)
            print(f"{name}: precomputed in {time.process_time() - start:.0f} CPU s")
        print(f"{name}: {tables.stat().st_size / 1e6:.1f} MB")
        for label, replacements in CONDITIONS[name].items():
            scenario = changed(name, replacements, args.out / "changed")
            best = np.inf
            for _ in range(REPEATS):
                controllers = [Controller(scenario.district, path) for path in (tables, None)]
                _, plans, seconds = zip(*timed_loop(scenario, controllers), strict=True)
                best = np.minimum(best, seconds)
            looked_up, computed = 1e3 * best.mean(axis=0)
            print(
                f"  {label}: {hit_rates([both[0] for both in plans])}; "
                f"{looked_up:.3f} ms a step, {computed:.3f} without the table; "
                f"{sum(not both[0].feasible for both in plans)} steps miss a limit",
                flush=True,
            )


if __name__ == "__main__":
    main()
