"""The places of the scoreboard, each with every map and with a cheap model that a planner has."""

from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import outside_data

import bsplan
from bsplan.checks import Array

TRACES = Path(__file__).parents[2] / "results" / "local" / "traces"
# The corners of the area, and the number of rooftops. Munich is that of the notebooks.
CITIES = {
    "munich": ((-500, -600), (500, 400), 400),
    "florence": ((-400, -450), (400, 450), 160),
    "san_francisco": ((-450, -450), (550, 450), 160),
}
NAMES = (*outside_data.SIZES, *CITIES)


class Place(NamedTuple):
    """True maps (n_sites, n_rx), a prior, and the keywords of the `Scenario`."""

    receivers: Array
    sites: Array
    gain_db: Array
    prior: Any
    n_tx: int
    radio: dict[str, float]


def table(sites: Array, gain_db: Array) -> Callable[[Array], Array]:
    """A simulator that looks its maps up."""
    row_of = {tuple(site): row for row, site in enumerate(sites.tolist())}
    return lambda positions: gain_db[[row_of[tuple(each)] for each in positions.tolist()]]


def outside(name: str, data: Path) -> Place:
    """The field's maps play the simulator, and the set's other maps are the prior."""
    receivers, sites, cheap_db, gain_db, _ = getattr(outside_data, name)(data)
    n_tx, power_mw = outside_data.SIZES[name]
    return Place(
        receivers, sites, gain_db, table(sites, cheap_db), n_tx, {"max_power_mw": power_mw}
    )


def traced(name: str) -> Place:
    lower, upper, n_sites = CITIES[name]
    city = bsplan.SionnaSimulator(
        name, antenna_height_m=10.0, cell_m=20.0, lower=lower, upper=upper, cache=TRACES
    )
    sites = city.rooftop_sites(n_sites)
    roofs = city.roofs(bsplan.Scenario(city.receivers, [bsplan.Sites(sites)]))
    radio = {"max_power_mw": 10_000.0, "noise_dbm_per_hz": -174.0 + 7.0}
    return Place(np.array(city.receivers), sites, city(sites), roofs, 5, radio)
