"""A result that knows what it costs, where it falls short, and what to build first."""

import math
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from bsplan.checks import Array
from bsplan.radio.objectives import BoundObjective, BoundOwnObjective
from bsplan.study.result import Result
from bsplan_extras.objectives.costs import reaches

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False, kw_only=True)
class CostResult(Result):
    """What the method "reuse" returns.

    Attributes:
        station_cost: (n_tx,) what each station costs; 0 if it stays off.
        existing: (n_tx,) whether it stands already, which is to be fixed and to cost nothing.
        believed_value: `value` on the maps as corrected by measurements or for a stated error, and
            otherwise the same. It is what `target`, `bound` and the frontier speak of.
        target: like `max_cost`, as the study was given it, or None.
        scorer: the objective, on a scenario that has one "station" for each cell.
    """

    station_cost: Array = field(repr=False)
    existing: NDArray[np.bool_] = field(repr=False)
    believed_value: float
    target: float | None
    max_cost: float | None
    scorer: BoundObjective = field(repr=False)

    @property
    def shortfall(self) -> float:
        """By how much the design misses the target; 0 if it is reached, or there is none."""
        if self.target is None or reaches(self.believed_value, self.target):
            return 0.0
        return self.target - self.believed_value

    @property
    def signal_dbm(self) -> Array:
        """(n_rx,) the strongest received power; -inf where nothing arrives."""
        with np.errstate(divide="ignore"):
            power_dbm = 10 * np.log10(self.cell_columns["power_mw"])
        return np.asarray((self._cell_maps + power_dbm[:, None]).max(axis=0))

    @property
    def short_at(self) -> NDArray[np.bool_]:
        """(n_rx,) who is not covered; for an objective of rates, the worst tenth of the demand."""
        objective, weights = self.scorer.objective, self.scorer.weights
        if objective.threshold_dbm is not None:
            return self.signal_dbm < objective.threshold_dbm - 4e-10
        if self.objective == "coverage":
            return self.sinr_db < objective.threshold_db
        worst_db = np.quantile(self.sinr_db, 0.1, weights=weights, method="inverted_cdf")
        return np.asarray(self.sinr_db <= worst_db)

    def build_order(self) -> "pd.DataFrame":
        """The new stations, each next being the one that adds the most value for its cost.

        All keep their final powers and aims. `attrs["start"]` is the value before the first.
        """
        import pandas as pd

        scorer, station = self.scorer, self.cell_columns["station"]
        on_maps = scorer.on_maps(self._cell_maps, self.positions[station])
        share = self.cell_columns["power_mw"] / scorer.scenario.peak_power_mw

        def value_of(built: list[int]) -> float:
            return on_maps(scorer.join(share * np.isin(station, built), self.variables))

        built = np.flatnonzero((self.power_mw > 0) & self.existing).tolist()
        left, rows = np.flatnonzero((self.power_mw > 0) & ~self.existing).tolist(), []
        start = value_of(built) if built or not isinstance(scorer, BoundOwnObjective) else 0.0
        value, least = start, 1e-9 * (self.station_cost.max() or 1)
        while left:
            added = np.array([value_of([*built, i]) for i in left]) - value
            best = int((added / np.maximum(self.station_cost[left], least)).argmax())
            built.append(i := left.pop(best))
            value, total = value + added[best], math.fsum(self.station_cost[built])
            rows.append((i, *self.positions[i], self.station_cost[i], total, value, added[best]))
        axes = ("x_m", "y_m", "z_m")[: self.positions.shape[1]]
        columns = ["station", *axes, "cost", "total_cost", "value", "added"]
        table = pd.DataFrame(rows, pd.RangeIndex(1, len(rows) + 1, name="step"), columns)
        table.attrs["start"] = start
        return table

    @property
    def _cell_maps(self) -> Array:
        return self.gain_db

    def __str__(self) -> str:
        text = super().__str__()
        if self.target is not None or self.max_cost is not None or self.bound is not None:
            text += f" Its {self.objective} is {self.believed_value:.4g}, at a cost of "
            text += f"{self.cost:.10g}."
        if self.shortfall:
            text += f" That is {self.shortfall:.3g} short of the target; short_at says where."
        return text

    def __reduce_ex__(self, protocol: Any) -> Any:
        """Pickle as a plain `Result` if the objective is a user's, which may not be importable."""
        if type(self) is CostResult and isinstance(self.scorer, BoundOwnObjective):
            return Result, tuple(getattr(self, name) for name in Result.__dataclass_fields__)
        return super().__reduce_ex__(protocol)
