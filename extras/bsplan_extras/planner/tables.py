"""What all of a plan's tables have in common: how they are opened, and where their rows lie."""

import re
from collections.abc import Callable, Iterable
from copy import deepcopy
from dataclasses import dataclass, field, replace
from unicodedata import normalize

import numpy as np

from bsplan.checks import Array
from bsplan_extras.io.coordinates.points import MAX_COORDINATE_M, first_repeat, show
from bsplan_extras.io.layers.point_table import Named, PointTable, read_point_table
from bsplan_extras.io.tables.columns import ROLES
from bsplan_extras.io.text.headings import words
from bsplan_extras.planner.frame import Frame
from bsplan_extras.planner.sections import Section

MAX_RECEIVERS = 1_000_000
MAX_SITES = 100_000
MAX_DISAGREEMENT_M = 20.0  # between a row's metres and its degrees, which are often rounded
FORMULA_STARTS = "=+-@"  # a spreadsheet computes a cell that begins with one of these
TABLE_KEYS = ("columns", "sheet", "layer")

# An apostrophe is how a spreadsheet, and our own export, keeps "=1" as text.
_GUARD = re.compile(rf"^'(?=[{re.escape(FORMULA_STARTS)}])")
_TOTALS = {"total", "totals", "sum", "summe", "gesamt", "totale", "totaal"}


@dataclass
class Notes:
    """What had to be assumed while a plan was read. Calling it adds a note, once.

    `columns` has, for each table, the heading of the column that was taken for each role, and
    `cost_units` a table for each unit of cost that one states.
    """

    messages: list[str] = field(default_factory=list)
    columns: dict[str, dict[str, str]] = field(default_factory=dict)
    cost_units: dict[str, str] = field(default_factory=dict)

    def __call__(self, message: str) -> None:
        if message not in self.messages:
            self.messages.append(message)

    def undoer(self) -> Callable[[], None]:
        """A function that takes back all that is noted from now on."""
        before = deepcopy(vars(self))
        return lambda: vars(self).update(before)


@dataclass(frozen=True)
class Tables:
    """Reads tables into the metres of `frame`, and in `encoding` where they are not Unicode."""

    frame: Frame
    note: Notes
    encoding: str | None = None

    def open(self, section: Section, key: str, max_rows: int) -> PointTable:
        """The table that `key` names, under the section's `columns`, `sheet` and `layer`."""
        sheet, layer = (section.string(k) if k in section else None for k in ("sheet", "layer"))
        table = read_point_table(
            section.path(key),
            max_rows,
            _named(section),
            sheet=sheet,
            layer=layer,
            encoding=self.encoding,
            crs=self.frame.crs,
        )
        for message in table.notes:
            self.note(message)
        return table

    def took(self, table: PointTable, **columns: int | None) -> None:
        """Record for the report which column plays each role."""
        taken = {role: table.table.header[i] for role, i in columns.items() if i is not None}
        self.note.columns.setdefault(str(table.path), {}).update(taken)

    def positions(self, table: PointTable, z_column: int | None, *others: int) -> Array:
        """(n_rows, 2 or 3) in metres, and after them the numbers in the columns `others`."""
        pair = [table.column("x"), table.column("y")] if self._uses_metres(table) else []
        lengths = [column for column in (*pair, z_column) if column is not None]
        roles = ("x", "y") if pair else ("lat", "lon")
        self.took(table, **{role: table.column(role) for role in roles}, z=z_column)
        self.took(table, weight=next(iter(others), None))
        for column in lengths:
            table.check_metres(column)
        # Read together, the columns help each other to tell a decimal comma from a separator.
        columns = [*lengths, *others]
        values = table.numbers(columns) + 0.0 if columns else np.empty((len(table), 0))
        if (unusable := ~(np.abs(values[:, : len(lengths)]) <= MAX_COORDINATE_M)).any():
            row, index = np.argwhere(unusable)[0]
            raise table.fault(
                row,
                "a coordinate is missing or beyond any map. Give "
                f"{table.table.header[lengths[index]]!r} in metres, or remove the row.",
            )
        if not pair:
            _refuse_total(table, degrees := table.degrees())
            return np.hstack([self.frame.to_metres(degrees, table.fault), values])
        _refuse_total(table, values[:, : len(lengths)])
        values[:, :2] = self._checked_metres(table, values[:, :2])
        return values

    def _uses_metres(self, table: PointTable) -> bool:
        """Where the system was chosen, the user cannot have meant it by x and y."""
        is_chosen = self.frame.projection is not None and not self.frame.is_stated
        return table.has("x", "y") and not (is_chosen and table.has("lon", "lat"))

    def _checked_metres(self, table: PointTable, xy: Array) -> Array:
        frame, (x, y) = self.frame, (table.headings_of(role)[0] for role in "xy")
        if frame.projection and np.abs(xy).max() <= 360 and frame.are_far(xy).all():
            return frame.to_metres(xy, table.fault)  # GIS programs head degrees X and Y too
        if frame.projection and table.has("lon", "lat"):
            apart_m = np.hypot(*(frame.project(table.degrees()) - xy).T)
            if apart_m.max() > MAX_DISAGREEMENT_M:
                lon, lat = (table.headings_of(role)[0] for role in ("lon", "lat"))
                raise table.fault(
                    int(np.argmax(apart_m)),
                    f"in {frame.projection}, {x!r} and {y!r} are not where {lat!r} and {lon!r} "
                    "are. Check crs, or choose beside the file in the plan: "
                    f'columns = {{ lat = "{lat}", lon = "{lon}" }}, or likewise x and y.',
                )
        frame.check(
            xy,
            table.fault,
            "If they are degrees, say so beside the file in the plan, as in "
            f'columns = {{ lon = "{x}", lat = "{y}" }}.',
        )
        return xy


def texts(table: PointTable, role: str | int | None) -> list[str]:
    """The column of this role or number as names; blank if there is none."""
    if (column := table.column(role) if isinstance(role, str) else role) is None:
        return [""] * len(table)
    return [_GUARD.sub("", normalize("NFC", text)) for text in table.texts(column)]


def numbers(table: PointTable, cells: Iterable[str], *beside: list[str]) -> Array:
    """(n_rows,) the numbers in a column's tidied `cells`, with NaN for blanks.

    The columns `beside` it only help to tell a decimal comma from a separator of thousands.
    """
    rows = list(map(list, zip(cells, *beside, strict=True)))
    tidied = replace(table, table=replace(table.table, rows=rows))
    return tidied.numbers(list(range(1 + len(beside))))[:, 0]


def refuse_repeats(table: PointTable, positions: Array, remedy: str) -> None:
    if repeat := first_repeat(positions):
        earlier, later = repeat
        raise table.fault(
            later, f"the point {show(positions[later])} is on {table.place(earlier)} too. {remedy}"
        )


def refuse_table_keys(section: Section) -> None:
    """For a section that names no table."""
    keys = [key for key in TABLE_KEYS if not (key == "layer" and "area" in section)]
    section.refuse(keys, "{key} describes a table, and none is named. Remove it.")


def _named(section: Section) -> Named:
    if "columns" not in section:
        return {}
    columns = section.inner("columns").allow(ROLES)
    return {
        role: None if value is False else columns.string(role)
        for role, value in columns.values.items()
    }


def _refuse_total(table: PointTable, positions: Array) -> None:
    is_sum = len(positions) > 2 and np.allclose(positions[-1], positions[:-1].sum(axis=0))
    if is_sum and _TOTALS & set(words(" ".join(table.table.rows[-1]))):
        raise table.fault(-1, "this row is the total of the others. Remove it.")
