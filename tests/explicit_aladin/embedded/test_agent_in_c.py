"""Exported agents plan as the Python ones do, on this computer and on a Cortex-M4."""

import itertools
import re
import subprocess
from dataclasses import replace

import cortex_m4
import numpy as np
import pytest
import scenario_files
from central_qp import CentralQP, simulate
from compiled_fleet import FUNCTIONS, side_by_side
from compiled_laws import STRICT
from manual import ROOT, blocks
from rc_districts import fuzzed, small_and_awkward

from explicit_aladin import Controller, District, LocalProblem, Model, load_scenario
from explicit_aladin.cli import main
from explicit_aladin.embedded import export
from explicit_aladin.embedded.check import compare
from explicit_aladin.embedded.compiled import CompiledAgent, StatusError, on_this_computer
from explicit_aladin.embedded.design import Design

NOT_FINITE, BAD_BOUNDS, OUT_OF_ORDER = -1, -2, -3
HOMES = """
step_minutes = 60
horizon = 8
blocking = [1, 1, 2, 4]
price = {{ default = 0.12, "23:00-07:00" = 0.03 }}
run = {{ start = 2025-02-10, days = 1 }}
series.site.file = '{data}/site.csv'
estimator.drift = 0.05
plant = {{ sensor_noise = 0.1, missing_readings = 0.2 }}
[[limits]]
name = "transformer"
quantity = "power"
max = 6
base = {{ default = 1.5, "01:00-02:00" = 6.5 }}
[[buildings]]
name = "home"
model = '{data}/top_corner.json'
count = 3
y_ref = {{ default = 22, "08:00-16:00" = 19 }}
y_min = {{ default = 19, "08:00-16:00" = 15 }}
y_max = 24
Q = 0.004
R = 0.0004
spread = {{ y0 = 0.5, comfort = 0.5 }}
"""


def compiled(design, folder, name="own"):
    return CompiledAgent(design, name, on_this_computer(export.write(design, folder / f"{name}.c")))


@pytest.mark.skipif(not cortex_m4.AVAILABLE, reason=cortex_m4.NEEDS)
def test_a_day_with_compiled_agents_of_which_one_is_on_the_chip(tmp_path):
    (tmp_path / "scenario.toml").write_text(HOMES.format(data=ROOT / "data" / "homes"))
    scenario = load_scenario(tmp_path)
    source, _, design, _ = export.export_agent(scenario, "home-1", tmp_path)
    chip = cortex_m4.Firmware([source], [f"home_1_{name}" for name in FUNCTIONS])
    others = [compiled(export.design_of(scenario, i), tmp_path, f"other{i}") for i in (1, 2)]
    agents = [CompiledAgent(design, "home_1", chip.call), *others]
    day = list(side_by_side(scenario, agents, scenario.steps))
    assert all(step.outcome.converged for step in day)
    assert max(step.difference for step in day) < 1e-2
    prices = np.array([step.plan.limit_price.max() for step in day])
    assert prices.max() == design.penalties.coupling[0]
    assert ((prices > 0) & (prices < 1)).any()
    assert chip.flash <= 64_000
    assert chip.ram + design.struct.itemsize + chip.stack <= 8_000


@pytest.mark.parametrize(("draw", "seed"), [(small_and_awkward, 6), (fuzzed, 99)])
def test_awkward_buildings_survive_single_precision(draw, seed, tmp_path):
    site = draw(seed)
    b, N = site.district.buildings[0], site.district.horizon
    design = Design(site.district, 0, Model(A=b.A, B=b.B, C=b.C), np.full(b.nx, 23.5), 30)
    weather, _, price = site.series(1, 0)
    w = weather @ site.weather_maps[0].T
    steps = [{"price": price[k : k + N], "disturbances": w[k : k + N]} for k in range(10, 40)]
    found = compare(compiled(design, tmp_path), steps)
    assert found.share < 1e-3
    assert found.estimate < 1e-3


@pytest.fixture(scope="module")
def house(tmp_path_factory):
    """Two zones, with a weekly pattern of gains and a cost on the inputs."""
    folder = tmp_path_factory.mktemp("house")
    path = scenario_files.scenario(folder, building="y_min = 18\ny_max = 23\nR = 0.05")
    weekly = np.outer(np.arange(28) % 5, [0.1, 0.2, 0]).tolist()
    model = scenario_files.HOUSE.replace("{", f'{{"weekly": {weekly}, "input_cost": 0.1,')
    scenario_files.write(folder / "house.json", [model])
    scenario = load_scenario(path)
    design = export.design_of(scenario, 0)
    return scenario, design, on_this_computer(export.write(design, folder / "house.c"))


@pytest.fixture
def agent(house):
    scenario, design, call = house
    agent = CompiledAgent(design, "house", call)
    agent["disturbances"] = scenario.forecast(0)["disturbances"][0]
    return agent


def test_the_weather_gives_the_scenarios_disturbances(house, agent):
    for k in range(40):
        series = np.float32([scenario_files.OUTDOOR[k]])
        agent.run("forecast", 2, series, (4 * 24 + k) * 60)  # from a Friday on
        expected = house[0].forecast(k)["disturbances"][0][0]
        assert agent["disturbances"][2] == pytest.approx(expected, abs=1e-6)


