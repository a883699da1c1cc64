"""The paper's figures: throughput against T, and against simulation error; and against N_Tx.

They draw whichever series they find. The paper's values appear only beside trials of its setting.
"""

import textwrap
from collections.abc import Mapping
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from bsplan.experiment.curves import Curves
from bsplan.experiment.paper_values import PAPER
from bsplan.experiment.stats import mean_band
from bsplan.plots.style import band, line

_HOLLOW: dict = {"markerfacecolor": "white", "markersize": 8, "linestyle": "", "clip_on": False}
Reading = Mapping[str, Any] | None  # parameters that a way of reading the paper sets


def against_steps(
    data: Curves, station_counts: list[int], error_db: float | None = 0, reading: Reading = None
) -> Figure:
    """The paper's Fig. 3. With `error_db=None`, each panel has the least error that was run."""
    figure, panels = _panels(data, station_counts)
    any_quoted = False
    for axes, n_tx in zip(panels, station_counts, strict=True):
        shown_db = data.errors_db(n_tx)[0] if error_db is None else error_db
        names = data.series(n_tx, shown_db)
        quoted = shown_db == 0 and data.is_the_papers(n_tx, reading)
        for name in names:
            if data.is_the_papers(n_tx, reading) and name.partition("/")[0] in set(names) - {name}:
                continue  # as in the paper, the other kernels appear in the second figure only
            trials = data(name, n_tx, shown_db)
            band(axes, np.arange(trials.shape[1]), trials, markevery=10, **_line(data, name))
            any_quoted |= quoted and _quote(axes, name, 52.5, f"throughput_{name}_{n_tx}")
        error = f", at {shown_db:g} dB of error" if shown_db else ""
        axes.set_xlabel(f"Steps T (simulations after the initial ones){error}")
        axes.margins(x=0.02)
        if quoted:
            axes.set_xlim(-1, 59)
    _legend(figure, any_quoted)
    return figure


def against_error(data: Curves, station_counts: list[int], reading: Reading = None) -> Figure:
    """The paper's Fig. 4."""
    figure, panels = _panels(data, station_counts)
    any_quoted = False
    for axes, n_tx in zip(panels, station_counts, strict=True):
        for name in data.series(n_tx):
            errors_db = data.errors_db(n_tx, name)
            finals = np.column_stack([data.final(name, n_tx, error) for error in errors_db])
            band(axes, errors_db, finals, **_line(data, name))
            if data.is_the_papers(n_tx, reading):
                any_quoted |= _quote(axes, name, -1.5, f"throughput_{name}_{n_tx}")
                any_quoted |= name == "nested" and _quote(
                    axes, name, 10.5, f"throughput_10db_{n_tx}"
                )
        last_db = max(10, data.errors_db(n_tx)[-1])
        axes.set(xlim=(-2, last_db + 2), xticks=np.arange(0, last_db + 1, 2))
        axes.set_xlabel("Simulation error, standard deviation (dB)")
    _legend(figure, any_quoted)
    return figure


def against_stations(data: Curves) -> Figure:
    """The last step's result against the number of stations, with a panel per size of error.

    Only the least and the largest error are drawn.
    """
    errors_db = sorted({each for n_tx in data.station_counts for each in data.errors_db(n_tx)})
    shown_db = sorted({errors_db[0], errors_db[-1]})
    size = (max(7.0, 4.8 * len(shown_db)), 4.4)
    figure, grid = plt.subplots(1, len(shown_db), figsize=size, sharey=True, squeeze=False)
    for axes, error_db in zip(grid.flat, shown_db, strict=True):
        series = {n_tx: data.series(n_tx, error_db) for n_tx in data.station_counts}
        for name in dict.fromkeys(name for names in series.values() for name in names):
            counts = [n_tx for n_tx, names in series.items() if name in names]
            mean, low, _ = np.transpose([mean_band(data.final(name, n, error_db)) for n in counts])
            style = _line(data, name) | {"markersize": 5}
            axes.plot(counts, mean, **style)
            axes.vlines(counts, low, 2 * mean - low, color=style["color"], alpha=0.6)
        axes.set(xlabel="Number of stations", xticks=data.station_counts)
        axes.set_title(f"{error_db:g} dB of error: mean at the last step, 95% interval")
        axes.grid(alpha=0.25)
    grid[0, 0].set_ylabel(_quantity(data, data.station_counts[0]))
    if unlike := data.unlike_parameters():
        figure.suptitle(f"These settings also differ in {', '.join(unlike)}", size=10)
    _legend(figure, quoted=False)
    return figure


