"""A model of the maps, learnt from the maps and, if there is one, from a prior.

    SNR in dB = a + b ln(distance) + the receiver's offset + a GP over transmitter position

For the fit, links too weak to matter and those with no path are raised to a floor below the noise.
A map in hand keeps the links that it lacks.
Before there is any map, the model is a textbook path-loss law. A prior that has earned trust takes
over the positions that have no map: see `prior`.
"""

from functools import reduce

import numpy as np
from numpy.typing import NDArray

from bsplan.checks import Array
from bsplan.radio.sinr import DB_TO_NEPER, full_power_snr
from bsplan_extras.maps import error
from bsplan_extras.maps.kriging import default_kernel, fit_kernel
from bsplan_extras.maps.library import Library
from bsplan_extras.maps.path_loss import Trend
from bsplan_extras.maps.prior import FLOOR_DB, MAPS_IN_A_FIT, Fit, Prior, offset_db
from bsplan_extras.maps.receivers import Receivers, in_3d
from bsplan_extras.search.screening import MOST_SNR, Indices, Single

HIGHEST_FLOOR_DB = -10.0
REFIT_GROWTH = 1.6
OFFSET_PRIOR_MAPS = 10
# The usual loss of an urban macro cell at 2 GHz: 128.1 + 37.6 log10(distance in km) dB.
PRIOR_LOSS_AT_1_KM_DB, PRIOR_LOSS_PER_DECADE_DB = 128.1, 37.6


