"""Makes results/botorch: the trials of Fig. 3 with both loops on BoTorch.

That takes hours. So it goes in rounds, the cheap methods first, and each round leaves whole tables.
"""

import json
import time
from collections.abc import Iterator
from pathlib import Path

import joblib
import pandas as pd

from bsplan.experiment import protocol, sweep, tables
from bsplan.experiment.protocol import PAPER_METHODS, STATION_COUNTS
from bsplan.experiment.sweep import Outcome
from bsplan.experiment.trial import Trial
from bsplan_extras.replication.agreement import OPTIONS, PLANNED

SINGLE_LOOP = [name for name in PAPER_METHODS if name != "nested"]


def make(
    out: Path, n_nested: int | None = None, workers: int | None = None, scheduler: str | None = None
) -> None:
    """Complete the tables in `out`, and those of `n_nested` seeds of nested BO in `out`/nested.

    It goes on from the tables that this code has made already, and from the cache beside them.
    """
    n_jobs = workers or (32 if scheduler else joblib.cpu_count())
    for folder, methods, n_seeds, per_round in (
        (out, SINGLE_LOOP, len(PLANNED["random"]), max(5, n_jobs)),
        (out / "nested", ["nested"], n_nested or len(PLANNED["nested"]), (n_jobs + 1) // 2),
    ):
        planned = {
            f"n{n_tx}_e0": protocol.trials(methods, range(n_seeds), OPTIONS, n_tx=n_tx)
            for n_tx in STATION_COUNTS
        }
        for n_done in _rounds(folder, planned, per_round, workers, scheduler):
            print(f"{', '.join(methods)}: {n_done} of {n_seeds} seeds are in {folder}", flush=True)


def _rounds(
    folder: Path,
    planned: dict[str, list[Trial]],
    per_round: int,
    workers: int | None,
    scheduler: str | None,
) -> Iterator[int]:
    """Add `per_round` seeds to every table at a time, and yield how many seeds they then hold."""
    tables.refuse_to_replace_full_run(folder, "botorch")
    done: dict[Trial, Outcome] = {}
    for name, trials in planned.items():
        tables.refuse_to_replace_another_setting(folder, name, trials)
        done |= _stored(folder, name, trials)
    every = [trial for trials in planned.values() for trial in trials]
    while seeds := sorted({trial.seed for trial in every if trial not in done})[:per_round]:
        began, new = time.monotonic(), [t for t in every if t.seed in seeds and t not in done]
        outcomes = sweep.run(
            new, folder / "cache", workers=workers, scheduler=scheduler, progress=False
        )
        done |= zip(new, outcomes, strict=True)
        for name, trials in planned.items():
            held = [trial for trial in trials if trial in done]
            took = time.monotonic() - began
            tables.save(folder, name, held, [done[trial] for trial in held], "botorch", took)
        yield seeds[-1] + 1


def _stored(folder: Path, name: str, trials: list[Trial]) -> dict[Trial, Outcome]:
    """The outcomes in a table, if today's code and libraries made it. A checkout has no cache."""
    path = folder / f"trials_{name}.csv.gz"
    try:
        table, record = tables.read(path), tables.record_of(path)
    except tables.DamagedTable:  # or there is none
        return {}
    now = tables.environment({module for trial in trials for module in trial.modules})
    is_current = all(record.get(key) == now[key] for key in ("code_fingerprint", "versions"))
    if not (is_current and tables.matches_record(path)):
        return {}
    cpu_seconds = record["cpu_seconds"] / len(table)
    return {tables.trial_of(row): _outcome(row, cpu_seconds) for _, row in table.iterrows()}


def _outcome(row: pd.Series, cpu_seconds: float) -> Outcome:
    return {name: json.loads(row[name]) for name in ("positions", "power_mw")} | {
        "mbps": [row[f"mbps_{k}"] for k in range(1, row["budget"] + 1)],
        "cpu_seconds": cpu_seconds,
    }
