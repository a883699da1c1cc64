"""Objectives to which a receiver contributes a function of its best server's SINR."""

import numpy as np

from bsplan.checks import Array
from bsplan.radio import sinr
from bsplan.radio.objectives import BoundObjective
from bsplan_extras.objectives import gradients

FAIRNESS_FLOOR_BPS_PER_HZ = 1e-3  # keeps the logarithm finite where no signal arrives
COVERAGE_SOFTNESS_DB = 1.0  # width of the logistic step that gives coverage a gradient


class BestServer(BoundObjective):
    """A receiver contributes its rate: the capacity of its strongest station, in Mbit/s."""

    is_additive = True

    def value(self, snr: Array, share: Array, receivers: slice = slice(None)) -> float:
        return float(self.weights[receivers] @ self.utility(sinr.best_sinr(snr, share))[0])

    def utility(self, best_sinr: Array) -> tuple[Array, Array]:
        """A receiver's smooth contribution, and its slope, given its best server's SINR."""
        return self.rate_mbps(best_sinr), self.mbps_per_neper / (1 + best_sinr)

    def smooth_value_and_gradient(self, snr: Array, share: Array) -> tuple[float, Array]:
        strongest, rest, server = gradients.serving(snr, share)
        utility, slope = self.utility(strongest / rest)
        gradient = gradients.best_sinr_gradient(snr, strongest, rest, server, self.weights * slope)
        return float(self.weights @ utility), gradient


class ProportionalFair(BestServer):
    """A receiver contributes the logarithm of its rate, after adding 0.001 bit/s/Hz."""

    def utility(self, best_sinr: Array) -> tuple[Array, Array]:
        rate_mbps, slope = super().utility(best_sinr)
        raised_mbps = rate_mbps + FAIRNESS_FLOOR_BPS_PER_HZ * self.scenario.bandwidth_hz / 1e6
        return np.log(raised_mbps), slope / raised_mbps


class Coverage(BestServer):
    """A receiver contributes 1 if its best SINR reaches the threshold. `utility` is a soft step."""

    def value(self, snr: Array, share: Array, receivers: slice = slice(None)) -> float:
        return self.coverage(sinr.best_sinr(snr, share), receivers)

    def utility(self, best_sinr: Array) -> tuple[Array, Array]:
        power = 1 / (COVERAGE_SOFTNESS_DB * sinr.DB_TO_NEPER)
        relative = np.clip(best_sinr / self.threshold, 1e-12, 1e12)
        step = 1 / (1 + relative**-power)
        return step, power * step * (1 - step) / (relative * self.threshold)
