"""The controller that users call."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Self

from numpy.typing import ArrayLike

from explicit_aladin.aladin.budget import Budget
from explicit_aladin.aladin.fleet import Fleet
from explicit_aladin.aladin.intake import Intake
from explicit_aladin.aladin.least_peak import LeastPeak
from explicit_aladin.aladin.method import Method
from explicit_aladin.aladin.plan import Plan
from explicit_aladin.aladin.state_file import read_warm_start, write_warm_start
from explicit_aladin.aladin.step_data import SiteData, StepData
from explicit_aladin.aladin.supervisor import Supervisor
from explicit_aladin.aladin.threads import SerialBlas, local_fleet
from explicit_aladin.local.tables.file import tables_for
from explicit_aladin.local.tables.law_problems import XI
from explicit_aladin.model.district import District
from explicit_aladin.model.penalties import Penalties
from explicit_aladin.model.stacks import stacks
from mpqp.base import checks
from mpqp.base.errors import InputError
from mpqp.base.files import PathLike

if TYPE_CHECKING:
    from distributed import Client

PAPER_METHODS = ("aladin-paper", "aladin-fixed")
METHODS = ("aladin", *PAPER_METHODS, "admm", "central")

PerBuilding = Sequence[ArrayLike | None] | Mapping[str, ArrayLike]
Schedule = PerBuilding | None


def check_method(method: str, client: "Client | None") -> None:
    """Refuse a method that does not exist, or cannot run on the client."""
    if method not in METHODS:
        raise InputError(f"method must be one of {', '.join(METHODS)}, not {method!r}")
    if client is not None and method != "aladin":
        raise InputError(f"only the method 'aladin' runs on a Dask client, not '{method}'")


class Controller:
    """Plans a district's inputs, one time step after another.

    Args:
        district: The buildings and their limits.
        tables: The path of precomputed tables. Without them the plans are the same.
        method: "aladin"; the paper's Algorithm 1, restarted if it stalls, as "aladin-paper" with
            the warm start Σ = S or as "aladin-fixed" with a fixed Σ; "admm"; or "central".
        workers: Threads to spread the buildings over, for "aladin". They slow a small district
            down: see the manual's page on performance.
        client: A Dask client, for "aladin". The buildings then live on its workers, and use all
            their threads in place of `workers`. A lost cluster raises ConnectionError.
        deadline: With a client, the seconds that a worker has to answer a message. The buildings
            of one that is late are held to their last plans.
    """

    def __init__(
        self,
        district: District,
        tables: PathLike | None = None,
        method: str = "aladin",
        *,
        workers: int = 1,
        client: "Client | None" = None,
        deadline: float | None = None,
    ) -> None:
        if not isinstance(district, District):
            raise InputError(f"district must be a District, not {type(district).__name__}")
        check_method(method, client)
        if district.shortfall == "peak" and method != "aladin":
            raise InputError("only the method 'aladin' can plan for the least peak")
        workers = checks.count("workers", workers)
        if deadline is not None and client is None:
            raise InputError("deadline needs a client. To limit a whole step, give it a time_limit")
        self.district, self.method = district, method
        self._fleets: list[Fleet[SiteData]] = []
        self._closed = False
        with SerialBlas():
            stored = tables_for(district, tables, [XI] * (method == "aladin-fixed"))
            self._penalties = Penalties.of(district)

            def supervised(district: District, penalties: Penalties) -> Supervisor:
                if client is None:
                    self._fleets.append(local_fleet(district, penalties, stored, workers))
                else:
                    from explicit_aladin.cluster.fleet import DaskFleet

                    self._fleets.append(DaskFleet(district, penalties, stored, client, deadline))
                return Supervisor(district, penalties, self._fleets[-1])

            self._method: Method
            if method != "aladin":
                from explicit_aladin.baselines import baseline_method

                self._method = baseline_method(method, district, self._penalties, stored)
            elif district.shortfall == "peak":
                self._method = LeastPeak(district, self._penalties, supervised)
            else:
                self._method = supervised(district, self._penalties)

    def step(
        self,
        states: PerBuilding,
        disturbances: PerBuilding,
        voltage: ArrayLike,
        price: ArrayLike,
        *,
        y_ref: Schedule = None,
        y_min: Schedule = None,
        y_max: Schedule = None,
        u_min: Schedule = None,
        u_max: Schedule = None,
        F: Schedule = None,
        input_cost: Schedule = None,
        again: bool = False,
        max_rounds: int | None = None,
        time_limit: float | None = None,
        trace: bool = False,
    ) -> Plan:
        """Plan the next N steps. Calls in a row are consecutive steps, and warm-start each other.

        In place of a list for the buildings, an argument can be a dict from each type's name to an
        array with a row for each of its buildings, or to one entry that they all share.

        Args:
            states: Each building's state x, of shape (nx,). None marks a building as silent: it is
                held to its last plan, and its disturbances may be None too.
            disturbances: Each building's w, of shape (N, nx).
            voltage: ṽ, the voltage without the buildings: shape (N,) or (N, coupling rows).
            price: The price of electricity, of shape (N,).
            y_ref, y_min, y_max: For each building an (N, ny) schedule, or None to keep its own.
            u_min, u_max: The same for the inputs, of shape (N, nu) and within its own bounds.
            F: The same for the power of each input, (N, nu), as when a heat pump's COP varies.
            input_cost: The same for the cost of each input, (N, nu), as for a tariff of its own.
            again: This call plans the same step as the last one, with newer data. The warm start
                and the plans of silent buildings then do not move a step on.
            max_rounds, time_limit: A budget in rounds or seconds. When it runs out, the plan is the
                best so far and `converged` is False. The first round always completes.
            trace: Keep every round's plan, and so its regions, in `Plan.trace`.
        """
        if self._closed:
            raise InputError("the controller is closed")
        budget = Budget(max_rounds, time_limit)
        schedules = {"y_ref": y_ref, "y_min": y_min, "y_max": y_max, "u_min": u_min, "u_max": u_max}
        schedules |= {"F": F, "input_cost": input_cost}
        step_data = StepData.checked(
            self.district, states, disturbances, voltage, price, schedules, bool(again), bool(trace)
        )
        if step_data.silent and self.method != "aladin":
            raise InputError(
                f"states[{min(step_data.silent)}] is None, and only the method 'aladin' can hold a "
                "silent building"
            )
        if input_cost is not None:
            dearest = max(intake.dearest(step_data) for intake in self._intakes)
            step_data = replace(step_data, dearest=dearest)
        with SerialBlas():
            outcome = self._method.solve(step_data, budget)
        return Plan(self.district, step_data, outcome, self._penalties)

    @cached_property
    def _intakes(self) -> list[Intake]:
        everyone = range(len(self.district.buildings))
        return [Intake(self.district, own.numbers) for own in stacks(self.district, everyone)]

    def save_state(self, path: PathLike) -> None:
        """Write the warm start that the last finished step left, for `load_state`."""
        write_warm_start(path, self.district, self.method, self._method.state())

    def load_state(self, path: PathLike) -> None:
        """Go on where a controller of this district and method stopped, on whatever workers."""
        like = self._method.state()
        self._method.restore(read_warm_start(path, self.district, self.method, like))

    def close(self) -> None:
        """End the controller's threads, or free its workers' memory. The client stays open."""
        self._closed = True
        for fleet in self._fleets:
            fleet.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()
