"""Time and memory of the channel and the objective, and of a whole worker."""

import timeit
import tracemalloc
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from typing import Any

import numpy as np
import psutil

import bsplan
from bsplan.experiment.trial import Trial
from bsplan.radio.ground import Ground
from bsplan.seeds import generator

SIZES = [(19, 2_500), (19, 25_000), (190, 2_500), (190, 25_000)]


def _cost(name: str, function: Callable[[], Any]) -> dict[str, float]:
    function()
    best_seconds = min(timeit.repeat(function, number=1, repeat=30))
    tracemalloc.start()
    function()
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return {f"{name}_ms": 1e3 * best_seconds, f"{name}_mb": peak_bytes / 1e6}


def radio(n_tx: int, n_rx: int) -> dict[str, Any]:
    """One noisy simulation and one call of `bsplan.throughput`, on random receivers."""
    rng = generator(0, "scaling")
    scenario = bsplan.Scenario(1000 * rng.random((n_rx, 2)), bsplan.Scenario.paper(n_tx).regions)
    channel = bsplan.ShadowedChannel(scenario, error_db=4)
    positions = Ground(scenario).placements(rng, 1)[0]
    gain_db, power_mw = channel(positions), np.full(n_tx, 5.0)
    return (
        {"n_tx": n_tx, "n_rx": n_rx}
        | _cost("channel", lambda: channel(positions))
        | _cost("objective", lambda: bsplan.throughput(scenario, gain_db, power_mw))
    )


def worker_peak_mb() -> float:
    """The most resident memory of this process during the sweep's largest trial, every 10 ms."""
    process, peak_bytes = psutil.Process(), 0
    with ThreadPoolExecutor(1) as thread:
        running = thread.submit(Trial("nested", n_tx=19, seed=0, error_db=10).run)
        while wait([running], timeout=0.01).not_done:
            peak_bytes = max(peak_bytes, process.memory_info().rss)
    running.result()
    return peak_bytes / 1e6
