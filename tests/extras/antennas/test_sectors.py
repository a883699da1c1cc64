"""Planning with sector antennas, checked against plain formulas and exhaustive search."""

import itertools
import json
import pickle

import numpy as np
import pytest
from matplotlib.figure import Figure

import bsplan
from bsplan import Sectors
from bsplan.radio.objectives import BoundObjective
from bsplan.radio.scenario import grid
from bsplan_extras.antennas import ThreeGpp, surroundings
from bsplan_extras.antennas.patterns import directions_deg
from bsplan_extras.antennas.plots import draw_sectors
from bsplan_extras.reuse import Reuse

RECEIVERS = grid((0, 0), (600, 600), 50.0)
MASTS = [(140, 210, 30), (430, 380, 20)]
FREE = Sectors(3, range(0, 360, 60), [0, 5, 10])


def boxes(n_tx=2, **radio):
    return bsplan.Scenario.paper(n_tx, height_m=(20, 30), area_m=600.0, cell_m=50.0, **radio)


def plan(scenario, antennas, budget=2, objective="shared_rate", **options):
    channel = bsplan.ShadowedChannel(scenario, 3)
    return bsplan.optimize(
        scenario, channel, budget=budget, objective=objective, antennas=antennas, **options
    )


def aimed_db(position, gain_db, azimuth_deg, tilt_deg):
    if np.isnan(azimuth_deg):
        return gain_db
    towards = directions_deg(np.array(position, float), RECEIVERS)
    return gain_db + ThreeGpp().aimed_dbi(azimuth_deg, tilt_deg, *towards)


def as_stations(n_cells):
    return bsplan.Scenario(RECEIVERS, [bsplan.Box((0, 0), (1, 1))] * n_cells)


class Thrifty(bsplan.Objective):
    def __call__(self, scenario, gain_db, power_mw):
        assert gain_db.shape == (scenario.n_tx, scenario.n_rx) == (len(power_mw), len(RECEIVERS))
        return bsplan.Objective("best_server")(scenario, gain_db, power_mw) - 2 * sum(power_mw)


class Deaf(ThreeGpp):
    def gain_dbi(self, right_deg, down_deg):
        return np.where(abs(right_deg) < 90, 3.0, -np.inf)


def test_the_result_is_that_of_its_cells_by_the_plain_formulas():
    scenario, weights = boxes(3), np.random.default_rng(0).random(len(RECEIVERS))
    objective = bsplan.Objective("shared_rate", weights=weights)
    result = plan(scenario, [FREE, None, Sectors(2, tilts_deg=5)], objective=objective)
    cells, weights = result.cells, weights / weights.sum()
    assert cells["station"].tolist() == [0, 0, 0, 1, 2, 2]
    assert cells["azimuth_deg"].isna().tolist() == [False] * 3 + [True] + [False] * 2
    np.testing.assert_array_equal(cells[["x_m", "y_m", "z_m"]], result.positions[cells["station"]])

    isotropic_db = bsplan.ShadowedChannel(scenario, 3)(result.positions)
    gain_db = np.array(
        [
            aimed_db((c.x_m, c.y_m, c.z_m), isotropic_db[c.station], c.azimuth_deg, c.tilt_deg)
            for c in cells.itertuples()
        ]
    )
    signal = cells[["power_mw"]].to_numpy() * 10 ** (gain_db / 10)
    server, best = signal.argmax(axis=0), signal.max(axis=0)
    rate = 20 * np.log2(1 + best / (signal.sum(axis=0) - best + scenario.noise_mw))
    load = np.bincount(server, weights, len(cells))
    assert result.value == pytest.approx(np.exp(weights @ np.log(rate / load[server] + 0.02)))
    assert result.history[-1] == pytest.approx(result.value) and np.diff(result.history) >= 0
    np.testing.assert_allclose(result.rate_mbps, rate, rtol=1e-6)
    np.testing.assert_allclose(cells["load"], load)
    np.testing.assert_array_equal(result.best_cell, server)
    np.testing.assert_array_equal(result.best_server, cells["station"].to_numpy()[server])
    np.testing.assert_array_equal(result.power_mw, cells.groupby("station")["power_mw"].max())
    np.testing.assert_array_equal(result.gain_db, isotropic_db)

    weaker = pickle.loads(pickle.dumps(result)).on_maps(gain_db - 10)
    assert weaker.traced and not result.traced and "estimated" in str(result)
    assert weaker.value == pytest.approx(objective(as_stations(6), gain_db - 10, cells["power_mw"]))


