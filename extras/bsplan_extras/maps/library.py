"""Every simulated map, by position."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from bsplan.checks import Array
from bsplan.methods.maps import Map
from bsplan.radio.ground import Ground


def usable_by(ground: Ground, positions: Array) -> NDArray[np.bool_]:
    """(k, n_dims) -> (k, n_tx): whether each station may stand at each position."""
    regions = ground.scenario.regions
    inside = {id(region): region for region in regions}  # stations often share one list
    contains = {key: region.contains(positions) for key, region in inside.items()}
    return np.column_stack(
        [contains[id(region)] & ground.allows(i, positions) for i, region in enumerate(regions)]
    )


def is_among(positions: Array, others: Array) -> NDArray[np.bool_]:
    """(k, n_dims) -> (k,): whether each position is a row of `others` (n, n_dims)."""
    rows = set(map(tuple, others.tolist()))
    return np.array([tuple(each) in rows for each in positions.tolist()], dtype=bool)


class Library:
    """One entry per position. A map serves every station whose region holds its position.

    Attributes:
        positions: (n_maps, n_dims).
        usable: (n_maps, n_tx) whether the station may stand there.
        gain_db: each position's first map (n_rx,), not copied.
        sources: that map's (step, row).
        is_added: whether that map came from earlier work.
        repeats: (entry, map) for each position that was simulated again.
    """

    def __init__(self, ground: Ground) -> None:
        self.ground = ground
        self.positions = np.empty((0, ground.scenario.n_dims))
        self.usable = np.empty((0, ground.scenario.n_tx), dtype=bool)
        self.gain_db: list[Array] = []
        self.sources: list[tuple[int, int]] = []
        self.is_added: list[bool] = []
        self.repeats: list[tuple[int, Array]] = []
        self._entries: dict[tuple[float, ...], int] = {}

    def __len__(self) -> int:
        return len(self.sources)

    def extend(self, maps: Sequence[Map], sources: Sequence[tuple[int, int]]) -> bool:
        """Keep `maps`, each with its (step, row). True if earlier maps were changed too."""
        new = []
        for each, source in zip(maps, sources, strict=True):
            if (position := tuple(each.position.tolist())) in self._entries:
                self.repeats.append((self._entries[position], each.gain_db))
            else:
                self._entries[position] = len(self)
                self.gain_db.append(each.gain_db)
                self.sources.append(source)
                self.is_added.append(each.request is None)
                new.append(position)
        positions = np.reshape(new, (-1, self.positions.shape[1]))
        self.positions = np.vstack([self.positions, positions])
        self.usable = np.vstack([self.usable, usable_by(self.ground, positions)])
        return False

    def add(self, step: int, positions: Array, gain_db: Array) -> None:
        """Keep maps (k, n_rx) of `positions` (k, n_dims): a simulation, or added if `step` < 0."""
        maps = as_maps(self, step, positions, gain_db)
        self.extend(list(maps.values()), [(step, row) for row in maps])

    def find(self, positions: Array) -> NDArray[np.int64]:
        """(k, n_dims) -> (k,): each position's entry, or -1 if it was never simulated."""
        return np.array([self._entries.get(tuple(p), -1) for p in positions.tolist()], dtype=int)


def as_maps(library: Library, step: int, positions: Array, gain_db: Array) -> dict[int, Map]:
    """By row, those of the arguments of `Library.add` that are no mere copies of its maps."""
    return {
        row: Map(positions[row], gain_db[row], f"simulation {step + 1}" if step >= 0 else None)
        for row, entry in enumerate(library.find(positions).tolist())
        if entry < 0 or (step >= 0 and library.ground.sites[row] is None)
    }
