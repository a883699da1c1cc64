"""SINR and capacity (the paper's Eq. 2), compiled.

Everything here is in units of the noise power. `snr` (n_tx, n_rx) is what each station delivers
at full power, and `share` (n_tx,) is its power as a fraction of full power.

Beside a station its signal is 1e11 times the noise, so `total - signal` would lose most digits
of the interference. The strongest signal and the rest are therefore summed apart.
"""

import numpy as np
from numpy.typing import NDArray

from bsplan._checks import Array
from bsplan._compiled import compiled
from bsplan.radio.scenario import Scenario

DB_TO_NEPER = np.log(10) / 10


def full_power_snr(scenario: Scenario, gain_db: Array) -> Array:
    """Path gain in dB -> linear SNR at full power, of the same shape."""
    nepers = gain_db * DB_TO_NEPER  # then in place: on large maps, new memory costs the most
    nepers += np.log(scenario.max_power_mw / scenario.noise_mw)
    return np.exp(nepers, out=nepers)


@compiled
def strongest_and_rest(snr: Array, share: Array) -> tuple[Array, Array]:
    """Per receiver: the strongest signal, and all other signals plus the noise."""
    strongest, rest = np.zeros(snr.shape[1]), np.ones(snr.shape[1])
    for i in range(len(share)):
        level = share[i]
        if level > 0:
            for r in range(snr.shape[1]):
                signal, best = level * snr[i, r], strongest[r]
                rest[r] += signal if signal < best else best
                strongest[r] = best if signal < best else signal
    return strongest, rest


@compiled
def capacity_ratio(snr: Array, share: Array) -> Array:
    """Per receiver: the product of (1 + SINR_i) over stations, so one logarithm sums them."""
    strongest, rest = strongest_and_rest(snr, share)
    inverse_total, product = 1 / (strongest + rest), np.ones(snr.shape[1])
    for i in range(len(share)):
        level = share[i]
        if level > 0:
            for r in range(snr.shape[1]):
                signal, scale = level * snr[i, r], inverse_total[r]
                as_server = rest[r] * scale
                product[r] *= as_server if signal >= strongest[r] else 1 - signal * scale
    return 1 / product


@compiled
def log_ratio_gradient(snr: Array, share: Array, weights: Array) -> Array:
    """Gradient (n_tx,) in `share` of sum_r weights[r] * log(capacity_ratio[r])."""
    strongest, rest = strongest_and_rest(snr, share)
    inverse_total = 1 / (strongest + rest)
    harm = np.zeros(snr.shape)  # how fast each link's log(1 + SINR) falls with interference
    all_harm = np.zeros(snr.shape[1])
    for i in range(len(share)):
        level = share[i]
        if level > 0:
            for r in range(snr.shape[1]):
                signal, best, others = level * snr[i, r], strongest[r], rest[r]
                interference = others if signal >= best else best + others - signal
                harm[i, r] = signal * inverse_total[r] / interference
                all_harm[r] += harm[i, r]
    gradient = np.zeros(len(share))
    for i in range(len(share)):
        total = 0.0
        for r in range(snr.shape[1]):
            total += weights[r] * snr[i, r] * (inverse_total[r] - (all_harm[r] - harm[i, r]))
        gradient[i] = total
    return gradient


@compiled
def best_server(snr: Array, share: Array) -> NDArray[np.int64]:
    """Per receiver: the station with the strongest signal; the first of equals."""
    strongest, server = np.zeros(snr.shape[1]), np.zeros(snr.shape[1], np.int64)
    for i in range(len(share)):
        level = share[i]
        for r in range(snr.shape[1]):
            signal, best, so_far = level * snr[i, r], strongest[r], server[r]
            server[r] = i if signal > best else so_far
            strongest[r] = signal if signal > best else best
    return server


@compiled
def best_sinr_gradient(snr: Array, share: Array, slope: Array) -> Array:
    """Gradient (n_tx,) in `share` of sum_r slope[r] * (SINR of r's best server)."""
    strongest, rest = strongest_and_rest(snr, share)
    server = best_server(snr, share)
    as_signal = slope / rest
    as_interference = -as_signal * strongest / rest
    gradient = np.zeros(len(share))
    for i in range(len(share)):
        total = 0.0
        for r in range(snr.shape[1]):
            helps, hurts = as_signal[r], as_interference[r]
            total += snr[i, r] * (helps if server[r] == i else hurts)
        gradient[i] = total
    return gradient


def best_sinr(snr: Array, share: Array) -> Array:
    """Per receiver: the linear SINR of its best server."""
    strongest, rest = strongest_and_rest(snr, share)
    return strongest / rest
