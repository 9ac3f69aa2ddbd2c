"""The constants and tables of one form of exported code, and a way to run it without a compiler."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mpqp.base.checks import Array
from mpqp.base.errors import InputError
from mpqp.kernel import replay_double, replay_single
from mpqp.tolerances import ACCURATE, ACCURATE_IN_SINGLE, SHIFT, SHIFT_IN_SINGLE

Indices = NDArray[np.int64]

# What kernel/replay.h has room for: variables or parameters, and rows.
MOST_ENTRIES, MOST_ROWS = 256, 8192
NO_CAP = 2**30


class Precision(NamedTuple):
    """A floating-point type of C, and what is asked of it."""

    name: str
    real: type[np.floating[Any]]
    c_type: str
    largest: str
    accuracy: float  # the share of its range by which x may miss a row, or the optimum
    shift: float

    @property
    def spacing(self) -> float:
        """The distance from 1 to the next number."""
        return float(np.finfo(self.real).eps)

    @property
    def advice(self) -> str:
        """The first cure for too few digits."""
        return "use precision='double', " * (self.name == "single")

    def rounding(self, terms: int) -> float:
        """Bound the relative error of a facet's value: of its entries, θ − origin and the sum."""
        return (terms + 3) * self.spacing / 2

    def rounded(self, values: Array) -> NDArray[np.floating[Any]]:
        """Return the nearest numbers of this type."""
        floats = np.finfo(self.real)
        if not np.abs(values).max(initial=0) <= floats.max:
            raise InputError("the law has numbers beyond single precision: use precision='double'")
        # Subnormal numbers are slow on many targets, and some compilers warn of them.
        return np.where(np.abs(values) < floats.tiny, 0, values).astype(self.real)


DOUBLE = Precision("double", np.float64, "double", "DBL_MAX", ACCURATE, SHIFT)
SINGLE = Precision("single", np.float32, "float", "FLT_MAX", ACCURATE_IN_SINGLE, SHIFT_IN_SINGLE)
PRECISIONS = {"double": DOUBLE, "single": SINGLE}


class Answers(NamedTuple):
    """What the code did at each of many θ."""

    results: Indices  # of NAME_solve
    x: Array  # NaN where there is no answer
    work: Indices
    sides: NDArray[np.intc]  # for pivots, 1 + the side in each slot when the call ended


@dataclass(frozen=True, eq=False)
class Code:
    """The values of the names in query.h and in the header of `form`.

    A constant is a whole number, or a real one. A table of reals is not yet rounded.
    """

    form: str
    precision: Precision
    constants: dict[str, Any]
    tables: dict[str, NDArray[Any]]

    def altered(self, tables: dict[str, NDArray[Any]] | None = None, **constants: Any) -> "Code":
        """Return the code with other or further tables and constants."""
        return replace(
            self, constants=self.constants | constants, tables=self.tables | (tables or {})
        )

    @cached_property
    def arrays(self) -> dict[str, NDArray[Any]]:
        """The tables in their types of C, which has no arrays of length zero."""
        result = {}
        for name, table in self.tables.items():
            filled = table if table.size else np.zeros((1, *table.shape[1:]), table.dtype)
            if table.dtype.kind == "f":
                result[name] = self.precision.rounded(filled)
            else:
                result[name] = filled.astype(np.min_scalar_type(filled.max()))
        return result

    @property
    def nbytes(self) -> int:
        """The size of the tables."""
        return sum(array.nbytes for array in self.arrays.values())

    def run(self, thetas: Array, fused: bool = True, guesses: Indices | None = None) -> Answers:
        """Run the code at each row, with or without fused multiply-adds.

        `guesses` says for each row which guess to start from, in place of the tree's.
        """
        kernel = replay_single if self.precision is SINGLE else replay_double
        results, x, work, sides = kernel.replay(
            self._bound | {"FUSES": np.array([fused], np.intc)},
            np.ascontiguousarray(thetas, self.precision.real),
            self.constants["VARIABLES"],
            self.constants["FREE"] if self.form == "pivots" else None,
            np.full(len(thetas), -1, np.int64) if guesses is None else guesses.astype(np.int64),
        )
        return Answers(results, x.astype(float), work, sides)

    @cached_property
    def _bound(self) -> dict[str, NDArray[Any]]:
        real = self.precision.real
        return {
            name: np.ascontiguousarray(array, real if array.dtype.kind == "f" else np.uintc)
            for name, array in self.arrays.items()
        } | {
            name: np.array([value], real if isinstance(value, float) else np.intc)
            for name, value in self.constants.items()
        }
