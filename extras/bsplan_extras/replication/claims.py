"""Every quantitative statement of the paper's evaluation, judged against stored trials.

The rule, with 95% intervals from a bootstrap over trials, paired by channel:

- A quoted number is itself a mean of 100 random trials, so it carries an error like ours. It is
  `replicated` if it lies within our interval, widened about our value by sqrt(1 + our trials /
  100) and half its last digit; `close` if not, but within 5% of our throughput, 3 points of our
  percentage or 5 steps of our crossing; and otherwise `not replicated`.
- An ordering is measured by its smallest margin in Mbit/s. It is `replicated` if the margin's
  interval is above zero, `not replicated` if it is below zero, and otherwise `inconclusive`.

The paper says that its searches improve with T. The best of more tries cannot be worse, so we ask
that each BO improve more often than blind draws would. That margin is a number of improvements.
"""

import math
from collections.abc import Callable, Container, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bsplan.checks import Array
from bsplan.experiment.paper_values import PAPER
from bsplan.experiment.protocol import PAPER_METHODS, STATION_COUNTS, Curves
from bsplan.experiment.stats import Estimate, of_means

COLUMNS = ["claim", "paper", "ours", "ci_low", "ci_high", "verdict"]
VERDICTS = ["replicated", "close", "inconclusive", "not replicated"]
PAPER_TRIALS = 100
CLOSE_THROUGHPUT_SHARE, CLOSE_PERCENT_POINTS, CLOSE_STEPS = 0.05, 3.0, 5.0
OTHER_KERNELS = ("nested/scaled_rbf", "nested/matern52")
IMPROVES = "every BO improves with T more often than blind draws"
IMPROVED = "every search improves with T"  # its form in the claims.csv of earlier releases
NAMES = {
    "nested": "nested BO",
    "placement": "placement only",
    "regular": "the hexagon",
    "pure": "pure BO",
    "random": "random search",
}


@dataclass(frozen=True)
class Claim:
    """`key` names the number in `PAPER`; without one, the claim is that a margin is positive."""

    text: str
    measure: Callable[[Curves], Estimate]
    key: str | None = None
    margin_unit: str = "Mbit/s"

    @property
    def label(self) -> str:
        """Its name in a table of verdicts."""
        return self.text if self.key else f"{self.text} (margin, {self.margin_unit})"

    @property
    def n_tx(self) -> int:
        return int(self.text.split()[0])

    def verdict(self, ours: Estimate, n_trials: int) -> str:
        if math.isnan(ours.low):
            return "inconclusive"
        if self.key is None:
            undecided = "not replicated" if ours.high < 0 else "inconclusive"
            return "replicated" if ours.low > 0 else undecided
        half_digit, close = 0.05, CLOSE_PERCENT_POINTS
        if self.key.startswith("throughput"):
            close = CLOSE_THROUGHPUT_SHARE * ours.value
        elif self.key.startswith("crossing"):
            half_digit, close = 0.5, CLOSE_STEPS
        if math.isinf(ours.value):  # the curves never cross
            return "replicated" if ours.low <= PAPER[self.key] + half_digit else "not replicated"
        gap = PAPER[self.key] - ours.value
        reach = ours.high - ours.value if gap > 0 else ours.value - ours.low
        if abs(gap) <= math.sqrt(1 + n_trials / PAPER_TRIALS) * reach + half_digit:
            return "replicated"
        return "close" if abs(gap) <= close else "not replicated"


def _mean(name: str, n_tx: int, error_db: float, data: Curves) -> Estimate:
    return of_means(lambda mean: mean, data.final(name, n_tx, error_db))


def gain_percent(n_tx: int, error_db: float, data: Curves) -> Estimate:
    """How far nested BO is above the hexagon."""
    return percent_above(*(data.final(name, n_tx, error_db) for name in ("nested", "regular")))


def percent_above(first: Array, second: Array) -> Estimate:
    """How far the mean of `first` is above that of `second`, each (trials,) and paired."""
    return of_means(lambda a, b: 100 * (a / b - 1), first, second)


def loss_percent(n_tx: int, data: Curves) -> Estimate:
    """How much 10 dB of error costs nested BO."""
    pair = (data.final("nested", n_tx, error_db) for error_db in (0, 10))
    return of_means(lambda exact, noisy: 100 * (1 - noisy / exact), *pair)


def improvements(curves: Array, n_init: int) -> tuple[Array, Array]:
    """(trials,) how many steps of `curves` (trials, T + 1) rise, and how many would by luck.

    Of k independent draws from any continuous distribution, the last is best with probability 1/k.
    """
    by_luck = (1 / (n_init + np.arange(1, curves.shape[1]))).sum()
    return (np.diff(curves) > 0).sum(axis=1), np.full(len(curves), by_luck)


def _crossing(name: str, data: Curves) -> Estimate:
    def first_step_above(curve: Array, regular: Array) -> Array:
        above = curve > regular
        return np.where(above.any(axis=1), above.argmax(axis=1), np.inf)

    return of_means(first_step_above, data(name, 7), data("regular", 7))


def _margin(pairs: Iterable[tuple[Array, Array]]) -> Estimate:
    differences = np.column_stack([higher - lower for higher, lower in pairs])
    return of_means(lambda means: means.min(axis=1), differences)


