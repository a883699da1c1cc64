"""Heights above the ground or a roof, and the check that no antenna is under the ground."""

from collections.abc import Callable, Sequence
from contextlib import nullcontext
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from bsplan import checks
from bsplan.checks import Array
from bsplan.radio.regions import Box, Region, Sites
from bsplan.radio.scenario import Scenario
from bsplan_extras.io.coordinates.points import show
from bsplan_extras.io.rasters.grid import Raster
from bsplan_extras.io.rasters.opening import open_raster
from bsplan_extras.maps.roofs import Roofs
from bsplan_extras.planner.sections import Blame, Section
from bsplan_extras.planner.tables import Tables

SURFACES = ("ground", "roof")
MARGIN_M = 0.5  # no terrain model is more exact
LOWEST_M, HIGHEST_M = -500.0, 9000.0  # an elevation beyond these is a filler for no data
MIN_POINTS_IN_AREA = 400
_SAY_WHAT = 'set height_above = "ground" or "roof" in its [[stations]] table'


def height_above(section: Section) -> str | None:
    """What the section says that its heights are measured from: "ground", "roof" or "sea"."""
    if "height_above" not in section:
        return None
    with section.blamed("height_above"):
        return checks.choice("height_above", section.values["height_above"], (*SURFACES, "sea"))


