"""A scenario's stations as cells. Every objective scores a cell as it would a station."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from bsplan.checks import Array, StationError
from bsplan.methods.base import Design
from bsplan.radio.objectives import BoundObjective
from bsplan.radio.scenario import Scenario
from bsplan_extras.antennas.patterns import Pattern, directions_deg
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

    A station's `power_mw` is that of its strongest cell. `tilt_deg` is mechanical, and `patterns`
    are those of the chosen electrical tilts.
    """

    azimuth_deg: Array
    tilt_deg: Array
    cell_power_mw: Array
    patterns: tuple[Pattern | None, ...]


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
        for row, (station, cell) in enumerate(zip(self.station.tolist(), self.cells, strict=True)):
            _check_height(station, cell, scenario.n_dims)
            least_mw[row], most_mw[row] = _bounds_mw(station, cell, least_mw[row], most_mw[row])
        has_own = any(cell.min_power_mw or cell.max_power_mw for cell in self.cells)
        as_stations = Scenario(
            scenario.receivers,
            [scenario.regions[i] for i in self.station],
            most_mw if has_own or np.ndim(scenario.max_power_mw) else scenario.max_power_mw,
            scenario.bandwidth_hz,
            scenario.noise_dbm_per_hz,
            excluded=scenario.excluded,
            min_power_mw=least_mw
            if has_own or np.ndim(scenario.min_power_mw)
            else scenario.min_power_mw,
        )
        self.scorer = BoundObjective(as_stations, scorer.objective)
        self.listed_shares = [
            None if cell.powers_mw is None else np.divide(cell.powers_mw, as_stations.peak_power_mw)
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
        towards: dict[tuple[float, ...], tuple[Array, Array]] = {}
        gain_db = np.zeros((len(aims), self.scenario.n_rx))
        for out, row, aim in zip(gain_db, self.rows[station], aims, strict=True):
            if (cell := self.cells[row]).pattern:
                if cell.offset_m not in towards:
                    at = cell.at(position)
                    towards[cell.offset_m] = directions_deg(at, self.scenario.receivers)
                out[:] = cell.pattern_of(aim).aimed_dbi(*cell.aim(aim), *towards[cell.offset_m])
        return gain_db

    def scored(
        self, masts: Sequence[Mast], positions: Array, gain_db: Sequence[Array]
    ) -> tuple[float, Array]:
        """The value of `masts` on their isotropic maps, and the cells' maps (n_cells, n_rx)."""
        aimed = (gain_db[i] + self.antenna_db(i, positions[i], m.aims) for i, m in enumerate(masts))
        maps_db = np.concatenate(list(aimed))
        return self.scorer.on_maps(maps_db, positions[self.station])(joined(masts)), maps_db

    def design(
        self, masts: Sequence[Mast], positions: Array, value: float, sources: Any
    ) -> CellDesign:
        """The design of `masts` at `positions` (n_tx, 2 or 3). A listed power is exactly that."""
        aims = list(zip(self.cells, (aim for mast in masts for aim in mast.aims), strict=True))
        angles_deg = [cell.aim(aim) if cell.pattern else (np.nan, np.nan) for cell, aim in aims]
        patterns = tuple(cell.pattern and cell.pattern_of(aim) for cell, aim in aims)
        power_mw = self.scorer.scenario.in_mw(shares_of(masts))
        for row, cell in enumerate(self.cells):
            if cell.powers_mw and power_mw[row]:
                power_mw[row] = cell.powers_mw[np.abs(cell.powers_mw - power_mw[row]).argmin()]
        azimuth_deg, tilt_deg = np.transpose(angles_deg)
        strongest_mw = np.array([power_mw[rows].max() for rows in self.rows])
        return CellDesign(
            positions, strongest_mw, value, sources, azimuth_deg, tilt_deg, power_mw, patterns
        )


def shares_of(masts: Sequence[Mast]) -> Array:
    return np.concatenate([mast.shares for mast in masts])


def joined(masts: Sequence[Mast]) -> Array:
    """The cells' shares, followed by an objective's variables if each mast's share is."""
    return shares_of(masts).reshape(sum(len(mast.aims) for mast in masts), -1).T.ravel()


def _check_height(station: int, cell: Cell, n_dims: int) -> None:
    if n_dims == 2 and (needs := cell.needs_height):
        what = "an offset upwards" if needs == "offsets_m" else "a tilt"
        raise StationError(
            f"Station {{station}} has {what} but no height, and {what} acts only through the angle "
            "down to each receiver. Give its Box or Sites a third coordinate, or leave "
            f"{needs} out.",
            station,
        )


def _bounds_mw(station: int, cell: Cell, least_mw: float, most_mw: float) -> tuple[float, float]:
    """The cell's least and greatest power, given those of its station."""
    for name in ("min_power_mw", "max_power_mw", "powers_mw"):
        given = getattr(cell, name)
        for power_mw in np.atleast_1d(() if given is None else given):
            if not least_mw <= power_mw <= most_mw:
                raise StationError(
                    f"{name} gives a cell of station {{station}} {power_mw:g} mW, outside its "
                    f"min_power_mw and max_power_mw of {least_mw:g} to {most_mw:g} mW. Widen those "
                    f"bounds, which hold for each cell, or change the cell's {name}.",
                    station,
                )
        if given is not None and name != "powers_mw":
            least_mw, most_mw = (given, most_mw) if name == "min_power_mw" else (least_mw, given)
    return least_mw, most_mw
