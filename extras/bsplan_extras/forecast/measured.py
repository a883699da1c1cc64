"""Draws of the true maps, with the errors that the calibration makes on sites left out of it."""

import math
import warnings
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray
from scipy import special
from scipy.spatial import KDTree

from bsplan.checks import Array
from bsplan.seeds import generator
from bsplan_extras.forecast.calibration import STAYS_DARK_DB, CalibratedLibrary, Calibration
from bsplan_extras.forecast.field import Draw, Field
from bsplan_extras.forecast.law import USUAL_ERROR_DB, USUAL_GAIN_DB
from bsplan_extras.maps.receivers import in_3d
from bsplan_extras.search.screening import Indices, Single

LEAST_SITES, LEAST_READINGS = 4, 10  # above the floor, of a site whose error counts
MOST_BINS, READINGS_IN_A_BIN = 8, 100
SCORES = np.linspace(-3.2, 3.2, 129)  # the normal scores at which a bin's errors are tabled
N_SHAPES = 64
DRIFT_DB = 0.5  # by which even a measured site may differ on another day
LEFT_BELOW_FLOOR = 0.6  # of a link's error, once it is known to be below the floor
DEPTH_DOUBT = 1.0  # the standard deviation of ln(how far below its floor a link is)
WIDE = np.array([USUAL_GAIN_DB, USUAL_GAIN_DB / 2, 0.4])  # a site's traits, when sites are few


