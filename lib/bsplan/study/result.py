"""What a study returns."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from bsplan.checks import Array
from bsplan.methods.base import Design
from bsplan.radio import sinr
from bsplan.radio.objectives import BoundObjective, throughput

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False)
class Result:
    """The best design found. Every figure is computed on its maps as the simulator gave them.

    Attributes:
        positions: (n_tx, 2 or 3) in metres.
        power_mw: (n_tx,).
        throughput_mbps: the paper's objective, unweighted, whichever objective was optimised.
        objective: the name of the objective that was optimised.
        value: its value.
        mean_rate_mbps: the demand-weighted mean of `rate_mbps`.
        p5_rate_mbps: the rate that 95% of the demand reaches.
        coverage: the share of demand whose SINR reaches the objective's `threshold_db`.
        stations_on: (n_tx,) whether each station transmits, and reaches any receiver.
        n_simulations: how many the study holds. A map that came singly is a fraction of one.
        history: (n_simulations,) `value` of the design chosen after each simulation. It is NaN
            before this question was asked, and while every design holds a position that was
            later marked invalid or whose map was retracted.
        designs: those designs, each with `positions` and `power_mw`; None where `history` is NaN.
        gain_db: (n_tx, n_rx) the maps of `positions`.
        best_server: (n_rx,) the strongest station at each receiver; -1 if none reaches it.
        sinr_db: (n_rx,) that station's SINR.
        rate_mbps: (n_rx,) its capacity.
        cell_columns: the columns of `cells`, by name.
        forecast: (value, low, high), what to expect of `value` in the field with a 90% interval,
            given measurements or the simulator's error; otherwise None. `str` says what it assumes.
        variables: the values (n_tx,) of each of the objective's own variables.
        cost: of the stations that are on; None if the method knows nothing of cost.
        bound: what is proven for the maps in hand: the least cost that reaches a target, or the
            most value; otherwise None.
    """

    positions: Array
    power_mw: Array
    throughput_mbps: float
    objective: str
    value: float
    mean_rate_mbps: float
    p5_rate_mbps: float
    coverage: float
    stations_on: NDArray[np.bool_]
    n_simulations: float
    history: Array = field(repr=False)
    designs: tuple[Design | None, ...] = field(repr=False)
    gain_db: Array = field(repr=False)
    best_server: NDArray[np.int64] = field(repr=False)
    sinr_db: Array = field(repr=False)
    rate_mbps: Array = field(repr=False)
    cell_columns: dict[str, Any] = field(default_factory=dict, repr=False)
    forecast: tuple[float, float, float] | None = None
    variables: dict[str, Array] = field(default_factory=dict)
    cost: float | None = None
    bound: float | None = None

    @property
    def cells(self) -> "pd.DataFrame":
        """One row per cell: its station, position, aim, power and `load`, the demand it serves.

        A station with an isotropic antenna is one cell, whose azimuth and tilt are NaN.
        """
        import pandas as pd

        return pd.DataFrame(self.cell_columns)

    def __str__(self) -> str:
        return (
            f"{self.throughput_mbps:.1f} Mbit/s after {round(self.n_simulations, 2)} simulations, "
            f"with {self.stations_on.sum()} of {len(self.stations_on)} stations on. Best-server "
            f"rate: mean {self.mean_rate_mbps:.1f}, 5th percentile {self.p5_rate_mbps:.1f} "
            f"Mbit/s. Coverage {self.coverage:.0%}.{f' {self.forecast}' * bool(self.forecast)}"
        )


def summarise(
    scorer: BoundObjective, best: Design, gain_db: Array, designs: list[Design | None]
) -> Result:
    """The result of the design `best`, whose maps are `gain_db` (n_tx, n_rx)."""
    scenario = scorer.scenario
    snr, share = sinr.full_power_snr(scenario, gain_db), best.power_mw / scenario.peak_power_mw
    best_sinr = sinr.best_sinr(snr, share)
    rate_mbps = scorer.rate_mbps(best_sinr)
    with np.errstate(divide="ignore"):
        sinr_db = 10 * np.log10(best_sinr)
    p5_mbps = np.quantile(rate_mbps, 0.05, weights=scorer.weights, method="inverted_cdf")
    server = np.where(best_sinr > 0, sinr.best_server(snr, share), -1)
    cell_columns = {
        "station": np.arange(scenario.n_tx),
        **dict(zip(("x_m", "y_m", "z_m"), best.positions.T, strict=False)),
        "azimuth_deg": np.full(scenario.n_tx, np.nan),
        "tilt_deg": np.full(scenario.n_tx, np.nan),
        "power_mw": best.power_mw,
        "load": np.bincount(server + 1, scorer.weights, scenario.n_tx + 1)[1:],
    }
    return Result(
        positions=best.positions.copy(),
        power_mw=best.power_mw.copy(),
        throughput_mbps=throughput(scenario, gain_db, best.power_mw),
        objective=scorer.name,
        value=best.value,
        mean_rate_mbps=float(scorer.weights @ rate_mbps),
        p5_rate_mbps=float(p5_mbps),
        coverage=scorer.coverage(best_sinr),
        stations_on=(best.power_mw > 0) & np.isfinite(gain_db).any(axis=1),
        n_simulations=len(designs),
        history=np.array([np.nan if design is None else design.value for design in designs]),
        designs=tuple(designs),
        gain_db=gain_db,
        best_server=server,
        sinr_db=sinr_db,
        rate_mbps=rate_mbps,
        cell_columns=cell_columns,
        variables={name: values.copy() for name, values in best.variables.items()},
    )
