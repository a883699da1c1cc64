"""Between the receivers' metres and the coordinate system of a file."""

import re
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from bsplan.checks import Array
from bsplan_extras.io.coordinates.crs import Projection, offline, transform
from bsplan_extras.io.coordinates.points import Points, look_like_degrees, show
from bsplan_extras.io.text.decoding import fault
from bsplan_extras.io.text.geo_extra import require

WGS84 = "EPSG:4326"
UNNAMED = "unnamed"  # in place of a crs: the receivers are in metres of a system that has no name

# PROJ lets a definition name files of corrections, which it then opens or downloads.
_NAMES_A_FILE = re.compile(
    r'grids=(?!@null[\s"])|PARAMETERFILE|PROJ4_GRIDS|(?:init|file|model)=|"PROJ[ -]', re.IGNORECASE
)
_GEOGRAPHIC = re.compile(r"(?:COMP\w+\[[^\[]*)?GEO[GD]\w+\[|Projection\s+GEOGRAPHIC", re.IGNORECASE)
_UNIT = re.compile(r'UNIT\["([^"]*)",\s*(\d+\.?\d*)', re.IGNORECASE)


def check_crs(crs: object) -> None:
    """Whether PROJ knows it shows only when a file needs it, so that the others need no extra."""
    if crs is not None and not (isinstance(crs, str) and crs.strip()):
        raise ValueError(f'crs must be text, such as "EPSG:32756", not {crs!r}.')


def is_geographic(definition: str) -> bool:
    """Whether the system that a file defines is in degrees. This needs no extra."""
    return definition == WGS84 or bool(_GEOGRAPHIC.match(definition))


def other_unit(definition: str) -> str | None:
    """The unit of the system that a file defines, unless it is the metre. This needs no extra."""
    if is_geographic(definition):
        return "degrees"
    units = _UNIT.findall(re.split(r"VERT_?C", definition)[0])
    return units[-1][0] if units and float(units[-1][1]) != 1 else None


def is_local(definition: str) -> bool:
    """Whether the system that a file defines is tied to no place on the Earth."""
    return definition.upper().startswith(("LOCAL_CS", "ENGCRS"))


def has_feet(definition: str) -> bool:
    """Whether the last unit that a file's system states, and so that of heights, is a foot."""
    return any(0.3 < float(size) < 0.31 for _, size in _UNIT.findall(definition)[-1:])


def refuse_named_files(path: Path, definition: str) -> None:
    if _NAMES_A_FILE.search(definition):
        raise fault(
            path,
            None,
            "its coordinate system names another file, which is not opened. Save it in a system "
            "that has an EPSG code, such as the area's UTM zone.",
        )


def is_plans_own(path: Path, definition: str, crs: str | None) -> bool:
    """Whether the system that `path` defines is `crs`, or is in metres while `crs` is UNNAMED."""
    system, _ = _stated(path, definition, WGS84)
    if crs is None or crs == UNNAMED:
        return crs == UNNAMED and not other_unit(definition)
    return bool(system.equals(_projection(crs).wkt, ignore_axis_order=True))


def to_degrees(path: Path, definition: str, xy: Array) -> Array:
    """`xy` (n, 2), from the system that `path` defines to longitude and latitude."""
    system, transformer = _stated(path, definition, WGS84)
    degrees = transform(transformer, xy, "INVERSE")
    is_lost = ~(np.abs(degrees) <= 360).all(axis=1)
    if is_lost.all() or (system.is_projected and look_like_degrees(xy)):
        raise fault(
            path,
            None,
            f"it states the system {system.name!r}, which coordinates such as {show(xy[0])} do not "
            "fit. Assign the system that they are in, and export it again.",
        )
    return degrees


def could_be_degrees(xy: Array) -> bool:
    """Whether points (n, 2) are all small enough for longitudes and latitudes, in either order."""
    return bool(np.abs(xy).max() <= 360)


