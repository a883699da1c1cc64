"""Map reuse with what a user brings: power bounds, an objective, and maps from earlier work."""

import itertools

import numpy as np
import pytest

import bsplan
from bsplan import Box, Objective, Scenario, ShadowedChannel, Sites, Study
from bsplan.radio.objectives import OBJECTIVES, BoundObjective
from bsplan.radio.scenario import grid
from bsplan.radio.sinr import full_power_snr

RECEIVERS = grid((0, 0), (600, 600), 60.0)
AREA = Box((0, 0), (600, 600))


class Opaque(Objective):
    """A named objective that `reuse` cannot recognise, so that it takes the plain search."""

    def __call__(self, scenario, gain_db, power_mw):
        return super().__call__(scenario, gain_db, power_mw)


def brute_force(scenario, name, channel):
    """The best value over all sites, and over five powers within each station's bounds."""
    scorer, best = BoundObjective(scenario, Objective(name)), -np.inf
    levels = [
        np.unique(np.maximum(most * np.array([0, 0.005, 0.04, 0.3, 1]), least))
        for least, most in zip(scenario.min_share, scenario.max_share, strict=True)
    ]
    for sites in itertools.product(*(map(tuple, r.positions) for r in scenario.regions)):
        if len(set(sites)) == len(sites):
            snr = full_power_snr(scenario, channel(sites))
            best = max(best, *(scorer.value(snr, np.array(s)) for s in itertools.product(*levels)))
    return best


@pytest.mark.parametrize("kind", [Objective, Opaque])
@pytest.mark.parametrize("name", ["sum_rate", "proportional_fair", "shared_rate"])
@pytest.mark.parametrize("seed", range(4))
def test_the_tuned_and_the_plain_search_equal_brute_force_within_bounds(kind, name, seed):
    least, most = [([0, 0, 0], [9, 9, 9]), ([0, 0, 0], [0.1, 40, 2]), ([40, 0, 1], [40, 3, 9])][
        min(seed, 2)
    ]
    sites = Sites(np.random.default_rng(seed).uniform(0, 600, (5, 2)))
    scenario = Scenario(RECEIVERS, [sites] * 3, most, min_power_mw=least)
    channel = ShadowedChannel(scenario, seed)
    result = bsplan.optimize(scenario, channel, objective=kind(name), seed=seed)
    assert ((result.power_mw >= least) & (result.power_mw <= most)).all()
    assert result.value >= 0.99 * brute_force(scenario, name, channel)


@pytest.mark.parametrize("seed", range(15))
def test_any_bounds_are_obeyed_in_every_design(seed):
    rng = np.random.default_rng(seed)
    most = 10 ** rng.uniform(-3, 4, 5)
    least = most * rng.choice([0, 0, 1e-8, 0.3, 1], 5)
    shared = Sites(rng.uniform(0, 600, (6, 2)))
    regions = [[shared, AREA][k] for k in rng.integers(2, size=5)]
    scenario = Scenario(RECEIVERS, regions, most, min_power_mw=least)
    channel, name = ShadowedChannel(scenario, seed), list(OBJECTIVES)[seed % 5]
    for design in bsplan.optimize(scenario, channel, budget=9, objective=name).designs:
        assert ((design.power_mw >= least) & (design.power_mw <= most)).all()
        assert len(np.unique(design.positions, axis=0)) == 5
        exact = Objective(name)(scenario, channel(design.positions), design.power_mw)
        assert design.value == pytest.approx(exact)


def test_an_own_objective_decides_where_to_simulate():
    class Corners(Objective):  # station 0 should reach the first receiver, and station 1 the last
        def __call__(self, scenario, gain_db, power_mw):
            return gain_db[0, 0] + gain_db[1, -1] + sum(power_mw)

    scenario = Scenario(RECEIVERS, [AREA] * 2)
    channel = ShadowedChannel(scenario, shadowing_db=0.0)
    result = bsplan.optimize(scenario, channel, budget=6, objective=Corners())
    assert np.linalg.norm(result.positions - RECEIVERS[[0, -1]], axis=1).max() < 25


def test_an_objective_with_no_value_for_silence_is_never_shown_silence():
    class PerWatt(Objective):
        def __call__(self, scenario, gain_db, power_mw):
            return super().__call__(scenario, gain_db, power_mw) / float(sum(power_mw))

    scenario = Scenario(RECEIVERS, [AREA] * 2)
    result = bsplan.optimize(scenario, ShadowedChannel(scenario), budget=3, objective=PerWatt())
    assert 0 < result.power_mw.sum() < 0.1


def test_an_acquisition_function_is_refused_before_any_simulation():
    with pytest.raises(ValueError, match=r"takes no acquisition.*\"nested\""):
        Study(Scenario(RECEIVERS, [AREA]), "reuse", acquisition=lambda mean, sd, best: mean)


@pytest.mark.parametrize("batches", [1, 6])
@pytest.mark.parametrize("objective", [Objective(), Opaque()], ids=["named", "own"])
def test_maps_of_every_site_give_a_result_with_no_simulation(objective, batches, tmp_path):
    sites = np.random.default_rng(0).uniform(0, 600, (6, 2))
    scenario = Scenario(RECEIVERS, [Sites(sites)] * 3)
    channel, study = ShadowedChannel(scenario), Study(scenario, objective=objective, path=tmp_path)
    for batch in np.split(sites, batches):
        study.add_maps(batch, channel(batch))
    assert study.ask().shape == (0, 2)
    result = Study(scenario, objective=objective, path=tmp_path).result()
    assert result.n_simulations == 0
    assert (
        result.value == study.result().value >= 0.995 * brute_force(scenario, "sum_rate", channel)
    )
    np.testing.assert_array_equal(result.gain_db, channel(result.positions))


@pytest.mark.parametrize("n_added", [1, 2, 9])
@pytest.mark.parametrize("is_listed", [False, True])
def test_an_added_map_is_never_asked_for(n_added, is_listed):
    rng = np.random.default_rng(n_added)
    sites = rng.uniform(0, 600, (14, 2))
    scenario = Scenario(grid((0, 0), (600, 600), 30.0), [Sites(sites) if is_listed else AREA] * 3)
    channel, study, asked = ShadowedChannel(scenario, error_db=6.0), Study(scenario), []
    added = np.vstack([sites[:n_added], [(-50, -50)]])  # no station may stand at the last
    study.add_maps(added, channel(added))
    result = study.run(lambda p: asked.extend(p.tolist()) or channel(p), 6)
    assert asked
    assert not any(position in asked for position in added.tolist())
    assert (result.positions >= 0).all()


def test_added_maps_guide_the_first_simulation():
    """The maps are from outside the region, and show that only the east can be reached."""
    scenario = Scenario(RECEIVERS, [Box((0, 0), (600, 500))])
    plain = ShadowedChannel(scenario, shadowing_db=0.0)
    study, beside = Study(scenario), np.column_stack([np.linspace(0, 600, 12), np.full(12, 520)])
    study.add_maps(beside, np.where(RECEIVERS[:, 0] > 420, plain(beside), -np.inf))
    assert study.ask()[0, 0] > 420 > Study(scenario).ask()[0, 0]
