"""Nothing is lost: ask and tell, saving and resuming, failures and damage."""

import errno
import json
import os
import pickle
import shutil
import stat
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import bsplan
from bsplan import Box, InvalidSite, Scenario, ShadowedChannel, Sites, Study
from bsplan.methods import METHODS
from bsplan.methods.paper import Nested
from bsplan.radio.scenario import grid
from bsplan.study.records import StudyInUse

QUICK = {"engine": "fast", "n_init": 3, "n_candidates": 16, "inner_steps": 2}
RECEIVERS = grid((0, 0), (600, 600), 100)
LIST = Sites([(40 * i, 500 - 30 * i) for i in range(12)])
MIXED = Scenario(RECEIVERS, [Box((0, 0), (600, 300)), LIST, Sites((550, 550))])
BOXES = Scenario(RECEIVERS, [Box((0, 0), (600, 600))] * 2)


class Counting:
    """A noisy channel for `MIXED` and `BOXES` that keeps what it was asked."""

    def __init__(self, fail_at=(), error=RuntimeError):
        self.channel, self.calls = ShadowedChannel(MIXED, error_db=2), []
        self.fail_at, self.error = fail_at, error

    def __call__(self, positions):
        self.calls.append(positions.tolist())
        if len(self.calls) in self.fail_at:
            raise self.error("licence server down")
        return self.channel(positions)


def open_study(path, method="pure", scenario=MIXED, **options):
    return Study(scenario, method, path=path, **QUICK | options)


def uninterrupted(budget, method="pure"):
    return open_study(None, method).run(Counting(), budget)


def assert_same(found, expected):
    for name in ("positions", "power_mw", "history", "gain_db"):
        np.testing.assert_array_equal(getattr(found, name), getattr(expected, name))


def contents(folder):
    files = (
        path for path in folder.rglob("*") if path.is_file() and not path.name.endswith(".lock")
    )
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in files}


@pytest.mark.parametrize("method", METHODS)
def test_reopening_before_every_ask_and_tell_changes_nothing(tmp_path, method):
    simulator = Counting()
    while len(simulator.calls) < 7 and len(positions := open_study(tmp_path, method).ask()):
        open_study(tmp_path, method).tell(simulator(positions))
    assert_same(open_study(tmp_path, method).result(), uninterrupted(7, method))


@pytest.mark.parametrize("method", METHODS)
def test_a_larger_budget_continues_and_a_smaller_one_simulates_nothing(tmp_path, method):
    calls = []
    for budget in (2, 5, 8, 8, 3):
        simulator = Counting()
        result = bsplan.optimize(MIXED, simulator, method, budget, path=tmp_path, **QUICK)
        calls += simulator.calls
    at_once = Counting()
    assert_same(result, open_study(None, method).run(at_once, 8))
    assert calls == at_once.calls


@pytest.mark.parametrize("method", METHODS)
def test_asking_twice_gives_the_same_positions(tmp_path, method):
    stored, in_memory, simulator = (
        open_study(tmp_path, method),
        open_study(None, method),
        Counting(),
    )
    while stored.n_simulations < 5 and len(positions := stored.ask()):
        in_memory.ask()[:] = 0
        for study in (stored, in_memory, open_study(tmp_path, method)):
            assert np.array_equal(study.ask(), positions)
        gain_db = simulator(positions)
        stored.tell(gain_db)
        in_memory.tell(gain_db)
    assert_same(stored.result(), uninterrupted(5, method))


def test_a_map_is_on_disk_before_the_method_sees_it(tmp_path, monkeypatch):
    def broken(*_):
        raise MemoryError

    simulator = Counting()
    monkeypatch.setattr(Nested, "observe", broken)
    with pytest.raises(MemoryError):
        open_study(tmp_path).run(simulator, 3)
    with np.load(tmp_path / "simulations/00000.npz", allow_pickle=False) as stored:
        assert np.array_equal(stored["gain_db"], Counting()(stored["positions"]))
    monkeypatch.undo()
    assert_same(open_study(tmp_path).run(simulator, 3), uninterrupted(3))
    assert len(simulator.calls) == 3


def test_an_interrupt_inside_the_method_leaves_it_consistent(monkeypatch):
    observe = Nested.observe

    def interrupted(self, step, *told):
        design = observe(self, step, *told)
        if step == 2:
            raise KeyboardInterrupt
        return design

    study, simulator = open_study(None), Counting()
    monkeypatch.setattr(Nested, "observe", interrupted)
    with pytest.raises(KeyboardInterrupt):
        study.run(simulator, 7)
    monkeypatch.undo()
    straight = Counting()
    assert_same(study.run(simulator, 7), open_study(None).run(straight, 7))
    assert simulator.calls == straight.calls


