"""The projected system of a plan's metres, and the way between it and degrees.

Degrees are always WGS 84, in arrays of (longitude, latitude). A projection flattens the Earth, so
its metres are true only near the place that it was made for.
"""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bsplan.checks import Array
from bsplan_extras.io.text.geo_extra import require

MAX_SCALE_ERROR = 0.005  # UTM errs by 0.1% in its zone, and Web Mercator by at least 0.67%
MAX_TURN_DEG = 45.0  # between north and the y axis
MAX_UTM_LATITUDE = 84.0
_CODE = re.compile(r"(?:urn:ogc:def:crs:)?(EPSG|ESRI):(?:[\d.]*:)?(\d{1,7})", re.IGNORECASE)
# PROJ has other keys, such as +init and +nadgrids, that would open the files that they name.
_PROJ_KEYS = "proj|zone|south|lat_[012]|lat_ts|lon_0|k|k_0|[xy]_0|ellps|units|no_defs|type"
_PROJ_TEXT = re.compile(rf"(?:\s*\+(?:(?:{_PROJ_KEYS})(?:=[\w.-]+)?|datum=WGS84)(?=\s|$))+\s*")


@contextmanager
def offline() -> Iterator[None]:
    """PROJ may be set up to download corrections between datums. Reading a file must not."""
    from pyproj import network

    was_enabled = network.is_network_enabled()
    network.set_network_enabled(False)
    try:
        yield
    finally:
        network.set_network_enabled(was_enabled)


def transform(transformer: Any, points: Array, direction: str) -> Array:
    """(n, 2 or 3) -> (n, 2), "FORWARD" or "INVERSE" through one of pyproj's transformers."""
    # pyproj takes an array of one as a number.
    x, y = points[0, :2] if len(points) == 1 else points[:, :2].T
    with offline():
        return np.column_stack(transformer.transform(x, y, direction=direction))


class Projection:
    """A projected system, named as in "EPSG:32756" or by a PROJ string, "+proj=tmerc ..."."""

    def __init__(self, name: str) -> None:
        if code := _CODE.fullmatch(name.strip()):
            name = f"{code[1].upper()}:{code[2]}"
        elif not _PROJ_TEXT.fullmatch(name):
            raise ValueError(
                f'{name[:80]!r} names no coordinate system. Give its code, as in "EPSG:32756".'
            )
        pyproj = require("pyproj", "working with degrees or a coordinate system")
        self.name = name
        try:
            with offline():
                self._crs = pyproj.CRS(name)
                self._transformer = pyproj.Transformer.from_crs(4326, self._crs, always_xy=True)
        except pyproj.exceptions.ProjError:
            raise ValueError(
                f"{name!r} is no known coordinate system. Check the code, which QGIS shows in the "
                "corner of its window."
            ) from None
        self._earth = pyproj.Geod(ellps="WGS84")

    def __str__(self) -> str:
        return self.name if self._crs.name == "unknown" else f"{self.name} ({self._crs.name})"

    @property
    def wkt(self) -> str:
        return self._crs.to_wkt()

    def to_metres(self, degrees: Array) -> Array:
        """(n, 2) longitude and latitude -> (n, 2) x and y; inf where the system does not reach.

        They are rounded to the millimetre, so that a study does not hang on PROJ's last digits.
        """
        return transform(self._transformer, degrees, "FORWARD").round(3) + 0.0

    def to_degrees(self, points: Array) -> Array:
        """(n, 2 or 3) in metres -> (n, 2) longitude and latitude."""
        return transform(self._transformer, points, "INVERSE")

    def y_axis_bearing_deg(self, point: Array) -> float:
        """How far the y axis turns clockwise from true north at `point` (2 or 3,)."""
        here, there = self.to_degrees(point[:2] + np.array([(0.0, 0.0), (0.0, 100.0)])).tolist()
        return float(self._earth.inv(*here, *there)[0])

    def is_made_for(self, degrees: Array, margin_deg: float = 3.0) -> NDArray[np.bool_]:
        """(n, 2) -> (n,) whether each place is in or near the system's area of use, if stated."""
        if self._crs.area_of_use is None:
            return np.ones(len(degrees), dtype=bool)
        west, south, east, north = self._crs.area_of_use.bounds
        width_deg = (east - west) % 360 or 360
        along = (degrees[:, 0] - west + margin_deg) % 360 <= width_deg + 2 * margin_deg
        return along & (south - margin_deg <= degrees[:, 1]) & (degrees[:, 1] <= north + margin_deg)

    def check_unit(self) -> None:
        """Refuse a system that is not projected, or whose unit is not the metre."""
        if not self._crs.is_projected:
            raise ValueError(
                f"{self} is not a projected system, and crs names the system of the metres. "
                "Give the area's UTM zone. A plan in degrees may leave crs out, to have it chosen."
            )
        if (axis := self._crs.axis_info[0]).unit_conversion_factor != 1:
            raise ValueError(
                f"{self} counts in the unit {axis.unit_name!r}, not in metres. Use a system in "
                "metres, such as the area's UTM zone."
            )

    def check_true_metres(self, points: Array) -> None:
        """Refuse the system if, around `points` (n, 2 or 3), it bends lengths or directions."""
        lower, upper = points[:, :2].min(axis=0), points[:, :2].max(axis=0)
        corners = np.array([lower, upper, (lower[0], upper[1]), (upper[0], lower[1])])
        step_m, half = 100.0, np.sqrt(0.5)
        directions = np.array([(0, 1), (1, 0), (half, half), (half, -half)])  # +y and +x first
        start = np.repeat(corners, len(directions), axis=0)
        end = start + step_m * np.tile(directions, (len(corners), 1))
        here, there = self.to_degrees(start), self.to_degrees(end)
        if not np.isfinite([here, there]).all():
            raise ValueError(f"the area lies off the map of {self}. Check crs, and the area.")
        bearing_deg, _, true_m = self._earth.inv(*here.T, *there.T)
        worst = int(np.argmax(np.abs(true_m / step_m - 1)))
        instead = f'Use a system made for this place, such as "{utm_zone(here)}".'
        if abs(true_m[worst] / step_m - 1) > MAX_SCALE_ERROR:
            raise ValueError(
                f"the units of {self} are not true metres at {show_degrees(here[worst])}, where "
                f"100 of them measure {true_m[worst]:.1f} m. {instead}"
            )
        if np.abs((bearing_deg[:2] - (0, 90) + 180) % 360 - 180).max() > MAX_TURN_DEG:
            raise ValueError(f"in {self}, x does not point east and y north here. {instead}")


def utm_zone(degrees: Array) -> str:
    """The code of the UTM zone at the middle of places (n, 2), which may lie astride 180°."""
    east_of_first = (degrees[:, 0] - degrees[0, 0] + 180) % 360 - 180
    longitude = degrees[0, 0] + (east_of_first.min() + east_of_first.max()) / 2
    is_north = degrees[:, 1].min() + degrees[:, 1].max() >= 0
    return f"EPSG:{(32601 if is_north else 32701) + int((longitude + 180) % 360 // 6)}"


def is_wgs84_degrees(name: str) -> bool:
    return bool(re.search(r"(CRS:?84|EPSG:(?:[\d.]*:)?(4326|4979))$", name, re.IGNORECASE))


def show_degrees(place: Array) -> str:
    """(longitude, latitude) as people say it, such as 33.8700°S 151.2100°E."""
    longitude, latitude = place.tolist()
    return f"{abs(latitude):.4f}°{'NS'[latitude < 0]} {abs(longitude):.4f}°{'EW'[longitude < 0]}"
