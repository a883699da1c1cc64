"""What a method is. The paper's methods, the extras' and a user's own all subclass `Method`."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from bsplan import bo, checks
from bsplan.bo.search import Cube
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
    """`positions` (n_tx, n_dims), and power shares (n_tx,) if the method chose them already.

    If it chose the objective's variables too, n_tx values of each follow the shares.
    """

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
        history: one entry per simulation so far, each with `positions`, `power_mw`, `value`,
            `variables` and `gain_db`.
        tuned: per step, the shares and variables that `observe` found. It searches only for a
            step that has no entry, so a study that restores them repeats no search.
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
    _observing: Array | None = None  # the positions whose powers are being chosen

    def __init__(self, problem: Problem) -> None:
        self.problem, self.settings = problem, problem.settings
        self.scenario, self.objective = problem.ground.scenario, problem.scorer.objective
        self.history: list[Observation] = []
        self.best: Design | None = None
        self.tuned: dict[int, list[float]] = {}

    def choose_positions(self, rng: np.random.Generator) -> ArrayLike | Proposal | None:
        """The positions (n_tx, n_dims) to simulate next, or None if nothing is left to try."""
        raise ValueError(f"The method {type(self).__name__} must define choose_positions.")

    def choose_power_mw(self, gain_db: Array, rng: np.random.Generator) -> ArrayLike:
        """The powers (n_tx,) for the maps (n_tx, n_rx). By default, the paper's inner BO.

        If you define it, the inner BO searches only the objective's variables, at your powers.
        """
        share = best_share(self.problem.scorer, gain_db, self.settings, rng, self._observing)
        return self.scenario.in_mw(share[: self.scenario.n_tx])

    def suggest(self, x: ArrayLike, y: ArrayLike, rng: np.random.Generator) -> Array:
        """One step of the outer loop's BO, for a method that has coordinates of its own.

        It returns the next point (d,) of the unit cube, given points x (n, d) of that cube and
        their values y (n,). The first `n_init` points are random.
        """
        x, y = checks.array("x", x), checks.array("y", y)
        if x.ndim != 2 or y.shape != x.shape[:1]:
            raise ValueError(
                f"x must be (n, d), even while n is 0, and y (n,), not {x.shape} and {y.shape}."
            )
        return np.asarray(bo.next_point(x, y, Cube(x.shape[1]), self.settings.outer, rng))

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
        scorer, positions = self.problem.scorer, proposal.positions
        maps_db = checks.read_only(gain_db)
        chosen = self._tune(step, proposal, maps_db)
        value = scorer.on_maps(maps_db, positions)(chosen)
        share, variables = scorer.split(chosen)
        sources = tuple((step, row) for row in range(len(positions)))
        design = checks.read_only(positions), self.scenario.in_mw(share), value, sources
        self.history.append(Observation(*design, maps_db, variables=variables))
        is_better = self.best is None or value > self.best.value
        if is_better and self.problem.ground.admits(positions[None])[0]:
            self.best = Design(*design, variables=variables)
        return self.best

    def _tune(self, step: int, proposal: Proposal, gain_db: Array) -> Array:
        """The shares and variables of a simulation: as proposed, as found before, or searched."""
        scorer, held = self.problem.scorer, proposal.share
        size = self.scenario.n_tx * (1 + len(scorer.variables))
        if held is not None and len(held) == size:
            return held
        if len(self.tuned.get(step, ())) != size:
            rng = generator(self.problem.seed, "power", step)
            # The default is not called, because going through mW would round its shares.
            if held is None and type(self).choose_power_mw is not Method.choose_power_mw:
                self._observing = proposal.positions
                power_mw = self.choose_power_mw(gain_db, rng)
                held = rules.checked_share(type(self).__name__, self.scenario, power_mw)
            elif held is not None and len(held) != self.scenario.n_tx:
                raise ValueError(
                    f"The method {type(self).__name__} proposed {len(held)} shares. Give one per "
                    "station, and after them either all the objective's variables or none."
                )
            found = best_share(scorer, gain_db, self.settings, rng, proposal.positions, held)
            self.tuned[step] = found.tolist()
        return np.array(self.tuned[step], dtype=float)

    def receive(self, step: int, positions: Array, gain_db: Array) -> Design | None:
        """Take maps (k, n_rx) of positions (k, n_dims) that a user added; return the best design.

        `step` is negative, and names these maps in `Design.sources`. By default they are ignored.
        """
        return self.best

    def complete(self, result: "Result") -> "Result":
        """The study's result, with whatever this method can add to it."""
        return result
