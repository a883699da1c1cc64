"""The planned first simulation against a random one, on Munich's traced maps."""

from dataclasses import asdict, dataclass
from typing import Any

import munich
import numpy as np
import pandas as pd

import bsplan
from bsplan.experiment.fingerprint import code_fingerprint
from bsplan.experiment.stats import of_means
from bsplan.methods.base import Proposal
from bsplan.seeds import generator
from bsplan_extras.reuse import Reuse

BUDGETS = tuple(range(1, 11))


class RandomStart(Reuse):
    def propose(self, step: int) -> Proposal | None:
        if step:
            return super().propose(step)
        rng = generator(self.problem.seed, "placement", step)
        return Proposal(self.problem.ground.placements(rng, 1)[0])


@dataclass(frozen=True)
class Trial:
    """A study of the paper's objective, on `n_sites` of the rooftops, drawn by the seed.

    With all the rooftops, nearly every seed plans the same start, which may be a lucky one. With
    fewer, the planned start differs from seed to seed.
    """

    n_sites: int
    seed: int
    planned: bool

    def identity(self) -> dict[str, Any]:
        code = code_fingerprint(["bsplan_extras.reuse"])
        return asdict(self) | {"budgets": BUDGETS, "physics": munich.PHYSICS, "code": code}

    def run(self) -> dict[str, Any]:
        whole, maps = munich.traced()
        drawn = np.sort(generator(self.seed, "rooftops").permutation(len(maps))[: self.n_sites])
        regions = [bsplan.Sites(np.array(list(maps))[drawn])] * munich.N_TX
        result = bsplan.optimize(
            bsplan.Scenario(whole.receivers, regions, **munich.RADIO),
            lambda at: np.array([maps[tuple(position)] for position in at]),
            Reuse if self.planned else RandomStart,
            max(BUDGETS),
            self.seed,
        )
        return {f"mbps_{k}": float(result.history[k - 1]) for k in BUDGETS}


def trials(seeds: range) -> list[Trial]:
    sizes = (munich.N_SITES, munich.N_SITES // 4)
    return [Trial(n, seed, planned) for n in sizes for seed in seeds for planned in (True, False)]


def summary(table: pd.DataFrame) -> pd.DataFrame:
    """What planning the start adds in Mbit/s, with a 95% interval that is paired by seed."""
    rows = []
    for n_sites, runs in table.groupby("n_sites", sort=False):
        for k in BUDGETS:
            mbps = runs.pivot(index="seed", columns="planned", values=f"mbps_{k}")
            gain = of_means(np.subtract, mbps[True], mbps[False])
            rows.append((n_sites, k, len(mbps), mbps[True].mean(), mbps[False].mean(), *gain))
    columns = ["n_sites", "simulations", "trials", "planned", "random", "gain", "low", "high"]
    return pd.DataFrame(rows, columns=columns).round(2)
