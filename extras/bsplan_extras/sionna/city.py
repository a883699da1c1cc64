"""The places in a scene: its receivers, its ground and roofs, and where an antenna can stand."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.stats import qmc

from bsplan import checks
from bsplan.checks import Array
from bsplan.radio.scenario import Scenario
from bsplan.study.study import InvalidSite
from bsplan_extras.maps.roofs import Roofs
from bsplan_extras.sionna.physics import at_most
from bsplan_extras.sionna.scene import Recipe, Scene, shared_scene
from bsplan_extras.sionna.surfaces import MAX_SLOPE

MAX_SITES = 100_000
MIN_ROOF_M = 5.0  # lower structures carry no station
ROUNDING_M = 0.01  # an antenna this little under a surface counts as on it


class BuriedAntenna(InvalidSite, ValueError):
    """A position is under the ground. A study that may choose another one does so."""

    def __init__(self, position: ArrayLike, radius_m: float, message: str = "") -> None:
        super().__init__(position, radius_m)
        self.message = message

    def __str__(self) -> str:
        return self.message


class City:
    """The part of a `SionnaSimulator` that traces no signal. It pickles without its scene."""

    def __init__(self, recipe: Recipe, antenna_height_m: float) -> None:
        self.antenna_height_m = checks.number("antenna_height_m", antenna_height_m, above=0)
        self._recipe, self._scene = recipe, Scene(recipe)
        self.lower, self.upper = self._scene.tiles.lower, self._scene.tiles.upper

    @cached_property
    def _scene(self) -> Scene:  # only a pickled copy has none
        return shared_scene(self._recipe)

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_scene"}

    @property
    def receivers(self) -> Array:
        return self._scene.tiles.receivers

    def ground_m(self, positions: ArrayLike) -> Array:
        """(k, 2 or 3) -> (k,) the scene's z of the ground, which may be under a building."""
        return _known(positions, self._scene.surfaces.ground_m)

    def roof_m(self, positions: ArrayLike) -> Array:
        """(k, 2 or 3) -> (k,) the scene's z of the roof, or of the ground where there is none."""
        return _known(positions, lambda xy: self._scene.surfaces.top(xy)[0])

    def roofs(self, scenario: Scenario) -> Roofs:
        """The scene's roofs over the area of `scenario`, to give to its study as `prior`."""
        radio = {"frequency_hz": self._recipe.frequency_hz, "mast_m": self.antenna_height_m}
        return Roofs.over(scenario, lambda xy: self._scene.surfaces.top(xy)[0], **radio)

    def is_indoors(self, positions: ArrayLike) -> NDArray[np.bool_]:
        """(k, 2 or 3) -> (k,) whether there is a roof above. A 2-D position stands on the roof."""
        points = self._in_3d(positions)
        return points[:, 2] < self._scene.surfaces.top(points[:, :2])[0] - ROUNDING_M

    def check_heights(self, positions: ArrayLike, names: Sequence[str] | None = None) -> None:
        """Raise `BuriedAntenna` if one of `positions` (k, 2 or 3) is under the ground."""
        points = checks.points("positions", positions)
        if points.shape[1] == 2 or self._scene.surfaces.bounds is None:
            return
        ground_m = self._scene.surfaces.ground_m(points[:, :2])
        for row in np.flatnonzero(ground_m - points[:, 2] > ROUNDING_M)[:1]:
            (x, y, z), depth_m = points[row], float(ground_m[row] - points[row, 2])
            raise BuriedAntenna(
                points[row].tolist(),
                depth_m / np.hypot(1, MAX_SLOPE),  # all that is this near is buried too
                f"The antenna {f'of {names[row]} ' if names is not None else ''}at "
                f"({x:g}, {y:g}, {z:g}) is {depth_m:.1f} m under the ground, which is at "
                f"z = {ground_m[row]:.2f} there. z is an elevation in the scene: add the ground's "
                "elevation to a height above the ground.",
            )

    def rooftop_sites(self, count: int) -> Array:
        """(count, 3) antenna positions spread over the area's roofs.

        They are the first points of a Halton sequence that fall on a roof, so a larger count
        extends a smaller one.
        """
        count = at_most("count", count, MAX_SITES)
        sequence, sites = qmc.Halton(2, scramble=False), np.empty((0, 3))
        sequence.fast_forward(1)  # its first point is the area's corner
        for _ in range(25):
            unit = sequence.random(max(4096, 4 * count))
            xy = np.round(self.lower + (self.upper - self.lower) * unit, 2)
            top_m, slope = self._scene.surfaces.top(xy)
            on_roof = top_m - self._scene.surfaces.ground_m(xy) >= MIN_ROOF_M
            on_roof &= np.hypot(*slope.T) <= MAX_SLOPE
            sites = np.vstack([sites, self._antennas(xy, top_m)[on_roof]])
            sites = sites[np.sort(np.unique(sites, axis=0, return_index=True)[1])]
            if len(sites) >= count:
                return sites[:count]
        raise ValueError(
            f"Found only {len(sites)} of {count} sites on roofs at least {MIN_ROOF_M:g} m high. "
            "Widen lower and upper, or list your own positions with Sites."
        )

    def building_height_m(self, positions: ArrayLike) -> Array:
        """(k, 2 or 3) -> (k,) from the ground to the top surface; NaN beyond the scene."""
        xy = checks.points("positions", positions)[:, :2]
        return self._scene.surfaces.top(xy)[0] - self._scene.surfaces.ground_m(xy)

    def _in_3d(self, positions: ArrayLike) -> Array:
        points = checks.points("positions", positions)
        self.check_heights(points)
        return points if points.shape[1] == 3 else self._antennas(points, self.roof_m(points))

    def _antennas(self, xy: Array, top_m: Array) -> Array:
        """To the centimetre, so that rounding errors of the tracer do not move a site."""
        return np.column_stack([xy, np.round(top_m + self.antenna_height_m, 2)])


def _known(positions: ArrayLike, height_m: Callable[[Array], Array]) -> Array:
    points = checks.points("positions", positions)
    if np.isnan(z_m := height_m(points[:, :2])).any():
        raise ValueError(
            f"The position {points[np.isnan(z_m)][0]} has no roof or ground under it. Keep "
            "stations within the scene, or give them an elevation z."
        )
    return z_m
