"""The areas of a plan: between two corners, or inside polygons."""

import numpy as np

from bsplan.checks import Array
from bsplan.radio.regions import Box
from bsplan_extras.io.coordinates.points import show
from bsplan_extras.io.coordinates.projection import could_be_degrees
from bsplan_extras.io.layers.features import SUFFIXES, read_layer
from bsplan_extras.io.layers.polygon import Polygon, closed_ring
from bsplan_extras.planner.frame import read_degrees
from bsplan_extras.planner.sections import Section
from bsplan_extras.planner.tables import Tables

MAX_POLYGONS = 10_000
MAX_CORNERS = 1_000_000
AREA_KEYS = ("lower", "upper", "area")
_NO_FILE = "layer describes a file, and none is named. Remove it."

Parts = list[list[Array]]  # for each polygon, its outline (n, 2) and then those of its holes


def is_shaped(section: Section) -> bool:
    """Whether the area is no rectangle in the plan's metres. Nor is a rectangle in degrees."""
    corners = (section.values.get(key) for key in ("lower", "upper"))
    return "area" in section or any(isinstance(corner, dict) for corner in corners)


def read_region(section: Section, tables: Tables, *, is_zone: bool = False) -> Box:
    """The area of a station or an excluded zone, with the z of its corners or of `height_m`."""
    if "area" not in section:
        section.refuse(["layer"], _NO_FILE)
    if "area" in section:
        corners = np.zeros((2, 2))
    elif is_shaped(section):
        corners = _same_size(section, *_degree_corners(section))
    else:
        corners = _same_size(section, section.point("lower"), section.point("upper"))
    corners = with_height(section, corners)
    if is_shaped(section):
        z_m = (corners[:, 2].min(), corners[:, 2].max()) if corners.shape[1] == 3 else None
        return read_polygon(section, tables, z_m, is_zone=is_zone)
    tables.frame.check(corners, lambda row, cause: section.fault(AREA_KEYS[row], cause))
    lower, upper = corners
    if (lower > upper).any() or (lower == upper).all():
        raise section.fault(
            "upper", f"no room lies between {show(lower)} and {show(upper)}. Put upper above lower."
        )
    return Box(lower, upper)


def read_polygon(
    section: Section,
    tables: Tables,
    z_m: tuple[float, float] | None = None,
    *,
    is_zone: bool = False,
) -> Polygon:
    """The area of a section that `is_shaped`. A file of zones may hold some that are far away."""
    key = "area" if "area" in section else "lower"
    if not isinstance(section.values.get("area"), str):
        section.refuse(["layer"], _NO_FILE)
    if key == "lower":
        outline = _between(*_degree_corners(section))
        parts = [[tables.frame.to_metres(outline, section.blame(key))]]
    elif "lower" in section or "upper" in section:
        raise section.fault(key, "give either area, or lower and upper. Remove one.")
    elif isinstance(section.values[key], list):
        parts = [[_listed_outline(section, tables)]]
    else:
        parts = _from_file(section, tables, is_zone)
    with section.blamed(key):
        return Polygon(parts, z_m)


def with_height(section: Section, points: Array) -> Array:
    """`points` (n, 2 or 3), with the section's `height_m` as z if it has one."""
    if "height_m" not in section:
        return points
    if points.shape[1] == 3:
        raise section.fault(
            "height_m",
            "the positions have a z already. Remove it, or height_m. A file's z is left out with "
            "columns = { z = false }.",
        )
    return np.column_stack([points, np.full(len(points), section.number("height_m"))])


def _same_size(section: Section, lower: Array, upper: Array) -> Array:
    if len(lower) != len(upper):
        raise section.fault("upper", "only one of lower and upper has a z. Give both, or neither.")
    return np.array([lower, upper])


def _degree_corners(section: Section) -> tuple[Array, Array]:
    for key in ("lower", "upper"):
        if not isinstance(section.required(key), dict):
            raise section.fault(key, "only one of lower and upper is in degrees. Give both alike.")
    has_z = section.name != "receivers"
    return read_degrees(section.inner("lower"), has_z), read_degrees(section.inner("upper"), has_z)


def _between(first: Array, second: Array) -> Array:
    """The outline along the parallels and meridians of two corners. A projection bends those."""
    west, south, north = first[0], first[1], second[1]
    east = west + (second[0] - west + 180) % 360 - 180
    corners = np.array([(west, south), (east, south), (east, north), (west, north)])
    sides = np.linspace(corners, np.roll(corners, -1, axis=0), 8, endpoint=False, axis=1)
    return sides.reshape(-1, 2)


def _listed_outline(section: Section, tables: Tables) -> Array:
    given = section.values["area"]
    if len(given) < 3 or len({isinstance(corner, dict) for corner in given}) > 1:
        raise section.fault(
            "area",
            "area must be a file's name, or three or more corners: all [x, y], or all "
            "{ lat = ..., lon = ... }.",
        )
    each = [section.with_value("area", corner) for corner in given]
    if isinstance(given[0], dict):
        degrees = np.array([read_degrees(corner.inner("area"), False) for corner in each])
        return tables.frame.to_metres(degrees, section.blame("area"))
    outline = np.array([corner.point("area", (2,)) for corner in each])
    tables.frame.check(outline, section.blame("area"))
    return outline


def _from_file(section: Section, tables: Tables, is_zone: bool) -> Parts:
    path, frame = section.path("area"), tables.frame
    if path.suffix.lower() not in SUFFIXES:
        raise section.fault(
            "area", f"{path} is no GeoPackage, shapefile, GeoJSON, KML or KMZ. Export one of these."
        )
    name = section.string("layer") if "layer" in section else None
    layer = read_layer(path, tables.encoding, kind="polygons", name=name, crs=frame.crs)
    for message in layer.notes:
        tables.note(message)
    found = [(feature.place, rings) for feature in layer.features for rings in feature.polygons]
    if not found:
        raise layer.nothing_of("polygons", "Draw the area as a polygon, not as a line or points.")
    corners = np.vstack([rings[0] for _, rings in found])
    in_degrees = layer.in_degrees or (
        frame.projection is not None and could_be_degrees(corners) and frame.are_far(corners).all()
    )
    near = []
    if is_zone and (frame.projection or not in_degrees):
        place = frame.project if in_degrees else np.asarray
        near = [each for each in found if frame.comes_near(place(each[1][0]))]
    found = near or found
    sizes = [len(ring) for _, rings in found for ring in rings]
    if len(found) > MAX_POLYGONS or sum(sizes) > MAX_CORNERS:
        raise section.fault(
            "area",
            f"the limits are {MAX_POLYGONS:,} polygons and {MAX_CORNERS:,} corners. Simplify the "
            f"shapes in {path}, or clip them to the area.",
        )
    places = np.repeat([place for place, rings in found for _ in rings], sizes)
    xy = np.vstack([ring for _, rings in found for ring in rings])

    def blame(row: int, cause: str) -> ValueError:
        return ValueError(f"{path}, {layer.counts_in} {places[row]}: {cause}")

    if in_degrees:
        xy = frame.project(xy) if near else frame.to_metres(xy, blame)
    elif not near:
        frame.check(xy, blame, "If they are degrees, export the layer with its coordinate system.")
    starts = np.cumsum([0, *sizes[:-1]])
    rings_m = np.split(xy, starts[1:])
    for row, ring in zip(starts, rings_m, strict=True):
        try:
            closed_ring(ring)
        except ValueError as error:
            raise blame(row, str(error)) from None
    each = iter(rings_m)
    return [[next(each) for _ in rings] for _, rings in found]
