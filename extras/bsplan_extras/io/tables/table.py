"""Text tables of points: the separator, the header and the columns are found, not assumed."""

import csv
import re
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

from bsplan.checks import Array
from bsplan_extras.io.text import numbers
from bsplan_extras.io.text.angles import is_angle
from bsplan_extras.io.text.decoding import MAX_LINES, Text, fault
from bsplan_extras.io.text.headings import (
    DEGREES,
    OTHER_LENGTHS,
    axis,
    degree_axis,
    is_unit,
    names_a_unit,
    names_x_and_y,
    words,
)
from bsplan_extras.io.text.numbers import Parser

MAX_TITLE_LINES = 200

_SEPARATORS = ("\t", ";", ",", "|", " ")  # " " stands for any run of white space
_COMMENT = re.compile(r"\s*#(?![A-Z/0]+[!?]|N/A|NV|#+$)")  # but not a spreadsheet's error
_DEGREE_VALUE = re.compile(r"\s*[-+]?(\d\d?|[12]\d\d|3[0-5]\d)[.,]\d{5,}\s*")

IsHeader = Callable[[list[str]], bool]
_Top = list[tuple[int, str, list[str]]]  # a line's index, a separator, and the cells that it gives


class NoHeader(ValueError):
    """No line names the coordinates. `headings` are those of `line`, which looks most like one."""

    line: int | None
    headings: list[str]


@dataclass(frozen=True)
class Table:
    """Rows of text cells, each with its line number. `header` is empty if the file has none."""

    text: Text
    separator: str
    header: list[str]
    header_line: int
    rows: list[list[str]]
    lines: list[int]

    def fault(self, message: str) -> ValueError:
        """An error about the header."""
        return fault(self.text.path, self.header_line, message)

    def axes(self, ignored: Collection[int] = ()) -> list[int]:
        """The columns of x, y and, if there is one, z. They must be in metres."""
        found = [self.axis_column(index, ignored) for index in range(3)]
        return [column for column in found if column is not None]

    def axis_column(self, index: int, ignored: Collection[int] = ()) -> int | None:
        """The column of the axis that `index` counts from 0, unless it is among `ignored`."""
        columns = [i for i, name in enumerate(self.header) if axis(name) == index]
        column = self.only([i for i in columns if i not in ignored], "xyz"[index])
        heading = "" if column is None else self.header[column]
        if DEGREES & set(words(heading)):
            raise self.fault(
                f"{heading!r} is in degrees, and is taken for {'xyz'[index]} in metres. Head a "
                "latitude and a longitude lat and lon. If it is another angle, rename it."
            )
        if OTHER_LENGTHS & set(words(heading)):
            raise self.fault(f"{heading!r} is not in metres. Convert it and its heading.")
        return column

    def named(self, names: Collection[str]) -> list[int]:
        """The columns whose heading is one of `names`, whatever its case and punctuation."""
        return [i for i, heading in enumerate(self.header) if " ".join(words(heading)) in names]

    def only(self, columns: list[int], role: str) -> int | None:
        if len(columns) > 1:
            listed = " and ".join(repr(self.header[i]) for i in columns)
            raise self.fault(f"{listed} could each be the {role} column. Rename or remove one.")
        return columns[0] if columns else None

    def cells(self, column: int) -> list[str]:
        return [row[column] for row in self.rows]

    def numbers(
        self, columns: list[int], *, checked_later: bool = False, counts_in: str = "line"
    ) -> Array:
        """(n_rows, len(columns)), with NaN for blanks. `counts_in` is that of `Parser`.

        `checked_later` reads 1,250 as a decimal when nothing else decides, for a caller who will
        notice a thousandfold error. Otherwise that must be the custom with this separator.
        """
        decimals = ".," if checked_later else "," if self.separator == ";" else "."
        return self.parsed(columns, Parser(self.text.path, decimals, counts_in=counts_in))

    def parsed(self, columns: list[int], parser: Parser) -> Array:
        """Like `numbers`, with a parser that may have read other blocks of the file."""
        last = len(self.rows[-1]) - 1
        if last in columns and self.lines[-1] == len(self.text.lines):
            numbers.refuse_cut_number(self.text, self.cells(last))
        return parser.parse(self.lines, [self.cells(column) for column in columns])

    def block(self, start: int, stop: int) -> "Table":
        """The rows between two line indices further down the same file. There may be none."""
        found = list(
            self._checked(_rows(self.text, self.separator, start, stop), len(self.rows[0]))
        )
        return replace(self, rows=[row for _, row in found], lines=[line for line, _ in found])

    def _checked(
        self, found: Iterable[tuple[int, list[str]]], width: int
    ) -> Iterator[tuple[int, list[str]]]:
        """The rows that are no comments, each with `width` cells."""
        xs = [i for i, name in enumerate(self.header) if 0 in (axis(name), degree_axis(name))]
        may_start_with_name = bool(self.header) and 0 not in xs
        for line, row in found:
            if _COMMENT.match(row[0]):
                is_name = row[0] != "#" and _has_number(row[1:])  # "#4"
                if not (may_start_with_name and is_name):
                    continue
            if len(row) != width:
                # Some spreadsheets drop a row's empty last cells, and some pad every row with them.
                is_cut = self.separator == " " or line == len(self.text.lines)
                if (len(row) < width and is_cut) or "".join(row[width:]).strip():
                    raise fault(
                        self.text.path,
                        line,
                        f"this row has {len(row)} cells, and line {self.header_line} has {width}. "
                        + (
                            "Quote any cell that holds the separator, such as a decimal comma."
                            if len(row) > width
                            else "If the file was cut short, copy or export it again."
                        ),
                    )
                row = (row + [""] * width)[:width]
            yield line, row


