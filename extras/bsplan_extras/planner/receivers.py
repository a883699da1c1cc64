"""A plan's [receivers], and the demand at each."""

from typing import Any

import numpy as np
from scipy.spatial import KDTree

import bsplan
from bsplan.checks import Array
from bsplan.radio.scenario import grid
from bsplan_extras.io import read_demand
from bsplan_extras.io.coordinates.points import first_repeat, show, spacing_m
from bsplan_extras.io.layers.polygon import Polygon
from bsplan_extras.io.rasters.opening import is_raster
from bsplan_extras.io.text.decoding import fault
from bsplan_extras.planner.areas import with_height
from bsplan_extras.planner.sections import Section
from bsplan_extras.planner.tables import (
    MAX_RECEIVERS,
    TABLE_KEYS,
    Tables,
    refuse_repeats,
    refuse_table_keys,
)
from bsplan_extras.planner.terrain import Terrain

DEFAULT_HEIGHT_M = 1.5  # above the ground, where the plan has terrain


class CityWithin:
    """A `SionnaSimulator` with only the receivers in `outline`. It lays them in a rectangle."""

    def __init__(self, city: "bsplan.SionnaSimulator", outline: Polygon) -> None:
        self._city, self._outline, self._inside = city, outline, outline.contains(city.receivers)
        self.ground_m, self.roof_m, self.roofs = city.ground_m, city.roof_m, city.roofs
        self.rooftop_sites, self.trace_design = city.rooftop_sites, city.trace_design
        self.n_rays, self.physics = city.n_rays, city.physics

    @property
    def receivers(self) -> Array:
        return self._city.receivers[self._inside]

    def finer(self) -> "CityWithin":
        return CityWithin(self._city.finer(), self._outline)

    def __call__(self, positions: Array) -> Array:
        return self._city(positions)[:, self._inside]


def read_city(
    source: Section, area: Section, options: dict[str, Any], outline: Polygon | None
) -> "bsplan.SionnaSimulator | CityWithin":
    """The scene of the plan's [simulator], which is `source`, with the receivers of `area`."""
    area.refuse(["file"], "Sionna lays its own outdoor receivers. Give cell_m instead.")
    refuse_table_keys(area)
    layout: dict[str, Any] = {"lower": outline.lower, "upper": outline.upper} if outline else {}
    if outline is None:
        layout = {key: area.point(key, (2,)) for key in ("lower", "upper") if key in area}
    for key, keyword in {"cell_m": "cell_m", "height_m": "receiver_height_m"}.items():
        if key in area:
            layout[keyword] = area.number(key, above=0)
    with source.blamed():
        city = bsplan.SionnaSimulator(**options, **layout)
    if outline and not outline.contains(city.receivers).any():
        raise area.fault("cell_m", "no outdoor cell has its centre in the area. Lower cell_m.")
    return CityWithin(city, outline) if outline else city


def read_receivers(
    area: Section, tables: Tables, terrain: Terrain, outline: Polygon | None, has_weights: bool
) -> Array:
    """(n_rx, 2 or 3). A table's receivers keep its order, and their z if it has one."""
    if "file" in area:
        area.allow(["file", "height_m", *TABLE_KEYS], " beside file")
        points = _from_table(area, tables, has_weights)
    elif area.values:
        refuse_table_keys(area)
        points = _in_polygon(area, outline) if outline else _in_rectangle(area, tables)
    else:
        raise area.fault(None, "[receivers] needs lower, upper and cell_m, or a file. Add them.")
    if points.shape[1] == 3 or not terrain:
        return with_height(area, points)
    height_m = area.number_or("height_m", DEFAULT_HEIGHT_M)
    points = np.column_stack([points, np.full(len(points), height_m)])
    return terrain.raised(points, "ground", area.blame("height_m"))


def read_weights(
    goal: Section, tables: Tables, receivers: Array, outline: Polygon | None
) -> Array | None:
    """(n_rx,) the demand that `goal`, the plan's [objective], gives; None if it is even."""
    default = goal.number_or("default_weight", None, at_least=0)
    if "weights" not in goal:
        keys = ("default_weight", "band", *TABLE_KEYS)
        goal.refuse(keys, "{key} needs a file of weights. Add weights.")
        return None
    if not is_raster(path := goal.path("weights")):
        goal.refuse(["band"], "only a raster has bands. For a table, set columns instead.")
        return _weights_from_table(goal, tables, receivers, outline, default)
    refuse_table_keys(goal)
    crs = tables.frame.projection.name if tables.frame.projection else None
    band = str(goal.values["band"]) if "band" in goal else None
    return read_demand(path, receivers, crs=crs, default_weight=default, band=band)


