"""Keeps a `MapMethod` up to date with the log, and stores its last search."""

import hashlib
import math
from contextlib import suppress
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from bsplan.checks import Array
from bsplan.methods import rules
from bsplan.methods.base import Design, Problem, Proposal
from bsplan.methods.maps import Map, Measurements
from bsplan.study.log import Log, Logged
from bsplan.study.records import FIRST_QUESTION, place_of
from bsplan.study.resume import Follower

if TYPE_CHECKING:
    from bsplan_extras.study.method import MapMethod


@dataclass(frozen=True)
class MeasuredProblem(Problem):
    """The problem of a `MapMethod` whose study has measurements. New ones make a new method."""

    measurements: tuple[Measurements, ...]


class ByMap(Follower):
    """Replays nothing: it recalls the last search, and makes one more for all maps since."""

    method: "MapMethod"

    def __post_init__(self) -> None:
        self._saved: dict[str, Any] = {"n_seen": 0, "n_mixed": 0, "value": None, "designs": []}
        self._n_mixed = 0  # searches that followed anything but one whole simulation
        self._is_unused = True

    def update_problem(self, log: Log) -> None:
        super().update_problem(log)
        now, measured = self.problem, tuple(log.measured.values())
        if measured != (now.measurements if isinstance(now, MeasuredProblem) else ()):
            told = now.ground, now.scorer, now.settings, now.seed
            self.problem = MeasuredProblem(*told, measured) if measured else Problem(*told)
            self.n_seen = None

    def catch_up(self, log: Log) -> None:
        n_seen, self.n_seen = self.n_seen, None  # an interrupt may leave the method half updated
        stored = self.folder.load_aid(self.file) if self.folder else {}
        is_as_late = "memory" in stored and stored["n_seen"] >= self._saved["n_seen"]
        if is_as_late and stored["token"] != self._saved.get("token"):  # another process searched
            self._saved, n_seen = stored, None
        if n_seen != len(log.logged):
            start = min(self._saved["n_seen"], len(log.logged))
            since = log.logged[start:]
            has_retraction = any(each.entry.kind == "retracted" for each in since)
            if n_seen != start or has_retraction or self.best is None:
                self._recall(log, start)
            if not start and self.question == FIRST_QUESTION and not log.retracted_maps:
                since = self._repeat_old_searches(log)
            self._search(log, since, math.ceil(log.spent))
        self.n_seen = len(log.logged)

    def save(self, log: Log) -> None:
        self._save(log, len(log.logged))

    def maps_of(self, design: Design, log: Log) -> Array:
        return np.array([log.at[place_of(position)][0].gain_db for position in design.positions])

    def _save(self, log: Log, n_seen: int) -> None:
        now: dict[str, Any] = {"n_seen": n_seen, "n_mixed": self._n_mixed}
        now["value"] = self.best and self.best.value
        now |= {"maps": _digest(log, n_seen), "memory": self.method.memory()}
        now["token"] = hashlib.sha256(repr(now).encode()).hexdigest()[:16]
        if now["token"] != self._saved.get("token"):
            self._saved = now | {"designs": _as_json(self.designs)}
            if self.folder:
                self.folder.save_aid(self.file, self._saved)

    def _recall(self, log: Log, start: int) -> None:
        """Go back to what was saved. If that no longer holds, only its history is kept."""
        saved, maps, is_edited = self._saved, _maps_before(log, start), False
        self.best, self._n_mixed = None, saved["n_mixed"]
        if saved["value"] is not None and saved["maps"] == _digest(log, start):
            with suppress(LookupError, TypeError):  # another version of the method stored it
                self.best = self._new_method().recall(maps, saved["memory"])
            if self.best and not math.isclose(self.best.value, saved["value"], rel_tol=1e-6):
                self.best, is_edited = None, True  # a user's objective is not what it was
        retractions = (each.entry for each in log.logged[start:] if each.entry.kind == "retracted")
        places = set(log.at) - {place_of(entry.positions[0]) for entry in retractions}
        self.designs, design = [], None
        for each in [] if is_edited else saved["designs"]:
            has_maps = each and places.issuperset(map(tuple, each["positions"]))
            if has_maps and self.problem.ground.admits(np.array([each["positions"]]))[0]:
                design = _from_json(each)
            self.designs.append(design)

    def _repeat_old_searches(self, log: Log) -> list[Logged]:
        """Releases that stored no search made one per file. Repeat them, for the same design."""
        old = [each for each in log.logged if each.entry.is_old]
        for logged in old:
            self._search(log, [logged], logged.step + (logged.entry.kind == "simulations"), True)
        if old:
            self._save(log, len(old))
        return log.logged[len(old) :]

    def _search(
        self, log: Log, since: list[Logged], n_simulations: int, is_old: bool = False
    ) -> None:
        """One search after the entries `since`. With no design to go on from, it takes all maps."""
        maps, before = log.in_use(each for logged in since for each in logged.new), self.best
        is_simulated = any(each.request for each in maps)
        step, proposal = self._simulation(since, maps)
        if before is None:
            last = since[-1].entry.order if since else log.next_order
            maps = [each for each, order in log.order_of.items() if order <= last]
            self._new_method()
            self._is_unused = not maps
        if maps or (proposal and before):
            self._n_mixed += proposal is None
            self.method.repeats_release = is_old
            self.best = self.method.learn(maps, step if proposal else -self._n_mixed, proposal)
            if self.best is not None and self.best is not before:
                rules.checked_share(self.name, self.problem.ground.scenario, self.best.power_mw)
        if n_simulations and (is_simulated or before is None or len(self.designs) < n_simulations):
            last_chosen = self.designs[-1] if self.designs else None
            earlier = (self.designs + [last_chosen] * n_simulations)[: n_simulations - 1]
            self.designs = [*earlier, self.best]

    def _new_method(self) -> "MapMethod":
        if not (self._is_unused and self.method.problem is self.problem):  # making one takes time
            self.method = type(self.method)(self.problem)
        self._is_unused = False
        return self.method

    def _simulation(self, since: list[Logged], maps: list[Map]) -> tuple[int, Proposal | None]:
        """The step and proposal, if `since` is nothing but one simulation of this question."""
        if since and (entry := since[-1].entry).kind == "simulations":
            is_alone = all(each.entry.kind == "delivered" for each in since[:-1])
            if is_alone and entry.question == self.question and set(maps) <= set(since[-1].rows):
                return since[-1].step, Proposal(entry.positions, entry.share)
        return -1, None


