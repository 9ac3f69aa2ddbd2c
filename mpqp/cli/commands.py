"""One function for each command. Its docstring is the help, and it returns the exit status."""

import csv
import signal
import sys
import tempfile
import time
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py
import numpy as np

import mpqp
from mpqp.base import checks
from mpqp.base.csv_text import as_text
from mpqp.base.errors import InputError
from mpqp.base.files import atomic
from mpqp.base.names import listing
from mpqp.cli import descriptions
from mpqp.cli.points import read_points
from mpqp.loading import load_enumerated

FAILED, INCOMPLETE, INTERRUPTED = 1, 3, 130


def solve(options: Namespace) -> int:
    """Find a problem's regions and save them, also after a limit or Ctrl-C."""
    from tqdm import tqdm

    problem = mpqp.read_problem(options.source)
    out = options.out or options.source.with_suffix(".h5")
    _check_can_save(out)
    earlier = load_enumerated(out) if options.resume and out.exists() else None
    if earlier is not None and earlier.problem != problem:
        raise InputError(f"{out} is the law of another problem, so --resume cannot go on from it")
    start = time.perf_counter()
    with (
        _stop_signals(signal.default_int_handler),
        tqdm(unit=" regions", disable=None, leave=False, delay=1) as bar,
    ):
        solution = mpqp.solve(
            problem,
            time_limit=options.time_limit,
            workers=options.workers,
            region_limit=options.region_limit,
            resume=earlier,
            progress=lambda regions, _: bar.update(regions - bar.n),
        )
    seconds = time.perf_counter() - start
    with _stop_signals(signal.SIG_IGN):
        solution.save(out)
    print(f"{out}: {descriptions.outcome(solution)}, in {seconds:.3g} s")
    if solution.complete:
        return 0 if len(solution) else FAILED
    if solution.status != "numerical doubt":
        print("mpqp: add --resume to go on from here", file=sys.stderr)
    return INTERRUPTED if solution.status == "interrupted" else INCOMPLETE


def _check_can_save(out: Path) -> None:
    """Fail before the work, not after it."""
    if out.exists() and not h5py.is_hdf5(out) and out.stat().st_size:
        raise InputError(f"{out} exists and is not a law: choose another --out")
    try:
        out.parent.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=out.parent).close()
    except OSError as error:
        raise InputError(f"cannot write in {out.parent}: {error.strerror}") from None


@contextmanager
def _stop_signals(handler: Any) -> Iterator[None]:
    """Handle Ctrl-C and a batch system's request to stop alike."""
    before = {number: signal.signal(number, handler) for number in (signal.SIGINT, signal.SIGTERM)}
    try:
        yield
    finally:
        for number, previous in before.items():
            signal.signal(number, previous)


def inspect(options: Namespace) -> int:
    """Describe a problem, a law or one of its regions."""
    if options.region is None and _is_problem_file(options.source):
        print(descriptions.problem(mpqp.read_problem(options.source)))
        return 0
    solution = _load(options.source)
    if options.region is None:
        print(descriptions.solution(solution))
    elif not len(solution):
        raise InputError(f"{options.source} has no regions ({solution.status})")
    else:
        index = checks.count("--region", options.region, 0, len(solution) - 1)
        print(descriptions.region(solution[index], solution.problem))
    return 0


def _is_problem_file(path: Path) -> bool:
    return path.suffix.lower() in (".npz", ".json", ".mat")


def _load(path: Path) -> mpqp.Solution:
    if _is_problem_file(path) and path.is_file() and not h5py.is_hdf5(path):
        raise InputError(f"{path} is not a law: make one with 'mpqp solve {path}'")
    return load_enumerated(path)


def evaluate(options: Namespace) -> int:
    """Print the optimum, its cost and its region as CSV, at one parameter or at many."""
    solution = _load(options.source)
    problem = solution.problem
    names = problem.parameter_names
    if options.points and options.theta:
        raise InputError("give THETA or --points, not both")
    if options.points:
        thetas = read_points(options.points, names)
        x = solution.evaluate(thetas)
    elif len(options.theta) == len(names):
        thetas, x = np.array([options.theta]), solution.evaluate(options.theta)[None]
    else:
        raise InputError(f"give --points, or one number for each of {listing(names)}")
    numbers = np.column_stack([thetas, x + 0.0, problem.cost(x, thetas)]).tolist()
    regions = solution.indices(thetas).tolist()
    rows = [[*map(as_text, (*names, *problem.variable_names)), "cost", "region"]]
    rows += [[*row, region] for row, region in zip(numbers, regions, strict=True)]
    if options.out is None:
        csv.writer(sys.stdout, lineterminator="\n").writerows(rows)
    else:
        if options.out.resolve() in [p.resolve() for p in (options.source, options.points) if p]:
            raise InputError(f"--out would overwrite the input {options.out}")
        with atomic(options.out) as path, path.open("w", newline="", encoding="utf-8") as file:
            csv.writer(file).writerows(rows)
    if missed := regions.count(-1):
        note = "" if solution.complete else f" of this incomplete law ({solution.status})"
        print(f"mpqp: {missed} of {len(regions)} points are in no region{note}", file=sys.stderr)
    return 0


def plot(options: Namespace) -> int:
    """Draw the partition, a law, the value function or the adjacency graph."""
    from matplotlib.figure import Figure

    suffix = options.out.suffix.lower()
    if suffix not in (".png", ".svg", ".pdf"):
        raise InputError(f"--out must end in .png, .svg or .pdf, not {options.out.name!r}")
    if options.limits and len(options.limits) % 2:
        raise InputError("--limits needs LOW and HIGH for each parameter shown")
    figure = Figure(layout="constrained")
    mpqp.plot(
        _load(options.source),
        options.kind,
        variable=options.variable,
        parameters=options.parameters,
        at=dict(options.at) if options.at else None,
        limits=np.reshape(options.limits, (-1, 2)) if options.limits else None,
        ax=figure.add_subplot(projection="3d" if options.surface else None),
    )
    with atomic(options.out) as path:
        figure.savefig(path, format=suffix[1:], dpi=150)
    print(options.out)
    return 0


def export(options: Namespace) -> int:
    """Write a law or a problem as C99."""
    is_problem = _is_problem_file(options.source) and not h5py.is_hdf5(options.source)
    source = mpqp.read_problem(options.source) if is_problem else _load(options.source)
    chosen = {name: getattr(options, name) for name in ("precision", "variables", "max_bytes")}
    print(mpqp.export_c(source, options.out, **chosen))
    return 0


def verify(options: Namespace) -> int:
    """Compare a law with an independent solver at sampled parameters."""
    verification = _load(options.source).verify(options.samples, options.seed)
    print(verification)
    return 0 if verification.ok else FAILED
