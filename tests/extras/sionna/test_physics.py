"""Solid buildings, rays that bend around edges, and stored studies that keep their physics."""

import pickle
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy.special import fresnel
from sionna_helpers import assert_same_maps, block, friis_db, sheet, write_scene

import bsplan
from bsplan_extras.sionna import scene
from bsplan_extras.sionna.physics import FIRST, Physics
from bsplan_extras.sionna.simulator import SionnaSimulator

MAST = np.array([60.0, 100.0, 5.0])
STREET = {"lower": (130, 90), "upper": (150, 110), "n_rays": 50_000}
RELEASED = {"refraction": True, "diffraction": False, "max_depth": 5, "ground": "lowest"}
GROUND = ("marble", [sheet(-200, -200, 200, 200)])
HOUSE = block(80, 80, 120, 120, 18)


@pytest.fixture(scope="module")
def street_file(sionna, tmp_path_factory):
    """Four marble houses, each 40 m deep."""
    houses = [
        quad for x in (-120, 80) for y in (-120, 80) for quad in block(x, y, x + 40, y + 40, 18)
    ]
    return write_scene(tmp_path_factory.mktemp("street"), ground=GROUND, house=("marble", houses))


def loss_db(city, mast=MAST):
    """(n_rx,) beyond that of free space."""
    return friis_db(mast, city.receivers) - city([mast])[0]


def test_a_block_is_solid_and_rays_bend_around_it(street_file):
    solid_db = loss_db(SionnaSimulator(street_file, **STREET | {"n_rays": 1_000_000}))
    assert solid_db.min() > 12 and np.isfinite(solid_db).all()
    assert loss_db(SionnaSimulator(street_file, **RELEASED, **STREET)).max() < 3


def test_bent_rays_are_those_of_sionnas_own_flat_map(sionna, street_file):
    plain = sionna.load_scene(str(street_file), remove_duplicate_vertices=True)
    plain.tx_array = sionna.PlanarArray(num_rows=1, num_cols=1, pattern="iso", polarization="V")
    plain.add(sionna.Transmitter("mast", position=[60, 100, 40]))
    plane = {"center": [140, 100, 1.5], "orientation": [0, 0, 0], "size": [20, 20]}
    flat = sionna.RadioMapSolver()(
        plain, **plane, samples_per_tx=500_000, refraction=False, diffraction=True
    )
    ours = SionnaSimulator(street_file, cell_m=20, **STREET | {"n_rays": 500_000})([(60, 100, 40)])
    assert ours[0, 0] == pytest.approx(10 * np.log10(np.mean(np.array(flat.path_gain))), abs=1)


@pytest.mark.parametrize("rise", [0, 0.15])
def test_a_thin_wall_is_a_knife_edge_on_level_and_sloping_ground(sionna, tmp_path, rise):
    """The ground reflects too, but no path is both bent and reflected."""
    wall = [(0, -100, 0), (0, 100, 0), (0, 100, 12), (0, -100, 12)]
    ground = ("concrete", [sheet(-400, -400, 400, 400, lambda x, y: rise * x)])
    path = write_scene(tmp_path, ground=ground, wall=("metal", [wall]))
    city = SionnaSimulator(path, lower=(60, -20), upper=(100, 20), cell_m=40, n_rays=400_000)
    mast = np.array([-80, 0, 4 - 80 * rise])
    via_m = np.linalg.norm((0, 0, 12) - mast) + np.linalg.norm(city.receivers - (0, 0, 12), axis=1)
    sine, cosine = fresnel(
        2 * np.sqrt((via_m - np.linalg.norm(city.receivers - mast, axis=1)) / 0.08565)
    )
    expected_db = -10 * np.log10(((0.5 - sine) ** 2 + (0.5 - cosine) ** 2) / 2)
    np.testing.assert_allclose(loss_db(city, mast), expected_db, atol=2)


def test_no_ray_bends_through_a_house_whose_roof_is_another_mesh(sionna, tmp_path):
    """The one receiver's cell reaches into the house. Its far eaves are hidden from a low mast."""
    roof, *walls = block(80, -150, 120, 150, 18)
    path = write_scene(tmp_path, ground=GROUND, walls=("marble", walls), roof=("metal", [roof]))
    city = SionnaSimulator(path, lower=(117, -15), upper=(147, 15), cell_m=30, n_rays=50_000)
    assert loss_db(city, np.array([60.0, 0, 5])).min() == np.inf
    assert 10 < loss_db(city, np.array([20.0, 0, 30])).min() < 55


def test_scattering_lights_places_that_no_reflection_reaches(street_file):
    options = {"cell_m": 40, "n_rays": 200_000, "diffraction": False}
    smooth, rough = (SionnaSimulator(street_file, scattering=s, **options) for s in (False, True))
    assert np.isinf(loss_db(rough)).sum() < np.isinf(loss_db(smooth)).sum()


def test_copies_are_small_and_share_one_scene(street_file):
    city = SionnaSimulator(street_file, cell_m=4, n_rays=50_000)
    packed, loads = pickle.dumps(city), scene.shared_scene.cache_info().misses
    masts = [MAST[None], MAST[None] + 9]
    np.testing.assert_array_equal(pickle.loads(packed).receivers, city.receivers)
    with ThreadPoolExecutor(2) as pool:
        maps = list(pool.map(lambda mast: pickle.loads(packed)(mast), masts))
    assert len(packed) < 2000 and scene.shared_scene.cache_info().misses == loads + 1
    assert_same_maps(maps, [city(mast) for mast in masts])


def study_of(city, folder):
    sites = bsplan.Sites([(60, 100 + step, 5) for step in range(4)])
    return bsplan.Study(bsplan.Scenario(city.receivers, [sites]), "random", path=folder)


@pytest.mark.parametrize(("began", "kept"), [(RELEASED, FIRST), ({}, Physics())])
def test_a_study_with_no_record_goes_on_as_it_began(street_file, tmp_path, began, kept):
    earlier = SionnaSimulator(street_file, **STREET, **began)
    study = study_of(earlier, tmp_path)
    study.tell(earlier(study.ask()))
    for budget, n_notes in [(2, kept == FIRST), (4, 0)]:
        city = SionnaSimulator(street_file, **STREET)
        with warnings.catch_warnings(record=True) as said:
            warnings.simplefilter("always")
            (study := study_of(city, tmp_path)).run(city, budget)
        assert ["default has changed" in str(each.message) for each in said] == [True] * n_notes
        assert city.physics == kept
    assert len(study.maps) > 1
    for each in study.maps:
        assert_same_maps(each.gain_db, earlier([each.position])[0])
    study_of(city, tmp_path / "new").run(city, 1)
    assert city.physics == Physics()


def test_a_study_warns_of_other_physics(street_file, tmp_path):
    city = SionnaSimulator(street_file, **STREET)
    study_of(city, tmp_path).run(city, 1)
    with pytest.warns(UserWarning, match="began with refraction off, .* has refraction on"):
        SionnaSimulator(street_file, refraction=True, **STREET).join_study(study_of(city, tmp_path))


def test_a_retracted_map_leaves_the_cache(street_file, tmp_path):
    city = SionnaSimulator(street_file, cache=tmp_path / "traces", **STREET)
    study = study_of(city, tmp_path / "study")
    study.retract(study.run(city, 1).positions[0])
    assert len(list((tmp_path / "traces").iterdir())) == 1
    city.join_study(study)
    assert not list((tmp_path / "traces").iterdir())
