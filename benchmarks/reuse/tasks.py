"""The benchmark's trials, as tasks for `bsplan.experiment.sweep`."""

import hashlib
import importlib
import json
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np
from ablation import ABLATIONS
from peers import PEERS
from records import MODULES
from shared_yardstick import POSITIONS_PER_STATION, plain_search
from unlimited import unlimited_search

import bsplan
from bsplan.checks import Array
from bsplan.experiment.fingerprint import code_fingerprint
from bsplan.experiment.trial import Trial
from bsplan.methods import as_method
from bsplan.seeds import generator
from bsplan_extras.reuse import Reuse

METHODS = {"reuse": Reuse} | PEERS | {name: method for name, (method, _) in ABLATIONS.items()}
_SOURCES = ("ablation.py", "peers.py", "shared_yardstick.py", "tasks.py", "unlimited.py")


def _code(*files: str) -> str:
    source = b"".join(Path(__file__).with_name(name).read_bytes() for name in files)
    return code_fingerprint(MODULES) + hashlib.sha256(source).hexdigest()[:16]


@dataclass(frozen=True)
class Case:
    """One call of the function `rows` in the module `part`, with the keywords `case`."""

    part: str
    case: dict[str, Any]

    def identity(self) -> dict[str, Any]:
        return asdict(self) | {"code": _code(f"{self.part}.py", "parallel.py")}

    def run(self) -> dict[str, Any]:
        rows = importlib.import_module(self.part).rows(**self.case)
        return {"rows": [self.case | row for row in rows]}


@dataclass(frozen=True)
class Run:
    """A method on one draw of the channel, scored without error.

    The yardsticks "unlimited", "plain_search" and "all_maps" are not limited in simulations, and
    their `budget` is their effort. No method is told its budget, so a run also gives the shorter
    runs whose budgets are in `also`.
    """

    method: str
    n_tx: int
    seed: int
    error_db: float = 0.0
    budget: int = 58
    objective: str = "sum_rate"
    path_loss_index: float = 4.0
    shadowing_db: float = 6.0
    correlation_m: float = 200.0
    also: tuple[int, ...] = ()

    def identity(self) -> dict[str, Any]:
        return asdict(self) | {"code": _code(*_SOURCES)}

    def run(self) -> dict[str, Any]:
        """`rows`: per budget, the parameters, the design, and the objective so far as mbps_k."""
        parameters = {name: value for name, value in asdict(self).items() if name != "also"}
        scenario, channel = Trial(**parameters | {"method": "nested"}).world()
        designs, score = self._designs(scenario, channel), bsplan.Objective(self.objective)
        mbps: list[float] = []
        for before, now in zip([None, *designs], designs, strict=False):
            is_same = before is not None and all(map(np.array_equal, before, now))
            mbps.append(
                mbps[-1] if is_same else score(scenario, channel.true_gain_db(now[0]), now[1])
            )
        rows = []
        for budget in (*self.also, self.budget):
            positions, power_mw = designs[:budget][-1]
            design = {
                "budget": budget,
                "positions": json.dumps(positions.round(3).tolist()).replace(" ", ""),
                "power_mw": json.dumps([float(f"{p:.5g}") for p in power_mw]),
            }
            curve = {f"mbps_{k}": round(value, 3) for k, value in enumerate(mbps[:budget], 1)}
            rows.append(parameters | design | curve)
        return {"rows": rows}

    def _designs(
        self, scenario: bsplan.Scenario, channel: bsplan.ShadowedChannel
    ) -> list[tuple[Array, Array]]:
        """The positions and powers chosen after each simulation, or a yardstick's only ones."""
        rng = generator(self.seed, "unlimited", self.budget)
        if self.method == "unlimited":
            return [unlimited_search(scenario, channel.true_gain_db, rng, self.budget)]
        if self.method == "plain_search":
            return [plain_search(scenario, channel, rng, self.budget)]
        if self.method == "all_maps":  # the search of `reuse`, on the maps of "plain_search"
            size = (POSITIONS_PER_STATION, 2)
            sites = np.vstack([rng.uniform(box.lower, box.upper, size) for box in scenario.regions])
            study = bsplan.Study(scenario, Reuse, seed=self.seed, objective=self.objective)
            study.add_maps(sites, channel.true_gain_db(sites))
            return [(study.result().positions, study.result().power_mw)]
        method = METHODS.get(self.method, self.method)
        is_bo = "engine" not in as_method(method).ignored_options
        options = {"objective": self.objective} | ({"engine": "fast"} if is_bo else {})
        result = bsplan.optimize(scenario, channel, method, self.budget, self.seed, **options)
        return [(design.positions, design.power_mw) for design in result.designs]