def to_metres(
    points: Points, receivers: Array, crs: str | None, in_degrees: bool = False
) -> Points:
    """`points` themselves, unless they are longitudes and latitudes that `crs` can project.

    They are if `in_degrees` says so, or if they are all that small and the receivers are not.
    """
    xy = points.positions[:, :2]
    if crs is None or not (
        in_degrees or (could_be_degrees(xy) and not could_be_degrees(receivers[:, :2]))
    ):
        return points
    own = convert(points.path, receivers[:, :2], crs, WGS84)
    if slip := find_slip(xy, own):
        raise points.fault(
            0, f"{show(xy[0])} is no longitude and latitude near the receivers. {slip}"
        )
    metres = convert(points.path, xy, crs, WGS84, to_receivers=True)
    if (unusable := ~np.isfinite(metres).all(axis=1)).any():
        row = int(np.argmax(unusable))
        raise points.fault(
            row,
            f"{show(xy[row])} is no longitude and latitude that {crs} can hold. Give decimal "
            "degrees, and check crs.",
        )
    positions = np.column_stack([metres, points.positions[:, 2:]])
    return Points(points.path, positions, points.lines, were_degrees=True)


def find_slip(lon_lat: Array, receivers: Array, in_table: bool = True) -> str | None:
    """The usual mistake that keeps degrees (n, 2) away from the receivers' degrees, if one does."""
    swapped = "Latitude and longitude seem swapped."
    west = "The longitudes seem to have the wrong sign: west is negative. Change their sign"
    south = "The latitudes seem to have the wrong sign: south is negative. Change their sign"
    both = "Both seem to have the wrong sign: west and south are negative. Change their signs."
    if in_table:
        swapped += " Head the columns lat and lon, each over its own values."
        west += ', or, if they count westwards as SPLAT!\'s do, head them "lon west"'
        south += ', or, if they count southwards, head them "lat south"'
    else:
        swapped += " Export it with the longitude as x."
    box = np.array([lon_lat.min(axis=0), lon_lat.max(axis=0)])
    slips = [(box, None), (box[:, ::-1], swapped), (box * (-1, 1), f"{west}.")]
    slips += [(box * (1, -1), f"{south}."), (-box, both)]
    slips += [(box[:, ::-1] * signs, swapped) for signs in ((-1, 1), (1, -1), (-1, -1))]
    return next((cause for other, cause in slips if _meet(other, receivers)), None)


def _meet(lon_lat: Array, others: Array) -> bool:
    """Whether the boxes around two sets of degrees come within about a kilometre of each other."""
    lower, upper = others.min(axis=0) - 0.01, others.max(axis=0) + 0.01
    lon_lat = lon_lat + np.array([360 * np.round((lower[0] - lon_lat[:, 0].mean()) / 360), 0])
    return bool(((lon_lat.max(axis=0) >= lower) & (lon_lat.min(axis=0) <= upper)).all())


def convert(
    path: Path, xy: Array, crs: str, definition: str, *, to_receivers: bool = False
) -> Array:
    """`xy` (n, 2) from the receivers' `crs` to the system that `path` defines, or the other way.

    Longitude comes before latitude. A point that cannot be converted becomes inf.
    """
    _, transformer = _stated(path, definition, crs)
    if not to_receivers:
        _projection(crs).check_true_metres(xy)
    return transform(transformer, xy, "INVERSE" if to_receivers else "FORWARD")


@lru_cache(maxsize=4)
def _projection(crs: str) -> Projection:
    projection = Projection(crs)
    projection.check_unit()
    return projection


@lru_cache(maxsize=4)
def _stated(path: Path, definition: str, crs: str) -> tuple[Any, Any]:
    """The system that `path` defines, and pyproj's transformer to it from `crs` or from WGS84."""
    refuse_named_files(path, definition)
    pyproj = require("pyproj", f"{path}: converting its coordinates")
    own = WGS84 if crs == WGS84 else _projection(crs).wkt
    with offline(), suppress(pyproj.exceptions.ProjError):
        system = pyproj.CRS(WGS84) if definition == WGS84 else pyproj.CRS.from_wkt(definition)
        return system.to_2d(), pyproj.Transformer.from_crs(own, system.to_2d(), always_xy=True)
    raise fault(
        path,
        None,
        f"its coordinate system, {definition[:40]!r}, cannot be converted to {crs}. Save it again "
        "in a system that has an EPSG code. If it is in the receivers' system already and has a "
        ".prj file, you may remove that file instead.",
    )
