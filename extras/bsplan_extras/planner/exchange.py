"""Asking an outside simulator for maps, and finding the files that answer.

Each request has a tag, such as sim003_tx02_7f3a91 or map0012_7f3a91, and its file's name must hold
that tag. The tag ends in a digest of the position and the simulator's label. So the order of files
never matters, and a file made for another position or under another label is not taken.
"""

import hashlib
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from math import inf
from pathlib import Path
from typing import Any

from bsplan.checks import Array
from bsplan.study import records
from bsplan.study.study import Study
from bsplan_extras.io.coordinates.points import show
from bsplan_extras.io.rasters.opening import is_sidecar
from bsplan_extras.planner.map_checks import Export, check_exports, holds, read_exports, refuse
from bsplan_extras.planner.plan import Plan
from bsplan_extras.planner.stations import Station

TAG = re.compile(r"(?:sim\d{3,}_tx\d{2,}|map\d{4,})_[0-9a-f]{6}", re.IGNORECASE)


@dataclass(frozen=True)
class Request:
    """A map that the study asked for under `tag`, and calls `id`.

    Attributes:
        station: one of today's plan that may stand there, if the map is awaited and one may.
        simulation: the number of the whole design that it is part of, if any.
        state: "open", "cancelled", "told" or "retracted".
    """

    tag: str
    station: Station | None
    position: Array
    id: str = ""
    simulation: int | None = None
    state: str = "open"

    @property
    def has_map(self) -> bool:
        return self.state in ("told", "retracted")

    def __str__(self) -> str:
        whose = f"{self.station.name} " if self.station else ""
        return f"{self.tag} ({whose}at {show(self.position)})"


@dataclass
class Offer:
    """The `files` that have one tag. `is_named` if one was given itself, not just its folder."""

    files: list[Path] = field(default_factory=list)
    is_named: bool = False


def tag_of(plan: Plan, request_id: str, position: Array) -> str:
    return f"{request_id.rpartition('_')[0]}_{_digest(plan, position)}"


def waiting(plan: Plan, study: Study) -> list[Request]:
    """The open requests: a design's by station, then the single ones. It opens no new one."""
    ordered = sorted(study.open_requests, key=lambda r: (r.station or 0) if r.simulation else inf)
    return [_tagged_request(plan, request, "open") for request in ordered]


def cancelled(plan: Plan, study: Study) -> list[Request]:
    return [_tagged_request(plan, request, "cancelled") for request in study.cancelled_requests]


def known_tags(plan: Plan, study: Study, tags: Iterable[str]) -> dict[str, Request]:
    """The study's unanswered requests, and its others among `tags`, by their tags in lower case."""
    with study.locked():  # or a request that another process answers could be in no list
        in_use, retracted = study.maps, study.retracted_maps
        unanswered = cancelled(plan, study) + waiting(plan, study)
    wrong = [m for m in retracted if not holds(in_use, m.position, m.gain_db)]
    # A request may have been answered by any map of its position, such as one that was added.
    maps = {_digest(plan, each.position): each for each in (*wrong, *in_use)}
    maps |= {tag_of(plan, m.request, m.position): m for m in (*wrong, *in_use) if m.request}
    known = {}
    for tag in filter(TAG.fullmatch, map(str.lower, tags)):
        stem, _, digest = tag.rpartition("_")
        if found := maps.get(tag, maps.get(digest)):
            own_id = f"{stem}_{records.digest_of(found.position)}"
            state = "retracted" if found in wrong else "told"
            known[tag] = Request(tag, None, found.position, own_id, state=state)
    return known | {request.tag: request for request in unanswered}


def find_offers(arguments: Sequence[str]) -> tuple[dict[str, Offer], list[str]]:
    """The files of each tag, from files, folders or TAG=FILE; and what is wrong with the others.

    Several files with one tag are the parts of one map.
    """
    offers: dict[str, Offer] = {}
    problems = []
    for argument in arguments:
        try:
            for tag, path, is_named in _tagged_files(argument):
                offer = offers.setdefault(tag.lower(), Offer())
                offer.is_named |= is_named
                if path.resolve() not in map(Path.resolve, offer.files):
                    offer.files.append(path)
        except ValueError as error:
            problems.append(str(error))
    return offers, problems


def match_files(arguments: Sequence[str], requests: list[Request], n_told: int) -> list[list[Path]]:
    """The files of each of `requests`, for a script that tells a whole design at once."""
    offers, problems = find_offers(arguments)
    refuse(problems + [f"{row} has no file." for row in requests if row.tag not in offers])
    return [offers[row.tag].files for row in requests]


def read_maps(
    plan: Plan,
    requests: list[Request],
    files: list[list[Path]],
    options: dict[str, Any],
    force: bool,
) -> Array:
    """(k, n_rx) the gain in dB of those files. Without `force`, a suspect one is an error."""
    exports = [Export(str(r), r.position, f, r.tag) for r, f in zip(requests, files, strict=True)]
    gain_db = read_exports(plan, exports, options, force)
    if not force:
        check_exports(plan, exports, gain_db, "set force")
    return gain_db


def files_in(folder: Path) -> Iterator[Path]:
    """The files at any depth, but for rasters' sidecars, and locks and other hidden files."""
    for path in sorted(folder.rglob("*")):
        is_hidden = any(part.startswith((".", "~$")) for part in path.relative_to(folder).parts)
        if path.is_file() and not is_hidden and not is_sidecar(path):
            yield path


def _tagged_request(plan: Plan, request: records.Request, state: str) -> Request:
    station = None if request.station is None else plan.stations[request.station]
    tag = tag_of(plan, request.id, request.position)
    return Request(tag, station, request.position, request.id, request.simulation, state)


def _digest(plan: Plan, position: Array) -> str:
    content = position.astype("<f8").tobytes() + plan.provenance.get("label", "").encode()
    return hashlib.sha256(content).hexdigest()[:6]


def _tagged_files(argument: str) -> Iterator[tuple[str, Path, bool]]:
    tag, _, name = argument.partition("=")
    path = Path(argument)
    if name and TAG.fullmatch(tag) and not path.exists():
        yield tag, Path(name).expanduser(), True
    elif path.is_dir():
        for inner in files_in(path):
            if found := TAG.search(inner.name):
                yield found[0], inner, False
    elif not path.exists():
        raise ValueError(f"{path}: there is no such file or folder. Check the path.")
    elif is_sidecar(path):  # the shell's maps/* lists these too
        return
    elif found := TAG.search(path.name):
        yield found[0], path, True
    else:
        raise ValueError(
            f"{path}: its name does not say which map it is. Put its tag from ask.csv in the "
            "name, or give it as TAG=FILE."
        )
