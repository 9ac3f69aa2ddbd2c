"""An IDF file as a list of objects, and what they say of the zones. EnergyPlus judges the rest."""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

from explicit_aladin.base import max_sizes
from explicit_aladin.series import text

_NO_SERVICE = "Fan:ZoneExhaust|ZoneHVAC:EnergyRecoveryVentilator"
_HEATING_ONLY = (
    "ZoneHVAC:(UnitHeater|Baseboard.*|HighTemperatureRadiant|LowTemperatureRadiant:Electric)"
)
_COOLING_ONLY = "ZoneHVAC:(WindowAirConditioner|EvaporativeCoolerUnit|CoolingPanel.*)"


class Entry(NamedTuple):
    """One object: its class and fields, and its text with the line breaks before it."""

    fields: tuple[str, ...]
    source: str

    def field(self, number: int) -> str:
        """Return a field, where 0 is the class. Those left out at the end are empty."""
        return self.fields[number] if number < len(self.fields) else ""


@dataclass(frozen=True)
class Zone:
    """A conditioned zone, which stands for `multiplier` alike, and what its equipment can do."""

    name: str
    multiplier: float
    heats: bool
    cools: bool
    ideal: bool


@dataclass(frozen=True, eq=False)
class Idf:
    """Edits leave each object on its line, so that EnergyPlus's errors fit the user's file."""

    path: Path
    entries: tuple[Entry, ...]

    @classmethod
    def read(cls, path: Path) -> "Idf":
        content, _ = text.decode(path, text.read_bytes(path, max_sizes.MODEL_MEGABYTES))
        return cls(path, _parse(content))

    def text(self) -> str:
        return "".join(entry.source for entry in self.entries) + "\n"

    def of(self, classes: str) -> Iterator[Entry]:
        """Yield the objects whose class matches a regular expression."""
        return (entry for entry in self.entries if _is(classes, entry.fields[0]))

    def without(self, classes: str) -> "Idf":
        blanked = (
            Entry(("",), "\n" * entry.source.count("\n"))
            if _is(classes, entry.fields[0])
            else entry
            for entry in self.entries
        )
        return replace(self, entries=tuple(blanked))

    def plus(self, objects: str) -> "Idf":
        return replace(self, entries=self.entries + _parse("\n" + objects))

    def with_field(self, classes: str, number: int, values: Iterable[str]) -> "Idf":
        """Give each object of these classes the next of `values` as one of its fields."""
        entries, given = list(self.entries), iter(values)
        for place, entry in enumerate(entries):
            if _is(classes, entry.fields[0]):
                fields = [entry.field(k) for k in range(max(len(entry.fields), number + 1))]
                fields[number] = next(given)
                source = "\n" * entry.source.count("\n") + ",".join(fields) + ";"
                entries[place] = Entry(tuple(fields), source)
        return replace(self, entries=tuple(entries))

    @cached_property
    def version(self) -> str | None:
        stated = (entry.field(1).split(".") for entry in self.of("Version"))
        return next((".".join(parts[:2]) for parts in stated), None)

    @cached_property
    def zones(self) -> tuple[Zone, ...]:
        """The zones with a thermostat, and with equipment that heats or cools them."""
        lists = {entry.field(1).upper(): entry.fields[2:] for entry in self.of("ZoneList")}

        def members(name: str) -> list[str]:
            return [member.upper() for member in lists.get(name.upper(), [name])]

        controls = self.of("ZoneControl:Thermostat(:StagedDualSetpoint)?")
        controlled = {zone for entry in controls for zone in members(entry.field(2))}
        groups = {
            z: entry.field(3) for entry in self.of("ZoneGroup") for z in members(entry.field(2))
        }
        kinds = {e.field(1).upper(): e.fields[3::6] for e in self.of("ZoneHVAC:EquipmentList")}
        equipment = {
            entry.field(1).upper(): kinds.get(entry.field(2).upper(), ())
            for entry in self.of("ZoneHVAC:EquipmentConnections")
        }
        zones = []
        for entry in self.of("Zone"):
            key = entry.field(1).upper()
            serving = [k for k in equipment.get(key, ()) if k and not _is(_NO_SERVICE, k)]
            if key in controlled and serving:
                zones.append(
                    Zone(
                        entry.field(1),
                        _count(entry.field(7)) * _count(groups.get(key, "")),
                        heats=not all(_is(_COOLING_ONLY, kind) for kind in serving),
                        cools=not all(_is(_HEATING_ONLY, kind) for kind in serving),
                        ideal=all(_is("ZoneHVAC:IdealLoadsAirSystem", kind) for kind in serving),
                    )
                )
        return tuple(zones)

    def neighbours(self) -> dict[str, set[str]]:
        """Return, in capitals, the zones that share a surface with each, or only air."""
        surfaces = list(self.of("BuildingSurface:Detailed"))
        owners = {entry.field(1).upper(): entry.field(4) for entry in surfaces}
        pairs = [(e.field(4), owners.get(e.field(7).upper(), e.field(7))) for e in surfaces]
        pairs += [(e.field(2), e.field(9)) for e in self.of("ZoneMixing|ZoneCrossMixing")]
        found: dict[str, set[str]] = {}
        for one, other in pairs:
            if other:
                found.setdefault(one.upper(), set()).add(other.upper())
                found.setdefault(other.upper(), set()).add(one.upper())
        return found


def _parse(content: str) -> tuple[Entry, ...]:
    statements = re.findall(r"[^;]*;|[^;]+", re.sub(r"!.*", "", content))
    return tuple(
        Entry(tuple(field.strip() for field in statement.removesuffix(";").split(",")), statement)
        for statement in statements
    )


def _is(classes: str, name: str) -> bool:
    return re.fullmatch(classes, name, re.IGNORECASE) is not None


def _count(field: str) -> float:
    """A multiplier that is no number is for EnergyPlus to report."""
    try:
        return float(field)
    except ValueError:
        return 1.0
