"""`read_map`: one transmitter's exported map, at the receivers."""

import os
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bsplan import checks
from bsplan.checks import Array
from bsplan_extras.io.coordinates.points import MAX_DEFAULT_TOLERANCE_M, default_tolerance_m, show
from bsplan_extras.io.coordinates.projection import check_crs
from bsplan_extras.io.exported.quantities import (
    NO_PATH_DB,
    QUANTITIES,
    are_fillers,
    checked_gain_db,
    to_gain_db,
)
from bsplan_extras.io.exported.sources import MapFile, MapQuery, read_source
from bsplan_extras.io.text.decoding import fault

MISSING = ("error", "no_path")
MAX_TRANSMITTER_OFFSET_M = 2.0  # leaves room for a position typed in whole metres
MAX_DISAGREEMENT_DB = 0.1  # between two files at one receiver; leaves room for rounding

_PathLike = str | os.PathLike[str]


def read_map(
    path: _PathLike | Iterable[_PathLike],
    receivers: ArrayLike,
    quantity: str = "gain_db",
    *,
    tx_power_dbm: float | None = None,
    column: str | None = None,
    tolerance_m: float | None = None,
    missing: str = "error",
    transmitter: ArrayLike | None = None,
    crs: str | None = None,
) -> Array:
    """One transmitter's path gain (n_rx,) in dB at `receivers` (n_rx, 2 or 3); -inf is no path.

    Reads a text table of x, y, [z] and a value, Wireless InSite's `.p2m` and WinProp's ASCII, and
    places their values by their coordinates. From a GeoTIFF or an ESRI `.asc` grid, each receiver
    takes the cell that it stands in. A `.npy` array is (n_rx,), or (y, x) with both axes ascending
    if the receivers form a grid. What is ambiguous raises a ValueError. docs/map-files.md has the
    rules.

    Args:
        path: the file, or a list of files that each hold some of the receivers.
        quantity: what the file holds: "gain_db", "loss_db" or "gain_linear", or the received power
            as "power_dbm", "power_w" or "power_mw".
        tx_power_dbm: the simulated transmit power, for a received one, unless the header states it.
        column: the heading of the values, or a raster's band, if several could be meant.
        tolerance_m: how far from a receiver its point may be. By default a quarter of the
            receivers' spacing, and at most 0.5 m.
        missing: "no_path" reads blanks, fillers such as -9999, a raster's no-data and a table's
            absent points as -inf; "error" refuses them.
        transmitter: the position that was to be simulated. A file that shows another is refused.
        crs: the projected system of the receivers' metres, such as "EPSG:32756". With it, a file
            may be in degrees, and a raster in any system that it states.

    Example:
        >>> import pathlib, tempfile
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     path = pathlib.Path(folder, "tx1.csv")
        ...     _ = path.write_text("x,y,loss\\n30,10,92.5\\n10,10,81.25\\n")
        ...     read_map(path, [(10, 10), (30, 10)], "loss_db").tolist()
        [-81.25, -92.5]
    """
    paths, receivers = _paths(path), checks.points("receivers", receivers)
    check_options(quantity, tx_power_dbm, column, tolerance_m, missing)
    check_crs(crs)
    tolerance_m = default_tolerance_m(receivers) if tolerance_m is None else tolerance_m
    request = MapQuery(receivers, quantity, column, tolerance_m, missing, crs)
    sources = [read_source(each, request) for each in paths]
    _check_transmitter(sources, transmitter)
    offsets_db = np.array([_offset_db(source, quantity, tx_power_dbm) for source in sources])
    _check_coverage(sources)

    owner, values, no_path = _combined(sources, request, offsets_db)

    def blame(receiver: int, message: str) -> ValueError:
        return sources[owner[receiver]].blame(receiver, message)

    gain_db = checked_gain_db(values, no_path, quantity, offsets_db[owner], missing, blame)
    for source in sources:
        if source.cut:
            raise source.cut
    return gain_db


def check_options(
    quantity: object, tx_power_dbm: object, column: object, tolerance_m: object, missing: object
) -> None:
    checks.choice("quantity", quantity, QUANTITIES)
    checks.choice("missing", missing, MISSING)
    if tx_power_dbm is not None:
        checks.number("tx_power_dbm", tx_power_dbm)
        if QUANTITIES[str(quantity)] != "power":
            raise ValueError(
                f"tx_power_dbm has no effect on {quantity}: remove it, or set quantity to "
                '"power_dbm", "power_w" or "power_mw".'
            )
    if tolerance_m is not None:
        checks.number("tolerance_m", tolerance_m, at_least=0)
    if column is not None and not isinstance(column, str):
        raise ValueError(f"column must be a heading, as text, not {column!r}.")


