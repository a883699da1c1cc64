"""A Gaussian process and its expected improvement, in one dimension."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import cycle

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes

from bsplan.checks import Array

_BLUE, _RED = "#0072B2", "#D55E00"
_MARKERS = (("s", 7), ("o", 13), ("*", 10))
_X, _Y = "x of the station (m)", "Throughput (Mbit/s)"


@dataclass(frozen=True)
class Belief:
    """Observations `x_m` and `mbps` (n,); and the GP's `mean`, `sd` and `ei` (m,) in Mbit/s."""

    x_m: Array
    mbps: Array
    mean: Array
    sd: Array
    ei: Array


def _truth(axes: Axes, grid_m: Array, truth: Array, x_m: Array, mbps: Array) -> None:
    axes.plot(grid_m, truth, "k--", linewidth=1, label="true function")
    axes.plot(x_m, mbps, "ko", markersize=5, label="observations", zorder=3)


def _posterior(axes: Axes, grid_m: Array, truth: Array, belief: Belief) -> None:
    _truth(axes, grid_m, truth, belief.x_m, belief.mbps)
    axes.plot(grid_m, belief.mean, color=_BLUE, label="posterior mean")
    band = belief.mean - 2 * belief.sd, belief.mean + 2 * belief.sd
    axes.fill_between(grid_m, *band, color=_BLUE, alpha=0.18, linewidth=0, label="± 2 s.d.")


def _legend(axes: Axes) -> None:
    axes.figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=5)


def problem(grid_m: Array, truth: Array, x_m: Array, mbps: Array) -> None:
    _, axes = plt.subplots(figsize=(7, 2.8))
    _truth(axes, grid_m, truth, x_m, mbps)
    axes.set(xlabel=_X, ylabel=_Y)
    _legend(axes)


def likelihood(lengths: Array, noises: Array, loss: Array, fits: Mapping[str, Array]) -> None:
    """`loss` (n_noises, n_lengths), and for each label a point (length scale, noise variance)."""
    figure, axes = plt.subplots(figsize=(6.5, 3.6))
    levels = loss.min() + np.linspace(0, 1.5, 16)
    image = axes.contourf(lengths, noises, loss, levels, cmap="cividis_r", extend="max")
    figure.colorbar(image, label="Loss", format="%.1f")
    for (label, point), (marker, size) in zip(fits.items(), cycle(_MARKERS)):
        axes.plot(*point, marker, color="white", mec="black", ms=size, label=label, clip_on=False)
    axes.set(xscale="log", yscale="log", xlabel="Length scale (share of the range)")
    axes.set(ylabel="Noise variance (standardised)")
    _legend(axes)


def steps(grid_m: Array, truth: Array, beliefs: Sequence[Belief], chosen_m: Array) -> None:
    """One row per step: the posterior, and EI with the point chosen from it."""
    size = (9.5, 1.55 * len(beliefs) + 0.9)
    figure, rows = plt.subplots(len(beliefs), 2, figsize=size, sharex=True, squeeze=False)
    for t, ((left, right), belief) in enumerate(zip(rows, beliefs, strict=True)):
        _posterior(left, grid_m, truth, belief)
        left.set_ylabel(f"Step {t + 1}")
        right.fill_between(grid_m, belief.ei, color=_RED, alpha=0.5, linewidth=0)
        right.set_ylim(bottom=0)
        for axes in (left, right):
            axes.axvline(chosen_m[t], color=_RED, linestyle=":", label="next point")
    rows[0, 0].set_title(_Y)
    rows[0, 1].set_title("Expected improvement (Mbit/s)")
    for axes in rows[-1]:
        axes.set_xlabel(_X)
    figure.align_ylabels()
    _legend(rows[0, 0])


def kernels(
    grid_m: Array, truth: Array, draws: Mapping[str, Array], beliefs: Mapping[str, Belief]
) -> None:
    """One column per kernel: `draws` (3, m) from its prior above its posterior."""
    _, (top, bottom) = plt.subplots(2, len(draws), figsize=(9.5, 4.8), sharex=True, sharey="row")
    for above, below, name in zip(top, bottom, draws, strict=True):
        for draw, dash in zip(draws[name], ("-", "--", ":"), strict=True):
            above.plot(grid_m, draw, color="0.25", linestyle=dash, linewidth=1)
        above.set_title(name)
        _posterior(below, grid_m, truth, beliefs[name])
        below.set_xlabel(_X)
    top[0].set_ylabel("Prior draws (standardised)")
    bottom[0].set_ylabel(_Y)
    _legend(bottom[0])
