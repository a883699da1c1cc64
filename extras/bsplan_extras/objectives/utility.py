"""A kind of own objective that `reuse` can compile: a utility of each receiver's SINR."""

import numpy as np
from numpy.typing import ArrayLike
from scipy import ndimage

from bsplan import checks
from bsplan.checks import Array
from bsplan.radio import sinr
from bsplan.radio.objectives import Objective
from bsplan.radio.scenario import Scenario
from bsplan_extras.objectives.served import BestServer

LEAST_DB, MOST_DB, STEP_DB = -100.0, 150.0, 0.25  # of the table; a utility sees no SINR beyond it
SOFTNESS_DB = 0.5  # the table is blurred by this much, so that steps have a slope
USUAL_DB, USUAL_RISE = (-10.0, 20.0), 4.0  # over that range, the table rises as a rate in nepers


class Utility(Objective):
    """The mean, weighted by demand, of `utility` at each receiver. A subclass defines `utility`.

    `reuse` searches such an objective nearly as fast as a named one.

    Example:
        >>> class Capped(Utility):
        ...     def utility(self, sinr_db):
        ...         return np.minimum(np.log2(1 + 10 ** (sinr_db / 10)), 6)
        >>> Capped()(Scenario.paper(1), np.full((1, 2500), -50.0), [10.0]) > 5.999
        True
    """

    def utility(self, sinr_db: Array) -> ArrayLike:
        """What each of the best servers' SINRs (n,) is worth. They are within -100 to 150 dB."""
        raise ValueError(f"The objective {type(self).__name__} must define utility(self, sinr_db).")

    def __call__(self, scenario: Scenario, gain_db: ArrayLike, power_mw: ArrayLike) -> float:
        gain = checks.gains("gain_db", gain_db, (scenario.n_tx, scenario.n_rx), copy=False)
        power = checks.array("power_mw", power_mw)
        if power.shape != (scenario.n_tx,) or not (np.isfinite(power) & (power >= 0)).all():
            raise ValueError(f"power_mw must be {scenario.n_tx} powers in mW, but is {power}.")
        snr = sinr.full_power_snr(scenario, gain)
        best_sinr = sinr.best_sinr(snr, power / scenario.peak_power_mw)
        return float(np.average(_utilities(self, _in_db(best_sinr)), weights=self.weights))


class Tabulated(BestServer):
    """A `Utility` as the compiled search takes it.

    Attributes:
        table: the utility every `STEP_DB` from `LEAST_DB`, blurred, shifted and scaled.
    """

    objective: Utility

    def __init__(self, scenario: Scenario, objective: Utility) -> None:
        super().__init__(scenario, objective)
        self._grid_db = np.arange(LEAST_DB, MOST_DB + STEP_DB, STEP_DB)
        exact = _utilities(objective, self._grid_db)
        table = ndimage.gaussian_filter1d(exact, SOFTNESS_DB / STEP_DB, mode="nearest")
        usual = table[(self._grid_db >= USUAL_DB[0]) & (self._grid_db <= USUAL_DB[1])]
        self.table = USUAL_RISE * (table - usual.min()) / (np.ptp(usual) or np.ptp(table) or 1)

    def value(self, snr: Array, share: Array, receivers: slice = slice(None)) -> float:
        sinr_db = _in_db(sinr.best_sinr(snr, share))
        return float(self.weights[receivers] @ _utilities(self.objective, sinr_db))

    def utility(self, best_sinr: Array) -> tuple[Array, Array]:
        place = (_in_db(best_sinr) - LEAST_DB) / STEP_DB
        below = np.minimum(place.astype(int), len(self.table) - 2)
        rise = self.table[below + 1] - self.table[below]
        slope = rise / (STEP_DB * sinr.DB_TO_NEPER * np.maximum(best_sinr, 10 ** (LEAST_DB / 10)))
        return self.table[below] + (place - below) * rise, slope


def _in_db(best_sinr: Array) -> Array:
    return 10 * np.log10(np.clip(best_sinr, 10 ** (LEAST_DB / 10), 10 ** (MOST_DB / 10)))


def _utilities(objective: Utility, sinr_db: Array) -> Array:
    name = f"What {type(objective).__name__}.utility returns"
    values = checks.array(name, objective.utility(sinr_db.copy()), copy=False)
    if values.shape != sinr_db.shape or not np.isfinite(values).all():
        raise ValueError(
            f"{name} must be a finite number for each SINR of the array that it is given, from "
            f"{LEAST_DB:g} to {MOST_DB:g} dB."
        )
    return values
