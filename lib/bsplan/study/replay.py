"""Drives a method that works on whole simulations, as the paper's do."""

import zlib
from dataclasses import replace

from bsplan.checks import Array
from bsplan.methods import rules
from bsplan.methods.base import Design, Method, Problem, Proposal
from bsplan.seeds import generator


class Replay:
    """Shows a method each simulation once, in order, and checks what it answers.

    Attributes:
        designs: the best design after each simulation.
        shown: the maps that the method has seen, by the step that `Design.sources` names.
        tuned: what the inner search found on each simulation's maps. A new method takes it over.
    """

    def __init__(
        self, method_type: type[Method], name: str, problem: Problem, tuned: dict[str, list[float]]
    ) -> None:
        self.method, self.name, self.problem = method_type(problem), name, problem
        self.tuned = tuned
        self.designs: list[Design | None] = []
        self.best: Design | None = None
        self.shown: dict[int, Array] = {}

    def observe(self, proposal: Proposal, gain_db: Array | None) -> None:
        """Show the next simulation's maps (n_tx, n_rx). None passes over one that is of no use."""
        step = len(self.designs)
        if gain_db is not None:
            self.shown[step], key = gain_db, f"{step} {zlib.crc32(gain_db.tobytes())}"
            if key in self.tuned:
                self.method.tuned[step] = self.tuned[key]
            self._keep(self.method.observe(step, proposal, gain_db))
            if step in self.method.tuned:
                self.tuned[key] = self.method.tuned[step]
        self.designs.append(self.best)

    def receive(self, positions: Array, gain_db: Array) -> None:
        """Show maps (k, n_rx) of `positions` (k, n_dims) that the method did not ask for."""
        step = min([0, *self.shown]) - 1
        self.shown[step] = gain_db
        self._keep(self.method.receive(step, positions, gain_db))

    def _keep(self, best: Design | None) -> None:
        if best is not None and best is not self.best:
            rules.checked_share(self.name, self.problem.ground.scenario, best.power_mw)
        self.best = best


def propose(method: Method, name: str, problem: Problem, step: int) -> Proposal | None:
    """The method's next proposal, once it is checked and moved off any invalid spot."""
    ground = problem.ground
    if (proposal := method.propose(step)) is None:
        return None
    positions = rules.checked_positions(
        name, ground.scenario, proposal.positions, method.keeps_to_boxes
    )
    if ground.invalid:  # a user's method need not know of these
        positions = ground.repaired(positions, generator(problem.seed, "repair", step))
    return replace(proposal, positions=positions)
