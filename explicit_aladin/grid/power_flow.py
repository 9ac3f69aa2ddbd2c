"""AC power flows of one network for many steps."""

import warnings
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
import pandapower
from scipy.sparse.linalg import splu

from explicit_aladin.base.errors import FileError
from explicit_aladin.grid.branches import Branches, Complex
from explicit_aladin.grid.loads import Loads
from explicit_aladin.tolerances import (
    POWER_FLOW_AGREEMENT,
    POWER_FLOW_LOADING,
    POWER_FLOW_LOADS,
    POWER_FLOW_MISMATCHES,
    POWER_FLOW_STEP,
)
from mpqp.base.checks import Array

MOST_ITERATIONS = 100
# Steps × buses solved together, which bounds the memory whatever the size of the network.
BATCH_CELLS = 500_000
# pandapower is slow to give up. Once it has failed on so many of the steps that the iteration could
# not solve, tried from the lightest upwards, the heavier ones count as having no solution.
_MOST_FAILURES = 3
# A voltage is a new extreme if it is this many p.u. beyond the last. With zero, most of the time
# that a scenario takes to load goes into confirming nearly the same step again.
_NEW_EXTREME = 0.005
# Converters and compensators, whose admittance or power changes from step to step.
_CONTROLLED = "svc", "ssc", "tcsc", "vsc", "vsc_stacked", "vsc_bipolar"
# Options of `runpp`, the most accurate first. No options means those saved in the file, or else
# pandapower's own. The flat start is for branches without reactance, which its DC start divides by.
_ATTEMPTS: tuple[dict[str, Any], ...] = (
    {"tolerance_mva": POWER_FLOW_MISMATCHES[0], "max_iteration": 30},
    {},
    *(
        {"tolerance_mva": mismatch, "max_iteration": 30, **start}
        for mismatch in POWER_FLOW_MISMATCHES[1:]
        for start in ({}, {"init": "flat"})
    ),
)


class Solved(NamedTuple):
    """`voltages` (steps, buses) in p.u., and `currents` (steps, branches, 2) as in `Branches`."""

    voltages: Array
    currents: Complex


