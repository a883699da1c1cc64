"""Placements, and optionally powers, as points of the unit cube."""

import numpy as np
from numpy.typing import NDArray

from bsplan.bo import Guide
from bsplan.checks import Array
from bsplan.radio.ground import Ground


class PlacementSpace:
    """Each coordinate that can vary, scaled to its region; then `n_powers` power coordinates.

    It offers only placements that the ground admits and that need a new simulation.
    """

    def __init__(self, ground: Ground, n_powers: int = 0) -> None:
        self.ground, self.n_powers = ground, n_powers
        self.lower = np.array([region.lower for region in ground.scenario.regions])
        self.upper = np.array([region.upper for region in ground.scenario.regions])
        self.free = self.upper > self.lower
        self.owner = np.nonzero(self.free)[0]  # the station of each position coordinate
        self.listed = np.array([sites is not None for sites in ground.sites])
        self.simulated: set[tuple[float, ...]] = set()
        self.tried: set[bytes] = set()  # where the stations with boxes have stood together

    def record(self, positions: Array) -> None:
        self.simulated.update(map(tuple, positions.tolist()))
        self.tried.add(positions[~self.listed].tobytes())

    def encode(self, placements: Array) -> Array:
        """(..., n_tx, n_dims) -> (..., position coordinates)."""
        return (placements - self.lower)[..., self.free] / (self.upper - self.lower)[self.free]

    def decode(self, point: Array) -> Array:
        """A point -> its placement (n_tx, n_dims), with listed sites exactly as listed."""
        positions = self.lower.copy()
        positions[self.free] += point[: len(self.owner)] * (self.upper - self.lower)[self.free]
        for station, sites in enumerate(self.ground.sites):
            if sites is not None:
                positions[station] = sites[np.argmin(((sites - positions[station]) ** 2).sum(1))]
        return np.clip(positions, self.lower, self.upper)

    def sample(self, rng: np.random.Generator, count: int) -> Array:
        """Up to `count` random points; none if every open site has been simulated."""
        placements = self.ground.placements(rng, count)
        if self.listed.all():
            placements = self._with_a_new_site(placements, rng)
        return np.hstack([self.encode(placements), rng.random((len(placements), self.n_powers))])

    def refine(self, guide: Guide, point: Array) -> Array:
        """Climb the score in boxes and powers, then score each station's whole list."""
        pinned = np.concatenate([self.listed[self.owner], np.zeros(self.n_powers, dtype=bool)])
        if not pinned.all():
            climbed = guide.climb(point, np.where(pinned, point, 0), np.where(pinned, point, 1))
            if self._is_open(self.decode(climbed)[None])[0]:
                point = climbed
        for station, sites in enumerate(self.ground.sites):
            if sites is not None and len(sites) > 1:
                placements = np.repeat(self.decode(point)[None], len(sites), axis=0)
                placements[:, station] = sites
                encoded = self.encode(placements[self._is_open(placements)])
                points = np.hstack([encoded, np.tile(point[len(self.owner) :], (len(encoded), 1))])
                point = points[np.argmax(guide.score(points))]
        return point

    def nearest(self, point: Array, rng: np.random.Generator) -> Array | None:
        """Start from any open placement, and move each station as near to `point` as it may."""
        wanted = positions = self.decode(point)
        if not self._is_open(wanted[None])[0]:
            if not len(start := self.sample(rng, 1)):
                return None
            positions = self.decode(start[0])
            # Twice, for a station's site may be held at first by one that then moves away.
            for station, sites in [*enumerate(self.ground.sites)] * 2:
                others = self.ground.sample(station, rng, 1024) if sites is None else sites
                options = np.vstack([wanted[station], positions[station], others])
                placements = np.repeat(positions[None], len(options), axis=0)
                placements[:, station] = options
                distances_m = np.linalg.norm(options - wanted[station], axis=1)
                positions = placements[
                    np.where(self._is_open(placements), distances_m, np.inf).argmin()
                ]
        return np.concatenate([self.encode(positions), point[len(self.owner) :]])

    def _is_open(self, placements: Array) -> NDArray[np.bool_]:
        return self.ground.admits(placements) & self._is_new(placements)

    def _is_new(self, placements: Array) -> NDArray[np.bool_]:
        """Whether a placement moves the stations with boxes anew, or holds an unsimulated site."""
        in_boxes, sites = placements[:, ~self.listed], placements[:, self.listed].tolist()
        return np.array(
            [
                moved.tobytes() not in self.tried or not self.simulated >= set(map(tuple, held))
                for moved, held in zip(in_boxes, sites, strict=True)
            ]
        )

    def _with_a_new_site(self, placements: Array, rng: np.random.Generator) -> Array:
        """Give each placement of simulated sites one that is not, which no station can hold."""
        stale = np.flatnonzero(~self._is_new(placements))
        if not len(stale):
            return placements
        new = [
            (station, site)
            for station, sites in enumerate(self.ground.sites)
            if sites is not None
            for site in sites.tolist()
            if tuple(site) not in self.simulated
        ]
        if not new:
            return placements[:0]
        for k in stale:
            station, site = new[rng.integers(len(new))]
            placements[k, station] = site
        return placements
