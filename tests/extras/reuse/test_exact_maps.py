"""A map in hand counts as it is: it is not smoothed for being rough, and no path is no path."""

import itertools

import numpy as np
import pytest

import bsplan


def rough_case(seed, n_sites, n_rx):
    rng = np.random.default_rng(seed)
    receivers, sites = rng.uniform(0, 300, (n_rx, 2)), rng.uniform(0, 300, (n_sites, 2))
    distance_m = np.linalg.norm(sites[:, None] - receivers, axis=-1)
    return (
        receivers,
        sites,
        -35 - 30 * np.log10(distance_m + 5) + rng.normal(0, 8, distance_m.shape),
    )


def share_of_the_best(receivers, sites, maps_db, n_tx, objective):
    scenario = bsplan.Scenario(receivers, [bsplan.Sites(sites)] * n_tx, 100, min_power_mw=100)
    study = bsplan.Study(scenario, objective=objective)
    study.add_maps(sites, maps_db)
    choices = itertools.combinations(range(len(sites)), n_tx)
    best = max(objective(scenario, maps_db[list(each)], [100] * n_tx) for each in choices)
    return study.result().value / best


@pytest.mark.parametrize("seed", [0, 1, 10, 17])  # the last two look like a simulator's error
def test_rough_maps_of_listed_sites_are_taken_as_exact(seed):
    assert share_of_the_best(*rough_case(seed, 12, 40), 4, bsplan.Objective("shared_rate")) > 0.97


@pytest.mark.parametrize("threshold_db", [-5, -15, -25, -40])
def test_no_path_covers_nobody_however_low_the_threshold(threshold_db):
    receivers, sites, maps_db = rough_case(0, 60, 40)
    maps_db += np.random.default_rng(2).normal(0, 3, (60, 1))
    maps_db[np.random.default_rng(1).random(maps_db.shape) < 0.8] = -np.inf
    objective = bsplan.Objective("coverage", threshold_db=threshold_db)
    assert share_of_the_best(receivers, sites, maps_db, 2, objective) > 0.95
