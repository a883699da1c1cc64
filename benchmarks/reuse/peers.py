"""Other optimisers, as methods. All but the greedy one choose positions on the unit cube.

Every peer sets its powers with `reuse`'s own power optimiser, and starts from the same eight random
placements as the paper's nested method, except CMA-ES, which has its own first generation. Optuna
and CMA-ES keep state of their own, so a study of theirs cannot be resumed.
"""

import warnings
from types import ModuleType

import numpy as np

from bsplan import bo
from bsplan.checks import Array
from bsplan.methods.base import Design, Method, Problem, Proposal
from bsplan.methods.paper import PlacementOnly
from bsplan.radio.sinr import full_power_snr
from bsplan.seeds import generator
from bsplan_extras.maps.library import Library
from bsplan_extras.reuse import Reuse
from bsplan_extras.search.powers import best_powers
from bsplan_extras.search.screening import CompiledObjective, Indices, background, values_with

POWER_RESTARTS = 4
SMALL_CELL_SHARE = 0.02
MARGIN = 1e-6  # of a box's side: under a millimetre


class GradientPowers(PlacementOnly):
    """The paper's BO on positions, with our powers."""

    def choose_positions(self, rng: np.random.Generator) -> Array:
        """Just inside the boxes, for neighbours share corners and two stations may not."""
        return self.space.decode(np.clip(self.next_point(rng), MARGIN, 1 - MARGIN))

    def choose_power_mw(self, gain_db: Array, rng: np.random.Generator) -> Array:
        snr = full_power_snr(self.scenario, gain_db)
        return self.scenario.in_mw(best_powers(self.problem.scorer, snr, rng, POWER_RESTARTS)[0])


class Tpe(GradientPowers):
    """Optuna's TPE sampler."""

    def __init__(self, problem: Problem) -> None:
        import optuna

        super().__init__(problem)
        optuna.logging.set_verbosity(optuna.logging.ERROR)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", optuna.exceptions.ExperimentalWarning)
            sampler = self.sampler(optuna.samplers)
        self.study = optuna.create_study(direction="maximize", sampler=sampler)
        unit = optuna.distributions.FloatDistribution(0.0, 1.0)
        self.axes = {f"x{axis:03}": unit for axis in range(len(self.space.owner))}

    def sampler(self, samplers: ModuleType) -> object:
        n_init = self.settings.n_init
        return samplers.TPESampler(n_startup_trials=n_init, seed=self.problem.seed)

    def next_point(self, rng: np.random.Generator) -> Array:
        if len(self.y) < self.settings.n_init:
            start = self.space.sample(rng, 1)[0].tolist()
            self.study.enqueue_trial(dict(zip(self.axes, start, strict=True)))
        self.trial = self.study.ask(self.axes)
        return np.array([self.trial.params[axis] for axis in self.axes])

    def observe(self, step: int, proposal: Proposal, gain_db: Array) -> Design | None:
        best = super().observe(step, proposal, gain_db)
        self.study.tell(self.trial, self.y[-1])
        return best


class OptunaGp(Tpe):
    """Optuna's GP sampler: Matérn 5/2 with a length scale per axis, and log EI."""

    def sampler(self, samplers: ModuleType) -> object:
        return samplers.GPSampler(n_startup_trials=self.settings.n_init, seed=self.problem.seed)


class CmaEs(GradientPowers):
    """CMA-ES from the `cmaes` package, with generations of 8 so that the budget holds seven."""

    def __init__(self, problem: Problem) -> None:
        from cmaes import CMA

        super().__init__(problem)
        n = len(self.space.owner)
        bounds = np.tile([0.0, 1.0], (n, 1))
        self.cma = CMA(np.full(n, 0.5), 0.3, bounds, seed=problem.seed, population_size=8)

    def next_point(self, rng: np.random.Generator) -> Array:
        size = self.cma.population_size
        if self.y and len(self.y) % size == 0:
            self.cma.tell([(x, -y) for x, y in zip(self.x[-size:], self.y[-size:], strict=True)])
        return self.cma.ask()


