"""Requests for single maps, which only a `MapMethod` can choose and use."""

import math
from dataclasses import replace
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bsplan import checks
from bsplan.checks import Array
from bsplan.study.desk import Desk, by_place
from bsplan.study.records import MapsMissing, Request, digest_of, place_of
from bsplan.study.result import Result
from bsplan_extras.study.resume import ByMap


class MapDesk(Desk):
    """A desk at which any number of single requests may be open, beside the one whole design."""

    follower_type = ByMap
    takes_singles = True

    def ask(self, budget: Fraction | None) -> list[Request]:
        if (asked := super().ask(budget)) or budget is None:
            return asked
        return self._show(self.request(self.scenario.n_tx - 1, budget))  # the rest of a simulation

    def request(self, count: int, budget: Fraction | None) -> list[Request]:
        new, n_tx = self._unrequested()[:count], self.scenario.n_tx
        room = count - len(new)
        if budget is not None:
            n_open = sum(not each.simulation for each in self.wanted())
            n_open += n_tx - self.n_parts if self.lacking else 0
            room = min(room, math.floor((budget - self.log.spent) * n_tx) - n_open)
        if room > 0:
            positions = [each.position for each in self.log.requests + new]
            pending = np.reshape(positions, (-1, self.scenario.n_dims))
            serial = self.log.state.n_requests
            new += self._singles(self._searched().next_positions(room, pending, serial))
        return self._open(new)

    def request_unmapped(self, positions: Array) -> list[Request]:
        """The open request for each position that has no map, which is made if there is none."""
        opened = by_place(self.as_of_now(self.log.requests))
        places = [
            each for each in dict.fromkeys(map(place_of, positions)) if each not in self.log.at
        ]
        new = self._singles(np.array([place for place in places if place not in opened]))
        return [opened[place] for place in places if place in opened] + self._open(new)

    def evaluate(self, positions: Array, power_mw: ArrayLike, **cells: Any) -> Result:
        """The method's result for a user's design, once each of its positions has a map."""
        if requests := self.request_unmapped(positions):
            error = MapsMissing(
                f"{len(requests)} of the design's positions have no map, such as "
                f"{place_of(requests[0].position)}. They are in this error's .requests, and "
                "among the open_requests: deliver their maps, and evaluate it again."
            )
            error.requests = tuple(requests)
            raise error
        method: Any = self.follower.method
        result = method.evaluate(positions, power_mw, **cells)
        return replace(result, n_simulations=self.log.n_simulations)

    def _singles(self, positions: Array) -> list[Request]:
        numbered = enumerate(checks.read_only(positions + 0.0), self.log.state.n_requests + 1)
        since = self.log.next_order
        return self.as_of_now(
            [Request(f"map{n:04d}_{digest_of(at)}", at, None, None, since) for n, at in numbered]
        )
