"""GeoJSON."""

import json
import re
from pathlib import Path
from typing import Any

import numpy as np

from bsplan_extras.io.coordinates.crs import Projection, is_wgs84_degrees
from bsplan_extras.io.coordinates.projection import UNNAMED, could_be_degrees
from bsplan_extras.io.layers.shapes import Feature, Layer, add_geometry, bad_feature
from bsplan_extras.io.text.containers import MAX_FILE_BYTES, MAX_NESTING
from bsplan_extras.io.text.decoding import fault, read_text

_DAMAGE = (AttributeError, KeyError, TypeError, ValueError, OverflowError, NotImplementedError)


def read_geojson(path: Path, encoding: str | None, crs: str | None) -> Layer:
    text = read_text(path, encoding, MAX_FILE_BYTES)
    content = _parse(path, "\n".join(text.lines))
    entries = content.get("features") if content["type"] == "FeatureCollection" else [content]
    if not isinstance(entries, list):
        raise fault(path, None, "its list of features is missing. Export it again.")
    layer = Layer(path, [], guessed=text.guessed)
    for number, entry in enumerate(entries, 1):
        try:
            given = entry.get("properties") or {}
            feature = Feature(number, {key: _as_text(value) for key, value in given.items()})
            if "id" in entry:
                feature.properties.setdefault("id", _as_text(entry["id"]))
            is_bare = entry.get("type") != "Feature" and {"coordinates", "geometries"} & {*entry}
            add_geometry(feature, entry if is_bare else entry["geometry"])
        except _DAMAGE as error:
            raise bad_feature(path, "feature", number, error) from None
        layer.features.append(feature)
    if content.get("crs"):
        return _from_system(layer, content["crs"], crs)
    in_metres = (xy := layer.xy()) and not any(map(could_be_degrees, xy))
    return layer.placed(None, crs) if in_metres else layer


def _parse(path: Path, text: str) -> dict[str, Any]:
    try:
        if _nesting(text) > MAX_NESTING:
            raise ValueError(f"it is nested deeper than the limit of {MAX_NESTING} levels")
        content = json.loads(text)
    except ValueError as error:
        line, cause = getattr(error, "lineno", None), getattr(error, "msg", error)
        if text.lstrip().startswith("<"):
            cause = "it is XML or a web page"
        elif cause == "Extra data":
            cause = "a second object begins, and all features must be in one FeatureCollection"
        raise fault(
            path, line, f"this is not valid GeoJSON: {cause}. Export the layer again as GeoJSON."
        ) from None
    if not isinstance(content, dict) or content.get("type", "Topology") == "Topology":
        raise fault(path, None, "this is JSON, but not GeoJSON. Export the layer as GeoJSON.")
    return content


def _nesting(text: str) -> int:
    """The depth of a JSON text's brackets, found without the recursion that parsing takes."""
    outside_strings = "".join(text.replace("\\\\", "").replace('\\"', "").split('"')[::2])
    codes = np.frombuffer(re.sub(r"[^][{}]+", "", outside_strings).encode(), dtype=np.uint8)
    steps = np.where(np.isin(codes, list(b"[{")), np.int8(1), np.int8(-1))
    return int(steps.cumsum(dtype=np.int32).max(initial=0))


def _as_text(value: Any) -> str:
    """A property as a table's cell. JSON can hold half of a character, which no file can."""
    return "" if value is None else str(value).encode(errors="replace").decode()


def _from_system(layer: Layer, stated: Any, crs: str | None) -> Layer:
    """GeoJSON is in degrees, unless it names a system, as QGIS does for a projected layer."""
    try:
        name = str(stated["properties"]["name"])
    except (KeyError, TypeError):
        raise fault(
            layer.path,
            None,
            "its crs has no name, and a link is not followed. Export it in EPSG:4326.",
        ) from None
    if is_wgs84_degrees(name):
        return layer
    try:
        system = Projection(name).wkt
    except ValueError as error:
        raise fault(layer.path, None, f"it states a crs, and {error}") from None
    # To degrees also from the plan's own system: stored studies have the millimetres of that way.
    return layer.placed(system, UNNAMED if crs == UNNAMED else None)
