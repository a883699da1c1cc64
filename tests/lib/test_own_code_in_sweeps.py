"""A researcher's own code runs in sweeps, and no edit to any code is answered from a cache."""

import importlib
import os
import shutil
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

import bsplan
import bsplan_extras
from bsplan.experiment import protocol, sweep, tables
from bsplan.experiment.trial import Trial

MINE = """
import numpy as np
import bsplan
from my_numbers import LEVEL

LOSS_DB, BONUS, BOLDNESS = 40.0, 1.0, 2.0

class Mine(bsplan.Method):
    def choose_positions(self, rng):
        return [rng.uniform(box.lower, box.upper) for box in self.scenario.regions]

    def choose_power_mw(self, gain_db, rng):
        return [LEVEL, 10.0]

class Edge(bsplan.Objective):
    def __call__(self, scenario, gain_db, power_mw):
        return BONUS + np.quantile(gain_db.max(axis=0), 0.05) - power_mw[0]

def optimism(mean, sd, best):
    return mean + BOLDNESS * sd

def free_space(scenario, seed):
    def simulate(positions):
        distance_m = np.linalg.norm(positions[:, None] - scenario.receivers, axis=2)
        return -LOSS_DB - 20 * np.log10(1 + distance_m)
    return simulate
"""
SMALL = {"n_tx": 2, "cell_m": 200, "budget": 5}
QUICK = {"engine": "fast", "n_init": 3, "inner_steps": 3}


def own_trials():
    own = {"channel": "mine:free_space", "objective": "mine:Edge"}
    options = QUICK | {"acquisition": "mine:optimism"}
    return protocol.trials(["mine:Mine", "nested"], [0], options, **own, **SMALL)


def run(trials, cache, **options):
    outcomes = sweep.run(trials, cache, progress=False, **{"workers": 1} | options)
    return [{k: v for k, v in outcome.items() if k != "cpu_seconds"} for outcome in outcomes]


def edit(path, old, new):
    assert old in path.read_text()
    later = path.stat().st_mtime + 2  # Python's own cache of byte code counts whole seconds
    path.write_text(path.read_text().replace(old, new))
    os.utime(path, (later, later))


@pytest.fixture
def mine(tmp_path, monkeypatch):
    (tmp_path / "mine.py").write_text(MINE)
    (tmp_path / "my_numbers.py").write_text("LEVEL = 3.0\n")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    yield tmp_path / "mine.py"
    for name in ("mine", "my_numbers"):
        sys.modules.pop(name, None)


def test_own_code_gives_the_same_here_and_on_local_workers(mine, tmp_path):
    here = run(own_trials(), tmp_path / "here")
    assert run(own_trials(), tmp_path / "workers", workers=2) == here

    module, scenario = sys.modules["mine"], bsplan.Scenario.paper(2, cell_m=200)
    simulator = module.free_space(scenario, 0)
    direct = bsplan.optimize(scenario, simulator, module.Mine, 5, objective=module.Edge())
    assert here[0]["value"] == direct.history.tolist()
    assert here[0]["mbps"][-1] == direct.throughput_mbps


def test_own_code_reaches_a_dask_worker_that_lacks_its_file(mine, tmp_path, cluster):
    with cluster.worker():
        there = run(own_trials(), tmp_path / "there", scheduler=cluster.address)
    assert there == run(own_trials(), tmp_path / "here")


def test_a_class_from_a_notebook_runs_on_workers_and_is_told_from_its_edit(tmp_path):
    def outcome(power_mw):
        source = MINE.replace("from my_numbers import LEVEL", f"LEVEL = {power_mw}")
        exec(source, namespace := {"__name__": "__main__"})
        return run([Trial(namespace["Mine"], seed=0, **SMALL)], tmp_path, workers=2)[0]

    assert [outcome(power_mw)["power_mw"][0] for power_mw in (3, 4)] == pytest.approx([3, 4])


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("[LEVEL, 10.0]", "[LEVEL, 5.0]"),
        ("= 40.0,", "= 60.0,"),
        (" 1.0, 2.0", " 7.0, 2.0"),
        ("mean + BOLDNESS * sd", "-mean"),
    ],
    ids=["method", "channel", "objective", "acquisition"],
)
def test_an_edit_to_own_code_is_computed_again(mine, tmp_path, old, new):
    before = run(own_trials(), tmp_path / "cache")
    edit(mine, old, new)
    after = run(own_trials(), tmp_path / "cache")
    assert after != before
    assert after == run(own_trials(), tmp_path / "empty")


