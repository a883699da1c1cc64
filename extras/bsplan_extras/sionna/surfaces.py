"""Where a scene's ground and roofs are, and whether it stands upright."""

from types import ModuleType
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components

from bsplan.checks import Array

MAX_PAVING_M = 0.5  # surfaces this close to the ground, such as roads, are still outdoors
MAX_SLOPE = 2.0  # rise over run; anything steeper is a wall or a spire
WALL_SLOPE = 10.0  # not even a cliff is steeper
MAX_ROOF_M2 = 100_000.0  # a larger sheet is terrain, whatever it stands on
MIN_TERRAIN_WIDTH_M = 50.0  # a narrower sheet with no walls is a bridge or a canopy
EAVES_M = 3.0  # how far a roof may reach beyond its walls


class Surfaces:
    """Heights in a Mitsuba scene. An empty scene is level, at z = 0.

    A *sheet* is a connected surface without its walls. It is terrain if it is too large to be a
    roof, or if it is wide and has no walls along most of its rim. With `ground="terrain"`, the
    ground is the highest terrain at each place, so a plane or a floor under it does not count.
    Where there is none, and with `ground="lowest"`, it is the lowest surface.

    Attributes:
        bounds: (2, 3) the scene's lowest and highest corner, or None if it is empty.
    """

    def __init__(self, mi: ModuleType, scene: Any, ground: str) -> None:
        self._mi, self._scene, self._terrain = mi, scene, None
        box = scene.bbox()
        self.bounds = np.array([box.min, box.max], dtype=float) if box.valid() else None
        if self.bounds is not None and ground == "terrain":
            points, faces = _welded(scene)
            _check_up_axis(points, faces)
            sheets = _Sheets(points, faces, WALL_SLOPE)
            if len(terrain := sheets.faces[self._is_terrain(sheets)[sheets.of_face]]):
                shape = mesh(mi, "bsplan-terrain", points, terrain)
                self._terrain = mi.load_dict({"type": "scene", "terrain": shape})
                self._check_not_upside_down(sheets, points[faces])

    def top(self, xy: Array) -> tuple[Array, Array]:
        """Height (k,) and slope (k, 2) of the roof or open ground; NaN where there is none."""
        return self._cast(self._scene, xy, -1)

    def ground_m(self, xy: Array) -> Array:
        """(k,) the height of the ground, which may be under a building."""
        lowest_m = self._cast(self._scene, xy, 1)[0]
        if self._terrain is None:
            return lowest_m
        terrain_m = self._cast(self._terrain, xy, -1)[0]
        return np.where(terrain_m > lowest_m + 1e-3, terrain_m, lowest_m)  # beyond rounding

    def _cast(self, scene: Any, xy: Array, sign: int) -> tuple[Array, Array]:
        if self.bounds is None:
            return np.zeros(len(xy)), np.zeros((len(xy), 2))
        start_m = self.bounds[0, 2] - 1 if sign > 0 else self.bounds[1, 2] + 1
        origins = np.column_stack([xy, np.full(len(xy), start_m)])
        point, normal = self._hit(scene, origins, np.tile([0, 0, sign], (len(xy), 1)))
        with np.errstate(divide="ignore", invalid="ignore"):
            return point[:, 2], -normal[:, :2] / normal[:, 2:]

    def _hit(self, scene: Any, origins: Array, ways: Array) -> tuple[Array, Array]:
        """The point (k, 3) that each ray meets first, or NaN, and the normal (k, 3) there."""
        mi, count = self._mi, len(origins)
        size = max(1024, 1 << count.bit_length())  # Dr.Jit compiles anew for each number of rays
        rays = np.resize(np.hstack([origins, ways]), (size, 6)).T.astype(np.float32, "C")
        start, way = mi.Point3f(*map(mi.Float, rays[:3])), mi.Vector3f(*map(mi.Float, rays[3:]))
        hit = scene.ray_intersect(mi.Ray3f(start, way))
        found = columns(*hit.p, *hit.n, hit.is_valid())[:count]
        return np.where(found[:, 6:], found[:, :3], np.nan), found[:, 3:6]

    def _is_terrain(self, sheets: "_Sheets") -> NDArray[np.bool_]:
        """(n_sheets,)"""
        if not len(sheets.faces):
            return np.zeros(0, dtype=bool)
        middle, inwards, length_m, of_edge = sheets.rims()
        has_wall = np.zeros(len(middle), dtype=bool)
        for rise_m in (-1, 1):  # under a roof, and over a floor
            origins = middle - 0.3 * inwards + (0, 0, rise_m)
            point, normal = self._hit(self._scene, origins, inwards)
            is_near = np.linalg.norm(point - origins, axis=1) < EAVES_M
            has_wall |= is_near & ~_is_level(normal, MAX_SLOPE)
        rim_m, walled_m = (
            np.bincount(of_edge, weights, len(sheets.area_m2))
            for weights in (length_m, length_m * has_wall)
        )
        is_open = (walled_m < rim_m / 2) & (4 * sheets.area_m2 >= MIN_TERRAIN_WIDTH_M * rim_m)
        z_m = sheets.points[:, 2]
        is_ceiling = np.full(len(rim_m), np.ptp(z_m) > 2 and sheets.n_wide > 1)  # of a room
        is_ceiling[sheets.of_face[z_m[sheets.faces].min(axis=1) < z_m.max() - MAX_PAVING_M]] = False
        is_large = sheets.area_m2 >= min(0.8 * sheets.scene_m2, MAX_ROOF_M2)
        return is_open | (is_large & ~is_ceiling)

    def _check_not_upside_down(self, sheets: "_Sheets", corners: Array) -> None:
        walls = corners[~_is_level(_normals(corners), WALL_SLOPE)]
        if len(walls) and sheets.n_wide == 1:
            walls = (walls.min(axis=1) + walls.max(axis=1)) / 2
            depth_m = self._cast(self._terrain, walls[:, :2], -1)[0] - walls[:, 2]
            is_within = (np.abs(walls - sheets.centre) < 0.49 * sheets.size_m)[:, :2].all(axis=1)
            if np.mean(is_within & (depth_m > 1)) > 0.9:
                raise _not_upright("its buildings hang under its ground", "y", 180)


