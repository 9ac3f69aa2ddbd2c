"""What a wrong model and noisy forecasts do to district12, and what a voltage margin repairs."""

import shutil
import tempfile
from dataclasses import replace
from importlib.resources import as_file, files
from pathlib import Path

from explicit_aladin import load_scenario, simulate

ERRORS = """
[plant]
input_gain = 0.85
drift = 0.02
state_noise = 0.02
sensor_noise = 0.05
[forecast_noise]
limits = { voltage = 0.001 }
disturbances = { outdoor = 1.0 }
[estimator]
"""
CASES = [("none", 0), *(("as above", margin) for margin in (0, 0.001, 0.002, 0.003, 0.004))]


def main() -> None:
    print("| errors | margin | steps above 1.05 | highest | energy (kWh) | discomfort (K·h) |")
    print("| --- " * 6 + "|")
    with tempfile.TemporaryDirectory() as scratch:
        with as_file(files("explicit_aladin.data") / "district12") as bundled:
            path = Path(shutil.copytree(bundled, Path(scratch) / "district12")) / "scenario.toml"
        original = path.read_text(encoding="utf-8")
        for errors, margin in CASES:
            text = original.replace("[[limits]]", f"[[limits]]\nmargin = {margin}")
            path.write_text(text + ("" if errors == "none" else ERRORS), encoding="utf-8")
            scenario = replace(load_scenario(path), grid=None)  # no AC check is needed here
            summary = simulate(scenario, Path(scratch) / "out").summary
            print(
                f"| {errors} | {margin} | {summary['steps_outside_limits']} "
                f"| {summary['voltage_max']:.4f} | {summary['energy_kwh']:,.0f} "
                f"| {summary['discomfort_kh']:.1f} |"
            )


if __name__ == "__main__":
    main()
