"""What every format of layer is read into: features, each with its points and polygons."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np

from bsplan.checks import Array
from bsplan_extras.io.coordinates import projection
from bsplan_extras.io.text.decoding import fault

# The headings that a point's third coordinate gets in a table.
ALTITUDE, ABOVE_GROUND = "altitude", "height above ground"
MAX_PROPERTIES = 10_000_000
_KINDS = ["Point", "LineString", "Polygon"]
_KINDS += [*(f"Multi{kind}" for kind in _KINDS), "GeometryCollection"]


@dataclass
class Feature:
    """One entry of a file, found at `place`: a KML file's line, or else its number from 1.

    Attributes:
        points: each is (x, y) or (longitude, latitude), perhaps with a third coordinate.
        polygons: each is its outline (n, 2), and then those of its holes.
        third: what the third coordinate means, or None if the file says to ignore it.
        is_placed: whether it has any geometry, be that only a line.
    """

    place: int
    properties: dict[str, str]
    points: list[Array] = field(default_factory=list)
    polygons: list[list[Array]] = field(default_factory=list)
    third: str | None = ALTITUDE
    is_placed: bool = False


@dataclass(frozen=True)
class Layer:
    """Features. `counts_in` is the word for their places: line or feature.

    Attributes:
        in_degrees: whether the coordinates are WGS 84 degrees. Otherwise they are the plan's x, y.
        guessed: whether the encoding was.
        notes: what the reader had to assume or leave out.
    """

    path: Path
    features: list[Feature]
    counts_in: str = "feature"
    has_links: bool = False
    guessed: bool = False
    in_degrees: bool = True
    notes: tuple[str, ...] = ()

    def holds(self, kind: str) -> bool:
        """`kind` is "points" or "polygons"."""
        return any(getattr(feature, kind) for feature in self.features)

    def noting(self, message: str) -> "Layer":
        return replace(self, notes=(*self.notes, f"{self.path}: {message}"))

    def nothing_of(self, kind: str, remedy: str) -> ValueError:
        if self.has_links:
            remedy = (
                "Its links to other files are not followed: save what they link to, and name that."
            )
        elif not any(feature.is_placed for feature in self.features):
            remedy = "Nor has it any other geometry. Export the layer again, with its geometry."
        return fault(self.path, None, f"it holds no {kind}. {remedy}")

    def xy(self) -> list[Array]:
        """A view (n, 2) of each point and each ring."""
        found: list[Array] = []
        for feature in self.features:
            found += [point[None, :2] for point in feature.points]
            found += [ring for rings in feature.polygons for ring in rings]
        return found

    def placed(self, system: str | None, crs: str | None) -> "Layer":
        """The layer, whose file defines `system`, in degrees or else in the metres of `crs`."""
        if system is None or projection.is_local(system):
            return replace(self, in_degrees=False).noting(
                "it states no coordinate system, so its coordinates count as x and y in a table do."
            )
        if projection.has_feet(system):  # the heading then has a table refuse these heights
            for feature in self.features:
                feature.third = f"{ALTITUDE} (ft)"
        if projection.is_plans_own(self.path, system, crs):
            return replace(self, in_degrees=False)
        if views := self.xy():
            degrees, start = projection.to_degrees(self.path, system, np.vstack(views)), 0
            for view in views:
                view[:] = degrees[start : start + len(view)]
                start += len(view)
        return self


Layers = dict[str, Callable[[], Layer]]  # for each name in a file, the function that reads it


def positions(given: list[list[Any]]) -> Array:
    """(n, 2 or 3) finite numbers. Otherwise a ValueError or a TypeError."""
    width = min(3, *map(len, given))
    found = np.array([position[:width] for position in given], dtype=np.float64)
    if found.ndim != 2 or width < 2 or not np.isfinite(found).all():
        raise ValueError("these are no positions")
    return found


def add_geometry(feature: Feature, geometry: dict[str, Any] | None) -> None:
    """`geometry` is as in GeoJSON. Damage raises an error that `bad_feature` can explain."""
    if geometry is None:
        return
    if (kind := geometry["type"]) not in _KINDS:
        raise NotImplementedError(f"{kind!r} is no type of geometry, such as 'Point' or 'Polygon'")
    if kind == "GeometryCollection":
        for inner in geometry["geometries"]:
            add_geometry(feature, inner)
        return
    if not len(given := geometry["coordinates"]):
        return
    shapes, feature.is_placed = given if kind.startswith("Multi") else [given], True
    if kind in ("Point", "MultiPoint"):
        feature.points += list(positions(shapes))
    elif kind in ("Polygon", "MultiPolygon"):
        feature.polygons += [[positions(r)[:, :2] for r in rings] for rings in shapes if rings]


def bad_feature(path: Path, counts_in: str, place: int, error: Exception) -> ValueError:
    cause = "its coordinates are no lists of finite numbers, or it is otherwise damaged"
    if isinstance(error, KeyError | NotImplementedError):
        cause = f"it lacks the key {error}" if isinstance(error, KeyError) else str(error)
    return fault(path, place, f"{cause:.200}. Mend or remove the feature.", counts_in)


def check_count(path: Path, n_properties: int) -> None:
    if n_properties > MAX_PROPERTIES:
        raise fault(
            path,
            None,
            f"the limit is {MAX_PROPERTIES:,} properties, over all features. Export only the "
            "features and columns that the plan needs.",
        )
