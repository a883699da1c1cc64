"""`reuse` with sector antennas. This class is what the name "reuse" stands for."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bsplan.checks import Array
from bsplan.methods.base import Design, Problem
from bsplan.seeds import generator
from bsplan.study.result import Result
from bsplan_extras.antennas.network import CellDesign, Mast, Network, shares_of
from bsplan_extras.antennas.result import with_cells
from bsplan_extras.antennas.search import AimSearch
from bsplan_extras.antennas.sectors import Sectors
from bsplan_extras.antennas.surroundings import NEAR_CELLS
from bsplan_extras.forecast.method import Forecasting, ForecastSettings
from bsplan_extras.maps.library import Library
from bsplan_extras.search.layouts import Layout
from bsplan_extras.search.screening import can_screen

FIRST_RESTARTS = 4  # for the first design, which is the last one too if every station is fixed


@dataclass(frozen=True)
class FieldSettings(ForecastSettings):
    """`antennas` is one `Sectors` for all stations, or a list with a `Sectors` or None for each."""

    antennas: Any = None

    def __post_init__(self) -> None:
        super().__post_init__()
        given = self.antennas
        if given is None or isinstance(given, Sectors):
            return
        if not isinstance(given, list | tuple) or not all(
            each is None or isinstance(each, Sectors) for each in given
        ):
            raise ValueError(
                "antennas must be a bsplan.Sectors(...), or a list with one for each station and "
                f"None for an isotropic antenna, not {given!r}."
            )
        vars(self)["antennas"] = tuple(given)


class FieldReuse(Forecasting):
    """`Reuse`, which also takes the options `antennas` and `simulator_error_db`.

    With antennas, `Reuse` still decides what to simulate, for the maps are isotropic. After each
    simulation, a second search chooses sites, aims and powers for the cells among all the maps.

    Attributes:
        masts: each station's part of the best design with cells; empty until there is one.
    """

    options = FieldSettings
    settings: FieldSettings

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        antennas = self.settings.antennas
        self.network = None if antennas is None else Network(problem.scorer, antennas)
        self.masts: list[Mast] = []
        self._best_cells: CellDesign | None = None
        self._antenna_db: dict[int, tuple[Any, Array]] = {}  # per station: its latest aims' gain

    def learn(
        self, step: int, positions: Array, gain_db: Array, planned_share: Array | None
    ) -> Design | None:
        first_new, before = len(self.library) if self.masts else 0, self.layout
        best = super().learn(step, positions, gain_db, planned_share)
        if self.network is None or self.layout is None:
            return best
        rng = generator(self.problem.seed, "aiming" if step >= 0 else "aiming added", abs(step))
        search = AimSearch(self.network, self.library, first_new, rng)
        masts = self._choose(search, self.layout if self.layout is not before else None)
        if masts != self.masts:
            self.masts, self._best_cells = masts, self._cell_design(self.network, masts)
        return self._best_cells

    def complete(self, result: Result) -> Result:
        if self.network is None or self._best_cells is None:
            return super().complete(result)
        gain_db = self._cell_gain_db(self.network, self.simulated, self.masts)
        return with_cells(result, self.network, self._best_cells, gain_db, self.in_field(result))

    def _choose(self, search: AimSearch, isotropic: Layout | None) -> list[Mast]:
        """The best design found from the present one, and from a new best `isotropic` one."""
        network, n_tx, most = search.network, self.scenario.n_tx, self.scenario.max_share
        is_cheap = can_screen(network.scorer) and len(network.cells) <= NEAR_CELLS
        found = [self.masts, search.climb(self.masts)] if self.masts else []
        if isotropic is not None and (is_cheap or not found):
            held = {(station, mast.site): mast for station, mast in enumerate(self.masts)}
            sites = enumerate(isotropic.choice.tolist())
            start = [held.get((i, site)) or search.spread(i, site, most[i]) for i, site in sites]
            if start != self.masts:
                found.append(search.climb(start))
        values = [self._value(network, self.library, masts) for masts in found]
        value, best = max(values), found[np.argmax(values)]
        for _ in range(FIRST_RESTARTS if is_cheap and not self.masts else 0):
            perturbed, kept = np.split(search.rng.permutation(n_tx), [-(-n_tx // 2)])
            start = list(best)
            for i in perturbed:
                start[i] = search.spread(i, best[i].site, most[i])
            masts = search.climb(start, kept.tolist())
            if (reached := self._value(network, self.library, masts)) > value:
                value, best = reached, masts
        return best

    def _value(self, network: Network, library: Library, masts: Sequence[Mast]) -> float:
        gain_db = self._cell_gain_db(network, library, masts)
        return network.scorer.on_maps(gain_db)(shares_of(masts))

    def _cell_gain_db(self, network: Network, library: Library, masts: Sequence[Mast]) -> Array:
        """(n_cells, n_rx) the isotropic maps of `library` plus the antennas' gain."""
        gain_db = np.empty((len(network.cells), self.scenario.n_rx))
        for station, (site, aims, _) in enumerate(masts):
            if self._antenna_db.get(station, [None])[0] != (site, aims):
                antenna_db = network.antenna_db(station, library.positions[site], aims)
                self._antenna_db[station] = (site, aims), antenna_db
            gain_db[network.rows[station]] = library.gain_db[site] + self._antenna_db[station][1]
        return gain_db

    def _cell_design(self, network: Network, masts: Sequence[Mast]) -> CellDesign:
        sites = [mast.site for mast in masts]
        sources = tuple(self.simulated.sources[site] for site in sites)
        value = self._value(network, self.simulated, masts)
        return network.design(masts, self.simulated.positions[sites], value, sources)
