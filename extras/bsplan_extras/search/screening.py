"""The objective with one more station, for many maps at once, compiled in single precision.

This only ranks maps. Whatever is reported is scored by a `BoundObjective`. Values here are
in the objective's order but not its units: `plain_values_with` is the plain version, and converts.

Signals are in units of the noise. At one receiver, let the stations that are on deliver
S_1 >= S_2 >= ..., and let T = 1 + S_1 + S_2 + ... A newcomer delivers n T. Then

    the newcomer's SINR is n, and station j's falls to (S_j / T) / (1 - S_j / T + n).

So a few ratios per receiver, kept in a `Background`, score any newcomer without a loop over the
stations.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from bsplan.checks import Array
from bsplan.jit import compiled
from bsplan.radio.objectives import BoundObjective, SumRate
from bsplan_extras.objectives import (
    BestServer,
    Coverage,
    ProportionalFair,
    SharedRate,
    SignalCoverage,
    smooth_value_and_gradient,
)
from bsplan_extras.objectives.served import FAIRNESS_FLOOR_BPS_PER_HZ
from bsplan_extras.objectives.utility import LEAST_DB, MOST_DB, STEP_DB, Tabulated

Single = NDArray[np.float32]
Indices = NDArray[np.int64]
Bounds = tuple[Array, Array]  # each station's least and greatest share of full power

SUM_RATE, BEST_SERVER, PROPORTIONAL_FAIR, COVERAGE, SHARED_RATE, TABULATED, SIGNAL = range(7)
KINDS: dict[type[BoundObjective], int] = {
    SumRate: SUM_RATE,
    BestServer: BEST_SERVER,
    ProportionalFair: PROPORTIONAL_FAIR,
    Coverage: COVERAGE,
    SharedRate: SHARED_RATE,
    Tabulated: TABULATED,
    SignalCoverage: SIGNAL,
}
ONE, TWO = np.float32(1), np.float32(2)
LN_2 = np.float32(np.log(2))
ROOT_HALF_BITS = np.float32(np.sqrt(0.5)).view(np.int32)
ATANH_3, ATANH_5, ATANH_7 = np.float32(2 / 3), np.float32(2 / 5), np.float32(2 / 7)
MOST_SNR = 1e15  # keeps products finite in single precision
LEAST_RELATIVE_SNR, MOST_RELATIVE_SINR = np.float32(1e-3), np.float32(1e3)
LEAST_LOAD = 1e-9
LEAST_SINR, MOST_SINR = np.float32(10 ** (LEAST_DB / 10)), np.float32(10 ** (MOST_DB / 10 - 0.1))
ROWS_PER_NEPER = np.float32(10 / np.log(10) / STEP_DB)  # of a utility's table


def can_screen(scorer: BoundObjective) -> bool:
    """Whether this module knows the objective's formula. It never knows a user's own."""
    return type(scorer) in KINDS


class CompiledObjective(NamedTuple):
    """A named objective on some receivers, and the power bounds, as compiled code takes them.

    Attributes:
        kind: the objective's number in `KINDS`.
        weights: (n_rx,) each receiver's share of the demand.
        threshold: the SINR that counts as covered; for signal coverage, the SNR.
        floor: what is added to a rate, in nepers, before its logarithm is taken.
        min_share: (n_tx,) each station's least share of full power.
        max_share: (n_tx,) its greatest.
        table: that of a `Tabulated` objective.
    """

    kind: int
    weights: Single
    threshold: np.float32
    floor: np.float32
    min_share: Array
    max_share: Array
    table: Single = np.empty(0, np.float32)

    @classmethod
    def of(
        cls, scorer: BoundObjective, weights: Array, bounds: Bounds | None = None
    ) -> "CompiledObjective":
        """The goal of `scorer`. The `bounds` are those of its scenario unless they are given."""
        if not can_screen(scorer):
            raise ValueError(f"The objective {scorer.name} needs the search in `plain_search`.")
        min_share, max_share = bounds or (scorer.scenario.min_share, scorer.scenario.max_share)
        threshold = scorer.least_snr if isinstance(scorer, SignalCoverage) else scorer.threshold
        return cls(
            KINDS[type(scorer)],
            weights.astype(np.float32),
            np.float32(np.clip(threshold, 1e-15, 1e15)),
            np.float32(FAIRNESS_FLOOR_BPS_PER_HZ * np.log(2)),
            np.array(min_share, dtype=float),
            np.array(max_share, dtype=float),
            np.array(scorer.table if isinstance(scorer, Tabulated) else [], np.float32),
        )

    @property
    def is_logarithmic(self) -> bool:
        return self.kind in (PROPORTIONAL_FAIR, SHARED_RATE)


Goal = CompiledObjective  # its name in earlier releases


class Background(NamedTuple):
    """What the stations that are on leave for a newcomer. All but `load` are (n_rx,).

    The differences 1 - S / T are summed from the other signals, for subtracting loses the digits.

    Attributes:
        inverse_total: 1 / T.
        strongest: S_1 / T.
        without_strongest: 1 - S_1 / T.
        without_second: 1 - S_2 / T; for the sum rate only.
        weaker_rate: the summed rate of the third and weaker stations; for the sum rate only.
        server: the strongest station, or n_tx if there is no signal; for the shared rate only.
        load: (n_tx + 1,) the demand of each value of `server`.
    """

    inverse_total: Single
    strongest: Single
    without_strongest: Single
    without_second: Single
    weaker_rate: Single
    server: NDArray[np.uint32]
    load: Array


def as_single(snr: Array) -> Single:
    return np.minimum(snr, MOST_SNR).astype(np.float32)


@compiled
def log(x: np.float32) -> np.float32:
    """ln x for a normal x > 0. Unlike a call to the C library, this vectorises.

    Write x = m 2^e with m within a factor sqrt(2) of 1. Then ln x = e ln 2 + 2 atanh(z), where
    z = (m - 1) / (m + 1) is so small that four terms of the series are enough.
    """
    bits = np.float32(x).view(np.int32)
    exponent = np.int32(np.int32(bits - ROOT_HALF_BITS) >> 23)
    mantissa = np.int32(bits - np.int32(exponent << 23)).view(np.float32)
    z = (mantissa - ONE) / (mantissa + ONE)
    square = z * z
    series = TWO + square * (ATANH_3 + square * (ATANH_5 + square * ATANH_7))
    return np.float32(exponent) * LN_2 + z * series


@compiled
def background(goal: CompiledObjective, snr: Single, choice: Indices, share: Array) -> Background:
    """The background of stations on the maps `snr[choice]` at the powers `share`."""
    n_tx, n_rx = len(choice), snr.shape[1]
    first, second = np.zeros(n_rx, np.float32), np.zeros(n_rx, np.float32)
    rest, weaker_rate = np.ones(n_rx, np.float32), np.ones(n_rx, np.float32)
    server, load = np.full(n_rx, n_tx, np.uint32), np.zeros(n_tx + 1)
    for i in range(n_tx):
        if share[i] > 0:
            level, row = np.float32(share[i]), snr[choice[i]]
            if goal.kind == SHARED_RATE:
                for r in range(n_rx):
                    so_far = server[r]
                    server[r] = np.uint32(i) if level * row[r] > first[r] else so_far
            for r in range(n_rx):
                signal, a, b = level * row[r], first[r], second[r]
                weaker = signal if signal < a else a
                first[r] = a if signal < a else signal
                second[r] = b if weaker < b else weaker
                rest[r] += weaker if weaker < b else b

    inverse, strongest = np.empty(n_rx, np.float32), np.empty(n_rx, np.float32)
    without_strongest, without_second = np.empty(n_rx, np.float32), np.empty(n_rx, np.float32)
    for r in range(n_rx):
        inverse[r] = ONE / (first[r] + second[r] + rest[r])
    for r in range(n_rx):
        strongest[r] = first[r] * inverse[r]
        without_strongest[r] = (second[r] + rest[r]) * inverse[r]
    if goal.kind == SUM_RATE:
        for i in range(n_tx):  # the product of 1 - S_j / T, with the strongest taken as the second
            if share[i] > 0:
                level, row = np.float32(share[i]), snr[choice[i]]
                for r in range(n_rx):
                    signal, b = level * row[r], second[r]
                    weaker_rate[r] *= ONE - (signal if signal < b else b) * inverse[r]
        for r in range(n_rx):  # those two factors divide out
            without_second[r] = (first[r] + rest[r]) * inverse[r]
            weaker_rate[r] = log(without_second[r] * without_second[r] / weaker_rate[r])
    elif goal.kind == SHARED_RATE:
        for r in range(n_rx):
            load[server[r]] += goal.weights[r]
    return Background(
        inverse, strongest, without_strongest, without_second, weaker_rate, server, load
    )


@compiled
def _best_sinr(new: np.float32, strongest: np.float32, without_strongest: np.float32) -> np.float32:
    kept = strongest / (without_strongest + new)
    return new if new > kept else kept


@compiled
def _inverse_loads(
    out: Single, weights: Single, others: Background, row: Single, level: np.float32
) -> None:
    """Set `out` (n_rx,) to 1 / the load of each receiver's server once the newcomer has joined."""
    inverse, strongest, server = others.inverse_total, others.strongest, others.server
    newcomer = len(others.load)
    load, won = np.zeros(newcomer + 1), 0.0
    for cell in range(newcomer):
        load[cell] = others.load[cell]
    for r in range(len(out)):
        out[r] = level * row[r] * inverse[r] - strongest[r]
    for r in range(len(out)):
        if out[r] > 0:
            load[server[r]] -= weights[r]
            won += weights[r]
    load[newcomer] = won
    by_cell = np.empty(newcomer + 1, np.float32)
    for cell in range(newcomer + 1):
        by_cell[cell] = 1 / (load[cell] if load[cell] > LEAST_LOAD else LEAST_LOAD)
    by_newcomer = by_cell[newcomer]
    for r in range(len(out)):
        kept = by_cell[server[r]]
        out[r] = by_newcomer if out[r] > 0 else kept


