"""Where the gain over nested BO comes from: two rungs between it and `reuse`.

Both rungs use the very placements that nested BO simulates. The first gives each the powers that
`reuse` would. The second also recombines their maps. What is left is the choice of positions.
"""

from typing import Any

import numpy as np

import bsplan
from bsplan.checks import Array
from bsplan.experiment.trial import Trial
from bsplan.methods.base import Proposal
from bsplan.radio.objectives import BoundObjective
from bsplan.radio.sinr import full_power_snr
from bsplan.seeds import generator
from bsplan_extras.reuse import Reuse
from bsplan_extras.search.powers import best_powers

BUDGET, MOST_SEEDS = 58, 20
REPORTED = (1, 2, 4, 8, 16, 32, BUDGET)


def cases(n_trials: int) -> list[dict[str, Any]]:
    return [{"n_tx": n, "seed": seed} for seed in range(min(n_trials, MOST_SEEDS)) for n in (7, 19)]


def rows(n_tx: int, seed: int) -> list[dict[str, Any]]:
    scenario, channel = Trial("nested", n_tx, seed).world()
    placements, maps = [], []

    def recording(positions: Array) -> Array:
        placements.append(positions)
        maps.append(channel(positions))
        return maps[-1]

    class Replayed(Reuse):
        def propose(self, step: int) -> Proposal:
            return Proposal(placements[step])

    nested = bsplan.optimize(scenario, recording, "nested", BUDGET, seed, engine="fast")
    scorer, rng = BoundObjective(scenario, bsplan.Objective()), generator(seed, "powers")
    alone = [best_powers(scorer, full_power_snr(scenario, each), rng)[1] for each in maps]
    mixed = bsplan.optimize(scenario, channel, Replayed, BUDGET, seed)
    curves = {
        "nested": nested.history,
        "best_powers": np.maximum.accumulate(alone),
        "recombined": mixed.history,
    }
    return [
        {"rung": rung} | {f"mbps_{k}": round(curve[k - 1], 3) for k in REPORTED}
        for rung, curve in curves.items()
    ]
