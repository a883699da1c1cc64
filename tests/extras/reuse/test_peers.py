"""The benchmark of map reuse: its peers are sound, and its stored figures are its own."""

import importlib
import json
import re
import runpy
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bsplan
from bsplan.experiment import tables
from bsplan.methods import METHODS
from bsplan.radio.scenario import grid
from bsplan_extras.reuse.plots import CHANNEL_PARAMETERS, GAIN_STEPS

pytest.importorskip("optuna", reason="the peers need the extra bsplan[benchmark]")

ROOT = Path(__file__).parents[3]
RESULTS = ROOT / "results" / "reuse"


@pytest.fixture
def benchmark_module(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "benchmarks" / "reuse")
    for name, method in importlib.import_module("peers").PEERS.items():
        monkeypatch.setitem(METHODS, name, method)
    return importlib.import_module


@pytest.mark.parametrize(
    ("peer", "budget"),
    [("tpe", 40), ("optuna_gp", 18), ("cma_es", 58), ("trust_region", 24), ("one_at_a_time", 24)],
)
def test_each_peer_closes_in_on_a_known_optimum(benchmark_module, peer, budget):
    scenario = bsplan.Scenario([(700, 300, -100)], [bsplan.Box((0, 0), (1000, 1000))])
    channel, misses_m = bsplan.ShadowedChannel(scenario, shadowing_db=0.0), []

    def simulator(positions):
        misses_m.append(np.linalg.norm(positions[0] - (700, 300)))
        return channel(positions)

    bsplan.optimize(scenario, simulator, peer, budget)
    assert min(misses_m) < 50
    assert np.median(misses_m[-8:]) < 0.6 * np.median(misses_m[:8])


def test_peers_share_the_start_and_the_power_optimiser(benchmark_module):
    scenario = bsplan.Scenario(grid((0, 0), (1000, 1000), 100.0), bsplan.Scenario.paper(4).regions)
    channel = bsplan.ShadowedChannel(scenario, 1000)
    nested = bsplan.optimize(scenario, channel, "nested", 1)
    fixed = bsplan.Scenario(scenario.receivers, [bsplan.Sites(site) for site in nested.positions])
    for method in ("tpe", "trust_region", "one_at_a_time"):
        result = bsplan.optimize(scenario, channel, method, 1)
        np.testing.assert_allclose(result.positions, nested.positions)
        assert result.value == pytest.approx(bsplan.optimize(fixed, channel).value, rel=1e-4)


@pytest.mark.parametrize("peer", ["tpe", "optuna_gp", "cma_es", "trust_region", "one_at_a_time"])
def test_a_peer_may_send_two_stations_to_the_corner_that_their_boxes_share(benchmark_module, peer):
    class Cornered(METHODS[peer]):
        def next_point(self, rng):
            super().next_point(rng)
            return np.array([1.0, 0.0, 0.0, 0.0])

    boxes = [bsplan.Box((0, 0), (500, 500)), bsplan.Box((500, 0), (1000, 500))]
    scenario = bsplan.Scenario(grid((0, 0), (1000, 500), 100.0), boxes)
    result = bsplan.optimize(scenario, bsplan.ShadowedChannel(scenario), Cornered, 1)
    np.testing.assert_allclose(result.positions, [(500, 0), (500, 0)], atol=1e-3)
    assert result.positions[0, 0] < result.positions[1, 0]


def test_one_at_a_time_moves_one_station(benchmark_module):
    scenario = bsplan.Scenario(grid((0, 0), (1000, 1000), 100.0), bsplan.Scenario.paper(3).regions)
    study = bsplan.Study(scenario, "one_at_a_time")
    best = study.run(bsplan.ShadowedChannel(scenario), 8).positions
    assert (~np.isclose(study.ask(), best).all(axis=1)).sum() == 1


