"""What a building's agent in C consists of: its sizes, its constants and its struct."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from explicit_aladin.model.building import Building
from explicit_aladin.model.building_type import BuildingType
from explicit_aladin.model.district import District
from explicit_aladin.model.group import SCHEDULES
from explicit_aladin.model.linear_model import Model
from explicit_aladin.model.moves import MoveProblem
from explicit_aladin.model.penalties import Penalties, Scales
from explicit_aladin.site.kalman import Filter
from explicit_aladin.tolerances import INPUT_ERROR
from mpqp.base.checks import Array

# A call may make this many pivots for each row, and this many more. In random tests none needed
# two thirds of them. With fewer, a hard call would be left unfinished.
_PIVOTS_A_ROW, _SPARE_PIVOTS = 6, 16
# The rounds would go on by chance if they sought an input to less than this share of its size. So a
# large building offers a lower compliance, which ends them sooner. The second number limits that.
_RESOLVED, _MOST_EASING = 4e-6, 10


class Member(NamedTuple):
    """A member of the struct. `shape` names entries of `Design.sizes`."""

    name: str
    shape: tuple[str, ...] = ()
    remark: str = ""
    is_int: bool = False


# What a step brings, by the names that `Controller.step` and the struct both have.
GIVEN = ("disturbances", *SCHEDULES, "input_cost")
_BY_OUTPUT, _BY_INPUT = ("HORIZON", "OUTPUTS"), ("HORIZON", "INPUTS")
STRUCT = {
    "Yours to set before begin. init sets the building's own, and no disturbances.": (
        Member("disturbances", ("HORIZON", "STATES"), "w in x+ = Ax + Bu + w"),
        Member("y_ref", _BY_OUTPUT),
        Member("y_min", _BY_OUTPUT, "may be -infinity"),
        Member("y_max", _BY_OUTPUT, "may be infinity"),
        Member("u_min", _BY_INPUT),
        Member("u_max", _BY_INPUT),
        Member("input_cost", _BY_INPUT, "per unit, beside the price of power"),
    ),
    "Set by estimate and advance. If you measure the state, set it in place of estimate.": (
        Member("state", ("STATES",)),
        Member("heat", ("OUTPUTS",), "the warming that the model misses, in K per step"),
    ),
    "Set by respond.": (
        Member("inputs", _BY_INPUT, "the plan"),
        Member("power", ("HORIZON",), "kW"),
        Member("cost", (), "with the price, and the misses that the inputs can change"),
        Member("cost_change", (), "since the last answer, or 0 in the first after begin"),
        Member("pivots", is_int=True),
    ),
    "The agent's own.": (
        Member("prior", ("ESTIMATED",)),
        Member("acting", ("INPUTS",)),
        Member("P", ("ESTIMATED", "ESTIMATED")),
        Member("work", ("ESTIMATED", "ESTIMATED")),
        Member("penalty"),
        Member("idle_cost"),
        Member("unpriced", ("MOVES",)),
        Member("anchor", ("HORIZON",)),
        Member("beyond", ("HORIZON",)),
        Member("lower", ("ROWS",)),
        Member("upper", ("ROWS",)),
        Member("value", ("ROWS",)),
        Member("edges", ("MOVES", "EDGE")),
        Member("held", ("MOVES",), is_int=True),
        Member("status", ("ROWS",), is_int=True),
        Member("stage", is_int=True),
    ),
}


@dataclass(frozen=True, eq=False)
class Design:
    """The agent of a district's building, which starts from the `state`.

    `model` gives E, the offset and the names of the series. `noise` goes to the `Filter`.
    """

    district: District
    index: int
    model: Model
    state: Array
    step_minutes: float
    noise: Mapping[str, float] = field(default_factory=dict)

    @property
    def building(self) -> Building:
        return self.district.buildings[self.index]

    @property
    def kind(self) -> BuildingType:
        return self.district.types[self.index]

    @cached_property
    def problem(self) -> MoveProblem:
        return MoveProblem(self.kind)

    @cached_property
    def penalties(self) -> Penalties:
        return Penalties.of(self.district)

    def filter(self) -> Filter:
        """Return the estimator that the agent has after its init."""
        own = Filter(self.district.buildings, [self.index], **self.noise)
        own.prior[0, : self.building.nx] = self.state
        return own

    @cached_property
    def sizes(self) -> dict[str, int]:
        b, problem = self.building, self.problem
        rows = problem.outputs + problem.moves
        return {
            "HORIZON": self.district.horizon,
            "STATES": b.nx,
            "INPUTS": b.nu,
            "OUTPUTS": b.ny,
            "ESTIMATED": b.nx + b.ny,
            "SERIES": len(self.model.disturbances),
            "WEEK_PARTS": len(self._offsets),
            "BANDS": problem.outputs,
            "MOVES": problem.moves,
            "ROWS": rows,
            "EDGE": rows + 3,
            "MOST_PIVOTS": _PIVOTS_A_ROW * rows + _SPARE_PIVOTS,
        }

    @cached_property
    def struct(self) -> np.dtype[np.void]:
        """The struct's layout. All its numbers have four bytes, so it has no padding."""
        return np.dtype(
            [
                (name, "i4" if is_int else "f4", tuple(self.sizes[size] for size in shape))
                for members in STRUCT.values()
                for name, shape, _, is_int in members
            ]
        )

    @property
    def operations(self) -> int:
        """A bound on the multiplications and divisions of a pivot, and of a call apart from those.

        Each line follows the loops of one function.
        """
        N, b, z = self.district.horizon, self.building, self.sizes["ESTIMATED"]
        n, m = self.problem.moves, self.problem.outputs
        edges = min(m, n + 1) * n * (4 * n + 3) + n * (m * (2 * n + 1) + 2 * n + 1)
        # An edge is either made conjugate to the others, or tried for release on both sides.
        step_or_release = n * max(n * (3 * n + m + 6) + m + 5, 2 * (n * n + 2 * n + 8))
        pivot = (m + n) * (2 * n + 3) + edges + step_or_release + 3
        begin = N * (b.ny * (b.nx + n + b.ny + 1) + b.nx * z + b.nu)
        answer = N * (3 * b.nu + 2) + n * (n + 2) + m
        slope = n * (n * n + n + b.nu + 13 + N * (b.nu + 2 * N)) + N * N
        estimator = z * (2 * z * z + b.nu + z + b.ny * (2 * z + 5)) + b.ny * b.nu
        return max(pivot, begin, answer, slope, estimator, b.nx * self.sizes["SERIES"] + 3)

    @property
    def numbers(self) -> dict[str, float]:
        scales, b = Scales.of(self.district), self.building
        resolved = _RESOLVED * np.abs([b.u_min, b.u_max]).max()
        return {
            "PENALTY": self.penalties.comfort[self.index],
            "TARIFF_SCALE": self.penalties.highest_price,
            "PENALTY_PER_CEILING": scales.comfort(np.ones(1))[self.index],
            "PRICE_SCALE": scales.prices[self.index],
            "COMPLIANCE": self.kind.compliance / np.clip(resolved / INPUT_ERROR, 1, _MOST_EASING),
            "SENSOR_VARIANCE": self.filter().matrices.sensor[0, 0],
        }

    @property
    def tables(self) -> dict[str, NDArray[Any]]:
        b, problem, blocks, own = self.building, self.problem, self.kind.blocks, self.filter()
        numbers = {
            "A": own.matrices.A,
            "B": b.B,
            "C": b.C,
            "D": b.D,
            "E": self.model.E,
            "offsets": self._offsets,
            "first_state": self.state,
            "first_P": own.matrices.P,
            "process_noise": own.matrices.noise,
            "most_heat": own.most_heat[0],
            **{f"own_{name}": getattr(b, name) for name in GIVEN[1:]},
            "F": b.F[0],
            "Q": b.Q,
            "H": self.kind.curvature,
            "tracking": problem.tracking.T,
            "response": problem.rows[: problem.outputs],
            "scale": problem.scale,
            "steepest_slope": self.kind.unconstrained_slope.ravel(),
        }
        # C has no empty arrays, and no constant for infinity without math.h.
        most = np.finfo(np.float32).max
        tables = {
            name: np.pad(values, [(0, int(not length)) for length in values.shape])
            .clip(-most, most)
            .astype(np.float32)
            for name, values in numbers.items()
        }
        return tables | {
            "block": blocks.of_step.astype(np.uint16),
            "is_row": (problem.row_of[:, : b.ny] >= 0).ravel().astype(np.uint8),
        }

    @property
    def _offsets(self) -> Array:
        """The constant part of w, with a row for each part of the week."""
        weekly = self.model.weekly
        return np.atleast_2d(self.model.offset + (0 if weekly is None else weekly))
