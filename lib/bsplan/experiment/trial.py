"""One method on one draw of a channel."""

import functools
from dataclasses import dataclass, field, fields
from importlib.metadata import version
from typing import Any

import numpy as np

from bsplan import checks, plugins
from bsplan.experiment.fingerprint import OUR_PACKAGES, code_fingerprint
from bsplan.experiment.own_channel import OwnChannel
from bsplan.experiment.own_code import OwnCode
from bsplan.methods import METHODS, as_method
from bsplan.methods.settings import Settings
from bsplan.radio.objectives import OBJECTIVES, Objective, as_objective
from bsplan.radio.scenario import Scenario
from bsplan.simulators.error import ERROR_KEYWORDS
from bsplan.simulators.shadowed import ShadowedChannel
from bsplan.study.optimize import optimize

LIBRARIES = ("numpy", "scipy", "numba", "torch", "gpytorch", "botorch")
_RADIO = ("max_power_mw", "min_power_mw", "bandwidth_hz", "noise_dbm_per_hz")
_SCENARIO = ("area_m", "cell_m", "regions", *_RADIO)
_CHANNEL = ("path_loss_index", "shadowing_db", "correlation_m", *ERROR_KEYWORDS)
_version = functools.cache(version)


@dataclass(frozen=True)
class Trial:
    """`seed` fixes both the channel and the method's draws, so equal seeds pair two methods.

    The other fields are keywords of `Scenario.paper`, `ShadowedChannel` and `optimize`, and
    their defaults are the paper's. `channel(scenario, seed)` makes a simulator to use in place
    of `ShadowedChannel`. A user's `method`, `objective` and `channel` may each be the object
    or its "module:name".
    """

    method: Any
    n_tx: int
    seed: int
    error_db: float = 0.0
    budget: int = 58
    correlation_m: float = 200.0
    settings: Settings = field(default_factory=lambda: Settings(engine="fast"))
    area_m: float = 1000.0
    cell_m: float = 20.0
    regions: str = "strips"
    path_loss_index: float = 4.0
    shadowing_db: float = 6.0
    max_power_mw: Any = 10.0
    min_power_mw: Any = 0.0
    bandwidth_hz: float = 20e6
    noise_dbm_per_hz: float = -174.0
    error_correlation_m: float = 0.0
    error_repeats: bool = False
    channel: Any = None
    objective: Any = "sum_rate"

    def __post_init__(self) -> None:
        checked: dict[str, Any] = {
            "n_tx": checks.integer("n_tx", self.n_tx, 1),
            "seed": checks.integer("seed", self.seed),
            "budget": checks.integer("budget", self.budget, 1),
            "error_repeats": checks.flag("error_repeats", self.error_repeats),
        }
        for each in fields(self):  # so that 4 and 4.0 dB are one trial
            value = getattr(self, each.name)
            if each.name.endswith("power_mw") and np.ndim(value):
                checked[each.name] = tuple(checks.number(each.name, power) for power in value)
            elif isinstance(each.default, float):
                checked[each.name] = checks.number(each.name, value)
        vars(self).update(checked)
        if self._channel is not None and not callable(self._channel):
            raise ValueError("channel must be a function of (scenario, seed), or its module:name.")
        self._own_code  # noqa: B018 (loads the user's code now, so later edits cannot mix with it)

    def parameters(self) -> dict[str, Any]:
        """The fields and options as JSON, with a user's objects by name."""
        values = {f.name: getattr(self, f.name) for f in fields(self) if f.name != "settings"}
        is_named = isinstance(self.method, str) and self.method in METHODS
        return plugins.as_json(values | self.settings.as_options()) | {
            "method": plugins.name_of(self.method),
            "method_source": None if is_named else _source(self.method),
            "channel": _source(self.channel),
            "objective": _source(self.objective),
            "acquisition": _source(self.settings.acquisition),
            "own_code": self._own_code[0],
        }

    def fingerprint(self) -> str:
        """The hash of the code in bsplan and its extras that decides this trial."""
        return code_fingerprint(self.modules)

    def identity(self) -> dict[str, Any]:
        versions = [_version(library) for library in LIBRARIES]
        return self.parameters() | {"code": self.fingerprint(), "libraries": versions}

    @property
    def modules(self) -> set[str]:
        uses_botorch = "botorch" in (self.settings.engine, self.settings.inner_engine)
        return self._own_code[1] | ({"bsplan.bo.reference"} if uses_botorch else set())

    @property
    def local_modules(self) -> set[str]:
        return self._own_code[2]

    def world(self) -> tuple[Scenario, Any]:
        """The scenario, and the channel: a simulator that also has `true_gain_db`."""
        scenario = Scenario.paper(self.n_tx, **{name: getattr(self, name) for name in _SCENARIO})
        keywords = {name: getattr(self, name) for name in _CHANNEL}
        if self._channel is None:
            return scenario, ShadowedChannel(scenario, self.seed, **keywords)
        changed = {name for name, value in keywords.items() if value != getattr(Trial, name)}
        return scenario, OwnChannel(self._channel, scenario, self.seed, keywords, changed)

    def run(self) -> dict[str, Any]:
        """The final `positions` and `power_mw`, and `mbps`, one value per simulation of the budget.

        `mbps` is the error-free throughput of the design that the method would choose by then.
        With another objective than the paper's, `value` is the same curve for that objective.
        """
        scenario, channel = self.world()
        options: dict[str, Any] = self.settings.as_options() | {"objective": self._objective}
        result = optimize(scenario, channel, self._method, self.budget, self.seed, **options)
        scores = {"mbps": Objective()}
        if self.objective != "sum_rate":
            scores["value"] = self._objective
        rows, now = [], [np.nan] * len(scores)
        for before, design in zip((None, *result.designs), result.designs, strict=False):
            if design is not None and design is not before:
                gain_db = channel.true_gain_db(design.positions)
                now = [score(scenario, gain_db, design.power_mw) for score in scores.values()]
            rows.append(now)
        rows += [now] * (self.budget - len(rows))  # a method that stops early keeps its design
        curves = dict(zip(scores, np.transpose(rows).tolist(), strict=True))
        return curves | {
            "positions": result.positions.tolist(),
            "power_mw": result.power_mw.tolist(),
        }

    @functools.cached_property
    def _method(self) -> Any:
        return as_method(self.method)

    @functools.cached_property
    def _objective(self) -> Objective:
        return as_objective(self.objective)

    @functools.cached_property
    def _channel(self) -> Any:
        return plugins.load("channel", self.channel)

    @functools.cached_property
    def _own_code(self) -> tuple[str | None, set[str], set[str]]:
        """The hash of the user's code, if there is any; the modules of ours; and the user's."""
        scorer = plugins.load("objective", self._objective.name, OBJECTIVES)
        host = self._channel and OwnChannel
        given = [self._method, scorer, self._objective, self._channel, host]
        given += self.settings.as_options().values()
        parts = [part for part in given if callable(part) or hasattr(part, "__module__")]
        homes = {str(getattr(part, "__module__", "")) for part in parts}
        if isinstance(self.objective, str) and all(h.split(".")[0] in OUR_PACKAGES for h in homes):
            return None, homes, set()
        found = OwnCode(parts)
        return f"own-{found.digest}", found.ours, found.local


def _source(given: Any) -> str | None:
    """A user's object as "module:name". An instance adds a hash of what it holds."""
    if given is None or isinstance(given, str):
        return given
    if hasattr(given, "__qualname__"):
        return f"{given.__module__}:{given.__qualname__}"
    held = getattr(given, "keywords", None) or getattr(given, "__dict__", None)
    return f"{_source(type(given))} {OwnCode([held]).digest}"
