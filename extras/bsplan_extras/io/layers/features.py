"""The points and polygons of GeoJSON, KML and KMZ files, with their properties."""

import json
import re
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np

from bsplan.checks import Array
from bsplan_extras.io.coordinates.crs import Projection, is_wgs84_degrees
from bsplan_extras.io.text.containers import LINE, MAX_FILE_BYTES, MAX_NESTING, parse_xml, unpack
from bsplan_extras.io.text.decoding import check_file, fault, read_text

SUFFIXES = (".geojson", ".json", ".kml", ".kmz")
# The headings that a point's third coordinate gets in a table.
ALTITUDE, ABOVE_GROUND = "altitude", "height above ground"


@dataclass
class Feature:
    """One entry of a file, found at `place`: a KML file's line, or a GeoJSON feature's number.

    Attributes:
        points: each is (longitude, latitude), perhaps with a third coordinate.
        polygons: each is its outline (n, 2), and then those of its holes.
        third: what the third coordinate means, or None if the file says to ignore it.
    """

    place: int
    properties: dict[str, str]
    points: list[Array] = field(default_factory=list)
    polygons: list[list[Array]] = field(default_factory=list)
    third: str | None = ALTITUDE


@dataclass(frozen=True)
class Layer:
    """A file's features, in degrees. `counts_in` is the word for their places: line or feature."""

    path: Path
    features: list[Feature]
    counts_in: str
    has_links: bool = False
    guessed: bool = False  # whether the encoding was

    def nothing_of(self, kind: str, remedy: str) -> ValueError:
        links = " Its links to other files are not followed." if self.has_links else ""
        return fault(self.path, None, f"it holds no {kind}.{links} {remedy}")


def read_layer(path: Path, encoding: str | None = None) -> Layer:
    if path.suffix.lower() == ".kmz":
        members = unpack(path, (".kml",))
        # The format's main document is the first at the top of the archive.
        if (main := min(members, key=lambda name: name.count("/"), default=None)) is None:
            raise fault(path, None, "this archive holds no .kml file. Save it again as KMZ.")
        return _kml(path, _as_declared(path, members[main]) or members[main])
    is_kml = path.suffix.lower() == ".kml"
    check_file(path, MAX_FILE_BYTES)
    if is_kml and (declared := _as_declared(path, path.read_bytes())):
        return _kml(path, declared)
    text = read_text(path, encoding, MAX_FILE_BYTES)
    return replace(
        (_kml if is_kml else _geojson)(path, "\n".join(text.lines)), guessed=text.guessed
    )


def _as_declared(path: Path, content: bytes) -> str | None:
    """XML's text, if it declares a code page. The parser knows only those of one byte."""
    found = re.match(rb"""<\?xml[^>]*encoding=["'](?!utf)([\w.-]+)""", content, re.IGNORECASE)
    try:
        return content.decode(found[1].decode()) if found else None
    except (LookupError, UnicodeError):
        raise fault(
            path, 1, "it is not in the encoding that it declares. Save it as UTF-8."
        ) from None


def _geojson(path: Path, text: str) -> Layer:
    try:
        if _nesting(text) > MAX_NESTING:
            raise ValueError(f"it is nested deeper than the limit of {MAX_NESTING} levels")
        content = json.loads(text)
    except ValueError as error:
        line, cause = getattr(error, "lineno", None), getattr(error, "msg", error)
        raise fault(path, line, f"this is not valid GeoJSON: {cause}. Export it again.") from None
    if not isinstance(content, dict) or "type" not in content:
        raise fault(path, None, "this is JSON, but not GeoJSON. Export the layer as GeoJSON.")
    entries = content.get("features") if content["type"] == "FeatureCollection" else [content]
    if not isinstance(entries, list):
        raise fault(path, None, "its list of features is missing. Export it again.")
    features = []
    for number, entry in enumerate(entries, 1):
        try:
            given = entry.get("properties") or {}
            feature = Feature(number, {key: _as_text(value) for key, value in given.items()})
            if "id" in entry:
                feature.properties.setdefault("id", _as_text(entry["id"]))
            _add_geometry(feature, entry["geometry"] if entry["type"] == "Feature" else entry)
        except (AttributeError, KeyError, TypeError, ValueError, OverflowError):
            raise ValueError(
                f"{path}, feature {number}: its geometry is missing or damaged. Mend or remove it."
            ) from None
        features.append(feature)
    if content.get("crs"):
        _to_degrees(path, content["crs"], features)
    return Layer(path, features, "feature")


