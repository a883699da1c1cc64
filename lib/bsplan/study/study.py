"""The one optimisation loop."""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from numpy.typing import ArrayLike
from tqdm import tqdm

from bsplan import checks, plugins
from bsplan.checks import Array
from bsplan.methods import Method, as_method
from bsplan.methods.base import Problem, Proposal
from bsplan.radio.ground import Ground, InvalidSpot
from bsplan.radio.objectives import BoundObjective, Objective, as_objective
from bsplan.radio.regions import Sites
from bsplan.radio.scenario import Scenario
from bsplan.seeds import generator
from bsplan.study.folder import Store
from bsplan.study.records import AddedMaps, Simulation, State, StudyInUse
from bsplan.study.replay import Replay
from bsplan.study.result import Result

Simulator = Callable[[Array], ArrayLike]
Told = TypeVar("Told", Simulation, AddedMaps)
MAX_INVALID_IN_A_ROW = 200  # a box never runs out of positions to refuse
MAX_KNOWN_IN_A_ROW = 200  # nor need a method run out of designs whose maps are all known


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
        method: "reuse", or one of the paper's: "nested", "placement", "regular", "pure", "random";
            or a subclass of `Method`, or its "module:Class".
        seed: the same seed and maps give the same study.
        path: a folder in which every map is kept. A study that is there already is resumed.
        objective: an `Objective`, or the name of one.
        options: `kernel`, `engine` and the other fields of `bsplan.methods.settings.Settings`.

    Example:
        >>> import bsplan
        >>> scenario = bsplan.Scenario.paper(n_tx=3)
        >>> simulator = bsplan.ShadowedChannel(scenario)
        >>> study = bsplan.Study(scenario, "nested")
        >>> study.tell(simulator(study.ask()))
        >>> study.result().positions.shape
        (3, 2)
    """

    def __init__(
        self,
        scenario: Scenario,
        method: str | type[Method] = "reuse",
        *,
        seed: int = 0,
        path: str | os.PathLike[str] | None = None,
        objective: Objective | str = "sum_rate",
        **options: Any,
    ) -> None:
        self.scenario = checks.instance("scenario", scenario, Scenario)
        self._method_type, self.method = as_method(method), plugins.name_of(method)
        scorer, seed = (
            BoundObjective(scenario, as_objective(objective)),
            checks.integer("seed", seed),
        )
        settings = self._method_type.options.from_options(options)
        self._problem = Problem(Ground(scenario), scorer, settings, seed)
        self._simulations: list[Simulation] = []
        self._added: list[AddedMaps] = []
        self._maps: dict[tuple[float, ...], Array] = {}  # the first map of each position
        self._pending: Proposal | None = None
        self._shown = False  # whether any process's `ask` has returned the pending positions
        self._restart(self._problem.ground)
        self._store: Any = None
        if path is not None:
            self._store = Store(Path(path), scenario)
            self._store.open(self.method, self._problem)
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
        return self._ask(self.n_simulations + MAX_KNOWN_IN_A_ROW)

    def _ask(self, budget: int) -> Array:
        with self._exclusive():
            while not self.asked_stations:
                if self._pending is not None:  # all its maps are known, so it needs no simulator
                    self._record(self._pending, np.empty((0, self.scenario.n_rx)))
                self._replay.catch_up(self._simulations, self._added)
                proposal = self._replay.propose() if self.n_simulations < budget else None
                if proposal is None:
                    return np.empty((0, self.scenario.n_dims))
                self._set_state(proposal, True, self._problem.ground.invalid)
            assert self._pending is not None
            if not self._shown:
                self._set_state(self._pending, True, self._problem.ground.invalid)
            self._expected = self._question()
            return self._pending.positions[self.asked_stations]

    def tell(self, gain_db: ArrayLike) -> None:
        """Take the path gains (k, n_rx) in dB of the positions asked.

        A gain of -inf, or any of -250 dB or less, means that there is no path.
        The maps are on disk when this returns. If it raises, the study is as it was.
        """
        with self._exclusive():
            if self._pending is not None and not self._shown:
                raise ValueError(
                    "The positions changed when a site was marked invalid or maps were added. Ask "
                    "again, and tell the maps of those positions; the maps of the ones that "
                    "stayed are still good."
                )
            if self._pending is None or self._expected is None:
                raise ValueError("Nothing is waiting for maps: ask first, and tell once per ask.")
            if self._expected != self._question():
                raise StudyInUse(
                    "Another process moved this study on since these positions were asked for. "
                    "Ask again."
                )
            shape = (len(self.asked_stations), self.scenario.n_rx)
            self._record(self._pending, checks.gains("The simulator's gain_db", gain_db, shape))
            self._expected = None

    def add_maps(self, positions: ArrayLike, gain_db: ArrayLike) -> int:
        """Take maps (k, n_rx) of `positions` (k, 2 or 3) from earlier work, and count the new ones.

        They cost nothing of the budget, and a listed site that has a map is never asked for. If
        that shortens an unanswered `ask`, ask again. Adding the same map twice changes nothing.
        """
        points = checks.points("positions", positions)
        if points.shape[1] != self.scenario.n_dims:
            raise ValueError(f"positions must have {self.scenario.n_dims} coordinates each.")
        maps_db = checks.gains("gain_db", gain_db, (len(points), self.scenario.n_rx))
        with self._exclusive():
            known, new = dict(self._maps), []
            for row, site in enumerate(map(tuple, points.tolist())):
                map_db = _without_fillers(maps_db[row])
                if site not in known:
                    new.append(row)
                if not np.array_equal(known.setdefault(site, map_db), map_db):
                    raise ValueError(
                        f"There is another map of {site} already, and a position has only one. "
                        "Leave this one out, or start a new study. Nothing was added."
                    )
            if new:
                asked = self.asked_stations
                added = AddedMaps(self.n_simulations, points[new], maps_db[new])
                if self._store:
                    self._store.save_added(len(self._added), added)
                self._added.append(self._learn(added, added.positions))
                if self.asked_stations != asked:
                    self._set_state(self._pending, False, self._problem.ground.invalid)
            return len(new)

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
        self._replay.catch_up(self._simulations, self._added)
        return self._replay.result(self._simulations, self._added)

    def run(
        self, simulator: Simulator, budget: int, *, retries: int = 0, progress: bool = False
    ) -> Result:
        """Ask, simulate and tell until the study holds `budget` simulations or nothing is left.

        A simulation that raises is tried `retries` more times. Calling `run` again retries too.
        """
        budget, retries = checks.integer("budget", budget, 1), checks.integer("retries", retries)
        if not callable(simulator):
            raise ValueError("simulator must be a function from positions to gain maps in dB.")
        with (
            self._exclusive(),
            tqdm(total=budget, initial=self.n_simulations, unit="sim", disable=not progress) as bar,
        ):
            refusals = 0
            while self.n_simulations < budget and len(positions := self._ask(budget)):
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
        point = checks.points("position", np.atleast_2d(checks.array("position", position)))
        if point.shape != (1, self.scenario.n_dims):
            raise ValueError(f"position must be one point of {self.scenario.n_dims} coordinates.")
        return tuple(point[0].tolist()), checks.number("radius_m", radius_m, at_least=0)

    def _question(self) -> tuple[int, bytes, list[int]] | None:
        if self._pending is None:
            return None
        return self.n_simulations, self._pending.positions.tobytes(), self.asked_stations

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
                    maps = checks.array("gain_db", gain_db)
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
        self._simulations.append(self._learn(simulation, simulation.proposal.positions))
        self._pending = None

    def _learn(self, told: Told, positions: Array) -> Told:
        """Note the maps under their positions. The files keep them as told, fillers included."""
        told = replace(told, gain_db=_without_fillers(told.gain_db))
        for site, row in zip(positions.tolist(), told.gain_db, strict=True):
            self._maps.setdefault(tuple(site), row)
        return told

    def _set_state(
        self, pending: Proposal | None, shown: bool, invalid: tuple[InvalidSpot, ...]
    ) -> None:
        if self._store:
            self._store.save_state(State(self.n_simulations, pending, shown, invalid))
        self._pending, self._shown = pending, shown

    def _restart(self, ground: Ground) -> None:
        self._problem = replace(self._problem, ground=ground)
        self._replay = Replay(self._method_type, self.method, self._problem)

    def _load(self) -> None:
        """Take in what any process has stored since this object last looked."""
        if self._store:
            state = self._store.load_state()
            for number in range(len(self._added), self._store.count("added")):
                added = self._store.load_added(number)
                self._added.append(self._learn(added, added.positions))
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


def _without_fillers(gain_db: Array) -> Array:
    return np.where(gain_db > checks.NO_PATH_DB, gain_db, -np.inf)


def _simulate(simulator: Simulator, positions: Array, retries: int) -> ArrayLike:
    for _ in range(retries):
        try:
            return simulator(positions.copy())
        except InvalidSite:
            raise
        except Exception:
            continue
    return simulator(positions.copy())
