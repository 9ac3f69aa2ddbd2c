"""Packs a law into the constant tables of the exported code, and counts their cost."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mpqp.base.checks import Array
from mpqp.base.errors import InputError
from mpqp.export.guards import COMPENSATED, SHIFTING, Guards, Precision, guards
from mpqp.location import accuracy
from mpqp.location.accuracy import Limits
from mpqp.location.search import MANY_REGIONS, leaf_totals
from mpqp.mpc.observer import Observer
from mpqp.partition import SearchTree
from mpqp.solution import Solution
from mpqp.tolerances import GAP, SAME_ENTRY

Indices = NDArray[np.int64]
Real = type[np.floating[Any]]

# A compensated product takes at most as many operations as this many facets.
_COMPENSATED_COST = 9
# The attempts of one call may test this many times the facets of the largest leaf. That allows for
# every shift. With less the bound on operations is lower, but a θ on a facet may go unanswered.
_RESCANS = 7


@dataclass(frozen=True, eq=False)
class Tables:
    """What law.c.jinja needs: its arrays and numbers, each in its C type, and its switches."""

    arrays: dict[str, NDArray[Any]]
    numbers: dict[str, np.floating[Any]]
    switches: dict[str, int]
    operations: int


def pack(
    solution: Solution, variables: list[int], precision: Precision, observer: Observer | None
) -> Tables:
    """Return the tables that give `variables`, with each plane and each law stored once."""
    frame, real, p = solution.frame, precision.real, solution.problem.n_parameters
    limits = accuracy.limits(solution.problem, solution.partition, frame)
    guarded = guards(solution, limits, precision)
    origin, largest = guarded.origin, float(np.finfo(real).max)
    planes, indices = _geometry(solution, guarded)
    laws, indices["region_law"] = _laws(solution, limits, variables, origin)
    reals = {
        "origin": origin,
        "error_rate": np.array([guarded.error_rate, 2 * guarded.error_rate + GAP / frame.scale]),
        "box": _box(solution, precision),
        "planes": planes,
        "laws": laws,
        "bounds": _inward(limits.lower[variables], limits.upper[variables], real),
    }
    if guarded.compensated:
        reals |= {
            f"{key}_rest": reals[key] - _rounded(reals[key], real) for key in ("planes", "laws")
        }
    if limits.general.any():
        pairs = np.column_stack([guarded.leeway, guarded.reach])
        reals["guards"] = np.clip(pairs, -largest, largest)
    if guarded.shifting:
        reals["shifts"] = limits.shifts
        reals["anchors"] = limits.anchors
        reals["leverage"] = guarded.leverage / (SHIFTING * precision.accuracy)
    if observer is not None:
        reals |= {"observer": observer.gain, "observer_center": observer.center}
    arrays = {name: _rounded(values, real) for name, values in reals.items()} | {
        name: values.astype(np.min_scalar_type(values.max(initial=0)))
        for name, values in indices.items()
    }
    fastest = np.abs(np.vstack([planes, laws])[:, :p]).max(axis=0, initial=4 / COMPENSATED)
    # θ may have been rounded across the edge of its set, or out of its subspace.
    tolerance = 2 * guarded.least + float(np.finfo(real).eps) * (np.abs(origin) / frame.scale).sum()
    numbers = {
        "least_rounding": guarded.least,
        "least_tolerance": tolerance + GAP * (1 + accuracy.distances(frame, origin[None])[0]),
        "least_effect": 1 / precision.shift,
        "share": COMPENSATED,
        "farthest": largest * min((guarded.error_rate / fastest).min() / 4, 0.25),
    }
    shifts = len(limits.shifts) * guarded.shifting
    operations, budget = _operations(
        solution, indices["facet_start"], len(variables), guarded, shifts
    )
    switches = {
        "nodes": len(solution.tree.planes),
        "confined": frame.axes.shape[1] < p,
        "guarded": "guards" in reals,
        "compensated": guarded.compensated,
        "weight": _COMPENSATED_COST,
        "shifts": shifts,
        "budget": budget,
    }
    return Tables(
        # C has no arrays of length zero.
        {name: a if len(a) else np.zeros((1, *a.shape[1:]), a.dtype) for name, a in arrays.items()},
        {name: real(value) for name, value in numbers.items()},
        switches,
        operations,
    )


def _geometry(solution: Solution, guarded: Guards) -> tuple[Array, dict[str, NDArray[Any]]]:
    """Return the distinct planes, and the tables of the regions and of the tree that index them."""
    partition, origin, tree, frame = (
        guarded.partition,
        guarded.origin,
        solution.tree,
        solution.frame,
    )
    p, confining = len(origin), accuracy.confining_rows(frame)
    # The half-spaces of a subspace end every region's list. They are tested once, as a last region.
    shared = (partition.starts[1:, None] - np.arange(confining, 0, -1)).ravel()
    halfspaces = partition.halfspaces
    planes = np.vstack([np.delete(halfspaces, shared, 0), halfspaces[shared[:confining]]])
    starts = partition.starts - confining * np.arange(len(partition.starts))
    facets, planes = len(planes), np.vstack([planes, tree.planes])
    planes[:, p] -= planes[:, :p] @ origin
    flipped = planes[:, :p] @ (frame.scale * np.sqrt(np.arange(2, p + 2))) < 0
    planes[flipped] *= -1
    kept, plane_of = _distinct(planes * np.append(frame.scale, 1))
    indices = {
        "leaf_start": tree.leaf_starts,
        "leaf_regions": tree.leaf_regions,
        "facet_start": np.append(starts, facets) if confining else starts,
        "facets": 2 * plane_of[:facets] + flipped[:facets],
    }
    if len(tree.planes):
        children = np.where(flipped[facets:, None], tree.children[:, ::-1], tree.children)
        children = np.where(children < 0, len(children) + ~children, children)
        indices |= {"node_plane": plane_of[facets:], "node_children": children.ravel()}
    return planes[kept] * np.append(np.ones(p), -1), indices


def _laws(
    solution: Solution, limits: Limits, variables: list[int], origin: Array
) -> tuple[Array, Indices]:
    """Return the rows of the distinct laws, and each region's law."""
    laws, p = solution.partition.laws[:, variables], len(origin)
    laws[..., p] += laws[..., :p] @ origin
    units = np.append(solution.frame.scale, 1) / limits.ranges[variables, None]
    kept, law_of = _distinct(laws * units)
    return laws[kept].reshape(-1, p + 1), law_of


