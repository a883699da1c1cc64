"""The forecast, and the gain from measurements. docs/measurements.md explains the figures."""

from typing import Any

import numpy as np
import outside_data
import pandas as pd
from scipy.spatial.distance import cdist

import bsplan
from bsplan.experiment.stats import mean_band
from bsplan.radio.objectives import BoundObjective

OBJECTIVES = ("sum_rate", "shared_rate", "coverage")


def case(name: str, place: outside_data.Place, objective: str, seed: int) -> dict[str, Any]:
    """Design on all simulated maps, without and then with the field's maps of 6 or 7 sites."""
    receivers, sites, simulated_db, field_db, floor_db = place
    n_tx, power_mw = outside_data.SIZES[name]
    scenario = bsplan.Scenario(receivers, [bsplan.Sites(sites)] * n_tx, max_power_mw=power_mw)
    scorer = BoundObjective(scenario, bsplan.Objective(objective))

    def true(result: bsplan.Result, maps_db: np.ndarray = field_db) -> float:
        chosen = cdist(result.positions, sites).argmin(axis=1)
        return scorer.on_maps(maps_db[chosen])(result.power_mw / power_mw)

    study = bsplan.Study(scenario, objective=objective, seed=seed)
    study.add_maps(sites, simulated_db)
    plain = study.result()
    some = np.random.default_rng(seed).permutation(len(sites))[: 6 + seed % 2]
    study.add_measurements(
        sites[some], field_db[some], None if floor_db is None else floor_db[some]
    )
    result = study.result()
    row = {"data": name, "objective": objective, "seed": seed}
    row |= dict(zip(("forecast", "low", "high"), result.forecast or (), strict=True))
    row |= {"true": true(result), "plain_simulated": plain.value, "plain_true": true(plain)}
    (knowing := bsplan.Study(scenario, objective=objective, seed=seed)).add_maps(sites, field_db)
    row["best_true"] = true(knowing.result())
    if floor_db is not None:  # the other extreme of what a reading at the floor may hide
        dark_db = np.where(field_db > floor_db[:, None], field_db, -np.inf)
        row |= {"true_if_dark": true(result, dark_db), "plain_true_if_dark": true(plain, dark_db)}
    return row | {"stations_on": int(result.stations_on.sum())}


def summary(table: pd.DataFrame) -> pd.DataFrame:
    """Means in percent, with half the width of the 95% confidence interval of the gain.

    "room" is the gain of a design that is made on the field's own maps of all sites.
    """
    dark = table.assign(true=table.true_if_dark, plain_true=table.plain_true_if_dark).dropna()
    t = pd.concat([table, dark.assign(data="powder, if dark", best_true=np.nan)])
    t = t.assign(holds=t.true.between(t.low, t.high), width=t.high - t.low)
    groups = t.assign(gain=t.true - t.plain_true).groupby(["data", "objective"], sort=False)
    mean = groups.mean()
    figures = {
        "plain_bias": mean.plain_simulated / mean.plain_true - 1,
        "bias": mean.forecast / mean.true - 1,
        "holds": mean.holds,
        "width": mean.width / mean.true,
        "gain": mean.gain / mean.plain_true,
        "gain_95": groups.gain.agg(lambda gain: np.ptp(mean_band(gain)) / 2) / mean.plain_true,
        "room": mean.best_true / mean.plain_true - 1,
    }
    return (100 * pd.DataFrame(figures)).round(1).assign(on=mean.stations_on).reset_index()


def measure(places: dict[str, outside_data.Place], seeds: range) -> pd.DataFrame:
    return pd.DataFrame(
        case(name, place, objective, seed)
        for name, place in places.items()
        for objective in OBJECTIVES
        for seed in seeds
    )
