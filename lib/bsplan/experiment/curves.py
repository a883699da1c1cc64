"""Stored trials, arranged as the curves of a figure."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from bsplan.checks import Array
from bsplan.experiment import tables
from bsplan.simulators.error import ERROR_KEYWORDS

# What the paper states, in its Table I and its text. It leaves the other parameters open.
STATED = ("budget", "kernel", "n_init", "n_candidates", "acquisition", "objective", "channel")
STATED_OF_THE_WORLD = (
    "area_m",
    "cell_m",
    "regions",
    "height_m",
    "n_channels",
    "path_loss_index",
    "correlation_m",
    "shadowing_db",
    "max_power_mw",
    "min_power_mw",
    "bandwidth_hz",
    "noise_dbm_per_hz",
)


class Curves:
    """Stored trials by series and setting: `curves("nested", 7, 0)` is (trials, T + 1).

    Column t is the objective after the initial simulations and t steps. All trials of one
    station count share a panel, so they may differ only in method, kernel, error and seed.
    """

    def __init__(self, table: pd.DataFrame) -> None:
        if table.empty:
            raise LookupError("There are no trials.")
        self.table = tables.with_defaults(table)
        self._panels = dict(iter(self.table.groupby("n_tx")))
        self._kernels = {n_tx: _checked_kernel(rows) for n_tx, rows in self._panels.items()}
        self._found: dict[tuple[str, int, float], Array] = {}
        self.station_counts = [int(n_tx) for n_tx in self._panels]
        self.n_trials = min(map(self.n_trials_of, self.station_counts))

    def __call__(self, name: str, n_tx: int, error_db: float = 0) -> Array:
        if (name, n_tx, error_db) not in self._found:
            rows, (method, _, kernel) = self._panels[n_tx], name.partition("/")
            found = tables.curves(
                rows, method=method, kernel=kernel or self._kernels[n_tx], error_db=error_db
            )
            self._found[name, n_tx, error_db] = found[:, rows["n_init"].iloc[0] - 1 :]
        return self._found[name, n_tx, error_db]

    def final(self, name: str, n_tx: int, error_db: float = 0) -> Array:
        """(trials,) the objective at the last step."""
        return self(name, n_tx, error_db)[:, -1]

    def n_trials_of(self, n_tx: int) -> int:
        return self._panels[n_tx]["seed"].nunique()

    def errors_db(self, n_tx: int, name: str | None = None) -> list[float]:
        """The sizes of error that were run with `n_tx` stations; for one series if it is named."""
        found = sorted(self.table.loc[self.table["n_tx"] == n_tx, "error_db"].unique().tolist())
        return [each for each in found if name is None or name in self.series(n_tx, each)]

    def series(self, n_tx: int, error_db: float | None = None) -> list[str]:
        """The names of the series that were run, at one size of error or at any."""
        rows = self._panels[n_tx]
        rows = rows if error_db is None else rows[rows["error_db"] == error_db]
        pairs = rows[["method", "kernel"]].drop_duplicates().itertuples(index=False)
        return [m if kernel == self._kernels[n_tx] else f"{m}/{kernel}" for m, kernel in pairs]

    def departures(self, n_tx: int) -> dict[str, Any]:
        """The parameters that differ from what the paper states, with their values."""
        first = dict(self._panels[n_tx].iloc[0]) | {"kernel": self._kernels[n_tx]}
        stated = (name for name in (*STATED, *STATED_OF_THE_WORLD) if pd.notna(first[name]))
        return {name: first[name] for name in stated if first[name] != tables.DEFAULTS[name]}

    def unlike_parameters(self) -> list[str]:
        """The parameters, besides `n_tx`, in which the station counts differ from each other."""
        of_a_trial = ("n_tx", "method", "kernel", "error_db", "seed", "method_source", "own_code")
        names = [name for name in tables.parameter_columns(self.table) if name not in of_a_trial]
        values = (self.table.groupby("n_tx")[name].first() for name in names)
        return [str(each.name) for each in values if each.nunique(dropna=False) > 1]

    def is_the_papers(self, n_tx: int, reading: Mapping[str, Any] | None = None) -> bool:
        """Whether the setting is the paper's, apart from the parameters that `reading` sets."""
        return self.departures(n_tx).items() <= dict(reading or {}).items()


def _checked_kernel(rows: pd.DataFrame) -> str:
    """The kernel that most methods have, once it is sure that these trials can be compared."""
    where = f"The trials with {rows['n_tx'].iloc[0]} stations"
    remedy = "Give each kind of run a folder of its own."
    of_a_method = ("method_source", "own_code")
    for column in tables.parameter_columns(rows):
        if column not in ("method", "kernel", "error_db", "seed"):
            felt = rows[rows["error_db"] > 0] if column in ERROR_KEYWORDS else rows
            within = felt.groupby("method")[column].nunique(dropna=False).max()
            if within > 1 or (column not in of_a_method and felt[column].nunique() > 1):
                if column in of_a_method:
                    remedy = f"If you edited your code, run every setting again. {remedy}"
                values = rows[column].unique().tolist()
                raise ValueError(f"{where} mix {column} = {values}. {remedy}")
    seeds = rows.groupby(["error_db", "method", "kernel"])["seed"].agg(lambda s: tuple(sorted(s)))
    if seeds.nunique() > 1 or len(set(seeds.iloc[0])) < len(seeds.iloc[0]):
        raise ValueError(
            f"{where} were run on different seeds, or on one seed twice, so they cannot be "
            "paired. Run them once each, with the same n_trials and first_seed."
        )
    usual = {_commonest(kernels) for _, kernels in rows.groupby("error_db")["kernel"]}
    if len(usual) > 1:
        raise ValueError(f"{where} mix kernel = {sorted(usual)}. {remedy}")
    return usual.pop()


def _commonest(kernels: pd.Series) -> str:
    """Of equally common kernels, the one that came first."""
    return kernels.value_counts(sort=False).idxmax()
