"""Map reuse, against brute force and through the public interface."""

import itertools

import numpy as np
import pytest
from scipy import optimize as scipy_optimize

import bsplan
from bsplan import Box, Objective, Scenario, ShadowedChannel, Sites, Study
from bsplan.radio import objectives
from bsplan.radio.objectives import BoundObjective
from bsplan.radio.scenario import grid
from bsplan.radio.sinr import full_power_snr
from bsplan_extras.reuse import recombine
from bsplan_extras.search import progress
from bsplan_extras.search.layouts import Layout, Pool, search
from bsplan_extras.search.powers import best_powers, polish
from bsplan_extras.search.screening import CompiledObjective, as_single

OBJECTIVES = [name for name in objectives.OBJECTIVES if name != "signal_coverage"]
RECEIVERS = grid((0, 0), (600, 600), 50.0)
AREA = Box((0, 0), (600, 600))


class Recorder:
    """A simulator that remembers what it was asked and what it answered."""

    def __init__(self, simulator):
        self.simulator, self.asked, self.maps = simulator, [], {}

    def __call__(self, positions):
        gain_db = self.simulator(positions)
        self.asked += map(tuple, positions.tolist())
        for position, row in zip(positions.tolist(), gain_db, strict=True):
            self.maps.setdefault(tuple(position), row)
        return gain_db


def powers_by_brute_force(scenario, objective, gain_db):
    """The best value on a grid of powers, refined without gradients."""
    scorer, snr = BoundObjective(scenario, objective), full_power_snr(scenario, gain_db)
    ladder = (0.0, 2e-4, 0.003, 0.04, 0.3, 1.0)
    shares = [np.array(s) for s in itertools.product(ladder, repeat=len(snr)) if max(s) == 1]
    start = max(shares, key=lambda share: scorer.value(snr, share))
    found = scipy_optimize.minimize(
        lambda root: -scorer.value(snr, root**2),
        np.sqrt(start),
        method="Nelder-Mead",
        bounds=[(0, 1)] * len(snr),
        options={"xatol": 1e-2, "fatol": 1e-4},
    )
    return -found.fun


def sites_by_brute_force(scenario, objective, channel):
    """(value, positions) of every placement in which no two stations share a site, best first."""
    lists = [map(tuple, region.positions.tolist()) for region in scenario.regions]
    placements = {frozenset(p) for p in itertools.product(*lists) if len(set(p)) == len(p)}
    values = [
        (powers_by_brute_force(scenario, objective, channel(sorted(p))), p) for p in placements
    ]
    return sorted(values, key=lambda pair: -pair[0])


@pytest.mark.parametrize("name", OBJECTIVES)
@pytest.mark.parametrize("seed", range(3))
def test_the_choice_of_sites_equals_brute_force(name, seed):
    rng = np.random.default_rng(seed)
    sites = rng.uniform(0, 600, (8, 2))
    regions = [
        [Sites(sites[:3]), Sites(sites[3:6]), Sites(sites[6:])],
        [Sites(sites[:6])] * 3,
        [Sites(sites[:5]), Sites(sites[3:]), Sites(sites[4:5])],
    ][seed % 3]
    scenario = Scenario(RECEIVERS, regions, max_power_mw=3.0)
    objective = Objective(name, weights=rng.uniform(0.2, 1, len(RECEIVERS)), threshold_db=8.0)
    channel = ShadowedChannel(scenario, seed)

    result = bsplan.optimize(scenario, channel, budget=20, seed=seed, objective=objective)

    ranked = sites_by_brute_force(scenario, objective, channel)
    chosen = frozenset(map(tuple, result.positions.tolist()))
    winners = [sites for value, sites in ranked if value >= ranked[0][0] * (1 - 2e-4)]
    assert len(winners) <= len(ranked) / 2  # they tie where a station is off
    if name == "coverage":  # a step function, climbed by way of a soft one
        assert result.value >= ranked[0][0] - 0.02
    elif name == "shared_rate":  # its loads have steps too
        assert result.value >= ranked[0][0] * 0.99
    else:
        assert chosen in winners
        assert result.value == pytest.approx(ranked[0][0], rel=1e-3)
    assert result.n_simulations < 20


@pytest.mark.parametrize("name", OBJECTIVES[:3])
def test_powers_match_brute_force(name):
    scenario, objective = Scenario(RECEIVERS, [AREA] * 4), Objective(name)
    for seed in range(4):
        rng = np.random.default_rng(seed)
        gain_db = ShadowedChannel(scenario, seed)(rng.uniform(0, 600, (4, 2)))
        _, value = best_powers(
            BoundObjective(scenario, objective), full_power_snr(scenario, gain_db), rng
        )
        assert value >= powers_by_brute_force(scenario, objective, gain_db) * (1 - 1e-3)


