"""The metres of a plan: their coordinate system, and the check that a point is in the area.

The receivers are read first. They settle the system, and all other points must lie near them.
"""

import hashlib
import json
from collections.abc import Callable, Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from bsplan import checks
from bsplan.checks import Array
from bsplan.storage import write_json
from bsplan.study.log import Log
from bsplan.study.study import Study
from bsplan_extras.io.coordinates.crs import MAX_UTM_LATITUDE, Projection, show_degrees, utm_zone
from bsplan_extras.io.coordinates.points import look_like_degrees, show
from bsplan_extras.io.layers.features import UNNAMED
from bsplan_extras.io.text.angles import parse_angle
from bsplan_extras.planner.sections import Blame, Section
from bsplan_extras.planner.stored import read_record

FORMAT_VERSION = 1
MAX_REACH_M = 50_000.0
MAX_SHAPE_M = 2e7  # a wider one was torn apart by the projection, at the far side of the Earth
RECORD = "geography.json"
_INLINE_DEGREES = "Write a point in degrees as { lat = -33.87, lon = 151.21 }."

Position = tuple[float, ...]


class Frame:
    """Turns degrees into the plan's metres.

    Attributes:
        projection: the system of the metres, or None if the plan does not place them on the Earth.
        is_stated: whether the plan names that system. Otherwise it was chosen.
    """

    def __init__(
        self, top: Section, folder: Path, note: Callable[[str], None], may_choose: bool
    ) -> None:
        self.projection: Projection | None = None
        self.is_stated = "crs" in top
        self._top, self._folder, self._note, self._may_choose = top, folder, note, may_choose
        self._bounds: Array | None = None
        if self.is_stated:
            name = top.values["crs"]
            name = f"EPSG:{name}" if type(name) is int else top.string("crs")
            with top.blamed("crs"):
                self.projection = Projection(name)
                self.projection.check_unit()

    @property
    def crs(self) -> str | None:
        """The system of the metres, as `read_layer` takes it. None while one may yet be chosen."""
        if self.projection is None:
            return None if self._bounds is None else UNNAMED
        return self.projection.name

    @cached_property
    def log(self) -> Log | None:
        """What the study holds already, or None."""
        return Study.read(self._folder)

    @cached_property
    def north(self) -> str:
        """What the plan's azimuths count from: "true" north, or the "grid", which is the y axis."""
        if (given := self._top.values.get("north")) is not None:
            with self._top.blamed("north"):
                north = checks.choice("north", "true" if given is True else given, ("true", "grid"))
            if north == "true" and self.projection is None:
                raise self._top.fault(
                    "north", "true north needs a place on the Earth. Set crs, or remove north."
                )
            return north
        if self.projection is None:
            return "grid"
        record = _read_record(self._folder / RECORD)
        if "north" in record or not self.log or not self.log.first_question.get("antennas"):
            return "true"
        return "grid" if record or self.log.maps else "true"

    def turn_deg(self, point: Array) -> float:
        """How far the y axis turns clockwise from the plan's north at `point` (2 or 3,)."""
        if self.projection is None or (self.north == "grid" and "north" in self._top):
            return 0.0
        # Rounded, so that a study does not hang on PROJ's last digits.
        turn_deg = round(self.projection.y_axis_bearing_deg(point), 2) + 0.0
        if self.north == "grid" and turn_deg:
            self._note(
                "Azimuths count from the y axis, for the study began so. To count them from true "
                'north, which takes no new map, put north = "true" on the plan\'s first line.'
            )
        return turn_deg if self.north == "true" else 0.0

    def began_with(self, earlier: Sequence[Position], now: Sequence[Position]) -> bool:
        """Whether the study rests on sites that a table gave `earlier`, and not `now`."""
        if not (gone := set(earlier) - set(now)) or not self.log:
            return False
        asked = [each.position for each in self.log.maps + self.log.retracted_maps if each.request]
        asked += [request.position for request in self.log.requests]
        if any(tuple(position.tolist()) in gone for position in asked):
            return True
        regions = json.dumps(self.log.first_question["regions"])  # it names sites by their hash
        lists = (np.array(sites, "<f8") for sites in (*gone, sorted(earlier)))
        return any(hashlib.sha256(sites.tobytes()).hexdigest() in regions for sites in lists)

    def set_receivers(self, receivers: Array) -> None:
        self._bounds = np.array([receivers[:, :2].min(axis=0), receivers[:, :2].max(axis=0)])
        if self.projection is None:
            return
        with self._top.blamed("crs" if self.is_stated else "receivers"):
            self.projection.check_true_metres(receivers)
            corners = self.projection.to_degrees(self._bounds)
            if not self.projection.is_made_for(corners).any():
                raise ValueError(
                    f"in {self.projection}, the receivers lie at {show_degrees(corners[0])}, for "
                    "which that system was not made. Check crs, and that x and y are in it."
                )

    def point(self, section: Section, key: str, sizes: tuple[int, ...] = (2, 3)) -> Array:
        """The point [x, y] or { lat, lon }, perhaps with a z, in metres."""
        if not isinstance(section.required(key), dict):
            point = section.point(key, sizes)
            self.check(point[None], section.blame(key))
            return point
        point = read_degrees(section.inner(key), 3 in sizes)
        point[:2] = self.to_metres(point[None, :2], section.blame(key))[0]
        return point

    def check(self, points: Array, blame: Blame, if_degrees: str = _INLINE_DEGREES) -> None:
        """Refuse `points` (n, 2 or 3) that are not in metres, or are far from the receivers."""
        if look_like_degrees(points):
            cause = f"points such as {show(points[0])} look like latitude and longitude."
            raise blame(0, f"{cause} {if_degrees}")
        if (far := self.are_far(points)).any():
            assert self._bounds is not None
            row = int(np.argmax(far))
            is_small = np.abs(points[row, :2]).max() <= 360
            raise blame(
                row,
                f"{show(points[row])} is {self._distance_m(points)[row] / 1e3:,.0f} km from the "
                f"receivers, which span {show(self._bounds[0])} to {show(self._bounds[1])}. Give x "
                f"and y in their metres, and not swapped. {if_degrees * bool(is_small)}".strip(),
            )

    def are_far(self, points: Array) -> np.ndarray:
        """(n, 2 or 3) -> (n,) whether each point is too far away to matter to any receiver."""
        if self._bounds is None:
            return np.zeros(len(points), dtype=bool)
        return ~(self._distance_m(points) <= max(MAX_REACH_M, np.ptp(self._bounds, axis=0).max()))

    def comes_near(self, outline: Array) -> bool:
        """Whether the shape (n, 2) may matter. A long one can, with all its corners far away."""
        assert self._bounds is not None
        lower, upper = outline.min(axis=0), outline.max(axis=0)
        if not np.isfinite(outline).all() or (upper - lower).max() > MAX_SHAPE_M:
            return False
        return not self.are_far(np.clip(self._bounds.mean(axis=0), lower, upper)[None])[0]

    def to_metres(self, degrees: Array, blame: Blame) -> Array:
        """(n, 2) longitude and latitude -> (n, 2) x and y. A point out of place is refused."""
        if self._bounds is None:
            self._settle(degrees, blame)
        elif self.projection is None:
            hint = f': for UTM here, crs = "{utm_zone(degrees)}"' if _valid(degrees).all() else ""
            raise blame(
                0,
                "these are latitudes and longitudes, and the receivers are in metres of a system "
                f"that the plan does not name. Put its code on the plan's first line{hint}.",
            )
        xy = self.project(degrees)
        if self._bounds is not None:
            self._check_near(degrees, xy, blame)
        return xy

    def project(self, degrees: Array) -> Array:
        """Like `to_metres`, with no check. A point that is not on the map becomes inf."""
        assert self.projection is not None
        return np.where(_valid(degrees)[:, None], self.projection.to_metres(degrees), np.inf)

    def _settle(self, degrees: Array, blame: Blame) -> None:
        """Take the receivers' own `degrees`: choose a system for them, or check the stated one."""
        if not (valid := _valid(degrees)).all():
            raise blame(int(np.argmin(valid)), _no_place(degrees[np.argmin(valid)]))
        kept = _read_record(self._folder / RECORD).get("crs")
        if self.projection is not None:
            if self.is_stated and kept not in (None, self.projection.name):
                raise self._top.fault(
                    "crs",
                    f"the study in {self._folder} is in {kept}, and its receivers would move. "
                    "Restore crs, or set a new folder in [study].",
                )
            if not (fits := self.projection.is_made_for(degrees)).all():
                row = int(np.argmin(fits))
                place, is_made_for = degrees[row], self.projection.is_made_for
                slip = _slip(place, lambda other: is_made_for(other)[0])
                remedy = slip or f'Check it, or set crs = "{utm_zone(place[None])}".'
                raise blame(row, f"{self.projection} was not made for {_show(place)}. {remedy}")
            return
        if not self._may_choose or np.abs(degrees[:, 1]).max() > MAX_UTM_LATITUDE:
            whose = "a system for this place" if self._may_choose else "the system of the scene"
            raise blame(0, f"these degrees need crs. Set it on the plan's first line, to {whose}.")
        try:
            self.projection = Projection(kept or utm_zone(degrees))
        except ValueError as error:
            raise blame(0, str(error)) from None
        if not self.projection.is_made_for(degrees).any():
            raise blame(
                0,
                f"the study in {self._folder} is in {self.projection}, far from "
                f"{_show(degrees[0])}. Restore the area, or set a new folder in [study].",
            )
        self._note(
            f"The area is at {_show(degrees[0])}, and the plan has no crs, so its metres are those "
            f'of {self.projection}. To confirm that, put crs = "{self.projection.name}" on its '
            "first line."
        )

    def _check_near(self, degrees: Array, xy: Array, blame: Blame) -> None:
        assert self._bounds is not None and self.projection is not None
        far = self.are_far(xy)
        # Where latitude and longitude are nearly equal, swapping them moves a point only a little.
        is_outside = self._distance_m(xy) > max(1e3, np.ptp(self._bounds, axis=0).max())
        if is_outside.all() and not self._distance_m(self.project(degrees[:, ::-1])).any():
            far = is_outside
        if not far.any():
            return
        row = int(np.argmax(far))
        area = _show(self.projection.to_degrees(self._bounds.mean(axis=0)[None])[0])
        slip = _slip(degrees[row], lambda other: not self.are_far(self.project(other))[0])
        if not slip and not _valid(degrees)[row]:
            raise blame(row, _no_place(degrees[row]))
        remedy = f"{slip} If it is right, mend [receivers]." if slip else "Check both."
        raise blame(
            row, f"{_show(degrees[row])} is far from the receivers, which are at {area}. {remedy}"
        )

    def _distance_m(self, points: Array) -> Array:
        assert self._bounds is not None
        return np.hypot(*(points[:, :2] - np.clip(points[:, :2], *self._bounds)).T)


