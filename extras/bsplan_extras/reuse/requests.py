"""Rules for what to simulate next: a whole design, or single maps while others are being made."""

from collections.abc import Callable

import numpy as np
from scipy.optimize import linear_sum_assignment

from bsplan.checks import Array
from bsplan.methods.base import Proposal
from bsplan.seeds import generator
from bsplan_extras.maps.library import is_among, usable_by
from bsplan_extras.maps.model import MapModel
from bsplan_extras.reuse.candidates import anywhere, options_around
from bsplan_extras.reuse.planning import Options
from bsplan_extras.search.layouts import Layout
from bsplan_extras.search.screening import Indices

Plan = Callable[[Options, np.random.Generator], Layout]
Explore = Callable[[Options, Indices], Indices]


class Rule:
    """What both rules share. `layout` is the best design so far, or None, in every method.

    `plan` and `explore` are those of `Reuse`.
    """

    def __init__(self, model: MapModel, plan: Plan, explore: Explore, seed: int) -> None:
        self.model, self.plan, self.explore, self.seed = model, plan, explore, seed
        self.library, self.ground = model.library, model.library.ground

    def design(self, layout: Layout | None, step: int) -> Proposal | None:
        """The whole design to simulate next; None if every position has a map."""
        raise NotImplementedError

    def some(
        self, layout: Layout | None, standing: Array, pending: Array, rng: np.random.Generator
    ) -> Array:
        """A few new positions, the most wanted first; none only if none is left.

        `standing` (n_tx, n_dims) is a placement whose positions are all mapped or `pending`.
        """
        raise NotImplementedError

    def positions(self, layout: Layout | None, count: int, pending: Array, serial: int) -> Array:
        """Up to `count` positions with no map, not among `pending` (n, n_dims).

        Those that a first design still lacks come first.
        """
        rng = generator(self.seed, "requests", serial)
        if layout is None:
            standing, found = self._first_placement(pending)
        else:
            standing, found = self.library.positions[layout.choice], pending[:0]
        while len(found) < count:
            if not len(more := self.some(layout, standing, np.vstack([pending, found]), rng)):
                break
            found = np.vstack([found, more])
        return found[:count]

    def _first_placement(self, pending: Array) -> tuple[Array, Array]:
        """A placement with the fewest positions that are neither mapped nor pending; and those."""
        held = np.unique(np.vstack([self.library.positions, pending]), axis=0)
        proposal = self.design(None, 0)  # one plan, however its positions are asked for
        planned = held[:0] if proposal is None else proposal.positions
        positions = np.vstack([held, planned[~is_among(planned, held)]])
        is_new = np.arange(len(positions)) >= len(held)
        cost = np.where(usable_by(self.ground, positions).T, is_new, np.inf)
        rows = linear_sum_assignment(cost)[1]
        return positions[rows], positions[np.sort(rows[is_new[rows]])]


class Planned(Rule):
    """Simulate the design that looks best on predicted maps, with a bonus for the unknown.

    The first design is planned on a textbook path-loss law. Some stations are switched off or stay
    put in a plan. Their turns go to the positions that the model knows least about.

    A pending position is taken to have the map that is predicted for it. So the plan may use it,
    but it earns no bonus, and its neighbours earn less.
    """

    def design(self, layout: Layout | None, step: int) -> Proposal | None:
        rng = generator(self.seed, "placement", step)
        if layout is None:
            return self._first_design(rng)
        standing = self.library.positions[layout.choice]
        options = options_around(self.model, standing, layout.share, rng)
        if not options.unknown.any():
            return None
        taken, share = self._turns(options, rng)
        if self.model.wants_repeat and len(repeatable := self._repeatable(layout)):
            taken[repeatable[share[repeatable].argmin()]] = -1
        positions = np.where(taken[:, None] < 0, standing, options.positions[taken])
        return Proposal(positions, share * (taken >= 0))

    def some(
        self, layout: Layout | None, standing: Array, pending: Array, rng: np.random.Generator
    ) -> Array:
        share = np.zeros(len(standing)) if layout is None else layout.share
        options = options_around(self.model, standing, share, rng, pending)
        if not options.unknown.any():
            return pending[:0]
        if layout is None:
            taken = self.explore(options, np.full(len(standing), -1))
        else:
            taken, share = self._turns(options, rng)
        return options.positions[rng.permutation(taken[taken >= 0])]

    def _turns(self, options: Options, rng: np.random.Generator) -> tuple[Indices, Array]:
        """Each station's new row of `options` or -1, and its share if the plan chose that row."""
        choice, share = self.plan(options, rng)
        share = share * (options.unknown[choice] > 0)
        return self.explore(options, np.where(share > 0, choice, -1)), share

    def _first_design(self, rng: np.random.Generator) -> Proposal:
        """A plan from a random placement, and then twice from itself."""
        standing, share = self.ground.placements(rng, 1)[0], self.ground.scenario.max_share
        for _ in range(3):
            options = options_around(self.model, standing, share, rng)
            choice, share = self.plan(options, rng)
            standing = options.positions[choice]
        taken = self.explore(options, np.where(share > 0, choice, -1))
        taken = np.where(taken < 0, choice, taken)
        if len(set(taken.tolist())) < len(taken):  # an explorer took an idle station's last site
            taken = choice
        return Proposal(options.positions[taken], share)

    def _repeatable(self, layout: Layout) -> Indices:
        """The stations whose position may be simulated again: in a box, and not an added map."""
        sites, is_added = self.ground.sites, self.library.is_added
        return np.flatnonzero(
            [sites[i] is None and not is_added[m] for i, m in enumerate(layout.choice)]
        )


class AtRandom(Rule):
    """Simulate uniform draws from the stations' regions, but no listed site twice."""

    def design(self, layout: Layout | None, step: int) -> Proposal | None:
        rng = generator(self.seed, "placement", step)
        positions = self.ground.placements(rng, 1)[0]
        for station in np.flatnonzero(self.library.find(positions) >= 0):
            if (sites := self.ground.sites[station]) is not None:
                new = sites[(self.library.find(sites) < 0) & ~is_among(sites, positions)]
                positions[station] = rng.choice(new) if len(new) else positions[station]
        return Proposal(positions) if (self.library.find(positions) < 0).any() else None

    def some(
        self, layout: Layout | None, standing: Array, pending: Array, rng: np.random.Generator
    ) -> Array:
        drawn = np.unique(anywhere(self.library, rng, pending), axis=0)
        drawn = rng.permutation(drawn[(self.library.find(drawn) < 0) & ~is_among(drawn, pending)])
        usable = usable_by(self.ground, drawn)
        firsts = usable.argmax(axis=0)[usable.any(axis=0)] if len(drawn) else np.empty(0, int)
        return drawn[rng.permutation(np.unique(firsts))]
