"""Priors: any cheap function, and the raster of roofs."""

import pickle

import numpy as np
import pytest
from scipy.spatial.distance import cdist

import bsplan
from bsplan.radio.ground import Ground
from bsplan.radio.scenario import grid
from bsplan.radio.sinr import full_power_snr
from bsplan_extras.maps import prior as priors
from bsplan_extras.maps.library import Library
from bsplan_extras.maps.model import MapModel
from bsplan_extras.maps.receivers import Receivers

SCENARIO = bsplan.Scenario.paper(n_tx=3, cell_m=40.0)
CHANNEL = bsplan.ShadowedChannel(SCENARIO, seed=3, correlation_m=60.0)
WAVELENGTH_M = 299_792_458 / 3.5e9


def noise(positions):
    return np.random.default_rng().normal(-100, 12, (len(positions), SCENARIO.n_rx))


def model_with(source, positions, scenario=SCENARIO, simulator=CHANNEL):
    library = Library(Ground(scenario))
    library.add(-1, positions, simulator(positions))
    model = MapModel(library, Receivers(scenario.receivers, np.ones(scenario.n_rx)))
    model.prior = source and priors.Prior(source, scenario, model.receivers)
    model.update()
    return model


def simulated(study):
    return np.array([each.position for each in study.maps])


@pytest.mark.parametrize("seed", range(5))
def test_a_wall_costs_what_a_knife_edge_does(seed):
    rng = np.random.default_rng(seed)
    row, top_m, mast_m = rng.integers(91, 99), rng.uniform(20, 60), rng.uniform(5, 15)
    height_m = np.zeros((120, 30))
    height_m[row] = top_m  # from west to east, a few cells short of the receiver
    roofs = bsplan.Roofs(height_m, lower=(1000, -500), cell_m=2)
    station, receivers = (1031, -499, mast_m), [(1031, -299, 1.5), (1031, -399, 1.5)]
    gain_db, is_clear, *_ = roofs.clues(np.array([station]), np.array(receivers))

    free_db = -20 * np.log10(4 * np.pi * cdist([station], receivers)[0] / WAVELENGTH_M)
    near_m = 2.0 * row
    above_m = top_m - np.interp(near_m, [0, 200], [mast_m, 1.5])
    v = above_m * np.sqrt(2 / WAVELENGTH_M * (1 / near_m + 1 / (200 - near_m)))
    assert is_clear.tolist() == [[False, True]]
    assert gain_db[0, 1] == pytest.approx(free_db[1], abs=0.01)
    assert gain_db[0, 0] == pytest.approx(free_db[0] - 20 * np.log10(np.pi * 2**0.5 * v), abs=0.7)


def test_unknown_cells_and_all_beyond_the_raster_block_nothing():
    roofs = bsplan.Roofs([[50, np.nan, 50]], lower=(0, 0), cell_m=10)
    stations = np.array([(x, -30, 5.0) for x in (-5, 5, 15, 25, 35)])
    is_clear = roofs.clues(stations, stations * (1, -1, 1))[1].diagonal()
    assert is_clear.tolist() == [True, False, True, False, True]


def test_a_station_with_no_z_stands_on_its_roof():
    roofs = bsplan.Roofs([[30, 0, 0, 10, 0, 0, 0, 0]], lower=(0, 0), cell_m=10, mast_m=7)
    flat = roofs.clues(np.array([(5.0, 5), (-20, 5)]), np.array([(75.0, 5)]))
    raised = roofs.clues(np.array([(5.0, 5, 37), (-20, 5, 7)]), np.array([(75, 5, 1.5)]))
    np.testing.assert_array_equal(flat, raised)


def test_roofs_are_sampled_at_the_centres_of_their_cells():
    scenario = bsplan.Scenario([(10, 20), (3010, 2020)], [bsplan.Box((0, 50), (40, 90))])
    roofs = bsplan.Roofs.over(scenario, lambda xy: xy[:, 0] + 1e4 * xy[:, 1])
    centres = grid(roofs.lower, roofs.upper + 1e-6, roofs.cell_m)
    np.testing.assert_allclose(roofs.height_m.ravel(), centres @ (1, 1e4))
    assert (roofs.lower <= (0, 20)).all() and (roofs.upper >= (3010, 2020)).all()
    assert 0.99e6 < roofs.height_m.size < 1.01e6


