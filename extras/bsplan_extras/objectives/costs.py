"""What stations cost, and when a sum or a target counts as met."""

import numpy as np
from numpy.typing import NDArray

from bsplan.checks import Array
from bsplan.radio.regions import Box, Region
from bsplan.radio.scenario import Scenario

ROUNDING = 1e-12  # so that 0.1 + 0.2 is within 0.3, and 19 of 20 receivers reach 0.95


def reaches(value: float, needed: float) -> bool:
    return bool(value >= needed - ROUNDING * abs(needed))


def costs_in(region: Region) -> Array:
    """The cost of each site of a list, or the one cost (1,) of a box."""
    if isinstance(region, Box):
        return np.array([1.0 if region.cost is None else region.cost])
    count = len(region.positions)
    return np.full(count, float(count > 1)) if region.costs is None else region.costs


def costs_at(scenario: Scenario, positions: Array) -> Array:
    """(k, n_dims) -> (k, n_tx): what each station costs there; infinite off its list."""
    places, columns = list(map(tuple, positions.tolist())), {}
    for key, region in {id(region): region for region in scenario.regions}.items():
        if isinstance(region, Box):
            columns[key] = np.repeat(costs_in(region), len(places))
        else:
            listed = dict(zip(map(tuple, region.positions.tolist()), costs_in(region), strict=True))
            columns[key] = np.array([listed.get(place, np.inf) for place in places])
    return np.column_stack([columns[id(region)] for region in scenario.regions])


def existing(scenario: Scenario) -> NDArray[np.bool_]:
    """(n_tx,) whether each station stands already: it is fixed, and costs nothing."""
    regions = enumerate(scenario.regions)
    return np.array([scenario.is_fixed(i) and not costs_in(region)[0] for i, region in regions])


def least_cost(scenario: Scenario) -> float:
    """No design costs less: each station with a minimum power is built, and at least one is."""
    must = [r for r, least in zip(scenario.regions, scenario.min_share, strict=True) if least]
    total = sum(np.resize(np.sort(costs_in(r)), must.count(r)).sum() for r in set(must))
    return float(max(total, min(costs_in(region).min() for region in scenario.regions)))
