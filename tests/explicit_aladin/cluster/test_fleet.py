import os
import pickle
import signal
import threading
from dataclasses import replace

import numpy as np
import pytest
from central_qp import distance
from loopback_cluster import wait_until
from rc_districts import random_site

from explicit_aladin import Controller, precompute
from explicit_aladin.cluster import liveness
from explicit_aladin.cluster.fleet import DaskFleet
from explicit_aladin.cluster.proxy import WorkerProxy

SITE = random_site(3, ((3, 2), (2, 3)), severity=0.6)
DISTRICT = SITE.district


@pytest.fixture(scope="module")
def steps():
    """The data and the single-process plans of a morning, in which the limit begins to bind."""
    return list(SITE.run(Controller(DISTRICT).step, 14, first=10))


def assert_same(plan, expected):
    assert distance(plan.inputs, expected.inputs) < 1e-7
    assert (plan.rounds, plan.converged, plan.held) == (expected.rounds, True, expected.held)
    assert plan.solves_by_type == expected.solves_by_type


def actors(client):
    return client.run(lambda dask_worker: len(dask_worker.state.actors))


def test_workers_give_the_plans_of_one_process_and_are_freed_on_close(cluster, client, steps):
    cluster.add_worker(threads=2)
    with Controller(DISTRICT, client=client) as controller:
        assert set(actors(client).values()) == {1}
        for data, expected in steps:
            assert_same(controller.step(*data), expected)
    assert {plan.binding for _, plan in steps} == {False, True}
    wait_until(lambda: not any(actors(client).values()))
    with pytest.raises(ValueError, match="closed"):
        controller.step(*steps[0][0])


def test_a_plain_client_works_through_the_scheduler(cluster, steps):
    from distributed import Client

    with Client(cluster.address) as client, Controller(DISTRICT, client=client) as controller:
        for data, expected in steps[:8]:
            assert_same(controller.step(*data), expected)


def test_schedules_budgets_and_lost_buildings_work_as_in_one_process(client, steps):
    here, there = Controller(DISTRICT), Controller(DISTRICT, client=client)
    for k, ((states, *rest), _) in enumerate(steps):
        states = list(states)
        states[k % 5] = [states[k % 5], None, np.full_like(states[k % 5], 1e308)][k % 3]
        band = np.full((8, 2), 24.5 + k / 10)
        options = {"y_max": [None, None, band, band, band if k % 4 else None]} if k % 2 else {}
        plan, expected = (c.step(states, *rest, max_rounds=50, **options) for c in (there, here))
        assert_same(plan, expected)
        assert plan.held == ((k % 5,) if k % 3 else ())


def test_refused_data_names_the_building_and_leaves_the_warm_start(client, steps):
    controller = Controller(DISTRICT, client=client)
    for (states, *rest), expected in steps:
        with pytest.raises(ValueError, match=r"states\[4\] \(building 'b4'\) contains NaN"):
            controller.step([*states[:4], states[4] * np.nan], *rest)
        assert_same(controller.step(states, *rest), expected)


def test_a_round_moves_no_more_for_more_buildings(client, steps, monkeypatch):
    sizes, ask = [], WorkerProxy._ask

    async def measured(share, client, request):
        reply = await ask(share, client, request)
        if request.opening is None and request.limit_price is not None and not request.plans:
            sizes[-1].add(len(pickle.dumps((request, reply))))
        return reply

    monkeypatch.setattr(WorkerProxy, "_ask", measured)
    for copies in (1, 20):
        sizes.append(set())
        many = [replace(b, G=b.G / copies) for b in DISTRICT.buildings] * copies
        with Controller(replace(DISTRICT, buildings=many), client=client) as controller:
            for (states, disturbances, *rest), _ in steps:
                controller.step(states * copies, disturbances * copies, *rest)
    assert len(sizes[0]) == 1
    assert sizes[0] == sizes[1]


def test_a_worker_killed_in_a_round_changes_nothing_and_its_successor_gets_work(
    cluster, client, steps, monkeypatch
):
    controller, victim = Controller(DISTRICT, client=client), min(cluster.workers)
    fatal = next(k for k, (_, plan) in enumerate(steps) if k > 3 and plan.rounds > 1)
    rounds, respond = iter(range(1000)), DaskFleet.respond
    second_round = sum(plan.rounds for _, plan in steps[:fatal]) + 1

    def dying(fleet, price):
        if next(rounds) == second_round:
            # Frozen first, it is sure to die with the round's message unanswered.
            cluster.freeze(victim)
            threading.Timer(0.1, cluster.kill_worker, [victim]).start()
        return respond(fleet, price)

    monkeypatch.setattr(DaskFleet, "respond", dying)
    for k, (data, expected) in enumerate(steps):
        assert_same(controller.step(*data), expected)
        if k == fatal:
            assert list(actors(client).values()) == [2]
            cluster.add_worker()
    wait_until(lambda: list(actors(client).values()) == [1, 1])