def _paths(given: _PathLike | Iterable[_PathLike]) -> list[Path]:
    with suppress(TypeError):
        if paths := [Path(given)] if isinstance(given, str | os.PathLike) else [*map(Path, given)]:
            return paths
    raise ValueError(f"path must be a file's path, or a list of one or more, not {given!r}.")


def _offset_db(source: MapFile, quantity: str, given: float | None) -> float:
    """What to take from a received power to get the gain: the transmit power, in the same unit."""
    if QUANTITIES[quantity] != "power":
        return 0.0
    label, stated = source.label, source.tx_power_dbm
    if label and label.is_rsrp:
        if given is None:
            raise fault(
                source.path,
                None,
                "RSRP is the power in one subcarrier. Set tx_power_dbm to the transmit power of "
                "the reference signal in one subcarrier, not to that of the whole band.",
            )
    elif given is not None and stated is not None and abs(given - stated) > 0.05:
        raise fault(
            source.path,
            None,
            f"its header gives a transmit power of {stated:.2f} dBm, but tx_power_dbm is "
            f"{given:g}. Leave tx_power_dbm out to use the header's.",
        )
    if (power_dbm := stated if given is None else given) is None:
        raise fault(
            source.path,
            None,
            "no header line states one transmit power, with its unit. Set tx_power_dbm.",
        )
    return power_dbm - 30 if label and label.is_dbw and quantity == "power_dbm" else power_dbm


def _check_transmitter(sources: list[MapFile], transmitter: ArrayLike | None) -> None:
    """Every file that shows a transmitter must show the one asked for, or else the same one."""
    position = None
    remedy = "Check that the file is the right one, and that the transmitter was moved."
    if transmitter is not None:
        position = checks.points("transmitter", [checks.array("transmitter", transmitter)])[0, :2]
    for source in sources:
        if (found := source.transmitter) is None:
            continue
        if position is None:
            position, remedy = found.round(1), f"Give only files that belong with {source.path}."
        elif np.linalg.norm(found - position) > MAX_TRANSMITTER_OFFSET_M:
            raise fault(
                source.path,
                None,
                f"this is the map of a transmitter at {show(found.round(1))}, not at "
                f"{show(position)}. {remedy}",
            )


def _check_coverage(sources: list[MapFile]) -> None:
    gaps = ~np.any([source.covered for source in sources], axis=0)
    if not gaps.all():
        gaps &= ~np.any([source.no_path for source in sources], axis=0)
    if not gaps.any():
        return
    for source in sorted(sources, key=lambda source: source.covered.any()):  # a misfit comes first
        try:
            source.refuse_gaps(gaps)
        except ValueError as error:
            others = ", ".join(str(other.path) for other in sources if other is not source)
            note = f" Those receivers are not in {others} either." if others else ""
            raise ValueError(f"{error}{note}") from None


def _combined(
    sources: list[MapFile], request: MapQuery, offsets_db: Array
) -> tuple[NDArray[np.intp], Array, NDArray[np.bool_]]:
    """(n_rx,) each: the file that counts at a receiver, its value, and whether that is no path.

    A value counts before a blank or filler, as in the margin of a tile, and then the nearest point.
    Two files that give different values at one place are refused.
    """
    xy, index = request.receivers[:, :2], np.arange(len(request.receivers))
    values, places = np.array([s.values for s in sources]), np.array([s.places for s in sources])
    covered = np.array([source.covered for source in sources])
    no_path = np.array([source.no_path for source in sources])
    has_value = covered & ~no_path & ~np.isnan(values) & ~are_fillers(values)
    distance_m = np.linalg.norm(places - xy, axis=2)
    owner = np.lexsort((distance_m, ~no_path, ~covered, ~has_value), axis=0)[0]

    gain_db = np.maximum(to_gain_db(values, request.quantity, offsets_db[:, None]), NO_PATH_DB)
    gain_db = np.where(has_value, np.minimum(gain_db, -NO_PATH_DB), np.nan)
    is_same_place = np.linalg.norm(places - places[owner, index], axis=2) <= MAX_DEFAULT_TOLERANCE_M
    differs = is_same_place & (np.abs(gain_db - gain_db[owner, index]) > MAX_DISAGREEMENT_DB)
    if differs.any():
        other, receiver = np.argwhere(differs)[0]
        raise sources[other].blame(
            receiver,
            f"the value is {values[other, receiver]:g}, but {sources[owner[receiver]].path} has "
            f"{values[owner[receiver], receiver]:g} at {show(request.receivers[receiver])}. Files "
            "that are read together must be parts of one map. Remove any that is another "
            "transmitter's, another quantity or an older run.",
        )
    return owner, values[owner, index], (no_path | ~covered)[owner, index]
