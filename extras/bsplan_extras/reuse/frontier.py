"""The search for the *frontier*: the designs that no other beats in both cost and value.

It goes in stages, of which the n-th may build n optional stations. A stage takes the most promising
designs met so far, tunes them, and scores their neighbours. No stage knows how many will follow, so
allowing one more station only adds a stage, and loses nothing that was found.
"""

import itertools
from collections.abc import Iterable

import numpy as np

from bsplan.checks import Array
from bsplan_extras.objectives.costs import reaches
from bsplan_extras.reuse.builds import Build, Builder, Key, Masts
from bsplan_extras.search import progress
from bsplan_extras.search.layouts import MAX_ROUNDS

WORK = 3000  # designs taken up in a stage, times the square root of the links that rank its moves
LEAST_EFFORT, LATE_EFFORT, MOST_EFFORT = 4, 12, 48
WIDTH, WIDTH_WITH_CELLS = 8, 3  # neighbours scored for each sort of move
KEPT = 300  # designs carried to the next stage, besides the frontier
RESTARTS, FEW_STATIONS = 4, 16  # of the first stage's aims, in a network of up to so many


def front(builds: Iterable[Build]) -> list[Build]:
    """The frontier of `builds`, by rising cost. The first of equals stands for them."""
    found: list[Build] = []
    for each in sorted(builds, key=lambda each: (each.cost, -each.value)):
        if not found or not reaches(found[-1].value, each.value):
            found[-1:] = (
                [each] if found and reaches(found[-1].cost, each.cost) else [*found[-1:], each]
            )
    return found


