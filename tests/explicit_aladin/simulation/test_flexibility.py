"""The offers are those of a linear programme that shares no code with them."""

import re
from dataclasses import replace
from importlib.resources import files

import numpy as np
import pytest
from central_qp import checked, simulate
from scipy.linalg import block_diag
from scipy.optimize import linprog

from explicit_aladin import Controller, load_scenario
from explicit_aladin.cli import main
from explicit_aladin.simulation.flexibility import flexibility

HOMES = """step_minutes = 60
horizon = 8
timezone = "Europe/Berlin"
price = { default = 0.3, "04:00-06:00" = 0.1 }
export_price = 0.05
run.start = 2024-03-31
limits = [{ name = "cable", quantity = "power", max = 14, min = -3 }]
[[buildings]]
name = "battery"
load = 1
battery = { capacity = 8, power = 5, efficiency = 1 }
demand_charge = 3
[[buildings]]
name = "car"
car = { capacity = 50, power = 11, initial = 10, target = 40, home = "home", driving = 0 }
[signals]
home = { default = 1, "07:00-17:00" = 0 }
"""
HEAT_PUMPS = """step_minutes = 30
horizon = 8
run.start = 2024-01-17
limits = [{ name = "cable", quantity = "power", max = 17 }]
[[buildings]]
name = "house"
count = 6
model = "house.json"
disturbances.outdoor = 0
inputs."*".on_off = true
y_ref = 21
y_min = 19
y_max = 26
Q = 0
R = 0
cop = 3
"""


def most(district, states, data, planned, sign):
    """Return the largest δ. The variables are all inputs, and then δ."""
    N, outputs, free, powers, bounds = district.horizon, [], [], [], {}
    lengths = district.blocking or [1] * N
    for i, b in enumerate(district.buildings):
        units = np.eye(N * b.nu).reshape(-1, N, b.nu)
        free.append(simulate(b, states[i], 0 * units[0], data["disturbances"][i]))
        outputs.append(
            np.transpose(
                [simulate(b, states[i], u, data["disturbances"][i]) - free[-1] for u in units]
            )
        )
        powers.append(np.kron(np.eye(N), b.F))
        for name in ("y_min", "y_max", "u_min", "u_max"):
            given = (data.get(name) or [None] * len(states))[i]
            own = np.tile(getattr(b, name), N) if given is None else np.ravel(given)
            if name[0] == "y":
                own = np.where(checked(b, lengths), own, np.inf if name == "y_max" else -np.inf)
            bounds[name] = np.append(bounds.get(name, []), own)
    V = np.hstack([np.kron(P, G[:, None]) for P, G in zip(powers, district.G, strict=True)])
    V, Y, free, total = 1e4 * V, block_diag(*outputs), np.concatenate(free), np.hstack(powers)
    rows = [
        (Y, bounds["y_max"] - free),
        (-Y, free - bounds["y_min"]),
        (V, 1e4 * np.ravel(district.v_max - data["voltage"])),
        (-V, 1e4 * np.ravel(data["voltage"] - district.v_min)),
        (-sign * total[: len(planned)], -sign * planned),
    ]
    moves = np.diff(np.eye(N), axis=0)[np.diff(np.repeat(range(len(lengths)), lengths)) == 0]
    held = block_diag(*(np.kron(moves, np.eye(b.nu)) for b in district.buildings))
    rows[:0] = [(way * held, np.zeros(len(held))) for way in (1, -1)]
    A, limit = (np.concatenate(own) for own in zip(*rows, strict=True))
    A = np.column_stack([A, np.arange(len(A)) >= len(A) - len(planned)])
    ranges = [*zip(bounds["u_min"], bounds["u_max"], strict=True), (0, None)]
    finite = np.isfinite(limit)
    return linprog(-np.eye(A.shape[1])[-1], A[finite], limit[finite], bounds=ranges).x[-1]


