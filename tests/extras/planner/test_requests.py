"""Many requests at once, and maps that are told late, twice, wrongly or side by side."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from planner_helpers import (
    TOWN_SITES,
    answer,
    design,
    edit,
    maps_in,
    rows,
    snapshot,
    write_map,
    write_town,
)

import bsplan


@pytest.fixture(autouse=True)
def receivers(folder, no_pictures):
    return write_town()


def open_tags():
    path = Path("plan-study/ask.csv")
    return [row["tag"] for row in rows(path)] if path.exists() else []


def shift(path, by_db):
    values = np.loadtxt(path, delimiter=",", skiprows=1) + np.array([0, 0, by_db])
    np.savetxt(path, values, "%.3f", ",", header="x,y,loss", comments="")


def test_more_requests_are_opened_up_to_the_budget(run):
    assert "4 new requests" in run("ask", "--count", 4)
    said = run("ask", "--count", 4)
    assert "2 new requests" in said and "budget of 3 is spent, with the open requests" in said
    run("ask", "--count", 1, status=3)
    asked = answer()
    assert len({row["site"] for row in asked}) == 6
    run("ask")
    assert open_tags() == [row["tag"] for row in asked]
    assert "Saved simulation 3 of 3" in run("tell", "maps")
    assert maps_in() == sorted(row["site"] for row in asked)


def test_a_plain_ask_uses_what_is_left_of_a_simulation(run):
    run("ask", "--count", 5)
    answer()
    run("tell", "maps")
    run("ask")
    assert len(answer()) == 1
    run("tell", "maps")
    assert "budget of 3 is spent" in run("ask", status=3)


def test_a_paper_method_says_why_it_opens_no_more(run):
    edit("budget = 3", 'budget = 3, method = "random"')
    assert "needs the open maps" in run("ask", "--count", 5) and len(open_tags()) == 2


def test_good_files_are_taken_beside_bad_ones(run):
    run("ask", "--count", 4)
    good, cut, absent, _ = tags = [row["tag"] for row in answer()]
    Path(f"maps/{cut}.csv").write_text("x,y,loss\n10,10,80\n")
    Path(f"maps/{absent}.csv").rename("maps/map0099_abcdef.csv")
    said = run("tell", *Path("maps").iterdir(), "nowhere.csv", status=2)
    held = said.partition("held back")[2]
    assert cut in held and "another study" in held and "no such file" in held and good not in held
    assert open_tags() == tags[1:3] and len(maps_in()) == 2
    Path("empty").mkdir()
    assert "has a tag" in run("tell", "empty", status=2)


def test_a_file_told_twice_changes_nothing_and_a_changed_one_is_refused(run):
    run("ask")
    file = f"maps/{answer()[0]['tag']}.csv"
    run("tell", file)
    before = snapshot()
    run("tell", file)
    shift(file, 3)
    assert "bsplan retract" in run("tell", file, "--force", status=2)
    assert snapshot() == before


def test_a_cancelled_request_frees_the_budget_and_still_takes_its_map(run):
    run("ask", "--count", 6)
    late, by_name, *others = answer()
    assert "no request" in run("cancel", late["tag"], spare(late, by_name, *others), status=2)
    run("cancel", late["tag"], by_name["site"])
    assert open_tags() == [row["tag"] for row in others]
    assert late["tag"] in run("status").partition("Cancelled requests: 2")[2]
    run("tell", f"maps/{late['tag']}.csv")
    assert maps_in() == [late["site"]]
    assert "bsplan retract" in run("cancel", late["tag"], status=2)
    assert "1 new request" in run("ask", "--count", 3)
    assert "No request is open" in run("cancel", "--all") and open_tags() == []


def spare(*asked):
    return min(set(TOWN_SITES) - {row["site"] for row in asked})


@pytest.mark.parametrize("by", ["name", "tag", "position"])
def test_a_retracted_map_leaves_the_design_and_is_simulated_again(run, by):
    edit("budget = 3", "budget = 9")
    run("ask", "--count", 8)
    asked = answer()
    run("tell", "maps")
    run("report")
    row = next(row for row in asked if row["site"] == design()["stations"][0]["site"])
    place = {
        "name": [row["site"]],
        "tag": [row["tag"]],
        "position": ["--at", row["x_m"], row["y_m"]],
    }
    run("retract", *place[by])
    assert "retracted" in design()["out_of_date"] and "already" in run("retract", *place[by])
    assert "passed over" in run("tell", "maps", "--force")
    run("report")
    assert row["site"] not in [station["site"] for station in design()["stations"]]

    run("ask")
    (again,) = answer()
    assert again["site"] == row["site"] and again["tag"] != row["tag"]
    assert "the map that was retracted" in run("tell", "maps", "--force", status=2)
    shift(f"maps/{again['tag']}.csv", 2)
    run("tell", "maps")
    run("retract", row["tag"])  # the old tag does not stand for the new map
    assert len(maps_in()) == 8


def test_a_retracted_map_comes_back_only_on_request(run, receivers):
    write_map("earlier/S1.csv", TOWN_SITES["S1"], receivers)
    edit("study =", 'maps = [{ path = "earlier", force = true }]\nstudy =')
    run("ask")
    row = answer()[0]
    run("tell", "maps")
    run("retract", "S1")
    run("retract", row["site"])
    file, left = f"maps/{row['tag']}.csv", maps_in()
    assert "Passed over" in run("ask") and "No map was added" in run("add", "earlier", "--force")
    assert "--restore" in run("tell", file, status=2) and maps_in() == left
    run("cancel", "--all")
    spent = bsplan.Study.read("plan-study").n_simulations
    run("tell", file, "--restore")
    run("add", "earlier", "--restore")
    assert maps_in() == sorted([*left, "S1", row["site"]])
    assert bsplan.Study.read("plan-study").n_simulations == spent
    assert "passed over" not in run("tell", "maps")


def test_a_mended_file_is_taken_under_its_old_tag(run):
    run("ask")
    row = answer()[0]
    run("tell", "maps")
    run("retract", row["tag"])
    shift(file := f"maps/{row['tag']}.csv", 2)
    assert f"bsplan tell plan.toml {Path(file)}" in run("tell", "maps")
    run("tell", file)
    assert row["site"] in maps_in()


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [(["S9"], "neither a site"), (["S0"], "no map of S0"), (["--at", 1, 2], "No map is within")],
)
def test_a_slip_retracts_nothing(run, arguments, cause):
    run("ask")
    assert cause in run("retract", *arguments, status=2)
    assert "bsplan cancel" in run("retract", open_tags()[0], status=2)


def test_status_shows_all_and_begins_no_study(run):
    assert "no study" in run("status") and not Path("plan-study").exists()
    run("ask", "--count", 5)
    kept, wrong, cancelled, ruled_out, waiting = answer()
    run("tell", *(f"maps/{row['tag']}.csv" for row in (kept, wrong)))
    run("retract", wrong["site"])
    run("cancel", cancelled["tag"])
    run("invalid", ruled_out["tag"])
    *tables, rest = run("status").split("\n\n")
    for table, row in zip(tables, (kept, wrong, ruled_out, cancelled, waiting), strict=True):
        assert row["site"] in table
    assert "1 of 3 simulations spent" in rest and "shared_rate" in rest and "Report: none" in rest


def test_several_processes_tell_at_once(run):
    run("ask", "--count", 6)
    *files, last = [f"maps/{row['tag']}.csv" for row in answer()]
    command = [sys.executable, "-c", "import sys, bsplan.cli; sys.exit(bsplan.cli.main())"]
    tells = [
        subprocess.Popen([*command, "tell", "plan.toml", *some], stdout=subprocess.DEVNULL)
        for some in (files[:3], files[2:])
    ]
    assert [tell.wait() for tell in tells] == [0, 0]
    assert len(maps_in()) == 5 and open_tags() == [Path(last).stem]
    assert bsplan.Study.read("plan-study").n_simulations == 2.5


def test_a_plan_makes_its_maps_in_worker_processes(run, monkeypatch):
    edit('"files", quantity = "loss_db"', '"builtin"')
    edit("budget = 3", "budget = 2, workers = 2")
    monkeypatch.setattr(bsplan.ShadowedChannel, "__call__", lambda *_: 1 / 0)  # not in a worker
    run("plan", "--quiet")
    assert (len(maps_in()), design()["n_simulations"]) == (4, 2)
    assert "--workers" in run("plan", "--workers", 0, status=2)
