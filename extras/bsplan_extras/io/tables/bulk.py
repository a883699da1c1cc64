"""Millions of rows, read in blocks so that only their numbers stay in memory.

NumPy's parser reads every block that is regular. Any other block goes through the careful reader
that small files get, which either takes it or names the faulty line. So do the first block, which
shows the file's layout, and the last, which may be cut short.
"""

import re
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bsplan.checks import Array
from bsplan_extras.io.tables.table import Table
from bsplan_extras.io.text.decoding import Text
from bsplan_extras.io.text.numbers import Parser

BLOCK_LINES = 4000
_MAX_LINES_IN_A_CELL = 200
_REMARK = re.compile(r'^[\s"]*[#*]', re.MULTILINE)

Block = tuple[Array, NDArray[np.intp]]  # numbers (n_rows, n_columns), and the line of each row


def block_end(text: Text, start: int, stop: int) -> int:
    """The index at which the block from `start` ends, which is not inside a quoted cell."""
    end = start + BLOCK_LINES
    if end + BLOCK_LINES > stop:
        return stop
    n_quotes = "".join(text.lines[start:end]).count('"')
    if n_quotes % 2:
        for index, line in enumerate(text.lines[end : min(stop, end + _MAX_LINES_IN_A_CELL)], end):
            if line.count('"') % 2:
                return index + 1
    return end


def read(
    first: Table,
    start: int,
    stop: int,
    read_carefully: Callable[[int, int], Table],
    columns: list[int],
    parser: Parser,
) -> Block:
    """The `columns` of the rows of `first`, and of the lines from index `start` up to `stop`."""
    text, width = first.text, len(first.rows[0])
    n_most = len(first.rows) + stop - start
    values, lines = np.empty((n_most, len(columns))), np.empty(n_most, dtype=np.intp)
    n_rows = 0

    def keep(block_values: Array, block_lines: Sequence[int] | NDArray[np.intp]) -> None:
        nonlocal n_rows
        rows = slice(n_rows, n_rows + len(block_lines))
        values[rows], lines[rows], n_rows = block_values, block_lines, rows.stop

    keep(first.parsed(columns, parser), first.lines)
    while start < stop:
        end = block_end(text, start, stop)
        block = text.lines[start:end]
        if end < stop and (found := _regular(block, first.separator, width, columns, parser)):
            keep(found[0], found[1] + start + 1)
        elif (table := read_carefully(start, end)).rows:
            keep(table.parsed(columns, parser), table.lines)
        start = end
    return values[:n_rows], lines[:n_rows]


def _regular(
    lines: Sequence[str], separator: str, width: int, columns: list[int], parser: Parser
) -> Block | None:
    """The numbers, and each row's index in `lines`. None unless each line is a row or is empty."""
    indices = np.arange(len(lines))
    if "" in lines:
        indices = np.flatnonzero(list(map(len, lines)))
        lines = list(filter(None, lines))
    joined = "\n".join(lines)
    has_remarks = ("#" in joined or "*" in joined) and _REMARK.search(joined)
    if has_remarks or not joined.strip() or joined.count('"') % 2:
        return None
    # Spreadsheets pad every row with empty cells. A field for each makes NumPy count the cells.
    n_padded = 0 if separator == " " else len(lines[0]) - len(lines[0].rstrip(separator))
    n_cells = max(width, min(lines[0].count(separator) + 1, width + n_padded))
    fields = np.dtype([(str(i), "f8" if i in columns else "U1") for i in range(n_cells)])

    attempts: list[tuple[Sequence[str], Any]] = []
    plain = _with_nan(joined, separator) if separator != " " and n_cells == width else joined
    if parser.mark == "." or ("." not in joined and (parser.mark is None or "," not in joined)):
        attempts.append((plain.split("\n"), None))
    elif parser.mark == "," and separator != "," and "." not in joined:
        attempts.append((plain.replace(",", ".").split("\n"), None))
    # Thousands separators, "#N/A" and the like take a call for each cell, which is slower.
    attempts.append((lines, dict.fromkeys(columns, cache(parser.number))))
    for content, converters in attempts:
        try:
            rows = np.loadtxt(
                content,
                fields,
                comments=None,
                delimiter=None if separator == " " else separator,
                converters=converters,
                quotechar='"',
                ndmin=1,
            )
        except ValueError:
            continue
        values = np.column_stack([rows[str(i)] for i in columns])
        has_more = any((rows[str(i)] != "").any() for i in range(width, n_cells))
        is_regular = len(rows) == len(lines) and not has_more and not np.isnan(values[:, 0]).any()
        return (values, indices) if is_regular else None
    return None


def _with_nan(rows: str, separator: str) -> str:
    """The rows with "nan" in blank cells, which NumPy would refuse."""
    filled = f"{rows}\n".replace(f"{separator}\n", f"{separator}nan\n")
    return filled.replace(separator * 2, f"{separator}nan{separator}")[:-1]
