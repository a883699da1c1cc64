"""The parts of map reuse, each against a plain calculation."""

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter
from scipy.spatial.distance import cdist

from bsplan import Objective, Scenario, ShadowedChannel, Sites, Study
from bsplan.radio.ground import Ground
from bsplan.radio.objectives import OBJECTIVES, BoundObjective
from bsplan.radio.sinr import full_power_snr
from bsplan_extras.maps.kriging import N_NEAREST, Kernel, fit_kernel, plain_weights
from bsplan_extras.maps.library import Library
from bsplan_extras.maps.model import MapModel
from bsplan_extras.maps.path_loss import Trend
from bsplan_extras.maps.receivers import SAMPLE_SIZE, Receivers
from bsplan_extras.search import screening

OF_SINR = [name for name in OBJECTIVES if name != "signal_coverage"]
PAPER = Scenario.paper(7)


def model_of(scenario, simulator, n_simulations):
    """The model after random simulations."""
    library = Library(Ground(scenario))
    model = MapModel(library, Receivers(scenario.receivers, np.ones(scenario.n_rx) / scenario.n_rx))
    for step, positions in enumerate(
        library.ground.placements(np.random.default_rng(0), n_simulations)
    ):
        library.add(step, positions, simulator(positions))
        model.update()
    return model


def rms_db(snr, true_snr):
    return np.sqrt(np.mean((10 * np.log10(snr / true_snr)) ** 2))


def test_the_vectorised_logarithm_is_as_good_as_single_precision():
    x = np.geomspace(1e-35, 1e35, 997).astype(np.float32)
    np.testing.assert_allclose([screening.log(v) for v in x], np.log(x), rtol=1e-6, atol=1e-6)


@pytest.mark.parametrize("name", OF_SINR)
@pytest.mark.parametrize("n_others", [0, 1, 2, 6])
def test_screening_agrees_with_the_objective(name, n_others):
    rng = np.random.default_rng(n_others)
    scorer = BoundObjective(
        PAPER, Objective(name, weights=rng.random(PAPER.n_rx), threshold_db=5.0)
    )
    snr = full_power_snr(PAPER, ShadowedChannel(PAPER)(rng.uniform(0, 1000, (n_others + 1, 2))))
    snr[rng.random(snr.shape) < 0.2] = 0
    share, single = rng.uniform(0.05, 1, len(snr)), snr.astype(np.float32)

    goal = screening.CompiledObjective.of(scorer, scorer.weights)
    others = screening.background(goal, single, np.arange(n_others), share[:-1])
    values = screening.values_with(goal, others, single, share[-1])

    signals = share[:-1, None] * snr[:-1]
    plain = screening.plain_values_with(scorer, signals, snr[-1:], share[-1])[0]
    if name == "coverage":
        assert values[-1] == pytest.approx(plain, abs=5e-3)
    else:
        is_approximate = name == "sum_rate" and n_others > 2
        assert values[-1] == pytest.approx(plain, rel=2e-3 if is_approximate else 1e-5, abs=1e-4)


@pytest.mark.parametrize("noise", [0.0, 0.15])
def test_kriging_equals_its_plain_version(noise):
    rng = np.random.default_rng(0)
    known = rng.uniform(0, 100, (N_NEAREST, 3))
    wanted = np.vstack([rng.uniform(0, 100, (5, 3)), known[:1]])
    kernel = Kernel(80.0, nugget=0.2, stretch=3.0, noise=noise)
    weights, unknown = kernel.weights(known, wanted)
    expected_weights, expected_unknown = plain_weights(kernel, known, wanted)
    np.testing.assert_allclose(weights.toarray(), expected_weights, atol=1e-6)
    np.testing.assert_allclose(unknown, expected_unknown, atol=1e-7)
    assert (weights[-1, 0] == pytest.approx(1)) == (noise == 0)  # only noise moves a known map


def test_the_trend_is_the_least_squares_line():
    rng = np.random.default_rng(0)
    positions, points = rng.uniform(0, 500, (3, 3)), rng.uniform(0, 500, (40, 3))
    maps_db, x = rng.normal(-80, 10, (3, 40)), np.log(cdist(positions, points))
    expected_db = np.polyval(np.polyfit(x.ravel(), maps_db.ravel(), 1), x)
    fitted = Trend.fitted(positions, points, maps_db)
    np.testing.assert_allclose(fitted(positions, points), expected_db, atol=1e-3)


