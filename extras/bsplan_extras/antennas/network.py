"""A scenario's stations as cells. Every objective scores a cell as it would a station."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bsplan.checks import Array, StationError
from bsplan.methods.base import Design
from bsplan.radio.objectives import BoundObjective
from bsplan.radio.scenario import Scenario
from bsplan_extras.antennas.patterns import directions_deg
from bsplan_extras.antennas.sectors import Cell, Sectors

Antennas = Sectors | tuple[Sectors | None, ...]


class Mast(NamedTuple):
    """A station's part of a design: its map's number, and each cell's aim and share of power."""

    site: int
    aims: tuple[int, ...]
    shares: tuple[float, ...]


@dataclass(frozen=True)
class CellDesign(Design):
    """A design with each cell's azimuth, tilt and power (n_cells,). NaN aims are isotropic.

    A station's `power_mw` is that of its strongest cell.
    """

    azimuth_deg: Array
    tilt_deg: Array
    cell_power_mw: Array


class Network:
    """The cells of all stations, in the order of the stations.

    Attributes:
        cells: each cell's choices.
        station: (n_cells,) each cell's station.
        rows: per station, the numbers of its cells.
        scorer: the objective, on a scenario that has one "station" for each cell.
        listed_shares: per cell, the shares of full power that it may have; None for any share
            within its bounds.
    """

    def __init__(self, scorer: BoundObjective, antennas: Antennas) -> None:
        self.scenario = scenario = scorer.scenario
        given = (antennas,) * scenario.n_tx if isinstance(antennas, Sectors) else antennas
        if len(given) != scenario.n_tx:
            raise ValueError(
                f"antennas has {len(given)} entries for {scenario.n_tx} stations. Give one Sectors "
                "for all, or a list with a Sectors or None for each station."
            )
        groups = [(Cell(),) if each is None else each.cells for each in given]
        self.cells = [cell for group in groups for cell in group]
        self.station = np.repeat(np.arange(scenario.n_tx), list(map(len, groups)))
        self.rows = [np.flatnonzero(self.station == i) for i in range(scenario.n_tx)]
        least_mw = scenario.in_mw(scenario.min_share)[self.station]
        most_mw = scenario.in_mw(scenario.max_share)[self.station]
        for each in zip(self.station.tolist(), self.cells, least_mw, most_mw, strict=True):
            _check(*each, scenario.n_dims)
        as_stations = Scenario(
            scenario.receivers,
            [scenario.regions[i] for i in self.station],
            most_mw if np.ndim(scenario.max_power_mw) else scenario.max_power_mw,
            scenario.bandwidth_hz,
            scenario.noise_dbm_per_hz,
            excluded=scenario.excluded,
            min_power_mw=least_mw if np.ndim(scenario.min_power_mw) else scenario.min_power_mw,
        )
        self.scorer = BoundObjective(as_stations, scorer.objective)
        self.listed_shares = [
            None if cell.powers_mw is None else np.divide(cell.powers_mw, scenario.peak_power_mw)
            for cell in self.cells
        ]

    def allowed_share(self, row: int, share: float) -> float:
        """The share nearest to `share` that the cell may have."""
        if (listed := self.listed_shares[row]) is not None:
            return float(listed[np.abs(listed - share).argmin()])
        scenario = self.scorer.scenario
        return float(min(max(share, scenario.min_share[row]), scenario.max_share[row]))

    def antenna_db(self, station: int, position: Array, aims: Sequence[int]) -> Array:
        """(cells of the station, n_rx) their antennas' gain towards each receiver."""
        directions = directions_deg(position, self.scenario.receivers)
        gain_db = np.zeros((len(aims), self.scenario.n_rx))
        for out, row, aim in zip(gain_db, self.rows[station], aims, strict=True):
            if (cell := self.cells[row]).pattern:
                out[:] = cell.pattern.aimed_dbi(*cell.aim(aim), *directions)
        return gain_db

    def settings(self, masts: Sequence[Mast]) -> tuple[Array, Array, Array]:
        """Each cell's azimuth, tilt and power in mW (n_cells,). A listed power is exactly that."""
        aims = zip(self.cells, (aim for mast in masts for aim in mast.aims), strict=True)
        angles_deg = [cell.aim(aim) if cell.pattern else (np.nan, np.nan) for cell, aim in aims]
        power_mw = self.scorer.scenario.in_mw(shares_of(masts))
        for row, cell in enumerate(self.cells):
            if cell.powers_mw:
                power_mw[row] = cell.powers_mw[np.abs(cell.powers_mw - power_mw[row]).argmin()]
        azimuth_deg, tilt_deg = np.transpose(angles_deg)
        return azimuth_deg, tilt_deg, power_mw


def shares_of(masts: Sequence[Mast]) -> Array:
    return np.concatenate([mast.shares for mast in masts])


def _check(station: int, cell: Cell, least_mw: float, most_mw: float, n_dims: int) -> None:
    if n_dims == 2 and any(cell.tilts_deg):
        raise StationError(
            "Station {station} has a tilt but no height, and a tilt acts only through the angle "
            "down to each receiver. Give its Box or Sites a third coordinate, or leave tilts_deg "
            "out.",
            station,
        )
    for power_mw in cell.powers_mw or ():
        if not least_mw <= power_mw <= most_mw:
            raise StationError(
                f"powers_mw gives a cell of station {{station}} {power_mw:g} mW, outside its "
                f"min_power_mw and max_power_mw of {least_mw:g} to {most_mw:g} mW. Widen those "
                "bounds, which hold for each cell, or change powers_mw.",
                station,
            )