class Stages:
    """The search. `pool` has the best design met for each set of offers."""

    def __init__(self, builder: Builder) -> None:
        self.builder, self.pool = builder, dict[Key, Build]()
        self._seen: set[Key] = set()
        self._done: dict[Key, bool] = {}  # whether stations were added too
        effort = min(WORK / np.sqrt(len(builder.offers[0]) * len(builder.sample)), MOST_EFFORT)
        is_slow = builder.has_cells or builder.is_own
        self._effort = max(LEAST_EFFORT, int(effort) // (8 if is_slow else 1))
        costs = builder.offers[2]  # unequal ones put many designs on each stage's frontier
        self._late_effort = (len(set(costs[costs > 0])) > 1) * LATE_EFFORT // (2 if is_slow else 1)
        self._first, self._isotropic = builder.first(), None
        if builder.has_cells and not builder.is_signal:  # its best design is a good start
            self._isotropic = Stages(builder.isotropic())
            self._isotropic._effort, self._isotropic._late_effort = self._effort, 0

    def run(self) -> list[Build]:
        builder = self.builder
        stages = range(0 if self._first else 1, builder.optional.sum() + 1)
        for stage in progress.steps(stages, "weighing cost", builder.network.scenario):
            if max(self._size(each.masts) for each in self._advance(stage)) < stage - 2:
                break
        return front(self.pool.values())

    def _advance(self, stage: int) -> list[Build]:
        """Go through one stage, and return the frontier."""
        builder, first = self.builder, self._first
        if not self.pool and not self._keep(first):
            self._spread({}, None, may_add=True)
        if not self.pool:  # each of those would take a site that an idle station needs
            self._keep({0: builder.new(0, builder.completed({})[0].site)})
        n_moving = sum(not builder.network.scenario.is_fixed(i) for i in first)
        if self._isotropic and (stage or n_moving):
            plain = self._isotropic._advance(stage)[-1].masts
            masts = first | {i: builder.new(i, mast.site) for i, mast in plain.items()}
            masts = {i: mast for i, mast in sorted(masts.items()) if i in plain or builder.must[i]}
            self._keep(builder.tuned(masts, builder.near(masts, None), 3, roams=True))
        effort = max(self._effort, min(2 * stage, self._late_effort))
        for turn in range(effort * (1 if stage else 1 + n_moving)):
            if (key := self._next(stage, takes_best=turn < 2)) is None:
                break
            self._take_up(self.pool[key], stage)
        self._settle(is_first=not stage)
        ahead = front(self.pool.values())
        lead = _lead(list(self.pool.values()), ahead)
        is_kept = lead >= np.sort(lead)[::-1][: len(ahead) + KEPT][-1]
        self.pool = dict(itertools.compress(self.pool.items(), is_kept))
        return ahead

    def _size(self, masts: Masts) -> int:
        return sum(self.builder.optional[i] for i in masts)

    def _keep(self, masts: Masts, at: int | None = None) -> bool:
        if found := self.builder.built(masts, at):
            self._seen.add(key := self.builder.key(found.masts))
            if key not in self.pool or found.value > self.pool[key].value:
                self.pool[key] = found
        return found is not None

    def _next(self, stage: int, takes_best: bool) -> Key | None:
        """The design that rises most above those taken up so far, or else lags least."""
        done, left = [], {}
        for key, each in self.pool.items():
            if key in self._done and (self._done[key] or self._size(each.masts) == stage):
                done.append(each)
            else:
                left[key] = each
        if not left:
            return None
        builds, behind = list(left.values()), front(done)
        costs, values = np.array([each[:2] for each in builds]).T
        lead = _lead(builds, behind) if behind else values
        if behind and (lead > 0).any():
            is_best = takes_best and values.max() > behind[-1].value
            line = np.interp(costs, *np.array([each[:2] for each in behind]).T)
            lead = values if is_best else np.where(lead > 0, values - line, -np.inf)
        return list(left)[int(lead.argmax())]

    def _take_up(self, build: Build, stage: int) -> None:
        builder, key = self.builder, self.builder.key(build.masts)
        if key not in self._done:
            self._keep(builder.tuned(build.masts, builder.near(build.masts, build.at)), build.at)
        at = None if key in self._done else build.at
        self._done[key] = self._size(build.masts) < stage
        self._spread(self.pool[key].masts, at, may_add=self._done[key])

    def _spread(self, masts: Masts, at: int | None, may_add: bool) -> None:
        """Score the most promising neighbours that have not been met."""
        builder = self.builder
        for moves in builder.moves(masts, at, may_add):
            new = (each for each in moves if builder.key(each.masts) not in self._seen)
            for each in itertools.islice(new, WIDTH_WITH_CELLS if builder.has_cells else WIDTH):
                self._seen.add(builder.key(each.masts))
                newcomer = [i for i, m in each.masts.items() if m.site == each.at]
                is_aimed = builder.has_cells and newcomer
                if not (is_aimed and self._keep(builder.tuned(each.masts, newcomer, 1), each.at)):
                    self._keep(each.masts, each.at)

    def _settle(self, is_first: bool) -> None:
        """Tune the best design, with the existing stations that it left off. Try fresh aims too."""
        builder, first = self.builder, self._first
        off = {i: builder.mast(i, m.site, 0.0) for i, m in first.items() if builder.existing[i]}
        restarts = RESTARTS if is_first else 1
        for attempt in range(1 + restarts * builder.has_cells):
            masts = dict(sorted((off | front(self.pool.values())[-1].masts).items()))
            turns = builder.near(masts, None)
            if attempt and len(masts) > FEW_STATIONS:
                break
            fresh = {i: builder.new(i, masts[i].site) for i in turns[len(turns) // 2 :] if attempt}
            self._keep(
                builder.tuned(
                    masts | fresh, turns, MAX_ROUNDS if attempt or is_first else 2, roams=True
                )
            )


def _lead(builds: list[Build], ahead: list[Build]) -> Array:
    """How far each of `builds` is above the best of the frontier `ahead` that costs no more."""
    (costs, values), (steps, heights) = (np.array([b[:2] for b in x]).T for x in (builds, ahead))
    return np.asarray(values - np.append(-np.inf, heights)[steps.searchsorted(costs, "right")])
