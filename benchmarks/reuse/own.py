"""A user's own objectives in `reuse`: the value reached, and the processor time that it takes."""

import time
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

import bsplan
from bsplan.checks import Array
from bsplan.experiment.trial import Trial
from bsplan.radio.capacity import capacity_bps
from bsplan_extras.objectives import Utility

N_TX, BUDGET, MOST_SEEDS = 7, 10, 6
MOST_MBPS, MBPS_PER_MW = 80.0, 0.5


class Disguised(bsplan.Objective):
    def __call__(self, scenario: bsplan.Scenario, gain_db: ArrayLike, power_mw: ArrayLike) -> float:
        return super().__call__(scenario, gain_db, power_mw)


class Thrifty(bsplan.Objective):
    def __call__(self, scenario: bsplan.Scenario, gain_db: ArrayLike, power_mw: ArrayLike) -> float:
        return super().__call__(scenario, gain_db, power_mw) - MBPS_PER_MW * np.sum(power_mw)


class ThriftyScreened(Thrifty):
    screen_with = "sum_rate"


class Capped(bsplan.Objective):
    def __call__(self, scenario: bsplan.Scenario, gain_db: ArrayLike, power_mw: ArrayLike) -> float:
        rate_mbps = capacity_bps(scenario, gain_db, power_mw).max(axis=0) / 1e6
        return np.minimum(rate_mbps, MOST_MBPS).mean()


class CappedUtility(Utility):
    def utility(self, sinr_db: Array) -> Array:
        return np.minimum(20 * np.log2(1 + 10 ** (sinr_db / 10)), MOST_MBPS)


# name: (the objective, the one whose value it is compared with)
OBJECTIVES = {
    "named": (bsplan.Objective, "named"),
    "disguised": (Disguised, "named"),
    "thrifty": (Thrifty, "thrifty"),
    "thrifty_screened": (ThriftyScreened, "thrifty"),
    "capped": (Capped, "capped"),
    "capped_utility": (CappedUtility, "capped"),
}


def cases(n_trials: int) -> list[dict[str, Any]]:
    seeds = range(min(n_trials, MOST_SEEDS))
    return [{"n_tx": N_TX, "objective": name, "seed": s} for s in seeds for name in OBJECTIVES]


def rows(n_tx: int, objective: str, seed: int) -> list[dict[str, Any]]:
    own, small = OBJECTIVES[objective][0](), bsplan.Scenario.paper(2, cell_m=200.0)
    bsplan.optimize(small, bsplan.ShadowedChannel(small), budget=2, objective=own)  # compiles
    scenario, channel = Trial("reuse", n_tx, seed).world()
    start = time.thread_time()
    value = bsplan.optimize(scenario, channel, "reuse", BUDGET, seed, objective=own).value
    return [{"value": round(value, 3), "seconds": round(time.thread_time() - start, 3)}]
