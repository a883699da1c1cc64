"""The yardstick: a search that may simulate, without error, as many positions as it likes.

It is free to put stations on receivers, where the 1 m floor on distance pays a bonus.
"""

from collections.abc import Callable

import numpy as np

from bsplan import Objective, Scenario
from bsplan.checks import Array
from bsplan.radio.ground import Ground
from bsplan.radio.objectives import BoundObjective
from bsplan.radio.sinr import full_power_snr
from bsplan_extras.maps.library import usable_by
from bsplan_extras.search.layouts import Layout, Pool, local_optima, perturb, search
from bsplan_extras.search.powers import polish
from bsplan_extras.search.screening import CompiledObjective

N_CHAINS = 10
RESTARTS_PER_CHAIN = 14
N_REFINED = 4
STEPS_M = (30.0, 15.0, 6.0, 2.0)


def unlimited_search(
    scenario: Scenario, gain_db: Callable[[Array], Array], rng: np.random.Generator, effort: int = 1
) -> tuple[Array, Array]:
    """The best positions (n_tx, 2) and powers in mW found on the paper's scenario.

    Independent chains of restarts run on a 40 m lattice that takes in the strips' edges. The best
    few layouts then move among all nearby receivers and ever closer random points. Every score
    uses every receiver.
    """
    ground, scorer = Ground(scenario), BoundObjective(scenario, Objective())
    goal, n_tx = CompiledObjective.of(scorer, scorer.weights), scenario.n_tx

    def pool_of(positions: Array) -> Pool:
        snr = full_power_snr(scenario, gain_db(positions)).astype(np.float32)
        return Pool(snr, usable_by(ground, positions), np.zeros(len(positions)))

    lower = np.array([region.lower for region in scenario.regions])
    upper = np.array([region.upper for region in scenario.regions])

    def refined(positions: Array, share: Array) -> tuple[float, Array, Array]:
        for step_m in (*STEPS_M, *STEPS_M[1:]) * effort:
            centres = positions[share > 0]
            distances_m = np.linalg.norm(scenario.receivers - centres[:, None], axis=2)
            on_receivers = scenario.receivers[distances_m.min(axis=0) < max(25.0, 1.5 * step_m)]
            moved = centres[:, None] + step_m * rng.standard_normal((len(centres), 10, 2))
            inside = np.clip(moved[:, :4], lower[share > 0, None], upper[share > 0, None])
            options = np.vstack([positions, on_receivers, *moved[:, 4:], *inside])
            options, entries = np.unique(options, axis=0, return_inverse=True)
            start = Layout(entries[:n_tx], share)
            choice, share = search(goal, pool_of(options), [start], 0, rng)
            positions = options[choice]
            share, value = polish(scorer, full_power_snr(scenario, gain_db(positions)), share)
        return value, positions, share

    rows = np.linspace(0, 1000, n_tx * round(21 / n_tx) + 1)
    rows[:: round(21 / n_tx)] = [*lower[:, 1], upper[-1, 1]]
    lattice = np.array([(x, y) for y in rows for x in np.arange(20.0, 1000, 40)])
    pool = pool_of(lattice)
    home = np.array([np.flatnonzero(pool.usable[:, i])[0] for i in range(n_tx)])
    layouts = []
    for _ in range(N_CHAINS * effort):
        start = perturb(goal, pool, Layout(home, np.ones(n_tx)), rng)
        layouts += local_optima(goal, pool, [start], RESTARTS_PER_CHAIN, rng)[:2]
    by_value = {
        round(scorer.value(pool.snr[each.choice].astype(float), each.share), 1): each
        for each in layouts
    }
    finalists = [by_value[value] for value in sorted(by_value)[-N_REFINED * effort :]]
    found = [refined(lattice[each.choice], each.share) for each in finalists]
    _, positions, share = max(found, key=lambda triple: triple[0])
    return positions, share * scenario.max_power_mw
