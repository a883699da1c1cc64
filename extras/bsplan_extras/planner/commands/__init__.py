"""The planner's commands, and their arguments. The modules here hold one group of them each."""

import argparse
import errno
import warnings
from collections.abc import Callable
from functools import partial
from importlib import resources
from pathlib import Path
from tempfile import gettempdir
from typing import Any

from bsplan.storage import write_atomically
from bsplan_extras.io.exported.quantities import QUANTITIES
from bsplan_extras.planner.commands import maps, reports, requests
from bsplan_extras.planner.commands.opening import note
from bsplan_extras.planner.commands.requests import NOTHING_TO_ASK
from bsplan_extras.planner.commands.status import status

__all__ = ["NOTHING_TO_ASK", "add_commands"]

Command = Callable[[argparse.Namespace], int | None]


def add_commands(commands: Any) -> None:
    def add(run: Command) -> argparse.ArgumentParser:
        summary = (run.__doc__ or "").partition(".\n")[0].rstrip(".")
        parser = commands.add_parser(
            run.__name__, help=summary[0].lower() + summary[1:], description=run.__doc__
        )
        parser.set_defaults(run=partial(_in_plain_words, run))
        if run is not example:
            parser.add_argument("plan", type=Path, help="the plan's TOML file")
        return parser

    add(example).add_argument("folder", type=Path, help="where to write it")
    whole = add(reports.plan)
    whole.add_argument("--quiet", action="store_true", help="show no progress bar")
    whole.add_argument("--workers", type=int, metavar="N", help="make N maps at once")
    add(requests.ask).add_argument(
        "--count", type=int, metavar="N", help="open up to N more requests, of one map each"
    )

    tell, earlier = add(requests.tell), add(maps.add)
    tell.add_argument("maps", nargs="+", metavar="MAP", help="a file, a folder, or TAG=FILE")
    earlier.add_argument(
        "maps", nargs="+", metavar="MAP", help="a file, a folder, SITE=FILE, or a study's folder"
    )
    for parser in (tell, earlier):
        parser.add_argument(
            "--quantity", choices=QUANTITIES, help="for these files, not the plan's"
        )
        parser.add_argument("--tx-power-dbm", type=float, help="for these files, not the plan's")
        parser.add_argument("--force", action="store_true", help="take maps that seem wrong")
        parser.add_argument("--restore", action="store_true", help="take maps that were retracted")

    cancel = add(requests.cancel)
    cancel.add_argument("tags", nargs="*", metavar="TAG", help="a tag, or a site's name")
    cancel.add_argument("--all", action="store_true", help="every open request")

    retract, mark = add(maps.retract), add(maps.invalid)
    for parser in (retract, mark):
        parser.add_argument("site", nargs="?", help="a site's name, or a tag")
    for parser in (earlier, retract, mark):
        parser.add_argument("--at", nargs="+", type=float, metavar="M", help="a position: X Y [Z]")
    mark.add_argument(
        "--radius-m", type=float, help="also all this near (default: 0 for a listed site, else 1)"
    )

    add(status)
    own = add(reports.evaluate)
    own.add_argument("design", type=Path, help="a table of sites, such as an edited design.csv")
    for parser in (add(reports.report), add(reports.trace), own):
        parser.add_argument(
            "--out", type=Path, metavar="FOLDER", help="default: report, in the study's folder"
        )


def example(arguments: argparse.Namespace) -> None:
    """Write a commented plan and its tables to start from."""
    source = resources.files("bsplan_extras.planner") / "example"
    files = {arguments.folder / file.name: file.read_bytes() for file in source.iterdir()}
    for path, content in files.items():
        if path.exists() and path.read_bytes() != content:
            raise ValueError(f"{path} exists, and would be overwritten. Choose another folder.")
    for path, content in files.items():
        write_atomically(path, content)
    print(f"Wrote the example. Run it with: bsplan plan {arguments.folder / 'plan.toml'}")


def _in_plain_words(run: Command, arguments: argparse.Namespace) -> int | None:
    """Show warnings as notes, and say what a full disk means."""
    with warnings.catch_warnings():
        warnings.showwarning = lambda message, *_: note(str(message))
        try:
            return run(arguments)
        except OSError as error:
            if error.errno not in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
                raise
            plain = OSError(
                "The disk is full, or your share of it. All that was stored before is whole, the "
                "last report included. Free some space where the study, the report and "
                f"{gettempdir()} are, and run the same command again."
            )
            for each in getattr(error, "__notes__", ()):
                plain.add_note(each)
            raise plain from None