def _maps_before(log: Log, n_entries: int) -> list[Map]:
    return log.in_use(each for logged in log.logged[:n_entries] for each in logged.new)


def _digest(log: Log, n_entries: int) -> str:
    """Of the maps before an entry, and of today's measurements, which change what all maps say."""
    samples = [m.position.tobytes() + m.gain_db[:8].tobytes() for m in _maps_before(log, n_entries)]
    samples += [each.tobytes() for site in log.measured.values() for each in vars(site).values()]
    return hashlib.sha256(b"".join(samples)).hexdigest()[:16]


def _as_json(designs: list[Design | None]) -> list[dict[str, Any] | None]:
    """A design that is the same as the one before it is left out, as None."""
    return [
        None
        if design is None or design is before
        else {
            "positions": design.positions.tolist(),
            "power_mw": design.power_mw.tolist(),
            "value": float(design.value),
            "variables": {name: values.tolist() for name, values in design.variables.items()},
        }
        for before, design in zip([None, *designs], designs, strict=False)
    ]


def _from_json(stored: dict[str, Any]) -> Design:
    positions, power_mw = np.array(stored["positions"]), np.array(stored["power_mw"])
    variables = {name: np.array(values) for name, values in stored["variables"].items()}
    return Design(positions, power_mw, stored["value"], (), variables=variables)
