"""A building in EnergyPlus as its management system sees it: set-points in, meters out."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from explicit_aladin.base.names import fold, suggestion
from explicit_aladin.energyplus.idf import Idf, Zone
from explicit_aladin.energyplus.preparation import for_days
from explicit_aladin.energyplus.process import TIMEOUT_SECONDS, Process
from explicit_aladin.series.weather import Weather
from mpqp.base.checks import Array
from mpqp.base.errors import InputError

_HVAC_USES = ("Heating", "Cooling", "Fans", "Pumps", "HeatRejection", "HeatRecovery", "Humidifier")
_SERVICES = ("Heating", "Cooling")
# The availability status that starts an air system whatever its schedule says.
_CYCLE_ON = 2.0


class Meters(NamedTuple):
    """One time step. Arrays have an entry for each zone, without its multiplier.

    `temperatures` are those at its end. `heating`, `cooling` and the internal `gains` are thermal
    kW. `electricity` is the kW of the whole HVAC system, of which its heaters draw `heaters`.
    """

    temperatures: Array
    heating: Array
    cooling: Array
    gains: Array
    electricity: float
    heaters: float


class Thermostats(Process):
    """EnergyPlus with the thermostats of `zones` taken over.

    `setpoints`, here and in `command`, have a row for heating and one for cooling.
    """

    def __init__(
        self,
        label: str,
        idf: Idf,
        weather: str,
        zones: Sequence[Zone],
        setpoints: Array,
        minutes: float,
        timeout: float = TIMEOUT_SECONDS,
    ) -> None:
        names, self._joules = [zone.name for zone in zones], 60_000 * minutes
        sensed = ("Zone Air Temperature", "Zone Total Internal Total Heating Rate")
        loops = [entry.field(1) for entry in idf.of("AirLoopHVAC")]
        self._loops = len(loops)
        super().__init__(
            label,
            idf,
            weather,
            variables=[(variable, name) for variable in sensed for name in names],
            energies=[
                (f"Zone Air System Sensible {s} Energy", n) for s in _SERVICES for n in names
            ],
            meters=[f"{use}:Electricity" for use in _HVAC_USES],
            actuators=[
                ("Zone Temperature Control", f"{s} Setpoint", n) for s in _SERVICES for n in names
            ]
            + [("AirLoopHVAC", "Availability Status", loop) for loop in loops],
            values=self._values(setpoints, fans=False),
            timeout=timeout,
        )

    def command(self, setpoints: Array, *, fans: bool = False) -> None:
        """Begin the next time step. With `fans`, the air systems run outside their hours too."""
        self.send(self._values(setpoints, fans=fans))

    def _values(self, setpoints: Array, *, fans: bool) -> Array:
        return np.append(setpoints, np.full(self._loops, _CYCLE_ON if fans else np.nan))

    def meters(self) -> Meters:
        """Wait for the next time step."""
        sample = self.receive()
        temperatures, gains = np.split(sample.variables, 2)
        heating, cooling = np.split(sample.energies / self._joules, 2)
        uses = sample.meters / self._joules
        return Meters(temperatures, heating, cooling, gains / 1000, uses.sum(), uses[0])


def try_out(label: str, idf: Idf, weather: Weather, timeout: float = TIMEOUT_SECONDS) -> None:
    """Raise EnergyPlus's own error if it cannot start on the file."""
    day = weather.first_day
    idf, text = for_days(idf, day, day, 10), weather.text(day, day)
    with Process(label, idf, text, timeout=timeout) as process:
        process.receive()


def find_zones(label: str, idf: Idf, weather: Weather, names: Sequence[str]) -> tuple[Zone, ...]:
    """Return the conditioned zones of these names, or all of them if there are no names."""
    known = {fold(zone.name): zone for zone in idf.zones}
    missing = [name for name in names if fold(name) not in known]
    if known and not missing:
        return tuple(known[fold(name)] for name in names) or idf.zones
    if any(idf.of("HVACTemplate:.*")):
        cause = "it has HVACTemplate objects: expand them first, with EnergyPlus's ExpandObjects"
    else:
        # A zone may be missing only because the file is broken.
        try_out(label, idf, weather)
        cause = "no zone has both a thermostat and equipment that heats or cools it"
        if known:
            hint = suggestion(missing[0], [zone.name for zone in idf.zones])
            cause = f"it has no conditioned zone '{missing[0]}'{hint}"
    raise InputError(f"{label} ({idf.path}): {cause}")
