"""What must stay the same for a study's stored maps and choices to keep their meaning.

A key that version 0.1 did not have is left out while it has its default. So a stored study that
lacks the key means that default, and is compared as such.
"""

import hashlib
from dataclasses import fields
from typing import Any

import numpy as np

from bsplan.methods.base import Problem
from bsplan.methods.settings import Settings
from bsplan.plugins import as_json
from bsplan.radio.objectives import BoundOwnObjective
from bsplan.radio.regions import Box, Region

ALWAYS_STORED = [field.name for field in fields(Settings)[:10]]  # the options of version 0.1


def describe(method: str, problem: Problem) -> dict[str, Any]:
    scenario, objective = problem.ground.scenario, problem.scorer.objective
    identity = {
        "receivers": _digest(scenario.receivers),
        "regions": [_region(region) for region in scenario.regions],
        "excluded": [_region(zone) for zone in scenario.excluded],
        "max_power_mw": _per_station(scenario.max_power_mw),
        "bandwidth_hz": scenario.bandwidth_hz,
        "noise_dbm_per_hz": scenario.noise_dbm_per_hz,
        "objective": objective.name,
        "threshold_db": objective.threshold_db,
        "weights": None if objective.weights is None else _digest(objective.weights),
        "method": method,
        "seed": problem.seed,
    }
    if np.any(scenario.min_power_mw):
        identity["min_power_mw"] = _per_station(scenario.min_power_mw)
    if isinstance(problem.scorer, BoundOwnObjective):
        identity["objective_class"] = problem.scorer.name
    defaults = {field.name: field.default for field in fields(problem.settings)}
    for name, value in problem.settings.as_options().items():
        if name in ALWAYS_STORED or as_json(value) != as_json(defaults[name]):
            identity[name] = as_json(value)
    return identity


def _digest(values: Any) -> dict[str, Any]:
    array = np.asarray(values, dtype="<f8")
    return {"shape": list(array.shape), "sha256": hashlib.sha256(array.tobytes()).hexdigest()}


def _region(region: Region) -> dict[str, Any]:
    if isinstance(region, Box):
        return as_json(region)
    return {"sites": _digest(region.positions)}


def _per_station(power_mw: Any) -> float | list[float]:
    """One number if all stations have the same, however it was given."""
    return float(np.max(power_mw)) if np.ptp(power_mw) == 0 else power_mw.tolist()
