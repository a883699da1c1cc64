"""Choosing each station's site, and each cell's aim and power, by local search.

The stations take turns. In its turn a station tunes its cells one by one, tries a fresh start with
evenly spread cells, and tries the sites that look best with its present aims.
"""

import functools
from collections.abc import Sequence

import numpy as np

from bsplan.checks import Array
from bsplan.radio.sinr import full_power_snr
from bsplan_extras.antennas.lookup import AimedMaps
from bsplan_extras.antennas.network import Mast, Network, shares_of
from bsplan_extras.antennas.surroundings import Screened, Surroundings
from bsplan_extras.maps.library import Library
from bsplan_extras.search import progress
from bsplan_extras.search.screening import Indices, Single, can_screen

MAX_ROUNDS, MAX_PASSES = 8, 3
LATER_LOCAL_ROUNDS = 2  # in a large network, once there is a design to start from
NEAREST_SITES, RANDOM_SITES, FINALISTS = 10, 6, 2
MANY_AIMS = 200  # beyond this, azimuth and tilt are chosen in turn and not together
COARSE_STEPS = np.append(4.0 ** -np.arange(6), 0.0)  # of a cell's maximum power
FINE_STEPS = 2.0 ** np.array([-1, -1 / 3, 1 / 3, 1])  # of its present power
# A station's cells often tie, on the floor of their pattern. The first of equals serves, and this
# handicap for each later cell keeps it so in single precision.
HANDICAP = 1e-4


