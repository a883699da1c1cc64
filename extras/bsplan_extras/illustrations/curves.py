"""Curves about the channel and about single runs, for the introductory notebooks."""

from collections.abc import Mapping
from itertools import cycle

import matplotlib.pyplot as plt
import numpy as np
from numpy.typing import ArrayLike

from bsplan.checks import Array
from bsplan.plots.style import line

_SERIES = (("#0072B2", "-", "o"), ("#D55E00", "--", "s"), ("#009E73", "-.", "^"), ("k", ":", "D"))


def shadowing_statistics(
    samples_db: Array,
    spread_db: float,
    correlations: Mapping[str, tuple[Array, Array]],
    correlation_m: float,
) -> None:
    """A histogram against its normal density, and (link distance, correlation) for each label."""
    _, (left, right) = plt.subplots(1, 2, figsize=(9.5, 3.2))
    left.hist(samples_db.ravel(), 41, density=True, color="0.75", label="measured")
    z = np.linspace(-4, 4, 200)
    density = np.exp(-(z**2) / 2) / (spread_db * np.sqrt(2 * np.pi))
    left.plot(z * spread_db, density, "k", label=f"normal, {spread_db:g} dB")
    left.set(xlabel="Shadowing (dB)", ylabel="Density (1/dB)")
    left.legend(loc="upper left", handlelength=1.5)
    for (label, curve), (colour, _, marker) in zip(correlations.items(), cycle(_SERIES)):
        right.plot(*curve, marker, color=colour, markersize=4, fillstyle="none", label=label)
    distance_m = np.linspace(0, right.get_xlim()[1], 100)
    right.plot(distance_m, 0.5 ** (distance_m / correlation_m), "k--", label=r"$2^{-d/d_{cor}}$")
    right.axvline(correlation_m, color="0.6", linewidth=0.8)
    right.set(xlabel="Distance $d$ between two links (m)", ylabel="Correlation", xlim=(0, None))
    right.legend()


def power_sweep(power_mw: Array, mbps: Mapping[str, Array]) -> None:
    """Throughput (n,) against one power (n,), for each label."""
    _, axes = plt.subplots(figsize=(7, 3))
    for (label, values), (colour, dash, _) in zip(mbps.items(), cycle(_SERIES)):
        axes.plot(power_mw, values, color=colour, linestyle=dash, label=label)
    axes.set(xlabel="That station's power (mW)", ylabel="Throughput (Mbit/s)")
    axes.legend(loc="center left", bbox_to_anchor=(1, 0.5))


def best_so_far(runs: Mapping[str, Array], n_init: int, xlabel: str) -> None:
    """For each label, the running best of each row of throughputs (n_runs, n), and their mean."""
    _, axes = plt.subplots(figsize=(7, 3.2))
    for (label, values), (colour, dash, _) in zip(runs.items(), cycle(_SERIES)):
        best, count = np.maximum.accumulate(values, axis=1), np.arange(values.shape[1]) + 1
        axes.plot(count, best.T, color=colour, linestyle=dash, linewidth=0.6, alpha=0.4)
        axes.plot(count, best.mean(axis=0), color=colour, linestyle=dash, linewidth=2, label=label)
    axes.axvspan(0.5, n_init + 0.5, color="0.92", zorder=0, label="random start")
    axes.set(xlabel=xlabel, ylabel="Best throughput so far (Mbit/s)")
    axes.legend(loc="center left", bbox_to_anchor=(1, 0.5))


def histories(mbps: Mapping[str, Array]) -> None:
    """For each label, the throughput (n,) of one run after each simulation."""
    _, axes = plt.subplots(figsize=(7, 2.8))
    for (label, values), (colour, dash, _) in zip(mbps.items(), cycle(_SERIES)):
        count = np.arange(len(values)) + 1
        axes.step(count, values, where="post", color=colour, linestyle=dash, label=label)
    axes.set(xlabel="Simulations", ylabel="Best throughput so far (Mbit/s)")
    axes.locator_params(axis="x", integer=True)
    axes.legend(loc="center left", bbox_to_anchor=(1, 0.5))


def nested_loops(inner_mbps: Array, n_init: int) -> None:
    """Every evaluation (n_simulations, n_inner) of a nested run, and its best inner loop."""
    _, (left, right) = plt.subplots(1, 2, figsize=(9.5, 3.3), sharey=True, width_ratios=(3, 2))
    outer, inner = (np.arange(n) + 1 for n in inner_mbps.shape)
    y = inner_mbps.max(axis=1)
    dots = np.repeat(outer, len(inner)), inner_mbps.ravel()
    left.plot(*dots, ".", color="0.7", markersize=2, label="powers tried")
    left.plot(outer, y, "o", color="#0072B2", markersize=4, label="best powers: $y$")
    left.step(outer, np.maximum.accumulate(y), "k", where="post", label="best so far")
    left.set(title="Outer loop", xlabel="Simulation", ylabel="Throughput (Mbit/s)")
    left.legend(loc="upper center", bbox_to_anchor=(0.5, -0.18), ncols=3, handlelength=1.5)
    tried = inner_mbps[y.argmax()]
    right.plot(inner, tried, ".", color="0.5")
    right.step(inner, np.maximum.accumulate(tried), "k", where="post")
    right.set(title=f"Inner loop of simulation {y.argmax() + 1}", xlabel="Evaluation")
    for axes in (left, right):
        axes.axvspan(0.5, n_init + 0.5, color="0.94", zorder=0)


def race(mbps: Mapping[str, Array], power_mw: Mapping[str, Array], max_power_mw: ArrayLike) -> None:
    """For each method: throughput after each simulation, and its final powers (n_tx,).

    The scale of the powers ends at `max_power_mw`, or at the largest of several.
    """
    figure, (left, right) = plt.subplots(1, 2, figsize=(10, 3.6), width_ratios=(3, 2))
    budget = max(map(len, mbps.values()))
    for method, values in mbps.items():
        padded = np.pad(values, (0, budget - len(values)), mode="edge")
        left.plot(np.arange(budget) + 1, padded, markevery=8, markersize=5, **line(method))
    left.set(xlabel="Simulations", ylabel="Throughput (Mbit/s)")
    figure.legend(loc="outside lower center", ncols=5)
    table = np.array(list(power_mw.values()))
    image = right.imshow(table, cmap="Greys", vmin=0, vmax=np.max(max_power_mw), aspect="auto")
    right.set_yticks(range(len(table)), [line(method)["label"] for method in power_mw])
    right.set_xticks(range(0, table.shape[1], 1 + table.shape[1] // 10))
    right.set(xlabel="Station")
    right.spines[:].set_visible(True)
    figure.colorbar(image, ax=right, label="Power (mW)")
