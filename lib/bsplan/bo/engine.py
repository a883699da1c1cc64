"""What an engine is. BoTorch, the compiled one of the extras and a user's own all subclass it."""

from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from bsplan import plugins
from bsplan._extras import OFFERED
from bsplan.bo.model import Kernel, Surrogate
from bsplan.checks import Array


class Engine:
    """Chooses the next point of a BO loop. Subclass it, and give it as `engine` or `inner_engine`.

    Define `suggest` to choose the point yourself. Or define `fit` to supply only the model, and
    leave the choice to the paper's Algorithm 1. One engine serves many loops, and a study may be
    resumed, so keep nothing in `self` between calls and take random numbers from `rng` alone.

    Example:
        >>> import bsplan
        >>> class Perturb(bsplan.Engine):
        ...     def suggest(self, x, y, rng):
        ...         return np.clip(rng.normal(x[y.argmax()], 0.1), 0, 1)
        >>> scenario = bsplan.Scenario.paper(n_tx=3)
        >>> channel = bsplan.ShadowedChannel(scenario)
        >>> bsplan.optimize(scenario, channel, "pure", 10, engine=Perturb()).n_simulations
        10
    """

    takes_own_kernel: ClassVar[bool] = False  # whether `fit` accepts more than the named kernels

    def suggest(self, x: Array, y: Array, rng: np.random.Generator) -> ArrayLike:
        """The next point (d,) of the unit cube, given points x (n, d) and y (n,) to maximise.

        It is called after the random initial points, once y varies. A point at which no station
        may stand, or which was simulated already, is moved to an open one nearby.
        """
        from bsplan.bo import algorithm, search  # they import this module

        cube = search.Cube(x.shape[1])
        return np.asarray(algorithm.most_promising(x, y, cube, search.Search(engine=self), rng))

    def fit(
        self, x: Array, y: Array, kernel: Kernel, n_lengthscales: int, log_parameters: Array | None
    ) -> Surrogate:
        """A model of x (n, d) and standardised y (n,); it tunes `log_parameters` that are None."""
        raise ValueError(f"The engine {type(self).__name__} must define suggest(x, y, rng).")


class BoTorch(Engine):
    """The paper's GP in BoTorch and GPyTorch."""

    takes_own_kernel = True

    def fit(
        self, x: Array, y: Array, kernel: Kernel, n_lengthscales: int, log_parameters: Array | None
    ) -> Surrogate:
        from bsplan.bo.reference import BoTorchGP  # torch takes seconds to import

        return BoTorchGP(x, y, kernel, n_lengthscales, log_parameters)


NAMED_ENGINES: dict[str, Any] = {"botorch": BoTorch, **OFFERED["engines"]}


def as_engine(given: Any) -> Engine:
    """The engine that a name, a "module:Class", a subclass or an instance stands for."""
    found = plugins.load("engine", given, NAMED_ENGINES)
    found = found() if isinstance(found, type) and issubclass(found, Engine) else found
    if not isinstance(found, Engine):
        raise ValueError(
            f"Unknown engine {given!r}: use one of {', '.join(map(repr, NAMED_ENGINES))}, or a "
            "bsplan.Engine or subclass of it."
        )
    if type(found).suggest is Engine.suggest and type(found).fit is Engine.fit:
        raise ValueError(f"The engine {type(found).__name__} must define suggest(x, y, rng).")
    return found
