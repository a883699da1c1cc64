"""Which position a planner means by a name or coordinates. A slip would last, so it is refused."""

from collections.abc import Sequence

import numpy as np

from bsplan import checks
from bsplan.checks import Array
from bsplan.methods.maps import Map
from bsplan.radio.regions import Box, Sites
from bsplan.study.study import Study
from bsplan_extras.io.coordinates.points import show
from bsplan_extras.planner.exchange import Request
from bsplan_extras.planner.frame import MAX_REACH_M
from bsplan_extras.planner.plan import Plan
from bsplan_extras.planner.words import some as some  # which was here in version 0.2

SNAP_M = 1.0


def named_sites(plan: Plan) -> list[tuple[str, tuple[float, ...]]]:
    return plan.named_sites


def listed(plan: Plan) -> list[Array]:
    """The positions (k, 2 or 3) in each of the plan's lists of sites."""
    return [region.positions for region in plan.scenario.regions if isinstance(region, Sites)]


def of_map(plan: Plan, at: Array) -> Array:
    """The position of a map from earlier work: the listed site next to `at`, or else `at`."""
    scenario = plan.scenario
    if len(nearest := _nearest(plan, listed(plan), at)) == 1:
        return nearest[0]
    lower, upper = scenario.footprint
    if np.linalg.norm(at[:2] - np.clip(at[:2], lower, upper)) > MAX_REACH_M:
        raise ValueError(f"{show(at)} is far from the area. Give x and y in the plan's metres.")
    if len(at) < scenario.n_dims:
        raise ValueError(f"No single listed site is at {show(at)}, so give the antenna's z too.")
    return at


def of_stored_map(plan: Plan, maps: list[Map], at: list[float]) -> Array:
    """The position of the one of `maps` that is next to `at`."""
    point = np.array(at)
    if len(nearest := _nearest(plan, [each.position for each in maps], point)) > 1:
        raise ValueError(f"{len(nearest)} maps are at {show(point)}. Give --at X Y Z, or a tag.")
    if not len(nearest):
        raise ValueError(
            f"No map is within {SNAP_M:g} m of {show(point)}. `bsplan status {plan.path}` lists "
            "the study's maps."
        )
    return nearest[0]


def by_name(plan: Plan, requests: Sequence[Request], name: str) -> Array:
    """The position of a site's name, or of the tag of one of `requests`."""
    named = [(r.tag, tuple(r.position.tolist())) for r in requests] + plan.named_sites
    found = {site for known, site in named if name in (known, f"'{known}")}
    if len(found) > 1:
        raise ValueError(f"{len(found)} sites are called {name!r}. Give one with --at X Y.")
    if not found:
        names = [known for known, _ in named]
        alike = [known for known in names if known.lower() == name.lower()]
        close = checks.suggestion(name, alike or names[:5000])
        raise ValueError(
            f"{name!r} is neither a site's name nor a tag of this study.{close} "
            "A position can be given with --at X Y."
        )
    return np.array(found.pop())


def by_position(plan: Plan, requests: list[Request], at: list[float], radius_m: float) -> Array:
    """The listed, asked or simulated position next to `at`; else `at`, if it is near a region."""
    scenario, point = plan.scenario, np.array(at)
    known = listed(plan) + [request.position for request in requests]
    if log := Study.read(plan.folder):
        known += [each.position for each in (*log.maps, *log.retracted_maps)]
    if len(nearest := _nearest(plan, known, point)) == 1:
        return nearest[0]

    positions, distance_m = _distances(plan, known, point)
    near = list(positions[distance_m <= radius_m])
    for box in (region for region in scenario.regions if isinstance(region, Box)):
        lower, upper = box.lower[: len(point)], box.upper[: len(point)]
        if np.linalg.norm(point - np.clip(point, lower, upper)) <= radius_m:
            near += [box.lower, box.upper]
    if not near:
        raise ValueError(
            f"No station can stand within {radius_m:g} m of {show(point)}, so nothing was marked. "
            "Check the position, or raise --radius-m."
        )
    if len(point) == scenario.n_dims:
        return point
    heights_m = {position[2] for position in near}
    if len(heights_m) > 1:
        raise ValueError(f"Stations near {show(point)} differ in height. Give --at X Y Z.")
    return np.append(point, heights_m.pop())


def _nearest(plan: Plan, known: list[Array], at: Array) -> Array:
    """(k, 2 or 3) the nearest of `known` within `SNAP_M` of `at`. Several may differ only in z."""
    positions, distance_m = _distances(plan, known, at)
    return positions[distance_m == distance_m.min(initial=SNAP_M)]


def _distances(plan: Plan, known: list[Array], at: Array) -> tuple[Array, Array]:
    """The different positions in `known`, and how far each is from `at`, which may lack a z."""
    n_dims = plan.scenario.n_dims
    if not 2 <= len(at) <= n_dims or not np.isfinite(at).all():
        raise ValueError(f"A position is X Y{' [Z]' * (n_dims == 3)} in metres, not {at.tolist()}.")
    positions = np.unique(np.vstack([np.empty((0, n_dims)), *known]), axis=0)
    return positions, np.linalg.norm(positions[:, : len(at)] - at, axis=1)
