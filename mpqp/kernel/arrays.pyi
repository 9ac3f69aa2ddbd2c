"""Arrays are C-ordered doubles."""

from mpqp.base.checks import Array

def frozen_doubles(values: object, infinite: bool) -> Array | None:
    """Return any array of doubles as a read-only C-ordered one, copied unless it is that already.

    Return None for anything else, or if an entry is NaN, or infinite while `infinite` is false.
    """

def has_tiny_row(left: Array, right: Array) -> bool:
    """Whether some row of the two, side by side, is not zero but has no entry above NOISE."""

def is_definite(matrix: Array) -> bool:
    """Whether a square matrix is exactly symmetric, and positive definite whatever its units."""

def inverse_root(H: Array, diagonal: Array, out: Array) -> float:
    """Write T with T'HT = cI to the top left of `out` and return c, the largest entry of H.

    Return 0 instead if H, divided by the roots of `diagonal` on both sides, is nearly singular.
    """
