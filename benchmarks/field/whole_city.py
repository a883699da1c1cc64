"""The method's own processor time and the process's memory, with sectors, from 10 masts to 100."""

import itertools
import multiprocessing
import os
import time

import pandas as pd
import psutil
from threadpoolctl import threadpool_limits

import bsplan
from bsplan.experiment.stats import mean_band
from bsplan.radio.scenario import grid
from bsplan.seeds import generator

SITES_PER_STATION, RECEIVERS_PER_STATION, CELL_M, HEIGHT_M = 20, 1000, 10.0, 25.0
BUDGET, SEEDS = 4, (0, 1, 2)


def city(n_tx: int, seed: int) -> bsplan.Scenario:
    """Square districts in rows of ten, each with one station's candidate sites."""
    side_m, rng = CELL_M * RECEIVERS_PER_STATION**0.5, generator(seed, "sites")
    corners = side_m * grid((0, 0), (min(n_tx, 10), -(-n_tx // 10)), 1.0)[:n_tx] - side_m / 2
    offsets = side_m * rng.random((n_tx, SITES_PER_STATION, 2))
    regions = [
        bsplan.Sites([(*xy, HEIGHT_M) for xy in each]) for each in corners[:, None] + offsets
    ]
    return bsplan.Scenario(grid((0, 0), corners.max(axis=0) + side_m, CELL_M), regions)


def one_study(n_tx: int, seed: int, budget: int = BUDGET) -> dict[str, float]:
    """The simulator's time is not counted. The time to compile is spent on a small study first."""
    sectors = bsplan.Sectors(3, range(0, 360, 30), range(0, 21, 5))
    options = {"seed": seed, "objective": "shared_rate", "antennas": sectors}
    small, scenario = city(2, seed), city(n_tx, seed)
    bsplan.optimize(small, bsplan.ShadowedChannel(small, seed), budget=2, **options)
    channel, simulating = bsplan.ShadowedChannel(scenario, seed), 0.0

    def simulator(positions: object) -> object:
        nonlocal simulating
        start = time.process_time()
        gain_db = channel(positions)
        simulating += time.process_time() - start
        return gain_db

    with threadpool_limits(1):
        start = time.process_time()
        result = bsplan.optimize(scenario, simulator, budget=budget, **options)
        seconds = time.process_time() - start - simulating
    return {
        "n_tx": n_tx,
        "n_rx": scenario.n_rx,
        "seed": seed,
        "simulations": result.n_simulations,
        "seconds_per_simulation": round(seconds / result.n_simulations, 2),
        "first_value": round(result.history[0], 1),
        "value": round(result.value, 1),
    }


def watched(n_tx: int, seed: int) -> dict[str, float]:
    """One study in a process of its own, whose memory is sampled 100 times a second."""
    with multiprocessing.get_context("spawn").Pool(1) as fresh:
        worker = psutil.Process(fresh.apply(os.getpid))
        running, peak = fresh.apply_async(one_study, (n_tx, seed)), 0
        while not running.ready():
            peak = max(peak, worker.memory_info().rss)
            running.wait(0.01)
        return running.get() | {"peak_mb": round(peak / 1e6)}


def measure(sizes: tuple[int, ...]) -> pd.DataFrame:
    return pd.DataFrame(itertools.starmap(watched, itertools.product(sizes, SEEDS)))


def summary(table: pd.DataFrame) -> pd.DataFrame:
    """For each size, the mean time over the seeds with its 95% interval, and the most memory."""
    rows = [
        (*size, *mean_band(runs["seconds_per_simulation"]), runs["peak_mb"].max())
        for size, runs in table.groupby(["n_tx", "n_rx"])
    ]
    columns = ["n_tx", "n_rx", "seconds_per_simulation", "low", "high", "peak_mb"]
    return pd.DataFrame(rows, columns=columns).round(2)
