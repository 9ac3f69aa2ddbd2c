"""Writes the trajectories, and each building's totals, as CSV."""

import csv
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from datetime import timedelta
from pathlib import Path
from typing import TextIO, TypeAlias

import numpy as np

from explicit_aladin.model.signals import Signal
from explicit_aladin.report import focus
from explicit_aladin.simulation.results.assessment import Assessment
from explicit_aladin.simulation.results.run import Run, shown_columns
from explicit_aladin.simulation.results.storage import COORDINATED, THERMOSTAT, UNCOORDINATED
from mpqp.base.checks import Array
from mpqp.base.csv_text import as_text
from mpqp.base.files import atomic

Columns: TypeAlias = dict[int, tuple[str, str]]  # the name and the unit of an array's columns

_MARKS = {COORDINATED: "", UNCOORDINATED: " uncoordinated"}
_ALL_MARKS = _MARKS | {THERMOSTAT: " thermostat"}


def write_spreadsheets(run: Run, assessment: Assessment, folder: Path) -> list[str]:
    """Write the files, and return their names."""
    power = {number: (run.buildings[number], "kW") for number in run.detailed}
    outputs, inputs = (
        {j: _column(*named) for j, named in shown_columns(run, array).items()}
        for array in ("outputs", "inputs")
    )
    _district(run, folder / "trajectories.csv")
    _both_cases(run, folder / "power.csv", "power", power)
    _both_cases(run, folder / "temperatures.csv", "outputs", outputs)
    _both_cases(run, folder / "inputs.csv", "inputs", inputs)
    _buildings(run, assessment, folder / "buildings.csv")
    _planned(run, folder / "planned.csv", power, outputs)
    _intervals(run, folder / "intervals.csv")
    names = "trajectories", "power", "temperatures", "inputs", "buildings", "planned", "intervals"
    return [f"{name}.csv" for name in names]


def _planned(run: Run, path: Path, power: Columns, outputs: Columns) -> None:
    """Put each planned power and temperature beside the one that came about."""

    def block(span: slice) -> list[Array]:
        planned, real = (
            run.read(f"{COORDINATED}/{name}", span, list(power))
            for name in ("planned_power", "power")
        )
        planned = np.hstack(
            [planned, focus.planned_outputs(run, span, slice(None))[:, list(outputs)]]
        )
        real = np.hstack([real, run.read(f"{COORDINATED}/outputs", span)[:, list(outputs)]])
        return [np.stack([planned, real], axis=2).reshape(len(real), -1)]

    columns = *power.values(), *outputs.values()
    header = [
        f"{name} {mark} [{unit}]" for name, unit in columns for mark in ("planned", "realised")
    ]
    _over_time(run, path, header, block, digits=7)


def _intervals(run: Run, path: Path) -> None:
    """Write what the limits were judged by, for each of the plant's own time steps."""
    header = [
        f"{lim.name}{mark} [{lim.unit}]" for mark in _ALL_MARKS.values() for lim in run.limits
    ]
    header += [f"total power{mark} [kW]" for mark in _ALL_MARKS.values()]
    power = "interval_power" if run.parts > 1 else "total_power"
    arrays = [run.in_intervals(case) for case in _ALL_MARKS]
    arrays += [run.read(f"{case}/{power}").reshape(run.steps, -1, 1) for case in _ALL_MARKS]

    def block(span: slice) -> list[Array]:
        return [values[span].reshape(-1, values.shape[2]) for values in arrays]

    _over_time(run, path, header, block, digits=10, parts=run.parts)


