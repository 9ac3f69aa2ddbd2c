"""A whole run: scenario → tables → closed loops → results → summary, CSV, plot and report."""

import json
import math
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

from tqdm import tqdm

from explicit_aladin.base.work_folder import locked
from explicit_aladin.controller import Controller, check_method
from explicit_aladin.precomputation.driver import precompute as build_tables
from explicit_aladin.report import write_report
from explicit_aladin.results.assessment import Assessment
from explicit_aladin.results.run import Run, load_run
from explicit_aladin.results.storage import (
    CASES,
    COORDINATED,
    RESULTS,
    SUMMARY,
    Arrays,
    write_results,
)
from explicit_aladin.results.summary import summarise
from explicit_aladin.scenario.scenario import Scenario, check_scenario
from explicit_aladin.simulation.checkpoints import RunFolder
from explicit_aladin.simulation.loop import Loop
from explicit_aladin.simulation.recording import Recorder
from explicit_aladin.tables.file import checked_tables
from mpqp.base import checks
from mpqp.base.cores import cores
from mpqp.base.errors import InputError
from mpqp.base.files import PathLike, as_path, atomic, digest

TABLES = "tables.h5"

# The steps between two checkpoints. Within this range they are as many as make up so many planned
# numbers, which is a second or two of the default method. The clock has no say: see `_run_case`.
CHECKPOINT_STEPS = 24, 1000
_CHECKPOINT_ENTRIES = 2_000_000

# With fewer buildings, threads cost more than they save.
_THREADS_FROM = 200


def simulate(
    scenario: Scenario,
    out: PathLike,
    *,
    tables: PathLike | None = None,
    precompute: bool = False,
    method: str = "aladin",
    workers: int | None = None,
    client: Any = None,
    resume: bool = False,
    progress: bool = False,
) -> Run:
    """Run a scenario in closed loop, with and without coordination, and write everything to `out`.

    Args:
        scenario: What `load_scenario` returned.
        out: The folder for the results. Those of an earlier run stay until the new ones are whole.
        tables: The path of precomputed tables. Without any, the results are the same.
        precompute: Build out/tables.h5 first and use that, in place of `tables`.
        method: The controller's, for the coordinated run.
        workers: How many cores to use. By default all, but one in the loop of a small district.
        client: A Dask client, to keep the buildings on its workers.
        resume: Go on from the last checkpoint in `out`, if there is one.
        progress: Show progress bars on a terminal.
    """
    folder = as_path("out", out)
    if precompute and tables is not None:
        raise InputError("give either tables or precompute, not both")
    check_scenario(scenario)
    # The controller would refuse it too, but only after the precompute.
    check_method(method, client)
    settings = _settings(scenario, method, "precomputed" if precompute else _key(scenario, tables))
    threads = cores() if len(scenario.district.buildings) >= _THREADS_FROM else 1
    threads = threads if workers is None else checks.count("workers", workers)
    work = RunFolder(folder)
    if precompute:
        tables = folder / TABLES

    def controller(case: str) -> Controller:
        if case == COORDINATED:
            return Controller(scenario.district, tables, method, workers=threads, client=client)
        alone = replace(scenario.district, v_min=-math.inf, v_max=math.inf)
        return Controller(alone, tables, workers=threads, client=client)

    with locked(folder, "run"):
        if resume and not work.has_work and _is_finished(folder, settings):
            return load_run(folder)
        with work.started(settings, resume):
            if precompute and not work.passed("precompute"):
                build_tables(
                    scenario, folder / TABLES, workers, progress, client=client, resume=resume
                )
                work.mark("precompute")
            for case in CASES:
                _run_case(scenario, case, controller, work, progress)
            _finish(scenario, work, {"method": method, "settings": json.dumps(settings)})
    return load_run(folder)


def _run_case(
    scenario: Scenario,
    case: str,
    make_controller: Callable[[str], Controller],
    work: RunFolder,
    progress: bool,
) -> None:
    done, total = work.steps_done(case), len(scenario.steps)
    if done == total:
        return
    recorder = Recorder(scenario, plans=case == COORDINATED)
    look = {"desc": f"{case:13}", "unit": "step", "disable": None if progress else True}
    with make_controller(case) as controller, tqdm(total=total, initial=done, **look) as bar:
        loop, interval = Loop(scenario, controller), _checkpoint_interval(controller)
        work.restore(case, loop)
        records: list[Arrays] = []
        for k in scenario.steps[done:]:
            try:
                records.append(recorder.record(loop.step(k)))
            except InputError as error:
                raise InputError(f"at {scenario.time(k):%Y-%m-%d %H:%M}: {error}") from None
            done += 1
            bar.update()
            if done == total:
                work.save(case, done, records, None)
            elif done % interval == 0:
                work.save(case, done, records, loop)
                records = []
                # Going on from the files, as a resumed run would, makes the two equal to the bit.
                work.restore(case, loop)


def _checkpoint_interval(controller: Controller) -> int:
    district, (least, most) = controller.district, CHECKPOINT_STEPS
    if controller.method != "aladin":
        return least
    rows = len(district.limits) + sum(building.ny + building.nu for building in district.buildings)
    return min(max(_CHECKPOINT_ENTRIES // (district.horizon * rows), least), most)


def _finish(scenario: Scenario, work: RunFolder, attributes: dict[str, str]) -> None:
    """Write every file beside the checkpoints first, so that a failure replaces none."""
    blocks = {case: work.blocks(case) for case in CASES}
    write_results(work.path / RESULTS, scenario, attributes, blocks)
    run = Run(work.path / RESULTS)
    with run.kept_open():
        assessment = Assessment.of(run)
        text = json.dumps(summarise(run, assessment, scenario), indent=2, allow_nan=False)
        with atomic(work.path / SUMMARY) as scratch:
            scratch.write_text(text + "\n", encoding="utf-8")
        report = write_report(run, assessment, work.path)
    work.publish([RESULTS, *report])


def _settings(scenario: Scenario, method: str, tables: str) -> dict[str, Any]:
    return {
        "scenario": scenario.fingerprint,
        "days": len(scenario.steps) * scenario.step_minutes / 1440,
        "method": method,
        "tables": tables,
    }


def _key(scenario: Scenario, tables: PathLike | None) -> str:
    """Identify the tables by their content, and refuse unfit ones before anything is written."""
    if tables is None:
        return "none"
    return digest(*(table.identity for table in checked_tables(scenario.district, tables).values()))


def _is_finished(folder: Path, settings: dict[str, Any]) -> bool:
    try:
        stored = load_run(folder).attributes["settings"]
    except InputError:
        return False
    return bool(json.loads(stored) == settings) and (folder / SUMMARY).exists()
