"""The rule that names a failed claim's cause, and the pages that are written from the trials."""

import shutil
from pathlib import Path
from types import SimpleNamespace

import pandas as pd
import pytest

from bsplan.experiment import tables
from bsplan.experiment.paper_values import PAPER
from bsplan_extras.replication import diagnosis, pages, post_hoc, quotes, readings

ROOT = Path(__file__).parents[3]
RESULTS = ROOT / "results"
WIDE, PLANAR = (readings.READINGS[name].label for name in ("wide", "planar"))
YES, CLOSE, NO = "replicated", "close", "not replicated"


@pytest.mark.parametrize(
    ("default", "fresh", "same_seeds", "wide", "planar", "cause", "words"),
    [
        (YES, NO, NO, NO, YES, "", ""),
        (NO, YES, NO, YES, YES, "explained", f"Explained by *{WIDE}*, which alone moves ours from"),
        (NO, YES, NO, NO, YES, "explained", f"together, and most by *{WIDE}*"),
        (NO, CLOSE, NO, NO, YES, "partly explained", WIDE),
        (NO, NO, NO, NO, YES, "perhaps explained", PLANAR),
        (CLOSE, CLOSE, YES, NO, YES, "unexplained", "by 2 single changes"),
        (NO, NO, NO, NO, NO, "unexplained", f"nearest change is *{PLANAR}*"),
        (NO, NO, NO, YES, NO, "perhaps explained", "has that choice, yet misses"),
        (NO, YES, NO, YES, YES, "explained", "Other single changes that match it: 1."),
        (YES, YES, YES, NO, YES, "", "fails under 1 of 2"),
        ("inconclusive", YES, NO, YES, YES, "too small to tell", "below 0.8"),
    ],
)
def test_the_rule_for_causes(default, fresh, same_seeds, wide, planar, cause, words):
    rows = {
        readings.ALL_TRIALS: (10, default),
        readings.DEFAULT: (9, same_seeds),
        readings.READINGS["ard"].label: (9, same_seeds),  # it changes nothing, so it is not counted
        WIDE: (2, wide),
        PLANAR: (-1, planar),
    }
    singles = pd.DataFrame(rows.values(), index=list(rows), columns=["ours", "verdict"])
    singles["ours"] += PAPER["gain_19"]
    row = SimpleNamespace(verdict=default, verdict_post_hoc=fresh, ci_high=0.8)
    found = diagnosis.explain(row, "gain_19", singles)
    assert found[0] == cause
    assert words in found[1]


def singles_about(key, offsets):
    values = {label: (PAPER[key] + offset, CLOSE) for label, offset in offsets.items()}
    return pd.DataFrame(values.values(), index=list(values), columns=["ours", "verdict"])


@pytest.mark.parametrize(("of_a_term", "cause"), [(YES, "explained"), (CLOSE, "a contradiction")])
def test_a_ratio_is_not_explained_by_errors_that_cancel(of_a_term, cause):
    singles = singles_about("gain_7", {readings.ALL_TRIALS: 5, readings.DEFAULT: 5, WIDE: 0})
    terms = [SimpleNamespace(verdict_post_hoc=each, ours_post_hoc=1) for each in (YES, of_a_term)]
    row = SimpleNamespace(verdict=NO, verdict_post_hoc=YES)
    found = diagnosis.explain(row, "gain_7", singles, terms)
    assert found[0] == cause
    assert ("cancel" in found[1]) == (of_a_term != YES)


@pytest.mark.parametrize(("offset", "cause"), [(-3, "left open"), (1, "unexplained")])
def test_the_hexagon_is_left_open_only_between_two_spacings(offset, cause):
    offsets = {readings.ALL_TRIALS: 2, readings.DEFAULT: 2, readings.spacing_label(7, 200): offset}
    singles = singles_about("throughput_regular_7", offsets)
    row = SimpleNamespace(verdict=CLOSE, verdict_post_hoc=CLOSE)
    assert diagnosis.explain(row, "throughput_regular_7", singles)[0] == cause


def test_the_post_hoc_reading_comes_from_its_search_and_is_judged_on_other_seeds():
    ranking, reading = post_hoc.ranking(RESULTS / "post_hoc" / "search"), post_hoc.READING
    (row,) = ranking[ranking["chosen"]].itertuples()
    assert row.power_range_db == reading.options["power_range_db"]
    assert row.correlation_m == reading.correlation_m
    assert {7: row.spacing_7_m, 19: row.spacing_19_m} == reading.spacings_m
    assert f"is number {row.Index + 1} among them" in quotes.search(RESULTS)

    def seeds(*folder):
        return set(tables.load(RESULTS.joinpath(*folder))["seed"])

    earlier = seeds("post_hoc", "search") | seeds("paper") | seeds("sensitivity")
    assert len(seeds("post_hoc", "paper") - earlier) == 100


def test_an_edited_or_missing_figure_is_found_and_rewritten(tmp_path, monkeypatch):
    fresh = quotes.parts(RESULTS)
    monkeypatch.setattr(quotes, "parts", lambda _: dict(fresh))
    (tmp_path / "docs").mkdir()
    for page in pages.PAGES:
        shutil.copy(ROOT / page, tmp_path / page)
    results, readme = tmp_path / "results", tmp_path / "README.md"
    original = readme.read_text("utf-8")
    assert pages.differences(results) == []

    readme.write_text(original.replace("| 58 | 1", "| 58 | 2"), "utf-8")
    assert "'headline' should have | Nested BO" in pages.differences(results)[0]
    pages.rewrite(results)
    assert readme.read_text("utf-8") == original

    readme.write_text(original.replace("generated: findings", "findings"), "utf-8")
    assert pages.differences(results) == ["No page has the part 'findings'"]