def test_plan_cost_and_slope_agree_with_their_definitions(agent):
    b, rng, last = agent.design.building, np.random.default_rng(0), None
    district, ranks = District([b], 4, -np.inf, np.inf), set()
    agent["state"] = state = np.array([22.5, 22, 22])
    agent.run("begin", 1e5)
    for price in rng.normal(size=(30, 4)) * rng.uniform(0, 3, (30, 1)):
        agent.respond(price)
        data = [state], [agent["disturbances"]], np.ones(4), price
        (u,) = CentralQP(district).solve(*data)
        assert agent["inputs"] == pytest.approx(u, abs=1e-4)
        assert agent.move() == pytest.approx(u[0], abs=1e-4)
        errors = simulate(b, state, u, data[1][0]).reshape(4, 2) - b.y_ref
        cost = np.sum(errors @ b.Q * errors) + np.sum((u @ b.R + b.input_cost) * u)
        cost += price @ u @ b.F[0]
        assert agent["cost"] == pytest.approx(cost, abs=1e-3)
        assert agent["cost_change"] == pytest.approx(0 if last is None else cost - last, abs=1e-3)
        W = LocalProblem(district, 0).slope(Controller(district).step(*data).activity[0])
        assert agent.slope() == pytest.approx(W, abs=1e-3)
        assert np.linalg.eigvalsh([agent.slope(), agent.slope(nearby=True)]).min() > -1e-12
        last = cost
        ranks.add(np.linalg.matrix_rank(W, 1e-6))
    assert len(ranks) > 2


@pytest.mark.skipif(not cortex_m4.AVAILABLE, reason=cortex_m4.NEEDS)
def test_no_call_does_more_work_than_the_header_states(house, tmp_path):
    scenario, design, _ = house
    source = export.write(design, tmp_path / "house.c")
    chip, shares = cortex_m4.Firmware([source], [f"house_{name}" for name in FUNCTIONS]), {}
    stated = int(re.search(r"A pivot takes at most (\d+)", source.with_suffix(".h").read_text())[1])

    def call(function, struct, *arguments):
        result = chip.call(function, struct, *arguments)
        pivots = struct["pivots"][0] * (function == "house_respond")
        shares.setdefault(function, []).append(chip.multiplications / (stated * (pivots + 1)))
        return result

    agent = CompiledAgent(design, "house", call)
    compare(agent, itertools.islice(export.checked_steps(scenario, 0), 3))
    agent.run("forecast", 0, np.float32([20]), 0)
    agent.run("begin", 1e5)
    agent.respond(np.full(4, -1.0))
    agent.slope(), agent.slope(nearby=True), agent.move()
    assert len(shares) == len(FUNCTIONS)
    assert 1 / 3 < max(map(max, shares.values())) <= 1


def status(action, *arguments):
    with pytest.raises(StatusError) as caught:
        action(*arguments)
    return caught.value.status


@pytest.mark.parametrize("bad", [np.nan, np.inf, -1e30])
def test_numbers_that_are_not_finite_are_refused_and_leave_no_trace(agent, bad):
    agent.run("begin", 1e5)
    agent.respond(np.ones(4))
    before = agent.struct.tobytes()
    assert status(agent.run, "respond", np.float32([1, bad, 1, 1]), 0) == NOT_FINITE
    assert status(agent.give, "advance", [0, bad]) == NOT_FINITE
    assert status(agent.run, "forecast", 0, np.float32([bad]), 0) == NOT_FINITE
    assert np.isnan(bad) or status(agent.give, "estimate", [20, bad]) == NOT_FINITE
    assert agent.struct.tobytes() == before
    for member in ("disturbances", "y_ref", "input_cost", "state", "heat"):
        good, agent[member] = agent[member], bad
        assert status(agent.run, "begin", 1e5) == NOT_FINITE
        assert status(agent.move) == OUT_OF_ORDER
        agent[member] = good


@pytest.mark.parametrize(
    ("member", "value", "expected"),
    [("y_min", 30, BAD_BOUNDS), ("u_max", 11, BAD_BOUNDS), ("y_max", np.nan, NOT_FINITE)],
)
def test_faulty_bounds_are_refused(agent, member, value, expected):
    agent[member] = value
    assert status(agent.run, "begin", 1e5) == expected
    assert status(agent.respond, np.ones(4)) == OUT_OF_ORDER


def test_the_last_steps_answer_is_not_taken_for_this_ones(agent):
    agent.run("begin", 1e5)
    agent.respond(np.ones(4))
    agent.give("advance", agent.move())
    assert status(agent.move) == status(agent.slope) == OUT_OF_ORDER


