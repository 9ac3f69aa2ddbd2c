"""What the page shows of a building's critical regions: each price's leeway, W and S."""

import numpy as np

from explicit_aladin.model.moves import MoveProblem
from explicit_aladin.model.pieces import leeway, pieces
from explicit_aladin.model.slacks import Slacks, pressed
from explicit_aladin.simulation.results.run import Run, district_of, stored_settings
from explicit_aladin.simulation.results.storage import COORDINATED
from explicit_aladin.tolerances import NO_SLOPE
from mpqp.base.checks import Array

# The regions of a page take a few seconds and megabytes. The work for a plan is taken as its rows
# to the power 1.5. Plans with up to _FEW_ROWS mostly share their matrices, and others bring their
# own.
_MOST_WORK, _MOST_NUMBERS, _FEW_ROWS = 6e6, 1.6e6, 16


def affordable_steps(run: Run, buildings: list[int]) -> int:
    """Return for how many steps the page can hold these buildings' regions."""
    N, models = run.horizon, map(run.model, buildings)
    rows = N * np.array([len(model.zones) + len(model.inputs) for model in models])
    numbers = np.sum(5 * N + N * N * (rows > _FEW_ROWS))
    return max(int(min(_MOST_WORK / np.sum(rows**1.5), _MOST_NUMBERS / numbers)), 1)


def region_arrays(run: Run, building: int, steps: slice) -> dict[str, Array]:
    """Return a building's arrays for these steps, or none if it has no regions in the run.

    `leeway` has shape (steps, N, 2), and `change` tells for each entry what happens there, as
    25·(place in the plan) + 5·(activity + 2) + (next activity + 2), or −1. `W` and `S` hold
    matrices end to end, and `starts` where each step's two begin. S is in the slacks of the limits
    that bind.
    """
    settings = stored_settings(run, building, steps)
    district, prices = district_of(run, building), run.read(f"{COORDINATED}/limit_price", steps)
    if settings is None or district.types[0].why_no_form:
        return {}
    kind, slacks = district.types[0], Slacks.of(district)
    if (settings.F != kind.building.F).any():  # each step would have a problem of its own
        return {}
    problem, A, unit = MoveProblem(kind), slacks.matrix(0), kind.form.scale[-run.horizon :]
    distances, change = np.empty((2, *settings.price.shape, 2))
    starts, slopes, hessians = np.zeros((len(prices), 2)), _Store(), _Store()
    # A store's bound at x_N gets a place in step N.
    entries = problem.entries + kind.blocks.source.size * np.isin(problem.entries, kind.ends)
    for piece in pieces(problem, settings):
        distances[piece.plans], edges = leeway(piece.A, piece.room)
        codes = 25 * entries[piece.rows] + 5 * piece.state[piece.rows] + piece.after + 12
        codes = np.pad(codes, [(0, 0), (0, 1)], constant_values=-1)
        change[piece.plans] = codes[np.arange(len(codes))[:, None, None], edges]
        rows = (np.abs(piece.state) == 1).tobytes()
        if rows not in slopes.starts:
            slopes.add(rows, piece.W * (np.abs(piece.W) * np.outer(unit, unit) > NO_SLOPE))
        starts[piece.plans, 0] = slopes.starts[rows]
        for plan in piece.plans[prices[piece.plans].any(axis=(1, 2))]:
            active = pressed(prices[plan])
            if (key := rows + active.tobytes()) not in hessians.starts:
                hessians.add(key, slacks.hessian(kind, A, piece.W, active)[active][:, active])
            starts[plan, 1] = hessians.starts[key]
    matrices = {"W": np.concatenate(slopes.parts), "S": np.concatenate(hessians.parts)}
    return {
        "price": settings.price,
        "leeway": distances,
        "change": change,
        "starts": starts,
    } | matrices


class _Store:
    """Matrices end to end, each kept once under a key."""

    def __init__(self) -> None:
        self.starts: dict[bytes, int] = {}
        self.parts, self._size = [np.zeros(0)], 0

    def add(self, key: bytes, matrix: Array) -> None:
        self.starts[key], self._size = self._size, self._size + matrix.size
        self.parts.append(np.ravel(matrix))
