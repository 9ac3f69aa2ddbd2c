"""Turns a network's ratings into rows base(t) + G·p ≤ bound − margin in the buildings' power p.

Losses and sagging voltages make the true quantities curve away from any plane. So each row is made
to agree with the AC power flow where it binds, and its margin covers the rest:

1. The buildings move together along a path, each at the same share of its range.
2. G is the slope where that path first meets a limit, once for drawing and once for feeding in.
3. base(t) makes the row exact at the point where the path meets this row's bound in step t.
4. The margin is the largest error among other ways to load the network up to its limits.

Here every row has an upper bound: a lower one is negated.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

from explicit_aladin.grid.feeder import PROBE_KW
from explicit_aladin.grid.flows import Flows
from explicit_aladin.grid.ratings import Ratings
from mpqp.base.checks import Array

Indices = NDArray[np.intp]

# A row's `scale` is a branch's rating, or this many p.u. It makes the tolerances of both alike.
_VOLTAGE_SCALE = 0.25
# The path goes this many times as far as the first limit by the slopes without load, since losses
# let more be fed in than those slopes say.
_BEYOND = 1.1
# The points of the path to each side of zero. Each costs a power flow in every step, and between
# them a row errs on the safe side.
_POINTS = 3
# The steps in which slopes and margins are taken: these quantiles of the load without buildings.
_QUANTILES = np.linspace(0, 1, 5)
# The uneven loads are centred on at most so many connections, and as many more are random.
_CENTRES = 32
# An uneven load counts towards a row's margin if it is within this share of the row's scale.
_NEAR = 0.1
# The buildings act on a branch if this share of a kW flows through it. Less comes from the change
# of voltage alone, and a plan would move megawatts to win a kVA. The second is the same in p.u. for
# the buildings' whole range.
_FELT_SHARE, _FELT_VOLTAGE = 0.1, 1e-4
# Steps × rows that are solved together.
_CELLS = 200_000


@dataclass(frozen=True, eq=False)
class Rows:
    """Some of the 2 × quantities rows of `ratings`, by their `numbers`: lower bounds come first.

    `G` is (connections, rows), and `path` is (points, connections) in kW, from feeding in to
    drawing. A row `draws` if drawing power takes it towards its bound.
    """

    ratings: Ratings
    numbers: Indices
    G: Array
    path: Array
    draws: NDArray[np.bool_]

    @property
    def quantities(self) -> Indices:
        return self.numbers % len(self.ratings.names)

    @property
    def signs(self) -> Array:
        """−1 for a lower bound, and 1 for an upper one."""
        return np.where(self.numbers < len(self.ratings.names), -1.0, 1.0)

    @property
    def bounds(self) -> Array:
        return np.asarray(self.signs * self.ratings.bounds.ravel()[self.numbers])

    @property
    def are_voltages(self) -> NDArray[np.bool_]:
        return self.quantities < len(self.ratings.buses)

    @property
    def scale(self) -> Array:
        return np.where(self.are_voltages, _VOLTAGE_SCALE, self.bounds)

    def take(self, chosen: NDArray[np.intp | np.bool_]) -> Self:
        return replace(
            self, numbers=self.numbers[chosen], G=self.G[:, chosen], draws=self.draws[chosen]
        )

    def exact(self, flows: Flows, steps: Indices, power: Array, strict: bool = False) -> Array:
        """Return the rows' values by the AC power flow, (steps, rows), and NaN if it fails."""
        values = self.ratings.values(flows.solve(steps, power, strict)).reshape(len(steps), -1)
        return np.asarray(values[:, self.numbers] * self.signs)

    def base(self, flows: Flows) -> Array:
        """Return base(t) for all steps of `flows`."""
        parts = -(-flows.steps * len(self.ratings.names) // _CELLS)
        spans = np.array_split(np.arange(flows.steps), min(parts, flows.steps))
        return np.vstack([self._base(flows, steps) for steps in spans])

    def _base(self, flows: Flows, steps: Indices) -> Array:
        values = np.array([self.exact(flows, steps, own, not own.any()) for own in self.path])
        offsets = values - (self.path @ self.G)[:, None]
        for own in (values, offsets):
            own[..., ~self.draws] = own[::-1][..., ~self.draws]
        # Each row now rises along the path. Its offset moves on for as long as it is within bounds.
        base, last, bounds = offsets[0], values[0], self.bounds
        for value, offset in zip(values[1:], offsets[1:], strict=True):
            with np.errstate(all="ignore"):
                share = np.where(
                    value <= bounds, 1, np.clip((bounds - last) / (value - last), 0, 1)
                )
            base = np.where(np.isnan(base), offset, base)
            base, last = base + np.nan_to_num(share * (offset - base)), value
        return np.asarray(base)


def linearised(flows: Flows, ratings: Ratings, ranges: Array) -> tuple[Rows, Indices]:
    """Return the rows on which the buildings act, and some steps that stand for all.

    `ranges` is (2, connections): the least and the most kW, with zero between them.
    """
    count, connections = 2 * len(ratings.names), ranges.shape[1]
    rows = Rows(ratings, np.arange(count), np.zeros((0, count)), ranges, np.ones(count, bool))
    steps, middle = _typical_steps(flows, rows), len(_QUANTILES) // 2
    probes = PROBE_KW * np.vstack([np.eye(connections), -np.eye(connections)])

    def slopes(power: Array) -> Array:
        values = rows.exact(flows, np.full(len(probes), steps[middle]), power + probes, True)
        return np.asarray(np.subtract(*np.split(values, 2)) / (2 * PROBE_KW))

    G, widths = slopes(np.zeros(connections)), np.maximum(np.ptp(ranges, axis=0), PROBE_KW)
    used = np.abs(G[np.unique(flows.columns)])
    felt = np.where(
        rows.are_voltages, widths @ np.abs(G) > _FELT_VOLTAGE, used.max(axis=0) > _FELT_SHARE
    )
    rows = replace(rows, G=G, draws=widths @ G > 0).take(felt)
    if not felt.any():
        return rows, steps
    feeding, drawing = (_first_limits(flows, rows, steps, end) for end in ranges)
    G = np.where(
        rows.draws, slopes(drawing[middle] * ranges[1]), slopes(feeding[middle] * ranges[0])
    )
    ends = ranges * np.minimum(_BEYOND * np.array([[feeding.max()], [drawing.max()]]), 1)
    shares = np.linspace(0, 1, _POINTS + 1)[:, None]
    path = np.vstack([shares[:0:-1] * ends[0], shares * ends[1]])
    return replace(rows, G=G, path=path), steps


def margins(flows: Flows, rows: Rows, base: Array, ranges: Array, steps: Indices) -> Array:
    """Return by how much the power flow exceeds each row, at worst, where that row nearly binds."""
    found, orders = np.zeros(len(rows.numbers)), np.array(list(_orders(flows, rows)))
    for k in np.unique(steps):
        power = np.vstack([_filled(rows.G, rows.bounds - base[k], end, orders) for end in ranges])
        linear = base[k] + power @ rows.G
        errors = np.nan_to_num(rows.exact(flows, np.full(len(power), k), power) - linear)
        found = np.maximum(
            found, (errors * (linear > rows.bounds - _NEAR * rows.scale)).max(axis=0)
        )
    return found


def _typical_steps(flows: Flows, rows: Rows) -> Indices:
    """Rank the steps by their mean voltage without the buildings."""
    spans = np.array_split(np.arange(flows.steps), -(-flows.steps * len(rows.numbers) // _CELLS))
    level = [flows.solve(own, 0).voltages.mean(axis=1) for own in spans if len(own)]
    ranks = np.round(_QUANTILES * (flows.steps - 1)).astype(int)
    return np.take(np.argsort(np.concatenate(level)), ranks)


def _first_limits(flows: Flows, rows: Rows, steps: Indices, end: Array) -> Array:
    """Return for each step the share of `end` at which a row binds, or less if nothing solves."""
    room, effect = np.maximum(rows.bounds - rows.exact(flows, steps, 0 * end), 0), end @ rows.G
    shares = np.divide(room, effect, out=np.ones_like(room), where=effect > room).min(axis=1)
    while (lost := np.isnan(rows.exact(flows, steps, np.outer(_BEYOND * shares, end))[:, 0])).any():
        shares[lost] /= 2
    return np.asarray(shares)


def _orders(flows: Flows, rows: Rows) -> Iterator[Indices]:
    """Yield orders of the connections: from some of them outwards, the reverse, and random ones.

    Two connections are close if they load the same rows.
    """
    effects, draws = rows.G / rows.scale, np.random.default_rng(0)
    for centre in draws.permutation(np.unique(flows.columns))[:_CENTRES]:
        order = np.argsort(effects @ effects[centre])
        yield from (order, order[::-1], draws.permutation(order))


def _filled(G: Array, room: Array, end: Array, orders: Indices) -> Array:
    """In each order, let one connection after another go as far towards `end` as all rows allow."""
    power, room = np.zeros(orders.shape), np.tile(np.maximum(room, 0), (len(orders), 1))
    for column in orders.T:
        effect = end[column, None] * G[column]
        share = np.divide(room, effect, out=np.ones_like(room), where=effect > room).min(axis=1)
        power[np.arange(len(orders)), column] = share * end[column]
        room = np.maximum(room - share[:, None] * effect, 0)
    return power
