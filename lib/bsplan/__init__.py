"""Base-station positions and transmit powers from few channel simulations.

The names below are the public interface. `read_map`, `Roofs`, `Sectors` and `SionnaSimulator` come
from the package `bsplan_extras`, which is loaded only when one of its features is first used.
"""

import sys
from typing import Any

from bsplan import plugins
from bsplan._aliases import AliasFinder
from bsplan._extras import ALIASES, OFFERED
from bsplan.bo.engine import Engine
from bsplan.methods.base import Method
from bsplan.methods.maps import Map
from bsplan.radio.objectives import Objective, throughput
from bsplan.radio.regions import Box, Sites
from bsplan.radio.scenario import Scenario
from bsplan.simulators.shadowed import ShadowedChannel
from bsplan.study.optimize import optimize, optimize_channels
from bsplan.study.records import InvalidSite, Request
from bsplan.study.result import Result
from bsplan.study.study import Study

__version__ = "0.2.0"

__all__ = [
    "Box",
    "Engine",
    "InvalidSite",
    "Map",
    "Method",
    "Objective",
    "Request",
    "Result",
    "Scenario",
    "ShadowedChannel",
    "Sites",
    "Study",
    "optimize",
    "optimize_channels",
    "throughput",
]
__all__ += OFFERED["names"]

sys.meta_path.insert(0, AliasFinder(ALIASES))


def __getattr__(name: str) -> Any:
    if name in OFFERED["names"]:
        return plugins.load("name", name, OFFERED["names"])
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