class AimSearch:
    """Improves designs on the maps of `library`, whose entries from `first_new` on are new."""

    def __init__(
        self, network: Network, library: Library, first_new: int, rng: np.random.Generator
    ) -> None:
        self.network, self.library, self.first_new, self.rng = network, library, first_new, rng
        self.scenario, self.is_screened = network.scenario, can_screen(network.scorer)
        most = network.scorer.scenario.max_share
        self.max_share = [float(most[rows].max()) for rows in network.rows]  # of its strongest cell
        self._held = functools.lru_cache(2 * self.scenario.n_tx)(
            lambda station, site, aims: self.aimed(station, self.site(site), aims)
        )

    def spread(self, station: int, site: int, share: float) -> Mast:
        """A mast whose cells face evenly around, from a random direction, at one random tilt."""
        network, rows, aims = self.network, self.network.rows[station].tolist(), []
        first_deg, tilt = self.rng.uniform(0, 360), self.rng.random()
        for number, row in enumerate(rows):
            azimuths_deg = network.cells[row].azimuths_deg
            n_tilts = network.cells[row].n_aims // len(azimuths_deg)
            turn_deg = np.subtract(azimuths_deg, first_deg + 360 * number / len(rows))
            azimuth = int(np.cos(np.radians(turn_deg)).argmax())
            aims.append(int(tilt * n_tilts) * len(azimuths_deg) + azimuth)
        return Mast(site, tuple(aims), tuple(network.allowed_share(row, share) for row in rows))

    def climb(self, start: Sequence[Mast], first_turns: Sequence[int] = ()) -> list[Mast]:
        """Give the stations turns until none gains. `first_turns` are those to go first."""
        masts, n_tx = list(start), len(start)
        maps = np.empty((len(self.network.cells), self.scenario.n_rx), np.float32)
        for station, mast in enumerate(masts):
            maps[self.network.rows[station]] = self._everywhere(station, mast)
        order = list(dict.fromkeys([*first_turns, *self.rng.permutation(n_tx).tolist()]))
        unmoved, is_local = 0, False
        for number in range(MAX_ROUNDS):
            if is_local and self.first_new and number >= LATER_LOCAL_ROUNDS:
                break
            server, interference = _serving(maps, shares_of(masts))
            for station in progress.steps(order, "aiming the antennas", self.scenario):
                own, shares = self.network.rows[station], shares_of(masts)
                around = self._surroundings(station, own, shares, maps, server, interference)
                is_local = around.is_local
                sites = self._rivals(station, masts, is_local, is_first_round=number == 0)
                found = _Turn(self, station, around).best(masts[station], sites)
                unmoved = unmoved + 1 if found == masts[station] else 0
                if (found.site, found.aims) != (masts[station].site, masts[station].aims):
                    maps[self.network.rows[station]] = self._everywhere(station, found)
                masts[station] = found
                if unmoved >= n_tx:
                    return masts
        return masts

    def turned(
        self, masts: dict[int, Mast], turns: list[int], rounds: int, sites: Indices
    ) -> dict[int, Mast]:
        """`masts` by station, once those of `turns` have had up to `rounds` turns each.

        They may move to free ones of `sites`. With a named objective, idle ones may be left out.
        """
        masts, unmoved = dict(masts), 0
        owner = np.repeat(list(masts), [len(mast.aims) for mast in masts.values()])
        maps = np.vstack([self._held(i, mast.site, mast.aims) for i, mast in masts.items()])
        for station in turns * rounds:
            own, shares = np.flatnonzero(owner == station), shares_of(list(masts.values()))
            around = self._surroundings(station, own, shares, maps, *_serving(maps, shares))
            is_free = ~np.isin(sites, [mast.site for mast in masts.values()])
            free = sites[is_free & self.library.usable[sites, station]]
            apart = self.library.positions[free] - self.library.positions[masts[station].site]
            free = free[np.argsort((apart**2).sum(axis=1), kind="stable")]
            rivals = [
                *free[:NEAREST_SITES],
                *self.rng.permutation(free[NEAREST_SITES:])[:RANDOM_SITES],
            ]
            found = _Turn(self, station, around).best(masts[station], list(map(int, rivals)))
            unmoved = unmoved + 1 if found == masts[station] else 0
            if unmoved >= len(turns):
                break
            masts[station], maps[own] = found, self._held(station, found.site, found.aims)
        return masts

    def site(self, entry: int, receivers: Indices | slice = slice(None)) -> AimedMaps:
        snr = full_power_snr(self.network.scorer.scenario, self.library.gain_db[entry][receivers])
        return AimedMaps(self.library.positions[entry], self.scenario.receivers[receivers], snr)

    def aimed(self, station: int, site: AimedMaps, aims: Sequence[int]) -> Single:
        """(cells, n) the maps of a station's cells, each with its handicap."""
        cells = (self.network.cells[row] for row in self.network.rows[station])
        maps = np.array([site.aimed(cell, aim) for cell, aim in zip(cells, aims, strict=True)])
        maps *= (1 - HANDICAP * np.arange(len(aims), dtype=np.float32))[:, None]
        return maps

    def _everywhere(self, station: int, mast: Mast) -> Single:
        return self.aimed(station, self.site(mast.site), mast.aims)

    def _surroundings(
        self,
        station: int,
        own: Indices,
        shares: Array,
        maps: Single,
        server: Indices,
        interference: Single,
    ) -> Surroundings:
        scorer = self.network.scorer
        if not self.is_screened:
            return Surroundings(scorer, maps, shares, own)
        signal = np.float32(self.max_share[station]) * maps[own].max(axis=0)
        return Screened(scorer, maps, shares, own, server, signal / (signal + interference))

    def _rivals(
        self, station: int, masts: list[Mast], is_local: bool, is_first_round: bool
    ) -> list[int]:
        """Free sites for a station to try: the nearest, some at random, and once all new ones."""
        library = self.library
        is_free = library.usable[:, station].copy()
        is_free[[mast.site for mast in masts]] = False
        free = np.flatnonzero(is_free)
        here = library.positions[masts[station].site]
        free = free[
            np.argsort(np.linalg.norm(library.positions[free] - here, axis=1), kind="stable")
        ]
        nearest, others = free[:NEAREST_SITES].tolist(), free[NEAREST_SITES:]
        if is_local:
            return nearest
        is_new = (others >= self.first_new) & is_first_round
        at_random = self.rng.permutation(others[~is_new])[:RANDOM_SITES]
        return nearest + others[is_new].tolist() + at_random.tolist()


