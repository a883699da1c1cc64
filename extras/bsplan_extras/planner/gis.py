"""A report's files for a GIS: one GeoPackage with styles, and its parts as single files."""

from importlib.util import find_spec
from pathlib import Path

import numpy as np
from matplotlib.colors import to_hex

from bsplan.checks import NO_PATH_DB
from bsplan_extras.io.layers import geopackage
from bsplan_extras.io.layers.geopackage import StyledLayer
from bsplan_extras.io.layers.write import ARROW_M, ReceiverGrid, write_geojson, write_kml
from bsplan_extras.planner import plots
from bsplan_extras.planner.answer import OURS, TODAY, Answer
from bsplan_extras.planner.design_table import NO_RECEIVER, DesignTable, name_of
from bsplan_extras.planner.rows import Row
from bsplan_extras.planner.themes import themes

_SITE_KEYS = ("x_m", "y_m", "z_m", "latitude", "longitude", "above_ground_m", "power_mw")
_KINDS = [("Existing", "#1b1f24"), ("New", "#b0004f"), ("Off", "#999999")]


def write_layers(answer: Answer, design: DesignTable, folder: Path) -> list[str]:
    """Returns a sentence on what could not be written, if anything."""
    plan, result = answer.plan, answer.results[OURS]
    assert plan.projection is not None
    points: list[Row] = [
        {"name": name_of(row), "number": number} | row for number, row in enumerate(design.cells, 1)
    ]
    write_geojson(folder / "design.geojson", points)
    write_kml(folder / "design.kml", points, plan.projection)
    colours = map(to_hex, plots.palette(len(design.is_listed))[design.is_listed])
    found = themes(plan, result, [(p["name"], c) for p, c in zip(points, colours, strict=True)])
    sinr, server = found["sinr"], found["best_server"]
    server.classes[:] = design.server
    legend = {n: (name, (*bytes.fromhex(c[1:]), 255)) for n, (name, c) in enumerate(server.legend)}
    legend[0] = ("no path", legend[0][1])
    grid = ReceiverGrid(plan.scenario.receivers, plan.projection)
    numbers, sinr_db = server.classes.astype(np.uint16), np.maximum(result.sinr_db, NO_PATH_DB)
    grid.write(folder / "best_server.tif", numbers, NO_RECEIVER, "Best server", legend)
    grid.write(folder / "sinr_db.tif", sinr_db.astype("f4"), np.nan, "SINR (dB)")
    grid.write(folder / "rate_mbps.tif", result.rate_mbps.astype("f4"), np.nan, "Rate (Mbit/s)")
    geopackage.write_raster_style(folder / "best_server.tif", server.legend)
    geopackage.write_raster_style(folder / "sinr_db.tif", sinr.legend, sinr.up_to)
    if not (find_spec("pyogrio") and find_spec("shapely")):  # an earlier geo extra had neither
        return ["For design.gpkg, install the geo extra again: pip install '.[geo]'"]

    if TODAY in answer.results:
        name, before = next(iter(themes(plan, answer.results[TODAY], []).items()))
        found[f"{name}_today"] = before
    layers = [_sites(answer, design), _sectors(points)]
    layers += [geopackage.areas(name, grid, t.classes, t.legend) for name, t in found.items()]
    geopackage.write_geopackage(folder / "design.gpkg", layers, plan.projection.wkt)
    return []


def _sites(answer: Answer, design: DesignTable) -> StyledLayer:
    rows = []
    for n, row in design.stations.items():
        kind = int(not answer.plan.is_existing(n)) if row["on"] else 2
        rows.append(
            {"name": name_of(row), "class": kind, "label": _KINDS[kind][0]}
            | {key: answer.step_of(n).get(key, 0) for key in ("step", "cost")}
            | {key: row[key] for key in _SITE_KEYS if key in row}
        )
    return StyledLayer("sites", "Point", [(r["x_m"], r["y_m"]) for r in rows], rows, _KINDS)


def _sectors(points: list[Row]) -> StyledLayer:
    rows = [p | {"class": int(not p["on"])} for p in points if p.get("azimuth_deg") is not None]
    lines = []
    for row in rows:
        x, y, angle = row["x_m"], row["y_m"], np.radians(row["grid_azimuth_deg"])
        lines.append([(x, y), (x + ARROW_M * np.sin(angle), y + ARROW_M * np.cos(angle))])
    return StyledLayer("sectors", "LineString", lines, rows, [("On", "#1b1f24"), _KINDS[2]])