SPOILT = {
    "NaN for position 0, receiver 0": lambda gain_db: gain_db * np.nan,
    "one row per position": np.transpose,
    "has shape": lambda gain_db: gain_db[:-1],
    "minus the loss": np.negative,
    "linear gain": lambda gain_db: 10 ** (gain_db / 10),
    "real numbers": lambda _: "done",
    r"shape \(\)": lambda _: None,
}


@pytest.mark.parametrize("message", SPOILT)
def test_a_rejected_tell_leaves_the_study_whole(tmp_path, message):
    study, simulator = open_study(tmp_path), Counting()
    study.run(simulator, 2)
    gain_db, before = simulator(study.ask()), contents(tmp_path)
    with pytest.raises(ValueError, match=message):
        study.tell(SPOILT[message](gain_db))
    assert contents(tmp_path) == before
    study.tell(gain_db)
    assert_same(study.run(simulator, 5), uninterrupted(5))


def test_maps_rejected_during_a_run_are_kept_and_can_be_mended(tmp_path):
    simulator = Counting()
    with pytest.raises(ValueError, match="minus the loss") as caught:
        open_study(tmp_path).run(lambda positions: -simulator(positions), 3)
    (kept,) = tmp_path.glob("rejected/*.npy")
    assert np.array_equal(np.load(kept), caught.value.gain_db)
    assert kept.name in caught.value.__notes__[-1]
    open_study(tmp_path).tell(-np.load(kept))
    assert_same(open_study(tmp_path).run(simulator, 3), uninterrupted(3))
    assert len(simulator.calls) == 3


@pytest.mark.parametrize("stored", [False, True])
def test_each_tell_needs_its_own_ask(tmp_path, stored):
    study = open_study(tmp_path if stored else None)
    with pytest.raises(ValueError, match="no valid design yet"):
        study.result()
    with pytest.raises(ValueError, match="ask first"):
        study.tell(np.full((3, 36), -90))
    study.tell(gain_db := Counting()(study.ask()))
    with pytest.raises(ValueError, match="tell once per ask"):
        study.tell(gain_db)
    assert study.n_simulations == 1


@pytest.mark.parametrize("lasting", [False, True])
@pytest.mark.parametrize("first_failure", range(8))
def test_a_full_disk_at_any_write_loses_no_simulation(
    tmp_path, monkeypatch, first_failure, lasting
):
    """Two writes start a study, and each simulation takes two more."""
    writes, fsync = [], os.fsync

    def failing(descriptor):
        if stat.S_ISREG(os.fstat(descriptor).st_mode):
            writes.append(descriptor)
            if len(writes) == first_failure + 1 or (lasting and len(writes) > first_failure):
                os.ftruncate(descriptor, 10)
                raise OSError(errno.ENOSPC, "No space left on device")
        fsync(descriptor)

    simulator = Counting()
    monkeypatch.setattr(os, "fsync", failing)
    with pytest.raises(OSError, match="No space") as caught:
        open_study(tmp_path).run(simulator, 3)
    monkeypatch.undo()
    assert not list(tmp_path.rglob("*.partial"))
    if hasattr(caught.value, "gain_db"):
        open_study(tmp_path).tell(caught.value.gain_db)
    assert_same(open_study(tmp_path).run(simulator, 3), uninterrupted(3))
    assert len(simulator.calls) == 3


def test_a_drive_that_cannot_sync_folders_works(tmp_path, monkeypatch):
    def files_only(descriptor):
        if stat.S_ISDIR(os.fstat(descriptor).st_mode):
            raise OSError(errno.EINVAL, "Invalid argument")

    monkeypatch.setattr(os, "fsync", files_only)
    assert_same(open_study(tmp_path).run(Counting(), 2), uninterrupted(2))


SECOND_PROCESS = """
import pickle, sys
study = pickle.load(sys.stdin.buffer)
for attempt in (study.ask, lambda: study.tell([]), lambda: study.mark_invalid((1, 1))):
    try:
        attempt()
    except RuntimeError as error:
        print(error)
"""