def read_table(
    text: Text,
    max_rows: int = MAX_LINES,
    is_header: IsHeader | None = None,
    *,
    stop: int | None = None,
) -> Table:
    """Skips titles, empty rows and comments. Every row has the header's number of cells.

    `is_header` tells from a line's cells whether it is the header, which by default names x and y.
    `stop` is the index of the first line to leave unread.
    """
    separator, start, has_header = _layout(text, is_header)
    found = _rows(text, separator, start, len(text.lines) if stop is None else stop, first=True)
    header_line, first = next(found)
    width = max(i for i, cell in enumerate(first) if cell.strip()) + 1
    header = [cell.strip() for cell in first[:width]] if has_header else []
    rows, lines = ([], []) if has_header else ([first[:width]], [header_line])
    table = Table(text, separator, header, header_line, rows, lines)
    for line, row in table._checked(found, width):
        if header and not rows and (joined := with_units(header, row)):
            header = joined
            continue
        if len(rows) == max_rows:
            raise fault(text.path, line, f"the limit is {max_rows:,} rows. Thin them out.")
        rows.append(row)
        lines.append(line)
    if not rows:
        raise fault(text.path, header_line, "there are no rows under the header. Add them.")
    return replace(table, header=header)


def with_units(header: list[str], row: list[str]) -> list[str] | None:
    """The headings with the units in `row`, if it is one such as `m, m, dB` or a rule of dashes."""
    are_units = not _has_number(row) and any(map(is_unit, row))
    if not are_units and "".join(row).strip("-= "):
        return None
    units = [cell if names_a_unit(cell) else "" for cell in row]
    return [f"{name} {unit}".strip() for name, unit in zip(header, units, strict=True)]


def list_headings(header: list[str]) -> str:
    return f"The headings found are {', '.join(repr(text[:40]) for text in header[:40] if text)}."


def _has_number(cells: list[str]) -> bool:
    return any(numbers.is_number(cell) or is_angle(cell) for cell in cells)


def _split(lines: Sequence[str], separator: str, *, first: bool = False) -> Iterator[list[str]]:
    if separator == " ":
        lines = [line.replace("\t", " ").strip() for line in lines]
        if first:  # "# x (m)" is one heading
            lines[0] = re.sub(r" +(?=[(\[])", "", lines[0].lstrip("#% "))
    return csv.reader((f"{line}\n" for line in lines), delimiter=separator, skipinitialspace=True)


