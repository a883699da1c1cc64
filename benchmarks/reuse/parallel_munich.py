"""The comparison of `parallel` on Munich's traced maps. It needs the `sionna` extra.

Each seed draws half of the rooftops, so that the seeds do not all plan the same first design.
"""

import importlib
import sys
from pathlib import Path
from typing import Any

import numpy as np
from parallel import compared

import bsplan
from bsplan.seeds import generator

MOST_SEEDS = 20


def _munich() -> Any:
    if (folder := str(Path(__file__).parents[1] / "field")) not in sys.path:
        sys.path.append(folder)
    return importlib.import_module("munich")


def cases(n_trials: int) -> list[dict[str, Any]]:
    _munich().traced()  # once, before the workers all want it
    return [
        {"n_tx": _munich().N_TX, "objective": objective, "seed": seed}
        for seed in range(min(n_trials, MOST_SEEDS))
        for objective in ("sum_rate", "shared_rate")
    ]


def rows(n_tx: int, objective: str, seed: int) -> list[dict[str, Any]]:
    whole, maps = _munich().traced()
    drawn = np.sort(generator(seed, "rooftops").permutation(len(maps))[: len(maps) // 2])
    regions = [bsplan.Sites(np.array(list(maps))[drawn])] * n_tx
    scenario = bsplan.Scenario(whole.receivers, regions, **_munich().RADIO)
    return compared(scenario, lambda at: np.array([maps[tuple(p)] for p in at]), objective, seed)