class LeftOutErrors:
    """The errors of predicting each measured site from the others.

    A site's errors have three *traits*: a mean, a slope against the predicted gain, and the
    logarithm of their size. What is left is tabled by predicted gain, so it need not be normal.

    Attributes:
        traits: (sites with enough readings, 3).
        floor_db, unseen: the usual floor, and the share of the weaker links that were at a floor.
        table: (bins, scores) the quantiles of what is left. The first bin has the dark links.
    """

    def __init__(self, calibration: Calibration) -> None:
        links, level_db = calibration.links, calibration.left_out_db
        error_db = calibration.law.drawn_db - level_db
        is_lit = links.simulated_db > calibration.law.dark_db
        lit_db = level_db[is_lit] if is_lit.any() else level_db
        self._middle_db, self._spread_db = lit_db.mean(), max(lit_db.std(), 5.0)
        traits, is_enough = np.zeros((len(calibration.sites), 3)), []
        for site, own in enumerate(traits):
            rows = is_lit & (links.site == site)
            terms = np.column_stack([np.ones(rows.sum()), self.scaled(level_db[rows])])
            own[:2] = np.linalg.solve(
                terms.T @ terms + np.diag([0.01, 3]), terms.T @ error_db[rows]
            )
            error_db[rows] -= terms @ own[:2]
            is_enough.append(np.sum(rows & ~links.is_floor) >= LEAST_READINGS)
        self.is_few = sum(is_enough) < LEAST_SITES
        squares = np.bincount(links.site, is_lit * error_db**2) + 1e-9
        counts = np.bincount(links.site, is_lit)
        usual = squares.sum() / max(1, counts.sum())
        size = np.sqrt((squares / usual + LEAST_READINGS) / (counts + LEAST_READINGS))
        error_db[is_lit] /= size[links.site[is_lit]]
        traits[:, 2] = np.log(size)
        self.traits = traits[is_enough]

        n_bins = int(np.clip(len(lit_db) // READINGS_IN_A_BIN, 1, MOST_BINS))
        self._edges_db = np.quantile(lit_db, np.arange(1, n_bins) / n_bins)
        bins = self.bins(level_db, is_lit)
        found = [error_db[bins == each] for each in range(n_bins + 1)]
        shares = special.ndtr(SCORES)
        self.table = np.array([np.quantile(e if len(e) else error_db, shares) for e in found])
        self.floor_db, self.unseen = -np.inf, 0.0
        if links.is_floor.any():
            self.floor_db = float(np.median(links.read_db[links.is_floor]))
            is_weak = (calibration.law.drawn_db <= self.floor_db) & (is_lit | links.is_floor)
            self.unseen = float(links.is_floor[is_weak].mean())
        if self.is_few:
            self.table[1:] = SCORES * max(USUAL_ERROR_DB, calibration.law.error_db)

    def scaled(self, level_db: Array) -> Array:
        return np.asarray(np.clip((level_db - self._middle_db) / self._spread_db, -3, 3))

    def bins(self, level_db: Array, is_lit: NDArray[np.bool_]) -> Indices:
        return np.asarray(is_lit * (1 + np.searchsorted(self._edges_db, level_db)))

    def drawn_traits(self, count: int, rng: np.random.Generator) -> Array:
        """(count, 3) of new sites. Few sites leave both their mean and their spread in doubt."""
        if self.is_few:
            return np.asarray(WIDE * (rng.standard_normal((count, 3)) + rng.standard_normal(3)))
        n, mean = len(self.traits), self.traits.mean(axis=0)
        blend = rng.standard_normal((count, n)) + rng.standard_normal(n) / np.sqrt(n)
        drawn = mean * [0, 0, 1] + blend @ (self.traits - mean) / np.sqrt(rng.chisquare(n - 1))
        return np.asarray(np.minimum(drawn, [np.inf, np.inf, 1.5]))


class MeasuredField(Field):
    """What measurements tell of the true maps at some `entries` (n_tx,) of a library."""

    def __init__(self, library: CalibratedLibrary, entries: Indices, seed: int) -> None:
        self.calibration = calibration = library.calibration
        self._errors = errors = LeftOutErrors(calibration)
        n_sites = len(calibration.sites)
        basis = f"It rests on the errors at {n_sites} measured sites, each left out of the fit."
        if errors.is_few:
            basis = (
                f"Too few sites are measured to check it, so the interval is a wide guess. That "
                f"takes {LEAST_SITES} sites with {LEAST_READINGS} readings above the floor, and "
                f"there are {len(errors.traits)}."
            )
            warnings.warn(f"The forecast is rough. {basis}", stacklevel=2)
        if calibration.n_predicted:
            basis += f" Simulate the {calibration.n_predicted} without a map, to narrow it."
        super().__init__(library.positions[entries], seed, basis)
        self._receivers = library.ground.scenario.receivers
        self._simulated_db = [library.simulated.gain_db[entry] for entry in entries]
        self._corrected_db = [library.gain_db[entry] for entry in entries]

    def draws(self, station: Indices, gain_db: Array) -> Draw:
        calibration, errors = self.calibration, self._errors
        assert calibration is not None
        shapes = calibration.along.shapes(N_SHAPES, generator(self.seed, "forecast shapes"))
        mixing = np.linalg.cholesky(calibration.across.correlation(in_3d(self.positions)))
        maps = list(map(self._drawer, range(len(mixing))))
        antenna_db = [self._antenna_db(*each) for each in zip(station, gain_db, strict=True)]

        def draw(rng: np.random.Generator) -> Array:
            blend = mixing @ rng.standard_normal((len(mixing), N_SHAPES))
            blend *= np.sqrt(N_SHAPES) / np.linalg.norm(blend, axis=1, keepdims=True)
            scores, traits = blend.astype(np.float32) @ shapes, errors.drawn_traits(len(maps), rng)
            drawn_db, depth = np.empty(gain_db.shape), rng.lognormal(0, DEPTH_DOUBT * errors.unseen)
            for number, drawer in enumerate(maps):
                own = [*traits[number].tolist(), rng.normal(0, DRIFT_DB)]
                map_db = drawer(scores[number], own, depth)
                for cell in np.flatnonzero(station == number):
                    np.add(map_db, antenna_db[cell], out=drawn_db[cell])
            return drawn_db

        return draw

    def _drawer(self, station: int) -> Callable[[Single, list[float], float], Single]:
        """The function from normal scores (n_rx,), a site's traits and drift to its map.

        Its last argument stretches the depth of links below the floor, which no reading shows.
        """
        calibration, errors = self.calibration, self._errors
        assert calibration is not None
        is_lit = self._simulated_db[station] > calibration.law.dark_db
        level_db = np.maximum(self._corrected_db[station], calibration.least_db).astype(np.float32)
        first = (errors.bins(level_db, is_lit) * len(SCORES)).astype(np.int16)
        scaled, table = errors.scaled(level_db).astype(np.float32), errors.table.astype(np.float32)
        unknown, new = np.ones(1, np.float32), 1.0
        at, floor_db = np.empty(0, int), np.empty(0)
        unseen_db = np.full(len(level_db), errors.floor_db, np.float32)
        if (number := calibration.site_at(self.positions[station])) is not None:
            site = calibration.sites[number]
            unknown = np.sqrt(np.maximum(1 - calibration.across.explained[number], 0))
            at, floor_db = site.receivers[site.is_floor], site.gain_db[site.is_floor]
            unknown[at], unseen_db[site.receivers] = LEFT_BELOW_FLOOR, calibration.least_db
            unseen_db[at] = floor_db
            new = float(np.sqrt(np.mean(unknown**2) * LEAST_READINGS / len(site.receivers)))
        new = 1.0 if errors.is_few else min(new, 1.0)
        dark = np.flatnonzero(self._corrected_db[station] < calibration.least_db + STAYS_DARK_DB)
        step, dark = float(SCORES[1] - SCORES[0]), dark[~is_lit[dark]]

        def drawn(scores: Single, traits: list[float], depth: float) -> Single:
            mean_db, slope_db, log_size, drift_db = traits
            column = np.clip(scores / step + len(SCORES) / 2, 0, len(SCORES) - 1).astype(np.int16)
            map_db = table.take(first + column) * unknown * math.exp(log_size)
            map_db += level_db + is_lit * (new * slope_db * scaled + (new * mean_db + drift_db))
            map_db[at] = np.minimum(map_db[at], floor_db)
            if depth != 1:
                map_db += (depth - 1) * np.minimum(map_db - unseen_db, 0) * is_lit
            stays = dark[map_db[dark] < calibration.least_db + STAYS_DARK_DB]
            map_db[stays] = self._simulated_db[station][stays]
            return map_db

        return drawn

    def _antenna_db(self, station: int, gain_db: Array) -> Single | float:
        """What a cell's map adds to its station's. With no path, as at the nearest with one."""
        simulated_db = self._simulated_db[station]
        if np.array_equal(gain_db, simulated_db) or not (known := np.isfinite(simulated_db)).any():
            return 0.0
        antenna_db = np.empty(len(gain_db), np.float32)
        antenna_db[known] = gain_db[known] - simulated_db[known]
        if not known.all():
            nearest = KDTree(self._receivers[known]).query(self._receivers[~known])[1]
            antenna_db[~known] = antenna_db[known][nearest]
        return antenna_db
