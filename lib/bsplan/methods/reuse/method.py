"""The method itself: what to simulate next, and the best design among the maps so far."""

import numpy as np
from scipy import sparse

from bsplan._checks import Array
from bsplan._random import generator
from bsplan.methods.base import Design, Problem, Proposal
from bsplan.methods.reuse.library import Library
from bsplan.methods.reuse.powers import MOST_SNR, polish
from bsplan.methods.reuse.screening import Goal
from bsplan.methods.reuse.search import Layout, Pool, search
from bsplan.methods.space import PlacementSpace
from bsplan.radio.sinr import full_power_snr


class Reuse:
    """Recombine every simulated map."""

    def __init__(self, problem: Problem) -> None:
        self.problem, self.scenario = problem, problem.ground.scenario
        self.library, self.space = Library(problem.ground), PlacementSpace(problem.ground)
        self.goal = Goal.of(problem.scorer, problem.scorer.weights)
        self.snr = np.empty((0, self.scenario.n_rx), np.float32)
        self.layout: Layout | None = None
        self.best: Design | None = None

    def propose(self, step: int) -> Proposal | None:
        points = self.space.sample(generator(self.problem.seed, "placement", step), 1)
        return Proposal(self.space.decode(points[0])) if len(points) else None

    def observe(self, step: int, proposal: Proposal, gain_db: Array) -> Design | None:
        library = self.library
        library.add(step, proposal.positions, gain_db)
        self.space.record(proposal.positions)
        new = np.reshape(library.gain_db[len(self.snr) :], (-1, self.scenario.n_rx))
        snr = np.minimum(full_power_snr(self.scenario, new), MOST_SNR)
        self.snr = np.vstack([self.snr, snr.astype(np.float32)])
        if self.layout is None:
            choice = sparse.csgraph.maximum_bipartite_matching(sparse.csr_matrix(library.usable))
            if (choice < 0).any():
                return None
            self.layout = Layout(choice.astype(int), np.ones(len(choice)))
        pool = Pool(self.snr, library.usable, np.zeros(len(library)))
        rng = generator(self.problem.seed, "recombination", step)
        choice, share = search(self.goal, pool, [self.layout], 2, rng)
        maps = full_power_snr(self.scenario, np.array([library.gain_db[m] for m in choice]))
        share, value = polish(self.problem.scorer, maps, share)
        if self.best is None or value > self.best.value:
            self.layout = Layout(choice, share)
            sources = tuple(library.sources[m] for m in choice)
            power_mw = share * self.scenario.max_power_mw
            self.best = Design(library.positions[choice], power_mw, value, sources)
        return self.best
