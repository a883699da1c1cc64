"""The planner's commands: example, plan, ask, tell, add, invalid, report and trace."""

import argparse
import sys
import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from importlib import resources
from pathlib import Path
from typing import Any

import numpy as np

from bsplan.checks import Array
from bsplan.radio.regions import Sites
from bsplan.storage import write_atomically
from bsplan.study.records import StudyInUse
from bsplan.study.result import Result
from bsplan.study.study import Study
from bsplan_extras.io.coordinates.points import show
from bsplan_extras.io.exported.quantities import QUANTITIES
from bsplan_extras.planner import exchange, exports, in_hand, places, tracing
from bsplan_extras.planner.plan import Plan, in_plan_terms, read_plan
from bsplan_extras.planner.progress import working
from bsplan_extras.planner.rows import as_text
from bsplan_extras.planner.simulator import reading_options
from bsplan_extras.planner.sources import Source

NOTHING_TO_ASK = 3  # an exit status, so that `while bsplan ask ...` ends

Command = Callable[[argparse.Namespace], int | None]


def add_commands(commands: Any) -> None:
    def add(name: str, run: Command) -> argparse.ArgumentParser:
        summary = (run.__doc__ or "").partition(".\n")[0].rstrip(".")
        parser = commands.add_parser(
            name, help=summary[0].lower() + summary[1:], description=run.__doc__
        )
        parser.set_defaults(run=partial(_with_warnings_as_notes, run))
        if run is not _example:
            parser.add_argument("plan", type=Path, help="the plan's TOML file")
        return parser

    add("example", _example).add_argument("folder", type=Path, help="where to write it")
    add("plan", _plan).add_argument("--quiet", action="store_true", help="show no progress bar")
    add("ask", _ask)

    tell, earlier = add("tell", _tell), add("add", _add)
    tell.add_argument("maps", nargs="+", metavar="MAP", help="a file, a folder, or TAG=FILE")
    earlier.add_argument(
        "maps", nargs="+", metavar="MAP", help="a file, a folder, SITE=FILE, or a study's folder"
    )
    for parser in (tell, earlier):
        parser.add_argument(
            "--quantity", choices=QUANTITIES, help="for these files, not the plan's"
        )
        parser.add_argument("--tx-power-dbm", type=float, help="for these files, not the plan's")
        parser.add_argument(
            "--force", action="store_true", help="take maps that seem to be of other positions"
        )

    mark = add("invalid", _invalid)
    mark.add_argument("site", nargs="?", help="a site's name, or a tag in ask.csv")
    for parser in (earlier, mark):
        parser.add_argument("--at", nargs="+", type=float, metavar="M", help="a position: X Y [Z]")
    mark.add_argument(
        "--radius-m", type=float, help="also all this near (default: 0 for a listed site, else 1)"
    )

    for parser in (add("report", _report), add("trace", _trace)):
        parser.add_argument(
            "--out", type=Path, metavar="FOLDER", help="default: report, in the study's folder"
        )


def _example(arguments: argparse.Namespace) -> None:
    """Write a commented plan and its tables to start from."""
    source = resources.files("bsplan_extras.planner") / "example"
    files = {arguments.folder / file.name: file.read_bytes() for file in source.iterdir()}
    for path, content in files.items():
        if path.exists() and path.read_bytes() != content:
            raise ValueError(f"{path} exists, and would be overwritten. Choose another folder.")
    for path, content in files.items():
        write_atomically(path, content)
    print(f"Wrote the example. Run it with: bsplan plan {arguments.folder / 'plan.toml'}")


def _plan(arguments: argparse.Namespace) -> None:
    """Run a plan to its budget on the built-in channel or Sionna, and report.

    If every candidate site has a map already, it needs no simulator.
    """
    plan = _read(arguments)
    study = _open_with_maps(plan, plan.sources, needs_all=plan.simulator is None)
    try:
        if plan.simulator:
            show_bar = not arguments.quiet
            result = study.run(plan.simulator, plan.budget, retries=plan.retries, progress=show_bar)
        else:
            with working("Finding the best design"):
                result = study.run(_no_simulator, plan.budget)
    except StudyInUse:
        raise
    except (RuntimeError, MemoryError) as error:  # how a ray tracer fails
        raise ValueError(
            f"Simulation {study.n_simulations + 1} failed with {error!r}. The earlier ones are "
            "saved: run the same command to try again, or set retries in [study]."
        ) from error
    if plan.simulator is None:
        _refresh_ask(plan, study)
    _show_report(plan, result, None)


