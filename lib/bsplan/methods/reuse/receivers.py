"""The receivers' geometry: a sample that stands for all of them, and who neighbours whom."""

from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from bsplan._checks import Array
from bsplan.methods.reuse.screening import Indices

SAMPLE_SIZE = 512
N_NEIGHBOURS = 37
BLUR = 0.3


class Receivers:
    """Points (n_rx, 3), and at most `SAMPLE_SIZE` of them spread in proportion to demand.

    Attributes:
        sample: indices of the sampled receivers.
        sample_weights: the demand that each stands for.
        blur_m: the scale below which the sample cannot resolve a station's position.
    """

    def __init__(self, points: Array, weights: Array) -> None:
        self.points = in_3d(points)
        self.sample = np.flatnonzero(weights)
        self.sample_weights, self.blur_m = weights[self.sample], 0.0
        self.centres = self.points[self.sample]
        if len(self.sample) > SAMPLE_SIZE:
            cells = _cells(self.points, weights, self.sample, SAMPLE_SIZE)
            self.sample_weights = np.array([weights[cell].sum() for cell in cells])
            self.centres = np.array([weights[cell] @ self.points[cell] for cell in cells])
            self.centres /= self.sample_weights[:, None]
            self.sample = KDTree(self.points).query(self.centres)[1]
            self.blur_m = BLUR * float(np.median(KDTree(self.centres).query(self.centres, [2])[0]))

    @cached_property
    def neighbours(self) -> Indices:
        """(n_rx, up to `N_NEIGHBOURS`) nearest receivers, each row starting with its own."""
        count = min(N_NEIGHBOURS, len(self.points))
        return KDTree(self.points).query(self.points, range(1, count + 1))[1]


def _cells(points: Array, weights: Array, members: Indices, count: int) -> list[Indices]:
    """Halve `members` across their longest side, by demand, into `count` cells."""
    if count == 1:
        return [members]
    along = points[members, np.ptp(points[members], axis=0).argmax()]
    members = members[np.argsort(along, kind="stable")]
    demand, left = np.cumsum(weights[members]), count // 2
    cut = np.clip(np.searchsorted(demand, demand[-1] / 2), left, len(members) - (count - left))
    return _cells(points, weights, members[:cut], left) + _cells(
        points, weights, members[cut:], count - left
    )


def in_3d(points: Array) -> Array:
    """(k, 2 or 3) -> (k, 3); a 2-D point stands at height 0."""
    return np.hstack([points, np.zeros((len(points), 3 - points.shape[1]))])
