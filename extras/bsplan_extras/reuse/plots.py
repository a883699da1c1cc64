"""Pictures of map reuse: how it works, and how it compares."""

from collections.abc import Mapping, Sequence
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from bsplan.checks import Array
from bsplan.experiment.stats import mean_band
from bsplan.experiment.tables import DEFAULTS, curves
from bsplan.plots.style import line
from bsplan.radio.scenario import Scenario
from bsplan.study.result import Result

PAPER_METHODS = ("nested", "placement", "regular", "pure", "random")
# label, colour, dash, marker
PEERS = {
    "greedy": ("Greedy on reuse's maps", "#000000", (0, (2, 2)), "X"),
    "optuna_gp": ("Optuna GP", "#56B4E9", (0, (6, 2)), "P"),
    "trust_region": ("Trust-region BO", "#009E73", "-.", "^"),
    "one_at_a_time": ("BO, one station at a time", "#E69F00", "--", "s"),
    "tpe": ("Optuna TPE", "#CC79A7", (0, (5, 1, 1, 1, 1, 1)), "D"),
    "cma_es": ("CMA-ES", "#666666", ":", "v"),
}
ABLATIONS = {
    "random_simulations": "Random maps recombined",
    "random_start": "A random first simulation",
    "no_plan": "No plan: least known positions",
    "no_gp": "Path loss only, no GP",
    "no_optimism": "No bonus for the unknown",
    "idle_stay": "Free stations do not explore",
    "no_denoising": "No denoising (10 dB of error)",
}
CHANNEL_PARAMETERS = {
    "path_loss_index": "Path-loss index",
    "shadowing_db": "Shadowing (dB)",
    "correlation_m": "Correlation distance (m)",
}
GAIN_STEPS = {
    "powers": ("Better powers", "#56B4E9"),
    "recombination": ("Recombining the maps", "#882255"),
    "positions": ("Choosing the positions", "#E69F00"),
}
SPLIT_AT = (4, 16, 58)  # simulations
_TICKS = (1, 2, 4, 8, 16, 32, 58)
_OURS = line("reuse")["color"]
_REUSE = line("reuse") | {"markersize": 9}
_RECOMBINED = {"label": "Random maps recombined", "color": "#882255", "ls": "--", "marker": "h"}


def comparable(ours: pd.DataFrame, paper: pd.DataFrame) -> pd.DataFrame:
    """Our trials, and those of the paper's methods with its RBF kernel on the same channels."""
    same = (paper["kernel"] == "rbf") & paper["seed"].isin(ours["seed"])
    return pd.concat([ours, paper[same]], ignore_index=True)


def headline(table: pd.DataFrame) -> Figure:
    """Throughput against simulations: `reuse`, random maps recombined, and the paper's methods."""
    styles: dict[str, dict[str, Any]] = {"reuse": _REUSE, "random_simulations": _RECOMBINED}
    for name in PAPER_METHODS:
        styles[name] = line(name) | {"label": line(name)["label"] + " (paper's method)"}
    return _race(table, styles)


def against_peers(table: pd.DataFrame) -> Figure:
    """The same for the peers, on the channels that they ran on."""
    keys = ("label", "color", "linestyle", "marker")
    styles = {name: dict(zip(keys, look, strict=True)) for name, look in PEERS.items()}
    seeds = table.loc[table["method"] == "tpe", "seed"]
    return _race(table[table["seed"].isin(seeds)], {"reuse": _REUSE, **styles})


def _race(table: pd.DataFrame, styles: Mapping[str, dict[str, Any]]) -> Figure:
    counts = sorted(table["n_tx"].unique())
    figure, panels = plt.subplots(1, len(counts), figsize=(9.6, 4.9), sharey=True, squeeze=False)
    for axes, n_tx in zip(panels[0], counts, strict=True):
        rows = table[(table["n_tx"] == n_tx) & (table["error_db"] == 0)]
        for name, style in styles.items():
            if (sizes := rows[rows["method"] == name].groupby("budget").size()).empty:
                continue
            budget = sizes.index[sizes == sizes.max()].max()  # the longest run on all channels
            trials = curves(rows, method=name, budget=budget)
            mean, low, high = mean_band(trials)
            x, marked = np.arange(budget) + 1, [tick - 1 for tick in _TICKS if tick <= budget]
            axes.fill_between(x, low, high, color=style["color"], alpha=0.12, linewidth=0)
            axes.plot(x, mean, **{"markersize": 4, "markevery": marked} | style)
        best = curves(rows, method="unlimited", budget=1).mean()
        label = "Best found with unlimited simulations,\nby map reuse's own search"
        axes.axhline(best, color="black", linewidth=0.8, label=label)
        title = f"{n_tx} stations: mean of {len(trials)} channels, with 95% bands"
        axes.set(xscale="log", xlabel="Simulations", title=title)
        axes.set_xticks(_TICKS, map(str, _TICKS))
        axes.minorticks_off()
    panels[0, 0].set_ylabel("Throughput (Mbit/s)")
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=3)
    return figure