def test_a_second_process_is_refused_during_a_run_but_may_look(tmp_path):
    simulator, seen = Counting(), []

    def visited(positions):
        if len(simulator.calls) == 2:
            command, study = [sys.executable, "-c", SECOND_PROCESS], open_study(tmp_path)
            seen.append(subprocess.check_output(command, input=pickle.dumps(study)).decode())
            seen.append(study.result())
        return simulator(positions)

    assert_same(open_study(tmp_path).run(visited, 4), uninterrupted(4))
    assert seen[0].count("Another process is using the study") == 3
    assert_same(seen[1], uninterrupted(2))


def test_late_maps_are_never_filed_under_another_ask(tmp_path):
    slow, quick = (open_study(tmp_path, scenario=BOXES) for _ in range(2))
    late_db = Counting()(slow.ask())
    quick.tell(Counting()(quick.ask()))
    positions = quick.ask()
    for _ in range(2):  # neither a refusal nor a look at the result makes the maps current
        with pytest.raises(StudyInUse, match="Ask again"):
            slow.tell(late_db)
        assert slow.result().n_simulations == 1
    assert np.array_equal(slow.ask(), positions)
    slow.tell(gain_db := Counting()(positions))
    quick.ask()
    with pytest.raises(ValueError, match="tell once per ask"):
        slow.tell(gain_db)


@pytest.mark.parametrize(
    ("change", "named"),
    [
        ({"scenario": Scenario(RECEIVERS[::-1], MIXED.regions)}, "receivers"),
        ({"scenario": Scenario(RECEIVERS, MIXED.regions[:2])}, "regions"),
        ({"scenario": Scenario(RECEIVERS, [*MIXED.regions[:2], Sites((550, 551))])}, "regions"),
        ({"scenario": Scenario(RECEIVERS, MIXED.regions, 20)}, r"max_power_mw \(10.0, now 20.0\)"),
        ({"scenario": Scenario(RECEIVERS, MIXED.regions, bandwidth_hz=1e6)}, "bandwidth_hz"),
        ({"scenario": Scenario(RECEIVERS, MIXED.regions, noise_dbm_per_hz=-170)}, "noise_dbm"),
        ({"scenario": Scenario(RECEIVERS, MIXED.regions, excluded=[Box((0, 0), (1, 1))])}, "excl"),
        ({"objective": "coverage"}, "objective"),
        ({"objective": bsplan.Objective(weights=np.arange(36))}, "weights"),
        ({"method": "random"}, "method"),
        ({"seed": 1}, "seed"),
        ({"kernel": "matern52"}, "kernel"),
    ],
)
def test_a_different_scenario_or_setting_is_refused(tmp_path, change, named):
    open_study(tmp_path).run(Counting(), 1)
    before = contents(tmp_path)
    with pytest.raises(ValueError, match=f"different scenario or settings: {named}.*new folder"):
        open_study(tmp_path, **change)
    assert contents(tmp_path) == before


def test_a_study_overwrites_no_file_of_the_users(tmp_path):
    np.save(tmp_path / "receivers.npy", np.eye(2))
    with pytest.raises(ValueError, match="would overwrite"):
        open_study(tmp_path)
    with pytest.raises(ValueError, match="must be a folder"):
        open_study(tmp_path / "receivers.npy")
    assert np.array_equal(np.load(tmp_path / "receivers.npy"), np.eye(2))


def test_a_tilde_means_the_home_folder(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path))
    monkeypatch.chdir(tmp_path)
    open_study("~/plans/é 1")
    assert (tmp_path / "plans/é 1/study.json").exists()


@pytest.mark.parametrize("method", METHODS)
def test_a_failed_simulation_is_retried_at_the_same_positions(method):
    simulator = Counting(fail_at=(1, 2, 5))
    result = bsplan.optimize(MIXED, simulator, method, 4, retries=2, **QUICK)
    assert_same(result, uninterrupted(4, method))
    assert simulator.calls[0] == simulator.calls[1] == simulator.calls[2]


@pytest.mark.parametrize("stored", [False, True])
@pytest.mark.parametrize(("error", "attempts"), [(RuntimeError, 2), (KeyboardInterrupt, 1)])
def test_a_failure_carries_the_study_even_out_of_a_worker(tmp_path, stored, error, attempts):
    simulator, path = Counting(range(3, 3 + attempts), error), tmp_path if stored else None
    with pytest.raises(error, match="licence server down") as caught:
        bsplan.optimize(MIXED, simulator, "pure", 5, path=path, retries=1, **QUICK)
    study = pickle.loads(pickle.dumps(caught.value)).study
    assert_same(study.run(simulator, 5), uninterrupted(5))
    assert len(simulator.calls) == 5 + attempts


