"""Opening, answering and closing requests. Whoever calls a method that writes holds the lock."""

import math
from dataclasses import replace
from fractions import Fraction
from typing import Any

import numpy as np

from bsplan import checks
from bsplan.checks import Array
from bsplan.methods import rules
from bsplan.methods.maps import Map, MapMethod, MeasuredProblem
from bsplan.radio.ground import Ground, InvalidSpot
from bsplan.radio.regions import Sites
from bsplan.seeds import generator
from bsplan.study import records, replay
from bsplan.study.folder import Folder
from bsplan.study.log import Log, without_fillers
from bsplan.study.records import Entry, OpenDesign, Request, place_of
from bsplan.study.resume import Follower

MAX_KNOWN_IN_A_ROW = 200  # a method need not run out of designs whose maps are all known


class Desk:
    """The requests of a log, as one question sees them.

    At most one whole design is open. Each position that it lacks is a request, and the design
    becomes a simulation when the last is answered. To another question those are single requests.
    """

    def __init__(self, log: Log, folder: Folder | None, follower: Follower) -> None:
        self.log, self.folder, self.follower = log, folder, follower
        self.scenario = follower.problem.ground.scenario
        self.takes_singles = isinstance(follower.method, MapMethod)

    @property
    def design(self) -> OpenDesign | None:
        design = self.log.state.design
        wanted = self.follower.question, self.log.n_whole
        return design if design and (design.question, design.step) == wanted else None

    def refresh(self) -> None:
        if self.folder:
            self.folder.refresh(self.log)
        if self.log.invalid != (problem := self.follower.problem).ground.invalid:
            self.follower.problem = replace(problem, ground=Ground(self.scenario, self.log.invalid))
            self.follower.n_seen = None
        measured = tuple(self.log.measured.values()) * self.takes_singles
        if measured != getattr(problem := self.follower.problem, "measurements", ()):
            told = problem.ground, problem.scorer, problem.settings, problem.seed
            self.follower.problem = MeasuredProblem(*told, measured)
            self.follower.n_seen = None

    def check_design(self) -> None:
        """Format 1 of the state has no checksum, but its design must be one that may be built."""
        if self.folder and (design := self.design):
            method, positions = self.follower.method, design.proposal.positions
            try:
                rules.checked_positions("", self.scenario, positions, method.keeps_to_boxes)
            except ValueError:
                raise ValueError(
                    f"{self.folder.path / 'state.json'} was edited: it asks for a position where "
                    "its station may not stand. Restore it, or delete it, mark the invalid sites "
                    "again and ask again."
                ) from None

    def append(self, entry: Entry) -> None:
        if self.folder:
            self.folder.append(entry, self.log)
        self.log.append(entry)

    def as_of_now(self, requests: list[Request]) -> list[Request]:
        """`requests`, each with the station and the design that it is for in this question."""
        of_design = {place_of(each.position): each for each in self._lacking()}
        ground, regions, found = self.follower.problem.ground, self.scenario.regions, []
        for request in requests:
            if same := of_design.get(place_of(request.position)):
                found.append(replace(request, station=same.station, simulation=same.simulation))
                continue
            point, first = request.position[None], (request.station or 0) % len(regions)
            stations = (*range(first, len(regions)), *range(first))
            takers = (i for i in stations if regions[i].contains(point)[0])
            station = next((i for i in takers if ground.allows(i, point)[0]), None)
            found.append(replace(request, station=station, simulation=None))
        return found

    def asked(self) -> list[Request]:
        """What the open design lacks; or else open requests, no more than there are stations."""
        if self.design:
            opened = {place_of(each.position): each for each in self.log.requests}
            return self.as_of_now([opened.get(place_of(r.position), r) for r in self._lacking()])
        usable = [each for each in self.as_of_now(self.log.requests) if self.log.is_wanted(each)]
        return usable[: self.scenario.n_tx]

    def ask(self, budget: Fraction | None) -> list[Request]:
        if not self.asked():
            self._open_design(budget)
        if not (asked := self.asked()) and self.takes_singles and budget is not None:
            asked = self.request(self.scenario.n_tx - 1, budget)  # what is left of a simulation
        self._open(asked, shown=tuple(each.id for each in asked))
        return asked

    def request(self, count: int, budget: Fraction | None) -> list[Request]:
        if count and not self.takes_singles:
            self._open_design(budget)
        pending, n_tx = self.as_of_now(self.log.requests), self.scenario.n_tx
        places, lacking = {place_of(each.position) for each in pending}, self._lacking()
        new = [each for each in lacking if place_of(each.position) not in places][:count]
        room, serial = count - len(new), self.log.state.n_requests
        if budget is not None:
            n_open = sum(self.log.is_wanted(each) and not each.simulation for each in pending)
            n_open += n_tx - self._n_parts() if lacking else 0
            room = min(room, math.floor((budget - self.log.spent) * n_tx) - n_open)
        if self.takes_singles and room > 0:
            method: Any = self._searched()
            known = np.reshape(
                [each.position for each in pending + new], (-1, self.scenario.n_dims)
            )
            new += self._singles(method.next_positions(room, known, serial))
        self._open(new)
        return new

    def request_at(self, positions: list[Array]) -> list[Request]:
        """The open request for each position, which is made if there is none."""
        opened = {place_of(each.position): each for each in self.as_of_now(self.log.requests)}
        places = dict.fromkeys(map(place_of, positions))
        new = self._singles(np.array([place for place in places if place not in opened]))
        self._open(new)
        return [opened[place] for place in places if place in opened] + new

    def deliver(self, ids: list[str], gain_db: Array) -> None:
        """Take the maps (k, n_rx) that answer `ids`."""
        state, rows = self.log.state, dict[records.Place, tuple[Request, Array]]()
        waiting = self.log.unanswered([*self._lacking(), *state.cancelled, *state.requests])
        by_id = {each.id: each for each in waiting}
        for name, row in zip(ids, gain_db, strict=True):
            if request := by_id.get(name) or self._answered(name, row):
                first = rows.setdefault(place_of(request.position), (request, row))
                if not np.array_equal(first[1], row):
                    raise ValueError(f"Two different maps are given for {name}. Give just one.")
        if rows and set(rows) == {place_of(each.position) for each in self._lacking()}:
            self.close_design(rows)
        elif rows:
            requests, maps_db = zip(*rows.values(), strict=True)
            positions, names = np.array([r.position for r in requests]), [r.id for r in requests]
            cost, order = Fraction(len(rows), self.scenario.n_tx), self.log.next_order
            self.append(Entry("delivered", order, positions, np.array(maps_db), (*names,), cost))

    def cancel(self, name: str) -> None:
        state = self.log.state
        if name in {each.id for each in self.log.unanswered(state.cancelled)}:
            return
        if not (found := [each for each in self.log.requests if each.id == name]):
            self._maps_for(name)
            raise ValueError(f"The request {name} has its map. If that is wrong, retract it.")
        # The paper's methods cannot do without a map of their design, and will request it again.
        is_given_up = self.takes_singles and self.as_of_now(found)[0].simulation
        self._close(found, design=None if is_given_up else state.design)

    def mark_invalid(self, spot: InvalidSpot) -> None:
        ground = Ground(self.scenario, [*self.log.invalid, spot])
        gone = [r for r in self.log.requests if np.linalg.norm(r.position - spot[0]) <= spot[1]]
        if (design := self.design) and not ground.admits(design.proposal.positions[None])[0]:
            rng = generator(self.follower.problem.seed, "replacement", len(ground.invalid))
            moved = ground.repaired(design.proposal.positions, rng)
            design = replace(design, proposal=replace(design.proposal, positions=moved))
            kept, before = set(map(place_of, moved)), self.as_of_now(self.log.requests)
            gone += [r for r in before if r.simulation and place_of(r.position) not in kept]
        self._close(gone, design=design, invalid=ground.invalid)
        self.refresh()

    def is_delivered(self) -> bool:
        """Whether the design's last maps came by a way that could not close it."""
        return bool(self.design and not self._lacking() and self._n_parts())

    def close_design(self, rows: dict[records.Place, tuple[Request, Array]] | None = None) -> None:
        """Log the open design as a simulation, if `rows` has every map that it lacks."""
        if not (design := self.design) or (rows is None and self._lacking()):
            return
        names, maps_db, (positions, share) = [], [], vars(design.proposal).values()
        for position, held in zip(positions, self._held(design), strict=True):
            request, row = (None, held.gain_db) if held else (rows or {})[place_of(position)]
            names.append(request.id if request else "")
            maps_db.append(row)
        cost, order = 1 - Fraction(self._n_parts(), len(positions)), self.log.next_order
        told = positions, np.array(maps_db), (*names,), cost, share, design.question
        self.append(Entry("simulations", order, *told))

    def _open_design(self, budget: Fraction | None) -> None:
        """Go on to a design that lacks a map. Those whose maps are all known need no simulator."""
        for _ in range(MAX_KNOWN_IN_A_ROW):
            self.close_design()
            if self.design or (budget is not None and self.log.spent + 1 > budget):
                return
            method, follower, step = self._searched(), self.follower, self.log.n_whole
            if not (proposal := replay.propose(method, follower.name, follower.problem, step)):
                return
            proposal = replace(proposal, positions=checks.read_only(proposal.positions))
            design = OpenDesign(step, proposal, follower.question, self.log.next_order)
            self._save(design=design, shown=())
        self.close_design()

    def _singles(self, positions: Array) -> list[Request]:
        numbered = enumerate(checks.read_only(positions + 0.0), self.log.state.n_requests + 1)
        since = self.log.next_order
        return self.as_of_now(
            [
                Request(f"map{n:04d}_{records.digest_of(at)}", at, None, None, since)
                for n, at in numbered
            ]
        )

    def _searched(self) -> Any:
        self.follower.catch_up(self.log)
        self.follower.save(self.log)
        return self.follower.method

    def _held(self, design: OpenDesign) -> list[Map | None]:
        """The map that each station has. In a box it must be a new one, for it may be a repeat."""
        held = []
        for region, position in zip(self.scenario.regions, design.proposal.positions, strict=True):
            since = 0 if isinstance(region, Sites) else design.since
            maps = self.log.at.get(place_of(position), [])
            held.append(next((each for each in maps if self.log.order_of[each] >= since), None))
        return held

    def _lacking(self) -> list[Request]:
        if not (design := self.design):
            return []
        rows = enumerate(zip(design.proposal.positions, self._held(design), strict=True))
        since = self.log.next_order
        return [records.design_request(design.step, i, at, since) for i, (at, m) in rows if not m]

    def _n_parts(self) -> int:
        """How many of the design's maps came singly, and so have been counted already."""
        if not (design := self.design):
            return 0
        held = filter(None, self._held(design))
        return sum(bool(m.request) and self.log.order_of[m] >= design.since for m in held)

    def _maps_for(self, name: str) -> list[Map]:
        """The maps of the position of a request that is no longer open, the retracted included."""
        maps = self.log.maps + self.log.retracted_maps
        answers = [each for each in maps if each.request == name] or [
            each for each in maps if str(name).endswith(f"_{records.digest_of(each.position)}")
        ]
        if not answers:
            ids = [each.id for each in self.log.requests]
            raise ValueError(
                f"There is no request {name!r}.{checks.suggestion(name, ids)} Give the id of one "
                f"of the study's {len(ids)} open_requests."
            )
        return [each for each in maps if np.array_equal(each.position, answers[0].position)]

    def _answered(self, name: str, gain_db: Array) -> Request | None:
        """None for a map that came before; the request anew if its only maps are retracted."""
        maps, gain_db = self._maps_for(name), without_fillers(gain_db)
        if any(np.array_equal(each.gain_db, gain_db) for each in maps):
            return None
        if held := self.log.in_use(maps):
            raise ValueError(
                f"The request {name} has another map already: the one {held[0].origin}. If that "
                f"is wrong, retract {place_of(held[0].position)} and deliver this one again."
            )
        return Request(name, maps[0].position, None, None, self.log.next_order)

    def _open(self, requests: list[Request], **changes: Any) -> None:
        old = self.log.requests
        cancelled = tuple(each for each in self.log.state.cancelled if each not in requests)
        new = [each for each in requests if each not in old]
        n_requests = self.log.state.n_requests + sum(not each.simulation for each in new)
        self._save(requests=(*old, *new), cancelled=cancelled, n_requests=n_requests, **changes)

    def _close(self, requests: list[Request], **changes: Any) -> None:
        opened = tuple(each for each in self.log.requests if each not in requests)
        cancelled = tuple(dict.fromkeys([*self.log.state.cancelled, *requests]))
        self._save(requests=opened, cancelled=cancelled, **changes)

    def _save(self, **changes: Any) -> None:
        old = self.log.state
        state = replace(old, **changes)
        state = replace(state, cancelled=tuple(self.log.unanswered(state.cancelled)))
        is_same = state.design is old.design and replace(state, design=None) == replace(
            old, design=None, requests=tuple(self.log.requests)
        )
        if self.folder and not is_same:
            self.folder.save_state(state)
        self.log.state = state