BOARD = """
#include <stdio.h>
#include "office_1.h"
enum { PRICES, SLOPE, NEARBY_SLOPE, CLOSE };
static int steps, requests;
static int wait_for_step(void) { return steps++ < 2; }
static long minute_of_week(void) { return 0; }
static void get_weather(int k, float *d) { for (k = 0; k < office_1_SERIES; k++) d[k] = 0; }
static void read_sensors(float *y) { y[0] = 24; }
static int receive(double *p) {
    for (int k = 0; k < 4; k++) p[k] = steps == 1 ? -1e3 : 1e20;
    return requests++ % 4;
}
static void send_power(const float *p, float change) { (void)p; (void)change; puts("power"); }
static void send_slope(const float *W) { (void)W; puts("slope"); }
static void thermostat(float *u) { u[0] = -1; }
static void apply(const float *u) { printf("%.4f\\n", (double)u[0]); }
"""


def test_the_manuals_command_and_main_loop_run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    page = dict(blocks(ROOT / "docs" / "agent-in-c.md"))
    assert main(page["sh"].split()[1:]) == 0
    monkeypatch.chdir("firmware")
    scenario = load_scenario("tiny")
    design = export.design_of(scenario, 0)
    scenario_files.write(tmp_path / "board.h", [BOARD])
    scenario_files.write(tmp_path / "main.c", [page["c"]])
    flags = STRICT.replace("-ffreestanding", "").split()
    subprocess.run(["gcc", *flags, "-I.", "../main.c", "office_1.c", "-o", "main"], check=True)
    *sent, move, fallback = subprocess.check_output(["./main"], text=True).split()
    agent = CompiledAgent(design, "office_1", on_this_computer(tmp_path / "firmware/office_1.c"))
    agent["disturbances"] = design.model.offset
    agent.give("estimate", [24])
    agent.run("begin", float(design.numbers["PENALTY"]))
    agent.respond(np.full(4, -1e3))
    assert (sent, float(fallback)) == (["power", "slope", "slope"], -1)
    assert float(move) == pytest.approx(agent.move()[0], abs=1e-3)


@pytest.mark.parametrize(
    ("lines", "cause"),
    [
        ({"building": "R = 0\nQ = 0"}, "not strictly convex.*Raise R"),
        (
            {"long": ("horizon = 4", "horizon = 51"), "short": ("days = 2", "days = 0.5")},
            "50 blocks",
        ),
        ({"building": "battery = { capacity = 10, power = 5 }"}, "no devices"),
        ({"building": 'inputs."*".on_off = true'}, "no on/off inputs"),
        (
            {"building": 'inputs."*".cop = { curve = "outdoor", points = [[0, 4], [40, 2]] }'},
            "a constant COP",
        ),
    ],
)
def test_a_refusal_names_its_cause(lines, cause, tmp_path):
    scenario = load_scenario(scenario_files.scenario(tmp_path, **lines))
    with pytest.raises(ValueError, match=f"building 'house' cannot be exported: .*{cause}"):
        export.export_agent(scenario, "house", tmp_path / "out")
    assert not (tmp_path / "out").exists()


def test_heating_with_cooling_is_exported_only_where_both_may_run(tmp_path):
    def design(top):
        path = scenario_files.scenario(tmp_path, top=top)
        model = scenario_files.HOUSE.replace("[[-0.2, 0], [0, -0.2]", "[[-0.2, 0.2], [0, 0]")
        scenario_files.write(tmp_path / "house.json", [model])
        return export.design_of(load_scenario(path), 0)

    assert design("heat_and_cool = true").sizes["INPUTS"] == 2
    with pytest.raises(ValueError, match="heated and cooled at once"):
        design("heat_and_cool = false")


def test_an_agent_that_fails_the_check_is_not_written(house, tmp_path, monkeypatch):
    tables = Design.tables.fget
    wrong = property(lambda design: tables(design) | {"H": 1.01 * tables(design)["H"]})
    monkeypatch.setattr(Design, "tables", wrong)
    with pytest.raises(ValueError, match="puts an input off"):
        export.export_agent(house[0], "house", tmp_path)
    assert not list(tmp_path.iterdir())


def test_a_users_file_is_not_overwritten_and_a_compiler_is_asked_for(house, tmp_path, monkeypatch):
    (tmp_path / "house.h").write_text("/* mine */")
    with pytest.raises(ValueError, match="is not an export"):
        export.export_agent(house[0], "house", tmp_path)
    monkeypatch.setenv("CC", '"gcc')
    with pytest.raises(ValueError, match="CC is not a command"):
        export.export_agent(house[0], "house", tmp_path / "new")
    monkeypatch.setenv("PATH", "")
    monkeypatch.delenv("CC", raising=False)
    with pytest.raises(ValueError, match="needs a C compiler"):
        export.export_agent(house[0], "house", tmp_path / "new")


def test_any_name_gives_files_of_its_own(house, tmp_path):
    scenario = house[0]
    buildings = [replace(scenario.district.buildings[0], name="3 Straße */ ??/")]
    renamed = replace(scenario, district=replace(scenario.district, buildings=buildings))
    assert (
        export.export_agent(renamed, buildings[0].name, tmp_path).source.stem == "building_3_Stra_e"
    )
    names = ["a-1", "A 1", "b"]
    assert len({export._identifier(names, i).lower() for i in range(3)}) == 3
