"""The stored results of benchmarks/field: their summaries follow from the trials, and the docs."""

import importlib
from pathlib import Path

import pandas as pd
import pytest

ROOT = Path(__file__).parents[3]


def stored(name):
    return pd.read_csv(ROOT / "results" / "field" / f"{name}.csv").drop(columns="format_version")


@pytest.fixture
def benchmark(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "benchmarks" / "field")
    return importlib.import_module


@pytest.mark.parametrize(
    ("module", "name"),
    [("forecasts", "forecast"), ("aims", "aims"), ("start", "start"), ("whole_city", "city")],
)
def test_a_summary_is_that_of_its_trials(benchmark, module, name):
    summary = benchmark(module).summary(stored(f"{name}_trials"))
    pd.testing.assert_frame_equal(summary, stored(name), check_dtype=False, atol=0.011)


def test_a_stored_trial_has_the_truth_that_a_new_run_finds(benchmark):
    """Rounding on another processor can lead to another design, so the match is loose."""
    first = stored("forecast_trials").query("case == 'sectors' and stated == 1").iloc[0]
    outcome = benchmark("forecasts").Trial("sectors", int(first["seed"]), 6.0, 1).run()
    assert outcome["true"] == pytest.approx(first["true"], rel=0.15)
    assert outcome["low"] < outcome["forecast"] < outcome["high"]


def test_the_docs_give_the_stored_figures():
    page = (ROOT / "docs" / "forecast.md").read_text("utf-8")
    for row in stored("forecast").query("stated > 0").itertuples():
        excess = f"{row.forecast_excess:+.1f} ({row.forecast_excess_low:+.1f} to "
        assert (
            f"| {row.trials} | {excess}{row.forecast_excess_high:+.1f}) | {row.covered:.0f}" in page
        )
    page = (ROOT / "docs" / "antennas.md").read_text("utf-8")
    for row in stored("aims")[:3].itertuples():
        assert f"| {row.percent} ({row.low} to {row.high}) | {row.least} to {row.most} |" in page
    for row in stored("city").itertuples():
        seconds = f"{row.seconds_per_simulation:.1f} ({row.low:.1f} to {row.high:.1f})"
        assert f"{row.n_rx:,} | {seconds} | {row.peak_mb / 1e3:.1f} GB" in page
    page = (ROOT / "docs" / "sionna.md").read_text("utf-8")
    for row in stored("start").itertuples():
        assert f"| {row.gain:+.1f} ({row.low:+.1f} to {row.high:+.1f}) |" in page
