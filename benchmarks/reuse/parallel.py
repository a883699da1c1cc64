"""What choosing with 8 maps in flight costs in quality, against whole designs one after another.

The workers are simulated. Each map takes a random time, from half the mean to one and a half times
it. As soon as one is delivered, one more is requested.
"""

import heapq
from collections.abc import Callable
from typing import Any

import numpy as np

import bsplan
from bsplan.checks import Array
from bsplan.experiment.trial import Trial
from bsplan.seeds import generator

IN_FLIGHT, REPORTED, MOST_SEEDS = 8, (24, 80), 12
Simulator = Callable[[Array], Array]


def cases(n_trials: int) -> list[dict[str, Any]]:
    return [
        {"n_tx": n_tx, "objective": objective, "seed": seed}
        for seed in range(min(n_trials, MOST_SEEDS))
        for n_tx, objective in ((7, "sum_rate"), (19, "sum_rate"), (7, "shared_rate"))
    ]


def rows(n_tx: int, objective: str, seed: int) -> list[dict[str, Any]]:
    return compared(*Trial("reuse", n_tx, seed).world(), objective, seed)


def compared(
    scenario: bsplan.Scenario, simulator: Simulator, objective: str, seed: int
) -> list[dict[str, Any]]:
    """The objective's value after each of the `REPORTED` numbers of maps, both ways."""
    studies = [bsplan.Study(scenario, seed=seed, objective=objective) for _ in range(2)]
    sequential = in_turn(studies[0], simulator)
    parallel = side_by_side(studies[1], simulator, generator(seed, "durations"))
    return [
        {"maps": n_maps, "sequential": round(one, 4), "parallel": round(other, 4)}
        for n_maps, one, other in zip(REPORTED, sequential, parallel, strict=True)
    ]


def in_turn(study: bsplan.Study, simulator: Simulator) -> list[float]:
    values = []
    for n_maps in range(1, max(REPORTED) + 1):
        if not study.open_requests:
            study.ask()
        request = study.open_requests[0]
        study.deliver(request.id, simulator(request.position[None])[0])
        if n_maps in REPORTED:
            values.append(study.result().value)
    return values


def side_by_side(
    study: bsplan.Study, simulator: Simulator, rng: np.random.Generator
) -> list[float]:
    values, now = [], 0.0
    due: list[tuple[float, str, Array]] = []
    for n_maps in range(1, max(REPORTED) + 1):
        if (free := min(IN_FLIGHT, max(REPORTED) - n_maps + 1) - len(due)) > 0:
            for request in study.request(free):
                heapq.heappush(due, (now + rng.uniform(0.5, 1.5), request.id, request.position))
        now, name, position = heapq.heappop(due)
        study.deliver(name, simulator(position[None])[0])
        if n_maps in REPORTED:
            values.append(study.result().value)
    return values
