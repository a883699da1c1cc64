"""The named objectives and a result's figures, against loops written from their definitions."""

import math

import numpy as np
import pytest

import bsplan
from bsplan import Box, Objective, Scenario, ShadowedChannel, Sites
from bsplan.methods import METHODS
from bsplan.radio.objectives import OBJECTIVES, BoundObjective
from bsplan.radio.scenario import grid
from bsplan.radio.sinr import full_power_snr
from bsplan_extras.objectives import smooth_value_and_gradient

OF_SINR = [name for name in OBJECTIVES if name != "signal_coverage"]
AREA = Box((0, 0), (500, 500))
QUICK = {"engine": "fast", "n_init": 3, "inner_steps": 3, "n_candidates": 16}


def sinrs(scenario, gain_db, power_mw):
    """Per receiver, the SINR of each station."""
    noise_mw = 10 ** (scenario.noise_dbm_per_hz / 10) * scenario.bandwidth_hz
    for column in np.transpose(gain_db):
        heard = [p * 10 ** (g / 10) for p, g in zip(power_mw, column, strict=True)]
        yield [s / math.fsum([noise_mw, *heard[:i], *heard[i + 1 :]]) for i, s in enumerate(heard)]


def by_loop(objective, scenario, gain_db, power_mw):
    mhz, total = scenario.bandwidth_hz / 1e6, 0.0
    weights = [1.0] * scenario.n_rx if objective.weights is None else objective.weights
    receivers = list(zip(weights, sinrs(scenario, gain_db, power_mw), strict=True))
    loads = [0.0] * len(power_mw)
    for weight, sinr in receivers:
        loads[np.argmax(sinr)] += weight / sum(weights) if max(sinr) > 0 else 0.0
    for weight, sinr in receivers:
        rates = [mhz * math.log2(1 + each) for each in sinr]
        worth = {
            "sum_rate": sum(rates),
            "best_server": max(rates),
            "proportional_fair": math.log(max(rates) + 0.001 * mhz),
            "coverage": max(sinr) >= 10 ** (objective.threshold_db / 10),
            "shared_rate": math.log(max(rates) / (loads[np.argmax(sinr)] or 1) + 0.001 * mhz),
        }
        total += weight * worth[objective.name]
    mean = total / sum(weights)
    return math.exp(mean) if objective.name == "shared_rate" else mean


def random_case(seed, n_tx):
    """A scenario, maps with a third of the links missing, powers, and weights with zeros."""
    rng = np.random.default_rng(seed)
    scenario = Scenario(rng.uniform(0, 500, (60, 2)), [AREA] * n_tx, 40.0, 5e6, -167.0)
    gain_db = rng.uniform(-130, -70, (n_tx, 60))
    gain_db[rng.random(gain_db.shape) < 1 / 3] = -np.inf
    return scenario, gain_db, rng.uniform(1, 40, n_tx), rng.integers(0, 5, 60)


@pytest.mark.parametrize("name", OF_SINR)
@pytest.mark.parametrize("weighted", [False, True])
def test_each_objective_equals_its_definition(name, weighted):
    for seed, n_tx in enumerate([1, 2, 3, 8]):
        scenario, gain_db, power_mw, weights = random_case(seed, n_tx)
        power_mw[2::3] = 0
        objective = Objective(name, weights=weights if weighted else None, threshold_db=4.0)
        expected = by_loop(objective, scenario, gain_db, power_mw)
        assert objective(scenario, gain_db, power_mw) == pytest.approx(expected, rel=1e-10)


@pytest.mark.parametrize("name", OF_SINR)
@pytest.mark.parametrize("n_tx", [1, 2, 6])
def test_each_gradient_equals_finite_differences(name, n_tx):
    scenario, gain_db, power_mw, weights = random_case(n_tx, n_tx)
    scorer = BoundObjective(scenario, Objective(name, weights=weights, threshold_db=4.0))
    snr, share = full_power_snr(scenario, gain_db), power_mw / scenario.max_power_mw

    value, gradient = smooth_value_and_gradient(scorer, snr, share)

    def smooth(at):
        return smooth_value_and_gradient(scorer, snr, at)[0]

    differences = [(smooth(share + h) - smooth(share - h)) / 2e-6 for h in 1e-6 * np.eye(n_tx)]
    np.testing.assert_allclose(gradient, differences, rtol=1e-5, atol=1e-7)
    assert np.abs(gradient).max() > 1e-3
    tolerance = {"coverage": 0.05, "shared_rate": 0.02 * value}.get(name, 1e-9)  # soft steps
    assert value == pytest.approx(scorer.value(snr, share), abs=tolerance)


