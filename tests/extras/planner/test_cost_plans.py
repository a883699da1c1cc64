"""Plans that ask how many sites, and at what cost; and a user's own design beside the answer."""

import itertools
import re
from pathlib import Path

import numpy as np
import pytest
from planner_helpers import (
    TOWN_COSTS,
    TOWN_SITES,
    answer,
    design,
    edit,
    load,
    loss_db,
    rows,
    write,
    write_priced_town,
    write_town,
)

from bsplan_extras.planner.designs import read_design

pytestmark = pytest.mark.usefixtures("no_pictures")
OLD_MAST = (150, 100, 10)


def covered(sites, receivers):
    """The share whose RSRP is -110 dBm or more, from 20 dBm on 1,200 subcarriers."""
    least_db = np.min([loss_db(np.array(site), receivers) for site in sites], axis=0)
    return np.mean(20 - 10 * np.log10(1200) - least_db >= -110)


def every_choice(receivers):
    """The cost and coverage of each set of new sites."""
    sets = (c for n in range(9) for c in itertools.combinations(TOWN_SITES, n))
    return [
        (sum(map(TOWN_COSTS.get, c)), covered([OLD_MAST, *map(TOWN_SITES.get, c)], receivers))
        for c in sets
    ]


def figures(title):
    return next(each for each in design()["designs"] if each["design"] == title)


def test_one_command_gives_the_cheapest_design_and_the_frontier(run):
    receivers = write_priced_town()
    said, found, choices = run("plan"), design(), every_choice(receivers)
    least = min(cost for cost, value in choices if value >= 0.6)
    built = sorted(rows("plan-study/report/design.csv"), key=lambda row: int(row["step"]))
    assert found["cost"] == sum(float(row["cost"]) for row in built) == least > 0
    assert found["bound"] == pytest.approx(least)
    assert f"The target of 60.0% takes {len(built) - 1} new sites for {least} k€." in said
    assert figures("Today")["value"] == pytest.approx(covered([OLD_MAST], receivers))
    sites = [OLD_MAST]
    for step, row in zip(found["order"], built[1:], strict=True):
        sites.append(TOWN_SITES[row["site"]])
        assert step["value"] == pytest.approx(covered(sites, receivers))
    for row in rows("plan-study/report/frontier.csv"):
        best = max(value for cost, value in choices if cost <= float(row["cost"]))
        assert float(row["value"]) == pytest.approx(best, abs=1e-6)

    edit("target = 0.6", "max_cost = 50")
    assert "The best design found within 50 k€" in run("report")
    assert design()["value"] == pytest.approx(max(v for cost, v in choices if cost <= 50))


def test_a_target_out_of_reach_says_how_far_and_where(run):
    receivers = write_priced_town()
    edit("target = 0.6", "target = 1")
    said, most = run("plan"), covered([OLD_MAST, *TOWN_SITES.values()], receivers)
    assert f"falls {100 * (1 - most):.1f} points short" in said
    gaps = re.findall(r"x = (\d+) m, y = (\d+) m", said)
    assert gaps
    for x, y in gaps:
        assert covered([OLD_MAST, *TOWN_SITES.values()], np.array([[int(x), int(y), 1.5]])) == 0


def test_a_column_of_costs_is_nothing_to_a_plan_that_does_not_ask(folder):
    write_town()
    before = load().open_study().question_id
    lines = Path("sites.csv").read_text().splitlines()
    write("sites.csv", f"{lines[0]},cost\n" + "".join(f"{line},ask Jo\n" for line in lines[1:]))
    assert load().open_study().question_id == before and not load().has_costs


@pytest.mark.parametrize(
    ("heading", "cells", "keys", "costs", "unit"),
    [
        ("Cost [EUR]", ["12000", "950"], "", [12000, 950], "EUR"),
        ("Price", ['"$12,000"', "$950"], "", [12000, 950], "$"),
        ("CAPEX", ["1.5 k€", "0 k€"], "", [1.5, 0], "k€"),
        ("CAPEX MEUR", ["1.5 MEUR", "2"], "", [1.5, 2], "MEUR"),
        ("Cost (MXN)", ["$7", "$8"], "", [7, 8], "MXN"),
        ("Rent", ["7", ""], ', columns = { cost = "Rent" }, cost = 3', [7, 3], ""),
        ("Cost", ["7", "8"], ", cost = 3", [3, 3], ""),
    ],
)
def test_costs_as_people_write_them(folder, heading, cells, keys, costs, unit):
    write_priced_town()
    write("sites.csv", f"name,x,y,z,{heading}\nA,1.25,1,9,{cells[0]}\nB,2,2,9,{cells[1]}\n")
    edit("count = 8", f"count = 2{keys}")
    assert (load().stations[1].region.costs.tolist(), load().cost_unit) == (costs, unit)


@pytest.mark.parametrize(
    ("file", "old", "new", "cause"),
    [
        ("plan.toml", "0.6", "60", "write 95% as 0.95"),
        ("plan.toml", "threshold_rsrp_dbm", "threshold_db", "needs one of threshold_dbm"),
        ("plan.toml", "-110", "110", "threshold_rsrp_dbm must be"),
        ("plan.toml", "count = 8", 'cost = "Rent"', 'columns = { cost = "Rent" }'),
        ("plan.toml", "budget = 3", 'budget = 3, method = "nested"', 'only method = "reuse"'),
        ("sites.csv", ",15,10\n", ",15,\n", "line 2: 'Cost (k€)' is blank"),
        ("sites.csv", ",15,10\n", ",15,€950\n", "has costs in €. Give them in k€"),
        ("sites.csv", ",15,10\n", ",15,TBD\n", "line 2: 'TBD' is not a number"),
    ],
)
def test_mistakes(run, file, old, new, cause):
    write_priced_town()
    edit(old, new, file)
    assert cause in run("plan", status=2)