class Terrain:
    """The elevation of the ground and of the roofs, from a Sionna scene or from rasters.

    Args:
        section: the plan's [terrain].
        city: the plan's `SionnaSimulator`, or None.
        has_maps: whether the study holds maps. A buried antenna is then a note and no error, so
            that those maps can still be reported on.

    Attributes:
        is_asked_for: whether the plan has rasters, or has given a height above a known surface.
    """

    def __init__(self, section: Section, tables: Tables, city: Any, has_maps: bool) -> None:
        self._tables, self._has_maps, self._city = tables, has_maps, city
        self._parsed: dict[Path, Raster] = {}
        self._surfaces: dict[str, Callable[[Array], Array]] = {
            name: partial(self._from_raster, section.path(name))
            for name in SURFACES
            if name in section
        }
        self.is_asked_for = bool(self._surfaces)
        if city is not None:
            if self.is_asked_for:
                raise section.fault(None, "Sionna's scene has its own terrain. Remove [terrain].")
            self._surfaces = {name: partial(_from_scene, city, name) for name in SURFACES}
        elif self.is_asked_for:
            section.required("ground")

    def __bool__(self) -> bool:
        return bool(self._surfaces)

    def elevation_m(self, surface: str, points: Array) -> Array:
        """(n,) the z of the "ground" or the "roof" at `points` (n, 2 or 3); NaN if unknown."""
        if surface not in self._surfaces:
            return np.full(len(points), np.nan)
        return self._surfaces[surface](points[:, :2])

    def roofs(self, scenario: Scenario, frequency_hz: float | None) -> Roofs | None:
        """A prior for `scenario`, if the roofs are known. The ground fills a raster's gaps."""
        if self._city:
            return self._city.roofs(scenario)
        if "roof" not in self._surfaces:
            return None

        def top_m(xy: Array) -> Array:
            return np.fmax(self.elevation_m("roof", xy), self.elevation_m("ground", xy))

        try:
            return Roofs.over(
                scenario, top_m, **{"frequency_hz": frequency_hz} if frequency_hz else {}
            )
        except ValueError as error:  # the plan can do without
            self._tables.note(f"The roofs do not help to choose what to simulate: {error}")
            return None

    def raised(self, points: Array, above: str | None, blame: Blame) -> Array:
        """`points` (n, 3), with heights `above` the ground or roof turned into elevations."""
        if above not in SURFACES:
            return points
        if points.shape[1] == 2:
            raise blame(0, f"a height above the {above} is missing. Give height_m, or a z.")
        if above == "roof" and above not in self._surfaces:
            raise blame(0, "the roofs are unknown. Set ground and roof in [terrain] to rasters.")
        if not self:
            self._tables.note(
                "The plan has no [terrain], so z is the height above the ground, as it was given."
            )
            return points
        self.is_asked_for, base_m = True, self.elevation_m(above, points)
        if (unknown := np.isnan(base_m)).any():
            row = int(np.argmax(unknown))
            raise blame(
                row,
                f"the elevation of the {above} at {show(points[row, :2])} is unknown. Check the "
                "position, and that the terrain covers it in the plan's coordinate system.",
            )
        if above == "roof" and (sunk := base_m < self.elevation_m("ground", points) - 5).any():
            raise blame(
                int(np.argmax(sunk)),
                "the roof is below the ground here. The raster roof in [terrain] must hold "
                "elevations, not the heights of buildings.",
            )
        return np.column_stack([points[:, :2], np.round(base_m + points[:, 2], 2)])

    def check(self, points: Array, labels: Sequence[str], blame: Blame, is_vague: bool) -> None:
        """Refuse buried antennas. `is_vague` says that z may be a height above the ground."""
        if points.shape[1] == 2 or not self:
            return
        ground_m = self.elevation_m("ground", points)
        clear_m = points[:, 2] - ground_m

        def said(row: int) -> str:
            return f"{labels[row] or 'the antenna'} at {show(points[row])}"

        if (buried := clear_m < -MARGIN_M).any():
            row = int(np.argmax(buried))
            error = blame(
                row,
                f"{said(row)} is {-clear_m[row]:.0f} m under the ground, which is at z = "
                f"{ground_m[row]:.2f} there. If its z is a height above the ground or a roof, "
                f"{_SAY_WHAT}.",
            )
            if not self._has_maps:
                raise error
            self._tables.note(str(error))
        elif is_vague and (hilly := np.abs(ground_m) > 2).any():
            row = int(np.argmax(hilly))
            self._tables.note(
                f"Heights are taken as elevations, so {said(row)} is {clear_m[row]:.1f} m above "
                f'the ground. If that is wrong, {_SAY_WHAT}. If it is right, set it to "sea".'
            )

    def note_indoors(self, points: Array, labels: Sequence[str]) -> None:
        if points.shape[1] == 3:
            indoors = points[:, 2] < self.elevation_m("roof", points) - MARGIN_M
            indoors &= ~(points[:, 2] < self.elevation_m("ground", points) - MARGIN_M)
            if indoors.any():
                row, others = int(np.argmax(indoors)), indoors.sum() - 1
                self._tables.note(
                    f"{labels[row] or 'The antenna'} at {show(points[row])} is under a roof"
                    + (f", and so are {others} more." if others else ".")
                    + ' For an antenna on the roof, set height_above = "roof".'
                )

    def region(self, box: Box, section: Section) -> Region:
        """`box`, or, if its heights follow the ground or the roofs, a grid of sites in it."""
        above, blame = height_above(section), section.blame("height_above")
        if not self or len(box.lower) == 2:
            self.raised(box.lower[None], above, blame)
            return box
        if not len(points := _spread_over(box)):
            raise blame(0, "this area is too thin to hold sites. Widen it, or list the sites.")
        if above not in SURFACES:
            is_vague = above is None and "height_m" in section
            if self._city and not is_vague:  # Sionna itself turns down a buried position
                clear_m = np.nan_to_num(points[:, 2] - self.elevation_m("ground", points))
                points = points[[np.argmax(clear_m)]]
            self.check(points, ["a part of this area"] * len(points), blame, is_vague)
            return box
        points = self.raised(points, above, blame)
        outdoors = ~(points[:, 2] < self.elevation_m("roof", points) - MARGIN_M)
        if not outdoors.any():
            raise blame(0, 'all of this area is under a roof. Set height_above = "roof".')
        self.check(points[outdoors], ["a part of this area"] * len(points), blame, False)
        return Sites(points[outdoors])

    def _from_raster(self, path: Path, xy: Array) -> Array:
        projection = self._tables.frame.projection
        parsed = self._parsed.get(path)
        with nullcontext(parsed) if parsed else open_raster(path, None, None) as raster:
            z_m = raster.values_at(xy, projection.name if projection else None)[0]
        if raster.text:  # an ESRI grid is read whole, which is too slow to do for each station
            self._parsed[path] = raster
        return np.where((z_m > LOWEST_M) & (z_m < HIGHEST_M), z_m, np.nan)


def _from_scene(city: Any, surface: str, xy: Array) -> Array:
    """The scene refuses all of `xy` if one point is beyond it, so halve them until it is found."""
    try:
        return city.ground_m(xy) if surface == "ground" else city.roof_m(xy)
    except ValueError:
        if len(xy) == 1:
            return np.array([np.nan])
        return np.concatenate([_from_scene(city, surface, half) for half in np.array_split(xy, 2)])


def _spread_over(box: Box) -> Array:
    """(n, 3) a grid in `box`, at its lowest, middle and highest z; finer in a sparse shape."""
    for n_across in (24, 72, 216):
        x, y, z = map(np.linspace, box.lower, box.upper, (n_across, n_across, 3))
        points = np.stack(np.meshgrid(x.round(2), y.round(2), z), axis=-1).reshape(-1, 3)
        points = np.unique(np.clip(points, box.lower, box.upper), axis=0)
        points = points[box.contains(points)]
        if len(points) >= MIN_POINTS_IN_AREA:
            break
    return points
