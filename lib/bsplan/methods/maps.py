"""One map, and the kind of method that works on single maps instead of whole simulations."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from bsplan.checks import Array
from bsplan.methods.base import Design, Method, Problem, Proposal


@dataclass(frozen=True, eq=False)
class Map:
    """The path gains `gain_db` (n_rx,) from one `position` (n_dims,); -inf where there is no path.

    Attributes:
        request: the id of the request that it answered; None if it was added from earlier work.
        origin: how it came, in words, such as "in simulation 3".
    """

    position: Array
    gain_db: Array = field(repr=False)
    request: str | None = None
    origin: str = "that was added"


@dataclass(frozen=True, eq=False)
class Measurements:
    """What was measured from one `position`: `gain_db` (n,) at the `receivers` of these numbers.

    Where `is_floor` (n,), the gain is this or weaker.
    """

    position: Array
    receivers: NDArray[np.int64] = field(repr=False)
    gain_db: Array = field(repr=False)
    is_floor: NDArray[np.bool_] = field(repr=False)


@dataclass(frozen=True)
class MeasuredProblem(Problem):
    """The problem of a `MapMethod` whose study has measurements. New ones make a new method."""

    measurements: tuple[Measurements, ...]


class MapMethod(Method):
    """A method to which a map is of use whichever design, or question, it was simulated for.

    Its study may change its question, and may have many requests open. The study stores the
    method's `memory`, so that reopening it repeats no search. A position may come more than once,
    if it was simulated again. A design is scored on the first map of each position.
    """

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
