"""The replication at a glance: the README's figure, the verdicts, and the run on BoTorch."""

from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from bsplan.experiment.paper_values import PAPER
from bsplan.experiment.protocol import PAPER_METHODS, SERIES, STATION_COUNTS, Curves
from bsplan.plots.style import band, line
from bsplan_extras.replication import claims
from bsplan_extras.replication.agreement import LEAST_FOR_AN_INTERVAL, Pair

_THROUGHPUT = "Average throughput (Mbit/s)"
_HOLLOW: dict[str, Any] = {"markerfacecolor": "white", "linestyle": "", "zorder": 3}
_COLOURS = dict(zip(claims.VERDICTS, ("#007A58", "#0072B2", "#666666", "#C24A00"), strict=True))
_SCALES = {  # how a claim's label ends -> its axis
    "(Mbit/s)": "Throughput (Mbit/s)",
    "(%)": "Gain or loss (%)",
    "the hexagon": "Step T",
    "(margin, Mbit/s)": "Margin (Mbit/s); the paper says above 0",
    "(margin, improvements)": "Margin (improvements); the paper says above 0",
}


def front_page(default: Curves) -> Figure:
    """The paper's Figs. 3 and 4 in one low row."""
    figure, panels = plt.subplots(1, 4, figsize=(10, 3.1), sharey=True)
    for n_tx, steps, error in zip(STATION_COUNTS, panels[:2], panels[2:], strict=True):
        errors_db = default.errors_db(n_tx)
        for name in PAPER_METHODS:
            curves = default(name, n_tx)
            band(steps, np.arange(curves.shape[1]), curves, markevery=10, **line(name))
            _papers(steps, name, 55, f"throughput_{name}_{n_tx}")
        for name in SERIES:
            finals = np.column_stack([default.final(name, n_tx, each) for each in errors_db])
            band(error, errors_db, finals, **line(name))
        _papers(error, "nested", 11, f"throughput_10db_{n_tx}")
        steps.set(title=f"Fig. 3, {n_tx} stations", xlabel="Steps T", xticks=range(0, 51, 10))
        error.set(title=f"Fig. 4, {n_tx} stations", xlabel="Simulator's error (dB)")
        error.set_xticks(errors_db)
    panels[0].set_ylabel("Throughput (Mbit/s)")
    handles = [*panels[2].get_legend_handles_labels()[0], _papers_handle("o")]
    figure.legend(handles=handles, loc="outside lower center", ncols=4)
    return figure


def _papers(axes: Axes, name: str, x: float, key: str) -> None:
    if key in PAPER:
        axes.plot(x, PAPER[key], marker=line(name)["marker"], color=line(name)["color"], **_HOLLOW)


def _papers_handle(marker: str) -> Line2D:
    label = "Hollow: the paper's value"
    return Line2D([], [], marker=marker, color="black", label=label, **_HOLLOW)


def verdicts(judged: pd.DataFrame) -> Figure:
    """Each row of `claims.judge`: ours with its interval, against the paper's value."""
    groups = {scale: judged[judged["claim"].str.endswith(end)] for end, scale in _SCALES.items()}
    groups = {scale: rows for scale, rows in groups.items() if len(rows)}
    heights = [len(rows) for rows in groups.values()]
    size = (10.5, 0.5 + 0.23 * sum(heights) + 0.55 * len(groups))
    figure, grid = plt.subplots(len(groups), figsize=size, height_ratios=heights, squeeze=False)
    for axes, (scale, rows) in zip(grid.flat, groups.items(), strict=True):
        _verdict_rows(axes, rows)
        axes.set_xlabel(scale, size=9, labelpad=1)
    ours = Line2D([], [], marker="o", color="black", label="Ours, with its 95% interval")
    figure.legend(handles=[ours, _papers_handle("D")], loc="outside upper center", ncols=2)
    return figure


