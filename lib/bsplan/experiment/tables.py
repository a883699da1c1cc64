"""Stored trials: per setting, one gzipped CSV and a JSON record. See docs/replication.md."""

import gzip
import hashlib
import io
import json
import os
import platform
import re
from collections.abc import Iterable, Sequence
from dataclasses import fields
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bsplan.checks import Array
from bsplan.experiment.fingerprint import code_fingerprint
from bsplan.experiment.sweep import Outcome
from bsplan.experiment.trial import LIBRARIES, Trial
from bsplan.methods import as_method
from bsplan.storage import check_format, write_atomically, write_json

FORMAT_VERSION = 1
# A table that lacks one of these columns is from before it existed, and means this value.
DEFAULTS = Trial("nested", 1, 0).parameters()


class DamagedTable(ValueError):
    """A file that cannot be read as a table of trials."""


def frame(trials: Sequence[Trial], outcomes: Sequence[Outcome]) -> pd.DataFrame:
    """One row per trial: its parameters, its final design, and `mbps_k` after k simulations."""
    return pd.DataFrame(
        {
            "format_version": FORMAT_VERSION,
            **_cells(trial),
            "positions": _compact(np.round(outcome["positions"], 6).tolist()),
            "power_mw": _compact([float(f"{power:.7g}") for power in outcome["power_mw"]]),
            **({"variables": _compact(outcome["variables"])} if "variables" in outcome else {}),
            **{f"mbps_{k}": round(mbps, 4) for k, mbps in enumerate(outcome["mbps"], 1)},
            **{f"value_{k}": value for k, value in enumerate(outcome.get("value", ()), 1)},
        }
        for trial, outcome in zip(trials, outcomes, strict=True)
    )


def parameter_columns(table: pd.DataFrame) -> list[str]:
    """The columns that say what was run, as opposed to what came out."""
    outcome = r"format_version|positions|power_mw|variables|(mbps|value)_\d+"
    return [column for column in table if not re.fullmatch(outcome, column)]


def with_defaults(table: pd.DataFrame) -> pd.DataFrame:
    """`table` with the parameter columns that an earlier release did not write."""
    missing = {name: value for name, value in DEFAULTS.items() if name not in table}
    return pd.concat([table, pd.DataFrame(missing, index=table.index)], axis=1)


def trial_of(row: pd.Series) -> Trial:
    """The trial that a row records. A user's code that it names is imported."""
    values = row.dropna().to_dict()
    for name in ("max_power_mw", "min_power_mw", "height_m"):
        if isinstance(values.get(name), str):
            values[name] = json.loads(values[name])
    values["method"] = values.get("method_source", values["method"])
    options = as_method(values["method"]).options

    def taken(kind: Any) -> dict[str, Any]:
        return {each.name: values[each.name] for each in fields(kind) if each.name in values}

    return Trial(**taken(Trial), settings=options(**taken(options)))


def curves(table: pd.DataFrame, **where: Any) -> Array:
    """(trials, budget) the objective in the rows whose columns equal `where`, in order of seed."""
    rows = table.loc[(table[list(where)] == pd.Series(where)).all(axis=1)].sort_values("seed")
    if rows.empty:
        raise LookupError(f"There are no trials with {where}.")
    kind = "value" if "value_1" in rows and rows["value_1"].notna().any() else "mbps"
    return rows[[f"{kind}_{k}" for k in range(1, rows["budget"].iloc[0] + 1)]].to_numpy(float)


