"""The smaller problems of the POP test set, where it lies beside the checkout."""

import os
from pathlib import Path

import numpy as np
import pytest
from pointwise import assert_right

import mpqp

PATH = Path(os.environ.get("POP_PROBLEMS", Path(__file__).parents[4] / "shared/pop/problems.npz"))
FIELDS = ("H", "f", "F", "A", "b", "B", "theta_min", "theta_max")


pytestmark = [
    pytest.mark.outside_data,
    pytest.mark.skipif(
        not PATH.exists(),
        reason="needs the POP test set, which is not in the repository: put it in "
        "../shared/pop/problems.npz or name it in POP_PROBLEMS (see CONTRIBUTING.md)",
    ),
]


def read(number):
    with np.load(PATH) as file:
        return mpqp.Problem(**{name: file[f"{number:02}/{name}"] for name in FIELDS})


def test_pop_problems_of_up_to_a_thousand_regions_are_right():
    checked = 0
    for number in range(0, 100, 2):
        solution = mpqp.solve(read(number), region_limit=1000)
        if solution.status != "region limit":
            assert_right(solution, np.random.default_rng(number), 45)
            checked += 1
    assert checked >= 25


def test_regions_that_most_planes_cut_still_export_at_a_tenth_of_a_scan(tmp_path):
    solution = mpqp.solve(read(64))
    export = mpqp.export_c(solution, tmp_path / "law.c", variables=[0])
    assert len(solution) > 1000
    assert export.operations <= len(solution.partition.halfspaces) * (2 * 7 + 3) / 10


def test_verify_takes_no_barely_infeasible_parameter_for_a_hole_where_x_is_large():
    assert mpqp.solve(read(98)).verify(1000).ok
