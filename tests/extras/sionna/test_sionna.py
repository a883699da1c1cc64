"""Real ray tracing. Skipped without Sionna or LLVM, unless BSPLAN_REQUIRE_SIONNA=1."""

import hashlib
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sionna_helpers import assert_same_maps, block, friis_db, sheet, write_scene

import bsplan
from bsplan_extras.antennas import ThreeGpp
from bsplan_extras.antennas.patterns import TwoCuts, directions_deg
from bsplan_extras.sionna import _backend
from bsplan_extras.sionna.simulator import SionnaSimulator

ROOT = Path(__file__).parents[3]
YARD = {"n_rays": 200_000, "antenna_height_m": 4.0, "diffraction": False}
OLD_LLVMS = [
    str(path)
    for major in range(11, _backend.MIN_LLVM)
    for path in Path("/usr/lib").glob(f"*/libLLVM-{major}.so.1")
]


def python(code, **environment):
    done = subprocess.run(
        [sys.executable, "-c", code],
        env=os.environ | environment,
        capture_output=True,
        text=True,
        timeout=600,
    )
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.fixture(scope="module")
def yard_file(sionna, tmp_path_factory):
    """160 m by 100 m. A metal building, 20 m high, closes the corner x > 120, y < 30."""
    return write_scene(
        tmp_path_factory.mktemp("yard"),
        ground=("concrete", [sheet(0, 0, 160, 100)]),
        house=("metal", block(100, 0, 120, 50, 20) + block(120, 30, 160, 50, 20)),
    )


@pytest.fixture(scope="module")
def yard(yard_file):
    return SionnaSimulator(yard_file, **YARD)


@pytest.mark.parametrize("frequency_hz", [0.9e9, 28e9])
def test_free_space_follows_friis(sionna, tmp_path, frequency_hz):
    space = SionnaSimulator(
        write_scene(tmp_path),
        frequency_hz=frequency_hz,
        lower=(-80, 10),
        upper=(40, 80),
        n_rays=500_000,
    )
    positions = np.array([(-60.0, 20.0, 40.0), (25.0, 45.0, 70.0)])
    expected = [friis_db(position, space.receivers, frequency_hz) for position in positions]
    assert space.receivers.shape == (12 * 7, 3)
    np.testing.assert_allclose(space(positions), expected, atol=0.25)


def test_gain_never_exceeds_what_was_sent(sionna, tmp_path):
    area = {"lower": (0, 0), "upper": (3, 3), "cell_m": 1.0}
    space = SionnaSimulator(write_scene(tmp_path), frequency_hz=1e7, n_rays=10_000, **area)
    assert friis_db((1.5, 1.5, 2), space.receivers, 1e7).max() > 10  # the near field
    assert space([(1.5, 1.5, 2)]).max() == 0


def test_receivers_are_the_outdoor_cells(yard):
    expected = [
        (x, y, 1.5)
        for y in range(5, 100, 10)
        for x in range(5, 160, 10)
        if not ((100 < x < 120 and y < 50) or (x > 120 and 30 < y < 50))
    ]
    np.testing.assert_array_equal(yard.receivers, expected)
    heights_m = yard.building_height_m([(110, 10), (10, 90), (10, 110)])
    np.testing.assert_allclose(heights_m, [20, 0, np.nan], atol=1e-3)


def test_shadow_falls_where_the_building_casts_it(yard):
    position = (25.0, 75.0, 15.0)
    gain_db, (x, y, _) = yard([position])[0], yard.receivers.T
    assert np.isneginf(gain_db[(x > 120) & (y < 30)]).all()
    lit = (x < 100) | (y > 60)
    excess_db = (gain_db - friis_db(position, yard.receivers))[lit]
    assert excess_db.min() > -1.5 and excess_db.max() < 4  # the direct ray, and reflections
    assert tuple(yard.receivers[gain_db.argmax(), :2]) == position[:2]


def test_a_cell_that_is_partly_indoors_is_not_dimmed(yard_file):
    area = {"lower": (80, 10), "upper": (110, 40), "cell_m": 30.0}  # its last third is built on
    cell = SionnaSimulator(yard_file, max_depth=0, **YARD, **area)
    position = (90.0, 25.0, 150.0)
    np.testing.assert_allclose(cell([position])[0], friis_db(position, cell.receivers), atol=0.3)


def test_flat_positions_stand_on_the_roof_or_ground(yard):
    gain_db = yard([(102, 25), (30, 60)])
    # In the other order too, for a map must not depend on those traced with it.
    assert_same_maps(gain_db[::-1], yard([(30, 60, 4), (102, 25, 24)]))
    with pytest.raises(ValueError, match="no roof or ground"):
        yard([(30, 160)])


