"""The commands that end in a report: plan, report, evaluate and trace."""

import argparse
from contextlib import nullcontext
from pathlib import Path

import numpy as np

from bsplan.study.records import InvalidSite, MapsFailed, MapsMissing, Request, StudyInUse
from bsplan.study.result import Result
from bsplan.study.study import Study
from bsplan_extras.parallel.workers import Workers
from bsplan_extras.planner import designs, exports, freshness, in_hand, map_checks, tracing
from bsplan_extras.planner.commands import opening
from bsplan_extras.planner.plan import MAX_WORKERS, Plan
from bsplan_extras.planner.progress import working
from bsplan_extras.planner.rows import as_text
from bsplan_extras.planner.words import counted, some


def plan(arguments: argparse.Namespace) -> None:
    """Run a plan to its budget on the built-in channel or Sionna, and report.

    If every candidate site has a map already, or the budget is spent, it needs no simulator.
    """
    opening.check_count("--workers", arguments.workers, MAX_WORKERS)
    plan = opening.read(arguments)
    found = in_hand.gather(plan, plan.sources, opening.note)
    if plan.simulator is None:
        _check_needs_no_simulator(plan, found)
    with opening.opened(plan, may_start=True) as study:
        opening.take(plan, study, found)
        n_before = study.n_simulations
        if plan.simulator:
            _simulate(plan, study, arguments.workers or plan.workers, show_bar=not arguments.quiet)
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
    """Write the best design so far: a page, tables, pictures and, with a crs, layers for a GIS."""
    plan = opening.read(arguments)
    with opening.opened(plan) as study:
        _show_report(plan, study, *_result(plan, study), arguments.out)


def evaluate(arguments: argparse.Namespace) -> None:
    """Score your own design, and report it beside the best one.

    A site without a map is simulated, or else asked for in ask.csv.
    """
    plan = opening.read(arguments)
    if plan.study_options["method"] != "reuse":
        raise ValueError(
            'Only method = "reuse" scores a design. Set it in [study]: no map is lost.'
        )
    with opening.opened(plan) as study:
        masts, notes = designs.read_design(plan, study, arguments.design)
        for message in notes:
            opening.note(message)
        try:
            designs.score(study, masts)
        except MapsMissing as error:
            _get_maps(plan, study, error.requests)
        _show_report(plan, study, *_result(plan, study), arguments.out, masts)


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
    if lacking := found.without_map(plan):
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


def _get_maps(plan: Plan, study: Study, requests: tuple[Request, ...]) -> None:
    names = [plan.name_at(request.position) for request in requests]
    if plan.simulator is None:
        if plan.map_options:
            opening.show_open(plan, study)
        how = "Tell the maps that ask.csv lists" if plan.map_options else "Use `bsplan add`"
        raise ValueError(f"There is no map of {some(names)} yet. {how}, and evaluate it again.")
    getattr(plan.simulator, "join_study", lambda _: None)(study)
    for index, (request, name) in enumerate(zip(requests, names, strict=True)):
        try:
            with working(f"Simulating {name}"):
                study.deliver(request.id, np.asarray(plan.simulator(request.position[None]))[0])
        except (InvalidSite, ValueError, RuntimeError, MemoryError) as error:
            for unanswered in requests[index:]:  # or the next `plan` would fail on it too
                study.cancel(unanswered.id)
            raise ValueError(f"{name} could not be simulated: {error}") from error
    print(f"Simulated {counted(len(names), 'map')}: {some(names)}.")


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
    plan: Plan,
    study: Study,
    result: Result,
    basis: freshness.Basis,
    folder: Path | None,
    own: list[designs.Mast] | None = None,
) -> None:
    folder = folder or plan.report_folder
    with working("Writing the report"):
        rows = exports.write_report(plan, result, folder, study, basis, own)
    summary = (folder / "summary.txt").read_text("utf-8").strip()
    if not plan.asks_cost:  # whose summary lists the sites itself
        print(as_text(rows))
    print(summary, f"The report is in {folder}. Open {freshness.PAGE}.", sep="\n")
