"""One method on one draw of the paper's channel."""

import ast
import functools
import hashlib
from dataclasses import asdict, dataclass, field
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

import bsplan
from bsplan import _checks
from bsplan.methods import METHODS
from bsplan.methods.base import Settings

# The code that decides a trial's outcome, and the libraries that it calls.
_SOURCES = (
    "_compiled.py",
    "_random.py",
    "radio/*.py",
    "simulators/shadowed.py",
    "bo/**/*.py",
    "methods/**/*.py",
    "study/*.py",
    "experiment/trial.py",
)
LIBRARIES = ("numpy", "scipy", "numba", "torch", "gpytorch", "botorch")


@functools.cache
def code_fingerprint() -> str:
    """Changes with the model's code or a library's version, but not with comments or layout."""
    root, digest = Path(bsplan.__file__).parent, hashlib.sha256()
    for pattern in _SOURCES:
        for path in sorted(root.glob(pattern)):
            digest.update(ast.unparse(ast.parse(path.read_bytes())).encode())
    digest.update(repr([version(library) for library in LIBRARIES]).encode())
    return digest.hexdigest()[:16]


@dataclass(frozen=True)
class Trial:
    """`seed` fixes both the channel and the method's draws, so equal seeds pair two methods."""

    method: str
    n_tx: int
    seed: int
    error_db: float = 0.0
    budget: int = 58
    correlation_m: float = 200.0
    settings: Settings = field(default_factory=lambda: Settings(engine="fast"))

    def __post_init__(self) -> None:
        _checks.choice("method", self.method, METHODS)
        checked = {
            "n_tx": _checks.integer("n_tx", self.n_tx, 1),
            "seed": _checks.integer("seed", self.seed),
            "budget": _checks.integer("budget", self.budget, 1),
            "error_db": _checks.number("error_db", self.error_db, at_least=0),
            "correlation_m": _checks.number("correlation_m", self.correlation_m, above=0),
        }
        for name, value in checked.items():  # so that 4 and 4.0 dB are one trial
            object.__setattr__(self, name, value)

    def identity(self) -> dict[str, Any]:
        return asdict(self) | {"code": code_fingerprint()}

    def world(self) -> tuple[bsplan.Scenario, bsplan.ShadowedChannel]:
        scenario = bsplan.Scenario.paper(self.n_tx)
        return scenario, bsplan.ShadowedChannel(
            scenario, self.seed, self.error_db, correlation_m=self.correlation_m
        )

    def run(self) -> dict[str, Any]:
        """The final `positions` and `power_mw`, and `mbps`, one value per simulation of the budget.

        `mbps` is the error-free throughput of the design that the method would choose by then.
        """
        scenario, channel = self.world()
        result = bsplan.optimize(
            scenario, channel, self.method, self.budget, self.seed, **asdict(self.settings)
        )
        mbps: list[float] = []
        for before, design in zip((None, *result.designs), result.designs, strict=False):
            assert design is not None
            if design is not before:
                gain_db = channel.true_gain_db(design.positions)
                current = bsplan.throughput(scenario, gain_db, design.power_mw)
            mbps.append(current)
        return {
            "mbps": np.pad(mbps, (0, self.budget - len(mbps)), mode="edge").tolist(),
            "positions": result.positions.tolist(),
            "power_mw": result.power_mw.tolist(),
        }
