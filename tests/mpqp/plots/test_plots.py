import dataclasses
import io
import itertools

import numpy as np
import pytest
from matplotlib.figure import Figure
from mpc_by_simulation import solve_at
from sample_laws import PROBLEMS, law
from scipy.optimize import linprog

import mpqp


def draw(solution, *arguments, projection=None, **options):
    ax = Figure().add_subplot(projection=projection)
    return mpqp.plot(solution, *arguments, ax=ax, **options)


@pytest.mark.parametrize("name", PROBLEMS)
def test_vertices_and_rays_give_what_a_linear_program_gives(name):
    rng = np.random.default_rng(0)
    for region in list(law(name))[:12]:
        points, rays = mpqp.vertices(region)
        for direction in rng.normal(size=(3, len(region.center))):
            result = linprog(direction, region.A, region.b, bounds=(None, None))
            assert result.success == (rays @ direction > -1e-9).all()
            if result.success:
                assert (points @ direction).min() == pytest.approx(result.fun, rel=1e-7, abs=1e-7)


@pytest.mark.parametrize(
    ("name", "options", "theta"),
    [
        ("bounded", {}, lambda x, y: [x, y]),
        ("unbounded", {}, lambda x, y: [x, y]),
        ("unbounded", {"limits": [(1, 50), (-9, 0)]}, lambda x, y: [x, y]),
        ("no constraints", {}, lambda x, y: [x, y]),
        ("far and flat", {}, lambda x, y: [x, y]),
        ("four parameters", {"parameters": ["u0_prev", 0], "at": {"y0_ref": 2, 1: 1}},
         lambda x, y: [y, 1, 2, x]),
    ],
)  # fmt: skip
def test_each_point_of_the_window_is_in_the_polygon_of_its_region(name, options, theta):
    solution = law(name)
    ax = draw(solution, **options)
    window = np.transpose([ax.get_xlim(), ax.get_ylim()])
    points = np.random.default_rng(0).uniform(*window, (1000, 2))
    expected = solution.indices([theta(*point) for point in points])
    drawn, covers = np.full(len(points), -1), np.zeros(len(points))
    for path in ax.collections[0].get_paths():
        inside = path.contains_points(points)
        drawn[inside] = solution.locate(theta(*path.vertices[:-1].mean(axis=0))).index
        covers += inside
    np.testing.assert_array_equal(drawn, expected)
    assert covers.max() == 1


@pytest.mark.parametrize("name", ["bounded", "unbounded", "far and flat"])
def test_the_default_window_shows_every_region(name):
    assert len(draw(law(name)).collections[0].get_paths()) == len(law(name))


def test_the_law_of_one_parameter_is_drawn_beyond_its_last_kink():
    theta, x = np.vstack([line.get_xydata() for line in draw(law("one parameter"), "law").lines]).T
    np.testing.assert_allclose(x, np.clip(theta, -1, 2), atol=1e-9)
    assert theta.min() < -1.5
    assert theta.max() > 2.5


def test_a_fixed_parameter_is_left_out_of_the_plot():
    ax = draw(law("fixed parameter"), "value")
    problem = law("fixed parameter").problem
    for position, cost in [line.get_xydata()[20] for line in ax.lines]:
        theta = np.array([position, 0.7])
        assert cost == pytest.approx(problem.cost(solve_at(problem, theta), theta))
    assert ax.get_title().endswith("at x1 = 0.7")


def test_the_colours_span_the_chosen_variable():
    colours = draw(law("bounded"), "law", variable="u0[1]").collections[0].get_array()
    assert (colours.min(), colours.max()) == pytest.approx((-1, 1))


@pytest.mark.parametrize("name", ["bounded", "one parameter", "four parameters"])
def test_the_graph_has_a_line_for_each_pair_of_neighbours(name):
    links, nodes = draw(law(name), "graph").collections[-2:]
    assert len(links.get_segments()) == law(name).graph().number_of_edges()
    assert len(nodes.get_offsets()) == len(law(name))


def test_a_surface_renders_with_any_names():
    problem = dataclasses.replace(PROBLEMS["unbounded"](), parameter_names=["$_^$", "θ"])
    image = io.BytesIO()
    draw(mpqp.solve(problem), "value", projection="3d").figure.savefig(image, dpi=30)
    assert image.getvalue().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"kind": "regions"}, "kind must be one of"),
        ({"parameters": [0, 1, 2]}, "one or two parameters"),
        ({"parameters": ["speed"]}, "'speed' is not one of x0, x1"),
        ({"parameters": [0, 1], "at": {1: 0}}, "x1 is in both"),
        ({"at": {"y0_ref": 99}}, "no region"),
        ({"limits": [(1, 0), (0, 1)]}, "low < high"),
        ({"variable": 9}, "variable"),
        ({"projection": "3d"}, "3-D"),
    ],
)
def test_a_view_that_cannot_be_drawn_is_refused(options, message):
    with pytest.raises(mpqp.InputError, match=message):
        draw(law("four parameters"), **options)


def test_nearly_parallel_facets_lose_no_corner():
    A = [[1, 1e-4], [-1, -1e-4], [1, 0], [-1, 0], [0, 1], [0, -1], [0.99999, 3.4e-4]]
    b = np.array([50, 50, 50, 50, 5e3, 5e3, 50.003])
    (region,) = mpqp.solve(mpqp.Problem(H=1, F=[[1, 1]], theta_A=A, theta_b=b))
    crossings = [
        np.linalg.solve([A[i], A[j]], b[[i, j]])
        for i, j in itertools.combinations(range(7), 2)
        if np.linalg.det([A[i], A[j]])
    ]
    expected = np.array([point for point in crossings if (A @ point <= b + 1e-9).all()])
    distances = np.abs(expected[:, None] - mpqp.vertices(region)[0]).max(axis=2)
    assert max(distances.min(axis=0).max(), distances.min(axis=1).max()) < 1e-5


def test_a_big_m_box_does_not_shrink_the_picture():
    problem = dataclasses.replace(PROBLEMS["unbounded"](), theta_min=-1e3, theta_max=1e3)
    wide = dataclasses.replace(problem, theta_min=-1e7, theta_max=1e7)
    assert np.ptp(draw(mpqp.solve(problem)).get_xlim()) == pytest.approx(2e3)
    assert np.ptp(draw(mpqp.solve(wide)).get_xlim()) < 100