@pytest.mark.parametrize("n_maps", [1, 5])
def test_a_prior_with_the_wrong_level_and_slope_is_put_right(n_maps):
    def biased(positions):
        return CHANNEL(positions) + 40 - 8 * np.log(cdist(positions, SCENARIO.receivers))

    known, new = np.split(np.random.default_rng(0).uniform(0, 1000, (n_maps + 4, 2)), [n_maps])
    model = model_with(biased, known)
    true_db = 10 * np.log10(full_power_snr(SCENARIO, CHANNEL(new)))
    assert model.trust > 0.95
    assert np.median(np.abs(10 * np.log10(model.everywhere(new)) - true_db)) < 0.5
    np.testing.assert_allclose(
        model.predict(new)[0], model.everywhere(new)[:, model.receivers.sample], rtol=1e-3
    )


def test_trust_is_the_share_of_the_error_that_a_prior_removes():
    """White shadowing of 6 dB, seen through white noise of 6 dB, is half explained."""
    scenario = bsplan.Scenario.paper(n_tx=3, cell_m=40.0, max_power_mw=1e5)
    rng = np.random.default_rng(0)
    known = rng.uniform(0, 1000, (12, 2))
    gain_db = -40 * np.log10(cdist(known, scenario.receivers)) + rng.normal(0, 6, (12, 625))
    seen_db = gain_db + rng.normal(0, 6, gain_db.shape)
    model = model_with(lambda _: seen_db, known, scenario, lambda _: gain_db)
    assert model.trust == pytest.approx(0.5, abs=0.03)