def read_degrees(given: Section, may_have_z: bool = True) -> Array:
    """(longitude, latitude), and z if there is one, from a table such as { lat = 1, lon = 2 }."""
    given.allow(["lat", "lon", "z"][: 2 + may_have_z])
    point = []
    for key in ("lon", "lat"):
        value = given.required(key)
        with given.blamed(key):
            point.append(parse_angle(str(value), is_latitude=key == "lat"))
    return np.array([*point, given.number("z")] if "z" in given else point)


def keep_with_study(folder: Path, projection: Projection | None) -> None:
    """Record the system, so that a later release or a changed plan cannot choose another.

    Only a study that has the system from its start is marked as one that counts from true north.
    """
    if projection and (record := _read_record(folder / RECORD)).get("crs") != projection.name:
        if not record and not getattr(Study.read(folder), "maps", None):
            record = {"north": "true"}
        record |= {"format_version": FORMAT_VERSION, "crs": projection.name}
        write_json(folder / RECORD, record)


def _read_record(path: Path) -> dict[str, Any]:
    if not path.exists():
        return {}
    remedy = (
        "Delete it if crs has not changed, and if the plan has sectors, put "
        'north = "true" or "grid" on its first line.'
    )
    return read_record(path, FORMAT_VERSION, lambda was: was | {"crs": str(was["crs"])}, remedy)


def _valid(degrees: Array) -> np.ndarray:
    return (np.abs(degrees[:, 0]) <= 360) & (np.abs(degrees[:, 1]) <= 90)


def _show(place: Array) -> str:
    if _valid(place[None])[0]:
        return show_degrees(place)
    return f"latitude {place[1]:.10g}, longitude {place[0]:.10g}"


def _no_place(place: Array) -> str:
    remedy = "Give decimal degrees, or head metres x and y."
    if _valid(place[None, ::-1])[0]:
        remedy = "Latitude and longitude seem swapped: swap them back."
    return f"{_show(place)} is no place on Earth. {remedy}"


def _slip(place: Array, fits: Callable[[Array], bool]) -> str | None:
    """The usual mistake whose undoing would make `place` (2,) fit, if there is one."""
    slips = {
        "Latitude and longitude seem swapped: swap them back.": place[::-1],
        "The latitude seems to have the wrong sign: south is negative.": place * (1, -1),
        "The longitude seems to have the wrong sign: west is negative.": place * (-1, 1),
        "Both seem to have the wrong sign: south and west are negative.": -place,
    }
    return next((cause for cause, other in slips.items() if fits(other[None])), None)
