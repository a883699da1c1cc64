"""Opening, answering and closing requests. Whoever calls a method that writes holds the lock."""

from dataclasses import replace
from fractions import Fraction
from typing import Any, ClassVar

import numpy as np

from bsplan import checks
from bsplan.checks import Array
from bsplan.methods import rules
from bsplan.methods.maps import Map
from bsplan.radio.ground import Ground, InvalidSpot
from bsplan.radio.regions import Sites
from bsplan.seeds import generator
from bsplan.study import records, replay
from bsplan.study.folder import Folder
from bsplan.study.log import Log, without_fillers
from bsplan.study.records import Entry, Kind, OpenDesign, Place, Request, place_of
from bsplan.study.resume import Follower

MAX_KNOWN_IN_A_ROW = 200  # a method need not run out of designs whose maps are all known


class Desk:
    """The requests of a log, as one question sees them.

    At most one whole design is open. Each position that it lacks is a request, and the design
    becomes a simulation when the last is answered. To another question those are single requests.

    A method that needs more than whole designs names a subclass as its `desk_type`.

    Attributes:
        design: the open design, if it is this question's.
        lacking: a request for each of its positions that has no map, whether opened yet or not.
        n_parts: how many of its maps came singly, and so have been counted already.
    """

    follower_type: ClassVar[type[Follower]] = Follower
    takes_singles: ClassVar[bool] = False  # whether the method uses maps of no design of its own

    def __init__(self, log: Log, folder: Folder | None, follower: Follower) -> None:
        self.log, self.folder, self.follower = log, folder, follower
        self.scenario = follower.problem.ground.scenario
        self._survey()

    def refresh(self) -> None:
        if self.folder:
            self.folder.refresh(self.log)
        self.follower.update_problem(self.log)
        self._survey()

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

    def append(
        self, kind: Kind, positions: Array, gain_db: Array | None = None, **fields: Any
    ) -> None:
        """Log the next `Entry`. By default it has no maps, and answers no request."""
        gain_db = np.empty((len(positions), 0)) if gain_db is None else gain_db
        fields.setdefault("requests", ("",) * len(positions))
        entry = Entry(kind, self.log.next_order, positions, gain_db, **fields)
        if self.folder:
            self.folder.append(entry, self.log)
        self.log.append(entry)
        self._survey()

    def as_of_now(self, requests: list[Request]) -> list[Request]:
        """`requests`, each with the station and the design that it is for in this question."""
        ground, regions, found = self.follower.problem.ground, self.scenario.regions, []
        for request in requests:
            if same := self.lacking.get(place_of(request.position)):
                found.append(replace(request, station=same.station, simulation=same.simulation))
                continue
            point, first = request.position[None], (request.station or 0) % len(regions)
            stations = (*range(first, len(regions)), *range(first))
            takers = (i for i in stations if regions[i].contains(point)[0])
            station = next((i for i in takers if ground.allows(i, point)[0]), None)
            found.append(replace(request, station=station, simulation=None))
        return found

    def wanted(self) -> list[Request]:
        """The open requests, but for those that are of no use to this question."""
        return [
            each
            for each in self.as_of_now(self.log.requests)
            if each.station is not None or place_of(each.position) in self.log.measured
        ]

    def asked(self) -> list[Request]:
        """What the open design lacks; or else open requests, no more than there are stations."""
        if not self.design:
            return self.wanted()[: self.scenario.n_tx]
        opened = by_place(self.log.requests)
        return self.as_of_now([opened.get(place, each) for place, each in self.lacking.items()])

    def ask(self, budget: Fraction | None) -> list[Request]:
        if not self.asked():
            self._open_design(budget)
        return self._show(self.asked())

    def request(self, count: int, budget: Fraction | None) -> list[Request]:
        if count:
            self._open_design(budget)
        return self._open(self._unrequested()[:count])

    def deliver(self, ids: list[str], gain_db: Array) -> None:
        """Take the maps (k, n_rx) that answer `ids`."""
        state, rows = self.log.state, dict[Place, tuple[Request, Array]]()
        waiting = self.log.unanswered([*self.lacking.values(), *state.cancelled, *state.requests])
        by_id = {each.id: each for each in waiting}
        for name, row in zip(ids, gain_db, strict=True):
            if request := by_id.get(name) or self._answered(name, row):
                first = rows.setdefault(place_of(request.position), (request, row))
                if not np.array_equal(first[1], row):
                    raise ValueError(f"Two different maps are given for {name}. Give just one.")
        if rows and rows.keys() == self.lacking.keys():
            self._close_design(rows)
        elif rows:
            requests, maps_db = zip(*rows.values(), strict=True)
            self.append(
                "delivered",
                np.array([each.position for each in requests]),
                np.array(maps_db),
                requests=tuple(each.id for each in requests),
                cost=Fraction(len(rows), self.scenario.n_tx),
            )

    def cancel(self, name: str) -> None:
        if name in {each.id for each in self.log.unanswered(self.log.state.cancelled)}:
            return
        if not (found := [each for each in self.log.requests if each.id == name]):
            self._maps_for(name)
            raise ValueError(f"The request {name} has its map. If that is wrong, retract it.")
        # The paper's methods cannot do without a map of their design, and will request it again.
        is_given_up = self.takes_singles and place_of(found[0].position) in self.lacking
        self._close(found, design=None if is_given_up else self.log.state.design)

    def mark_invalid(self, spot: InvalidSpot) -> None:
        ground = Ground(self.scenario, [*self.log.invalid, spot])
        gone = [r for r in self.log.requests if np.linalg.norm(r.position - spot[0]) <= spot[1]]
        if (design := self.design) and not ground.admits(design.proposal.positions[None])[0]:
            rng = generator(self.follower.problem.seed, "replacement", len(ground.invalid))
            moved = ground.repaired(design.proposal.positions, rng)
            design = replace(design, proposal=replace(design.proposal, positions=moved))
            left = self.lacking.keys() - set(map(place_of, moved))
            gone += [r for r in self.as_of_now(self.log.requests) if place_of(r.position) in left]
        self._close(gone, design=design, invalid=ground.invalid)
        self.refresh()

    def is_delivered(self) -> bool:
        """Whether the design's last maps came by a way that could not close it."""
        return self.n_parts > 0 and not self.lacking

    def close_if_whole(self) -> None:
        if self.design and not self.lacking:
            self._close_design({})

    def _close_design(self, rows: dict[Place, tuple[Request, Array]]) -> None:
        """Log the open design as a simulation. `rows` has every map that it lacks."""
        assert self.design is not None
        proposal, names, maps_db = self.design.proposal, [], []
        for position, held in zip(proposal.positions, self._held, strict=True):
            request, row = (None, held.gain_db) if held else rows[place_of(position)]
            names.append(request.id if request else "")
            maps_db.append(row)
        self.append(
            "simulations",
            proposal.positions,
            np.array(maps_db),
            requests=tuple(names),
            cost=1 - Fraction(self.n_parts, len(names)),
            share=proposal.share,
            question=self.design.question,
        )

    def _open_design(self, budget: Fraction | None) -> None:
        """Go on to a design that lacks a map. Those whose maps are all known need no simulator."""
        for _ in range(MAX_KNOWN_IN_A_ROW):
            self.close_if_whole()
            if self.design or (budget is not None and self.log.spent + 1 > budget):
                return
            method, follower, step = self._searched(), self.follower, self.log.n_whole
            if not (proposal := replay.propose(method, follower.name, follower.problem, step)):
                return
            proposal = replace(proposal, positions=checks.read_only(proposal.positions))
            design = OpenDesign(step, proposal, follower.question, self.log.next_order)
            self._save(design=design, shown=())
        self.close_if_whole()

    def _searched(self) -> Any:
        self.follower.catch_up(self.log)
        self.follower.save(self.log)
        return self.follower.method

    def _survey(self) -> None:
        """Set the attributes that follow from the log. Call it whenever that has changed."""
        log, design = self.log, self.log.state.design
        if design and (design.question, design.step) != (self.follower.question, log.n_whole):
            design = None
        self.design, self.lacking, self.n_parts = design, dict[Place, Request](), 0
        self._held: list[Map | None] = []  # the map that each of the design's stations has
        if design is None:
            return
        stations = zip(self.scenario.regions, design.proposal.positions, strict=True)
        for station, (region, position) in enumerate(stations):
            since = 0 if isinstance(region, Sites) else design.since  # a box may want a repeat
            maps = log.at.get(place := place_of(position), [])
            self._held.append(held := next((m for m in maps if log.order_of[m] >= since), None))
            if held is None:
                request = records.design_request(design.step, station, position, log.next_order)
                self.lacking[place] = request
            elif held.request and log.order_of[held] >= design.since:
                self.n_parts += 1

    def _unrequested(self) -> list[Request]:
        """What the design lacks, and no open request is for."""
        opened = by_place(self.log.requests)
        return [each for place, each in self.lacking.items() if place not in opened]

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

    def _show(self, requests: list[Request]) -> list[Request]:
        return self._open(requests, shown=tuple(each.id for each in requests))

    def _open(self, requests: list[Request], **changes: Any) -> list[Request]:
        old = self.log.requests
        cancelled = tuple(each for each in self.log.state.cancelled if each not in requests)
        new = [each for each in requests if each not in old]
        n_requests = self.log.state.n_requests + sum(not each.simulation for each in new)
        self._save(requests=(*old, *new), cancelled=cancelled, n_requests=n_requests, **changes)
        return requests

    def _close(self, requests: list[Request], **changes: Any) -> None:
        opened = tuple(each for each in self.log.requests if each not in requests)
        cancelled = tuple(dict.fromkeys([*self.log.state.cancelled, *requests]))
        self._save(requests=opened, cancelled=cancelled, **changes)

    def _save(self, **changes: Any) -> None:
        old = self.log.state
        state = replace(old, **changes)
        state = replace(state, cancelled=tuple(self.log.unanswered(state.cancelled)))
        if self.folder and state != replace(old, requests=tuple(self.log.requests)):
            self.folder.save_state(state)
        self.log.state = state
        self._survey()


def by_place(requests: list[Request]) -> dict[Place, Request]:
    return {place_of(each.position): each for each in requests}
