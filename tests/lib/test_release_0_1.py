"""What version 0.1 stored still opens, and what was written against it still imports.

Never regenerate tests/data/release-0.1. That version wrote it, with `shown.json` noting what it
showed, and it stands for the files that users have on disk.
"""

import importlib
import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import bsplan
from bsplan._extras import ALIASES
from bsplan.experiment import protocol, sweep, tables

STORED = Path(__file__).parents[1] / "data" / "release-0.1"
SHOWN = json.loads((STORED / "shown.json").read_text())
SCENARIO = bsplan.Scenario(
    [(x, y) for x in range(50, 600, 100) for y in range(50, 600, 100)],
    [
        bsplan.Box((0, 0), (300, 600)),
        bsplan.Sites([(x, y) for x in (400, 500) for y in (100, 300, 500)]),
        bsplan.Sites([(320, 330)]),
    ],
)


@pytest.mark.parametrize("method", ["reuse", *protocol.PAPER_METHODS])
def test_a_study_with_an_ask_waiting_shows_the_same_ask_and_goes_on(method, tmp_path):
    folder = shutil.copytree(STORED / method, tmp_path / "study")
    options = {"engine": "fast", "n_init": 2, "inner_steps": 3}
    study = bsplan.Study(SCENARIO, method, seed=2, path=folder, **options)
    channel, shown = bsplan.ShadowedChannel(SCENARIO, 3), SHOWN[method]
    assert study.n_simulations == (0 if method == "regular" else 3)
    if method in ("placement", "pure", "random"):  # no search lies between their maps and value
        assert study.result().value == pytest.approx(shown["value"], rel=1e-9)
    study.tell(channel(shown["ask"]))  # as a user would who has been simulating that ask
    assert study.run(channel, 6).n_simulations == (1 if method == "regular" else 6)

    unanswered = shutil.copytree(STORED / method, tmp_path / "unanswered")
    study = bsplan.Study(SCENARIO, method, seed=2, path=unanswered, **options)
    assert study.ask().tolist() == shown["ask"]


def test_a_table_of_trials_loads_joins_a_new_one_and_may_be_run_again(tmp_path):
    folder = shutil.copytree(STORED / "trials", tmp_path / "trials")
    assert tables.matches_record(folder / "trials_n3_e2.csv.gz")
    old = tables.load(folder)
    for error_db in (0, 2):
        options = {"engine": "fast", "inner_steps": 2}
        trials = protocol.trials(
            ["random", "regular"], range(2), options, n_tx=3, error_db=error_db, budget=9
        )
        outcomes = sweep.run(trials, tmp_path / "cache", workers=1, progress=False)
        new = tables.save(folder, f"n3_e{error_db}", trials, outcomes, "custom", 0)
        assert protocol.Curves(tables.load(folder)).errors_db(3) == [0, 2]
    assert [tables.trial_of(row) for _, row in old.iterrows()] == trials
    np.testing.assert_allclose(*(tables.curves(each, method="random") for each in (old, new)))


@pytest.mark.parametrize(("old", "new"), ALIASES.items())
def test_an_old_path_gives_the_very_module_of_the_new(old, new):
    assert importlib.import_module(old) is importlib.import_module(new)


def test_the_forms_of_import_that_the_released_notebooks_use():
    import bsplan.plots.reuse
    from bsplan.methods.reuse.model import __name__ as model_name

    from bsplan import _checks
    from bsplan.experiment import claims
    from bsplan.methods.base import Settings

    assert _checks.integer("n", 3) == 3
    assert len(claims.CLAIMS) == 29
    assert Settings().kernel == "rbf"
    assert bsplan.plots.reuse.__name__ == "bsplan_extras.reuse.plots"
    assert model_name == "bsplan_extras.maps.model"