def other_channels(summary: pd.DataFrame) -> None:
    """The simulations that `reuse` needs to match nested BO, as each channel parameter varies."""
    _, panels = plt.subplots(1, len(CHANNEL_PARAMETERS), figsize=(9.6, 3), sharey=True)
    for axes, (name, label) in zip(panels, CHANNEL_PARAMETERS.items(), strict=True):
        values = summary["quantity"].str.extract(f"^{name}=(.*)_simulations_needed")[0].dropna()
        rows = summary.loc[values.index, ["value", "low", "high"]].clip(upper=_TICKS[-1])
        is_papers = values.astype(float) == DEFAULTS[name]
        ticks = values.where(~is_papers, values + "\n(paper)")
        limits = np.abs(rows[["low", "high"]].to_numpy().T - rows["value"].to_numpy())
        axes.errorbar(ticks, rows["value"], limits, fmt="o", color=_OURS)
        axes.axhline(_TICKS[-1], color=line("nested")["color"])
        axes.set(xlabel=label, yscale="log", xmargin=0.2, ylim=(0.9, 70))
        axes.set_yticks(_TICKS, map(str, _TICKS))
        axes.minorticks_off()
    panels[0].set_ylabel("Simulations needed")
    panels[-1].text(0, 50, "Nested BO", color=line("nested")["color"], va="top")


def split_of_the_gain(summary: pd.DataFrame) -> None:
    """What each step from nested BO to `reuse` adds, with its 95% interval, at equal budgets."""
    counts = sorted(set(summary.loc[summary["quantity"].str.startswith("gain_"), "n_tx"]))
    figure, panels = plt.subplots(1, len(counts), figsize=(9.6, 3.4), sharey=True, squeeze=False)
    for axes, n_tx in zip(panels[0], counts, strict=True):
        rows, x = summary[summary["n_tx"] == n_tx].set_index("quantity"), np.arange(len(SPLIT_AT))
        for offset, (step, (label, color)) in enumerate(GAIN_STEPS.items(), -1):
            part = rows.loc[[f"gain_{k}_{step}_mbps" for k in SPLIT_AT]]
            limits = np.abs(part[["low", "high"]].to_numpy().T - part["value"].to_numpy())
            axes.bar(x + 0.27 * offset, part["value"], 0.25, yerr=limits, color=color, label=label)
        axes.set(title=f"{n_tx} stations", xlabel="Simulations, the same for all")
        axes.set_xticks(x, map(str, SPLIT_AT))
    panels[0, 0].set_ylabel("Gain (Mbit/s)")
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=3)


def ablation(summary: pd.DataFrame) -> None:
    """The change in throughput, with its 95% interval, when each part is taken out."""
    _, panels = plt.subplots(1, 3, figsize=(9.6, 3), sharex=True, sharey=True)
    rows = summary.set_index("quantity")
    parts = {n: label for n, label in ABLATIONS.items() if f"{n}_4_mbps" in rows.index}
    for axes, after in zip(panels, (4, 16, 30), strict=True):
        part = rows.loc[[f"{name}_{after}_minus_reuse_mbps" for name in parts]]
        limits = np.abs(part[["low", "high"]].to_numpy().T - part["value"].to_numpy())
        axes.errorbar(part["value"], list(parts.values()), xerr=limits, fmt="o", color=_OURS)
        axes.axvline(0, color="black", linewidth=0.8)
        axes.set(title=f"After {after} simulations", xlabel="Change (Mbit/s)")
    panels[0].invert_yaxis()