def test_sites_are_spread_over_the_roofs(yard):
    sites = yard.rooftop_sites(60)
    x, y, z = sites.T
    assert ((x >= 100) & (y <= 50) & ((x <= 120) | (y >= 30)) & (z == 24)).all()
    assert (x > 120).mean() == pytest.approx(800 / 1800, abs=0.1)
    np.testing.assert_array_equal(yard.rooftop_sites(3000)[:60], sites)


def test_receivers_and_sites_follow_a_hill(sionna, tmp_path):
    def hill(x, y):
        return 40 + 0.3 * x - 0.1 * y

    path = write_scene(
        tmp_path,
        ground=("concrete", [sheet(0, 0, 120, 60, hill)]),
        house=("metal", block(0, 0, 10, 10, 55)),
    )
    slope = SionnaSimulator(path, receiver_height_m=2.0, max_depth=0, diffraction=False)
    x, y, z = slope.receivers.T
    assert len(z) == 12 * 6 - 1
    np.testing.assert_allclose(z, hill(x, y) + 2, atol=0.01)
    assert (slope.rooftop_sites(20)[:, :2] <= 10).all()
    position = (70.0, 20.0, 110.0)
    np.testing.assert_allclose(slope([position])[0], friis_db(position, slope.receivers), atol=0.25)


def test_a_buried_antenna_is_refused_and_a_search_goes_on(sionna, tmp_path):
    ground = ("concrete", [sheet(0, 0, 120, 60, lambda x, y: 0.5 * x)])
    path = write_scene(tmp_path, ground=ground, house=("metal", block(0, 0, 10, 10, 25)))
    slope, places = SionnaSimulator(path, n_rays=2000, diffraction=False), [(4, 4), (100, 30)]
    np.testing.assert_allclose(slope.ground_m(places), [2, 50], atol=1e-3)
    np.testing.assert_allclose(slope.roof_m(places), [25, 50], atol=1e-3)
    assert slope.is_indoors([(4, 4, 9), (4, 4, 25), (100, 30, 51)]).tolist() == [True, False, False]
    with pytest.raises(ValueError, match=r"of Hill at \(100, 30, 20\) is 30.0 m under the ground"):
        slope.check_heights([(4, 4, 9), (100, 30, 20)], ["Hall", "Hill"])
    with pytest.raises(ValueError, match=r"ground, which is at z = 50\.00"):
        slope([(20, 30, 20), (100, 30, 20)])
    assert slope.tracing_seconds == 0
    partly_buried = bsplan.Scenario(slope.receivers, [bsplan.Box((20, 20, 20), (120, 60, 20))])
    assert bsplan.optimize(partly_buried, slope, "random", 3).positions[0, 0] <= 40


LOPSIDED = TwoCuts(
    10.0, ((0, 0), (90, 5), (180, 20), (270, 20)), ((0, 0), (90, 9), (180, 20), (270, 20))
)


@pytest.mark.parametrize("pattern", [ThreeGpp(), LOPSIDED], ids=["3gpp", "lopsided"])
def test_azimuth_and_tilt_point_where_they_do_in_sionna(yard_file, pattern):
    direct = SionnaSimulator(yard_file, max_depth=0, **YARD)  # one ray's way to each cell
    position, (azimuth, tilt) = np.array([35.0, 20.0, 45.0]), (40, 25)
    isotropic_db = direct([position])[0]
    lit = isotropic_db > friis_db(position, direct.receivers) - 0.5
    traced_db = direct.trace_aim(position, azimuth, tilt, pattern)[lit] - isotropic_db[lit]
    bearing, depression = directions_deg(position, direct.receivers[lit])

    def miss_db(*aim_and_direction):
        return np.abs(traced_db - pattern.aimed_dbi(*aim_and_direction)).mean()

    assert lit.sum() > 80 and miss_db(azimuth, tilt, bearing, depression) < 0.4
    for wrong in [(-azimuth, tilt), (90 - azimuth, tilt), (azimuth, -tilt)]:
        assert miss_db(*wrong, bearing, depression) > 0.7
    if pattern is LOPSIDED:  # its left and right must not be swapped
        assert miss_db(-azimuth, tilt, -bearing, depression) > 2
    assert_same_maps(direct([position])[0], isotropic_db)  # no aim lingers


