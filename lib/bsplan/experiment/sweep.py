"""Many trials on local cores or a Dask cluster, each kept as soon as it is finished."""

import hashlib
import importlib
import json
import pickle
import sys
import threading
import time
from collections.abc import Iterator, Sequence
from concurrent.futures.process import BrokenProcessPool
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any, Protocol

import cloudpickle
import joblib
from threadpoolctl import threadpool_limits
from tqdm import tqdm

from bsplan import checks
from bsplan._extras import part
from bsplan.storage import write_json

CACHE_FORMAT_VERSION = 1
MAX_FRUITLESS_RESTARTS = 3
_BOTORCH_ENGINE = "bsplan.bo.reference"

# The threads of a Dask worker share the thread limits, Python's parser (which the fingerprint
# uses), and any global state of a user's code. Python would let only one compute at a time anyway.
_ONE_AT_A_TIME = threading.RLock()

Outcome = dict[str, Any]


class Task(Protocol):
    """Picklable work whose outcome depends on its identity alone."""

    def identity(self) -> dict[str, Any]:
        """JSON of everything that affects the outcome; `code` and `libraries` name the software."""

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
    n_jobs = joblib.cpu_count() if workers is None else checks.integer("workers", workers, 1)
    keys = [_key(task) for task in tasks]
    outcomes = {key: found for key in keys if (found := _read(cache_dir, key)) is not None}
    by_key, restarts = dict(zip(keys, tasks, strict=True)), 0
    with tqdm(total=len(by_key), initial=len(outcomes), unit="trial", disable=not progress) as bar:
        while missing := {key: task for key, task in by_key.items() if key not in outcomes}:
            is_here = n_jobs == 1 and not scheduler
            work = {k: (t if is_here else _packed(t), _software(t)) for k, t in missing.items()}
            if scheduler:
                finished = part("on_dask")(_execute, work, scheduler)
            else:
                finished = _locally(work, n_jobs, any(map(_uses_botorch, missing.values())))
            try:
                for key, outcome in finished:
                    entry = {"format_version": CACHE_FORMAT_VERSION, "outcome": outcome}
                    write_json(cache_dir / f"{key}.json", entry | by_key[key].identity())
                    outcomes[key], restarts = outcome, 0
                    bar.update()
            except BrokenProcessPool:  # a worker was killed: start new ones on what is left
                restarts += 1
                if restarts > MAX_FRUITLESS_RESTARTS:
                    raise ChildProcessError(
                        "The workers died again and again before they finished another trial. "
                        "They may lack memory, or code of your own may crash them. The finished "
                        "trials are kept: run the sweep again, with fewer workers."
                    ) from None
    return [outcomes[key] for key in keys]


def _key(task: Task) -> str:
    return hashlib.sha256(json.dumps(task.identity(), sort_keys=True).encode()).hexdigest()[:32]


def _read(cache_dir: Path, key: str) -> Outcome | None:
    try:
        entry = json.loads((cache_dir / f"{key}.json").read_bytes())
        return entry["outcome"] if entry["format_version"] == CACHE_FORMAT_VERSION else None
    except (FileNotFoundError, ValueError, KeyError, TypeError):
        return None


def _software(task: Task) -> list[Any]:
    """The parts of a task's identity that a worker supplies, and that do not travel with it."""
    identity = task.identity()
    return [identity.get("code"), identity.get("libraries")]


def _execute(key: str, work: tuple[Task | bytes, list[Any]]) -> tuple[str, Outcome]:
    package, software = work
    with _ONE_AT_A_TIME:
        task: Task = pickle.loads(package) if isinstance(package, bytes) else package
        if _software(task) != software:
            raise RuntimeError(
                "A worker runs other code than the process that started the sweep. Install the "
                "same bsplan and library versions everywhere, and do not edit them during a sweep."
            )
        with threadpool_limits(1):  # sums then add in the same order on any number of workers
            start = time.thread_time()
            outcome = task.run()
        return key, outcome | {"cpu_seconds": round(time.thread_time() - start, 4)}


def _uses_botorch(task: Task) -> bool:
    return _BOTORCH_ENGINE in getattr(task, "modules", ())


def _locally(work: dict[str, Any], n_jobs: int, on_botorch: bool) -> Iterator[tuple[str, Outcome]]:
    # loky takes a worker that grows by 300 MB after its first task for a leak, and replaces it with
    # a warning. Importing BoTorch takes most of that, so a worker does it before any task.
    start = {"initializer": importlib.import_module, "initargs": (_BOTORCH_ENGINE,)}
    with joblib.parallel_config("loky", inner_max_num_threads=1, **start if on_botorch else {}):
        # loky starts idle workers anew, and notices their deaths only after some task has ended.
        joblib.Parallel(n_jobs)([joblib.delayed(int)()])
        parallel = joblib.Parallel(n_jobs, batch_size=1, return_as="generator_unordered")
        yield from parallel(joblib.delayed(_execute)(*item) for item in work.items())


def _packed(task: Any) -> bytes:
    """`task` for a worker, with the code of the user's modules that it names in `local_modules`."""
    names = set(getattr(task, "local_modules", ())) - cloudpickle.list_registry_pickle_by_value()
    modules = [sys.modules[name] for name in names if name in sys.modules]
    with ExitStack() as undo, suppress(TypeError, pickle.PicklingError):
        for module in modules:
            cloudpickle.register_pickle_by_value(module)
            undo.callback(cloudpickle.unregister_pickle_by_value, module)
        return cloudpickle.dumps(task)
    return cloudpickle.dumps(task)  # the module holds what cannot travel, so a worker imports it
