"""`bsplan verify` accepts what this code stored, and catches altered data or an altered model."""

import gzip
import hashlib
import json
import re
import shutil
from pathlib import Path

import pandas as pd
import pytest

from bsplan import bo, cli
from bsplan.experiment import protocol, sweep, tables
from bsplan.methods import paper
from bsplan.methods.settings import Settings
from bsplan.simulators import shadowed
from bsplan_extras.replication import claims
from bsplan_extras.replication.verify import inspect

ROOT = Path(__file__).parents[3]
TRIALS = protocol.trials(
    protocol.PAPER_METHODS,
    range(30),
    Settings(engine="fast", inner_steps=6),
    n_tx=4,
    budget=10,
    cell_m=50,
)


@pytest.fixture(scope="module")
def outcomes(tmp_path_factory):
    return sweep.run(TRIALS, tmp_path_factory.mktemp("cache"), workers=1, progress=False)


@pytest.fixture
def stored(tmp_path, outcomes):
    tables.save(tmp_path, "small", TRIALS, outcomes, "custom", 0)
    return tmp_path


def verify(folder, capsys):
    status = cli.main(["verify", "--results", str(folder), "--sample", "30", "--workers", "1"])
    return status, re.findall(r"^FAILED.*(?:\n .*)*", capsys.readouterr().out, re.MULTILINE)


def test_verify_accepts_untouched_data(stored, capsys):
    assert verify(stored, capsys) == (0, [])


def test_heights_and_several_channels_are_verified_and_are_not_the_papers_setting(tmp_path, capsys):
    world = {"n_tx": 3, "budget": 9, "cell_m": 250, "height_m": (10, 30), "n_channels": 2}
    trials = protocol.trials(["random"], range(2), {"engine": "fast"}, **world)
    outcomes = sweep.run(trials, tmp_path / "cache", workers=1, progress=False)
    tables.save(tmp_path, "small", trials, outcomes, "custom", 0)
    assert verify(tmp_path, capsys) == (0, [])
    assert {"height_m", "n_channels"} < set(protocol.Curves(tables.load(tmp_path)).departures(3))


def test_verify_catches_one_altered_number(stored, capsys):
    path = stored / "trials_small.csv.gz"
    table = pd.read_csv(path)
    table.loc[0, "mbps_4"] += 0.01
    table.to_csv(path, index=False)
    status, failures = verify(stored, capsys)
    assert status == 1
    assert "checksums" in failures[0]


def test_verify_catches_a_missing_table(stored, capsys):
    shutil.copy(stored / "trials_small.json", stored / "trials_gone.json")
    assert "trials_gone.csv.gz" in verify(stored, capsys)[1][0]


def test_verify_catches_altered_data_with_a_forged_checksum(tmp_path, outcomes, capsys):
    altered = json.loads(json.dumps(outcomes))
    altered[0]["mbps"][-1] += 0.1
    tables.save(tmp_path, "small", TRIALS, altered, "custom", 0)
    status, failures = verify(tmp_path, capsys)
    assert status == 1
    assert "149 of 150 stored designs" in failures[0]


def test_verify_catches_an_altered_channel(stored, capsys, monkeypatch):
    monkeypatch.setattr(shadowed, "MIN_DISTANCE_M", 20.0)
    status, failures = verify(stored, capsys)
    assert status == 1
    assert "stored designs" in failures[0]


def test_verify_catches_a_weakened_method(stored, capsys, monkeypatch):
    monkeypatch.setattr(paper.Nested, "choose_power_mw", paper.PlacementOnly.choose_power_mw)
    status, failures = verify(stored, capsys)
    assert status == 1
    assert "is not chance" in failures[0]


def test_verify_allows_for_trajectories_that_diverge(stored, capsys, monkeypatch):
    def other_candidates(self, rng, count):
        return rng.random((count, len(self.lower)))[:, ::-1].copy()

    monkeypatch.setattr(bo.algorithm.Cube, "sample", other_candidates)
    assert cli.main(["verify", "--results", str(stored), "--sample", "30", "--workers", "1"]) == 0
    assert "which is chance" in capsys.readouterr().out


def test_verify_says_plainly_when_other_code_made_the_tables(stored, capsys):
    record = json.loads((stored / "trials_small.json").read_text())
    (stored / "trials_small.json").write_text(json.dumps(record | {"code_fingerprint": "0123"}))
    assert cli.main(["verify", "--results", str(stored), "--workers", "1"]) == 0
    assert f"1 of 1 records were NOT made by this code: 1 in {stored}" in capsys.readouterr().out


def test_the_committed_results_are_whole_and_the_docs_quote_them():
    findings = inspect(ROOT / "results" / "paper")
    assert [check.text for check in findings if not check.passed] == []
    assert any("README" in check.text for check in findings)


