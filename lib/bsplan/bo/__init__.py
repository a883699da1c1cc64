"""Bayesian optimisation on the unit cube. Knows nothing of radio."""

from bsplan.bo.algorithm import ENGINES, MAXIMISERS, Search, fit, maximise, next_point
from bsplan.bo.model import KERNELS, Surrogate

__all__ = [
    "ENGINES",
    "KERNELS",
    "MAXIMISERS",
    "Search",
    "Surrogate",
    "fit",
    "maximise",
    "next_point",
]