def test_an_edit_to_a_module_that_own_code_imports_counts_but_a_comment_does_not(mine):
    before = own_trials()[0].identity()
    edit(mine, "class Edge", "# A remark.\nclass Edge")
    assert own_trials()[0].identity() == before
    edit(mine.with_name("my_numbers.py"), "3.0", "4.0")
    importlib.reload(sys.modules["my_numbers"])  # as a new process would
    importlib.reload(sys.modules["mine"])
    assert own_trials()[0].identity() != before


@pytest.mark.parametrize("has_file", [True, False])
@pytest.mark.parametrize("line", ["import my_numbers", "from my_numbers import LEVEL"])
def test_an_edit_to_a_module_that_is_imported_inside_a_function_counts(mine, line, has_file):
    source = f"def factory(scenario, seed):\n    {line}\n"
    mine.write_text(source)
    sys.path.append(str(mine.parent))
    exec(source, namespace := {"__name__": "__main__"})

    def identity():
        sys.modules.pop("my_numbers", None)  # as in a new process
        channel = "mine:factory" if has_file else namespace["factory"]
        return Trial("random", 2, 0, channel=channel).identity()

    before = identity()
    assert (identity() == before) == has_file  # without its text, nothing is taken from a cache
    edit(mine.with_name("my_numbers.py"), "3.0", "4.0")
    assert identity() != before


def test_a_table_names_an_own_method_by_its_class_and_gives_its_trial_back(mine, tmp_path):
    trials = own_trials()
    tables.save(tmp_path, "own", trials, sweep.run(trials, tmp_path, workers=1), "custom", 0)
    table = tables.load(tmp_path)
    assert protocol.Curves(table).series(2) == ["Mine", "nested"]
    assert [tables.trial_of(row).identity() for _, row in table.iterrows()] == [
        trial.identity() for trial in trials
    ]


def test_an_own_channel_gets_the_papers_error_and_refuses_a_setting_that_it_would_drop(mine):
    scenario, channel = Trial("random", 2, 0, error_db=5, channel="mine:free_space").world()
    positions = np.array([region.lower for region in scenario.regions])
    assert np.std(channel(positions) - channel.true_gain_db(positions)) == pytest.approx(5, 0.05)
    with pytest.raises(ValueError, match=r"free_space does not take.*path_loss_index"):
        Trial("random", 2, 0, path_loss_index=3, channel="mine:free_space").world()


FINGERPRINTS = """
from bsplan.experiment.trial import Trial
print(*(Trial(method, 2, 0).fingerprint() for method in ("nested", "reuse")))
"""


def test_a_fingerprint_covers_the_code_that_decides_a_trial_and_no_more(tmp_path):
    for package in (bsplan, bsplan_extras):
        ignored = shutil.ignore_patterns("__pycache__")
        shutil.copytree(Path(package.__file__).parent, tmp_path / package.__name__, ignore=ignored)

    def after_adding(text, *files):
        for file in files:
            (tmp_path / file).write_text((tmp_path / file).read_text("utf-8") + text, "utf-8")
        time.sleep(0.02)
        return subprocess.check_output([sys.executable, "-c", FINGERPRINTS], cwd=tmp_path).split()

    channel, reuse = "bsplan/simulators/shadowed.py", "bsplan_extras/reuse/method.py"
    original = after_adding("")
    after_adding("CHANGED = 1\n", "bsplan/plots/paper.py", "bsplan/experiment/tables.py")
    after_adding("CHANGED = 1\n", "bsplan/study/folder.py", "bsplan/experiment/own_code.py")
    assert after_adding('"""Other words."""\n# A comment.\n', channel, reuse) == original
    again = original
    for file in (reuse, "bsplan/study/resume.py", "bsplan_extras/study/resume.py"):
        before, again = again, after_adding("CHANGED = 1\n", file)
        assert (again[0] == before[0], again[1] == before[1]) == (True, False)
    assert not set(later := after_adding("CHANGED = 1\n", "bsplan/study/replay.py")) & set(again)
    assert not set(after_adding("MIN_DISTANCE_M = 2.0\n", channel)) & set(later)
