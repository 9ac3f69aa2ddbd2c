"""Decides which building types get laws, and enumerates them."""

import math
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from explicit_aladin.model.blocks import checked_blocking
from explicit_aladin.model.building_type import BuildingType
from explicit_aladin.model.district import District
from explicit_aladin.model.moves import MoveProblem
from explicit_aladin.model.penalties import dearest_moves
from explicit_aladin.tables.file import Stored
from explicit_aladin.tables.header import header_of
from explicit_aladin.tables.law_problems import (
    PRICE,
    PSI,
    XI,
    expected_regions,
    law_problem,
    law_units,
)
from explicit_aladin.tables.law_table import Law, LawTable
from explicit_aladin.tables.units import solve_in_units

# A law of this many regions takes about ten seconds, and 300 MB of memory.
MOST_REGIONS = 30_000
# A type with up to this many moves gets its law unasked, as long as all such laws together stay
# within the second number of regions.
_USUAL_MOVES, _USUAL_REGIONS = 4, 250_000
# An enumeration is given up when it exceeds MOST_REGIONS by this factor.
_OVERRUN = 4

_COVERAGE = "any state, forecast, set-point and bounds, and "
_PRICES = {True: "any price", False: "any price that the limits can set while comfort comes first"}


def with_laws(district: District, asked: bool, earlier: Mapping[str, Stored]) -> list[BuildingType]:
    """Return the types that are to have laws. Those with the most buildings are served first."""
    chosen, total = [], 0.0
    for kind in sorted(district.members, key=lambda own: -len(district.members[own])):
        size = _size(district, kind, PRICE)
        if size > math.log10(MOST_REGIONS):
            continue
        usual = len(kind.curvature) <= _USUAL_MOVES and total + 10**size <= _USUAL_REGIONS
        if asked or usual or isinstance(earlier.get(kind.fingerprint), LawTable):
            chosen.append(kind)
            total += 10**size
    return chosen


def too_large(district: District, kind: BuildingType, of: str = PRICE) -> str:
    """Say how large a type's law would be, and with which blocking it would fit."""
    size, moves = _size(district, kind, of), len(kind.blocks) * kind.building.nu
    count = f"{float(f'{10**size:.2g}'):,.0f}" if size < 9 else f"1e{size:.0f}"
    fitting = (
        blocking
        for blocking in _coarser(district.horizon, min(len(kind.blocks) - 1, _USUAL_MOVES))
        if _size(district, replace(kind, blocking=checked_blocking(kind.horizon, blocking)), of)
        <= math.log10(MOST_REGIONS)
    )
    blocking = next(fitting, None)
    advice = f"With blocking = {blocking} it would fit"
    return (
        f"the law of '{kind.name}', with {moves} moves, would have about {count} regions, and at "
        f"most {MOST_REGIONS:,} are enumerated. "
        + (advice if blocking else "It has too many inputs and zones for any blocking to fit")
    )


def _coarser(horizon: int, most: int) -> Iterator[list[int]]:
    """Yield blockings of ever fewer blocks. The first has one step, and their ends grow evenly."""
    for count in range(most, 0, -1):
        ends = np.geomspace(1, horizon, count).round() if count > 1 else [horizon]
        yield np.diff(np.maximum(ends, np.arange(count) + 1), prepend=0).astype(int).tolist()


def _size(district: District, kind: BuildingType, of: str) -> float:
    blocks, b = kind.blocks, kind.building
    outputs = blocks.checked[:, : b.ny].sum() - b.ny * (not b.D.any())
    any_price = of == PRICE and district.gives_way == "comfort"
    return expected_regions(of, len(blocks), len(blocks) * b.nu, int(outputs), any_price)


def law_table(
    district: District, kind: BuildingType, paper: bool, earlier: Stored | None, workers: int
) -> LawTable | None:
    """Enumerate a type's laws, but for the `earlier` ones. Return None if that by price fails.

    With `paper`, Ψ and ξ* are added where they fit. ξ* is that of a district with one limit.
    """
    problem, any_price = MoveProblem(kind), district.gives_way == "comfort"
    laws = dict(earlier.laws) if isinstance(earlier, LawTable) else {}
    if isinstance(earlier, LawTable) and np.isinf(earlier.dearest).all():
        any_price = True
    elif any_price:
        laws.pop(PRICE, None)
    draws_power = paper and kind.building.F.any()
    wanted = {PRICE: True, PSI: draws_power, XI: draws_power and len(district.limits) == 1}
    for of, is_wanted in wanted.items():
        if is_wanted and of not in laws and _size(district, kind, of) <= math.log10(MOST_REGIONS):
            if law := _enumerate(problem, of, any_price and of == PRICE, workers):
                laws[of] = law
            elif of == PRICE:
                return None
    return LawTable(
        **header_of(kind, f"a law for {_COVERAGE}{_PRICES[any_price]}", complete=True),
        laws=laws,
        row_of=problem.row_of,
        power=problem.power,
        dearest=np.full(problem.moves, np.inf) if any_price else dearest_moves(kind),
        reach=problem.reach,
    )


def _enumerate(problem: MoveProblem, of: str, any_price: bool, workers: int) -> Law | None:
    with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
        solution = solve_in_units(
            law_problem(problem, of, any_price),
            *law_units(problem, of),
            workers=workers,
            region_limit=_OVERRUN * MOST_REGIONS,
        )
    if solution.status == "interrupted":
        raise KeyboardInterrupt
    if solution.status == "complete":
        return Law.of(solution)
    warnings.warn(
        f"'{problem.kind.name}' gets no law of '{of}', as its enumeration ended in "
        f"'{solution.status}' after {len(solution):,} regions",
        RuntimeWarning,
        stacklevel=4,
    )
    return None