@pytest.mark.parametrize("station", [0, 1], ids=["box", "list"])
@pytest.mark.parametrize("method", METHODS)
def test_an_invalid_site_is_never_proposed_or_chosen_again(tmp_path, method, station):
    study = open_study(tmp_path, method)
    site = study.run(Counting(), 3).positions[station]
    study.mark_invalid(site, radius_m=60)
    later = Counting()
    result = open_study(tmp_path, method).run(later, 12)
    assert np.linalg.norm(np.vstack([*later.calls, result.positions]) - site, axis=1).min() > 60
    assert_same(study.result(), result)


@pytest.mark.parametrize("method", METHODS)
def test_marking_an_asked_site_moves_only_that_station_and_needs_a_new_ask(tmp_path, method):
    study = open_study(tmp_path, method)
    asked = study.ask()
    study.mark_invalid(asked[1])
    for each in (study, open_study(tmp_path, method)):
        with pytest.raises(ValueError, match=r"positions changed.*Ask again"):
            each.tell(Counting()(asked))
    again = study.ask()
    assert (again != asked).any(axis=1).tolist() == [False, True, False]
    study.mark_invalid((-50, -50))  # concerns no asked position
    open_study(tmp_path, method).tell(Counting()(again))
    assert np.array_equal(study.result().positions, again)


@pytest.mark.parametrize("method", METHODS)
def test_a_simulator_can_refuse_sites_at_no_cost_to_the_budget(method):
    simulator, refused = Counting(), []

    def choosy(positions):
        for position in positions.tolist():
            assert position not in refused
            if position[0] < 400:
                refused.append(position)
                raise InvalidSite(position, radius_m=20)
        return simulator(positions)

    result = bsplan.optimize(MIXED, choosy, method, 6, retries=3, **QUICK)
    assert refused
    assert result.positions[:, 0].min() >= 400
    assert len(simulator.calls) == result.n_simulations == (1 if method == "regular" else 6)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("method", METHODS)
def test_known_maps_give_a_design_when_every_simulation_held_an_invalid_site(method, seed):
    scenario = Scenario(RECEIVERS, [Sites(LIST.positions[:3])] * 2)
    study, simulator = open_study(None, method, scenario, seed=seed), Counting()
    site = study.run(simulator, 9).positions[seed % 2].tolist()
    study.mark_invalid(site)
    left = [each for each in LIST.positions[:3].tolist() if each != site]
    assert sorted(study.run(simulator, 9).positions.tolist()) == left
    assert sum(map(len, simulator.calls)) == 3


def test_scoring_known_maps_does_not_overrun_the_budget():
    scenario, overruns = Scenario(RECEIVERS, [Sites(LIST.positions[:4])]), []
    for seed in range(12):
        study = open_study(None, "random", scenario, seed=seed)
        study.run(Counting(), 2)
        study.mark_invalid(study.ask()[0])  # its replacement is often a site already simulated
        overruns.append(study.run(Counting(), 3).n_simulations - 3)
    assert set(overruns) == {0}


def test_a_simulator_that_refuses_everything_ends_the_run(monkeypatch):
    def refusing(positions):
        raise InvalidSite(positions[0])

    monkeypatch.setattr("bsplan.study.running.MAX_INVALID_IN_A_ROW", 10)
    with pytest.raises(ValueError, match="10 positions in a row invalid"):
        open_study(None).run(refusing, 1)


def test_a_bad_mark_changes_nothing(tmp_path):
    def confused(_):
        raise InvalidSite((-5, -5))

    study = open_study(tmp_path)
    study.ask()
    before = contents(tmp_path)
    for attempt, message in [
        (lambda: study.mark_invalid((550, 550)), "Station 2 has an empty region"),
        (lambda: study.mark_invalid((1, 2, 3)), "one point of 2 coordinates"),
        (lambda: study.mark_invalid((1, 2), radius_m=-1), "radius_m must be at least 0"),
        (lambda: study.run(confused, 1), "was not asked for it"),
    ]:
        with pytest.raises(ValueError, match=message):
            attempt()
    assert contents(tmp_path) == before
    assert_same(study.run(Counting(), 4), uninterrupted(4))


@pytest.fixture
def folder(tmp_path):
    """Three simulations, and an unanswered ask."""
    study = open_study(tmp_path)
    study.run(Counting(), 3)
    study.ask()
    return tmp_path


