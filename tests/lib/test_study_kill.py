"""A study whose process gets SIGKILL again and again ends as an uninterrupted one does.

A moment is a line of the code that saves, which is repeatable, or a time, which can fall anywhere.
Run as a script, this file loads the compiled code once and forks the processes that are killed.
"""

import json
import os
import signal
import subprocess
import sys
import time
import traceback
from contextlib import suppress
from pathlib import Path

import numpy as np
import pytest

import bsplan
from bsplan.methods import METHODS
from bsplan.radio.scenario import grid

KILLS, WORKER_KILLS = 20, 200
WATCHED = {"in_turn", "_open_design", "mark_invalid", "save_state", "save_aid", "write_atomically"}
KILLED = [(method, "line") for method in METHODS if method != "regular"] + [("nested", "timer")]
SCENARIO = bsplan.Scenario(
    grid((0, 0), (600, 600), 100),
    [
        bsplan.Box((0, 0), (600, 300)),
        bsplan.Sites([(50 * i, 400) for i in range(1, 12)]),
        bsplan.Sites((550, 550)),
    ],
)


def run(method, budget, folder, log):
    """Optimise on a noisy channel that refuses some sites, and note each finished simulation."""
    channel = bsplan.ShadowedChannel(SCENARIO, error_db=2)
    options = {"engine": "fast", "n_init": 3, "n_candidates": 16, "inner_steps": 2}
    study = bsplan.Study(SCENARIO, method, path=folder, **options)

    def simulator(positions):
        for position in positions:
            if position[0] < 120:
                raise bsplan.InvalidSite(position, radius_m=30)
        gain_db = channel(positions)
        log(["simulated", study.n_simulations, positions.tolist()])
        return gain_db

    return study.run(simulator, budget)


def die_at_line(count):
    """Send this process SIGKILL when it has run `count` lines of the code that saves and loads."""

    def on_line(frame, event, argument):
        nonlocal count
        count -= event == "line"
        if count <= 0:
            os.kill(os.getpid(), signal.SIGKILL)
        return on_line

    def on_call(frame, event, argument):
        module, name = frame.f_globals.get("__name__", ""), frame.f_code.co_name
        watched = name in WATCHED
        return on_line if watched and module.startswith("bsplan") else None

    sys.settrace(on_call)


def kill_repeatedly(method, clock, folder, rng):
    def log(entry):
        with folder.with_suffix(".log").open("a") as file:
            file.write(json.dumps(entry) + "\n")

    run(method, 6, None, lambda _: None)
    for kill in range(KILLS):
        moment = rng.random() * (kill + 1) / KILLS if kill < 3 else rng.random()  # first, creation
        if (child := os.fork()) == 0:
            try:
                if clock == "line":
                    die_at_line(int(320 * moment))
                run(method, 60, folder, log)
                if clock == "timer":  # it finished first, which the test allows
                    signal.pause()
            finally:
                os._exit(1)
        if clock == "timer":
            time.sleep(0.06 * moment)
            os.kill(child, signal.SIGKILL)
        status = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
        log(["ended", status, len(list(folder.glob("simulations/*.npz")))])


def work(folder, rng):
    """One of several workers. It notes each map once `deliver` has returned."""
    channel, study = bsplan.ShadowedChannel(SCENARIO), bsplan.Study(SCENARIO, path=folder)
    while True:
        waiting = study.open_requests
        if len(waiting) < 4:
            waiting += study.request(2)
        request = waiting[rng.integers(len(waiting))]  # other workers may take the same one
        if rng.random() < 0.1:
            with suppress(ValueError):  # it has just been answered
                study.cancel(request.id)
        study.deliver(request.id, channel([request.position])[0])
        with folder.with_suffix(".log").open("a") as file:
            file.write(json.dumps(request.position.tolist()) + "\n")


def kill_workers(folder, rng):
    """Keep three workers going, and kill one after another. Returns how each of them ended."""
    bsplan.Study(SCENARIO).request(2)
    (log := folder.with_suffix(".log")).touch()
    workers, endings = [], []

    def kill():
        os.kill(worker := workers.pop(rng.integers(len(workers))), signal.SIGKILL)
        endings.append(os.waitstatus_to_exitcode(os.waitpid(worker, 0)[1]))

    while len(endings) < WORKER_KILLS or (log.stat().st_size < 2000 and len(endings) < 5000):
        while len(workers) < 3:
            seed = rng.integers(2**32)
            if (child := os.fork()) == 0:
                try:
                    work(folder, np.random.default_rng(seed))
                except BaseException:
                    traceback.print_exc()
                finally:
                    os._exit(1)
            workers.append(child)
        time.sleep(rng.exponential(0.04))
        kill()
    while workers:
        kill()
    return endings


@pytest.fixture(scope="module")
def killed(tmp_path_factory):
    root = tmp_path_factory.mktemp("killed")
    one_thread = os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    subprocess.run([sys.executable, __file__, root], env=one_thread, check=True)
    return root


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork and SIGKILL")
@pytest.mark.parametrize(("method", "clock"), KILLED)
def test_a_killed_study_repeats_no_saved_simulation_and_ends_alike(killed, method, clock):
    folder = killed / f"{method}-{clock}"
    log = [json.loads(line) for line in folder.with_suffix(".log").read_text().splitlines()]
    assert [status for event, status, _ in log if event == "ended"] == [-signal.SIGKILL] * KILLS
    budget, straight = log[-1][2] + 3, []
    assert clock == "timer" or budget > 10  # the kills were spread over many steps

    found = run(method, budget, folder, log.append)
    expected = run(method, budget, None, straight.append)
    for name in ("positions", "power_mw", "history", "gain_db"):
        np.testing.assert_array_equal(getattr(found, name), getattr(expected, name))

    next_step = 0
    for entry in log:
        if entry[0] == "simulated":
            assert entry == straight[next_step]
            next_step += 1
        else:  # only the simulation whose write the kill cut short may run again
            assert next_step - 1 <= entry[2] <= next_step
            next_step = entry[2]
    assert next_step == budget
    assert not list(folder.glob("simulations/.*"))


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork and SIGKILL")
def test_killed_workers_lose_no_delivered_map_and_leave_no_request_stuck(killed):
    assert set(json.loads((killed / "endings.json").read_text())) == {-signal.SIGKILL}
    study, channel = (
        bsplan.Study(SCENARIO, path=killed / "workers"),
        bsplan.ShadowedChannel(SCENARIO),
    )
    delivered = {
        tuple(json.loads(row)) for row in (killed / "workers.log").read_text().splitlines()
    }
    held = {tuple(each.position.tolist()): each.gain_db for each in study.maps}
    assert len(delivered) > 20
    assert delivered <= set(held)
    assert all(np.array_equal(row, channel([place])[0]) for place, row in held.items())
    assert study.n_maps == len(held) == round(3 * study.n_simulations)  # none was counted twice

    waiting, budget = study.open_requests, int(study.n_simulations) + 5
    assert study.run(channel, budget).n_simulations == budget
    assert study.open_requests == []
    assert {each.id for each in waiting} <= {each.request for each in study.maps}


if __name__ == "__main__":
    for seed, (method, clock) in enumerate(KILLED):
        folder = Path(sys.argv[1], f"{method}-{clock}")
        kill_repeatedly(method, clock, folder, np.random.default_rng(seed))
    endings = kill_workers(Path(sys.argv[1], "workers"), np.random.default_rng(0))
    Path(sys.argv[1], "endings.json").write_text(json.dumps(endings))