def _verdict_rows(axes: Axes, rows: pd.DataFrame) -> None:
    papers = pd.to_numeric(rows["paper"], errors="coerce").to_numpy()
    values = rows[["ours", "ci_low", "ci_high"]].to_numpy(float)
    never = 1.15 * np.nanmax([1, *papers, *values[np.isfinite(values)]])  # where infinity is drawn
    for y, (row, paper) in enumerate(zip(rows.itertuples(), papers, strict=True)):
        colour, (ours, low, high) = _COLOURS[str(row.verdict)], np.minimum(values[y], never)
        axes.plot([low, high], [y, y], color=colour, linewidth=2)
        axes.plot(ours, y, ">" if ours == never else "o", color=colour, markersize=5, zorder=4)
        axes.plot(paper, y, marker="D", color="black", **_HOLLOW)
        text = f"{row.ours:z.1f}".replace("inf", "never") + f" against {row.paper}: {row.verdict}"
        text, at = text.replace(" against > 0", ""), axes.get_yaxis_transform()
        axes.text(1.02, y, text, color=colour, size=9, va="center", transform=at)
        axes.axhline(y, color="0.92", linewidth=0.8, zorder=0)
    if np.isnan(papers).all():
        axes.axvline(0, color="black", linewidth=0.8)
    axes.set_yticks(range(len(rows)), [claim.partition(" (")[0] for claim in rows["claim"]])
    axes.tick_params(labelsize=9)
    axes.set_ylim(len(rows) - 0.4, -0.6)


def on_botorch(pairs: list[Pair]) -> Figure:
    """The paper's Fig. 3 from whichever trials BoTorch has finished. Each panel counts its own."""
    figure, panels = plt.subplots(1, 2, figsize=(10, 5.4), sharex=True, sharey=True)
    for axes, n_tx in zip(panels, STATION_COUNTS, strict=True):
        found = {pair.method: pair for pair in pairs if pair.n_tx == n_tx}
        for name in PAPER_METHODS:
            style: dict[str, Any] = line(name) | {"markevery": 10, "markersize": 5}
            pair = found.get(name)
            if pair is None:
                axes.plot([], [], linestyle="", label=f"{style['label']}: no trial yet")
                continue
            steps = np.arange(pair.botorch.shape[1])
            style["label"] += f": {pair.n_trials} trial{'s' * (pair.n_trials > 1)}"
            if pair.has_interval:
                band(axes, steps, pair.botorch, **style)
            else:
                style["label"] += ", too few for a band"
                axes.plot(steps, pair.botorch.mean(axis=0), **style)
            axes.plot(steps, pair.compiled.mean(axis=0), color="black", linewidth=0.6)
        axes.plot([], [], "k", linewidth=0.6, label="The compiled engine on the same channels")
        axes.set(title=f"{n_tx} stations, BoTorch alone: mean and 95% band", xlabel="Steps T")
        axes.grid(alpha=0.25)
        axes.legend(loc="upper center", bbox_to_anchor=(0.5, -0.15))
    panels[0].set_ylabel(_THROUGHPUT)
    return figure


def engine_leads(pairs: list[Pair]) -> Figure:
    """Each trial's end on BoTorch less that on the compiled engine, and each curve's mean."""
    figure, axes = plt.subplots(figsize=(9, 1.3 + 0.32 * max(len(pairs), 1)))
    for y, pair in enumerate(pairs):
        (mean, low, high), style = pair.lead, line(pair.method)
        axes.plot(pair.leads, np.full(pair.n_trials, y), "|", color="0.7")
        axes.plot([low, high], [y, y], color=style["color"], linewidth=2.5)
        axes.plot(mean, y, marker=style["marker"], color=style["color"])
    if not pairs:
        axes.text(0.5, 0.5, "No trial is stored yet", ha="center", transform=axes.transAxes)
    axes.axvline(0, color="black", linewidth=0.8)
    labels = [f"{line(p.method)['label']}, {p.n_tx} stations, n = {p.n_trials}" for p in pairs]
    axes.set_yticks(range(len(pairs)), labels)
    axes.set(
        ylim=(max(len(pairs), 1) - 0.5, -0.5),
        xlabel="BoTorch's lead over the compiled engine at T = 50 (Mbit/s)",
        title=f"Trials (ticks), their mean, and its 95% interval from n = {LEAST_FOR_AN_INTERVAL}",
    )
    return figure
