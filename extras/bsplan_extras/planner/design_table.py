"""The proposed design as one table of cells, from which every file of a report takes its rows."""

import math
from itertools import compress
from typing import Any

import numpy as np

from bsplan_extras.planner.answer import OURS, Answer
from bsplan_extras.planner.rows import AXES, Row, coordinates
from bsplan_extras.planner.themes import best_cell

NO_RECEIVER = 65_535  # in a raster of `DesignTable.server`, where 0 means no path


class DesignTable:
    """A plan that asks about cost lists only what exists or is built. Any other lists all.

    Attributes:
        stations: the row of each listed station, by its number in the plan.
        cells: the rows of design.csv. Without sectors, they are those of the stations.
        is_listed: (n_cells,) which of the result's cells those are.
        server: (n_rx,) the row of `cells` that serves each receiver, from 1; 0 if none does.
    """

    def __init__(self, answer: Answer) -> None:
        plan, result = answer.plan, answer.results[OURS]
        stations = _stations(answer)
        cells = _cells(answer, stations) if plan.has_sectors else stations
        listed = list(range(len(stations)))
        if plan.asks_cost:
            listed = [n for n in listed if stations[n]["step"] or plan.is_existing(n)] or [0]
        self.stations = {n: stations[n] for n in listed}
        self.is_listed = np.isin(result.cell_columns["station"], listed)
        self.cells = list(compress(cells, self.is_listed))
        self.server = np.append(np.cumsum(self.is_listed), 0)[best_cell(result)]


def name_of(row: Row) -> str:
    """What a reader calls a cell or a station."""
    return str(row.get("cell") or row["site"] or row["station"])


def _stations(answer: Answer) -> list[Row]:
    plan, result, rows = answer.plan, answer.results[OURS], []
    places = coordinates(plan, result.positions)
    served = np.bincount(result.best_server + 1, plan.objective.weights, len(plan.stations) + 1)
    for n, station in enumerate(plan.stations):
        row = {"station": station.name, "site": station.site_at(result.positions[n]), **places[n]}
        row["fixed"] = plan.scenario.is_fixed(n)
        row |= _service(result.power_mw[n] * result.stations_on[n], served[n + 1] / served.sum())
        if plan.asks_cost:
            row |= {"step": answer.step_of(n).get("step", 0), "cost": float(result.station_cost[n])}
        rows.append(row)
    return rows


def _cells(answer: Answer, stations: list[Row]) -> list[Row]:
    """Each has its station's row, but its own power, position and aim from the plan's north."""
    plan, result, rows = answer.plan, answer.results[OURS], []
    columns = result.cell_columns
    grid_deg, mechanical_deg = columns["azimuth_deg"], columns["tilt_deg"]
    turn_deg = np.array([station.turn_deg for station in plan.stations])[columns["station"]]
    own = {
        "azimuth_deg": (grid_deg + turn_deg).round(9) % 360,
        "tilt_deg": mechanical_deg,
        "electrical_tilt_deg": columns["electrical_tilt_deg"],
        "total_tilt_deg": (mechanical_deg + columns["electrical_tilt_deg"]).round(9),
    }
    if plan.projection:
        own["grid_azimuth_deg"] = grid_deg
    if any(cell.max_power_mw for s in plan.stations if s.sectors for cell in s.sectors.cells):
        own["max_power_mw"] = np.asarray(result.scorer.scenario.max_power_mw)
    places = coordinates(plan, np.column_stack([columns[key] for key in AXES if key in columns]))
    for n, (index, name) in enumerate(zip(columns["station"], answer.cells[OURS], strict=True)):
        row = {"station": "", "site": "", "cell": name} | stations[index] | places[n]
        row |= _service(columns["power_mw"][n] * result.stations_on[index], columns["load"][n])
        rows.append(row | {k: None if np.isnan(v[n]) else float(v[n]) for k, v in own.items()})
    return rows


def _service(power_mw: Any, demand_share: Any) -> Row:
    return {
        "on": bool(power_mw > 0),
        "power_mw": float(power_mw),
        "power_dbm": 10 * math.log10(power_mw) if power_mw > 0 else None,
        "demand_share": float(demand_share),
    }
