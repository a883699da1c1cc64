"""A whole city: the method's own time and the process's memory, from 10 stations to 100."""

from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from cost import timed, warm_up
from records import save

import bsplan
from bsplan.experiment.stats import mean_band
from bsplan.radio.scenario import grid
from bsplan.seeds import generator
from bsplan_extras.reuse import Reuse
from bsplan_extras.search.layouts import Pool, search
from bsplan_extras.search.powers import polish
from bsplan_extras.search.screening import CompiledObjective, as_single

SITES_PER_STATION, RECEIVERS_PER_STATION = 20, 1000
CELL_M, SEEDS = 10.0, (0, 1, 2)
CORRELATION_M = 400.0  # at the paper's 200 m, the simulator would take longer than the method
# (stations, objective, simulations). Twenty simulations use up all the sites.
CASES = [
    (10, "proportional_fair", 20),
    (100, "proportional_fair", 20),
    (10, "shared_rate", 5),
    (100, "shared_rate", 5),
]


def city(n_tx: int, seed: int) -> tuple[bsplan.Scenario, bsplan.ShadowedChannel]:
    """Square districts side by side, each with one station's candidate sites."""
    columns = n_tx // max(rows for rows in range(1, int(n_tx**0.5) + 1) if n_tx % rows == 0)
    side_m, rng = CELL_M * RECEIVERS_PER_STATION**0.5, generator(seed, "sites")
    corners = side_m * np.array([(i % columns, i // columns) for i in range(n_tx)])
    regions = [bsplan.Sites(c + side_m * rng.random((SITES_PER_STATION, 2))) for c in corners]
    scenario = bsplan.Scenario(grid((0, 0), corners[-1] + side_m, CELL_M), regions)
    return scenario, bsplan.ShadowedChannel(scenario, seed, correlation_m=CORRELATION_M)


class Inspected(Reuse):
    latest: "Inspected"

    def complete(self, result: bsplan.Result) -> bsplan.Result:
        Inspected.latest = self
        return result


def value_without_shortcuts(method: Reuse, rng: np.random.Generator) -> float:
    """The value reached if the search goes on with every map scored on every receiver."""
    library, scorer, layout = method.library, method.problem.scorer, method.layout
    snr = np.empty((len(library), method.scenario.n_rx), np.float32)
    for entry in range(len(library)):
        snr[entry] = as_single(method.model.believed(np.array([entry])))
    pool = Pool(snr, library.usable, np.zeros(len(snr)))
    choice, share = search(CompiledObjective.of(scorer, scorer.weights), pool, [layout], 0, rng)
    return polish(scorer, method.model.believed(choice), share)[1]


def one_study(n_tx: int, objective: str, budget: int, seed: int) -> dict[str, Any]:
    warm_up(objective)
    scenario, channel = city(n_tx, seed)
    study = bsplan.Study(scenario, Inspected, seed=seed, objective=objective)
    cost, result = timed(study, channel, budget), study.result()
    thorough = value_without_shortcuts(Inspected.latest, generator(seed, "check"))
    return {
        "n_tx": n_tx,
        "n_rx": scenario.n_rx,
        "objective": objective,
        "seed": seed,
        "simulations": result.n_simulations,
        **cost,
        "value": round(result.value, 4),
        "value_without_shortcuts": round(thorough, 4),
    }


def summary(table: pd.DataFrame) -> pd.DataFrame:
    """Each figure's mean over the seeds, with its 95% interval and its largest value.

    `times_the_smallest` divides a run's time by that of the smallest city with the same seed.
    """
    smallest = table.sort_values("n_tx").groupby(["objective", "seed"])["mean_ms_per_simulation"]
    figures = {
        "seconds_per_simulation": table["mean_ms_per_simulation"] / 1e3,
        "times_the_smallest": table["mean_ms_per_simulation"] / smallest.transform("first"),
        "slowest_seconds": table["slowest_ms"] / 1e3,
        "peak_gb": table["peak_mb"] / 1e3,
        "left_to_gain_percent": 100 * (table["value_without_shortcuts"] / table["value"] - 1),
    }
    rows = [
        (*case, name, *mean_band(values[runs.index]), values[runs.index].max())
        for case, runs in table.groupby(["n_tx", "objective"], sort=False)
        for name, values in figures.items()
    ]
    columns = ["n_tx", "objective", "figure", "mean", "low", "high", "most"]
    return pd.DataFrame(rows, columns=columns).round(4)


def measure(folder: Path) -> pd.DataFrame:
    """Write city.csv and city_summary.csv. Each run has its own process, for its peak memory."""
    runs = [(*case, seed) for seed in SEEDS for case in CASES]
    with ProcessPoolExecutor(1, max_tasks_per_child=1) as pool:
        table = pd.DataFrame(pool.map(one_study, *zip(*runs, strict=True)))
    parameters = {"sites_per_station": SITES_PER_STATION, "correlation_m": CORRELATION_M}
    for name, each in (("city", table), ("city_summary", summary(table))):
        save(folder / f"{name}.csv", each, {"parameters": parameters | {"seed": SEEDS}})
    return summary(table)
