"""The one optimisation loop."""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from tqdm import tqdm

from bsplan import _checks
from bsplan._checks import Array
from bsplan._random import generator
from bsplan.methods import METHODS
from bsplan.methods.base import Design, Problem, Proposal, Settings
from bsplan.radio.ground import Ground, InvalidSpot
from bsplan.radio.objectives import Objective, Scorer
from bsplan.radio.regions import Sites
from bsplan.radio.scenario import Scenario
from bsplan.study.result import Result, summarise
from bsplan.study.store import Simulation, Store, StudyInUse, describe

Simulator = Callable[[Array], ArrayLike]


class InvalidSite(Exception):
    """Raised by a simulator when no station can stand at `position`, or within `radius_m` of it.

    The study marks the site and goes on. Any other exception counts as a passing failure.
    """

    def __init__(self, position: ArrayLike, radius_m: float = 1.0) -> None:
        super().__init__(position, radius_m)
        self.position, self.radius_m = position, radius_m


class Study:
    """An optimisation that you drive: `ask` for positions, simulate them, `tell` the maps.

    Args:
        method: "reuse", or one of the paper's: "nested", "placement", "regular", "pure", "random".
        seed: the same seed and maps give the same study.
        path: a folder in which every map is kept. A study that is there already is resumed.
        objective: an `Objective`, or the name of one.
        options: `kernel`, `engine` and the other fields of `bsplan.methods.base.Settings`.

    Example:
        >>> study = Study(scenario, path="study")
        >>> study.tell(simulator(study.ask()))
        >>> study.result().positions
    """

    def __init__(
        self,
        scenario: Scenario,
        method: str = "reuse",
        *,
        seed: int = 0,
        path: str | os.PathLike[str] | None = None,
        objective: Objective | str = "sum_rate",
        **options: Any,
    ) -> None:
        if not isinstance(scenario, Scenario):
            raise ValueError(f"scenario must be a bsplan.Scenario, not {type(scenario).__name__}.")
        self.scenario, self.method = scenario, _checks.choice("method", method, METHODS)
        objective = objective if isinstance(objective, Objective) else Objective(objective)
        settings, seed = Settings.from_options(options), _checks.integer("seed", seed)
        self._problem = Problem(Ground(scenario), Scorer(scenario, objective), settings, seed)
        self._simulations: list[Simulation] = []
        self._maps: dict[tuple[float, ...], Array] = {}  # the first map of each position
        self._pending: Proposal | None = None
        self._restart(self._problem.ground)
        self._store = None if path is None else Store(Path(path))
        if self._store:
            identity = {"method": method, "seed": seed, **asdict(settings)}
            self._store.open(describe(scenario, objective) | identity, scenario.receivers)
            self._load()

    @property
    def n_simulations(self) -> int:
        return len(self._simulations)

    @property
    def asked_stations(self) -> list[int]:
        """The station that each row of the unanswered `ask` is for; empty if there is none."""
        if self._pending is None:
            return []
        return [
            station
            for station, position in enumerate(self._pending.positions.tolist())
            if not isinstance(self.scenario.regions[station], Sites)
            or tuple(position) not in self._maps
        ]

    def ask(self) -> Array:
        """The positions (k, 2 or 3) to simulate next: the same ones until they are told.

        k is at most the number of stations, for a fixed or listed site is simulated only once.
        It is 0 when the method has nothing left to simulate.
        """
        with self._exclusive():
            while not self.asked_stations:
                if self._pending is not None:  # all its maps are known, so it costs nothing
                    self._record(self._pending, np.empty((0, self.scenario.n_rx)))
                self._catch_up()
                proposal = self._method.propose(self.n_simulations)
                if proposal is None:
                    return np.empty((0, self.scenario.n_dims))
                self._set_state(proposal, list(self._problem.ground.invalid))
            assert self._pending is not None
            return self._pending.positions[self.asked_stations]

    def tell(self, gain_db: ArrayLike) -> None:
        """Take the path gains (k, n_rx) in dB of the positions asked; -inf means no path.

        They are on disk when this returns. If it raises, the study is as it was.
        """
        asked = self._pending
        with self._exclusive():
            if self._pending is None:
                raise ValueError("Nothing is waiting for maps: ask first, and tell once per ask.")
            if asked is not None and not np.array_equal(asked.positions, self._pending.positions):
                raise StudyInUse(
                    "Another process moved this study on since these positions were asked for. "
                    "Ask again."
                )
            shape = (len(self.asked_stations), self.scenario.n_rx)
            self._record(self._pending, _checks.gains("The simulator's gain_db", gain_db, shape))

    def mark_invalid(self, position: ArrayLike, radius_m: float = 1.0) -> None:
        """Never propose or choose `position` again, nor any within `radius_m` of it.

        An unanswered `ask` keeps its other positions, so their maps remain good.
        """
        point = _checks.points("position", np.atleast_2d(_checks.array("position", position)))
        if point.shape != (1, self.scenario.n_dims):
            raise ValueError(f"position must be one point of {self.scenario.n_dims} coordinates.")
        spot = (tuple(point[0].tolist()), _checks.number("radius_m", radius_m, at_least=0))
        with self._exclusive():
            ground = Ground(self.scenario, [*self._problem.ground.invalid, spot])
            pending = self._pending
            if pending is not None:
                rng = generator(self._problem.seed, "replacement", len(ground.invalid))
                pending = replace(pending, positions=ground.repaired(pending.positions, rng))
            self._set_state(pending, list(ground.invalid))
            self._restart(ground)

    def result(self) -> Result:
        """The best design among the maps told so far."""
        self._load()
        self._catch_up()
        if not self._designs or (best := self._designs[-1]) is None:
            raise ValueError("There is no valid design yet: ask, simulate and tell first.")
        gain_db = np.array([self._simulations[t].gain_db[i] for t, i in best.sources])
        return summarise(self.scenario, self._problem.scorer, best, gain_db, self._designs)

    def run(
        self, simulator: Simulator, budget: int, *, retries: int = 0, progress: bool = False
    ) -> Result:
        """Ask, simulate and tell until the study holds `budget` simulations or nothing is left.

        A simulation that raises is tried `retries` more times. Calling `run` again retries too.
        """
        budget, retries = _checks.integer("budget", budget, 1), _checks.integer("retries", retries)
        if not callable(simulator):
            raise ValueError("simulator must be a function from positions to gain maps in dB.")
        with (
            self._exclusive(),
            tqdm(total=budget, initial=self.n_simulations, unit="sim", disable=not progress) as bar,
        ):
            while self.n_simulations < budget and len(positions := self.ask()):
                try:
                    self._tell_or_keep(_simulate(simulator, positions, retries))
                except InvalidSite as site:
                    self.mark_invalid(site.position, site.radius_m)
                    if np.array_equal(positions, self.ask()):
                        raise ValueError(
                            f"The simulator called {site.position} invalid, but was not asked for "
                            "it. Raise InvalidSite with one of the positions asked."
                        ) from site
                bar.update(self.n_simulations - bar.n)
        return self.result()

    def _tell_or_keep(self, gain_db: ArrayLike) -> None:
        """Tell. Maps that are refused took just as long to make, so they go with the error."""
        try:
            self.tell(gain_db)
        except (ValueError, OSError) as error:
            vars(error)["gain_db"] = gain_db
            error.add_note("The simulator's output is this error's .gain_db.")
            if self._store:
                with suppress(ValueError, OSError):
                    maps = _checks.array("gain_db", gain_db)
                    kept = self._store.keep_rejected(self.n_simulations, maps)
                    error.add_note(f"It is also in {kept}: mend it, and pass it to Study.tell.")
            raise

    def _record(self, proposal: Proposal, new_db: Array) -> None:
        new = dict(zip(self.asked_stations, new_db, strict=True))
        rows = enumerate(map(tuple, proposal.positions.tolist()))
        gain_db = np.array([new[i] if i in new else self._maps[site] for i, site in rows])
        simulation = Simulation(proposal, gain_db)
        if self._store:
            self._store.save(self.n_simulations, simulation)
        self._append(simulation)

    def _append(self, simulation: Simulation) -> None:
        self._simulations.append(simulation)
        self._pending = None
        for site, row in zip(simulation.proposal.positions, simulation.gain_db, strict=True):
            self._maps.setdefault(tuple(site.tolist()), row)

    def _set_state(self, pending: Proposal | None, invalid: list[InvalidSpot]) -> None:
        if self._store:
            self._store.save_state(self.n_simulations, pending, invalid)
        self._pending = pending

    def _restart(self, ground: Ground) -> None:
        self._problem = replace(self._problem, ground=ground)
        self._method = METHODS[self.method](self._problem)
        self._designs: list[Design | None] = []

    def _catch_up(self) -> None:
        """Show the method the simulations that it has not seen."""
        try:
            for step in range(len(self._designs), self.n_simulations):
                told = self._simulations[step]
                self._designs.append(self._method.observe(step, told.proposal, told.gain_db))
        except BaseException:  # an interrupt may have left the method half updated
            self._restart(self._problem.ground)
            raise

    def _load(self) -> None:
        """Take in what any process has stored since this object last looked."""
        if self._store:
            asked_step, pending, invalid = self._store.load_state()
            for step in range(self.n_simulations, self._store.count()):
                self._append(self._store.load(step))
            self._pending = pending if asked_step == self.n_simulations else None
            if tuple(invalid) != self._problem.ground.invalid:
                self._restart(Ground(self.scenario, invalid))

    @contextmanager
    def _exclusive(self) -> Iterator[None]:
        with self._store.locked() if self._store else nullcontext():
            self._load()
            yield


def _simulate(simulator: Simulator, positions: Array, retries: int) -> ArrayLike:
    for _ in range(retries):
        try:
            return simulator(positions.copy())
        except InvalidSite:
            raise
        except Exception:
            continue
    return simulator(positions.copy())
