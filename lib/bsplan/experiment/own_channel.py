"""A user's own channel in a trial, where it must also give its maps without error."""

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from bsplan import checks, plugins
from bsplan.checks import Array
from bsplan.radio.scenario import Scenario
from bsplan.simulators.error import ERROR_KEYWORDS, SimulationError


class OwnChannel:
    """The simulator that `factory(scenario, seed)` makes, with simulation error on top.

    The factory also gets those keywords of `ShadowedChannel` that it accepts. If `error_db` is
    among them, the error is the factory's business; otherwise the paper's is added here.
    `changed` names the keywords that are not at their defaults, and so must not be dropped.
    """

    def __init__(
        self,
        factory: Callable[..., Any],
        scenario: Scenario,
        seed: int,
        keywords: dict[str, Any],
        changed: set[str],
    ) -> None:
        parameters = inspect.signature(factory).parameters
        takes_any = any(p.kind is p.VAR_KEYWORD for p in parameters.values())
        taken = {key: value for key, value in keywords.items() if takes_any or key in parameters}
        error = {key: keywords[key] for key in ERROR_KEYWORDS}
        dropped = changed - set(taken) - (set() if "error_db" in taken else set(error))
        if dropped:
            raise ValueError(
                f"The channel {plugins.name_of(factory)} does not take {sorted(dropped)}, so that "
                "setting would do nothing. Give the factory such a keyword, or keep the default."
            )
        self._simulator = self._exact = factory(scenario, seed, **taken)
        if not callable(self._simulator):
            raise ValueError(
                f"The channel {plugins.name_of(factory)}(scenario, seed) must return a simulator: "
                "a function from positions to gain maps in dB."
            )
        if taken.get("error_db"):
            self._exact, error["error_db"] = factory(scenario, seed, **taken | {"error_db": 0}), 0
        self._exact = getattr(self._exact, "true_gain_db", self._exact)
        self._error, self._n_rx = SimulationError(scenario, seed, *error.values()), scenario.n_rx
        self._maps: dict[bytes, Array] = {}  # without error; none is simulated twice

    def __call__(self, positions: Array) -> Array:
        gain_db = self._checked(self._simulator(positions.copy()), len(positions))
        if self._exact is self._simulator:
            self._maps.update(zip(map(np.ndarray.tobytes, positions), gain_db.copy(), strict=True))
        return self._error.added_to(gain_db, positions)

    def true_gain_db(self, positions: Array) -> Array:
        if all(position.tobytes() in self._maps for position in positions):
            return np.array([self._maps[position.tobytes()] for position in positions])
        return self._checked(self._exact(positions.copy()), len(positions))

    def _checked(self, gain_db: ArrayLike, count: int) -> Array:
        return checks.gains("The channel's gain_db", gain_db, (count, self._n_rx))
