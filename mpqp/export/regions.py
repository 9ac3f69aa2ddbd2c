"""Packs a law into the tables of regions.h."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from mpqp.base.checks import Array
from mpqp.export.code import Code, Indices
from mpqp.export.guards import COMPENSATED, SHIFTING, Guards
from mpqp.export.query import Request
from mpqp.export.target import with_work
from mpqp.location import accuracy
from mpqp.location.costs import widened
from mpqp.location.search import build_tree
from mpqp.partition import Partition, SearchTree
from mpqp.tolerances import ALIGNED, GAP, SAME_ENTRY

# The share of the accuracy by which x may follow what was clipped from θ.
_PLAY = 0.1
# law_head multiplies by less than this.
_SPLITTING = 2**13
# Up to so many units beyond a region's centre, the tree allows for rounding errors at its facets.
_REACH = 3
# A tree lists overlapping regions about so many times. Four times the flash would save a tenth of
# the time.
_OVERLAPPING_GROWTH = 8


def regions_code(request: Request, guarded: Guards, tree: SearchTree) -> Code:
    """Return the code of a complete law, with each plane and each law stored once."""
    solution, limits, precision = request.solution, request.limits, request.precision
    frame, p = solution.frame, len(request.scale)
    binary = bool(solution.problem.binary)
    planes, indices = _geometry(request, guarded.partition, tree)
    laws, indices["region_law"] = _laws(request)
    largest, general = float(np.finfo(precision.real).max), int(limits.general.any() or binary)
    reals = {"planes": planes, "laws": laws}
    if binary:
        reals["costs"], reals["curvatures"], indices["region_curvature"] = _costs(request)
        indices["assignment"] = request.assignments
    reals |= {
        f"{key}_rest": (values - precision.rounded(values))[: len(values) * guarded.compensated]
        for key, values in reals.items()
    }
    # Together, all variables move no row by more than their share of the accuracy.
    totals = np.abs(limits.rows[limits.general, : len(limits.ranges)]) @ limits.ranges
    play = _PLAY * precision.accuracy * limits.ranges / totals.max(initial=1)
    reals["play"] = play[request.variables]
    checks = {
        "guards": np.column_stack([guarded.leeway, guarded.reach]).clip(-largest, largest),
        "shifts": limits.shifts,
        "anchors": limits.anchors,
        "leverage": request.leverage / (SHIFTING * precision.accuracy),
    }
    reals |= {key: values if general else values[:0] for key, values in checks.items()}
    # The half-spaces that confine θ to a subspace end every region's list.
    confining = solution.partition.halfspaces[::-1][: accuracy.confining_rows(frame)]
    # Beyond this the sums could overflow.
    fastest = np.abs(np.vstack([planes, laws])[:, :p]).max(axis=0, initial=_SPLITTING)
    farthest = largest / (4 * p * np.maximum(fastest, 1 / request.scale))
    if binary:
        steepest = np.abs(np.vstack([reals["costs"], reals["curvatures"]]))[:, :p].max(axis=0)
        units = np.maximum(steepest * request.scale, 1) * np.maximum(request.scale, 1)
        farthest = np.minimum(farthest, request.scale * np.sqrt(largest / _SPLITTING / units) / p)
    gap = GAP * (1 + accuracy.distances(frame, request.origin[None])[0])
    touching, gap_rate = _least_touching(request) * binary, GAP / precision.rounding(p)
    tolerance = gap + min(np.linalg.norm(request.margins / request.scale), precision.shift)
    code = request.code("regions", confining * np.append(np.ones(p), -1), farthest).altered(
        reals | indices,
        COMPENSATED=int(guarded.compensated),
        NODES=len(tree.planes),
        GUARDED=general,
        SHIFTS=len(limits.shifts) * general,
        SHARE=COMPENSATED if guarded.compensated else 1.0,
        BINARY=int(binary),
        CURVED=int(len(indices.get("region_curvature", ())) > 0),
        LEAST_TOUCHING=touching - gap_rate * request.least_rounding,
        LEAST_TOLERANCE=float(max(tolerance, touching)),
        TOLERANCE_RATE=2 + gap_rate,
        LEAST_EFFECT=1 / precision.shift,
    )
    return with_work(code)


def search_tree(request: Request, growth: float | None = None) -> SearchTree:
    """Return a tree that lists each region about `growth` times, or else the default one.

    With binary variables, a leaf also lists the regions that θ only touches.
    """
    solution = request.solution
    partition, frame, p = solution.partition, solution.frame, len(request.scale)
    if not solution.problem.binary:
        return solution.tree if growth is None else build_tree(partition, frame, growth=growth)
    reach = p * (_REACH + accuracy.distances(frame, partition.centers))
    margins = 2 * _least_touching(request) + 3 * (request.precision.rounding(p) + GAP) * reach
    return build_tree(widened(partition, margins), frame, growth=growth or _OVERLAPPING_GROWTH)


def _least_touching(request: Request) -> float:
    """Return how far from a region at the origin its own θ can get by being rounded."""
    return float(GAP + request.precision.spacing * np.abs(request.origin / request.scale).sum())


def _costs(request: Request) -> tuple[Array, Array, Indices]:
    """Return the tables of costs.h. Where all regions have the same curvature, it is left out."""
    # What the regions share would only take digits from their differences. So would the cost of a
    # region that a big-M puts far out.
    solution = request.solution
    nearest = accuracy.distances(solution.frame, solution.partition.centers).argmin()
    forms = request.cost_forms - request.cost_forms[nearest]
    sizes = np.abs(forms).max(axis=(1, 2))
    forms /= np.min(sizes, where=sizes > 0, initial=sizes.max()) or 1
    kept, curvature_of = _distinct(forms[:, :-1, :-1])
    if len(kept) == 1:
        kept, curvature_of = kept[:0], curvature_of[:0]
    units = np.append(request.scale, 1)
    forms /= np.outer(units, units)
    forms[:, -1, :-1] *= 2
    forms[:, :-1, -1] = 0
    return forms[:, -1], forms[kept, :-1].reshape(-1, len(units)), curvature_of


def _geometry(
    request: Request, partition: Partition, tree: SearchTree
) -> tuple[Array, dict[str, NDArray[Any]]]:
    """Return the distinct planes, and the tables of the regions and of the tree that index them."""
    origin, frame = request.origin, request.solution.frame
    p, confining = len(origin), accuracy.confining_rows(frame)
    shared = (partition.starts[1:, None] - np.arange(confining, 0, -1)).ravel()
    stored = ~_is_face(request, partition.halfspaces)
    stored[shared] = False
    planes = partition.halfspaces[stored]
    facets, planes = len(planes), np.vstack([planes, tree.planes])
    planes[:, p] -= planes[:, :p] @ origin
    flipped = planes[:, :p] @ (frame.scale * np.sqrt(np.arange(2, p + 2))) < 0
    planes[flipped] *= -1
    kept, plane_of = _distinct(planes * np.append(frame.scale, 1))
    children = np.where(flipped[facets:, None], tree.children[:, ::-1], tree.children)
    indices = {
        "node_plane": plane_of[facets:],
        "node_children": np.where(children < 0, len(children) + ~children, children).ravel(),
        "leaf_start": tree.leaf_starts,
        "leaf_regions": tree.leaf_regions,
        "facet_start": np.append(0, stored.cumsum())[partition.starts],
        "facets": 2 * plane_of[:facets] + flipped[:facets],
    }
    return planes[kept] * np.append(np.ones(p), -1), indices


def _is_face(request: Request, halfspaces: Array) -> NDArray[np.bool_]:
    """Mark the half-spaces that only repeat a bound of one parameter."""
    problem, normals = request.solution.problem, halfspaces[:, :-1]
    axes = np.abs(normals * request.scale).argmax(axis=1)
    slopes = normals[np.arange(len(axes)), axes]
    ends = np.where(slopes > 0, problem.theta_max[axes], problem.theta_min[axes])
    aligned = (np.abs(normals * request.scale) > ALIGNED).sum(axis=1) == 1
    near = SAME_ENTRY * (1 + np.abs(halfspaces[:, -1]))
    result: NDArray[np.bool_] = aligned & (slopes * ends - halfspaces[:, -1] <= near)
    return result


def _laws(request: Request) -> tuple[Array, Indices]:
    """Return the rows of the distinct laws, and each region's law."""
    laws = request.in_t(request.solution.partition.laws[:, request.variables])
    units = np.append(request.scale, 1) / request.limits.ranges[request.variables, None]
    kept, law_of = _distinct(laws * units)
    return laws[kept].reshape(-1, laws.shape[2]), law_of


def _distinct(entries: Array) -> tuple[Indices, Indices]:
    """Return which entries to keep, and for each entry the kept one that equals it."""
    keys = np.round(entries.reshape(len(entries), np.prod(entries.shape[1:])) / SAME_ENTRY) + 0.0
    _, kept, inverse = np.unique(keys, axis=0, return_index=True, return_inverse=True)
    return kept, inverse.ravel()
