"""Is a stored table whole and possible? These checks run no trial.

Each function yields one sentence for every fault that it finds.
"""

import json
from collections import Counter
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bsplan.experiment import tables
from bsplan.experiment.fingerprint import code_fingerprint
from bsplan.experiment.tables import record_of
from bsplan.experiment.trial import Trial
from bsplan.methods import as_method
from bsplan_extras.replication import profiles

ROUNDING_MBPS = 2e-4  # stored throughputs have four decimals
_ROUNDING_M, _ROUNDING_SHARE = 1e-5, 1e-6


class Folder:
    """The tables and records in `folder`, and the `plan` that they must follow, if one is known."""

    def __init__(self, folder: Path, plan: profiles.Plan | None) -> None:
        paths = sorted(folder.glob("trials_*.csv.gz"))
        self.folder, self.paths = folder, {_table_name(path): path for path in paths}
        self.tables = {name: tables.read(path) for name, path in self.paths.items()}
        self.records = {name: record_of(path) for name, path in self.paths.items()}
        named = Counter(record.get("profile") for record in self.records.values())
        self.profile = next((name for name, _ in named.most_common(1)), None)
        self.plan = plan or profiles.of_folder(self.tables, self.profile)

    def has_claims(self) -> bool:
        """Whether `bsplan reproduce` judged these tables, into the claims.csv above them."""
        is_judged = self.plan is not None and self.folder.name == self.profile
        return is_judged and (self.folder.parent / "claims.csv").exists()

    def checksum_faults(self) -> Iterator[str]:
        for name in sorted({*self.paths, *map(_table_name, self.folder.glob("trials_*.json"))}):
            if not (self.records.get(name) and tables.matches_record(self.paths[name])):
                yield f"{self.folder / f'trials_{name}.csv.gz'} or its record is changed or missing"

    def gaps(self) -> Iterator[str]:
        for name in sorted(set(self.plan or ()) - set(self.tables)):
            yield f"{self.folder} lacks trials_{name}.csv.gz"
        for name, table in self.tables.items():
            faults = [*against_record(table, self.records[name])]
            if self.plan and name in self.plan:
                faults += against_plan(table, self.plan[name])
            elif self.plan:
                faults.append("its profile has no such table")
            yield from (f"{self.paths[name]}: {fault}" for fault in faults)

    def impossibilities(self) -> Iterator[str]:
        for name, table in self.tables.items():
            yield from (f"{self.paths[name]}: {fault}" for fault in impossible_trials(table))

    def fingerprints(self) -> Iterator[tuple[str | None, str]]:
        """For each table, the fingerprint in its record and that of the code which is running."""
        for name, table in self.tables.items():
            trials = (tables.trial_of(rows.iloc[0]) for _, rows in curves_of(table))
            modules = {module for trial in trials for module in trial.modules}
            yield self.records[name].get("code_fingerprint"), code_fingerprint(modules)


def _table_name(path: Path) -> str:
    return path.name.removeprefix("trials_").removesuffix(".json").removesuffix(".csv.gz")


def against_record(table: pd.DataFrame, record: dict[str, Any]) -> Iterator[str]:
    """The table holds what its record says: each seed once for each curve, and no other setting."""
    if not {"trials", "seeds", "parameters"} <= set(record):
        yield "its record is missing or incomplete"
        return
    if len(table) != record["trials"]:
        yield f"it has {len(table)} rows, and its record says {record['trials']}"
    for name, values in record["parameters"].items():
        found = table[name].dropna().unique().tolist() if name in table else []
        if set(found) != set(values):
            yield f"its {name} is {found}, and its record says {values}"
    seeds = record["seeds"]
    wanted = Counter(seeds.get("all") or range(seeds["first"], seeds["last"] + 1))
    for _, rows in curves_of(table):
        found_seeds = Counter(rows["seed"])
        faults = {"lacks": wanted - found_seeds, "has an extra trial for": found_seeds - wanted}
        for fault, odd in faults.items():
            if odd:
                yield f"{_name(rows.iloc[0])} {fault} the seeds {sorted(odd)}"


def against_plan(
    table: pd.DataFrame, planned: Iterable[Trial], may_lack: bool = False
) -> Iterator[str]:
    """The table holds each of the `planned` trials once, unless it `may_lack` some; no others."""
    stored, wanted = (
        Counter(each.itertuples(index=False)) for each in tables.side_by_side(table, [*planned])
    )
    for fault, trials in {"lacks": wanted - stored, "should not hold": stored - wanted}.items():
        if trials and not (may_lack and fault == "lacks"):
            row = next(iter(trials))._asdict()
            yield f"it {fault} {trials.total()} trials, such as {_name(row)}, seed {row['seed']}"


def impossible_trials(table: pd.DataFrame) -> Iterator[str]:
    """Curves and designs that no run could have produced."""
    for _, rows in curves_of(table):
        trial = tables.trial_of(rows.iloc[0])
        mbps = rows[[f"mbps_{k}" for k in range(1, trial.budget + 1)]].to_numpy(float)
        steps = np.diff(mbps)
        faults = {"is not a throughput": ~(np.isfinite(mbps) & (mbps >= 0))}
        if trial.method == "regular":
            faults["changes, though the hexagon is simulated once"] = np.abs(steps) > 0
        if trial.error_db == 0 and trial.objective == "sum_rate" and trial.channel is None:
            faults["falls, though the maps are exact"] = steps < -ROUNDING_MBPS
        for fault, where in faults.items():
            if where.any():
                seed = rows["seed"].iloc[where.any(axis=1).argmax()]
                yield f"the curve of {_name(rows.iloc[0])}, seed {seed}, {fault}"
        yield from _impossible_designs(trial, rows)


def _impossible_designs(trial: Trial, rows: pd.DataFrame) -> Iterator[str]:
    scenario, name = trial.world()[0], _name(rows.iloc[0])
    try:
        positions = np.array([json.loads(each) for each in rows["positions"]], float)
        power_mw = np.array([json.loads(each) for each in rows["power_mw"]], float)
        shape = (len(rows) * trial.n_channels, scenario.n_tx)
        share = power_mw.reshape(shape) / scenario.peak_power_mw
        positions = positions.reshape(*shape, scenario.n_dims)
    except (ValueError, TypeError):
        yield f"a design of {name} does not give each station one position and one power"
        return
    least = scenario.max_share if trial.method == "placement" else scenario.min_share
    if not (
        (share >= least - _ROUNDING_SHARE) & (share <= scenario.max_share + _ROUNDING_SHARE)
    ).all():
        yield f"a design of {name} has a power that the method cannot choose"
    lower, upper = np.array([(box.lower, box.upper) for box in scenario.regions]).swapaxes(0, 1)
    is_inside = (positions >= lower - _ROUNDING_M) & (positions <= upper + _ROUNDING_M)
    if as_method(trial.method).keeps_to_boxes and not is_inside.all():
        yield f"a design of {name} has a station outside its region"


def curves_of(table: pd.DataFrame) -> Any:
    """The rows in groups that differ only in their seeds."""
    columns = [name for name in tables.parameter_columns(table) if name != "seed"]
    return table.groupby(columns, dropna=False, sort=False)


def _name(row: Any) -> str:
    return f"{row['method']} ({row['kernel']}, {row['n_tx']} stations, {row['error_db']:g} dB)"
