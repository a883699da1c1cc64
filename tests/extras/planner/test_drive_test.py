"""A drive test in a plan. Its levels are made here from a known path gain and 3GPP's formula."""

from pathlib import Path

import numpy as np
import pytest
from planner_helpers import edit, load, write

import bsplan
from bsplan_extras.planner import drive_test

PLAN = """\
crs = "EPSG:32632"
north = "grid"
study = { budget = 2 }
simulator = { kind = "builtin" }
receivers = { lower = [500000, 5300000], upper = [500400, 5300400], cell_m = 40 }
radio = { max_power_mw = 10000, bandwidth_hz = 20e6 }

[[stations]]
fixed = "cells.csv"

[[measurements]]
file = "drive.csv"
"""
MASTS = np.array([(40, 40), (360, 80), (80, 360), (320, 320)]) + np.array([500000, 5300000])
CELLS = [
    (m, f"M{m}-{n}", 100 + 2 * m + n, deg) for m in range(4) for n, deg in enumerate((200, 40))
]


def gain_db(mast, xy):
    return -50 - 25 * np.log10(np.linalg.norm(xy - MASTS[mast], axis=-1))


def rsrp_dbm(cell, xy):
    mast, _, _, azimuth_deg = CELLS[cell]
    turn_deg = (np.degrees(np.arctan2(*(xy - MASTS[mast]))) - azimuth_deg + 180) % 360 - 180
    antenna_db = bsplan.Sectors().cells[0].pattern.gain_dbi(np.array(turn_deg), np.array(0.0))
    return 40 - 10 * np.log10(1200) + antenna_db + gain_db(mast, xy)


@pytest.fixture
def drive(folder):
    """Write the plan, and return a function that writes a drive test with 3 readings per place."""
    cells = [f"M{m},{name},{pci},{MASTS[m, 0]},{MASTS[m, 1]},{deg}" for m, name, pci, deg in CELLS]
    write("cells.csv", "\n".join(["Site,Cell name,PCI,x,y,Azimuth", *cells]))
    plan = load(PLAN)
    receivers = plan.scenario.receivers
    degrees = plan.projection.to_degrees(receivers)

    def drive(header="Latitude,Longitude,PCI,RSRP (dBm)", row="{lat},{lon},{pci},{dbm}", more=()):
        lines = [
            row.format(lat=f"{lat:.7f}", lon=f"{lon:.7f}", pci=pci, name=name, dbm=f"{dbm:.2f}")
            for xy, (lon, lat) in zip(receivers[::3], degrees[::3], strict=True)
            for cell, (_, name, pci, _) in enumerate(CELLS)
            for dbm in rsrp_dbm(cell, xy) + np.array([-9, 0, 2])
        ]
        write("drive.csv", "\n".join([header, *lines, *more]))

    return drive


def check(plan, offset_db=0.0):
    found = drive_test.read(plan)
    assert len(found) == 4
    for mast, position in enumerate(MASTS):
        read_db, _ = found[tuple(position)]
        expected_db = gain_db(mast, plan.scenario.receivers[::3]) + offset_db
        np.testing.assert_allclose(read_db[::3], expected_db, atol=0.03)
        assert np.isnan(read_db[1::3]).all()


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("Latitude,Longitude,PCI,RSRP (dBm)", "{lat},{lon},{pci},{dbm}"),
        ("lon;lat;Cell Name;SS-RSRP;RSRQ;RSSI", "{lon};{lat};{name};{dbm} dBm;-11;-50"),
        ("Lat,Lon,CellID,Serving PCI,Serving Cell RSRP", "{lat},{lon},777,{pci}.0,{dbm}"),
        ("Lat,Lon,PCI,RSRP,N1_PCI,N1_RSRP", "{lat},{lon},9,-80,{pci},{dbm}"),
    ],
)
def test_rsrp_becomes_the_path_gain_that_it_was_made_from(drive, header, row):
    drive(header, row)
    check(load())


def test_received_power_is_that_of_the_whole_band(drive):
    drive("lat,lon,cell,Rx power", "{lat},{lon},{name},{dbm}")
    check(load(), -10 * np.log10(1200))


def test_unusable_rows_are_counted(drive):
    here = "47.85400,9.00100"
    drive(
        more=[",,100,-80", "0,0,100,-80", "47.87,9.0,100,-80", f"{here},7,-80", f"{here},100,N/A"]
    )
    check(plan := load())
    for words in ("2 rows without a position", "1 reading away", "does not have (7)", "30.8 dB"):
        assert words in plan.notes[-1]


