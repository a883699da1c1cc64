"""Operators' tables of cells: tilts, lists, heights, names, powers, repeats and north."""

import json
import re
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
from planner_helpers import design, edit, load, rows, write

from bsplan.plugins import as_json

PLAN = """\
study = { budget = 1 }
simulator = { kind = "builtin", shadowing_db = 0.001 }
receivers = { lower = [-600, -600], upper = [600, 600], cell_m = 40, height_m = 1.5 }
radio = { max_power_mw = 20000 }
objective = { name = "shared_rate" }
[[stations]]
fixed = "masts.csv"
"""
LOCAL = 'crs = "+proj=tmerc +lat_0=10 +lon_0=20 +datum=WGS84"\n'
BREST = """\
crs = "EPSG:2154"
study = { budget = 1 }
simulator = { kind = "builtin", shadowing_db = 0.001 }
receivers = { file = "users.csv" }
objective = { name = "best_server" }
stations = [{ fixed = "masts.csv" }]
"""
APART = "name,x,y,z,azimuth\nQuarry,0,1.2,30,0\nQuarry,1,-0.6,28,120\nQuarry,-1,-0.6,25,240\n"
DOWN = np.arange(-30, 30.1, 0.5)

pytestmark = pytest.mark.usefixtures("folder", "no_pictures")


def panel(path, tilt, gain=17):
    angles = np.arange(360)
    signed = (angles + 180) % 360 - 180
    across = np.minimum(12 * (signed / 65) ** 2, 28)
    upright = np.minimum(12 * ((signed - tilt) / 7) ** 2, np.where(abs(signed) <= 90, 20, 28))
    first, second = ("".join(map("{} {:.2f}\n".format, angles, c)) for c in (across, upright))
    head = f"GAIN {gain} dBi\nELECTRICAL_TILT {tilt}\n"
    write(path, f"{head}HORIZONTAL 360\n{first}VERTICAL 360\n{second}")


def read(table, keys="", top=""):
    write("masts.csv", table)
    return load(top + PLAN + keys)


def cells_of(plan):
    return [cell for station in plan.stations for cell in station.sectors.cells]


def names_of(plan):
    return [name for station in plan.stations for name in station.site_names.values()]


def said(plan):
    return "\n".join(plan.notes)


def reported(*keys):
    return [tuple(cell[key] for key in keys) for cell in design()["cells"]]


def test_the_tilt_of_the_table_and_of_the_file_is_one_tilt(run):
    panel("panel_06T.msi", 6)
    table = "".join(f"Quarry {n},0,0,31.5,{120 * i},6,1\n" for i, n in enumerate("ABC"))
    read(f"name,x,y,z,azimuth,E-TILT,M-TILT\n{table}", 'sectors = { pattern = "panel_06T.msi" }')
    edit("20000", "20000, min_power_mw = 20000")
    summary = run("plan", "--quiet")
    assert reported("tilt_deg", "electrical_tilt_deg", "total_tilt_deg") == [(1, 6, 7)] * 3
    assert design()["value"] == pytest.approx(261, abs=1)
    assert "mechanical tilt = 'M-TILT', electrical tilt = 'E-TILT'" in summary
    assert design()["columns"]["masts.csv"]["z"] == "z"


@pytest.mark.parametrize(
    ("headings", "values", "pattern", "expected"),
    [
        ("Mech. Tilt (°),Elec. Tilt (°)", "1,6", "p6.msi", (1, 6)),
        ("tilt_m,tilt_e", "1,4", "p*.msi", (1, 4)),
        ("MDT,EDT", "1,4", "p6.msi", (1, 4)),
        ("Tilt mécanique,Tilt électrique", "1,6", None, (1, 6)),
        ("M-Tilt,E-Tilt", "1,", "p6.msi", (1, 6)),
        ("Electrical downtilt", "6", "p6.msi", (0, 6)),
        ("Mechanical downtilt", "7", "p6.msi", (7, 6)),
        ("Total tilt", "7", "p6.msi", (1, 6)),
        ("Total tilt", "5", "p*.msi", (1, 4)),
        ("Total tilt", "7", None, (7, 0)),
        ("Total tilt,E-Tilt", "7,4", None, (3, 4)),
        ("Total tilt,M-Tilt", "7,1", "p*.msi", (1, 6)),
        ("Tilt", "7", "p6.msi", (1, 6)),
        ("Tilt", "2", "p6.msi", (2, 6)),
        ("Tilt", "7", None, (7, 0)),
        ("Tilt,E-Tilt", "1,6", None, (1, 6)),
    ],
)
def test_each_kind_of_tilt_is_counted_once(headings, values, pattern, expected):
    for tilt in (2, 4, 6):
        panel(f"p{tilt}.msi", tilt)
    keys = f'sectors = {{ pattern = "{pattern}" }}' if pattern else "sectors = true"
    plan = read(f"name,x,y,z,azimuth,{headings}\nA,0,0,30,0,{values}\n", keys)
    (cell,) = cells_of(plan)
    assert (cell.n_aims, *cell.tilts_deg, cell.pattern.electrical_tilt_deg) == (1, *expected)
    assert DOWN[cell.pattern.aimed_dbi(*cell.aim(0), 0, DOWN).argmax()] == sum(expected)
    assert ("'Tilt' is" in said(plan)) == (headings.split(",")[0] == "Tilt" and expected[1] > 0)


