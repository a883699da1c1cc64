"""Which position a planner means by a name or coordinates. A slip would last, so it is refused."""

import numpy as np

from bsplan import checks
from bsplan.checks import Array
from bsplan.methods.maps import Map
from bsplan.radio.regions import Box, Sites
from bsplan.study.study import Study
from bsplan_extras.io.coordinates.points import show
from bsplan_extras.planner.exchange import AskRow
from bsplan_extras.planner.frame import MAX_REACH_M
from bsplan_extras.planner.plan import Plan

SNAP_M = 1.0


def of_map(plan: Plan, at: Array) -> Array:
    """The position of a map from earlier work: the listed site next to `at`, or else `at`."""
    scenario = plan.scenario
    if not 2 <= len(at) <= scenario.n_dims or not np.isfinite(at).all():
        raise ValueError(f"A position is X Y{' [Z]' * (scenario.n_dims == 3)}, not {at.tolist()}.")
    lists = [region.positions for region in scenario.regions if isinstance(region, Sites)]
    sites = np.unique(np.vstack([np.empty((0, scenario.n_dims)), *lists]), axis=0)
    distance_m = np.linalg.norm(sites[:, : len(at)] - at, axis=1)
    if len(nearest := sites[distance_m == distance_m.min(initial=SNAP_M)]) == 1:
        return nearest[0]
    lower, upper = scenario.footprint
    if np.linalg.norm(at[:2] - np.clip(at[:2], lower, upper)) > MAX_REACH_M:
        raise ValueError(f"{show(at)} is far from the area. Give x and y in the plan's metres.")
    if len(at) < scenario.n_dims:
        raise ValueError(f"No single listed site is at {show(at)}, so give the antenna's z too.")
    return at


def of_stored_map(plan: Plan, maps: list[Map], at: list[float]) -> Array:
    """The position of the one of `maps` that is next to `at`."""
    point, n_dims = _point(plan, at), plan.scenario.n_dims
    known = np.unique(np.reshape([each.position for each in maps], (-1, n_dims)), axis=0)
    distance_m = np.linalg.norm(known[:, : len(point)] - point, axis=1)
    if len(nearest := known[distance_m == distance_m.min(initial=SNAP_M)]) > 1:
        raise ValueError(f"{len(nearest)} maps are at {show(point)}. Give --at X Y Z, or a tag.")
    if not len(nearest):
        raise ValueError(
            f"No map is within {SNAP_M:g} m of {show(point)}. `bsplan status {plan.path}` lists "
            "the study's maps."
        )
    return nearest[0]


def by_name(plan: Plan, requests: list[AskRow], name: str) -> Array:
    """The position of a site's name, or of a tag that is waiting."""
    named = [(r.tag, tuple(r.position.tolist())) for r in requests]
    named += plan.named_sites
    found = {site for known, site in named if name in (known, f"'{known}")}
    if len(found) > 1:
        raise ValueError(f"{len(found)} sites are called {name!r}. Give one with --at X Y.")
    if not found:
        spelt = {known.lower(): known for known, _ in named}
        close = checks.suggestion(name, list(spelt.values())[:5000])
        close = f" Did you mean {spelt[name.lower()]!r}?" if name.lower() in spelt else close
        raise ValueError(
            f"{name!r} is neither a site's name nor a tag of this study.{close} "
            "A position can be given with --at X Y."
        )
    return np.array(found.pop())


def by_position(plan: Plan, requests: list[AskRow], at: list[float], radius_m: float) -> Array:
    """The listed, asked or simulated position next to `at`; else `at`, if it is near a region."""
    scenario, point = plan.scenario, _point(plan, at)
    lists = [region.positions for region in scenario.regions if isinstance(region, Sites)]
    if log := Study.read(plan.folder):
        lists += [each.position for each in (*log.maps, *log.retracted_maps)]
    known = np.vstack([np.empty((0, scenario.n_dims)), *lists, *(r.position for r in requests)])
    known = np.unique(known, axis=0)
    distance_m = np.linalg.norm(known[:, : len(point)] - point, axis=1)
    nearest = known[distance_m == distance_m.min(initial=SNAP_M)]
    if len(nearest) == 1:
        return nearest[0]

    boxes = [region for region in scenario.regions if isinstance(region, Box)]
    near = list(known[distance_m <= radius_m])
    for box in boxes:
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


def _point(plan: Plan, at: list[float]) -> Array:
    n_dims = plan.scenario.n_dims
    if not 2 <= len(at) <= n_dims or not np.isfinite(at).all():
        raise ValueError(f"--at takes X Y{' [Z]' * (n_dims == 3)} in metres, not {at}.")
    return np.array(at)
