"""What a new process loads and compiles, and that compiled code is never stale."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import bsplan

PROGRAM = """
import sys
import numpy as np
from bsplan_extras.fast import FastGP

x = np.random.default_rng(0).random((20, 7))
y = np.sin(3 * x).sum(axis=1)
y = (y - y.mean()) / y.std()
if sys.argv[1] == "another order":
    FastGP(x, y, "rbf", 1, np.array([0.0, -3.0]))
gp = FastGP(x, y, "rbf", 1, None)
print(gp.log_parameters.tolist(), gp.climb(x[0], np.zeros(7), np.ones(7)).tolist())
"""


def test_a_process_that_compiles_agrees_with_one_that_loads_the_cache(tmp_path):
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
    compiling, *loading = (
        subprocess.check_output([sys.executable, "-c", PROGRAM, how], env=environment, text=True)
        for how in ("compiles", "loads", "another order")
    )
    assert list(tmp_path.rglob("*.nbc"))
    assert loading == [compiling] * 2


def python(program, cwd, **variables):
    environment = {k: v for k, v in os.environ.items() if k != "BSPLAN_QUIET"} | variables
    command = [sys.executable, "-B", "-c", program]
    return subprocess.run(command, cwd=cwd, env=environment, capture_output=True, text=True)


SCALED = """
from bsplan.jit import compiled
from bsplan_constants import FACTOR, shifted

@compiled
def scaled(x):
    return FACTOR * shifted(x)
"""
CONSTANTS = """
from bsplan.jit import compiled

FACTOR = {}

@compiled
def shifted(x):
    return x + {}
"""


def test_an_edit_to_an_imported_constant_or_function_is_compiled_again_and_announced(tmp_path):
    (tmp_path / "bsplan_scaled.py").write_text(SCALED)

    def run(factor, shift):
        (tmp_path / "bsplan_constants.py").write_text(CONSTANTS.format(factor, shift))
        done = python("from bsplan_scaled import scaled; print(scaled(1))", tmp_path)
        return int(done.stdout), done.stderr.count("bsplan: compiling")

    assert [run(2, 1), run(2, 1), run(3, 1), run(3, 2)] == [(4, 1), (4, 0), (6, 1), (9, 1)]


NO_CACHE = """
import bsplan, numba, sys
scenario = bsplan.Scenario.paper(2, cell_m=200)
print(bsplan.optimize(scenario, bsplan.ShadowedChannel(scenario), "random", 2).n_simulations)
print(sorted({
    name for name, module in list(sys.modules.items()) if name.startswith("bsplan.bo")
    for each in vars(module).values() if numba.extending.is_jitted(each) and each.signatures
}))
"""


def test_bsplan_runs_with_no_folder_to_write_to_and_compiles_no_gp_for_random_search(tmp_path):
    package = shutil.copytree(
        Path(bsplan.__file__).parent, tmp_path / "bsplan", ignore=shutil.ignore_patterns("__py*")
    )
    for folder in {path.parent for path in package.rglob("*.py")}:
        (folder / "__pycache__").touch()  # a file in the folder's place stops even root
    nowhere = str(package / "__pycache__")
    done = python(NO_CACHE, tmp_path, HOME=nowhere, XDG_CACHE_HOME=nowhere, NUMBA_CACHE_DIR="")
    assert done.stdout.splitlines() == ["2", "[]"], done.stderr
    assert "set NUMBA_CACHE_DIR" in done.stderr


def test_the_paper_runs_without_loading_the_extras_or_any_slow_library(tmp_path):
    program = """
import bsplan, sys
unwanted = {"bsplan_extras", "torch", "matplotlib", "pandas", "distributed", "sionna", "rasterio"}
print(sorted(unwanted & set(sys.modules)))
scenario = bsplan.Scenario.paper(2, cell_m=200)
bsplan.optimize(scenario, bsplan.ShadowedChannel(scenario), "random", 2)
print(sorted(unwanted & set(sys.modules)))
bsplan.read_map
print("bsplan_extras" in sys.modules)
"""
    assert python(program, tmp_path).stdout.split() == ["[]", "[]", "True"]
