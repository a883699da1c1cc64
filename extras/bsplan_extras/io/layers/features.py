"""`read_layer`: the points or polygons of a GeoPackage, a shapefile, GeoJSON, KML or KMZ.

pyogrio and shapely read the first two. For the text formats, a guard in front of GDAL would have
to parse all that `geojson` and `kml` do. As measured with GDAL 3.12, it drops a damaged hole or
part of a GeoJSON polygon with no warning, and fetches a linked coordinate system. In KML it reads
"11,57,48,14" as (11, 57), drops values that have no schema, and orders placemarks by folder.
"""

from pathlib import Path

from bsplan_extras.io.coordinates.projection import UNNAMED
from bsplan_extras.io.layers import datasets
from bsplan_extras.io.layers.geojson import read_geojson
from bsplan_extras.io.layers.kml import read_kml
from bsplan_extras.io.layers.shapes import ABOVE_GROUND, ALTITUDE, Feature, Layer, Layers
from bsplan_extras.io.text.decoding import fault

__all__ = ["ABOVE_GROUND", "ALTITUDE", "SUFFIXES", "UNNAMED", "Feature", "Layer", "read_layer"]

SUFFIXES = (".geojson", ".json", ".kml", ".kmz", *datasets.SUFFIXES)


def read_layer(
    path: Path,
    encoding: str | None = None,
    *,
    kind: str = "points",
    name: str | None = None,
    crs: str | None = None,
) -> Layer:
    """The layer called `name`, or else the only one that holds `kind`: "points" or "polygons".

    `crs` is the system of the plan's metres, or UNNAMED if the plan has metres and names none.
    A layer in those metres stays in them, as does one that states no system. Others become degrees.
    """
    if (suffix := path.suffix.lower()) in datasets.SUFFIXES:
        with datasets.open_layers(path, encoding, kind, crs) as layers:
            layer = _choose(path, layers, kind, name)
    elif suffix in (".kml", ".kmz"):
        layer, linked = read_kml(path, encoding)
        if name is not None or (linked and not layer.holds(kind)):
            layer = _choose(path, linked, kind, name)
        elif others := [each for each, read in linked.items() if read().holds(kind)]:
            layer = layer.noting(f"the {kind} of its linked layer {others[0]!r} are left out.")
    elif name is not None:
        raise fault(path, None, "GeoJSON has only one layer. Remove layer from the plan.")
    else:
        layer = read_geojson(path, encoding, crs)
    if unplaced := [feature.place for feature in layer.features if not feature.is_placed]:
        layer = layer.noting(
            f"features with no geometry are left out: {len(unplaced):,} of "
            f"{len(layer.features):,}, the first at {layer.counts_in} {unplaced[0]}."
        )
    return layer


def _choose(path: Path, layers: Layers, kind: str, name: str | None) -> Layer:
    if name is not None:
        if name not in layers:
            listed = ", ".join(map(repr, list(layers)[:40]))
            remedy = f"Set layer to one of {listed}." if layers else "Remove layer from the plan."
            raise fault(path, None, f"it has no layer {name!r}. {remedy}")
        return layers[name]()
    found = {each: read() for each, read in layers.items()}
    if len(names := [each for each, layer in found.items() if layer.holds(kind)]) > 1:
        raise fault(
            path,
            None,
            f"the layers {', '.join(map(repr, names[:40]))} each hold {kind}. Choose one beside "
            f'the file in the plan, as in layer = "{names[0]}".',
        )
    return found[names[0]] if names else max(found.values(), key=lambda layer: len(layer.features))
