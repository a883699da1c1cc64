"""Designs that hold only the stations that are built, and the designs one move away from them.

Nothing here depends on the order of the library's maps, or on how many idle stations there are.
"""

import copy
import functools
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize, sparse

from bsplan.checks import Array
from bsplan.radio.objectives import BoundObjective
from bsplan.radio.sinr import full_power_snr
from bsplan.seeds import generator
from bsplan_extras.antennas.network import Mast, Network, joined
from bsplan_extras.antennas.search import AimSearch
from bsplan_extras.maps.library import Library
from bsplan_extras.objectives import SignalCoverage
from bsplan_extras.objectives.costs import costs_at, existing
from bsplan_extras.reuse.screens import screens_for
from bsplan_extras.search import plain_search
from bsplan_extras.search.layouts import Layout, Pool, climb
from bsplan_extras.search.powers import polish
from bsplan_extras.search.screening import (
    CompiledObjective,
    Indices,
    Single,
    as_single,
    background,
    try_maps,
)

Masts = dict[int, Mast]  # by station. An own objective's variables follow a mast's one share.
Key = frozenset[tuple[int, int]]  # the kind and the site of each station that is built
SAMPLE_SIZE = 3000  # receivers on which moves are ranked
NEIGHBOURS = 6  # stations that a change sets moving
FRESH_POWERS = 2  # further starts of the climb in a design of up to that many stations
LEVELS = np.array([1.0, 0.15, 0.02])  # of its maximum power, at which a newcomer is tried


class Build(NamedTuple):
    """A design with its cost and value. `at` is the site where it was last changed, if any."""

    cost: float
    value: float
    masts: Masts
    at: int | None


