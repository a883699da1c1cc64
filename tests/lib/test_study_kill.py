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
from pathlib import Path

import numpy as np
import pytest

import bsplan
from bsplan.methods import METHODS
from bsplan.radio.scenario import grid

KILLS = 20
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
                    die_at_line(int(200 * moment))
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


if __name__ == "__main__":
    for seed, (method, clock) in enumerate(KILLED):
        folder = Path(sys.argv[1], f"{method}-{clock}")
        kill_repeatedly(method, clock, folder, np.random.default_rng(seed))
