"""`Study.run` on an executor: one map per task, and a failure loses that map alone."""

import os
from collections.abc import Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

import numpy as np

from bsplan import checks
from bsplan.study.records import InvalidSite, MapsFailed, Request, place_of
from bsplan.study.running import Run
from bsplan_extras.parallel.workers import Workers

LEAST_FAILURES_IN_A_ROW = 3  # before a run stops starting tasks
MOST_NAMED = 10  # failures in one message


def side_by_side(run: Run, executor: Any, in_flight: int | None) -> None:
    """A failed task leaves its request open, and the others go on until too many fail."""
    n_workers = getattr(executor, "_max_workers", None)
    if hasattr(executor, "get_executor"):  # a Dask client
        n_workers = sum(executor.nthreads().values())
        executor = executor.get_executor(pure=False)
    if not hasattr(executor, "submit"):
        raise ValueError("executor must be a concurrent.futures.Executor or a Dask client.")
    in_flight = n_workers or os.cpu_count() if in_flight is None else in_flight
    with _Tasks(run, executor, checks.integer("in_flight", in_flight, 1)) as tasks:
        tasks.work()
    if tasks.stop:
        raise tasks.stop[0]
    if failures := tasks.failures:
        lines = [
            f"The map of {place_of(request.position)}, request {request.id}, failed: "
            + " ".join([repr(error), *getattr(error, "__notes__", ())])
            for request, error in failures.items()
        ]
        failed = MapsFailed(
            "\n".join(lines[:MOST_NAMED])
            + f"\nAll other maps are kept, and the {len(lines)} that failed stay open: run "
            "again to retry them, or cancel them, or mark their positions invalid."
        )
        failed.failures = failures
        raise failed from next(iter(failures.values()))


class _Tasks(ExitStack):
    """The tasks of one run. On exit, it shuts down any workers that it started itself."""

    def __init__(self, run: Run, executor: Any, in_flight: int) -> None:
        super().__init__()
        self.run, self.executor, self.in_flight = run, executor, in_flight
        self.tasks: dict[Future[Any], tuple[Request, int, Any]] = {}  # with retries left, executor
        self.failures: dict[Request, BaseException] = {}
        self.n_failures_in_a_row, self.stop = 0, list[Exception]()

    def work(self) -> None:
        try:
            while self._start_tasks():
                done = wait(self.tasks, return_when=FIRST_COMPLETED).done
                for task in sorted(done, key=lambda task: self.tasks[task][0].id):
                    with self._stopping():
                        self._finish(task)
        except BaseException:  # an interrupt: keep the maps that are ready
            for task, (request, *_) in self.tasks.items():
                if not task.cancel() and task.done() and not task.exception():
                    with suppress(Exception):
                        self.run.deliver([request], task.result())
            raise

    def _start_tasks(self) -> bool:
        """Fill the free places, with open requests first. Returns whether any task is running."""
        run, most_failures = self.run, max(LEAST_FAILURES_IN_A_ROW, self.in_flight + 1)
        if not self.stop and self.n_failures_in_a_row < most_failures:
            with self._stopping():
                taken = {*self.failures, *(request for request, *_ in self.tasks.values())}
                with run.study.locked():  # and not while submitting, for a fork would inherit it
                    free = max(0, min(self.in_flight - len(self.tasks), run.room() - len(taken)))
                    requests = [each for each in run.desk.wanted() if each not in taken][:free]
                    requests += run.study.request(free - len(requests), run.budget)
                for request in requests:
                    self._submit(request, run.retries)
        return bool(self.tasks)

    def _submit(self, request: Request, retries: int) -> None:
        try:
            task = self.executor.submit(self.run.simulator, np.array([request.position]))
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
            return self.run.accept_refusal(site, [request])
        except (Exception, SystemExit) as error:
            if isinstance(error, BrokenProcessPool) and self._replace_pool(executor):
                return self._submit(request, retries)
            return self._submit(request, retries - 1) if retries else self._fail(request, error)
        try:
            self.run.deliver([request], gain_db)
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

    @contextmanager
    def _stopping(self) -> Iterator[None]:
        """Put off an error of our own until the running tasks have delivered their maps."""
        try:
            yield
        except Exception as error:
            self.stop.append(error)
