"""Where a station may stand."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from bsplan import checks


class Box:
    """Every position between two corners, in metres, 2-D or 3-D.

    An axis may have no extent: `Box((0, 0, 25), (500, 500, 25))` fixes the height.
    A subclass can be any shape between its corners, by defining `contains` and `describe`.
    `cost` is that of building a station in it, in any unit; 1 if it is not given.
    """

    cost: float | None = None

    def __init__(self, lower: ArrayLike, upper: ArrayLike, cost: float | None = None) -> None:
        self.cost = None if cost is None else checks.number("cost", cost, at_least=0)
        corners = [checks.array("A Box's corner", corner) for corner in (lower, upper)]
        if corners[0].shape != corners[1].shape or corners[0].shape not in ((2,), (3,)):
            raise ValueError(
                f"A Box's corners must both be (x, y) or both (x, y, z), not {lower} and {upper}."
            )
        self.lower, self.upper = checks.points("A Box's corners", corners)
        if (self.lower > self.upper).any():
            raise ValueError(f"{self} is an empty region: lower exceeds upper. Swap those values.")
        if (self.lower == self.upper).all():
            raise ValueError(f"{self} is an empty region. For a fixed station use Sites([point]).")

    def contains(self, positions: ArrayLike) -> NDArray[np.bool_]:
        """(k, 2 or 3) -> (k,). A 2-D box contains every height above its footprint."""
        points = np.asarray(positions)[..., : len(self.lower)]
        return ((points >= self.lower) & (points <= self.upper)).all(axis=-1)

    def describe(self) -> dict[str, Any]:
        """JSON by which a stored study recognises this region."""
        return {"lower": self.lower.tolist(), "upper": self.upper.tolist()}

    def __repr__(self) -> str:
        return f"Box({self.lower.tolist()}, {self.upper.tolist()})"


class Sites:
    """A list of candidate positions, (n_sites, 2 or 3) in metres. One site fixes the station.

    `costs` are those of building on them, in any unit: one number, or one for each site. If they
    are not given, a site costs 1, and a fixed station is taken to exist already and costs nothing.
    """

    costs: checks.Array | None = None

    def __init__(self, positions: ArrayLike, costs: ArrayLike | None = None) -> None:
        given = checks.array("Sites", positions)
        self.positions = checks.points("The region Sites", np.atleast_2d(given))
        self.lower, self.upper = self.positions.min(axis=0), self.positions.max(axis=0)
        self._known: set[tuple[float, ...]] = set()
        for site in map(tuple, self.positions.tolist()):
            if site in self._known:
                raise ValueError(f"Sites lists {site} twice: remove one.")
            self._known.add(site)
        if costs is not None:
            given, count = checks.array("costs", costs), len(self.positions)
            if given.shape not in ((), (count,)) or not (np.isfinite(given) & (given >= 0)).all():
                raise ValueError(
                    f"costs must be one number, or one for each of the {count} sites, all finite "
                    "and none negative."
                )
            self.costs = np.broadcast_to(given, count)

    def contains(self, positions: ArrayLike) -> NDArray[np.bool_]:
        """(k, 2 or 3) -> (k,): whether each position is exactly one of the sites."""
        rows = np.atleast_2d(positions).tolist()
        return np.array([tuple(row) in self._known for row in rows], dtype=bool)

    def __repr__(self) -> str:
        return f"Sites({len(self.positions)} positions)"


Region = Box | Sites
