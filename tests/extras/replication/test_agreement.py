"""The run on BoTorch is reported and verified truthfully, whichever of its trials are stored."""

import json
from dataclasses import replace
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pytest
from scipy import stats

from bsplan.experiment import tables
from bsplan.experiment.protocol import PAPER_METHODS, Curves
from bsplan.experiment.trial import Trial
from bsplan_extras.replication import agreement, profiles, quotes, report_plots, verify

RESULTS = Path(__file__).parents[3] / "results"
SINGLE_LOOP = PAPER_METHODS[1:]


@pytest.fixture(scope="module")
def default():
    table = tables.load(RESULTS / "paper")
    return Curves(table.query("error_db == 0 and kernel == 'rbf'"))


@pytest.fixture
def root(tmp_path):
    (tmp_path / "results" / "paper").mkdir(parents=True)
    (tmp_path / "results" / "botorch").mkdir()
    yield tmp_path / "results" / "botorch"
    plt.close("all")


def store(folder, default, n_tx, methods, seeds, shift=lambda seed: 0, inner="botorch"):
    """The compiled engine's trials under BoTorch's name, each curve moved by `shift`."""
    rows = default.table.query("n_tx == @n_tx and method in @methods and seed in @seeds")
    trials, outcomes = [], []
    for _, row in rows.iterrows():
        trial = tables.trial_of(row)
        settings = replace(trial.settings, engine="botorch", inner_engine=inner)
        trials.append(replace(trial, settings=settings))
        design = {name: json.loads(row[name]) for name in ("positions", "power_mw")}
        mbps = row.filter(like="mbps_").to_numpy(float) + shift(trial.seed)
        outcomes.append(design | {"mbps": mbps, "cpu_seconds": 0})
    tables.save(folder, f"n{n_tx}_e0", trials, outcomes, "botorch", 0)


def said(root, default):
    table = agreement.load(root)
    return quotes.botorch_summary(table, default), quotes.botorch(table, default)


def findings(root):
    found = verify.inspect(root)
    failed = "\n".join(check.text for check in found if not check.passed)
    return failed, "\n".join(check.text for check in found if check.is_note)


def test_with_no_trial_nothing_is_claimed(root, default):
    for text in said(root, default):
        assert text.lstrip("- ") == "**No trial of Fig. 3 from BoTorch alone is stored yet.**"
    assert "seeds 0 to 15 of nested BO with 7 and 19 stations" in agreement.what_is_missing(
        agreement.load(root)
    )
    assert len(report_plots.engine_leads([]).axes[0].get_yticks()) == 0


def test_too_few_trials_get_no_interval_and_missing_ones_are_named(root, default):
    store(root, default, 7, SINGLE_LOOP, range(6))
    assert "It has no trial of nested BO yet" in said(root, default)[0]
    store(root / "nested", default, 7, ["nested"], [0, 2], shift=float)
    summary, page = said(root, default)
    assert "unfinished:** it has 26 of 832" in summary
    assert "2 whole trials of nested BO, BoTorch's lead in Mbit/s is 1.0 (too few" in summary
    assert "With 19 stations it has no trial of nested BO" in summary
    assert "in 0 of 3" in summary
    assert "nan" not in summary + page
    failed, notes = findings(root)
    assert failed == ""
    for text in (page, notes):
        assert "seeds 1 and 3 to 15 of nested BO with 7 stations" in text
        assert "seeds 0 to 99 of placement only, the hexagon, pure BO and random search" in text
    few, many = report_plots.on_botorch(agreement.pairs(agreement.load(root), default)).axes
    assert few.get_legend_handles_labels()[1][0] == "Nested BO: 2 trials, too few for a band"
    assert (len(few.collections), len(many.collections)) == (4, 0)


def test_the_difference_is_paired_by_seed(root, default):
    seeds = [1, 4, 5, 9, 11, 15]
    store(root, default, 19, ["nested"], seeds, shift=float)
    (pair,) = agreement.pairs(agreement.load(root), default)
    expected = stats.ttest_1samp(seeds, 0).confidence_interval()
    assert pair.lead == pytest.approx((np.mean(seeds), *expected), abs=1e-3)
    assert "in 1 of 1: nested BO with 19 stations" in said(root, default)[0]


def test_a_finished_run_is_not_called_unfinished(root, default, monkeypatch):
    monkeypatch.setattr(agreement, "PLANNED", dict.fromkeys(PAPER_METHODS, range(1)))
    for n_tx in (7, 19):
        store(root, default, n_tx, PAPER_METHODS, [0])
    assert findings(root) == ("", "")
    assert "unfinished" not in "".join(said(root, default))


def test_a_trial_stored_twice_or_not_on_botorch_alone_fails(root, default):
    store(root, default, 7, ["nested"], [0])
    store(root / "nested", default, 7, ["nested"], [0])
    assert "should not hold 1 trials" in findings(root)[0]
    (root / "trials_n7_e0.csv.gz").unlink()
    assert "checksums" in findings(root)[0]
    (root / "trials_n7_e0.json").unlink()
    assert findings(root)[0] == ""
    store(root, default, 19, ["regular"], [0], inner="fast")
    assert "should not hold 1 trials" in findings(root)[0]


def test_a_users_quick_run_on_botorch_is_held_to_a_plan_on_botorch(root, default):
    store(root, default, 7, ["nested"], [0])
    table = tables.load(root)
    assert tables.trial_of(table.iloc[0]) in profiles.of_folder({"n7_e0": table}, "quick")["n7_e0"]


def test_verify_rescores_and_reruns_only_the_start_of_nested_bo(root, default, monkeypatch):
    budgets, run = [], Trial.run

    def compiled_instead(trial):
        budgets.append(trial.budget)
        settings = replace(trial.settings, engine="fast", inner_engine="fast")
        return run(replace(trial, settings=settings))

    monkeypatch.setattr(Trial, "run", compiled_instead)
    store(root, default, 7, ["random"], [0])
    store(root / "nested", default, 7, ["nested"], [0], shift=lambda seed: 1)
    found = {check.text: check for check in verify.verify(root, 1, 0, workers=1, progress=False)}
    assert sorted(budgets) == [2, 58]
    assert not found["1 of 2 stored designs score their stored throughput"].passed
    reruns = [*found.values()][-1]
    assert reruns.is_note
    assert "first 2 simulations only" in reruns.text
    assert "too few to tell chance from a fault" in reruns.text