def test_an_electrical_tilt_in_the_plan_is_part_of_the_tables_total():
    table = "name,x,y,z,azimuth,Total tilt\nA,0,0,30,0,7\n"
    (cell,) = cells_of(read(table, "sectors = { fixed_electrical_tilts_deg = [6] }"))
    assert (*cell.tilts_deg, cell.pattern.electrical_tilt_deg) == (1, 6)


@pytest.mark.parametrize(("other", "expected"), [("E", [(3, 4), (7, 4)]), ("M", [(4, 3), (4, 7)])])
def test_a_tilt_that_may_include_another_is_refused_and_the_advice_works(other, expected):
    table = f"name,x,y,z,azimuth,Tilt,{other}-Tilt\nA,0,0,30,0,7,4\n"
    with pytest.raises(ValueError, match="may or may not include") as refusal:
        read(table, "sectors = true")
    advice = re.findall(r"columns = {.*?}", str(refusal.value))
    cells = [cells_of(read(table, keys))[0] for keys in advice]
    assert [(*cell.tilts_deg, cell.pattern.electrical_tilt_deg) for cell in cells] == expected


def test_lists_with_one_entry_per_cell_follow_the_table(run):
    for n in (1, 2, 3):
        panel(f"p{n}.msi", 0, 9 + 3 * n)
    table = "name,cell,x,y,z,azimuth\nQ,S1,0,0,30,340\nQ,S2,0,0,30,100\nQ,S3,0,0,30,220\n"
    lists = "fixed_tilts_deg = [2, 5, 9], powers_mw = [[20000], [10000], [5000]]"
    plan = read(table, f'sectors = {{ {lists}, pattern = ["p1.msi", "p2.msi", "p3.msi"] }}')
    gains = {cell.azimuths_deg[0]: cell.pattern.peak_dbi for cell in cells_of(plan)}
    assert gains == {340: 12, 100: 15, 220: 18}
    run("plan", "--quiet")
    assert sorted(reported("cell", "azimuth_deg", "tilt_deg", "power_mw")) == [
        ("Q/S1", 340, 2, 20000),
        ("Q/S2", 100, 5, 10000),
        ("Q/S3", 220, 9, 5000),
    ]


def test_a_list_or_a_column_may_have_an_entry_for_each_row():
    for n in (1, 2):
        panel(f"p{n}.msi", 0, n)
    table = "x,y,z,azimuth,File\n90,0,9,200,p1.msi\n0,0,9,50,p2.msi\n90,0,9,10,p2.msi\n"
    keys = "sectors = { fixed_tilts_deg = [1, 2, 3] }\nmax_power_mw = [4, 5, 6]"
    plan = read(table, f'{keys}\ncolumns = {{ pattern = "File" }}')
    found = [(*c.aim(0), c.max_power_mw, c.pattern.peak_dbi) for c in cells_of(plan)]
    assert found == [(50, 2, None, 2), (10, 3, 6, 2), (200, 1, 4, 1)]
    assert plan.scenario.max_power_mw.tolist() == [5, 6]


