"""The HDF5 file of a solution. docs/mpqp.md gives its layout."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any, NamedTuple

import h5py
import numpy as np
from numpy.typing import NDArray

from mpqp.base.files import PathLike, as_path, digest
from mpqp.base.hdf5 import (
    create_hdf5,
    format_of,
    open_hdf5,
    read_array,
    reporting_damage,
    write_array,
)
from mpqp.location.accuracy import Limits
from mpqp.partition import (
    COMPLETE,
    FREE,
    INCOMPLETE,
    REGION,
    Branching,
    Checkpoint,
    Frame,
    Partition,
    SearchTree,
)
from mpqp.problem import AXES, NAMES, SUBSETS, Problem
from mpqp.tables.table import Table

FORMAT = "mpqp solution"
# Only a problem with binary variables takes version 2, so earlier releases still read all others.
VERSION, _BINARY_VERSION = 1, 2
_MERGED_FORMAT, _MERGED_VERSION = "mpqp merged law", 1
_SAMPLED = "sampled"
_PAUSED = {"node_regions": Partition, "node_frame": Frame, "node_checkpoint": Checkpoint}


class StoredSolution(NamedTuple):
    """An enumerated solution. `tree` is the one for lookups, if it has been built."""

    problem: Problem
    status: str
    partition: Partition
    frame: Frame
    checkpoint: Checkpoint | Branching | None
    tree: SearchTree | None


class StoredSample(NamedTuple):
    """A sampled solution."""

    problem: Problem
    table: Table


class StoredMerged(NamedTuple):
    """A merged law of the `chosen` variables."""

    problem: Problem
    status: str
    partition: Partition
    frame: Frame
    chosen: NDArray[np.int64]
    limits: Limits


def write_solution(path: PathLike, solution: StoredSolution) -> None:
    with _sealed(path, FORMAT, _BINARY_VERSION if solution.problem.binary else VERSION) as file:
        write_group(file, solution)


def write_group(parent: h5py.Group, solution: StoredSolution, **filters: Any) -> None:
    """Write a solution into a file of its own or of another format. `filters` go to h5py."""
    _write_problem(parent, solution.problem, solution.status)
    groups: dict[str, Any] = {
        "regions": solution.partition,
        "frame": solution.frame,
        "tree": solution.tree,
        "checkpoint": solution.checkpoint,
    }
    if isinstance(solution.checkpoint, Branching):
        groups["checkpoint"] = solution.checkpoint._replace(paused=None)
        groups |= zip(_PAUSED, solution.checkpoint.paused or (), strict=False)
    _write_records(parent, groups, **filters)


def write_merged(path: PathLike, law: StoredMerged) -> None:
    with _sealed(path, _MERGED_FORMAT, _MERGED_VERSION) as file:
        _write_problem(file, law.problem, law.status)
        _write_records(file, {"regions": law.partition, "frame": law.frame, "limits": law.limits})
        write_array(file["regions"], "variables", law.chosen)


def _write_records(parent: h5py.Group, groups: dict[str, Any], **filters: Any) -> None:
    for name, arrays in groups.items():
        if arrays is not None:
            group = parent.create_group(name)
            for field, values in arrays._asdict().items():
                if values is not None:
                    write_array(group, field, values, **filters)


def write_sample(path: PathLike, sample: StoredSample) -> None:
    with _sealed(path) as file:
        _write_problem(file, sample.problem, _SAMPLED)
        sample.table.write(file.create_group("table"))


@contextmanager
def _sealed(path: PathLike, name: str = FORMAT, version: int = VERSION) -> Iterator[h5py.File]:
    with create_hdf5(path, name, version) as file:
        yield file
        file.attrs["sha256"] = _seal(file)


def _write_problem(parent: h5py.Group, problem: Problem, status: str) -> None:
    parent.attrs["status"] = status
    group = parent.create_group("problem")
    for name in AXES:
        write_array(group, name, getattr(problem, name))
    for name in SUBSETS:
        if entries := getattr(problem, name):
            write_array(group, name, np.array(entries, np.int64))
    names = json.dumps({name: getattr(problem, name) for name in NAMES})
    write_array(group, "names", np.frombuffer(names.encode(), np.uint8))


def read_solution(path: PathLike) -> StoredSolution | StoredSample | StoredMerged:
    """Read any sort of solution. A file that is damaged or of another format is refused."""
    found = format_of(as_path("path", path))
    is_merged = isinstance(found, str) and found == _MERGED_FORMAT
    expected = (_MERGED_FORMAT, _MERGED_VERSION) if is_merged else (FORMAT, _BINARY_VERSION)
    with open_hdf5(path, *expected) as file, reporting_damage(file):
        if file.attrs["sha256"] != _seal(file):
            raise ValueError("its status or its list of arrays fails the checksum")
        if is_merged:
            return _read_merged(file)
        if file.attrs["status"] != _SAMPLED:
            return read_group(file)
        problem = _read_problem(file["problem"])
        return StoredSample(problem, Table.read(file["table"], problem.n_rows + len(problem.b_eq)))


def _seal(file: h5py.File) -> str:
    """Return a checksum of all that the arrays' own checksums leave out."""
    entries = [
        f"{dataset.name} {dataset.shape} {dataset.dtype.str} {dataset.attrs['sha256']}"
        for group in sorted(file)
        for _, dataset in sorted(file[group].items())
    ]
    text = "\n".join([file.attrs["status"], *entries])
    return digest(np.frombuffer(text.encode(), np.uint8))


