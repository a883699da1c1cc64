"""The city of 100 stations again, with a prior and 100,000 measurements."""

from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from city import city
from cost import timed
from records import save
from scipy.spatial.distance import cdist

import bsplan
from bsplan.checks import Array
from bsplan.seeds import generator
from bsplan_extras.reuse import Reuse

BUDGET, READINGS_PER_SITE, REACH_M = 5, 1000, 400.0
BLOCK_CELLS, CELL_M = 15, 2.0
CASES = [(prior, seed) for prior in ("roofs", "function") for seed in (0, 1, 2)]


def one_study(kind: str, seed: int, n_tx: int = 100) -> dict[str, Any]:
    """The maps follow the prior in part, so that it earns trust and does its whole work.

    One site of each station is measured, at its nearest receivers. Those sites' maps are the first
    simulation. The time of a function's own calls counts, and so does the final forecast.
    """
    if n_tx == 100:
        one_study(kind, seed, 6)  # compile
    (scenario, _), rng = city(n_tx, seed), generator(seed, "blocks")
    lower, upper = scenario.footprint
    n_blocks = ((upper - lower) // (BLOCK_CELLS * CELL_M)).astype(int)[::-1] + 1
    height_m = np.kron(rng.choice([0, 0, 0, 10, 20], n_blocks), np.ones((BLOCK_CELLS,) * 2))
    roofs = bsplan.Roofs(height_m, lower, CELL_M, mast_m=20)

    def law(positions: Array) -> Array:
        return -30 - 35 * np.log10(1 + cdist(positions, scenario.receivers))

    shade_db = rng.normal(0, 6, scenario.n_rx)

    def simulator(positions: Array) -> Array:
        gain_db = law(positions) + rng.normal(0, 4, (len(positions), scenario.n_rx))
        if kind == "function":
            return gain_db + shade_db
        for row, distance_m in enumerate(cdist(positions, scenario.receivers)):
            near = np.flatnonzero(distance_m < REACH_M)
            gain_db[row, near] += 20 * roofs.clues(positions[[row]], scenario.receivers[near])[1][0]
        return gain_db - 20

    prior = roofs if kind == "roofs" else lambda positions: law(positions) + shade_db
    study = bsplan.Study(scenario, Watched, seed=seed, objective="shared_rate", prior=prior)
    sites = np.array([region.positions[0] for region in scenario.regions])
    ranks = cdist(sites, scenario.receivers).argsort(axis=1).argsort(axis=1)
    study.add_measurements(sites, np.where(ranks < READINGS_PER_SITE, simulator(sites) - 3, np.nan))
    del ranks
    cost = timed(study, simulator, BUDGET)
    return {"prior": kind, "seed": seed, "n_rx": scenario.n_rx, "trust": Watched.trust, **cost}


class Watched(Reuse):
    trust = 0.0

    def plan(self, *arguments: Any) -> Any:
        Watched.trust = round(self.model.trust, 2)
        return super().plan(*arguments)


def measure(folder: Path) -> pd.DataFrame:
    """Write informed_city.csv. Each run has its own process, for its peak memory."""
    with ProcessPoolExecutor(1, max_tasks_per_child=1) as pool:
        table = pd.DataFrame(pool.map(one_study, *zip(*CASES, strict=True)))
    save(folder / "informed_city.csv", table, {"parameters": {"budget": BUDGET}})
    return table
