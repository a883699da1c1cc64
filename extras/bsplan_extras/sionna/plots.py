"""Pictures of a ray-traced city. Each function draws on the axes that it is given."""

from collections.abc import Mapping, Sequence
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap, to_rgb

from bsplan.checks import Array
from bsplan.experiment.stats import mean_band
from bsplan.plots import style
from bsplan.radio.scenario import grid
from bsplan.study.result import Result
from bsplan_extras.antennas.plots import draw_sectors
from bsplan_extras.antennas.result import SectorResult
from bsplan_extras.sionna.simulator import SionnaSimulator
from bsplan_extras.sionna.surfaces import MAX_PAVING_M

PIXELS = 500  # along the longer side of the buildings' outline
SINR_RANGE_DB = (-10, 60)
_COLOURS = ("#0072B2", "#E69F00", "#009E73", "#CC79A7", "#D55E00", "#56B4E9", "#000000")
_MARKERS = "osv^DPX<>*"


def candidates(axes: Axes, city: SionnaSimulator, sites: Array) -> None:
    """The receivers and the rooftop `sites` (n_sites, 3)."""
    _buildings(axes, city)
    x, y, _ = city.receivers.T
    axes.plot(x, y, ".", color=_COLOURS[0], markersize=2, label=f"{len(x)} receivers")
    x, y, _ = sites.T
    axes.plot(x, y, "k^", markersize=3.5, label=f"{len(x)} rooftop sites")
    axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, markerscale=2)


def best_server(axes: Axes, city: SionnaSimulator, result: Result) -> None:
    """Each receiver that some station reaches, in that station's colour and marker."""
    _buildings(axes, city)
    for station, (colour, marker) in enumerate(_looks(result)):
        x, y, _ = city.receivers[result.best_server == station].T
        axes.scatter(x, y, 13, colour, marker=marker, linewidths=0, zorder=2)
    _stations(axes, result)
    axes.set_title("Best server (unmarked streets: no path)")


def best_cell(axes: Axes, city: SionnaSimulator, result: SectorResult) -> None:
    """Each receiver in the colour and marker of the cell that serves it, and each cell's aim."""
    _buildings(axes, city)
    cells, colours = result.cells, cell_colours(result)
    for row, number in enumerate(cells.groupby("station").cumcount()):
        x, y, _ = city.receivers[result.best_cell == row].T
        axes.scatter(x, y, 13, [colours[row]], marker=_MARKERS[number % len(_MARKERS)], lw=0)
    draw_sectors(axes, cells, colours)
    for station, (x, y) in enumerate(result.positions[:, :2]):
        disc = {"boxstyle": "circle,pad=0.15", "facecolor": "white"}
        axes.text(x, y, str(station), ha="center", va="center", size=7, bbox=disc, zorder=5)
    axes.set_title("Serving cell (unmarked streets: no path)")


def cell_colours(result: Result) -> list[Array]:
    """Per row of `result.cells`: its station's colour, from dark to light among its cells."""
    stations, colours = result.cell_columns["station"], []
    for station, (colour, _) in enumerate(_looks(result)):
        count, rgb = np.count_nonzero(stations == station), np.array(to_rgb(colour))
        for shade in np.linspace(-0.45, 0.5, count) * (count > 1):
            colours.append(rgb + shade * (rgb if shade < 0 else 1 - rgb))
    return colours


