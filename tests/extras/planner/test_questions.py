"""One folder and many questions, studies that are joined, and reports that are whole and honest."""

import errno
import os
import shutil
from itertools import combinations
from pathlib import Path

import pytest
from planner_helpers import (
    TOWN,
    TOWN_SITES,
    answer,
    design,
    edit,
    load,
    loss_db,
    maps_in,
    snapshot,
    write,
    write_map,
    write_town,
)

import bsplan

REPORT = Path("plan-study/report")


@pytest.fixture(autouse=True)
def receivers(folder, no_pictures):
    return write_town()


@pytest.fixture
def reported(run):
    run("ask", "--count", 6)
    answer()
    run("tell", "maps")
    run("report")


def is_marked():
    marks = {
        (REPORT / "OUT-OF-DATE.txt").exists(),
        (REPORT / "summary.txt").read_text().startswith("OUT OF DATE"),
        bool(design()["out_of_date"]),
    }
    assert len(marks) == 1
    return marks.pop()


@pytest.mark.parametrize(
    ("old", "new", "word"),
    [
        ('"shared_rate"', '"coverage", threshold_db = 5', "objective"),
        ('"shared_rate"', '"shared_rate", weights = "demand.csv", default_weight = 1', "demand"),
        ("count = 2", "count = 3", "stations"),
        ("max_power_mw = 100", "max_power_mw = 1", "max_power_mw"),
        ("count = 2", "count = 2, sectors = 2", "sectors"),
        ("budget = 3", "budget = 3, seed = 1", "seed"),
    ],
)
def test_a_new_question_is_answered_at_no_simulation(run, reported, old, new, word):
    write("demand.csv", "x,y,weight\n10,10,50\n")
    first, before = design(), snapshot(REPORT)
    edit(old, new)
    assert word in run("status").partition("out of date")[2] and is_marked()
    edit(new, old)
    assert "Report: current" in run("status") and snapshot(REPORT) == before
    edit(old, new)
    said = run("plan")
    found = design()
    assert found["basis"]["question_id"] != first["basis"]["question_id"]
    assert found["basis"]["question_id"] in said and not is_marked()
    assert found["n_simulations"] == 3 and len(maps_in()) == 6


def test_the_answer_is_the_best_for_the_new_question(run, reported, receivers):
    edit("max_power_mw = 100", "max_power_mw = 100, min_power_mw = 100")
    edit("count = 2", "count = 3")
    edit('"shared_rate"', '"best_server"')
    run("report")
    plan = load()
    best = max(
        plan.objective(
            plan.scenario, [-loss_db(TOWN_SITES[n], receivers) for n in three], [100] * 3
        )
        for three in combinations(maps_in(), 3)
    )
    assert design()["value"] == pytest.approx(best)


def test_a_new_fixed_station_is_named_until_it_has_a_map(run, reported):
    edit("count = 2 }", 'count = 2 }, { name = "Mast", fixed = [150, 100, 30] }')
    assert "Mast has no map" in run("report", status=2) and is_marked()
    edit("budget = 3", "budget = 4")
    run("ask")
    answer()
    run("tell", "maps")
    run("report")


def test_a_paper_method_refuses_and_reuse_goes_on_in_the_same_folder(run):
    edit("budget = 3", 'budget = 3, method = "random"')
    run("ask")
    answer()
    run("tell", "maps")
    edit('"shared_rate"', '"coverage"')
    assert 'set method = "reuse"' in run("report", status=2)
    edit('"random"', '"reuse"')
    run("report")
    assert (design()["objective"], design()["n_simulations"]) == ("coverage", 1)


@pytest.mark.parametrize("change", ["add", "invalid", "python"])
def test_any_change_of_the_study_marks_the_report(run, reported, receivers, change):
    run("ask", status=3)
    assert not is_marked()
    site = min(set(TOWN_SITES) - set(maps_in()))
    write_map(f"{site}.csv", TOWN_SITES[site], receivers)
    if change == "python":
        load().open_study().retract(TOWN_SITES[maps_in()[0]])
    run(
        *{"add": ["add", f"{site}.csv"], "invalid": ["invalid", site], "python": ["status"]}[change]
    )
    assert is_marked()