class _Sheets:
    """The connected parts of those `faces` (n, 3) that are no steeper than `max_slope`."""

    def __init__(self, points: Array, faces: NDArray[np.intp], max_slope: float) -> None:
        normals = _normals(points[faces])
        is_level = _is_level(normals, max_slope)
        self.points, self.faces = points, faces[is_level]
        links = self.faces[:, :2].ravel(), self.faces[:, 1:].ravel()
        graph = coo_array((np.ones(len(links[0])), links), shape=(len(points),) * 2)
        labels = connected_components(graph, directed=False)[1][self.faces[:, 0]]
        self.of_face = np.unique(labels, return_inverse=True)[1]
        self.area_m2 = np.bincount(self.of_face, np.abs(normals[is_level, 2]) / 2)  # from above
        self.size_m = np.ptp(points, axis=0)
        self.centre = points.min(axis=0) + self.size_m / 2
        self.scene_m2 = self.size_m[0] * self.size_m[1]
        self.n_wide = int(np.sum(self.area_m2 > self.scene_m2 / 2))

    def rims(self) -> tuple[Array, Array, Array, NDArray[np.intp]]:
        """For each edge at which a sheet ends: its middle, the way in, its length, its sheet."""
        a, b, c = (np.roll(self.faces, -turn, axis=1).ravel() for turn in range(3))
        names = np.minimum(a, b) * len(self.points) + np.maximum(a, b)
        _, first, count = np.unique(names, return_index=True, return_counts=True)
        rim = first[count == 1]
        start, end, inner = (self.points[corner[rim]] for corner in (a, b, c))
        across = np.cross(end - start, (0, 0, 1))
        length_m = np.linalg.norm(across, axis=1)
        across *= (np.sign(np.sum(across * (inner - start), axis=1)) / length_m)[:, None]
        return (start + end) / 2, across, length_m, self.of_face[rim // 3]


def columns(*arrays: Any) -> Array:
    """(k, n) from n flat arrays of Dr.Jit's. For a nested one it would compile anew for each k."""
    import drjit as dr

    dr.eval(arrays)
    return np.column_stack([np.array(each, dtype=float) for each in arrays])


def mesh(mi: ModuleType, name: str, points: Array, faces: NDArray[np.intp]) -> Any:
    """Mitsuba's mesh of the triangles `faces` (n, 3), which number the `points` (k, 3)."""
    made = mi.Mesh(name, len(points), len(faces))
    made.set_id(name)
    buffers = mi.traverse(made)
    buffers["vertex_positions"] = points.astype(np.float32).ravel()
    buffers["faces"] = faces.astype(np.uint32).ravel()
    buffers.update()
    return made


def _welded(scene: Any) -> tuple[Array, NDArray[np.intp]]:
    """All meshes as one, in which corners at the same centimetre are the same point."""
    corners = [
        np.array(shape.vertex_positions_buffer()).reshape(-1, 3)[np.array(shape.faces_buffer())]
        for shape in scene.shapes()
    ]
    exact = np.vstack(corners).astype(float)
    _, first, faces = np.unique(exact.round(2) + 0.0, True, True, axis=0)
    return exact[first], faces.reshape(-1, 3)


def _normals(corners: Array) -> Array:
    """(n, 3, 3) -> (n, 3), each as long as twice its triangle's area."""
    return np.cross(corners[:, 1] - corners[:, 0], corners[:, 2] - corners[:, 0])


def _is_level(normals: Array, max_slope: float) -> NDArray[np.bool_]:
    return np.hypot(normals[:, 0], normals[:, 1]) < max_slope * np.abs(normals[:, 2])


def _check_up_axis(points: Array, faces: NDArray[np.intp]) -> None:
    """Refuse a scene in which one sheet spans the view along x or y, and none that along z."""
    if (upright := _Sheets(points, faces, MAX_SLOPE)).n_wide:
        return
    for axis, order, about, degrees in [("y", [2, 0, 1], "x", 90), ("x", [1, 2, 0], "y", -90)]:
        turned = _Sheets(points[:, order], faces, MAX_SLOPE)
        if turned.n_wide and turned.area_m2.max() > upright.area_m2.max(initial=0):
            raise _not_upright(f"its ground faces along {axis}, so {axis} is up", about, degrees)


def _not_upright(sign: str, about: str, degrees: int) -> ValueError:
    return ValueError(
        f"The scene's z axis does not point up: {sign}. Export it again with z up (in Blender, "
        f'Forward Y and Up Z), or put <transform name="to_world"><rotate {about}="1" '
        f'angle="{degrees}"/></transform> into every shape. If it is upright, set ground to '
        '"lowest".'
    )
