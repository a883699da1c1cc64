"""One method on one draw of a channel."""

import functools
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from importlib.metadata import version
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bsplan import checks, plugins
from bsplan.bo import ENGINES, BoTorch
from bsplan.bo.engine import as_engine
from bsplan.experiment.fingerprint import OUR_PACKAGES, code_fingerprint
from bsplan.experiment.own_channel import OwnChannel
from bsplan.experiment.own_code import OwnCode
from bsplan.methods import METHODS, as_method
from bsplan.methods.base import Design
from bsplan.methods.settings import Settings
from bsplan.radio.objectives import OBJECTIVES, BoundObjective, Objective, as_objective, throughput
from bsplan.radio.scenario import Scenario
from bsplan.simulators.error import ERROR_KEYWORDS
from bsplan.simulators.shadowed import ShadowedChannel
from bsplan.study.optimize import optimize
from bsplan.study.result import Result

LIBRARIES = ("numpy", "scipy", "numba", "torch", "gpytorch", "botorch")
_RADIO = ("max_power_mw", "min_power_mw", "bandwidth_hz", "noise_dbm_per_hz")
_SCENARIO = ("area_m", "cell_m", "regions", "height_m", *_RADIO)
_CHANNEL = ("path_loss_index", "shadowing_db", "correlation_m", *ERROR_KEYWORDS)
_OWN_OPTIONS = ("kernel", "engine", "inner_engine", "acquisition")  # each may be a user's code
_version = functools.cache(version)


