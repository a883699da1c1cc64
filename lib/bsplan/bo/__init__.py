"""Bayesian optimisation on the unit cube. Knows nothing of radio."""

from bsplan.bo.algorithm import fit, maximise, next_point
from bsplan.bo.engine import BoTorch, Engine
from bsplan.bo.model import KERNELS, Guide, Surrogate
from bsplan.bo.search import ENGINES, MAXIMISERS, Search

__all__ = [
    "ENGINES",
    "KERNELS",
    "MAXIMISERS",
    "BoTorch",
    "Engine",
    "Guide",
    "Search",
    "Surrogate",
    "fit",
    "maximise",
    "next_point",
]
