"""What a method is. The paper's methods, the extras' and a user's own all subclass `Method`."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from bsplan import checks
from bsplan.checks import Array
from bsplan.methods import rules
from bsplan.methods.nested import best_share
from bsplan.methods.settings import Settings
from bsplan.radio.ground import Ground
from bsplan.radio.objectives import BoundObjective
from bsplan.seeds import generator

if TYPE_CHECKING:
    from bsplan.study.result import Result


@dataclass(frozen=True)
class Problem:
    """All that a method is told. The simulator is not part of it."""

    ground: Ground
    scorer: BoundObjective
    settings: Settings
    seed: int


@dataclass(frozen=True)
class Proposal:
    """`positions` (n_tx, n_dims), and power shares (n_tx,) if the method chose them already."""

    positions: Array
    share: Array | None = None


@dataclass(frozen=True)
class Design:
    """`positions` (n_tx, n_dims), `power_mw` (n_tx,), and the objective's value for them.

    `sources` gives the (step, row) of each station's map. `value` is on those maps.
    `variables` has the values (n_tx,) of each of the objective's own variables.
    """

    positions: Array
    power_mw: Array
    value: float
    sources: tuple[tuple[int, int], ...]
    variables: dict[str, Array] = field(default_factory=dict, kw_only=True)


@dataclass(frozen=True)
class Observation(Design):
    """One simulation: the design that was scored on it, and its maps `gain_db` (n_tx, n_rx)."""

    gain_db: Array


class Method:
    """A way to choose what to simulate. Subclass it, and give the class to `optimize` or `Study`.

    Most methods define only `choose_positions`, and perhaps `choose_power_mw`. Each simulation
    then scores one design, and the best of them is the answer. A method that builds its designs
    in another way defines `propose` and `observe` instead.

    A study resumes by showing a new method its stored simulations. So take random numbers from
    `rng` alone, and let choices depend on `history`, not on what earlier choices left in `self`.

    Attributes:
        scenario: the problem's `Scenario`.
        objective: the `Objective` to maximise.
        history: one entry per simulation so far, each with `positions`, `power_mw`, `value`
            and `gain_db`.
        best: the best design so far, or None.
        settings: the options that were given, as an instance of `options`.
        options: the class of the method's options. To add some, name a frozen dataclass that
            extends `bsplan.methods.settings.Settings`.

    Example:
        >>> import bsplan
        >>> class Scatter(bsplan.Method):
        ...     def choose_positions(self, rng):
        ...         return [rng.uniform(box.lower, box.upper) for box in self.scenario.regions]
        >>> scenario = bsplan.Scenario.paper(n_tx=3)
        >>> bsplan.optimize(scenario, bsplan.ShadowedChannel(scenario), Scatter, 2).n_simulations
        2
    """

    options: ClassVar[type[Settings]] = Settings
    ignored_options: ClassVar[tuple[str, ...]] = ()  # of `options`; a study warns of them
    keeps_to_boxes: ClassVar[bool] = True  # the paper's hexagon alone does not

    def __init__(self, problem: Problem) -> None:
        self.problem, self.settings = problem, problem.settings
        self.scenario, self.objective = problem.ground.scenario, problem.scorer.objective
        self.history: list[Observation] = []
        self.best: Design | None = None
        self.tuned: dict[int, list[float]] = {}  # per step, what the inner search found

    def choose_positions(self, rng: np.random.Generator) -> ArrayLike | Proposal | None:
        """The positions (n_tx, n_dims) to simulate next, or None if nothing is left to try."""
        raise ValueError(f"The method {type(self).__name__} must define choose_positions.")

    def choose_power_mw(self, gain_db: Array, rng: np.random.Generator) -> ArrayLike:
        """The powers (n_tx,) for the maps (n_tx, n_rx). By default, the paper's inner BO."""
        return self.scenario.in_mw(best_share(self.problem.scorer, gain_db, self.settings, rng))

    def propose(self, step: int) -> Proposal | None:
        """What to simulate next, or None if nothing is left. It must change nothing in `self`.

        The study fills in the maps of listed sites that it has already. A proposal with no new
        position still counts as a simulation.
        """
        chosen = self.choose_positions(generator(self.problem.seed, "placement", step))
        if chosen is None or isinstance(chosen, Proposal):
            return chosen
        return Proposal(checks.array(f"What {type(self).__name__} chose as positions", chosen))

    def observe(self, step: int, proposal: Proposal, gain_db: Array) -> Design | None:
        """Take the maps (n_tx, n_rx) of `proposal`, and return the best design so far.

        Positions may have been marked invalid since. No design uses those; None if all would.
        """
        scenario, scorer, positions = self.scenario, self.problem.scorer, proposal.positions
        maps_db, rng = checks.read_only(gain_db), generator(self.problem.seed, "power", step)
        if proposal.share is not None:
            share = proposal.share
        elif type(self).choose_power_mw is Method.choose_power_mw:  # going through mW would round
            share = best_share(scorer, maps_db, self.settings, rng)
        else:
            power_mw = self.choose_power_mw(maps_db, rng)
            share = rules.checked_share(type(self).__name__, scenario, power_mw)
        value = scorer.on_maps(maps_db)(share)
        sources = tuple((step, row) for row in range(len(positions)))
        design = checks.read_only(positions), scenario.in_mw(share), value, sources
        self.history.append(Observation(*design, maps_db))
        is_better = self.best is None or value > self.best.value
        if is_better and self.problem.ground.admits(positions[None])[0]:
            self.best = Design(*design)
        return self.best

    def receive(self, step: int, positions: Array, gain_db: Array) -> Design | None:
        """Take maps (k, n_rx) of positions (k, n_dims) that a user added; return the best design.

        `step` is negative, and names these maps in `Design.sources`. By default they are ignored.
        """
        return self.best

    def complete(self, result: "Result") -> "Result":
        """The study's result, with whatever this method can add to it."""
        return result
