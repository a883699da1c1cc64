"""What a method is, and the settings that the methods share."""

from dataclasses import dataclass, fields
from typing import Any, Protocol

from bsplan import _checks
from bsplan._checks import Array
from bsplan.bo import ENGINES, KERNELS, MAXIMISERS, Search
from bsplan.radio.ground import Ground
from bsplan.radio.objectives import Scorer


@dataclass(frozen=True)
class Settings:
    """The options of `optimize` and `Study`. Defaults are Table I and our reading of the paper.

    Attributes:
        kernel: "rbf", "scaled_rbf" or "matern52", in both loops.
        engine: "botorch" or "fast", for the loop that chooses simulations.
        inner_engine: the same, for BO on power.
        maximiser: "refined" climbs EI from the best candidate, "restarts" from the best ten;
            "candidates" takes the best candidate as it is.
        n_init: random evaluations before a GP is fitted, in both loops.
        n_candidates: random points at which EI is computed.
        inner_steps: BO steps on power, after its `n_init` random ones.
        power_scale: "mw" searches 0 to full power; "dbm" searches the 40 dB below full power.
        lengthscales: "one", or "per_dimension".
        hexagon_spacing_m: by default the area's side / (2 rings + 2).
    """

    kernel: str = "rbf"
    engine: str = "botorch"
    inner_engine: str = "fast"
    maximiser: str = "refined"
    n_init: int = 8
    n_candidates: int = 256
    inner_steps: int = 50
    power_scale: str = "mw"
    lengthscales: str = "one"
    hexagon_spacing_m: float | None = None

    def __post_init__(self) -> None:
        for name, choices in {
            "kernel": KERNELS,
            "engine": ENGINES,
            "inner_engine": ENGINES,
            "maximiser": MAXIMISERS,
            "power_scale": ("mw", "dbm"),
            "lengthscales": ("one", "per_dimension"),
        }.items():
            _checks.choice(name, getattr(self, name), choices)
        for name, minimum in {"n_init": 1, "n_candidates": 1, "inner_steps": 0}.items():
            object.__setattr__(self, name, _checks.integer(name, getattr(self, name), minimum))
        if self.hexagon_spacing_m is not None:
            spacing_m = _checks.number("hexagon_spacing_m", self.hexagon_spacing_m, above=0)
            object.__setattr__(self, "hexagon_spacing_m", spacing_m)

    @classmethod
    def from_options(cls, options: dict[str, Any]) -> "Settings":
        for name in options:
            _checks.choice("option", name, [field.name for field in fields(cls)])
        return cls(**options)

    def search(self, engine: str) -> Search:
        return Search(
            self.kernel, engine, self.maximiser, self.n_init, self.n_candidates, self.lengthscales
        )


@dataclass(frozen=True)
class Problem:
    """All that a method is told. The simulator is not part of it."""

    ground: Ground
    scorer: Scorer
    settings: Settings
    seed: int


@dataclass(frozen=True)
class Proposal:
    """`positions` (n_tx, n_dims), and power shares (n_tx,) if the method chose them already."""

    positions: Array
    share: Array | None = None


@dataclass(frozen=True)
class Design:
    """`positions` (n_tx, n_dims), `power_mw` (n_tx,), and the objective's value for them.

    `sources` gives the (step, row) of each station's map. `value` is on those maps.
    """

    positions: Array
    power_mw: Array
    value: float
    sources: tuple[tuple[int, int], ...]


class Method(Protocol):
    """A method's state depends on its `Problem` and its `observe` calls, and on nothing else.

    A study resumes by observing its stored simulations again, so `propose` changes nothing.
    """

    def propose(self, step: int) -> Proposal | None:
        """What to simulate next, or None if nothing is left.

        The study fills in the maps of listed sites that were simulated before. A proposal with
        no new position still counts as a simulation, so make one only to gain a valid design.
        """

    def observe(self, step: int, proposal: Proposal, gain_db: Array) -> Design | None:
        """Take the maps (n_tx, n_rx) of `proposal`, and return the best design so far.

        Positions may have been marked invalid since. No design uses those; None if all would.
        """
