"""Why each claim that our defaults do not replicate fails, as far as the stored trials say.

The cause is found by a rule, so that no sentence outlives the data that it rests on:

- An inconclusive claim has not failed. Its effect is too small for these trials to tell.
- If the post hoc reading replicates the claim on fresh seeds, the cause is one of its choices:
  the one that, changed alone, comes nearest to the paper. A ratio counts only if that reading
  replicates both of its terms, for otherwise two errors cancel.
- Otherwise, if the claim rests on numbers of the paper that conflict, that is the cause.
- Otherwise, if the post hoc reading at least has a better verdict, its choice is a partial cause.
- Otherwise the hexagon's throughput is left open if it lies between ours at two spacings.
- Otherwise, if another single choice replicates it where our defaults on the same seeds do not,
  that is a possible cause. It was picked among many and never confirmed, so it may be chance.
- Otherwise the claim is unexplained.
"""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from bsplan.experiment import tables
from bsplan.experiment.paper_values import PAPER
from bsplan.experiment.protocol import Curves
from bsplan_extras.replication import claims, post_hoc, readings
from bsplan_extras.replication.readings import ALL_TRIALS, DEFAULT, READINGS

CAUSES = CONFIRMED, PARTIAL, CONTRADICTION, OPEN, POSSIBLE, TOO_SMALL, UNEXPLAINED = (
    "explained",
    "partly explained",
    "a contradiction",
    "left open",
    "perhaps explained",
    "too small to tell",
    "unexplained",
)
_POST_HOC_CHOICES = (
    READINGS["wide"].label,
    READINGS["correlated_error"].label,
    readings.spacing_label(7, post_hoc.READING.spacings_m[7]),
)
_DIGITS = 6  # so that printing one digit does not round a rounded figure
_ON_FEWER_SEEDS = {DEFAULT, *(reading.label for reading in READINGS.values())}
# The paper gives the same throughput at 0 and at 10 dB, and also a loss between the two.
_CONTRADICTORY = ("throughput_nested_7", "throughput_10db_7", "loss_10db_7", "gain_7")
_TERMS = {"gain_7": ("throughput_nested_7", "throughput_regular_7")}


def table(results: Path) -> pd.DataFrame:
    """A row per claim: `claims.COLUMNS`, the post hoc reading's, and a `cause` and `diagnosis`."""
    default = Curves(tables.load(results / "paper"))
    singles = readings.judge_all(readings.everything(default, results / "sensitivity"), _DIGITS)
    fresh = claims.judge(Curves(tables.load(results / "post_hoc" / "paper")), digits=_DIGITS)
    found = claims.judge(default, digits=_DIGITS).merge(
        fresh.drop(columns="paper"), on="claim", suffixes=("", "_post_hoc")
    )
    rows = list(zip(claims.CLAIMS, found.itertuples(), strict=True))
    by_key = {claim.key: row for claim, row in rows}
    lines = [
        explain(
            row,
            claim.key,
            singles[singles["claim"] == row.claim].set_index("reading"),
            [by_key[term] for term in _TERMS.get(claim.key or "", ())],
        )
        for claim, row in rows
    ]
    return found.join(pd.DataFrame(lines, columns=["cause", "diagnosis"]))


def changes(key: str | None, singles: pd.DataFrame) -> pd.DataFrame:
    """The single changes that move one claim, the nearest to the paper first.

    `singles` judges the claim under each reading, by label. The result adds our defaults' value
    on the same seeds as `before`, and whether they replicate the claim there too as `held`.
    """
    miss = -singles["ours"] if key is None else (singles["ours"] - PAPER[key]).abs()
    moved = singles.loc[miss.sort_values(kind="stable").index]
    same_seeds = [DEFAULT if label in _ON_FEWER_SEEDS else ALL_TRIALS for label in moved.index]
    before = singles.loc[same_seeds].set_axis(moved.index)
    moved = moved.assign(before=before["ours"], held=before["verdict"] == "replicated")
    return moved[moved["ours"] != moved["before"]]