def test_a_design_is_traced_with_its_patterns(yard):
    masts, some = [(25, 75, 15), (110, 10, 30)], yard.receivers[::2]
    scenario = bsplan.Scenario(some, [bsplan.Sites(mast) for mast in masts], min_power_mw=10)
    antennas = [bsplan.Sectors.fixed([100, 200], 10), None]
    result = bsplan.optimize(scenario, lambda at: yard(at)[:, ::2], antennas=antennas)
    traced = yard.trace_design(result)
    maps = [yard.trace_aim(masts[0], 100, 10), yard.trace_aim(masts[0], 200, 10), *yard(masts[1:])]
    assert_same_maps(traced.cell_gain_db, np.array(maps)[:, ::2])
    assert traced.traced and result.value != traced.value == pytest.approx(result.value, rel=0.2)
    with pytest.raises(ValueError, match="isotropic antennas"):
        yard.trace_design(bsplan.optimize(scenario, lambda _: result.gain_db))
    moved = bsplan.Scenario(some + 1, scenario.regions)
    with pytest.raises(ValueError, match="receivers that this simulator lacks"):
        yard.trace_design(bsplan.optimize(moved, lambda _: result.gain_db, antennas=antennas))


def test_the_cache_serves_only_the_same_trace(yard_file, tmp_path):
    def trace(**options):
        return SionnaSimulator(yard_file, cache=tmp_path, **YARD | options)([(25, 75)])

    first = trace()
    (file,) = tmp_path.iterdir()
    written = file.stat().st_ino
    assert np.array_equal(trace(), first) and file.stat().st_ino == written
    file.write_bytes(file.read_bytes()[:100])
    assert_same_maps(trace(), first)
    assert (trace(frequency_hz=7e9) < first - 3)[np.isfinite(first)].mean() > 0.9
    for count, other in enumerate(
        [{"refraction": True}, {"scattering": True}, {"max_depth": 1}], 3
    ):
        trace(**other)
        assert len(list(tmp_path.iterdir())) == count


def test_the_cache_forgets_one_position(yard_file, tmp_path):
    city = SionnaSimulator(yard_file, cache=tmp_path, **YARD)
    city([(25, 75), (35, 75)])
    city.trace_aim((25, 75), 0, 0)
    assert city.forget([(25, 75, 4)]) == 2 and len(list(tmp_path.iterdir())) == 1


def test_a_traced_study_resumes_with_a_new_simulator(yard, yard_file, tmp_path):
    results = []
    for budget, city in enumerate([yard, SionnaSimulator(yard_file, **YARD)], 1):
        scenario = bsplan.Scenario(city.receivers, [bsplan.Sites(city.rooftop_sites(9))] * 2)
        results.append(bsplan.optimize(scenario, city, "random", budget, path=tmp_path))
    assert results[1].history[0] == results[0].value > 0
    assert_same_maps(results[1].gain_db, yard(results[1].positions))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"scene": "Munchen"}, "Did you mean 'munich'"),
        ({"scene": None}, "name or the path"),
        ({"frequency_hz": 3.5}, "3.5 GHz is 3.5e9"),
        ({"frequency_hz": 2e12}, "material of the scene is undefined"),
        ({"n_rays": 0}, "n_rays must be a whole number"),
        ({"n_rays": 10**10}, "n_rays must be at most"),
        ({"antenna_height_m": -1}, "antenna_height_m must be above 0"),
        ({"diffraction": "no"}, "diffraction must be"),
        ({"ground": "terain"}, "Did you mean 'terrain'"),
        ({"cell_m": 0.01}, "Raise cell_m"),
        ({"lower": (0, 0, 0)}, r"lower must be \(x, y\)"),
        ({"lower": (90, 0), "upper": (20, 50)}, "must exceed lower"),
        ({"upper": (320, 100)}, "no ground under 50%"),
        ({"lower": (100, 0), "upper": (120, 50)}, "No cell of the area is outdoors"),
    ],
)
def test_bad_settings_are_explained(yard_file, options, message):
    with pytest.raises(ValueError, match=message):
        SionnaSimulator(**{"scene": yard_file} | options)


def test_bad_scenes_are_explained(yard_file, tmp_path):
    with pytest.raises(ValueError, match="only 0 of 3 sites"):
        SionnaSimulator(yard_file, upper=(90, 90)).rooftop_sites(3)
    with pytest.raises(ValueError, match="give lower and upper"):
        SionnaSimulator(write_scene(tmp_path))
    for text in ["not XML", yard_file.read_text()]:  # the second is away from its meshes
        (tmp_path / "scene.xml").write_text(text)
        with pytest.raises(ValueError, match="cannot load"):
            SionnaSimulator(tmp_path / "scene.xml")


