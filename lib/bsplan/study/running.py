"""Running a simulator on a study's requests: in turn, or side by side on an executor."""

import math
import os
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from contextlib import ExitStack, contextmanager, suppress
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike
from tqdm import tqdm

from bsplan import checks
from bsplan.checks import Array
from bsplan.study.folder import Folder
from bsplan.study.parallel import Workers
from bsplan.study.records import InvalidSite, MapsFailed, Request, place_of

if TYPE_CHECKING:
    from bsplan.study.study import Study

MAX_INVALID_IN_A_ROW = 200  # a box never runs out of positions to refuse
LEAST_FAILURES_IN_A_ROW = 3  # before a parallel run stops starting tasks
MOST_NAMED = 10  # failures in one message


class Run(ExitStack):
    """One call of `Study.run`."""

    def __init__(
        self,
        study: "Study",
        folder: Folder | None,
        simulator: Callable[[Array], ArrayLike],
        budget: int,
        retries: int,
        progress: bool,
    ) -> None:
        super().__init__()
        self.study, self.folder, self.simulator = study, folder, simulator
        self.budget, self.retries, self.n_refusals = budget, retries, 0
        bar = tqdm(total=budget, initial=int(study.n_simulations), unit="sim", disable=not progress)
        self.bar = self.enter_context(bar)

    def in_turn(self) -> None:
        while self._room() and len(self.study.ask(self.budget)):
            if not (requests := self.study.asked[: self._room()]):
                continue  # another process has just answered them
            for retries_left in range(self.retries, -1, -1):
                try:
                    gain_db = self.simulator(np.array([each.position for each in requests]))
                except InvalidSite as site:
                    self._accept_refusal(site, requests)
                except Exception:
                    if retries_left:
                        continue
                    raise
                else:
                    self._deliver(requests, gain_db)
                break

    def side_by_side(self, executor: Any, in_flight: int | None) -> None:
        """A failed task leaves its request open, and the others go on until too many fail."""
        n_workers = getattr(executor, "_max_workers", None)
        if hasattr(executor, "get_executor"):  # a Dask client
            n_workers = sum(executor.nthreads().values())
            executor = executor.get_executor(pure=False)
        if not hasattr(executor, "submit"):
            raise ValueError("executor must be a concurrent.futures.Executor or a Dask client.")
        in_flight = n_workers or os.cpu_count() if in_flight is None else in_flight
        self.executor, self.in_flight = executor, checks.integer("in_flight", in_flight, 1)
        self.tasks: dict[Future[Any], tuple[Request, int, Any]] = {}  # with retries left, executor
        self.failures: dict[Request, BaseException] = {}
        self.n_failures_in_a_row, self.stop = 0, list[Exception]()
        try:
            while self._start_tasks():
                for task in sorted(wait(self.tasks, None, FIRST_COMPLETED).done, key=self._id):
                    with self._stopping():
                        self._finish(task)
        except BaseException:  # an interrupt: keep the maps that are ready
            for task, (request, *_) in self.tasks.items():
                if not task.cancel() and task.done() and not task.exception():
                    with suppress(Exception):
                        self._deliver([request], task.result())
            raise
        if self.stop:
            raise self.stop[0]
        if self.failures:
            lines = [
                f"The map of {place_of(request.position)}, request {request.id}, failed: "
                + " ".join([repr(error), *getattr(error, "__notes__", ())])
                for request, error in self.failures.items()
            ]
            failed = MapsFailed(
                "\n".join(lines[:MOST_NAMED])
                + f"\nAll other maps are kept, and the {len(lines)} that failed stay open: run "
                "again to retry them, or cancel them, or mark their positions invalid."
            )
            vars(failed)["failures"] = self.failures
            raise failed from next(iter(self.failures.values()))

    def _start_tasks(self) -> bool:
        """Fill the free places, with open requests first. Returns whether any task is running."""
        most_failures = max(LEAST_FAILURES_IN_A_ROW, self.in_flight + 1)
        if not self.stop and self.n_failures_in_a_row < most_failures:
            with self._stopping():
                taken = {*self.failures, *(request for request, *_ in self.tasks.values())}
                free = max(0, min(self.in_flight - len(self.tasks), self._room() - len(taken)))
                usable = filter(self.study._log.is_wanted, self.study.open_requests)
                requests = [each for each in usable if each not in taken][:free]
                for request in requests + self.study.request(free - len(requests), self.budget):
                    self._submit(request, self.retries)
        return bool(self.tasks)

    def _submit(self, request: Request, retries: int) -> None:
        try:
            task = self.executor.submit(self.simulator, np.array([request.position]))
        except BrokenProcessPool:
            if not self._replace_pool(self.executor):
                raise
            return self._submit(request, retries)
        self.tasks[task] = request, retries, self.executor

    def _finish(self, task: Future[Any]) -> None:
        request, retries, executor = self.tasks.pop(task)
        try:
            gain_db = task.result()
        except InvalidSite as site:
            return self._accept_refusal(site, [request])
        except (Exception, SystemExit) as error:
            if isinstance(error, BrokenProcessPool) and self._replace_pool(executor):
                return self._submit(request, retries)
            return self._submit(request, retries - 1) if retries else self._fail(request, error)
        try:
            self._deliver([request], gain_db)
            self.n_failures_in_a_row = 0
        except ValueError as error:
            self._fail(request, error)

    def _replace_pool(self, broken: Any) -> bool:
        """One death ends every task of Python's own pool, so go on with separate workers."""
        if isinstance(broken, ProcessPoolExecutor) and self.executor is broken:
            kept = (
                vars(broken).get(f"_{key}") for key in ("initializer", "initargs", "mp_context")
            )
            n_workers = vars(broken).get("_max_workers", self.in_flight)
            self.executor = self.enter_context(Workers(n_workers, *kept))
        return isinstance(broken, ProcessPoolExecutor)

    def _fail(self, request: Request, error: BaseException) -> None:
        self.failures[request] = error
        self.n_failures_in_a_row += 1

    def _id(self, task: Future[Any]) -> str:
        return self.tasks[task][0].id

    @contextmanager
    def _stopping(self) -> Iterator[None]:
        """Put off an error of our own until the running tasks have delivered their maps."""
        try:
            yield
        except Exception as error:
            self.stop.append(error)

    def _room(self) -> int:
        """How many single maps the budget still allows."""
        left = (self.budget - self.study.n_simulations) * self.study.scenario.n_tx
        return max(0, math.floor(left + 1e-6))

    def _deliver(self, requests: list[Request], gain_db: ArrayLike) -> None:
        """Maps that are refused took just as long to make, so they go with the error."""
        try:
            self.study.deliver([each.id for each in requests], gain_db)
        except BaseException as error:
            vars(error)["gain_db"] = gain_db
            error.add_note("The simulator's output is this error's .gain_db.")
            if self.folder:
                with suppress(Exception):
                    kept = self.folder.keep_rejected(requests[0].id, checks.array("", gain_db))
                    error.add_note(f"It is also in {kept}: mend it, and tell or deliver it.")
            raise
        self.n_refusals = 0
        self.bar.update(int(self.study.n_simulations) - self.bar.n)

    def _accept_refusal(self, site: InvalidSite, requests: list[Request]) -> None:
        centre = checks.array("position", site.position).ravel()
        radius_m = checks.number("radius_m", site.radius_m, at_least=0)
        asked = [each.position for each in requests if each.position.shape == centre.shape]
        if not any(np.linalg.norm(position - centre) <= radius_m for position in asked):
            raise ValueError(
                f"The simulator called {site.position} invalid, but was not asked for it. "
                "Raise InvalidSite with one of the positions asked."
            ) from site
        self.study.mark_invalid(centre, radius_m)
        self.n_refusals += 1
        if self.n_refusals >= MAX_INVALID_IN_A_ROW:
            raise ValueError(
                f"The simulator called {self.n_refusals} positions in a row invalid. Shrink the "
                "regions, exclude zones or give InvalidSite a larger radius_m; or run again."
            ) from site
