"""Rows of positions, as CSV that a spreadsheet opens safely and as text for the terminal."""

import csv
import io
import math
from collections import Counter
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from bsplan.checks import Array
from bsplan.storage import write_atomically
from bsplan.study.result import Result
from bsplan_extras.io.layers.write import DEGREE_DIGITS
from bsplan_extras.planner.plan import Plan
from bsplan_extras.planner.tables import FORMULA_STARTS

_AXES = ("x_m", "y_m", "z_m")
_DEGREES = ("latitude", "longitude")

Row = dict[str, Any]


def write_csv(path: Path, header: Sequence[str], rows: Iterable[Iterable[Any]]) -> None:
    """Text is quoted, and guarded with an apostrophe where a spreadsheet would compute it."""

    def cell(value: Any) -> Any:
        is_formula = isinstance(value, str) and value.lstrip().startswith(tuple(FORMULA_STARTS))
        return f"'{value}" if is_formula else value

    buffer = io.StringIO()
    buffer.write(",".join(header) + "\n")
    writer = csv.writer(buffer, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n")
    writer.writerows(map(cell, row) for row in rows)
    text = buffer.getvalue()
    # Excel needs the byte-order mark to read UTF-8, and scripts do better without one.
    write_atomically(path, text.encode("ascii" if text.isascii() else "utf-8-sig"))


def write_rows(path: Path, exact: list[Row], digits: int = 3) -> list[Row]:
    """Write rows as a person would read them: rounded, and with yes and no. Returns those."""
    rows = [{key: _rounded(key, value, digits) for key, value in row.items()} for row in exact]
    write_csv(path, list(rows[0]), (row.values() for row in rows))
    return rows


def as_text(rows: list[Row]) -> str:
    """`rows` in aligned columns, for the terminal."""
    cells = [list(rows[0]), *([str(value) for value in row.values()] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in cells)


def receiver_columns(plan: Plan) -> dict[str, list[float]]:
    receivers = plan.scenario.receivers
    return dict(zip(_AXES, receivers.round(6).T.tolist(), strict=False)) | _degrees(plan, receivers)


def coordinates(plan: Plan, positions: Array) -> list[Row]:
    """Each of `positions` (k, 2 or 3) in metres, and if they are known, its degrees and height."""
    columns: dict[str, Any] = dict(zip(_AXES, positions.T.tolist(), strict=False))
    columns |= _degrees(plan, positions)
    if plan.terrain and plan.terrain.is_asked_for and positions.shape[1] == 3:
        heights_m = (positions[:, 2] - plan.terrain.elevation_m("ground", positions)).tolist()
        columns["above_ground_m"] = [None if math.isnan(h) else round(h, 2) for h in heights_m]
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def cell_rows(plan: Plan, result: Any) -> list[Row]:
    """Each cell's name, its own position, its aim from the plan's north, and any bound."""
    columns = result.cell_columns
    grid_deg, mechanical_deg = columns["azimuth_deg"], columns["tilt_deg"]
    turn_deg = np.array([station.turn_deg for station in plan.stations])[columns["station"]]
    aims = {
        "azimuth_deg": (grid_deg + turn_deg).round(9) % 360,
        "tilt_deg": mechanical_deg,
        "electrical_tilt_deg": columns["electrical_tilt_deg"],
        "total_tilt_deg": (mechanical_deg + columns["electrical_tilt_deg"]).round(9),
    } | ({"grid_azimuth_deg": grid_deg} if plan.projection else {})
    if any(cell.max_power_mw for s in plan.stations if s.sectors for cell in s.sectors.cells):
        aims["max_power_mw"] = np.asarray(result.scorer.scenario.max_power_mw)
    places = coordinates(plan, np.column_stack([columns[key] for key in _AXES if key in columns]))
    return [
        {"cell": name}
        | places[row]
        | {key: None if np.isnan(each[row]) else float(each[row]) for key, each in aims.items()}
        for row, name in enumerate(_cell_names(plan, result))
    ]


def readings(plan: Plan) -> list[str]:
    """For the report: how the plan's angles and tables were read."""
    north = "true north" if plan.north == "true" else "the y axis"
    lines = [
        f"Azimuths count from {north}. tilt_deg is mechanical, and electrical_tilt_deg includes "
        "the tilt of a pattern file."
    ] * plan.has_sectors
    for path, taken in plan.columns.items():
        roles = (f"{role.replace('_', ' ')} = {heading!r}" for role, heading in taken.items())
        lines.append(f"Columns taken from {path}: {', '.join(roles)}.")
    return lines


def _cell_names(plan: Plan, result: Result) -> list[str]:
    """A table's names, with the site's or the station's in front where they are short or recur."""
    labels = [
        s.site_at(at) or s.name for s, at in zip(plan.stations, result.positions, strict=True)
    ]
    named: list[tuple[str, str, str]] = []
    for station, label in zip(plan.stations, labels, strict=True):
        count, names = station.sectors.count if station.sectors else 1, station.cell_names
        if not all(names) or not len(names) == len(set(names)) == count:
            names = (label,) if count == 1 else tuple(str(n + 1) for n in range(count))
        named += [(station.name, label, name) for name in names]
    uses = Counter(name for _, _, name in named)
    full = [n if n == at or (len(n) > 2 and uses[n] == 1) else f"{at}/{n}" for _, at, n in named]
    uses = Counter(full)
    return [f if uses[f] == 1 else f"{s}/{n}" for f, (s, _, n) in zip(full, named, strict=True)]


def _degrees(plan: Plan, points: Array) -> dict[str, list[float]]:
    if plan.projection is None:
        return {}
    degrees = plan.projection.to_degrees(points).round(DEGREE_DIGITS)
    return dict(zip(_DEGREES, degrees[:, ::-1].T.tolist(), strict=True))


def _rounded(key: str, value: Any, digits: int) -> Any:
    if value is None or isinstance(value, bool):
        return {None: "", True: "yes", False: "no"}[value]
    if key.endswith("power_mw"):
        return float(f"{value:.6g}")
    return round(value, digits) if isinstance(value, float) and key not in _DEGREES else value