@pytest.mark.parametrize("name", ["study.json", "state.json", "simulations/00001.npz"])
@pytest.mark.parametrize(
    "damage",
    [
        lambda _: b"",
        lambda content: content[: len(content) // 2],
        lambda content: bytes(len(content)),
        lambda _: b"[]",
        lambda _: b'{"format_version": 1}',
        lambda _: b'{"format_version": 1, "identity": {}, "asked": 3, "invalid": []}',
    ],
)
def test_a_damaged_file_is_named_and_left_alone(folder, name, damage):
    (folder / name).write_bytes(damage((folder / name).read_bytes()))
    before = contents(folder)
    with pytest.raises(ValueError, match=f"{Path(name).name} is missing or damaged.*Restore"):
        open_study(folder)
    assert contents(folder) == before


def test_a_flipped_bit_in_a_map_file_is_noticed_or_harmless(folder):
    path, expected = folder / "simulations/00000.npz", open_study(folder).maps
    whole, rng, noticed = path.read_bytes(), np.random.default_rng(0), 0
    for index in rng.integers(len(whole), size=100):
        flipped = bytearray(whole)
        flipped[index] ^= 1 << rng.integers(8)
        path.write_bytes(flipped)
        try:
            found = open_study(folder).maps
        except ValueError as error:
            noticed += "00000.npz is missing or damaged" in str(error)
        else:
            for one, other in zip(found, expected, strict=True):
                assert np.array_equal(one.gain_db, other.gain_db)
                assert np.array_equal(one.position, other.position)
    assert noticed > 60


def test_the_remedy_for_a_missing_simulation_works(folder):
    study = open_study(folder)
    (folder / "simulations/00001.npz").unlink()
    with pytest.raises(ValueError, match=r"00001.npz is missing.*all later simulations"):
        open_study(folder)
    (folder / "simulations/00002.npz").unlink()
    with pytest.raises(ValueError, match="vanished"):
        study.ask()
    with pytest.raises(ValueError, match=r"00001.npz is missing.*delete .*count.json"):
        open_study(folder)
    (folder / "count.json").unlink()
    assert_same(open_study(folder).run(Counting(), 5), uninterrupted(5))


def test_maps_of_unknown_origin_are_refused(folder):
    open_study(folder / "other", scenario=BOXES).run(Counting(), 1)
    shutil.copy(folder / "other/simulations/00000.npz", folder / "simulations")
    with pytest.raises(ValueError, match=r"00000.npz.*shape \(3, 36\)"):
        open_study(folder)
    (folder / "study.json").unlink()
    with pytest.raises(ValueError, match=r"study.json is missing, though maps exist"):
        open_study(folder)


@pytest.mark.parametrize("name", ["study.json", "state.json", "simulations/00000.npz"])
def test_a_later_format_is_refused(folder, name):
    if name.endswith(".json"):
        (folder / name).write_text(json.dumps({"format_version": 3}))
    else:
        np.savez(folder / name, format_version=3)
    with pytest.raises(ValueError, match=r"format version 3.*Upgrade"):
        open_study(folder)


def test_a_folder_of_format_1_opens_whole(tmp_path):
    """Never regenerate this folder: it stands for the studies that users have on disk."""
    folder = Path(shutil.copytree(Path(__file__).parents[1] / "data/study-v1", tmp_path / "study"))
    scenario = Scenario(RECEIVERS, MIXED.regions, excluded=[Box((0, 0), (100, 100))])
    objective = bsplan.Objective(weights=np.arange(1, 37), threshold_db=3)
    study = open_study(folder, "pure", scenario, seed=5, objective=objective)

    stored = [dict(np.load(path)) for path in sorted(folder.glob("simulations/*.npz"))]
    values = [objective(scenario, each["gain_db"], 10 * each["share"]) for each in stored]
    result, best = study.result(), stored[np.argmax(values)]
    assert result.n_simulations == 4
    assert result.history == pytest.approx(np.maximum.accumulate(values), rel=1e-9)
    assert np.array_equal(result.positions, best["positions"])
    assert np.array_equal(result.gain_db, best["gain_db"])

    state = json.loads((folder / "state.json").read_text())
    assert study.ask().tolist() == [state["asked"]["positions"][i] for i in study.asked_stations]
    later, (spot,) = Counting(), state["invalid"]
    assert study.run(later, 12).n_simulations == 12
    assert (
        np.linalg.norm(np.vstack(later.calls) - spot["position"], axis=1).min() > spot["radius_m"]
    )