def recombination(scenario: Scenario, simulated: Array, mbps: Array, result: Result) -> None:
    """Placements (k, n_tx, 2) each worth `mbps` (k,) alone, and the `result` of mixing them."""
    _, panels = plt.subplots(1, len(simulated) + 1, figsize=(10, 2.6), sharex=True, sharey=True)
    for k, (positions, marker) in enumerate(zip(simulated, "osD^vP", strict=False)):
        chosen = (positions == result.positions).all(axis=1) & result.stations_on
        look: dict[str, Any] = {"marker": marker, "clip_on": False}
        panels[k].scatter(*positions.T, color=np.where(chosen, _OURS, "#999999"), **look)
        panels[-1].scatter(*positions[chosen].T, color=_OURS, **look)
        panels[k].set_title(f"Simulation {k + 1}: {mbps[k]:.0f} Mbit/s")
    panels[-1].set_title(f"Mixed: {result.throughput_mbps:.0f} Mbit/s")
    for axes in panels:
        _strips(axes, scenario)
    panels[0].set_ylabel("y (m)")


def exploration(scenario: Scenario, simulated: Array, result: Result, ends: Sequence[int]) -> None:
    """Placements (k, n_tx, 2) in stages, with the design as it stood at each of `ends`."""
    size = (3.1 * len(ends), 3.7)
    figure, panels = plt.subplots(1, len(ends), figsize=size, sharex=True, sharey=True)
    for axes, start, end in zip(panels, (0, *ends), ends, strict=False):
        design = result.designs[end - 1]
        assert design is not None
        share = design.power_mw / scenario.peak_power_mw
        earlier, new = (part.reshape(-1, 2).T for part in (simulated[:start], simulated[start:end]))
        axes.scatter(*earlier, s=6, color="#BBBBBB", label="simulated earlier")
        axes.scatter(*new, s=14, color="#0072B2", marker="+", label="simulated in this stage")
        x, y = design.positions[share > 0].T
        area = 20 + 150 * np.sqrt(share[share > 0])
        axes.scatter(x, y, area, "none", "^", edgecolors=_OURS, label="design (larger: more power)")
        axes.set_title(f"Simulations {start + 1} to {end}: {design.value:.1f} Mbit/s")
        _strips(axes, scenario)
    panels[0].set_ylabel("y (m)")
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=3)


def objectives(scenario: Scenario, results: Mapping[str, Result]) -> None:
    """Per title: each receiver's best-server rate, above the stations' powers in order."""
    figure, (top, bottom) = plt.subplots(
        2, len(results), figsize=(10.5, 4.7), sharex="row", sharey="row", height_ratios=(2, 1)
    )
    x, y = (np.unique(scenario.receivers[:, axis]) for axis in (0, 1))
    for axes, bars, (title, result) in zip(top, bottom, results.items(), strict=True):
        rate_mbps = result.rate_mbps.reshape(len(y), len(x))
        image = axes.pcolormesh(x, y, rate_mbps, vmin=0, vmax=250, cmap="cividis")
        on, share = result.stations_on, result.power_mw / scenario.peak_power_mw
        area = 10 + 80 * np.sqrt(share[on])
        axes.scatter(*result.positions[on, :2].T, area, "white", "^", edgecolors="black")
        title += f"\nmean {result.mean_rate_mbps:.0f} Mbit/s"
        title += f"\n95% get {result.p5_rate_mbps:.0f} or more"
        axes.set(title=title, aspect="equal", xlabel="x (m)")
        bars.bar(np.arange(len(on)) + 1, 100 * np.sort(share)[::-1], color=_OURS)
        bars.set(xlabel="Stations by power", xticks=(1, (len(on) + 1) // 2, len(on)))
        note = f"{(share > 0.01).sum()} above 1%\n{(~on).sum()} off"
        bars.text(0.97, 0.95, note, ha="right", va="top", transform=bars.transAxes)
    top[0].set_ylabel("y (m)")
    bottom[0].set_ylabel("Power (%)")
    figure.colorbar(image, ax=top, label="Rate (Mbit/s)", extend="max")


def _strips(axes: Axes, scenario: Scenario) -> None:
    (left, bottom), (right, top) = scenario.footprint
    for region in scenario.regions:
        axes.axhline(region.upper[1], color="#DDDDDD", linewidth=0.7, zorder=0)
    axes.set(xlim=(left, right), ylim=(bottom, top), aspect="equal", xlabel="x (m)")
