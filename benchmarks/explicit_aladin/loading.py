"""How loading time grows with the rows of a table and with the buildings of a scenario.

Times are CPU seconds, the best of three. pandas, told the format of the clean file, is the peer.
"""

import argparse
import re
import shutil
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from explicit_aladin.scenario.loading import load_scenario
from explicit_aladin.series.reader import read_series

YEAR = 35_040
COLUMNS = 8


def seconds(work: Callable[[], object]) -> float:
    def once() -> float:
        start = time.process_time()
        work()
        return time.process_time() - start

    return min(once() for _ in range(3))


def write_tables(folder: Path, rows: int) -> dict[str, Path]:
    """Write 15-minute readings: clean, as a German logger would, and as a workbook."""
    times = pd.date_range("2015-01-01", periods=rows, freq="15min", tz="Europe/Berlin")
    values = np.random.default_rng(0).normal(20, 5, (rows, COLUMNS)).round(2)
    local = times.tz_localize(None).rename("time")
    frame = pd.DataFrame(values, local, [f"sensor {k}" for k in range(COLUMNS)])
    paths = {
        "CSV": folder / "clean.csv",
        "CSV, UTF-16, decimal commas, 31.12.2015": folder / "german.csv",
        "xlsx": folder / "book.xlsx",
    }
    clean, german, book = paths.values()
    frame.to_csv(clean)
    frame.to_csv(german, sep=";", decimal=",", encoding="utf-16", date_format="%d.%m.%Y %H:%M")
    if rows <= YEAR:
        frame.to_excel(book)
    else:
        del paths["xlsx"]
    return paths


def read_all(path: Path) -> None:
    series = read_series(path, timezone="Europe/Berlin")
    times = series.grid(30)
    for name in series.names:
        series.mean(name, times, 30)


def read_with_pandas(path: Path) -> None:
    frame = pd.read_csv(path, index_col=0, parse_dates=True, date_format="ISO8601")
    frame.tz_localize("Europe/Berlin", ambiguous="infer").resample("30min").mean()


def tables(folder: Path) -> None:
    print(f"Reading {COLUMNS} columns with clock changes, and resampling to 30 minutes")
    for rows in (YEAR // 10, YEAR, YEAR * 10):
        paths = write_tables(folder, rows)
        for form, path in paths.items():
            print(f"{rows:>9,} rows  {seconds(partial(read_all, path)):7.3f} s  {form}")
        peer = seconds(partial(read_with_pandas, paths["CSV"]))
        print(f"{rows:>9,} rows  {peer:7.3f} s  CSV by pandas alone")


def fleets(folder: Path) -> None:
    print("district12 with larger counts, a spread, and a schedule for y_max")
    bundled = load_scenario("district12").path
    copy = shutil.copytree(bundled.parent, folder / "fleet") / bundled.name
    schedule = r'y_max = { default = 28, "Mon-Fri 07:00-19:00" = \1 }'
    text = re.sub(r"(?m)^y_max = (\d+)", schedule, bundled.read_text("utf-8"))
    for factor in (1, 100, 1000):
        zeros = str(factor)[1:]
        copy.write_text(re.sub(r"(?m)^count = \d+", rf"\g<0>{zeros}", text), "utf-8")
        scenario = load_scenario(copy)
        load, forecast = (
            partial(load_scenario, copy),
            partial(scenario.forecast, scenario.steps[20]),
        )
        print(
            f"{12 * factor:>9,} buildings  load {seconds(load):.2f} s  "
            f"forecast {1000 * seconds(forecast):.2f} ms"
        )


if __name__ == "__main__":
    argparse.ArgumentParser(description=__doc__).parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        tables(Path(scratch))
        fleets(Path(scratch))
