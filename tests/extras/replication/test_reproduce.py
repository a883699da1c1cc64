"""The notebooks as papermill and `bsplan reproduce` run them."""

import json
import os
import re
import subprocess
import sys
from pathlib import Path

import nbformat
import pandas as pd
import pytest

from bsplan.cli import main
from bsplan.experiment import tables
from bsplan.notebook import check_parameters
from bsplan_extras.replication import reproduce

ROOT = Path(__file__).parents[3]
NOTEBOOKS = sorted(ROOT.glob("notebooks/*.ipynb"))
MINE = """
import bsplan

class Mine(bsplan.Method):
    def choose_positions(self, rng):
        return [rng.uniform(box.lower, box.upper) for box in self.scenario.regions]

    def choose_power_mw(self, gain_db, rng):
        return [10.0] * self.scenario.n_tx
"""
PARTS = """
import numpy as np
import bsplan

class Alone(bsplan.Objective):
    variables = {"tilt_deg": (0, 10)}

    def __call__(self, scenario, gain_db, power_mw, *, positions, tilt_deg):
        return power_mw[0] - sum(power_mw[1:]) - tilt_deg @ positions[:, 2] / 1000

class Corner(bsplan.Engine):
    def suggest(self, x, y, rng):
        return np.eye(x.shape[1])[0]

def rq(n_dims):
    import gpytorch
    return gpytorch.kernels.RQKernel()
"""


def python(*arguments, cwd, **variables):
    command = [sys.executable, *map(str, arguments)]
    environment = os.environ | variables
    return subprocess.run(command, cwd=cwd, env=environment, capture_output=True, text=True)


def test_reproduce_runs_an_own_grid_outside_the_checkout_whatever_kernel_the_user_has(tmp_path):
    kernel = tmp_path / "jupyter" / "kernels" / "python3" / "kernel.json"
    kernel.parent.mkdir(parents=True)
    dies = [sys.executable, "-c", "raise SystemExit(1)"]
    kernel.write_text(json.dumps({"argv": dies, "display_name": "Mine", "language": "python"}))
    done = python(
        *("-c", "from bsplan.cli import main; raise SystemExit(main())", "reproduce"),
        *("--stations", 2, 7, "--errors-db", 0, "--trials", 1, "--workers", 1),
        cwd=tmp_path,
        JUPYTER_PATH=str(tmp_path / "jupyter"),
    )
    out = tmp_path / "results" / "local"
    assert done.returncode == 0, done.stderr
    assert str(out / "figures") in done.stdout
    assert sorted(path.suffix for path in out.glob("figures/*")) == [".pdf"] * 3 + [".png"] * 3
    assert len(list(out.glob("executed/*.ipynb"))) == 3
    assert len(pd.read_csv(out / "custom" / "trials_n2_e0.csv.gz")) == 7
    assert set(pd.read_csv(out / "claims.csv")["claim"].str[:10]) == {"7 stations"}


def test_editing_an_own_method_changes_its_curve(tmp_path):
    def final_mbps(source):
        (tmp_path / "mine.py").write_text(source)
        world = "n_tx: 4, area_m: 800, path_loss_index: 3.5, n_trials: 2, n_steps: 1, workers: 1"
        parameters = f"{{{world}, methods: ['mine:Mine', regular]}}"
        notebook = ROOT / "notebooks" / "04_experiment.ipynb"
        done = python("-m", "papermill", notebook, "out.ipynb", "-y", parameters, cwd=tmp_path)
        assert done.returncode == 0, done.stderr
        table = pd.read_csv(tmp_path / "results/local/trials/trials_n4_e0.csv.gz")
        return table.groupby("method")["mbps_9"].mean()

    before, after = final_mbps(MINE), final_mbps(MINE.replace("10.0", "1e-6"))
    assert after["regular"] == before["regular"]
    assert after["Mine"] < before["Mine"] / 2


