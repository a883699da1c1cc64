"""The one loop: request a map, simulate it, deliver it."""

import math
import os
import threading
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from dataclasses import replace
from fractions import Fraction
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike
from tqdm import tqdm

from bsplan import checks, plugins
from bsplan._extras import part
from bsplan.checks import Array
from bsplan.methods import Method, as_method
from bsplan.methods.base import Problem
from bsplan.methods.maps import Map, Measurements
from bsplan.radio.ground import Ground
from bsplan.radio.objectives import BoundObjective, Objective, as_objective
from bsplan.radio.scenario import Scenario
from bsplan.study.desk import MAX_KNOWN_IN_A_ROW, Desk
from bsplan.study.folder import Folder
from bsplan.study.log import Log, without_fillers
from bsplan.study.question import Question
from bsplan.study.records import FIRST_QUESTION, InvalidSite, Request, StudyInUse, place_of
from bsplan.study.result import Result, summarise
from bsplan.study.running import MAX_INVALID_IN_A_ROW, Run

if TYPE_CHECKING:
    import pandas as pd

# An earlier release defined the first three here.
__all__ = ["MAX_INVALID_IN_A_ROW", "MAX_KNOWN_IN_A_ROW", "InvalidSite", "Simulator", "Study"]

Simulator = Callable[[Array], ArrayLike]
SAME_PLACE_M = 1e-6


