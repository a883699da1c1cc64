"""A plan takes its roofs as the prior of its study."""

import numpy as np
import pytest
from planner_helpers import load, write

PLAN = """\
study = { budget = 2 }
simulator = { kind = "files", quantity = "loss_db", frequency_hz = 9e8 }
receivers = { lower = [0, 0], upper = [300, 200], cell_m = 20 }
terrain = { ground = "ground.asc", roof = "roof.asc" }
stations = [{ lower = [0, 0, 20], upper = [300, 200, 20] }]
"""
GRID = "ncols 3\nnrows 2\nxllcorner 0\nyllcorner 0\ncellsize 100\nNODATA_value -9999\n"


@pytest.fixture(autouse=True)
def rasters(folder):
    write("ground.asc", f"{GRID}1 2 3\n4 5 6\n")
    write("roof.asc", f"{GRID}-9999 18 3\n4 19 -9999\n")


def top_m(roofs, xy):
    columns, rows = ((np.array(xy) - roofs.lower) // roofs.cell_m).astype(int).T
    return roofs.height_m[rows, columns].tolist()


def test_a_raster_of_roofs_guides_the_requests_and_the_ground_fills_its_gaps():
    plan = load(PLAN)
    assert top_m(plan.roofs, [(50, 150), (150, 150), (150, 50), (250, 50)]) == [1, 18, 19, 6]
    assert plan.roofs.frequency_hz == 9e8
    plain = load(PLAN.replace("budget = 2", 'budget = 2, use_roofs = false, folder = "plain"'))
    assert plain.roofs is None
    assert (plan.open_study().ask() != plain.open_study().ask()).any()
    assert plan.open_study().question_id == plain.open_study().question_id


@pytest.mark.parametrize(
    ("old", "new"), [(', roof = "roof.asc"', ""), ("budget = 2", 'budget = 2, method = "random"')]
)
def test_other_plans_have_no_prior(old, new):
    plan = load(PLAN.replace(old, new))
    assert plan.roofs is None and len(plan.open_study().ask()) == 1


def test_a_scene_gives_its_roofs(sionna):
    plan = load(
        'study = { budget = 1 }\nsimulator = { kind = "sionna", scene = "etoile" }\n'
        "receivers = { lower = [-200, -50], upper = [100, 150], cell_m = 20 }\n"
        "stations = [{ rooftops = 6 }]\n"
    )
    xy = plan.roofs.lower + plan.roofs.cell_m * np.array([(0.5, 0.5), (31.5, 40.5), (120.5, 80.5)])
    assert top_m(plan.roofs, xy) == pytest.approx(plan.simulator.roof_m(xy), abs=1e-3)
    assert plan.roofs.height_m.max() > 40  # the Arc de Triomphe
