"""Maps from earlier work, in a plan and on the command line."""

from itertools import combinations
from pathlib import Path

import numpy as np
import pytest
from planner_helpers import answer, design, edit, load, loss_db, rows, snapshot, write, write_map

import bsplan

SITES = {
    "Town hall": (30, 40, 20),
    "Bank": (250, 30, 25),
    "Bank 2": (140, 100, 15),
    "St. Anne": (40, 170, 30),
    "Mühle/Ost": (270, 180, 18),
}
FILES = ["town_hall.csv", "Bank.pl.t001.csv", "Bank 2.csv", "St. Anne.csv", "Mühle_Ost.csv"]
PLAN = """\
receivers = { lower = [0, 0], upper = [300, 200], cell_m = 20, height_m = 1.5 }
radio = { max_power_mw = 100, min_power_mw = 100 }
objective = { name = "best_server" }
stations = [{ sites = "sites.csv", count = 2 }]
"""
SIMULATOR = 'study = { budget = 2 }\nsimulator = { kind = "files", quantity = "loss_db" }\n'
MAPS = 'maps = [{ path = "earlier", quantity = "loss_db" }]\n'


@pytest.fixture(autouse=True)
def receivers(folder, no_pictures):
    lines = [f"{name},{x},{y},{z}\n" for name, (x, y, z) in SITES.items()]
    write("sites.csv", "name,x,y,z\n" + "".join(lines))
    receivers = load(PLAN + SIMULATOR).scenario.receivers
    for file, site in zip(FILES, SITES.values(), strict=True):
        write_map(f"earlier/{file}", site, receivers)
    return receivers


def test_with_every_map_in_hand_a_plan_needs_no_simulator(run, receivers):
    plan = load(PLAN + MAPS)
    assert "Added 5 maps" in run("plan")
    values = {
        pair: plan.objective(
            plan.scenario, [-loss_db(SITES[n], receivers) for n in pair], [100] * 2
        )
        for pair in combinations(SITES, 2)
    }
    found = design()
    assert {row["site"] for row in found["stations"]} == set(max(values, key=values.get))
    assert (found["value"], found["n_simulations"]) == (pytest.approx(max(values.values())), 0)
    assert "Added" not in run("plan")


def test_a_site_without_a_map_is_named_and_then_is_the_only_one_asked_for(run):
    Path("earlier/Bank 2.csv").rename("earlier/Bank 3.csv")
    write("plan.toml", PLAN + MAPS)
    said = run("plan", status=2)
    assert "no map of Bank 2," in said and "No site has the name of" in said
    assert not Path("plan-study").exists()
    write("plan.toml", PLAN + SIMULATOR + MAPS)
    run("ask")
    assert [row["site"] for row in answer()] == ["Bank 2"]
    run("tell", "maps")
    assert "nothing left to simulate" in run("ask", status=3)


def test_adding_a_map_shortens_a_waiting_ask_at_no_cost(run):
    run("ask")
    first, second = answer()
    Path(f"maps/{first['tag']}.csv").rename("any name.csv")
    assert "Simulation 1 of 2" in run("add", f"{first['site']}=any name.csv")
    assert rows("plan-study/ask.csv") == [second]
    assert "Saved simulation 1 of 2" in run("tell", "maps")
    assert "already" in run("add", "any name.csv", "--at", first["x_m"], first["y_m"])


@pytest.mark.parametrize("method", ["reuse", "random"])
def test_designs_that_need_no_new_map_do_not_overrun_the_budget(run, method):
    edit("budget = 2", f'budget = 1, method = "{method}"')
    run("ask")
    run("add", *(f"earlier/{FILES[list(SITES).index(row['site'])]}" for row in answer()))
    assert "budget of 1 is spent" in run("ask", status=3)
    run("ask", status=3)
    assert not Path("plan-study/ask.csv").exists()


def test_a_map_of_any_position_is_kept_under_it(run, receivers):
    write_map("pole.csv", (200, 90, 8), receivers)
    assert "give the antenna's z" in run("add", "pole.csv", "--at", 200, 90, status=2)
    edit("study =", 'maps = [{ path = "pole.csv", at = [200, 90, 8] }]\nstudy =')
    run("ask")
    added = np.load("plan-study/added/00000.npz")
    assert added["positions"].tolist() == [[200, 90, 8]]
    np.testing.assert_allclose(added["gain_db"][0], -loss_db((200, 90, 8), receivers))


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["Bank=earlier/St. Anne.csv"], "stronger away"),
        (["Town hall=earlier/Bank 2.csv"], "has another map of Town hall"),
        (["Bank 2=earlier/town_hall.csv"], "values equal the map of"),
        (["Bnak=earlier/Bank 2.csv"], "Did you mean 'Bank'"),
        (["sites.csv"], "not that of a site"),
        (["nowhere"], "no such file"),
        (["earlier", "--quantity", "gain_db"], 'quantity="loss_db"'),
    ],
)
def test_a_wrong_map_is_refused_and_the_study_stays_whole(run, arguments, cause):
    run("add", "earlier/town_hall.csv")
    before = snapshot()
    said = run("add", Path("earlier", FILES[4]), *arguments, status=2)
    assert cause in said
    assert snapshot() == before


def test_swapped_names_are_caught(run):
    Path("earlier", FILES[0]).rename("swap")
    Path("earlier", FILES[4]).rename(Path("earlier", FILES[0]))
    Path("swap").rename(Path("earlier", FILES[4]))
    assert "looks like the map of Town hall" in run("add", "earlier", status=2)
    assert "Added 5" in run("add", "earlier", "--force")


def test_a_changed_plan_keeps_its_maps_if_the_advice_is_followed(run):
    edit("budget = 2", 'budget = 2, method = "random"')
    run("ask")
    asked = answer()
    run("tell", "maps")
    edit('"best_server"', '"coverage"')
    assert "bsplan add plan.toml plan-study" in run("report", status=2)
    edit('method = "random"', 'folder = "second"')
    edit('"loss_db"', '"loss_db", label = "28 GHz"')
    assert "label was ''" in run("add", "plan-study", status=2)
    edit(', label = "28 GHz"', "")
    assert "Added 2 maps" in run("add", "plan-study")
    run("report")
    assert {row["site"] for row in design("second")["stations"]} == {row["site"] for row in asked}
    edit("cell_m = 20", "cell_m = 25")
    edit('"second"', '"third"')
    assert "other receivers" in run("add", "plan-study", status=2)


def test_the_built_in_channel_is_not_asked_for_a_site_in_hand(run, monkeypatch):
    working, asked = bsplan.ShadowedChannel.__call__, []

    def noting(channel, positions):
        asked.extend(map(tuple, positions.tolist()))
        return working(channel, positions)

    monkeypatch.setattr(bsplan.ShadowedChannel, "__call__", noting)
    Path("earlier", FILES[0]).unlink()
    write("plan.toml", PLAN + MAPS + 'study = { budget = 3 }\nsimulator = { kind = "builtin" }')
    run("plan", "--quiet")
    assert asked == [SITES["Town hall"]]
