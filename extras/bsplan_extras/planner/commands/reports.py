"""The commands that end in a report: plan, report and trace."""

import argparse
from contextlib import nullcontext
from pathlib import Path

from bsplan import checks
from bsplan.study.parallel import Workers
from bsplan.study.records import MapsFailed, StudyInUse
from bsplan.study.result import Result
from bsplan.study.study import Study
from bsplan_extras.planner import exports, freshness, in_hand, map_checks, tracing
from bsplan_extras.planner.commands import opening
from bsplan_extras.planner.plan import MAX_WORKERS, Plan
from bsplan_extras.planner.progress import working
from bsplan_extras.planner.rows import as_text
from bsplan_extras.planner.words import some


def plan(arguments: argparse.Namespace) -> None:
    """Run a plan to its budget on the built-in channel or Sionna, and report.

    If every candidate site has a map already, or the budget is spent, it needs no simulator.
    """
    workers = arguments.workers
    if workers is not None and checks.integer("--workers", workers, 1) > MAX_WORKERS:
        raise ValueError(f"--workers is {workers:,}, and the limit is {MAX_WORKERS}. Lower it.")
    plan = opening.read(arguments)
    found = in_hand.gather(plan, plan.sources, opening.note)
    if plan.simulator is None:
        _check_needs_no_simulator(plan, found)
    with opening.opened(plan, may_start=True) as study:
        opening.take(plan, study, found)
        n_before = study.n_simulations
        if plan.simulator:
            _simulate(plan, study, workers or plan.workers, show_bar=not arguments.quiet)
        else:
            with working("Finding the best design"):
                study.ask(plan.budget)  # the paper's methods step through designs of known maps
            opening.refresh_ask(plan, study)
        result, basis = _result(plan, study)
        is_traced = plan.provenance.get("kind") == "sionna" and not plan.has_sectors
        if is_traced and study.n_simulations > n_before:  # a new question alone costs no tracing
            try:
                with working("Tracing the design with more rays"):
                    tracing.trace(plan, result)
            except (RuntimeError, MemoryError) as error:  # the report says that it is unchecked
                opening.note(f"Tracing the design with more rays failed with {error!r}.")
        _show_report(plan, study, result, basis, None)


def report(arguments: argparse.Namespace) -> None:
    """Write the best design so far: tables, pictures and, with a crs, layers for a GIS."""
    plan = opening.read(arguments)
    with opening.opened(plan) as study:
        _show_report(plan, study, *_result(plan, study), arguments.out)


def trace(arguments: argparse.Namespace) -> None:
    """Trace the best design in Sionna with its real antenna patterns and more rays, and report."""
    plan = opening.read(arguments)
    if plan.provenance.get("kind") != "sionna":
        raise ValueError(
            f'Only a plan with kind = "sionna" can be traced. Check the design of {plan.path} by '
            "simulating the rows of design.csv with their real antennas."
        )
    with opening.opened(plan) as study:
        result, basis = _result(plan, study)
        try:
            with working("Tracing each cell"):
                tracing.trace(plan, result)
        except (RuntimeError, MemoryError) as error:
            raise ValueError(
                f"Tracing failed with {error!r}. Run the same command again."
            ) from error
        _show_report(plan, study, result, basis, arguments.out)


def _check_needs_no_simulator(plan: Plan, found: in_hand.Found) -> None:
    if found.log and plan.map_options and found.log.n_simulations >= plan.budget:
        return
    if lacking := in_hand.without_map(plan, found):
        has = 'kind = "files"' if plan.map_options else "no [simulator]"
        first = "" if plan.map_options else 'set kind = "files" in [simulator] and '
        raise ValueError(
            f"There is no map of {some(lacking)}, and {plan.path} has {has}, so bsplan "
            f"cannot simulate. Add the maps, or {first}use `bsplan ask` and `bsplan tell`."
        )


def _simulate(plan: Plan, study: Study, workers: int, show_bar: bool) -> None:
    assert plan.simulator is not None
    again = "run the same command to try again, or set retries in [study]."
    try:
        with Workers(workers) if workers > 1 else nullcontext() as pool:
            study.run(
                plan.simulator,
                plan.budget,
                executor=pool,
                in_flight=workers if pool else None,
                retries=plan.retries,
                progress=show_bar,
            )
    except StudyInUse:
        raise
    except MapsFailed as error:
        raise ValueError(f"{error}\nAll other maps are saved: {again}") from error
    except (RuntimeError, MemoryError) as error:  # how a ray tracer fails
        raise ValueError(
            f"Simulation {int(study.n_simulations) + 1} failed with {error!r}. The earlier ones "
            f"are saved: {again}"
        ) from error


def _result(plan: Plan, study: Study) -> tuple[Result, freshness.Basis]:
    """The basis comes first, so that a map told meanwhile leaves the report marked as old."""
    basis, maps = freshness.basis(study), study.maps
    fixed = [s for index, s in enumerate(plan.stations) if plan.scenario.is_fixed(index)]
    if lacking := [s.name for s in fixed if not map_checks.maps_at(maps, s.region.lower)]:
        raise ValueError(
            f"There is no design yet, for the fixed {some(lacking)} has no map. Get it with "
            f"`bsplan {'plan' if plan.simulator else 'ask'} {plan.path}`, after raising the budget "
            "if that is spent."
        )
    with working("Finding the best design"):
        return study.result(), basis


def _show_report(
    plan: Plan, study: Study, result: Result, basis: freshness.Basis, folder: Path | None
) -> None:
    folder = folder or plan.report_folder
    with working("Writing the report"):
        rows = exports.write_report(plan, result, folder, study, basis)
    summary = (folder / "summary.txt").read_text("utf-8").strip()
    print(as_text(rows), summary, f"The report is in {folder}.", sep="\n")