def side_by_side(table: pd.DataFrame, trials: Sequence[Trial]) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The parameters in `table` and those of `trials`, in one form, so that rows can be equal."""
    text = pd.DataFrame(map(_cells, trials)).to_csv(index=False)
    both = pd.concat([table, pd.read_csv(io.StringIO(text))])
    both = both[parameter_columns(both)].astype(object).fillna("default")
    return both[: len(table)], both[len(table) :]


def refuse_to_replace_another_setting(folder: Path, name: str, trials: Sequence[Trial]) -> None:
    """A table may be replaced only by a run of all its curves, with the same parameters.

    The number of trials may differ, and so may the code.
    """
    path = folder / f"trials_{name}.csv.gz"
    try:
        old = read(path)
    except DamagedTable:  # or there is none
        return
    old, new = (
        each.drop(columns="own_code").assign(seed=each["seed"].min())
        for each in side_by_side(old, trials)
    )
    if not set(old.itertuples(index=False)) <= set(new.itertuples(index=False)):
        changes = [
            f"{column} was {old[column].unique().tolist()}, now {new[column].unique().tolist()}"
            for column in old
            if not set(old[column]) <= set(new[column])
        ]
        raise ValueError(
            f"{path} holds another setting, which this run must not replace: "
            f"{'; '.join(changes) or 'it has other curves'}. Choose another folder (results_dir "
            "in the notebook, --out on the command line), or delete that table."
        )


def refuse_to_replace_full_run(folder: Path, profile: str) -> None:
    """Only the `paper` profile writes among its own results."""
    for path in [*folder.glob("trials_*.json"), *folder.glob("paper/trials_*.json")]:
        if profile != "paper" and not record_of(path):
            raise ValueError(f"{path} is damaged. Restore it, or delete it and its table.")
        if profile != "paper" and record_of(path).get("profile") == "paper":
            raise ValueError(
                f"{folder} holds full-scale results, which a {profile} run must not overwrite. "
                "Choose another folder."
            )


def save(
    folder: Path,
    name: str,
    trials: Sequence[Trial],
    outcomes: Sequence[Outcome],
    profile: str,
    wall_seconds: float,
) -> pd.DataFrame:
    """Write trials_`name`.csv.gz and its record, and return the table."""
    refuse_to_replace_full_run(folder, profile)
    refuse_to_replace_another_setting(folder, name, trials)
    table = frame(trials, outcomes)
    text = table.to_csv(index=False, lineterminator="\n").encode()
    write_atomically(folder / f"trials_{name}.csv.gz", gzip.compress(text, mtime=0))
    varied = table[parameter_columns(table)].drop(columns="seed")
    seeds = sorted({trial.seed for trial in trials})
    has_gaps = len(seeds) <= seeds[-1] - seeds[0]
    record = {
        "format_version": FORMAT_VERSION,
        "profile": profile,
        "csv_sha256": hashlib.sha256(text).hexdigest(),
        "parameters": {name: varied[name].dropna().unique().tolist() for name in varied},
        "seeds": {"first": seeds[0], "last": seeds[-1]} | ({"all": seeds} if has_gaps else {}),
        "trials": len(table),
        "cpu_seconds": round(sum(outcome["cpu_seconds"] for outcome in outcomes), 1),
        "wall_seconds_of_last_call": round(wall_seconds, 1),
        **environment({module for trial in trials for module in trial.modules}),
    }
    write_json(folder / f"trials_{name}.json", record)
    return table


def load(folder: Path) -> pd.DataFrame:
    """Every table in `folder`, as one."""
    paths = sorted(folder.glob("trials_*.csv.gz"))
    if not paths:
        raise ValueError(
            f"{folder} holds no trials_*.csv.gz. Run `bsplan reproduce`, or name the folder "
            "that has them: results/paper in a checkout."
        )
    return pd.concat(map(read, paths), ignore_index=True)


def read(path: Path) -> pd.DataFrame:
    try:
        table = pd.read_csv(path)
        versions = table["format_version"].unique().tolist()
    except Exception as error:  # gzip, zlib and pandas each raise their own
        raise DamagedTable(
            f"{path} is not a table of trials as bsplan writes them ({error!r}). "
            "Restore it, or run its setting again."
        ) from None
    for found in versions:
        check_format(path, found, FORMAT_VERSION)
    return with_defaults(table)


def record_of(path: Path) -> dict[str, Any]:
    """The record at `path`, or beside the table there; empty if it is missing or damaged."""
    try:
        return dict(json.loads(path.with_name(path.name.replace(".csv.gz", ".json")).read_bytes()))
    except (OSError, ValueError, TypeError):
        return {}


def matches_record(path: Path) -> bool:
    """Whether the table at `path` has the checksum in its record."""
    checksum = hashlib.sha256(gzip.decompress(path.read_bytes())).hexdigest()
    return record_of(path).get("csv_sha256") == checksum


def environment(modules: Iterable[str] = ()) -> dict[str, Any]:
    """The libraries, the machine, and the fingerprint of the trial's code and of `modules`."""
    cpuinfo = Path("/proc/cpuinfo")
    lines = cpuinfo.read_text().splitlines() if cpuinfo.exists() else []
    cpu = next((line.split(":")[1].strip() for line in lines if "model name" in line), None)
    return {
        "code_fingerprint": code_fingerprint(modules),
        "versions": {"python": platform.python_version()}
        | {name: version(name) for name in ("bsplan", *LIBRARIES)},
        "hardware": {
            "cpu": cpu or platform.processor(),
            "cores": os.cpu_count(),
            "system": f"{platform.system()} {platform.machine()}",
        },
    }


def _cells(trial: Trial) -> dict[str, Any]:
    return {
        name: _compact(value) if isinstance(value, list | dict) else value
        for name, value in trial.parameters().items()
    }


def _compact(values: Any) -> str:
    return json.dumps(values, separators=(",", ":"))
