"""`run` on an executor: one map per task, and a failure loses that map alone."""

import multiprocessing
import os
import threading
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from functools import partial

import numpy as np
import pytest

import bsplan
from bsplan import Box, InvalidSite, Scenario, ShadowedChannel, Study
from bsplan.radio.scenario import grid
from bsplan.study.records import MapsFailed

QUICK = {"engine": "fast", "n_init": 3, "n_candidates": 16, "inner_steps": 2}
BOXES = Scenario(grid((0, 0), (600, 600), 100), [Box((0, 0), (600, 600))] * 3)
CHANNEL = ShadowedChannel(BOXES)


@pytest.fixture
def threads():
    with ThreadPoolExecutor(4) as pool:
        yield pool


def test_reuse_keeps_every_worker_busy_with_one_map_each(threads):
    all_at_work, sizes = threading.Barrier(4, timeout=60), []

    def simulator(positions):
        sizes.append(len(positions))
        all_at_work.wait()
        return CHANNEL(positions)

    result = bsplan.optimize(BOXES, simulator, budget=4, executor=threads)
    assert (sizes, result.n_simulations) == ([1] * 12, 4)
    assert np.array_equal(result.gain_db, CHANNEL(result.positions))


def test_the_papers_method_finds_what_it_finds_in_turn(threads):
    beside = bsplan.optimize(BOXES, CHANNEL, "nested", 6, executor=threads, **QUICK)
    in_turn = bsplan.optimize(BOXES, CHANNEL, "nested", 6, **QUICK)
    assert beside.history.tolist() == in_turn.history.tolist()


@pytest.mark.parametrize("fault", ["raises", "returns NaN"])
@pytest.mark.parametrize(("method", "n_maps"), [("reuse", 11), ("nested", 2)])
def test_a_failed_task_loses_its_own_map_and_is_named(tmp_path, threads, fault, method, n_maps):
    study = Study(BOXES, method, path=tmp_path, **QUICK)
    (doomed,) = study.request()

    def simulator(positions):
        if not np.array_equal(positions[0], doomed.position):
            return CHANNEL(positions)
        if fault == "raises":
            raise RuntimeError("licence server down")
        return CHANNEL(positions) * np.nan

    with pytest.raises(MapsFailed, match=r"licence server down|NaN.*rejected") as caught:
        study.run(simulator, 4, executor=threads, retries=1)
    assert str(tuple(doomed.position.tolist())) in str(caught.value)
    assert (study.n_maps, study.open_requests) == (n_maps, [doomed])
    assert study.run(CHANNEL, 4, executor=threads).n_simulations == 4
    assert study.open_requests == []


def test_a_simulator_that_always_fails_is_not_run_to_the_budget(threads):
    calls = []
    with pytest.raises(MapsFailed, match="ZeroDivisionError"):
        Study(BOXES).run(lambda positions: calls.append(1) or 1 / 0, 50, executor=threads)
    assert len(calls) <= 8


@pytest.mark.parametrize("method", ["reuse", "nested"])
def test_tasks_may_refuse_their_sites(threads, method):
    def choosy(positions):
        if positions[0, 0] < 250:
            raise InvalidSite(positions[0], radius_m=20)
        return CHANNEL(positions)

    study = Study(BOXES, method, **QUICK)
    result = study.run(choosy, 4, executor=threads)
    assert study.invalid
    assert (result.n_simulations, study.open_requests) == (4, [])
    assert result.positions[:, 0].min() >= 250


def die_at(place, positions):
    if positions[0].tolist() == place:
        os._exit(1)
    return CHANNEL(positions)


@pytest.mark.skipif(not hasattr(os, "fork"), reason="a spawned worker cannot import this file")
@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_a_worker_that_dies_loses_its_own_map(tmp_path):
    study = Study(BOXES, path=tmp_path)
    (doomed,) = study.request()
    with (
        ProcessPoolExecutor(3, multiprocessing.get_context("fork")) as pool,
        pytest.raises(MapsFailed, match=f"{doomed.id}.*terminated abruptly"),
    ):
        study.run(partial(die_at, doomed.position.tolist()), 3, executor=pool)
    assert (study.n_maps, study.open_requests) == (8, [doomed])


def test_a_dask_client_is_an_executor():
    from distributed import Client

    local = {"processes": False, "protocol": "inproc://", "dashboard_address": None}
    with Client(n_workers=1, threads_per_worker=3, set_as_default=False, **local) as client:
        result = Study(BOXES).run(CHANNEL, 3, executor=client)
    assert result.n_simulations == 3
    assert np.array_equal(result.gain_db, CHANNEL(result.positions))


def test_bad_arguments_are_named(threads):
    for arguments, message in [
        ({"in_flight": 2}, "needs an executor"),
        ({"executor": 4}, "executor must be"),
        ({"executor": threads, "in_flight": 0}, "in_flight must be"),
    ]:
        with pytest.raises(ValueError, match=message):
            Study(BOXES).run(CHANNEL, 1, **arguments)