def _nesting(text: str) -> int:
    """The depth of a JSON text's brackets, found without the recursion that parsing takes."""
    outside_strings = "".join(text.replace("\\\\", "").replace('\\"', "").split('"')[::2])
    codes = np.frombuffer(re.sub(r"[^][{}]+", "", outside_strings).encode(), dtype=np.uint8)
    steps = np.where(np.isin(codes, list(b"[{")), np.int8(1), np.int8(-1))
    return int(steps.cumsum(dtype=np.int32).max(initial=0))


def _as_text(value: Any) -> str:
    """A property as a table's cell. JSON can hold half of a character, which no file can."""
    return "" if value is None else str(value).encode(errors="replace").decode()


def _add_geometry(feature: Feature, geometry: dict[str, Any]) -> None:
    kind = geometry["type"]
    if kind == "GeometryCollection":
        for inner in geometry["geometries"]:
            _add_geometry(feature, inner)
        return
    shapes = geometry["coordinates"] if kind.startswith("Multi") else [geometry["coordinates"]]
    if kind in ("Point", "MultiPoint"):
        feature.points += list(_positions(shapes))
    elif kind in ("Polygon", "MultiPolygon"):
        feature.polygons += [[_positions(r)[:, :2] for r in rings] for rings in shapes if rings]
    elif kind not in ("LineString", "MultiLineString"):
        raise ValueError(kind)


def _positions(given: list[list[Any]]) -> Array:
    """(n, 2 or 3) finite numbers."""
    width = min(3, *map(len, given))
    positions = np.array([position[:width] for position in given], dtype=np.float64)
    if positions.ndim != 2 or width < 2 or not np.isfinite(positions).all():
        raise ValueError("these are no positions")
    return positions


def _to_degrees(path: Path, stated: Any, features: list[Feature]) -> None:
    """GeoJSON is in degrees, unless it names a system, as QGIS does for a projected layer."""
    try:
        name = str(stated["properties"]["name"])
    except (KeyError, TypeError):
        raise fault(
            path, None, "its crs has no name, and a link is not followed. Export it in EPSG:4326."
        ) from None
    if is_wgs84_degrees(name):
        return
    try:
        projection = Projection(name)
    except ValueError as error:
        raise fault(path, None, f"it states a crs, and {error}") from None
    for feature in features:
        for point in feature.points:
            point[:2] = projection.to_degrees(point[None])[0]
        feature.polygons = [list(map(projection.to_degrees, rings)) for rings in feature.polygons]


def _kml(path: Path, content: bytes | str) -> Layer:
    if isinstance(content, str):  # the parser would refuse a declaration after an empty line
        content = re.sub(r"\A(\s*)<\?xml[^>]*>", r"\1", content)
    root, features = parse_xml(path, content), []
    for placemark in root.iter("Placemark"):
        line = int(placemark.attrib[LINE])
        feature = Feature(line, dict(_kml_properties(placemark)), third=None)
        try:
            for point in placemark.iter("Point"):
                feature.points += list(_kml_positions(point))
                mode = point.findtext("altitudeMode", "").strip()  # by default, on the ground
                feature.third = {"absolute": ALTITUDE, "relativeToGround": ABOVE_GROUND}.get(mode)
            for polygon in placemark.iter("Polygon"):
                (outline,) = polygon.findall("outerBoundaryIs/LinearRing")
                rings = [outline, *polygon.findall("innerBoundaryIs/LinearRing")]
                feature.polygons.append([_kml_positions(ring)[:, :2] for ring in rings])
        except (TypeError, ValueError):
            raise fault(
                path,
                line,
                "this placemark's coordinates are missing or damaged. Write each position as "
                "longitude,latitude with decimal points.",
            ) from None
        features.append(feature)
    return Layer(path, features, "line", has_links=root.find(".//NetworkLink") is not None)


def _kml_properties(placemark: Element) -> Iterator[tuple[str, str]]:
    if (name := placemark.findtext("name")) is not None:
        yield "name", name
    for data in placemark.iter("Data"):
        yield data.get("name", ""), data.findtext("value", "")
    for data in placemark.iter("SimpleData"):
        yield data.get("name", ""), data.text or ""


def _kml_positions(geometry: Element) -> Array:
    text = " ".join(geometry.findtext("coordinates", "").split())
    tuples = [each.split(",") for each in re.sub(" ?, ?", ",", text).split()]
    if any(len(each) > 3 for each in tuples):  # decimal commas
        raise ValueError("these are no positions")
    return _positions(tuples)
