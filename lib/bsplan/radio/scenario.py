"""The problem to solve: receivers, where stations may stand, and the radio constants."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bsplan import checks
from bsplan.checks import Array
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
        max_power_mw: the most that a station may transmit: one number, or one per station.
        bandwidth_hz: the width of the band that all stations share.
        noise_dbm_per_hz: the receivers' noise density.
        excluded: boxes in which no station may be placed. Fixed stations are exempt.
        min_power_mw: the least that a station may transmit: one number, or one per station.
            A station whose two bounds are equal keeps that power.

    Attributes:
        peak_power_mw: the largest of the maxima. A station's "share" is its power over this.
        min_share: (n_tx,) each station's lower bound as a share.
        max_share: (n_tx,) each station's upper bound as a share.

    Example:
        >>> regions = [Sites([(0, 0)]), Box((0, 0), (500, 500))]  # a macro cell, and a small one
        >>> Scenario([(100, 50)], regions, max_power_mw=[40_000, 1000], min_power_mw=[40_000, 0])
        Scenario(2 stations, 1 receivers, 2-D)
    """

    def __init__(
        self,
        receivers: ArrayLike,
        regions: Sequence[Region],
        max_power_mw: ArrayLike = 10.0,
        bandwidth_hz: float = 20e6,
        noise_dbm_per_hz: float = -174.0,
        *,
        excluded: Sequence[Box] = (),
        min_power_mw: ArrayLike = 0.0,
    ) -> None:
        self.receivers = checks.points("receivers", receivers)
        self.bandwidth_hz = checks.number("bandwidth_hz", bandwidth_hz, above=0)
        self.noise_dbm_per_hz = checks.number(  # refuses 174 for -174, and noise that underflows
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
        self.max_power_mw = self._per_station("max_power_mw", max_power_mw, above=0)
        self.min_power_mw = self._per_station("min_power_mw", min_power_mw, at_least=0)
        self.peak_power_mw = float(np.max(self.max_power_mw))
        self.min_share = np.full(self.n_tx, self.min_power_mw / self.peak_power_mw)
        self.max_share = np.full(self.n_tx, self.max_power_mw / self.peak_power_mw)
        if len(crossed := np.flatnonzero(self.min_share > self.max_share)):
            raise checks.StationError(
                "Station {station} has a min_power_mw above its max_power_mw. Lower the "
                "first or raise the second; make them equal to fix its power.",
                int(crossed[0]),
            )

    def _per_station(self, name: str, value: Any, **limits: float) -> Any:
        """`value` as it was given: one float, or (n_tx,) floats."""
        if not isinstance(value, list | tuple) and np.ndim(value) == 0:
            return checks.number(name, value, **limits)
        if len(value) != self.n_tx:
            raise ValueError(
                f"{name} has {len(value)} values for {self.n_tx} stations: "
                "give one number, or one per station."
            )
        return checks.read_only(np.array([checks.number(name, v, **limits) for v in value]))

    @classmethod
    def paper(
        cls,
        n_tx: int = 7,
        *,
        height_m: tuple[float, float] | None = None,
        area_m: float = 1000.0,
        cell_m: float = 20.0,
        regions: str = "strips",
        **radio: Any,
    ) -> "Scenario":
        """The paper's Table I: a square of cells, and one horizontal strip of it per station.

        Args:
            height_m: (lowest, highest), to make the positions 3-D.
            area_m: the side of the square.
            cell_m: the side of a cell. A receiver stands at the centre of each.
            regions: "strips", or "anywhere" to give every station the whole square.
            radio: `max_power_mw` and the other keywords of `Scenario`.
        """
        n_tx, area_m = checks.integer("n_tx", n_tx, 1), checks.number("area_m", area_m, above=0)
        cell_m = checks.number("cell_m", cell_m, above=0, at_most=area_m)
        if height_m is not None and np.shape(height_m) != (2,):
            raise ValueError(f"height_m must be (lowest, highest), not {height_m!r}.")
        low, high = ((), ()) if height_m is None else (height_m[:1], height_m[1:])
        edges_m = np.linspace(0.0, area_m, n_tx + 1)
        spans_m = {"strips": list(pairwise(edges_m)), "anywhere": [(0.0, area_m)] * n_tx}
        boxes = [
            Box((0, south, *low), (area_m, north, *high))
            for south, north in spans_m[checks.choice("regions", regions, spans_m)]
        ]
        return cls(grid((0, 0), (area_m, area_m), cell_m), boxes, **radio)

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

    def in_mw(self, share: Array) -> Array:
        """Shares (n_tx,) -> powers (n_tx,). A share at its bound gives exactly that bound."""
        power_mw = np.where(share == self.max_share, self.max_power_mw, share * self.peak_power_mw)
        return np.where(share == self.min_share, self.min_power_mw, power_mw)

    def is_fixed(self, station: int) -> bool:
        region = self.regions[station]
        return isinstance(region, Sites) and len(region.positions) == 1

    def __repr__(self) -> str:
        return f"Scenario({self.n_tx} stations, {self.n_rx} receivers, {self.n_dims}-D)"
