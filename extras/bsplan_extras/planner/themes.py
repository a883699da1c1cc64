"""What a design's maps show: each receiver's class, with one legend on the page and in QGIS."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from bsplan.checks import NO_PATH_DB, Array
from bsplan.study.result import Result
from bsplan_extras.planner.plan import Plan

NO_SIGNAL = ("No signal", "#555555")
USUAL_THRESHOLD_DBM = -85.0  # where the colours change in a plan that sets none
_BANDS = ("#b35806", "#f1a340", "#fee0b6", "#c6dbef", "#7fb4d9", "#3d86bd")  # three below it


@dataclass(frozen=True)
class Theme:
    """`classes` (n_rx,) count in `legend`. Bands of a quantity each hold the values `up_to` one."""

    title: str
    classes: Any
    legend: list[tuple[str, str]]
    up_to: list[float] | None = None


def themes(plan: Plan, result: Result, servers: list[tuple[str, str]]) -> dict[str, Theme]:
    """The maps of `result` by their layers' names. `servers` has each cell's label and colour."""
    objective, best = plan.objective, best_cell(result)
    level_dbm = USUAL_THRESHOLD_DBM if objective.threshold_dbm is None else objective.threshold_dbm
    less_db = plan.rsrp_offset_db if plan.shows_rsrp else 0.0
    title = "RSRP" if plan.shows_rsrp else "Signal strength"
    signal = _bands(title, signal_dbm(result) - less_db, level_dbm - less_db, 10, "dBm")
    sinr = _bands("SINR", result.sinr_db, objective.threshold_db, 5, "dB")
    found = {"signal": signal, "sinr": sinr}
    if objective.name != "signal_coverage":
        found = {"sinr": sinr, "signal": signal}
    return found | {"best_server": Theme("Best server", best + 1, [NO_SIGNAL, *servers])}


def best_cell(result: Result) -> Any:
    return getattr(result, "best_cell", result.best_server)


def signal_dbm(result: Result) -> Array:
    """(n_rx,) the power received from the best server; -inf where there is none."""
    best, gain_db = best_cell(result), getattr(result, "cell_gain_db", result.gain_db)
    power_mw = np.append(result.cell_columns["power_mw"], 0.0)
    with np.errstate(divide="ignore"):
        return gain_db[best, np.arange(len(best))] + 10 * np.log10(power_mw[best])


def _bands(title: str, values: Array, threshold: float, step: float, unit: str) -> Theme:
    edges = (threshold + step * np.arange(-2, 3)).tolist()
    shown = [f"{round(edge, 1) + 0.0:g}".replace("-", "−") for edge in edges]
    between = (f"{low} to {high} {unit}" for low, high in pairwise(shown))
    labels = [f"Under {shown[0]} {unit}", *between, f"{shown[-1]} {unit} or more"]
    classes = np.where(np.isfinite(values), 1 + np.digitize(values, edges), 0)
    legend = [NO_SIGNAL, *zip(labels, _BANDS, strict=True)]
    return Theme(title, classes, legend, [NO_PATH_DB, *edges, np.inf])
