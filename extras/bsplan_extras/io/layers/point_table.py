"""A table of points, whether it was saved as text, a workbook or a layer."""

import re
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from bsplan.checks import Array
from bsplan_extras.io.layers import features
from bsplan_extras.io.layers.shapes import check_count
from bsplan_extras.io.tables import columns as headings
from bsplan_extras.io.tables import workbook
from bsplan_extras.io.tables.table import (
    MAX_TITLE_LINES,
    NoHeader,
    Table,
    list_headings,
    read_table,
    with_units,
)
from bsplan_extras.io.text.angles import from_backwards, has_side, parse_angle
from bsplan_extras.io.text.decoding import Text, fault, read_text
from bsplan_extras.io.text.headings import OTHER_LENGTHS, counts_backwards, words

Named = Mapping[str, str | None]  # for a role, the heading of its column, or None to use no column
_DEGREES = {"lon": "longitude of the point", "lat": "latitude of the point"}
_METRES = {"x": "x of the point", "y": "y of the point"}
_CONTROL = re.compile(r"\x1b\[[\d;]*m|[\x00-\x1f\x7f]")
_OLD_FORMATS = {".xls": "an old Excel workbook", ".ods": "an OpenDocument spreadsheet"}
_SHAPEFILE_PARTS = (".dbf", ".shx", ".prj")


@dataclass(frozen=True)
class PointTable:
    """Cells of text under headings. `counts_in` is what errors count in: line, row or feature."""

    table: Table
    named: Named = field(default_factory=dict)
    counts_in: str = "line"
    notes: tuple[str, ...] = ()  # what the reader had to assume or leave out

    @property
    def path(self) -> Path:
        return self.table.text.path

    def __len__(self) -> int:
        return len(self.table.rows)

    def place(self, row: int) -> str:
        return f"{self.counts_in} {self.table.lines[row]}"

    def fault(self, row: int | None, message: str) -> ValueError:
        """The error about a row, or about the header."""
        number = self.table.header_line if row is None else self.table.lines[row]
        return fault(self.path, number, message, self.counts_in)

    def column(self, role: str) -> int | None:
        """The column that plays `role`, one of `headings.ROLES`; None if there is none."""
        found = _columns(self.table.header, role, self.named)
        if len(found) > 1:
            first, *others = (self.table.header[i] for i in found)
            raise self.fault(
                None,
                f"{first!r} and {' and '.join(map(repr, others))} could each be the {role} column. "
                f'Remove one, or choose in the plan, as in columns = {{ {role} = "{first}" }}.',
            )
        if not found and (heading := self.named.get(role)):
            raise self.fault(None, f"no column is headed {heading!r}. {self.list_headings()}")
        return found[0] if found else None

    def headings_of(self, role: str) -> list[str]:
        """The headings of all the columns that could play `role`."""
        return [self.table.header[i] for i in _columns(self.table.header, role, self.named)]

    def list_headings(self) -> str:
        return list_headings(self.table.header)

    def has(self, *roles: str) -> bool:
        return all(_columns(self.table.header, role, self.named) for role in roles)

    def texts(self, column: int) -> list[str]:
        """The cells on one line each, and without the codes that would steer a terminal."""
        return [" ".join(_CONTROL.sub(" ", cell).split()) for cell in self.table.cells(column)]

    def numbers(self, columns: list[int]) -> Array:
        """(n_rows, len(columns)), with NaN for blanks."""
        return self.table.numbers(columns, counts_in=self.counts_in)

    def check_metres(self, column: int) -> None:
        if OTHER_LENGTHS & set(words(heading := self.table.header[column])):
            raise self.fault(None, f"{heading!r} is not in metres. Convert it and its heading.")

    def degrees(self) -> Array:
        """(n_rows, 2) longitude and latitude. Their range is not checked."""
        return np.column_stack([self._angles("lon"), self._angles("lat")])

    def _angles(self, role: str) -> Array:
        column, is_latitude = self.column(role), role == "lat"
        assert column is not None
        cells, angles = self.table.cells(column), None
        if not re.search(r"[^-0-9. ]", "".join(cells)):  # plain decimals, which are read at once
            with suppress(ValueError):
                angles = np.array(cells, dtype=np.float64)
        if angles is None:
            angles = np.array([self._angle(*each, is_latitude) for each in enumerate(cells)])
        if counts_backwards(self.table.header[column], is_latitude):
            is_bare = [not has_side(cell) for cell in cells]
            angles[is_bare] = from_backwards(angles[is_bare])
        return angles

    def _angle(self, row: int, cell: str, is_latitude: bool) -> float:
        try:
            return parse_angle(cell, is_latitude)
        except ValueError as error:
            raise self.fault(row, str(error)) from None


