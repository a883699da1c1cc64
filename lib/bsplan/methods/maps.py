"""What is known of the path gains from one position: its map, and what was measured."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from bsplan.checks import Array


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
