"""`reuse`, told how large the simulator's error is."""

from dataclasses import dataclass, replace

import numpy as np

from bsplan import checks
from bsplan.methods.base import Design, Problem
from bsplan.methods.settings import Settings
from bsplan.study.result import Result
from bsplan_extras.forecast.field import Field
from bsplan_extras.forecast.shrinkage import ShrunkLibrary
from bsplan_extras.reuse import Reuse
from bsplan_extras.search.layouts import Layout

MOST_ERROR_DB = 50


@dataclass(frozen=True)
class ForecastSettings(Settings):
    """`simulator_error_db` is the standard deviation of a link's simulated gain about its true one.

    It is the error that is the same in every run, as a ray tracer's is.
    """

    simulator_error_db: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if (given := self.simulator_error_db) is not None:
            error_db = checks.number("simulator_error_db", given, at_least=0, at_most=MOST_ERROR_DB)
            vars(self)["simulator_error_db"] = error_db


class Forecasting(Reuse):
    """Chooses on the best guess of the true maps, and forecasts the design's value in the field.

    Attributes:
        simulated: the library of the maps as they came. `library` holds the best guesses.
    """

    options = ForecastSettings
    settings: ForecastSettings

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self.simulated = self.library
        if (error_db := self.settings.simulator_error_db) is not None:
            self.library = ShrunkLibrary(self.simulated, error_db)
            self.model = self.model_type(self.library, self.model.receivers)

    def design(self, layout: Layout) -> Design:
        design = super().design(layout)
        if self.library is self.simulated:
            return design
        gain_db = np.array([self.simulated.gain_db[m] for m in layout.choice])
        return replace(design, value=self.problem.scorer.on_maps(gain_db)(layout.share))

    def complete(self, result: Result) -> Result:
        result = super().complete(result)
        if in_field := self.in_field(result):
            stations = np.arange(self.scenario.n_tx)
            share = result.power_mw / self.scenario.peak_power_mw
            forecast = in_field.forecast(self.problem.scorer, stations, result.gain_db, share)
            return replace(result, forecast=forecast)
        return result

    def in_field(self, result: Result) -> Field | None:
        """What is known of the true maps of the result's positions; None if no error was stated."""
        if not isinstance(self.library, ShrunkLibrary):
            return None
        return Field(self.library, self.library.find(result.positions), self.problem.seed)