def random_scenario(rng):
    """Any mix of boxes, shared lists and fixed stations, in 2-D or 3-D, with an excluded zone."""
    n_dims = rng.choice([2, 3])
    top = np.array([600.0, 600.0, 40.0])[:n_dims]
    shared = Sites(
        np.vstack([rng.uniform(0, top, (5, n_dims)), rng.uniform(top / 2, top, (4, n_dims))])
    )
    kinds = [
        lambda: shared,
        lambda: Box(rng.uniform(0, top / 2), rng.uniform(top / 2, top)),
        lambda: Box(np.zeros(n_dims), np.where(np.arange(n_dims) == 0, top, 0)),  # a line
        lambda: Sites(rng.uniform(0, top)),
    ]
    regions = [kinds[kind]() for kind in rng.integers(4, size=rng.integers(1, 5))]
    receivers = rng.uniform(0, 600, (rng.choice([1, 2, 40, 700]), 2))
    return Scenario(receivers, regions, excluded=[Box((-1, -1), (200, 200))])


@pytest.mark.parametrize("seed", range(24))
def test_the_answer_is_a_valid_design_of_simulated_maps(seed):
    rng = np.random.default_rng(seed)
    scenario = random_scenario(rng)
    weights = rng.random(scenario.n_rx) ** 8 * (np.arange(scenario.n_rx) % 3 < 2)
    objective = Objective(OBJECTIVES[seed % 5], weights=weights)
    channel = ShadowedChannel(scenario, seed, error_db=8.0 * (seed % 3 == 0))
    blocked = rng.choice([0.0, 0.6])
    simulator = Recorder(
        lambda p: np.where(rng.random((len(p), scenario.n_rx)) < blocked, -np.inf, channel(p))
    )

    result = bsplan.optimize(scenario, simulator, budget=7, seed=seed, objective=objective)

    chosen = list(map(tuple, result.positions.tolist()))
    assert len(set(chosen)) == scenario.n_tx
    np.testing.assert_array_equal(result.gain_db, [simulator.maps[site] for site in chosen])
    assert result.value == pytest.approx(objective(scenario, result.gain_db, result.power_mw))
    assert ((result.power_mw >= 0) & (result.power_mw <= scenario.max_power_mw)).all()
    for station, region in enumerate(scenario.regions):
        position = result.positions[station, None]
        assert region.contains(position)[0]
        assert scenario.is_fixed(station) or not scenario.excluded[0].contains(position)[0]
        if isinstance(region, Sites):
            assert simulator.asked.count(chosen[station]) == 1


def test_without_error_the_design_never_gets_worse():
    scenario = Scenario.paper(7)
    history = bsplan.optimize(scenario, ShadowedChannel(scenario, 1000), budget=10).history
    assert (np.diff(history) >= 0).all()
    assert history[-1] > history[0]


@pytest.mark.parametrize("name", OBJECTIVES)
def test_maps_with_no_path_at_all_are_survived(name):
    scenario = Scenario(RECEIVERS, [AREA] * 3)
    simulator = Recorder(lambda p: np.full((len(p), len(RECEIVERS)), -np.inf))
    result = bsplan.optimize(scenario, simulator, budget=13, objective=name)
    assert result.mean_rate_mbps == 0
    assert len(simulator.maps) >= 13 * 3 - 1  # it went on looking


def test_the_only_site_with_a_path_is_found():
    sites = grid((0, 0), (600, 600), 150.0)
    scenario = Scenario(RECEIVERS, [Sites(sites)] * 2)
    channel = ShadowedChannel(scenario)
    result = bsplan.optimize(
        scenario, lambda p: np.where((p == sites[5]).all(1)[:, None], channel(p), -np.inf)
    )
    assert result.n_simulations == len(sites) // 2
    assert sites[5].tolist() in result.positions[result.stations_on].tolist()


def test_a_resumed_study_ends_as_an_uninterrupted_one(tmp_path):
    scenario = Scenario(grid((0, 0), (600, 600), 25.0), [AREA] * 4)
    whole = bsplan.optimize(scenario, ShadowedChannel(scenario, 3, 6.0), budget=11)
    for budget in (1, 2, 9, 11):
        parts = bsplan.optimize(
            scenario, ShadowedChannel(scenario, 3, 6.0), budget=budget, path=tmp_path
        )
    np.testing.assert_array_equal(parts.positions, whole.positions)
    np.testing.assert_array_equal(parts.history, whole.history)


@pytest.mark.parametrize("region", [AREA, Sites(grid((0, 0), (600, 600), 100.0))])
def test_a_simulated_site_that_turns_out_invalid_leaves_the_design(region):
    scenario = Scenario(RECEIVERS, [region] * 3)
    study, simulator = Study(scenario), Recorder(ShadowedChannel(scenario))
    for budget in (1, 4):
        lost = study.run(simulator, budget).positions[0]
        study.mark_invalid(lost, radius_m=60.0)
        simulator.asked.clear()
        result = study.run(simulator, budget + 2)
        assert np.linalg.norm([*simulator.asked, *result.positions] - lost, axis=1).min() > 60