def test_every_ablation_changes_the_run(benchmark_module):
    run = benchmark_module("tasks").Run
    whole = {error_db: run("reuse", 12, 1000, error_db, 4).run()["rows"] for error_db in (0, 10)}
    for name, (_, error_db) in benchmark_module("ablation").ABLATIONS.items():
        without = run(name, 12, 1000, error_db, 4).run()["rows"]
        assert whole[error_db][0]["positions"] != without[0]["positions"], name


def test_a_shorter_run_is_the_start_of_a_longer_one(benchmark_module):
    run = benchmark_module("tasks").Run
    short = run("reuse", 4, 1000, budget=2).run()["rows"][0]
    assert run("reuse", 4, 1000, budget=4, also=(2,)).run()["rows"][0] == short


def test_the_unlimited_search_beats_reuse_with_a_valid_design(benchmark_module):
    run = benchmark_module("tasks").Run
    best = run("unlimited", 7, 1000, budget=1).run()["rows"][0]
    assert best["mbps_1"] > run("reuse", 7, 1000, budget=16).run()["rows"][0]["mbps_16"]
    regions = bsplan.Scenario.paper(7).regions
    for region, position in zip(regions, json.loads(best["positions"]), strict=True):
        assert region.lower[1] - 1e-3 <= position[1] <= region.upper[1] + 1e-3


def test_the_yardstick_of_the_shared_rate_scores_as_the_objective_does(benchmark_module):
    scenario, rng = bsplan.Scenario.paper(5, cell_m=50.0), np.random.default_rng(0)
    gain_db = bsplan.ShadowedChannel(scenario)(rng.uniform(0, 1000, (5, 2)))
    power_mw = rng.uniform(0, 10, 5)
    signals = power_mw[:, None] * 10 ** (gain_db / 10) / scenario.noise_mw
    (log_value,) = benchmark_module("shared_yardstick").log_values(signals[:4], signals[4:])
    expected = bsplan.Objective("shared_rate")(scenario, gain_db, power_mw)
    assert 20 * np.exp(log_value) == pytest.approx(expected)


def test_simulations_needed_counts_from_one(benchmark_module):
    needed = benchmark_module("report").simulations_needed
    assert needed(np.tile([5, 7, 9], (3, 1)), np.array([5, 8, 10])).tolist() == [1, 3, np.inf]


def test_the_simulated_workers_keep_eight_maps_in_flight(benchmark_module, monkeypatch):
    parallel, scenario = benchmark_module("parallel"), bsplan.Scenario.paper(3, cell_m=100.0)
    monkeypatch.setattr(parallel, "REPORTED", (10, 14))
    channel, study, in_flight = bsplan.ShadowedChannel(scenario), bsplan.Study(scenario), []

    def simulator(positions):
        in_flight.append(len(study.open_requests))
        return channel(positions)

    assert len(parallel.side_by_side(study, simulator, np.random.default_rng(0))) == 2
    assert in_flight == [8] * 7 + [7, 6, 5, 4, 3, 2, 1]
    parallel.in_turn(other := bsplan.Study(scenario), channel)
    assert study.n_maps == other.n_maps == 14


def test_the_split_of_the_gain_starts_at_the_stored_nested_bo_and_adds_up():
    gain = pd.read_csv(RESULTS / "gain.csv").query("rung == 'nested'").set_index(["n_tx", "seed"])
    paper = tables.load(ROOT / "results" / "paper")
    paper = paper.query("method == 'nested' and kernel == 'rbf' and error_db == 0")
    stored = paper.set_index(["n_tx", "seed"]).loc[gain.index, "mbps_58"]
    np.testing.assert_allclose(gain["mbps_58"], stored, atol=1e-3)
    summary = pd.read_csv(RESULTS / "summary.csv").set_index(["quantity", "n_tx"])["value"]
    steps = sum(summary[f"gain_58_{step}_mbps"] for step in GAIN_STEPS)
    np.testing.assert_allclose(steps, summary["gain_58_total_mbps"], atol=0.003)


