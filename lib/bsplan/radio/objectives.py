"""What a design is worth: the one objective interface that every method uses."""

import inspect
from collections.abc import Callable, Mapping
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
        threshold_dbm: the received power that counts as covered, for "signal_coverage".

    Attributes:
        variables: a subclass's own unknowns, as {name: (lowest, highest)}. Each has one value
            per station, and is searched together with the powers.

    Example:
        A subclass defines `__call__`, and needs no gradient. It gets each variable (n_tx,) as a
        keyword, and the stations' `positions` (n_tx, 2 or 3) too if it names that keyword.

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
    threshold_dbm: float | None = None
    variables: Mapping[str, tuple[float, float]] = {}

    def __init__(
        self,
        name: str = "sum_rate",
        *,
        weights: ArrayLike | None = None,
        threshold_db: float = 0.0,
        threshold_dbm: float | None = None,
    ) -> None:
        self.name = checks.choice("objective", name, OBJECTIVES)
        self.threshold_db = checks.number("threshold_db", threshold_db, at_least=-300, at_most=300)
        if (name == "signal_coverage") != (threshold_dbm is not None):
            raise ValueError(
                'The objective "signal_coverage", and no other, takes threshold_dbm: write '
                'Objective("signal_coverage", threshold_dbm=-85). An SINR is threshold_db.'
            )
        if threshold_dbm is not None:
            self.threshold_dbm = checks.number(
                "threshold_dbm", threshold_dbm, above=-300, at_most=100
            )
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
        weighted += "" if self.threshold_dbm is None else f", threshold_dbm={self.threshold_dbm:g}"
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
    needs_positions = False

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
        self.variables = _checked_variables(objective)
        self.weights = np.divide(weights, np.sum(weights))
        self.threshold = 10 ** (objective.threshold_db / 10)
        self.mbps_per_neper = scenario.bandwidth_hz / 1e6 / np.log(2)

    def value(self, snr: Array, share: Array, receivers: slice = slice(None)) -> float:
        """The objective, or if it is additive, the part from `receivers` that `snr` holds."""
        raise NotImplementedError

    def on_maps(self, gain_db: Array, positions: Array | None = None) -> Callable[[Array], float]:
        """The objective on the maps (n_tx, n_rx) of `positions`, as a function of the shares.

        If the objective has variables, they follow the n_tx shares, as `join` puts them.
        """
        snr = sinr.full_power_snr(self.scenario, gain_db)
        return lambda share: self.value(snr, share)

    def join(self, share: Array, variables: Mapping[str, ArrayLike]) -> Array:
        """The shares (n_tx,) followed by the n_tx values of each variable, as one vector."""
        return np.concatenate([share, *(np.asarray(variables[name]) for name in self.variables)])

    def split(self, joined: Array) -> tuple[Array, dict[str, Array]]:
        """The inverse of `join`."""
        if len(joined) != self.scenario.n_tx * (1 + len(self.variables)):
            raise ValueError(
                f"The objective {self.name} needs a share of power per station, followed by its "
                f"variables {list(self.variables)}, but got {len(joined)} numbers."
            )
        share, *values = np.array(joined, dtype=float).reshape(-1, self.scenario.n_tx)
        return share, dict(zip(self.variables, values, strict=True))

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
        self.needs_positions = "positions" in inspect.signature(objective.__call__).parameters

    def value(self, snr: Array, share: Array, receivers: slice = slice(None)) -> float:
        with np.errstate(divide="ignore"):
            gain_db = 10 * np.log10(snr * (self.scenario.noise_mw / self.scenario.peak_power_mw))
        return self.on_maps(gain_db)(share)

    def on_maps(self, gain_db: Array, positions: Array | None = None) -> Callable[[Array], float]:
        maps_db, name = checks.read_only(gain_db), f"What the objective {self.name} returns"
        where = {}
        if self.needs_positions:
            if positions is None:
                raise ValueError(
                    f"The objective {self.name} needs the stations' positions, and was called "
                    "without them. In a method of your own, pass them to on_maps."
                )
            where["positions"] = checks.read_only(positions)

        def value(joined: Array) -> float:
            share, variables = self.split(joined)
            power_mw = self.scenario.in_mw(share)
            found = self.objective(self.scenario, maps_db, power_mw, **where, **variables)
            return checks.number(name, np.asarray(found)[()])

        return value


def _checked_variables(objective: Objective) -> dict[str, tuple[float, float]]:
    """The objective's variables, if each has a range and is a keyword of its `__call__`."""
    if not (given := objective.variables):
        return {}
    owner, checked = type(objective).__name__, {}
    if not isinstance(given, Mapping) or any(np.shape(each) != (2,) for each in given.values()):
        raise ValueError(f"{owner}.variables must be {{name: (lowest, highest)}}, not {given!r}.")
    for name, (low, high) in given.items():
        if name == "positions":
            raise ValueError(f"{owner} has a variable called positions. Give it another name.")
        low = checks.number(f"The lowest {name}", low)
        checked[name] = low, checks.number(f"The highest {name}", high, above=low)
    try:
        inspect.signature(objective.__call__).bind_partial(None, None, None, **checked)
    except TypeError as error:
        raise ValueError(
            f"{owner}.__call__ must take each of its variables as a keyword, after scenario, "
            f"gain_db and power_mw: {error}."
        ) from None
    return checked


Scorer, OwnScorer = BoundObjective, BoundOwnObjective  # their names in earlier releases
OBJECTIVES: dict[str, Any] = {"sum_rate": SumRate, **OFFERED["objectives"]}


def throughput(scenario: Scenario, gain_db: ArrayLike, power_mw: ArrayLike) -> float:
    """The paper's objective in Mbit/s: the mean over receivers of sum_i B log2(1 + SINR_i).

    Args:
        gain_db: (n_tx, n_rx) path gain; -inf means no path.
        power_mw: (n_tx,) transmit powers.
    """
    return Objective()(scenario, gain_db, power_mw)
