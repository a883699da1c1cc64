"""ESRI's ASCII grid (.asc): a few header lines, then the values from the top left, row by row."""

import re
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

import numpy as np

from bsplan.checks import Array
from bsplan_extras.io.rasters.grid import Raster, check_size
from bsplan_extras.io.rasters.sidecars import Metadata, with_sidecars
from bsplan_extras.io.text import numbers
from bsplan_extras.io.text.decoding import Text, fault, read_text

_KEY = r"ncols|nrows|[xy]ll(?:corner|cent(?:er|re))|cellsize|dx|dy|nodata(?:_value)?"
_ENTRY = re.compile(rf"\s*({_KEY})\s+(\S+)\s*", re.IGNORECASE)
_PIECE = re.compile(r".{1,1000000}\S*")  # all the values may stand on one line
_BLOCK_CELLS = 100_000


def is_ascii_grid(start: bytes) -> bool:
    """Whether a file that begins with `start` is one, in whichever encoding."""
    return bool(re.search(rb"(?im)^\W*n(?:cols|rows)[ \t]+\d", start.replace(b"\0", b"")))


def read_ascii_grid(path: Path) -> Raster:
    text = read_text(path)
    header, start = _header(text)

    def stated(*keys: str) -> float:
        found = [header[key] for key in keys if key in header]
        if len(found) != 1 or not np.isfinite(found[0]):
            raise fault(
                path,
                start + 1,
                f"the header, which ends here, must give one number as {' or '.join(keys)}. Mend "
                "it, or export the grid again.",
            )
        return found[0]

    n_rows, n_columns = stated("nrows"), stated("ncols")
    dx, dy = stated("cellsize", "dx"), stated("cellsize", "dy")
    if min(n_rows, n_columns, dx, dy) <= 0 or n_rows % 1 or n_columns % 1:
        raise fault(
            path,
            None,
            "ncols, nrows and cellsize must be above 0, and the first two whole. Mend the header.",
        )
    shape = int(n_rows), int(n_columns)
    check_size(path, *shape, "it has", "Cut it to the area of the receivers, or use a GeoTIFF.")
    left = stated("xllcorner", "xllcenter") - dx / 2 * ("xllcenter" in header)
    bottom = stated("yllcorner", "yllcenter") - dy / 2 * ("yllcenter" in header)
    transform = np.array([[dx, 0, left], [0, -dy, bottom + dy * n_rows]])
    metadata = with_sidecars(path, Metadata(transform, no_data=header.get("nodata_value")))
    values = _values(text, start, shape)
    return Raster(path, shape, metadata, lambda rows, columns: values[rows, columns].copy(), text)


def _header(text: Text) -> tuple[dict[str, float], int]:
    """The entries, and the index of the first line after them."""
    header: dict[str, float] = {}
    start = 0
    for index, line in enumerate(text.lines[:50]):
        if entry := _ENTRY.fullmatch(line):
            key = entry[1].lower().replace("centre", "center")
            key = "nodata_value" if key == "nodata" else key
            if key in header:
                raise fault(text.path, index + 1, f"{entry[1]} is stated twice. Remove one.")
            header[key] = float(numbers.parse(text.path, [index + 1], [[entry[2]]], ".,")[0, 0])
            start = index + 1
        elif header and line.strip():
            break
    return header, start


def _blocks(text: Text, start: int) -> Iterator[tuple[list[int], list[str]]]:
    """The line of each cell, and the cells, so many at a time."""
    lines: list[int] = []
    cells: list[str] = []
    for line, content in enumerate(islice(text.lines, start, None), start + 1):
        for piece in _PIECE.findall(content):
            if not (found := piece.split()):
                continue
            if len(cells) >= _BLOCK_CELLS:
                yield lines, cells
                lines, cells = [], []
            lines += [line] * len(found)
            cells += found
    if cells:
        yield lines, cells


def _values(text: Text, start: int, shape: tuple[int, int]) -> Array:
    values, n_read, parser = np.empty(shape[0] * shape[1]), 0, numbers.Parser(text.path)
    promised = f"the header promises {shape[0]:,} rows of {shape[1]:,} values"
    cells: list[str] = []
    for lines, cells in _blocks(text, start):
        block = parser.parse(lines, [cells])[:, 0]
        if len(block) > len(values) - n_read:
            raise fault(
                text.path,
                lines[len(values) - n_read],
                f"{promised}, and here are more. Mend ncols and nrows, or export the grid again.",
            )
        values[n_read : n_read + len(block)] = block
        n_read += len(block)
    if n_read < len(values):
        raise fault(
            text.path,
            len(text.lines) - (not text.ends_mid_line),
            f"{promised}, but the file stops after {n_read:,} values. Copy or export it again.",
        )
    numbers.refuse_cut_number(text, cells)
    # Rows may wrap over several lines, but lines as long as a column show a header at fault.
    first_rows = [line for line in text.lines[start : start + 3] if line.strip()]
    widths = {len(line.split(maxsplit=shape[0] + 1)) for line in first_rows}
    if widths == {shape[0]} and shape[1] % shape[0] and shape[0] > 1:
        raise fault(
            text.path,
            start + 1,
            f"{promised}, but each line has {shape[0]:,}. Swap ncols and nrows.",
        )
    return values.reshape(shape)
