"""What verification may see of a solution."""

from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike, NDArray

from mpqp.base.checks import Array
from mpqp.partition import Partition
from mpqp.problem import Problem


class Checked(Protocol):
    """A `Solution`, less the frame and all else that its solver worked with."""

    @property
    def problem(self) -> Problem: ...

    @property
    def partition(self) -> Partition: ...

    def __len__(self) -> int: ...

    def evaluate(self, theta: ArrayLike) -> Array: ...

    def indices(self, thetas: ArrayLike) -> NDArray[np.intp]: ...
