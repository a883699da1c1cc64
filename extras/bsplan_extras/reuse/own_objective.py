"""`recombine` and `best_predicted` for a user's own objective, of which only values can be had.

Each value costs a call on every station and every receiver, so fewer maps compete at a time.
"""

import numpy as np

from bsplan.checks import Array
from bsplan.radio.objectives import BoundObjective
from bsplan_extras.maps.model import MapModel
from bsplan_extras.reuse.planning import Options
from bsplan_extras.search import plain_search, progress
from bsplan_extras.search.layouts import Layout
from bsplan_extras.search.screening import Indices

RIVALS_PER_STATION = 12  # of the older maps, or of the predicted ones; drawn anew in each step
RESTARTS = 2
MAPS_IN_A_CHECK = 24


def recombine(
    model: MapModel,
    scorer: BoundObjective,
    starts: list[Layout],
    n_new: int,
    rng: np.random.Generator,
) -> Layout:
    """A layout that is better than `starts[0]` on the believed maps, or `starts[0]` itself."""
    library, scenario, layout = model.library, model.scenario, starts[0]
    bounds, n_old = (scenario.min_share, scenario.max_share), len(library) - n_new
    older = rng.permutation(n_old)[: RIVALS_PER_STATION * scenario.n_tx]
    held = [start.choice for start in starts]
    entries = np.unique(np.concatenate([*held, older, np.arange(n_old, len(library))]))
    value, usable = _on(scorer, model.believed(entries)), library.usable[entries]
    starts = [Layout(np.searchsorted(entries, choice), share) for choice, share in starts]
    found = [
        plain_search.search(value, usable, start, bounds, 0 if number else RESTARTS, rng)
        for number, start in enumerate(progress.steps(starts, "choosing among the maps", scenario))
    ]
    best, (rows, share) = plain_search.polish(value, max(found, key=lambda x: value(*x)), bounds)
    return Layout(entries[rows], share) if best > value(*starts[0]) else layout


def best_predicted(
    model: MapModel,
    scorer: BoundObjective,
    options: Options,
    layout: Layout | None,
    optimism: float,
    rng: np.random.Generator,
) -> Layout:
    """The best layout of some `options` on their predicted maps, with a bonus for the unknown."""
    scenario, n_tx = model.scenario, model.scenario.n_tx
    rivals = n_tx + rng.permutation(len(options.positions) - n_tx)[: RIVALS_PER_STATION * n_tx]
    rows = np.concatenate([np.arange(n_tx), rivals])
    snr = model.everywhere(options.positions[rows])
    bonus = np.zeros(len(rows))
    if layout is not None:
        snr[:n_tx] = model.believed(layout.choice)
        bonus = optimism * _worth_deviation(model, scorer, layout) * options.unknown[rows]
    value = _on(scorer, snr)

    def with_bonus(choice: Indices, share: Array) -> float:
        return value(choice, share) + bonus[choice] @ (share / scenario.max_share) ** 0.25

    start = Layout(np.arange(n_tx), layout.share if layout else scenario.max_share)
    bounds = scenario.min_share, scenario.max_share
    choice, share = plain_search.search(with_bonus, options.usable[rows], start, bounds, 0, rng)
    return Layout(rows[choice], share)


def _worth_deviation(model: MapModel, scorer: BoundObjective, layout: Layout) -> float:
    """As `planning.worth_deviation`, with each map in place of the nearest one that is on."""
    library, n_tx, on = model.library, len(layout.choice), np.flatnonzero(layout.share)
    if len(library) < 2 or not len(on):
        return 0.0
    recent = np.arange(max(0, len(library) - MAPS_IN_A_CHECK), len(library))
    positions = library.positions[recent]
    real = model.believed(np.concatenate([layout.choice, recent]))
    value = _on(scorer, np.vstack([real, model.everywhere(positions, leave_out=True)]))
    misses = []
    for row, position in enumerate(positions, n_tx):
        distances_m = np.linalg.norm(library.positions[layout.choice[on]] - position, axis=1)
        is_replaced = np.arange(n_tx) == on[distances_m.argmin()]
        simulated, predicted = (
            value(np.where(is_replaced, m, np.arange(n_tx)), layout.share)
            for m in (row, row + len(recent))
        )
        misses.append(simulated - predicted)
    return float(np.sqrt(np.mean((misses / model.predict(positions, leave_out=True)[1]) ** 2)))


def _on(scorer: BoundObjective, snr: Array) -> plain_search.Value:
    """The objective as a function of rows of `snr` (n_maps, n_rx), and of shares."""
    scenario = scorer.scenario
    with np.errstate(divide="ignore"):
        gain_db = 10 * np.log10(snr * (scenario.noise_mw / scenario.peak_power_mw))
    return lambda choice, share: scorer.on_maps(gain_db[choice])(share)
