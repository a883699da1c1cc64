"""The paper's channel: path loss, correlated shadowing and simulation error."""

import hashlib
import math
from collections import Counter

import numpy as np
from numpy.typing import ArrayLike

from bsplan import _checks
from bsplan._checks import Array
from bsplan._compiled import compiled
from bsplan._random import generator
from bsplan.radio.scenario import Scenario

MIN_DISTANCE_M = 1.0
MAX_SHADOWING_POINTS = 5_000_000


def poisson_density(correlation_m: float) -> float:
    """Points per m^4 at which the mean nearest-neighbour distance in 4-D is `correlation_m`.

    E[r] = Gamma(5/4) (density V)^(-1/4), where V = pi^2 / 2 is the unit ball's volume.
    """
    return (math.gamma(1.25) / correlation_m) ** 4 / (math.pi**2 / 2)


class ShadowedChannel:
    """A simulator: positions (k, 2 or 3) -> path gain in dB (k, n_rx).

    gain = -10 eta log10(distance) + shadowing + error. A link is a point (transmitter x, y,
    receiver x, y), and takes the shadowing of its nearest point of a Poisson process in that
    space. Heights enter the distance only.

    `seed` fixes the shadowing. The error is drawn anew for every link of every call, from the
    seed, the positions and how often this object has been asked for just those positions. So a
    resumed study meets the errors that it would have met, and a new channel repeats a run.
    """

    def __init__(
        self,
        scenario: Scenario,
        seed: int = 0,
        error_db: float = 0.0,
        *,
        path_loss_index: float = 4.0,
        shadowing_db: float = 6.0,
        correlation_m: float = 200.0,
    ) -> None:
        _checks.instance("scenario", scenario, Scenario)
        self.seed = _checks.integer("seed", seed)
        self.error_db = _checks.number("error_db", error_db, at_least=0)
        self.path_loss_index = _checks.number("path_loss_index", path_loss_index, above=0)
        self.spread_db = _checks.number("shadowing_db", shadowing_db, at_least=0)
        self.correlation_m = correlation_m = _checks.number("correlation_m", correlation_m, above=0)
        self._receivers = np.ascontiguousarray(_in_3d(scenario.receivers).T)
        self._calls: Counter[bytes] = Counter()

        lower, upper = scenario.footprint
        extent = np.maximum(upper - lower, correlation_m)  # a line of receivers has no area
        expected = poisson_density(correlation_m) * extent.prod() ** 2
        if expected > MAX_SHADOWING_POINTS:
            raise ValueError(
                f"correlation_m={correlation_m:g} over {extent[0]:g} m x {extent[1]:g} m needs "
                f"{expected:.2g} shadowing points, and the limit is {MAX_SHADOWING_POINTS:,}. "
                "Raise correlation_m or shrink the area."
            )
        rng = generator(seed, "shadowing")
        count = max(1, rng.poisson(expected))
        corner = (lower + upper - extent) / 2
        self.poisson_points = np.tile(corner, 2) + rng.random((count, 4)) * np.tile(extent, 2)
        self.poisson_values_db = rng.normal(0, self.spread_db, count)

    def __call__(self, positions: ArrayLike) -> Array:
        positions = _checks.points("positions", positions)
        gain_db = self.true_gain_db(positions)
        if self.error_db > 0:
            digest = hashlib.sha256(positions.tobytes()).digest()[:16]
            rng = generator(self.seed, "error", int.from_bytes(digest), self._calls[digest])
            self._calls[digest] += 1
            for row in gain_db:
                row += self.error_db * rng.standard_normal(len(row))
        return gain_db

    def true_gain_db(self, positions: ArrayLike) -> Array:
        """(k, n_rx) gain without simulation error. It scores a design; no method sees it."""
        gain_db = self.shadowing_db(positions)
        transmitters = _in_3d(_checks.points("positions", positions))
        for row, transmitter in zip(gain_db, transmitters, strict=True):  # a row fits the cache
            squared_m2 = _squared_distances(transmitter, self._receivers)
            row -= 5 * self.path_loss_index * np.log10(np.maximum(squared_m2, MIN_DISTANCE_M**2))
        return gain_db

    def shadowing_db(self, positions: ArrayLike) -> Array:
        """(k, n_rx) shadowing alone."""
        transmitters = _in_3d(_checks.points("positions", positions))
        return _nearest(transmitters, self._receivers, self.poisson_points, self.poisson_values_db)


def _in_3d(points: Array) -> Array:
    padded = np.zeros((len(points), 3))
    padded[:, : points.shape[1]] = points
    return padded


@compiled
def _squared_distances(transmitter: Array, receivers: Array) -> Array:
    """(3,) and (3, n_rx) -> (n_rx,)."""
    result = np.zeros(receivers.shape[1])
    for axis in range(3):
        coordinate = transmitter[axis]
        for r in range(receivers.shape[1]):
            result[r] += (receivers[axis, r] - coordinate) ** 2
    return result


@compiled
def _nearest(transmitters: Array, receivers: Array, points: Array, values: Array) -> Array:
    """The value (k, n_rx) of the point nearest to each link.

    A map's links share their transmitter half. Visiting points by their distance in that half,
    and stopping when it alone exceeds every link's best, is much faster than a k-d tree.
    """
    n_rx = receivers.shape[1]
    result = np.zeros((len(transmitters), n_rx))
    for i in range(len(transmitters)):
        tx_m2 = (points[:, 0] - transmitters[i, 0]) ** 2 + (points[:, 1] - transmitters[i, 1]) ** 2
        best_m2 = np.full(n_rx, np.inf)
        for p in np.argsort(tx_m2):
            base, x, y, value = tx_m2[p], points[p, 2], points[p, 3], values[p]
            undecided = 0
            for r in range(n_rx):
                link_m2 = base + (receivers[0, r] - x) ** 2 + (receivers[1, r] - y) ** 2
                best, so_far = best_m2[r], result[i, r]
                result[i, r] = value if link_m2 < best else so_far
                best_m2[r] = link_m2 if link_m2 < best else best
                undecided += base < best
            if undecided == 0:
                break
    return result
