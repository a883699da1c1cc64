"""The numbers behind the interactive figures, computed when the site is built.

Each function takes the repository's root, and returns what the script of the same name in
static/figures draws.
"""

import base64
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import to_hex
from numpy.typing import ArrayLike

import bsplan
from bsplan import bo
from bsplan.experiment import tables
from bsplan.experiment.curves import Curves
from bsplan.experiment.paper_values import PAPER
from bsplan.experiment.stats import mean_band
from bsplan.plots.style import line
from bsplan_extras.illustrations import maps

SEEDS, N_INIT, N_STEPS = (8, 0), 5, 10  # the seeds are the two that notebook 2 speaks of
N_SPOTS = 10  # stored positions per station
DB_PER_UNIT = 0.005  # maps travel as 16-bit integers, which then reach down to -163 dB


def rounded(values: ArrayLike) -> Any:
    """Nested lists with six significant digits, which is more than any figure shows."""
    return np.vectorize(lambda value: float(f"{value:.6g}"))(values).tolist()


def steps(root: Path) -> dict[str, Any]:
    """Algorithm 1 on notebook 2's road, for each seed and kernel."""
    grid = np.linspace(0, 1, 201)
    landscapes = {f"seed {seed}": _road(seed, grid) for seed in SEEDS}
    return {"grid_m": rounded(1000 * grid), "n_init": N_INIT, "landscapes": landscapes}


def _road(seed: int, grid: np.ndarray) -> dict[str, Any]:
    scenario = bsplan.Scenario.paper(n_tx=3)
    channel = bsplan.ShadowedChannel(scenario, seed)

    def h(psi: np.ndarray) -> float:
        positions = [(100, 400), (1000 * psi[0], 500), (900, 600)]
        return bsplan.throughput(scenario, channel(positions), [scenario.max_power_mw] * 3)

    runs = {}
    for kernel in bo.KERNELS:
        search = bo.Search(kernel, "fast", "candidates", N_INIT)
        x, y = bo.maximise(h, 1, N_STEPS, search, np.random.default_rng(seed))
        beliefs = []
        for n in range(N_INIT, len(y)):
            model, scale = bo.fit(x[:n], y[:n], search), y[:n].std(ddof=1)
            at = np.vstack([grid[:, None], x[n]])  # the last entry is the point that was chosen
            mean, variance = model.posterior(at)
            belief = {
                "mean": y[:n].mean() + scale * mean,
                "sd": scale * np.sqrt(variance),
                "ei": scale * np.exp(model.log_ei(at)),
            }
            beliefs.append({name: rounded(values) for name, values in belief.items()})
        runs[kernel] = {"x_m": rounded(1000 * x[:, 0]), "mbps": rounded(y), "beliefs": beliefs}
    return {"truth": rounded([h(psi) for psi in grid[:, None]]), "runs": runs}


def stations(root: Path) -> dict[str, Any]:
    """The maps of evenly spaced positions along each station's strip, on notebook 1's channel."""
    scenario = bsplan.Scenario.paper(n_tx=7)
    area_m = scenario.regions[-1].upper[1]
    x_m = (np.arange(N_SPOTS) + 0.5) * area_m / N_SPOTS
    y_m = [round((strip.lower[1] + strip.upper[1]) / 2) for strip in scenario.regions]
    gain_db = bsplan.ShadowedChannel(scenario, seed=0)([(x, y) for y in y_m for x in x_m])
    units = np.round(gain_db / DB_PER_UNIT).clip(min=-(2**15)).astype("<i2")
    return {
        "area_m": area_m,
        "x_m": x_m.tolist(),
        "y_m": y_m,
        "start": np.random.default_rng(0).integers(N_SPOTS, size=scenario.n_tx).tolist(),
        "gain": base64.b64encode(units.tobytes()).decode(),  # (station, position, receiver)
        "db_per_unit": DB_PER_UNIT,
        "power_over_noise": scenario.max_power_mw / scenario.noise_mw,
        "bandwidth_mhz": scenario.bandwidth_hz / 1e6,
        "range_db": maps.SINR_RANGE_DB,
        "colours": [to_hex(c) for c in colormaps[maps.COLOURS](np.linspace(0, 1, 64))],
    }


def curves(root: Path) -> dict[str, Any]:
    """The stored trials of the paper's Figs. 3 and 4: mean, low and high after each step."""
    data = Curves(tables.load(root / "results" / "paper"))
    settings: dict[int, dict[str, Any]] = {n_tx: {} for n_tx in data.station_counts}
    looks = {}
    for n_tx, by_error in settings.items():
        for error_db in data.errors_db(n_tx):
            found = by_error[f"{error_db:g}"] = {}
            for name in data.series(n_tx, error_db):
                quoted = {0: f"throughput_{name}_{n_tx}"}
                quoted |= {10: f"throughput_10db_{n_tx}"} if name == "nested" else {}
                band = rounded(mean_band(data(name, n_tx, error_db)))
                found[name] = dict(zip(("mean", "low", "high"), band, strict=True))
                found[name]["paper"] = PAPER.get(quoted.get(error_db, ""))
                looks[name] = _look(name)
    engines = sorted({*data.table["engine"], *data.table["inner_engine"]})
    return {"settings": settings, "looks": looks, "n_trials": data.n_trials, "engines": engines}


def _look(name: str) -> dict[str, Any]:
    """A method's label, colour and dashes, as in the static figures."""
    look = line(name)
    named = {"-": (), "--": (4, 2), "-.": (6, 2, 1, 2), ":": (1, 2)}
    dashes = named[style] if isinstance(style := look["linestyle"], str) else style[1]
    return {"label": look["label"], "colour": look["color"], "dashes": [2 * n for n in dashes]}


FIGURES = {"steps": steps, "stations": stations, "curves": curves}
