"""The pictures of a planning report: who serves where, how well, and how the search went."""

import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib import patheffects
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import PathPatch, Rectangle
from matplotlib.path import Path as Outline
from matplotlib.ticker import MaxNLocator

from bsplan.checks import Array
from bsplan.plots.style import STYLE, save
from bsplan.radio.objectives import Objective
from bsplan.radio.regions import Sites
from bsplan.radio.scenario import Scenario
from bsplan.study.result import Result
from bsplan_extras.io.layers.polygon import Polygon, signed_area_m2
from bsplan_extras.io.layers.write import ReceiverGrid
from bsplan_extras.planner.themes import NO_SIGNAL, best_cell
from bsplan_extras.planner.words import axis_label

PIXELS = 600
# Of matplotlib's "tab20": the light colours first, and no grey.
_COLOUR_ORDER = (1, 3, 5, 7, 9, 11, 13, 17, 19, 0, 2, 4, 6, 8, 10, 12, 16, 18)
NO_PATH = NO_SIGNAL[1]


def write_pictures(
    scenario: Scenario,
    objective: Objective,
    result: Result,
    labels: Sequence[str],
    folder: Path,
    traced: Result | None = None,
) -> None:
    """Write the report's pictures. A station whose label is "" is not built, and not drawn."""
    with mpl.rc_context(STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # names in scripts the font lacks
        save(maps(scenario, result, labels), folder / "maps", ("png",))
        save(convergence(objective, result, traced), folder / "convergence", ("png",))
        if traced:
            save(maps(scenario, traced, labels), folder / "maps-traced", ("png",))


def palette(n_cells: int) -> Array:
    """(n_cells, 4) each cell's colour."""
    return mpl.colormaps["tab20"](np.resize(_COLOUR_ORDER, n_cells))


def extent_of(grid: ReceiverGrid) -> tuple[float, float, float, float]:
    """The west, east, south and north edges of its pixels."""
    west, north = (grid.north_west + np.array([-0.5, 0.5]) * grid.pixel_m).tolist()
    height, width = (np.array(grid.shape) * grid.pixel_m).tolist()
    return west, west + width, north - height, north


def maps(scenario: Scenario, result: Result, labels: Sequence[str]) -> Figure:
    """The best server and its SINR. Of receivers above one another, the lowest is shown."""
    grid = ReceiverGrid(scenario.receivers, None, PIXELS)
    nearest, extent = grid.band(np.arange(scenario.n_rx), -1), extent_of(grid)
    aspect = (extent[3] - extent[2]) / (extent[1] - extent[0])
    figure = Figure(figsize=(11.5, 1.3 + 4.6 * float(np.clip(aspect, 0.3, 1.4))))
    left, right = figure.subplots(1, 2, sharex=True, sharey=True)
    image: dict[str, Any] = {"extent": extent, "interpolation": "nearest"}
    server = best_cell(result)[nearest]
    unserved, hidden = (nearest >= 0) & (server < 0), (nearest < 0) | (server < 0)

    colours = palette(len(result.cell_columns["station"]))
    scale = {"cmap": ListedColormap(colours), "vmin": -0.5, "vmax": len(colours) - 0.5}
    left.imshow(np.ma.masked_where(hidden, server), **scale, **image)
    sinr_db = np.ma.masked_where(hidden, result.sinr_db[nearest])
    shading = right.imshow(sinr_db, cmap="viridis", vmin=-10, vmax=40, **image)
    figure.colorbar(shading, ax=right, label="SINR (dB)", extend="both", shrink=0.8)
    for axes, title in ((left, "Best server"), (right, "SINR of the best server")):
        grey = ListedColormap([NO_PATH])
        axes.imshow(np.ma.masked_where(~unserved, unserved), cmap=grey, **image)
        _draw_ground(axes, scenario)
        _draw_stations(axes, scenario, result, colours, labels)
        axes.set(title=title + _how_found(result), xlabel="x (m)")
        axes.ticklabel_format(style="plain", useOffset=False)
        axes.xaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    if unserved.any():
        left.scatter([], [], marker="s", color=NO_PATH, label="no path")
    _name_stations(left, result, labels, (extent[0] + extent[1]) / 2)
    left.set_ylabel("y (m)")
    handles, names = left.get_legend_handles_labels()
    legend = dict(zip(names, handles, strict=True))
    figure.legend(legend.values(), legend, loc="outside lower center", ncols=6, handlelength=1.5)
    return figure


def convergence(objective: Objective, result: Result, traced: Result | None = None) -> Figure:
    """The objective after each simulation, and how the final design's rates are spread."""
    figure = Figure(figsize=(10, 3.6))
    left, right = figure.subplots(1, 2)
    steps = np.minimum(np.arange(1, len(result.history) + 1), result.n_simulations)
    history = result.history if len(steps) else [result.value]  # all maps were in hand
    steps = steps if len(steps) else np.array([0])
    label = "estimated" if _how_found(result) else "simulated"
    left.plot(
        steps, history, "o-", drawstyle="steps-post", markersize=4, color="#D55E00", label=label
    )
    if traced:
        left.plot(steps[-1], traced.value, "D", color="#009E73", label="traced, real patterns")
    if forecast := (traced or result).forecast:
        value, low, high = forecast
        left.axhspan(low, high, color="#0072B2", alpha=0.15, linewidth=0)
        left.axhline(value, color="#0072B2", label="forecast for the field, with 90% interval")
    if label == "estimated" or forecast:
        figure.legend(loc="outside lower left", ncols=3)
    left.set_xlim(-0.2, np.ceil(steps[-1]) + 0.2)  # a new question has only its last point
    left.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    measure = axis_label(objective.name, "share of demand")
    left.set(title="Best design so far", xlabel="Simulations", ylabel=measure)
    right.ecdf(result.rate_mbps, objective.weights, color="#0072B2")
    right.set(
        title=f"Rates in the final design{_how_found(result)}",
        xlabel="Best-server rate (Mbit/s)",
        ylabel="Share of demand at or below",
    )
    for axes in (left, right):
        axes.grid(alpha=0.3)
    return figure


def _how_found(result: Result) -> str:
    """Only a result with sectors has `traced`."""
    return {None: "", True: " (traced)", False: " (estimated)"}[getattr(result, "traced", None)]


def _draw_ground(axes: Axes, scenario: Scenario) -> None:
    for zone in scenario.excluded:
        look: dict[str, Any] = {"fill": False, "hatch": "///", "edgecolor": "#333333"}
        if isinstance(zone, Polygon):  # as an artist, for it may reach far beyond the map
            axes.add_artist(PathPatch(_outline(zone), linewidth=0.6, label="excluded", **look))
            continue
        corner, (width, height) = (zone.lower[0], zone.lower[1]), (zone.upper - zone.lower)[:2]
        axes.add_patch(Rectangle(corner, width, height, linewidth=0.6, label="excluded", **look))
    for region in dict.fromkeys(scenario.regions):
        if isinstance(region, Sites) and len(region.positions) > 1:
            x, y = region.positions[:, :2].T
            size = 5 if len(x) < 200 else 1
            axes.scatter(x, y, s=size, color="#222222", linewidths=0, label="candidate site")


def _outline(zone: Polygon) -> Outline:
    """matplotlib leaves a hole empty only if it runs the other way round than its outline."""
    rings = [
        ring if (signed_area_m2(ring) > 0) == (index == 0) else ring[::-1]
        for part in zone.parts
        for index, ring in enumerate(part)
    ]
    return Outline.make_compound_path(*(Outline(ring, closed=True) for ring in rings))


def _draw_stations(
    axes: Axes, scenario: Scenario, result: Result, colours: Array, labels: Sequence[str]
) -> None:
    cells = result.cell_columns
    if _how_found(result):
        from bsplan_extras.antennas.plots import draw_sectors

        is_built = np.array(labels, bool)[cells["station"]]
        draw_sectors(axes, result.cells[is_built].reset_index(drop=True), list(colours[is_built]))
    for station in np.flatnonzero(labels).tolist():
        x, y = result.positions[station, :2]
        first = int(np.argmax(cells["station"] == station))
        is_aimed = not np.isnan(cells["azimuth_deg"][first])
        marker, label = ("s", "fixed station") if scenario.is_fixed(station) else ("^", "station")
        look: dict[str, Any] = {"marker": marker, "s": 80, "edgecolor": "black", "zorder": 3}
        if is_aimed:
            label = "sector (dotted if off)"
        wedge: dict[str, Any] = {"marker": Outline.wedge(65, 115), "s": 300} if is_aimed else {}
        axes.scatter([], [], color="white", label=label, **look | wedge)
        own: dict[str, Any] = {"color": "white", "s": 20} if is_aimed else {"color": colours[first]}
        axes.scatter(x, y, clip_on=False, **look | own)
        if not result.stations_on[station]:
            axes.scatter(x, y, marker="x", s=90, color="#B00020", zorder=4, label="switched off")


def _name_stations(axes: Axes, result: Result, labels: Sequence[str], middle_m: float) -> None:
    gap = 20 if _how_found(result) else 8  # in points; sectors need more room
    for (x, y), label in zip(result.positions[:, :2], labels, strict=True):
        axes.annotate(
            label if len(label) <= 24 else f"{label[:23]}…",
            (x, y),
            xytext=(gap if x < middle_m else -gap, 0),
            textcoords="offset points",
            ha="left" if x < middle_m else "right",
            va="center",
            fontsize=8,
            parse_math=False,  # a name may hold dollar signs
            path_effects=[patheffects.withStroke(linewidth=2.5, foreground="white")],
        )
