"""An agent's on/off inputs, against an operator that only sends prices."""

import itertools

import pytest
from live_bench import STEP, Bench

pytest.importorskip("paho.mqtt")
KEYS = 'Q = 1.0\ninputs."cooling *" = { on_off = true, min_on_minutes = 90, min_off_minutes = 60 }'
STEPS, REQUESTS = "aladin/operator/steps", "aladin/operator/requests/high-street"


def cooling(bench, temperature, *prices):
    """Lead a step with a pass at each price, and return shop-1's cooling."""
    bench.read(temperature)
    serial, start = itertools.count(int(10 * bench.now)), bench.now // STEP * STEP
    bench.send(STEPS, start, type="call", serial=next(serial), step_minutes=30, horizon=12)
    offered = bench.sent["answers", False]["slope"]
    for price in prices:
        given = {"price": dict.fromkeys(offered, price), "ceiling": dict.fromkeys(offered, 1e6)}
        bench.send(REQUESTS, start, type="prices", serial=next(serial), **given)
        bench.send(REQUESTS, start, type="review", serial=(last := next(serial)))
    bench.send(STEPS, start, type="close", serial=next(serial), accepted=last)
    found = bench.sent["setpoints", True]["inputs"]["cooling sales floor"]
    bench.wait(STEP)
    return found


@pytest.fixture
def bench(tmp_path, monkeypatch):
    bench = Bench(tmp_path, monkeypatch)
    bench.start_agent("Q = 1.0", KEYS)
    return bench


def test_an_input_stays_on_for_its_least_time_across_a_restart(bench):
    cheap = [[0.3] * 12] * 2
    full = cooling(bench, 25, *cheap)
    assert full > 0
    bench.start("agent", memory=bench.program.memory())
    assert [cooling(bench, 19, *cheap) for _ in range(3)] == [full, full, 0]


def test_an_input_that_breaks_a_limit_is_switched_off_if_the_band_allows(bench):
    usual, missed = [0.3] * 12, [1e4] + [0.3] * 11
    memory, now = bench.program.memory(), bench.now
    assert cooling(bench, 23.5, usual, usual) > 0
    bench.now = now
    bench.start("agent", memory=memory)
    assert cooling(bench, 23.5, usual, missed, usual) == 0
