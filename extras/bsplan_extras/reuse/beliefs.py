"""The maps in hand, and what is believed of them and of all others."""

from collections.abc import Sequence

from bsplan.checks import Array
from bsplan.methods.base import Problem
from bsplan.methods.maps import Map
from bsplan_extras.forecast.calibration import CalibratedLibrary
from bsplan_extras.forecast.field import Field, StatedField
from bsplan_extras.forecast.measured import MeasuredField
from bsplan_extras.forecast.shrinkage import ShrunkLibrary
from bsplan_extras.maps.library import Library
from bsplan_extras.maps.model import MapModel
from bsplan_extras.maps.prior import Prior
from bsplan_extras.maps.receivers import Receivers
from bsplan_extras.study.resume import MeasuredProblem


class Beliefs:
    """The library and the model, kept in step. `error_db` is the simulator's stated error.

    If the `problem` has measurements, they correct the library, and `error_db` is not needed.

    Both are fitted anew only now and then, so their state depends on the batches in which the maps
    came. `memory` has the few cuts between batches that still matter.

    Attributes:
        simulated: the maps as they came.
        library: the best guess of the true maps; `simulated` itself if nothing says otherwise.
        model: what is predicted of any position.
    """

    def __init__(
        self, problem: Problem, model_type: type[MapModel], error_db: float | None
    ) -> None:
        scenario, self._seed = problem.ground.scenario, problem.seed
        self.library = self.simulated = Library(problem.ground)
        if isinstance(problem, MeasuredProblem):
            self.library = CalibratedLibrary(self.simulated, problem.measurements)
        elif error_db is not None:
            self.library = ShrunkLibrary(self.simulated, error_db)
        receivers = Receivers(scenario.receivers, problem.scorer.weights, scenario.n_tx)
        self.model = model_type(self.library, receivers)
        if (source := getattr(problem.settings, "prior", None)) is not None:
            self.model.prior = Prior(source, scenario, receivers)
        self._n_taken = self._renewed_at = 0
        self._cuts = [0]

    def take(self, maps: Sequence[Map], sources: Sequence[tuple[int, int]]) -> None:
        """Add `maps`, each with its (step, row), and bring the model up to date."""
        if not maps:
            return
        before = self._n_taken
        is_renewed = self._shelve(maps, sources)
        if self.model.update(anew=is_renewed and isinstance(self.library, CalibratedLibrary)):
            self._cuts = [self._renewed_at, self._n_taken]
        elif is_renewed:
            self._cuts += [before, self._n_taken]

    def memory(self) -> list[int]:
        """Counts of maps: the library's fit that the model's fit saw, that fit, and later cuts."""
        return list(self._cuts)

    def recall(self, maps: Sequence[Map], cuts: Sequence[int]) -> None:
        """Become, with one fit of the model, the beliefs that had taken `maps`."""
        sources = [(-1, row) for row in range(len(maps))]
        first = cuts[0] if cuts[0] < cuts[1] else 0
        if first:
            self._shelve(maps[:first], sources[:first])
        for start, end in zip([first, *cuts[1:]], [*cuts[1:], len(maps)], strict=True):
            self.take(maps[start:end], sources[start:end])

    def in_field(self, positions: Array) -> Field | None:
        """What is known of the true maps at simulated `positions`; None if nothing is."""
        if isinstance(self.library, CalibratedLibrary):
            return MeasuredField(self.library, self.library.find(positions), self._seed)
        if not isinstance(self.library, ShrunkLibrary):
            return None
        return StatedField(self.library, self.library.find(positions), self._seed)

    def _shelve(self, maps: Sequence[Map], sources: Sequence[tuple[int, int]]) -> bool:
        self._n_taken += len(maps)
        if is_renewed := self.library.extend(maps, sources):
            self._renewed_at = self._n_taken
        return is_renewed
