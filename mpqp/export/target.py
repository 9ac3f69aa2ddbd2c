"""Bounds on the flash and the instructions that code takes on a Cortex-M4, without compiling it.

The numbers are read off what GCC 12 makes of each function at -O2, and rounded up. A term of a sum
takes a load and a fused multiply-add, and a further load once its vector no longer fits in the 32
registers. `benchmarks/mpqp/export.py` and the tests compare them with the compiler and the
emulator. Run both after changing the C.
"""

import math

import numpy as np

from mpqp.export.code import DOUBLE, SINGLE, Code

# A loop keeps one vector of this length in registers, or two of half of it, and so on.
_REGISTERS = 24
# The pragma in law.c.jinja unrolls no longer loop.
_MOST_UNROLLED = 256


def with_work(code: Code) -> Code:
    """Return the code with the instructions that each of its steps is charged."""
    c, p = code.constants, code.constants["PARAMETERS"]
    if code.form == "regions":
        return code.altered(
            PLANE_WORK=3 * p + 22 + (4 + p * c["BINARY"]) * c["COMPENSATED"],
            EXACT_WORK=_exact(p) + 10,
            REGION_WORK=16 + 16 * c["BINARY"],
            GUARD_WORK=30,
            COST_WORK=c["BINARY"] * (70 + (1 + c["CURVED"] * p) * (_row(code) + 20)),
            SHIFT_WORK=(30 + 30 * c["COMPENSATED"]) * p + 70,
        )
    n, dense = c["FREE"], c["DENSE"]
    one, two, three = (int(vectors * n > _REGISTERS) for vectors in (1, 2, 3))
    value = _sum(code, dense)
    if _is_rolled(code):
        one, two, three = 4 + 20 / n, 3 + 8 / n, 4 + 8 / n
    scan = c["ROWS"] * (value + 11 + 5 * (dense < n))
    if c["UNROLLING"] > 1:
        scan = c["ROWS"] * (7 + (dense > _REGISTERS) * dense) + 2 * _entries(code)
    return code.altered(
        PROJECT_WORK=int(n * ((2 + one) * n + 20) + 62),
        HOLD_WORK=int(n * ((4 + 2 * two) * n + 30) + 16),
        RELEASE_WORK=int(n * ((4 + 2 * two) * n + 20) + 40),
        SETTLE_WORK=int(n * ((10 + 5 * three) * n + 36) + 50),
        PRUNE_WORK=9 * n + 20,
        SCAN_WORK=int(scan + 2 * c["PAIRS"] + 3 * dense + 40),
        RATIO_WORK=12 * n + 32,
        STEP_WORK=n * (_sum(code, n) + n + 10) + 30,
        SPLIT_WORK=value + dense + 22,
    )


def unrolled(code: Code, level: int) -> list[Code]:
    """Return the code of pivots with other loops written out, if that is possible.

    At level 0 none are, at 1 those over a vector, and at 2 also the scan of the rows.
    """
    possible = code.precision is SINGLE and (level < 2 or code.constants["ROWS"] <= _MOST_UNROLLED)
    return [with_work(code.altered(UNROLLING=level))] * possible


def uncounted(code: Code) -> int:
    """Bound the instructions of the parts that every call runs once, which add no work."""
    c, p = code.constants, code.constants["PARAMETERS"]
    fixed = 60 + (30 + 26 * c["COMPENSATED"]) * p + c["DOMAIN"] * (3 * p + 14)
    if code.form == "regions":
        return int(fixed + c["VARIABLES"] * (_row(code) + 5 * p + 40) + 10 * p + 30)
    n, affine = c["FREE"], _sum(code, p)
    fixed += (c["DOMAIN"] + c["VARIABLES"] + 4) * _sum(code, n + p) * _is_rolled(code)
    fixed += (
        n * (affine + n * (1 + 4 * _is_rolled(code)) + 20 + (2 * n + 12) * c["STORED"])
        + c["ROWS"] * (affine + 6)
        + c["STEEP"] * (_exact(p) + 15)
    )
    return int(fixed + c["VARIABLES"] * (3 * (n + p) + 18) + 4 * n + 60)


def instructions(code: Code) -> int:
    """Bound the instructions of a call. Its last step can begin just below the cap."""
    c = code.constants
    if code.form == "regions":
        last = c["PLANE_WORK"] + c["REGION_WORK"] + c["GUARD_WORK"] + c["COST_WORK"]
        last += max(c["EXACT_WORK"] * c["COMPENSATED"], c["SHIFT_WORK"] * (c["SHIFTS"] > 0))
    else:
        last = max(
            c["SETTLE_WORK"] + c["SPLIT_WORK"],
            c["SCAN_WORK"] + c["PROJECT_WORK"],
            c["RATIO_WORK"] + c["STEP_WORK"] + c["RELEASE_WORK"],
            c["RATIO_WORK"] + c["HOLD_WORK"],
            c["PROJECT_WORK"] + c["HOLD_WORK"],
        )
    return int(uncounted(code) + c["MOST_WORK"] + last)


def operations(code: Code) -> int:
    """Bound the floating-point operations of a call. No step has more than it has instructions."""
    c, p = code.constants, code.constants["PARAMETERS"]
    if code.form == "pivots":
        return instructions(code)
    # A plane takes 2p + 3 of them. The other steps of regions have a smaller share, or this one.
    share = 0.75 if c["COMPENSATED"] else max((2 * p + 3) / c["PLANE_WORK"], 0.34)
    return math.ceil(share * instructions(code))


def flash(code: Code) -> int:
    """Bound the bytes of code and tables."""
    c, p = code.constants, code.constants["PARAMETERS"]
    if code.precision is DOUBLE:
        # No loop is unrolled, and the compiler's routines for doubles take 2.6 kB.
        size = 4500 if code.form == "regions" else 8700
    elif code.form == "regions":
        size = 1400 + 50 * p + 600 * c["COMPENSATED"]
    elif _is_rolled(code):
        size = 4100 + 250 * c["COMPENSATED"]
    else:
        n = c["FREE"]
        size = 2900 + 300 * n + 200 * max(n - 10, 0) + 50 * p + 250 * c["COMPENSATED"]
        size += 20 * n * c["STORED"]
        if c["UNROLLING"] > 1:
            size += 30 * c["ROWS"] + (12 + 4 * (c["DENSE"] > _REGISTERS)) * _entries(code)
    if c.get("BINARY"):
        size += 200 + (1 + c["CURVED"]) * (100 + 12 * p + 150 * c["COMPENSATED"])
    if "observer" in code.tables:
        size += 400 if code.precision is SINGLE else 700
    # Each table may be padded to its alignment.
    return int(size + code.nbytes + 3 * len(code.tables))


def _is_rolled(code: Code) -> bool:
    return code.precision is SINGLE and not code.constants["UNROLLING"]


def _sum(code: Code, terms: int) -> int:
    return 5 * terms + 5 if _is_rolled(code) else (2 + (terms > _REGISTERS)) * terms


def _exact(p: int) -> int:
    return 34 * p + 20


def _row(code: Code) -> int:
    p: int = code.constants["PARAMETERS"]
    return _exact(p) if code.constants["COMPENSATED"] else 3 * p


def _entries(code: Code) -> int:
    return int(np.count_nonzero(code.arrays["rows"]))
