"""A prior: any cheap model of the maps, trusted as far as the real maps bear it out.

A prior gives *clues* for each link. A function like a simulator gives its gain, and `Roofs` gives
the geometry of the path. The real maps are then modelled as

    SNR in dB = a + b ln(distance) + weights . clues + the receiver's offset + a GP over position

This predicts only positions that have no map. So a prior changes what is simulated, and never
the value of a design.
"""

from collections import OrderedDict
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from bsplan import checks, plugins
from bsplan.checks import Array
from bsplan.radio.scenario import Scenario
from bsplan_extras.maps.kriging import Kernel, fit_kernel
from bsplan_extras.maps.path_loss import log_distances
from bsplan_extras.maps.receivers import Receivers, in_3d
from bsplan_extras.maps.roofs import Roofs
from bsplan_extras.search.screening import Indices, Single

Source = Roofs | Callable[[Array], ArrayLike]

FLOOR_DB = -25.0  # of SNR. How much weaker a link is matters to no design, and is hard to predict
KINKS_DB = (-60.0, FLOOR_DB, 0.0)  # the SNRs at which the fit to a function's gain may bend
LEAST_TRUST = 0.05
MAPS_IN_A_FIT = 32
OFFSET_PRIOR_MAPS = 4
LINKS_AT_ONCE, LINKS_KEPT = 500_000, 6_000_000


class Fit(NamedTuple):
    """What the real maps say of a prior.

    Attributes:
        trust: the share of the squared error that the clues remove, on links left out of the fit.
            It is 0 if that is under `LEAST_TRUST`, and the prior then goes unused.
        weights: of 1, ln(distance) and each clue.
        residual_db: (n_maps, sample) what the weights leave unexplained.
        kernel: that of the GP on those residuals, less the receivers' offsets.
    """

    trust: float
    weights: Array
    residual_db: Single
    kernel: Kernel


