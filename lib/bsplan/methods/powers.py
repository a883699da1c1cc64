"""Transmit powers, and an objective's own variables, as points of the unit cube."""

from collections.abc import Mapping

import numpy as np

from bsplan.checks import Array
from bsplan.methods.settings import Settings
from bsplan.radio.scenario import Scenario


class PowerSpace:
    """One coordinate for each station whose power may vary, then n_tx for each of `variables`.

    A power's coordinate is linear in mW or, with `power_scale="dbm"`, in dB. Zero power is
    infinitely far down in dB, so that scale ends `power_range_db` below the station's maximum.
    If the shares (n_tx,) are `held`, only the variables are left to search.
    """

    def __init__(
        self,
        scenario: Scenario,
        settings: Settings,
        variables: Mapping[str, tuple[float, float]] | None = None,
        held: Array | None = None,
    ) -> None:
        least, most = (scenario.min_share, scenario.max_share) if held is None else (held, held)
        self.in_db, self.max_share = settings.power_scale == "dbm", most
        self.free = np.flatnonzero(least < most)
        self.least, self.most = least[self.free], most[self.free]
        with np.errstate(divide="ignore"):
            room_db = 10 * np.log10(self.most / self.least)
        self.range_db = np.minimum(room_db, settings.power_range_db)
        bounds = np.reshape(list((variables or {}).values()), (-1, 2))
        self.low, self.high = np.repeat(bounds, scenario.n_tx, axis=0).T
        self.n_dims = len(self.free) + len(self.low)

    def decode(self, point: Array) -> Array:
        """A point (n_dims,) -> the shares (n_tx,) of full power, followed by any variables."""
        point, rest = point[: len(self.free)], point[len(self.free) :]
        if self.in_db:
            levels = self.most * 10 ** (self.range_db / 10 * (point - 1))
        else:
            levels = self.least + point * (self.most - self.least)
        share = self.max_share.copy()
        share[self.free] = np.minimum(np.maximum(levels, self.least), self.most)  # for rounding
        if not len(rest):
            return share
        return np.append(share, np.minimum(self.low + rest * (self.high - self.low), self.high))

    def encode(self, share: Array) -> Array:
        """The inverse of `decode`."""
        if self.in_db:
            point = 1 + 10 * np.log10(share[self.free] / self.most) / self.range_db
        else:
            point = (share[self.free] - self.least) / (self.most - self.least)
        return np.append(point, (share[len(self.max_share) :] - self.low) / (self.high - self.low))
