"""The paper's nested algorithm and its four baselines.

Each scores one design per simulation and keeps the best. They differ in how the positions are
proposed and where the powers come from.
"""

import numpy as np

from bsplan import bo
from bsplan._checks import Array
from bsplan._random import generator
from bsplan.methods.base import Design, Problem, Proposal
from bsplan.methods.hexagon import hexagon
from bsplan.methods.space import PlacementSpace
from bsplan.radio.sinr import full_power_snr

DBM_RANGE_DB = 40.0


def power_share(unit: Array, power_scale: str) -> Array:
    """A point of the unit cube -> powers as fractions of full power."""
    return unit if power_scale == "mw" else 10 ** (DBM_RANGE_DB / 10 * (unit - 1))


def _unit_power(share: Array, power_scale: str) -> Array:
    return share if power_scale == "mw" else 1 + 10 * np.log10(share) / DBM_RANGE_DB


class PlacementOnly:
    """Algorithm 1 on positions, at full power."""

    proposes_power = False

    def __init__(self, problem: Problem) -> None:
        self.problem, self.settings = problem, problem.settings
        self.scenario = problem.ground.scenario
        self.space = PlacementSpace(problem.ground, self.scenario.n_tx * self.proposes_power)
        self.x: list[Array] = []
        self.y: list[float] = []
        self.best: Design | None = None

    def propose(self, step: int) -> Proposal | None:
        rng = generator(self.problem.seed, "placement", step)
        point = self.next_point(rng)
        if point is None:
            if self.best is not None:
                return None
            # Every site is simulated, but each design holds one that was since found invalid.
            placement = self.problem.ground.placements(rng, 1)[0]
            point = np.concatenate([self.space.encode(placement), rng.random(self.space.n_powers)])
        share = power_share(point[len(self.space.owner) :], self.settings.power_scale)
        return Proposal(self.space.decode(point), share if self.proposes_power else None)

    def observe(self, step: int, proposal: Proposal, gain_db: Array) -> Design | None:
        positions, snr = proposal.positions, full_power_snr(self.scenario, gain_db)
        point, share = self.space.encode(positions), proposal.share
        if share is None:
            share = self.choose_share(step, snr)
        else:
            point = np.concatenate([point, _unit_power(share, self.settings.power_scale)])
        value = self.problem.scorer.value(snr, share)
        self.space.record(positions)
        self.x.append(point)
        self.y.append(value)
        is_better = self.best is None or value > self.best.value
        if is_better and self.problem.ground.admits(positions[None])[0]:
            power_mw = share * self.scenario.max_power_mw
            sources = tuple((step, row) for row in range(len(positions)))
            self.best = Design(positions, power_mw, value, sources)
        return self.best

    def next_point(self, rng: np.random.Generator) -> Array | None:
        search = self.settings.search(self.settings.engine)
        return bo.next_point(np.array(self.x), np.array(self.y), self.space, search, rng)

    def choose_share(self, step: int, snr: Array) -> Array:
        return np.ones(len(snr))


class Nested(PlacementOnly):
    """Algorithm 2: Algorithm 1 on positions, with Algorithm 1 on power inside each step."""

    def choose_share(self, step: int, snr: Array) -> Array:
        scale, value = self.settings.power_scale, self.problem.scorer.value
        x, y = bo.maximise(
            lambda unit: value(snr, power_share(unit, scale)),
            n_dims=len(snr),
            n_steps=self.settings.inner_steps,
            search=self.settings.search(self.settings.inner_engine),
            rng=generator(self.problem.seed, "power", step),
        )
        return power_share(x[np.argmax(y)], scale)


class Regular(Nested):
    """One simulation of a hexagonal grid, then Algorithm 1 on power."""

    def propose(self, step: int) -> Proposal | None:
        if self.best is not None:
            return None
        rng = generator(self.problem.seed, "hexagon")
        return Proposal(hexagon(self.problem.ground, self.settings.hexagon_spacing_m, rng))


class PureBO(PlacementOnly):
    """Algorithm 1 on positions and powers together."""

    proposes_power = True


class RandomSearch(PureBO):
    """Uniform positions and powers."""

    def next_point(self, rng: np.random.Generator) -> Array | None:
        return next(iter(self.space.sample(rng, 1)), None)
