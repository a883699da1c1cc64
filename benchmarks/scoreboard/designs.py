"""The share of the best design against the number of maps. docs/scoreboard.md has the method."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd
from places import Place, table

import bsplan
from bsplan.checks import Array
from bsplan.experiment.stats import mean_band, of_means
from bsplan.radio.objectives import BoundObjective
from bsplan.radio.sinr import full_power_snr
from bsplan.seeds import generator
from bsplan_extras.search.powers import best_powers

OBJECTIVES = ("shared_rate", "sum_rate")
BUDGET, PAPER_BUDGET = 10, 58  # whole simulations' worth of maps, and the most simulations
EARLY = ["after_2", "after_3", "after_4"]
MOST_SITES = 150


def curve(study: bsplan.Study, simulator: Callable[[Array], Array], budget: int) -> Array:
    """(budget,) the value of the last design that needed at most n_tx, 2 n_tx, ... maps.

    A simulation that repeats listed sites needs fewer maps, so a method may make more of them.
    """
    allowed, values = study.scenario.n_tx * np.arange(1, budget + 1), np.full(budget, np.nan)
    for count in range(1, PAPER_BUDGET + 1):
        result = study.run(simulator, count)
        values[allowed >= study.n_maps] = result.value
        if study.n_maps >= allowed[-1] or result.n_simulations < count:
            break
    return values


def greedy(scorer: BoundObjective, gain_db: Array, seed: int) -> float:
    """Add the site that helps most at full power, until all stations stand; then set the powers."""
    scenario, chosen = scorer.scenario, list[int]()
    snr = full_power_snr(scenario, gain_db)
    for count in range(1, scenario.n_tx + 1):
        left = [m for m in range(len(snr)) if m not in chosen]
        values = [scorer.value(snr[[*chosen, m]], np.ones(count)) for m in left]
        chosen.append(left[np.argmax(values)])
    return best_powers(scorer, snr[chosen], generator(seed, "power"))[1]


def case(name: str, place: Place, objective: str, seed: int) -> Iterator[dict[str, Any]]:
    """A row for each method. The seed draws the candidate sites, so that the starts differ."""
    drawn = generator(seed, "rooftops").permutation(len(place.sites))
    drawn = np.sort(drawn[: min(MOST_SITES, 2 * len(drawn) // 3)])
    sites, gain_db, rng = place.sites[drawn], place.gain_db[drawn], generator(seed, "noise")
    scenario = bsplan.Scenario(place.receivers, [bsplan.Sites(sites)] * place.n_tx, **place.radio)

    def study(method: str = "reuse", **options: Any) -> bsplan.Study:
        return bsplan.Study(scenario, method, seed=seed, objective=objective, **options)

    studies = {
        "prior": study(prior=place.prior),
        "reuse": study(),
        "recombined": study("recombined"),
        "nested": study("nested", engine="fast"),
    }
    simulator = table(sites, gain_db)
    curves = {method: curve(each, simulator, BUDGET) for method, each in studies.items()}
    if objective == "shared_rate":
        useless = {
            "noise": table(sites, rng.normal(-110, 15, gain_db.shape)),
            "misleading": table(sites, bsplan.ShadowedChannel(scenario, seed)(sites)),
        }
        curves |= {kind: curve(study(prior=each), simulator, 4) for kind, each in useless.items()}
    (with_all := study()).add_maps(sites, gain_db)
    scorer = BoundObjective(scenario, bsplan.Objective(objective))
    curves["every_map"] = np.full(BUDGET, with_all.result().value)
    curves["greedy"] = np.full(BUDGET, greedy(scorer, gain_db, seed))
    best = max(values.max() for values in curves.values())
    row = {"place": name, "objective": objective, "seed": seed, "n_tx": place.n_tx}
    for method, values in curves.items():
        shares = {f"after_{k}": 100 * value / best for k, value in enumerate(values, 1)}
        yield row | {"n_sites": len(sites), "best": best, "method": method} | shares


def summary(trials: pd.DataFrame) -> pd.DataFrame:
    """Means over the seeds in percent, with 95% intervals. A comparison is paired by seed.

    "early" is the mean over 2 to 4 simulations' worth of maps. Its "lead" is over plain `reuse`, in
    points, and "gap_closed" is that lead as a share of what `reuse` lacks.
    """
    rows = []
    for key, runs in trials.groupby(["place", "objective"], sort=False):
        by_method = dict(list(runs.set_index("seed").groupby("method", sort=False)))
        plain = by_method["reuse"][EARLY].mean(axis=1)
        for method, run in by_method.items():
            early = run[EARLY].mean(axis=1)
            figures = {k: mean_band(run[k]) for k in run.filter(like="after_").dropna(axis=1)}
            figures |= {"early": mean_band(early), "lead": mean_band(early - plain)}
            if method == "prior" and plain.mean() < 99:  # or there is hardly a gap to close
                figures["gap_closed"] = of_means(
                    lambda a, b: 100 * (a - b) / (100 - b), early, plain
                )
            rows += [(*key, method, figure, *found) for figure, found in figures.items()]
    columns = ["place", "objective", "method", "figure", "mean", "low", "high"]
    return pd.DataFrame(rows, columns=columns).round(2)
