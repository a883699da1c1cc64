"""Whole runs in one call."""

import os
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from bsplan import checks
from bsplan.methods import Method
from bsplan.radio.objectives import Objective
from bsplan.radio.scenario import Scenario
from bsplan.study.result import Result
from bsplan.study.study import Simulator, Study


def optimize(
    scenario: Scenario,
    simulator: Simulator,
    method: str | type[Method] = "reuse",
    budget: int = 58,
    seed: int = 0,
    *,
    path: str | os.PathLike[str] | None = None,
    objective: Objective | str = "sum_rate",
    retries: int = 0,
    progress: bool = False,
    executor: Any = None,
    in_flight: int | None = None,
    **options: Any,
) -> Result:
    """Choose positions and powers with at most `budget` simulations, the initial ones included.

    `simulator` maps positions (k, 2 or 3) to path gain in dB (k, n_rx). The paper's T = 50 is a
    budget of 58. `Study` and `Study.run` explain the other arguments. If the run fails, the
    exception's `.study` holds every finished simulation.

    Example:
        >>> import bsplan
        >>> scenario = bsplan.Scenario.paper(n_tx=7)
        >>> result = bsplan.optimize(scenario, bsplan.ShadowedChannel(scenario), "random", budget=5)
        >>> result.positions.shape, result.power_mw.shape
        ((7, 2), (7,))
    """
    study = Study(scenario, method, seed=seed, path=path, objective=objective, **options)
    try:
        return study.run(
            simulator,
            budget,
            retries=retries,
            progress=progress,
            executor=executor,
            in_flight=in_flight,
        )
    except BaseException as error:
        vars(error)["study"] = study
        with suppress(ValueError, OSError):  # the folder itself may be what failed
            if n_simulations := round(study.n_simulations, 2):
                error.add_note(
                    f"{n_simulations} finished simulations are safe in this error's .study; "
                    ".study.run(simulator, budget) goes on from there."
                )
        raise


@dataclass(frozen=True)
class ChannelResults:
    """One `Result` per orthogonal channel."""

    results: tuple[Result, ...]

    @property
    def throughput_mbps(self) -> float:
        return sum(result.throughput_mbps for result in self.results)


def optimize_channels(
    scenario: Scenario | Sequence[Scenario],
    simulators: Sequence[Simulator],
    method: str | type[Method] = "reuse",
    budget: int = 58,
    seed: int = 0,
    *,
    path: str | os.PathLike[str] | None = None,
    **options: Any,
) -> ChannelResults:
    """Optimise orthogonal channels one by one. They do not interfere, so their throughputs add.

    Channel c has `simulators[c]`, its own stations, `budget` simulations, the seed `seed + c`
    and the folder `path`/channel-c. `scenario` is one for all channels, or one for each.
    """
    if not isinstance(simulators, Sequence) or not simulators or not all(map(callable, simulators)):
        raise ValueError("simulators must be a list with one simulator per channel.")
    given = scenario if isinstance(scenario, Sequence) else [scenario] * len(simulators)
    scenarios = [checks.instance("scenario", each, Scenario) for each in given]
    seed = checks.integer("seed", seed)
    if len(scenarios) != len(simulators):
        raise ValueError(
            f"There are {len(scenarios)} scenarios for {len(simulators)} simulators: "
            "give one scenario, or one per channel."
        )
    results: list[Result] = []
    for c, (each, simulator) in enumerate(zip(scenarios, simulators, strict=True)):
        folder = None if path is None else Path(path, f"channel-{c}")
        try:
            result = optimize(each, simulator, method, budget, seed + c, path=folder, **options)
        except BaseException as error:
            vars(error)["results"] = tuple(results)
            error.add_note(f"Channel {c} failed. Earlier channels are in this error's .results.")
            raise
        results.append(result)
    return ChannelResults(tuple(results))