@pytest.mark.parametrize(
    ("first", "steps", "blocking"),
    [(0, 1, None), (24, 3, None), (36, 4, None), (24, 2, [1, 3]), (18, 1, [2, 2])],
)
def test_both_offers_of_a_district_with_a_binding_voltage_are_the_largest(first, steps, blocking):
    scenario = load_scenario("tiny", days=1)
    scenario = replace(scenario, district=replace(scenario.district, blocking=blocking))
    controller, states = Controller(scenario.district), scenario.initial_states
    start = scenario.steps.start + first
    for k in range(scenario.steps.start, start):
        plan = controller.step(states, **scenario.forecast(k))
        states, _ = scenario.advance(k, states, [inputs[0] for inputs in plan.inputs])
    planned = controller.step(states, **scenario.forecast(start)).power.sum(axis=0)[:steps]
    found = flexibility(scenario, range(start, start + steps))
    for offer, sign in ((found.up, 1), (found.down, -1)):
        expected = most(scenario.district, states, scenario.forecast(start), planned, sign)
        assert offer.kw == pytest.approx(expected, abs=1e-3)
    assert found.up.kw > 1


def test_a_cars_target_a_batterys_size_and_the_cable_bound_the_offers(tmp_path, capsys):
    (tmp_path / "scenario.toml").write_text(HOMES)
    # The clocks go forward, so these are three hours. The car leaves after six.
    times = "--from", "2024-03-31 00:00", "--to", "31.3.2024 2:00 UTC"
    assert main(["flexibility", str(tmp_path), *times]) == 0
    least, highest, up, down = map(float, re.findall(r"-?\d+\.\d+", capsys.readouterr().out))
    scenario = load_scenario(tmp_path)
    plan = flexibility(scenario, range(3)).plan
    planned = plan.power.sum(axis=0)[:3]
    assert (least, highest) == pytest.approx((planned.min(), planned.max()), abs=0.05)
    # The load takes 3 kWh, the car up to 33 and the battery up to 4.
    assert up == pytest.approx(min((40 - planned.sum()) / 3, 14 - planned.max()), abs=0.01)
    # The car can take all its 30 kWh later, and the battery gives its 4.
    assert down == pytest.approx(min((planned.sum() + 1) / 3, planned.min() + 3), abs=0.01)


@pytest.mark.parametrize("shortfall", ["sum", "peak"])
def test_an_offer_does_not_move_an_overload_into_its_period(tmp_path, shortfall):
    text = f'shortfall = "{shortfall}"\n' + HOMES.replace("max = 14", "max = 4")
    (tmp_path / "scenario.toml").write_text(text)
    found = flexibility(load_scenario(tmp_path), range(2))
    # The car needs more than the cable can carry, so the cable is full until the car leaves.
    assert not found.plan.feasible
    assert (found.up.kw, found.down.kw) == pytest.approx((0, 0), abs=1e-3)


def test_heat_pumps_that_are_on_or_off_offer_only_whole_ones_that_fit_the_cable(tmp_path):
    house = (files("explicit_aladin.data") / "prosumers" / "house.json").read_text("utf-8")
    (tmp_path / "house.json").write_text(house, "utf-8")
    (tmp_path / "scenario.toml").write_text(HEAT_PUMPS)
    found = flexibility(load_scenario(tmp_path), range(1))
    # Five of the six pumps of 3 kW fit under 17 kW.
    assert found.plan.power[:, 0].sum() + found.up.kw == pytest.approx(15, abs=1e-3)
    assert found.up.holds


@pytest.mark.parametrize(
    ("start", "end", "cause"),
    [
        ("2023-07-31 23:00", "2023-08-01 00:30", "before the run"),
        ("2023-08-01 12:00", "2023-08-01 12:00", "must be after"),
        ("2023-08-01 12:00", "2023-08-01 18:00", "longer than the horizon of 2 hours"),
        ("2023-08-01 12:10", "2023-08-01 13:00", "not the start of a step"),
        ("08/02/2023 12:00", "2023-08-02 24:00", "--from must be a date and time"),
        ("2023-08-01 9:00", "2023-08-01 24:00", "longer than the horizon"),
        ("2023-08-01 12:00Z", "2023-08-01 13:00", "has no `timezone`"),
        ("noon", "2023-08-01 13:00", "must be a date and time"),
    ],
)
def test_a_period_that_cannot_be_offered_is_refused(capsys, start, end, cause):
    assert main(["flexibility", "tiny", "--from", start, "--to", end]) == 1
    assert cause in capsys.readouterr().err
