"""A table of candidate sites or existing masts."""

import re
from dataclasses import dataclass

import numpy as np

from bsplan.checks import Array
from bsplan_extras.io.layers.point_table import PointTable
from bsplan_extras.io.tables import columns as headings
from bsplan_extras.planner.areas import with_height
from bsplan_extras.planner.sections import Section
from bsplan_extras.planner.tables import FORMULA_STARTS, Tables, refuse_repeats
from bsplan_extras.planner.terrain import Terrain, height_above

# An apostrophe is how a spreadsheet, and our own export, keeps "=1" as text.
_GUARD = re.compile(rf"^'(?=[{re.escape(FORMULA_STARTS)}])")


@dataclass(frozen=True)
class Site:
    """A position and its name. Of its table, `rows` are those at this position, one per cell."""

    position: tuple[float, ...]
    name: str
    rows: tuple[int, ...] = (0,)


def read_sites(table: PointTable, section: Section, tables: Tables, terrain: Terrain) -> list[Site]:
    """The sites, sorted by position so that the order of rows does not matter."""
    names = _names(table, tables)
    points = _positions(table, names, section, tables, terrain)
    if not table.has("azimuth"):
        unused = [text for text in table.table.header if "azimuth" in text.lower()]
        if unused and "azimuth" not in table.named:
            tables.note(
                f"{table.path}: {unused[0]!r} is not used. For sectors, give each its own row, "
                'and head one column "azimuth".'
            )
        refuse_repeats(
            table,
            points,
            "Give each site once. If these rows are the sectors of a mast, add a column azimuth.",
        )
        first_row: dict[str, int] = {}
        for row, name in enumerate(names):
            if name and first_row.setdefault(name, row) != row:
                raise table.fault(
                    row, f"{name!r} is on {table.place(first_row[name])} too. Rename one."
                )
    rows_at: dict[tuple[float, ...], list[int]] = {}
    for row, position in enumerate(points.tolist()):
        rows_at.setdefault(tuple(position), []).append(row)
    return [
        Site(position, _shared_name([names[row] for row in rows]), tuple(rows))
        for position, rows in sorted(rows_at.items())
    ]


def texts(table: PointTable, role: str) -> list[str]:
    """The column of `role` as names; blank if there is no such column."""
    if (column := table.column(role)) is None:
        return [""] * len(table)
    return [_GUARD.sub("", text) for text in table.texts(column)]


def _names(table: PointTable, tables: Tables) -> list[str]:
    role = "cell" if table.has("cell", "azimuth") and not table.has("name") else "name"
    names = texts(table, role)
    if not table.has(role) and role not in table.named:
        tables.note(f'{table.path}: no column is headed "name", so the sites have no names.')
    if table.table.text.guessed and (odd := next((n for n in names if not n.isascii()), None)):
        tables.note(
            f"{table.path}: it is not Unicode, so its encoding was guessed. If {odd!r} is spelt "
            'wrongly, name its code page at the top of the plan, as in encoding = "cp1250".'
        )
    if hashed := next((name for name in names if re.match(r"#\D", name)), None):
        tables.note(f"{table.path}: {hashed!r} counts as a site. To leave it out, remove its row.")
    return names


def _shared_name(names: list[str]) -> str:
    """The name of a mast from those of its cells: "Mast A" and "Mast B" give "Mast"."""
    distinct = sorted(set(filter(None, names))) or [""]
    stems = {re.sub(r"[\s_/.-]+[^\W_]+$|(?<=\d)[A-Za-z]$|\d$", "", name) for name in distinct}
    return stems.pop() if len(distinct) > 1 and len(stems) == 1 and "" not in stems else distinct[0]


def _positions(
    table: PointTable, names: list[str], section: Section, tables: Tables, terrain: Terrain
) -> Array:
    """(n_rows, 2 or 3), with z as an elevation wherever the ground is known."""
    column, above = _height_column(table, section, tables), height_above(section)
    heading = "height_m" if column is None else table.table.header[column]
    if (said := headings.height_above(heading)) and above not in (None, said):
        raise section.fault(
            "height_above",
            f"in {table.path}, {heading!r} is above the {said}. Remove height_above.",
        )
    above = above or said
    points = with_height(section, tables.positions(table, column))
    if (ground := table.column("ground")) is not None:
        points, above = _on_listed_ground(table, ground, points, above), "sea"
    elif points.shape[1] == 3 and not terrain and above != "sea" and table.has("elevation"):
        unused = table.headings_of("elevation")[0]
        tables.note(
            f"{table.path}: {unused!r} is not used. To add it to the heights, set "
            f'columns = {{ ground = "{unused}" }}.'
        )
    points = terrain.raised(points, above, table.fault)
    is_vague = above is None and "height" in heading.lower()
    terrain.check(points, names, table.fault, is_vague)
    terrain.note_indoors(points, names)
    return points


def _height_column(table: PointTable, section: Section, tables: Tables) -> int | None:
    """A heading such as "Height AGL" meant nothing to version 0.1, whose plans must not change."""
    column, others = table.column("z"), table.headings_of("other height")
    if column is not None or "z" in table.named:
        return column
    is_new = tables.frame.projection or table.counts_in != "line" or "height_above" in section
    if len(others) == 1 and is_new and "height_m" not in section:
        return table.column("other height")
    if others := others or (table.headings_of("elevation") if "height_m" not in section else []):
        tables.note(
            f"{table.path}: {others[0]!r} is not used. If it is the antennas' height, set "
            f'columns = {{ z = "{others[0]}" }}{" in place of height_m" * ("height_m" in section)}.'
        )
    return None


def _on_listed_ground(table: PointTable, column: int, points: Array, above: str | None) -> Array:
    table.check_metres(column)
    if points.shape[1] == 2 or above == "sea":
        raise table.fault(
            None, "the column ground needs heights above it. Give them as z, or as height_m."
        )
    ground_m = table.numbers([column])[:, 0]
    if (unusable := ~(np.abs(ground_m) < 9000)).any():
        raise table.fault(int(np.argmax(unusable)), "the ground's elevation is missing. Give it.")
    return np.column_stack([points[:, :2], np.round(points[:, 2] + ground_m, 3)])
