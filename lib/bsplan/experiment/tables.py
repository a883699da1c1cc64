"""Stored trials: per setting, one gzipped CSV and a JSON record. See docs/replication.md."""

import gzip
import hashlib
import json
import os
import platform
from collections.abc import Sequence
from dataclasses import asdict, fields
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bsplan._checks import Array
from bsplan._files import check_format, write_atomically, write_json
from bsplan.experiment.sweep import Outcome
from bsplan.experiment.trial import LIBRARIES, Trial, code_fingerprint
from bsplan.methods.base import Settings

FORMAT_VERSION = 1
_SETTINGS = [field.name for field in fields(Settings)]
_PARAMETERS = [field.name for field in fields(Trial) if field.name != "settings"]


def frame(trials: Sequence[Trial], outcomes: Sequence[Outcome]) -> pd.DataFrame:
    """One row per trial: its parameters, its final design, and `mbps_k` after k simulations."""
    return pd.DataFrame(
        {
            "format_version": FORMAT_VERSION,
            **{name: getattr(trial, name) for name in _PARAMETERS},
            **asdict(trial.settings),
            "positions": _compact(np.round(outcome["positions"], 6).tolist()),
            "power_mw": _compact([float(f"{power:.7g}") for power in outcome["power_mw"]]),
            **{f"mbps_{k}": round(mbps, 4) for k, mbps in enumerate(outcome["mbps"], 1)},
        }
        for trial, outcome in zip(trials, outcomes, strict=True)
    )


def trial_of(row: pd.Series) -> Trial:
    settings = row[_SETTINGS].dropna().to_dict()
    return Trial(**{name: row[name] for name in _PARAMETERS}, settings=Settings(**settings))


def curves(table: pd.DataFrame, **where: Any) -> Array:
    """(trials, budget) throughputs of the rows whose columns equal `where`, in order of seed."""
    rows = table.loc[(table[list(where)] == pd.Series(where)).all(axis=1)].sort_values("seed")
    if rows.empty:
        raise LookupError(f"There are no trials with {where}.")
    return rows[[f"mbps_{k}" for k in range(1, rows["budget"].iloc[0] + 1)]].to_numpy(float)


def refuse_to_replace_full_run(folder: Path, profile: str) -> None:
    """Only the `paper` profile writes among its own results."""
    for path in [*folder.glob("trials_*.json"), *folder.glob("paper/trials_*.json")]:
        if profile != "paper" and json.loads(path.read_bytes()).get("profile") == "paper":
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
    table = frame(trials, outcomes)
    text = table.to_csv(index=False, lineterminator="\n").encode()
    write_atomically(folder / f"trials_{name}.csv.gz", gzip.compress(text, mtime=0))
    varied = table[_PARAMETERS + _SETTINGS].drop(columns="seed")
    record = {
        "format_version": FORMAT_VERSION,
        "profile": profile,
        "csv_sha256": hashlib.sha256(text).hexdigest(),
        "parameters": {name: varied[name].dropna().unique().tolist() for name in varied},
        "seeds": {"first": int(table["seed"].min()), "last": int(table["seed"].max())},
        "trials": len(table),
        "cpu_seconds": round(sum(outcome["cpu_seconds"] for outcome in outcomes), 1),
        "wall_seconds_of_last_call": round(wall_seconds, 1),
        **environment(),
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
        raise ValueError(
            f"{path} is not a table of trials as bsplan writes them ({error!r}). "
            "Restore it, or run its setting again."
        ) from None
    for found in versions:
        check_format(path, found, FORMAT_VERSION)
    return table


def matches_record(path: Path) -> bool:
    """Whether the table at `path` has the checksum in its record."""
    record = path.with_name(path.name.removesuffix(".csv.gz") + ".json")
    checksum = hashlib.sha256(gzip.decompress(path.read_bytes())).hexdigest()
    return record.exists() and json.loads(record.read_bytes()).get("csv_sha256") == checksum


def environment() -> dict[str, Any]:
    """The code, the libraries and the machine of this process."""
    cpuinfo = Path("/proc/cpuinfo")
    lines = cpuinfo.read_text().splitlines() if cpuinfo.exists() else []
    cpu = next((line.split(":")[1].strip() for line in lines if "model name" in line), None)
    return {
        "code_fingerprint": code_fingerprint(),
        "versions": {"python": platform.python_version()}
        | {name: version(name) for name in ("bsplan", *LIBRARIES)},
        "hardware": {
            "cpu": cpu or platform.processor(),
            "cores": os.cpu_count(),
            "system": f"{platform.system()} {platform.machine()}",
        },
    }


def _compact(values: Any) -> str:
    return json.dumps(values, separators=(",", ":"))
