"""Made-up cases with every map known, and their optima by enumeration, in plain NumPy."""

import itertools
from typing import Any, NamedTuple

import numpy as np

import bsplan
from bsplan.seeds import generator

THRESHOLD_DBM = -75.0


class Case(NamedTuple):
    """A scenario on listed sites, with their maps (n_sites, n_rx) and the demand (n_rx,)."""

    scenario: bsplan.Scenario
    sites: np.ndarray
    gain_db: np.ndarray
    weights: np.ndarray

    def study(self, name: str, **options: Any) -> bsplan.Study:
        threshold_dbm = THRESHOLD_DBM if name == "signal_coverage" else None
        objective = bsplan.Objective(name, weights=self.weights, threshold_dbm=threshold_dbm)
        study = bsplan.Study(self.scenario, objective=objective, **options)
        study.add_maps(self.sites, self.gain_db)
        return study


def terrain(rng: np.random.Generator, n_sites: int, n_rx: int, side_m: float) -> tuple:
    """Receivers, sites, their costs, and maps with 6 dB of shadowing that is new at every link."""
    receivers, sites = rng.uniform(0, side_m, (n_rx, 2)), rng.uniform(0, side_m, (n_sites, 2))
    distance_m = np.linalg.norm(sites[:, None] - receivers, axis=-1)
    gain_db = -30 - 30 * np.log10(distance_m + 5) + rng.normal(0, 6, distance_m.shape)
    return receivers, sites, rng.uniform(10, 100, n_sites).round(1), gain_db


def mixed(seed: int) -> Case:
    """An existing mast, three large stations and three small ones, whose lists overlap."""
    rng = generator(seed, "mixed case")
    receivers, sites, costs, gain_db = terrain(rng, 13, 150, 500)
    large, small = bsplan.Sites(sites[1:9], costs[1:9]), bsplan.Sites(sites[6:], costs[6:] / 2)
    regions = [bsplan.Sites(sites[0]), *[large] * 3, *[small] * 3]
    scenario = bsplan.Scenario(receivers, regions, [100] * 4 + [30] * 3)
    return Case(scenario, sites, gain_db, rng.uniform(0, 1, 150) if seed % 2 else np.ones(150))


def every_cover(case: Case) -> np.ndarray:
    """(n, 2) the cost and the signal coverage of every design of a `mixed` case."""
    large, small = case.scenario.regions[1], case.scenario.regions[-1]
    strong, weak = (case.gain_db + 10 * np.log10(mw) >= THRESHOLD_DBM for mw in (100, 30))
    found = []
    for first, second in itertools.product(subsets(range(1, 9), 3), subsets(range(6, 13), 3)):
        if not set(first) & set(second):
            cost = sum(large.costs[m - 1] for m in first) + sum(small.costs[m - 6] for m in second)
            covered = strong[[0, *first]].any(axis=0) | weak[second].any(axis=0)
            found.append((cost, np.average(covered, weights=case.weights)))
    return np.array(found)


def one_list(seed: int, n_sites: int, n_rx: int, n_tx: int, side_m: float = 500.0) -> Case:
    rng = generator(seed, "one list")
    receivers, sites, costs, gain_db = terrain(rng, n_sites, n_rx, side_m)
    scenario = bsplan.Scenario(receivers, [bsplan.Sites(sites, costs)] * n_tx, 100)
    return Case(scenario, sites, gain_db, np.ones(n_rx))


def best_shared_rate(case: Case, max_cost: float) -> float:
    """Over every affordable set of sites, with each station at one of nine powers 4 dB apart."""
    scenario, costs, best = case.scenario, case.scenario.regions[0].costs, 0.0
    snr = 100 * 10 ** (case.gain_db / 10) / scenario.noise_mw
    for chosen in subsets(range(len(costs)), scenario.n_tx):
        if chosen and costs[chosen].sum() <= max_cost:
            levels = np.array(
                list(itertools.product(10 ** (-0.4 * np.arange(9)), repeat=len(chosen)))
            )
            signal = levels[levels.max(axis=1) == 1, :, None] * snr[chosen]
            strongest = signal.max(axis=1)
            rate = 20 * np.log2(1 + strongest / (signal.sum(axis=1) - strongest + 1))
            serves = signal == strongest[:, None]
            load = (serves * serves.mean(axis=2, keepdims=True)).sum(axis=1)
            best = max(best, np.exp(np.log(rate / load + 0.02).mean(axis=1)).max())
    return best


def subsets(items: range, most: int) -> list[list[int]]:
    return [list(each) for k in range(most + 1) for each in itertools.combinations(items, k)]
