"""Rerun the paper by executing its notebooks."""

import functools
import itertools
import sys
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import papermill
import zmq
from ipykernel.kernelspec import get_kernel_dict
from jupyter_client.kernelspec import KernelSpec
from jupyter_client.manager import AsyncKernelManager
from nbclient.exceptions import DeadKernelError
from traitlets.config import Config

import bsplan
from bsplan.experiment import tables
from bsplan.experiment.protocol import PROFILES, STATION_COUNTS
from bsplan_extras.replication.post_hoc import named
from bsplan_extras.replication.readings import READING_ERRORS_DB


class _ThisInterpreter(AsyncKernelManager):
    """Starts the running Python, whichever kernels the user has installed."""

    @functools.cached_property
    def kernel_spec(self) -> KernelSpec:
        return KernelSpec(**get_kernel_dict())


def notebook_path(name: str) -> Path:
    """A notebook from the installed package or, in a checkout, from `notebooks/`."""
    package = Path(bsplan.__file__).parent
    installed = package / "notebooks" / name
    return installed if installed.exists() else package.parents[1] / "notebooks" / name


def reproduce(
    profile: str,
    out: Path,
    workers: int | None,
    scheduler: str | None,
    *,
    station_counts: Sequence[int] | None = None,
    errors_db: Sequence[float] | None = None,
    n_trials: int | None = None,
    reading: str | None = None,
    engine: str = "fast",
) -> None:
    """Write trials to `out`/`profile`, and figures, claims and executed notebooks to `out`.

    The keywords replace parts of the profile, and the trials then go to `out`/custom.
    `engine` runs both loops of BO.
    """
    size, chosen = PROFILES[profile], named(reading) if reading else None
    if station_counts or errors_db or n_trials:
        profile = "custom"
    tables.refuse_to_replace_full_run(out, profile)
    out, began, n_trials = out.resolve(), time.monotonic(), n_trials or size.n_trials
    errors_db = errors_db or (READING_ERRORS_DB if chosen else size.errors_db)
    settings = list(itertools.product(station_counts or STATION_COUNTS, errors_db))
    if engine == "botorch":
        print(
            f"On BoTorch, a trial of nested BO takes about five minutes of one core, and this run "
            f"has up to {3 * n_trials * len(settings)}. If you stop it, the same command goes on."
        )
    for done, (n_tx, error_db) in enumerate(settings):
        print(
            f"[{done + 1}/{len(settings)}] {n_tx} stations, {error_db:g} dB of error, "
            f"{n_trials} trials of every method",
            flush=True,
        )
        parameters = {
            "n_tx": n_tx,
            "error_db": error_db,
            "n_trials": n_trials,
            "results_dir": str(out / profile),
            "engine": engine,
            "profile": profile,
            "workers": workers,
            "scheduler": scheduler,
        }
        parameters |= chosen.notebook_parameters(n_tx, error_db) if chosen else {}
        executed = out / "executed" / f"04_experiment_n{n_tx}_e{error_db:g}.ipynb"
        execute("04_experiment", executed, parameters)
    parameters = {"results_dir": str(out / profile), "out_dir": str(out), "reading": reading}
    execute("05_figures", out / "executed" / "05_figures.ipynb", parameters)
    print(f"Done in {(time.monotonic() - began) / 60:.1f} minutes.")
    print(f"Figures:   {out / 'figures'}")
    print(f"Claims:    {out / 'claims.csv'}")
    print(f"Notebooks: {out / 'executed'}")


def execute(stem: str, executed: Path, parameters: dict[str, Any]) -> None:
    """Run the notebook `stem`.ipynb through papermill in this Python, and save it as `executed`.

    Run one at a time, with the workers inside it: kernels started together race for ports.
    """
    executed.parent.mkdir(parents=True, exist_ok=True)
    encryption = "auto" if zmq.has("curve") else "disabled"  # without it, every kernel warns
    # A kernel that had workers lingers until it is told to stop, though its work is stored.
    kernel = {"transport_encryption": encryption, "shutdown_wait_time": 1.0}
    try:
        papermill.execute_notebook(
            notebook_path(f"{stem}.ipynb"),
            executed,
            parameters,
            kernel_manager_class=_ThisInterpreter,
            config=Config(KernelManager=kernel),
            progress_bar=False,
            stderr_file=sys.stderr,  # the progress bar, and word of compiling or waiting
        )
    except papermill.PapermillExecutionError as error:
        raise ValueError(f"{error.ename}: {error.evalue}\nSee {executed}.") from None
    except DeadKernelError:
        raise ValueError(
            f"The process that ran {executed.name} died, perhaps for lack of memory. The finished "
            "trials are kept: run the same command to go on, with fewer --workers if it dies again."
        ) from None
