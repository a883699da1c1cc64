"""Antenna patterns, and the gain of an aimed antenna towards each receiver.

An antenna's azimuth is clockwise from north, which is +y. Both of its tilts are positive downwards.
A mechanical tilt, `tilt_deg`, leans the whole panel forwards, which lowers the main beam and raises
the back lobe. An electrical tilt lowers the beam all round, as a cone, and is part of the pattern.
"""

import hashlib
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bsplan.checks import Array

STEEP_DEG = 60.0  # beyond this, above or below the horizon, the horizontal cut counts ever less
CROSSING_DEG = 5.0  # cuts that disagree where they cross are reconciled over this angle


class Pattern:
    """An antenna's gain in every direction. A subclass defines `gain_dbi` and `describe`.

    Attributes:
        electrical_tilt_deg: the tilt that `gain_dbi` holds already.
    """

    electrical_tilt_deg: float = 0.0

    def gain_dbi(self, right_deg: Array, down_deg: Array) -> Array:
        """The gain over an isotropic antenna, in directions seen from the panel.

        `right_deg` is -180 to 180, to the right of where the panel faces, and `down_deg` is
        -90 to 90, below it. The result has their common shape.
        """
        raise NotImplementedError

    def describe(self) -> Any:
        """JSON by which a stored study recognises this pattern."""
        raise NotImplementedError

    def with_electrical_tilt(self, tilt_deg: float) -> "Pattern":
        """The same antenna with this electrical tilt in place of its own, not in addition to it.

        Example:
            >>> ThreeGpp().with_electrical_tilt(10).aimed_dbi(0, 0, [0, 70], 10).round(1).tolist()
            [14.0, 2.0]
        """
        shift_deg = float(tilt_deg - self.electrical_tilt_deg)
        return Steered(self, shift_deg, float(tilt_deg)) if shift_deg else self

    def aimed_dbi(
        self, azimuth_deg: float, tilt_deg: float, bearing_deg: ArrayLike, depression_deg: ArrayLike
    ) -> Array:
        """The gain of the aimed panel towards compass bearings and angles below the horizon.

        Example:
            >>> ThreeGpp().aimed_dbi(90, 10, [90, 270], [10, 0]).round(1).tolist()
            [14.0, -11.0]
        """
        turn, dip = np.radians(np.subtract(bearing_deg, azimuth_deg)), np.radians(depression_deg)
        level, down, tilt = np.cos(dip), np.sin(dip), np.radians(tilt_deg)
        ahead, right = level * np.cos(turn), level * np.sin(turn)
        ahead, down = (
            ahead * np.cos(tilt) + down * np.sin(tilt),
            down * np.cos(tilt) - ahead * np.sin(tilt),
        )
        return self.gain_dbi(
            np.degrees(np.arctan2(right, ahead)), np.degrees(np.arcsin(np.clip(down, -1, 1)))
        )


@dataclass(frozen=True)
class ThreeGpp(Pattern):
    """The sector antenna of 3GPP TR 36.814: 14 dBi, with a beam 70° wide and 10° high.

    attenuation = min(min(12 (right / 70°)², 25) + min(12 (down / 10°)², 20), 25) dB
    """

    def gain_dbi(self, right_deg: Array, down_deg: Array) -> Array:
        horizontal_db = np.minimum(12 * (right_deg / 70) ** 2, 25)
        vertical_db = np.minimum(12 * (down_deg / 10) ** 2, 20)
        return 14 - np.minimum(horizontal_db + vertical_db, 25)

    def describe(self) -> str:
        return "3GPP TR 36.814"


@dataclass(frozen=True)
class Steered(Pattern):
    """`pattern` with its beam lowered by `shift_deg` all round, as 3GPP models electrical tilt."""

    pattern: Pattern
    shift_deg: float
    electrical_tilt_deg: float = field()

    def gain_dbi(self, right_deg: Array, down_deg: Array) -> Array:
        return self.pattern.gain_dbi(right_deg, np.clip(down_deg - self.shift_deg, -90, 90))

    def describe(self) -> dict[str, Any]:
        return {"pattern": self.pattern.describe(), "shift_deg": self.shift_deg}