class PowerFlow:
    """Solves `net` with its own loads scaled, and with more active power drawn at `buses`.

    pandapower takes milliseconds for each step, which is minutes for a year. So all steps are
    iterated together on its admittance matrix, and each new extreme is compared with its answer.
    Where they differ, as with voltage-controlled generators, pandapower solves every step.
    """

    def __init__(
        self,
        net: Any,
        name: str,
        buses: Sequence[int],
        monitored: Sequence[int],
        series: list[str],
        replaced: Collection[int],
    ) -> None:
        self._net, self._name = net, name
        self._buses, self.monitored = list(buses), list(monitored)
        self.branches: Branches | None = None
        with self._explained():
            self._loads = Loads.taken_from(net, series, replaced)
            self._added = pandapower.create_sgens(net, self._buses, p_mw=0.0)
            self._dc_scaling = net.load_dc.scaling.copy() if len(net.get("load_dc", ())) else None
        self._at_loads = np.ones(len(self._loads.buses))
        self._iterate: Callable[[Array, Array], Solved] | None = None
        self._confirmed = np.inf, -np.inf
        self._options = _ATTEMPTS[0]

    def watch_all(self, scale: Array, power: Array) -> None:
        """Monitor every branch and supplied bus too, as found in one step that has a solution."""
        self._solve(scale, power, strict=True)
        self.monitored += self._net.res_bus.vm_pu.dropna().index.tolist()
        with self._explained():
            self.branches = Branches.of(self._net)
            self._iterate = self._iteration(power)

    def solve(self, scale: Array, power: Array, strict: bool) -> Solved:
        """Solve for kW (steps, buses), where `scale` has `load_scale` and then the series.

        A step without a solution is refused if `strict`, and otherwise has NaN.
        """
        cases, inverse = np.unique(np.column_stack([scale, power]), axis=0, return_inverse=True)
        scale, power = np.hsplit(cases, [scale.shape[1]])
        if self._iterate is None:
            middle = len(cases) // 2
            self._solve(scale[middle], power[middle], strict=True)
            with self._explained():
                self._iterate = self._iteration(power[middle])
        with np.errstate(all="ignore"):
            solved = self._iterate(scale, power)
        if not self._is_confirmed(solved, scale, power):
            solved = self._unsolved(len(cases))
        left, failures = np.flatnonzero(np.isnan(solved.voltages[:, 0])), 0
        for k in left[np.argsort(np.abs(power[left]).sum(axis=1))]:
            if found := self._solve(scale[k], power[k], strict):
                solved.voltages[k], solved.currents[k] = found
            elif len(left) < len(cases) and (failures := failures + 1) == _MOST_FAILURES:
                break
        return Solved(solved.voltages[inverse.ravel()], solved.currents[inverse.ravel()])

    def _is_confirmed(self, solved: Solved, scale: Array, power: Array) -> bool:
        """Compare the steps with new extremes of the voltage with pandapower's answer."""
        steps = np.flatnonzero(~np.isnan(solved.voltages[:, 0]))
        voltages, (lowest, highest) = solved.voltages[steps], self._confirmed
        new = set()
        if len(steps) and voltages.min() < lowest:
            new.add(steps[voltages.min(axis=1).argmin()])
            lowest = voltages.min() - _NEW_EXTREME
        if len(steps) and voltages.max() > highest:
            new.add(steps[voltages.max(axis=1).argmax()])
            highest = voltages.max() + _NEW_EXTREME
        self._confirmed = np.inf, -np.inf
        ratings = self.branches.ratings[:, None] if self.branches else 1
        for k in new:
            if not (
                (found := self._solve(scale[k], power[k], strict=False))
                and np.abs(found.voltages - solved.voltages[k]).max() < POWER_FLOW_AGREEMENT
                and (
                    np.abs(found.currents - solved.currents[k]) < POWER_FLOW_LOADING * ratings
                ).all()
            ):
                return False
        self._confirmed = lowest, highest
        return True

    def _unsolved(self, steps: int) -> Solved:
        branches = len(self.branches.names) if self.branches else 0
        return Solved(
            np.full((steps, len(self.monitored)), np.nan),
            np.full((steps, branches, 2), np.nan, complex),
        )

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                yield
        except Exception as error:  # pandapower raises anything on an inconsistent network.
            raise FileError(f"{self._name}: the power flow fails: {error}") from None

    def _converged(self) -> bool:
        """Run pandapower with the options that worked last, and failing that with the others."""
        errors = []
        for options in [self._options, *(own for own in _ATTEMPTS if own is not self._options)]:
            try:
                pandapower.runpp(self._net, numba=False, **options)
            except Exception as error:  # such as a division by zero in the starting point
                errors.append(error)
            else:
                self._options = options
                return True
        if any(isinstance(error, pandapower.LoadflowNotConverged) for error in errors):
            return False
        raise errors[0]

    def _settled(self, scale: Array) -> bool:
        """Run pandapower until each load draws what it does at its voltage, or give up."""
        net, loads = self._net, self._loads
        if self._dc_scaling is not None:
            net.load_dc["scaling"] = scale[0] * self._dc_scaling
        at_loads = self._at_loads
        for _ in range(MOST_ITERATIONS):
            drawn, last = loads.power(scale, at_loads), at_loads
            net.load["p_mw"], net.load["q_mvar"] = drawn.real, drawn.imag
            if not self._converged():
                break
            at_loads = np.nan_to_num(net.res_bus.vm_pu[loads.buses].to_numpy())
            if loads.constant or np.abs(at_loads - last).max() < POWER_FLOW_LOADS:
                self._at_loads = at_loads
                return True
        return False

    def _solve(self, scale: Array, power: Array, strict: bool) -> Solved | None:
        net = self._net
        with self._explained():
            net.sgen.loc[self._added, "p_mw"] = -power / 1000
            settled = self._settled(scale)
        if not settled and not strict:
            return None
        if not settled:
            raise FileError(
                f"{self._name}: pandapower finds no solution with its loads scaled by {scale[0]:g} "
                f"and {power.sum():.0f} kW more drawn. Is a power in W, or at the wrong bus?"
            )
        voltages = net.res_bus.vm_pu
        for bus in self._buses + self.monitored:
            if np.isnan(voltages[bus]):
                raise FileError(f"{self._name}: bus {bus} is out of service or has no supply")
        currents = self.branches.solved(net) if self.branches else np.zeros((0, 2), complex)
        return Solved(np.asarray(voltages[self.monitored]), currents)

    def _iteration(self, own_power: Array) -> Callable[[Array, Array], Solved]:
        """Return what iterates V = Y⁻¹ conj(S / V) from the last solution, which had these kW."""
        case, position = self._net._ppc["internal"], self._net._pd2ppc_lookups["bus"].copy()
        controlled = any(
            self._net[name].in_service.any() for name in _CONTROLLED if name in self._net
        )
        if controlled or "V" not in case or len(case["pv"]) or not len(case["pq"]):
            return lambda scale, _: self._unsolved(len(scale))
        start, free, admittance = case["V"].astype(complex), case["pq"], case["Ybus"].tocsr()
        supplied = position[self._loads.buses] < len(start)
        places = position[self._loads.buses[supplied]]
        terms = np.zeros((*self._loads.terms.shape[:2], len(start)), complex)
        np.add.at(terms.T, places, self._loads.terms.T[supplied])
        by_voltage = terms[:, 1:, free].transpose(1, 2, 0) / case["baseMVA"]
        own = np.zeros(len(start), complex)
        np.add.at(own, places, (self._net.load.p_mw + 1j * self._net.load.q_mvar)[supplied])
        constant = self._loads.constant
        current = (admittance @ start)[free, None]
        factor = splu(admittance[free][:, free].tocsc())
        currents = self.branches.from_voltages(self._net) if self.branches else None

        def iterate(scale: Array, power: Array) -> Solved:
            solved = self._unsolved(len(scale))
            batches = -(-len(scale) * len(start) // BATCH_CELLS)
            for steps in np.array_split(np.arange(len(scale)), batches):
                weights = self._loads.weights(scale[steps]).T
                drawn = terms[:, 0].T @ weights - own[:, None]
                np.add.at(drawn, position[self._buses], (power[steps] - own_power).T / 1000)
                injected = start[free, None] * current.conj() - drawn[free] / case["baseMVA"]
                per_v, per_v2 = (0, 0) if constant else by_voltage @ weights
                V = np.tile(start[:, None], len(steps))
                for _ in range(MOST_ITERATIONS):
                    last, S = V[free], injected
                    if not constant:
                        v = np.abs(last)
                        S = injected - v * (per_v + v * per_v2)
                    V[free] = start[free, None] + factor.solve((S / last).conj() - current)
                    if (settled := np.abs(V[free] - last).max(axis=0) < POWER_FLOW_STEP).all():
                        break
                V[:, ~settled] = np.nan
                solved.voltages[steps] = np.abs(V[position[self.monitored]]).T
                if currents:
                    solved.currents[steps] = currents(V)
            return solved

        return iterate