def test_a_step_waits_for_a_new_worker_when_all_are_gone(cluster, client, steps):
    controller = Controller(DISTRICT, client=client)
    for k, (data, expected) in enumerate(steps):
        if k == 8:
            cluster.kill_worker()
            cluster.kill_worker()
            threading.Timer(0.4, cluster.add_worker).start()
        assert_same(controller.step(*data), expected)


@pytest.mark.parametrize("end", ["thaw", "kill_worker"])
def test_the_buildings_of_a_late_worker_are_held_and_rejoin(cluster, client, steps, end):
    controller, here = Controller(DISTRICT, client=client, deadline=1.5), Controller(DISTRICT)
    late = min(cluster.workers)
    for k, ((states, *rest), _) in enumerate(steps[:10]):
        if k == 7:
            cluster.freeze(late)
        plan = controller.step(states, *rest)
        assert plan.held == ((0, 2, 4) if k >= 7 else ())
        heard = [None if i in plan.held else x for i, x in enumerate(states)]
        assert_same(plan, here.step(heard, *rest))
    getattr(cluster, end)(late)
    data, expected = steps[10]
    wait_until(lambda: not controller.step(*data).held)
    assert distance(controller.step(*data).inputs, expected.inputs) < 1e-3


@pytest.mark.parametrize("how", [signal.SIGKILL, signal.SIGSTOP], ids=["killed", "mute"])
def test_a_lost_scheduler_is_an_error_and_the_state_can_still_be_saved(
    cluster, client, steps, how, tmp_path, monkeypatch
):
    controller = Controller(DISTRICT, client=client)
    for data, _ in steps[:8]:
        controller.step(*data)
    monkeypatch.setattr(liveness, "PATIENCE", 0.5)
    os.kill(cluster.scheduler.pid, how)
    cluster.freeze(min(cluster.workers))
    with pytest.raises(ConnectionError, match=f"scheduler at {cluster.address} is lost"):
        controller.step(*steps[8][0])
    controller.save_state(tmp_path / "state.h5")
    controller.close()
    here = Controller(DISTRICT)
    here.load_state(tmp_path / "state.h5")
    assert_same(here.step(*steps[8][0]), steps[8][1])


def test_a_state_moves_from_one_process_to_the_workers(client, steps, tmp_path):
    here, there = Controller(DISTRICT), Controller(DISTRICT, client=client)
    for data, _ in steps[:8]:
        here.step(*data)
    here.save_state(tmp_path / "state.h5")
    there.load_state(tmp_path / "state.h5")
    for data, expected in steps[8:]:
        assert_same(there.step(*data), expected)


def test_a_cluster_without_workers_is_an_error(cluster, client, monkeypatch):
    cluster.kill_worker()
    cluster.kill_worker()
    monkeypatch.setattr(liveness, "PATIENCE", 0.5)
    with pytest.raises(ConnectionError, match="has had no worker"):
        Controller(DISTRICT, client=client)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"client": "an address"}, "client must be a Dask Client"),
        ({"client": object(), "method": "admm"}, "only the method 'aladin'"),
        ({"client": object(), "deadline": 0}, "deadline must be positive"),
        ({"deadline": 1}, "deadline needs a client"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(ValueError, match=message):
        Controller(DISTRICT, **options)


def test_workers_look_laws_up_and_their_plans_have_regions(client, tmp_path):
    site = random_site(3, [(1, 5)], blocking=[1, 7], varying_price=True)
    precompute(site.district, tmp_path / "t.h5")
    here = Controller(site.district)
    with Controller(site.district, tmp_path / "t.h5", client=client) as there:
        (tmp_path / "t.h5").unlink()  # so that the laws are sent
        for k, (data, _) in enumerate(site.run(Controller(site.district).step, 4, first=20)):
            options = {"y_max": [np.full((8, 1), 24 + k / 9)] * 5, "trace": True}
            plan, expected = there.step(*data, **options), here.step(*data, **options)
            assert distance(plan.inputs, expected.inputs) < 1e-4
            assert plan.law_lookups == plan.local_solves == 5 * len(plan.trace)
            np.testing.assert_allclose(plan.region(3).b, expected.region(3).b, rtol=1e-4)
