"""One building: its linear model, cost, limits and place on the feeder."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike, NDArray

from explicit_aladin.model.arrays import names, setting
from explicit_aladin.model.signals import Signal, first_effect, stores, typed_signals
from mpqp.base import checks
from mpqp.base.checks import Array
from mpqp.base.errors import InputError
from mpqp.mpc.state_space import checked_matrices


@dataclass(frozen=True, eq=False, init=False)
class Building:
    """x⁺ = Ax + Bu + w and y = Cx + Du, at the cost Σ ‖y − y_ref‖²_Q + ‖u‖²_R + c'u + price·Fu.

    Args:
        name: What plans and reports call the building.
        A, B, C, D: Shapes (nx, nx), (nx, nu), (ny, nx) and (ny, nu). D is zero if left out.
        Q, R: Positive semidefinite, (ny, ny) and (nu, nu). A number or a vector stands for a
            diagonal matrix. Where the cost then has several minima, the plan is one of them.
        input_cost: c, a number or one for each input.
        y_ref, y_min, y_max: Set-points and comfort limits in °C, a number or one for each output.
            Limits may be infinite.
        u_min, u_max: Finite input bounds in kW, a number or one for each input. A huge one does no
            harm. Heating and cooling are separate inputs.
        F: Shape (1, nu). Fu is the electric power drawn, in kW.
        G: The change of voltage with that power in p.u./kW, negative where consumption lowers it.
            With several coupling rows, one number for each.
        zones, inputs: Names of the outputs and the inputs.
        units: Those of the outputs whose names state none. They are °C by default.
        physical: For all outputs or for each, whether its bounds outrank comfort and the grid's
            limits. By default those of stores do, such as an output in kWh.
        metered: e, for all outputs or for each: the multiple of Fu that it contains, as a meter
            does. D includes that, and a schedule Fₖ makes it D + e(Fₖ − F). Q must not weigh them.
        kind: The name of the building's type, which is all buildings with its A, B, C, D, Q, R, F,
            and the same physical and metered outputs.
    """

    name: str
    A: Array = field(repr=False)
    B: Array = field(repr=False)
    C: Array = field(repr=False)
    D: Array = field(repr=False)
    Q: Array = field(repr=False)
    R: Array = field(repr=False)
    input_cost: Array = field(repr=False)
    y_ref: Array = field(repr=False)
    y_min: Array = field(repr=False)
    y_max: Array = field(repr=False)
    u_min: Array = field(repr=False)
    u_max: Array = field(repr=False)
    F: Array = field(repr=False)
    G: float | Array
    zones: tuple[str, ...]
    inputs: tuple[str, ...] = field(repr=False)
    units: tuple[str, ...] | None = field(repr=False)
    physical: tuple[bool, ...] | None = field(repr=False)
    metered: Array = field(repr=False)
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
        input_cost: ArrayLike = 0,
        y_ref: ArrayLike,
        y_min: ArrayLike,
        y_max: ArrayLike,
        u_min: ArrayLike,
        u_max: ArrayLike,
        F: ArrayLike,
        G: ArrayLike,
        zones: Sequence[str] | None = None,
        inputs: Sequence[str] | None = None,
        units: Sequence[str] | None = None,
        physical: ArrayLike | None = None,
        metered: ArrayLike = 0,
        kind: str | None = None,
    ) -> None:
        if not isinstance(name, str) or not name:
            raise InputError(f"name must be a non-empty string, not {name!r}")
        try:
            if not isinstance(kind, str | None):
                raise InputError(f"kind must be a string, not {kind!r}")
            A, B, C, D = checked_matrices(A, B, C, D)
            (ny, nu), G = D.shape, checks.array("G", G, (None,))
            if not D.size:
                raise InputError("B and C must not be empty")
            given = {"Q": Q, "R": R, "y_ref": y_ref, "y_min": y_min, "y_max": y_max}
            given |= {"u_min": u_min, "u_max": u_max, "F": F}
            # Zeros fit any number of signals, so that `replace` can change that number.
            for key, value in (("input_cost", input_cost), ("metered", metered)):
                given[key] = value if checks.numbers(key, value).any() else 0
            self.__dict__.update(
                {key: setting(key, value, len(A), nu, ny) for key, value in given.items()},
                name=name,
                A=A,
                B=B,
                C=C,
                D=D,
                G=float(G[0]) if len(G) == 1 else G,
                zones=names("zones", zones, [str(i + 1) for i in range(ny)]),
                inputs=names("inputs", inputs, [f"input {i + 1}" for i in range(nu)]),
                units=None if units is None else names("units", units, [""] * ny),
                physical=None if physical is None else _flags("physical", physical, ny),
                kind=kind,
            )
            if self.Q[self.metered != 0].any():
                raise InputError("Q must be zero for the outputs that are metered")
            checks.ordered("y_min", self.y_min, "y_max", self.y_max)
            checks.ordered("u_min", self.u_min, "u_max", self.u_max)
        except InputError as error:
            raise InputError(f"building '{name}': {error}") from None

    @cached_property
    def signals(self) -> tuple[Signal, ...]:
        """The outputs and then the inputs.

        :meta private:
        """
        effect = first_effect(self.A, self.B, self.C, self.D - np.outer(self.metered, self.F))
        return typed_signals(self.zones, self.inputs, self.units, effect)

    @cached_property
    def is_physical(self) -> NDArray[np.bool_]:
        """For each output, whether its bounds are physical.

        :meta private:
        """
        found = self.physical or stores(self.A, self.B, self.C, self.F, self.zones, self.units)
        return np.array(found)

    @property
    def nx(self) -> int:
        return len(self.A)

    @property
    def nu(self) -> int:
        return len(self.R)

    @property
    def ny(self) -> int:
        return len(self.Q)


def _flags(name: str, given: ArrayLike, count: int) -> tuple[bool, ...]:
    flags = np.ravel(np.array(given, object)).tolist()
    if len(flags) not in (1, count) or not all(isinstance(f, bool | np.bool_) for f in flags):
        raise InputError(f"{name} must be True or False, or a list of {count} of those")
    return tuple(map(bool, flags * (count // len(flags))))


def power_range(building: Building) -> tuple[float, float]:
    """Return the least and the most kW that the input bounds allow."""
    ends = building.F * [building.u_min, building.u_max]
    return float(ends.min(axis=0).sum()), float(ends.max(axis=0).sum())
