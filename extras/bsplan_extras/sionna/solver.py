"""Sionna's radio map solver, mended so that it diffracts onto receivers that follow the ground.

Sionna RT 2.2 diffracts onto a flat plane only. Its code for a mesh loses every ray, for it starts
the ray inside the edge and ends a second, guarding ray after 1 m. We give that code a sound ray.
The field, its weights and the choice of edges stay Sionna's, and so does all of its own module.
"""

from collections.abc import Callable
from types import FunctionType, ModuleType
from typing import Any

import numpy as np

from bsplan_extras.sionna.surfaces import MAX_PAVING_M, Surfaces, columns

CLEARANCE_M = 0.02  # a ray starts this far along its way, so as not to hit the edge that bent it


def solver(rt: ModuleType, mi: ModuleType, surfaces: Surfaces) -> Any:
    """A `RadioMapSolver` for one transmitter and a mesh of receivers."""
    made = type("Solver", (_Mended, rt.RadioMapSolver), {})()
    made._rt, made._mi, made._surfaces = rt, mi, surfaces
    return made


class _Mended:
    """Methods that stand in for Sionna's private ones of the same names."""

    # Edges that share a slot of this table are dropped, and a mast sees thousands of them.
    _WEDGE_INTERSECTIONS_SIZE = 1_000_003
    _rt: ModuleType
    _mi: ModuleType
    _surfaces: Surfaces

    def _shoot_and_bounce(self, *arguments: Any) -> Any:
        shoot = self._rt.RadioMapSolver._shoot_and_bounce
        return _with(shoot, RadioMapSolver=type(self))(self, *arguments)

    def _evaluate_first_order_diffraction(self, scene: Any, radio_map: Any, *given: Any) -> None:
        import drjit as dr

        rt, mi = self._rt, self._mi
        *others, edges, lit_region = given
        if not len(kept := np.flatnonzero(~self._is_seam(edges))):
            return
        edges = dr.gather(type(edges), edges, mi.UInt(kept.astype(np.uint32)))
        leaving: list[Any] = []
        add_paths = radio_map.add_paths

        def leave(edge: Any, ahead: Any, _normal: Any) -> Any:
            way = dr.normalize(ahead - edge)
            leaving.append(mi.Ray3f(edge + CLEARANCE_M * way, way))
            return leaving[0]

        def guard(start: Any, end: Any) -> Any:
            return mi.Ray3f(leaving[0]) if leaving else rt.utils.spawn_ray_to(start, end)

        def add_outdoors(field: Any, weights: Any, hit: Any, way: Any, tx: Any, *rest: Any) -> None:
            """An edge also bends rays into its building, where a part of a tile may lie."""
            active, up = rest[0], hit.spawn_ray(mi.Vector3f(0, 0, 1))
            active = active & ~scene.mi_scene.ray_test(up, active=active)
            add_paths(field, weights, hit, way, tx, active, *rest[1:])

        radio_map.add_paths = add_outdoors
        evaluate = rt.RadioMapSolver._evaluate_first_order_diffraction
        try:
            _with(evaluate, spawn_ray_towards=leave, spawn_ray_to=guard)(
                self, scene, radio_map, *others, edges, lit_region
            )
        finally:
            del radio_map.add_paths

    def _is_seam(self, edges: Any) -> Any:
        """Whether each is where a mesh ends on the ground, as a wall does. Nothing passes there."""
        end = edges.o + edges.e_hat * edges.length
        found = columns(*edges.o, *end, edges.primn == edges.prim0)
        ends, is_free = found[:, :6].reshape(-1, 3), found[:, 6] > 0
        is_high = ends[:, 2] - self._surfaces.ground_m(ends[:, :2]) > MAX_PAVING_M
        return is_free & ~is_high.reshape(-1, 2).any(axis=1)


def _with(function: Any, **names: Any) -> Callable[..., Any]:
    """A copy of `function` in which these global names stand for other things."""
    return FunctionType(function.__code__, function.__globals__ | names)
