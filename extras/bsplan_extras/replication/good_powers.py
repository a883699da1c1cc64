"""The hexagon with a better search for powers. Its trials fingerprint this file."""

import numpy as np

from bsplan.checks import Array
from bsplan.methods.paper import Regular
from bsplan.radio.objectives import BoundObjective, Objective
from bsplan.radio.scenario import Scenario
from bsplan.radio.sinr import full_power_snr
from bsplan_extras.search.powers import best_powers


def good_power_mw(
    scenario: Scenario, gain_db: Array, rng: np.random.Generator, objective: Objective | None = None
) -> Array:
    """The powers (n_tx,) that map reuse's search finds for the maps (n_tx, n_rx)."""
    scorer = BoundObjective(scenario, objective or Objective())
    return scenario.in_mw(best_powers(scorer, full_power_snr(scenario, gain_db), rng)[0])


class GoodPowers(Regular):
    """The same single simulation, with `good_power_mw` in place of the inner BO."""

    def choose_power_mw(self, gain_db: Array, rng: np.random.Generator) -> Array:
        return good_power_mw(self.scenario, gain_db, rng, self.objective)
