"""Rows of positions, as CSV that a spreadsheet opens safely and as text for the terminal."""

import csv
import io
import math
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from bsplan.checks import Array
from bsplan.storage import write_atomically
from bsplan_extras.io.layers.write import DEGREE_DIGITS
from bsplan_extras.planner.plan import Plan
from bsplan_extras.planner.tables import FORMULA_STARTS

AXES = ("x_m", "y_m", "z_m")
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


def readable(exact: list[Row], digits: int = 3) -> list[Row]:
    """The rows as a person would read them: rounded, and with yes and no."""
    return [{key: _rounded(key, value, digits) for key, value in row.items()} for row in exact]


def write_rows(path: Path, exact: list[Row], digits: int = 3) -> list[Row]:
    """Write the `readable` rows, and return those."""
    rows = readable(exact, digits)
    write_csv(path, list(rows[0]), (row.values() for row in rows))
    return rows


def as_text(rows: list[Row]) -> str:
    """`rows` in aligned columns, for the terminal."""
    cells = [list(rows[0]), *([str(value) for value in row.values()] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in cells)


def receiver_columns(plan: Plan) -> dict[str, list[float]]:
    receivers = plan.scenario.receivers
    return dict(zip(AXES, receivers.round(6).T.tolist(), strict=False)) | _degrees(plan, receivers)


def coordinates(plan: Plan, positions: Array) -> list[Row]:
    """Each of `positions` (k, 2 or 3) in metres, and if they are known, its degrees and height."""
    columns: dict[str, Any] = dict(zip(AXES, positions.T.tolist(), strict=False))
    columns |= _degrees(plan, positions)
    if plan.terrain and plan.terrain.is_asked_for and positions.shape[1] == 3:
        heights_m = (positions[:, 2] - plan.terrain.elevation_m("ground", positions)).tolist()
        columns["above_ground_m"] = [None if math.isnan(h) else round(h, 2) for h in heights_m]
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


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
