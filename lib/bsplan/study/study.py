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
from bsplan.study.store import Simulation, State, Store, StudyInUse, describe

Simulator = Callable[[Array], ArrayLike]
MAX_INVALID_IN_A_ROW = 200  # a box never runs out of positions to refuse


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
        self.scenario = _checks.instance("scenario", scenario, Scenario)
        self.method = _checks.choice("method", method, METHODS)
        objective = objective if isinstance(objective, Objective) else Objective(objective)
        settings, seed = Settings.from_options(options), _checks.integer("seed", seed)
        self._problem = Problem(Ground(scenario), Scorer(scenario, objective), settings, seed)
        self._simulations: list[Simulation] = []
        self._maps: dict[tuple[float, ...], Array] = {}  # the first map of each position
        self._pending: Proposal | None = None
        self._shown = False  # whether any process's `ask` has returned the pending positions
        self._restart(self._problem.ground)
        self._store = None if path is None else Store(Path(path), scenario)
        if self._store:
            identity = {"method": method, "seed": seed, **asdict(settings)}
            self._store.open(describe(scenario, objective) | identity)
            self._load()
        # What this object's caller believes to be asked. Maps carry no positions, so only this
        # keeps `tell` from filing them under positions that have changed meanwhile.
        self._expected = self._question() if self._shown else None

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
                self._set_state(proposal, True, self._problem.ground.invalid)
            assert self._pending is not None
            if not self._shown:
                self._set_state(self._pending, True, self._problem.ground.invalid)
            self._expected = self._question()
            return self._pending.positions[self.asked_stations]

    def tell(self, gain_db: ArrayLike) -> None:
        """Take the path gains (k, n_rx) in dB of the positions asked; -inf means no path.

        They are on disk when this returns. If it raises, the study is as it was.
        """
        with self._exclusive():
            if self._pending is not None and not self._shown:
                raise ValueError(
                    "The positions changed when a site was marked invalid. Ask again, and tell "
                    "the maps of those positions; the maps of the ones that stayed are still good."
                )
            if self._pending is None or self._expected is None:
                raise ValueError("Nothing is waiting for maps: ask first, and tell once per ask.")
            if self._expected != self._question():
                raise StudyInUse(
                    "Another process moved this study on since these positions were asked for. "
                    "Ask again."
                )
            shape = (len(self.asked_stations), self.scenario.n_rx)
            self._record(self._pending, _checks.gains("The simulator's gain_db", gain_db, shape))
            self._expected = None

    def mark_invalid(self, position: ArrayLike, radius_m: float = 1.0) -> None:
        """Never propose or choose `position` again, nor any within `radius_m` of it.

        If that changes an unanswered `ask`, ask again. The other stations stay where they were,
        unless one must give up its site, so their maps remain good.
        """
        spot = self._spot(position, radius_m)
        with self._exclusive():
            ground = Ground(self.scenario, [*self._problem.ground.invalid, spot])
            pending, shown = self._pending, self._shown
            if pending is not None and not ground.admits(pending.positions[None])[0]:
                rng = generator(self._problem.seed, "replacement", len(ground.invalid))
                pending = replace(pending, positions=ground.repaired(pending.positions, rng))
                shown = False
            self._set_state(pending, shown, ground.invalid)
            self._restart(ground)

    def result(self) -> Result:
        """The best design among the maps told so far."""
        self._load()
        self._catch_up()
        if not self._designs or (best := self._designs[-1]) is None:
            raise ValueError(
                "There is no valid design yet: ask, simulate and tell, or run with a larger budget."
            )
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
            refusals = 0
            while self.n_simulations < budget and len(positions := self.ask()):
                if self.n_simulations >= budget:  # `ask` scored a design of known maps
                    break
                try:
                    self._tell_or_keep(_simulate(simulator, positions, retries))
                    refusals = 0
                except InvalidSite as site:
                    refusals += 1
                    self._accept_refusal(site, positions, refusals)
                bar.update(self.n_simulations - bar.n)
        return self.result()

    def _accept_refusal(self, site: InvalidSite, positions: Array, in_a_row: int) -> None:
        centre, radius_m = self._spot(site.position, site.radius_m)
        if not (np.linalg.norm(positions - centre, axis=1) <= radius_m).any():
            raise ValueError(
                f"The simulator called {site.position} invalid, but was not asked for it. "
                "Raise InvalidSite with one of the positions asked."
            ) from site
        self.mark_invalid(centre, radius_m)
        if in_a_row >= MAX_INVALID_IN_A_ROW:
            raise ValueError(
                f"The simulator called {in_a_row} positions in a row invalid. Shrink the regions, "
                "exclude zones or give InvalidSite a larger radius_m; or run again to go on."
            ) from site

    def _spot(self, position: ArrayLike, radius_m: float) -> InvalidSpot:
        point = _checks.points("position", np.atleast_2d(_checks.array("position", position)))
        if point.shape != (1, self.scenario.n_dims):
            raise ValueError(f"position must be one point of {self.scenario.n_dims} coordinates.")
        return tuple(point[0].tolist()), _checks.number("radius_m", radius_m, at_least=0)

    def _question(self) -> tuple[int, bytes] | None:
        pending = self._pending
        return None if pending is None else (self.n_simulations, pending.positions.tobytes())

    def _tell_or_keep(self, gain_db: ArrayLike) -> None:
        """Tell. Maps that are refused took just as long to make, so they go with the error."""
        step = self.n_simulations
        try:
            self.tell(gain_db)
        except BaseException as error:
            if self.n_simulations > step:  # an interrupt came just after they were taken
                raise
            vars(error)["gain_db"] = gain_db
            error.add_note("The simulator's output is this error's .gain_db.")
            if self._store:
                with suppress(Exception):
                    maps = _checks.array("gain_db", gain_db)
                    kept = self._store.keep_rejected(step, maps)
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

    def _set_state(
        self, pending: Proposal | None, shown: bool, invalid: tuple[InvalidSpot, ...]
    ) -> None:
        if self._store:
            self._store.save_state(State(self.n_simulations, pending, shown, invalid))
        self._pending, self._shown = pending, shown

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
            state = self._store.load_state()
            for step in range(self.n_simulations, self._store.count()):
                self._append(self._store.load(step))
            self._pending = state.pending if state.step == self.n_simulations else None
            self._shown = state.shown
            if state.invalid != self._problem.ground.invalid:
                self._restart(Ground(self.scenario, state.invalid))

    @contextmanager
    def _exclusive(self) -> Iterator[None]:
        with self._store.locked() if self._store else nullcontext():
            if self._store and self._store.count() < self.n_simulations:
                raise ValueError(
                    f"Simulations have vanished from {self._store.folder}. Restore them, or open "
                    "the study anew to run them again."
                )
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