def _ask(arguments: argparse.Namespace) -> int:
    """Write the positions to simulate next, as ask.csv.

    They stay the same until they are told. The exit status is 3 when nothing is left to ask.
    """
    plan = _read(arguments, for_files=True)
    study = _open_with_maps(plan, plan.sources)
    if not study.asked_stations and study.n_simulations < plan.budget:
        # Unlike `ask`, `run` keeps to the budget when a design needs no new map.
        with suppress(_MapsNeeded), working("Choosing the positions"):
            study.run(_no_simulator, plan.budget)
    if _refresh_ask(plan, study):
        return 0
    cause = (
        f"The budget of {plan.budget} is spent; raise it in [study] to go on"
        if study.n_simulations >= plan.budget
        else "The method has nothing left to simulate"
    )
    print(f"{cause}. Next: bsplan report {plan.path}")
    return NOTHING_TO_ASK


def _tell(arguments: argparse.Namespace) -> None:
    """Take the exported maps of the positions asked.

    Each file's name holds its tag from ask.csv. All the maps are taken, or none.
    """
    plan = _read(arguments, for_files=True)
    options = reading_options(plan.map_options, vars(arguments))
    study = _resume(plan)
    if not (requests := exchange.waiting(plan, study)):
        raise ValueError(
            f"Nothing is waiting for maps: all {study.n_simulations} simulations asked for have "
            f"been told. Next: bsplan ask {plan.path}"
        )
    files = exchange.match_files(arguments.maps, requests, study.n_simulations)
    gain_db = exchange.read_maps(plan, requests, files, options, arguments.force)
    study.tell(gain_db)
    for request, parts, row in zip(requests, files, gain_db, strict=True):
        print(f"{request.station.name}: {places.some(list(map(str, parts)))}, {_reach(row)}")
    print(f"Saved simulation {study.n_simulations} of {plan.budget}. Next: bsplan ask {plan.path}")
    _refresh_ask(plan, study)


def _add(arguments: argparse.Namespace) -> None:
    """Take maps from earlier work, at no cost to the budget.

    Each file is called after its site, or is given as SITE=FILE. With --at, all the files are of
    that position. An earlier study's folder gives all its maps. All the maps are taken, or none.
    """
    plan = _read(arguments)
    paths_of: dict[str | None, list[Path]] = {}
    for argument in arguments.maps:
        site, _, name = argument.rpartition("=")
        is_pair = site and not Path(argument).exists()
        if is_pair and arguments.at:
            raise ValueError("Give either SITE=FILE or --at X Y, and not both.")
        path = Path(name if is_pair else argument).expanduser()
        paths_of.setdefault(site if is_pair else None, []).append(path)
    common = Source(
        [],
        reading_options(plan.map_options, vars(arguments)),
        at=None if arguments.at is None else np.array(arguments.at),
        force=arguments.force,
    )
    sources = [replace(common, paths=paths, site=site) for site, paths in paths_of.items()]
    study = _open_with_maps(plan, sources, if_none="The study has all of these maps already.")
    if plan.simulator is None:
        _refresh_ask(plan, study)


def _invalid(arguments: argparse.Namespace) -> None:
    """Mark a site or position as unusable, for good.

    It is never asked for or chosen again. The other maps of a waiting ask stay good.
    """
    if (arguments.site is None) == (arguments.at is None):
        raise ValueError("Give either a site's name or --at X Y.")
    plan = _read(arguments)
    study = plan.open_study()
    requests = exchange.waiting(plan, study)
    if arguments.at is None:
        position = places.by_name(plan, requests, arguments.site)
    else:
        position = places.by_position(plan, requests, arguments.at, arguments.radius_m or 1.0)
    radius_m = arguments.radius_m
    if radius_m is None:
        lists = (region for region in plan.scenario.regions if isinstance(region, Sites))
        radius_m = 0.0 if any(sites.contains(position[None])[0] for sites in lists) else 1.0
    for index, station in enumerate(plan.stations):
        if plan.scenario.is_fixed(index) and np.array_equal(station.region.lower, position):
            raise ValueError(
                f"Nothing was marked. Station {station.name!r} is fixed there, and has no other "
                "place. If it reaches nobody, tell its map with --force. To plan without it, "
                "remove it from the plan and set a new folder in [study]."
            )
    try:
        study.mark_invalid(position, radius_m)
    except ValueError as error:
        raise ValueError(
            f"Nothing was marked. {in_plan_terms(str(error), plan.stations)}"
        ) from None
    around = f" and all within {radius_m:g} m of it" if radius_m else ""
    print(f"Marked {show(position)}{around} as invalid.")
    if plan.simulator is None:
        _refresh_ask(plan, study)


def _report(arguments: argparse.Namespace) -> None:
    """Write the best design so far: tables, pictures and, with a crs, layers for a GIS."""
    plan = _read(arguments)
    _show_report(plan, _result(plan), arguments.out)


