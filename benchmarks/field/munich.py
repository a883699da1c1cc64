"""The square kilometre of Munich that the notebooks plan, and sets of rooftops in it."""

import functools
import itertools
from pathlib import Path

import numpy as np

import bsplan
from bsplan.checks import Array
from bsplan.seeds import generator
from bsplan_extras.sionna.physics import Physics

TRACES = Path(__file__).parents[2] / "results" / "local" / "traces"
N_TX, N_SITES, N_DRAWN = 5, 400, 40
AZIMUTHS_DEG, TILTS_DEG = range(0, 360, 30), range(0, 21, 5)
AIMS = list(itertools.product(AZIMUTHS_DEG, TILTS_DEG))
RADIO = {"max_power_mw": 10_000.0, "noise_dbm_per_hz": -174.0 + 7.0}
PHYSICS = vars(Physics())
HEARD_DB = -134.0  # the gain at which a station at full power is as strong as the noise


def simulator(n_rays: int) -> bsplan.SionnaSimulator:
    area = {"lower": (-500, -600), "upper": (500, 400), "cell_m": 20.0}
    return bsplan.SionnaSimulator(antenna_height_m=10.0, n_rays=n_rays, cache=TRACES, **area)


@functools.cache
def traced() -> tuple[bsplan.Scenario, dict[tuple[float, ...], Array]]:
    """The scenario of `N_TX` stations on any of the rooftops, and each rooftop's map."""
    city = simulator(1_000_000)
    sites = city.rooftop_sites(N_SITES)
    scenario = bsplan.Scenario(city.receivers, [bsplan.Sites(sites)] * N_TX, **RADIO)
    return scenario, dict(zip(map(tuple, sites), city(sites), strict=True))


def rooftops(seed: int) -> Array:
    """(N_TX, 3): among `N_DRAWN` random rooftops, each in turn that most new receivers hear."""
    maps = traced()[1]
    drawn = generator(seed, "rooftops").permutation(np.array(list(maps)))[:N_DRAWN]
    reaches, chosen = np.array([maps[tuple(site)] for site in drawn]) > HEARD_DB, []
    for _ in range(N_TX):
        chosen.append(reaches.sum(axis=1).argmax())
        reaches &= ~reaches[chosen[-1]]
    return drawn[chosen]


def every_aim_db(city: bsplan.SionnaSimulator, positions: Array) -> Array:
    """(k, len(AIMS), n_rx) maps traced with the 3GPP pattern."""
    return np.array([[city.trace_aim(position, *aim) for aim in AIMS] for position in positions])
