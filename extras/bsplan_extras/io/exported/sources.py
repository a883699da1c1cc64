"""One file's values at the receivers, from an array, a raster or a list of points."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from tokenize import TokenError

import numpy as np
from numpy.typing import NDArray

from bsplan.checks import Array
from bsplan_extras.io.coordinates.points import first_repeat, have_several_heights, show
from bsplan_extras.io.exported.formats import Samples, read_samples
from bsplan_extras.io.exported.labels import Label, check_label, find_label
from bsplan_extras.io.exported.quantities import Blame, are_fillers, look_linear, to_gain_db
from bsplan_extras.io.rasters.opening import is_raster, open_raster
from bsplan_extras.io.text.decoding import Text, check_file, cut_short, fault, read_text

Mask = NDArray[np.bool_]


@dataclass(frozen=True)
class MapQuery:
    """The arguments of `read_map` that every file is read with."""

    receivers: Array
    quantity: str
    column: str | None
    tolerance_m: float
    missing: str
    crs: str | None


@dataclass(frozen=True)
class MapFile:
    """What one file gives each receiver. All arrays have one row for each.

    Attributes:
        values: as in the file; NaN where it is blank or has no point.
        covered: whether the file has a point or cell there, and `places` its (x, y).
        no_path: whether the format's own way of saying "no path" applies.
        blame: makes the error about one receiver's value.
        refuse_gaps: raises an error, unless the receivers that no file covers may have no path.
        transmitter, tx_power_dbm: the (x, y) and the power, if the file states them.
        cut: the error to raise if nothing else is wrong, for a file that seems cut short.
    """

    path: Path
    values: Array
    covered: Mask
    places: Array
    no_path: Mask
    label: Label | None
    blame: Blame
    refuse_gaps: Callable[[Mask], None] = lambda gaps: None
    transmitter: Array | None = None
    tx_power_dbm: float | None = None
    cut: ValueError | None = None


Request, Source = MapQuery, MapFile  # their names in release 0.2


def read_source(path: Path, request: MapQuery) -> MapFile:
    if path.suffix.lower() in (".npy", ".npz"):
        source = _from_array(path, request.receivers)
    else:
        source = _from_raster(path, request) if is_raster(path) else _from_points(path, request)
    check_label(path, source.label, request.quantity, look_linear(source.values))
    return source


def _at_receiver(path: Path, receivers: Array, index: int, message: str) -> ValueError:
    return fault(path, None, f"at the receiver {show(receivers[index])}, {message}")


def _from_points(path: Path, request: MapQuery) -> MapFile:
    receivers, tolerance_m, text = request.receivers, request.tolerance_m, read_text(path)
    samples = read_samples(text, request.quantity, request.column, receivers, request.crs)
    points = samples.points
    rows = points.rows_at(receivers, tolerance_m)
    covered = rows >= 0
    left_out = ~covered & _in_stated_grid(samples, receivers, tolerance_m)

    def refuse_gaps(gaps: Mask) -> None:
        refusal = partial(points.not_covering, receivers, tolerance_m=tolerance_m, crs=request.crs)
        if not covered.any():
            raise refusal(gaps)
        if (misses := gaps & points.near_misses(receivers, rows)).any():
            raise refusal(misses, are_near_misses=True)
        if request.missing == "error":
            raise refusal(gaps)

    ends_the_file = points.lines[-1] == len(text.lines)
    return MapFile(
        path,
        np.where(covered, samples.values[rows], np.nan),
        covered,
        points.positions[rows, :2],
        left_out if samples.no_path is None else left_out | (covered & samples.no_path[rows]),
        samples.label,
        lambda index, message: points.fault(rows[index], message),
        refuse_gaps,
        samples.transmitter,
        samples.tx_power_dbm,
        _cut_error(text, samples.values, request.quantity) if ends_the_file else None,
    )


def _from_raster(path: Path, request: MapQuery) -> MapFile:
    receivers, crs, xy = request.receivers, request.crs, request.receivers[:, :2]
    if have_several_heights(receivers):
        raise fault(
            path,
            None,
            "the receivers stand at several heights, and a raster has only one. Export a table "
            "with x, y and z.",
        )
    with open_raster(path, request.column, "column") as raster:
        values, cells = raster.values_at(xy, crs)
    covered, cut = raster.contains(cells), None
    if raster.text and raster.text.ends_mid_line:
        all_cells = raster.around(np.array([(0, 0), raster.shape[::-1]]))[0]
        cut = _cut_error(raster.text, all_cells.ravel(), request.quantity)
    # The outer edge of a tile belongs to the next tile, if there is one.
    is_within = ((cells >= 0) & (cells < raster.shape[::-1])).all(axis=1, keepdims=True)
    places = np.where(is_within, xy, np.nan)

    def refuse_gaps(gaps: Mask) -> None:
        raise raster.not_covering(receivers, gaps, crs, "Export a larger area, or all its tiles.")

    heading = f"{raster.metadata.description or ''} {raster.metadata.unit or ''}".strip()
    empty = covered & np.isnan(values)

    def blame(index: int, message: str) -> ValueError:
        if empty[index]:
            message = (
                f"the raster has no data, as at {empty.sum()} of {len(values)} receivers. If that "
                'filler means that no path arrives, set missing="no_path".'
            )
        return _at_receiver(path, receivers, index, message)

    no_path, label = empty & (request.missing == "no_path"), find_label(path, heading)
    return MapFile(path, values, covered, places, no_path, label, blame, refuse_gaps, cut=cut)


def _from_array(path: Path, receivers: Array) -> MapFile:
    values, everywhere = _read_array(path, receivers), np.ones(len(receivers), dtype=bool)
    label, blame = find_label(path, ""), partial(_at_receiver, path, receivers)
    return MapFile(path, values, everywhere, receivers[:, :2], ~everywhere, label, blame)


def _cut_error(text: Text, values: Array, quantity: str) -> ValueError | None:
    """A number that lost its last digits or its exponent reads as by far the strongest link."""
    gain_db = to_gain_db(np.where(are_fillers(values), np.nan, values), quantity, 0.0)
    gain_db = np.nan_to_num(gain_db, nan=-1e9, neginf=-1e9, posinf=1e9)
    return cut_short(text) if len(values) > 10 and gain_db[-1] > gain_db[:-1].max() + 6 else None


def _in_stated_grid(samples: Samples, receivers: Array, tolerance_m: float) -> Mask:
    """(n_rx,) whether each receiver is at a cell and height that the file set out to fill."""
    if samples.area is None:
        return np.zeros(len(receivers), dtype=bool)
    (lower, upper, cell_m), positions = samples.area, samples.points.positions
    xy = receivers[:, :2]
    cells = (xy - positions[0, :2]) / cell_m
    inside = ((xy >= lower) & (xy <= upper)).all(axis=1)
    inside &= np.linalg.norm(cells - cells.round(), axis=1) * cell_m <= tolerance_m
    if receivers.shape[1] == positions.shape[1] == 3:
        heights_m = np.unique(positions[:, 2])
        index = np.searchsorted(heights_m, receivers[:, 2] - tolerance_m)
        inside &= np.append(heights_m, np.inf)[index] <= receivers[:, 2] + tolerance_m
    return inside


def _read_array(path: Path, receivers: Array) -> Array:
    check_file(path)
    with path.open("rb") as file:
        if file.read(2) == b"PK":
            raise fault(path, None, "this is an archive of arrays. Write the map with numpy.save.")
    try:
        # Mapped, so that a header which claims a huge shape allocates nothing.
        stored = np.array(np.lib.format.open_memmap(path, mode="r"))
    except (ValueError, EOFError, OverflowError, SyntaxError, TokenError) as error:
        raise fault(
            path, None, f"it is cut short or no plain array ({error}). Write it with numpy.save."
        ) from None
    if stored.dtype.kind not in "fiu":
        raise fault(path, None, f"it holds {stored.dtype}. Save real numbers, such as |h|^2.")
    (x, ix), (y, iy) = (np.unique(receivers[:, axis], return_inverse=True) for axis in (0, 1))
    is_grid = len(x) * len(y) == len(receivers) and not first_repeat(receivers[:, :2])
    if is_grid and stored.shape in ((len(y), len(x)), (1, len(y), len(x))):
        return stored.reshape(len(y), len(x))[iy, ix].astype(np.float64)
    if stored.shape in ((len(receivers),), (1, len(receivers))):
        return stored.ravel().astype(np.float64)
    as_grid = f", or ({len(y)}, {len(x)}) as (y, x)" if is_grid else ""
    raise fault(
        path,
        None,
        f"its shape is {stored.shape}. Save one transmitter's map as ({len(receivers)},) in the "
        f"receivers' order{as_grid}.",
    )
