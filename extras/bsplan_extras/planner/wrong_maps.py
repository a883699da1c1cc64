"""Signs that a map is wrong, from its values and its position alone.

Real maps vary widely: a street site among solid buildings reaches few receivers, and those weakly.
So each sign rests on what such a site cannot do. benchmarks/wrong_maps.py counts the false alarms
and the misses.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import product

import numpy as np
from numpy.typing import NDArray

from bsplan.checks import Array
from bsplan_extras.io.coordinates.points import show, spacing_m
from bsplan_extras.maps.roofs import LIGHT_M_PER_S

MIN_PATHS = 20  # fewer values than this say little about a map
MAX_PEERS = 25
MAX_SAMPLE = 20_000  # receivers; more make a statistic slower, and no surer

Mask = NDArray[np.bool_]


@dataclass(frozen=True, eq=False)
class Sited:
    """The map `gain_db` (n_rx,) at `receivers`, said to be of `position`, and called `name`."""

    receivers: Array
    position: Array
    gain_db: Array
    name: str = ""

    @cached_property
    def has_value(self) -> Mask:
        """(n_rx,). Many exports write one lowest value where they have none."""
        found = np.isfinite(self.gain_db)
        is_lowest = self.gain_db == self.gain_db.min(where=found, initial=np.inf)
        return found & ~is_lowest if is_lowest.sum() > 0.05 * len(found) + 2 else found

    @cached_property
    def sample(self) -> tuple[Array, Array]:
        """Receivers (n, 2 or 3) that have a value, and their gains (n,), the strongest first."""
        rows = np.flatnonzero(self.has_value)
        if len(rows) > MAX_SAMPLE:
            rows = np.random.default_rng(0).choice(rows, MAX_SAMPLE, replace=False)
        rows = rows[np.argsort(-self.gain_db[rows], kind="stable")]
        return self.receivers[rows], self.gain_db[rows]

    @cached_property
    def at_1_m_db(self) -> Array:
        """(n,) the gain at 1 m from which free space would give each gain of `sample`."""
        points, gain_db = self.sample
        return gain_db + 20 * np.log10(_distance_m(points, self.position))

    @cached_property
    def levels_db(self) -> Array:
        """`at_1_m_db` of the clearest paths, then its median in each half octave of distance."""
        ring = (2 * np.log2(_distance_m(self.sample[0], self.position))).astype(int)
        rings = (self.at_1_m_db[ring == each] for each in range(40))
        medians = [np.median(each) if len(each) >= 3 else np.nan for each in rings]
        return np.array([np.percentile(self.at_1_m_db, 95), *medians])

    @property
    def can_be_judged(self) -> bool:
        return len(self.sample[1]) >= MIN_PATHS


def peers_of(found: Sited, others: Iterable[Sited]) -> list[Sited]:
    """Some of `others`, spread over the list, against which to judge `found`."""
    peers = [other for other in others if other is not found]
    return [peer for peer in peers[:: len(peers) // MAX_PEERS + 1] if peer.can_be_judged]


def own_fault(found: Sited, frequency_hz: float | None, peers: Sequence[Sited]) -> str | None:
    """What is wrong with the values of `found`, and what to check. `peers` are trusted maps."""
    return (
        _constant(found)
        or _above_free_space(found, frequency_hz)
        or _unfinished(found, peers)
        or _scrambled(found)
    )


def wrong_level(found: Sited, peers: Sequence[Sited]) -> str | None:
    """Whether `found` is far stronger than most of `peers`, or far weaker."""
    if not found.can_be_judged or not peers:
        return None
    shifts_db, doubts_db = np.array([_shift_db(found, peer) for peer in peers]).T
    limits_db = 13 + 9 / len(peers) + doubts_db
    if max((shifts_db > limits_db).mean(), (shifts_db < -limits_db).mean()) <= 0.6:
        return None
    shift_db = float(np.median(shifts_db))
    others = peers[0].name if len(peers) == 1 else "the other maps"
    return (
        f"it is about {abs(shift_db):.0f} dB {'stronger' if shift_db > 0 else 'weaker'} than "
        f"{others} at the same distances, so its level or theirs is wrong. Check the transmit "
        "power, the antenna's gain, the frequency and the unit."
    )


def other_source(found: Sited) -> Array | None:
    """The (x, y) from which `found` seems to come, if that is not its position.

    Gain falls with distance from the source. A place among the strongest receivers must explain
    that far better than the position does, both over all values and over the strongest fifth.
    """
    if not found.can_be_judged:
        return None
    points, gain_db = found.sample
    if gain_db[2] - np.median(gain_db) < 8:  # no peak, as in a survey far from its transmitter
        return None
    places = np.tile(found.position, (MIN_PATHS + 3, 1))
    top = points[:MIN_PATHS, :2]
    places[1:, :2] = [top[:5].mean(axis=0), top.mean(axis=0), *top]
    nearness = np.array([-np.log(np.hypot(_distance_m(points, place), 5)) for place in places])
    n = max(MIN_PATHS, len(points) // 5)
    fits = np.array(
        [_correlation(nearness, _ranks(gain_db)), _correlation(nearness[:, :n], gain_db[:n])]
    )
    scores = np.arctanh(fits.clip(-0.97, 0.97))  # Fisher's z, whose noise falls as 1 / sqrt(n)
    gaps = scores[:, 1:].max(axis=1) - scores[:, 0]
    off_m = np.median(_distance_m(top[:5], found.position[:2]))
    is_nearer = _distance_m(found.receivers, found.position[:2]) < off_m
    needed = 0.35 + (6 if is_nearer.mean() > 0.2 else 15) / np.sqrt(len(points))
    # An open square near the position is strong too, but no more than other clear paths allow.
    bump_db = np.median(found.at_1_m_db[:5]) - np.percentile(found.at_1_m_db[5 : n + 5], 90)
    needed += np.interp(bump_db, [0, 4], [0.6, 0])
    if is_nearer.sum() < 10 or fits.max() < 0.5 or gaps.min() < 0.05 or gaps.sum() < needed:
        return None
    return places[1 + np.argmax(scores[:, 1:].sum(axis=0)), :2]


def grows_with_distance(found: Sited) -> bool:
    """A blank is a weak value in a traced map, and no value in a measured one. Both must agree."""
    if not found.can_be_judged:
        return False
    fits = [
        _correlation(np.log1p(_distance_m(points, found.position[:2]))[None], _ranks(gain_db))[0]
        for points, gain_db in (found.sample, (found.receivers, found.gain_db))
    ]
    return bool(min(fits) > 0.25)


def _constant(found: Sited) -> str | None:
    has_path = np.isfinite(found.gain_db)
    gain_db = found.gain_db[has_path]
    if len(gain_db) < MIN_PATHS / 2:
        return None
    distance_m = _distance_m(found.receivers[has_path], found.position)
    near_m, far_m = np.percentile(distance_m, [5, 95])
    low_db, high_db = np.percentile(gain_db, [1, 99])
    remedy = "Check that the simulation ran to its end, and that the right column is read."
    if np.ptp(gain_db) == 0 or high_db - low_db < 5 * np.log10(far_m / near_m):
        return f"it is constant: {np.median(gain_db):.1f} dB, whatever the distance. {remedy}"
    values, counts = np.unique(gain_db, return_counts=True)
    second, first = np.argsort(counts)[-2:]
    is_filler = counts[first] > max(MIN_PATHS, 0.15 * len(gain_db), 8 * counts[second])
    if is_filler and first > 0:  # the lowest value may be a floor
        return (
            f"it is only partly filled: {counts[first]:,} receivers have the same "
            f"{values[first]:.1f} dB. {remedy}"
        )
    return None


def _above_free_space(found: Sited, frequency_hz: float | None) -> str | None:
    """Reflections add some dB to free space. With no frequency, 1 m may cost nothing at all."""
    if len(found.at_1_m_db) < MIN_PATHS / 2:
        return None
    excess_db, at = found.at_1_m_db, "any frequency"
    if frequency_hz:
        excess_db = excess_db + 20 * np.log10(4 * np.pi * frequency_hz / LIGHT_M_PER_S)
        at = f"{frequency_hz / 1e6:g} MHz"
    usual_db, high_db = np.percentile(excess_db, [50, 90])
    if usual_db < 10 and high_db < (14 if frequency_hz else 20):
        return None
    return (
        f"it is stronger than free space allows at {at}, by {high_db:.0f} dB or more at a tenth "
        "of its receivers. Check that it holds no transmit power or antenna gain, and the "
        "transmitter's position."
    )


def _unfinished(found: Sited, peers: Sequence[Sited]) -> str | None:
    """A shadow fades out along a ragged edge. A stopped run ends along a straight one."""
    from scipy.spatial import KDTree

    has_value, xy = found.has_value, found.receivers[:, :2]
    reached = [peer.has_value for peer in peers]
    is_lacking = (np.any(reached, axis=0) if reached else True) & ~has_value
    enough = 0.1 * (is_lacking | has_value).sum()
    if not found.can_be_judged or is_lacking.sum() < enough:
        return None
    distance_m = _distance_m(xy, found.position[:2])
    touching_m = 1.2 * spacing_m(xy)
    is_open = is_lacking | has_value  # where the maps reach most receivers, the rest are indoors
    is_open |= is_open.mean() < 0.55
    for part, has_one_edge in _blank_parts(xy, has_value, may_be_a_tile=bool(reached)):
        lacking, rest = part & is_lacking, np.flatnonzero(~part & is_open)
        if lacking.sum() < enough or has_value[rest].mean() < (0.2 if has_one_edge else 0.5):
            continue
        if 1.1 * distance_m[lacking].min() > distance_m[has_value].max():
            continue  # a simulator may stop at some distance
        # A wall's edge is straight too, but then a building parts the reached from the others.
        gap_m = KDTree(xy[part]).query(xy[rest], distance_upper_bound=touching_m)[0]
        rim = has_value[rest[np.isfinite(gap_m)]]
        least_count, least_share = (5, 0.35) if has_one_edge else (10, 0.55)
        if rim.sum() >= least_count and rim.mean() >= max(least_share, 2.5 / rim.sum()):
            low, high = xy[lacking].min(axis=0), xy[lacking].max(axis=0)
            return (
                f"it is only partly filled: its values end abruptly, and {lacking.sum():,} "
                f"receivers from {show(low)} to {show(high)} have none. Check that the simulation "
                "ran to its end, and that all parts of the map are here."
            )
    return None


def _blank_parts(xy: Array, has_value: Mask, may_be_a_tile: bool) -> Iterator[tuple[Mask, bool]]:
    """Blank sets (n_rx,) such as a stopped run leaves, and whether one edge parts each off."""
    for key in (*xy.T, np.arange(len(xy))):
        yield key > key[has_value].max(), True
        yield key < key[has_value].min(), True
    for key in xy.T:  # whole rows or columns of a grid
        lines, line, counts = np.unique(key, return_inverse=True, return_counts=True)
        if np.median(counts) >= 8:
            yield (np.bincount(line, has_value, len(lines)) == 0)[line], False
    if may_be_a_tile:  # with no other map to go by, it may as well be a building
        unit = (xy - xy.min(axis=0)) / np.maximum(np.ptp(xy, axis=0), 1e-9)
        for x, y in product((unit[:, 0], 1 - unit[:, 0]), (unit[:, 1], 1 - unit[:, 1])):
            order = np.argsort(x[has_value])
            widths = np.append(x[has_value][order], 1)
            heights = np.minimum.accumulate(np.append(1, y[has_value][order]))
            corner = np.argmax(widths * heights)
            yield (x < widths[corner]) & (y < heights[corner]), False


def _scrambled(found: Sited) -> str | None:
    """Values in a wrong order are no more alike at neighbours than anywhere else."""
    from scipy.spatial import KDTree

    points, gain_db = found.sample
    if len(points) < 5 * MIN_PATHS:
        return None
    distance_m, ranks = _distance_m(points, found.position), _ranks(gain_db)
    near_m, far_m = np.percentile(distance_m, [5, 95])
    neighbour = KDTree(points).query(points, k=2)[1][:, 1]
    fits = _correlation(np.array([-np.log(distance_m), ranks[neighbour]]), ranks)
    if far_m < 2 * near_m or fits.max() > 0.15:
        return None
    return (
        "it is noise: its values follow neither the distance nor those of their neighbours. Check "
        "the order of the values, and that the right column is read."
    )


def _shift_db(found: Sited, peer: Sited) -> tuple[float, float]:
    """How much stronger `found` is on both its clearest and its usual paths, and a margin.

    A site in a yard is weak too. But unlike a map that is shifted, it is weaker by other amounts at
    other distances, and reaches fewer receivers.
    """
    steps_db = found.levels_db - peer.levels_db
    if np.isnan(steps_db[1:]).all():
        return 0.0, 0.0
    shift_db = float(np.median([0, steps_db[0], np.nanmedian(steps_db[1:])]))
    weaker, stronger = (found, peer) if shift_db < 0 else (peer, found)
    reach = weaker.has_value.mean()
    margin_db = min(float(np.nanstd(steps_db)), 5)
    margin_db += np.interp(reach / stronger.has_value.mean(), [0.4, 0.8], [14, 0])
    if reach < 0.6:  # it may see hardly any receiver, so its one clearest path counts too
        clearest_db = found.at_1_m_db.max() - peer.at_1_m_db.max()
        shift_db, margin_db = float(np.median([0, shift_db, clearest_db])), margin_db + 4
    return shift_db, margin_db


def _distance_m(points: Array, position: Array) -> Array:
    """(n,), at least 1. Heights count only if both have them."""
    n_dims = min(points.shape[1], len(position))
    return np.maximum(np.linalg.norm(points[:, :n_dims] - position[:n_dims], axis=1), 1.0)


def _ranks(values: Array) -> Array:
    from scipy.stats import rankdata  # it would slow every command's start

    return rankdata(values)


def _correlation(rows: Array, values: Array) -> Array:
    """(k,) of each of `rows` (k, n) with `values` (n,); 0 if either is constant."""
    rows, values = rows - rows.mean(axis=1, keepdims=True), values - values.mean()
    return rows @ values / np.maximum(np.linalg.norm(rows, axis=1) * np.linalg.norm(values), 1e-9)
