"""The method itself, put together from its parts."""

from collections.abc import Sequence
from dataclasses import fields, replace
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from bsplan.checks import Array
from bsplan.methods.base import Design, Problem, Proposal
from bsplan.methods.maps import Map
from bsplan.methods.settings import Settings
from bsplan.seeds import generator
from bsplan.study.result import Result
from bsplan_extras.antennas.network import Mast
from bsplan_extras.maps.library import as_maps
from bsplan_extras.maps.model import MapModel
from bsplan_extras.objectives.costs import costs_at, existing
from bsplan_extras.reuse.aiming import Aiming
from bsplan_extras.reuse.beliefs import Beliefs
from bsplan_extras.reuse.costing import Costing
from bsplan_extras.reuse.evaluation import evaluate, with_forecast
from bsplan_extras.reuse.named_objective import NamedSearch
from bsplan_extras.reuse.own_objective import OwnSearch
from bsplan_extras.reuse.planning import Options, least_known, spread_over_demand
from bsplan_extras.reuse.recombine import MANY_STATIONS, first_layout
from bsplan_extras.reuse.requests import AtRandom, Planned, Rule
from bsplan_extras.reuse.settings import ReuseSettings
from bsplan_extras.search import progress
from bsplan_extras.search.layouts import Layout
from bsplan_extras.search.screening import Indices, can_screen
from bsplan_extras.study.method import MapMethod

if TYPE_CHECKING:
    import pandas as pd

COLD_ROUNDS = 6  # of the search, when all the maps of earlier searches come at once
TRUST_POWER = 3  # a prior tells unknown positions apart, so simulating at a venture pays less


