"""Two sets of maps that others made. docs/scoreboard.md credits them, and says where they are."""

import ast
import json
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist

from bsplan.checks import NO_PATH_DB, Array

CELL_M = 50
POWDER_SENT_DBM = 30  # the readings are uncalibrated, so this only sets a scale
ABOVE_NOISE_DB = 2  # a reading within this of a silent receiver's median is at the floor
# Stations and mW. On POWDER that power puts the readings' floor at about the scenario's noise.
SIZES = {"powder": (4, 100), "ottawa": (5, 1000)}


class Place(NamedTuple):
    """Maps (n_sites, n_rx) as simulated and in the field, and each site's floor if it has one."""

    receivers: Array
    sites: Array
    simulated_db: Array
    field_db: Array
    floor_db: Array | None


def powder(folder: Path) -> Place:
    """July 2022. Paths are reciprocal, so the fixed receivers are the sites."""
    rows = pd.read_csv(next(folder.rglob("single_tx.csv")), na_values=["-101", "-inf"])
    rows = rows[rows.timestamp.str.startswith("2022-07")]
    at = ast.literal_eval(next(folder.rglob("location_coordinates.json")).read_text())
    silent = json.loads(next(folder.rglob("no_tx.json")).read_text()).values()
    noise = pd.DataFrame([(r[3], r[0]) for each in silent for r in each["rx_data"]])
    noise_dbm = noise.groupby(0)[1].median()
    on = [name for name in at if at[name] and name in noise_dbm and name in rows]
    names = list({at[name]: name for name in on if rows[name].notna().mean() > 0.9}.values())

    def metres(lat_lon: Array) -> Array:
        return np.asarray((lat_lon[:, ::-1] - [-111.85, 40.75]) * [84_300, 111_100])

    cell = metres(rows[["tx_x_coord", "tx_y_coord"]].to_numpy()) // CELL_M
    read_dbm = rows[names].groupby(list(cell.T)).mean().dropna()
    receivers = (np.array(list(read_dbm.index)) + 0.5) * CELL_M
    sites = metres(np.array([at[name] for name in names]))
    law_db = -30 - 30 * np.log10(1 + cdist(sites, receivers))
    floor_db = noise_dbm[names].to_numpy() + ABOVE_NOISE_DB - POWDER_SENT_DBM
    return Place(receivers, sites, law_db, read_dbm.to_numpy().T - POWDER_SENT_DBM, floor_db)


def ottawa(folder: Path) -> Place:
    """The run Ottawa_02 is the simulator, and Ottawa_06 the field."""
    heights, maps_db = (40, 60, 80), []
    for name in ("Ottawa_02", "Ottawa_06"):
        run = next(folder.rglob(name))
        files = [f"ch_gain_height_{h}_fly_grid_{n}.txt" for h in heights for n in range(1, 36)]
        tables = np.array([np.loadtxt(run / "ch_gains" / file) for file in files])
        maps_db.append(np.where(tables[..., 5] > NO_PATH_DB, tables[..., 5], -np.inf))
    sites = np.vstack([np.loadtxt(run / f"fly_grid_{h}_height_locations.txt") for h in heights])
    return Place(tables[0, :, 1:4], sites[:, 1:4], maps_db[0], maps_db[1], None)
