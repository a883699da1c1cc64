"""The part of `reuse` that aims sector antennas.

The maps are isotropic, so the choice of what to simulate knows nothing of sectors. Whenever maps
come, this second search chooses sites, aims and powers for the cells among all of them.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from bsplan.checks import Array
from bsplan.radio.objectives import BoundObjective
from bsplan_extras.antennas.network import Antennas, CellDesign, Mast, Network, shares_of
from bsplan_extras.antennas.result import with_cells
from bsplan_extras.antennas.search import AimSearch
from bsplan_extras.antennas.surroundings import NEAR_CELLS
from bsplan_extras.forecast.field import Field
from bsplan_extras.maps.library import Library
from bsplan_extras.objectives.result import CostResult
from bsplan_extras.reuse.beliefs import Beliefs
from bsplan_extras.search.layouts import Layout
from bsplan_extras.search.screening import can_screen

FIRST_RESTARTS = 4  # for the first design, which is the last one too if every station is fixed


class Aiming:
    """The best design with cells.

    Attributes:
        masts: each station's part of it; empty until there is one.
    """

    def __init__(self, scorer: BoundObjective, antennas: Antennas, beliefs: Beliefs) -> None:
        self.network, self._beliefs = Network(scorer, antennas), beliefs
        self.masts: list[Mast] = []
        self._best: CellDesign | None = None
        self._antenna_db: dict[int, tuple[Any, Array]] = {}  # per station: its latest aims' gain

    def improve(
        self, isotropic: Layout | None, first_new: int, rng: np.random.Generator
    ) -> CellDesign | None:
        """Search again. The entries from `first_new` on are new, and so is `isotropic` if given."""
        search = AimSearch(self.network, self._beliefs.library, first_new, rng)
        if (masts := self._choose(search, isotropic)) != self.masts:
            self.masts, self._best = masts, self._cell_design(masts)
        return self._best

    def memory(self) -> list[Any]:
        return [[int(m.site), [*map(int, m.aims)], [*map(float, m.shares)]] for m in self.masts]

    def recall(self, memory: list[Any]) -> CellDesign | None:
        """The design of `memory`; None if a station may no longer stand where it did."""
        masts = [Mast(site, tuple(aims), tuple(shares)) for site, aims, shares in memory]
        if all(self._beliefs.library.usable[mast.site, i] for i, mast in enumerate(masts)):
            self.masts, self._best = masts, self._cell_design(masts)
        return self._best

    def complete(self, result: CostResult, in_field: Field | None) -> CostResult:
        """`result`, with the figures of the cells."""
        assert self._best is not None
        gain_db = self._cell_gain_db(self._beliefs.simulated, self.masts)
        return with_cells(result, self.network, self._best, gain_db, in_field)

    def _choose(self, search: AimSearch, isotropic: Layout | None) -> list[Mast]:
        """The best design found from the present one, and from a new best `isotropic` one."""
        network, library = self.network, self._beliefs.library
        n_tx, most = network.scenario.n_tx, network.scenario.max_share
        is_cheap = can_screen(network.scorer) and len(network.cells) <= NEAR_CELLS
        found = [self.masts, search.climb(self.masts)] if self.masts else []
        if isotropic is not None and (is_cheap or not found):
            held = {(station, mast.site): mast for station, mast in enumerate(self.masts)}
            sites = enumerate(isotropic.choice.tolist())
            start = [held.get((i, site)) or search.spread(i, site, most[i]) for i, site in sites]
            if start != self.masts:
                found.append(search.climb(start))
        values = [self._value(library, masts) for masts in found]
        value, best = max(values), found[np.argmax(values)]
        for _ in range(FIRST_RESTARTS if is_cheap and not self.masts else 0):
            perturbed, kept = np.split(search.rng.permutation(n_tx), [-(-n_tx // 2)])
            start = list(best)
            for i in perturbed:
                start[i] = search.spread(i, best[i].site, most[i])
            masts = search.climb(start, kept.tolist())
            if (reached := self._value(library, masts)) > value:
                value, best = reached, masts
        return best

    def _value(self, library: Library, masts: Sequence[Mast]) -> float:
        gain_db = self._cell_gain_db(library, masts)
        return self.network.scorer.on_maps(gain_db)(shares_of(masts))

    def _cell_gain_db(self, library: Library, masts: Sequence[Mast]) -> Array:
        """(n_cells, n_rx) the isotropic maps of `library` plus the antennas' gain."""
        network = self.network
        gain_db = np.empty((len(network.cells), network.scenario.n_rx))
        for station, (site, aims, _) in enumerate(masts):
            if self._antenna_db.get(station, [None])[0] != (site, aims):
                antenna_db = network.antenna_db(station, library.positions[site], aims)
                self._antenna_db[station] = (site, aims), antenna_db
            gain_db[network.rows[station]] = library.gain_db[site] + self._antenna_db[station][1]
        return gain_db

    def _cell_design(self, masts: Sequence[Mast]) -> CellDesign:
        simulated, sites = self._beliefs.simulated, [mast.site for mast in masts]
        value, sources = self._value(simulated, masts), tuple(simulated.sources[m] for m in sites)
        return self.network.design(masts, simulated.positions[sites], value, sources)
