"""A sweep's work on a Dask cluster."""

import sys
import time
from collections.abc import Callable, Iterator
from typing import Any

from tqdm import tqdm


def on_dask(
    execute: Callable[[str, Any], Any], work: dict[str, Any], scheduler: str
) -> Iterator[Any]:
    """`execute(key, package)` for each item of `work`, in the order in which they finish."""
    try:
        from distributed import Client, KilledWorker, as_completed
    except ImportError:
        raise ImportError(
            "A scheduler needs Dask: in the checkout, run pip install '.[dask]'."
        ) from None
    with Client(scheduler, set_as_default=False) as client:
        futures = client.map(execute, list(work), list(work.values()), pure=False)
        # Results are fetched in the background. A fetch here would block, in silence, if the
        # worker died between finishing a trial and handing it over.
        finishing, had_workers = as_completed(futures, client.loop, with_results=True), True
        del futures  # or a worker's death would have its finished trials computed again
        while not finishing.is_empty():
            if finishing.has_ready():
                try:
                    future, result = next(finishing)
                except KilledWorker:
                    raise ChildProcessError(
                        "One trial was given to several Dask workers in turn, and each died. They "
                        "may lack memory, or code of your own may crash them: see their logs. The "
                        "finished trials are kept: run the sweep again to go on."
                    ) from None
                if future.cancelled():
                    raise RuntimeError(
                        f"The Dask scheduler at {scheduler} stopped, or cancelled the sweep. The "
                        "finished trials are kept: run the sweep again to go on."
                    )
                yield result
                continue
            has_workers = bool(client.nthreads())
            if had_workers and not has_workers:
                tqdm.write(
                    f"bsplan: waiting for a worker, as the Dask scheduler at {scheduler} has none. "
                    f"Start one with: dask worker {scheduler}",
                    file=sys.stderr,
                )
            had_workers = has_workers
            time.sleep(0.1)
