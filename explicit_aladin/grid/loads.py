"""A network's own loads: what `load_scale` and profiles multiply, and how the voltage acts."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandapower
from numpy.typing import NDArray

from explicit_aladin.grid.profiles import ACTIVE, ENDINGS, PROFILED, REACTIVE, profile_of
from mpqp.base.checks import Array

_SHARES = [[f"const_{kind}_{part}_percent" for kind in "iz"] for part in "pq"]


@dataclass(frozen=True, eq=False)
class Loads:
    """`buses[k]` draws Σₛ weightₛ · Σₙ terms[s, n, k] · vⁿ MVA at v p.u., for n = 0, 1 and 2.

    The first weight is `load_scale`, and each other is a series that elements follow, times
    `load_scale` if it is `scaled`. Generators that follow a series count as negative loads.
    """

    buses: NDArray[np.intp]
    terms: NDArray[np.complex128]
    scaled: NDArray[np.bool_]

    @classmethod
    def taken_from(cls, net: Any, series: list[str], replaced: Collection[int]) -> "Loads":
        """Replace the loads, asymmetric loads and motors of `net` by one plain load on each bus.

        pandapower would average the voltage dependence of a bus's loads whatever their sizes, and
        apply it to all else on that bus too, such as buildings and generation. The `replaced` loads
        keep only their reactive power.
        """
        tables = net.load, net.asymmetric_load, net.motor
        live = net.bus.index[net.bus.in_service.astype(bool)]
        load, asymmetric, motor = (t[t.in_service.astype(bool) & t.bus.isin(live)] for t in tables)
        phases = sum(asymmetric[f"p_{k}_mw"] + 1j * asymmetric[f"q_{k}_mvar"] for k in "abc")
        shaft = motor.pn_mech_mw * motor.loading_percent / motor.efficiency_percent
        powers = (
            (load.p_mw * ~load.index.isin(replaced) + 1j * load.q_mvar) * load.scaling,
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
        names = [*profile_of(load).fillna(""), *[""] * (len(power) - len(load))]
        parts = [
            (_weights(series, names, ACTIVE), places, each.real),
            (_weights(series, names, REACTIVE), places, 1j * each.imag),
        ]
        scaled = np.isin(np.arange(len(series) + 1), [own for own, *_ in parts])
        scaled[0] = False
        for name in sorted(PROFILED.keys() - {"load"}) if series else ():
            table = net[name]
            rows = table[table.in_service.astype(bool) & profile_of(table).notna()]
            drawn = (PROFILED[name] * rows.p_mw * rows.scaling).to_numpy(float)
            _refuse(
                {name: rows}, ~np.isfinite(drawn), "has a power or scaling that is not a number"
            )
            weights = _weights(series, profile_of(rows), *ENDINGS[name])
            parts.append((weights, rows.bus.to_numpy(np.intp), np.outer([1, 0, 0], drawn)))
            table.loc[rows.index, "p_mw"] = 0.0
        weights, places, each = (np.concatenate(own, axis=-1) for own in zip(*parts, strict=True))
        buses, columns = np.unique(places, return_inverse=True)
        terms = np.zeros((len(scaled), 3, len(buses)), complex)
        np.add.at(terms.swapaxes(1, 2), (weights, columns), each.T)
        for name in used:
            net[name] = net[name].iloc[:0].copy()
        if len(buses):
            pandapower.create_loads(net, buses, p_mw=0.0)
        return cls(buses, terms, scaled)

    @property
    def constant(self) -> bool:
        """Whether no power depends on a voltage."""
        return not self.terms[:, 1:].any()

    def weights(self, scale: Array) -> Array:
        """Return them from `load_scale` and the series, which are along the last axis."""
        return np.where(self.scaled, scale * scale[..., :1], scale)

    def power(self, scale: Array, voltages: Array) -> NDArray[np.complex128]:
        """Return the MVA of one step, at `voltages` in p.u. on the `buses`."""
        terms = np.tensordot(self.weights(scale), self.terms, 1)
        return np.asarray(terms[0] + voltages * (terms[1] + voltages * terms[2]))


def _weights(series: list[str], profiles: Any, ending: str) -> NDArray[np.intp]:
    """Return the number of the weight on each element. It is 0 for one that follows no series."""
    numbers = {name: number for number, name in enumerate(series, 1)}
    return np.array([numbers.get(name + ending, 0) for name in profiles], np.intp)


def _refuse(tables: dict[str, Any], wrong: NDArray[np.bool_], cause: str) -> None:
    """Name the first wrong one among the rows of all tables."""
    if wrong.any():
        names = [f"{kind} {index}" for kind, table in tables.items() for index in table.index]
        raise ValueError(f"{names[wrong.argmax()]} {cause}")
