"""The method itself: what to simulate next, and the best design among the maps so far."""

import numpy as np

from bsplan.checks import Array
from bsplan.methods.base import Design, Method, Problem, Proposal
from bsplan.seeds import generator
from bsplan_extras.maps.library import Library
from bsplan_extras.maps.model import MapModel
from bsplan_extras.maps.receivers import Receivers
from bsplan_extras.reuse import own_objective
from bsplan_extras.reuse.candidates import options_around
from bsplan_extras.reuse.planning import Options, best_predicted, least_known, spread_over_demand
from bsplan_extras.reuse.recombine import first_layout, recombine
from bsplan_extras.search import progress
from bsplan_extras.search.layouts import Layout
from bsplan_extras.search.screening import Indices, can_screen


class Reuse(Method):
    """Choose among all simulated maps; simulate the design that looks best on predicted ones.

    Each simulation is a plan: the best design on a mix of the present design's maps and predicted
    ones, which get a bonus for what is unknown about them. The first is planned on a textbook
    path-loss law. Some stations are switched off or stay put in the plan. We use their turn in the
    simulation to explore the positions that the model knows least about.

    Attributes:
        library: every map so far.
        model: what is believed of those maps, and predicted of others.
        layout: the best design as entries of the library and shares of full power; None until
            each station has a map.
    """

    model_type = MapModel
    optimism = 6.0  # the bonus, in standard deviations of a predicted map's worth

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        if self.settings.acquisition is not None:
            raise ValueError(
                'The method "reuse" takes no acquisition function, because it predicts maps and '
                'not the objective. Leave acquisition out, or choose a BO method such as "nested".'
            )
        self.library = Library(problem.ground)
        receivers = Receivers(self.scenario.receivers, problem.scorer.weights, self.scenario.n_tx)
        self.model = self.model_type(self.library, receivers)
        self.layout: Layout | None = None

    def propose(self, step: int) -> Proposal | None:
        rng, layout = generator(self.problem.seed, "placement", step), self.layout
        with progress.stage(f"planning simulation {step + 1}", self.scenario):
            if layout is None:
                return self._first_proposal(rng)
            standing = self.library.positions[layout.choice]
            options = options_around(self.model, standing, layout.share, rng)
            if not options.unknown.any():
                return None
            choice, share = self.plan(options, rng)
        share = share * (options.unknown[choice] > 0)
        taken = self.explore(options, np.where(share > 0, choice, -1))
        if self.model.wants_repeat and len(repeatable := self._repeatable(layout)):
            taken[repeatable[share[repeatable].argmin()]] = -1
        positions = np.where(taken[:, None] < 0, standing, options.positions[taken])
        return Proposal(positions, share * (taken >= 0))

    def observe(self, step: int, proposal: Proposal, gain_db: Array) -> Design | None:
        return self.learn(step, proposal.positions, gain_db, proposal.share)

    def receive(self, step: int, positions: Array, gain_db: Array) -> Design | None:
        return self.learn(step, positions, gain_db, None)

    def learn(
        self, step: int, positions: Array, gain_db: Array, planned_share: Array | None
    ) -> Design | None:
        """Keep maps (k, n_rx), simulated or added, and return the best design among all so far.

        `planned_share` (n_tx,) is the power of each station that the plan moved, and otherwise 0.
        """
        library, scorer, n_before = self.library, self.problem.scorer, len(self.library)
        library.add(step, positions, gain_db)
        with progress.stage("learning from the maps", self.scenario):
            self.model.update()
        if (start := self.layout or first_layout(self.model)) is None:
            return None
        starts, choice = [start], library.find(positions)
        if planned_share is not None and library.usable[choice, np.arange(len(choice))].all():
            starts.append(Layout(choice, planned_share))
        rng = generator(self.problem.seed, "recombination" if step >= 0 else "added", abs(step))
        choose = recombine if can_screen(scorer) else own_objective.recombine
        n_new = len(library) - (n_before if self.layout else 0)
        layout = choose(self.model, scorer, starts, n_new, rng)
        if layout is not self.layout:
            self.layout, self.best = layout, self.design(layout)
        return self.best

    def plan(self, options: Options, rng: np.random.Generator) -> Layout:
        """The layout of `options` that looks best on their predicted maps."""
        scorer = self.problem.scorer
        choose = best_predicted if can_screen(scorer) else own_objective.best_predicted
        return choose(self.model, scorer, options, self.layout, self.optimism, rng)

    def explore(self, options: Options, taken: Indices) -> Indices:
        """`taken`, with a row of `options` for each station that the plan left free."""
        choose = least_known if len(self.library) else spread_over_demand
        return choose(self.model, options, taken)

    def design(self, layout: Layout) -> Design:
        """The design of `layout`, scored on its maps as the simulator gave them."""
        library, (choice, share) = self.library, layout
        return Design(
            library.positions[choice],
            self.scenario.in_mw(share),
            self.problem.scorer.on_maps(np.array([library.gain_db[m] for m in choice]))(share),
            tuple(library.sources[m] for m in choice),
        )

    def _first_proposal(self, rng: np.random.Generator) -> Proposal:
        """A plan for when there is no design: from a random placement, then twice from itself."""
        standing, share = self.problem.ground.placements(rng, 1)[0], self.scenario.max_share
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
        sites, sources = self.problem.ground.sites, self.library.sources
        return np.flatnonzero(
            [sites[i] is None and sources[m][0] >= 0 for i, m in enumerate(layout.choice)]
        )