@pytest.mark.parametrize("name", OF_SINR)
def test_a_weight_counts_as_that_many_receivers(name):
    scenario, gain_db, power_mw, weights = random_case(0, 4)
    rows = np.repeat(np.arange(scenario.n_rx), weights)
    crowd = Scenario(scenario.receivers[rows], scenario.regions, 40.0, 5e6, -167.0)
    weighted = Objective(name, weights=1e6 * weights)(scenario, gain_db, power_mw)
    assert weighted == pytest.approx(Objective(name)(crowd, gain_db[:, rows], power_mw))


@pytest.mark.parametrize("weights", [[1, -1], [0, 0], [1, np.nan], [1, np.inf], [[1, 2]]])
def test_bad_weights_are_refused(weights):
    with pytest.raises(ValueError, match="weights"):
        Objective(weights=weights)


def test_weights_must_match_the_receivers():
    with pytest.raises(ValueError, match="3 weights for 2500 receivers"):
        bsplan.Study(Scenario.paper(), objective=Objective(weights=[1, 2, 3]))


@pytest.mark.parametrize("name", OF_SINR)
@pytest.mark.parametrize("method", METHODS)
def test_every_method_reports_every_objective_truly(method, name):
    scenario = Scenario(grid((0, 0), (500, 500), 50.0), [AREA] * 3)
    weights = np.random.default_rng(0).integers(0, 4, scenario.n_rx)
    objective = Objective(name, weights=weights, threshold_db=6.0)
    channel = ShadowedChannel(scenario, 1)

    result = bsplan.optimize(scenario, channel, method, 5, objective=objective, **QUICK)

    design = scenario, channel(result.positions), result.power_mw
    best_sinr = np.repeat([max(sinr) for sinr in sinrs(*design)], weights)
    rates_mbps = np.sort(20 * np.log2(1 + best_sinr))
    assert result.objective == name
    assert result.value == pytest.approx(by_loop(objective, *design))
    assert result.throughput_mbps == pytest.approx(by_loop(Objective(), *design))
    assert result.mean_rate_mbps == pytest.approx(rates_mbps.mean())
    assert result.p5_rate_mbps == pytest.approx(rates_mbps[math.ceil(len(rates_mbps) / 20) - 1])
    assert result.coverage == pytest.approx(np.mean(best_sinr >= 10**0.6))


def test_the_sum_rate_silences_a_station_that_fairness_keeps():
    scenario = Scenario([(0, 0), (1, 0), (2, 0), (3, 0)], [Sites((0, 1)), Sites((3, 1))])
    gain_db = np.array([[-60, -60, -60, -np.inf], [-95, -95, -95, -95]])

    def best(name):
        return bsplan.optimize(scenario, lambda _: gain_db, objective=name)

    greedy, fair = best("sum_rate"), best("proportional_fair")
    assert greedy.stations_on.tolist() == [True, False]
    assert (greedy.p5_rate_mbps, greedy.coverage) == (0, 0.75)
    assert fair.stations_on.tolist() == [True, True]
    assert fair.p5_rate_mbps > 0
    assert fair.mean_rate_mbps < greedy.mean_rate_mbps


def test_sharing_keeps_on_the_station_that_relieves_a_cell():
    scenario = Scenario([(0, 0), (1, 0)], [Sites((0, 1)), Sites((1, 1))], 1.0, 1e6, -160.0)
    gain_db = np.array([[-80.0, -80.0], [-np.inf, -60.0]])  # SNRs of 100, 100, 0 and 10,000
    shared = Objective("shared_rate")
    assert shared(scenario, gain_db, [1, 0]) == pytest.approx(math.log2(101) + 0.001)
    halves = [2 * math.log2(1 + sinr) + 0.001 for sinr in (100, 1e4 / 101)]
    assert shared(scenario, gain_db, [1, 1]) == pytest.approx(math.sqrt(math.prod(halves)))
    assert shared(scenario, gain_db, [0, 0]) == pytest.approx(0.001)
    assert bsplan.optimize(scenario, lambda _: gain_db, objective=shared).stations_on.all()