def paired_differences(data: Curves, n_tx: int, error_db: float) -> Figure:
    """Each trial's result less the hexagon's on the same channel, or else the first series'."""
    names = data.series(n_tx, error_db)
    baseline = "regular" if "regular" in names else names[0]
    names = [name for name in names if name != baseline] or names
    figure, axes = plt.subplots(figsize=(7, 3))
    for row, name in enumerate(names):
        gaps = data.final(name, n_tx, error_db) - data.final(baseline, n_tx, error_db)
        (mean, low, high), style = mean_band(gaps), _line(data, name)
        axes.plot(gaps, np.full(len(gaps), row), "|", color="0.6")
        error = [[mean - low], [high - mean]]
        axes.errorbar(mean, row, xerr=error, fmt=style["marker"], color=style["color"])
    axes.axvline(0, color="black", linewidth=0.8)
    axes.set_yticks(range(len(names)), [line(name)["label"] for name in names])
    axes.set(
        ylim=(len(names) - 0.5, -0.5),
        xlabel=f"{_quantity(data, n_tx)}: lead over {line(baseline)['label']}",
        title="Single trials (ticks), and their mean with its 95% interval",
    )
    return figure


def _line(data: Curves, name: str) -> dict[str, Any]:
    return line(name, among=[each for n in data.station_counts for each in data.series(n)])


def _quantity(data: Curves, n_tx: int) -> str:
    objective = data.departures(n_tx).get("objective")
    return f"Objective {objective.split()[0]}" if objective else "Average throughput (Mbit/s)"


def _panels(data: Curves, station_counts: list[int]) -> tuple[Figure, list[Axes]]:
    """One panel per station count. Its title says where the setting departs from the paper's."""
    columns, rows = min(len(station_counts), 3), -(-len(station_counts) // 3)
    departures = [data.departures(n_tx) for n_tx in station_counts]
    is_alike = all(each == departures[0] for each in departures)
    size = (max(7.0, 4.8 * columns), 1 + 3.6 * rows)
    figure, grid = plt.subplots(rows, columns, figsize=size, sharey=is_alike, squeeze=False)
    for spare in grid.flat[len(station_counts) :]:
        spare.remove()
    for axes, n_tx, changed in zip(grid.flat, station_counts, departures, strict=False):
        title = f"{n_tx} stations: mean of {data.n_trials_of(n_tx)} trials, 95% band"
        changes = ", ".join(f"{name}={value}" for name, value in changed.items())
        axes.set_title("\n".join([title, *textwrap.wrap(changes, 50)]))
        axes.grid(alpha=0.25)
        if axes in grid[:, 0] or not is_alike:
            axes.set_ylabel(_quantity(data, n_tx))
    return figure, list(grid.flat[: len(station_counts)])


def _quote(axes: Axes, name: str, x: float, key: str) -> bool:
    """Draw the paper's value as the series' marker, hollow. False if the paper gives none."""
    if key in PAPER:
        style, at = line(name), (x, PAPER[key])
        axes.plot(*at, marker=style["marker"], color=style["color"], **_HOLLOW)
        axes.annotate(f"{PAPER[key]}", at, (7, 0), textcoords="offset points", va="center", size=8)
    return key in PAPER


def _legend(figure: Figure, quoted: bool) -> None:
    lines = (axes.get_legend_handles_labels()[0] for axes in figure.axes)
    handles = list({each.get_label(): each for found in lines for each in found}.values())
    if quoted:
        label = "Hollow: the paper's value"
        handles.append(Line2D([], [], marker="o", color="black", label=label, **_HOLLOW))
    figure.legend(handles=handles, loc="outside lower center", ncols=3)