def explain(
    row: Any, key: str | None, singles: pd.DataFrame, terms: Sequence[Any] = ()
) -> tuple[str, str]:
    """The cause and its sentences. `terms` are the rows of the two numbers of a ratio."""
    moved = changes(key, singles)
    holds = moved["verdict"] == "replicated"
    saving = moved.index[holds & ~moved["held"]]
    if row.verdict == "replicated":
        failures = (moved["verdict"] == "not replicated").sum()
        return "", f"It fails under {failures} of {len(moved)} single changes." * bool(failures)
    if row.verdict == "inconclusive":
        text = f"Too small to tell: the margin, if there is one, is below {row.ci_high:.1f}."
        is_reversed = row.verdict_post_hoc == "not replicated"
        return TOO_SMALL, text + " The post hoc reading reverses it." * is_reversed

    def effect(label: str) -> str:
        return f"moves ours from {moved['before'][label]:z.1f} to {moved['ours'][label]:z.1f}."

    def rivals(named: str | None) -> str:
        count = len(saving.drop(named, errors="ignore"))
        return f" Other single changes that match it: {count}." * bool(count)

    evidence = "the post hoc choices together."  # which were not run singly on every claim
    if chief := next((label for label in moved.index if label in _POST_HOC_CHOICES), None):
        evidence = f"*{chief}*, which alone {effect(chief)}"
    cancels = any(term.verdict_post_hoc != "replicated" for term in terms)
    if row.verdict_post_hoc == "replicated" and not cancels:
        if chief and not holds[chief]:
            evidence = f"the post hoc choices together, and most by {evidence}"
        return CONFIRMED, f"Explained by {evidence}{rivals(chief)}"
    if key in _CONTRADICTORY:
        return CONTRADICTION, _contradiction(row, terms if cancels else (), key == "gain_7")
    if claims.VERDICTS.index(row.verdict_post_hoc) < claims.VERDICTS.index(row.verdict):
        return PARTIAL, f"Partly explained by {evidence}{rivals(chief)}"
    if key == "throughput_regular_7":
        is_beyond = (moved["ours"] - PAPER[key]) * (moved["before"] - PAPER[key]) < 0
        for label in moved.index[is_beyond & ~moved.index.isin(_ON_FEWER_SEEDS)][:1]:
            return OPEN, (
                f"Left open: the paper gives no spacing, and its number lies between two of ours, "
                f"for *{label}* {effect(label)} It also holds under "
                f"{(holds & moved['held']).sum()} other single changes, but on their fewer seeds "
                "it holds under our defaults too."
            )
    for label in saving[:1]:
        undone = " The post hoc reading has that choice, yet misses." * (label in _POST_HOC_CHOICES)
        return POSSIBLE, f"Perhaps *{label}*, which {effect(label)}{undone}{rivals(label)}"
    return UNEXPLAINED, (
        f"Unexplained by {len(moved)} single changes and the post hoc reading. The nearest change "
        f"is *{moved.index[0]}*, which {effect(moved.index[0])}"
    )


def _contradiction(row: Any, missed_terms: Sequence[Any], is_gain: bool) -> str:
    noisy, loss = PAPER["throughput_10db_7"], PAPER["loss_10db_7"]
    exact, hexagon = noisy / (1 - loss / 100), PAPER["throughput_regular_7"]
    if not is_gain:
        return (
            f"A contradiction: the paper gives {noisy} both at 0 and at 10 dB, yet a loss of "
            f"{loss}% between them. That loss would put 0 dB at {exact:.1f}."
        )
    text = (
        f"It inherits the contradiction, being {noisy} over {hexagon}. With {exact:.1f} it would "
        f"be {100 * (exact / hexagon - 1):.1f}."
    )
    if missed_terms and row.verdict_post_hoc == "replicated":
        ratio = " over ".join(f"{term.ours_post_hoc:.1f}" for term in missed_terms)
        text += f" The post hoc match explains nothing: in its {ratio}, two errors cancel."
    return text


def tally(found: pd.DataFrame) -> pd.DataFrame:
    """How many of the claims in a `table` have each cause, for numbers and orderings apart."""
    return claims.count_by_kind(found, "cause", CAUSES)