def read_point_table(
    path: Path,
    max_rows: int,
    named: Named | None = None,
    *,
    sheet: str | None = None,
    layer: str | None = None,
    encoding: str | None = None,
    crs: str | None = None,
) -> PointTable:
    """The table, which has columns for x and y, or for latitude and longitude, or both.

    `layer` and `crs` are the `name` and `crs` of `read_layer`.
    """
    named, suffix = dict(named or {}), path.suffix.lower()
    if named.get("lat") or named.get("lon"):
        named = {"x": None, "y": None} | named
    elif named.get("x") or named.get("y"):
        named = {"lat": None, "lon": None} | named
    if suffix in _OLD_FORMATS:
        raise fault(path, None, f"this is {_OLD_FORMATS[suffix]}. Save it as .xlsx or CSV.")
    if suffix in _SHAPEFILE_PARTS:
        raise fault(path, None, f"this is a part of a shapefile. Name {path.stem}.shp instead.")
    if sheet is not None and suffix not in workbook.SUFFIXES:
        remedy = "Write layer for sheet" if suffix in features.SUFFIXES else "Remove sheet"
        raise fault(path, None, f"only an .xlsx workbook has sheets. {remedy} in the plan.")
    if layer is not None and suffix not in features.SUFFIXES:
        remedy = "Write sheet for layer" if suffix in workbook.SUFFIXES else "Remove layer"
        raise fault(path, None, f"a table has no layers. {remedy} in the plan.")
    if suffix in workbook.SUFFIXES:
        found = PointTable(_from_workbook(path, sheet, named), named, "row")
    elif suffix in features.SUFFIXES:
        read = features.read_layer(path, encoding, name=layer, crs=crs)
        if read.in_degrees or named.get("lon") != _METRES["x"]:  # which says that x is in degrees
            named |= dict.fromkeys(_DEGREES | _METRES) | (_DEGREES if read.in_degrees else _METRES)
        found = PointTable(_from_layer(read), named, read.counts_in, read.notes)
    else:
        found = PointTable(_from_text(read_text(path, encoding), max_rows, named), named)
    if len(found) > max_rows:
        raise found.fault(max_rows, f"the limit is {max_rows:,} rows. Thin them out.")
    for role in named:
        found.column(role)  # a heading that the plan names must be there
    return found


def _columns(header: list[str], role: str, named: Named) -> list[int]:
    if role in named:
        heading = named[role]
        exact = [i for i, text in enumerate(header) if text.strip() == heading]
        close = [i for i, text in enumerate(header) if heading and words(text) == words(heading)]
        return exact or close
    taken = {i for other in named for i in _columns(header, other, named)}
    return headings.matching(["" if i in taken else text for i, text in enumerate(header)], role)


def _is_header(cells: list[str], named: Named) -> bool:
    pairs = (("x", "y"), ("lon", "lat"))
    return any(all(_columns(cells, role, named) for role in pair) for pair in pairs)


