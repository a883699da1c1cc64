"""The pictures of the scoreboard, from the tables in results/scoreboard."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

from bsplan.plots import style

_LOOKS = {
    "prior": {"label": "Map reuse with a prior", "color": "k", "linestyle": "-", "marker": "D"},
    "reuse": style.line("reuse"),
    "recombined": style.line("recombined") | {"label": "Random maps recombined", "linestyle": "--"},
    "nested": style.line("nested"),
}


def shares(trials: pd.DataFrame, objective: str, names: dict[str, str]) -> None:
    """A panel for each place that `names` has a title for: each method's share of the best."""
    figure, panels = plt.subplots(2, 3, figsize=(10, 6), sharey=True)
    for axes, (place, title) in zip(panels.flat, names.items(), strict=False):
        runs = trials[(trials.place == place) & (trials.objective == objective)]
        curves = {method: run.filter(like="after_") for method, run in runs.groupby("method")}
        maps = runs.n_tx.iloc[0] * (1 + np.arange(curves["reuse"].shape[1]))
        for method, look in _LOOKS.items():
            style.band(axes, maps, curves[method], **look)
        greedy = curves["greedy"].to_numpy().mean()
        axes.axhline(greedy, color="0.4", linestyle=":", label="Greedy choice, with every map")
        axes.set(title=f"{title}, {runs.n_sites.iloc[0]} candidate sites", xlabel="Maps")
        axes.set_xlim(left=0)
    for axes in panels[:, 0]:
        axes.set_ylabel("Share of the best design found (%)")
    for axes in panels.flat[len(names) :]:
        axes.set_axis_off()
    figure.legend(*panels[0, 0].get_legend_handles_labels(), loc=(0.72, 0.18))


def intervals(trials: pd.DataFrame, names: dict[str, str]) -> None:
    """Each forecast's interval, and the simulated value, as errors against the true value."""
    cases = trials.groupby(["data", "objective"], sort=False)
    figure, panels = plt.subplots(trials.data.nunique(), 3, figsize=(10, 5), squeeze=False)
    for axes, ((place, objective), run) in zip(panels.flat, cases, strict=True):
        error = 100 * (run[["forecast", "low", "high"]].div(run.true, axis=0) - 1)
        axes.vlines(run.seed, error.low, error.high, color="#56B4E9", lw=3, label="90% interval")
        axes.plot(run.seed, error.forecast, "k.", label="Forecast")
        plain = 100 * (run.plain_simulated / run.plain_true - 1)
        axes.plot(run.seed, plain, "x", color="#D55E00", ms=4, label="Without measurements")
        axes.axhline(0, color="0.4", linewidth=0.8)
        axes.set(title=f"{names[str(place)]}, {objective}", xlabel="Seed")
        axes.locator_params(axis="x", integer=True)
    for axes in panels[:, 0]:
        axes.set_ylabel("Error (% of the true value)")
    figure.legend(*panels[0, 0].get_legend_handles_labels(), loc="outside upper center", ncols=3)
