"""A merged law answers as its solution does, from fewer regions."""

from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy.optimize import linprog
from scipy.spatial import ConvexHull, HalfspaceIntersection

import mpqp

BOX = {"A": [[1, 0], [0, 1], [-1, 0], [0, -1]], "b": [1, 1, 1, 1]}
GRID = mpqp.Problem(H=np.eye(2), F=-np.eye(2), **BOX, variable_names=["a", "b"])


@pytest.fixture(scope="module")
def cart():
    plant = [[1, 1], [0, 1]], [[0.5], [1]]
    bounds = {"u_min": -1, "u_max": 1, "x_min": [-20, -4], "x_max": [20, 4]}
    return mpqp.solve(mpqp.LinearMPC(plant, horizon=5, Q=1, R=1, **bounds).problem)


def points(solution, count=3000):
    return np.random.default_rng(0).uniform(-1, 1, (count, 2)) * [25, 6]


def test_a_grid_becomes_strips_also_where_it_has_no_end():
    solution = mpqp.solve(GRID)
    law = solution.merged("b")
    assert (len(solution), len(law), law.variables) == (9, 3, ("b",))
    assert sorted(len(region.A) for region in law) == [1, 1, 2]
    thetas = np.random.default_rng(0).normal(size=(12_000, 2)) * [1e4, 2]
    assert np.allclose(law.evaluate(thetas), thetas[:, 1:].clip(-1, 1), atol=1e-12)
    assert len(solution.merged()) == 9
    assert solution.merged(["b", 0]).evaluate([0.5, 3]) == pytest.approx([1, 0.5])


def test_the_same_parameters_get_the_same_move(cart):
    law = cart.merged(0)
    thetas = np.vstack([points(cart), *(mpqp.vertices(region)[0] for region in cart)])
    expected = cart.evaluate(thetas)[:, :1]
    assert len(law) < len(cart)
    assert 0.1 < np.isnan(expected).mean() < 0.9
    np.testing.assert_allclose(law.evaluate(thetas), expected, atol=1e-9)
    assert np.nanmax(np.abs(law.evaluate(thetas))) <= 1
    with pytest.raises(mpqp.InfeasibleError):
        law.evaluate([19.9, 3.9])


def polygon(*regions):
    A, b = (np.concatenate([getattr(region, name) for region in regions]) for name in "Ab")
    ball = linprog([0, 0, -1], np.c_[A, np.linalg.norm(A, axis=1)], b, bounds=(None, None))
    if ball.x[2] < 1e-7:
        return None
    return ConvexHull(HalfspaceIntersection(np.c_[A, -b], ball.x[:2]).intersections)


def test_a_grown_region_is_filled_by_regions_of_its_law(cart):
    law = cart.merged(0)
    laws = cart.partition.laws[:, 0]
    for grown in law:
        own = np.append(grown.gain, grown.offset)
        alike = np.flatnonzero(np.abs(laws - own).max(axis=1) < 1e-9)
        pieces = filter(None, (polygon(grown, cart[k]) for k in alike))
        assert sum(piece.volume for piece in pieces) == pytest.approx(polygon(grown).volume)


def test_most_saturated_regions_go_although_their_union_is_not_convex():
    plant = [[1, 0.5, 0], [0, 1, 0.5], [0, 0, 0.8]], [[0], [0], [0.5]]
    bounds = {"u_min": -1, "u_max": 1, "x_min": -4, "x_max": 4}
    solution = mpqp.solve(mpqp.LinearMPC(plant, horizon=6, Q=1, R=0.3, **bounds).problem)
    law = solution.merged(0)
    before, after = (sum(np.abs(r.gain[0]).max() < 1e-9 for r in own) for own in (solution, law))
    assert after < before / 3
    corners = [mpqp.vertices(region)[0] for region in (*solution, *law)]
    thetas = np.vstack([np.random.default_rng(0).uniform(-5, 5, (12_000, 3)), *corners])
    np.testing.assert_allclose(law.evaluate(thetas), solution.evaluate(thetas)[:, :1], atol=1e-7)


def test_a_region_does_not_grow_across_a_jump():
    solution = mpqp.solve(
        mpqp.Problem(H=np.diag([1, 0]), F=[[0, -1], [-1, 0]], **BOX, theta_min=-2, theta_max=2)
    )
    law = solution.merged(1)
    thetas = np.random.default_rng(0).uniform(-2, 2, (500, 2))
    assert len(law) == 2
    np.testing.assert_allclose(law.evaluate(thetas)[:, 0], np.sign(thetas[:, 0]))


def test_parameters_in_a_subspace_stay_there():
    tied = {"theta_A": [[0, 1, -1], [0, -1, 1]], "theta_b": [0, 0]}
    law = mpqp.solve(mpqp.Problem(H=np.eye(2), F=-np.eye(2, 3), **BOX, **tied)).merged(0)
    assert len(law) == 3
    np.testing.assert_allclose(law.evaluate([[0.5, 4, 4], [0.5, 4, 3]]), [[0.5], [np.nan]])


def test_an_infeasible_problem_has_no_regions(tmp_path):
    problem = mpqp.Problem(H=[[1]], F=[[1]], A=[[1], [-1]], b=[-1, -1])
    mpqp.solve(problem).merged().save(tmp_path / "law.h5")
    law = mpqp.load(tmp_path / "law.h5")
    assert len(law) == 0
    assert np.isnan(law.evaluate([[0.0]])).all()


def test_it_is_saved_loaded_and_drawn(cart, tmp_path):
    law = cart.merged(0)
    law.save(tmp_path / "law.h5")
    loaded = mpqp.load(tmp_path / "law.h5")
    assert loaded.variables == law.variables
    np.testing.assert_array_equal(loaded.evaluate(points(cart)), law.evaluate(points(cart)))
    assert mpqp.plot(loaded, ax=Figure().subplots()).get_title() == f"{len(law)} regions"
    strips = mpqp.solve(GRID).merged("b")
    ax = mpqp.plot(strips, "law", variable="b", parameters=1, ax=Figure().subplots())
    assert ax.get_ylabel() == "b"


def test_the_first_format_still_opens():
    law = mpqp.load(Path(__file__).parents[1] / "formats" / "merged-v1" / "law.h5")
    np.testing.assert_allclose(law.evaluate([[7, 0.25], [0, -3]]), [[0.25], [-1]])


def test_what_merging_loses_is_refused(cart):
    law = cart.merged(0)
    for lost in (
        lambda: law.value([0, 0]),
        law.verify,
        law.graph,
        lambda: law[0].active_set,
        lambda: law[0].multiplier_gain,
        lambda: law[0].multipliers([0, 0]),
        lambda: law[0].value_function,
        lambda: mpqp.plot(law, "value"),
    ):
        with pytest.raises(mpqp.InputError, match="a merged law has no"):
            lost()
    with pytest.raises(mpqp.InputError, match="at least one"):
        cart.merged([])
    with pytest.raises(mpqp.InputError, match="not complete"):
        mpqp.solve(cart.problem, region_limit=2).merged(0)
