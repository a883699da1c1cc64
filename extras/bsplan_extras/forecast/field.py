"""The forecast: a design's value over many draws of what the true maps might be."""

import warnings
from collections.abc import Callable

import numpy as np
from scipy.spatial.distance import cdist

from bsplan.checks import Array
from bsplan.radio.objectives import BoundObjective
from bsplan.seeds import generator
from bsplan_extras.forecast.calibration import Calibration
from bsplan_extras.forecast.shrinkage import Shrinkage, ShrunkLibrary
from bsplan_extras.forecast.trend import fit_trend, log_distances
from bsplan_extras.search import progress
from bsplan_extras.search.screening import Indices

LEAST_DRAWS, MOST_DRAWS = 19, 199  # a further draw lies between the extremes of 19 in 90% of cases
LINKS_IN_ALL_DRAWS = 200_000_000
MAPS_AS_SHAPES = 32
LEAST_LINKS = 10  # fewer say nothing about the spread
PLAUSIBLE_EXCESS = 1.1  # by which the stated error may pass the maps' spread through chance

Draw = Callable[[np.random.Generator], Array]


class Forecast(tuple[float, float, float]):
    """(value, low, high): what to expect of the objective in the field, with a 90% interval.

    Attributes:
        basis: what it rests on, in words.
        calibration: the fit to the measurements, if there are any.
    """

    basis: str = ""
    calibration: Calibration | None = None

    def __str__(self) -> str:
        return "Forecast for the field: {:.4g} ({:.4g} to {:.4g}). ".format(*self) + self.basis


class Field:
    """What is known of the true maps at `positions` (n_tx, n_dims), and on what `basis`."""

    calibration: Calibration | None = None

    def __init__(self, positions: Array, seed: int, basis: str) -> None:
        self.positions, self.seed, self.basis = positions, seed, basis

    def draws(self, station: Indices, gain_db: Array) -> Draw:
        """The function that draws what the simulated maps `gain_db` might be in the field."""
        raise NotImplementedError

    def forecast(
        self, scorer: BoundObjective, station: Indices, gain_db: Array, share: Array
    ) -> Forecast:
        """The mean of the objective over the draws, and its 5th and 95th percentiles.

        `gain_db` (n_cells, n_rx) and `share` (n_cells,) are the simulated maps and the powers of
        cells. Those of one `station` (n_cells,) share its error. Any variables follow `share`.
        """
        n_draws = int(np.clip(LINKS_IN_ALL_DRAWS // gain_db.size, LEAST_DRAWS, MOST_DRAWS))
        rng, draw = generator(self.seed, "forecast"), self.draws(station, gain_db)
        values = [
            scorer.on_maps(draw(rng), self.positions[station])(share)
            for _ in progress.steps(range(n_draws), "forecasting", scorer.scenario)
        ]
        low, high = np.quantile(values, [0.05, 0.95], method="weibull")
        mean = np.clip(np.mean(values), min(values), max(values))  # equal values may round apart
        forecast = Forecast((float(mean), float(low), float(high)))
        forecast.basis, forecast.calibration = self.basis, self.calibration
        return forecast


class StatedField(Field):
    """The true maps at some `entries` (n_tx,) of a library, given the size of their error.

    A draw has two steps. First comes a trend and a spread about it, for few maps leave them
    uncertain. Then the part that shrinking cannot know is added. It is a random blend of the
    simulated maps' own departures from the trend, so it is as smooth as they are, and it is alike
    for stations that stand close together.
    """

    def __init__(self, library: ShrunkLibrary, entries: Indices, seed: int) -> None:
        simulated, receivers = library.simulated, library.ground.scenario.receivers
        basis = f"It assumes an unbiased simulator that errs by {library.error_db:g} dB."
        super().__init__(library.positions[entries], seed, basis)
        self._error_db, self._fit = library.error_db, fit_trend(simulated)
        self.shrinkage = shrinkage = Shrinkage.of(self._fit, library.error_db)

        def links(some: Indices) -> tuple[Array, Array]:
            gain_db = np.array([simulated.gain_db[entry] for entry in some])
            return log_distances(simulated.positions[some], receivers), gain_db

        self._links = links(entries)
        some = generator(seed, "forecast shapes").permutation(len(library))[:MAPS_AS_SHAPES]
        shapes = shrinkage.departure_db(*links(some))
        shapes[:, ~shapes.any(axis=0)] = 1.0
        self._shapes = shapes / np.linalg.norm(shapes, axis=0)  # unit variance at every receiver
        apart_m = cdist(library.positions[entries], library.positions[entries])
        alike = np.exp(-apart_m / self._fit.correlation_m) + 1e-9 * np.eye(len(entries))
        self._mixing = np.linalg.cholesky(alike)

        spread_db, is_known = np.sqrt(shrinkage.total_db2), self._fit.n_links >= LEAST_LINKS
        if is_known and library.error_db > PLAUSIBLE_EXCESS * spread_db:
            warnings.warn(
                f"simulator_error_db is {library.error_db:g} dB, but the maps depart from their "
                f"trend by only {spread_db:.1f} dB, error included. So the stated error is too "
                "large, or the simulator misses much of the terrain. Do not rely on the forecast.",
                stacklevel=2,
            )

    def draws(self, station: Indices, gain_db: Array) -> Draw:
        def draw(rng: np.random.Generator) -> Array:
            shrinkage = Shrinkage.of(self._fit.redrawn(rng), self._error_db)
            blend = self._mixing @ rng.standard_normal((len(self._mixing), len(self._shapes)))
            change_db = (shrinkage.unknown_db * blend) @ self._shapes
            change_db += shrinkage.correction_db(*self._links)
            return np.asarray(gain_db + change_db[station])

        return draw
