"""The question that a study answers: all that is not the simulator or its maps, as JSON."""

import hashlib
import inspect
import json
from contextlib import suppress
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np

from bsplan.methods.base import Method, Problem
from bsplan.plugins import as_json
from bsplan.radio.objectives import BoundOwnObjective
from bsplan.radio.regions import Box, Region
from bsplan.study.log import Log
from bsplan.study.records import OtherQuestion, OtherReceivers


class Question:
    """A problem and its method, in the form in which a folder stores and compares them.

    Only a method that `takes_singles`, maps of no design of its own, may change its question.

    Attributes:
        described: the JSON. It leaves out the options that the method ignores.
        id: a short hash. Options at their defaults do not count, so new ones leave it alone.
    """

    def __init__(
        self, name: str, method: type[Method], problem: Problem, takes_singles: bool
    ) -> None:
        scenario, objective = problem.ground.scenario, problem.scorer.objective
        self._method, self._n_dims, self._may_change = method, scenario.n_dims, takes_singles
        self.described: dict[str, Any] = {
            "receivers": _digest(scenario.receivers),
            "regions": [_region(region) for region in scenario.regions],
            "excluded": [_region(zone) for zone in scenario.excluded],
            "max_power_mw": _per_station(scenario.max_power_mw),
            "min_power_mw": _per_station(scenario.min_power_mw),
            "bandwidth_hz": scenario.bandwidth_hz,
            "noise_dbm_per_hz": scenario.noise_dbm_per_hz,
            "objective": objective.name,
            "threshold_db": objective.threshold_db,
            "threshold_dbm": objective.threshold_dbm,
            "weights": None if objective.weights is None else _digest(objective.weights),
            "method": name,
            "seed": problem.seed,
        }
        if takes_singles:  # the paper's methods know nothing of cost
            costs = [r.cost if isinstance(r, Box) else r.costs for r in scenario.regions]
            if any(each is not None for each in costs):
                self.described["costs"] = [None if c is None else _digest(c) for c in costs]
        self._defaults = {field.name: as_json(field.default) for field in fields(problem.settings)}
        self._defaults["min_power_mw"] = 0.0
        for option, value in problem.settings.as_options().items():
            if option not in method.ignored_options:
                self.described[option] = as_json(value)
        own: list[Any] = []
        if isinstance(problem.scorer, BoundOwnObjective):
            self.described["objective_class"] = problem.scorer.name
            self.described["variables"] = as_json(getattr(objective, "variables", None) or None)
            own.append(as_json(vars(objective)))
            with suppress(OSError, TypeError):
                own.append(inspect.getsource(type(objective)))
        telling = {k: v for k, v in self.described.items() if v != self._defaults.get(k)}
        self.id = hashlib.sha256(json.dumps([telling, own], sort_keys=True).encode()).hexdigest()
        self.id = self.id[:12]

    def is_first_of(self, log: Log, folder: Path) -> bool:
        """Whether the study began with this question. If it cannot take this one, raise.

        A key that the stored question lacks stands for its default.
        """
        stored = log.first_question
        differences = [
            key if isinstance(was, list | dict) else f"{key} ({_shown(was)}, now {_shown(now)})"
            for key in stored | self.described
            if key not in self._method.ignored_options
            and (was := stored.get(key, self._defaults.get(key)))
            != (now := self.described.get(key))
        ]
        begins = f"The study in {folder} has a different scenario or settings:"
        if stored["receivers"] != self.described["receivers"]:
            raise OtherReceivers(
                f"{begins} receivers. Its maps do not fit these. Restore them, or use a new folder."
                " If they come from a Sionna scene and an earlier release, see docs/sionna.md."
            )
        if log.n_dims != self._n_dims:
            raise OtherReceivers(
                f"{begins} regions. Its maps are of positions with {log.n_dims} coordinates, not "
                f"{self._n_dims}. Give the stations as many, or use a new folder."
            )
        if differences and not self._may_change:
            error = OtherQuestion(
                f"{begins} {'; '.join(differences)}. Restore them, or use a new folder. To carry "
                'the maps over, open this folder with method="reuse", which answers any question '
                "from them; or give the new study's add_maps those of Study.read(folder).maps."
            )
            error.differences = tuple(differences)
            raise error
        return not differences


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


def _shown(value: Any) -> str:
    return "the default" if value is None else repr(value)
