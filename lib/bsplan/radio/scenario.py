"""The problem to solve: receivers, where stations may stand, and the radio constants."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from bsplan import _checks
from bsplan._checks import Array
from bsplan.radio.regions import Box, Region, Sites


def grid(lower: ArrayLike, upper: ArrayLike, cell_m: float) -> Array:
    """Centres (n_rx, 2) of square cells tiling a rectangle; x varies fastest."""
    x, y = (
        low + cell_m * (np.arange(max(1, round((high - low) / cell_m))) + 0.5)
        for low, high in zip(np.asarray(lower, float), np.asarray(upper, float), strict=True)
    )
    return np.stack(np.meshgrid(x, y), axis=-1).reshape(-1, 2)


class Scenario:
    """Receivers, one region per station, and the radio constants.

    Args:
        receivers: (n_rx, 2 or 3) in metres; any points. 2-D receivers stand at height 0.
        regions: a `Box` or `Sites` for each station, all 2-D or all 3-D.
        max_power_mw: the most that each station may transmit.
        bandwidth_hz: the width of the band that all stations share.
        noise_dbm_per_hz: the receivers' noise density.
        excluded: boxes in which no station may be placed. Fixed stations are exempt.
    """

    def __init__(
        self,
        receivers: ArrayLike,
        regions: Sequence[Region],
        max_power_mw: float = 10.0,
        bandwidth_hz: float = 20e6,
        noise_dbm_per_hz: float = -174.0,
        *,
        excluded: Sequence[Box] = (),
    ) -> None:
        self.receivers = _checks.points("receivers", receivers)
        self.max_power_mw = _checks.number("max_power_mw", max_power_mw, above=0)
        self.bandwidth_hz = _checks.number("bandwidth_hz", bandwidth_hz, above=0)
        self.noise_dbm_per_hz = _checks.number(  # refuses 174 for -174, and noise that underflows
            "noise_dbm_per_hz", noise_dbm_per_hz, at_least=-400, at_most=100
        )
        if not isinstance(regions, Sequence) or not all(isinstance(r, Region) for r in regions):
            raise ValueError("regions must be a list with one Box or Sites per station.")
        if not regions:
            raise ValueError("regions is empty: give one Box or Sites per station.")
        if len({len(region.lower) for region in regions}) > 1:
            raise ValueError("regions mixes 2-D and 3-D: give all of them a height, or none.")
        self.regions = tuple(regions)
        if not isinstance(excluded, Sequence) or not all(
            isinstance(zone, Box) and len(zone.lower) <= self.n_dims for zone in excluded
        ):
            raise ValueError("excluded must be a list of Box, 3-D only if the regions are.")
        self.excluded = tuple(excluded)

    @classmethod
    def paper(cls, n_tx: int = 7, *, height_m: tuple[float, float] | None = None) -> "Scenario":
        """Table I: a square kilometre of 20 m cells, and one horizontal strip per station.

        `height_m=(lowest, highest)` makes the positions 3-D.
        """
        edges = np.linspace(0.0, 1000.0, _checks.integer("n_tx", n_tx, 1) + 1)
        if height_m is not None and np.shape(height_m) != (2,):
            raise ValueError(f"height_m must be (lowest, highest), not {height_m!r}.")
        low, high = ((), ()) if height_m is None else (height_m[:1], height_m[1:])
        strips = [Box((0, edges[i], *low), (1000, edges[i + 1], *high)) for i in range(n_tx)]
        return cls(grid((0, 0), (1000, 1000), 20.0), strips)

    @property
    def n_tx(self) -> int:
        return len(self.regions)

    @property
    def n_rx(self) -> int:
        return len(self.receivers)

    @property
    def n_dims(self) -> int:
        """2 or 3: the coordinates in a station's position."""
        return len(self.regions[0].lower)

    @property
    def noise_mw(self) -> float:
        return 10 ** (self.noise_dbm_per_hz / 10) * self.bandwidth_hz

    @property
    def footprint(self) -> tuple[Array, Array]:
        """The (x, y) corners of the smallest rectangle around all receivers and regions."""
        corners = [corner[:2] for r in self.regions for corner in (r.lower, r.upper)]
        everything = np.vstack([self.receivers[:, :2], *corners])
        return everything.min(axis=0), everything.max(axis=0)

    def is_fixed(self, station: int) -> bool:
        region = self.regions[station]
        return isinstance(region, Sites) and len(region.positions) == 1

    def __repr__(self) -> str:
        return f"Scenario({self.n_tx} stations, {self.n_rx} receivers, {self.n_dims}-D)"
