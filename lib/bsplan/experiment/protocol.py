"""The paper's experiments: which trials make a setting, and which settings make a profile."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import pandas as pd

from bsplan._checks import Array
from bsplan.experiment import tables
from bsplan.experiment.trial import Trial
from bsplan.methods.base import Settings

# A curve of the paper's figures -> its method and kernel.
SERIES = {
    "nested": ("nested", "rbf"),
    "placement": ("placement", "rbf"),
    "regular": ("regular", "rbf"),
    "pure": ("pure", "rbf"),
    "random": ("random", "rbf"),
    "nested/scaled_rbf": ("nested", "scaled_rbf"),
    "nested/matern52": ("nested", "matern52"),
}
PAPER_METHODS = tuple(name for name in SERIES if "/" not in name)
STATION_COUNTS = (7, 19)


@dataclass(frozen=True)
class Profile:
    n_trials: int
    errors_db: tuple[float, ...]


PROFILES = {"quick": Profile(8, (0, 4, 10)), "paper": Profile(100, (0, 2, 4, 6, 8, 10))}


def trials(
    names: Iterable[str], seeds: Iterable[int], settings: Settings, **parameters: Any
) -> list[Trial]:
    """Each series in `names` on each seed. `parameters` are further fields of `Trial`."""
    series = [SERIES[name] for name in names]
    return [
        Trial(method, seed=seed, settings=replace(settings, kernel=kernel), **parameters)
        for seed in seeds
        for method, kernel in series
    ]


class Curves:
    """Stored trials by series and setting: `curves("nested", 7, 0)` is (trials, T + 1).

    Column t is the throughput after the initial simulations and t steps.
    """

    def __init__(self, table: pd.DataFrame) -> None:
        self.table = table
        self._found: dict[tuple[str, int, float], Array] = {}
        if table.empty:
            raise LookupError("There are no trials.")
        for column in ("budget", "n_init", "correlation_m", "maximiser", "engine"):
            if table[column].nunique() > 1:
                raise ValueError(
                    f"These results mix {column} = {table[column].unique().tolist()}. "
                    "Give each kind of run a folder of its own."
                )
        if table.groupby(["n_tx", "error_db"])["seed"].agg(frozenset).nunique() > 1:
            raise ValueError(
                "These settings were run on different seeds, so they cannot be paired. "
                "Run them with the same n_trials and first_seed."
            )
        self.n_trials = table["seed"].nunique()

    def __call__(self, name: str, n_tx: int, error_db: float = 0) -> Array:
        if (name, n_tx, error_db) not in self._found:
            method, kernel = SERIES[name]
            found = tables.curves(
                self.table, method=method, kernel=kernel, n_tx=n_tx, error_db=error_db
            )
            self._found[name, n_tx, error_db] = found[:, self.table["n_init"].iloc[0] - 1 :]
        return self._found[name, n_tx, error_db]

    def final(self, name: str, n_tx: int, error_db: float = 0) -> Array:
        """(trials,) throughput at the last step."""
        return self(name, n_tx, error_db)[:, -1]

    def errors_db(self, n_tx: int) -> list[float]:
        return sorted(self.table.loc[self.table["n_tx"] == n_tx, "error_db"].unique().tolist())
