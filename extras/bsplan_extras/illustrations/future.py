"""Paired comparisons, beams and a drone's tours, for the notebook on the paper's future work."""

from collections.abc import Mapping, Sequence
from itertools import combinations

import matplotlib.pyplot as plt
import numpy as np

from bsplan.checks import Array
from bsplan.experiment.stats import mean_band
from bsplan.radio.scenario import Scenario
from bsplan.study.result import Result
from bsplan_extras.illustrations import maps


def leads(results: Mapping[str, Sequence[Result]], quantity: str) -> None:
    """For every two labels, the later one's values less the earlier one's, trial by trial."""
    mbps = {label: np.array([result.value for result in each]) for label, each in results.items()}
    pairs = list(combinations(mbps, 2))
    _, axes = plt.subplots(figsize=(9, 1.1 + 0.55 * len(pairs)))
    for row, (earlier, later) in enumerate(pairs):
        gaps = mbps[later] - mbps[earlier]
        mean, low, high = mean_band(gaps)
        axes.plot(gaps, np.full(len(gaps), row), "|", color="0.5", markersize=10)
        axes.errorbar(mean, row, xerr=high - mean, fmt="o", color="#0072B2", capsize=4)
        text = f"{mean:+.1f} ({low:+.1f} to {high:+.1f})"
        axes.text(1.02, row, text, va="center", transform=axes.get_yaxis_transform())
    axes.axvline(0, color="black", linewidth=0.8)
    axes.set_yticks(range(len(pairs)), [f"{later} − {earlier}" for earlier, later in pairs])
    means = ", ".join(f"{label} {values.mean():.1f}" for label, values in mbps.items())
    axes.set(ylim=(len(pairs) - 0.5, -0.5), xlabel=f"Difference in {quantity} (Mbit/s)")
    axes.set_title(f"Means in Mbit/s: {means}")


def beams(
    scenario: Scenario, shown: Mapping[str, tuple[Array, Array, Array]], azimuths_deg: list[Array]
) -> None:
    """`maps.designs`, with an arrow along the azimuth (n_tx,) of each station that is on."""
    maps.designs(scenario, shown)
    panels = zip(plt.gcf().axes, shown.values(), azimuths_deg, strict=False)
    for axes, (positions, power_mw, _), azimuth_deg in panels:
        on = power_mw >= 0.01 * scenario.max_power_mw
        angle = np.radians(azimuth_deg[on])
        axes.quiver(*positions[on].T, np.sin(angle), np.cos(angle), scale=6, width=0.012)


def tours(scenario: Scenario, home: Array, shown: Mapping[str, tuple[Array, Array]]) -> None:
    """One panel per title: (gain_db (n_rx,), stops (k, 3)), with the tour from `home` (3,)."""
    maps.fields(scenario, shown, "Best stop's path gain (dB)")
    for axes, (_, stops) in zip(plt.gcf().axes, shown.values(), strict=False):
        axes.plot(*np.vstack([home, stops, home])[:, :2].T, color="#D55E00")