@pytest.mark.parametrize("stretch", [1.0, 12.0])
def test_the_fit_learns_how_much_height_matters(stretch):
    rng = np.random.default_rng(0)
    known = rng.uniform(0, (500, 500, 60), (120, 3))
    scaled = known * (1, 1, stretch) / 200
    fields = np.linalg.cholesky(np.exp(-cdist(scaled, scaled))) @ rng.standard_normal((120, 200))
    assert fit_kernel(known, fields.astype(np.float32), 700.0, 0.0).stretch == stretch


def test_the_sample_of_receivers_keeps_the_demand_where_it_is():
    weights = np.exp(PAPER.receivers[:, 0] / 200) * (PAPER.receivers[:, 1] > 100)
    weights /= weights.sum()
    receivers = Receivers(PAPER.receivers, weights)
    assert len(receivers.sample) == SAMPLE_SIZE
    for power in (1, 2):
        moment = receivers.sample_weights @ receivers.centres[:, :2] ** power
        np.testing.assert_allclose(moment, weights @ PAPER.receivers**power, rtol=2e-3)
    near, near_weights = receivers.fine_within(receivers.centres[:, 0] > 700)
    assert set(np.flatnonzero(weights * (PAPER.receivers[:, 0] > 800))) < set(near)
    assert len(near) < np.count_nonzero(weights) / 2
    assert near_weights.sum() == pytest.approx(1)


@pytest.mark.parametrize("path_loss_index", [2.5, 4.0])
def test_predictions_beat_the_true_path_loss_law(path_loss_index):
    channel = ShadowedChannel(PAPER, 1000, path_loss_index=path_loss_index)
    model = model_of(PAPER, channel, 12)
    positions, sample = np.random.default_rng(1).uniform(0, 1000, (40, 2)), model.receivers.sample
    true_snr = full_power_snr(PAPER, channel(positions))[:, sample]
    shadowing_db = channel.shadowing_db(positions)
    assert rms_db(model.predict(positions)[0], true_snr) < 0.75 * shadowing_db.std()


@pytest.mark.parametrize("error_db", [0.0, 3.0, 10.0])
def test_error_is_measured_without_repeats(error_db):
    model = model_of(PAPER, ShadowedChannel(PAPER, 1000, error_db), 2)
    assert model.error_db == pytest.approx(error_db, rel=0.1)


def test_denoised_maps_are_close_to_the_truth():
    channel = ShadowedChannel(PAPER, 1000, 10.0)
    model = model_of(PAPER, channel, 12)
    true_snr = full_power_snr(PAPER, channel.true_gain_db(model.library.positions))
    assert rms_db(model.believed(np.arange(len(true_snr))), true_snr) < 3.5


def rough_channel(scenario, blur_cells):
    """Exact maps with 8 dB of fading, which is correlated over `blur_cells` receivers."""
    channel = ShadowedChannel(scenario, 1000)

    def fading_db(position):
        white = np.random.default_rng(position.view(np.uint64)).standard_normal((50, 50))
        field = gaussian_filter(white, blur_cells).ravel()
        return 8 * field / field.std()

    return lambda positions: channel(positions) + [fading_db(p) for p in positions]


def test_terrain_is_not_taken_for_error():
    assert model_of(PAPER, rough_channel(PAPER, 0.7), 3).error_db == 0


def test_far_apart_receivers_are_not_taken_for_error():
    rng = np.random.default_rng(0)
    scenario = Scenario(rng.uniform(0, 1000, (60, 2)), [Sites(rng.uniform(0, 1000, (50, 2)))] * 5)
    assert model_of(scenario, ShadowedChannel(scenario, correlation_m=50.0), 6).error_db == 0


@pytest.mark.parametrize("error_db", [0.0, 5.0])
def test_one_repeat_tells_fading_from_error(error_db):
    study, channel, rng = Study(PAPER), rough_channel(PAPER, 0), np.random.default_rng(0)
    asked = []
    for _ in range(4):
        positions = study.ask()
        asked += map(tuple, positions.tolist())
        study.tell(channel(positions) + error_db * rng.standard_normal((7, PAPER.n_rx)))
    assert len(asked) - len(set(asked)) == 1
    assert study._follower.method.model.error_db == pytest.approx(error_db, rel=0.05)
