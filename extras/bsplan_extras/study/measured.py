"""What `Study.add_measurements` does: check its arguments, and log what they change."""

import warnings

import numpy as np
from numpy.typing import ArrayLike

from bsplan import checks
from bsplan.checks import NO_PATH_DB, Array
from bsplan.study.desk import Desk
from bsplan.study.records import place_of
from bsplan_extras.study.desk import MapDesk


def add_measurements(
    desk: Desk, points: Array, gain_db: ArrayLike, floor_db: ArrayLike | None, replace: bool
) -> int:
    """Log the measurements of those of `points` at which they change, and count those."""
    log, name = desk.log, desk.follower.name
    if not isinstance(desk, MapDesk):
        warnings.warn(f'Only "reuse" uses measurements, and not {name}.', stacklevel=3)
    read_db = checks.array("gain_db", gain_db, copy=False)
    shape = len(points), len(log.receivers)
    checks.gains("gain_db", np.where(np.isnan(read_db), -np.inf, read_db), shape, copy=False)
    floors_db = checks.array("floor_db", NO_PATH_DB if floor_db is None else floor_db, copy=False)
    if floors_db.shape not in ((), shape[:1], shape) or (floors_db >= 0).any():
        raise ValueError(f"floor_db must be a path gain below 0 dB: one, {shape[:1]} or {shape}.")
    if len(set(map(place_of, points))) < len(points):
        raise ValueError("A position comes twice. Merge its rows, such as by np.nanmean.")
    floors_db = np.broadcast_to(np.fmax(floors_db, NO_PATH_DB).T, shape[::-1]).T
    changed, readings = list[Array](), []
    for point, row_db, floor in zip(points, read_db, floors_db, strict=True):
        old = np.full((2, shape[1]), np.nan)
        if held := log.measured.get(place_of(point)):
            old[:, held.receivers] = held.gain_db, held.is_floor
        given = np.maximum(row_db, floor), row_db <= floor
        new = np.where(np.isnan(row_db), np.nan if replace else old, given)
        if not np.array_equal(new, old, equal_nan=True):
            at = np.flatnonzero(~np.isnan(new[0]))
            readings.append(np.column_stack([np.full(len(at), len(changed)), at, *new[:, at]]))
            changed.append(point)
    if changed:
        desk.append("measured", np.array(changed), readings=np.vstack(readings))
        if isinstance(desk, MapDesk):
            desk.request_unmapped(np.array([p for p in changed if place_of(p) in log.measured]))
    return len(changed)
