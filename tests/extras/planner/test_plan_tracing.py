"""A plan on Sionna: the physics of a stored study, and the check of convergence."""

import json
from pathlib import Path

import numpy as np
import pytest
from planner_helpers import design, edit, load, write

import bsplan

PLAN = """\
study = { budget = 1 }
simulator = { kind = "sionna", scene = "scene.xml", n_rays = 50_000 }
receivers = { lower = [-200, -200], upper = [200, 200], cell_m = 20 }
radio = { max_power_mw = 1000 }
stations = [{ rooftops = 6, count = 2 }]
"""
RELEASED = 'refraction = true, diffraction = false, max_depth = 5, ground = "lowest", n_rays'


@pytest.fixture(autouse=True)
def hillside(sionna, folder, no_pictures, monkeypatch):
    """A slope with two houses, and a plane left under it."""
    monkeypatch.syspath_prepend(Path(__file__).parents[1] / "sionna")
    from sionna_helpers import block, sheet, write_scene

    hill = [sheet(-160, -200, 200, 200, lambda x, y: 0.05 * (x + 160))]
    houses = block(-120, -120, -80, -80, 20) + block(80, 80, 120, 120, 30)
    write_scene(folder, all=("concrete", [*hill, *houses, sheet(-200, -200, 200, 200)]))


@pytest.mark.filterwarnings("always")
def test_a_released_study_keeps_its_physics_and_receivers_and_says_so_once(run):
    write("plan.toml", PLAN.replace("n_rays", RELEASED))
    run("plan")
    record = json.loads((path := Path("plan-study/simulator.json")).read_text())
    for key in ("refraction", "diffraction", "scattering", "ground"):
        del record["simulator"][key]
    path.write_text(json.dumps({"format_version": 1, "simulator": record["simulator"]}))
    Path("plan-study/tracer.json").unlink(missing_ok=True)
    earlier = load().simulator

    write("plan.toml", PLAN.replace("budget = 1", "budget = 2"))
    assert run("plan").count("default has changed") == 1
    assert "default has changed" not in run("report")
    log = bsplan.Study.read("plan-study")
    assert len(log.maps) > 2 and len(log.receivers) == 60
    np.testing.assert_allclose(log.maps[-1].gain_db, earlier([log.maps[-1].position])[0], atol=0.01)
    edit("n_rays", "refraction = false, n_rays")
    assert "refraction was True and is now False" in run("report", status=2)
    fresh = load(PLAN.replace("budget = 1", 'budget = 1, folder = "new"'))
    assert fresh.scenario.n_rx == 392 and not fresh.simulator.physics.refraction


@pytest.mark.parametrize(("n_rays", "is_converged"), [(500, False), (50_000, True)])
def test_the_report_gives_the_change_on_finer_maps(run, n_rays, is_converged):
    plan = load(PLAN.replace("50_000", str(n_rays)))
    said, report = run("plan"), design()
    area = {"lower": (-200, -200), "upper": (200, 200), "cell_m": 20}
    finer = bsplan.SionnaSimulator("scene.xml", n_rays=4 * n_rays, max_depth=40, seed=1, **area)
    best = plan.open_study().result()
    mbps = bsplan.throughput(plan.scenario, finer(best.positions), best.power_mw)
    percent = 100 * (mbps / best.value - 1)
    assert report["convergence"]["change_percent"] == pytest.approx(percent, abs=0.01)
    assert f"changes by {percent:+.1f}%" in said
    assert report["convergence"]["is_converged"] == is_converged == ("Warning" not in said)


def test_receivers_in_a_polygon_are_the_same_on_finer_maps():
    triangle = "area = [[-200, -200], [200, -200], [200, 200]]"
    whole = load(PLAN).simulator
    part = load(PLAN.replace("lower = [-200, -200], upper = [200, 200]", triangle)).simulator
    inside = {tuple(at) for at in whole.receivers if at[0] > at[1]}
    assert inside <= set(map(tuple, part.receivers))
    assert (part.receivers[:, 0] >= part.receivers[:, 1]).all()
    np.testing.assert_array_equal(part.finer().receivers, part.receivers)
