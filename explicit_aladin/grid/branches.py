"""A network's lines and transformers: their ratings, and the currents at their two ends.

A current is given in kVA at the rated voltage, so that its size over the rating is pandapower's
`loading_percent`. Its real part is active, and positive from the first end to the second.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import vstack

from mpqp.base.checks import Array

Complex: TypeAlias = NDArray[np.complex128]


class _Kind(NamedTuple):
    """Branches of one table, or one winding of each transformer that has three."""

    table: str
    ends: tuple[str, str]  # as pandapower's columns name them
    sides: tuple[int, int]  # 0 for the start of pandapower's internal branch, and 1 for its end
    block: int = 0  # a table of n rows has n internal branches for each winding
    rating: str = "sn_mva"
    suffix: str = ""


_KINDS = (
    _Kind("trafo", ("hv", "lv"), (0, 1)),
    *(
        _Kind("trafo3w", (end, end), (side, side), block, f"sn_{end}_mva", f" ({end})")
        for block, (end, side) in enumerate((("hv", 0), ("mv", 1), ("lv", 1)))
    ),
    _Kind("line", ("from", "to"), (0, 1), rating="max_i_ka"),
)


def labels(net: Any, table: str) -> Any:
    """Return each element's name, or its table and index if that name does not tell it apart."""
    names = net[table].name.astype(str).str.split().str.join(" ")
    telling = net[table].name.notna() & ~names.duplicated(keep=False) & names.str.contains(r"\D")
    return names.where(telling, [f"{table} {index}" for index in names.index])


def column(rows: Any, name: str, default: float) -> Array:
    """Return a column that may be absent or have gaps."""
    return np.asarray(rows.reindex(columns=[name])[name].astype(float).fillna(default))


@dataclass(frozen=True, eq=False)
class Branches:
    """Those in service that have a rating, in kVA. `allowed` is the percentage that may be used."""

    names: list[str]
    ratings: Array
    allowed: Array
    _rows: list[NDArray[np.intp]]  # for each of `_KINDS`, the positions in its table
    _factors: Array  # (branches, 2): from MVA over the voltage in p.u. to the current

    @classmethod
    def of(cls, net: Any) -> "Branches":
        names, ratings, allowed, chosen, factors = [], [], [], [], []
        for kind in _KINDS:
            rows = net[kind.table]
            at_bus = np.array([net.bus.vn_kv[rows[f"{end}_bus"]] for end in kind.ends], float)
            rated, rating = at_bus, 1000 * column(rows, kind.rating, 0)
            if kind.table == "line":
                rating = np.sqrt(3) * at_bus[0] * rating
            else:
                rated = np.array([rows[f"vn_{end}_kv"] for end in kind.ends], float)
            rating = rating * column(rows, "parallel", 1) * column(rows, "df", 1)
            kept = np.flatnonzero(rows.in_service.astype(bool) & (rating > 0) & (rating < np.inf))
            chosen.append(kept)
            if len(kept):
                names += [name + kind.suffix for name in labels(net, kind.table).iloc[kept]]
            ratings.append(rating[kept])
            allowed.append(column(rows, "max_loading_percent", 0)[kept])
            factors.append((1000 * rated / at_bus).T[kept] * [1 - 2 * side for side in kind.sides])
        percent = np.concatenate(allowed)
        # pandapower writes 0 for an element that was given no maximum.
        percent[percent <= 0] = 100
        return cls(names, np.concatenate(ratings), percent, chosen, np.concatenate(factors))

    def solved(self, net: Any) -> Complex:
        """Return the currents, (branches, 2), of pandapower's last power flow."""

        def at(results: Any, end: str) -> Any:
            power = results[f"p_{end}_mw"] + 1j * results[f"q_{end}_mvar"]
            return (power / results[f"vm_{end}_pu"]).to_numpy(complex)

        parts = [
            np.column_stack([at(net[f"res_{kind.table}"].iloc[rows], end) for end in kind.ends])
            for kind, rows in self._present()
        ]
        found = np.concatenate([np.zeros((0, 2), complex), *parts])
        return np.asarray(np.where(np.isfinite(found), found, 0) * self._factors)

    def from_voltages(self, net: Any) -> Callable[[Complex], Complex]:
        """Return what gives the currents, (steps, branches, 2), from V of shape (nodes, steps)."""
        case, first = net._ppc["internal"], net._pd2ppc_lookups["branch"]
        live, rows, sides = case["branch_is"], [np.zeros(0, int)], [np.zeros((0, 2), int)]
        for kind, own in self._present():
            rows.append(first[kind.table][0] + kind.block * len(net[kind.table]) + own)
            sides.append(np.tile(kind.sides, (len(own), 1)))
        row, side = np.concatenate(rows)[:, None], np.concatenate(sides)
        place = (np.cumsum(live) - 1)[row]
        nodes = case["branch"][place, side].real.astype(int).ravel()
        admittance = vstack([case["Yf"], case["Yt"]]).tocsr()[(place + side * live.sum()).ravel()]
        factors = self._factors * live[row] * case["baseMVA"]

        def currents(V: Complex) -> Complex:
            found = (V / np.abs(V))[nodes] * (admittance @ V).conj()
            return np.asarray(found.T.reshape(V.shape[1], -1, 2) * factors)

        return currents

    def _present(self) -> Iterator[tuple[_Kind, NDArray[np.intp]]]:
        return ((kind, rows) for kind, rows in zip(_KINDS, self._rows, strict=True) if len(rows))