def _rows(
    text: Text, separator: str, start: int, stop: int, *, first: bool = False
) -> Iterator[tuple[int, list[str]]]:
    """The rows that are not empty, each with the number of its first line."""
    reader = _split(text.lines[start:stop], separator, first=first)
    line = start + 1
    try:
        for row in reader:
            end = start + reader.line_num  # type: ignore[attr-defined]
            if end > line and "".join(text.lines[line - 1 : end]).count('"') % 2:
                raise csv.Error
            if "".join(row).strip():
                yield line, row
            line = end + 1
    except csv.Error:
        raise fault(
            text.path, line, "a quotation mark opens here and never closes. Close or remove it."
        ) from None


def _layout(text: Text, is_header: IsHeader | None) -> tuple[str, int, bool]:
    """The separator, the index of the table's first line, and whether that is a header."""
    top = [
        (index, separator, [cell for cell in cells if cell.strip()])
        for index, line in enumerate(text.lines[:MAX_TITLE_LINES])
        for separator in _SEPARATORS
        for cells in _split([line[:20_000]], separator, first=True)
    ]
    numeric = [
        (index, separator)
        for index, separator, cells in top
        if len(cells) > 1 and all(map(numbers.is_number, cells)) and "#" not in text.lines[index]
    ]
    headers = [(i, s) for i, s, cells in top if cells and (is_header or names_x_and_y)(cells)]
    # A title such as "Loss by longitude, latitude" gives way to the header below it.
    headers = [
        (i, s) for i, s, cells in top if (i, s) in headers and s != " " and names_x_and_y(cells)
    ] or [header for header in headers if not _is_title(header, headers, top)]
    if headers:
        # A title may speak of x and y too, so prefer a true separator to spaces.
        index, separator = min(headers, key=lambda header: (header[1] == " ", header[0]))
        return separator, index, True
    opening = re.match(r'\s*(?:(<[?!a-zA-Z])|[{[]\s*["{[])', "".join(text.lines[:20]))
    if opening and not numeric:
        kind = "XML, KML or a web page" if opening[1] else "JSON"
        raise fault(text.path, None, f"this is {kind}, not a table. Export it as CSV.")
    if numeric:
        index, separator = numeric[0]
        above = [(i, cells) for i, s, cells in top if s == separator and i < index and cells]
        if not above or len(above[-1][1]) == 1 or text.lines[above[-1][0]].startswith("#"):
            return separator, index, False
    line, headings = _likeliest_header(top)
    remedy = "Add or mend the header."
    if headings:
        remedy = (
            f"{list_headings(headings)} If this is the right file, rename those of the coordinates "
            "to x and y, or to lat and lon for degrees."
        )
    else:
        _refuse_bare_degrees(text, top)
    error = NoHeader(*fault(text.path, line, f"no header names the columns x and y. {remedy}").args)
    error.line, error.headings = line, headings
    raise error


def _is_title(header: tuple[int, str], headers: list[tuple[int, str]], top: _Top) -> bool:
    """Whether another of `headers` follows this one before any row of numbers does."""
    index, separator = header
    below = (i for i, _, cells in top if i > index and sum(map(numbers.is_number, cells)) > 1)
    first_row = next(below, index)
    return any(index < i < first_row and (s != " " or s == separator) for i, s in headers)


def _likeliest_header(top: _Top) -> tuple[int | None, list[str]]:
    """The line and cells of a row without numbers that stands above a like row with numbers."""
    for separator in _SEPARATORS:
        rows = [(i, cells) for i, s, cells in top if s == separator and len(cells) > 1]
        for (index, cells), (_, below) in pairwise(rows):
            has_words_only = not any(map(numbers.is_number, cells))
            if has_words_only and len(below) <= len(cells) and any(map(numbers.is_number, below)):
                return index + 1, [cell.strip() for cell in cells]
    return next((index + 1 for index, _, cells in top if len(cells) > 1), None), []


def _refuse_bare_degrees(text: Text, top: _Top) -> None:
    for index, _, cells in top:
        if len(cells) > 1 and all(map(_DEGREE_VALUE.fullmatch, cells[:2])):
            raise fault(
                text.path,
                index + 1,
                f"no header names the columns, and {cells[0].strip()} and {cells[1].strip()} look "
                "like degrees of latitude and longitude. Put a header in place of the lines above, "
                "which names every column, such as lat, lon and the values. Longitudes west of "
                "Greenwich must be negative, or be headed 'lon west'.",
            )
