"""The best powers for given maps, by gradient. `plain_search.polish` is the plain version."""

import numpy as np
from scipy import optimize

from bsplan.checks import Array
from bsplan.radio.objectives import BoundObjective
from bsplan_extras.objectives import SharedRate, SignalCoverage, smooth_value_and_gradient
from bsplan_extras.search.layouts import Layout, Pool, local_optima
from bsplan_extras.search.screening import Bounds, CompiledObjective, as_single

LEAST_FRACTION = 1e-6  # of its maximum power, for a station that is on


def polish(
    scorer: BoundObjective, snr: Array, share: Array, bounds: Bounds | None = None
) -> tuple[Array, float]:
    """Climb in log power from `share` (n_tx,) on maps `snr` (n_tx, n_rx): new shares, and value.

    Stations that are off stay off. The result is never worse than the start. The `bounds` are
    those of the scorer's scenario unless they are given.
    """
    on = share > 0
    start, maps = scorer.value(snr, share), snr if on.all() else snr[on]
    least, most = bounds or (scorer.scenario.min_share, scorer.scenario.max_share)
    if isinstance(scorer, SignalCoverage):  # it knows no interference
        return most * on, scorer.value(snr, most * on)
    least, most = np.maximum(least, LEAST_FRACTION * most)[on], most[on]
    if (least == most).all():
        return share, start
    scale = start if isinstance(scorer, SharedRate) else 1.0  # its value grows with the stations

    def loss(log_share: Array) -> tuple[float, Array]:
        levels = np.exp(log_share)
        value, gradient = smooth_value_and_gradient(scorer, maps, levels)
        return -value / scale, -gradient * levels / scale

    lower, upper = np.log(least), np.log(most)
    raised = share[on] / (share[on] / most).max()  # raising all powers alike helps against noise
    found = optimize.minimize(
        loss,
        np.clip(np.log(raised), lower, upper),
        jac=True,
        method="L-BFGS-B",
        bounds=optimize.Bounds(lower, upper),
        options={"ftol": 1e-7, "gtol": 1e-5, "maxiter": 60},
    ).x
    climbed = np.zeros(len(share))
    climbed[on] = np.select([found >= upper, found <= lower], [most, least], np.exp(found))
    value = scorer.value(snr, climbed)
    return (climbed, value) if value > start else (share, start)


def best_powers(
    scorer: BoundObjective, snr: Array, rng: np.random.Generator, restarts: int = 8
) -> tuple[Array, float]:
    """Shares (n_tx,) and their value, for one map per station: who is on, then `polish`."""
    n_tx = len(snr)
    pool = Pool(as_single(snr), np.eye(n_tx, dtype=bool), np.zeros(n_tx))
    starts = [Layout(np.arange(n_tx), np.full(n_tx, level)) for level in (1.0, 0.0)]
    layouts = local_optima(
        CompiledObjective.of(scorer, scorer.weights), pool, starts, restarts, rng
    )
    return max((polish(scorer, snr, each.share) for each in layouts[:3]), key=lambda pair: pair[1])