class Reuse(MapMethod):
    """Choose among all simulated maps; simulate the design that looks best on predicted ones.

    Attributes:
        beliefs: the maps, and the model of them. `library`, `simulated` and `model` are its own.
        search: how to choose among maps, which depends on the kind of objective.
        aiming: the search for the cells' aims; None if all antennas are isotropic.
        layout: the best design with isotropic antennas, as entries of the library and shares of
            full power; None until each station has a map.
        costing: the search that weighs value against cost.
        bound: what it proved of the best design, if anything.
    """

    options = ReuseSettings
    ignored_options = tuple(each.name for each in fields(Settings) if each.name != "acquisition")
    settings: ReuseSettings
    model_type = MapModel
    rule_type: ClassVar[type[Rule]] = Planned
    optimism = 6.0  # the bonus, in standard deviations of a predicted map's worth

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        if self.settings.acquisition is not None:
            raise ValueError(
                'The method "reuse" takes no acquisition function, because it predicts maps and '
                'not the objective. Leave acquisition out, or choose a BO method such as "nested".'
            )
        # A subclass, or a method that holds a `Reuse`, may have plain `Settings`.
        error_db = getattr(self.settings, "simulator_error_db", None)
        antennas = getattr(self.settings, "antennas", None)
        scorer = problem.scorer
        if antennas is not None and (scorer.variables or scorer.needs_positions):
            raise ValueError(
                f"The objective {scorer.name} takes positions or variables, which are per station, "
                "but with antennas it is shown cells. Leave antennas out, and apply their patterns "
                "in the objective."
            )
        self.beliefs = beliefs = Beliefs(problem, self.model_type, error_db)
        self.library, self.simulated, self.model = beliefs.library, beliefs.simulated, beliefs.model
        self.search = (NamedSearch if can_screen(scorer) else OwnSearch)(self.model, scorer)
        self.aiming = None if antennas is None else Aiming(scorer, antennas, beliefs)
        self.layout: Layout | None = None
        self.costing = Costing(problem, beliefs)
        self.bound: float | None = None
        self._goes_on = False  # with the search of an earlier release, which went on from its best

    @property
    def rule(self) -> Rule:
        """What to simulate next. Keeping it would make a cycle, which holds on to all the maps."""
        return self.rule_type(self.model, self.plan, self.explore, self.problem.seed)

    def propose(self, step: int) -> Proposal | None:
        with progress.stage(f"planning simulation {step + 1}", self.scenario):
            return self.rule.design(self.layout, step)

    def next_positions(self, count: int, pending: Array, serial: int) -> Array:
        pending = np.reshape(pending, (-1, self.scenario.n_dims))
        with progress.stage("choosing what to simulate", self.scenario):
            return self.rule.positions(self.layout, count, pending, serial)

    def learn(self, maps: Sequence[Map], step: int, proposal: Proposal | None) -> Design | None:
        library, before = self.library, self.layout
        first_new = len(library) if before else 0
        rows: Sequence[int] = range(len(maps))
        if proposal is not None:
            rows = [int((proposal.positions == m.position).all(axis=1).argmax()) for m in maps]
        with progress.stage("learning from the maps", self.scenario):
            self.beliefs.take(maps, [(step, row) for row in rows])
        if (start := before or first_layout(self.model)) is None:
            return None
        if self.costing.leads:
            return self._built(self._masts() if before and self.aiming is None else None)
        starts = [start]
        if proposal is not None and proposal.share is not None:
            choice = library.find(proposal.positions)
            if (choice >= 0).all() and library.usable[choice, np.arange(len(choice))].all():
                starts.append(Layout(choice, proposal.share))
        rng = generator(self.problem.seed, "recombination" if step >= 0 else "added", abs(step))
        layout = self.search.recombine(starts, len(library) - first_new, rng)
        is_cold = before is None and sum(m.request is not None for m in maps) > self.scenario.n_tx
        for _ in range(COLD_ROUNDS if is_cold else 0):
            last, layout = layout, self.search.recombine([layout], len(library), rng)
            if layout is last and self.scenario.n_tx >= MANY_STATIONS:  # it makes no restarts
                break
        self.layout = layout
        self._goes_on |= self.repeats_release
        if self.costing.aims_afresh and not self._goes_on:
            self._built(None)
        elif self.aiming is not None:
            rng = generator(self.problem.seed, "aiming" if step >= 0 else "aiming added", abs(step))
            self.best = self.aiming.improve(None if layout is before else layout, first_new, rng)
        elif self.costing.has_last_word():
            self._built(self._masts())
        elif layout is not before:
            self.best = self.design(layout)
        return self.best

    def memory(self) -> dict[str, Any]:
        if self.layout is None:
            return {}
        return {
            "cuts": self.beliefs.memory(),
            "choice": self.layout.choice.tolist(),
            "share": self.layout.share.tolist(),
            "search": self.search.memory(),
            "masts": self.aiming.memory() if self.aiming else [],
            "bound": self.bound,
            "goes_on": self._goes_on,
        }

    def recall(self, maps: Sequence[Map], memory: dict[str, Any]) -> Design | None:
        if not memory:
            return None
        self.beliefs.recall(maps, memory["cuts"])
        layout = Layout(np.array(memory["choice"]), np.array(memory["share"], dtype=float))
        if not self.library.usable[layout.choice, np.arange(self.scenario.n_tx)].all():
            return None
        self.layout, self.bound = layout, memory.get("bound")
        self._goes_on = memory.get("goes_on", False)
        self.search.recall(memory["search"])
        self.best = self.aiming.recall(memory["masts"]) if self.aiming else self.design(layout)
        return self.best

    def observe(self, step: int, proposal: Proposal, gain_db: Array) -> Design | None:
        """`learn`, for a method that holds a `Reuse` and is shown whole simulations."""
        maps = as_maps(self.library, step, proposal.positions, gain_db)
        return self.learn(list(maps.values()), step, proposal)

    def receive(self, step: int, positions: Array, gain_db: Array) -> Design | None:
        """The same for maps that were added."""
        return self.learn(list(map(Map, positions, gain_db)), step, None)

    def complete(self, result: Result) -> Result:
        in_field = self.beliefs.in_field(result.positions)
        costs = np.diag(costs_at(self.scenario, result.positions))
        known: dict[str, Any] = {"existing": existing(self.scenario), "scorer": self.problem.scorer}
        known["believed_value"] = (self._believed() or result).value
        result = self.costing.priced(replace(result, bound=self.bound), costs, **known)
        if self.aiming is not None:
            return self.aiming.complete(result, in_field)
        return with_forecast(result, in_field)

    def frontier(self) -> "pd.DataFrame":
        """The table of `Study.frontier`."""
        if self.layout is None:
            raise ValueError("There is no valid design yet, and so no frontier: deliver more maps.")
        return self.costing.frontier(self._masts())

    def evaluate(self, positions: Array, power_mw: ArrayLike, **cells: Any) -> Result:
        """The result of `Study.evaluate`. docs/cost.md lists the keywords."""
        return evaluate(self.costing, positions, power_mw, **cells)

    def plan(self, options: Options, rng: np.random.Generator) -> Layout:
        """The layout of `options` that looks best on their predicted maps."""
        optimism = self.optimism * (1 - self.model.trust) ** TRUST_POWER
        if self.costing.leads:
            return self.costing.plan(options, self.layout, self._believed(), optimism, rng)
        return self.search.plan(options, self.layout, optimism, rng)

    def explore(self, options: Options, taken: Indices) -> Indices:
        """`taken`, with a row of `options` for each station that the plan left free."""
        choose = least_known if len(self.library) else spread_over_demand
        if self.costing.leads:
            taken = choose(self.model, self.costing.affordable(options, self._believed()), taken)
        return choose(self.model, options, taken)

    def design(self, layout: Layout) -> Design:
        """The design of `layout`, scored on its maps as the simulator gave them."""
        library, scorer, (choice, share) = self.simulated, self.problem.scorer, layout
        positions, joined = library.positions[choice], np.append(share, self.search.variables)
        return Design(
            positions,
            self.scenario.in_mw(share),
            scorer.on_maps(np.array([library.gain_db[m] for m in choice]), positions)(joined),
            tuple(library.sources[m] for m in choice),
            variables=scorer.split(joined)[1],
        )

    def _masts(self) -> list[Mast]:
        """The best design, station by station. An objective's variables follow a mast's share."""
        assert self.layout is not None
        if self.aiming is not None:
            return self.aiming.masts
        joined = np.append(self.layout.share, self.search.variables).reshape(-1, self.scenario.n_tx)
        sites = self.layout.choice.tolist()
        return [Mast(m, (0,), tuple(s)) for m, s in zip(sites, joined.T.tolist(), strict=True)]

    def _believed(self) -> Design | None:
        return self.best and self.costing.as_believed(self.best, self._masts())

    def _built(self, rival: list[Mast] | None) -> Design | None:
        """Take as the best design what `costing` finds, unless `rival` is better."""
        masts, self.bound = self.costing.answer(rival)
        if not masts:
            self.layout = self.best = None
            return None
        sites = np.array([mast.site for mast in masts])
        if self.aiming is None:
            share, *variables = np.transpose([mast.shares for mast in masts]).copy()
            self.layout, self.search.variables = Layout(sites, share), np.ravel(variables)
            self.best = self.design(self.layout)
        elif (best := self.aiming.recall(masts)) is not None:
            self.best, share = best, best.power_mw / self.scenario.peak_power_mw
            self.layout = Layout(sites, share) if self.costing.leads else self.layout
        return self.best


class Recombined(Reuse):
    """The baseline of `reuse`: simulate random positions, and choose the best mix of their maps."""

    rule_type = AtRandom