def _trace(arguments: argparse.Namespace) -> None:
    """Trace the best design with its real antenna patterns in Sionna, and report both figures."""
    plan = _read(arguments)
    if plan.provenance.get("kind") != "sionna":
        raise ValueError(
            f'Only a plan with kind = "sionna" can be traced. Check the design of {plan.path} by '
            "simulating the rows of design.csv with their real antennas."
        )
    if not plan.has_sectors:
        raise ValueError(
            f"{plan.path} has no sectors, so its figures are traced ones already. See them with "
            f"`bsplan report {plan.path}`."
        )
    result = _result(plan)
    try:
        with working("Tracing each cell"):
            tracing.trace(plan, result)
    except (RuntimeError, MemoryError) as error:
        raise ValueError(f"Tracing failed with {error!r}. Run the same command again.") from error
    _show_report(plan, result, arguments.out)


class _MapsNeeded(Exception):
    """Stops a study at the first design that needs an outside simulator."""


def _no_simulator(positions: Array) -> Array:
    raise _MapsNeeded


def _with_warnings_as_notes(run: Command, arguments: argparse.Namespace) -> int | None:
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_: _note(str(message))
        return run(arguments)


def _read(arguments: argparse.Namespace, for_files: bool = False) -> Plan:
    with working("Reading the plan"):
        plan = read_plan(arguments.plan)
    for note in plan.notes:
        _note(note)
    if for_files and not plan.map_options:
        has = "has its own simulator" if plan.simulator else "has no [simulator]"
        raise ValueError(
            f"{plan.path} {has}: run it with `bsplan plan`. For an outside simulator, set "
            'kind = "files" in [simulator].'
        )
    return plan


def _open_with_maps(
    plan: Plan, sources: list[Source], *, needs_all: bool = False, if_none: str = ""
) -> Study:
    """A new study begins only once its maps are read, so that a refusal leaves the plan free."""
    study = plan.open_study() if plan.is_started else None
    new = in_hand.read_new_maps(plan, sources, _note)
    if needs_all and (lacking := in_hand.without_map(plan, new)):
        has = 'kind = "files"' if plan.map_options else "no [simulator]"
        first = "" if plan.map_options else 'set kind = "files" in [simulator] and '
        raise ValueError(
            f"There is no map of {places.some(lacking)}, and {plan.path} has {has}, so bsplan "
            f"cannot simulate. Add the maps, or {first}use `bsplan ask` and `bsplan tell`."
        )
    study = study or plan.open_study()
    if new:
        study.add_maps(list(new), np.array(list(new.values())))
        print(f"Added {len(new)} map{'s' * (len(new) > 1)} from earlier work.")
        if plan.study_options["method"] != "reuse":
            _note('Only method = "reuse" learns from added maps. Others just do not ask for them.')
    elif if_none:
        print(if_none)
    return study


def _resume(plan: Plan) -> Study:
    if not plan.is_started:
        first = "ask" if plan.map_options else "plan"
        raise ValueError(
            f"There is no study in {plan.folder}. Start one with `bsplan {first}`, or, if the "
            "plan was renamed or moved, set folder in [study]."
        )
    return plan.open_study()


def _result(plan: Plan) -> Result:
    study = _resume(plan)
    with working("Finding the best design"):
        return study.result()


def _note(message: str) -> None:
    print(f"bsplan: note: {message}", file=sys.stderr)


def _reach(gain_db: Array) -> str:
    if not (count := np.isfinite(gain_db).sum()):
        return "reaching no receiver"
    return f"path gain up to {gain_db.max():.1f} dB, reaching {count} of {len(gain_db)} receivers"


def _refresh_ask(plan: Plan, study: Study) -> bool:
    """Write and show ask.csv if an ask is waiting, and else remove it. Returns whether one is."""
    path = plan.folder / "ask.csv"
    if not (requests := exchange.waiting(plan, study)):
        try:
            path.unlink(missing_ok=True)
        except OSError:  # Windows, while a spreadsheet has it open
            _note(f"{path} is out of date. Close it before the next ask.")
        return False
    rows = exports.write_ask(plan, requests)
    print(f"Simulation {study.n_simulations + 1} of {plan.budget}, in {path}:")
    print(as_text(rows))
    print(f"Export one map per row, with its tag in the name. Next: bsplan tell {plan.path} MAP...")
    return True


def _show_report(plan: Plan, result: Result, folder: Path | None) -> None:
    folder = folder or plan.folder / "report"
    with working("Writing the report"):
        rows = exports.write_report(plan, result, folder)
    summary = (folder / "summary.txt").read_text("utf-8").strip()
    print(as_text(rows), summary, f"The report is in {folder}.", sep="\n")