@compiled
def try_maps(
    goal: CompiledObjective, others: Background, snr: Single, maps: Indices, shares: Array
) -> Array:
    """(k,) the objective if map `snr[maps[k]]` at power `shares[k]` joins the `others`.

    In the sum rate, the newcomer earns ln(1 + n), and station j earns
    ln(1 + n) - ln(1 - S_j / T + n). That is used as it stands for the two strongest. For the weaker
    ones it is close to their former rate over 1 + n. All other objectives are exact.
    """
    inverse, strongest = others.inverse_total, others.strongest
    without_strongest, without_second = others.without_strongest, others.without_second
    weaker_rate, weights, floor, table = others.weaker_rate, goal.weights, goal.floor, goal.table
    values, n_rx = np.empty(len(maps)), snr.shape[1]
    inverse_load = places = np.empty(n_rx, np.float32)  # no objective needs both
    if goal.kind == PROPORTIONAL_FAIR:  # it is the shared rate with every load 1
        inverse_load.fill(ONE)
    for k in range(len(maps)):
        row, level, total = snr[maps[k]], np.float32(shares[k]), np.float32(0)
        if goal.kind == SUM_RATE:
            for r in range(n_rx):
                new = level * row[r] * inverse[r]
                left = ONE / (ONE + new)
                first, second = without_strongest[r] + new, without_second[r] + new
                kept = left * (first * left) * (second * left)
                total += weights[r] * (weaker_rate[r] * left - log(kept))
        elif goal.kind == BEST_SERVER:
            for r in range(n_rx):
                sinr = _best_sinr(level * row[r] * inverse[r], strongest[r], without_strongest[r])
                total += weights[r] * log(ONE + sinr)
        elif goal.kind == TABULATED:
            for r in range(n_rx):  # in two loops, for only the first can be vectorised
                sinr = _best_sinr(level * row[r] * inverse[r], strongest[r], without_strongest[r])
                sinr = sinr if sinr > LEAST_SINR else LEAST_SINR
                sinr = sinr if sinr < MOST_SINR else MOST_SINR
                places[r] = ROWS_PER_NEPER * log(sinr / LEAST_SINR)
            for r in range(n_rx):
                below = np.uint32(abs(places[r]))
                low, high = table[below], table[below + np.uint32(1)]
                total += weights[r] * (low + (places[r] - np.float32(below)) * (high - low))
        elif goal.kind == COVERAGE:
            for r in range(n_rx):  # a soft step of about the width that the gradient uses
                sinr = _best_sinr(level * row[r] * inverse[r], strongest[r], without_strongest[r])
                ratio = sinr / goal.threshold
                ratio = ratio if ratio < MOST_RELATIVE_SINR else MOST_RELATIVE_SINR
                odds = (ratio * ratio) * (ratio * ratio)
                total += weights[r] * odds / (ONE + odds)
        elif goal.kind == SIGNAL:
            for r in range(n_rx):  # a soft step, which rises from 14% to 86% within 1 dB either way
                new, held = level * row[r], strongest[r] / inverse[r]
                ratio = (new if new > held else held) / goal.threshold
                ratio = ratio if ratio > LEAST_RELATIVE_SNR else LEAST_RELATIVE_SNR
                ratio = ratio if ratio < MOST_RELATIVE_SINR else MOST_RELATIVE_SINR
                odds = (ratio * ratio) * (ratio * ratio)
                total += weights[r] * (odds * odds) / (ONE + odds * odds)
        else:
            if goal.kind == SHARED_RATE:
                _inverse_loads(inverse_load, weights, others, row, level)
            for r in range(n_rx):
                sinr = _best_sinr(level * row[r] * inverse[r], strongest[r], without_strongest[r])
                total += weights[r] * log(log(ONE + sinr) * inverse_load[r] + floor)
        values[k] = total
    return values