def test_reproduce_on_botorch_never_loads_the_compiled_engine(tmp_path, monkeypatch):
    small, execute = {"n_init": 2, "n_steps": 1, "options": {"inner_steps": 1}}, reproduce.execute
    monkeypatch.setattr(
        reproduce,
        "execute",
        lambda stem, to, given: execute(stem, to, given | (small if "04" in stem else {})),
    )
    (tmp_path / "sitecustomize.py").write_text(
        "import sys\nsys.modules['bsplan_extras.fast'] = None"
    )
    monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=os.pathsep)
    monkeypatch.chdir(tmp_path)
    assert "ModuleNotFound" in python("-c", "import bsplan_extras.fast", cwd=tmp_path).stderr
    grid = "--stations 2 --errors-db 0 --trials 2 --workers 1"
    assert main(f"reproduce --profile paper --engine botorch {grid}".split()) == 0
    table = tables.load(tmp_path / "results/local/botorch_custom/custom")
    assert len(table) == 14
    assert {*table["engine"], *table["inner_engine"]} == {"botorch"}


def test_a_dead_kernel_gets_a_plain_message(tmp_path, monkeypatch):
    cell = nbformat.v4.new_code_cell("import os; os._exit(1)")
    notebook = nbformat.read(ROOT / "notebooks" / "04_experiment.ipynb", 4)
    notebook.cells = [cell]
    nbformat.write(notebook, tmp_path / "dies.ipynb")
    monkeypatch.setattr(reproduce, "notebook_path", lambda name: tmp_path / name)
    with pytest.raises(ValueError, match=r"died.*run the same command"):
        reproduce.execute("dies", tmp_path / "out.ipynb", {})


def test_papermill_takes_own_parts_heights_and_channels_and_warns_of_one_station(tmp_path):
    (tmp_path / "mine.py").write_text(PARTS)
    parameters = (
        "{n_tx: 3, cell_m: 100, height_m: [10, 30], n_channels: 2, n_trials: 2, n_init: 2, "
        "n_steps: 1, workers: 1, methods: [nested, recombined], objective: 'mine:Alone', "
        "engine: botorch, inner_engine: 'mine:Corner', kernel: 'mine:rq', "
        "options: {inner_steps: 1}}"
    )
    notebook = ROOT / "notebooks" / "04_experiment.ipynb"
    done = python("-m", "papermill", notebook, "out.ipynb", "-y", parameters, cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    for _, row in tables.load(tmp_path / "results/local/trials").iterrows():
        assert [len(position) for position in json.loads(row["positions"])] == [3] * 6
        assert len(json.loads(row["variables"])["tilt_deg"]) == 6
    assert "just one station on (100% for nested" in (tmp_path / "out.ipynb").read_text("utf-8")


def test_a_misspelt_parameter_stops_papermill(tmp_path):
    notebook = ROOT / "notebooks" / "04_experiment.ipynb"
    done = python("-m", "papermill", notebook, "out.ipynb", "-p", "ntx", 19, cwd=tmp_path)
    assert done.returncode != 0
    assert re.search("Unknown notebook parameter 'ntx'.*Did you mean 'n_tx'", done.stderr)
    assert not (tmp_path / "results").exists()


@pytest.mark.parametrize(
    ("value", "kind", "remedy"),
    [("false", bool, "True or False"), ("(1, 2)", list, "-y"), (7.5, int, "int"), (True, int, "")],
)
def test_values_that_papermill_mangles_are_refused(value, kind, remedy):
    with pytest.raises(ValueError, match=f"parameter option must be.*{remedy}"):
        check_parameters({"option": value}, option=kind)


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.name)
def test_a_notebook_checks_its_parameters_and_keeps_clean_outputs(path):
    cells = [cell for cell in nbformat.read(path, 4).cells if cell.cell_type == "code"]
    assert "parameters" in cells[0].metadata["tags"]
    assert "check_parameters(" in cells[1].source
    for name in re.findall(r"^(\w+)(?:: .*?)? =", cells[0].source, re.MULTILINE):
        assert re.search(rf"\b{name}=", cells[1].source), name
    assert all(cell.execution_count for cell in cells)  # nbval compares nothing once stripped
    assert str(ROOT) not in path.read_text("utf-8")
