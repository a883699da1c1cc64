"""Experiments that the paper lacks: simpler rivals, the luck of our seeds, and another engine."""

from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from bsplan.checks import Array
from bsplan.experiment import protocol, tables
from bsplan.experiment.protocol import STATION_COUNTS, Curves
from bsplan.experiment.stats import Estimate, mean_band
from bsplan.experiment.trial import Trial
from bsplan_extras.replication import readings
from bsplan_extras.replication.readings import FRESH_SEEDS

RANDOM_PLACEMENT = "bsplan_extras.replication.random_placement:RandomPlacement"
GOOD_POWERS = "bsplan_extras.replication.good_powers:GoodPowers"
FAST = {"engine": "fast"}
REPORTED_SEEDS, LATER_SEEDS = range(100), range(100, 1100)
NESTED, PRINTED = "Nested BO", "Nested BO, Algorithm 1 as printed"
HEXAGON, BEST_HEXAGON = "Hexagon at our default spacing", "Hexagon at its best spacing"
PRINTED_HEXAGON = "Hexagon, Algorithm 1 as printed"
GOOD_HEXAGON = "Hexagon with good powers, at our default spacing"
BEST_GOOD_HEXAGON = "Hexagon with good powers, at its best spacing"
RANDOM = "Random placements with the inner BO"


def both_counts(
    names: Sequence[str], seeds: range, options: dict[str, str], **parameters: Any
) -> Iterator[Trial]:
    """`protocol.trials` for each of the paper's numbers of stations."""
    for n_tx in STATION_COUNTS:
        yield from protocol.trials(names, seeds, options, n_tx=n_tx, **parameters)


def _good_power_trials() -> Iterator[Trial]:
    for n_tx, spacings_m in readings.SPACINGS_M.items():
        for spacing_m in (None, *spacings_m):
            options = FAST | {"hexagon_spacing_m": spacing_m}
            yield from protocol.trials([GOOD_POWERS], REPORTED_SEEDS, options, n_tx=n_tx)


def _engine_trials(n_trials: int, budget: int, inner_steps: int, inner: str) -> Iterator[Trial]:
    for engine, inner_engine in (("fast", "fast"), ("botorch", inner)):
        options = {"engine": engine, "inner_engine": inner_engine, "inner_steps": inner_steps}
        yield from protocol.trials(["nested"], range(n_trials), options, n_tx=7, budget=budget)


def planned() -> dict[str, Iterable[Trial]]:
    """The trials of each table."""
    as_printed = FAST | {"maximiser": "candidates"}
    return {
        "random_placement": both_counts([RANDOM_PLACEMENT], REPORTED_SEEDS, FAST),
        "as_printed": both_counts(["nested", "regular"], REPORTED_SEEDS, as_printed),
        "good_powers": _good_power_trials(),
        "later_seeds": both_counts(["regular"], range(LATER_SEEDS.stop), FAST, budget=1),
        "fresh_seeds": protocol.trials(["nested"], FRESH_SEEDS, FAST, n_tx=7),
        "botorch_outer": _engine_trials(30, budget=58, inner_steps=50, inner="fast"),
        "botorch_both": _engine_trials(10, budget=12, inner_steps=10, inner="botorch"),
    }


def rivals(results: Path, default: Curves, n_tx: int) -> dict[str, Array]:
    """The curves (trials, T + 1) of nested BO and of each control, on the same channels."""
    random = Curves(readings.read(results / "controls", "random_placement"))
    printed = Curves(readings.read(results / "controls", "as_printed"))
    good = {}
    if (results / "controls" / "trials_good_powers.csv.gz").exists():  # earlier releases lack it
        table = readings.read(results / "controls", "good_powers")
        good[BEST_GOOD_HEXAGON] = _best_spaced(table, n_tx)("GoodPowers", n_tx)
        good[GOOD_HEXAGON] = Curves(table[table["hexagon_spacing_m"].isna()])("GoodPowers", n_tx)
    spacing = readings.read(results / "sensitivity", "spacing")
    return {
        NESTED: default("nested", n_tx),
        RANDOM: random("RandomPlacement", n_tx),
        PRINTED: printed("nested", n_tx),
        **good,
        BEST_HEXAGON: _best_spaced(spacing, n_tx)("regular", n_tx),
        HEXAGON: default("regular", n_tx),
        PRINTED_HEXAGON: printed("regular", n_tx),
    }


def _best_spaced(table: pd.DataFrame, n_tx: int) -> Curves:
    return Curves(table[table["hexagon_spacing_m"] == readings.best_spacing_m(table, n_tx)])


def paired(first: Array, second: Array) -> Estimate:
    """The mean of `first` - `second`, each (trials,) on the same channels."""
    return Estimate(*map(float, mean_band(first - second)))


def luck(results: Path, default: Curves) -> dict[str, tuple[float, float, Estimate]]:
    """A method's mean on the seeds that we report, its mean on others, and the difference."""
    later = readings.read(results / "controls", "later_seeds")
    fresh = readings.read(results / "controls", "fresh_seeds")
    samples = {}
    for n_tx in STATION_COUNTS:
        mbps = tables.curves(later, n_tx=n_tx)[:, -1]
        label = f"Hexagon, {n_tx} stations, against seeds {_span(LATER_SEEDS)}"
        samples[label] = np.split(mbps, [len(REPORTED_SEEDS)])
    label = f"Nested BO, 7 stations, against seeds {_span(FRESH_SEEDS)}"
    samples[label] = [default.final("nested", 7), tables.curves(fresh, n_tx=7)[:, -1]]
    return {label: _unpaired(*pair) for label, pair in samples.items()}


def _span(seeds: range) -> str:
    return f"{seeds[0]} to {seeds[-1]}"


def _unpaired(ours: Array, others: Array) -> tuple[float, float, Estimate]:
    low, high = stats.ttest_ind(ours, others, equal_var=False).confidence_interval()
    return ours.mean(), others.mean(), Estimate(ours.mean() - others.mean(), low, high)


def engines(results: Path) -> pd.DataFrame:
    """Whole runs of nested BO with 7 stations, with BoTorch in place of our own engine."""
    rows = []
    for name, label in {"botorch_outer": "The outer loop", "botorch_both": "Both loops"}.items():
        table = readings.read(results / "controls", name)
        fast, botorch = (tables.curves(table, engine=each)[:, -1] for each in ("fast", "botorch"))
        first = table.iloc[0]
        size = [len(fast), first["budget"], first["n_init"] + first["inner_steps"]]
        rows.append([label, *size, fast.mean(), botorch.mean(), paired(botorch, fast)])
    columns = ["BoTorch in", "Trials", "Simulations", "Inner evaluations", "Ours", "BoTorch"]
    return pd.DataFrame(rows, columns=[*columns, "BoTorch's lead"])