class _Turn:
    """One station's search, while all the others keep still."""

    def __init__(self, search: AimSearch, station: int, around: Surroundings) -> None:
        self.search, self.station, self.around = search, station, around
        self.network, self.rows = search.network, search.network.rows[station]
        self._sites: dict[int, AimedMaps] = {}

    def best(self, mast: Mast, rival_sites: list[int]) -> Mast:
        """The best mast found, or `mast` itself if none is clearly better."""
        search, station, now = self.search, self.station, self.value(mast)
        most = search.max_share[station]
        found = [self.tuned(mast, MAX_PASSES)]
        if len(self.rows) > 1:  # from full power, or from none so that cells come on one by one
            share = most if search.rng.random() < 0.7 else 0.0
            found.append(self.tuned(search.spread(station, mast.site, share), 2))
        held = max(found, key=lambda pair: pair[0])[1]
        if not any(held.shares):
            held = search.spread(station, mast.site, most)
        moved = sorted((held._replace(site=site) for site in rival_sites), key=self.value)
        if finalists := moved[-FINALISTS:]:
            rival = max((self.tuned(each, 1) for each in finalists), key=lambda pair: pair[0])[1]
            found.append(self.tuned(rival, 1))
        value, best = max(found, key=lambda pair: pair[0])
        return best if value > now + self.around.min_gain(now) else mast

    def value(self, mast: Mast) -> float:
        held, shares = self._held(mast), np.array(mast.shares)
        return float(self.around.replacing(0, held, shares)(held, np.zeros(1, int), shares[:1])[0])

    def tuned(self, mast: Mast, passes: int) -> tuple[float, Mast]:
        """The value and the mast after each cell has taken its best aim and power, in turn."""
        site, held = self._site(mast.site), self._held(mast)
        aims, shares, unmoved = list(mast.aims), np.array(mast.shares), 0
        for turn in range(passes * len(aims)):
            number = turn % len(aims)
            row, aim, share = int(self.rows[number]), aims[number], shares[number]
            maps = site.every_aim(self.network.cells[row]) * np.float32(1 - HANDICAP * number)
            trial, tried = self.around.replacing(number, held, shares), self._aims_to_try(row, aim)
            level = share or self.network.allowed_share(row, self._bounds(row)[1])
            new_aim = int(tried[trial(maps, tried, np.full(len(tried), level)).argmax()])
            levels = self._shares_to_try(row, level)
            values = trial(maps, np.full(len(levels), new_aim), levels)
            value, unmoved = float(trial(maps, np.array([aim]), np.array([share]))[0]), unmoved + 1
            if values.max() > value + self.around.min_gain(value) / len(aims):
                aims[number], shares[number] = new_aim, levels[values.argmax()]
                value, held[number], unmoved = float(values.max()), maps[new_aim], 0
            if unmoved >= len(aims):
                break
        return value, Mast(mast.site, tuple(aims), tuple(shares.tolist()))

    def _aims_to_try(self, row: int, aim: int) -> Indices:
        cell = self.network.cells[row]
        aims = np.arange(cell.n_aims)
        if self.search.is_screened and cell.n_aims <= MANY_AIMS:
            return aims
        tilts, azimuths = np.divmod(aims, len(cell.azimuths_deg))
        return aims[(tilts == tilts[aim]) | (azimuths == azimuths[aim])]

    def _shares_to_try(self, row: int, level: float) -> Array:
        if (listed := self.network.listed_shares[row]) is not None:
            return listed[::-1].copy()
        least, most = self._bounds(row)
        levels = np.concatenate([most * COARSE_STEPS, level * FINE_STEPS, [level]])
        return np.unique(np.clip(levels, least, most))[::-1].copy()

    def _bounds(self, row: int) -> tuple[float, float]:
        scenario = self.network.scorer.scenario
        return scenario.min_share[row], scenario.max_share[row]

    def _site(self, entry: int) -> AimedMaps:
        if entry not in self._sites:
            self._sites[entry] = self.search.site(entry, self.around.receivers)
        return self._sites[entry]

    def _held(self, mast: Mast) -> Single:
        return self.search.aimed(self.station, self._site(mast.site), mast.aims)


def _serving(maps: Single, shares: Array) -> tuple[Indices, Single]:
    """Per receiver: the strongest cell, or n_cells if there is none; the others plus the noise."""
    strongest, rest = np.zeros(maps.shape[1], np.float32), np.ones(maps.shape[1], np.float32)
    server = np.full(maps.shape[1], len(maps))
    for row in np.flatnonzero(shares):
        signal = np.float32(shares[row]) * maps[row]
        server[signal > strongest] = row
        rest += np.minimum(signal, strongest)
        np.maximum(signal, strongest, out=strongest)
    return server, rest


Search = AimSearch  # its name in version 0.2
