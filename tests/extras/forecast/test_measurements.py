"""Measurements in a study: how they are kept, what they correct, and the forecast from them."""

import pickle

import numpy as np
import pytest
from scipy.spatial.distance import cdist

import bsplan
from bsplan.radio.scenario import grid

RECEIVERS = grid((0, 0), (1000, 1000), 62.5)
SITES = np.random.default_rng(0).uniform(0, 1000, (16, 2))
SCENARIO = bsplan.Scenario(RECEIVERS, [bsplan.Sites(SITES)] * 3, max_power_mw=1000)
NAN = np.full((1, len(RECEIVERS)), np.nan)


def law(positions):
    return -30 - 25 * np.log10(cdist(positions, RECEIVERS) + 1)


def world(seed, positions=SITES):
    """Steeper than the law, with a gain per site, a loss per receiver, and noise per link."""
    rng, shape = np.random.default_rng(seed), (len(positions), len(RECEIVERS))
    random_db = rng.normal(0, 3, (shape[0], 1)) + rng.normal(0, 5, shape[1])
    return 1.5 * law(positions) + 30 + random_db + rng.normal(0, 3, shape)


def mapped(scenario=SCENARIO, **options):
    study = bsplan.Study(scenario, **options)
    study.add_maps(SITES, law(SITES))
    return study


def corrected(study, rows):
    calibration = study.result().forecast.calibration
    return np.array([calibration.corrected(SITES[i], law(SITES)[i]) for i in rows])


def test_readings_add_up_repeat_harmlessly_and_can_be_replaced(tmp_path):
    study, read_db = mapped(path=tmp_path), world(0)[:1]
    is_west = RECEIVERS[:, 0] < 500
    west_db, east_db = (np.where(side, read_db, np.nan) for side in (is_west, ~is_west))
    assert [study.add_measurements(SITES[:1], x, -120) for x in (west_db, east_db) * 2] == [
        1,
        1,
        0,
        0,
    ]
    assert len(list((tmp_path / "measured").iterdir())) == 2
    (site,) = bsplan.Study(SCENARIO, path=tmp_path).measurements
    np.testing.assert_array_equal(site.gain_db, np.maximum(read_db[0], -120))
    np.testing.assert_array_equal(site.is_floor, read_db[0] <= -120)
    study.add_measurements(SITES[:1], west_db + 1, replace=True)
    np.testing.assert_array_equal(study.measurements[0].gain_db, read_db[0, is_west] + 1)
    study.add_measurements(SITES[:1], NAN, replace=True)
    assert not study.measurements and study.result().forecast is None
    assert study.n_maps == len(SITES) and study.n_simulations == 0


@pytest.mark.parametrize(
    ("positions", "gain_db", "floor_db", "words"),
    [
        (SITES[:2], law(SITES[:1]), None, "one row per position"),
        (SITES[:1], -law(SITES[:1]) / 2, None, "looks like path loss"),
        (SITES[:1], law(SITES[:1]), [-90, -90], "floor_db must be"),
        (SITES[:1], law(SITES[:1]), 120, "floor_db must be"),
        (SITES[[0, 0]], law(SITES[:2]), None, "comes twice"),
    ],
)
def test_bad_measurements_are_refused_whole(positions, gain_db, floor_db, words):
    study = bsplan.Study(SCENARIO)
    with pytest.raises(ValueError, match=words):
        study.add_measurements(positions, gain_db, floor_db)
    assert not study.measurements and not study.open_requests


def test_unmeasured_sites_are_corrected_through_gaps_floors_and_unknown_gains():
    study, true_db = mapped(), world(1)
    floor_db = np.quantile(true_db[:8], 0.4, axis=1)
    is_gap = np.random.default_rng(1).random((8, len(RECEIVERS))) < 0.3
    study.add_measurements(SITES[:8], np.where(is_gap, np.nan, true_db[:8]), floor_db)
    miss_db = corrected(study, range(16)) - true_db
    assert np.abs(miss_db[:8][~is_gap & (true_db[:8] > floor_db[:, None])]).max() < 1e-3
    assert miss_db[8:].std(axis=1).mean() < 4.3  # 3 dB cannot be known, and the law alone errs by 7
    is_weak = true_db[8:] < floor_db.mean() - 3
    assert abs(miss_db[8:].mean()) < 2.5 and miss_db[8:][is_weak].mean() < 4


def test_an_exact_simulator_is_left_alone_and_no_path_stays_none():
    maps_db = np.where(RECEIVERS[:, 0] > 800, -np.inf, world(2))
    study = bsplan.Study(SCENARIO)
    study.add_maps(SITES, maps_db)
    plain = study.result()
    study.add_measurements(SITES[:6], maps_db[:6])
    result = study.result()
    assert result.value == pytest.approx(plain.value, rel=0.01)
    assert result.forecast == pytest.approx([result.value] * 3, rel=0.06)  # a site may drift
    same_db = result.forecast.calibration.corrected(SITES[9], maps_db[9])
    np.testing.assert_allclose(same_db, maps_db[9], atol=0.01)