def sinr(axes: Axes, city: SionnaSimulator, result: Result) -> None:
    """The best server's SINR in each cell, under the buildings."""
    columns, rows = np.round((city.upper - city.lower) / city.cell_m).astype(int)
    column, row = ((city.receivers[:, :2] - city.lower) // city.cell_m).astype(int).T
    sinr_db = np.full((rows, columns), np.nan)
    sinr_db[row, column] = result.sinr_db
    image = axes.imshow(sinr_db, "viridis", origin="lower", extent=_extent(city))
    image.set_clim(*SINR_RANGE_DB)
    axes.figure.colorbar(image, cax=axes.inset_axes((1.03, 0, 0.04, 1)), label="SINR (dB)")
    _buildings(axes, city)
    if isinstance(result, SectorResult):
        draw_sectors(axes, result.cells)
    else:
        _stations(axes, result)
    axes.set_title("SINR of the best server (white: no path)")


def rates(axes: Axes, results: Mapping[str, Sequence[Result]]) -> None:
    """Per method: the distribution of best-server rates, over the receivers of all its results."""
    shares = np.linspace(0, 1, 401)
    for method, runs in results.items():
        rate_mbps = np.quantile(np.concatenate([run.rate_mbps for run in runs]), shares)
        axes.plot(rate_mbps, 100 * shares, markevery=40, markersize=5, **style.line(method))
    axes.set(xlabel="Best-server rate (Mbit/s)", ylabel="Receivers at or below that rate (%)")
    axes.set_ylim(0, 100)
    axes.legend(loc="lower right")


def convergence(
    axes: Axes, percent: Mapping[str, Array], recombined: Mapping[int, Array] | None = None
) -> None:
    """Per method: the mean of `percent` (seeds, simulations), with its 95% interval.

    `recombined` gives the same (seeds,) for random sites, at some numbers of simulations.
    """
    for method, curves in percent.items():
        mean, low, high = mean_band(curves)
        steps, line = np.arange(1, len(mean) + 1), style.line(method)
        axes.plot(steps, mean, markevery=(4, 5), markersize=5, **line)
        axes.fill_between(steps, low, high, color=line["color"], alpha=0.2, linewidth=0)
    if recombined:
        mean, low, _ = mean_band(np.transpose(list(recombined.values())))
        look: dict[str, Any] = {"fmt": "D", "color": "black", "markersize": 4, "zorder": 3}
        axes.errorbar(list(recombined), mean, mean - low, label="Random sites, recombined", **look)
    axes.axhline(100, color="black", linewidth=0.8, label="Every site traced")
    axes.set(xlabel="Simulations", ylabel="Throughput (% of the best known)")
    axes.grid(axis="y", linewidth=0.4)
    axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2)


def _buildings(axes: Axes, city: SionnaSimulator) -> None:
    pixel_m = float((city.upper - city.lower).max()) / PIXELS
    pixels = grid(city.lower, city.upper, pixel_m)
    built = city.building_height_m(pixels) > MAX_PAVING_M
    picture = np.where(built, 1.0, np.nan).reshape(-1, len(np.unique(pixels[:, 0])))
    axes.imshow(picture, ListedColormap(["0.83"]), origin="lower", extent=_extent(city), zorder=1)
    axes.set(xlabel="x (m)", ylabel="y (m)")


def _stations(axes: Axes, result: Result) -> None:
    for station, (colour, marker) in enumerate(_looks(result)):
        (x, y), power_mw = result.positions[station, :2], result.power_mw[station]
        fill = colour if power_mw > 0 else "white"
        axes.scatter(x, y, 110, fill, marker=marker, edgecolors="black", linewidths=1.5, zorder=4)
        side = 1 if x < np.mean(axes.get_xlim()) else -1  # towards the middle, to stay inside
        axes.annotate(
            f"{10 * np.log10(power_mw):.0f} dBm" if power_mw > 0 else "off",
            (x, y),
            (10 * side, 0),
            textcoords="offset points",
            horizontalalignment="left" if side > 0 else "right",
            verticalalignment="center",
            fontsize=8,
            bbox={"facecolor": "white", "linewidth": 0, "alpha": 0.85, "pad": 1},
        )


def _looks(result: Result) -> list[tuple[str, str]]:
    colours, markers = cycle(_COLOURS), cycle(_MARKERS)
    return [(next(colours), next(markers)) for _ in result.power_mw]


def _extent(city: SionnaSimulator) -> tuple[float, float, float, float]:
    return city.lower[0], city.upper[0], city.lower[1], city.upper[1]
