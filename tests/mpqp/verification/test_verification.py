"""`verify` passes right laws, and notices each way in which a law can be wrong."""

import dataclasses

import numpy as np
import pytest
from random_problems import KINDS

import mpqp


def problem_of(kind):
    return mpqp.Problem(**KINDS[kind](np.random.default_rng(1)))


def altered(solution, **arrays):
    return dataclasses.replace(solution, partition=solution.partition._replace(**arrays))


@pytest.mark.parametrize(
    "kind", ["generic", "hidden_equalities", "singular", "partly_unbounded", "fixed_parameter"]
)
def test_a_right_law_passes(kind):
    check = mpqp.solve(problem_of(kind)).verify(100)
    assert check.ok
    assert check.worst_error < 1e-8


@pytest.mark.parametrize("kind", ["generic", "linear"])
def test_missing_regions_are_holes(kind):
    solution = mpqp.solve(problem_of(kind), region_limit=3)
    check = solution.verify(100)
    assert check.holes == len(check.faults) > 0
    assert (solution.indices(check.faults) == -1).all()


def test_enlarged_regions_are_overlaps():
    solution = mpqp.solve(problem_of("generic"))
    halfspaces = solution.partition.halfspaces.copy()
    halfspaces[:, -1] += 0.05
    assert altered(solution, halfspaces=halfspaces).verify(100).overlaps > 0


@pytest.mark.parametrize("kind", ["generic", "linear"])
def test_the_feasible_law_of_another_cost_is_an_error(kind):
    problem = problem_of(kind)
    other = mpqp.solve(dataclasses.replace(problem, f=-problem.f))
    check = dataclasses.replace(other, problem=problem).verify(100)
    assert check.worst_error > 0.01
    assert not check.ok


@pytest.mark.parametrize("unit", [1e-9, 1, 1e9])
def test_an_error_of_a_thousandth_is_found_in_any_units(unit):
    problem = mpqp.Problem(H=1, F=-unit, A=[[1], [-1]], b=[unit, unit], theta_min=-2, theta_max=2)
    solution = mpqp.solve(problem)
    assert solution.verify(60).ok
    assert not altered(solution, laws=0.999 * solution.partition.laws).verify(60).ok


def test_a_thin_gap_along_a_facet_is_a_hole():
    solution = mpqp.solve(problem_of("generic"))
    halfspaces = solution.partition.halfspaces.copy()
    halfspaces[:, -1] -= 1e-5
    assert altered(solution, halfspaces=halfspaces).verify(300).holes > 0


def test_a_missing_sliver_at_the_edge_of_the_feasible_set_is_a_hole():
    # x ≥ 1e4 (θ − 1) takes x from 0 to its bound within 1e-4 of θ.
    problem = mpqp.Problem(H=1, A=[[1], [-1e-4]], b=[1, 1], B=[[0], [-1]], theta_min=0, theta_max=2)
    solution = mpqp.solve(problem)
    halfspaces = solution.partition.halfspaces.copy()
    sliver = solution.locate([1.00005]).index
    halfspaces[slice(*solution.partition.starts[sliver : sliver + 2]), -1] = -9
    assert solution.verify(100).ok
    assert altered(solution, halfspaces=halfspaces).verify(100).holes > 0


def test_a_row_of_rounding_errors_does_not_hide_a_wrong_law():
    def problem(demand):
        A, B = [[-1, -1], [1e-17, -1e-17]], [[-demand], [-1]]
        return mpqp.Problem(H=np.eye(2), A=A, b=[0, 500], B=B, theta_min=0, theta_max=1000)

    assert mpqp.solve(problem(1)).verify(100).ok
    assert not dataclasses.replace(mpqp.solve(problem(0)), problem=problem(1)).verify(100).ok


@pytest.mark.parametrize("level", [293.15, 101325])
def test_a_range_far_from_zero_neither_raises_an_alarm_nor_hides_an_error(level):
    solution = mpqp.solve(
        mpqp.Problem(
            H=1, F=-1, A=[[1], [-1]], b=[level + 5, 5 - level], theta_min=level - 10,
            theta_max=level + 10,
        )
    )  # fmt: skip
    laws = solution.partition.laws.copy()
    laws[solution.locate(level).index, 0, -1] += 1e-3
    assert solution.verify(200).ok
    assert not altered(solution, laws=laws).verify(200).ok