def test_an_antenna_that_was_simulated_wrongly_is_corrected_at_other_heights():
    sites = np.column_stack([SITES, [100] * 6 + [40] * 10])
    dipole_db = 20 * np.log10(
        cdist(SITES, RECEIVERS) / np.hypot(cdist(SITES, RECEIVERS), sites[:, 2:])
    )
    study = bsplan.Study(bsplan.Scenario(RECEIVERS, [bsplan.Sites(sites)], max_power_mw=1000))
    study.add_maps(sites, law(SITES) + dipole_db)
    study.add_measurements(sites[:6], law(SITES)[:6])
    found_db = study.result().forecast.calibration.corrected(sites[9], (law(SITES) + dipole_db)[9])
    assert np.abs(found_db - law(SITES)[9]).max() < 0.5 < -dipole_db[9].min() / 4


def test_the_forecast_holds_and_the_design_is_better():
    rows, plain = [], mapped().result()
    for seed in range(12):
        study, true_db = mapped(), world(seed)
        study.add_measurements(SITES[:6], true_db[:6])
        result = study.result()
        true = [
            bsplan.throughput(SCENARIO, true_db[cdist(r.positions, SITES).argmin(1)], r.power_mw)
            for r in (result, plain)
        ]
        rows.append([*result.forecast, *true])
    forecast, low, high, true, plain_true = np.transpose(rows)
    assert forecast.mean() == pytest.approx(true.mean(), rel=0.05)
    assert ((low <= true) & (true <= high)).sum() >= 9 and (high - low).mean() < 0.4 * true.mean()
    assert true.mean() > plain_true.mean()
    assert "6 measured sites" in str(pickle.loads(pickle.dumps(result)))


def test_a_target_is_met_on_the_corrected_maps_and_an_own_design_gets_a_forecast():
    covered = bsplan.Objective("signal_coverage", threshold_dbm=-73)
    study = mapped(objective=covered, target=0.9)
    n_before = study.result().stations_on.sum()
    study.add_measurements(SITES[:6], law(SITES[:6]) - 7)
    result = study.result()
    assert result.stations_on.sum() > n_before and result.forecast[0] > 0.87
    own = study.evaluate(SITES[8:9], 1000)
    assert own.forecast[1] <= np.mean(law(SITES)[8] - 7 + 30 >= -73) <= own.forecast[2] < own.value


def test_few_sites_give_a_wide_interval_and_say_so():
    study = mapped()
    study.add_measurements(SITES[:2], world(3)[:2])
    with pytest.warns(UserWarning, match="Too few sites"):
        few = study.result().forecast
    study.add_measurements(SITES[:8], world(3)[:8])
    many = study.result().forecast
    assert "Too few" in str(few) and few[2] - few[1] > 1.5 * (many[2] - many[1])


def test_one_reading_at_its_floor_gets_a_forecast():
    study = bsplan.Study(bsplan.Scenario([(0, 0)], [bsplan.Sites((100, 0))]))
    study.add_measurements([(100, 0)], [[-95.0]], floor_db=-90)
    with pytest.warns(UserWarning, match="Too few sites"):
        result = study.run(lambda _: [[-80.0]], 1)
    assert result.forecast[1] < result.forecast[0] < result.value


def test_without_measurements_the_forecast_names_its_assumption():
    result = bsplan.optimize(
        SCENARIO, bsplan.ShadowedChannel(SCENARIO), budget=1, simulator_error_db=3
    )
    assert "assumes an unbiased simulator" in str(result)


def test_sites_outside_the_regions_are_predicted_until_they_are_simulated():
    outside, study = SITES[:5] + 7, mapped()
    study.add_measurements(outside, law(outside) - 9)
    assert study.asked_stations == [None] * 3
    assert "Simulate the 5 without a map" in str(study.result())
    np.testing.assert_allclose(corrected(study, [9]).mean(), law(SITES)[9].mean() - 9, atol=0.3)
    result = study.run(law, 2)
    assert study.n_maps == 21 and "without a map" not in str(result)
    assert SCENARIO.regions[0].contains(result.positions).all()


@pytest.mark.parametrize("antennas", [None, bsplan.Sectors.fixed([0, 180])])
def test_reopening_changes_nothing(tmp_path, antennas):
    scenario = bsplan.Scenario(RECEIVERS, [bsplan.Box((0, 0), (1000, 1000))] * 2, max_power_mw=1000)
    results = []
    for path in (None, tmp_path):
        study = bsplan.Study(scenario, path=path, antennas=antennas)
        for step in range(7):
            if step == 2:
                study.add_measurements(SITES[:5], world(4)[:5])
            study.tell(law(study.ask()))
            study = bsplan.Study(scenario, path=path, antennas=antennas) if path else study
        results.append(study.result())
    assert results[0].cells.equals(results[1].cells) and results[0].forecast == results[1].forecast


def test_the_papers_methods_say_that_they_ignore_measurements():
    study = bsplan.Study(SCENARIO, "random")
    with pytest.warns(UserWarning, match='Only "reuse" uses measurements'):
        study.add_measurements(SITES[:5], world(0)[:5])
    assert study.run(law, 2).forecast is None
