"""Correcting simulated maps by measurements: first by a law, and then by its residuals."""

from collections.abc import Sequence

import numpy as np
from scipy.spatial.distance import cdist

from bsplan.checks import NO_PATH_DB, Array
from bsplan.methods.maps import Map, Measurements
from bsplan.seeds import generator
from bsplan_extras.forecast.law import Law, Links
from bsplan_extras.forecast.residuals import AcrossSites, AlongReceivers
from bsplan_extras.forecast.trend import fit_trend, log_distances
from bsplan_extras.maps.kriging import Kernel
from bsplan_extras.maps.library import Library
from bsplan_extras.maps.model import REFIT_GROWTH
from bsplan_extras.maps.receivers import in_3d

DARK_SNR_DB = -40.0  # at full power. A weaker link matters to no design, even through an antenna
STAYS_DARK_DB = 10.0  # a dark link that is raised by less stays as it was simulated
READINGS_IN_A_FIT = 30_000


class Calibration:
    """The correction that the measured `sites` call for in the maps of `simulated`.

    Attributes:
        links: the readings that the fit used, which are a sample if there are very many.
        left_out_db: (n,) what the other sites alone predict of each.
        n_predicted: the sites that have no simulated map, so that a predicted one stands in.
    """

    def __init__(self, simulated: Library, sites: Sequence[Measurements]) -> None:
        scenario, rng = simulated.ground.scenario, generator(0, "calibration")
        self.sites, self._receivers = sites, in_3d(scenario.receivers)
        self.positions = positions = np.array([site.position for site in sites])
        self.n_predicted = int(np.sum(simulated.find(positions) < 0))
        at_sites = _simulated_db(simulated, sites)
        read_db, same_db = np.concatenate([s.gain_db for s in sites]), np.concatenate(at_sites)
        is_heard = ~np.concatenate([site.is_floor for site in sites]) & np.isfinite(same_db)
        least_db = DARK_SNR_DB - 10 * np.log10(scenario.peak_power_mw / scenario.noise_mw)
        dark_db = least_db
        if is_heard.any():  # a simulator that is far too pessimistic must not look dark
            least_db = min(least_db, np.median(read_db[is_heard]) + DARK_SNR_DB / 2)
            dark_db = least_db - max(0.0, np.median((read_db - same_db)[is_heard]))
        self.least_db = least_db = max(least_db, NO_PATH_DB)

        def links_of(number: int, site: Measurements) -> Links:
            far, sine = _geometry(site.position, self._receivers[site.receivers])
            gains_db = np.maximum(at_sites[number], dark_db), np.maximum(site.gain_db, least_db)
            is_floor = site.is_floor & (site.gain_db > least_db)
            return Links(np.full(len(far), number), site.receivers, far, sine, *gains_db, is_floor)

        each_site, most = list(map(links_of, range(len(sites)), sites)), READINGS_IN_A_FIT
        some = [rng.permutation(len(each.site))[: -(-most // len(sites))] for each in each_site]
        columns = zip(*each_site, strict=True)
        self.links = links = Links(*(np.concatenate(list(map(np.take, c, some))) for c in columns))
        self.law = law = Law(links, len(sites), dark_db, rng)

        residuals = []
        for number, each in enumerate(each_site):
            mean_db = law(each.log_distance, each.sine, each.simulated_db, number)
            residuals.append(law.expected_db(mean_db, each.read_db, each.is_floor) - mean_db)
        readings = links.site, links.receiver, np.concatenate(list(map(np.take, residuals, some)))
        matters = np.maximum(links.simulated_db - dark_db, links.read_db - least_db) > 0
        used = links.site[matters], links.receiver[matters], readings[2][matters]
        self.along = AlongReceivers(self._receivers, *used, rng)
        all_db, explained = np.empty((2, len(sites), scenario.n_rx), np.float32)
        for number, (site, residual_db) in enumerate(zip(sites, residuals, strict=True)):
            all_db[number], explained[number] = self.along.kriged(site.receivers, residual_db)
        kriged = all_db, explained
        self.across = AcrossSites(in_3d(positions), kriged, readings, self.along.diagonal_m)
        self.left_out_db = law.left_out_db + self.across.left_out_db

    def site_at(self, position: Array) -> int | None:
        """The number of the measured site at `position`."""
        return next(iter(np.flatnonzero((self.positions == position).all(axis=1)).tolist()), None)

    def corrected(self, position: Array, gain_db: Array) -> Array:
        """(n_rx,) the best guess of the field, for the simulated map `gain_db` of `position`."""
        site, (residual_db,) = self.site_at(position), self.across(in_3d(position[None]))
        far, sine = _geometry(position, self._receivers)
        if site is not None:
            residual_db = self.across.all_db[site] + (1 - self.across.explained[site]) * residual_db
        field_db = self.law(far, sine, np.maximum(gain_db, self.law.dark_db), site) + residual_db
        stays = (gain_db <= self.law.dark_db) & (field_db < self.least_db + STAYS_DARK_DB)
        return np.where(stays, gain_db, field_db)


class CalibratedLibrary(Library):
    """A library of corrected maps. It corrects all anew when a measured site gets its map.

    Attributes:
        simulated: the library of the maps as they came, with the same entries.
    """

    calibration: Calibration

    def __init__(self, simulated: Library, sites: Sequence[Measurements]) -> None:
        super().__init__(simulated.ground)
        self.simulated, self._sites = simulated, sites
        self._n_lacking, self._fitted_maps = -1, 0

    def extend(self, maps: Sequence[Map], sources: Sequence[tuple[int, int]]) -> bool:
        simulated, first_stale, n_repeats = self.simulated, len(self), len(self.repeats)
        simulated.extend(maps, sources)
        super().extend(maps, sources)
        n_lacking = int(np.sum(self.find(np.array([site.position for site in self._sites])) < 0))
        predicts_better = n_lacking > 0 and len(self) >= REFIT_GROWTH * self._fitted_maps
        if is_renewed := n_lacking != self._n_lacking or predicts_better:
            self.calibration = Calibration(simulated, self._sites)
            self._n_lacking, self._fitted_maps, first_stale, n_repeats = n_lacking, len(self), 0, 0
        correct, positions = self.calibration.corrected, self.positions
        for entry in range(first_stale, len(self)):
            corrected_db = correct(positions[entry], simulated.gain_db[entry])
            self.gain_db[entry] = corrected_db.astype(np.float32)  # a city's would fill the memory
        new = simulated.repeats[n_repeats:]
        self.repeats[n_repeats:] = [(m, correct(positions[m], again)) for m, again in new]
        return is_renewed


def _geometry(position: Array, receivers: Array) -> tuple[Array, Array]:
    """Towards `receivers` (n, 3): log10 of the distance, and the sine of the angle down."""
    (point,) = in_3d(position[None])
    distance_m = np.maximum(cdist([point], receivers)[0], 1.0)
    return np.log10(distance_m), (point[2] - receivers[:, 2]) / distance_m


def _simulated_db(simulated: Library, sites: Sequence[Measurements]) -> list[Array]:
    """Each site's simulated gains where it was measured; kriged from other maps if it has none."""
    scenario, found = simulated.ground.scenario, []
    entries = simulated.find(np.array([site.position for site in sites]))
    trend = fit_trend(simulated) if entries.min() < 0 else None
    for site, entry in zip(sites, entries, strict=True):
        if entry >= 0 or trend is None:
            found.append(simulated.gain_db[entry][site.receivers])
            continue
        kernel, point = Kernel(trend.correlation_m, 0.03), in_3d(site.position[None])
        weights, _ = kernel.weights(in_3d(simulated.positions), point)
        points = np.vstack([site.position, simulated.positions[weights.indices]])
        far = log_distances(points, scenario.receivers[site.receivers])
        trend_db = trend.intercept_db + trend.slope_db * far
        near_db = np.array([simulated.gain_db[m][site.receivers] for m in weights.indices])
        departure_db = np.where(np.isfinite(near_db), near_db - trend_db[1:], 0.0)
        is_dark = weights.data @ np.isinf(near_db) > weights.data.sum() / 2
        found.append(np.where(is_dark, -np.inf, trend_db[0] + weights.data @ departure_db))
    return found
