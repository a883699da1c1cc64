"""Sectors and the forecast, from the plan to the report."""

import json
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
from planner_helpers import answer, design, edit, load, loss_db, position, rows, write

import bsplan

PLAN = """\
study = { budget = 1 }
simulator = { kind = "files", quantity = "loss_db" }
receivers = { lower = [0, 0], upper = [400, 400], cell_m = 40, height_m = 1.5 }
radio = { max_power_mw = 1000, min_power_mw = 1000 }
objective = { name = "shared_rate" }
[[stations]]
"""
CELLS = """\
name,x,y,z,Azimuth (deg),M-Tilt,E-Tilt
Mast C,200,200,30,-120,2,4
Yard,30,30,10,omni,,
Mast A,200,200,30,0,,8
Mast B,200,200,30,120°,5,2
"""


@pytest.fixture(autouse=True)
def cells(folder):
    write("cells.csv", CELLS)


def gain_3gpp_dbi(cell, receivers):
    """TR 36.814's pattern, for an antenna that is turned to its azimuth and then tilted down."""
    if cell["azimuth_deg"] is None:
        return 0.0
    azimuth, tilt = np.radians([cell["azimuth_deg"], cell["tilt_deg"]])
    ahead = np.array(
        [np.sin(azimuth) * np.cos(tilt), np.cos(azimuth) * np.cos(tilt), -np.sin(tilt)]
    )
    right = np.array([np.cos(azimuth), -np.sin(azimuth), 0])
    a, r, u = ((receivers - position(cell)) @ np.array([ahead, right, np.cross(right, ahead)]).T).T
    across, up = np.degrees([np.arctan2(r, a), np.arctan2(u, np.hypot(a, r))])
    up += cell["electrical_tilt_deg"]
    return 14 - np.minimum(12 * (across / 70) ** 2 + np.minimum(12 * (up / 10) ** 2, 20), 25)


def test_a_table_of_cells_from_ask_to_report(run):
    write("plan.toml", f'{PLAN}fixed = "cells.csv"')
    run("ask")
    assert [row["site"] for row in answer()] == ["Yard", "Mast"]  # one map for each mast
    run("tell", "maps")
    said = run("report")
    assert "estimates" in said and "optimistic" in said
    found, service = design(), rows("plan-study/report/service.csv")
    cells = found["cells"]
    assert [(c["cell"], c["azimuth_deg"], c["total_tilt_deg"]) for c in cells] == [
        ("Yard", None, None),
        ("Mast A", 0, 8),
        ("Mast B", 120, 7),
        ("Mast C", 240, 6),
    ]
    assert found["is_estimate"] and len(found["stations"]) == 2
    receivers = np.array([position(row) for row in service])
    dbm = np.array([gain_3gpp_dbi(c, receivers) - loss_db(position(c), receivers) for c in cells])
    served_by = np.array([[c["cell"] for c in cells].index(row["cell"]) for row in service])
    assert (dbm.max(axis=0) - dbm[served_by, np.arange(100)]).max() < 0.1
    assert [c["demand_share"] for c in cells] == pytest.approx(np.bincount(served_by) / 100)

    first = load().study_options["antennas"]
    edit('"cells.csv"', '"plan-study/report/design.csv"')
    assert describe(load().study_options["antennas"]) == describe(first)


def describe(antennas):
    return [sectors and sectors.describe() for sectors in antennas]


@pytest.mark.parametrize(
    ("keys", "expected"),
    [
        ("fixed = [9, 9, 9]\nsectors = 2", [{"count": 2}]),
        (
            "fixed = [9, 9, 9]\n[stations.sectors]\n"
            "fixed_azimuths_deg = [10, 70]\ntilts_deg = [2, 4]",
            [{"count": 2, "azimuths_deg": [[10], [70]], "tilts_deg": [2, 4]}],
        ),
        (
            "fixed = [9, 9, 9]\nsectors = { fixed_azimuths_deg = 45, fixed_tilts_deg = 3 }",
            [{"count": 1, "azimuths_deg": 45, "tilts_deg": 3}],
        ),
        (
            'fixed = "cells.csv"\nsectors = { tilts_deg = [1, 9] }',
            [
                None,
                {
                    "azimuths_deg": [[0], [120], [240]],
                    "tilts_deg": [1, 9],
                    "electrical_tilts_deg": [[8], [2], [4]],
                },
            ],
        ),
        ('sites = "cells.csv"\ncount = 2\nsectors = { count = 4 }', [{"count": 4}] * 2),
    ],
)
def test_sectors_in_the_plan_are_those_of_the_library(keys, expected):
    found = load(PLAN + keys).study_options["antennas"]
    assert describe(found) == describe([each and bsplan.Sectors(**each) for each in expected])