@pytest.mark.parametrize(
    ("headings", "taken"),
    [
        ("Antenna ht,Tower height", "Antenna ht"),
        ("Structure height,ANT_HGT (m)", "ANT_HGT (m)"),
        ("Height,Antenna Height AGL", "Antenna Height AGL"),
        ("Altitude,Rad Center", "Rad Center"),
        ("Mast height,Height AGL", "Height AGL"),
        ("Antennenhöhe,Masthöhe", "Antennenhöhe"),
        ("tower_heig,antenna_he", "antenna_he"),
        ("z,Antenna ht", "z"),
        ("Tower height,Building height", "Tower height"),
    ],
)
def test_the_antennas_height_is_preferred_and_the_choice_is_noted(geo, headings, taken):
    values = ",".join("18" if heading == taken else "42" for heading in headings.split(","))
    plan = read(f"name,x,y,{headings},azimuth\nA,0,0,{values},0\n", top=LOCAL)
    assert plan.scenario.regions[0].lower.tolist() == [0, 0, 18]
    assert f"taken from {taken!r}, and not from" in said(plan)
    assert plan.columns["masts.csv"]["z"] == taken


@pytest.mark.parametrize(
    ("headings", "first", "second", "expected", "note"),
    [
        ("Existing Site ID,Cell Id", "KX401,3{}", "KX775,3{}", ["KX401", "KX775"], "named by"),
        ("ID,Site code", "1{},KX401", "2{},KX775", ["KX401", "KX775"], "named by"),
        ("name,eNodeB ID", "S{},401", "S{},775", ["401", "775"], ""),
        ("Cell Id", "3{}", "3{}", ["", ""], "have none"),
        ("Cell Id", "3{}", "4{}", ["", ""], "have none"),
        ("name", "Sector {}", "Hill {}", ["", "Hill"], "have none"),
        ("Cell name", "KX401{}", "KX775_{}", ["KX401", "KX775"], "named after their rows"),
        ("name", "Hill", "Hill", ["Hill", "Hill"], "not all in one place"),
    ],
)
def test_a_masts_name_is_never_guessed_in_silence(run, headings, first, second, expected, note):
    masts = {-300: first, 300: second}
    table = [f"{name.format(n)},{x},0,25,{120 * n}" for x, name in masts.items() for n in (1, 2)]
    plan = read("\n".join([f"{headings},x,y,z,Azimuth", *table, ""]))
    assert names_of(plan) == expected and note in said(plan)
    run("plan", "--quiet")
    assert len(set(reported("cell"))) == 4


@pytest.mark.parametrize("role", ["power", "max_power"])
def test_each_sector_has_its_own_power(run, role):
    table = "name,x,y,z,azimuth,power (dBm)\nQ,0,0,30,240,43\nQ,0,0,30,120,46\nQ,0,0,30,0,40\n"
    plan = read(table, f'columns = {{ {role} = "power (dBm)" }}')
    expected = pytest.approx([10_000, 39_811, 19_953], abs=1)
    assert ("only an upper bound" in said(plan)) == (role == "max_power")
    run("plan", "--quiet")
    chosen, most = np.transpose(reported("power_mw", "max_power_mw"))
    assert most == expected and (chosen <= most).all()
    assert role == "max_power" or chosen == expected


def test_sectors_a_few_metres_apart_are_one_mast_with_one_map(run):
    plan = read(APART)
    assert "are one mast" in run("plan", "--quiet")
    assert len(design()["stations"]) == plan.open_study().n_maps == 1
    assert reported("x_m", "y_m", "z_m") == [(0, 1.2, 30), (1, -0.6, 28), (-1, -0.6, 25)]
    edit('"masts.csv"', '"plan-study/report/design.csv"')
    assert as_json(load().study_options) == as_json(plan.study_options)


@pytest.mark.parametrize(
    ("table", "keys", "counts"),
    [
        ("name|North,0,2,30,0|South,0,-2,30,180", "", [2]),
        ("Site ID|KX1A,0,2,30,0|KX1B,0,-2,30,180", "", [2]),
        ("Site ID|KX1,0,2,30,0|KX2,0,-2,30,180", "", [1, 1]),
        ("name|A,0,0,30,0|A,0,0,30,90|B,3,0,30,180|B,3,0,30,270", "", [2, 2]),
        ("site|M\u00fchle,0,2,30,0|Mu\u0308hle,0,-2,30,180", "", [2]),
        ("name|A,0,0,30,0|A,0,0,12,180", "", [1, 1]),
        ("name|A,0,0,30,0|A,0,0,12,180", "mast_width_m = 20", [2]),
        ("name|A,0,0,30,0|A,8,0,30,90|A,16,0,30,180", "", [2, 1]),
        ("name|A,0,2,30,0|A,0,-2,30,180", "mast_width_m = 0", [1, 1]),
    ],
)
def test_which_rows_are_one_mast(table, keys, counts):
    heading, *lines = table.split("|")
    for order in (lines, lines[::-1]):
        plan = read("\n".join([f"{heading},x,y,z,azimuth", *order, ""]), keys)
        assert [station.sectors.count for station in plan.stations] == counts


