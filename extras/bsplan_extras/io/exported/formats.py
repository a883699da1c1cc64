"""The text formats of a map: tables, Wireless InSite's .p2m and WinProp's ASCII."""

import re
from collections.abc import Collection
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from bsplan.checks import Array
from bsplan_extras.io.coordinates import projection
from bsplan_extras.io.coordinates.points import IN_DEGREES, MAX_COORDINATE_M, Points
from bsplan_extras.io.exported.labels import (
    Label,
    find_label,
    heading_kind,
    insite_label,
    linear_quantity,
)
from bsplan_extras.io.exported.quantities import QUANTITIES
from bsplan_extras.io.tables import bulk, header
from bsplan_extras.io.tables.table import Table, read_table
from bsplan_extras.io.text.angles import from_backwards
from bsplan_extras.io.text.decoding import Text, fault
from bsplan_extras.io.text.headings import axis, counts_backwards, degree_axis, names_x_and_y, words
from bsplan_extras.io.text.numbers import Parser

INSITE_NO_PATH_DB = 250.0
_NOT_COMPUTED = "-1e308"  # stands for WinProp's N.C. among the numbers
_OF_THE_TRANSMITTER = {"tx", "transmitter", "antenna"}


@dataclass(frozen=True)
class Samples:
    """A file's `values` (n,) at its `points`, and what else it tells.

    Attributes:
        values: NaN where blank.
        no_path: (n,) where the format's own marker says that no path arrives.
        label: what the file says that its values are.
        transmitter: its (x, y).
        tx_power_dbm: its power.
        area: (lower, upper, cell_m) of a grid in which an absent cell has no path.
    """

    points: Points
    values: Array
    no_path: np.ndarray | None = None
    label: Label | None = None
    transmitter: Array | None = None
    tx_power_dbm: float | None = None
    area: tuple[Array, Array, float] | None = None


def read_samples(
    text: Text, quantity: str, column: str | None, receivers: Array, crs: str | None
) -> Samples:
    """`crs` is the system of the receivers' metres."""
    if "max_west" in text.lines[0] and "max_north" in "".join(text.lines[1:2]):
        raise fault(
            text.path,
            1,
            "this is SPLAT!'s output, whose longitudes have the other sign: west is positive. Nor "
            "does it say what its values are. Replace its first two lines with the header "
            "'lat,lon west,azimuth,angle,path loss (dB)'. If it holds received powers, write "
            "'power (dBm)' last instead.",
        )
    top, in_degrees = [line.strip().upper() for line in text.lines[:1000]], False
    if text.path.suffix.lower() == ".p2m":
        samples = _insite(text)
    elif "BEGIN_DATA" in top:
        samples = _winprop(text, top.index("BEGIN_DATA"))
    else:
        samples, in_degrees = _table(text, quantity, column, receivers, crs)
    points = projection.to_metres(samples.points, receivers, crs, in_degrees)
    if points.were_degrees:  # and so is all else that the file places
        return replace(samples, points=points, transmitter=None, area=None)
    return samples


def _table(
    text: Text, quantity: str, column: str | None, receivers: Array, crs: str | None
) -> tuple[Samples, bool]:
    """The samples, and whether their headings say that they are in degrees."""
    stop = bulk.block_end(text, 0, len(text.lines))
    table = read_table(text, is_header=_names_coordinates, stop=stop)
    in_degrees = False
    if table.header:
        chosen = [] if column is None else table.named([" ".join(words(column))])
        axes, in_degrees = _coordinate_columns(table, chosen, crs)
        value = _value_column(table, axes, quantity, column, chosen)
    else:
        *axes, value = range(len(table.rows[0]))
        # Four bare columns might be x, y, value and something else, unless z can be checked.
        is_z_unchecked = len(axes) == 3 and receivers.shape[1] == 2
        if len(axes) not in (2, 3) or (is_z_unchecked and len(set(table.cells(2))) > 1):
            raise table.fault(
                f"there are {value + 1} columns and no header. Add one that names x and y, or "
                "lat and lon for degrees, and the values."
            )
    parser = Parser(text.path, flag=" *")  # which SPLAT! adds where the terrain is in the way
    values, lines = bulk.read(table, stop, len(text.lines), table.block, [*axes, value], parser)
    for index in range(2 * in_degrees):
        if counts_backwards(table.header[axes[index]], index):
            values[:, index] = from_backwards(values[:, index])
    above = text.lines[: table.header_line - 1]
    return Samples(
        Points(text.path, values[:, :-1], lines),
        values[:, -1],
        label=find_label(text.path, table.header[value] if table.header else "", above),
        transmitter=header.transmitter(text.path, above),
        tx_power_dbm=header.tx_power_dbm(above),
    ), in_degrees


