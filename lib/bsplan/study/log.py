"""The log of one simulator at one set of receivers. It only grows, and knows of no question."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any

import numpy as np

from bsplan.checks import NO_PATH_DB, Array, read_only
from bsplan.methods.maps import Map, Measurements
from bsplan.study.records import Entry, Kind, Place, Request, State, place_of


@dataclass(frozen=True)
class Logged:
    """An entry, the map in each of its `rows`, and those of them that it was the first to bring.

    `step` is how many whole simulations came before it.
    """

    entry: Entry
    step: int
    rows: list[Map]
    new: list[Map]


class Log:
    """Every map of a study, in the order in which they came, and the requests that are open.

    Attributes:
        receivers: (n_rx, 2 or 3), in the order of the maps' columns.
        first_question: the question that the study began with, as in `study.json`.
        at: the maps in use of each position.
        measured: the measurements in use of each position.
        order_of: for each map in use, the `order` of the entry that brought it.
        counts: how many entries there are of each kind.
        spent: the simulations made. A map that came singly is a fraction of one.
    """

    def __init__(self, receivers: Array, first_question: dict[str, Any]) -> None:
        self.receivers, self.first_question = receivers, first_question
        region = first_question["regions"][0]
        self.n_dims = region["sites"]["shape"][1] if "sites" in region else len(region["lower"])
        self.logged: list[Logged] = []
        self.at: dict[Place, list[Map]] = {}
        self.measured: dict[Place, Measurements] = {}
        self.order_of: dict[Map, int] = {}
        self.retracted_maps: list[Map] = []
        self.counts: Counter[Kind] = Counter()
        self.state, self.spent, self.next_order = State(), Fraction(0), 0
        self._latest: dict[Place, int] = {}  # the order of each position's last map, even retracted

    @property
    def maps(self) -> list[Map]:
        return list(self.order_of)

    @property
    def n_whole(self) -> int:
        """How many whole designs were simulated."""
        return self.counts["simulations"]

    @property
    def n_simulations(self) -> float:
        return int(self.spent) if self.spent.denominator == 1 else float(self.spent)

    @property
    def invalid(self) -> tuple[tuple[Place, float], ...]:
        return self.state.invalid

    @property
    def requests(self) -> list[Request]:
        return self.unanswered(self.state.requests)

    def unanswered(self, requests: Iterable[Request]) -> list[Request]:
        """Those that no map has answered. One made after files that are now gone does not count."""
        return [
            request
            for request in requests
            if self._latest.get(place_of(request.position), -1) < request.since <= self.next_order
        ]

    def append(self, entry: Entry) -> None:
        entry = replace(entry, gain_db=read_only(without_fillers(entry.gain_db)))
        logged = Logged(entry, self.n_whole, [], [])
        rows = zip(read_only(entry.positions), entry.gain_db, entry.requests, strict=True)
        for row, (position, gain_db, request) in enumerate(rows):
            known = self.at.get(place := place_of(position), [])
            if entry.readings is not None:
                _, at, read_db, is_floor = read_only(entry.readings[entry.readings[:, 0] == row]).T
                self.measured[place] = Measurements(position, at.astype(int), read_db, is_floor > 0)
                if not len(at):
                    del self.measured[place]
            elif entry.kind == "retracted":
                self.retracted_maps += self.at.pop(place, [])
                for each in known:
                    del self.order_of[each]
            elif entry.kind == "simulations" and known and not request:
                alike = (each for each in known if np.array_equal(each.gain_db, gain_db))
                logged.rows.append(next(alike, known[0]))
            else:
                origin = {
                    "simulations": f"in simulation {self.n_whole + 1}",
                    "delivered": f"that answered request {request}",
                }.get(entry.kind, "that was added")
                new = Map(position, gain_db, request or None, origin)
                self.at[place] = [*known, new]
                self.order_of[new] = self._latest[place] = entry.order
                logged.rows.append(new)
                logged.new.append(new)
        self.logged.append(logged)
        self.counts[entry.kind] += 1
        self.spent += entry.cost
        self.next_order = entry.order + 1

    def in_use(self, maps: Iterable[Map]) -> list[Map]:
        return [each for each in maps if each in self.order_of]


def without_fillers(gain_db: Array) -> Array:
    return np.where(gain_db > NO_PATH_DB, gain_db, -np.inf)
