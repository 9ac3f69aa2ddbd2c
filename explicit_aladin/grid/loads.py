"""A network's own loads: what `load_scale` multiplies, and how it depends on the voltage."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandapower
from numpy.typing import NDArray

from mpqp.base.checks import Array

_SHARES = [[f"const_{kind}_{part}_percent" for kind in "iz"] for part in "pq"]


@dataclass(frozen=True, eq=False)
class Loads:
    """Load k draws (terms[0, k] + terms[1, k]·v + terms[2, k]·v²) MVA at v p.u. on `buses[k]`."""

    buses: NDArray[np.intp]
    terms: NDArray[np.complex128]

    @classmethod
    def taken_from(cls, net: Any) -> "Loads":
        """Replace the loads, asymmetric loads and motors of `net` by one plain load on each bus.

        pandapower would average the voltage dependence of a bus's loads whatever their sizes, and
        apply it to all else on that bus too, such as buildings and generation.
        """
        tables = net.load, net.asymmetric_load, net.motor
        live = net.bus.index[net.bus.in_service.astype(bool)]
        load, asymmetric, motor = (t[t.in_service.astype(bool) & t.bus.isin(live)] for t in tables)
        phases = sum(asymmetric[f"p_{k}_mw"] + 1j * asymmetric[f"q_{k}_mvar"] for k in "abc")
        shaft = motor.pn_mech_mw * motor.loading_percent / motor.efficiency_percent
        powers = (
            (load.p_mw + 1j * load.q_mvar) * load.scaling,
            phases * asymmetric.scaling,
            shaft * (1 + 1j * np.tan(np.arccos(motor.cos_phi.astype(float)))) * motor.scaling,
        )
        power = np.concatenate(powers).astype(complex)
        places = np.concatenate([load.bus, asymmetric.bus, motor.bus]).astype(np.intp)
        used = {"load": load, "asymmetric_load": asymmetric, "motor": motor}
        _refuse(used, ~np.isfinite(power), "has a power or scaling that is not a number")
        each = np.zeros((3, len(power)), complex)
        if net.get("user_pf_options", {}).get("voltage_depend_loads", True):
            p, q = (np.nan_to_num(load[names].to_numpy(float).T) / 100 for names in _SHARES)
            excess = np.maximum(p.sum(axis=0), q.sum(axis=0)).round(9) > 1
            _refuse(used, excess, "has constant-impedance and -current shares above 100% in all")
            each[1:, : len(load)] = p * power[: len(load)].real + 1j * q * power[: len(load)].imag
        each[0] = power - each.sum(axis=0)
        buses, columns = np.unique(places, return_inverse=True)
        terms = np.zeros((3, len(buses)), complex)
        np.add.at(terms.T, columns, each.T)
        for name in used:
            net[name] = net[name].iloc[:0].copy()
        if len(buses):
            pandapower.create_loads(net, buses, p_mw=0.0)
        return cls(buses, terms)

    @property
    def constant(self) -> bool:
        """Whether no power depends on a voltage."""
        return not self.terms[1:].any()

    def power(self, voltages: Array) -> NDArray[np.complex128]:
        """Return the MVA at `voltages` in p.u., whose last axis is that of `buses`."""
        return np.asarray(self.terms[0] + voltages * (self.terms[1] + voltages * self.terms[2]))


def _refuse(tables: dict[str, Any], wrong: NDArray[np.bool_], cause: str) -> None:
    """Name the first wrong one among the rows of all tables."""
    if wrong.any():
        names = [f"{kind} {index}" for kind, table in tables.items() for index in table.index]
        raise ValueError(f"{names[wrong.argmax()]} {cause}")
