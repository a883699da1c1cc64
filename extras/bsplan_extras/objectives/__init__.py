"""Objectives beyond the paper's. `bsplan.Objective` knows each of them by its name."""

from bsplan.checks import Array
from bsplan.radio.objectives import BoundObjective, SumRate
from bsplan_extras.objectives import gradients
from bsplan_extras.objectives.served import BestServer, Coverage, ProportionalFair
from bsplan_extras.objectives.shared import SharedRate
from bsplan_extras.objectives.signal import SignalCoverage
from bsplan_extras.objectives.utility import Utility

__all__ = [
    "BestServer",
    "Coverage",
    "ProportionalFair",
    "SharedRate",
    "SignalCoverage",
    "Utility",
    "smooth_value_and_gradient",
]


def smooth_value_and_gradient(
    scorer: BoundObjective, snr: Array, share: Array
) -> tuple[float, Array]:
    """A named objective, softened if it has steps, and its gradient (n_tx,) in `share`."""
    if isinstance(scorer, SumRate):
        gradient = gradients.log_ratio_gradient(snr, share, scorer.weights)
        return scorer.value(snr, share), scorer.mbps_per_neper * gradient
    if not isinstance(scorer, BestServer | SharedRate):
        raise ValueError(f"The objective {scorer.name} has no gradient.")
    return scorer.smooth_value_and_gradient(snr, share)