class TrustRegion(GradientPowers):
    """TuRBO-1 with EI: BO in a box around the best point, which grows and shrinks with success.

    The box halves after 4 failures in a row. TuRBO's usual one per dimension would never let it
    shrink within this budget.
    """

    def next_point(self, rng: np.random.Generator) -> Array:
        if len(self.y) < self.settings.n_init:
            return self.space.sample(rng, 1)[0]
        x, y = np.array(self.x), np.array(self.y)
        centre = x[y.argmax()]
        half = self.half_sides(y)
        lower, upper = np.maximum(centre - half, 0), np.minimum(centre + half, 1)
        surrogate = bo.fit(x, y, bo.Search("matern52", "fast"))
        points = rng.uniform(lower, upper, (self.settings.n_candidates, len(centre)))
        return surrogate.climb(points[surrogate.log_ei(points).argmax()], lower, upper)

    def half_sides(self, y: Array) -> Array:
        side, run = 0.8, 0  # successes in a row count up, failures down
        for step in range(self.settings.n_init, len(y)):
            best = y[:step].max()
            run = max(run, 0) + 1 if y[step] > best + 1e-3 * abs(best) else min(run, 0) - 1
            if run in (3, -4):
                side, run = min(2 * side, 1.6) if run > 0 else side / 2, 0
                side = side if side >= 0.5**7 else 0.8
        return np.full(len(self.space.owner), side / 2)


class OneAtATime(TrustRegion):
    """BO that moves one station per simulation, in turn, from the best placement so far.

    A move is at most 15% of the region's sides, which did better than 30% or the whole region.
    """

    reach = 0.15

    def half_sides(self, y: Array) -> Array:
        return self.reach * (self.space.owner == len(y) % self.scenario.n_tx)


class Greedy(Method):
    """Greedy site selection over the maps that `reuse` simulates, then our powers.

    It switches on, at full power, whichever map adds most, while one gains. Each station left
    takes the map that would then be its best small cell.
    """

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self.library, self.source = Library(problem.ground), Reuse(problem)
        self.snr = np.empty((0, self.scenario.n_rx), np.float32)
        self.best: Design | None = None
        self.last_choice = np.empty(0, np.int64)

    def propose(self, step: int) -> Proposal | None:
        return self.source.propose(step)

    def observe(self, step: int, proposal: Proposal, gain_db: Array) -> Design | None:
        library, scorer = self.library, self.problem.scorer
        self.source.observe(step, proposal, gain_db)
        library.add(step, proposal.positions, gain_db)
        new = full_power_snr(self.scenario, np.array(library.gain_db[len(self.snr) :]))
        self.snr = np.vstack([self.snr, new.astype(np.float32)])
        choice = self.select(CompiledObjective.of(scorer, scorer.weights))
        if not np.array_equal(choice, self.last_choice):
            rng = generator(self.problem.seed, "power", step)
            share, value = best_powers(scorer, self.snr[choice].astype(float), rng, POWER_RESTARTS)
            if self.best is None or value > self.best.value:
                power_mw = self.scenario.in_mw(share)
                sources = tuple(library.sources[m] for m in choice)
                self.best = Design(library.positions[choice], power_mw, value, sources)
        self.last_choice = choice
        return self.best

    def select(self, goal: CompiledObjective) -> Indices:
        usable, n_tx = self.library.usable.copy(), self.scenario.n_tx
        choice, share, value = np.zeros(n_tx, np.int64), np.zeros(n_tx), -np.inf
        is_gaining = True
        for _ in range(n_tx):
            if is_gaining:
                others = background(goal, self.snr, choice, share)
                values = values_with(goal, others, self.snr, 1.0)
                is_gaining = values[usable.any(axis=1)].max() > value
                if not is_gaining:
                    values = values_with(goal, others, self.snr, SMALL_CELL_SHARE)
            m = np.where(usable.any(axis=1), values, -np.inf).argmax()
            station = usable[m].argmax()
            choice[station], share[station], value = m, 1.0, values[m]
            usable[m], usable[:, station] = False, False
        return choice


PEERS = {
    "tpe": Tpe,
    "optuna_gp": OptunaGp,
    "cma_es": CmaEs,
    "trust_region": TrustRegion,
    "one_at_a_time": OneAtATime,
    "greedy": Greedy,
}