def _district(run: Run, path: Path) -> None:
    header = ["price"]
    for mark in (*_MARKS.values(), " without buildings"):
        header += [f"{limit.name}{mark} [{limit.unit}]" for limit in run.limits]
    header += [f"{limit.name} limit price" for limit in run.limits]
    header += [f"total power{mark} [kW]" for mark in _MARKS.values()]
    counts = "rounds", "binding", "converged", "feasible", "local_solves", "table_hits", "seconds"

    def block(span: slice) -> list[Array]:
        solving = (run.read(f"{COORDINATED}/{name}", span) for name in counts)
        return [
            run.read("price", span),
            *(run.read(f"{case}/voltage", span) for case in _MARKS),
            run.read("base", span),
            run.read(f"{COORDINATED}/limit_price", span, 0),
            *(run.read(f"{case}/total_power", span) for case in _MARKS),
            *(values.reshape(len(values), -1).sum(axis=1) for values in solving),
        ]

    _over_time(run, path, [*header, *counts], block, digits=10)


def _both_cases(run: Run, path: Path, array: str, columns: Columns) -> None:
    def block(span: slice) -> list[Array]:
        return [run.read(f"{case}/{array}", span, list(columns)) for case in _MARKS]

    names = columns.values()
    header = [f"{name}{mark} [{unit}]" for mark in _MARKS.values() for name, unit in names]
    _over_time(run, path, header, block, digits=7)


def _over_time(
    run: Run,
    path: Path,
    header: list[str],
    block: Callable[[slice], list[Array]],
    digits: int,
    parts: int = 1,
) -> None:
    within = [timedelta(minutes=run.step_minutes) * part / parts for part in range(parts)]
    line = f",%.{digits}g" * len(header) + "\r\n"
    with _sheet(path, header) as file:
        csv.writer(file).writerow(["time", *map(as_text, header)])
        for span in run.spans(8 * len(header)):
            # Adding zero turns −0.0 into 0.0.
            table = (np.column_stack(block(span)) + 0.0).tolist()
            times = (start + offset for start in run.times[span] for offset in within)
            for time, values in zip(times, table, strict=True):
                numbers = (line % tuple(values)).replace("nan", "")
                file.write(time.isoformat(" ") + numbers)


def _buildings(run: Run, assessment: Assessment, path: Path) -> None:
    columns = {"flexibility [kWh]": assessment.flexibility, "flexibility share": assessment.share}
    for case, mark in _ALL_MARKS.items():
        totals = assessment.cases[case]
        columns |= {
            f"energy{mark} [kWh]": totals.energy,
            f"energy cost{mark}": totals.bills.energy,
            f"discomfort{mark} [K h]": totals.discomfort,
            f"steps outside comfort{mark}": totals.missed,
            f"largest excess{mark}": totals.worst[:, 0],
        }
    for column, unit in enumerate(assessment.units[1:], 1):
        for case, mark in _ALL_MARKS.items():
            columns[f"largest excess{mark} [{unit}]"] = assessment.cases[case].worst[:, column]
    for case, mark in _ALL_MARKS.items():
        totals = assessment.cases[case]
        columns[f"bill{mark}"] = totals.bills.total
        if run.has_tariffs:
            columns[f"demand charges{mark}"] = totals.bills.demand
        for name, values in totals.shortfalls.items():
            columns[f"{name.replace('_', ' ')}{mark} [kWh]"] = values
    table = (np.column_stack(list(columns.values())) + 0.0).tolist()
    with _sheet(path, [*run.buildings, *run.types, *columns]) as file:
        writer = csv.writer(file)
        writer.writerow(["building", "type", *columns])
        for number, values in enumerate(table):
            names = run.buildings[number], run.model(number).kind
            writer.writerow([*map(as_text, names), *(f"{value:.7g}" for value in values)])


@contextmanager
def _sheet(path: Path, names: Iterable[str]) -> Iterator[TextIO]:
    # Excel needs a byte-order mark to read UTF-8. Simple parsers trip on one, so ASCII has none.
    encoding = "utf-8" if all(name.isascii() for name in names) else "utf-8-sig"
    with atomic(path) as scratch, scratch.open("w", encoding=encoding, newline="") as file:
        yield file


def _column(building: str, row: Signal) -> tuple[str, str]:
    name = row.name.removesuffix(f"[{row.unit}]").strip()
    return f"{building}: {name}", "degC" if row.is_temperature else row.unit