def _names_coordinates(cells: list[str]) -> bool:
    return names_x_and_y(cells) or {0, 1} <= set(map(degree_axis, cells))


def _coordinate_columns(table: Table, chosen: list[int], crs: str | None) -> tuple[list[int], bool]:
    """The columns of x, y and perhaps z, and whether the first two are longitude and latitude."""
    degrees = {
        i: at for i, name in enumerate(table.header) if (at := degree_axis(name)) is not None
    }
    if names_x_and_y([name for i, name in enumerate(table.header) if i not in degrees]):
        return table.axes([*degrees, *(i for i in chosen if axis(table.header[i]) == 2)]), False
    if crs is None:
        raise table.fault(f"these are latitudes and longitudes. {IN_DEGREES}")
    own = [i for i in degrees if not _OF_THE_TRANSMITTER & set(words(table.header[i]))]
    found = [
        table.only([i for i in own if degrees[i] == index], role)
        for index, role in enumerate(["longitude", "latitude"])
    ]
    if None in found:
        raise table.fault(
            "the receivers need both a latitude and a longitude, or both x and y in metres. Head "
            "their columns lat and lon, or x and y."
        )
    return [i for i in [*found, table.axis_column(2, chosen)] if i is not None], True


def _value_column(
    table: Table, axes: list[int], quantity: str, column: str | None, chosen: list[int]
) -> int:
    others = [
        i
        for i, name in enumerate(table.header)
        if name and i not in axes and degree_axis(name) is None
    ]
    if column is None:
        own = [i for i in others if not _OF_THE_TRANSMITTER & set(words(table.header[i]))]
        kinds = {i: heading_kind(table.header[i]) for i in own}
        powers = [i for i in own if kinds[i] in ("power", "watts")]
        choices = [
            [i for i in powers if linear_quantity(table.header[i]) == quantity],
            [i for i in own if kinds[i] == QUANTITIES[quantity]],
            [i for i in own if kinds[i] not in (None, "other", "watts")],
            table.named(["value", "value db"]),
            powers,
            others,
        ]
    else:
        # Headings such as "Power (dBm)" and "Power dBm" differ only as they are written.
        choices = [
            [i for i in others if table.header[i] == column],
            [i for i in others if i in chosen],
        ]
    found = next((choice for choice in choices if choice), [])
    if len(found) == 1:
        return found[0]
    if others:
        cause = (
            "it is not clear which column holds the map"
            if column is None or found
            else f"no column of values is headed {column!r}"
        )
        listed = ", ".join(repr(table.header[i]) for i in others)
        raise table.fault(f"{cause}. Set column to one of {listed}.")
    if len(axes) == 3:
        z = table.header[axes[2]]
        raise table.fault(
            f"{z!r} is taken as the height, which leaves no column of values. If it holds the map, "
            f'as in a raster saved as points, set column="{z}".'
        )
    raise table.fault("there is no column of values beside the coordinates. Export one.")


def _spaced_numbers(
    text: Text, layout: str, widths: range, start: int, stop: int, used: slice, parser: Parser
) -> bulk.Block:
    """The `used` columns of the rows between two line indices, split on white space."""

    def read_rows(widths: Collection[int], start: int, stop: int) -> Table:
        table = Table(text, " ", [], 0, [], [])
        for line, content in enumerate(text.lines[start:stop], start + 1):
            if not (cells := content.split()) or cells[0].startswith(("#", "*")):
                continue
            if len(cells) not in widths:
                raise fault(
                    text.path,
                    line,
                    f"this row has {len(cells)} cells, but all rows must be {layout} alike. "
                    "If the file was cut short, copy or export it again.",
                )
            widths = [len(cells)]
            table.rows.append(cells)
            table.lines.append(line)
        return table

    first = read_rows(widths, start, end := bulk.block_end(text, start, stop))
    if not first.rows:
        raise fault(text.path, None, f"there are no rows of {layout}. Export the map again.")
    width = len(first.rows[0])
    return bulk.read(first, end, stop, partial(read_rows, [width]), [*range(width)[used]], parser)


