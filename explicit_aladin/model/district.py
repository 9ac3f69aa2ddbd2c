"""Buildings on one feeder, and the limits that couple them."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from explicit_aladin.model.arrays import names
from explicit_aladin.model.blocks import checked_blocking
from explicit_aladin.model.building import Building
from explicit_aladin.model.building_type import BuildingType, defining_matrices, fingerprint
from explicit_aladin.model.coupling import Coupling
from mpqp.base import checks
from mpqp.base.checks import Array
from mpqp.base.errors import InputError
from mpqp.base.files import digest

# A type's Gram matrix has the square of this many numbers: 0.8 GB.
MOST_ROWS = 10_000


@dataclass(frozen=True, eq=False, init=False)
class District:
    """Buildings whose powers θᵢ must keep v = ṽ + Σ Gᵢθᵢ between v_min and v_max in every step.

    Args:
        buildings: One or more buildings.
        horizon: N, the number of steps in a plan.
        v_min, v_max: The limits in p.u., which may be infinite. With several coupling rows, a
            number or one for each row, in that row's unit. A transformer is a row with G = 1.
        mu: The weight μ on the slacks, for the methods that have them.
        gives_way: "voltage" or "comfort": which limit is missed first when not both can hold.
        shortfall: "sum" or "peak": whether limits that cannot be held are missed by the least sum
            over the steps, or by the least peak.
        limits: Names of the coupling rows.
        blocking: For how many steps the inputs are held, as in [1, 1, 2, 4]. The last block runs
            to the end. The comfort band then holds at the last output that each block acts on.
    """

    buildings: tuple[Building, ...] = field(repr=False)
    horizon: int
    v_min: float | Array
    v_max: float | Array
    mu: float
    gives_way: str
    shortfall: str
    limits: tuple[str, ...]
    blocking: tuple[int, ...] | None

    def __init__(
        self,
        buildings: Iterable[Building],
        horizon: int,
        v_min: ArrayLike = 0.95,
        v_max: ArrayLike = 1.05,
        mu: float = 0.1,
        *,
        gives_way: str = "voltage",
        shortfall: str = "sum",
        limits: Sequence[str] | None = None,
        blocking: Iterable[int] | None = None,
    ) -> None:
        members = tuple(buildings) if isinstance(buildings, Iterable) else ()
        if not members or not all(isinstance(member, Building) for member in members):
            raise InputError("buildings must be a list of at least one Building")
        rows = np.size(members[0].G)
        horizon = checks.count("horizon", horizon)
        for member in members:
            if np.size(member.G) != rows or not rows:
                raise InputError(
                    f"building '{member.name}': G has {np.size(member.G)} numbers, but every "
                    f"building needs one for each coupling row, and '{members[0].name}' has {rows}"
                )
            if horizon * max(member.ny + member.nu, rows) > MOST_ROWS:
                raise InputError(
                    f"horizon {horizon} is too long for building '{member.name}': horizon times "
                    f"outputs and inputs (or coupling rows) may be at most {MOST_ROWS}"
                )
        lower = checks.filled("v_min", v_min, rows, infinite=True)
        upper = checks.filled("v_max", v_max, rows, infinite=True)
        checks.ordered("v_min", lower, "v_max", upper)
        if gives_way not in ("voltage", "comfort"):
            raise InputError(f"gives_way must be 'voltage' or 'comfort', not {gives_way!r}")
        if shortfall not in ("sum", "peak"):
            raise InputError(f"shortfall must be 'sum' or 'peak', not {shortfall!r}")
        default = ["voltage"] if rows == 1 else [f"limit {row + 1}" for row in range(rows)]
        self.__dict__.update(
            buildings=members,
            horizon=horizon,
            v_min=float(lower[0]) if rows == 1 else lower,
            v_max=float(upper[0]) if rows == 1 else upper,
            mu=checks.positive("mu", mu),
            gives_way=gives_way,
            shortfall=shortfall,
            limits=names("limits", limits, default),
            blocking=checked_blocking(horizon, blocking),
        )

    @cached_property
    def G(self) -> Array:
        """The sensitivities, of shape (buildings, coupling rows)."""
        return checks.numbers("G", [np.atleast_1d(building.G) for building in self.buildings])

    @cached_property
    def coupling(self) -> Coupling:
        """What the operator needs of the district."""
        bounds = np.atleast_1d(self.v_min), np.atleast_1d(self.v_max)
        return Coupling(self.G, *bounds, self.horizon, self.limits)

    @cached_property
    def types(self) -> tuple[BuildingType, ...]:
        """Each building's type. Those with equal matrices and kinds of outputs share one."""
        digests: dict[tuple[int, ...], str] = {}
        by_statement: dict[tuple[object, ...], BuildingType] = {}
        by_content: dict[str, BuildingType] = {}
        taken: set[str] = set()
        types = []
        for b in self.buildings:
            identity = tuple(map(id, defining_matrices(b)))
            if identity not in digests:
                digests[identity] = fingerprint(b, self.horizon, self.blocking)
            content = digests[identity]
            stated = content, b.physical, b.zones, b.units, b.metered.tobytes()
            if stated not in by_statement:
                # Stored files know a type by its matrices alone, so only a namesake is marked.
                if content in by_content and _kinds(b) != _kinds(by_content[content].building):
                    content = digest(np.frombuffer(content.encode() + _kinds(b), np.uint8))
                if content not in by_content:
                    name = b.kind or b.name
                    while name in taken:
                        name += f" ({len(by_content) + 1})"
                    taken.add(name)
                    by_content[content] = BuildingType(
                        name, content, b, self.horizon, self.blocking
                    )
                by_statement[stated] = by_content[content]
            types.append(by_statement[stated])
        return tuple(types)

    @cached_property
    def members(self) -> dict[BuildingType, list[int]]:
        """The numbers of the buildings of each type."""
        return self.by_type(range(len(self.buildings)))

    @cached_property
    def tabled_types(self) -> list[BuildingType]:
        """The types that can have a law or a pattern table.

        :meta private:
        """
        return [kind for kind in self.members if not kind.why_no_form]

    @cached_property
    def buildings_by_type(self) -> dict[str, list[int]]:
        """For each type's name, its buildings' numbers, in the order of the type's arrays."""
        return {building_type.name: list(own) for building_type, own in self.members.items()}

    def by_type(self, numbers: Iterable[int]) -> dict[BuildingType, list[int]]:
        """Sort some buildings' numbers into their types."""
        members: dict[BuildingType, list[int]] = {}
        for number in numbers:
            members.setdefault(self.types[number], []).append(number)
        return members


def _kinds(building: Building) -> bytes:
    return np.array([building.is_physical, building.metered + 0.0], "<f8").tobytes()
