"""Worker processes that stand alone: when one dies, only its own task is lost."""

import multiprocessing
import os
import threading
from collections.abc import Callable
from concurrent.futures import Future, ProcessPoolExecutor, ThreadPoolExecutor
from concurrent.futures.process import BrokenProcessPool
from contextlib import suppress
from typing import Any


class Workers(ThreadPoolExecutor):
    """An executor of `n` processes. The other arguments are those of `ProcessPoolExecutor`.

    Processes are spawned by default, for a fork can hang once torch or a tracer has threads.
    """

    def __init__(
        self, n: int, initializer: Any = None, initargs: Any = (), mp_context: Any = None
    ) -> None:
        super().__init__(n)
        context = mp_context or multiprocessing.get_context("spawn")
        self._recipe: Any = 1, context, _start, (initializer, initargs)
        self._pools: dict[int, ProcessPoolExecutor] = {}  # of one process, for each thread
        self._starting = threading.Lock()

    def submit(self, function: Callable[..., Any], /, *args: Any, **keywords: Any) -> Future[Any]:
        return super().submit(self._in_own_process, function, args, keywords)

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        super().shutdown(wait, cancel_futures=cancel_futures)
        for pool in self._pools.values():
            pool.shutdown(wait)

    def _in_own_process(self, function: Callable[..., Any], args: Any, keywords: Any) -> Any:
        thread, task = threading.get_ident(), None
        with suppress(KeyError, BrokenProcessPool):  # there is no process yet, or it has died
            task = self._pools[thread].submit(function, *args, **keywords)
        if task is None:
            with self._starting:  # two forks at once hold each other's pipes, which hides a death
                self._pools[thread] = ProcessPoolExecutor(*self._recipe)
                task = self._pools[thread].submit(function, *args, **keywords)
        return task.result()


def _start(initializer: Any, initargs: Any) -> None:
    def end_with_the_parent() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    threading.Thread(target=end_with_the_parent, daemon=True).start()
    if initializer:
        initializer(*initargs)