class Prior:
    """The user's `source`, with its clues at the sampled receivers kept for the next plan."""

    def __init__(self, source: Source, scenario: Scenario, receivers: Receivers) -> None:
        if isinstance(source, Roofs):
            source.check_covers(scenario.receivers)
        self._source, self._scenario, self._receivers = source, scenario, receivers
        self._full_power_db = 10 * np.log10(scenario.peak_power_mw / scenario.noise_mw)
        self._kept: OrderedDict[bytes, Array] = OrderedDict()

    def first_guess_db(self, positions: Array, everywhere: bool) -> Single | None:
        """SNR (k, sample or n_rx) before any map, or None for a function.

        A function waits until a map has tested it. A wrong one would waste the first simulation.
        """
        if not isinstance(self._source, Roofs):
            return None
        return self._each(positions, everywhere, lambda terms: terms[:, 2])

    def fit(self, known: Array, snr_db: Single, diagonal_m: float, noise: float) -> Fit:
        """Learn from the maps `snr_db` (n_maps, sample) of `known`. `noise` is as in `Kernel`."""
        snr_db = np.maximum(snr_db, FLOOR_DB)
        some = np.arange(0, len(known), -(-len(known) // MAPS_IN_A_FIT))
        terms = self._terms(known[some], False).astype(float)
        weights, miss = _regress(terms, snr_db[some])
        trust = 1 - (miss + 1e-3) / (_regress(terms[:, :2], snr_db[some])[1] + 1e-3)
        if trust < LEAST_TRUST:
            return Fit(0.0, weights, snr_db[:0], Kernel(diagonal_m))
        residual_db = snr_db - self.expected_db(known, weights, False)
        kernel = fit_kernel(in_3d(known), residual_db - offset_db(residual_db), diagonal_m, noise)
        return Fit(trust, weights, residual_db, kernel)

    def expected_db(self, positions: Array, weights: Array, everywhere: bool) -> Single:
        """SNR (k, sample or n_rx) that the `weights` of a `Fit` give at `positions`."""
        single = weights.astype(np.float32)
        return self._each(positions, everywhere, lambda terms: single @ terms)

    def _each(self, positions: Array, everywhere: bool, of: Callable[[Single], Single]) -> Single:
        """`of` the terms of `positions`, a few at a time, for a city's would fill the memory."""
        is_sampled = isinstance(self._source, Roofs) and not everywhere
        n_rx = len(self._receivers.sample) if is_sampled else self._scenario.n_rx
        cuts = range(step := max(1, LINKS_AT_ONCE // n_rx), len(positions), step)
        return np.vstack([of(self._terms(part, everywhere)) for part in np.split(positions, cuts)])

    def _terms(self, positions: Array, everywhere: bool) -> Single:
        """(k, 2 + n_clues, sample or n_rx) 1, ln(distance), and the clues. The first is an SNR."""
        points = self._receivers.points
        if everywhere:
            clues = self._clues(positions, np.arange(len(points)))
        else:
            points, clues = points[self._receivers.sample], self._sampled_clues(positions)
        far = log_distances(in_3d(positions), np.ascontiguousarray(points.T), 0.0)[:, None]
        return np.concatenate([np.ones_like(far), far, clues], axis=1)

    def _sampled_clues(self, positions: Array) -> Array:
        kept, keys, sample = self._kept, [p.tobytes() for p in positions], self._receivers.sample
        if new := [row for row, key in enumerate(keys) if key not in kept]:
            for row, clues in zip(new, self._clues(positions[new], sample), strict=True):
                kept[keys[row]] = clues.copy()
        found = np.array([kept[key] for key in keys])
        for key in keys:
            kept.move_to_end(key)
        while len(kept) * len(sample) > LINKS_KEPT:
            kept.popitem(last=False)
        return found

    def _clues(self, positions: Array, columns: Indices) -> Array:
        """(k, n_clues, len(columns)) in half precision, which is finer than any prior is true."""
        if isinstance(self._source, Roofs):
            gain_db, *others = self._source.clues(positions, self._scenario.receivers[columns])
            return np.stack([gain_db + self._full_power_db, *others], axis=1, dtype=np.float16)
        name = f"What the prior {plugins.name_of(self._source)} returns"
        shape = len(positions), self._scenario.n_rx
        gain_db = checks.gains(name, self._source(positions.copy()), shape, copy=False)[:, columns]
        bent = [np.maximum(gain_db + self._full_power_db, kink_db) for kink_db in KINKS_DB]
        return np.stack([*bent, gain_db <= checks.NO_PATH_DB], axis=1, dtype=np.float16)


def offset_db(residual_db: Array | Single) -> Single:
    """(n_maps, n) -> (n,) each receiver's mean residual, drawn towards 0 while maps are few."""
    return np.asarray(residual_db.sum(axis=0) / (len(residual_db) + OFFSET_PRIOR_MAPS), np.float32)


def _regress(terms: Array, snr_db: Single) -> tuple[Array, float]:
    """Least-squares weights of `terms` (k, n_terms, n) for `snr_db` (k, n), and their error.

    That is the mean squared error of each map under the weights and offsets of the others. A lone
    map is cut in two for it.
    """
    gram, moment = terms @ terms.mT, terms @ snr_db[..., None]
    all_gram, all_moment = gram.sum(axis=0) + 1e-3 * np.eye(terms.shape[1]), moment.sum(axis=0)
    weights = np.linalg.solve(all_gram, all_moment)[:, 0]
    if len(terms) == 1:
        n = snr_db.shape[1] // 2
        halves = np.arange(2 * n).reshape(2, n)
        halved = terms[0][:, halves].swapaxes(0, 1), snr_db[0, halves]
        return weights, _regress(*halved)[1] if n else 0.0
    residual_db = snr_db - (np.linalg.solve(all_gram - gram, all_moment - moment).mT @ terms)[:, 0]
    of_others_db = (residual_db.sum(axis=0) - residual_db) / (len(terms) - 1 + OFFSET_PRIOR_MAPS)
    return weights, float(np.mean((residual_db - of_others_db) ** 2))