@dataclass(frozen=True)
class Trial:
    """`seed` fixes both the channel and the method's draws, so equal seeds pair two methods.

    The other fields are keywords of `Scenario.paper`, `ShadowedChannel` and `optimize`, and
    their defaults are the paper's. `channel(scenario, seed)` makes a simulator to use in place
    of `ShadowedChannel`. A user's `method`, `objective` and `channel` may each be the object
    or its "module:name".

    `height_m` is (lowest, highest), or one height, and makes the positions 3-D. Each of
    `n_channels` orthogonal channels has its own `n_tx` stations, shadowing and `budget`.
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
    height_m: Any = None
    n_channels: int = 1

    def __post_init__(self) -> None:
        checked: dict[str, Any] = {
            "n_tx": checks.integer("n_tx", self.n_tx, 1),
            "seed": checks.integer("seed", self.seed),
            "budget": checks.integer("budget", self.budget, 1),
            "n_channels": checks.integer("n_channels", self.n_channels, 1),
            "error_repeats": checks.flag("error_repeats", self.error_repeats),
        }
        for each in fields(self):  # so that 4 and 4.0 dB are one trial
            value = getattr(self, each.name)
            if each.name.endswith("power_mw") and np.ndim(value):
                checked[each.name] = tuple(checks.number(each.name, power) for power in value)
            elif isinstance(each.default, float):
                checked[each.name] = checks.number(each.name, value)
        if self.height_m is not None:
            heights = self.height_m if np.ndim(self.height_m) else [self.height_m] * 2
            checked["height_m"] = tuple(checks.number("height_m", each) for each in heights)
            if len(heights) != 2 or heights[0] > heights[1]:
                raise ValueError(f"height_m must be a height or (lowest, highest), not {heights}.")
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
            **{name: _source(getattr(self.settings, name)) for name in _OWN_OPTIONS},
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
        """The modules of ours that this trial adds to the fingerprint."""
        engines = [
            as_engine(v) for k, v in self._options.items() if k in ("engine", "inner_engine")
        ]
        found = self._own_code[1] | {type(engine).__module__ for engine in engines}
        uses_botorch = any(isinstance(engine, BoTorch) for engine in engines)
        return found | ({"bsplan.bo.reference"} if uses_botorch else set())

    @property
    def local_modules(self) -> set[str]:
        return self._own_code[2]

    def world(self, channel: int = 0) -> tuple[Scenario, Any]:
        """The scenario, and one of the channels: a simulator that also has `true_gain_db`."""
        scenario = Scenario.paper(self.n_tx, **{name: getattr(self, name) for name in _SCENARIO})
        keywords, seed = {name: getattr(self, name) for name in _CHANNEL}, self._seed_of(channel)
        if self._channel is None:
            return scenario, ShadowedChannel(scenario, seed, **keywords)
        changed = {name for name, value in keywords.items() if value != getattr(Trial, name)}
        return scenario, OwnChannel(self._channel, scenario, seed, keywords, changed)

    def run(self) -> dict[str, Any]:
        """The final `positions` and `power_mw`, and `mbps`, one value per simulation of the budget.

        `mbps` is the error-free throughput of the design that the method would choose by then.
        With another objective than the paper's, `value` is the same curve for that objective, and
        `variables` has its variables if it has any. The curves of several channels are summed,
        and their stations are listed channel after channel.
        """
        curves, finals = zip(*map(self._run_channel, range(self.n_channels)), strict=True)
        outcome = dict(zip(self._score_names, np.sum(curves, axis=0).T.tolist(), strict=True))
        for name in ("positions", "power_mw"):
            outcome[name] = np.concatenate([getattr(each, name) for each in finals]).tolist()
        if names := finals[0].variables:
            outcome["variables"] = {
                name: np.concatenate([each.variables[name] for each in finals]).tolist()
                for name in names
            }
        return outcome

    def score(
        self, positions: ArrayLike, power_mw: ArrayLike, variables: Mapping[str, Any] | None = None
    ) -> dict[str, float]:
        """The error-free `mbps`, and perhaps `value`, of a design in the form that `run` gives."""
        total = np.zeros(len(self._score_names))
        for channel in range(self.n_channels):
            rows = slice(channel * self.n_tx, (channel + 1) * self.n_tx)
            where, power = (np.asarray(each, float)[rows] for each in (positions, power_mw))
            own = {name: np.asarray(each, float)[rows] for name, each in (variables or {}).items()}
            total += self._scores(*self.world(channel), Design(where, power, 0, (), variables=own))
        return dict(zip(self._score_names, total.tolist(), strict=True))

    def _run_channel(self, channel: int) -> tuple[list[list[float]], Result]:
        """The scores after each simulation, and the result."""
        (scenario, simulator), seed = self.world(channel), self._seed_of(channel)
        options: dict[str, Any] = self._options | {"objective": self._objective}
        result = optimize(scenario, simulator, self._method, self.budget, seed, **options)
        rows, now = [], [np.nan] * len(self._score_names)
        for before, design in zip((None, *result.designs), result.designs, strict=False):
            if design is not None and design is not before:
                now = self._scores(scenario, simulator, design)
            rows.append(now)
        rows += [now] * (self.budget - len(rows))  # a method that stops early keeps its design
        return rows, result

    def _scores(self, scenario: Scenario, simulator: Any, design: Design) -> list[float]:
        gain_db = simulator.true_gain_db(design.positions)
        scores = [throughput(scenario, gain_db, design.power_mw)]
        if "value" in self._score_names:
            keywords = dict(design.variables)
            if BoundObjective(scenario, self._objective).needs_positions:
                keywords["positions"] = design.positions
            scores.append(float(self._objective(scenario, gain_db, design.power_mw, **keywords)))
        return scores

    def _seed_of(self, channel: int) -> int:
        """No two trials of one setting share a channel."""
        return self.seed * self.n_channels + channel

    @property
    def _score_names(self) -> list[str]:
        return ["mbps"] if self.objective == "sum_rate" else ["mbps", "value"]

    @property
    def _options(self) -> dict[str, Any]:
        """The options that the method heeds. A user's code is loaded, for a worker may lack it."""
        options = self.settings.as_options()
        for name, loop in (("engine", self.settings.outer), ("inner_engine", self.settings.inner)):
            options[name] = loop.engine if loop.engine in ENGINES else loop.loaded_engine
            options["kernel"] = loop.kernel if callable(loop.kernel) else options["kernel"]
        return {name: v for name, v in options.items() if name not in self._method.ignored_options}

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
        given += self._options.values()
        parts = [part for part in given if callable(part) or hasattr(part, "__module__")]
        homes = {str(getattr(part, "__module__", "")) for part in parts}
        is_ours = all(home.split(".")[0] in OUR_PACKAGES for home in homes)
        if is_ours and isinstance(self.objective, str):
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
    return _source(type(given)) if not held else f"{_source(type(given))} {OwnCode([held]).digest}"