@dataclass(frozen=True)
class TwoCuts(Pattern):
    """A measured antenna: its peak gain, and its attenuation along two cuts.

    Each cut lists (angle in degrees, attenuation in dB). Horizontal angles run clockwise as seen
    from above. Vertical ones run from the horizon ahead (0) through straight down (90).

    The pattern is each cut where that was taken. Elsewhere it is the vertical cut, plus what the
    horizontal one has lost since it crossed the vertical one. In front, the vertical cut is its
    front half, and behind it is a blend that ends in the rear half. No direction is weaker than
    the deepest point of either cut.

    `electrical_tilt_deg` only names the tilt that the vertical cut holds. By default it is the
    middle of that cut's beam, to half a degree.
    """

    peak_dbi: float
    horizontal: tuple[tuple[float, float], ...]
    vertical: tuple[tuple[float, float], ...]
    electrical_tilt_deg: float = field(default=np.nan, compare=False)

    def __post_init__(self) -> None:
        if np.isnan(self.electrical_tilt_deg):
            is_level = abs(sum(self.beam_deg(0.2))) <= np.ptp(self.beam_deg(0.2))
            vars(self)["electrical_tilt_deg"] = 0.0 if is_level else round(sum(self.beam_deg())) / 2

    def beam_deg(self, within_db: float = 1.0) -> tuple[float, float]:
        """The angles below the horizon between which the beam is within so much of its peak."""
        return _lobe_deg(self._cuts[1], 90, within_db)

    def gain_dbi(self, right_deg: Array, down_deg: Array) -> Array:
        (across, upright), (cut_right_deg, cut_down_deg) = self._cuts, self._crossing_deg
        turn_deg = np.abs((right_deg - cut_right_deg + 180) % 360 - 180)
        behind = np.maximum(turn_deg / 90 - 1, 0)

        def blend(cut: Array, ahead_deg: ArrayLike, behind_deg: ArrayLike) -> Array:
            return (1 - behind) * _along(cut, ahead_deg) + behind * _along(cut, behind_deg)

        across_db, upright_db = _along(across, right_deg), blend(upright, down_deg, 180 - down_deg)
        # Both cuts hold the loss where they cross, so it is taken off once. Taking off the vertical
        # cut's leaves the horizontal cut, and the other way round. In a sound file they are equal.
        away = np.minimum(np.abs(down_deg - cut_down_deg) / CROSSING_DEG, 1)
        shared_db = (1 - away) * blend(upright, cut_down_deg, 180 - cut_down_deg)
        shared_db = shared_db + away * blend(across, cut_right_deg, cut_right_deg + 180)
        level = np.minimum((90 - np.abs(down_deg)) / (90 - STEEP_DEG), 1)
        loss_db = upright_db + level * (across_db - shared_db)
        # Taking off a deep null behind the panel must not raise a lobe that neither cut shows.
        least_db = np.minimum(across_db, upright_db) - _along(across, cut_right_deg)
        loss_db = np.maximum(loss_db, least_db)
        return self.peak_dbi - np.clip(loss_db, 0, max(across[1].max(), upright[1].max()))

    @cached_property
    def _cuts(self) -> tuple[Array, Array]:
        return np.transpose(self.horizontal), np.transpose(self.vertical)

    @cached_property
    def _crossing_deg(self) -> tuple[float, float]:
        """How far right the vertical cut was taken, and how far down the horizontal one.

        A file does not say. Each runs straight ahead or through the beam, and the right pair
        gives one attenuation where they cross, and no gain above the peak.
        """
        across, upright = self._cuts
        peak_right_deg = sum(_lobe_deg(across, 180, 0)) / 2
        peak_down_deg = sum(_lobe_deg(upright, 90, 0)) / 2
        peaks_db = float(_along(across, peak_right_deg) + _along(upright, peak_down_deg))

        def doubt_db(crossing_deg: tuple[float, float]) -> float:
            first, second = (float(each) for each in map(_along, self._cuts, crossing_deg))
            is_aside = crossing_deg[0] != 0  # the rarer case, which a ripple must not suggest
            return abs(first - second) + max(min(first, second) - peaks_db, 0) + 0.3 * is_aside

        downs_deg = (0.0, peak_down_deg) if abs(peak_down_deg) < STEEP_DEG else (0.0,)
        return min(((r, d) for r in (0.0, peak_right_deg) for d in downs_deg), key=doubt_db)

    def describe(self) -> dict[str, Any]:
        cuts = np.array([*self.horizontal, *self.vertical], dtype="<f8")
        return {"peak_dbi": self.peak_dbi, "sha256": hashlib.sha256(cuts.tobytes()).hexdigest()}

    def __repr__(self) -> str:
        return f"TwoCuts({self.peak_dbi:g} dBi)"


def _along(cut: Array, angle_deg: ArrayLike) -> Array:
    """The attenuation of `cut` (2, n) at any angles."""
    return np.interp(np.asarray(angle_deg, float), cut[0], cut[1], period=360)


def _lobe_deg(cut: Array, limit_deg: int, within_db: float) -> tuple[float, float]:
    """The edges of the strongest lobe that peaks within `limit_deg` of 0; of equals the nearest."""
    angle_deg = np.arange(-20 * limit_deg, 20 * limit_deg + 1) / 20
    loss_db = _along(cut, angle_deg).round(9)
    peaks = np.flatnonzero(loss_db == loss_db.min())
    peak = peaks[np.abs(angle_deg[peaks] - 1e-3).argmin()]
    outside = np.flatnonzero(loss_db > loss_db.min() + within_db)
    first = outside[outside < peak].max(initial=-1) + 1
    last = outside[outside > peak].min(initial=len(angle_deg)) - 1
    return float(angle_deg[first]), float(angle_deg[last])


def directions_deg(position: Array, receivers: Array) -> tuple[Array, Array]:
    """The bearing and the depression (n_rx,) of `receivers` (n_rx, 2 or 3) from `position`.

    A position without a height sees every receiver on the horizon.
    """
    east, north = receivers[:, 0] - position[0], receivers[:, 1] - position[1]
    bearing_deg = np.degrees(np.arctan2(east, north))
    if len(position) == 2:
        return bearing_deg, np.zeros(len(receivers))
    drop_m = position[2] - (receivers[:, 2] if receivers.shape[1] == 3 else 0.0)
    return bearing_deg, np.degrees(np.arctan2(drop_m, np.sqrt(east**2 + north**2)))