def test_a_pattern_file_is_found_beside_the_plan():
    angles = np.arange(360)
    block = "".join(f"{a} {min(25, min(a, 360 - a) / 4)}\n" for a in angles)
    write("vendor/a.msi", f"NAME a\nGAIN 15 dBi\nHORIZONTAL 360\n{block}VERTICAL 360\n{block}")
    plan = load(f'{PLAN}fixed = [9, 9, 9]\nsectors = {{ pattern = "vendor/a.msi" }}')
    expected = describe([bsplan.Sectors(pattern="vendor/a.msi")])
    assert describe(plan.study_options["antennas"]) == expected != describe([bsplan.Sectors()])


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ("fixed = [9, 9, 9]\nsectors = { tilts_deg = [] }", "line 8: tilts_deg"),
        ("fixed = [9, 9]\nsectors = { tilts_deg = [0, 5] }", "line 8: a tilt needs the antenna's"),
        ("fixed = [9, 9, 9]\nsectors = { tilt_deg = 5 }", "Did you mean 'tilts_deg'"),
        ("fixed = [9, 9, 9]\nsectors = { count = 3, fixed_tilts_deg = [1, 2] }", "has 2 cells"),
        ('fixed = [9, 9, 9]\nsectors = { pattern = "cells.csv" }', "error: cells.csv"),
        ('fixed = [9, 9, 9]\nsectors = { pattern = "no.msi" }', "error: no.msi"),
        ('name = "A"\nfixed = [9, 9, 9]\nsectors = { powers_mw = [5000] }', "tation 'A'"),
        ('fixed = "cells.csv"\nsectors = 2', "the table's mast has 3 cells"),
        ('fixed = "cells.csv"\ncolumns = { z = false }', "a tilt needs the antenna's"),
        ('fixed = "cells.csv"\ncolumns = { azimuth = false }', "add a column azimuth"),
        ('fixed = "blank.csv"', "line 6: this row has no azimuth"),
        ('fixed = "wild.csv"', "line 6: 999 is not an azimuth"),
    ],
)
def test_bad_sectors_are_refused_before_a_study_begins(run, keys, cause):
    for name, azimuth in {"blank": "", "wild": 999}.items():
        write(f"{name}.csv", f"{CELLS}Mast D,200,200,30,{azimuth},8,0\n")
    write("plan.toml", PLAN + keys)
    assert cause in run("ask", status=2)
    assert not Path("plan-study").exists()


@pytest.mark.parametrize(
    ("content", "note"),
    [
        ("name,x,y,azimuth\nA,9,9,0/120/240\n", "Give each sector its own row"),
        ("name,x,y,azimuth,tilt\nA,9,9,30,4\n", "a tilt needs the antenna's height"),
        ("name,x,y,Azimuth 1,Azimuth 2\nA,9,9,0,120\n", "'Azimuth 1' is not used"),
    ],
)
def test_a_table_that_the_first_release_took_is_still_taken_with_a_note(content, note):
    write("cells.csv", content)
    plan = load(f'{PLAN}fixed = "cells.csv"')
    assert not plan.has_sectors and note in plan.notes[0]


def test_only_reuse_takes_sectors_and_the_advice_works(run):
    write("plan.toml", PLAN.replace("= 1 }", '= 1, method = "random" }') + 'fixed = "cells.csv"')
    assert 'only method = "reuse"' in run("ask", status=2)
    edit('"cells.csv"', '"cells.csv"\nsectors = false')
    run("ask")
    assert "can be traced" in run("trace", status=2)


def test_the_layers_show_each_cell_and_its_direction(run, geo, no_pictures):
    local = 'crs = "+proj=tmerc +lat_0=48 +lon_0=11 +datum=WGS84"\n'
    write("plan.toml", f'{local}{PLAN}fixed = "cells.csv"')
    edit('"files", quantity = "loss_db"', '"builtin"')
    run("plan", "--quiet")
    features = json.loads(Path("plan-study/report/design.geojson").read_text())["features"]
    assert [f["properties"]["azimuth_deg"] for f in features] == [None, 0, 120, 240]
    bearings = []
    for line in ElementTree.parse("plan-study/report/design.kml").findall(".//{*}LineString/*"):
        start, tip = np.array([pair.split(",") for pair in line.text.split()], dtype=float)
        bearings.append(np.degrees(np.arctan2(*(tip - start) * (np.cos(np.radians(48)), 1))))
    assert bearings == pytest.approx([0, 120, -120], abs=0.3)


def test_the_forecast_stands_beside_the_simulated_figure(run, no_pictures):
    write("plan.toml", f"{PLAN}count = 2\nlower = [0, 0]\nupper = [400, 400]")
    edit('"files", quantity = "loss_db"', '"builtin", error_db = 6, error_repeats = true')
    edit("budget = 1", "budget = 3, simulator_error_db = 6")
    said, result = run("plan", "--quiet"), load().open_study().result()
    expected, low, high = result.forecast
    assert design()["forecast"] == pytest.approx({"value": expected, "low": low, "high": high})
    assert f"{result.value:.1f} Mbit/s, as simulated" in said and "optimistic" not in said
    assert f"{expected:.1f} Mbit/s, with a 90% interval of {low:.1f} to {high:.1f}" in said
