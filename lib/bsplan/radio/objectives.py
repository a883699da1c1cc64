"""What a design is worth: the one objective interface that every method uses."""

import numpy as np
from numpy.typing import ArrayLike

from bsplan import _checks
from bsplan._checks import Array
from bsplan.radio import sinr
from bsplan.radio.scenario import Scenario

OBJECTIVES = ("sum_rate", "best_server", "proportional_fair", "coverage")
FAIRNESS_FLOOR_BPS_PER_HZ = 1e-3  # keeps the logarithm finite where no signal arrives
BLOCK_LINKS = 50_000  # large maps are scored in blocks that fit the processor's cache
COVERAGE_SOFTNESS_DB = 1.0  # width of the logistic step that gives coverage a gradient


class Objective:
    """A weighted mean over receivers, to be maximised.

    | name                | what each receiver contributes                                  |
    |---------------------|-----------------------------------------------------------------|
    | `sum_rate`          | the capacities of all stations, summed, in Mbit/s (the paper's) |
    | `best_server`       | the capacity of its strongest station, in Mbit/s                |
    | `proportional_fair` | ln of that rate in Mbit/s, after adding 0.001 bit/s/Hz          |
    | `coverage`          | 1 if its best SINR reaches `threshold_db`, else 0               |

    Args:
        weights: (n_rx,) demand at each receiver, in any unit; equal by default.
        threshold_db: the SINR that counts as covered, here and in every `Result`.
    """

    def __init__(
        self, name: str = "sum_rate", *, weights: ArrayLike | None = None, threshold_db: float = 0.0
    ) -> None:
        self.name = _checks.choice("objective", name, OBJECTIVES)
        self.threshold_db = _checks.number("threshold_db", threshold_db, at_least=-300, at_most=300)
        self.weights = None if weights is None else _checks.array("weights", weights)
        if self.weights is not None and not (
            self.weights.ndim == 1 and (self.weights >= 0).all() and 0 < self.weights.sum() < np.inf
        ):
            raise ValueError(
                "weights must be one finite number per receiver, none negative and not all zero."
            )

    def __call__(self, scenario: Scenario, gain_db: ArrayLike, power_mw: ArrayLike) -> float:
        """The value of maps `gain_db` (n_tx, n_rx) at powers `power_mw` (n_tx,)."""
        _checks.instance("scenario", scenario, Scenario)
        gain = _checks.gains("gain_db", gain_db, (scenario.n_tx, scenario.n_rx), copy=False)
        power = _checks.array("power_mw", power_mw)
        if power.shape != (scenario.n_tx,):
            raise ValueError(
                f"power_mw has shape {power.shape}: give one power per station, ({scenario.n_tx},)."
            )
        if not (np.isfinite(power) & (power >= 0)).all():
            raise ValueError(
                f"power_mw must be finite and not negative, but is {power}. It is in mW, not dBm."
            )
        scorer, share = Scorer(scenario, self), power / scenario.max_power_mw
        width = max(64, BLOCK_LINKS // scenario.n_tx)
        blocks = (slice(first, first + width) for first in range(0, scenario.n_rx, width))
        return sum(
            scorer.value(sinr.full_power_snr(scenario, gain[:, b]), share, b) for b in blocks
        )

    def __repr__(self) -> str:
        weighted = "" if self.weights is None else ", weights=..."
        return f"Objective({self.name!r}{weighted}, threshold_db={self.threshold_db:g})"


class Scorer:
    """An objective bound to a scenario, on unchecked `snr` and `share` (see `radio.sinr`)."""

    def __init__(self, scenario: Scenario, objective: Objective) -> None:
        weights = np.ones(scenario.n_rx) if objective.weights is None else objective.weights
        if len(weights) != scenario.n_rx:
            raise ValueError(
                f"There are {len(weights)} weights for {scenario.n_rx} receivers: give one each."
            )
        self.name = objective.name
        self.weights = weights / weights.sum()
        self.threshold = 10 ** (objective.threshold_db / 10)
        self.mbps_per_neper = scenario.bandwidth_hz / 1e6 / np.log(2)
        self.floor_mbps = FAIRNESS_FLOOR_BPS_PER_HZ * scenario.bandwidth_hz / 1e6

    def value(self, snr: Array, share: Array, receivers: slice = slice(None)) -> float:
        """The objective, or the part of it from `receivers` if `snr` holds only those."""
        weights = self.weights[receivers]
        if self.name == "sum_rate":
            nepers = weights @ np.log(sinr.capacity_ratio(snr, share))
            return float(self.mbps_per_neper * nepers)
        best = sinr.best_sinr(snr, share)
        if self.name == "coverage":
            return self.coverage(best, receivers)
        return float(weights @ self.utility(best)[0])

    def smooth_value_and_gradient(self, snr: Array, share: Array) -> tuple[float, Array]:
        """`value` and its gradient (n_tx,) in `share`; for coverage, those of a soft step."""
        if self.name == "sum_rate":
            gradient = sinr.log_ratio_gradient(snr, share, self.weights)
            return self.value(snr, share), self.mbps_per_neper * gradient
        utility, slope = self.utility(sinr.best_sinr(snr, share))
        gradient = sinr.best_sinr_gradient(snr, share, self.weights * slope)
        return float(self.weights @ utility), gradient

    def utility(self, best_sinr: Array) -> tuple[Array, Array]:
        """A receiver's smooth contribution, and its slope, given its best server's SINR."""
        if self.name == "coverage":
            power = 1 / (COVERAGE_SOFTNESS_DB * sinr.DB_TO_NEPER)
            relative = np.clip(best_sinr / self.threshold, 1e-12, 1e12)
            step = 1 / (1 + relative**-power)
            return step, power * step * (1 - step) / (relative * self.threshold)
        rate, slope = self.rate_mbps(best_sinr), self.mbps_per_neper / (1 + best_sinr)
        if self.name == "proportional_fair":
            return np.log(rate + self.floor_mbps), slope / (rate + self.floor_mbps)
        return rate, slope

    def rate_mbps(self, best_sinr: Array) -> Array:
        return self.mbps_per_neper * np.log1p(best_sinr)

    def coverage(self, best_sinr: Array, receivers: slice = slice(None)) -> float:
        return min(1.0, float(self.weights[receivers] @ (best_sinr >= self.threshold)))


def throughput(scenario: Scenario, gain_db: ArrayLike, power_mw: ArrayLike) -> float:
    """The paper's objective in Mbit/s: the mean over receivers of sum_i B log2(1 + SINR_i).

    Args:
        gain_db: (n_tx, n_rx) path gain; -inf means no path.
        power_mw: (n_tx,) transmit powers.
    """
    return Objective()(scenario, gain_db, power_mw)
