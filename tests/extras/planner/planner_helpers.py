"""Reading the planner's files, and a formula that plays an outside simulator."""

import csv
import json
from pathlib import Path

import numpy as np

import bsplan
from bsplan_extras.planner.plan import read_plan


def rows(path):
    with Path(path).open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def position(row):
    return np.array([float(row[axis]) for axis in ("x_m", "y_m", "z_m")])


def edit(old, new, path="plan.toml"):
    content = Path(path).read_text("utf-8")
    assert old in content
    Path(path).write_text(content.replace(old, new), "utf-8")


def write(path, content):
    Path(path).parent.mkdir(exist_ok=True)
    Path(path).write_text(content, "utf-8")


def load(content=None):
    if content is not None:
        write("plan.toml", content)
    return read_plan(Path("plan.toml"))


def design(study="plan-study"):
    return json.loads(Path(study, "report/design.json").read_text())


def snapshot(study="plan-study"):
    return {path: path.read_bytes() for path in Path(study).rglob("*") if path.is_file()}


def loss_db(tx, receivers):
    return np.round(40 + 35 * np.log10(np.linalg.norm(receivers - tx, axis=-1)), 2)


def write_map(path, tx, receivers):
    Path(path).parent.mkdir(exist_ok=True)
    values = np.column_stack([receivers[:, :2], loss_db(np.asarray(tx), receivers)])
    np.savetxt(path, values, "%.3f", ",", header="x,y,loss", comments="")


def answer(study="plan-study"):
    """Write a map into maps/ for each row of ask.csv, and return the rows."""
    receivers = np.array([position(row) for row in rows(f"{study}/ask-receivers.csv")])
    asked = rows(f"{study}/ask.csv")
    for row in asked:
        write_map(f"maps/{row['tag']}.csv", position(row), receivers)
    return asked


TOWN = """\
study = { budget = 3 }
simulator = { kind = "files", quantity = "loss_db", label = "March" }
receivers = { lower = [0, 0], upper = [300, 200], cell_m = 20, height_m = 1.5 }
radio = { max_power_mw = 100 }
objective = { name = "shared_rate" }
stations = [{ sites = "sites.csv", count = 2 }]
"""
TOWN_SITES = {f"S{n}": (30 + 80 * (n % 4), 40 + 120 * (n // 4), 15 + n) for n in range(8)}


def write_town():
    lines = [f"{name},{x},{y},{z}\n" for name, (x, y, z) in TOWN_SITES.items()]
    write("sites.csv", "name,x,y,z\n" + "".join(lines))
    return load(TOWN).scenario.receivers


def maps_in(study="plan-study"):
    """The town's sites that have a map in use."""
    names = {site: name for name, site in TOWN_SITES.items()}
    return sorted(names[tuple(each.position)] for each in bsplan.Study.read(study).maps)


TOWN_COSTS = dict(zip(TOWN_SITES, (10, 35, 20, 15, 25, 12, 40, 18), strict=True))


def write_priced_town():
    """The town with costs, an existing mast and every map in hand, which asks for a coverage."""
    receivers = write_town()
    lines = [f"{name},{x},{y},{z},{TOWN_COSTS[name]}\n" for name, (x, y, z) in TOWN_SITES.items()]
    write("sites.csv", "name,x,y,z,Cost (k€)\n" + "".join(lines))
    for name, site in (TOWN_SITES | {"Old": (150, 100, 10)}).items():
        write_map(f"earlier/{name}.csv", site, receivers)
    edit('"shared_rate"', '"signal_coverage", threshold_rsrp_dbm = -110, target = 0.6')
    edit("stations = [", 'stations = [{ name = "Old", fixed = [150, 100, 10] }, ')
    edit("count = 2 }]", 'count = 8 }]\nmaps = [{ path = "earlier" }]')
    return receivers
