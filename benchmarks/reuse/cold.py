"""One search of all the maps at once, as after a changed question, against those that made them.

Only the seed is changed, so both answer the same question.
"""

import tempfile
from typing import Any

import bsplan
from bsplan.experiment.trial import Trial

N_MAPS, MOST_SEEDS = 133, 8


def cases(n_trials: int) -> list[dict[str, Any]]:
    return [
        {"n_tx": n_tx, "objective": objective, "seed": seed}
        for seed in range(min(n_trials, MOST_SEEDS))
        for n_tx in (7, 19)
        for objective in ("sum_rate", "shared_rate")
    ]


def rows(n_tx: int, objective: str, seed: int) -> list[dict[str, Any]]:
    scenario, channel = Trial("reuse", n_tx, seed).world()
    with tempfile.TemporaryDirectory() as path:
        study = bsplan.Study(scenario, seed=seed, objective=objective, path=path)
        incremental = study.run(channel, N_MAPS // n_tx).value
        cold = bsplan.Study(scenario, seed=seed + 1, objective=objective, path=path).result().value
    return [{"maps": N_MAPS, "incremental": round(incremental, 4), "cold": round(cold, 4)}]
