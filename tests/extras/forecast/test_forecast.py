"""The forecast, checked against closed forms and against channels whose truth is known."""

import numpy as np
import pytest

import bsplan
from bsplan.radio.ground import Ground
from bsplan.radio.scenario import grid
from bsplan_extras.forecast.shrinkage import ShrunkLibrary
from bsplan_extras.forecast.trend import fit_trend
from bsplan_extras.maps.library import Library

SCENARIO = bsplan.Scenario.paper(3, cell_m=70.0, regions="anywhere")


def trend_db(positions, receivers=SCENARIO.receivers):
    return -20 - 33 * np.log10(np.linalg.norm(positions[:, None] - receivers, axis=2))


def channel(seed, error_db):
    return bsplan.ShadowedChannel(
        SCENARIO, seed, error_db, error_correlation_m=200, error_repeats=True
    )


def test_shrinking_keeps_the_terrains_share_of_the_variance():
    rng = np.random.default_rng(0)
    positions = rng.uniform(0, 1000, (60, 2))
    departure_db = rng.normal(0, 10, (60, SCENARIO.n_rx))  # 8 dB of terrain and 6 dB of error
    departure_db[rng.random(departure_db.shape) < 0.3] = -np.inf
    library = ShrunkLibrary(Library(Ground(SCENARIO)), 6.0)
    for number, rows in enumerate([slice(2), slice(2, 60)]):  # the first maps are shrunk anew
        library.add(-1 - number, positions[rows], (trend_db(positions) + departure_db)[rows])
    np.testing.assert_allclose(library.gain_db, trend_db(positions) + 0.64 * departure_db, atol=1)


def test_many_maps_of_one_lucky_place_do_not_raise_the_trend():
    rng, library = np.random.default_rng(1), Library(Ground(SCENARIO))
    spread, cluster = rng.uniform(0, 1000, (40, 2)), rng.normal(500, 2, (40, 2))
    luck_db = 8 + rng.normal(0, 6, SCENARIO.n_rx)
    library.add(-1, spread, trend_db(spread) + rng.normal(0, 6, (40, SCENARIO.n_rx)))
    library.add(-2, cluster, trend_db(cluster) + luck_db)
    fit = fit_trend(library)  # a plain fit would be 4 dB too high
    assert fit.intercept_db + fit.slope_db * 2.6 == pytest.approx(-20 - 33 * 2.6, abs=1.2)


def test_a_linear_objective_gets_the_normal_posterior():
    class Level(bsplan.Objective):
        def __call__(self, scenario, gain_db, power_mw):
            return gain_db[0, 0]

    rng, receivers = np.random.default_rng(2), grid((0, 0), (1000, 1000), 50.0)
    positions = rng.uniform(0, 1000, (40, 2))
    departure_db = rng.normal(0, 10, (40, len(receivers)))
    departure_db[0, 0] = 20
    study = bsplan.Study(
        bsplan.Scenario(receivers, [bsplan.Sites(positions[0])]),
        objective=Level,
        simulator_error_db=6,
    )
    study.add_maps(positions, trend_db(positions, receivers) + departure_db)
    result, trend = study.result(), trend_db(positions, receivers)[0, 0]
    assert result.value == pytest.approx(trend + 20)
    expected = trend + 0.64 * 20 + np.array([0, -1.645, 1.645]) * np.sqrt(0.64 * 36)
    np.testing.assert_allclose(result.forecast, expected, atol=1.5)


def test_the_forecast_is_near_the_truth_and_the_design_is_better():
    rows = []
    for seed in range(12):
        told, plain = (
            bsplan.optimize(SCENARIO, channel(seed, 10), budget=5, seed=seed, **option)
            for option in ({"simulator_error_db": 10}, {})
        )
        simulated_db = channel(seed, 10)(told.positions)
        assert told.value == pytest.approx(bsplan.throughput(SCENARIO, simulated_db, told.power_mw))
        true = [
            bsplan.throughput(SCENARIO, channel(seed, 0)(each.positions), each.power_mw)
            for each in (told, plain)
        ]
        rows.append([*told.forecast, *true, plain.value])
    forecast, low, high, true, plain_true, plain_simulated = np.transpose(rows)
    assert forecast.mean() == pytest.approx(true.mean(), rel=0.07)
    assert ((low <= true) & (true <= high)).sum() >= 8 and (high - low).mean() < 0.5 * true.mean()
    assert plain_true.mean() < true.mean() < 0.9 * plain_simulated.mean()


@pytest.mark.parametrize("antennas", [None, bsplan.Sectors()], ids=["isotropic", "sectors"])
def test_no_error_changes_nothing_and_forecasts_the_value(antennas):
    exact, plain = (
        bsplan.optimize(SCENARIO, channel(0, 0), budget=2, antennas=antennas, **option)
        for option in ({"simulator_error_db": 0}, {})
    )
    assert exact.cells.equals(plain.cells) and plain.forecast is None
    assert exact.forecast == pytest.approx([exact.value] * 3)


def test_the_cells_of_a_station_share_its_error():
    class Contrast(bsplan.Objective):
        def __call__(self, scenario, gain_db, power_mw):
            return np.mean(gain_db[0] - gain_db[-1])

    scenario = bsplan.Scenario(SCENARIO.receivers, [bsplan.Sites((200, 300))])
    options = {"objective": Contrast, "antennas": bsplan.Sectors.fixed([45, 225])}
    result = bsplan.optimize(scenario, channel(0, 4), simulator_error_db=4, **options)
    assert result.value > 5 and result.forecast == pytest.approx([result.value] * 3)
    traced = result.on_maps(result.cell_gain_db - [[0], [3]])
    assert traced.forecast == pytest.approx([result.value + 3] * 3)


def test_an_error_larger_than_all_variation_is_questioned():
    with pytest.warns(UserWarning, match="simulator_error_db is 20 dB, but the maps depart"):
        result = bsplan.optimize(SCENARIO, channel(0, 0), budget=2, simulator_error_db=20)
    assert result.forecast[1] < result.forecast[0] < result.forecast[2]


def test_a_single_link_gets_a_forecast():
    scenario = bsplan.Scenario([(0, 0)], [bsplan.Sites((100, 0))])
    result = bsplan.optimize(scenario, lambda _: [[-90.0]], simulator_error_db=3)
    assert result.forecast[1] < result.value < result.forecast[2]


@pytest.mark.parametrize("error_db", [-1, np.nan, "6", True, 600])
def test_a_bad_error_is_refused_before_any_simulation(error_db):
    with pytest.raises(ValueError, match="simulator_error_db must be"):
        bsplan.optimize(SCENARIO, pytest.fail, simulator_error_db=error_db)
