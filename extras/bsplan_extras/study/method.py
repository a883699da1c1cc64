"""The kind of method that works on single maps instead of whole simulations."""

from collections.abc import Sequence
from typing import Any

from bsplan.checks import Array
from bsplan.methods.base import Design, Method, Proposal
from bsplan.methods.maps import Map
from bsplan_extras.study.desk import MapDesk


class MapMethod(Method):
    """A method to which a map is of use whichever design, or question, it was simulated for.

    Its study may change its question, and may have many requests open. The study stores the
    method's `memory`, so that reopening it repeats no search. A position may come more than once,
    if it was simulated again. A design is scored on the first map of each position.
    """

    desk_type = MapDesk  # a study looks for this, and otherwise keeps to whole designs
    repeats_release = False  # set by a study while it repeats the searches of an earlier release

    def learn(self, maps: Sequence[Map], step: int, proposal: Proposal | None) -> Design | None:
        """Take the maps that are new since the last call, search once, and return the best design.

        If they are those of one whole simulation, `step` is its number and `proposal` its design,
        whose other positions have maps already. Otherwise `step` counts down from -1.
        """
        raise NotImplementedError

    def memory(self) -> dict[str, Any]:
        """A little JSON from which `recall` can take up the search."""
        raise NotImplementedError

    def recall(self, maps: Sequence[Map], memory: dict[str, Any]) -> Design | None:
        """With no search, become the method that had learnt `maps`, and return its best design.

        Return None if there was none, or if it holds a position that was since marked invalid.
        The study then makes a new method, which learns all the maps at once.
        """
        raise NotImplementedError

    def next_positions(self, count: int, pending: Array, serial: int) -> Array:
        """Up to `count` positions (k, n_dims) to simulate, each open to some station.

        None has a map, or is among `pending` (n, n_dims), whose maps are being made. `serial`
        counts the study's earlier requests, and names the random stream. Change nothing in `self`.
        """
        raise NotImplementedError
