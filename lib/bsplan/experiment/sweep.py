"""Many trials on local cores or a Dask cluster, each kept as soon as it is finished."""

import hashlib
import json
import time
from collections.abc import Iterator, Sequence
from concurrent.futures.process import BrokenProcessPool
from pathlib import Path
from typing import Any, Protocol

import joblib
from threadpoolctl import threadpool_limits
from tqdm import tqdm

from bsplan import _checks
from bsplan._files import write_json

CACHE_FORMAT_VERSION = 1
MAX_FRUITLESS_RESTARTS = 3

Outcome = dict[str, Any]


class Task(Protocol):
    """Picklable work whose outcome depends on its identity alone."""

    def identity(self) -> dict[str, Any]:
        """JSON of everything that affects the outcome, the code included."""

    def run(self) -> Outcome:
        """JSON results."""


def run(
    tasks: Sequence[Task],
    cache_dir: Path,
    *,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = True,
) -> list[Outcome]:
    """Each task's outcome, in order, with its processor time added as `cpu_seconds`.

    Only tasks that are not in `cache_dir` are run: on `workers` processes (all cores by default),
    or on the Dask cluster at `scheduler`. Only this process writes files.
    """
    n_jobs = joblib.cpu_count() if workers is None else _checks.integer("workers", workers, 1)
    keys = [_key(task) for task in tasks]
    outcomes = {key: found for key in keys if (found := _read(cache_dir, key)) is not None}
    by_key, restarts = dict(zip(keys, tasks, strict=True)), 0
    with tqdm(total=len(by_key), initial=len(outcomes), unit="trial", disable=not progress) as bar:
        while missing := {key: task for key, task in by_key.items() if key not in outcomes}:
            finished = _on_dask(missing, scheduler) if scheduler else _locally(missing, n_jobs)
            try:
                for key, outcome in finished:
                    entry = {"format_version": CACHE_FORMAT_VERSION, "outcome": outcome}
                    write_json(cache_dir / f"{key}.json", entry | by_key[key].identity())
                    outcomes[key], restarts = outcome, 0
                    bar.update()
            except BrokenProcessPool:  # a worker was killed: start new ones on what is left
                restarts += 1
                if restarts > MAX_FRUITLESS_RESTARTS:
                    raise
    return [outcomes[key] for key in keys]


def _key(task: Task) -> str:
    return hashlib.sha256(json.dumps(task.identity(), sort_keys=True).encode()).hexdigest()[:32]


def _read(cache_dir: Path, key: str) -> Outcome | None:
    try:
        entry = json.loads((cache_dir / f"{key}.json").read_bytes())
        return entry["outcome"] if entry["format_version"] == CACHE_FORMAT_VERSION else None
    except (FileNotFoundError, ValueError, KeyError, TypeError):
        return None


def _execute(key: str, task: Task) -> tuple[str, Outcome]:
    if _key(task) != key:
        raise RuntimeError(
            "A worker runs other code than the process that started the sweep. Install the same "
            "bsplan and library versions everywhere, and do not edit them during a sweep."
        )
    with threadpool_limits(1):  # sums then add in the same order on any number of workers
        start = time.thread_time()
        outcome = task.run()
        return key, outcome | {"cpu_seconds": round(time.thread_time() - start, 4)}


def _locally(tasks: dict[str, Task], n_jobs: int) -> Iterator[tuple[str, Outcome]]:
    with joblib.parallel_config(backend="loky", inner_max_num_threads=1):
        parallel = joblib.Parallel(n_jobs, batch_size=1, return_as="generator_unordered")
        yield from parallel(joblib.delayed(_execute)(key, task) for key, task in tasks.items())


def _on_dask(tasks: dict[str, Task], scheduler: str) -> Iterator[tuple[str, Outcome]]:
    try:
        from distributed import Client, as_completed
    except ImportError:
        raise ImportError(
            "A scheduler needs Dask: in the checkout, run pip install '.[dask]'."
        ) from None
    with Client(scheduler, set_as_default=False) as client:
        futures = client.map(_execute, list(tasks), list(tasks.values()), pure=False)
        for future in as_completed(futures, loop=client.loop):
            yield future.result()