@pytest.mark.parametrize(
    "objective",
    ["sum_rate", "best_server", "proportional_fair", "coverage", "shared_rate", Thrifty()],
    ids=str,
)
def test_every_objective_comes_near_the_best_of_all_designs(objective):
    if isinstance(objective, str):
        objective = bsplan.Objective(objective, threshold_db=10)
    scenario = bsplan.Scenario(RECEIVERS, [bsplan.Sites(mast) for mast in MASTS])
    azimuths, tilts, powers = [0, 120, 240], [3, 10], [0.0, 1.0, 10.0]
    antennas = [Sectors(count, azimuths, tilts, powers) for count in (2, 1)]
    result, scorer = (
        plan(scenario, antennas, 5, objective),
        BoundObjective(as_stations(3), objective),
    )
    aims = list(itertools.product(azimuths, tilts))
    first, second = (
        [aimed_db(mast, gain_db, *aim) for aim in aims]
        for mast, gain_db in zip(MASTS, result.gain_db, strict=True)
    )
    shares = np.array(list(itertools.product(powers, repeat=3))) / 10
    best = max(
        max(map(scorer.on_maps(np.array(maps)), shares))
        for maps in itertools.product(first, first, second)
    )
    assert result.n_simulations == 1
    assert 0.985 * best <= result.value <= best * (1 + 1e-9)


def test_a_lone_cell_points_at_the_demand():
    weights = (RECEIVERS == (425, 125)).all(axis=1)  # south-east of the mast, and 10° below it
    scenario = bsplan.Scenario(RECEIVERS, [bsplan.Sites((225, 325, 50))])
    antennas = Sectors(1, range(0, 360, 5), range(-20, 21, 2))
    result = plan(scenario, antennas, 1, bsplan.Objective("best_server", weights=weights))
    assert result.cells[["azimuth_deg", "tilt_deg"]].to_numpy().tolist() == [[135, 10]]


def test_fixed_aims_and_every_power_bound_are_kept():
    regions = [bsplan.Sites(MASTS[0]), bsplan.Sites(MASTS[1]), bsplan.Box((0, 0, 9), (600, 600, 9))]
    scenario = bsplan.Scenario(RECEIVERS, regions, [300, 70, 3], min_power_mw=[0, 49, 0.7])
    existing = Sectors.fixed([360, -90, 133.3], [2, 0, 7], [300, 0, 0.7])
    retilted = Sectors(2, [[10], [190]], range(9))
    cells = plan(scenario, [existing, retilted, FREE], 3, "sum_rate").cells
    chosen = cells[["azimuth_deg", "tilt_deg", "power_mw"]].to_numpy()
    assert chosen[:3].tolist() == [[0, 2, 300], [270, 0, 0], [133.3, 7, 0.7]]
    assert chosen[3:5, 0].tolist() == [10, 190] and set(chosen[3:5, 1]) <= set(range(9))
    assert cells["power_mw"][3:5].between(49, 70).all()
    assert cells["power_mw"][5:].between(0.7, 3).all()


def test_the_site_is_chosen_for_the_antenna_that_will_stand_there():
    """The nearer site is better for an isotropic antenna, but faces away from all demand."""
    sites = np.array([(300.0, 610.0), (300.0, -200.0)])
    scenario = bsplan.Scenario(RECEIVERS, [bsplan.Sites(sites)])
    gain_db = bsplan.ShadowedChannel(scenario, shadowing_db=0)(sites)
    for antennas, expected in ((None, 610), (Sectors.fixed(0), -200)):
        study = bsplan.Study(scenario, antennas=antennas)
        study.add_maps(sites, gain_db)
        assert study.result().positions[0, 1] == expected
    study.mark_invalid(sites[1])
    assert study.result().positions[0, 1] == 610


def test_scoring_only_a_neighbourhood_loses_little(monkeypatch):
    corners = grid((0, 0), (900, 900), 300.0)
    regions = [bsplan.Sites((x + 20, y - 30, 25)) for x, y in corners]
    scenario = bsplan.Scenario(grid((0, 0), (900, 900), 22.5), regions)
    monkeypatch.setattr("bsplan_extras.reuse.aiming.FIRST_RESTARTS", 0)
    whole = plan(scenario, FREE, 1).value
    monkeypatch.setattr(surroundings, "NEAR_CELLS", 15)
    monkeypatch.setattr(surroundings, "SAMPLE_SIZE", 500)
    assert whole != plan(scenario, FREE, 1).value == pytest.approx(whole, rel=0.04)


def test_receivers_and_stations_without_any_path_do_no_harm():
    scenario = bsplan.Scenario(RECEIVERS, [bsplan.Sites(mast) for mast in MASTS])
    gain_db = bsplan.ShadowedChannel(scenario)(MASTS)
    gain_db[1], gain_db[:, :40] = -np.inf, -np.inf
    options = {"objective": "shared_rate", "antennas": FREE, "simulator_error_db": 2}
    result = bsplan.optimize(scenario, lambda _: gain_db, **options)
    assert result.stations_on.tolist() == [True, False] and (result.best_cell[:40] == -1).all()
    assert result.cells["load"].sum() == pytest.approx(1 - 40 / len(RECEIVERS))
    silent = bsplan.optimize(scenario, lambda _: gain_db - np.inf, **options)
    assert silent.forecast == pytest.approx([0.02] * 3)


