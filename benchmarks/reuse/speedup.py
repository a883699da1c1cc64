"""How much sooner 8 workers finish 80 maps than one, by the clock, with a simulator that sleeps."""

import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

import pandas as pd
from cost import warm_up
from records import save

import bsplan
from bsplan.checks import Array
from bsplan_extras.parallel.workers import Workers

N_TX, BUDGET, N_WORKERS, SECONDS_PER_MAP, SEED = 8, 10, 8, 1.0, 0


@dataclass(frozen=True)
class Sleepy:
    channel: bsplan.ShadowedChannel
    seconds_per_map: float

    def __call__(self, positions: Array) -> Array:
        time.sleep(self.seconds_per_map * len(positions))
        return self.channel(positions)


def measure(folder: Path) -> pd.DataFrame:
    """Write speedup.csv. Starting the worker processes is timed apart from the study."""
    warm_up()
    scenario, rows = bsplan.Scenario.paper(N_TX), []
    simulator = Sleepy(bsplan.ShadowedChannel(scenario, SEED), SECONDS_PER_MAP)
    for n_workers in (1, N_WORKERS):
        with tempfile.TemporaryDirectory() as path, Workers(n_workers) as pool:
            opened = time.perf_counter()
            list(pool.map(simulator, [scenario.receivers[:1]] * n_workers))
            study, started = bsplan.Study(scenario, seed=SEED, path=path), time.perf_counter()
            result = study.run(simulator, BUDGET, executor=pool if n_workers > 1 else None)
            seconds = started - opened - SECONDS_PER_MAP, time.perf_counter() - started
            rows.append((n_workers, study.n_maps, *seconds, result.value))
    table = pd.DataFrame(rows, columns=["workers", "maps", "start_seconds", "seconds", "mbps"])
    table = table.assign(times_sooner=table["seconds"][0] / table["seconds"]).round(2)
    parameters = {"n_tx": N_TX, "seconds_per_map": SECONDS_PER_MAP, "seed": SEED}
    save(folder / "speedup.csv", table, {"parameters": parameters})
    return table
