"""The method's own processor time and the whole process's memory, as receivers multiply."""

import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pandas as pd
import psutil
from records import save
from threadpoolctl import threadpool_limits

import bsplan
from bsplan.checks import Array
from bsplan_extras.reuse import Reuse

N_TX, BUDGET, SEED = 19, 58, 0
CASES = [(side, error_db) for side in (50, 158) for error_db in (0.0, 10.0)]


@contextmanager
def resident_bytes() -> Iterator[list[int]]:
    """The process's resident memory, read every few milliseconds while the block runs."""
    process, is_done = psutil.Process(), threading.Event()
    readings = [process.memory_info().rss]

    def watch() -> None:
        while not is_done.wait(0.005):
            readings.append(process.memory_info().rss)

    (watcher := threading.Thread(target=watch)).start()
    try:
        yield readings
    finally:
        is_done.set()
        watcher.join()


def timed(study: bsplan.Study, channel: Callable[[Array], Array], budget: int) -> dict[str, float]:
    """Run `study`, and return its processor time, less the simulator's, and the peak memory."""
    starts, ends = [], []

    def simulator(positions: Array) -> Array:
        ends.append(time.thread_time())
        gain_db = channel(positions)
        starts.append(time.thread_time())
        return gain_db

    with threadpool_limits(1), resident_bytes() as readings:
        starts.append(time.thread_time())
        n_simulations = study.run(simulator, budget).n_simulations
        seconds = np.array([*ends, time.thread_time()]) - starts
    return {
        "mean_ms_per_simulation": round(1e3 * seconds.sum() / n_simulations),
        "slowest_ms": round(1e3 * seconds.max()),
        "peak_mb": round(max(readings) / 1e6),
    }


def warm_up(objective: str = "sum_rate") -> None:
    """Compile, or load the compiled code."""
    small = bsplan.Scenario.paper(N_TX, cell_m=100.0)
    bsplan.optimize(small, bsplan.ShadowedChannel(small), Reuse, 3, objective=objective)


def one_study(side: int, error_db: float) -> dict[str, float]:
    """A study with side x side receivers."""
    warm_up()
    scenario = bsplan.Scenario.paper(N_TX, cell_m=1000 / side)
    channel = bsplan.ShadowedChannel(scenario, SEED, error_db)
    cost = timed(bsplan.Study(scenario, Reuse, seed=SEED), channel, BUDGET)
    return {"n_rx": scenario.n_rx, "error_db": error_db, **cost}


def measure(folder: Path) -> pd.DataFrame:
    """Write cost.csv and its record. Each case has a process of its own, for its peak memory."""
    with ProcessPoolExecutor(1, max_tasks_per_child=1) as pool:
        table = pd.DataFrame(pool.map(one_study, *zip(*CASES, strict=True)))
    save(folder / "cost.csv", table, {"parameters": {"n_tx": N_TX, "budget": BUDGET, "seed": SEED}})
    return table