def test_a_repeated_row_is_merged_with_a_note():
    table = "site,x,y,z,azimuth,band,W\nA,0,0,30,0,800,5\nA,0,0,30,90,800,5\nA,0,0,30,360,1800,8\n"
    plan = read(f"{table}B,99,0,9,omni,800,1\nB,99,0,9,,900,1\n", 'columns = { power = "W" }')
    assert [cell.min_power_mw for cell in plan.stations[0].sectors.cells] == [8000, 5000]
    assert plan.stations[1].sectors is None
    assert "as line 4 is with line 2. That leaves 3 of 5 cells" in said(plan)
    plan = read("radio,cell,x,y\nLTE,7,0,0\nLTE,8,50,0\nLTE,7,0,0\n")
    assert len(plan.stations) == 2 and "as line 4 is with line 2" in said(plan)


def test_a_rarer_heading_of_the_azimuths_counts_unless_the_plan_has_other_sectors():
    table = "name,x,y,z,Azimut\nA,0,0,30,45\n"
    assert [cell.azimuths_deg for cell in cells_of(read(table))] == [(45,)]
    plan = read(table, "sectors = 3")
    assert len(cells_of(plan)) == 3 and "azimuths in masts.csv are not used" in said(plan)


@pytest.fixture
def brest(geo):
    """A sector points due north, between two users who mirror each other."""
    write("masts.csv", "name,latitude,longitude,height,azimuth\nHarbour,48.39,-4.49,30,0\n")
    write("users.csv", "latitude,longitude,height\n48.395,-4.495,1.5\n48.395,-4.485,1.5\n")
    write("plan.toml", BREST)


def imbalance_db():
    return np.ptp([float(row["sinr_db"]) for row in rows("plan-study/report/service.csv")])


def test_azimuths_count_from_true_north_in_and_out(run, brest):
    assert "Azimuths count from true north" in run("plan", "--quiet")
    assert imbalance_db() < 0.03
    assert reported("azimuth_deg", "grid_azimuth_deg") == [(0, pytest.approx(5.4, abs=0.05))]
    (feature,) = json.loads(Path("plan-study/report/design.geojson").read_text())["features"]
    assert feature["properties"]["azimuth_deg"] == 0
    line = ElementTree.parse("plan-study/report/design.kml").find(".//{*}LineString/{*}coordinates")
    start, tip = (float(pair.split(",")[0]) for pair in line.text.split())
    assert tip == pytest.approx(start, abs=1e-6)
    assert load().north == "true"

    write("plan.toml", f'north = "grid"\n{BREST}')
    run("plan", "--quiet")
    assert imbalance_db() > 1.5 and reported("azimuth_deg", "grid_azimuth_deg") == [(0, 0)]


def test_a_study_that_began_with_grid_north_keeps_it(run, brest):
    write("plan.toml", f'north = "grid"\n{BREST}')
    run("plan", "--quiet")
    write("plan-study/geography.json", '{"format_version": 1, "crs": "EPSG:2154"}')  # as 0.2 wrote
    write("plan.toml", BREST)
    assert 'put north = "true"' in run("plan", "--quiet") and imbalance_db() > 1.5
    write("plan.toml", f'north = "true"\n{BREST}')
    run("plan", "--quiet")
    assert imbalance_db() < 0.03 and load().open_study().n_maps == 1


@pytest.mark.parametrize(
    ("table", "as_released", "n_maps"),
    [
        (APART, "mast_width_m = 0", 3),
        (
            "name,x,y,Antenna ht,Tower height,azimuth\nQ,0,0,18,42,0\nQ,0,0,18,42,180\n",
            'columns = { z = "Tower height" }',
            1,
        ),
    ],
    ids=["apart", "tower"],
)
def test_a_study_keeps_the_positions_that_it_began_with(run, geo, table, as_released, n_maps):
    read(table, as_released, LOCAL)
    run("plan", "--quiet")
    before = design()["cells"]
    edit(as_released, "")
    edit("budget = 1", "budget = 5")
    note = run("plan", "--quiet")
    assert design()["cells"] == before and load().open_study().n_maps == n_maps
    advice = re.search(r"began so\..* set (.*)\.\n", note)[1]
    (station,) = read(table, advice, LOCAL).stations
    assert station.region.lower[2] != 42