def _from_table(area: Section, tables: Tables, has_weights: bool) -> Array:
    table = tables.open(area, "file", MAX_RECEIVERS)
    if not has_weights and table.has("weight"):
        tables.note(
            f'{table.path}: its weights count only with weights = "{table.path.name}" in '
            "[objective]."
        )
    points = tables.positions(table, table.column("z"))
    refuse_repeats(table, points, "Give each receiver once, with enough digits to tell them apart.")
    return points


def _in_rectangle(area: Section, tables: Tables) -> Array:
    lower, upper = area.point("lower", (2,)), area.point("upper", (2,))
    tables.frame.check(np.array([lower, upper]), area.blame("lower"))
    cell_m = area.number("cell_m", at_least=1e-3)
    cells = np.round((upper - lower) / cell_m)
    if cells.min() < 1:
        raise area.fault("upper", "upper must exceed lower by at least cell_m in x and y.")
    _check_count(area, cells.prod(), MAX_RECEIVERS, "receivers")
    return grid(lower, upper, cell_m)


def _in_polygon(area: Section, outline: Polygon) -> Array:
    """The cells' edges are whole multiples of `cell_m`, as those of most rasters are."""
    cell_m = area.number("cell_m", at_least=1e-3)
    first, last = np.floor(outline.lower / cell_m), np.ceil(outline.upper / cell_m)
    _check_count(area, (last - first).prod(), 10 * MAX_RECEIVERS, "cells in a box around the area")
    points = grid(first * cell_m, last * cell_m, cell_m)
    points = points[outline.contains(points)]
    if not len(points):
        raise area.fault("cell_m", "no cell has its centre in the area. Lower cell_m.")
    _check_count(area, len(points), MAX_RECEIVERS, "receivers")
    return points


def _check_count(area: Section, count: float, limit: int, what: str) -> None:
    if count > limit:
        raise area.fault(
            "cell_m",
            f"this gives {count:,.0f} {what}, and the limit is {limit:,}. "
            "Raise cell_m, or shrink the area.",
        )


def _weights_from_table(
    goal: Section, tables: Tables, receivers: Array, outline: Polygon | None, default: float | None
) -> Array:
    """(n_rx,) the sum of the rows nearest to each receiver, or `default` where none is."""
    table = tables.open(goal, "weights", MAX_RECEIVERS)
    if (column := table.column("weight")) is None:
        raise table.fault(
            None,
            f'no column is headed "weight". {table.list_headings()} Rename one, or name it in '
            '[objective], as in columns = { weight = "people" }.',
        )
    values = tables.positions(table, table.column("z"), column)
    points, weight = values[:, :-1], values[:, -1]
    refuse_repeats(table, points, "Give each point once, with the sum of its weights.")
    if (unusable := ~(np.isfinite(weight) & (weight >= 0))).any():
        raise table.fault(
            int(np.argmax(unusable)), "the weight is blank or negative. Give 0 for no demand."
        )
    if outline and (inside := outline.contains(points)).any() and not inside.all():
        tables.note(f"{table.path}: {(~inside).sum()} rows are outside the area, and do not count.")
        points, weight = points[inside], weight[inside]
    elif not outline or not inside.any():
        xy, margin_m = points[:, :2], spacing_m(receivers)
        lower, upper = receivers[:, :2].min(axis=0), receivers[:, :2].max(axis=0)
        outside = ((xy < lower - margin_m) | (xy > upper + margin_m)).any(axis=1)
        if outline or outside.any():
            row = int(np.argmax(outside))
            raise table.fault(
                row,
                f"{show(xy[row])} is outside the receivers, which span {show(lower)} to "
                f"{show(upper)}. Remove the row, or widen the area.",
            )
    n_dims = min(points.shape[1], receivers.shape[1])
    if first_repeat(receivers[:, :n_dims]):
        raise table.fault(None, "the receivers stand at several heights. Add a column z.")
    nearest = KDTree(receivers[:, :n_dims]).query(points[:, :n_dims])[1]
    order = np.lexsort(points.T)  # the same sums, to the last bit, in any row order
    weights = np.bincount(nearest[order], weight[order], len(receivers))
    unlisted = np.bincount(nearest, minlength=len(receivers)) == 0
    if unlisted.any() and default is None:
        raise fault(
            table.path,
            None,
            f"{unlisted.sum()} of the {len(receivers)} receivers have no row, such as "
            f"{show(receivers[np.argmax(unlisted)])}. Add rows, or set default_weight in "
            "[objective].",
        )
    return np.where(unlisted, default or 0.0, weights)
