"""The options of the paper's methods."""

import functools
from dataclasses import dataclass, fields, replace
from typing import Any, Self

from bsplan import checks, plugins
from bsplan.bo import ENGINES, Search
from bsplan.bo.engine import as_engine
from bsplan.bo.search import as_kernel

POWER_RANGE_DB = 40.0


@dataclass(frozen=True)
class Settings:
    """Keywords of `optimize` and `Study`. Defaults are Table I and our reading of the paper.

    Attributes:
        kernel: "rbf", "scaled_rbf" or "matern52", in both loops. Or a function from the number of
            dimensions to a GPyTorch kernel, or its "module:name". That serves the loops that run
            on BoTorch, and a loop on another engine keeps "rbf".
        engine: "botorch", "fast", or an `Engine`, its class or its "module:Class"; for the loop
            that chooses simulations.
        inner_engine: the same, for BO on power.
        maximiser: "refined" climbs EI from the best candidate, "restarts" from the best ten;
            "candidates" takes the best candidate as it is.
        n_init: random evaluations before a GP is fitted, in both loops.
        n_candidates: random points at which EI is computed.
        inner_steps: BO steps on power, after its `n_init` random ones.
        power_scale: "mw" searches between a station's bounds linearly; "dbm" searches in dB.
        lengthscales: "one", or "per_dimension".
        hexagon_spacing_m: by default the area's side / (2 rings + 2).
        power_range_db: how far below a station's maximum the scale "dbm" reaches.
        acquisition: in place of EI in both loops, a function of the arrays `mean` and `sd` of
            the GP's prediction and of the `best` value so far; or its "module:name".
        outer: the `Search` that these options make for the loop that chooses simulations.
        inner: the same for the loop on power.
    """

    kernel: Any = "rbf"
    engine: Any = "botorch"
    inner_engine: Any = "fast"
    maximiser: str = "refined"
    n_init: int = 8
    n_candidates: int = 256
    inner_steps: int = 50
    power_scale: str = "mw"
    lengthscales: str = "one"
    hexagon_spacing_m: float | None = None
    power_range_db: float = POWER_RANGE_DB
    acquisition: Any = None

    def __post_init__(self) -> None:
        if isinstance(self.inner_engine, str) and ":" not in self.inner_engine:
            checks.choice("inner_engine", self.inner_engine, ENGINES)
        checks.choice("power_scale", self.power_scale, ("mw", "dbm"))
        checked = {
            "n_init": checks.integer("n_init", self.n_init, 1),
            "n_candidates": checks.integer("n_candidates", self.n_candidates, 1),
            "inner_steps": checks.integer("inner_steps", self.inner_steps),
            "power_range_db": checks.number(
                "power_range_db", self.power_range_db, above=0, at_most=1000
            ),
            "acquisition": plugins.load("acquisition", self.acquisition),
        }
        if (spacing_m := self.hexagon_spacing_m) is not None:
            checked["hexagon_spacing_m"] = checks.number("hexagon_spacing_m", spacing_m, above=0)
        vars(self).update(checked)
        if self.power_scale == "mw" and self.power_range_db != POWER_RANGE_DB:
            raise ValueError('power_range_db applies to a search in dB: add power_scale="dbm".')
        loops = self.outer, self.inner  # making them checks the other fields
        if callable(kernel := as_kernel(self.kernel)) and not any(
            callable(s.kernel) for s in loops
        ):
            replace(self.outer, kernel=kernel)  # raises, for neither loop would use it

    @functools.cached_property
    def outer(self) -> Search:
        return self.search(self.engine)

    @functools.cached_property
    def inner(self) -> Search:
        return self.search(self.inner_engine)

    @classmethod
    def from_options(cls, options: dict[str, Any]) -> Self:
        for name in options:
            checks.choice("option", name, [field.name for field in fields(cls)])
        return cls(**options)

    def as_options(self) -> dict[str, Any]:
        return {field.name: getattr(self, field.name) for field in fields(self)}

    def search(self, engine: Any) -> Search:
        kernel = as_kernel(self.kernel)
        return Search(
            "rbf" if callable(kernel) and not as_engine(engine).takes_own_kernel else kernel,
            engine,
            self.maximiser,
            self.n_init,
            self.n_candidates,
            self.lengthscales,
            self.acquisition,
        )
