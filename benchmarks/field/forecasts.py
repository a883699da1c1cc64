"""How well the forecast predicts a design's true value, on channels whose truth is known."""

import warnings
from collections.abc import Callable
from dataclasses import asdict, dataclass
from typing import Any

import munich
import numpy as np
import pandas as pd
from scipy import stats

import bsplan
from bsplan.checks import Array
from bsplan.experiment.fingerprint import code_fingerprint
from bsplan.experiment.stats import mean_band, of_means
from bsplan.simulators.error import SimulationError

MODULES = ["bsplan_extras.reuse"]
ERRORS_DB, BUDGET, N_TX = (4.0, 6.0, 10.0), 8, 7
SETTING = ["case", "error_db", "correlation_m"]


@dataclass(frozen=True)
class Trial:
    """A study on true maps plus a repeating error. It is told `stated` times the error's size.

    It is told nothing if `stated` is 0. The `case` is one of:

    - "paper": the paper's channel and objective, with 7 stations;
    - "paper_again": the same on further seeds, which have a row of their own in the summary;
    - "sectors": that channel with three-sector masts 25 m high, `shared_rate` and 3 simulations;
    - "munich": 5 of 400 rooftops, with the traced maps as the truth.
    """

    case: str
    seed: int
    error_db: float
    stated: float
    correlation_m: float = 200.0

    def identity(self) -> dict[str, Any]:
        shared = {"budget": BUDGET, "physics": munich.PHYSICS, "code": code_fingerprint(MODULES)}
        return asdict(self) | shared

    def run(self) -> dict[str, Any]:
        scenario, true_gain_db, options = CASES[self.case](self.seed)
        if self.stated:
            options["simulator_error_db"] = self.stated * self.error_db
        error = SimulationError(scenario, self.seed, self.error_db, self.correlation_m, True)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            result = bsplan.optimize(
                scenario, lambda at: error.added_to(true_gain_db(at), at), seed=self.seed, **options
            )
        true_db = true_gain_db(result.positions)
        if "antennas" in options:
            error_db = (result.gain_db - true_db)[result.cells["station"]]
            true = result.on_maps(result.cell_gain_db - error_db).value
        else:
            true = bsplan.throughput(scenario, true_db, result.power_mw)
        forecast = dict(zip(("forecast", "low", "high"), result.forecast or (), strict=False))
        warned = any("simulator_error_db" in str(each.message) for each in caught)
        return {"simulated": result.value, "true": true, "warned": warned, **forecast}


Case = tuple[bsplan.Scenario, Callable[[Array], Array], dict[str, Any]]


def in_the_paper(seed: int) -> Case:
    scenario = bsplan.Scenario.paper(N_TX)
    return scenario, bsplan.ShadowedChannel(scenario, seed), {"budget": BUDGET}


def with_sectors(seed: int) -> Case:
    scenario = bsplan.Scenario.paper(N_TX, height_m=(25, 25), cell_m=40.0)
    sectors = bsplan.Sectors(3, munich.AZIMUTHS_DEG, munich.TILTS_DEG)
    options = {"budget": 3, "objective": "shared_rate", "antennas": sectors}
    return scenario, bsplan.ShadowedChannel(scenario, seed), options


def in_munich(seed: int) -> Case:
    scenario, maps = munich.traced()
    return scenario, lambda at: np.array([maps[tuple(p)] for p in at]), {"budget": BUDGET}


CASES = {
    "paper": in_the_paper,
    "paper_again": in_the_paper,
    "sectors": with_sectors,
    "munich": in_munich,
}


def trials(seeds: range) -> list[Trial]:
    """The target on all `seeds`, and the tests of its assumptions on the first of them.

    The design gains so little at the smallest error that it gets four times as many seeds again.
    """
    further = range(seeds.stop, seeds.stop + 4 * len(seeds))
    some, few = seeds[: max(2, len(seeds) * 3 // 10)], seeds[: max(2, len(seeds) // 5)]
    return [
        *(Trial("paper", s, error_db, k) for error_db in ERRORS_DB for k in (0, 1) for s in seeds),
        *(Trial("paper_again", s, ERRORS_DB[0], k) for k in (0, 1) for s in further),
        *(Trial("paper", s, 6.0, k) for k in (0.5, 2) for s in some),
        *(
            Trial("paper", s, 6.0, 1, correlation_m)
            for correlation_m in (50.0, 500.0)
            for s in some
        ),
        *(Trial("sectors", s, 6.0, k) for k in (0, 1) for s in few),
        *(Trial("munich", s, 6.0, k) for k in (0, 1) for s in some),
    ]


def summary(table: pd.DataFrame) -> pd.DataFrame:
    """One row per setting and stated error. A gain is over the same seeds without the option."""
    rows = []
    for setting, runs in table.groupby(SETTING, sort=False):
        plain = runs[runs["stated"] == 0].set_index("seed")["true"]
        for stated, run in runs.groupby("stated"):
            row = dict(zip(SETTING, setting, strict=True)) | {"stated": stated, "trials": len(run)}
            row |= run[["simulated", "forecast", "true"]].mean().to_dict()
            estimates = {"simulated_excess": of_means(excess, run["simulated"], run["true"])}
            if stated:
                inside = run["true"].between(run["low"], run["high"])
                limits = stats.binomtest(int(inside.sum()), len(run)).proportion_ci(method="wilson")
                estimates["forecast_excess"] = of_means(excess, run["forecast"], run["true"])
                estimates["covered"] = 100 * np.array([inside.mean(), *limits])
                row |= {"width": (run["high"] - run["low"]).mean(), "warned": run["warned"].sum()}
            if stated and len(plain):
                estimates["gain"] = mean_band(
                    run["true"].to_numpy() - plain[run["seed"]].to_numpy()
                )
            for name, (value, low, high) in estimates.items():
                row |= {name: value, f"{name}_low": low, f"{name}_high": high}
            rows.append(row)
    return pd.DataFrame(rows).round(2)


def excess(value: np.ndarray, true: np.ndarray) -> np.ndarray:
    """By how many percent `value` is above `true`."""
    return 100 * (value / true - 1)
