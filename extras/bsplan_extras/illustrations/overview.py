"""The diagram of the nested method, and the summary of results, for the opening notebook."""

from collections.abc import Mapping

import matplotlib.pyplot as plt
import numpy as np

from bsplan.checks import Array
from bsplan.plots.style import band, line

_RECOMBINED = {"label": "Random maps, recombined", "color": "#882255", "linestyle": "--"}


def two_loops() -> None:
    """Boxes and arrows: the loop over placements, with the loop over powers inside it."""
    _, axes = plt.subplots(figsize=(9, 2.3))
    axes.set(xlim=(0, 100), ylim=(-15, 15))
    axes.set_axis_off()
    boxes = {
        10: ("Choose a\nplacement", "#DCECF7"),
        36: ("Simulate its maps\n(slow)", "#FADFCB"),
        64: ("Choose\npowers", "#DCECF7"),
        89: ("Compute the\nthroughput (quick)", "0.93"),
    }
    patches = {}
    for x, (text, colour) in boxes.items():
        box = {"boxstyle": "round,pad=0.6", "facecolor": colour, "edgecolor": "0.3"}
        patches[x] = axes.text(x, 0, text, ha="center", va="center", bbox=box).get_bbox_patch()
    arrow = {"arrowstyle": "-|>", "color": "0.2", "shrinkA": 3, "shrinkB": 3}
    for start, end in ((10, 36), (36, 64), (64, 89)):
        ends = {"patchA": patches[start], "patchB": patches[end]}
        axes.annotate("", (end, 0), (start, 0), arrowprops=arrow | ends, zorder=4)
    loops = {
        "Inner loop: try other powers": (64, 1),
        "Outer loop: note the best throughput, and try another placement": (10, -1),
    }
    for text, (end, side) in loops.items():
        axes.plot([89, 89, end], side * np.array([4.5, 9.5, 9.5]), color="0.2", linewidth=1)
        unshrunk = arrow | {"shrinkA": 0, "shrinkB": 0}
        axes.annotate("", (end, side * 4.5), (end, side * 9.5), arrowprops=unshrunk)
        axes.text((89 + end) / 2, side * 12, text, ha="center", va="center")


def results(panels: Mapping[str, Mapping[str, Array]]) -> None:
    """One panel per title, of each method's throughputs (n_trials, n_simulations).

    A method is a name that `style.line` knows, or "recombined".
    """
    size = (max(7.0, 4.8 * len(panels)), 3.8)
    figure, grid = plt.subplots(1, len(panels), figsize=size, sharey=True, squeeze=False)
    for axes, (title, methods) in zip(grid.flat, panels.items(), strict=True):
        for method, trials in methods.items():
            look = line(method) | (_RECOMBINED if method == "recombined" else {})
            band(axes, np.arange(trials.shape[1]) + 1, trials, markevery=8, **look)
        axes.set(title=title, xlabel="Simulations", xlim=(0, None))
        axes.grid(alpha=0.25)
    grid[0, 0].set_ylabel("Throughput (Mbit/s)")
    handles = {each.get_label(): each for axes in grid.flat for each in axes.lines}
    figure.legend(handles=list(handles.values()), loc="outside lower center", ncols=4)