def test_an_own_design_by_names_or_positions(run):
    receivers = write_priced_town()
    run("plan")
    write("mine.csv", "Site\nS1\ns6\n")
    assert "such as Old, stay as they are" in run("evaluate", "mine.csv")
    sites = [OLD_MAST, TOWN_SITES["S1"], TOWN_SITES["S6"]]
    assert figures("Your design")["value"] == pytest.approx(covered(sites, receivers))
    assert figures("Your design")["cost"] == TOWN_COSTS["S1"] + TOWN_COSTS["S6"]

    write("mine.csv", "name,x,y,z,on,cost\nOld,150,100,10,no,\nYard,70,100,12,,33\n")
    assert "There is no map of (70, 100, 12)" in run("evaluate", "mine.csv", status=2)
    assert len(answer()) == 1
    run("tell", "maps")
    run("evaluate", "mine.csv")
    assert figures("Your design")["value"] == pytest.approx(covered([(70, 100, 12)], receivers))
    assert figures("Your design")["cost"] == 33

    write("mine.csv", "name,power_mw,power_dbm\nS1,50,20\n")
    assert "disagree" in run("evaluate", "mine.csv", status=2)
    write("mine.csv", "name\nS11\n")
    assert "line 2: no sites of the plan are called 'S11'" in run("evaluate", "mine.csv", status=2)


SECTORS = """\
crs = "EPSG:32632"
study = { budget = 1 }
simulator = { kind = "builtin" }
receivers = { lower = [691000, 5334000], upper = [691300, 5334200], cell_m = 25, height_m = 1.5 }
objective = { name = "shared_rate" }
[[stations]]
fixed = "masts.csv"
sectors = { tilts_deg = [0, 4, 8] }
[[stations]]
lower = [691150, 5334000, 20]
upper = [691300, 5334200, 20]
sectors = { count = 2, offsets_m = [2, 3], electrical_tilts_deg = [0, 6] }
"""


def test_our_own_design_with_sectors_reads_back(run, geo):
    masts = "A,691050,5334100,30,10,8\nA,691050,5334103,30,130,4\nB,691100,5334020,9,omni,\n"
    write("masts.csv", f"name,x,y,z,azimuth,tilt\n{masts}")
    load(SECTORS)
    run("plan")
    assert figures("Today")["value"] <= figures("Today, retuned")["value"]
    header, *cells = Path("plan-study/report/design.csv").read_text().splitlines()
    write("mine.csv", "\n".join([header, *reversed(cells), ""]))
    assert "Simulated" not in run("evaluate", "mine.csv")
    assert figures("Your design")["value"] == pytest.approx(design()["value"], rel=1e-5)
    run("evaluate", "masts.csv")
    assert figures("Your design")["value"] == pytest.approx(figures("Today")["value"])

    write("mine.csv", "x,y,z,azimuth\n691010,5334190,15,90\n")
    assert "Simulated 1 map" in run("evaluate", "mine.csv")
    assert figures("Your design")["new_sites"] == 1


def own_mast(columns, cells):
    """The azimuth from the y axis and both tilts of a design's one cell; and the notes."""
    write("masts.csv", "name,x,y,z,azimuth,e-tilt\nA,691050,5334100,30,10,6\n")
    write("mine.csv", f"x,y,z,{columns}\n691050,5334100,30,{cells}\n")
    plan = load(SECTORS)
    (mast,), notes = read_design(plan, plan.open_study(), Path("mine.csv"))
    return mast.cells[0, :3].tolist(), " ".join(notes)


def test_an_own_design_counts_from_the_north_that_its_heading_names(folder, geo):
    turn_deg = 2.567 * np.sin(np.radians(48.13))  # the longitude from the zone's middle
    assert own_mast("Azimuth", "90")[0][0] == pytest.approx(90 - turn_deg, abs=0.01)
    assert own_mast("Grid azimuth", "90")[0][0] == 90


def test_the_total_tilt_of_an_own_design_includes_the_electrical_one(folder, geo):
    assert own_mast("azimuth,total tilt", "90,8")[0][1:] == [2, 6]
    assert own_mast("azimuth,e-tilt,total tilt", "90,3,8")[0][1:] == [5, 3]
    assert "total tilt" not in own_mast("azimuth,tilt,total tilt", "90,2,8")[1]
    aim, notes = own_mast("azimuth,tilt,total tilt", "90,2,10")
    assert aim[1:] == [2, 6] and "total tilt of A is not the sum" in notes


def test_the_frontier_is_drawn_even_if_nothing_is_covered(run):
    write_priced_town()
    edit("-110, target = 0.6", "-20, max_cost = 30")
    run("plan")
    page = Path("plan-study/report/report.html").read_text("utf-8")
    assert design()["value"] == 0 and '<circle cx="60.0" cy="230.0" r="3"' in page
