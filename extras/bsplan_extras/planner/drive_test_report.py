"""What a report shows of the measurements: simulated against measured, before and after."""

from pathlib import Path

import matplotlib as mpl
import numpy as np
from matplotlib.figure import Figure
from numpy.typing import NDArray

from bsplan.checks import Array
from bsplan.plots.style import STYLE, save
from bsplan_extras.forecast.calibration import Calibration
from bsplan_extras.planner.words import counted

MOST_POINTS = 5000


def in_words(calibration: Calibration) -> list[str]:
    n_links = sum(len(site.receivers) for site in calibration.sites)
    before, after = (_errors(calibration, gain_db) for gain_db in _predictions(calibration))
    return [
        f"All maps are corrected by {counted(n_links, 'measured link')} from "
        f"{counted(len(calibration.sites), 'site')}, and the design is chosen on the corrected "
        "maps. All figures but the forecast are as simulated.",
        f"Simulated minus measured gain: {before}. After the correction, with each site left out "
        f"of its own fit: {after}.",
    ]


def write_picture(calibration: Calibration, folder: Path) -> None:
    links, is_heard = calibration.links, _is_heard(calibration)
    every = slice(None, None, 1 + len(is_heard) // MOST_POINTS)
    kinds = [(~is_heard, "#999999", "at the floor, or no simulated path")] * (not is_heard.all())
    titles = "Simulated", "Corrected by the other sites"
    with mpl.rc_context(STYLE):
        figure = Figure(figsize=(10, 5.2))
        panels = figure.subplots(1, 2, sharex=True, sharey=True)
        for axes, title, gain_db in zip(panels, titles, _predictions(calibration), strict=True):
            for rows, colour, label in [*kinds, (is_heard, "#0072B2", "a measured link")]:
                points = links.read_db[rows][every], gain_db[rows][every]
                axes.scatter(*points, s=7, color=colour, alpha=0.5, linewidths=0, label=label)
            axes.axline((links.read_db.mean(),) * 2, slope=1, color="black", lw=1, label="equal")
            axes.set(title=f"{title}\n{_errors(calibration, gain_db)}")
            axes.set(xlabel="Measured path gain (dB)")
        panels[0].set(ylabel="Predicted path gain (dB)")
        figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=3)
        save(figure, folder / "measurements", ("png",))


def _predictions(calibration: Calibration) -> tuple[Array, Array]:
    return calibration.links.simulated_db, calibration.left_out_db


def _is_heard(calibration: Calibration) -> NDArray[np.bool_]:
    links = calibration.links
    is_above = ~links.is_floor & (links.read_db > calibration.least_db)
    return np.asarray(is_above & (links.simulated_db > calibration.law.dark_db))


def _errors(calibration: Calibration, gain_db: Array) -> str:
    error_db = (gain_db - calibration.links.read_db)[_is_heard(calibration)]
    if not len(error_db):
        return "no reading is above the floor"
    return f"mean {error_db.mean():+.1f} dB, standard deviation {error_db.std():.1f} dB"
