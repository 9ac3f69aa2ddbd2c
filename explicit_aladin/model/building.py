"""One building: its linear model, cost, limits and place on the feeder."""

import operator
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from mpqp.base import checks
from mpqp.base.checks import Array
from mpqp.base.errors import InputError


@dataclass(frozen=True, eq=False, init=False)
class Building:
    """x⁺ = Ax + Bu + w and y = Cx + Du, at the cost Σ ‖y − y_ref‖²_Q + ‖u‖²_R + price·Fu.

    Args:
        name: What plans and reports call the building.
        A, B, C, D: Shapes (nx, nx), (nx, nu), (ny, nx) and (ny, nu). D is zero if left out.
        Q, R: Positive semidefinite (ny, ny) and positive definite (nu, nu). A number or a vector
            stands for a diagonal matrix.
        y_ref, y_min, y_max: Set-points and comfort limits in °C, a number or one for each output.
            Limits may be infinite.
        u_min, u_max: Finite input bounds in kW, a number or one for each input. A huge one does no
            harm. Heating and cooling are separate inputs.
        F: Shape (1, nu). Fu is the electric power drawn, in kW.
        G: The change of voltage with that power in p.u./kW, negative where consumption lowers it.
            With several coupling rows, one number for each.
        zones, inputs: Names of the outputs and the inputs.
        kind: The name of the building's type, which is all buildings with its A, B, C, D, Q, R, F.
    """

    name: str
    A: Array = field(repr=False)
    B: Array = field(repr=False)
    C: Array = field(repr=False)
    D: Array = field(repr=False)
    Q: Array = field(repr=False)
    R: Array = field(repr=False)
    y_ref: Array = field(repr=False)
    y_min: Array = field(repr=False)
    y_max: Array = field(repr=False)
    u_min: Array = field(repr=False)
    u_max: Array = field(repr=False)
    F: Array = field(repr=False)
    G: float | Array
    zones: tuple[str, ...]
    inputs: tuple[str, ...] = field(repr=False)
    kind: str | None

    def __init__(
        self,
        *,
        name: str,
        A: ArrayLike,
        B: ArrayLike,
        C: ArrayLike,
        D: ArrayLike | None = None,
        Q: ArrayLike,
        R: ArrayLike,
        y_ref: ArrayLike,
        y_min: ArrayLike,
        y_max: ArrayLike,
        u_min: ArrayLike,
        u_max: ArrayLike,
        F: ArrayLike,
        G: ArrayLike,
        zones: Sequence[str] | None = None,
        inputs: Sequence[str] | None = None,
        kind: str | None = None,
    ) -> None:
        if not isinstance(name, str) or not name:
            raise InputError(f"name must be a non-empty string, not {name!r}")
        try:
            if not isinstance(kind, str | None):
                raise InputError(f"kind must be a string, not {kind!r}")
            A = checks.array("A", A, (None, None))
            nx = len(A)
            A = checks.array("A", A, (nx, nx))
            B, C = checks.array("B", B, (nx, None)), checks.array("C", C, (None, nx))
            ny, nu = len(C), B.shape[1]
            if 0 in (nx, ny, nu):
                raise InputError("A, B and C must not be empty")
            D = checks.numbers("D", 0 if D is None else D)
            G = checks.array("G", G, (None,))
            self.__dict__.update(
                name=name,
                A=A,
                B=B,
                C=C,
                D=checks.array("D", D if D.ndim or D else np.zeros((ny, nu)), (ny, nu)),
                Q=_weight("Q", Q, ny, definite=False),
                R=_weight("R", R, nu, definite=True),
                y_ref=checks.filled("y_ref", y_ref, ny),
                y_min=checks.filled("y_min", y_min, ny, infinite=True),
                y_max=checks.filled("y_max", y_max, ny, infinite=True),
                u_min=checks.filled("u_min", u_min, nu),
                u_max=checks.filled("u_max", u_max, nu),
                F=checks.array("F", F, (1, nu)),
                G=float(G[0]) if len(G) == 1 else G,
                zones=names("zones", zones, [str(i + 1) for i in range(ny)]),
                inputs=names("inputs", inputs, [f"input {i + 1}" for i in range(nu)]),
                kind=kind,
            )
            checks.ordered("y_min", self.y_min, "y_max", self.y_max)
            checks.ordered("u_min", self.u_min, "u_max", self.u_max)
        except InputError as error:
            raise InputError(f"building '{name}': {error}") from None

    @property
    def nx(self) -> int:
        return len(self.A)

    @property
    def nu(self) -> int:
        return len(self.R)

    @property
    def ny(self) -> int:
        return len(self.Q)


def power_range(building: Building) -> tuple[float, float]:
    """Return the least and the most kW that the input bounds allow."""
    ends = building.F * [building.u_min, building.u_max]
    return float(ends.min(axis=0).sum()), float(ends.max(axis=0).sum())


def _weight(name: str, value: ArrayLike, size: int, *, definite: bool) -> Array:
    given = checks.numbers(name, value)
    matrix = np.diag(checks.filled(name, given, size)) if given.ndim < 2 else given
    return checks.cost_matrix(name, matrix, size, definite=definite)


def names(argument: str, given: Sequence[str] | None, default: Sequence[str]) -> tuple[str, ...]:
    """Return as many names as `default` has."""
    if given is None:
        return tuple(default)
    if isinstance(given, str) or not np.iterable(given):
        raise InputError(f"{argument} must be a list of names, not {given!r}")
    listed = tuple(str(name) for name in given)
    if len(listed) != len(default):
        raise InputError(f"{argument} must have {len(default)} names, not {len(listed)}")
    # A million copies of a building should share one tuple.
    return given if type(given) is tuple and all(map(operator.is_, given, listed)) else listed