def values_with(goal: CompiledObjective, others: Background, snr: Single, share: float) -> Array:
    """`try_maps` for each map of `snr` (n_maps, n_rx), all at one power."""
    return try_maps(goal, others, snr, np.arange(len(snr)), np.full(len(snr), float(share)))


def value_of(goal: CompiledObjective, snr: Single, choice: Indices, share: Array) -> float:
    """The objective of stations on maps `snr[choice]` at powers `share`."""
    return float(values_with(goal, background(goal, snr, choice, share), snr[:1], 0.0)[0])


def plain_values_with(scorer: BoundObjective, others: Array, snr: Array, share: float) -> Array:
    """The plain version of `values_with`. `others` (n_tx, n_rx) holds the others' signals."""
    designs = [np.vstack([others, share * row]) for row in snr]
    kind, ones = KINDS[type(scorer)], np.ones(len(others) + 1)
    if isinstance(scorer, SignalCoverage):
        odds = (np.max(designs, axis=1) / scorer.least_snr) ** 8
        return odds / (1 + odds) @ scorer.weights
    if kind in (COVERAGE, TABULATED):
        return np.array([smooth_value_and_gradient(scorer, each, ones)[0] for each in designs])
    values = np.array([scorer.value(each, ones) for each in designs])
    if kind == PROPORTIONAL_FAIR:
        return values - np.log(scorer.mbps_per_neper)
    nepers = values / scorer.mbps_per_neper
    return np.log(nepers) if kind == SHARED_RATE else nepers
