"""The paper's nested algorithm and its four baselines, each as a `Method`.

They differ in how the positions are chosen and in where the powers come from. One that does not
say how it chooses powers gets the inner loop of `methods.nested`.
"""

import numpy as np

from bsplan import bo
from bsplan.checks import Array
from bsplan.methods.base import Design, Method, Problem, Proposal
from bsplan.methods.hexagon import hexagon
from bsplan.methods.powers import PowerSpace
from bsplan.methods.space import PlacementSpace
from bsplan.seeds import generator


class Nested(Method):
    """Algorithm 2: Algorithm 1 on positions, with Algorithm 1 on power inside each step.

    Attributes:
        x: the outer GP's inputs, one point of the unit cube per simulation.
        y: its observations.
    """

    proposes_power = False

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem)
        self.powers = PowerSpace(self.scenario, self.settings, problem.scorer.variables)
        self.space = PlacementSpace(problem.ground, self.powers.n_dims * self.proposes_power)
        self.x: list[Array] = []
        self.y: list[float] = []

    def next_point(self, rng: np.random.Generator) -> Array | None:
        x, y = np.array(self.x), np.array(self.y)
        return bo.next_point(x, y, self.space, self.settings.outer, rng)

    def choose_positions(self, rng: np.random.Generator) -> Array | Proposal | None:
        point = self.next_point(rng)
        if point is None:
            if self.best is not None:
                return None
            # Every site is simulated, but each design holds one that was since found invalid.
            placement = self.problem.ground.placements(rng, 1)[0]
            point = np.concatenate([self.space.encode(placement), rng.random(self.space.n_powers)])
        positions = self.space.decode(point)
        if self.proposes_power:
            return Proposal(positions, self.powers.decode(point[len(self.space.owner) :]))
        return positions

    def observe(self, step: int, proposal: Proposal, gain_db: Array) -> Design | None:
        best = super().observe(step, proposal, gain_db)
        point = self.space.encode(proposal.positions)
        if proposal.share is not None:
            point = np.concatenate([point, self.powers.encode(proposal.share)])
        self.space.record(proposal.positions)
        self.x.append(point)
        self.y.append(self.history[-1].value)
        return best


class PlacementOnly(Nested):
    """Algorithm 1 on positions, with every station at its maximum power."""

    def choose_power_mw(self, gain_db: Array, rng: np.random.Generator) -> Array:
        return np.full(self.scenario.n_tx, self.scenario.max_power_mw)


class Regular(Method):
    """One simulation of a hexagonal grid, then Algorithm 1 on power."""

    keeps_to_boxes = False

    def choose_positions(self, rng: np.random.Generator) -> Array | None:
        if self.best is not None:
            return None
        same_every_time = generator(self.problem.seed, "hexagon")
        return hexagon(self.problem.ground, self.settings.hexagon_spacing_m, same_every_time)


class PureBO(Nested):
    """Algorithm 1 on positions and powers together, so with no inner loop."""

    proposes_power = True


class RandomSearch(PureBO):
    """Uniform positions and powers."""

    def next_point(self, rng: np.random.Generator) -> Array | None:
        return next(iter(self.space.sample(rng, 1)), None)
