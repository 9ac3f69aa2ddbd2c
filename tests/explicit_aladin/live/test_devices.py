"""Devices in the live agent: the plans of a simulation, and what only happens live."""

from contextlib import closing

import numpy as np
import pytest
from live_rig import prepared, running
from metered_homes import DEVICES, street

from explicit_aladin import Controller, load_scenario
from explicit_aladin.live.agent.config import AgentConfig
from explicit_aladin.live.testbed.simulator import TOPICS
from explicit_aladin.simulation.loop import Loop
from explicit_aladin.simulation.plant import LinearPlant
from explicit_aladin.simulation.policy import Policy
from mpqp.base.errors import InputError


def homes(folder):
    """A home whose car leaves at 06:00, and a shop with a battery that pays for its peak."""
    own = street(2, 1, horizon=8, start="2026-03-10T02:00:00", shares=dict.fromkeys(DEVICES, 1))
    # A battery could serve the car or the heating at one cost, and the optimum must be unique.
    del own.homes[0]["battery"]
    own.series["parked0"] = 1.0 * (own.series.index.hour < 6)
    own.series["trips0"] = 1 - own.series["parked0"]
    own.series["load1"] = [9, 2, 7, 1] * 8
    own.homes[1] = {"name": "shop", "load": "load1", "demand_charge": 10}
    own.homes[1]["battery"] = {"capacity": 20, "power": 2}
    own.top["limits"][0]["max"] = 14
    own.series.rename_axis("time").to_csv(folder / "street.csv")
    own.top["series"] = {"street": {"file": "street.csv"}}
    own.scenario(folder)
    return load_scenario(folder)


def test_devices_follow_the_plans_of_a_simulation_and_an_owner_who_changes_plans(tmp_path):
    scenario = homes(tmp_path)
    deployment = prepared(scenario, tmp_path, agents=1, for_agents={"bridge_minutes": 0})
    with closing(LinearPlant()) as plant, running(deployment) as rig:
        loop = Loop(scenario, Policy(scenario, Controller(scenario.district)), plant)
        simulator = rig.simulator
        for k in scenario.steps[:5]:
            if k == 2:  # the peak so far must be kept
                rig.processes.kill("agent-1")
                rig.restart("agent-1")
            if k == 4:  # a car that is away reports nothing
                readings = simulator.readings
                simulator.readings = lambda i, whole=readings: _with_car(whole(i), None)
            expected = loop.step(k).intervals[0].power
            assert rig.outcome()["converged"]
            home, shop = rig.advance()
            assert (home["mode"], shop["mode"]) == ("coordinated", "coordinated")
            assert [home["power"], shop["power"]] == pytest.approx(expected, abs=0.02)
        assert list(shop["inputs"]) == ["load", "battery charging", "battery discharging"]
        assert (home["solar_limit"], home["inputs"]["car charging"]) == (None, 0)
        # The owner is back early, and leaves again in an hour.
        simulator.readings = readings
        simulator._series = simulator._series | {
            "parked0": 1.0 * (scenario.times <= scenario.times[5])
        }
        rig.outcome()
        assert rig.advance()[0]["inputs"]["car charging"] == pytest.approx(1 / 0.9, abs=1e-3)
        assert not rig.simulator.heard[TOPICS.site("agent-1", "health")]["refused"]
        # Now it is nearly empty, and the hour at 11 kW is not enough.
        simulator.readings = lambda i: _with_car(readings(i), level=1)
        simulator._series["parked0"] = 1.0 * (scenario.times <= scenario.times[6])
        rig.outcome()
        [problem] = rig.health("agent-1")["problems"]
        drawn, car = (
            rig.advance()[0]["inputs"]["car charging"],
            scenario.groups[0].devices.stores[0],
        )
        assert problem.endswith(f"the car will be {car.capacity - 1 - 0.9 * drawn:.1f} kWh short")
        # It is plugged in again, and its level is unknown.
        simulator.readings = lambda i: _with_car(readings(i), None)
        simulator._series["parked0"] = np.ones(len(scenario.times))
        rig.outcome()
        home = rig.advance()[0]
        assert (home["mode"], home["inputs"]["car charging"]) == ("thermostat", 11)


def _with_car(message, level):
    if message["temperatures"].pop("car [kWh]", None) is not None and level:
        message["temperatures"]["car [kWh]"] = level
    return message


@pytest.mark.parametrize(
    ("top", "cause"),
    [
        ("", "its tariff needs the operator's `price`"),
        ("price = 0.3\nexport_price = 0.4", "above the import price"),
    ],
)
def test_an_agent_refuses_a_tariff_that_it_cannot_plan_with(tmp_path, top, cause):
    (path := tmp_path / "agent.toml").write_text(
        f'program = "agent"\nname = "a"\nstep_minutes = 60\nhorizon = 8\ntimezone = "UTC"\n{top}\n'
        'broker.host = "127.0.0.1"\n'
        'buildings = [{ name = "b", battery = { capacity = 5, power = 2 } }]'
    )
    with pytest.raises(InputError, match=cause):
        AgentConfig(path)
