"""The part of `reuse` that searches: among the simulated maps, and among predicted ones."""

from typing import Any

import numpy as np

from bsplan.checks import Array
from bsplan.radio.objectives import BoundObjective
from bsplan_extras.maps.model import MapModel
from bsplan_extras.reuse.planning import Options, best_predicted
from bsplan_extras.reuse.recombine import recombine
from bsplan_extras.search.layouts import Layout


class NamedSearch:
    """The compiled search, for an objective whose formula it knows.

    Attributes:
        variables: the values of the objective's own variables in the latest layout, end to end.
    """

    def __init__(self, model: MapModel, scorer: BoundObjective) -> None:
        self.model, self.scorer = model, scorer
        self.variables: Array = np.empty(0)

    def recombine(self, starts: list[Layout], n_new: int, rng: np.random.Generator) -> Layout:
        """A layout that is better than `starts[0]` on the believed maps, or `starts[0]` itself.

        The last `n_new` maps of the library are new.
        """
        return recombine(self.model, self.scorer, starts, n_new, rng)

    def plan(
        self, options: Options, layout: Layout | None, optimism: float, rng: np.random.Generator
    ) -> Layout:
        """The best layout of `options` on their predicted maps, with a bonus for the unknown."""
        return best_predicted(self.model, self.scorer, options, layout, optimism, rng)

    def memory(self) -> dict[str, Any]:
        return {}

    def recall(self, memory: dict[str, Any]) -> None:
        """Take up `memory`."""
