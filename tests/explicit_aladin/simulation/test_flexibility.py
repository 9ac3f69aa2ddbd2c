"""The offers are those of a linear programme that shares no code with them."""

import re

import numpy as np
import pytest
from central_qp import simulate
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


def most(district, states, data, planned, sign):
    """Return the largest δ. The variables are all inputs, and then δ."""
    N, outputs, free, powers, bounds = district.horizon, [], [], [], {}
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
    A, limit = (np.concatenate(own) for own in zip(*rows, strict=True))
    A = np.column_stack([A, np.arange(len(A)) >= len(A) - len(planned)])
    ranges = [*zip(bounds["u_min"], bounds["u_max"], strict=True), (0, None)]
    finite = np.isfinite(limit)
    return linprog(-np.eye(A.shape[1])[-1], A[finite], limit[finite], bounds=ranges).x[-1]


@pytest.mark.parametrize(("first", "steps"), [(0, 1), (18, 2), (24, 3), (36, 4)])
def test_both_offers_of_a_district_with_a_binding_voltage_are_the_largest(first, steps):
    scenario = load_scenario("tiny", days=1)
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
    times = "--from", "2024-03-31 00:00", "--to", "2024-03-31T04:00"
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


@pytest.mark.parametrize(
    ("start", "end", "cause"),
    [
        ("2023-07-31 23:00", "2023-08-01 00:30", "before the run"),
        ("2023-08-01 12:00", "2023-08-01 12:00", "must be after"),
        ("2023-08-01 12:00", "2023-08-01 18:00", "longer than the horizon of 2 hours"),
        ("2023-08-01 12:10", "2023-08-01 13:00", "not the start of a step"),
        ("noon", "2023-08-01 13:00", "must be a date and time"),
    ],
)
def test_a_period_that_cannot_be_offered_is_refused(capsys, start, end, cause):
    assert main(["flexibility", "tiny", "--from", start, "--to", end]) == 1
    assert cause in capsys.readouterr().err
