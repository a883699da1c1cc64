"""What all commands share: reading the plan, and keeping its study's ask.csv and report honest."""

import argparse
import sys
from collections.abc import Iterator
from contextlib import contextmanager

from bsplan import checks
from bsplan.checks import StationError
from bsplan.study.study import Study
from bsplan_extras.planner import drive_test, exchange, exports, freshness, in_hand
from bsplan_extras.planner.exchange import Request
from bsplan_extras.planner.plan import Plan, read_plan
from bsplan_extras.planner.progress import working
from bsplan_extras.planner.rows import as_text
from bsplan_extras.planner.words import counted


def note(message: str) -> None:
    print(f"bsplan: note: {message}", file=sys.stderr)


def read(arguments: argparse.Namespace, for_files: bool = False) -> Plan:
    with working("Reading the plan"):
        plan = read_plan(arguments.plan)
    for message in plan.notes:
        note(message)
    if for_files and not plan.map_options:
        has = "has its own simulator" if plan.simulator else "has no [simulator]"
        raise ValueError(
            f"{plan.path} {has}: run it with `bsplan plan`. For an outside simulator, set "
            'kind = "files" in [simulator].'
        )
    return plan


def check_count(option: str, count: int | None, limit: int) -> None:
    if count is not None and checks.integer(option, count, 1) > limit:
        raise ValueError(f"{option} is {count:,}, and the limit is {limit:,}. Lower it.")


def no_study(plan: Plan) -> str:
    return (
        f"There is no study in {plan.folder}. Start one with `bsplan "
        f"{'ask' if plan.map_options else 'plan'}`, or, if the plan was renamed or moved, set "
        "folder in [study]."
    )


@contextmanager
def opened(plan: Plan, may_start: bool = False) -> Iterator[Study]:
    """The plan's study. Its report is marked as soon as that is out of date, even by a failure."""
    if not may_start and not plan.is_started:
        raise ValueError(no_study(plan))
    n_notes, measured = len(plan.notes), drive_test.read(plan)
    for message in plan.notes[n_notes:]:
        note(message)
    study = plan.open_study()
    before = freshness.basis(study)
    if n_changed := drive_test.store(plan, study, measured):
        note(f"The measurements of {counted(n_changed, 'site')} are new, changed or withdrawn.")
    _mark_report(plan, study, before)
    try:
        yield study
    except StationError as error:
        raise ValueError(plan.naming(error)) from None
    finally:
        _mark_report(plan, study, before)


def take(plan: Plan, study: Study, found: in_hand.Found) -> bool:
    """Store what was `found` in earlier work, and say so. Returns whether there was anything."""
    n_added, n_retracted, n_marked = in_hand.store(plan, study, found, note)
    if n_added:
        print(f"Added {counted(n_added, 'map')} from earlier work.")
        if plan.study_options["method"] != "reuse":
            note('Only method = "reuse" learns from added maps. Others just do not ask for them.')
    if n_retracted or n_marked:
        carried = f"{counted(n_retracted, 'retraction')} and {counted(n_marked, 'invalid site')}"
        print(f"Carried over {carried}.")
        ask_replacements(plan, study)
    return bool(n_added or n_retracted or n_marked)


def ask_replacements(plan: Plan, study: Study) -> None:
    """If a site of the open design was ruled out, request the one that takes its place."""
    if plan.map_options and study.asked:
        study.ask(plan.budget)


def refresh_ask(plan: Plan, study: Study) -> list[Request]:
    """Make ask.csv list the open requests, or remove it. Returns those."""
    if plan.simulator:
        return []
    path = plan.folder / "ask.csv"
    with study.locked():  # or the slower of two processes would write an older list
        asked = exchange.waiting(plan, study)
        try:
            if asked:
                exports.write_ask(plan, asked)
            else:
                path.unlink(missing_ok=True)
        except PermissionError:  # Windows, while a spreadsheet has it open
            note(f"{path} is out of date. Close it, and run `bsplan ask {plan.path}`.")
    return asked


def show_open(plan: Plan, study: Study) -> bool:
    """Refresh ask.csv and print it. Returns whether any request is open."""
    if asked := refresh_ask(plan, study):
        numbers = {each.simulation for each in asked}
        title = counted(len(asked), "open request")
        if len(numbers) == 1 and None not in numbers:
            title = f"Simulation {numbers.pop()} of {plan.budget} has {title}"
        print(f"{title}, in {plan.folder / 'ask.csv'}:")
        print(as_text(exports.ask_rows(plan, asked)), how_to_answer(plan), sep="\n")
    return bool(asked)


def how_to_answer(plan: Plan) -> str:
    return f"Export one map per row, with its tag in the name. Next: bsplan tell {plan.path} MAP..."


def _mark_report(plan: Plan, study: Study, before: freshness.Basis) -> None:
    try:
        freshness.keep_marked(plan, study, before)
    except OSError as error:
        note(
            f"The report in {plan.report_folder} could not be fully marked ({error.strerror}). "
            f"`bsplan status {plan.path}` says whether it is current."
        )
