"""Base-station positions and transmit powers from few channel simulations.

The names below are the public interface. Submodules serve the notebooks and may change.
"""

from bsplan.radio.objectives import Objective, throughput
from bsplan.radio.regions import Box, Sites
from bsplan.radio.scenario import Scenario
from bsplan.simulators.mapfiles import read_map
from bsplan.simulators.shadowed import ShadowedChannel
from bsplan.simulators.sionna import SionnaSimulator
from bsplan.study.optimize import optimize, optimize_channels
from bsplan.study.result import Result
from bsplan.study.study import InvalidSite, Study

__version__ = "0.1.0"

__all__ = [
    "Box",
    "InvalidSite",
    "Objective",
    "Result",
    "Scenario",
    "ShadowedChannel",
    "SionnaSimulator",
    "Sites",
    "Study",
    "optimize",
    "optimize_channels",
    "read_map",
    "throughput",
]
