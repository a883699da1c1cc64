"""The commands that change which maps and sites count: add, retract and invalid."""

import argparse
from dataclasses import replace
from pathlib import Path

import numpy as np

from bsplan.study.study import Study
from bsplan_extras.io.coordinates.points import show
from bsplan_extras.planner import exchange, in_hand, map_checks, places
from bsplan_extras.planner.commands import opening
from bsplan_extras.planner.plan import Plan
from bsplan_extras.planner.simulator import reading_options
from bsplan_extras.planner.sources import Source
from bsplan_extras.planner.words import counted


def add(arguments: argparse.Namespace) -> None:
    """Take maps from earlier work, at no cost to the budget.

    Each file is called after its site, or is given as SITE=FILE. With --at, all the files are of
    that position. An earlier study's folder gives its maps, retractions and invalid sites. All the
    maps are taken, or none.
    """
    plan = opening.read(arguments)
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
        restore=arguments.restore,
    )
    sources = [replace(common, paths=paths, site=site) for site, paths in paths_of.items()]
    found = in_hand.gather(plan, sources, opening.note)
    with opening.opened(plan, may_start=True) as study:
        if not opening.take(plan, study, found):
            has_all = "The study has all of these maps already."
            print("No map was added." if found.passed_over else has_all)
        opening.show_open(plan, study)


def retract(arguments: argparse.Namespace) -> None:
    """Take back a wrong map. It is kept but not used, and its site may be asked for again."""
    _check_one_place(arguments)
    plan = opening.read(arguments)
    with opening.opened(plan) as study:
        in_use, retracted = study.maps, study.retracted_maps
        entry = _of_tag(plan, study, arguments.site or "")
        if entry and not entry.has_map:
            raise ValueError(
                f"No map of {arguments.site} has been told. To withdraw a request, run "
                f"`bsplan cancel {plan.path} {arguments.site}`."
            )
        if entry:
            position = entry.position
        elif arguments.at is None:
            position = places.by_name(plan, [], arguments.site)
        else:
            position = places.of_stored_map(plan, [*in_use, *retracted], arguments.at)
        name, there = plan.name_at(position), map_checks.maps_at(in_use, position)
        if not there and not map_checks.maps_at(retracted, position):
            raise ValueError(
                f"There is no map of {name}. `bsplan status {plan.path}` lists the study's maps."
            )
        if not there or (entry and entry.state == "retracted"):  # a later map may be right
            print(f"That map of {name} was retracted already.")
            return
        study.retract(position)
        print(
            f"Retracted {counted(len(there), 'map')} of {name}, which may now be simulated again. "
            "The simulation still counts in the budget."
        )
        opening.show_open(plan, study)


def invalid(arguments: argparse.Namespace) -> None:
    """Mark a site or position as unusable, for good.

    It is never asked for or chosen again. The other open requests stay good.
    """
    _check_one_place(arguments)
    plan = opening.read(arguments)
    with opening.opened(plan, may_start=True) as study:
        asked = exchange.waiting(plan, study)
        if entry := _of_tag(plan, study, arguments.site or ""):
            position = entry.position
        elif arguments.at is None:
            position = places.by_name(plan, asked, arguments.site)
        else:
            position = places.by_position(plan, asked, arguments.at, arguments.radius_m or 1.0)
        radius_m = arguments.radius_m
        if radius_m is None:
            is_listed = any((sites == position).all(axis=1).any() for sites in places.listed(plan))
            radius_m = 0.0 if is_listed else 1.0
        for index, station in enumerate(plan.stations):
            if plan.scenario.is_fixed(index) and np.array_equal(station.region.lower, position):
                raise ValueError(
                    f"Nothing was marked. Station {station.name!r} is fixed there, and has no "
                    "other place. If it reaches nobody, tell its map with --force. To plan without "
                    "it, remove it from the plan."
                )
        try:
            study.mark_invalid(position, radius_m)
        except ValueError as error:
            raise ValueError(f"Nothing was marked. {plan.naming(error)}") from None
        around = f" and all within {radius_m:g} m of it" if radius_m else ""
        print(f"Marked {show(position)}{around} as invalid.")
        opening.ask_replacements(plan, study)
        opening.show_open(plan, study)


def _of_tag(plan: Plan, study: Study, name: str) -> exchange.Request | None:
    return exchange.known_tags(plan, study, [name]).get(name.lower())


def _check_one_place(arguments: argparse.Namespace) -> None:
    if (arguments.site is None) == (arguments.at is None):
        raise ValueError("Give either a site's name, a tag or --at X Y.")
