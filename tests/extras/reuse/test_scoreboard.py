"""benchmarks/scoreboard: its methods on a made-up place, and its stored results."""

import importlib
import itertools
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bsplan
from bsplan.radio.objectives import BoundObjective

ROOT = Path(__file__).parents[3]
SCENARIO = bsplan.Scenario.paper(n_tx=2, cell_m=100.0)
SITES = np.random.default_rng(0).uniform(0, 1000, (15, 2))
GAIN_DB = bsplan.ShadowedChannel(SCENARIO, 0)(SITES)


def stored(name):
    path = ROOT / "results" / "scoreboard" / f"{name}.csv"
    return pd.read_csv(path).drop(columns="format_version")


@pytest.fixture
def benchmark(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "benchmarks" / "scoreboard")
    return importlib.import_module


@pytest.mark.parametrize("method", ["reuse", "nested"])
def test_a_curve_credits_no_design_before_its_maps_are_paid_for(benchmark, method):
    scenario = bsplan.Scenario(SCENARIO.receivers, [bsplan.Sites(SITES)] * 2, min_power_mw=10)
    study = bsplan.Study(scenario, method, **{"engine": "fast"} if method == "nested" else {})
    curve = benchmark("designs").curve(study, benchmark("places").table(SITES, GAIN_DB), 4)
    for count, value in enumerate(curve, 1):
        pairs = itertools.combinations([each.gain_db for each in study.maps[: 2 * count]], 2)
        best = max(bsplan.throughput(scenario, np.array(pair), [10, 10]) for pair in pairs)
        assert value <= best + 1e-6 and (method == "nested" or value == pytest.approx(best))


def test_greedy_keeps_the_best_site_and_adds_its_best_partner(benchmark):
    scenario = bsplan.Scenario(SCENARIO.receivers, [bsplan.Sites(SITES)] * 2, min_power_mw=10)
    first = np.log1p(10 * 10 ** (GAIN_DB / 10) / scenario.noise_mw).mean(axis=1).argmax()
    partners = (GAIN_DB[[first, m]] for m in range(len(SITES)) if m != first)
    best = max(bsplan.throughput(scenario, pair, [10, 10]) for pair in partners)
    scorer = BoundObjective(scenario, bsplan.Objective())
    assert benchmark("designs").greedy(scorer, GAIN_DB, 0) == pytest.approx(best)


def test_the_summaries_are_those_of_the_trials(benchmark):
    trials = pd.concat(map(stored, benchmark("places").NAMES))
    for found, name in (
        (benchmark("designs").summary(trials), "summary"),
        (benchmark("forecast").summary(stored("forecast")), "forecast_summary"),
    ):
        pd.testing.assert_frame_equal(found, stored(name), check_dtype=False, atol=0.011)


def test_the_manual_gives_the_stored_figures():
    page, summary = (ROOT / "docs" / "scoreboard.md").read_text("utf-8"), stored("summary")
    steps = summary.query("figure in ('after_2', 'after_4', 'after_10')")
    for (*_, method), rows in steps.groupby(["place", "objective", "method"]):
        if method in ("prior", "reuse", "recombined", "nested"):
            assert "| {:.1f}, {:.1f}, {:.1f} |".format(*rows["mean"]) in page
    for row in summary.query("figure == 'gap_closed'").itertuples():
        assert f"| {row.mean:.0f} ({row.low:.0f} to {row.high:.0f}) |" in page
    for row in stored("forecast_summary")[:6].itertuples():
        assert f"| {row.bias:+z.1f} | {row.holds:.0f} | {row.width:.1f} | {row.gain:+z.1f}" in page
