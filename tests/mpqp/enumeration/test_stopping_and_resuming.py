"""Limits, interruption, resuming, parallel work, and the doubt that keeps `complete` false."""

import dataclasses
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import mpqp
from mpqp.enumeration import driver, seeds, spool, walk
from mpqp.kernel.explore import Explorer


@pytest.fixture(scope="module")
def problem():
    random = np.random.default_rng(0)
    return mpqp.Problem(
        H=np.eye(6),
        F=random.normal(size=(6, 4)),
        A=random.normal(size=(20, 6)),
        b=np.ones(20),
        B=random.normal(size=(20, 4)) / 3,
        theta_min=-3,
        theta_max=3,
    )


@pytest.fixture(scope="module")
def whole(problem):
    solution = mpqp.solve(problem, workers=1)
    assert len(solution) > 1000
    return solution


def assert_identical(one, other):
    assert one.status == other.status
    for ours, theirs in zip(one.partition, other.partition, strict=True):
        np.testing.assert_array_equal(ours, theirs)


@pytest.mark.parametrize("workers", [2, 5])
def test_threads_give_the_same_bits(problem, whole, workers):
    assert_identical(mpqp.solve(problem, workers=workers), whole)


def test_an_executor_gives_the_same_bits(problem, whole, monkeypatch):
    monkeypatch.setattr(driver, "_CLUSTER_BATCH", 1e6)
    with ThreadPoolExecutor(3, "given") as pool:
        assert_identical(mpqp.solve(problem, client=pool), whole)
        assert pool._threads


@pytest.mark.parametrize("workers", [1, 3])
def test_a_region_limit_is_exact_and_can_be_resumed_from_a_file(problem, whole, workers, tmp_path):
    part = mpqp.solve(problem, workers=workers, region_limit=700)
    assert (len(part), part.complete, part.status) == (700, False, "region limit")
    part.save(tmp_path / "part.h5")
    assert_identical(mpqp.solve(problem, resume=mpqp.load(tmp_path / "part.h5")), whole)


def test_a_region_limit_that_is_just_enough_leaves_the_solution_complete(problem, whole):
    assert mpqp.solve(problem, region_limit=len(whole)).complete
    assert not mpqp.solve(problem, region_limit=len(whole) - 1).complete


def test_a_time_limit_can_be_resumed(problem, whole):
    part = mpqp.solve(problem, time_limit=0)
    assert (part.complete, part.status) == (False, "time limit")
    assert_identical(mpqp.solve(problem, resume=part), whole)


@pytest.mark.parametrize("workers", [1, 2])
def test_ctrl_c_returns_what_was_found(problem, whole, workers):
    def interrupt(regions, waiting):
        if regions > 300:
            raise KeyboardInterrupt

    part = mpqp.solve(problem, workers=workers, progress=interrupt)
    assert part.status == "interrupted"
    assert 300 < len(part) < len(whole)
    assert_identical(mpqp.solve(problem, resume=part), whole)


def test_regions_that_spill_to_a_file_are_the_same(problem, whole, monkeypatch):
    monkeypatch.setattr(spool, "IN_MEMORY", 20_000)
    part = mpqp.solve(problem, region_limit=500)
    resumed = mpqp.solve(problem, resume=part)
    assert_identical(resumed, whole)
    np.testing.assert_array_equal(resumed.indices(whole.partition.centers), range(len(whole)))


def test_a_gap_is_not_reported_as_infeasible(problem, whole):
    with pytest.raises(mpqp.UnexploredError, match="region limit"):
        mpqp.solve(problem, region_limit=5).evaluate(whole[-1].center)


def test_a_region_that_the_kernel_loses_leaves_a_doubt(problem, whole, monkeypatch):
    class Forgetful:
        def __init__(self, form):
            self.explorer = Explorer(form)
            self.findings = self.explorer.findings

        def explore(self, keys, first, most):
            # An active set of all rows is never optimal, so this hides the region in fourth place.
            keys = np.where((first + np.arange(len(keys)) == 3)[:, None], ~np.uint64(0), keys)
            return self.explorer.explore(keys, first, most)

    monkeypatch.setattr(walk, "Explorer", Forgetful)
    solution = mpqp.solve(problem, workers=1)
    assert (solution.status, solution.complete) == ("numerical doubt", False)
    assert len(solution) == len(whole) - 1


def test_finding_no_first_region_leaves_a_doubt(problem, monkeypatch):
    monkeypatch.setattr(seeds, "first_guesses", lambda form: iter(()))
    assert mpqp.solve(problem).status == "numerical doubt"


@pytest.mark.parametrize(
    "option",
    [{"time_limit": -1}, {"time_limit": np.nan}, {"workers": 0}, {"region_limit": 1.5},
     {"client": "address"}, {"progress": 3}, {"resume": "law.h5"}],
)  # fmt: skip
def test_bad_options_are_named(problem, option):
    with pytest.raises(mpqp.InputError, match=next(iter(option))):
        mpqp.solve(problem, **option)


def test_resuming_another_problem_is_refused(problem, whole):
    with pytest.raises(mpqp.InputError, match="same problem"):
        mpqp.solve(dataclasses.replace(problem, b=2 * problem.b), resume=whole)
