"""What version 0.2 stored still opens, and what was written against it still imports.

Never regenerate tests/data/release-0.2. That version wrote it, with `shown.json` noting what it
showed. Each study has added maps, an invalid site, three simulations and an unanswered ask.
"""

import importlib
import json
import shutil
from pathlib import Path

import pytest

import bsplan
from bsplan_extras._moved import MOVED
from bsplan_extras.reuse import Reuse

STORED = Path(__file__).parents[1] / "data" / "release-0.2"
SHOWN = json.loads((STORED / "shown.json").read_text())
SCENARIO = bsplan.Scenario(
    [(x, y) for x in range(50, 600, 100) for y in range(50, 600, 100)],
    [
        bsplan.Box((0, 0), (300, 600)),
        bsplan.Sites([(x, y) for x in (400, 500) for y in (100, 200, 300, 400, 500)]),
        bsplan.Sites([(320, 330)]),
    ],
)
CHANNEL = bsplan.ShadowedChannel(SCENARIO, 3)
OPTIONS = {
    "sectors": {"antennas": bsplan.Sectors(2), "simulator_error_db": 2, "objective": "shared_rate"},
    "reuse": {},  # it was made with a kernel, which this method ignores
    "nested": {"method": "nested", "engine": "fast", "n_init": 2, "inner_steps": 3},
}


@pytest.fixture
def reopen(tmp_path, name):
    shutil.copytree(STORED / name, tmp_path, dirs_exist_ok=True)
    return lambda: bsplan.Study(SCENARIO, seed=2, path=tmp_path, **OPTIONS[name])


@pytest.mark.parametrize("way", ["tell", "deliver"])
@pytest.mark.parametrize("name", OPTIONS)
def test_a_study_shows_what_it_showed_and_goes_on(reopen, name, way, monkeypatch):
    shown, result = SHOWN[name], reopen().result()
    # A search may round otherwise on another processor.
    assert [result.value, *result.history] == pytest.approx(
        [shown["value"], *shown["history"]], 0.01
    )
    assert reopen().invalid == (((500, 500), 5),)
    assert [each.position.tolist() for each in reopen().open_requests] == shown["ask"]
    with monkeypatch.context() as patch:
        patch.setattr(Reuse, "learn", None)  # the old searches were repeated once, and are stored
        assert reopen().result().history.tolist() == result.history.tolist()

    if way == "tell":
        reopen().tell(CHANNEL(shown["ask"]))
    for request in reopen().open_requests:
        reopen().deliver(request.id, CHANNEL([request.position])[0])
    assert reopen().n_simulations == 4
    assert reopen().run(CHANNEL, 6).n_simulations == 6


@pytest.mark.parametrize("name", ["nested"])
def test_a_missing_simulation_or_an_edited_ask_is_noticed(reopen, name, tmp_path):
    state = (tmp_path / "state.json").read_text()
    (tmp_path / "state.json").write_text(state.replace("320.0", "321.0"))
    with pytest.raises(ValueError, match=r"state\.json was edited"):
        reopen()
    (tmp_path / "state.json").write_text(state)
    (tmp_path / "simulations/00002.npz").unlink()
    with pytest.raises(ValueError, match=r"00002\.npz, which is missing"):
        reopen()


@pytest.mark.parametrize("name", ["reuse"])
def test_a_folder_that_the_old_version_would_misread_says_so(reopen, name, tmp_path):
    reopen().retract((400, 100))
    assert json.loads((tmp_path / "state.json").read_text())["format_version"] == 2
    assert reopen().ask().tolist()[0] == SHOWN[name]["ask"][0]


@pytest.mark.parametrize("old", MOVED)
def test_an_old_path_imports(old):
    module = importlib.import_module(old)
    assert MOVED[old].endswith("*") or module is importlib.import_module(MOVED[old])


def test_old_names_import():
    from bsplan_extras.files import read_map
    from bsplan_extras.reuse.screening import Goal

    from bsplan.radio.objectives import Scorer

    assert read_map is bsplan.read_map
    scorer = Scorer(SCENARIO, bsplan.Objective())
    assert Goal.of(scorer, scorer.weights).kind == 0
