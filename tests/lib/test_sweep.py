"""Sweeps give the same data on any workers, and survive kills."""

import io
import os
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from dataclasses import fields, replace

import psutil
import pytest
import sweep_script
from sweep_script import TRIALS

import bsplan
from bsplan.experiment import sweep
from bsplan.experiment.trial import Trial
from bsplan.methods.settings import Settings


def data(outcomes):
    return [{k: v for k, v in outcome.items() if k != "cpu_seconds"} for outcome in outcomes]


def run(trials, folder, **options):
    return data(sweep.run(trials, folder, progress=False, **options))


@pytest.fixture(scope="module")
def expected(tmp_path_factory):
    return run(TRIALS, tmp_path_factory.mktemp("one_worker"), workers=1)


def finished(folder):
    return {path.name: path.stat().st_mtime_ns for path in folder.glob("*.json")}


def wait_for(condition):
    deadline = time.monotonic() + 240
    while not condition():
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.005)


@contextmanager
def started(*arguments):
    process = subprocess.Popen(
        [sys.executable, *map(str, arguments)], start_new_session=True, stderr=subprocess.DEVNULL
    )
    try:
        yield process
    finally:
        with suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGKILL)
        process.wait()


def test_a_killed_sweep_on_two_workers_resumes_to_the_data_of_one(tmp_path, expected, monkeypatch):
    for count in (3, 25):
        with started(sweep_script.__file__, tmp_path):
            wait_for(lambda count=count: len(finished(tmp_path)) >= count)
    before, computed, original = finished(tmp_path), [], Trial.run
    assert len(before) < len(TRIALS)
    monkeypatch.setattr(Trial, "run", lambda trial: computed.append(trial) or original(trial))
    assert run(TRIALS, tmp_path, workers=1) == expected
    assert len(computed) == len(TRIALS) - len(before)
    assert finished(tmp_path).items() >= before.items()


def test_a_sweep_outlives_a_killed_worker(tmp_path, expected):
    with started(sweep_script.__file__, tmp_path) as process:
        wait_for(lambda: len(finished(tmp_path)) >= 3)
        children = psutil.Process(process.pid).children()
        next(child for child in children if "LokyProcess" in " ".join(child.cmdline())).kill()
        assert len(finished(tmp_path)) < len(TRIALS)
        assert process.wait(240) == 0
    assert len(finished(tmp_path)) == len(TRIALS)
    assert run(TRIALS, tmp_path) == expected


def test_a_dask_sweep_says_what_it_waits_for_and_outlives_its_worker(
    tmp_path, expected, cluster, monkeypatch
):
    def times_it_said_so():
        return sys.stderr.getvalue().count("waiting for a worker")

    monkeypatch.setattr(sys, "stderr", io.StringIO())
    with ThreadPoolExecutor() as thread:
        running = thread.submit(run, TRIALS, tmp_path, scheduler=cluster.address)
        try:
            wait_for(lambda: times_it_said_so() == 1)
            with cluster.worker():  # it is killed at the end of this block
                wait_for(lambda: len(finished(tmp_path)) >= 10 or running.done())
            assert len(finished(tmp_path)) < len(TRIALS)
            wait_for(lambda: times_it_said_so() == 2)
        finally:
            with cluster.worker():
                outcomes = running.result(240)
    assert outcomes == expected


def test_botorch_gives_the_same_on_the_threads_of_a_dask_worker_as_here(tmp_path, cluster):
    trials = [Trial("pure", 3, seed, budget=12, settings=Settings()) for seed in range(3)]
    with cluster.worker(threads=3):
        there = run(trials, tmp_path / "there", scheduler=cluster.address)
    assert there == run(trials, tmp_path / "here", workers=1)


class OnBoTorch:
    modules = Trial("pure", 3, 0, settings=Settings()).modules

    def identity(self):
        return {}

    def run(self):
        return {"has_torch": "torch" in sys.modules}