class MapModel:
    """Predicts the map of any position. Call `update` whenever the library has grown.

    Attributes:
        error_db: the simulation error found in the maps; 0 if they are taken as exact.
        sampled: (n_maps, sample) the SNR believed of the library's maps, at the sampled receivers.
        trend: the SNR that distance alone predicts.
        kernel: the GP's, over transmitter position.
        prior: set it before the first prediction, if there is one.
        wants_repeat: whether simulating a position again would tell error from terrain.
    """

    def __init__(self, library: Library, receivers: Receivers) -> None:
        self.library, self.receivers = library, receivers
        self.scenario = scenario = library.ground.scenario
        self.diagonal_m = max(1.0, float(np.linalg.norm(np.subtract(*scenario.footprint))))
        self.error_db, self.wants_repeat = 0.0, False
        self.prior: Prior | None = None
        self._prior_fit: Fit | None = None  # made when it is needed, which only a plan does
        self._full_power_db = 10 * np.log10(scenario.peak_power_mw / scenario.noise_mw)
        self._fitted_maps = self._fitted_repeats = 0
        self._sampled_db: Single = np.empty((0, len(receivers.sample)), np.float32)
        self.sampled: Single = self._sampled_db
        self.trend = Trend(
            self._full_power_db - PRIOR_LOSS_AT_1_KM_DB + 3 * PRIOR_LOSS_PER_DECADE_DB,
            -PRIOR_LOSS_PER_DECADE_DB / np.log(10),
        )
        self.kernel = default_kernel(self.diagonal_m)
        self._offset_db: Single = np.zeros(scenario.n_rx, np.float32)
        self._residual_db: list[Single] = []
        self._has_path: list[NDArray[np.bool_]] = []  # of each map, at the sampled receivers

    def update(self, anew: bool = False) -> bool:
        """Take in the library's new maps. True if the model was fitted anew."""
        library = self.library
        self._known, self._prior_fit = in_3d(library.positions), None
        first_repeat = bool(library.repeats) and not self._fitted_repeats
        if is_due := len(library) >= REFIT_GROWTH * self._fitted_maps or first_repeat or anew:
            self._fit()
        elif len(library) > len(self._residual_db):
            new = self._residuals(np.arange(len(self._residual_db), len(library)))
            new -= self._offset_db
            self._residual_db.extend(new)
            self._sampled_db = np.vstack([self._sampled_db, new[:, self.receivers.sample]])
        if self.error_db:
            self.sampled = self.predict(library.positions)[0]
        else:
            self.sampled = self._on_sample(self._known, self._sampled_db)
        new_db = library.gain_db[len(self._has_path) :]
        self._has_path += [np.isfinite(row[self.receivers.sample]) for row in new_db]
        self.sampled *= np.array(self._has_path)
        return is_due

    def predict(self, positions: Array, *, leave_out: bool = False) -> tuple[Single, Array]:
        """SNR (k, sample) at `positions` (k, n_dims), and the fraction (k,) left unknown."""
        if len(self.library):
            at = in_3d(positions)
            weights, unknown = self.kernel.weights(self._known, at, leave_out=leave_out)
            snr = self._on_sample(at, weights @ self._sampled_db)
        else:
            snr, unknown = (
                self._on_sample(self._level(positions), np.float32(0)),
                np.ones(len(positions)),
            )
        rows, informed_db = self._by_prior(positions, leave_out, everywhere=False)
        snr[rows] = _as_ratio(informed_db)
        return snr, unknown

    @property
    def trust(self) -> float:
        """The share of the squared error of a predicted map that the prior removes."""
        return fit.trust if (fit := self._fitted_prior()) else 0.0

    def unknown_after(self, pending: Array, positions: Array) -> Array:
        """The fraction (k,) left unknown at `positions` once `pending` (n, n_dims) have maps."""
        known = np.unique(np.vstack([self.library.positions, pending]), axis=0)
        return self.kernel.weights(in_3d(known), in_3d(positions))[1]

    def everywhere(self, positions: Array, *, leave_out: bool = False) -> Array:
        """SNR (k, n_rx) predicted at `positions` (k, n_dims), for every receiver."""
        if len(self.library):
            weights, _ = self.kernel.weights(self._known, in_3d(positions), leave_out=leave_out)
            used = np.unique(weights.indices)
            snr_db = weights[:, used] @ np.array([self._residual_db[m] for m in used])
            snr_db += self._plain_db(in_3d(positions), slice(None))
        else:
            snr_db = self.trend(self._level(positions), self.receivers.points).astype(float)
        rows, informed_db = self._by_prior(positions, leave_out, everywhere=True)
        if len(rows):
            snr_db[rows] = informed_db
        return full_power_snr(self.scenario, snr_db - self._full_power_db)

    def believed(self, entries: Indices) -> Array:
        """SNR (k, n_rx) believed of library maps: the maps themselves unless they hold error."""
        gain_db = np.array([self.library.gain_db[m] for m in entries], float)
        if self.error_db:
            smoothed = self.everywhere(self.library.positions[entries])
            snr = np.where(np.isfinite(gain_db), smoothed, 0.0)
        else:
            snr = full_power_snr(self.scenario, gain_db)
        return np.minimum(snr, MOST_SNR, out=snr)

    def _by_prior(
        self, positions: Array, leave_out: bool, everywhere: bool
    ) -> tuple[Indices, Single]:
        """The rows of `positions` that the prior predicts, and their SNR in dB."""
        none, known = (np.empty(0, np.int64), self._sampled_db[:0]), self.library.positions
        if self.prior is None:
            return none
        rows = np.flatnonzero((self.library.find(positions) < 0) | leave_out)
        if not len(known):
            guess_db = self.prior.first_guess_db(positions, everywhere)
            return none if guess_db is None else (rows, guess_db)
        if not len(rows) or (fit := self._fitted_prior()) is None or not fit.trust:
            return none
        residual_db = fit.residual_db
        if everywhere:
            maps_db = np.array(self._residual_db) + self._plain_db(self._known, slice(None))
            residual_db = np.maximum(maps_db, FLOOR_DB, out=maps_db)
            residual_db -= self.prior.expected_db(known, fit.weights, everywhere)
        weights, _ = fit.kernel.weights(self._known, in_3d(positions[rows]), leave_out=leave_out)
        snr_db = self.prior.expected_db(positions[rows], fit.weights, everywhere)
        snr_db += (shift_db := offset_db(residual_db)) + weights @ (residual_db - shift_db)
        return rows, snr_db

    def _fitted_prior(self) -> Fit | None:
        if self.prior and len(self.library) and self._prior_fit is None:
            maps_db = self._sampled_db + self._plain_db(self._known, self.receivers.sample)
            fitting = self.library.positions, maps_db, self.diagonal_m, self.kernel.noise
            self._prior_fit = self.prior.fit(*fitting)
        return self._prior_fit

    def _plain_db(self, positions: Array, columns: Indices | slice) -> Single:
        """The trend and the offsets, from `positions` (k, 3) to some receivers."""
        return self._offset_db[columns] + self.trend(positions, self.receivers.points[columns])

    def _level(self, positions: Array) -> Array:
        """`positions` at their mean height. A law of distance alone would favour low masts."""
        level = in_3d(positions)
        level[:, 2] = level[:, 2].mean()
        return level

    def _on_sample(self, positions: Array, residual_db: Single | np.float32) -> Single:
        sample = self.receivers.sample
        snr_db = self.trend(positions, self.receivers.centres, self.receivers.blur_m)
        snr_db += residual_db
        snr_db += self._offset_db[sample]
        return _as_ratio(snr_db)

    def _fit(self) -> None:
        library, points = self.library, self.receivers.points
        self._fitted_maps, self._fitted_repeats = len(library), len(library.repeats)
        some = np.arange(0, len(library), -(-len(library) // MAPS_IN_A_FIT))
        snr_db = np.array([library.gain_db[m] for m in some]) + self._full_power_db
        has_path = np.isfinite(snr_db)
        weak_db = np.quantile(snr_db[has_path], 0.01) if has_path.any() else 0.0
        self._floor_db = min(HIGHEST_FLOOR_DB, weak_db)
        floored_db = np.maximum(snr_db, self._floor_db)
        self.trend = Trend.fitted(self._known[some], points, floored_db)

        residual_db = floored_db - self.trend(self._known[some], points)
        self.error_db = self._measure_error(np.where(has_path, residual_db, np.nan))
        self._smoother, noise_db2 = None, 0.0
        if self.error_db:
            self._smoother = error.smoother(residual_db, self.receivers, self.error_db)
            noise_db2 = self.error_db**2 * float((self._smoother.data**2).sum()) / len(points)

        chunks = np.array_split(np.arange(len(library)), -(-len(library) // MAPS_IN_A_FIT))
        self._residual_db.clear()  # first, for in a city the old ones fill much of the memory
        self._residual_db.extend(row for chunk in chunks for row in self._residuals(chunk))
        self._offset_db = reduce(np.add, self._residual_db, np.zeros(len(points), np.float32))
        self._offset_db /= len(library) + OFFSET_PRIOR_MAPS
        for row in self._residual_db:
            row -= self._offset_db
        self._sampled_db = np.array([row[self.receivers.sample] for row in self._residual_db])
        signal_db2 = max(float(self._sampled_db.var()) - noise_db2, 0.01 * noise_db2, 1e-9)
        noise = noise_db2 / signal_db2
        self.kernel = fit_kernel(self._known, self._sampled_db, self.diagonal_m, noise)

    def _measure_error(self, residual_db: Array) -> float:
        """Rough maps may be exact. So roughness counts only until a repeat settles the matter,
        or if the user has said that there is error.
        """
        library, patches = self.library, self.receivers.patches
        in_boxes = [sites is None for sites in library.ground.sites]
        can_repeat = library.usable[~np.array(library.is_added)][:, in_boxes].any()
        if not (library.repeats or can_repeat or getattr(library, "error_db", 0)):
            found_db = 0.0
        elif library.repeats:
            entries, again_db = zip(*library.repeats[:MAPS_IN_A_FIT], strict=True)
            first_db = np.array([library.gain_db[m] for m in entries])
            found_db = error.error_from_repeats(first_db, np.array(again_db))
            self.wants_repeat = False
        else:
            found_db = error.error_from_roughness(residual_db, patches)
            is_smooth = error.roughness_db(residual_db, patches, 5, 0.05) < error.NEGLIGIBLE_DB
            self.wants_repeat = not is_smooth
        return found_db if found_db > error.NEGLIGIBLE_DB else 0.0

    def _residuals(self, entries: Indices) -> Single:
        snr_db = np.array([self.library.gain_db[m] for m in entries]) + self._full_power_db
        residual_db = np.maximum(snr_db, self._floor_db).astype(np.float32)
        residual_db -= self.trend(self._known[entries], self.receivers.points)
        if self._smoother is None:
            return residual_db
        return np.ascontiguousarray((self._smoother @ residual_db.T).T)


def _as_ratio(snr_db: Single) -> Single:
    """In place, and within what single precision can multiply."""
    snr_db *= np.float32(DB_TO_NEPER)
    return np.exp(np.clip(snr_db, -30, np.log(MOST_SNR), out=snr_db), out=snr_db)