def _read_problem(group: h5py.Group) -> Problem:
    names = json.loads(read_array(group, "names").tobytes())
    arrays = [*AXES, *(name for name in SUBSETS if name in group)]
    return Problem(**{name: read_array(group, name) for name in arrays}, **names)


def _read_record(parent: h5py.Group, name: str, record: Any) -> Any:
    return record(*(read_array(parent[name], field) for field in record._fields))


def _read_merged(file: h5py.File) -> StoredMerged:
    law = StoredMerged(
        _read_problem(file["problem"]),
        file.attrs["status"],
        _read_record(file, "regions", Partition),
        _read_record(file, "frame", Frame),
        read_array(file["regions"], "variables"),
        _read_record(file, "limits", Limits),
    )
    _check_regions(law, len(law.chosen), 0)
    _check_limits(law)
    return law


def read_group(parent: h5py.Group) -> StoredSolution:
    """Read what `write_group` wrote. Arrays that do not fit each other raise ValueError."""
    group = partial(_read_record, parent)
    problem = _read_problem(parent["problem"])
    solution = StoredSolution(
        problem,
        parent.attrs["status"],
        group("regions", Partition),
        group("frame", Frame),
        group("checkpoint", Checkpoint) if "checkpoint" in parent and not problem.binary else None,
        group("tree", SearchTree) if "tree" in parent else None,
    )
    _check_regions(solution, solution.problem.n_variables, solution.problem.n_rows)
    if isinstance(solution.checkpoint, Checkpoint):
        _check_checkpoint(solution.checkpoint, len(solution.partition.laws))
    if solution.tree is not None:
        _check_tree(solution.tree, solution.partition)
    if problem.binary and solution.status in INCOMPLETE:
        return solution._replace(checkpoint=_read_branching(parent, solution))
    return solution


