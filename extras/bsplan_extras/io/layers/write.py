"""Points as GeoJSON and KML, and values at the receivers as GeoTIFF."""

import json
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any
from xml.etree import ElementTree
from xml.etree.ElementTree import SubElement

import numpy as np
from numpy.typing import NDArray

from bsplan.checks import Array
from bsplan.storage import write_atomically
from bsplan_extras.io.coordinates.crs import Projection
from bsplan_extras.io.coordinates.points import spacing_m
from bsplan_extras.io.text.geo_extra import require

DEGREE_DIGITS = 7  # about a centimetre, so that degrees come back as they were given
MAX_PIXELS_ACROSS = 5000
ARROW_M = 60.0  # the length of the line that shows a sector's direction in KML
NOT_XML = re.compile("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]")

Row = dict[str, Any]


def write_geojson(path: Path, rows: Sequence[Row]) -> None:
    """One point for each row, at its `latitude` and `longitude`, with the row as its properties."""
    features = [
        {
            "type": "Feature",
            "geometry": {"type": "Point", "coordinates": [row["longitude"], row["latitude"]]},
            "properties": row,
        }
        for row in rows
    ]
    content = {"type": "FeatureCollection", "features": features}
    write_atomically(path, (json.dumps(content, indent=1, ensure_ascii=False) + "\n").encode())


def write_kml(path: Path, rows: Sequence[Row], projection: Projection) -> None:
    """One placemark for each row, under its `name`, and a line along its `azimuth_deg` if any.

    The lines have a folder of their own, for QGIS draws no placemark that mixes kinds of shape.
    """
    root = ElementTree.Element("kml", xmlns="http://www.opengis.net/kml/2.2")
    document = SubElement(root, "Document")
    SubElement(document, "name").text = path.stem
    lines = ElementTree.Element("Folder")
    SubElement(lines, "name").text = "azimuths"
    for row in rows:
        placemark = SubElement(document, "Placemark")
        SubElement(placemark, "name").text = NOT_XML.sub(" ", row["name"])
        data = SubElement(placemark, "ExtendedData")
        for key, value in row.items():
            if key != "name" and value is not None:
                text = NOT_XML.sub(" ", str(value))
                SubElement(SubElement(data, "Data", name=key), "value").text = text
        start = f"{row['longitude']},{row['latitude']}"
        SubElement(SubElement(placemark, "Point"), "coordinates").text = start
        if row.get("azimuth_deg") is not None:
            angle = np.radians(
                row["grid_azimuth_deg" if "grid_azimuth_deg" in row else "azimuth_deg"]
            )
            tip = (row["x_m"] + ARROW_M * np.sin(angle), row["y_m"] + ARROW_M * np.cos(angle))
            longitude, latitude = projection.to_degrees(np.array([tip]))[0].round(DEGREE_DIGITS)
            line = SubElement(SubElement(lines, "Placemark"), "LineString")
            SubElement(line, "coordinates").text = f"{start} {longitude},{latitude}"
    if len(lines) > 1:
        document.append(lines)
    ElementTree.indent(root)
    write_atomically(path, ElementTree.tostring(root, "UTF-8", xml_declaration=True) + b"\n")


class ReceiverGrid:
    """A north-up grid of square pixels, centred on the receivers if those form a grid.

    A pixel shows the lowest receiver in it, and has no data if it holds none. `pixel_of` (n_rx,)
    is each receiver's pixel, counted row by row.
    """

    def __init__(
        self, receivers: Array, projection: Projection | None, max_pixels: int = MAX_PIXELS_ACROSS
    ) -> None:
        xy = receivers[:, :2]
        pixel_m = round(spacing_m(xy), 6)
        self.pixel_m = max(
            pixel_m if 0 < pixel_m < np.inf else 1.0, np.ptp(xy, axis=0).max() / max_pixels
        )
        self.projection, self.north_west = projection, np.array([xy[:, 0].min(), xy[:, 1].max()])
        columns, rows = np.rint(np.abs(xy - self.north_west) / self.pixel_m).astype(int).T
        self.shape = (rows.max() + 1, columns.max() + 1)
        lowest_first = np.lexsort(receivers.T)
        self.pixel_of = np.ravel_multi_index((rows, columns), self.shape)
        self._pixels, first = np.unique(self.pixel_of[lowest_first], return_index=True)
        self._shown = lowest_first[first]

    def band(self, values: NDArray[Any], no_data: float) -> NDArray[Any]:
        """`values` (n_rx,) as pixels, from the north-west corner."""
        band = np.full(self.shape, no_data, dtype=values.dtype)
        band.flat[self._pixels] = values[self._shown]
        return band

    def transform(self) -> Any:
        west, north = self.north_west + np.array([-0.5, 0.5]) * self.pixel_m
        rasterio = require("rasterio", "Placing a raster")
        return rasterio.Affine(self.pixel_m, 0, west, 0, -self.pixel_m, north)

    def write(
        self,
        path: Path,
        values: NDArray[Any],
        no_data: float,
        description: str,
        legend: dict[int, tuple[str, tuple[int, ...]]] | None = None,
    ) -> None:
        """Write `values` (n_rx,) as a GeoTIFF. `legend` gives whole values a name and a colour."""
        rasterio = require("rasterio", f"{path}: writing a GeoTIFF")
        band = self.band(values, no_data)
        with rasterio.MemoryFile() as memory:
            with memory.open(
                driver="GTiff",
                height=self.shape[0],
                width=self.shape[1],
                count=1,
                dtype=band.dtype,
                nodata=no_data,
                crs=self.projection and self.projection.wkt,
                transform=self.transform(),
                compress="deflate",
            ) as raster:
                if legend:
                    raster.write_colormap(1, {value: rgb for value, (_, rgb) in legend.items()})
                    raster.update_tags(1, **{f"VALUE_{v}": name for v, (name, _) in legend.items()})
                raster.set_band_description(1, description)
                raster.write(band, 1)
            write_atomically(path, memory.read())
        # QGIS keeps a raster's statistics in this file, and would stretch the new one by them.
        path.with_name(f"{path.name}.aux.xml").unlink(missing_ok=True)