def test_roofs_predict_the_shadows_of_a_town():
    rng = np.random.default_rng(0)
    height_m = np.kron(rng.choice([0, 0, 0, 15, 25], (20, 20)), np.ones((5, 5)))
    xy = grid((0, 0), (400, 400), 20)[height_m[2::5, 2::5].ravel() == 0]
    receivers = np.column_stack([xy, np.full(len(xy), 1.5)])

    def town(positions):  # 20 dB for any building in the way
        t = np.linspace(0, 1, 400)[:, None, None, None]
        x, y, z = np.moveaxis((1 - t) * positions[:, None] + t * receivers, -1, 0)
        is_blocked = (height_m[(y // 4).astype(int), (x // 4).astype(int)] > z).any(axis=0)
        return -40 - 25 * np.log10(cdist(positions, receivers)) - 20 * is_blocked

    sites = rng.uniform((0, 0, 30), (399, 399, 50), (15, 3))
    scenario = bsplan.Scenario(receivers, [bsplan.Sites(sites)] * 3, max_power_mw=1000)
    true_db, misses_db = 10 * np.log10(full_power_snr(scenario, town(sites[5:]))), []
    for height in (height_m, height_m.T, None):
        roofs = None if height is None else bsplan.Roofs(height, (0, 0), 4)
        model = model_with(roofs, sites[:5], scenario, town)
        misses_db.append(np.mean(np.abs(10 * np.log10(model.everywhere(sites[5:])) - true_db)))
    assert misses_db[0] < 0.4 * misses_db[2] and misses_db[1] < 1.1 * misses_db[2]


def test_a_perfect_prior_saves_simulations():
    with_it, without = (
        bsplan.optimize(SCENARIO, CHANNEL, budget=budget, objective="shared_rate", prior=prior)
        for budget, prior in [(2, CHANNEL), (6, None)]
    )
    assert with_it.n_simulations == 2 and with_it.value > without.value


@pytest.mark.parametrize("useless", [noise, lambda at: np.full((len(at), SCENARIO.n_rx), -np.inf)])
def test_a_useless_prior_changes_nothing(useless):
    with_it, without = (
        bsplan.optimize(SCENARIO, CHANNEL, budget=4, prior=prior) for prior in (useless, None)
    )
    np.testing.assert_array_equal(with_it.history, without.history)


def test_a_prior_changes_no_answer_and_no_question():
    sites = np.random.default_rng(0).uniform(0, 1000, (9, 2))
    scenario = bsplan.Scenario(SCENARIO.receivers, [bsplan.Sites(sites)] * 3)
    studies = [bsplan.Study(scenario, prior=prior) for prior in (None, pytest.fail)]
    for study in studies:
        study.add_maps(sites[:6], CHANNEL(sites[:6]))
    assert len({(study.question_id, study.result().value) for study in studies}) == 1


def test_a_trusted_prior_leaves_noisy_maps_in_hand_as_they_are_believed():
    known = np.random.default_rng(0).uniform(0, 1000, (6, 2))
    models = [model_with(source, known) for source in (CHANNEL, None)]
    for model in models:
        model.error_db = 5.0
    assert models[0].trust > 0.9
    np.testing.assert_array_equal(*(model.believed(np.arange(6)) for model in models))


def test_a_reopened_study_goes_on_as_if_it_had_not_stopped(tmp_path, monkeypatch):
    def rough(positions):
        return CHANNEL(positions).round(-1)

    whole = bsplan.Study(SCENARIO, prior=rough)
    whole.run(CHANNEL, 5)
    monkeypatch.setattr(priors, "LINKS_KEPT", 2000)
    monkeypatch.setattr(priors, "LINKS_AT_ONCE", 7000)
    for budget in range(1, 6):
        (parts := bsplan.Study(SCENARIO, path=tmp_path, prior=rough)).run(CHANNEL, budget)
    np.testing.assert_array_equal(simulated(parts), simulated(whole))


def test_a_prior_that_fails_loses_no_map(tmp_path):
    bsplan.optimize(SCENARIO, CHANNEL, budget=2, path=tmp_path)
    study = bsplan.Study(SCENARIO, path=tmp_path, prior=lambda at: noise(at)[:, :5])
    with pytest.raises(ValueError, match="the prior <lambda> returns has shape"):
        study.ask()
    assert study.n_maps == 6 and study.result().n_simulations == 2


class Weakest(bsplan.Objective):
    def __call__(self, scenario, gain_db, power_mw):  # like no named objective
        return float(gain_db[:, ::50].max(axis=0).min())


def test_a_prior_guides_an_own_objective():
    with_it, without = (
        [
            bsplan.optimize(
                SCENARIO, CHANNEL, "reuse", 2, s, objective=Weakest(), prior=prior
            ).value
            for s in range(3)
        ]
        for prior in (CHANNEL, None)
    )
    assert np.mean(with_it) > np.mean(without) + 1


@pytest.mark.parametrize("options", [{"max_cost": 2}, {"simulator_error_db": 3}, {}])
def test_single_requests_take_a_prior(options):
    roofs = bsplan.Roofs(np.random.default_rng(0).choice([0, 20], (50, 50)), (0, 0), 20)
    studies = [bsplan.Study(SCENARIO, prior=prior, **options) for prior in (roofs, None)]
    studies[0] = pickle.loads(pickle.dumps(studies[0]))
    for study in studies:
        for count in (4, 3):
            for request in study.request(count):
                study.deliver(request.id, CHANNEL([request.position])[0])
    assert studies[0].n_maps == 7 and (simulated(studies[0]) != simulated(studies[1])).any()


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: np.zeros((3, 3)), r"a bsplan.Roofs\(height_m, lower, cell_m\), not a ndarray"),
        (lambda: bsplan.Roofs, "prior must be a function"),
        (lambda: bsplan.Roofs([1, 2], (0, 0), 2), r"raster \(ny, nx\)"),
        (lambda: bsplan.Roofs([[np.nan]], (0, 0), 2), "no finite number"),
        (lambda: bsplan.Roofs([[1, np.inf]], (0, 0), 2), "no finite number"),
        (lambda: bsplan.Roofs([[1]], (0, 0, 0), 2), "south-west corner"),
        (lambda: bsplan.Roofs([[1]], (0, 0), 0), "cell_m"),
        (lambda: bsplan.Roofs([[1]], (0, 0), 2, frequency_hz=3.5), "frequency_hz"),
        (lambda: bsplan.Roofs([[1]], (5e5, 4e6), 2), "in the receivers' metres"),
    ],
)
def test_a_bad_prior_is_refused_before_a_folder_is_made(make, cause, tmp_path):
    with pytest.raises(ValueError, match=cause):
        bsplan.Study(SCENARIO, path=tmp_path / "study", prior=make())
    assert not (tmp_path / "study").exists()
