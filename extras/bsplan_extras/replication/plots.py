"""How the result moves with the choices that the paper leaves open, and with the controls."""

from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from bsplan.checks import Array
from bsplan.experiment import tables
from bsplan.experiment.paper_values import PAPER
from bsplan.experiment.protocol import PAPER_METHODS, STATION_COUNTS, Curves
from bsplan.experiment.stats import mean_band
from bsplan.plots.style import band, line
from bsplan_extras.replication import claims

_LEFT: dict[str, Any] = {"ha": "right", "va": "center", "fontsize": 9}
_GOOD = {"label": "Hexagon with good powers", "color": "#882255", "linestyle": "--", "marker": "h"}


def shifts(readings: dict[str, Curves]) -> Figure:
    """Each method's final throughput under each reading, less that under the first."""
    (_, default), *others = readings.items()
    figure, panels = plt.subplots(1, 2, figsize=(10, 1.2 + 0.55 * len(others)), sharey=True)
    for axes, n_tx in zip(panels, STATION_COUNTS, strict=True):
        for offset, name in zip(np.linspace(-0.3, 0.3, 5), PAPER_METHODS, strict=True):
            gaps = [data.final(name, n_tx) - default.final(name, n_tx) for _, data in others]
            mean, low, _ = mean_band(np.transpose(gaps))
            style = line(name) | {"linestyle": "", "markersize": 4, "elinewidth": 1}
            axes.errorbar(mean, np.arange(len(others)) + offset, xerr=mean - low, **style)
        axes.axvline(0, color="black", linewidth=0.8)
        for row in range(0, len(others), 2):
            axes.axhspan(row - 0.5, row + 0.5, color="0.94", zorder=0)
        axes.set(title=f"{n_tx} stations", xlabel="Change from our defaults (Mbit/s)")
        axes.locator_params(axis="x", nbins=6)
    panels[0].set_yticks(range(len(others)), [label for label, _ in others])
    panels[0].set_ylim(len(others) - 0.5, -0.5)
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=5)
    return figure


def spacings(default: Curves, spacing: pd.DataFrame, good: pd.DataFrame | None = None) -> Figure:
    """The hexagon's throughput against its spacing, below nested BO's; also with `good` powers."""
    figure, panels = plt.subplots(1, 2, figsize=(10, 3.8), sharey=True)
    for axes, n_tx in zip(panels, STATION_COUNTS, strict=True):
        rows = spacing[(spacing["n_tx"] == n_tx) & (spacing["error_db"] == 0)]
        spacings_m = np.unique(rows["hexagon_spacing_m"])
        level = np.tile(default.final("nested", n_tx), (len(spacings_m), 1))
        band(axes, spacings_m, level.T, **line("nested"))
        for table, style in ((rows, line("regular")), (good, _GOOD)):
            if table is not None:
                each = (tables.curves(table, n_tx=n_tx, hexagon_spacing_m=m) for m in spacings_m)
                band(axes, spacings_m, np.transpose([c[:, -1] for c in each]), **style)
        default_m = 1000 / (4 if n_tx == 7 else 6)
        axes.axvline(default_m, color="0.4", linestyle=":", label="Our default spacing")
        axes.set(title=f"{n_tx} stations", xlabel="Hexagon spacing (m)")
    panels[0].set_ylabel("Average throughput (Mbit/s)")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=4)
    return figure


def correlation(by_distance: dict[float, Curves]) -> Figure:
    """Nested BO's gain over the hexagon against the shadowing's correlation distance."""
    figure, panels = plt.subplots(1, 2, figsize=(10, 3.4), sharey=True)
    for axes, n_tx in zip(panels, STATION_COUNTS, strict=True):
        gain, low, high = np.transpose(
            [claims.gain_percent(n_tx, 0, data) for data in by_distance.values()]
        )
        style = line("nested") | {"label": "Ours, with its 95% interval"}
        axes.errorbar(list(by_distance), gain, [gain - low, high - gain], capsize=3, **style)
        axes.plot(200, PAPER[f"gain_{n_tx}"], "ks", mfc="white", label="The paper's value")
        axes.set(title=f"{n_tx} stations", xlabel="Correlation distance (m)", xscale="log")
        axes.set_xticks(list(by_distance), [f"{each:g}" for each in by_distance])
        axes.minorticks_off()
    panels[0].set(ylabel="Gain of nested BO over the hexagon (%)", ylim=(0, None))
    panels[0].legend(loc="lower right")
    return figure


def rivals(curves: dict[int, dict[str, Array]]) -> Figure:
    """Each control's final throughput, and its paired difference from the first, nested BO.

    `curves` holds, for each number of stations, the (trials, T + 1) of `controls.rivals`.
    """
    figure, panels = plt.subplots(1, len(curves), figsize=(10, 4), sharex=True, sharey=True)
    for axes, (n_tx, by_label) in zip(panels, curves.items(), strict=True):
        finals = np.transpose([each[:, -1] for each in by_label.values()])
        change, low, high = mean_band(finals - finals[:, :1])
        for row, label in enumerate(by_label):
            style = line("regular" if label.startswith("Hexagon") else "nested")
            style |= _GOOD if "good powers" in label else {}
            style |= {"linestyle": "", "markersize": 5, "capsize": 3}
            axes.errorbar(change[row], row, xerr=high[row] - change[row], **style)
            mean = f"{finals[:, row].mean():.1f}"
            axes.annotate(mean, (low[row], row), (-6, 0), textcoords="offset points", **_LEFT)
        axes.axvline(0, color="black", linewidth=0.8)
        axes.set(
            title=f"{n_tx} stations, {len(finals)} trials",
            xlabel="Difference from nested BO (Mbit/s)",
        )
        axes.margins(x=0.25)
    panels[0].set_yticks(range(len(by_label)), list(by_label))
    panels[0].set_ylim(len(by_label) - 0.5, -0.5)
    return figure
