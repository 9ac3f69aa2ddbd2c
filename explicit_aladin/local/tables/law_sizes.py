"""How many regions to expect of a law, and so which building types get one."""

import math
from collections.abc import Collection, Iterator
from dataclasses import replace

import numpy as np

from explicit_aladin.local.tables.law_problems import PRICE, PSI, XI
from explicit_aladin.model.blocks import checked_blocking
from explicit_aladin.model.building_type import BuildingType
from explicit_aladin.model.district import District

# A law of this many regions takes about ten seconds, and 300 MB of memory.
MOST_REGIONS = 30_000
# A type with up to this many moves gets its law unasked.
_USUAL_MOVES = 4
# Beyond this many regions in all, which take 2 to 3 GB, further types get pattern tables.
_ALL_REGIONS = 300_000
# The factors by which the regions grow, fitted to laws of three to five moves: with each move, with
# each output, with each output if comfort may give way to the price, and with each block of Ψ and
# of ξ*.
_BY_MOVE, _BY_OUTPUT, _BY_CHEAP_OUTPUT = 3, 7 / 3, 4.2
_BY_BLOCK = {PRICE: 1, PSI: 5 / 3, XI: 4}


def log_regions(district: District, kind: BuildingType, of: str = PRICE) -> float:
    """Return the decimal logarithm of the expected count, which may be too large for a float."""
    blocks, b = kind.blocks, kind.building
    moves, outputs = len(blocks) * b.nu, blocks.checked[:, : b.ny].sum() + len(kind.ends)
    outputs -= b.ny * (not b.D.any())
    any_price = of == PRICE and district.gives_way == "comfort"
    # Outputs beyond one for each move compete for the moves, and so are missed at any price.
    cheap = outputs if any_price else max(outputs - moves, 0)
    factors = _BY_MOVE, _BY_OUTPUT, _BY_CHEAP_OUTPUT, _BY_BLOCK[of]
    return float(np.log10(factors) @ [moves, outputs - cheap, cheap, len(blocks)])


def fits(district: District, kind: BuildingType, of: str = PRICE) -> bool:
    return not kind.mixes_bounds and log_regions(district, kind, of) <= math.log10(MOST_REGIONS)


def with_laws(
    district: District, asked: bool, earlier: Collection[str] = (), most: float = _ALL_REGIONS
) -> list[BuildingType]:
    """Return the types that are to have laws. Those with the most buildings are served first.

    `earlier` has the fingerprints of those that have one already, and `most` limits all regions.
    """
    chosen, total = [], 0.0
    for kind in sorted(district.tabled_types, key=lambda own: -len(district.members[own])):
        size = 10 ** min(log_regions(district, kind), math.log10(MOST_REGIONS))
        wanted = asked or len(kind.blocks) * kind.building.nu <= _USUAL_MOVES
        if kind.fingerprint in earlier or (
            wanted and fits(district, kind) and total + size <= most
        ):
            chosen.append(kind)
            total += size
    return chosen


def too_large(district: District, kind: BuildingType) -> str:
    """Say how large a type's law would be, and with which blocking it would fit."""
    if kind.mixes_bounds:
        return (
            f"'{kind.name}' has both physical bounds and comfort bands, and a law has one penalty"
        )
    size, moves = log_regions(district, kind), len(kind.blocks) * kind.building.nu
    count = f"{float(f'{10**size:.2g}'):,.0f}" if size < 9 else f"1e{size:.0f}"
    advice = "It has too many inputs and zones for any blocking to fit"
    for blocking in _coarser(district.horizon, min(len(kind.blocks) - 1, _USUAL_MOVES)):
        if fits(district, replace(kind, blocking=checked_blocking(kind.horizon, blocking))):
            advice = f"With blocking = {blocking} it would fit"
            break
    return (
        f"the law of '{kind.name}', with {moves} moves, would have about {count} regions, and at "
        f"most {MOST_REGIONS:,} are enumerated. {advice}"
    )


def _coarser(horizon: int, most: int) -> Iterator[list[int]]:
    """Yield blockings of ever fewer blocks. The first has one step, and their ends grow evenly."""
    for count in range(most, 0, -1):
        ends = np.geomspace(1, horizon, count).round() if count > 1 else [horizon]
        yield np.diff(np.maximum(ends, np.arange(count) + 1), prepend=0).astype(int).tolist()
