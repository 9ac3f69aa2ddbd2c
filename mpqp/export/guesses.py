"""Grows the tree that guesses the active rows, always where the most work is left."""

import heapq
from collections.abc import Iterator
from functools import cache, partial

import numpy as np

from mpqp.base.checks import Array
from mpqp.export.code import Code, Indices

# A leaf's load is the sum of work to this power. With less the tree serves the mean rather than
# the worst case, and with more it learns single samples.
_POWER = 8
# A split is chosen on so many of a leaf's samples, and a guess on so many.
_FOR_SPLITS, _FOR_GUESSES = 400, 40
# No leaf has fewer samples, as its guess would not suit the parameters between them.
_LEAST_SAMPLES = 8
# Values that differ by less than this share could change places in single precision.
_APART = 1e-5
# Besides the slowest sample's own set, the guesses tried have the sides with these frequencies.
_FREQUENCIES = 0.35, 0.6
# Growth stops once its trials have done this much work, which takes some fifteen seconds.
_MOST_EFFORT = 2e10
# A stored guess leaves out a side whose normal is nearer than this angle to the span of the others.
_LEAST_ANGLE = 1e-4


class GuessTree:
    """A tree for the code of pivots, fitted to sampled parameters.

    With `stored`, it is fitted for code that stores its guesses' slots, where their sides are free.
    """

    def __init__(self, code: Code, thetas: Array, stored: bool) -> None:
        answers = code.run(thetas, fused=False)
        posed = answers.work > 0
        self._code, self._thetas, self._work = code, thetas[posed], answers.work[posed]
        c, tables = code.constants, code.tables
        self._active = np.zeros((len(self._work), 1 + 2 * c["ROWS"]), bool)
        np.put_along_axis(self._active, answers.sides[posed], True, axis=1)
        self._active[:, 0] = False
        t = np.column_stack([self._thetas - tables["origin"], np.ones(len(self._work))])
        z = -(t @ tables["costs"].T * (np.arange(c["FREE"]) < c["CURVED"]))[:, : c["DENSE"]]
        self._values = t @ tables["offsets"].T - z @ tables["rows"][:, : c["DENSE"]].T
        self._random, self._unit = np.random.default_rng(0), self._work.max(initial=1)
        # Node k has guesses[k] as a leaf. A split is (node, row, level), and adds two nodes.
        self._guesses: list[Indices] = []
        self._effort, self._saved = 0, stored * (c["PROJECT_WORK"] + c["HOLD_WORK"])
        self._slots = cache(partial(_slots, code))
        self._splits: list[tuple[int, int, float]] = []
        self._leaves: list[tuple[float, int, Indices]] = []
        if len(self._work):
            self._add([np.arange(len(self._work))], tables["guesses"])
        else:
            self._guesses.append(tables["guesses"])

    def grow(self, splits: int) -> int:
        """Grow until the tree has this many splits, if it can, and return how many it has."""
        while self._leaves and len(self._splits) < splits and self._effort < _MOST_EFFORT:
            _, node, members = heapq.heappop(self._leaves)
            if split := self._best_split(members):
                beyond = self._values[members, split[0]] > split[1]
                self._splits.append((node, *split))
                self._add([members[~beyond], members[beyond]], self._guesses[node])
        return len(self._splits)

    def code(self, splits: int, kind: Code) -> Code:
        """Return that kind of the code with the tree as it was after so many splits."""
        made = np.array(self._splits[:splits]).reshape(-1, 3)
        nodes, numbers = made[:, 0].astype(int), np.zeros(2 * splits + 1, int)
        leaves = np.setdiff1d(np.arange(len(numbers)), nodes)
        guesses, which = np.unique([self._guesses[k] for k in leaves], axis=0, return_inverse=True)
        numbers[nodes], numbers[leaves] = np.arange(splits), splits + which.ravel()
        tables = {
            "split_row": made[:, 1].astype(int),
            "split_level": made[:, 2],
            "split_children": numbers[1:],
            "guesses": guesses.ravel(),
        }
        if kind.constants["STORED"]:
            sides, slots = zip(*(self._slots(tuple(guess)) for guess in guesses), strict=True)
            tables |= {"guesses": np.concatenate(sides), "slots": np.vstack(slots)}
        return kind.altered(tables, SPLITS=splits)

    def _loads(self, members: Indices) -> Array:
        loads: Array = (self._work[members] / self._unit) ** _POWER
        return loads

    def _drawn(self, members: Indices, size: int) -> Indices:
        """Return the slowest members and random ones, half and half."""
        if len(members) <= size:
            return members
        slowest = np.argpartition(-self._work[members], size // 2)[: size // 2]
        return members[np.append(slowest, self._random.integers(len(members), size=size // 2))]

    def _best_split(self, members: Indices) -> tuple[int, float] | None:
        """Return the row and the level that leave the least variance in which sides are active."""
        drawn = self._drawn(members, _FOR_SPLITS)
        active = self._active[drawn]
        active = active[:, active.any(axis=0) & ~active.all(axis=0)].astype(np.float32)
        size, least = len(drawn), _LEAST_SAMPLES
        if size < 2 * least or not active.size:
            return None
        order = self._values[drawn].argsort(axis=0)
        values = np.take_along_axis(self._values[drawn], order, axis=0)
        sums = (active - active.mean(axis=0))[order].cumsum(axis=0)[least - 1 : -least]
        left = np.arange(least, size - least + 1)[:, None]
        gains = np.vecdot(sums, sums) / (left * (size - left))
        below, above = values[least - 1 : -least], values[least : size - least + 1]
        gains[above - below <= _APART * (np.abs(values).max(axis=0) + 1)] = 0
        best = np.unravel_index(gains.argmax(), gains.shape)
        return (int(best[1]), float(below[best] + above[best]) / 2) if gains[best] else None

    def _add(self, groups: list[Indices], inherited: Indices) -> None:
        """Add a leaf for each group of samples, with the guess that leaves it the least load."""
        for members in groups:
            drawn = self._drawn(members, _FOR_GUESSES)
            tried = np.unique([inherited, *self._candidates(drawn)], axis=0)
            code = self._code.altered({"guesses": tried})
            which = np.arange(len(tried)).repeat(len(drawn))
            work = code.run(np.tile(self._thetas[drawn], (len(tried), 1)), False, which).work
            self._effort += work.sum() + self._work[members].sum() * (len(drawn) < len(members))
            saved = self._saved * np.count_nonzero(tried, axis=1)
            work = (work - saved[which]).clip(1)
            best = ((work / self._unit) ** _POWER).reshape(len(tried), -1).sum(axis=1).argmin()
            if len(drawn) == len(members):
                self._work[members] = work[which == best]
            elif (tried[best] != inherited).any():
                which = np.full(len(members), best)
                work = code.run(self._thetas[members], False, which).work
                self._work[members] = (work - saved[best]).clip(1)
            heapq.heappush(self._leaves, (-self._loads(members).sum(), len(self._guesses), members))
            self._guesses.append(tried[best])

    def _candidates(self, drawn: Indices) -> Iterator[Indices]:
        n, active = self._code.constants["FREE"], self._active[drawn]
        shares = active.mean(axis=0)
        sets = [shares > least for least in _FREQUENCIES] + [active[self._work[drawn].argmax()]]
        for chosen in sets:
            sides = np.flatnonzero(chosen)
            sides = np.sort(sides[np.argsort(-shares[sides], kind="stable")[:n]])
            yield np.append(sides, np.zeros(n - len(sides), int))


def _slots(code: Code, guess: tuple[int, ...]) -> tuple[Indices, Array]:
    """Return a guess with independent sides, and the rows (vector, weight) of its slots."""
    n, dense = code.constants["FREE"], code.constants["DENSE"]
    sides, normals, free = [], np.zeros((0, n)), np.eye(n)
    for entry in filter(None, guess):
        i, reverse = divmod(entry - 1, 2)
        row, normal = code.arrays["rows"][i], np.zeros(n)
        normal[code.tables["slack"][i]] = -row[-1]
        normal[:dense] = row[:dense] * (-1) ** reverse
        if np.linalg.norm(free @ normal) > _LEAST_ANGLE * np.linalg.norm(normal):
            sides.append(entry)
            normals = np.vstack([normals, normal])
            free = np.linalg.svd(normals)[2][len(sides) :]
    vectors = np.vstack([np.linalg.pinv(normals).T, free])
    padded = np.append(sides, np.zeros(len(free))).astype(int)
    return padded, np.column_stack([vectors, padded == 0])
