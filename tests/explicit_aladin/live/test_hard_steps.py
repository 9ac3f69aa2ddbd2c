"""On awkward districts, the screening passes every honest answer and the plans stay optimal.

The messages go straight from the agents' bidder to the operator's fleet.
"""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from priced_districts import batteries, homes
from rc_districts import fuzzed

from explicit_aladin import Controller
from explicit_aladin.aladin.budget import Budget
from explicit_aladin.aladin.step_data import StepData
from explicit_aladin.live import messages
from explicit_aladin.live.agent.bidder import Bidder
from explicit_aladin.live.clock import Clock
from explicit_aladin.live.operator.coordinator import Coordinator
from explicit_aladin.live.operator.fleet import MqttFleet
from explicit_aladin.live.topics import Topics
from explicit_aladin.model.building import power_range


class Wire:
    """Stands in for the `Exchange` with one agent. `spoil` may change each answer's fields."""

    def __init__(self, district, version=2, spoil=lambda fields, request: None):
        self.names, self.faults = [building.name for building in district.buildings], {}
        self.bidder, self.data, self.stages = Bidder(district, {}), None, []
        self.version, self.spoil, self.refused = version, spoil, []

    def call(self, **_):
        return self.sent("offer", version=self.version, **self.bidder.offer(range(len(self.names))))

    def ask(self, kind, requests, _):
        if not requests:
            return {}
        request = self.request = requests["agent"]
        self.stages.append(stage := request.get("stage", kind))
        if kind == "review":
            return {"agent": SimpleNamespace(again=False)}
        if kind == "slopes":
            return self.sent("slopes", slope=self.named(self.bidder.slopes(request["nearby"])))
        self.asked = request["price"]
        prices = np.array([self.asked.get(name, 0 * self.data.price) for name in self.names])
        if "ceiling" in request:
            self.ceilings = np.array([request["ceiling"].get(name, 0) for name in self.names])
            silent = frozenset(np.flatnonzero(self.ceilings == 0).tolist())
            start = {"price": 0 * self.data.price, "interior": stage == "open", "silent": silent}
            self.bidder.begin(replace(self.data, **start), self.ceilings)
            self.data = replace(self.data, again=True)
        if stage in ("prices", "finish"):
            assert (np.abs(prices).max(axis=1) <= 1.0011 * self.ceilings).all()
        if stage == "prices":
            power, gains = map(self.named, self.bidder.respond(prices))
            return self.sent("powers", power=power, cost_change=gains)
        totals, arrays = self.bidder.progress(stage, np.array(request["pace"]), prices)
        fields = {"totals": totals.tolist()} | {k: self.named(v) for k, v in arrays.items()}
        self.spoil(fields, request)
        return self.sent("progress", version=2, **fields)

    def named(self, values):
        return {k: v for k, v in messages.by_name(self.names, values).items() if k in self.asked}

    def sent(self, kind, **fields):
        payload = messages.encode({"type": kind, "serial": 0, **fields})
        return {"agent": messages.parse(messages.ANSWER, payload, 10**9)}


def pairs_of_plans(site, steps, wire, time_limit=1e6):
    district, clock = site.district, Clock(30, None, True)
    rows = len(district.limits)
    bounds = (np.broadcast_to(bound, rows) for bound in (district.v_min, district.v_max))
    config = SimpleNamespace(
        names=wire.names,
        agents=["agent"] * len(wire.names),
        horizon=district.horizon,
        G=district.G,
        declared=np.array([*map(power_range, district.buildings)]),
        limits=[
            SimpleNamespace(name=name, lower=lower, upper=upper, margin=0)
            for name, lower, upper in zip(district.limits, *bounds, strict=True)
        ],
        settings=SimpleNamespace(clock=clock),
        time_limit=time_limit,
    )
    service = SimpleNamespace(
        clock=clock, topics=Topics("a"), refuse=lambda _, why: wire.refused.append(why)
    )
    wire.fleet = MqttFleet(config, wire, service)
    coordinator = Coordinator(config, wire.fleet, {})
    for data, expected in site.run(Controller(district).step, steps, first=18):
        wire.data = StepData.checked(district, *data, {})
        ahead = np.array([[district.coupling.v_min], [district.coupling.v_max]])
        yield coordinator.plan(wire.data.voltage, wire.data.price, ahead, 0), expected