def test_a_report_replaces_its_own_files_and_no_others(run, reported):
    write("out/notes.txt", "mine")
    write("out/design.kml", "mine")
    write("out/summary.txt", "mine")
    assert "would be overwritten" in run("report", "--out", "out", status=2)
    Path("out/summary.txt").rename("out/my summary.txt")
    mine = snapshot("out")
    run("report", "--out", "out")
    write("out/maps-traced.png", "of the last report")
    edit('"files": [', '"files": ["maps-traced.png", "../plan.toml",', "out/design.json")
    run("report", "--out", "out")
    assert snapshot("out").items() >= mine.items() and Path("plan.toml").exists()
    assert len(list(Path("out").iterdir())) == len(mine) + 5


@pytest.mark.parametrize("call", ["fsync", "replace"])
def test_a_full_disk_at_any_moment_leaves_the_last_report_whole(run, reported, monkeypatch, call):
    run("report", "--out", "out")
    edit('"shared_rate"', '"coverage"')
    run("report")
    before, working, calls = snapshot("out"), getattr(os, call), []

    def failing_once(*arguments):
        calls.append(arguments)
        if len(calls) == at:
            raise OSError(errno.ENOSPC, "No space left on device")
        return working(*arguments)

    monkeypatch.setattr(os, call, failing_once)
    for at in range(1, 17, 2 if call == "fsync" else 1):  # a folder's sync may fail unnoticed
        calls.clear()
        said = run("report", "--out", "out", status=2)
        assert "disk is full" in said and "Errno" not in said
        assert snapshot("out") == before, at


@pytest.fixture
def two_studies(run, receivers):
    """The study `first` has S0 to S2, and the plan's own has S0, a little rounded."""
    for name in ("S0", "S1", "S2"):
        write_map(f"earlier/{name}.csv", TOWN_SITES[name], receivers)
    run("add", "earlier")
    run("invalid", "S5")
    shutil.move("plan-study", "first")

    def begin_with(offset_db):
        gain_db = offset_db - loss_db(TOWN_SITES["S0"], receivers)
        load().open_study().add_maps([TOWN_SITES["S0"]], [gain_db])

    return begin_with


@pytest.mark.parametrize("way_out", ["keep", "take"])
def test_studies_that_disagree_are_refused_with_both_named(run, two_studies, receivers, way_out):
    two_studies(3.0)
    before, said = snapshot(), run("add", "first", status=2)
    assert "S0 in plan-study" in said and "in first" in said and "3.0 dB" in said
    assert snapshot() == before
    if way_out == "take":
        run("retract", *said.partition("retract plan.toml ")[2].partition("`")[0].split())
    run("add", "first", *["--force"] * (way_out == "keep"))
    (held,) = bsplan.Study.read("plan-study").at[TOWN_SITES["S0"]]
    wanted = 3.0 * (way_out == "keep") - loss_db(TOWN_SITES["S0"], receivers)
    assert held.gain_db == pytest.approx(wanted) and maps_in() == ["S0", "S1", "S2"]


def test_marks_and_retractions_carry_over(run, two_studies):
    two_studies(0.04)
    write("plan.toml", TOWN.replace("budget = 3", 'budget = 3, folder = "first"'))
    run("retract", "S0")
    run("retract", "S1")
    write("plan.toml", TOWN + 'maps = [{ path = "first" }, { path = "earlier" }]')
    assert "2 retractions and 1 invalid site" in run("ask") and maps_in() == ["S2"]
    assert bsplan.Study.read("plan-study").invalid == ((TOWN_SITES["S5"], 0.0),)
    assert "Carried" not in run("ask")
    assert "No map was added" in run("add", "earlier")
