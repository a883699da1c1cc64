"""`reuse` with one part taken out."""

import numpy as np

from bsplan.checks import Array
from bsplan.methods.base import Proposal
from bsplan_extras.maps.model import MapModel
from bsplan_extras.maps.receivers import in_3d
from bsplan_extras.reuse import Recombined, Reuse
from bsplan_extras.reuse.planning import Options
from bsplan_extras.search.layouts import Layout
from bsplan_extras.search.screening import Indices, Single


class RandomStart(Reuse):
    """Only the first simulation is random."""

    def propose(self, step: int) -> Proposal | None:
        return super().propose(step) if step else Recombined(self.problem).propose(step)


class NoPlan(Reuse):
    """Every station goes where the model knows least."""

    def plan(self, options: Options, rng: np.random.Generator) -> Layout:
        return Layout(np.arange(self.scenario.n_tx), np.zeros(self.scenario.n_tx))


class NoOptimism(Reuse):
    optimism = 0.0


class IdleStay(Reuse):
    """Stations that the plan leaves free simulate their old positions again."""

    def explore(self, options: Options, taken: Indices) -> Indices:
        return taken


class PathLossOnly(MapModel):
    def predict(self, positions: Array, *, leave_out: bool = False) -> tuple[Single, Array]:
        snr, unknown = super().predict(positions, leave_out=leave_out)
        is_new = self.library.find(positions) < 0
        rows = is_new | leave_out
        snr[rows] = self._on_sample(in_3d(positions[rows]), np.float32(0))
        return snr, unknown


class NoGp(Reuse):
    model_type = PathLossOnly


class Credulous(MapModel):
    def _measure_error(self, residual_db: Array) -> float:
        return 0.0


class NoDenoising(Reuse):
    model_type = Credulous


# name: (method, the simulation error in dB at which it is compared)
ABLATIONS = {
    "random_simulations": (Recombined, 0.0),
    "random_start": (RandomStart, 0.0),
    "no_plan": (NoPlan, 0.0),
    "no_gp": (NoGp, 0.0),
    "no_optimism": (NoOptimism, 0.0),
    "idle_stay": (IdleStay, 0.0),
    "no_denoising": (NoDenoising, 10.0),
}
