"""What a design is worth: the one objective interface that every method uses."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bsplan import checks, plugins
from bsplan._extras import OFFERED
from bsplan.checks import Array
from bsplan.radio import sinr
from bsplan.radio.scenario import Scenario

BLOCK_LINKS = 50_000  # large maps are scored in blocks that fit the processor's cache


class Objective:
    """The number that every method maximises. Choose one by name, or write a subclass.

    Args:
        name: "sum_rate" is the paper's: the capacities of all stations in Mbit/s, summed, and
            averaged over the receivers. docs/reuse.md defines the other names.
        weights: (n_rx,) demand at each receiver, in any unit; equal by default.
        threshold_db: the SINR that counts as covered, here and in every `Result`.

    Example:
        A subclass defines `__call__`, and needs no gradient.

        >>> class Thrifty(Objective):
        ...     def __call__(self, scenario, gain_db, power_mw):
        ...         return throughput(scenario, gain_db, power_mw) - 0.1 * sum(power_mw)
        >>> round(Thrifty()(Scenario.paper(1), np.full((1, 2500), -100.0), [10.0]), 1)
        74.2
    """

    # These stand in for a subclass whose __init__ does not call ours.
    name: str = "sum_rate"
    weights: Array | None = None
    threshold_db: float = 0.0

    def __init__(
        self, name: str = "sum_rate", *, weights: ArrayLike | None = None, threshold_db: float = 0.0
    ) -> None:
        self.name = checks.choice("objective", name, OBJECTIVES)
        self.threshold_db = checks.number("threshold_db", threshold_db, at_least=-300, at_most=300)
        self.weights = None if weights is None else checks.array("weights", weights)
        if self.weights is not None and not (
            self.weights.ndim == 1 and (self.weights >= 0).all() and 0 < self.weights.sum() < np.inf
        ):
            raise ValueError(
                "weights must be one finite number per receiver, none negative and not all zero."
            )

    def __call__(self, scenario: Scenario, gain_db: ArrayLike, power_mw: ArrayLike) -> float:
        """The value of maps `gain_db` (n_tx, n_rx) at powers `power_mw` (n_tx,)."""
        checks.instance("scenario", scenario, Scenario)
        gain = checks.gains("gain_db", gain_db, (scenario.n_tx, scenario.n_rx), copy=False)
        power = checks.array("power_mw", power_mw)
        if power.shape != (scenario.n_tx,):
            raise ValueError(
                f"power_mw has shape {power.shape}: give one power per station, ({scenario.n_tx},)."
            )
        if not (np.isfinite(power) & (power >= 0)).all():
            raise ValueError(
                f"power_mw must be finite and not negative, but is {power}. It is in mW, not dBm."
            )
        scorer = plugins.load("objective", self.name, OBJECTIVES)(scenario, self)
        share = power / scenario.peak_power_mw
        width = max(64, BLOCK_LINKS // scenario.n_tx) if scorer.is_additive else scenario.n_rx
        blocks = (slice(first, first + width) for first in range(0, scenario.n_rx, width))
        return sum(
            scorer.value(sinr.full_power_snr(scenario, gain[:, b]), share, b) for b in blocks
        )

    def __repr__(self) -> str:
        weighted = "" if self.weights is None else ", weights=..."
        return f"{type(self).__name__}({self.name!r}{weighted}, threshold_db={self.threshold_db:g})"


def as_objective(given: Any) -> Objective:
    """The objective that a name, a "module:Class", a subclass or an instance stands for."""
    if isinstance(given, str) and ":" not in given:
        return Objective(given)
    found = plugins.load("objective", given)
    found = found() if isinstance(found, type) and issubclass(found, Objective) else found
    if not isinstance(found, Objective):
        raise ValueError(
            f"objective must be a name, or a bsplan.Objective or subclass of it, not {given!r}."
        )
    return found


class BoundObjective:
    """An objective bound to a scenario, on unchecked `snr` and `share` (see `radio.sinr`).

    Each named objective is one subclass, and calling this class picks the right one.
    """

    is_additive = False  # whether the value is a sum of terms that each need one receiver only

    def __new__(cls, scenario: Any = None, objective: Any = None) -> "BoundObjective":
        if cls is not BoundObjective:
            return super().__new__(cls)
        if type(objective).__call__ is not Objective.__call__:
            return super().__new__(BoundOwnObjective)
        return super().__new__(plugins.load("objective", objective.name, OBJECTIVES))

    def __init__(self, scenario: Scenario, objective: Objective) -> None:
        weights = np.ones(scenario.n_rx) if objective.weights is None else objective.weights
        if len(weights) != scenario.n_rx:
            raise ValueError(
                f"There are {len(weights)} weights for {scenario.n_rx} receivers: give one each."
            )
        self.scenario, self.objective, self.name = scenario, objective, objective.name
        self.weights = np.divide(weights, np.sum(weights))
        self.threshold = 10 ** (objective.threshold_db / 10)
        self.mbps_per_neper = scenario.bandwidth_hz / 1e6 / np.log(2)

    def value(self, snr: Array, share: Array, receivers: slice = slice(None)) -> float:
        """The objective, or if it is additive, the part from `receivers` that `snr` holds."""
        raise NotImplementedError

    def on_maps(self, gain_db: Array) -> Callable[[Array], float]:
        """The objective on the maps (n_tx, n_rx), as a function of the shares (n_tx,)."""
        snr = sinr.full_power_snr(self.scenario, gain_db)
        return lambda share: self.value(snr, share)

    def rate_mbps(self, best_sinr: Array) -> Array:
        return self.mbps_per_neper * np.log1p(best_sinr)

    def coverage(self, best_sinr: Array, receivers: slice = slice(None)) -> float:
        return min(1.0, float(self.weights[receivers] @ (best_sinr >= self.threshold)))


class SumRate(BoundObjective):
    """The paper's objective. `radio.capacity` has the plain version."""

    is_additive = True

    def value(self, snr: Array, share: Array, receivers: slice = slice(None)) -> float:
        nepers = self.weights[receivers] @ np.log(sinr.capacity_ratio(snr, share))
        return float(self.mbps_per_neper * nepers)


class BoundOwnObjective(BoundObjective):
    """A user's subclass of `Objective`. It is always shown every station and every receiver."""

    def __init__(self, scenario: Scenario, objective: Objective) -> None:
        super().__init__(scenario, objective)
        self.name = type(objective).__name__

    def value(self, snr: Array, share: Array, receivers: slice = slice(None)) -> float:
        with np.errstate(divide="ignore"):
            gain_db = 10 * np.log10(snr * (self.scenario.noise_mw / self.scenario.peak_power_mw))
        return self.on_maps(gain_db)(share)

    def on_maps(self, gain_db: Array) -> Callable[[Array], float]:
        maps_db, name = checks.read_only(gain_db), f"What the objective {self.name} returns"
        return lambda share: checks.number(
            name, np.asarray(self.objective(self.scenario, maps_db, self.scenario.in_mw(share)))[()]
        )


Scorer, OwnScorer = BoundObjective, BoundOwnObjective  # their names in earlier releases
OBJECTIVES: dict[str, Any] = {"sum_rate": SumRate, **OFFERED["objectives"]}


def throughput(scenario: Scenario, gain_db: ArrayLike, power_mw: ArrayLike) -> float:
    """The paper's objective in Mbit/s: the mean over receivers of sum_i B log2(1 + SINR_i).

    Args:
        gain_db: (n_tx, n_rx) path gain; -inf means no path.
        power_mw: (n_tx,) transmit powers.
    """
    return Objective()(scenario, gain_db, power_mw)