class Study:
    """An optimisation that you drive: `request` maps, simulate them, and `deliver` them.

    `ask` and `tell` do the same for one whole design at a time, and `run` does it all.

    Args:
        method: "reuse", or one of the paper's: "nested", "placement", "regular", "pure", "random";
            or a subclass of `Method`, or its "module:Class".
        seed: the same seed and maps give the same study.
        path: a folder in which every map is kept. A study that is there already is resumed. With
            "reuse", all but the simulator and the receivers may differ from before.
        objective: an `Objective`, or the name of one.
        options: `kernel`, `engine` and the other fields of `bsplan.methods.settings.Settings`.

    Attributes:
        question: the scenario, objective, method, seed and options, as JSON.
        question_id: a short hash of them.
        path: the study's folder, or None.

    Example:
        >>> import bsplan
        >>> scenario = bsplan.Scenario.paper(n_tx=3)
        >>> simulator = bsplan.ShadowedChannel(scenario)
        >>> study = bsplan.Study(scenario, "nested")
        >>> study.tell(simulator(study.ask()))
        >>> for request in study.request(8):  # this method has three: one for each station
        ...     study.deliver(request.id, simulator([request.position])[0])
        >>> study.n_simulations, study.result().positions.shape
        (2, (3, 2))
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
        kind, self.method = as_method(method), plugins.name_of(method)
        scorer = BoundObjective(scenario, as_objective(objective))
        settings, seed = kind.options.from_options(options), checks.integer("seed", seed)
        problem = Problem(Ground(scenario), scorer, settings, seed)
        unused = kind(problem)  # if it refuses the problem, it does so before a folder is made
        if ignored := [name for name in options if name in kind.ignored_options]:
            message = f"The method {self.method} ignores the option{'s' * (len(ignored) > 1)}"
            warnings.warn(f"{message} {', '.join(ignored)}.", stacklevel=2)
        desk_type: type[Desk] = getattr(kind, "desk_type", Desk)
        question = Question(self.method, kind, problem, desk_type.takes_singles)
        self.question, self.question_id = question.described, question.id
        self._folder, self._threads = None if path is None else Folder(path), _ThreadLock()
        self.path = self._folder.path if self._folder else None
        self._log, name = Log(scenario.receivers, self.question), FIRST_QUESTION
        if self._folder:
            self._folder.create(scenario.receivers, self.question)
            self._log = self._folder.open(scenario.receivers)
            name = name if question.is_first_of(self._log, self._folder.path) else question.id
        file = f"searches/{question.id}.json"
        self._follower = desk_type.follower_type(
            unused, self.method, problem, name, self._folder, file
        )
        self._desk = desk_type(self._log, self._folder, self._follower)
        # What this object's caller believes to be asked. Maps carry no positions, so only this
        # keeps `tell` from filing them under positions that have changed meanwhile.
        self._expected = self._current().state.shown
        self._desk.check_design()

    @staticmethod
    def read(path: str | os.PathLike[str]) -> Log | None:
        """The `maps` and all else in a folder, whatever its question; None if it has no study."""
        if not ((folder := Folder(path)).path / "study.json").exists():
            return None
        folder.refresh(log := folder.open())
        return log

    @property
    def n_simulations(self) -> float:
        """All that were made, for any question. A map that came singly is a fraction of one."""
        return self._current().n_simulations

    @property
    def maps(self) -> list[Map]:
        """The maps in use, in the order in which they came."""
        with self._reading():
            return self._log.maps

    @property
    def n_maps(self) -> int:
        return len(self.maps)

    @property
    def retracted_maps(self) -> list[Map]:
        return list(self._current().retracted_maps)

    @property
    def measurements(self) -> list[Measurements]:
        """What is measured, by site."""
        return list(self._current().measured.values())

    @property
    def invalid(self) -> tuple[tuple[tuple[float, ...], float], ...]:
        """Each position that was marked invalid, with its radius in metres."""
        return self._current().invalid

    @property
    def open_requests(self) -> list[Request]:
        """The requests that are neither answered nor cancelled, oldest first."""
        with self._reading():
            return self._desk.as_of_now(self._log.requests)

    @property
    def cancelled_requests(self) -> list[Request]:
        with self._reading():
            return self._desk.as_of_now(self._log.unanswered(self._log.state.cancelled))

    @property
    def asked(self) -> list[Request]:
        """The request for each row of the unanswered `ask`; empty if there is none."""
        with self._reading():
            return self._desk.asked()

    @property
    def asked_stations(self) -> list[int | None]:
        """The station of each row of the unanswered `ask`; None for a merely measured site."""
        return [request.station for request in self.asked]

    def request(self, count: int = 1, budget: int | None = None) -> list[Request]:
        """Open up to `count` more requests, each for one map, and return those.

        There are fewer if nothing else is left to simulate, or if with the open ones they would
        pass `budget`. The paper's methods give only what their present design lacks.
        """
        count = checks.integer("count", count)
        with self.locked():
            return self._desk.request(count, _limit(budget))

    def deliver(self, request: str | Sequence[str], gain_db: ArrayLike) -> None:
        """Take the map (n_rx,) in dB for a request's id; or the maps (k, n_rx) for a list of ids.

        A gain of -inf, or any of -250 dB or less, means that there is no path. The same map twice
        changes nothing, and a cancelled request still takes its map. The maps are on disk when
        this returns. If it raises, the study is as it was.
        """
        maps_db = checks.array("The simulator's gain_db", gain_db, copy=False)
        given: Any = request if isinstance(request, list | tuple) else [request]
        if given is not request and maps_db.ndim == 1:
            maps_db = maps_db[None]
        maps_db = checks.gains("The simulator's gain_db", maps_db, (len(given), self.scenario.n_rx))
        with self.locked():
            self._desk.deliver([getattr(each, "id", each) for each in given], maps_db)

    def cancel(self, request: str) -> None:
        """Close the request with this id. Its position may be requested again."""
        with self.locked():
            self._desk.cancel(getattr(request, "id", request))

    def retract(self, position: ArrayLike) -> None:
        """Set aside the maps of `position` as wrong. They stay on disk, and nothing uses them.

        The position may be simulated again, and `add_maps` takes a new map of it, or the old one.
        """
        point = self._point(position)
        with self.locked():
            known = np.array([each.position for each in self._log.maps + self._log.retracted_maps])
            if not len(known):
                raise ValueError("The study has no maps, so there is none to retract.")
            nearest = known[np.linalg.norm(known - point, axis=1).argmin()]
            if np.linalg.norm(nearest - point) > SAME_PLACE_M:
                raise ValueError(
                    f"There is no map of {place_of(point)} to retract. Give a map's position "
                    f"exactly: the nearest is {place_of(nearest)}."
                )
            if place_of(nearest) in self._log.at:
                self._desk.append("retracted", nearest[None])

    def ask(self, budget: int | None = None) -> Array:
        """The positions (k, 2 or 3) to simulate next: the same ones until they are told.

        They are those of open requests if there are any, and otherwise a whole design. k is at
        most the number of stations, for a fixed or listed site is simulated only once. It is 0
        when the method has nothing left to simulate, or a new design would pass `budget`.
        """
        with self._not_beside_a_run():
            requests = self._desk.ask(_limit(budget))
            self._expected = self._log.state.shown
        return np.reshape([each.position for each in requests], (-1, self.scenario.n_dims))

    def tell(self, gain_db: ArrayLike) -> None:
        """`deliver` the path gains (k, n_rx) in dB of the positions asked."""
        with self._not_beside_a_run():
            asked = tuple(request.id for request in self._desk.asked())
            if asked and asked != self._log.state.shown:
                raise ValueError(
                    "The positions changed when a site was marked invalid, or maps or requests "
                    "came or went. Ask again, and tell the maps of those positions; the maps of "
                    "the ones that stayed are still good."
                )
            if not asked or not self._expected:
                raise ValueError("Nothing is waiting for maps: ask first, and tell once per ask.")
            if self._expected != asked:
                raise StudyInUse(
                    "Another process moved this study on since these positions were asked for. "
                    "Ask again."
                )
            self.deliver(asked, gain_db)
            self._expected = ()

    def add_maps(self, positions: ArrayLike, gain_db: ArrayLike) -> int:
        """Take maps (k, n_rx) of `positions` (k, 2 or 3) from earlier work, and count the new ones.

        They cost nothing of the budget, and a listed site that has a map is never asked for. If
        that shortens an unanswered `ask`, ask again. Adding the same map twice changes nothing.
        """
        points = self._points(positions)
        maps_db = checks.gains("gain_db", gain_db, (len(points), self.scenario.n_rx))
        with self._not_beside_a_run():
            known, new = dict(self._log.at), []
            for row, place in enumerate(map(place_of, points)):
                given = Map(points[row], without_fillers(maps_db[row]), origin=f"in row {row}")
                if place not in known:
                    new.append(row)
                held = known.setdefault(place, [given])
                if not any(np.array_equal(each.gain_db, given.gain_db) for each in held):
                    raise ValueError(
                        f"There is another map of {place} already: the one {held[0].origin} "
                        f"differs from the one {given.origin}. Leave this one out, or retract the "
                        "other. Nothing was added."
                    )
            if new:
                self._desk.append("added", points[new], maps_db[new])
            return len(new)

    def add_measurements(
        self,
        positions: ArrayLike,
        gain_db: ArrayLike,
        floor_db: ArrayLike | None = None,
        *,
        replace: bool = False,
    ) -> int:
        """Take path gains (k, n_rx) measured from any `positions` (k, 2 or 3); NaN where none was.

        They correct every map, and give a forecast for the field. A site that has no map is
        requested. Returns the number of sites whose measurements changed.

        Args:
            floor_db: a gain at or below it means "this or weaker". One number, (k,) or (k, n_rx).
            replace: drop these sites' earlier readings, so that a row of NaN withdraws a site.
                Otherwise they stay, but for those of the links that are measured again.
        """
        points = self._points(positions)
        with self.locked():
            return part("add_measurements")(self._desk, points, gain_db, floor_db, replace)

    def mark_invalid(self, position: ArrayLike, radius_m: float = 1.0) -> None:
        """Never propose or choose `position` again, nor any within `radius_m` of it.

        Requests for such positions are cancelled. If that changes an unanswered `ask`, ask again.
        The other stations stay where they were, unless one must give up its site.
        """
        spot = place_of(self._point(position)), checks.number("radius_m", radius_m, at_least=0)
        with self._not_beside_a_run():
            self._desk.mark_invalid(spot)

    def result(self) -> Result:
        """The best design for this question, among the maps in use."""
        with self._reading():
            follower, log = self._follower, self._log
            if self._desk.is_delivered():
                with self.locked():
                    self._desk.close_if_whole()
            follower.catch_up(log)
            if (best := follower.best) is None:
                raise ValueError(
                    "There is no valid design yet: ask, simulate and tell, or run with a larger "
                    "budget."
                )
            designs = follower.designs + [best] * (math.ceil(log.spent) - len(follower.designs))
            result = summarise(follower.problem.scorer, best, follower.maps_of(best, log), designs)
            return follower.method.complete(replace(result, n_simulations=log.n_simulations))

    def frontier(self) -> "pd.DataFrame":
        """The best value that each cost can buy among the maps in use, by rising cost."""
        with self._reading():
            return self._desk_for("frontier").follower.method.frontier()

    def evaluate(self, positions: ArrayLike, power_mw: ArrayLike, **cells: Any) -> Result:
        """Score your own design: stations at `positions` (k, 2 or 3) with `power_mw` (k,).

        The positions need not be in the regions. Any that has no map is requested, and
        `MapsMissing` says so. With sectors, `cells` gives the `antennas` and their aims.
        """
        points = self._points(positions)
        with self.locked():
            return self._desk_for("evaluate").evaluate(points, power_mw, **cells)

    def run(
        self,
        simulator: Simulator,
        budget: int,
        *,
        retries: int = 0,
        progress: bool = False,
        executor: Any = None,
        in_flight: int | None = None,
    ) -> Result:
        """Simulate until the study holds `budget` simulations or nothing is left.

        Open requests come first. A simulation that raises is tried `retries` more times, and
        calling `run` again retries too. If the simulator has a method `join_study`, that is first
        called with the study, so that it can keep to the settings that made the study's maps.

        Args:
            executor: a `concurrent.futures.Executor` or a Dask client, to simulate maps side by
                side, one map per task. If tasks fail, the others go on, and `MapsFailed` ends
                the run.
            in_flight: how many maps to simulate at once; by default the executor's workers.
        """
        budget, retries = checks.integer("budget", budget, 1), checks.integer("retries", retries)
        if not callable(simulator):
            raise ValueError("simulator must be a function from positions to gain maps in dB.")
        if executor is None and in_flight is not None:
            raise ValueError("in_flight needs an executor, such as a process pool, to work on.")
        with ExitStack() as stack:
            with self.locked():
                stack.enter_context(self._running())
            if join := getattr(simulator, "join_study", None):
                join(self)
            bar = tqdm(total=budget, initial=int(self._log.spent), unit="sim", disable=not progress)
            run = Run(self, self._desk, simulator, budget, retries, stack.enter_context(bar))
            if executor is None:
                run.in_turn()
            else:
                part("side_by_side")(run, executor, in_flight)
        return self.result()

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Keep other writers waiting, as while you store a file of your own beside the maps."""
        with self._threads, self._folder.writing() if self._folder else nullcontext():
            self._desk.refresh()
            yield

    @contextmanager
    def _not_beside_a_run(self) -> Iterator[None]:
        with self.locked(), self._running():
            yield

    def _running(self) -> AbstractContextManager[Any]:
        return self._folder.running() if self._folder else nullcontext()

    @contextmanager
    def _reading(self) -> Iterator[None]:
        with self._threads:
            self._desk.refresh()
            yield

    def _current(self) -> Log:
        with self._reading():
            return self._log

    def _desk_for(self, ability: str) -> Any:
        """The desk, with its method up to date, if that method has this `ability`."""
        if not (self._desk.takes_singles and hasattr(self._follower.method, ability)):
            raise ValueError(
                f'The method {self.method} has no {ability}. Use method="reuse", which may open '
                "this study's folder and take its maps."
            )
        self._follower.catch_up(self._log)
        return self._desk

    def _points(self, positions: ArrayLike) -> Array:
        points = checks.points("positions", positions)
        if points.shape[1] != self.scenario.n_dims:
            raise ValueError(f"positions must have {self.scenario.n_dims} coordinates each.")
        return points

    def _point(self, position: ArrayLike) -> Array:
        point = checks.points("position", np.atleast_2d(checks.array("position", position)))
        if point.shape != (1, self.scenario.n_dims):
            raise ValueError(f"position must be one point of {self.scenario.n_dims} coordinates.")
        return point[0]


class _ThreadLock(threading.Condition):
    """A lock that one thread may take many times, and that is pickled as a new one."""

    def __reduce__(self) -> tuple[Any, ...]:
        return _ThreadLock, ()


def _limit(budget: int | None) -> Fraction | None:
    return None if budget is None else Fraction(checks.integer("budget", budget))