class Builder:
    """Scores and changes designs on the maps of `library`.

    Stations that have the same sites, costs, bounds and antennas are of one *kind*, which has the
    number of the first of them. An *offer* is a site for a kind.

    Args:
        keeps_on: whether a new station is built merely because its cells have a minimum power.

    Attributes:
        must: (n_tx,) whether the station is on in every design.
        optional: (n_tx,) whether it neither must be on nor exists.
        offers: the kind, site and cost (n,) of each.
    """

    def __init__(self, network: Network, library: Library, seed: int, keeps_on: bool) -> None:
        self.network, self.library, self.scorer = network, library, network.scorer
        scenario, cells, self.rng = (
            network.scenario,
            network.scorer.scenario,
            generator(seed, "builds"),
        )
        self.aims = AimSearch(network, library, 0, self.rng)
        self.is_own, self.has_cells = (
            not self.aims.is_screened,
            any(c.pattern for c in network.cells),
        )
        self.is_signal = isinstance(self.scorer, SignalCoverage)
        self._order = np.lexsort(library.positions.T)
        self._costs = np.where(library.usable, costs_at(scenario, library.positions), np.inf)
        self.existing = existing(scenario)
        is_lit = [any(network.allowed_share(int(r), 0) for r in rows) for rows in network.rows]
        self.must = (scenario.min_share > 0) | (np.array(is_lit) & (self.existing | keeps_on))
        self.optional, firsts = ~self.must & ~self.existing, dict[Any, int]()
        for i, rows in enumerate(network.rows):
            limits = np.r_[self._costs[:, i], cells.min_share[rows], cells.max_share[rows]]
            firsts[i] = firsts.setdefault((limits.tobytes(), *(network.cells[r] for r in rows)), i)
        self.kind = np.array([firsts[i] for i in range(scenario.n_tx)])
        is_first = self.kind == np.arange(scenario.n_tx)
        kinds, ranks = np.nonzero((library.usable[self._order] & is_first).T)
        self.offers = kinds, self._order[ranks], self._costs[self._order[ranks], kinds]
        self._may_clash = len(set(ranks)) < len(ranks)

        weights, self.sample = self.scorer.weights, np.flatnonzero(self.scorer.weights)
        if len(self.sample) > SAMPLE_SIZE:
            drawn = (np.arange(SAMPLE_SIZE) + self.rng.random(SAMPLE_SIZE)) / SAMPLE_SIZE
            rows_drawn = np.cumsum(weights).searchsorted(drawn * (1 - 1e-9))
            self.sample, weights = np.unique(rows_drawn), np.bincount(rows_drawn) / SAMPLE_SIZE
        self.screen = copy.copy(screens_for(self.scorer)[0] if self.is_own else self.scorer)
        self.screen.weights = weights[self.sample]
        self._goal = CompiledObjective.of(self.screen, self.screen.weights)
        self._maps = functools.lru_cache(scenario.n_tx + 32)(self._aimed)
        self._offered: Single | None = None

    def isotropic(self) -> "Builder":
        """The same, with no sectors."""
        scenario = self.network.scenario
        network = Network(BoundObjective(scenario, self.scorer.objective), (None,) * scenario.n_tx)
        return Builder(network, self.library, int(self.rng.integers(2**31)), keeps_on=False)

    def built(self, masts: Masts, at: int | None = None) -> Build | None:
        """The design of the `masts` that are on; None if none is, or some station has no site."""
        masts = {i: masts[i] for i in sorted(masts) if any(masts[i].shares[: len(masts[i].aims)])}
        scored = self.completed(masts) if masts and (self.is_own or self._may_clash) else masts
        if not scored:
            return None
        scored = scored if self.is_own else masts
        maps = np.concatenate([self.maps(i, mast) for i, mast in scored.items()])
        shares = joined(list(scored.values()))
        if self.is_own:
            sites = np.array([mast.site for mast in scored.values()])[self.network.station]
            value = self.scorer.on_maps(maps, self.library.positions[sites])(shares)
        else:
            value = self.scorer.value(maps, shares)
        return Build(math.fsum(self._costs[m.site, i] for i, m in masts.items()), value, masts, at)

    def completed(self, masts: Masts) -> Masts:
        """`masts`, with each idle station off on a site of its own; empty if that cannot be."""
        idle = [i for i in range(len(self.kind)) if i not in masts]
        if len({mast.site for mast in masts.values()}) < len(masts):
            return {}
        free = self._order[~np.isin(self._order, [mast.site for mast in masts.values()])]
        graph = sparse.csr_matrix(self.library.usable[free][:, idle])
        if (rows := sparse.csgraph.maximum_bipartite_matching(graph)).min(initial=0) < 0:
            return {}
        off = {i: self.mast(i, int(free[row]), 0.0) for i, row in zip(idle, rows, strict=True)}
        return dict(sorted((masts | off).items()))

    def mast(self, station: int, site: int, share: float = 1.0) -> Mast:
        """A station with its cells' first aims, as near to `share` as they may be, or else off."""
        rows = self.network.rows[station].tolist()
        shares = [share and self.network.allowed_share(row, share) for row in rows]
        return Mast(
            site,
            (0,) * len(rows),
            (*shares, *(sum(ends) / 2 for ends in self.scorer.variables.values())),
        )

    def maps(self, station: int, mast: Mast) -> Array:
        """(cells, n_rx) the mast's SNR at full power; for an own objective, its gain in dB."""
        return self._maps(int(self.kind[station]), mast.site, mast.aims)

    def first(self) -> Masts:
        """The existing stations and those that must be on, at the least cost."""
        costs = self._costs[self._order].T
        paid = np.where(self.must[:, None] | np.isinf(costs), costs, 0)
        sites = self._order[optimize.linear_sum_assignment(paid)[1]].tolist()
        return {i: self.new(i, sites[i]) for i in np.flatnonzero(~self.optional).tolist()}

    def new(self, station: int, site: int, share: float = 1.0) -> Mast:
        return (self.aims.spread if self.has_cells else self.mast)(station, site, share)

    def key(self, masts: Masts) -> Key:
        return frozenset((self.kind[i], mast.site) for i, mast in masts.items())

    def near(self, masts: Masts, site: int | None) -> list[int]:
        """The stations nearest to `site`; all in a random order if that is None."""
        if site is None:
            return self.rng.permutation(list(masts)).tolist()
        apart = (
            self.library.positions[[m.site for m in masts.values()]] - self.library.positions[site]
        )
        return np.array(list(masts))[np.argsort((apart**2).sum(axis=1))[:NEIGHBOURS]].tolist()

    def tuned(self, masts: Masts, turns: list[int], rounds: int = 2, roams: bool = False) -> Masts:
        """`masts` with better powers and aims, above all for `turns`. Only cells that roam move."""
        if self.has_cells:
            whole = self.completed(masts) if self.is_own else masts
            sites = self._order if roams else self._order[:0]
            found = self.aims.turned(whole, turns, rounds, sites) if whole else masts
            masts = {i: found[i] for i in masts}
        if self.is_signal:  # more power never harms
            return {i: m._replace(shares=self.mast(i, m.site).shares) for i, m in masts.items()}
        if self.has_cells:
            return masts
        on, scenario = list(masts), self.network.scenario
        bounds, alone = (
            (scenario.min_share[on], scenario.max_share[on]),
            np.eye(len(on), dtype=bool),
        )
        layout = Layout(np.arange(len(on)), joined(list(masts.values())))

        def changed(shares: Array) -> Masts:
            rows = shares.reshape(-1, len(on)).T.tolist()
            return {i: masts[i]._replace(shares=tuple(s)) for i, s in zip(on, rows, strict=True)}

        def value(_: Indices, shares: Array) -> float:
            return build.value if (build := self.built(changed(shares))) else -np.inf

        if self.is_own:
            ends = np.repeat(np.reshape(list(self.scorer.variables.values()), (-1, 2)), len(on), 0)
            bounds = np.append(bounds[0], ends[:, 0]), np.append(bounds[1], ends[:, 1])
            layout = plain_search.search(value, alone, layout, bounds, 0, self.rng)
            return changed(plain_search.polish(value, layout, bounds)[1].share)
        snr, goal = (
            self._sampled(masts),
            CompiledObjective.of(self.screen, self.screen.weights, bounds),
        )
        pool = Pool(snr, alone, np.zeros(len(on)))
        # Loads make the value jump with the powers, so a small design also starts from random ones.
        n_fresh = FRESH_POWERS if 1 < len(on) <= NEIGHBOURS else 0
        fresh = bounds[1] * LEVELS[-1] ** self.rng.random((n_fresh, len(on)))
        starts = [layout, *(Layout(layout.choice, each) for each in fresh)]
        climbed = (climb(goal, pool, each, np.searchsorted(on, turns), rounds) for each in starts)
        share = max(climbed, key=lambda pair: pair[0])[1].share
        return changed(polish(self.screen, snr.astype(float), share, bounds)[0])

    def moves(self, masts: Masts, at: int | None, may_add: bool) -> Iterator[Iterator[Build]]:
        """For adding, replacing and removing a station: designs, the most promising first.

        They are yet to be scored. Their values only rank them, and a newcomer's aims are random.
        """
        movable = {i: mast for i, mast in masts.items() if not self.existing[i]}
        movers = self.near(movable, at)[:NEIGHBOURS] if movable else []
        swaps = [self._newcomers(masts, i) for i in movers]
        if may_add:
            yield self._in_layers(masts, [self._newcomers(masts, None)])
        yield self._in_layers(masts, [each[each[:, 3] >= 0] for each in swaps])
        yield self._in_layers(masts, [each[each[:, 3] < 0] for each in swaps])

    def _newcomers(self, masts: Masts, leaver: int | None) -> Array:
        """Rows of (cost, rank, leaver, newcomer, site, share), where -1 is no station."""
        (kinds, sites, costs), kept = self.offers, {i: m for i, m in masts.items() if i != leaver}
        is_bound, taker = leaver is not None and self.must[leaver], np.full(len(self.kind), -1)
        for i in [leaver] if is_bound else range(len(taker))[::-1]:
            taker[self.kind[i]] = taker[self.kind[i]] if i in kept else i
        rows = np.flatnonzero(
            (taker[kinds] >= 0) & ~np.isin(sites, [m.site for m in masts.values()])
        )
        shares = np.array([s for mast in kept.values() for s in mast.shares[: len(mast.aims)]])
        others = background(self._goal, self._sampled(kept), np.arange(len(shares)), shares)
        least, most = self.network.scenario.min_share, np.array(self.aims.max_share)
        levels = LEVELS[: 1 if self.is_signal else None, None] * most[kinds[rows]]
        levels, offered = np.maximum(levels, least[kinds[rows]]), self._offered_maps()
        values = np.array([try_maps(self._goal, others, offered, rows, each) for each in levels])
        rank, share = values.max(axis=0), np.choose(values.argmax(axis=0), levels)
        if self.is_own:  # the screen may be nothing like it
            rank = np.where(self.rng.random(len(rank)) < 0.5, rank, self.rng.permutation(rank))
        paid = sum(self._costs[mast.site, i] for i, mast in kept.items())
        left = -1 if leaver is None else leaver
        found = np.broadcast_arrays(
            paid + costs[rows], rank, left, taker[kinds[rows]], sites[rows], share
        )
        alone = try_maps(self._goal, others, offered, np.zeros(1, int), np.zeros(1))[0]
        return np.vstack([np.transpose(found), [(paid, alone, left, -1, -1, 0)]])[
            : None if leaver is not None and not is_bound else -1
        ]

    def _in_layers(self, masts: Masts, parts: list[Array]) -> Iterator[Build]:
        """The moves that no cheaper one outranks, and then those of the rest, and so on."""
        moves = np.vstack([np.empty((0, 6)), *parts])
        moves = moves[np.lexsort((-moves[:, 1], moves[:, 0]))]
        while len(moves):
            is_ahead = moves[:, 1] > np.append(-np.inf, np.maximum.accumulate(moves[:-1, 1]))
            is_ahead[0] = True
            layer, moves = moves[is_ahead], moves[~is_ahead]
            for cost, rank, leaver, i, site, share in layer[spread_out(layer[:, 0], layer[:, 1])]:
                found = {k: mast for k, mast in masts.items() if k != leaver}
                if i >= 0:
                    found[int(i)] = self.new(int(i), int(site), share)
                yield Build(cost, rank, found, int(site) if i >= 0 else masts[int(leaver)].site)

    def _offered_maps(self) -> Single:
        """(offers, sample) the SNR at full power, with the best aim for each receiver."""
        if self._offered is None:
            self._offered = np.empty((len(self.offers[0]), len(self.sample)), np.float32)
            for out, kind, site in zip(self._offered, *self.offers[:2], strict=True):
                maps, rows = self.aims.site(site, self.sample), self.network.rows[kind]
                out[:] = np.max(
                    [maps.every_aim(self.network.cells[r]).max(axis=0) for r in rows], 0
                )
        return self._offered

    def _sampled(self, masts: Masts) -> Single:
        maps = [self.maps(i, mast).take(self.sample, axis=1) for i, mast in masts.items()]
        found = np.concatenate([np.empty((0, len(self.sample))), *maps])
        return as_single(full_power_snr(self.scorer.scenario, found) if self.is_own else found)

    def _aimed(self, kind: int, site: int, aims: tuple[int, ...]) -> Array:
        antenna_db = self.network.antenna_db(kind, self.library.positions[site], aims)
        gain_db = self.library.gain_db[site] + antenna_db
        return gain_db if self.is_own else full_power_snr(self.scorer.scenario, gain_db)


def spread_out(costs: Array, values: Array) -> list[int]:
    """An order for points that rise in both: the last, the thriftiest, the first, and the rest."""
    if len(costs) < 3:
        return list(range(len(costs)))[::-1]
    knee = int((values - np.interp(costs, costs[[0, -1]], values[[0, -1]])).argmax())
    rest = np.argsort(np.arange(len(costs)) * 0.618 % 1).tolist()
    return list(dict.fromkeys([len(costs) - 1, knee, 0, *rest]))