def test_a_level_at_the_floor_is_an_upper_bound(drive):
    drive()
    plan = load(PLAN + "floor_dbm = -85\n")
    read_db, is_floor = drive_test.read(plan)[tuple(MASTS[0])][:, ::3]
    true_db = gain_db(0, plan.scenario.receivers[::3])
    assert 0 < is_floor.sum() < len(is_floor) and (read_db >= true_db - 0.01)[is_floor == 1].all()


@pytest.mark.parametrize(
    ("header", "row", "words", "remedy"),
    [
        ("lat,lon,PCI,Level", "{lat},{lon},{pci},{dbm}", "Set quantity", 'quantity = "rsrp_dbm"'),
        ("lat,lon,PCI,P", "{lat},{lon},{pci},{dbm}", "no column seems", None),
        (
            "lat,lon,Who,RSRP",
            "{lat},{lon},{name},{dbm}",
            "which cell",
            'columns = { cell = "Who" }',
        ),
        ("lat,lon,PCI,RSRP", "{lat},{lon},9{pci},{dbm}", "no reading can be used", None),
    ],
)
def test_what_is_in_doubt_is_refused_before_a_study_begins(drive, run, header, row, words, remedy):
    drive(header, row)
    assert words in run("plan", status=2) and not Path("plan-study").exists()
    if remedy:
        check(load(f"{PLAN}{remedy}\n"))


def test_the_report_follows_the_drive_test(drive, run, no_pictures):
    drive()
    said = run("plan")
    assert "4 measured sites, each left out" in said and "Simulated minus measured" in said
    assert Path("plan-study/report/measurements.png").exists()
    assert "current" in run("status")
    drive(row="{lat},{lon},{pci},-90")
    assert "the measurements have changed" in run("status")
    edit('[[measurements]]\nfile = "drive.csv"\n', "")
    assert "Forecast" not in run("report")
    assert not Path("plan-study/report/measurements.png").exists()


def test_the_pci_of_a_site_that_is_not_built_is_no_cell_of_the_nearest_mast(drive):
    drive(more=["47.85400,9.00100,777,-50"] * 9)
    write("planned.csv", "Site,PCI,x,y,Azimuth\nNext year,777,500100,5300100,40\n")
    check(plan := load(f'{PLAN}[[stations]]\nfixed = "planned.csv"\ncost = 50\n'))
    assert "9 readings of cells that the plan does not have (777)" in plan.notes[-1]


def test_the_plan_may_name_cells_as_the_report_does_by_pcis_with_decimals(drive):
    drive(row="{lat},{lon},{pci}.0,{dbm}")
    stations = "".join(
        f'[[stations]]\nname = "M{m}"\nfixed = {at.tolist()}\n'
        "sectors = { fixed_azimuths_deg = [200, 40] }\n"
        for m, at in enumerate(MASTS)
    )
    cells = ", ".join(f'{pci} = "M{m}/{1 + pci % 2}"' for m, _, pci, _ in CELLS)
    plan = PLAN.replace('[[stations]]\nfixed = "cells.csv"\n', stations)
    check(load(f"{plan}cells = {{ {cells} }}\n"))


def test_a_cell_has_the_electrical_tilt_of_its_table_whatever_the_plan_may_choose(drive):
    write("cells.csv", "Cell,x,y,z,Azimuth,E-Tilt\nA,500020,5300020,30,0,4\n")
    write("drive.csv", "x,y,Cell,Rx power\n500020,5300380,A,-60\n")
    edit("cell_m = 40", "cell_m = 40, height_m = 1.5")
    as_listed = drive_test.read(load())
    edit('"cells.csv"', '"cells.csv"\nsectors = { electrical_tilts_deg = [0, 12] }')
    np.testing.assert_equal(drive_test.read(load()), as_listed)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("{", "is damaged"),
        ("[]", "is damaged"),
        ('{"format_version": 9, "sites": []}', "version 9"),
    ],
)
def test_a_record_that_cannot_be_read_is_named(drive, run, content, cause):
    drive()
    load().open_study()
    write("plan-study/drive-test.json", content)
    said = run("status", status=2)
    assert "drive-test.json" in said and cause in said
