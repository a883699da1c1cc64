"""The choices that Algorithm 1 leaves open, and the space that it searches."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from bsplan import checks, plugins
from bsplan.bo.engine import NAMED_ENGINES, Engine, as_engine
from bsplan.bo.model import KERNELS, Guide
from bsplan.checks import Array

ENGINES = tuple(NAMED_ENGINES)
# How many of the best candidates each maximiser improves by gradient. Algorithm 1 as printed is
# "candidates". Optuna's BoTorchSampler, which the paper used, climbs from 10.
MAXIMISERS = {"refined": 1, "candidates": 0, "restarts": 10}

Acquisition = Callable[[Array, Array, float], Array]  # (mean, sd, best) -> how promising


@dataclass(frozen=True)
class Search:
    """How Algorithm 1 runs. `bsplan.methods.settings.Settings` explains the fields."""

    kernel: Any = "rbf"
    engine: Any = "botorch"
    maximiser: str = "refined"
    n_init: int = 8
    n_candidates: int = 256
    lengthscales: str = "one"
    acquisition: Acquisition | None = None

    def __post_init__(self) -> None:
        kernel = vars(self)["kernel"] = as_kernel(self.kernel)
        if self.engine not in ENGINES:
            self.loaded_engine  # noqa: B018 (checks a user's engine now; ours load when needed)
        if callable(kernel) and not self.loaded_engine.takes_own_kernel:
            raise ValueError(
                f"The kernel {plugins.name_of(kernel)} needs BoTorch, and the engine is "
                f"{plugins.name_of(self.engine)}. Set engine or inner_engine to 'botorch'."
            )
        checks.choice("maximiser", self.maximiser, MAXIMISERS)
        checks.choice("lengthscales", self.lengthscales, ("one", "per_dimension"))
        checks.integer("n_init", self.n_init, 1)
        checks.integer("n_candidates", self.n_candidates, 1)
        if not (self.acquisition is None or callable(self.acquisition)):
            raise ValueError(
                f"acquisition must be a function of (mean, sd, best), not {self.acquisition!r}."
            )

    @functools.cached_property
    def loaded_engine(self) -> Engine:
        return as_engine(self.engine)


def as_kernel(given: Any) -> Any:
    """A name in `KERNELS`, or the function that `given` is or names as "module:name"."""
    if isinstance(given, str) and ":" not in given:
        return checks.choice("kernel", given, KERNELS)
    found = plugins.load("kernel", given)
    if not callable(found) or hasattr(type(found), "forward"):  # a kernel itself is callable too
        raise ValueError(
            f"Unknown kernel {given!r}: use one of {', '.join(map(repr, KERNELS))}, or a function "
            "that makes one, such as lambda n_dims: gpytorch.kernels.RQKernel()."
        )
    return found


class Space(Protocol):
    """The feasible part of the unit cube."""

    def sample(self, rng: np.random.Generator, count: int) -> Array:
        """Up to `count` feasible points, (count, d)."""

    def refine(self, guide: Guide, point: Array) -> Array:
        """A feasible point (d,) whose score is at least that of `point`."""

    def nearest(self, point: Array, rng: np.random.Generator) -> Array | None:
        """`point` (d,) if it is feasible, or else a feasible one nearby; None if there is none."""


class Cube:
    """The whole unit cube."""

    def __init__(self, n_dims: int) -> None:
        self.lower, self.upper = np.zeros(n_dims), np.ones(n_dims)

    def sample(self, rng: np.random.Generator, count: int) -> Array:
        return rng.random((count, len(self.lower)))

    def refine(self, guide: Guide, point: Array) -> Array:
        return guide.climb(point, self.lower, self.upper)

    def nearest(self, point: Array, rng: np.random.Generator) -> Array | None:
        return point