def _insite(text: Text) -> Samples:
    layout, parser = "index x y z distance value", Parser(text.path)
    values, lines = _spaced_numbers(
        text, layout, range(6, 8), 0, len(text.lines), slice(1, 6), parser
    )
    above = " ".join(text.lines[: lines[0] - 1])
    heading = re.search(
        r"distance\s*\(m\)[>,\s<]*([a-z][a-z -]*(\([^()]+\))?)", above, re.IGNORECASE
    )
    step = 1 + len(values) // 100_000
    return Samples(
        Points(text.path, values[:, :3], lines),
        values[:, 4],
        no_path=np.abs(values[:, 4]) >= INSITE_NO_PATH_DB,
        label=insite_label(text.path, heading[1].strip() if heading else ""),
        transmitter=_centre_of(values[::step, :3], values[::step, 3]),
    )


def _centre_of(points: Array, distance_m: Array) -> Array | None:
    """The (x, y) from which `distance_m` (n,) is measured, if the points determine one.

    |p - t|^2 = d^2 is linear in t and |t|^2. Distances along a route start at 0 and tell nothing.
    """
    if len(points) < 10 or not (np.abs(distance_m) <= MAX_COORDINATE_M).all() or distance_m[0] == 0:
        return None
    mean = points.mean(axis=0)
    offsets = points - mean
    spread = np.linalg.svd(offsets[:, :2], compute_uv=False)
    terms = np.column_stack([-2 * offsets, np.ones(len(points))])
    target = distance_m**2 - (offsets**2).sum(axis=1)
    solution = np.linalg.lstsq(terms, target, rcond=1e-9)[0]
    # The misfit over the narrowest spread bounds the error of t, here to about 0.1 m.
    is_sure = np.linalg.norm(terms @ solution - target) < 0.2 * (spread[1] - 1e-3 * spread[0])
    return mean[:2] + solution[:2] if is_sure else None


def _winprop(text: Text, begin: int) -> Samples:
    ends = [i for i, line in enumerate(text.lines) if line.strip().upper() == "END_DATA"]
    if not ends:
        raise fault(
            text.path,
            len(text.lines) - (not text.ends_mid_line),
            "the file stops before END_DATA, so it was cut short. Copy or export it again.",
        )
    if len(ends) > 1:
        raise fault(text.path, ends[1] + 1, "a second map ends here. Export one map in a file.")

    above = text.lines[:begin]
    stated = partial(header.stated, text.path, above)
    parser = Parser(text.path, aliases={"n.c.": _NOT_COMPUTED})
    values, lines = _spaced_numbers(
        text, "x y [z] value", range(3, 5), begin + 1, ends[0], slice(None), parser
    )
    positions, height_m = values[:, :-1], stated("HEIGHT", 1)
    if positions.shape[1] == 2 and height_m is not None and len(height_m) == 1:
        positions = np.column_stack([positions, np.full(len(positions), height_m[0])])
    lower, upper = stated("LOWER_LEFT", 2), stated("UPPER_RIGHT", 2)
    cell_m, area = stated("RESOLUTION", 1), None
    if lower is not None and upper is not None and cell_m is not None and cell_m[0] > 0:
        area = (lower[:2], upper[:2], float(cell_m[0]))
    return Samples(
        Points(text.path, positions, lines),
        values[:, -1],
        no_path=values[:, -1] == float(_NOT_COMPUTED),
        label=find_label(text.path, "", above),
        transmitter=header.transmitter(text.path, above),
        tx_power_dbm=header.tx_power_dbm(above),
        area=area,
    )