@pytest.mark.parametrize(
    "name",
    [f"trials_{part}" for part in ("main", "unlimited", "peers", "ablation")]
    + ["channels", "shared", "shared_channels"],
)
def test_stored_designs_score_what_is_stored(name):
    path = RESULTS / f"{name}.csv.gz"
    assert tables.matches_record(path)
    for row in tables.read(path).sample(20, random_state=0).itertuples():
        scenario = bsplan.Scenario.paper(row.n_tx)
        channel = {name: getattr(row, name) for name in CHANNEL_PARAMETERS}
        gain_db = bsplan.ShadowedChannel(scenario, row.seed, **channel)(json.loads(row.positions))
        stored = getattr(row, f"mbps_{1 if row.method == 'unlimited' else row.budget}")
        mbps = bsplan.Objective(row.objective)(scenario, gain_db, json.loads(row.power_mw))
        assert mbps == pytest.approx(stored, rel=3e-4)


def test_the_summary_follows_from_the_stored_trials():
    table = tables.load(RESULTS).query("error_db == 0")
    summary = pd.read_csv(RESULTS / "summary.csv").set_index(["quantity", "n_tx"])["value"]
    names = {("reuse", 58): "reuse", ("random_simulations", 16): "recombined_16"}
    for (method, budget, n_tx), rows in table.groupby(["method", "budget", "n_tx"]):
        if budget >= 16:
            name = names.get((method, budget), f"{method}_{budget}") + "_mbps"
            assert summary[name, n_tx] == pytest.approx(rows[f"mbps_{budget}"].mean(), abs=0.006)
    paper = tables.load(ROOT / "results" / "paper").query("kernel == 'rbf' and error_db == 0")
    for n_tx in (7, 19):
        nested = tables.curves(paper, method="nested", n_tx=n_tx)[:, -1]
        assert summary["nested_mbps", n_tx] == pytest.approx(nested.mean(), abs=0.006)


def test_every_measured_table_of_the_manual_follows_from_the_stored_results(benchmark_module):
    manual, text = benchmark_module("manual"), (ROOT / "docs" / "reuse.md").read_text("utf-8")
    measured = text.partition("\n## Measured\n")[2]
    emptied = re.sub(r"^\|.*\n", "", measured, flags=re.MULTILINE)
    assert emptied != measured
    assert manual.page(emptied, RESULTS) == measured, "run: python benchmarks/reuse report"


@pytest.mark.parametrize(("n_trials", "n_checked"), [(2, 1), (5, 1), (30, 5)])
def test_any_number_of_trials_checks_the_yardstick(benchmark_module, n_trials, n_checked):
    runs_of = runpy.run_path(ROOT / "benchmarks" / "reuse" / "__main__.py")["runs_of"]
    harder = [run for run in runs_of("unlimited", n_trials) if run.budget == 3]
    assert sorted(run.n_tx for run in harder) == [7] * n_checked + [19] * n_checked


def test_the_summary_of_a_city_has_the_mean_and_students_interval(benchmark_module):
    runs = pd.DataFrame(
        {
            "n_tx": [100, 10, 10, 100],
            "seed": [0, 0, 1, 1],
            "mean_ms_per_simulation": [600, 10, 20, 800],
        }
    ).assign(objective="x", slowest_ms=1, peak_mb=1, value=4.0, value_without_shortcuts=4.1)
    summary = benchmark_module("city").summary(runs).set_index(["n_tx", "figure"])
    growth = summary.loc[(100, "times_the_smallest"), ["mean", "low", "high", "most"]]
    half = 10 * np.tan(0.475 * np.pi)  # with one degree of freedom, t is Cauchy's distribution
    assert growth.tolist() == pytest.approx([50, 50 - half, 50 + half, 60], abs=1e-3)
    assert summary.loc[(10, "left_to_gain_percent"), "mean"] == 2.5
