"""The files that people bring and take away, in folders by subject.

Each folder imports only from the lines below its own:

    exported, layers
    rasters, tables
    coordinates
    text

The packages of the extra `geo` load when they are first needed.
"""

from bsplan_extras.io.exported.read import read_map
from bsplan_extras.io.rasters.demand import read_demand

__all__ = ["read_demand", "read_map"]
