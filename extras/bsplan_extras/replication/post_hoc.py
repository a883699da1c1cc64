"""The one reading that accounts for most of the paper's claims, and the search that found it.

It is post hoc: it was chosen with the paper's numbers in view, on seeds of its own. Only its
verdicts on `FRESH_SEEDS` are reported.
"""

import itertools
import math
from collections.abc import Iterable, Iterator
from dataclasses import replace
from pathlib import Path

import pandas as pd

from bsplan import checks
from bsplan.experiment.protocol import PAPER_METHODS, STATION_COUNTS, Curves
from bsplan.experiment.trial import Trial
from bsplan_extras.replication import claims, readings
from bsplan_extras.replication.readings import FRESH_SEEDS, PLANAR_M, READINGS, Reading

SEARCH_SEEDS = range(500, 520)
RANGES_DB, CORRELATIONS_M, ERROR_CORRELATION_M = (110, 150), (200, PLANAR_M), 50
SPACINGS_M = {7: (250, 300, 333), 19: (167, 200)}  # the first of each is our default, rounded


def _candidate(range_db: float, correlation_m: float, spacings_m: dict[int, float]) -> Reading:
    return Reading(
        "post hoc",
        {"power_scale": "dbm", "power_range_db": range_db},
        correlation_m,
        world={"error_correlation_m": ERROR_CORRELATION_M},
        spacings_m=spacings_m,
        first_seed=FRESH_SEEDS.start,
    )


NAME = "post_hoc"
# It was fixed before any run on the fresh seeds, so it must not follow a rerun of the search.
READING = _candidate(110, 200, {7: 300, 19: 167})
NAMED = {NAME: READING} | READINGS
_TABLES = {f"{r:g}db_{c:g}m": (r, c) for r, c in itertools.product(RANGES_DB, CORRELATIONS_M)}
N_TRIED = len(_TABLES) * math.prod(map(len, SPACINGS_M.values()))  # the rows of `ranking`


def named(name: str) -> Reading:
    return NAMED[checks.choice("reading", name, NAMED)]


def _search_trials(range_db: float, correlation_m: float) -> Iterator[Trial]:
    """The hexagon at each spacing, and the other methods once. Kernels are not compared."""

    def setting(n_tx: int, error_db: float, spacings_m: dict[int, float]) -> list[Trial]:
        reading = _candidate(range_db, correlation_m, spacings_m)
        reading = replace(reading, noisy=PAPER_METHODS, first_seed=SEARCH_SEEDS.start)
        return reading.setting(n_tx, error_db, len(SEARCH_SEEDS))

    for n_tx, error_db in itertools.product(STATION_COUNTS, readings.READING_ERRORS_DB):
        yield from (each for each in setting(n_tx, error_db, {}) if each.method != "regular")
        for spacing_m in SPACINGS_M[n_tx]:
            trials = setting(n_tx, error_db, {n_tx: spacing_m})
            yield from (each for each in trials if each.method == "regular")


def planned() -> dict[str, Iterable[Trial]]:
    """The trials of the search, by table."""
    return {name: _search_trials(*choices) for name, choices in _TABLES.items()}


def ranking(folder: Path) -> pd.DataFrame:
    """A row for each reading that the search in `folder` tried, the best first.

    The best has most claims replicated or close. Among equals, it has most replicated, and then
    the spacings that are nearest to our defaults. The two claims about improving with T are left
    out, for in the form that they had during the search every reading passed them. The column
    `chosen` marks `READING`, which rounding on another processor can move down from the top.
    """
    rows = []
    for name, choices in _TABLES.items():
        table = readings.read(folder, name)
        for spacings_m in itertools.product(*SPACINGS_M.values()):
            by_count: dict[int, float] = dict(zip(SPACINGS_M, spacings_m, strict=True))
            wanted_m = table["n_tx"].map(by_count)
            is_kept = (table["method"] != "regular") | (table["hexagon_spacing_m"] == wanted_m)
            judged = claims.judge(Curves(table[is_kept]))
            counts = claims.tally(judged[~judged["claim"].str.contains(claims.IMPROVES)]).sum()
            replicated, close = counts["replicated"], counts["close"]
            is_chosen = _candidate(*choices, by_count) == READING
            figures = (replicated + close, replicated, counts.sum(), is_chosen)
            rows.append([*choices, *spacings_m, *figures])
    scores = ["replicated or close", "replicated"]
    columns = ["power_range_db", "correlation_m", "spacing_7_m", "spacing_19_m", *scores]
    found = pd.DataFrame(rows, columns=[*columns, "judged", "chosen"])
    return found.sort_values(scores, ascending=False, kind="stable", ignore_index=True)