def _box(solution: Solution, precision: Precision) -> Array:
    """Return rows (lower, upper) for θ, widened by its own rounding."""
    problem, floats = solution.problem, np.finfo(precision.real)
    ends = np.column_stack([problem.theta_min, problem.theta_max]).clip(
        floats.min / 2, floats.max / 2
    )
    margins = (
        2 * floats.eps * np.abs(ends) + max(GAP, 8 * floats.eps) * solution.frame.scale[:, None]
    )
    result: Array = ends + margins * [-1, 1]
    return result


def _inward(lower: Array, upper: Array, real: Real) -> Array:
    """Return rows (lower, upper) of numbers of the type that lie within the given bounds."""
    largest = np.finfo(real).max
    low, high = (np.clip(side, -largest, largest).astype(real) for side in (lower, upper))
    inner = np.column_stack([
        np.where(low < lower, np.nextafter(low, largest), low),
        np.where(high > upper, np.nextafter(high, -largest), high),
    ])  # fmt: skip
    # A fixed variable may have no such number.
    return np.where(inner[:, :1] <= inner[:, 1:], inner, low[:, None]).astype(float)


def _rounded(values: Array, real: Real) -> NDArray[np.floating[Any]]:
    if not np.abs(values).max(initial=0) <= np.finfo(real).max:
        raise InputError("the law has numbers beyond single precision: use precision='double'")
    # Subnormal numbers are slow on many targets, and some compilers warn of them.
    return np.where(np.abs(values) < np.finfo(real).tiny, 0, values).astype(real)


def _distinct(entries: Array) -> tuple[Indices, Indices]:
    """Return which entries to keep, and for each entry the kept one that equals it."""
    keys = np.round(entries.reshape(len(entries), np.prod(entries.shape[1:])) / SAME_ENTRY) + 0.0
    _, kept, inverse = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    return kept, inverse.ravel()


def _operations(
    solution: Solution, starts: Indices, variables: int, guarded: Guards, shifts: int
) -> tuple[int, int]:
    """Bound the floating-point operations of one call, line by line as in law.c.jinja.

    Also return after how many facets the attempts of one call give up. That is enough for any leaf,
    and for more if the bound can afford it.
    """
    tree, p, regions = solution.tree, solution.problem.n_parameters, len(solution)
    counts = np.diff(starts)
    compensated = int(guarded.compensated)
    exact, weight = (18 * p + 1) * compensated, _COMPENSATED_COST * compensated
    # A region's own operations are spread over its facets, all of which are tested by then.
    each = 2 * p + 3 + 4 * compensated + -(-5 // max(1, int(counts[:regions].min())))
    attempt = (12 + 19 * compensated) * p + 7
    fixed = (1 + shifts) * attempt + variables * (max(2 * p, exact) + 2)
    facets = leaf_totals(tree, counts)
    depths = _depths(tree)
    once = int((depths + facets).max() + counts[regions:].sum())
    if not (shifts or compensated):
        return fixed + once * each, 0
    # The budget is looked at between regions, and before each compensated product.
    fixed += (int(max(counts.max(), depths.max())) + weight) * each
    budget = _RESCANS * (once + 2 * p * weight)
    if regions >= MANY_REGIONS:
        budget = min(
            budget, (len(solution.partition.halfspaces) * (2 * p + 3) // 10 - fixed) // each
        )
    budget = max(budget, once + 1)
    return fixed + budget * each, budget


def _depths(tree: SearchTree) -> Indices:
    """Return the number of nodes above each leaf."""
    depths = np.zeros(len(tree.leaf_starts) - 1, np.int64)
    level, depth = np.array([0 if len(tree.planes) else -1]), 0
    while len(level):
        depths[~level[level < 0]] = depth
        level, depth = tree.children[level[level >= 0]].ravel(), depth + 1
    return depths