def _no_header(found: list[str], named: Named) -> str:
    wanted = [repr(named[role]) for role in ("x", "y", "lat", "lon") if named.get(role)]
    if wanted:
        cause = f"no header names the columns {' and '.join(wanted)}."
        return f"{cause} {list_headings(found)} Check columns."
    cause = "no header names the columns x and y, or latitude and longitude."
    if not any(re.search(r"[^\W\d_]", text) for text in found):
        return f"{cause} Add one above this line."
    x, y = (next((h for h in found if letter in words(h)), "...") for letter in "xy")
    return (
        f"{cause} {list_headings(found)} Rename them, or name them beside the file in the plan: "
        f'columns = {{ x = "{x}", y = "{y}" }}, or with lat and lon for degrees.'
    )


def _from_text(text: Text, max_rows: int, named: Named) -> Table:
    try:
        table = read_table(text, max_rows, lambda cells: _is_header(cells, named))
    except NoHeader as error:
        raise fault(text.path, error.line, _no_header(error.headings, named)) from None
    if not table.header:  # a row of numbers alone was taken for the first, but names may be numbers
        for line, content in enumerate(text.lines[: table.header_line - 1], 1):
            if len(cells := content.split(table.separator)) >= len(table.rows[0]):
                raise fault(
                    text.path, line, _no_header([cell.strip(' "') for cell in cells], named)
                )
        raise table.fault(_no_header([], named))
    return table


def _from_workbook(path: Path, only: str | None, named: Named) -> Table:
    sheets = workbook.read_sheets(path, only)
    starts = {
        title: next((i for i, (_, cells) in enumerate(top) if _is_header(cells, named)), None)
        for title, rows in sheets.items()
        if (top := rows[:MAX_TITLE_LINES])
    }
    tables = {title: start for title, start in starts.items() if start is not None}
    if len(tables) > 1:
        raise fault(
            path,
            None,
            f"the sheets {', '.join(map(repr, tables))} each hold points. Choose one beside the "
            f'file in the plan, as in sheet = "{next(iter(tables))}".',
        )
    if not tables:
        tops = [cells for rows in sheets.values() for _, cells in rows[:10]]
        fullest: list[str] = max(tops, key=lambda cells: sum(map(bool, cells)), default=[])
        raise fault(path, None, _no_header(fullest, named))
    ((title, start),) = tables.items()
    (header_row, header), *body = sheets[title][start:]
    rows = [(cells + [""] * len(header))[: len(header)] for _, cells in body]
    if rows and (joined := with_units(header, rows[0])):
        header, rows, body = joined, rows[1:], body[1:]
    if not rows:
        raise fault(path, None, f"sheet {title!r} has no rows under its header. Add them.")
    text, places = Text(path, [""], guessed=False), [number for number, _ in body]
    return Table(text, ",", _on_one_line(header), header_row, rows, places)


def _from_layer(layer: features.Layer) -> Table:
    """A row for each point. Other shapes, such as a boundary beside the sites, are left out."""
    points = [(feature, point) for feature in layer.features for point in feature.points]
    if not points:
        raise layer.nothing_of("points", "Give each as a point, such as a polygon's centroid.")
    keys = list(dict.fromkeys(key for feature, _ in points for key in feature.properties))
    check_count(layer.path, len(keys) * len(points))
    header = [*(_DEGREES if layer.in_degrees else _METRES).values(), *keys]
    rows = [
        [*map(repr, point[:2].tolist()), *(feature.properties.get(key, "") for key in keys)]
        for feature, point in points
    ]
    # Many programs write 0 as the third coordinate of a point that has none.
    thirds = {feature.third for feature, point in points if feature.third and point[2:].any()}
    if thirds and not (headings.matching(keys, "z") or headings.matching(keys, "other height")):
        if len(thirds) > 1:
            raise fault(
                layer.path,
                None,
                "some altitudes are absolute and some are relative to the ground. Use one kind.",
            )
        header.append(thirds.pop())
        for row, (feature, point) in zip(rows, points, strict=True):
            row.append(repr(float(point[2])) if feature.third and len(point) == 3 else "")
    text, places = Text(layer.path, [""], layer.guessed), [feature.place for feature, _ in points]
    return Table(text, ",", _on_one_line(header), 0, rows, places)


def _on_one_line(header: list[str]) -> list[str]:
    return [" ".join(heading.split()) for heading in header]
