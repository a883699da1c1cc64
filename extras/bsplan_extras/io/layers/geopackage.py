"""A GeoPackage whose layers carry their QGIS styles, and such styles for rasters."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from xml.etree.ElementTree import Element, SubElement, tostring

import numpy as np
from numpy.typing import NDArray

from bsplan_extras.io.layers.write import NOT_XML, ReceiverGrid, Row
from bsplan_extras.io.text.geo_extra import require

Legend = Sequence[tuple[str, str]]  # each class's label, and its colour as #rrggbb
_SYMBOLS = {
    "Point": ("marker", "SimpleMarker", {"size": "3.2", "outline_color": "255,255,255,255"}),
    "LineString": ("line", "SimpleLine", {"line_width": "0.6"}),
    "MultiPolygon": ("fill", "SimpleFill", {"outline_style": "no"}),
}


@dataclass(frozen=True)
class StyledLayer:
    """`shapes` are GeoJSON's coordinates of one `kind`. A row's "class" counts in `legend`."""

    name: str
    kind: str
    shapes: Sequence[Any]
    rows: Sequence[Row]
    legend: Legend


def areas(name: str, grid: ReceiverGrid, classes: NDArray[Any], legend: Legend) -> StyledLayer:
    """One feature for each of the `classes` (n_rx,), made of its receivers' pixels."""
    band, parts = grid.band(classes.astype(np.int32), -1), dict[int, list[Any]]()
    outlines = require("rasterio.features", "Drawing areas").shapes
    for shape, number in outlines(band, band >= 0, transform=grid.transform()):
        parts.setdefault(int(number), []).append(shape["coordinates"])
    rows = [{"class": number, "label": legend[number][0]} for number in parts]
    return StyledLayer(name, "MultiPolygon", list(parts.values()), rows, legend)


def write_geopackage(path: Path, layers: Sequence[StyledLayer], crs: str) -> None:
    """Write those of `layers` that have features into a new file."""
    what = f"{path.name}: writing a GeoPackage"
    write, shape = require("pyogrio.raw", what).write, require("shapely.geometry", what).shape
    options = {"driver": "GPKG", "dataset_options": {"VERSION": "1.2"}}  # QGIS 3.22 warns of 1.4
    styles = []
    for layer in filter(lambda layer: layer.rows, layers):
        wkb = [shape({"type": layer.kind, "coordinates": each}).wkb for each in layer.shapes]
        kind = {"layer": layer.name, "geometry_type": layer.kind, "crs": crs}
        write(path, np.array(wkb, dtype=object), *_columns(layer.rows), **kind, **options)
        styles.append(
            {"f_table_catalog": "", "f_table_schema": "", "f_table_name": layer.name}
            | {"f_geometry_column": "geom", "styleName": layer.name, "styleQML": _style(layer)}
            | {"styleSLD": "", "useAsDefault": True, "description": "", "owner": "", "ui": ""}
            | {"update_time": np.datetime64("now", "ms")}  # without it, QGIS takes no style
        )
    write(path, None, *_columns(styles), layer="layer_styles", **options)


def write_raster_style(raster: Path, legend: Legend, up_to: Sequence[float] | None = None) -> None:
    """The .qml that QGIS opens with `raster`. A class is one value, or those `up_to` one."""
    root = Element("qgis", version="3.22")
    kind = "paletted" if up_to is None else "singlebandpseudocolor"
    renderer = SubElement(SubElement(root, "pipe"), "rasterrenderer", type=kind, band="1")
    if up_to is None:
        parent, tag = SubElement(renderer, "colorPalette"), "paletteEntry"
    else:
        shader = SubElement(renderer, "rastershader")
        parent, tag = SubElement(shader, "colorrampshader", colorRampType="DISCRETE"), "item"
    for value, (label, colour) in zip(up_to or range(len(legend)), legend, strict=True):
        SubElement(parent, tag, value=str(value), color=colour, alpha="255", label=label)
    raster.with_suffix(".qml").write_text(NOT_XML.sub(" ", tostring(root, "unicode")), "utf-8")


def _columns(rows: Sequence[Row]) -> tuple[list[NDArray[Any]], list[str]]:
    """Each column's values, in which None is a missing number, and the columns' names."""
    columns = [[np.nan if row[key] is None else row[key] for row in rows] for key in rows[0]]
    return [np.array(c, object if isinstance(c[0], str) else None) for c in columns], list(rows[0])


def _style(layer: StyledLayer) -> str:
    is_named = layer.kind == "Point"
    root = Element("qgis", version="3.22", labelsEnabled=str(int(is_named)))
    renderer = SubElement(root, "renderer-v2", type="categorizedSymbol", attr="class")
    categories, symbols = SubElement(renderer, "categories"), SubElement(renderer, "symbols")
    kind, drawn_as, look = _SYMBOLS[layer.kind]
    for number in sorted({row["class"] for row in layer.rows}):
        (label, colour), key = layer.legend[number], str(number)
        SubElement(categories, "category", value=key, symbol=key, label=label, render="true")
        alpha = "0.8" if kind == "fill" else "1"  # a base map shows through
        symbol = SubElement(symbols, "symbol", name=key, type=kind, alpha=alpha)
        drawing = SubElement(symbol, "layer", {"class": drawn_as}, enabled="1")
        rgba = ",".join(map(str, bytes.fromhex(f"{colour[1:]}ff")))
        for name, value in (look | {"line_color" if kind == "line" else "color": rgba}).items():
            SubElement(drawing, "prop", k=name, v=value)
    if is_named:
        labels = SubElement(SubElement(root, "labeling", type="simple"), "settings")
        text = SubElement(labels, "text-style", fieldName="name", fontSize="9", textOpacity="1")
        white = {"bufferColor": "255,255,255,255", "bufferOpacity": "1"}
        SubElement(text, "text-buffer", white, bufferDraw="1", bufferSize="0.8")
        SubElement(labels, "placement", placement="0", dist="2", distUnits="MM")
        SubElement(labels, "rendering", drawLabels="1")
    return NOT_XML.sub(" ", tostring(root, "unicode"))