def test_a_worker_loads_botorch_before_its_first_trial_or_it_would_seem_to_leak(tmp_path):
    task = OnBoTorch()
    task.local_modules = {__name__}  # a worker cannot import this file
    assert run([task], tmp_path, workers=2) == [{"has_torch": True}]


class Fatal:
    def identity(self):
        return {}

    def __reduce__(self):
        return os._exit, (1,)  # a worker ends as it unpacks this


def test_a_trial_that_kills_its_dask_workers_gets_a_plain_message(tmp_path):
    import dask
    import distributed

    local = {"host": "127.0.0.1", "scheduler_port": 0, "dashboard_address": None}
    with (
        dask.config.set({"distributed.scheduler.allowed-failures": 0}),
        distributed.LocalCluster(n_workers=1, threads_per_worker=1, **local) as pool,
        pytest.raises(ChildProcessError, match=r"each died.*finished trials are kept"),
    ):
        run([Fatal()], tmp_path, scheduler=pool.scheduler_address)


def test_workers_that_keep_dying_get_a_plain_message(tmp_path, monkeypatch):
    monkeypatch.setattr(sweep, "MAX_FRUITLESS_RESTARTS", 0)
    with pytest.raises(ChildProcessError, match=r"workers died.*finished trials are kept"):
        run([Fatal()], tmp_path, workers=2)


OTHER_PARAMETERS = {
    "method": "pure",
    "n_tx": 2,
    "seed": 1,
    "error_db": 1,
    "budget": 2,
    "correlation_m": 100,
    "area_m": 500,
    "cell_m": 50,
    "regions": "anywhere",
    "path_loss_index": 3,
    "shadowing_db": 2,
    "max_power_mw": [10, 10, 5],
    "min_power_mw": 1,
    "bandwidth_hz": 1e6,
    "noise_dbm_per_hz": -170,
    "error_correlation_m": 50,
    "error_repeats": True,
    "channel": "bsplan:ShadowedChannel",
    "objective": "coverage",
    "height_m": (10, 30),
    "n_channels": 2,
}
OTHER_SETTINGS = {
    "kernel": "matern52",
    "engine": "botorch",
    "inner_engine": "botorch",
    "maximiser": "candidates",
    "n_init": 4,
    "n_candidates": 9,
    "inner_steps": 1,
    "power_scale": "mw",
    "power_range_db": 100,
    "acquisition": lambda mean, sd, best: mean,
    "lengthscales": "per_dimension",
    "hexagon_spacing_m": 5,
}


def test_every_parameter_is_in_the_key(tmp_path):
    assert {*OTHER_PARAMETERS, "settings"} == {field.name for field in fields(Trial)}
    assert {*OTHER_SETTINGS} == {field.name for field in fields(Settings)}
    base = Trial("random", 3, 0, budget=1, settings=Settings(engine="fast", power_scale="dbm"))
    trials = [base, replace(base, error_db=0)]  # 0 and 0.0 are the same
    trials += [replace(base, **{name: value}) for name, value in OTHER_PARAMETERS.items()]
    trials += [
        replace(base, settings=replace(base.settings, **{name: value}))
        for name, value in OTHER_SETTINGS.items()
    ]
    run(trials, tmp_path, workers=1)
    assert len(finished(tmp_path)) == len(trials) - 1


def test_a_damaged_cache_entry_is_computed_again(tmp_path, expected):
    run(TRIALS[:1], tmp_path, workers=1)
    next(tmp_path.glob("*.json")).write_text('{"format_')
    assert run(TRIALS[:1], tmp_path, workers=1) == expected[:1]


def test_a_trial_reports_the_error_free_throughput_of_the_noisy_choice():
    trial = Trial("random", 3, 5, error_db=10, budget=6)
    outcome = trial.run()
    scenario, noisy = trial.world()
    result = bsplan.optimize(scenario, noisy, "random", 6, 5)
    exact = bsplan.ShadowedChannel(scenario, 5)(result.positions)
    assert outcome["mbps"][-1] == bsplan.throughput(scenario, exact, result.power_mw)
    assert abs(outcome["mbps"][-1] - result.throughput_mbps) > 1
