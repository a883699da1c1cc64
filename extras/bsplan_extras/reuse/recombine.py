"""The best layout among the simulated maps."""

import numpy as np
from scipy import sparse

from bsplan.radio.objectives import BoundObjective
from bsplan_extras.maps.model import MapModel
from bsplan_extras.maps.receivers import in_3d, split_evenly
from bsplan_extras.search import progress
from bsplan_extras.search.layouts import Layout, Pool, climb, local_optima
from bsplan_extras.search.powers import polish
from bsplan_extras.search.screening import CompiledObjective, as_single
from bsplan_extras.search.worth import min_gain, runners_up

RUNNERS_UP = 4  # maps per station that go on from the sample of receivers to all of them
RESTARTS_TIMES_MAPS = 200  # restarts are cheap while maps are few, and needed most then
MOST_RESTARTS = 16
FEW_MAPS = 32
MANY_STATIONS = 40  # from here on, a restart would spoil more places than it could mend
GROUP_SIZE = 8
NOTICEABLE = 0.1  # a signal as a fraction of the strongest at its receiver


def first_layout(model: MapModel) -> Layout | None:
    """Any layout at the highest powers; None if the maps do not give each station its own site."""
    choice = sparse.csgraph.maximum_bipartite_matching(sparse.csr_matrix(model.library.usable))
    return None if (choice < 0).any() else Layout(choice.astype(np.int64), model.scenario.max_share)


def recombine(
    model: MapModel,
    scorer: BoundObjective,
    starts: list[Layout],
    n_new: int,
    rng: np.random.Generator,
) -> Layout:
    """A layout that is better than `starts[0]` on the believed maps, or `starts[0]` itself.

    All maps compete on the sample of receivers, and a shortlist on all receivers. The finalists'
    powers are then set by gradient. The last `n_new` maps of the library are new.
    """
    library, scenario, layout = model.library, model.scenario, starts[0]
    effort = max(RESTARTS_TIMES_MAPS, MOST_RESTARTS * (n_new - scenario.n_tx))  # many were added
    restarts = min(effort // len(library), MOST_RESTARTS)
    is_large = scenario.n_tx >= MANY_STATIONS
    if len(library) <= FEW_MAPS:
        shortlist, n_finalists = np.arange(len(library)), 4
    else:
        goal, snr = CompiledObjective.of(scorer, model.receivers.sample_weights), model.sampled
        pool = Pool(snr, library.usable, np.zeros(len(snr)), min_gain(goal, snr, layout))
        with progress.stage("choosing among the maps", scenario):
            found = local_optima(goal, pool, starts, 0 if is_large else restarts, rng)[:2]
        if is_large:
            return _by_neighbourhoods(model, scorer, pool, layout, found[0])
        starts, restarts, n_finalists = [layout, *found], 0, 1
        movers = [*np.flatnonzero(found[0].share), *np.flatnonzero(found[0].share == 0)[:1]]
        rivals = [runners_up(goal, pool, found[0], station, RUNNERS_UP) for station in movers]
        shortlist = np.unique(np.concatenate([*rivals, *(start.choice for start in starts)]))

    with progress.stage("scoring on all receivers", scenario):
        maps = model.believed(shortlist)
        pool = Pool(as_single(maps), library.usable[shortlist], np.zeros(len(maps)))
        starts = [Layout(np.searchsorted(shortlist, choice), share) for choice, share in starts]
        finalists = local_optima(
            CompiledObjective.of(scorer, scorer.weights), pool, starts, restarts, rng
        )
        best, to_beat = layout, scorer.value(maps[starts[0].choice], layout.share)
        for choice, rough_share in finalists[:n_finalists]:
            share, value = polish(scorer, maps[choice], rough_share)
            if _is_better(value, to_beat):
                best, to_beat = Layout(shortlist[choice], share), value
    return best


def _by_neighbourhoods(
    model: MapModel, scorer: BoundObjective, sampled: Pool, before: Layout, found: Layout
) -> Layout:
    """`found`, improved on all receivers, if it then beats `before`; otherwise `before`.

    Scoring every station's move on every receiver would cost stations x stations x receivers. But
    a move matters only nearby. So neighbouring stations move as a group. Their moves are scored on
    every receiver where one of their maps is noticeable, and on the sample alone elsewhere.
    """
    library, receivers, scenario = model.library, model.receivers, model.scenario
    goal, stations = (
        CompiledObjective.of(scorer, receivers.sample_weights),
        np.arange(scenario.n_tx),
    )
    held = model.believed(before.choice)
    to_beat = scorer.value(held, before.share)
    if len(moved := np.flatnonzero(found.choice != before.choice)):
        held[moved] = model.believed(found.choice[moved])
    choice, share = found
    places, n_groups = in_3d(library.positions[choice]), -(-len(stations) // GROUP_SIZE)
    groups = split_evenly(places, np.ones(len(places)), stations, n_groups)
    for group in progress.steps(groups, "refining neighbourhoods", scenario):
        layout = Layout(choice, share)
        rivals = np.concatenate([runners_up(goal, sampled, layout, i, RUNNERS_UP) for i in group])
        rivals = np.setdiff1d(rivals, choice)
        level = share[group].max() or goal.max_share[group].max()
        signals = level * sampled.snr[np.concatenate([choice[group], rivals])]
        strongest = (share[:, None] * sampled.snr[choice]).max(axis=0)
        near, weights = receivers.fine_within(signals.max(axis=0) > NOTICEABLE * strongest)

        entries = np.concatenate([choice, rivals])
        parts = [held, model.believed(rivals)] if len(rivals) else [held]
        snr = np.vstack([part.take(near, axis=1) for part in parts], dtype=np.float32)
        pool = Pool(snr, library.usable[entries], np.zeros(len(snr)))
        rows, share = climb(
            CompiledObjective.of(scorer, weights), pool, Layout(stations, share), group
        )[1]
        choice = entries[rows]
        if len(moved := np.flatnonzero(rows != stations)):
            held[moved] = model.believed(choice[moved])
    with progress.stage("setting the powers", scenario):
        share, value = polish(scorer, held, share)
    return Layout(choice, share) if _is_better(value, to_beat) else before


def _is_better(value: float, to_beat: float) -> bool:
    return value > to_beat + 1e-7 * abs(to_beat)