@pytest.mark.parametrize("version", [1, 2])
@pytest.mark.parametrize("seed", range(8))
def test_the_plans_are_those_of_one_process(seed, version):
    site = fuzzed(seed)
    site = replace(site, district=replace(site.district, gives_way="voltage"))
    for plan, expected in pairs_of_plans(site, 3, wire := Wire(site.district, version)):
        assert (plan.held, plan.converged, wire.refused) == ((), True, [])
        assert plan.power == pytest.approx(expected.power, abs=1e-3 if expected.feasible else 0.1)
    assert version == 2 or "open" not in wire.stages


@pytest.mark.parametrize("site", [homes(10, 24), batteries(5, 24)], ids=["homes", "R = 0"])
def test_where_the_price_decides_the_interior_rounds_are_those_of_one_process(site):
    for plan, expected in pairs_of_plans(site, 3, wire := Wire(site.district)):
        assert (plan.held, plan.converged, wire.refused) == ((), True, [])
        assert (plan.rounds, wire.stages[-2:]) == (expected.rounds, ["finish", "review"])
        assert plan.power == pytest.approx(expected.power, abs=1e-3)
        assert expected.binding


@pytest.mark.parametrize(
    ("stage", "field", "change", "words"),
    [
        ("open", "slope", np.negative, "not symmetric and positive semidefinite"),
        ("predict", "slope", lambda slope: 1e12 * np.eye(6), "steeper than it offered"),
        ("predict", "slope", lambda slope: slope[1:], "must have 6 × 6 numbers"),
        ("correct", "power", lambda power: power[1:], "must have 6 numbers"),
        ("correct", "power", lambda power: np.full(6, 1e15), "far beyond its declared"),
        ("affine_step", "power", None, "its power rose with the price"),
        ("finish", "power", lambda power: np.full(6, 500), "far beyond its declared"),
        ("corrected_step", "totals", lambda totals: np.full(6, -1), "only the fourth"),
    ],
)
def test_a_bad_answer_in_an_interior_round_is_refused(stage, field, change, words):
    def spoil(fields, request):
        if request["stage"] == stage and "home 0" in request["price"]:
            own, key = (fields, field) if field == "totals" else (fields[field], "home 0")
            spoilt = change(own[key]) if change else 1e3 * np.sign(request["price"][key])
            own[key] = np.asarray(spoilt).tolist()

    site = homes(3, 6)
    ((plan, _),) = pairs_of_plans(site, 1, wire := Wire(site.district, spoil=spoil))
    assert (plan.held, plan.converged) == ((0, 1, 2) if wire.faults else (0,), True)
    assert [words in cause for cause in wire.refused] == [True]


def test_newton_rounds_end_a_step_whose_interior_rounds_are_kept_from_converging(monkeypatch):
    def stall(fields, _):
        fields["totals"][4] = 1e6

    monkeypatch.setattr(Budget.allows_another, "__defaults__", (60,))
    site = homes(3, 6)
    ((plan, expected),) = pairs_of_plans(site, 1, wire := Wire(site.district, spoil=stall))
    assert (plan.held, plan.converged, "finish" in wire.stages) == ((), True, False)
    assert plan.power == pytest.approx(expected.power, abs=1e-3)


def test_out_of_time_no_building_follows_an_interior_round():
    for site, held in (homes(3, 6), ()), (batteries(2, 6), (0, 1)):
        ((plan, _),) = pairs_of_plans(site, 1, wire := Wire(site.district), time_limit=1e-9)
        assert (plan.held, "open" in wire.stages, "finish" in wire.stages) == (held, True, False)
        assert held or wire.stages[-2:] == ["prices", "review"]
    assert wire.fleet.faults[0] == "it needs interior rounds, and they did not converge"
