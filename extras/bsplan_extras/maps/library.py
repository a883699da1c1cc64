"""Every simulated map, by position."""

import numpy as np
from numpy.typing import NDArray

from bsplan.checks import Array
from bsplan.radio.ground import Ground


def usable_by(ground: Ground, positions: Array) -> NDArray[np.bool_]:
    """(k, n_dims) -> (k, n_tx): whether each station may stand at each position."""
    regions = ground.scenario.regions
    inside = {id(region): region for region in regions}  # stations often share one list
    contains = {key: region.contains(positions) for key, region in inside.items()}
    return np.column_stack(
        [contains[id(region)] & ground.allows(i, positions) for i, region in enumerate(regions)]
    )


class Library:
    """One entry per position. A map serves every station whose region holds its position.

    Attributes:
        positions: (n_maps, n_dims).
        usable: (n_maps, n_tx) whether the station may stand there.
        gain_db: each position's first map (n_rx,), not copied.
        sources: that map's (step, row).
        repeats: (entry, map) for each position in a box that was simulated again.
    """

    def __init__(self, ground: Ground) -> None:
        self.ground = ground
        self.positions = np.empty((0, ground.scenario.n_dims))
        self.usable = np.empty((0, ground.scenario.n_tx), dtype=bool)
        self.gain_db: list[Array] = []
        self.sources: list[tuple[int, int]] = []
        self.repeats: list[tuple[int, Array]] = []
        self._entries: dict[tuple[float, ...], int] = {}

    def __len__(self) -> int:
        return len(self.sources)

    def add(self, step: int, positions: Array, gain_db: Array) -> None:
        """Keep maps (k, n_rx) of `positions` (k, n_dims): simulated, or added if `step` < 0."""
        new = []
        for row, position in enumerate(map(tuple, positions.tolist())):
            if position not in self._entries:
                self._entries[position] = len(self)
                self.gain_db.append(gain_db[row])
                self.sources.append((step, row))
                new.append(row)
            elif step >= 0 and self.ground.sites[row] is None:  # a listed site's is only a copy
                self.repeats.append((self._entries[position], gain_db[row]))
        self.positions = np.vstack([self.positions, positions[new]])
        self.usable = np.vstack([self.usable, usable_by(self.ground, positions[new])])

    def find(self, positions: Array) -> NDArray[np.int64]:
        """(k, n_dims) -> (k,): each position's entry, or -1 if it was never simulated."""
        return np.array([self._entries.get(tuple(p), -1) for p in positions.tolist()], dtype=int)
