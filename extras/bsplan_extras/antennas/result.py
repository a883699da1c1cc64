"""The result of a study with sector antennas."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bsplan import checks
from bsplan.checks import Array
from bsplan.methods.base import Design
from bsplan.radio.objectives import BoundObjective
from bsplan.study.result import summarise
from bsplan_extras.antennas.network import CellDesign, Network
from bsplan_extras.antennas.patterns import Pattern
from bsplan_extras.antennas.sectors import Cell
from bsplan_extras.forecast.field import Field
from bsplan_extras.objectives.result import CostResult


@dataclass(frozen=True, eq=False, kw_only=True)
class SectorResult(CostResult):
    """A `Result` whose figures are those of its cells, each of which interferes with all others.

    `positions`, `stations_on`, `best_server` and the isotropic maps `gain_db` are still per
    station. A station's `power_mw` is that of its strongest cell; `cells` has them all.
    There, a cell's position is its antenna's own, and `tilt_deg` is its mechanical tilt.

    Attributes:
        cell_gain_db: (n_cells, n_rx) the maps of the aimed antennas.
        traced: False if those maps are estimates: the isotropic map plus the pattern's gain in the
            straight direction to each receiver. True if they were given to `on_maps`.
        best_cell: (n_rx,) the row of `cells` that serves each receiver; -1 if none reaches it.
        patterns: each cell's pattern, which holds its electrical tilt; None if it is isotropic.
        in_field: what is known of the maps' error, if the study was told its size.
    """

    cell_gain_db: Array = field(repr=False)
    traced: bool
    best_cell: NDArray[np.int64] = field(repr=False)
    patterns: tuple[Pattern | None, ...] = field(repr=False)
    in_field: Field | None = field(repr=False)

    @property
    def receivers(self) -> Array:
        return self.scorer.scenario.receivers

    @property
    def _cell_maps(self) -> Array:
        return self.cell_gain_db

    def on_maps(self, cell_gain_db: ArrayLike) -> "SectorResult":
        """The same design, scored on maps (n_cells, n_rx) that were traced with its real patterns.

        The rows are those of `cells`, and hold the path gain in dB with the antenna's gain in it.
        """
        gain_db = checks.gains("cell_gain_db", cell_gain_db, self.cell_gain_db.shape[:2])
        gain_db[gain_db <= checks.NO_PATH_DB] = -np.inf
        figures = _figures(self.scorer, self.cell_columns, gain_db, self.in_field)
        return replace(self, traced=True, bound=None, believed_value=figures["value"], **figures)

    def __str__(self) -> str:
        power_mw = self.cell_columns["power_mw"]
        return (
            f"{super().__str__()} {np.count_nonzero(power_mw)} of {len(power_mw)} cells are on. "
            f"Their maps are {'traced' if self.traced else 'estimated from isotropic ones'}."
        )


def with_cells(
    result: CostResult,
    network: Network,
    design: CellDesign,
    gain_db: Array,
    in_field: Field | None,
) -> SectorResult:
    """The `result` of `design`, with the figures of its cells' maps `gain_db` (n_cells, n_rx)."""
    columns = {name: values[network.station] for name, values in result.cell_columns.items()}
    at = np.array(list(map(Cell.at, network.cells, design.positions[network.station])))
    columns |= dict(zip(("x_m", "y_m", "z_m"), at.T, strict=False))
    columns |= {"azimuth_deg": design.azimuth_deg.copy(), "tilt_deg": design.tilt_deg.copy()}
    columns["power_mw"] = design.cell_power_mw.copy()
    columns["electrical_tilt_deg"] = np.array(
        [pattern.electrical_tilt_deg if pattern else np.nan for pattern in design.patterns]
    )
    figures = _figures(network.scorer, columns, gain_db, in_field)
    figures["scorer"] = network.scorer
    return SectorResult(
        **vars(result) | figures,
        traced=False,
        patterns=design.patterns,
        in_field=in_field,
    )


def _figures(
    scorer: BoundObjective, columns: dict[str, Any], gain_db: Array, in_field: Field | None
) -> dict[str, Any]:
    """The fields of a `SectorResult` that depend on the cells' maps."""
    station, power_mw = columns["station"], columns["power_mw"]
    share = power_mw / scorer.scenario.peak_power_mw
    positions = np.column_stack([columns["x_m"], columns["y_m"]])
    design = Design(positions, power_mw, scorer.on_maps(gain_db)(share), ())
    cells = summarise(scorer, design, gain_db, [])
    shared = "throughput_mbps value mean_rate_mbps p5_rate_mbps coverage sinr_db rate_mbps"
    return {name: getattr(cells, name) for name in shared.split()} | {
        "cell_gain_db": gain_db,
        "best_cell": cells.best_server,
        "best_server": np.where(cells.best_server < 0, -1, station[cells.best_server]),
        "cell_columns": columns | {"load": cells.cell_columns["load"]},
        "forecast": in_field and in_field.forecast(scorer, station, gain_db, share),
    }
