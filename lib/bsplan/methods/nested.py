"""The paper's Algorithm 2: Algorithm 1 on positions, with Algorithm 1 on powers inside it.

A map depends on a station's position and not on its power. So one simulation is enough to try
many powers, and the outer search sees each placement at its best. The line numbers in the
comments are those of the paper's listing, whose two loops differ only in how they choose the
placement: at random in lines 1 to 8, and by BO in lines 9 to 19.
"""

from collections.abc import Callable

import numpy as np

from bsplan import bo
from bsplan.checks import Array
from bsplan.methods.powers import PowerSpace
from bsplan.methods.settings import Settings
from bsplan.methods.space import PlacementSpace
from bsplan.radio.ground import Ground
from bsplan.radio.objectives import BoundObjective
from bsplan.seeds import generator


def best_share(
    scorer: BoundObjective,
    gain_db: Array,
    settings: Settings,
    rng: np.random.Generator,
    positions: Array | None = None,
    held: Array | None = None,
) -> Array:
    """The inner loop: the best shares (n_tx,) of full power for the maps (n_tx, n_rx).

    An objective's own variables are searched with the powers, and follow the shares in the
    answer. If the shares are `held`, only those variables are searched.
    """
    powers = PowerSpace(scorer.scenario, settings, scorer.variables, held)
    if not powers.n_dims:  # every station's power is fixed
        return powers.max_share
    value, search = scorer.on_maps(gain_db, positions), settings.inner
    x, y = bo.maximise(
        lambda point: value(powers.decode(point)), powers.n_dims, settings.inner_steps, search, rng
    )
    return powers.decode(x[y.argmax()])


def plain_nested(
    scorer: BoundObjective,
    simulate: Callable[[Array], Array],
    budget: int,
    settings: Settings,
    seed: int,
) -> tuple[Array, Array]:
    """The whole algorithm in one loop: the best positions (n_tx, n_dims) and powers (n_tx,) in mW.

    `optimize(..., "nested")` takes the same steps inside a `Study`, which can also stop, resume
    and survive a failed simulation. The tests hold the two equal to the last bit.
    """
    space, search = PlacementSpace(Ground(scorer.scenario)), settings.outer
    x: list[Array] = []
    y: list[float] = []
    designs = []
    for t in range(budget):
        # Choose a placement: at random (line 2), or by the outer GP (lines 10 to 14).
        rng = generator(seed, "placement", t)
        point = bo.next_point(np.array(x), np.array(y), space, search, rng)
        if point is None:  # every listed site has been simulated
            break
        positions = space.decode(point)
        # Simulate it (lines 3 and 15). This is the one expensive step.
        gain_db = simulate(positions)
        space.record(positions)
        # Find the best powers for these maps (lines 4 and 16).
        share = best_share(scorer, gain_db, settings, generator(seed, "power", t), positions)
        # Observe the throughput, and add it to the data set (lines 5 to 7, 17 and 18).
        x.append(space.encode(positions))
        y.append(scorer.on_maps(gain_db, positions)(share))
        designs.append((positions, scorer.scenario.in_mw(share[: len(positions)])))
    return designs[np.argmax(y)]  # the best design that was observed (line 20)
