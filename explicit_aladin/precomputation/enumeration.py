"""Finds every region of a small building type over a stated operating range."""

from collections.abc import Callable, Sequence

import numpy as np

import mpqp
from explicit_aladin.control.tables import TypeTable
from explicit_aladin.model.building import Building
from explicit_aladin.model.building_type import BuildingType
from explicit_aladin.scenario.scenario import Scenario
from mpqp.tables.active_sets import ActiveSets
from mpqp.tables.table import Table

Range = tuple[float, float]
Solve = Callable[[mpqp.Problem], mpqp.Solution]
_ANY = (-np.inf, np.inf)


def price_problem(
    building_type: BuildingType, building: Building, free_response: Range, price: Range
) -> mpqp.Problem:
    """Return the building's QP with its free response and then its effective price as parameters.

    The rows are the kernel's as upper bounds, and then again as lower bounds.
    """
    N, ny, nu = building_type.horizon, building.ny, building.nu
    size, outputs = N * nu, N * ny
    effect = np.concatenate([np.eye(outputs).reshape(N, ny, -1), np.zeros((N, nu, outputs))], 1)
    effect = np.hstack([effect.reshape(-1, outputs), np.zeros((outputs + size, N))])
    upper = np.tile(np.concatenate([building.y_max, building.u_max]), N)
    lower = np.tile(np.concatenate([building.y_min, building.u_min]), N)
    steerable = building_type.rows.any(axis=1)
    return mpqp.Problem(
        H=2 * building_type.H,
        f=-2 * building_type.tracking @ np.tile(building.y_ref, N),
        F=np.hstack([2 * building_type.tracking, building_type.power.T]),
        A=np.vstack([building_type.rows, -building_type.rows]),
        b=np.where(np.tile(steerable, 2), np.concatenate([upper, -lower]), np.inf),
        B=np.vstack([-effect, effect]),
        theta_min=np.repeat([free_response[0], price[0]], [outputs, N]),
        theta_max=np.repeat([free_response[1], price[1]], [outputs, N]),
    )


def complete_tables(scenario: Scenario, solve: Solve) -> list[TypeTable]:
    """Enumerate each building type over the scenario's range."""
    settings, district = scenario.precompute, scenario.district
    free_response, price = settings.free_response or _ANY, settings.price or _ANY
    coverage = (
        "free responses from {:g} to {:g} °C and effective prices from {:g} to {:g}, wherever the "
        "buildings' own comfort limits can be held"
    ).format(*free_response, *price)
    tables = []
    for building_type, members in district.members.items():
        buildings = [district.buildings[i] for i in members]
        table = _enumerated(building_type, buildings, free_response, price, solve)
        tables.append(TypeTable.of(building_type, table, coverage))
    return tables


def _enumerated(
    building_type: BuildingType,
    buildings: Sequence[Building],
    free_response: Range,
    price: Range,
    solve: Solve,
) -> Table:
    """Enumerate the regions for each distinct set of bounds and set-points."""
    distinct = {
        np.hstack([b.y_ref, b.y_min, b.y_max, b.u_min, b.u_max]).tobytes(): b for b in buildings
    }
    count, scale = len(building_type.rows), building_type.form.scale
    parts, complete = [], True
    for building in distinct.values():
        solution = solve(price_problem(building_type, building, free_response, price))
        states = np.zeros((len(solution), len(scale)), np.int8)
        multipliers = np.zeros(states.shape)
        for k, region in enumerate(solution):
            active = np.array(region.active_set, int)
            rows, sides = active % count, 1 - 2 * (active // count)
            states[k, rows] = sides
            multipliers[k, rows] = (
                sides * region.multipliers(region.center)[0][active] / scale[rows]
            )
        parts.append(ActiveSets.of(states, multipliers))
        complete &= solution.complete
    return Table.build(
        building_type.form, ActiveSets.merged(parts), building_type.horizon, complete
    )