def test_stations_go_to_the_demand():
    scenario = Scenario(RECEIVERS, [AREA])
    hot = np.linalg.norm(RECEIVERS - (100, 500), axis=1) < 60
    channel = ShadowedChannel(scenario, shadowing_db=0.0)
    result = bsplan.optimize(scenario, channel, budget=5, objective=Objective(weights=hot * 1.0))
    assert np.linalg.norm(result.positions[0] - (100, 500)) < 60


def city(seed):
    """Masts among round blocks that stop a link outright: no path-loss law fits."""
    rng = np.random.default_rng(seed)
    sites = rng.uniform((0, 0, 10), (600, 600, 30), (300, 3))
    receivers, blocks = grid((0, 0), (600, 600), 25.0), rng.uniform(0, 600, (12, 2))

    def trace(positions):
        along = receivers - positions[:, None, :2]
        length_m = np.linalg.norm(along, axis=2) + 1
        to_block = blocks - positions[:, None, :2]
        reach = np.einsum("krd,kwd->krw", along, to_block) / length_m[..., None]
        miss_m2 = (to_block**2).sum(axis=2)[:, None] - reach**2
        ray_height_m = positions[:, 2, None, None] * (1 - reach / length_m[..., None])
        blocked = (miss_m2 < 50**2) & (reach > 0) & (ray_height_m > 0) & (ray_height_m < 20)
        return np.where(blocked.any(axis=2), -np.inf, -43 - 20 * np.log10(length_m))

    return Scenario(receivers, [Sites(sites)] * 4), trace


def test_in_a_city_it_beats_recombining_as_many_random_sites():
    gains = []
    for seed in range(6):
        scenario, trace = city(seed)
        some = Sites(scenario.regions[0].positions[:32])
        blind = bsplan.optimize(Scenario(scenario.receivers, [some] * 4), trace)
        gains.append(bsplan.optimize(scenario, trace, budget=8).value / blind.value)
    assert np.mean(gains) > 1.02


@pytest.mark.parametrize("name", ["proportional_fair", "shared_rate"])
def test_neighbourhoods_lose_little_against_scoring_every_receiver(name, monkeypatch, capsys):
    rng, corners = np.random.default_rng(0), grid((-100, -100), (1500, 900), 200.0)
    regions = [Sites(corner + rng.uniform(0, 200, (3, 2))) for corner in corners]
    scenario = Scenario(grid((0, 0), (1600, 1000), 20.0), regions)
    assert scenario.n_tx >= recombine.MANY_STATIONS
    monkeypatch.setattr(progress, "MANY_LINKS", scenario.n_tx * scenario.n_rx)
    monkeypatch.delenv("BSPLAN_QUIET", raising=False)
    channel, objective = ShadowedChannel(scenario, correlation_m=400.0), Objective(name)

    result = bsplan.optimize(scenario, channel, objective=objective)

    assert "refining neighbourhoods" in capsys.readouterr().err
    assert result.value == pytest.approx(objective(scenario, result.gain_db, result.power_mw))
    sites, scorer = (
        np.vstack([region.positions for region in regions]),
        BoundObjective(scenario, objective),
    )
    snr, usable = full_power_snr(scenario, channel(sites)), np.eye(40, dtype=bool).repeat(3, axis=0)
    held = (sites == result.positions[:, None]).all(axis=2).argmax(axis=1)
    pool, start = Pool(as_single(snr), usable, np.zeros(120)), Layout(held, result.power_mw / 10)
    choice, share = search(CompiledObjective.of(scorer, scorer.weights), pool, [start], 0, rng)
    assert result.value >= 0.995 * polish(scorer, snr[choice], share)[1]


def test_the_first_simulation_is_planned_without_seeing_the_channel():
    scenario, ratios = Scenario.paper(7, cell_m=50.0), []
    for seed in range(8):
        channel = ShadowedChannel(scenario, 1000 + seed)
        planned = bsplan.optimize(scenario, channel, budget=1, seed=seed)
        assert np.array_equal(planned.positions, Study(scenario, seed=seed).ask())
        blind = [Sites(site) for site in Study(scenario, "random", seed=seed).ask()]
        ratios.append(
            planned.value / bsplan.optimize(Scenario(scenario.receivers, blind), channel).value
        )
    assert np.mean(ratios) > 1.03


def test_the_first_plan_has_no_taste_for_low_masts():
    scenario = Scenario(RECEIVERS, [Box((0, 0, 10), (600, 600, 210))] * 4)
    heights_m = [Study(scenario, seed=seed).ask()[:, 2] for seed in range(8)]
    assert 80 < np.mean(heights_m) < 140


def test_stations_that_the_first_plan_leaves_off_stay_out_of_the_corners():
    scenario = Scenario(RECEIVERS, [AREA] * 3, max_power_mw=1e4)  # one station would serve all
    positions = Study(scenario, objective="best_server").ask()
    assert np.abs(positions - 300).max() < 240
    assert np.linalg.norm(positions - np.roll(positions, 1, axis=0), axis=1).min() > 100
