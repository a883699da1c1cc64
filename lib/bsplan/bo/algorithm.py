"""The paper's Algorithm 1: Bayesian optimisation of a function on the unit cube.

Evaluate a few random points. Then repeat: fit a Gaussian process (GP) to all the observations,
score random candidates by their expected improvement (EI), and evaluate the best candidate.
The line numbers in the comments are those of the paper's listing.
"""

from collections.abc import Callable

import numpy as np

from bsplan import checks
from bsplan.bo.acquisition import OwnGuide
from bsplan.bo.engine import Engine
from bsplan.bo.model import Guide, Surrogate, standardise
from bsplan.bo.search import MAXIMISERS, Cube, Search, Space
from bsplan.checks import Array


def maximise(
    function: Callable[[Array], float],
    n_dims: int,
    n_steps: int,
    search: Search,
    rng: np.random.Generator,
) -> tuple[Array, Array]:
    """Evaluate `function` at n = n_init + n_steps points of the cube: x (n, n_dims), y (n,).

    The algorithm's answer is the row of x with the largest y (line 10).
    """
    cube = Cube(n_dims)
    x, y = np.empty((search.n_init + n_steps, n_dims)), np.empty(search.n_init + n_steps)
    for t in range(len(y)):
        x[t] = next_point(x[:t], y[:t], cube, search, rng)
        y[t] = function(x[t])  # observe it, and add it to the data set (lines 7 and 8)
    return x, y


def next_point(
    x: Array, y: Array, space: Space, search: Search, rng: np.random.Generator
) -> Array | None:
    """Where to evaluate next (d,), given x (n, d) and y (n,); None if the space is used up.

    The point is random during the initial design, and while the observations are all equal.
    """
    if len(y) < search.n_init or y.min() == y.max():
        return next(iter(space.sample(rng, 1)), None)
    if type(search.loaded_engine).suggest is not Engine.suggest:  # it has a rule of its own
        return space.nearest(_suggestion(search.loaded_engine, x, y, rng), rng)
    return most_promising(x, y, space, search, rng)


def most_promising(
    x: Array, y: Array, space: Space, search: Search, rng: np.random.Generator
) -> Array | None:
    """One step of the algorithm: the point (d,) of most EI; None if the space is used up."""
    candidates = space.sample(rng, search.n_candidates)  # draw the candidates (line 3)
    if not len(candidates):
        return None
    surrogate = fit(x, y, search)  # tune the kernel by maximum likelihood (line 2)
    guide: Guide = surrogate
    if search.acquisition is not None:
        guide = OwnGuide(surrogate, search.acquisition, y)
    scores = guide.score(candidates)  # predict each, and compute its EI (lines 4 and 5)
    best = candidates[scores.argmax()]  # take the most promising (line 6)

    # The listing stops there. By default we go on, and climb the score from the best candidates.
    n_climbs = MAXIMISERS[search.maximiser]
    if n_climbs <= 1:
        return space.refine(guide, best) if n_climbs else best
    starts = candidates[np.argsort(-scores, kind="stable")[:n_climbs]]
    peaks = np.array([space.refine(guide, start) for start in starts])
    return peaks[guide.score(peaks).argmax()]


def fit(x: Array, y: Array, search: Search, log_parameters: Array | None = None) -> Surrogate:
    """A GP on x (n, d) and y (n,), with the most likely parameters unless they are given."""
    x, y = np.ascontiguousarray(x, dtype=float), standardise(np.asarray(y, dtype=float))
    n_lengthscales = 1 if search.lengthscales == "one" else x.shape[1]
    return search.loaded_engine.fit(x, y, search.kernel, n_lengthscales, log_parameters)


def _suggestion(engine: Engine, x: Array, y: Array, rng: np.random.Generator) -> Array:
    """What `engine` suggests, once it is sure to be a point (d,) of the cube."""
    name = f"What the engine {type(engine).__name__} suggests"
    point = checks.array(name, engine.suggest(x.copy(), y.copy(), rng))
    if point.shape != x.shape[1:]:
        raise ValueError(f"{name} has shape {point.shape}. Return one point, {x.shape[1:]}.")
    if not (abs(point - 0.5) <= 0.5 + 1e-9).all():
        raise ValueError(
            f"{name} is not in the unit cube: {point}. Keep each coordinate from 0 to 1, for "
            "example with numpy.clip."
        )
    return np.clip(point, 0, 1)
