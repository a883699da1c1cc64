"""The commands for an outside simulator: ask, tell and cancel."""

import argparse
import sys

import numpy as np

from bsplan.checks import Array
from bsplan.study.study import Study
from bsplan_extras.planner import exchange, exports, in_hand, map_checks, places
from bsplan_extras.planner.commands import opening
from bsplan_extras.planner.commands.opening import note
from bsplan_extras.planner.exchange import Offer, Request
from bsplan_extras.planner.map_checks import Export, holds
from bsplan_extras.planner.plan import MAX_BUDGET, Plan
from bsplan_extras.planner.progress import working
from bsplan_extras.planner.rows import as_text
from bsplan_extras.planner.simulator import reading_options
from bsplan_extras.planner.words import counted, simulations, some

HELD_BACK = 2  # the exit status of any error
NOTHING_TO_ASK = 3  # an exit status, so that `while bsplan ask ...` ends


def ask(arguments: argparse.Namespace) -> int:
    """Write the positions to simulate next, as ask.csv.

    They stay the same until they are told or cancelled. --count opens more beside them, for
    simulators that run side by side. The exit status is 3 when nothing is left to ask.
    """
    opening.check_count("--count", arguments.count, MAX_BUDGET)
    plan = opening.read(arguments, for_files=True)
    found = in_hand.gather(plan, plan.sources, note)
    with opening.opened(plan, may_start=True) as study:
        opening.take(plan, study, found)
        exports.write_receivers(plan)
        if arguments.count is not None:
            return _ask_more(plan, study, arguments.count)
        with working("Choosing the positions"):
            study.ask(plan.budget)
        if opening.show_open(plan, study):
            return 0
        print(f"{_why_no_more(plan, study)}. Next: bsplan report {plan.path}")
        return NOTHING_TO_ASK


def tell(arguments: argparse.Namespace) -> int:
    """Take the exported maps that are ready, and list the requests that are still open.

    Each file's name holds its tag from ask.csv. A map that seems wrong is held back, and the exit
    status is then 2. The others are taken all the same.
    """
    plan = opening.read(arguments, for_files=True)
    with opening.opened(plan) as study:
        offers, problems = exchange.find_offers(arguments.maps)
        known = exchange.known_tags(plan, study, offers)
        offered = _worth_reading(plan, study, offers, known, arguments)
        new, held_back = _read_new(plan, study, offered, arguments)
        problems, n_taken = problems + held_back, 0
        for export, gain_db in new.items():
            try:
                _deliver(plan, study, export, offered[export], gain_db)
                n_taken += 1
            except ValueError as error:
                problems.append(f"{export}: {error}")
        n_told = sum(tag in known and known[tag].state == "told" for tag in offers)
        if n_told:
            print(f"{counted(n_told, 'map')} had been told before. To replace one, retract it.")
        if n_taken and study.open_requests:
            print(f"Saved {counted(n_taken, 'map')}.")
        is_open = opening.show_open(plan, study)

        strangers = {tag: offer for tag, offer in offers.items() if tag not in known}
        for offer in strangers.values():
            is_refused = len(strangers) == len(offers) or (
                offer.is_named and (is_open or not n_taken)
            )
            if is_refused or offer.is_named or is_open:
                (problems.append if is_refused else note)(
                    f"{offer.files[0]} is for another study or [simulator] label, for this study "
                    "never asked for its tag."
                )
        if not offers and not problems:
            problems.append(f"No file in {some(arguments.maps)} has a tag in its name.")
        if not is_open:
            done = f"{simulations(study.n_simulations)} of {plan.budget}"
            said = f"Saved simulation {done}" if n_taken else "Nothing is waiting for maps"
            print(f"{said}. Next: bsplan ask {plan.path}")
    if problems:
        heading = "bsplan: error: These were held back, and their files are as they were:"
        print(heading, *problems, sep="\n  ", file=sys.stderr)
    return HELD_BACK if problems else 0


def cancel(arguments: argparse.Namespace) -> None:
    """Withdraw open requests, such as those of a machine that has failed.

    That frees their share of the budget. If a map comes after all, `tell` still takes it.
    """
    if bool(arguments.tags) == arguments.all:
        raise ValueError("Give either the tags to cancel, or --all.")
    plan = opening.read(arguments)
    with opening.opened(plan) as study:
        asked = exchange.waiting(plan, study)
        known = exchange.known_tags(plan, study, arguments.tags)
        chosen = asked if arguments.all else []
        for name in arguments.tags:
            if (entry := known.get(name.lower())) and entry.state == "cancelled":
                print(f"{name} was cancelled already.")
                continue
            if entry and entry.has_map:
                raise ValueError(
                    f"Nothing was cancelled, for the map of {name} has been told. To take a map "
                    f"back, run `bsplan retract {plan.path} {name}`."
                )
            position = entry.position if entry else places.by_name(plan, asked, name)
            if not (there := [row for row in asked if np.array_equal(row.position, position)]):
                raise ValueError(
                    f"Nothing was cancelled, for no request of {name!r} is open. "
                    f"`bsplan status {plan.path}` lists those that are."
                )
            chosen += there
        for row in {row.tag: row for row in chosen}.values():
            study.cancel(row.id)
            print(f"Cancelled {row}.")
        if not opening.show_open(plan, study):
            print("No request is open.")


