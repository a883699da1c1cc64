"""Asking an outside simulator for maps, and finding the files that answer.

Each position asked has a tag, such as sim003_tx02_7f3a91, and its file's name must hold that tag.
The tag ends in a digest of the position and the simulator's label. So the order of files never
matters, and a file made for an earlier ask, a replaced site or another label is not taken.
"""

import hashlib
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from bsplan.checks import Array
from bsplan.study.study import Study
from bsplan_extras.io.coordinates.points import show
from bsplan_extras.io.rasters.opening import is_sidecar
from bsplan_extras.planner.map_checks import Export, check_exports, read_exports, refuse
from bsplan_extras.planner.plan import Plan
from bsplan_extras.planner.stations import Station

TAG = re.compile(r"sim(\d{3,})_tx\d{2,}_[0-9a-f]{6}", re.IGNORECASE)


@dataclass(frozen=True)
class Request:
    """One map that is waiting to be told."""

    tag: str
    station: Station
    position: Array

    def __str__(self) -> str:
        return f"{self.tag} ({self.station.name} at {show(self.position)})"


def waiting(plan: Plan, study: Study) -> list[Request]:
    """The unanswered ask. It makes no new one."""
    if not study.asked_stations:
        return []
    found, label = [], plan.provenance.get("label", "").encode()
    for position, index in zip(study.ask(), study.asked_stations, strict=True):
        digest = hashlib.sha256(position.astype("<f8").tobytes() + label).hexdigest()[:6]
        tag = f"sim{study.n_simulations + 1:03d}_tx{index + 1:02d}_{digest}"
        found.append(Request(tag, plan.stations[index], position))
    return found


def match_files(arguments: Sequence[str], requests: list[Request], n_told: int) -> list[list[Path]]:
    """The files of each request, from arguments that are files, folders or TAG=FILE.

    Several files with one tag are the parts of one map.
    """
    files: dict[str, dict[Path, Path]] = {request.tag: {} for request in requests}
    unwanted: dict[str, Path] = {}
    for argument in arguments:
        for tag, path in _tagged(argument, requests):
            if tag in files:
                files[tag][path.resolve()] = path
            else:
                unwanted[tag] = path
    problems = [
        f"{request} has no file. Put that tag in its file's name, or give {request.tag}=FILE."
        for request in requests
        if not files[request.tag]
    ]
    if problems and unwanted:
        tag = max(unwanted)
        step = int(tag[3 : tag.index("_")])
        cause = (
            f"simulation {step}, which has been told already"
            if step <= n_told
            else "another study or [simulator] label, or a position marked invalid since"
        )
        problems.append(f"{unwanted[tag]} is for {cause}.")
    refuse(problems)
    return [list(files[request.tag].values()) for request in requests]


def read_maps(
    plan: Plan,
    requests: list[Request],
    files: list[list[Path]],
    options: dict[str, Any],
    force: bool,
) -> Array:
    """(k, n_rx) gain in dB. Without `force`, maps that seem misplaced are refused."""
    exports = [
        Export(str(r), r.position, each, r.tag) for r, each in zip(requests, files, strict=True)
    ]
    gain_db = read_exports(plan, exports, options, force)
    if not force:
        check_exports(plan, exports, gain_db, "add --force")
    return gain_db


def files_in(folder: Path) -> Iterator[Path]:
    """The files at any depth, but for rasters' sidecars, and locks and other hidden files."""
    for path in sorted(folder.rglob("*")):
        is_hidden = any(part.startswith((".", "~$")) for part in path.relative_to(folder).parts)
        if path.is_file() and not is_hidden and not is_sidecar(path):
            yield path


def _tagged(argument: str, requests: list[Request]) -> Iterator[tuple[str, Path]]:
    tag, _, name = argument.partition("=")
    path = Path(argument)
    if name and TAG.fullmatch(tag) and not path.exists():
        yield tag.lower(), Path(name).expanduser()
    elif path.is_dir():
        for inner in files_in(path):
            if found := TAG.search(inner.name):
                yield found[0].lower(), inner
    elif not path.exists():
        raise ValueError(f"{path}: there is no such file or folder. Check the path.")
    elif is_sidecar(path):  # the shell's maps/* lists these too
        return
    elif found := TAG.search(path.name):
        yield found[0].lower(), path
    else:
        raise ValueError(
            f"{path}: its name does not say which map it is. Put its tag from ask.csv in the "
            f"name, or give it as TAG=FILE. The tags are {', '.join(r.tag for r in requests)}."
        )