@pytest.fixture
def results(tmp_path, monkeypatch):
    """What the profile "paper" would store if it had 20 trials and two sizes of error."""
    monkeypatch.setitem(protocol.PROFILES, "paper", protocol.Profile(20, (0, 10)))
    (tmp_path / "paper").mkdir()
    for name in ("n7_e0", "n7_e10", "n19_e0", "n19_e10"):
        shutil.copy(ROOT / "results" / "paper" / f"trials_{name}.json", tmp_path / "paper")
        table = pd.read_csv(ROOT / "results" / "paper" / f"trials_{name}.csv.gz")
        forge(tmp_path, table[table["seed"] < 20], name, whole_record=True)
    claims.judge(protocol.Curves(tables.load(tmp_path / "paper"))).to_csv(
        tmp_path / "claims.csv", index=False
    )
    return tmp_path


def forge(results, table, name="n7_e0", whole_record=False):
    """Store `table` and make its checksum good; and, if asked, the rest of its record."""
    text, path = table.to_csv(index=False).encode(), results / "paper" / f"trials_{name}.json"
    path.with_suffix(".csv.gz").write_bytes(gzip.compress(text, compresslevel=1))
    record = json.loads(path.read_text()) | {"csv_sha256": hashlib.sha256(text).hexdigest()}
    if whole_record:
        seeds = sorted(set(table["seed"].tolist()))
        record["seeds"] = {"first": seeds[0], "last": seeds[-1], "all": seeds}
        record["trials"] = len(table)
        record["parameters"] = {k: list(set(table[k].dropna())) for k in record["parameters"]}
    path.write_text(json.dumps(record))


def failures(results):
    return "\n".join(check.text for check in inspect(results / "paper") if not check.passed)


def without_worst_seeds(table):
    worst = table[table["method"] == "nested"].groupby("seed")["mbps_58"].mean().nsmallest(15)
    return table[~table["seed"].isin(worst.index)]


def with_cell(method, column, value):
    def alter(table):
        table.loc[(table["method"] == method).idxmax(), column] = value
        return table

    return alter


def relabelled(table):
    is_rbf, names = table["kernel"] == "rbf", {"nested": "placement", "placement": "nested"}
    return table.assign(method=table["method"].mask(is_rbf, table["method"].replace(names)))


def inflated(table):
    table.loc[table["method"] == "nested", table.filter(like="mbps_").columns] *= 1.05
    return table


ALTERATIONS = {
    "worst seeds dropped": (without_worst_seeds, False, "has 35 rows, and its record says 140"),
    "and their record too": (without_worst_seeds, True, "lacks 105 trials"),
    "a seed in place of another": (with_cell("nested", "seed", 1), True, "extra trial for"),
    "a curve dropped": (lambda t: t[t["method"] != "pure"], True, "lacks 20 trials, such as pure"),
    "a parameter changed": (lambda t: t.assign(inner_steps=99), False, r"inner_steps is \[99\]"),
    "and its record too": (lambda t: t.assign(inner_steps=99), True, "should not hold 140"),
    "a curve that falls": (with_cell("nested", "mbps_30", 200), True, "falls"),
    "a value left out": (with_cell("random", "mbps_9", None), True, "is not a throughput"),
    "a hexagon that moves": (with_cell("regular", "mbps_1", 1), True, "simulated once"),
    "too much power": (with_cell("pure", "power_mw", str([20] * 7)), True, "cannot choose"),
    "a station astray": (with_cell("pure", "positions", str([[1, 1]] * 7)), True, "its region"),
    "two methods swapped": (relabelled, True, "placement .* has a power"),
    "one method inflated": (inflated, True, "throughput of nested BO .* should read"),
}


def test_the_data_passes_before_it_is_altered(results):
    assert failures(results) == ""


@pytest.mark.parametrize(("alter", "whole_record", "fault"), ALTERATIONS.values(), ids=ALTERATIONS)
def test_an_alteration_is_caught_though_its_checksum_is_good(results, alter, whole_record, fault):
    table = pd.read_csv(results / "paper" / "trials_n7_e0.csv.gz")
    forge(results, alter(table), whole_record=whole_record)
    assert re.search(fault, failures(results))


def test_a_setting_that_is_gone_with_its_record_is_caught(results):
    for path in results.glob("paper/trials_n19_e10.*"):
        path.unlink()
    assert "lacks trials_n19_e10.csv.gz" in failures(results)


def test_the_verdicts_that_an_earlier_release_stored_are_accepted(results):
    path = results / "claims.csv"
    path.write_text(path.read_text().replace(claims.IMPROVES, claims.IMPROVED))
    assert failures(results) == ""


def test_an_altered_verdict_is_caught(results):
    path = results / "claims.csv"
    path.write_text(path.read_text().replace("not replicated", "replicated", 1))
    assert "should read" in failures(results)