REFUSAL = """
from bsplan_extras.sionna.simulator import SionnaSimulator
try:
    SionnaSimulator("etoile", n_rays=1000)([(0, 0)])
except ImportError as error:
    print(error)
"""


def test_without_sionna_the_remedy_is_named():
    hidden = "import sys; sys.modules.update(drjit=None, mitsuba=None, sionna=None)"
    assert "bsplan[sionna]" in python(hidden + REFUSAL)


@pytest.mark.skipif(sys.platform == "darwin", reason="Sionna uses Metal here, not LLVM.")
@pytest.mark.parametrize("library", ["missing.so", *OLD_LLVMS])
def test_an_unusable_llvm_is_refused_and_the_process_lives(sionna, library):
    said = python(REFUSAL, DRJIT_LIBLLVM_PATH=library, CUDA_VISIBLE_DEVICES="")
    assert "apt install libllvm19" in said and library in said


SLOW_DLOPEN = """
#define _GNU_SOURCE
#include <dlfcn.h>
#include <string.h>
#include <unistd.h>
void *dlopen(const char *name, int flags) {
    void *(*real)(const char *, int) = dlsym(RTLD_NEXT, "dlopen");
    if (name && strstr(name, "missing.so")) sleep(2);
    return real(name, flags & ~RTLD_DEEPBIND);
}
"""


@pytest.mark.skipif(sys.platform != "linux" or not shutil.which("cc"), reason="needs LD_PRELOAD")
def test_an_llvm_that_fails_slowly_does_not_hang_the_process(sionna, tmp_path):
    source, shim = tmp_path / "slow.c", tmp_path / "slow.so"
    source.write_text(SLOW_DLOPEN)
    subprocess.run(["cc", "-shared", "-fPIC", "-o", shim, source], check=True)
    slow = {"LD_PRELOAD": str(shim), "DRJIT_LIBLLVM_PATH": "missing.so"}
    assert "apt install libllvm19" in python(REFUSAL, **slow, CUDA_VISIBLE_DEVICES="")


COMPILE = """
import numba, torch
assert numba.njit(lambda x: x + 1)(1) == torch.ones(2).sum()
"""
TRACE = """
import hashlib
from bsplan_extras.sionna.simulator import SionnaSimulator
city = SionnaSimulator("etoile", n_rays=10_000, seed=7, diffraction=False)
sites = city.rooftop_sites(50)
assert city(sites[:1]).max() > -100
print(hashlib.sha256(city.receivers.tobytes() + sites.tobytes()).hexdigest())
"""


@pytest.mark.parametrize("code", [COMPILE + TRACE, TRACE + COMPILE], ids=["after", "before"])
def test_a_new_process_with_numba_and_torch_lays_out_the_same_city(sionna, code):
    city = SionnaSimulator("etoile")
    layout = city.receivers.tobytes() + city.rooftop_sites(50).tobytes()
    assert python(code).strip() == hashlib.sha256(layout).hexdigest()


def run_notebook(name, folder, **parameters):
    parameters |= {"side_m": 400, "n_sites": 24, "n_rays": 10_000, "traces": str(folder / "traces")}
    notebooks = [str(ROOT / "notebooks" / name), str(folder / "executed.ipynb")]
    python(f"import papermill; papermill.execute_notebook(*{notebooks}, {parameters})")
    return (folder / "executed.ipynb").read_text()


def test_the_sectors_notebook_runs_at_a_small_size(sionna, tmp_path):
    executed = run_notebook("09_sectors.ipynb", tmp_path, n_new=1, budget=2)
    assert "9 cells are on" in executed and executed.count("image/png") >= 2


def test_the_munich_notebook_runs_at_a_small_size(sionna, tmp_path):
    small = {"n_tx": 3, "restarts": 5, "budget": 9, "checkpoint": 3, "n_seeds": 2}
    run_notebook("08_munich.ipynb", tmp_path, output=str(tmp_path), **small)

    trials = pd.read_csv(tmp_path / "throughput.csv")
    best_mbps = json.loads((tmp_path / "record.json").read_text())["best_known"]["throughput_mbps"]
    assert trials.groupby("method")["seed"].agg(list).to_dict() == {
        method: [0, 1] for method in ("reuse", "nested", "random", "recombined")
    }
    assert trials["mbps_3"].min() > 0
    assert trials.filter(like="mbps").max(axis=None) <= best_mbps
    assert {path.name for path in tmp_path.glob("*.png")} == {"maps.png", "comparison.png"}
