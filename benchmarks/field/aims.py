"""Aiming on isotropic maps, against aiming with every aim traced, both scored on traced maps."""

import munich
import numpy as np
import pandas as pd
from munich import AIMS, N_TX

import bsplan
from bsplan.checks import Array
from bsplan.experiment.stats import mean_band
from bsplan.radio.objectives import BoundObjective
from bsplan.radio.sinr import full_power_snr
from bsplan.seeds import generator
from bsplan_extras.search.layouts import Layout, Pool, local_optima
from bsplan_extras.search.powers import polish
from bsplan_extras.search.screening import CompiledObjective, as_single

N_RAYS, N_SECTORS, N_STARTS, RESTARTS = 250_000, 3, 20, 20
STATION = np.repeat(np.arange(N_TX), N_SECTORS)  # of each cell


def compare(receivers: Array, sites: Array, gain_db: Array, aimed_db: Array, seed: int) -> dict:
    """`shared_rate` of several designs on `sites`, whose isotropic maps are `gain_db`.

    `aimed_db` is (N_TX, aims, n_rx). Receivers that hear no site are left out, for they would
    bring every ratio closer to 1.
    """
    objective = bsplan.Objective("shared_rate", weights=(gain_db > munich.HEARD_DB).any(axis=0))
    scenario = bsplan.Scenario(receivers, [bsplan.Sites(site) for site in sites], **munich.RADIO)
    sectors = bsplan.Sectors(N_SECTORS, munich.AZIMUTHS_DEG, munich.TILTS_DEG)
    isotropic, result = (
        bsplan.optimize(scenario, lambda _: gain_db, budget=1, seed=seed, objective=objective, **o)
        for o in ({}, {"antennas": sectors})
    )
    cells, snr = result.cells, full_power_snr(scenario, aimed_db.reshape(-1, len(receivers)))
    aims = [AIMS.index(aim) for aim in zip(cells["azimuth_deg"], cells["tilt_deg"], strict=True)]
    ours = Layout(STATION * len(AIMS) + aims, cells["power_mw"].to_numpy() / scenario.peak_power_mw)

    def at_one_tilt(tilt_deg: int) -> float:
        aims = [AIMS.index((azimuth_deg, tilt_deg)) for azimuth_deg in (0, 120, 240)] * N_TX
        return result.scorer.value(snr[STATION * len(AIMS) + aims], np.ones(len(aims)))

    return {
        "seed": seed,
        "receivers_reached": int(objective.weights.sum()),
        "isotropic": isotropic.value,
        "best_common_tilt": max(map(at_one_tilt, munich.TILTS_DEG)),
        "estimated": result.value,
        "aimed_by_estimate": result.on_maps(aimed_db[STATION, aims]).value,
        "all_aims_traced": best_found(result.scorer, snr, ours, generator(seed, "reference")),
    }


def best_found(scorer: BoundObjective, snr: Array, ours: Layout, rng: np.random.Generator) -> float:
    """The best of a long search among the maps `snr` of all aims, from ours and random ones."""
    usable = np.repeat(np.arange(N_TX), len(AIMS))[:, None] == STATION
    pool, goal = (
        Pool(as_single(snr), usable, np.zeros(len(snr))),
        CompiledObjective.of(scorer, scorer.weights),
    )
    best = scorer.value(snr[ours.choice], ours.share)
    for attempt in range(N_STARTS):
        aims = np.concatenate([rng.permutation(len(AIMS))[:N_SECTORS] for _ in range(N_TX)])
        start = Layout(STATION * len(AIMS) + aims, np.ones(len(aims))) if attempt else ours
        choice, share = local_optima(goal, pool, [start], RESTARTS, rng)[0]
        best = max(best, polish(scorer, snr[choice], share)[1])
    return best


def measure(city: bsplan.SionnaSimulator, seeds: range) -> pd.DataFrame:
    """One row for each seed's set of rooftops."""
    rows = []
    for seed in seeds:
        sites = munich.rooftops(seed)
        aimed_db = munich.every_aim_db(city, sites)
        rows.append(compare(city.receivers, sites, city(sites), aimed_db, seed))
    return pd.DataFrame(rows).round(2)


def summary(table: pd.DataFrame) -> pd.DataFrame:
    """Each design as a percentage of the best found; the estimate as one of its traced value."""
    designs = table[["isotropic", "best_common_tilt", "aimed_by_estimate"]]
    percent = 100 * designs.div(table["all_aims_traced"], axis=0)
    percent["estimate_over_traced"] = 100 * table["estimated"] / table["aimed_by_estimate"]
    columns = dict(zip(("percent", "low", "high"), mean_band(percent), strict=True))
    columns |= {"least": percent.min().to_numpy(), "most": percent.max().to_numpy()}
    return pd.DataFrame({"figure": percent.columns, **columns}).round(1)
