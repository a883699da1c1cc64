"""What a study remembers, in memory or in its folder, and the errors that callers may catch."""

import hashlib
from dataclasses import dataclass, field
from fractions import Fraction
from typing import Literal

from numpy.typing import ArrayLike

from bsplan.checks import Array
from bsplan.methods.base import Proposal
from bsplan.radio.ground import InvalidSpot

Kind = Literal["simulations", "added", "delivered", "retracted", "measured"]
Place = tuple[float, ...]  # a position that can be a dictionary's key
FIRST_QUESTION = ""  # stands for the id of the question that a folder began with


class InvalidSite(Exception):
    """Raised by a simulator when no station can stand at `position`, or within `radius_m` of it.

    The study marks the site and goes on. Any other exception counts as a passing failure.
    """

    def __init__(self, position: ArrayLike, radius_m: float = 1.0) -> None:
        super().__init__(position, radius_m)
        self.position, self.radius_m = position, radius_m


class StudyInUse(RuntimeError):
    """Another process is running the study, or has moved it on."""


class MapsFailed(RuntimeError):
    """Some tasks of a parallel run failed. Their requests are open, and all other maps are kept."""

    failures: dict["Request", BaseException]


class MapsMissing(ValueError):
    """A design cannot be scored until these `requests`, which are now open, have their maps."""

    requests: tuple["Request", ...] = ()


class OtherReceivers(ValueError):
    """The folder's maps are for other receivers, or for positions with other coordinates."""


class OtherQuestion(ValueError):
    """The method cannot go on from a study that differs in these `differences`."""

    differences: tuple[str, ...] = ()


@dataclass(frozen=True)
class Request:
    """A map that is wanted, of one `position` (n_dims,). Requests with one `id` are equal.

    Attributes:
        station: a station that may stand there; None if the question has changed and none may.
        simulation: the number, from 1, of the whole design that it is part of; else None.
        since: any map of the position answers it, from this entry of the study's log on.
    """

    id: str
    position: Array = field(compare=False)
    station: int | None = field(compare=False)
    simulation: int | None = field(compare=False)
    since: int = field(compare=False, repr=False)


@dataclass(frozen=True, eq=False)
class Entry:
    """One file of the log: maps `gain_db` (k, n_rx) of `positions` (k, n_dims), or a retraction.

    Attributes:
        order: rises from entry to entry, whatever their kinds.
        requests: the id that each row answers. It is empty for a map that was added, and for a
            simulation's copy of a map that the log has already.
        cost: in simulations.
        share: a simulation's powers, if the method chose them beforehand.
        question: the id of the question that a simulation was proposed for.
        is_old: whether a release before there were requests wrote it.
        readings: in place of maps, all that is now measured from `positions`. A row of (n, 4) is
            the position's row, a receiver's number, the gain in dB, and 1 if that is a floor.
    """

    kind: Kind
    order: int
    positions: Array
    gain_db: Array
    requests: tuple[str, ...]
    cost: Fraction = Fraction(0)
    share: Array | None = None
    question: str = FIRST_QUESTION
    is_old: bool = False
    readings: Array | None = None


@dataclass(frozen=True, eq=False)
class OpenDesign:
    """The whole design that is to be simulation number `step`, proposed before entry `since`."""

    step: int
    proposal: Proposal
    question: str
    since: int


@dataclass(frozen=True)
class State:
    """What is wanted and what is ruled out. The log says which requests have been answered.

    Attributes:
        shown: the ids of the requests that `ask` last returned, in any process.
        n_requests: how many single requests were ever made.
    """

    design: OpenDesign | None = None
    requests: tuple[Request, ...] = ()
    cancelled: tuple[Request, ...] = ()
    shown: tuple[str, ...] = ()
    n_requests: int = 0
    invalid: tuple[InvalidSpot, ...] = ()


def place_of(position: Array) -> Place:
    return tuple(position.tolist())


def digest_of(position: Array) -> str:
    """The last part of a request's id, so that no id can pass for that of another position."""
    return hashlib.sha256(position.astype("<f8").tobytes()).hexdigest()[:6]


def design_request(step: int, station: int, position: Array, since: int) -> Request:
    name = f"sim{step + 1:03d}_tx{station + 1:02d}_{digest_of(position)}"
    return Request(name, position, station, step + 1, since)
