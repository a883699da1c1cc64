"""The objective as one station sees it while all the others keep still.

`maps` (n_cells, n_rx) is always each cell's SNR at full power, `shares` (n_cells,) its power, and
`own` the rows of the station's cells.
"""

from collections.abc import Callable

import numpy as np

from bsplan.checks import Array
from bsplan.radio.objectives import BoundObjective
from bsplan_extras.objectives import SignalCoverage
from bsplan_extras.search.screening import CompiledObjective, Indices, Single, background, try_maps

NEAR_CELLS = 48  # about two rings of three-sector sites
SAMPLE_SIZE = 3000
MIN_GAIN = 1e-3  # as a fraction of one cell's part in the objective

Trial = Callable[[Single, Indices, Array], Array]


class Surroundings:
    """The plain version, which any objective can use: it scores every cell at every receiver.

    Attributes:
        receivers: those at which the station's maps are needed.
        is_local: whether they only cover the station's neighbourhood.
    """

    is_local = False

    def __init__(self, scorer: BoundObjective, maps: Single, shares: Array, own: Indices) -> None:
        self.receivers = np.arange(maps.shape[1])
        self._scorer, self._own = scorer, own
        self._maps, self._shares = maps.astype(float), shares.copy()

    def replacing(self, cell: int, held: Single, shares: Array) -> Trial:
        """A function that scores other maps and powers for one of the station's cells.

        The station's cells have the maps `held` (cells, n) and the powers `shares` (cells,). The
        function takes maps (m, n), rows of them (k,) and powers (k,), and returns values (k,).
        """
        snr, share, row = self._maps, self._shares, self._own[cell]
        snr[self._own], share[self._own] = held, shares

        def trial(maps: Single, rows: Indices, levels: Array) -> Array:
            values = np.empty(len(rows))
            for k in range(len(rows)):
                snr[row], share[row] = maps[rows[k]], levels[k]
                values[k] = self._scorer.value(snr, share)
            return values

        return trial

    def min_gain(self, value: float) -> float:
        """A gain over `value` that is worth a move."""
        return 1e-6 * abs(value)


class Screened(Surroundings):
    """The tuned version for the named objectives. Its values have the order of the plain ones.

    In a large network only the cells around the station are scored, and the others count as
    noise. Among many receivers, a sample stands for all.

    Args:
        server: (n_rx,) the cell that serves each receiver, or n_cells if none does.
        closeness: (n_rx,) from 0 to 1, how much the station can matter at each receiver.
    """

    def __init__(
        self,
        scorer: BoundObjective,
        maps: Single,
        shares: Array,
        own: Indices,
        server: Indices,
        closeness: Array,
    ) -> None:
        n_cells, weights = len(maps), scorer.weights
        stake = np.bincount(server, weights * closeness, n_cells + 1)
        stake[own], stake[n_cells] = np.inf, np.inf
        is_near = np.zeros(n_cells + 1, bool)
        is_near[np.argsort(-stake, kind="stable")[: NEAR_CELLS + len(own) + 1]] = True
        weights = weights * is_near[server]
        self.receivers, self.is_local = np.flatnonzero(weights), not is_near.all()
        if len(self.receivers) > SAMPLE_SIZE:
            self.receivers, weights = _sample(weights, server, closeness)
        else:
            weights = weights[self.receivers]

        is_near, maps = is_near[:n_cells], maps.take(self.receivers, axis=1)
        is_noise = ~is_near & (not isinstance(scorer, SignalCoverage))
        self._noise = 1 + np.where(is_noise, shares, 0).astype(np.float32) @ maps
        self._maps, self._shares = maps[is_near] / self._noise, shares[is_near]
        self._own = np.cumsum(is_near)[own] - 1
        self._goal, self._n_cells = CompiledObjective.of(scorer, weights), n_cells

    def replacing(self, cell: int, held: Single, shares: Array) -> Trial:
        goal, share = self._goal, self._shares
        self._maps[self._own], share[self._own] = held / self._noise, shares
        share[self._own[cell]] = 0.0
        others = background(goal, self._maps, np.arange(len(share)), share)
        others.inverse_total[:] /= self._noise  # so that a newcomer's map needs no scaling
        return lambda maps, rows, levels: try_maps(goal, others, maps, rows, levels)

    def min_gain(self, value: float) -> float:
        return MIN_GAIN * (1.0 if self._goal.is_logarithmic else abs(value)) / self._n_cells


def _sample(weights: Array, server: Indices, closeness: Array) -> tuple[Indices, Array]:
    """About `SAMPLE_SIZE` receivers, mostly where the station matters, and weights for them.

    Each stands for as much demand as its chance of being drawn implies. The weights are then
    scaled so that each cell has its true load.
    """
    chance = weights * (closeness + 0.5 * (weights @ closeness) / weights.sum() + 1e-9)
    chance *= SAMPLE_SIZE / chance.sum()
    sample = np.flatnonzero(np.diff(np.floor(np.cumsum(chance) + 0.5), prepend=0))
    stands_for, cell = weights[sample] / np.minimum(chance[sample], 1), server[sample]
    return sample, stands_for * np.bincount(server, weights)[cell] / np.bincount(cell, stands_for)[
        cell
    ]
