"""Fig. 3 from BoTorch alone, beside the same trials on the compiled engine.

That run is slow, so it may be unfinished. All that is here works on whichever trials are stored.
"""

import itertools
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from bsplan.checks import Array
from bsplan.experiment import tables
from bsplan.experiment.protocol import PAPER_METHODS, STATION_COUNTS, Curves
from bsplan.experiment.stats import Estimate
from bsplan.experiment.trial import Trial
from bsplan_extras.replication import claims, controls

FOLDER, FIGURE = "botorch", "fig3_on_botorch"  # in results/, and in results/figures/
OPTIONS = {"engine": "botorch", "inner_engine": "botorch"}
PLANNED = dict.fromkeys(PAPER_METHODS, controls.REPORTED_SEEDS) | {"nested": range(16)}
N_PLANNED = len(STATION_COUNTS) * sum(map(len, PLANNED.values()))
LEAST_FOR_AN_INTERVAL = 5  # trials; with fewer, Student's interval rests on normality alone


@dataclass(frozen=True)
class Pair:
    """One method's curves (trials, T + 1) from each engine, on the same channels."""

    method: str
    n_tx: int
    botorch: Array
    compiled: Array

    @property
    def n_trials(self) -> int:
        return len(self.botorch)

    @property
    def has_interval(self) -> bool:
        return self.n_trials >= LEAST_FOR_AN_INTERVAL

    @property
    def leads(self) -> Array:
        """(trials,) how far BoTorch ends above the compiled engine."""
        return self.botorch[:, -1] - self.compiled[:, -1]

    @property
    def lead(self) -> Estimate:
        """The mean of `leads`. Its limits are NaN if the trials are too few."""
        if self.has_interval:
            return controls.paired(self.botorch[:, -1], self.compiled[:, -1])
        return Estimate(float(self.leads.mean()), np.nan, np.nan)


def is_its_folder(folder: Path) -> bool:
    """Whether `folder` is the stored run, and not a user's own of the same name."""
    return folder.resolve().parts[-2:] == ("results", FOLDER) and (folder / "../paper").is_dir()


def folders(root: Path) -> list[Path]:
    """Those in and below `root` that hold a table or a record."""
    found = (path for end in ("csv.gz", "json") for path in root.rglob(f"trials_*.{end}"))
    return sorted({path.parent for path in found})


def load(root: Path) -> pd.DataFrame:
    """Every trial in and below `root`. There may be none."""
    found = [tables.read(path) for path in sorted(root.rglob("trials_*.csv.gz"))]
    nothing = pd.DataFrame(columns=["method", "n_tx", "seed"])
    return pd.concat(found, ignore_index=True) if found else nothing


def allowed() -> list[Trial]:
    """The trials that the run may hold: nested BO may go on beyond its planned seeds."""
    return [*controls.both_counts(PAPER_METHODS, controls.REPORTED_SEEDS, OPTIONS)]


def pairs(table: pd.DataFrame, default: Curves) -> list[Pair]:
    """One for each curve of Fig. 3 of which `table` has a trial."""
    found = []
    for n_tx, method in itertools.product(STATION_COUNTS, PAPER_METHODS):
        if len(rows := _rows(table, method, n_tx)):
            seeds = np.unique(default.table.loc[default.table["n_tx"] == n_tx, "seed"])
            compiled = default(method, n_tx)[np.isin(seeds, rows["seed"])]
            found.append(Pair(method, n_tx, Curves(rows)(method, n_tx), compiled))
    return found


def what_is_missing(table: pd.DataFrame) -> str:
    """The planned trials that `table` lacks, in words; empty if it has them all."""
    lacking: dict[tuple[str, int], list[str]] = {}
    for method, n_tx in itertools.product(PAPER_METHODS, STATION_COUNTS):
        if seeds := set(PLANNED[method]) - set(_rows(table, method, n_tx)["seed"]):
            lacking.setdefault((_spans(seeds), n_tx), []).append(claims.NAMES[method])
    counts: dict[tuple[str, str], list[str]] = {}
    for (spans, n_tx), names in lacking.items():
        counts.setdefault((spans, listed(names)), []).append(str(n_tx))
    return "; ".join(
        f"{spans} of {names} with {listed(stations)} stations"
        for (spans, names), stations in counts.items()
    )


def listed(words: list[str]) -> str:
    return " and ".join(filter(None, [", ".join(words[:-1]), words[-1]]))


def _rows(table: pd.DataFrame, method: str, n_tx: int) -> pd.DataFrame:
    return table[(table["method"] == method) & (table["n_tx"] == n_tx)]


def _spans(seeds: Iterable[int]) -> str:
    """As in "seeds 1 and 4 to 9"."""
    ordered = np.array(sorted(seeds))
    runs = np.split(ordered, np.flatnonzero(np.diff(ordered) > 1) + 1)
    words = [f"{run[0]} to {run[-1]}" if len(run) > 1 else f"{run[0]}" for run in runs]
    return f"seed{'s' * (len(ordered) > 1)} {listed(words)}"