def test_a_stored_study_resumes_to_the_same_design(tmp_path):
    options = {"simulator_error_db": 3, "path": tmp_path}
    plan(boxes(), [FREE, None], 2, **options)
    same = [Sectors(3, np.arange(300, -1, -60), (10.0, 5.0, 0.0)), None]
    resumed = plan(boxes(), same, 3, **options)
    unbroken = plan(boxes(), [FREE, None], 3, simulator_error_db=3)
    assert resumed.cells.equals(unbroken.cells) and resumed.forecast == unbroken.forecast
    for other, n_cells in ((None, 2), (FREE, 6)):  # other antennas take no new map
        again = bsplan.optimize(boxes(), pytest.fail, budget=3, antennas=other, **options)
        assert len(again.cells) == n_cells


def test_without_the_options_nothing_changes(tmp_path):
    channel = bsplan.ShadowedChannel(boxes(3))
    named = bsplan.optimize(boxes(3), channel, "reuse", 4, path=tmp_path)
    plain = bsplan.optimize(boxes(3), channel, Reuse, 4)
    assert not hasattr(named, "cell_gain_db") and named.forecast is None
    assert named.cells.equals(plain.cells) and named.history.tolist() == plain.history.tolist()
    stored = json.loads((tmp_path / "study.json").read_text())["identity"]
    assert stored.get("antennas") is stored.get("simulator_error_db") is None


def test_wedges_point_along_the_azimuths():
    scenario = bsplan.Scenario(RECEIVERS, [bsplan.Sites(mast) for mast in MASTS])
    cells = plan(scenario, [Sectors.fixed([90, 180], powers_mw=[10, 0]), None]).cells
    east, south = draw_sectors(Figure().subplots(), cells, radius_m=50)
    assert east.get_path().contains_point((180, 210)) and east.get_facecolor()[3] == 1
    assert south.get_path().contains_point((140, 170)) and south.get_facecolor()[3] == 0


@pytest.mark.parametrize(
    ("antennas", "message"),
    [
        (lambda: Sectors(3, tilts_deg=[]), "tilts_deg is empty"),
        (lambda: Sectors(2, [[0], []]), "azimuths_deg is empty"),
        (lambda: Sectors.fixed([]), "azimuths_deg is empty"),
        (lambda: Sectors(0), "count must be a whole number"),
        (lambda: Sectors(360), "count must be at most"),
        (lambda: Sectors(3, "0, 120"), "azimuths_deg must be a finite number"),
        (lambda: Sectors(3, [0, np.nan]), "azimuths_deg must be a finite number"),
        (lambda: Sectors(3, tilts_deg=100), "tilts_deg must be at most 90"),
        (lambda: Sectors(3, range(360), range(20)), "7,200 aims"),
        (lambda: Sectors.fixed([0, 120, 240], [2, 4]), "tilts_deg has entries for 2 cells"),
        (lambda: Sectors(3, pattern="missing.msi"), "missing.msi: there is no such file"),
        (lambda: Sectors(3, pattern=[None]), "pattern has entries for 1 cells"),
        (lambda: Sectors(3, pattern=Deaf()), "finite gain in every direction"),
        (lambda: Sectors(3, pattern=17), "path of a .msi or .pln file"),
        (lambda: Sectors(3, powers_mw=-1), "powers_mw must be at least 0"),
        (lambda: Sectors(3, powers_mw=[5, 20]), "station 0 20 mW, outside"),
        (lambda: [None, Sectors(3, tilts_deg=[0, 5])], "Station 1 has a tilt but no height"),
        (lambda: [Sectors()], "1 entries for 2 stations"),
        (lambda: 3, "antennas must be a bsplan.Sectors"),
        (lambda: Sectors, "antennas must be a bsplan.Sectors"),
    ],
)
def test_bad_antennas_are_refused_before_any_simulation(tmp_path, antennas, message):
    with pytest.raises(ValueError, match=message):
        bsplan.optimize(bsplan.Scenario.paper(2), pytest.fail, path=tmp_path, antennas=antennas())
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("option", [{"antennas": Sectors()}, {"simulator_error_db": 6}])
def test_other_methods_refuse_the_options(option):
    with pytest.raises(ValueError, match=next(iter(option))):
        bsplan.optimize(bsplan.Scenario.paper(2), pytest.fail, "nested", **option)
