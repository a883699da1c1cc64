"""The positions that are still open to each station."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from bsplan.checks import Array, StationError
from bsplan.radio.regions import Box, Sites
from bsplan.radio.scenario import Scenario

InvalidSpot = tuple[tuple[float, ...], float]  # a position, and a radius in metres around it


class Ground:
    """A scenario's regions, less its excluded zones and the spots found invalid.

    Attributes:
        sites: per station, its open sites (n, n_dims), or None if its region is a box.
    """

    def __init__(self, scenario: Scenario, invalid: Sequence[InvalidSpot] = ()) -> None:
        self.scenario, self.invalid = scenario, tuple(invalid)
        self._is_shaped = [isinstance(r, Box) and type(r) is not Box for r in scenario.regions]
        self.sites = [
            region.positions[self.allows(i, region.positions)]
            if isinstance(region, Sites)
            else None
            for i, region in enumerate(scenario.regions)
        ]
        self._listed = [i for i, sites in enumerate(self.sites) if sites is not None]
        for station in range(scenario.n_tx):
            self.sample(station, np.random.default_rng(0), 1)  # raises if nothing is left
        if self._listed:
            lists = [sites for sites in self.sites if sites is not None]
            self._all_sites, ids = np.unique(np.vstack(lists), axis=0, return_inverse=True)
            self._site_ids = np.split(ids.ravel(), np.cumsum([len(s) for s in lists])[:-1])
            self._match(np.random.default_rng(0))  # raises if stations must share a site

    def allows(self, station: int, positions: Array) -> NDArray[np.bool_]:
        """(k, n_dims) -> (k,): not excluded, not invalid, and inside a region of any shape.

        The corners of a plain box and the list of a `Sites` are not checked.
        """
        allowed = np.ones(len(positions), dtype=bool)
        if self._is_shaped[station]:
            allowed &= self.scenario.regions[station].contains(positions)
        if not self.scenario.is_fixed(station):
            for zone in self.scenario.excluded:
                allowed &= ~zone.contains(positions)
        for centre, radius_m in self.invalid:
            allowed &= np.linalg.norm(positions - centre, axis=1) > radius_m
        return allowed

    def admits(self, placements: Array) -> NDArray[np.bool_]:
        """(k, n_tx, n_dims) -> (k,): every position is allowed and no two coincide."""
        admitted = np.ones(len(placements), dtype=bool)
        if self.scenario.excluded or self.invalid or any(self._is_shaped):
            for station in range(self.scenario.n_tx):
                admitted &= self.allows(station, placements[:, station])
        x = np.sort(placements[:, :, 0], axis=1)
        for k in np.flatnonzero((x[:, 1:] == x[:, :-1]).any(axis=1)):
            admitted[k] &= len(set(map(tuple, placements[k].tolist()))) == self.scenario.n_tx
        return admitted

    def sample(self, station: int, rng: np.random.Generator, count: int) -> Array:
        """(count, n_dims) uniform draws, with replacement, of one station's open positions."""
        region, sites = self.scenario.regions[station], self.sites[station]
        if sites is not None and len(sites):
            return sites[rng.integers(len(sites), size=count)]
        found = np.empty((0, self.scenario.n_dims))
        for attempt in range(200 if sites is None else 0):
            size = (count if attempt == 0 else max(count, 4096), self.scenario.n_dims)
            drawn = region.lower + (region.upper - region.lower) * rng.random(size)
            found = np.vstack([found, drawn[self.allows(station, drawn)]])
            if len(found) >= count:
                break
        if not len(found):
            raise StationError(
                f"Station {{station}} has an empty region: all of {region} is excluded or invalid. "
                "Give it more room, or remove the station.",
                station,
            )
        return np.resize(found, (count, self.scenario.n_dims))

    def placements(self, rng: np.random.Generator, count: int) -> Array:
        """(count, n_tx, n_dims) random placements in which no two stations share a site."""
        drawn = np.stack([self.sample(i, rng, count) for i in range(self.scenario.n_tx)], axis=1)
        if self._listed:
            for k in np.flatnonzero(~self.admits(drawn)):
                drawn[k, self._listed] = self._match(rng)
        return drawn

    def repaired(self, placement: Array, rng: np.random.Generator) -> Array:
        """`placement` (n_tx, n_dims) with each position that is not allowed drawn anew."""
        placement = placement.copy()
        for station in range(self.scenario.n_tx):
            if not self.allows(station, placement[station, None])[0]:
                options = self.sample(station, rng, 16 * self.scenario.n_tx)
                unused = ~(options[:, None] == placement).all(axis=2).any(axis=1)
                if not unused.any():  # other stations hold all its sites, so they must move too
                    return self.placements(rng, 1)[0]
                placement[station] = options[unused][0]
        return placement

    def _match(self, rng: np.random.Generator) -> Array:
        """A random site for each station with a list, all different."""
        # With as many options as there are stations, one is always free, so more add nothing.
        keep = len(self._listed)
        options = [rng.choice(ids, min(keep, len(ids)), replace=False) for ids in self._site_ids]
        rows = np.repeat(np.arange(keep), [len(ids) for ids in options])
        costs = sparse.csr_matrix(
            (1 + rng.random(len(rows)), (rows, np.concatenate(options))),
            shape=(keep, max(keep, len(self._all_sites))),
        )
        try:
            _, chosen = sparse.csgraph.min_weight_full_bipartite_matching(costs)
        except ValueError:
            raise ValueError(
                "There are too few sites for each station to have its own. "
                "Add sites, or remove a station."
            ) from None
        return self._all_sites[chosen]
