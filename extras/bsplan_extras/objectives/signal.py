"""The objective that counts received power, and no interference."""

import numpy as np

from bsplan.checks import Array
from bsplan.radio.objectives import BoundObjective, Objective
from bsplan.radio.scenario import Scenario
from bsplan.radio.sinr import strongest_and_rest


class SignalCoverage(BoundObjective):
    """A receiver contributes 1 if its strongest signal reaches `threshold_dbm`.

    Attributes:
        least_snr: the threshold in units of the noise, less a margin for rounding.
    """

    is_additive = True

    def __init__(self, scenario: Scenario, objective: Objective) -> None:
        super().__init__(scenario, objective)
        assert objective.threshold_dbm is not None
        self.least_snr = 10 ** (objective.threshold_dbm / 10) / scenario.noise_mw * (1 - 1e-10)

    def value(self, snr: Array, share: Array, receivers: slice = slice(None)) -> float:
        is_covered = strongest_and_rest(snr, share)[0] >= self.least_snr
        return min(1.0, float(np.dot(self.weights[receivers], is_covered)))
