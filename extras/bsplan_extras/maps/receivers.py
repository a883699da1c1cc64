"""The receivers' geometry: a sample that stands for all of them, and who neighbours whom."""

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from bsplan.checks import Array
from bsplan_extras.search.screening import Indices

SAMPLE_SIZE = 512
SAMPLE_PER_STATION, LARGEST_SAMPLE = 26, 8192  # with many stations, the sample grows
N_PATCHES = 1000
PATCH_SIZE = 37
BLUR = 0.3  # of the distance between sampled receivers


class Receivers:
    """Points (n_rx, 3), and a sample of them that is spread in proportion to demand.

    Attributes:
        patches: `neighbours` of about `N_PATCHES` receivers.
        centres: (sample, 3) the centres of parts of the area with about equal demand.
        sample: the receiver nearest to each centre.
        sample_weights: each part's demand.
        blur_m: the scale below which the sample cannot resolve a station's position.
    """

    def __init__(self, points: Array, weights: Array, n_tx: int = 1) -> None:
        self.points = in_3d(points)
        self._tree = KDTree(self.points)
        self.patches = self.neighbours(PATCH_SIZE, every=max(1, len(points) // N_PATCHES))
        self.sample = np.flatnonzero(weights)
        self.sample_weights, self.blur_m = weights[self.sample], 0.0
        self.centres = self.points[self.sample]
        self._weights, self._parts = weights, list(self.sample[:, None])
        size = min(max(SAMPLE_SIZE, SAMPLE_PER_STATION * n_tx), LARGEST_SAMPLE)
        if len(self.sample) > size:
            self._parts = parts = split_evenly(self.points, weights, self.sample, size)
            members, starts = np.concatenate(parts), np.cumsum([0, *map(len, parts[:-1])])
            self.sample_weights = np.add.reduceat(weights[members], starts)
            self.centres = np.add.reduceat(weights[members, None] * self.points[members], starts)
            self.centres /= self.sample_weights[:, None]
            self.sample = self._tree.query(self.centres)[1]
            self.blur_m = BLUR * float(np.median(KDTree(self.centres).query(self.centres, [2])[0]))

    def fine_within(self, is_fine: NDArray[np.bool_]) -> tuple[Indices, Array]:
        """Receivers and weights: the sample, with whole parts in its place where `is_fine`."""
        parts = [self._parts[k] for k in np.flatnonzero(is_fine)]
        fine = np.sort(np.concatenate([np.empty(0, np.int64), *parts]))
        weights = np.concatenate([self._weights[fine], self.sample_weights[~is_fine]])
        return np.concatenate([fine, self.sample[~is_fine]]), weights

    def neighbours(self, count: int, every: int = 1) -> Indices:
        """Up to `count` nearest receivers of every `every`-th one; a row starts with its own."""
        ranks = range(1, min(count, len(self.points)) + 1)
        return self._tree.query(self.points[::every], ranks)[1]


def split_evenly(points: Array, weights: Array, members: Indices, count: int) -> list[Indices]:
    """Halve `members` across their longest side, by weight, until there are `count` parts."""
    if count == 1:
        return [members]
    inside = points[members]
    along = inside[:, (inside.max(axis=0) - inside.min(axis=0)).argmax()]
    members = members[np.argsort(along, kind="stable")]
    demand, left = np.cumsum(weights[members]), count // 2
    right, cut = count - left, int(demand.searchsorted(demand[-1] * left / count))
    cut = min(max(cut, left), len(members) - right)
    return [
        *split_evenly(points, weights, members[:cut], left),
        *split_evenly(points, weights, members[cut:], right),
    ]


def in_3d(points: Array) -> Array:
    """(k, 2 or 3) -> (k, 3); a 2-D point stands at height 0."""
    return np.hstack([points, np.zeros((len(points), 3 - points.shape[1]))])