def _read_branching(parent: h5py.Group, solution: StoredSolution) -> Branching:
    problem, starts = solution.problem, solution.partition.starts
    arrays = [read_array(parent["checkpoint"], field) for field in Branching._fields[:-1]]
    (assignments, boxes, flat, marks), p = arrays, problem.n_parameters
    _expect("assignments", assignments, np.int8, len(boxes), len(problem.binary))
    _expect("boxes", np.nan_to_num(boxes, nan=np.nan), float, len(boxes), 2, p)
    _expect("flat", flat, np.int64, len(starts) - 1)
    _expect("marks", marks, np.int64, 4)
    if (flat < 0).any() or (flat > np.minimum(p, np.diff(starts) // 2)).any() or marks.min() < 0:
        raise ValueError("the checkpoint does not match the regions")
    if "node_regions" not in parent or not len(boxes):
        return Branching(assignments, boxes, flat, marks)
    partition, frame, walk = (_read_record(parent, *item) for item in _PAUSED.items())
    n = problem.n_variables - int((assignments[0] != FREE).sum())
    m = problem.n_rows + 2 * len(problem.binary)
    _check_regions(solution._replace(partition=partition, frame=frame), n, m)
    _check_checkpoint(walk, len(partition.laws))
    return Branching(assignments, boxes, flat, marks, (partition, frame, walk))


# The kernels index these arrays without bounds checks, so a file that another program wrote with
# correct checksums must still be consistent.


def _check_regions(solution: StoredSolution | StoredMerged, n: int, m: int) -> None:
    problem, partition, frame = solution.problem, solution.partition, solution.frame
    count, p = len(solution.partition.laws), problem.n_parameters
    if solution.status not in COMPLETE + INCOMPLETE:
        raise ValueError(f"the status '{solution.status}' is unknown")
    _expect("active", partition.active, bool, count, m)
    _expect("laws", partition.laws, float, count, n, p + 1)
    _expect("centers", partition.centers, float, count, p)
    _expect("halfspaces", partition.halfspaces, float, len(partition.halfspaces), p + 1)
    _expect_starts("starts", partition.starts, count, len(partition.halfspaces))
    _expect("origin", frame.origin, float, p)
    _expect("scale", frame.scale, float, p)
    _expect("axes", frame.axes, float, p, min(p, frame.axes.size // p))


def _check_limits(law: StoredMerged) -> None:
    limits, n, p = law.limits, len(law.chosen), law.problem.n_parameters
    _expect("variables", law.chosen, np.int64, n)
    if ((law.chosen < 0) | (law.chosen >= law.problem.n_variables)).any():
        raise ValueError("variables names one that the problem does not have")
    _expect("rows", limits.rows, float, len(limits.rows), n + p + 1)
    for name in ("lower", "upper", "origin", "ranges"):
        # A bound may be infinite.
        _expect(name, np.nan_to_num(getattr(limits, name), nan=np.nan), float, n)
    for name in ("anchors", "shifts"):
        _expect(name, getattr(limits, name), float, len(limits.anchors), p)


def _check_tree(tree: SearchTree, partition: Partition) -> None:
    planes, children, starts, members = tree
    nodes, (regions, p) = len(planes), partition.centers.shape
    _expect("planes", planes, float, nodes, p + 1)
    _expect("children", children, np.int32, nodes, 2)
    _expect("leaf_regions", members, np.int32, len(members))
    _expect_starts("leaf_starts", starts, nodes + 1, len(members))
    later = (children > np.arange(nodes)[:, None]) & (children < nodes)
    if not np.where(children < 0, ~children <= nodes, later).all():
        raise ValueError("children is not a tree")
    if ((members < 0) | (members >= regions)).any():
        raise ValueError("leaf_regions names a region that is not there")


def _check_checkpoint(checkpoint: Checkpoint, regions: int) -> None:
    rows, keys, verdicts, neighbours, owners = checkpoint
    _expect("keys", keys, np.uint64, len(keys), len(rows) // 64 + 1)
    _expect("verdicts", verdicts, np.int8, min(len(verdicts), len(keys)))
    _expect("neighbours", neighbours, np.int32, len(neighbours))
    _expect("owners", owners, np.int32, len(neighbours))
    highest = max(neighbours.max(initial=-1), owners.max(initial=-1))
    if (verdicts == REGION).sum() != regions or highest >= len(np.unique(keys, axis=0)):
        raise ValueError("the checkpoint does not match the regions")


def _expect(name: str, values: NDArray[Any], dtype: Any, *shape: int) -> None:
    if values.shape != shape or values.dtype != dtype or not np.isfinite(values).all():
        raise ValueError(f"{name} is not a finite {np.dtype(dtype)} array of shape {shape}")


def _expect_starts(name: str, starts: NDArray[np.int64], count: int, total: int) -> None:
    _expect(name, starts, np.int64, count + 1)
    if starts[0] != 0 or starts[-1] != total or (starts[1:] < starts[:-1]).any():
        raise ValueError(f"{name} does not rise from 0 to {total}")
