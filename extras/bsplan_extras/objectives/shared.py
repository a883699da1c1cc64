"""The objective in which the users of a cell share it."""

import numpy as np

from bsplan.checks import Array
from bsplan.radio.objectives import BoundObjective
from bsplan_extras.objectives import gradients
from bsplan_extras.objectives.served import FAIRNESS_FLOOR_BPS_PER_HZ

SHARPNESS = 8  # of the soft choice of server: a signal 1 dB weaker gets 0.16 times the part
WEAKEST_RIVAL = 0.1  # a signal below this fraction of the strongest would get a part under 1e-8
LEAST_LOAD = 1e-30  # stands for the load of a cell whose receivers have no demand


class SharedRate(BoundObjective):
    """The geometric mean of the rates that are left when each cell's users share it, in Mbit/s.

        value = exp(sum over r of w_r ln(R_r / L_r + F))

    w_r is receiver r's share of the demand, and R_r the rate of its best server. L_r, the load,
    is the share of all demand that this server serves. F is 0.001 bit/s/Hz times the bandwidth.
    A receiver with no signal loads no cell. Divide the value by the number of active users to
    get a typical user's rate.

    Example:
        Two distant stations with a receiver each give both receivers twice the plain rate.

        >>> import bsplan
        >>> scenario = bsplan.Scenario([(0, 0), (9, 0)], [bsplan.Box((0, 0), (9, 9))] * 2)
        >>> design = scenario, [[-100, -np.inf], [-np.inf, -100]], [10, 10]
        >>> [round(bsplan.Objective(name)(*design)) for name in ("best_server", "shared_rate")]
        [75, 150]
    """

    @property
    def floor_mbps(self) -> float:
        return FAIRNESS_FLOOR_BPS_PER_HZ * self.scenario.bandwidth_hz / 1e6

    def value(self, snr: Array, share: Array, receivers: slice = slice(None)) -> float:
        strongest, rest, server = gradients.serving(snr, share)
        load = np.bincount(server, self.weights * (strongest > 0), len(share))
        shared_mbps = self.rate_mbps(strongest / rest) / np.maximum(load, LEAST_LOAD)[server]
        return float(np.exp(self.weights @ np.log(shared_mbps + self.floor_mbps)))

    def smooth_value_and_gradient(self, snr: Array, share: Array) -> tuple[float, Array]:
        """The value with a soft choice of server, and its gradient (n_tx,) in `share`.

        The true loads jump when a receiver changes server. Here station i serves the part a_ir
        of receiver r, in proportion to its signal to the power `SHARPNESS`. Then

            load_i = sum_r w_r a_ir   and   L_r = sum_i a_ir load_i.

        Let U be the logarithm of the value, and g_r = dU/dL_r. A part acts on U through both sums:

            c_ir = dU/da_ir = g_r load_i + w_r sum_q g_q a_iq,

        and by the derivative of a softmax, the loads add this to the gradient of the rates:

            dU/d(ln share_i) = SHARPNESS sum_r a_ir (c_ir - sum_j a_jr c_jr).
        """
        (n_tx, n_rx), weights = snr.shape, self.weights
        strongest, rest, server = gradients.serving(snr, share)
        i, r = np.divmod(gradients.strong_links(snr, share, WEAKEST_RIVAL * strongest), n_rx)
        part = (share[i] * snr[i, r] / strongest[r]) ** SHARPNESS
        part /= np.bincount(r, part, n_rx)[r]
        load = np.bincount(i, weights[r] * part, n_tx)
        load_at = np.maximum(np.bincount(r, part * load[i], n_rx), LEAST_LOAD)
        shared_mbps = self.rate_mbps(strongest / rest) / load_at
        raised_mbps = shared_mbps + self.floor_mbps

        by_sinr = weights / raised_mbps / load_at * self.mbps_per_neper / (1 + strongest / rest)
        gradient = gradients.best_sinr_gradient(snr, strongest, rest, server, by_sinr)
        by_load = -weights / raised_mbps * shared_mbps / load_at
        by_part = by_load[r] * load[i] + weights[r] * np.bincount(i, by_load[r] * part, n_tx)[i]
        by_part -= np.bincount(r, part * by_part, n_rx)[r]
        gradient += SHARPNESS * np.bincount(i, part * by_part / share[i], n_tx)
        value = float(np.exp(weights @ np.log(raised_mbps)))
        return value, value * gradient
