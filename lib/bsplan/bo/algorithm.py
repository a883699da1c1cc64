"""The paper's Algorithm 1."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from bsplan import _checks
from bsplan._checks import Array
from bsplan.bo.fast import FastGP
from bsplan.bo.model import KERNELS, Surrogate, standardise

ENGINES = ("botorch", "fast")
# How many of the best candidates each maximiser of EI improves by gradient. Optuna's
# BoTorchSampler, which the paper used, climbs from 10.
MAXIMISERS = {"refined": 1, "candidates": 0, "restarts": 10}


@dataclass(frozen=True)
class Search:
    """How Algorithm 1 runs. `bsplan.methods.base.Settings` explains the fields."""

    kernel: str = "rbf"
    engine: str = "botorch"
    maximiser: str = "refined"
    n_init: int = 8
    n_candidates: int = 256
    lengthscales: str = "one"

    def __post_init__(self) -> None:
        _checks.choice("kernel", self.kernel, KERNELS)
        _checks.choice("engine", self.engine, ENGINES)
        _checks.choice("maximiser", self.maximiser, MAXIMISERS)
        _checks.choice("lengthscales", self.lengthscales, ("one", "per_dimension"))
        _checks.integer("n_init", self.n_init, 1)
        _checks.integer("n_candidates", self.n_candidates, 1)


class Space(Protocol):
    """The feasible part of the unit cube."""

    def sample(self, rng: np.random.Generator, count: int) -> Array:
        """Up to `count` feasible points, (count, d)."""

    def refine(self, surrogate: Surrogate, point: Array) -> Array:
        """A feasible point (d,) whose EI is at least that of `point`."""


class Cube:
    """The whole unit cube."""

    def __init__(self, n_dims: int) -> None:
        self.lower, self.upper = np.zeros(n_dims), np.ones(n_dims)

    def sample(self, rng: np.random.Generator, count: int) -> Array:
        return rng.random((count, len(self.lower)))

    def refine(self, surrogate: Surrogate, point: Array) -> Array:
        return surrogate.climb(point, self.lower, self.upper)


def fit(x: Array, y: Array, search: Search, log_parameters: Array | None = None) -> Surrogate:
    """A GP on x (n, d) and y (n,), with the most likely parameters unless they are given."""
    x, y = np.ascontiguousarray(x, dtype=float), standardise(np.asarray(y, dtype=float))
    n_lengthscales = 1 if search.lengthscales == "one" else x.shape[1]
    if search.engine == "fast":
        return FastGP(x, y, search.kernel, n_lengthscales, log_parameters)
    from bsplan.bo.reference import BoTorchGP  # torch takes seconds to import

    return BoTorchGP(x, y, search.kernel, n_lengthscales, log_parameters)


def next_point(
    x: Array, y: Array, space: Space, search: Search, rng: np.random.Generator
) -> Array | None:
    """Where to evaluate next (d,), given x (n, d) and y (n,); None if the space is used up.

    The point is random during the initial design, and while the observations are all equal.
    """
    if len(y) < search.n_init or y.min() == y.max():
        return next(iter(space.sample(rng, 1)), None)
    candidates = space.sample(rng, search.n_candidates)
    if not len(candidates):
        return None
    surrogate = fit(x, y, search)
    log_ei, n_climbs = surrogate.log_ei(candidates), MAXIMISERS[search.maximiser]
    if n_climbs <= 1:
        best = candidates[log_ei.argmax()]
        return space.refine(surrogate, best) if n_climbs else best
    starts = candidates[np.argsort(-log_ei, kind="stable")[:n_climbs]]
    peaks = np.array([space.refine(surrogate, start) for start in starts])
    return peaks[surrogate.log_ei(peaks).argmax()]


def maximise(
    function: Callable[[Array], float],
    n_dims: int,
    n_steps: int,
    search: Search,
    rng: np.random.Generator,
) -> tuple[Array, Array]:
    """Evaluate `function` at n = n_init + n_steps points of the cube: x (n, n_dims), y (n,)."""
    cube = Cube(n_dims)
    x, y = np.empty((search.n_init + n_steps, n_dims)), np.empty(search.n_init + n_steps)
    for t in range(len(y)):
        x[t] = next_point(x[:t], y[:t], cube, search, rng)
        y[t] = function(x[t])
    return x, y