def _ask_more(plan: Plan, study: Study, count: int) -> int:
    with working("Choosing the positions"):
        ids = {request.id for request in study.request(count, plan.budget)}
    asked = opening.refresh_ask(plan, study)
    if rows := exports.ask_rows(plan, [each for each in asked if each.id in ids]):
        print(f"{counted(len(rows), 'new request')}:", as_text(rows), sep="\n")
    if len(ids) < count:
        print(f"{_why_no_more(plan, study)}.")
    if asked:
        print(f"{plan.folder / 'ask.csv'} lists {counted(len(asked), 'open request')}.")
    print(opening.how_to_answer(plan) if asked else f"Next: bsplan report {plan.path}")
    return 0 if ids else NOTHING_TO_ASK


def _why_no_more(plan: Plan, study: Study) -> str:
    requests, takes_singles = study.open_requests, plan.study_options["method"] == "reuse"
    if takes_singles:
        needed = (len(requests) + 1) / plan.scenario.n_tx
    else:  # a whole design, after what the open one lacks
        needed = 1 + len(requests) / plan.scenario.n_tx
    if study.n_simulations + needed > plan.budget + 1e-9:
        counting = ", with the open requests" * bool(requests)
        return f"The budget of {plan.budget} is spent{counting}; raise it in [study] to go on"
    if requests and not takes_singles:
        return 'This method needs the open maps before it goes on; only method = "reuse" does not'
    return "The method has nothing left to simulate"


def _worth_reading(
    plan: Plan,
    study: Study,
    offers: dict[str, Offer],
    known: dict[str, Request],
    arguments: argparse.Namespace,
) -> dict[Export, Request]:
    """A folder gathers old exports, so its files count only while their maps are awaited."""
    offered, invalid = {}, study.invalid
    is_overridden = arguments.quantity is not None or arguments.tx_power_dbm is not None
    for tag, offer in offers.items():
        if (entry := known.get(tag)) is None:
            continue
        label = plan.name_at(entry.position) if entry.has_map else str(entry)
        export = Export(label, entry.position, offer.files, tag)
        is_invalid = any(np.linalg.norm(entry.position - at) <= r_m for at, r_m in invalid)
        if entry.state == "cancelled" and is_invalid:  # it would cost budget, and serve no design
            note(f"{export} was passed over, for its site was marked invalid.")
        elif entry.state == "retracted" and not (offer.is_named or arguments.restore):
            note(
                f"{export} was passed over, for its map was retracted. If you have mended the "
                f"file, name it: bsplan tell {plan.path} {offer.files[0]}"
            )
        elif entry.state != "told" or (offer.is_named and not is_overridden):
            offered[export] = entry
    return offered


def _read_new(
    plan: Plan, study: Study, offered: dict[Export, Request], arguments: argparse.Namespace
) -> tuple[dict[Export, Array], list[str]]:
    """The maps that are new and seem right, and why each other one is held back."""
    options = reading_options(plan.map_options, vars(arguments))
    read, unreadable = map_checks.read_each(plan, list(offered), options, arguments.force)
    new, problems, in_use, retracted = {}, [], study.maps, study.retracted_maps
    for export, entry in offered.items():
        there = map_checks.maps_at(in_use, export.position)
        if export in unreadable:  # one that was told may have been read with other options
            problems += [unreadable[export]] * (entry.state != "told")
        elif entry.has_map and there:
            if not holds(there, export.position, read[export]):
                problems.append(map_checks.second_map(plan, export, there[0]))
        elif not arguments.restore and holds(retracted, export.position, read[export]):
            problems.append(
                f"{export}: this is the map that was retracted. Mend the simulation. If the map "
                "was right after all, add --restore."
            )
        else:
            new[export] = read[export]
    suspects = {} if arguments.force else new
    doubts = map_checks.doubts(plan, suspects, in_use, study.invalid, "add --force")
    passed = {export: gain_db for export, gain_db in new.items() if export not in doubts}
    return passed, [*problems, *doubts.values()]


def _deliver(plan: Plan, study: Study, export: Export, entry: Request, gain_db: Array) -> None:
    if entry.state == "retracted" and holds(study.retracted_maps, entry.position, gain_db):
        study.add_maps([entry.position], [gain_db])  # it has been paid for
    else:
        study.deliver(entry.id, gain_db)
    name = plan.name_at(entry.position)
    print(f"{name}: {some(list(map(str, export.files)))}, {map_checks.reach(gain_db)}")
