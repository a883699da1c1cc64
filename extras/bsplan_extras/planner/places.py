"""Which position a planner means by a name or coordinates. A slip would last, so it is refused."""

import numpy as np

from bsplan import checks
from bsplan.checks import Array
from bsplan.radio.regions import Box, Sites
from bsplan.study.folder import Store
from bsplan_extras.io.coordinates.points import show
from bsplan_extras.planner.exchange import Request
from bsplan_extras.planner.frame import MAX_REACH_M
from bsplan_extras.planner.map_checks import stored_maps
from bsplan_extras.planner.plan import Plan

SNAP_M = 1.0


def named_sites(plan: Plan) -> list[tuple[str, tuple[float, ...]]]:
    """Each (name, position) once. A fixed station's own name counts as one of its site."""
    lists = {station.region: station.site_names for station in plan.stations}  # some share one
    found = [(name, site) for names in lists.values() for site, name in names.items() if name]
    for index, station in enumerate(plan.stations):
        if plan.scenario.is_fixed(index):
            found.append((station.name, tuple(station.region.lower.tolist())))
    return list(dict.fromkeys(found))


def some(names: list[str]) -> str:
    """The first few of `names`, for a message."""
    more = f" and {len(names) - 3:,} more" if len(names) > 3 else ""
    return ", ".join(names[:3]) + more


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


def by_name(plan: Plan, requests: list[Request], name: str) -> Array:
    """The position of a site's name, or of a tag that is waiting."""
    named = [(r.tag, tuple(r.position.tolist())) for r in requests]
    named += named_sites(plan)
    found = {site for known, site in named if name in (known, f"'{known}")}
    if len(found) > 1:
        raise ValueError(f"{len(found)} sites are called {name!r}. Give one with --at X Y.")
    if not found:
        spelt = {known.lower(): known for known, _ in named}
        close = checks.suggestion(name, list(spelt.values())[:5000])
        close = f" Did you mean {spelt[name.lower()]!r}?" if name.lower() in spelt else close
        raise ValueError(
            f"{name!r} is neither a site's name nor a tag in ask.csv.{close} "
            "A position can be given with --at X Y."
        )
    return np.array(found.pop())


def by_position(plan: Plan, requests: list[Request], at: list[float], radius_m: float) -> Array:
    """The listed, asked or simulated position next to `at`; else `at`, if it is near a region."""
    scenario, point = plan.scenario, np.array(at)
    if not 2 <= len(point) <= scenario.n_dims or not np.isfinite(point).all():
        raise ValueError(f"--at takes X Y{' [Z]' * (scenario.n_dims == 3)} in metres, not {at}.")
    lists = [region.positions for region in scenario.regions if isinstance(region, Sites)]
    lists += [position for position, _, _ in stored_maps(Store(plan.folder, scenario))]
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