def _beats(
    winners: Iterable[str], losers: Iterable[str], n_tx: int, error_db: float, data: Curves
) -> Estimate:
    final = partial(data.final, n_tx=n_tx, error_db=error_db)
    return _margin((final(winner), final(loser)) for winner in winners for loser in losers)


def _but(*names: str) -> list[str]:
    return [name for name in PAPER_METHODS if name not in names]


def _numbers() -> Iterator[Claim]:
    for name in PAPER_METHODS:
        text = f"7 stations: throughput of {NAMES[name]} (Mbit/s)"
        yield Claim(text, partial(_mean, name, 7, 0), f"throughput_{name}_7")
    for n in STATION_COUNTS:
        text = f"{n} stations: gain of nested BO over the hexagon (%)"
        yield Claim(text, partial(gain_percent, n, 0), f"gain_{n}")
    for name in ("placement", "pure"):
        text = f"7 stations: step T at which {NAMES[name]} passes the hexagon"
        yield Claim(text, partial(_crossing, name), f"crossing_{name}_7")
    for n in STATION_COUNTS:
        text = f"{n} stations, 10 dB: loss of nested BO (%)"
        yield Claim(text, partial(loss_percent, n), f"loss_10db_{n}")
    text = "7 stations, 10 dB: gain of nested BO over the hexagon (%)"
    yield Claim(text, partial(gain_percent, 7, 10), "gain_10db_7")
    for n in STATION_COUNTS:
        text = f"{n} stations, 10 dB: throughput of nested BO (Mbit/s)"
        yield Claim(text, partial(_mean, "nested", n, 10), f"throughput_10db_{n}")


def _orderings(n: int) -> Iterator[Claim]:
    def nested_leads_early(data: Curves) -> Estimate:
        return _margin([(data("nested", n)[:, 0], data.final("regular", n))])

    def outrun_luck(data: Curves) -> Estimate:
        n_init = data.table.loc[data.table["n_tx"] == n, "n_init"].max()
        return _margin(improvements(data(name, n), n_init) for name in _but("regular", "random"))

    def all_fall(data: Curves) -> Estimate:
        return _margin((data.final(name, n), data.final(name, n, 10)) for name in PAPER_METHODS)

    def beats(winners: Iterable[str], losers: Iterable[str], error_db: float = 0) -> partial:
        return partial(_beats, winners, losers, n, error_db)

    yield Claim(f"{n} stations: nested BO is best", beats(["nested"], _but("nested")))
    yield Claim(f"{n} stations: {IMPROVES}", outrun_luck, margin_unit="improvements")
    if n == 7:
        yield Claim("7 stations: nested BO beats the hexagon at T = 0", nested_leads_early)
        yield Claim("7 stations: random search is worst", beats(_but("random"), ["random"]))
    else:
        yield Claim(f"{n} stations: pure BO is second", beats(["pure"], _but("nested", "pure")))
        for name in ("regular", "random"):
            text = f"{n} stations: placement only is below {NAMES[name]}"
            yield Claim(text, beats([name], ["placement"]))
    yield Claim(f"{n} stations, 10 dB: every method loses throughput", all_fall)
    yield Claim(f"{n} stations, 10 dB: nested BO is best", beats(["nested"], _but("nested"), 10))
    text = f"{n} stations, 10 dB: unscaled RBF is the best kernel"
    yield Claim(text, beats(["nested"], OTHER_KERNELS, 10))


CLAIMS = [*_numbers(), *_orderings(7), *_orderings(19)]


def judge(
    data: Curves, station_counts: Container[int] = STATION_COUNTS, digits: int = 2
) -> pd.DataFrame:
    """A row of `COLUMNS` for each claim whose trials are in `data`. Orderings have `paper` > 0."""
    rows = []
    for claim in (claim for claim in CLAIMS if claim.n_tx in station_counts):
        with suppress(LookupError):
            ours = claim.measure(data)
            paper = "> 0" if claim.key is None else f"{PAPER[claim.key]}"
            verdict = claim.verdict(ours, data.n_trials_of(claim.n_tx))
            rows.append([claim.label, paper, *np.round(ours, digits), verdict])
    return pd.DataFrame(rows, columns=COLUMNS)


def kinds(verdicts: pd.DataFrame) -> Any:
    """For each row of `judge`, whether it is among the "quoted numbers" or the "orderings"."""
    return np.where(verdicts["paper"] == "> 0", "orderings", "quoted numbers")


def tally(verdicts: pd.DataFrame) -> pd.DataFrame:
    """How many of the judged claims have each verdict, for quoted numbers and orderings apart."""
    return count_by_kind(verdicts, "verdict", VERDICTS)


def count_by_kind(verdicts: pd.DataFrame, column: str, values: Sequence[str]) -> pd.DataFrame:
    """How many claims of each kind have each of `values` in `column`."""
    counts = pd.crosstab(kinds(verdicts), verdicts[column].to_numpy())
    return counts.reindex(columns=values, fill_value=0).rename_axis(index=None, columns=None)


def are_alike(first: pd.Series, second: pd.Series) -> bool:
    """Whether two rows of `judge` say the same, but for a last digit that was rounded otherwise."""
    numbers, words = ["ours", "ci_low", "ci_high"], ["paper", "verdict"]
    values = [row[numbers].to_numpy(float) for row in (first, second)]
    is_close = np.allclose(values[0], values[1], rtol=0, atol=0.011, equal_nan=True)
    return is_close and first[words].tolist() == second[words].tolist()
