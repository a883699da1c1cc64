"""Measure the search for cost against enumeration, and its time: python benchmarks/cost [part ...]

Each part writes results/cost/<part>.csv. It was developed on seeds below 3000.
"""

import itertools
import sys
import time
from collections.abc import Iterator
from pathlib import Path

import cases
import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

import bsplan
from bsplan.seeds import generator

RESULTS, FIRST_SEED = Path(__file__).parents[2] / "results" / "cost", 3000
OBJECTIVES = "sum_rate", "best_server", "coverage", "shared_rate"


def cheapest_cover() -> Iterator[dict]:
    """The cost of a target of 70% to 99% of the most coverage that can be had."""
    for seed in range(FIRST_SEED, FIRST_SEED + 50):
        cost, value = cases.every_cover(case := cases.mixed(seed)).T
        target = generator(seed, "target").uniform(0.7, 0.99) * value.max()
        ours, least = (
            case.study("signal_coverage", target=target).result(),
            cost[value >= target].min(),
        )
        found = {"value": ours.value, "cost": ours.cost, "bound": ours.bound}
        yield {"seed": seed, "target": target, **found, "enumerated": least}


def within_a_sum() -> Iterator[dict]:
    """The shared rate of up to 4 stations on 10 sites, for a sum of 60 to 200."""
    for seed in range(FIRST_SEED, FIRST_SEED + 30):
        case, most = cases.one_list(seed, 10, 60, 4), round(generator(seed, "sum").uniform(60, 200))
        ours, best = (
            case.study("shared_rate", max_cost=most).result(),
            cases.best_shared_rate(case, most),
        )
        yield {
            "seed": seed,
            "max_cost": most,
            "cost": ours.cost,
            "value": ours.value,
            "enumerated": best,
        }


def every_map_known() -> Iterator[dict]:
    """Neither option: 4 stations at a fixed power on 12 sites, with four objectives in turn."""
    for seed in range(FIRST_SEED, FIRST_SEED + 100):
        case, name = cases.one_list(seed, 12, 40, 4, 300), OBJECTIVES[seed % 4]
        scenario = bsplan.Scenario(
            case.scenario.receivers, case.scenario.regions, 100, min_power_mw=100
        )
        objective, sets = bsplan.Objective(name), itertools.combinations(case.gain_db, 4)
        best = max(objective(scenario, np.array(maps), [100] * 4) for maps in sets)
        ours = case._replace(scenario=scenario).study(name).result()
        yield {"seed": seed, "objective": name, "value": ours.value, "enumerated": best}


def frontier_time() -> Iterator[dict]:
    """The processor time of the frontier of 200 sites and 20,000 receivers, for 30 stations."""
    for name in ("shared_rate", "signal_coverage"):
        cases.one_list(0, 5, 50, 2).study(name).frontier()  # compiles
        study = cases.one_list(FIRST_SEED, 200, 20_000, 30, 1500).study(name)
        start = time.process_time()
        study.result()
        middle, frontier = time.process_time(), study.frontier()
        yield {
            "objective": name,
            "result_s": round(middle - start, 1),
            "frontier_s": round(time.process_time() - middle, 1),
            "rows": len(frontier),
            "rows_proved": int((frontier["bound"] == frontier["value"]).sum()),
            "most_stations": frontier["n_stations"].max(),
            "most_value": frontier["value"].max(),
        }


if __name__ == "__main__":
    PARTS = {
        part.__name__: part
        for part in (cheapest_cover, within_a_sum, every_map_known, frontier_time)
    }
    RESULTS.mkdir(exist_ok=True)
    for name in sys.argv[1:] or PARTS:
        with threadpool_limits(1):
            table = pd.DataFrame(PARTS[name]()).round(6)
        table.to_csv(RESULTS / f"{name}.csv", index=False)
        print(table.to_string())
