"""The rule for verdicts, and the claims that are drawn from the committed trials."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bsplan
from bsplan.experiment import protocol, sweep, tables
from bsplan.experiment.paper_values import PAPER
from bsplan.experiment.stats import Estimate
from bsplan_extras.replication import claims, controls, readings

RESULTS = Path(__file__).parents[3] / "results"


@pytest.mark.parametrize(
    ("key", "offset", "reach", "verdict"),
    [
        ("throughput_nested_7", 1.4, 1, "replicated"),
        ("throughput_nested_7", -1.6, 1, "close"),
        ("throughput_nested_7", 6, 1, "not replicated"),
        ("gain_7", 2.9, 1, "close"),
        ("gain_7", -3.1, 1, "not replicated"),
        ("crossing_pure_7", 5, 1, "close"),
        ("crossing_pure_7", np.inf, 0, "not replicated"),
        (None, 1.1, 1, "replicated"),
        (None, 0.9, 1, "inconclusive"),
        (None, -1.1, 1, "not replicated"),
    ],
)
def test_the_rule_for_verdicts(key, offset, reach, verdict):
    value = PAPER.get(key, 0) + offset
    estimate = Estimate(value, value - reach, value + reach)
    assert claims.Claim("", None, key).verdict(estimate, n_trials=100) == verdict


def test_every_quoted_number_is_a_claim():
    assert sorted(claim.key for claim in claims.CLAIMS if claim.key) == sorted(PAPER)


@pytest.mark.parametrize("draw", ["normal", "exponential"])
def test_blind_draws_improve_as_often_as_luck_says(draw):
    values = getattr(np.random.default_rng(0), draw)(size=(20_000, 58))
    found, by_luck = claims.improvements(np.maximum.accumulate(values, axis=1)[:, 7:], n_init=8)
    assert found.mean() == pytest.approx(by_luck[0], abs=0.03)


@pytest.fixture(scope="module")
def committed():
    return tables.load(RESULTS / "paper")


def test_committed_claims_follow_from_committed_trials(committed):
    stored = pd.read_csv(RESULTS / "claims.csv", dtype={"paper": str})
    assert list(stored) == ["claim", "paper", "ours", "ci_low", "ci_high", "verdict"]
    assert len(stored) == len(claims.CLAIMS)
    pd.testing.assert_frame_equal(claims.judge(protocol.Curves(committed)), stored, atol=0.011)

    means = committed.query("kernel == 'rbf'").groupby(["method", "n_tx", "error_db"])["mbps_58"]
    means, ours = means.mean(), stored.set_index("claim")["ours"]
    gain = 100 * (means["nested", 19, 0] / means["regular", 19, 0] - 1)
    loss = 100 * (1 - means["nested", 7, 10] / means["nested", 7, 0])
    assert ours["19 stations: gain of nested BO over the hexagon (%)"] == round(gain, 2)
    assert ours["7 stations, 10 dB: loss of nested BO (%)"] == round(loss, 2)


def test_a_search_that_soon_stalls_fails_to_improve_with_t(committed):
    table = committed.query("n_tx == 7 and error_db == 0").copy()
    is_pure = table["method"] == "pure"
    for k in range(11, 59):
        table.loc[is_pure, f"mbps_{k}"] = table["mbps_10"]
    data = protocol.Curves(table)
    assert (data.final("pure", 7) - data("pure", 7)[:, 0]).mean() > 1  # though its curve does rise
    judged = claims.judge(data)
    assert judged["verdict"][judged["claim"].str.contains(claims.IMPROVES)].tolist() == [
        "not replicated"
    ]


def test_the_stored_good_powers_are_on_the_papers_hexagon_and_score_what_they_say(committed):
    good = readings.read(RESULTS / "controls", "good_powers")
    for n_tx in protocol.STATION_COUNTS:
        where = f"n_tx == {n_tx} and seed == 5"
        plain = committed.query(f"{where} and method == 'regular' and error_db == 0").iloc[0]
        rows = good.query(where)
        assert rows["positions"][rows["hexagon_spacing_m"].isna()].tolist() == [plain["positions"]]
        scenario, channel = tables.trial_of(plain).world()
        for row in rows.itertuples():
            gain_db = channel.true_gain_db(np.array(json.loads(row.positions)))
            mbps = bsplan.throughput(scenario, gain_db, json.loads(row.power_mw))
            assert mbps == pytest.approx(row.mbps_58, abs=2e-3)
        curves = controls.rivals(RESULTS, protocol.Curves(committed.query("error_db == 0")), n_tx)
        assert (
            controls.paired(curves[controls.GOOD_HEXAGON][:, 0], curves[controls.HEXAGON][:, 0]).low
            > 0
        )


def test_committed_trials_come_from_this_code(committed, tmp_path):
    """Random search fits no GP, so it is the same on any machine."""
    rows = committed.query("method == 'random' and seed == 3 and error_db in (0, 10)")
    trials = [tables.trial_of(row) for _, row in rows.iterrows()]
    mbps = [o["mbps"] for o in sweep.run(trials, tmp_path, workers=1, progress=False)]
    np.testing.assert_allclose(mbps, rows.filter(like="mbps_"), atol=1e-4)
