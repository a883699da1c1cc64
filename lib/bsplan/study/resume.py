"""Keeps a method up to date with the log, and stores enough that reopening repeats no search.

What is stored moves on only when something is requested. So a look at the result, or an
interruption, never changes what a study goes on to do.
"""

from dataclasses import dataclass, field, replace

import numpy as np

from bsplan.checks import Array
from bsplan.methods.base import Design, Method, Problem, Proposal
from bsplan.radio.ground import Ground
from bsplan.radio.objectives import BoundOwnObjective
from bsplan.study.folder import Folder
from bsplan.study.log import Log, Logged
from bsplan.study.records import place_of
from bsplan.study.replay import Replay


@dataclass
class Follower:
    """Shows a method each simulation. After a restart it shows them again, with their powers.

    Attributes:
        question: what the log's entries call this question.
        file: where in the folder its search is stored.
        n_seen: how many entries of the log the method has seen; None if it must start again.
        designs: the best design after each simulation.
    """

    method: Method
    name: str
    problem: Problem
    question: str
    folder: Folder | None
    file: str
    n_seen: int | None = None
    best: Design | None = None
    designs: list[Design | None] = field(default_factory=list)

    def __post_init__(self) -> None:
        if isinstance(self.problem.scorer, BoundOwnObjective):  # it may have been edited since
            self.folder = None
        self._tuned = self.folder.load_aid(self.file).get("tuned", {}) if self.folder else {}

    def update_problem(self, log: Log) -> None:
        """Start again if the log has changed what the method is told."""
        if log.invalid != (ground := self.problem.ground).invalid:
            self.problem = replace(self.problem, ground=Ground(ground.scenario, log.invalid))
            self.n_seen = None

    def catch_up(self, log: Log) -> None:
        """Search among the maps that have come. `best` and `designs` are then up to date."""
        n_seen, self.n_seen = self.n_seen, None  # an interrupt may leave the method half updated
        retracted = {place_of(each.position) for each in log.retracted_maps}
        if n_seen is None or any(
            retracted.intersection(map(place_of, each.entry.positions))
            for each in log.logged[n_seen:]
        ):
            self._replay = Replay(type(self.method), self.name, self.problem, self._tuned)
            n_seen = 0
        for logged in log.logged[n_seen:]:
            entry, is_ours = logged.entry, logged.entry.question == self.question
            if entry.kind == "simulations":
                proposal = Proposal(entry.positions, entry.share)
                self._replay.observe(proposal, _mended(logged, log) if is_ours else None)
            if entry.kind != "simulations" or not is_ours:
                maps = log.in_use(logged.new)
                if entry.kind == "delivered":  # the parts of a design are shown when it is whole
                    maps = [each for each in maps if not str(each.request).startswith("sim")]
                if maps:
                    positions = np.array([each.position for each in maps])
                    self._replay.receive(positions, np.array([each.gain_db for each in maps]))
        self.method, self.best = self._replay.method, self._replay.best
        self.designs, self.n_seen = self._replay.designs, len(log.logged)

    def save(self, log: Log) -> None:
        """Store where the search stands. Call it after `catch_up`."""
        if self.folder and self._tuned:
            self.folder.save_aid(self.file, {"tuned": self._tuned})

    def maps_of(self, design: Design, log: Log) -> Array:
        """(n_tx, n_rx) the maps that the best design was scored on."""
        return np.array([self._replay.shown[step][row] for step, row in design.sources])


def _mended(logged: Logged, log: Log) -> Array | None:
    """A simulation's maps, with each retracted one replaced; None if one has no replacement."""
    if len(log.in_use(logged.rows)) == len(logged.rows):
        return logged.entry.gain_db
    rows = [log.in_use([each]) or log.at.get(place_of(each.position), []) for each in logged.rows]
    return np.array([row[0].gain_db for row in rows]) if all(rows) else None
