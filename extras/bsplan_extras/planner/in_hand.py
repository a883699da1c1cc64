"""Maps from earlier work, which a study takes at no cost to its budget."""

import re
from collections.abc import Callable
from pathlib import Path
from unicodedata import normalize

import numpy as np

from bsplan.checks import Array
from bsplan.methods.maps import Map
from bsplan.radio.ground import Ground, InvalidSpot
from bsplan.study.log import Log
from bsplan.study.records import place_of
from bsplan.study.study import Study
from bsplan_extras.io.coordinates.points import show
from bsplan_extras.io.rasters.opening import is_sidecar
from bsplan_extras.planner import map_checks, places
from bsplan_extras.planner.exchange import TAG, files_in
from bsplan_extras.planner.map_checks import Export, holds, maps_at, refuse
from bsplan_extras.planner.plan import Plan
from bsplan_extras.planner.simulator import changes_since
from bsplan_extras.planner.sources import Source
from bsplan_extras.planner.words import some

Position = tuple[float, ...]
Maps = dict[Position, Array]  # the gains (n_rx,) in dB of each position
Note = Callable[[str], None]


class Found:
    """What earlier work holds, and the plan's study lacks.

    Attributes:
        log: that study as it was, or None if it has not begun.
        maps, retracted, invalid: to add to it. Each map's origin says where it was found.
        passed_over: the sources of maps that are left out because they were retracted.
    """

    def __init__(self, log: Log | None) -> None:
        self.log = log
        self.maps: list[Map] = []
        self.retracted: list[Map] = []
        self.invalid: list[InvalidSpot] = []
        self.passed_over: list[str] = []

    def in_use(self) -> list[Map]:
        """The maps that the study will use, once it has all this."""
        every = [*(self.log.maps if self.log else ()), *self.maps]
        return [each for each in every if not holds(self.retracted, each.position, each.gain_db)]

    def is_retracted(self, position: Array, gain_db: Array) -> bool:
        every = [*(self.log.retracted_maps if self.log else ()), *self.retracted]
        return holds(every, position, gain_db)

    def without_map(self, plan: Plan) -> list[str]:
        """The names of the open sites that have no map, and of the stations that have an area."""
        try:
            ground = Ground(plan.scenario, [*(self.log.invalid if self.log else ()), *self.invalid])
        except ValueError:  # opening or marking will say why
            ground = Ground(plan.scenario)
        known, names = {place_of(each.position) for each in self.in_use()}, []
        pairs = zip(plan.stations, ground.sites, strict=True)
        for station, sites in {pair[0].region: pair for pair in pairs}.values():  # some share one
            if sites is None or not station.site_names:
                names.append(f"the area of {station.name}")
            else:
                names += [station.site_at(s) or show(s) for s in sites if place_of(s) not in known]
        return list(dict.fromkeys(names))


def gather(plan: Plan, sources: list[Source], note: Note) -> Found:
    """Read `sources`. If one map is refused, all are. It stores nothing, and begins no study."""
    found = Found(Study.read(plan.folder) if sources or not plan.simulator else None)
    for source in sources:
        others = []
        for path in source.paths:
            if path.is_dir() and (log := Study.read(path)):
                _from_study(plan, path, log, source, found)
            else:
                others.append(path)
        if others:
            _from_files(plan, source, _exports(plan, source, others, note), found)
    if found.passed_over:
        note(
            f"Passed over what was retracted: {some(found.passed_over)}. If such a map was right "
            "after all, give it to `bsplan add` with --restore."
        )
    return found


def store(plan: Plan, study: Study, found: Found, note: Note) -> tuple[int, int, int]:
    """Put `found` into the study. Counts the maps added, the retractions and the marks."""
    n_marked = 0
    for centre, radius_m in found.invalid:
        try:
            study.mark_invalid(centre, radius_m)
            n_marked += 1
        except ValueError as error:
            note(
                f"{plan.name_at(np.array(centre))} is invalid in the earlier study, and was not "
                f"marked in this one. {plan.naming(error)}"
            )
    for wrong in found.retracted:
        with study.locked():
            if not maps_at(study.maps, wrong.position):  # so that no file can bring it back
                study.add_maps([wrong.position], [wrong.gain_db])
            study.retract(wrong.position)
    new = [m for m in found.maps if not holds(found.retracted, m.position, m.gain_db)]
    if new:
        study.add_maps([each.position for each in new], [each.gain_db for each in new])
    return len(new), len(found.retracted), n_marked


def read_new_maps(plan: Plan, sources: list[Source], note: Note) -> Maps:
    """The maps of `sources` that the study lacks. This and the next two serve scripts."""
    return {place_of(each.position): each.gain_db for each in gather(plan, sources, note).maps}


def known_maps(plan: Plan) -> Maps:
    """The study's first map in use of each position."""
    log = Study.read(plan.folder)
    return {place: maps[0].gain_db for place, maps in log.at.items()} if log else {}


def without_map(plan: Plan, new: Maps) -> list[str]:
    """What would still lack a map if the study had the `new` ones."""
    found = Found(Study.read(plan.folder))
    found.maps = [Map(np.array(position), gain_db) for position, gain_db in new.items()]
    return found.without_map(plan)


def _from_files(plan: Plan, source: Source, exports: list[Export], found: Found) -> None:
    if not source.options:
        raise ValueError(
            f"{exports[0]}: nothing says what it holds. Set quantity in [[maps]], or give "
            "`bsplan add` the option --quantity."
        )
    read, unreadable = map_checks.read_each(plan, exports, source.options, source.force)
    problems, new, in_use = list(unreadable.values()), {}, found.in_use()
    for export, gain_db in read.items():
        if holds(in_use, export.position, gain_db):
            continue
        if found.is_retracted(export.position, gain_db) and not source.restore:
            found.passed_over.append(str(export))
        elif there := maps_at(in_use, export.position):
            problems.append(map_checks.second_map(plan, export, there[0]))
        else:
            new[export] = gain_db
    if new and not source.force:
        problems += map_checks.doubts(plan, new, in_use, (), source.how_to_force).values()
    refuse(problems)
    found.maps += [Map(e.position, gain_db, origin=f"in {e}") for e, gain_db in new.items()]


def _exports(plan: Plan, source: Source, paths: list[Path], note: Note) -> list[Export]:
    """The files, gathered by the position that they belong to."""
    for path in paths:
        if not path.exists():
            raise ValueError(f"{path}: there is no such file or folder. Check the path.")
    files = [each for path in paths for each in (files_in(path) if path.is_dir() else [path])]
    if not (files := list(dict.fromkeys(file for file in files if not is_sidecar(file)))):
        raise ValueError(f"{paths[0]} holds no map. Check the path.")
    if source.site is not None:
        return [Export(source.site, places.by_name(plan, [], source.site), files)]
    if source.at is not None:
        return [Export(show(source.at), places.of_map(plan, source.at), files)]

    sites: dict[str, list[tuple[str, Position]]] = {}
    for name, position in plan.named_sites:
        sites.setdefault(_plain(name), []).append((name, position))
    found: dict[Position, Export] = {}
    unnamed = []
    for file in files:
        if site := _site_of(file, sites):
            found.setdefault(site[1], Export(site[0], np.array(site[1]), [])).files.append(file)
        elif file in paths or not TAG.search(file.name):  # a folder may hold told maps too
            unnamed.append(file)
    remedy = (
        "Call a map after its site, as in Town_hall.tif, or say whose it is: with site or at in "
        "[[maps]], or as SITE=FILE for `bsplan add`."
    )
    if not found or set(unnamed) & set(paths):
        file = next((file for file in unnamed if file in paths), files[0])
        raise ValueError(f"{file}: its name is not that of a site in the plan. {remedy}")
    if unnamed:
        note(f"No site has the name of {some([str(file) for file in unnamed])}. {remedy}")
    return list(found.values())


def _site_of(
    file: Path, sites: dict[str, list[tuple[str, Position]]]
) -> tuple[str, Position] | None:
    """The site whose name is the file's up to a dot, as "Bank" is of Bank.pl.t001_01.r002.p2m."""
    stem = file.name
    while stem:
        alike = sites.get(_plain(stem), [])
        matches = [site for site in alike if site[0] == stem] or alike
        if len({position for _, position in matches}) > 1:
            raise ValueError(
                f"{file}: {len(matches)} sites have such a name. Rename them, or give the map's "
                "position with at in [[maps]]."
            )
        if matches:
            return matches[0]
        stem = stem.rpartition(".")[0]
    return None


def _plain(name: str) -> str:
    """A file's name cannot hold every character, and macOS stores accents in its own way."""
    return re.sub(r'[\s_\\/:*?"<>|-]+', "_", normalize("NFC", name).casefold())


def _from_study(plan: Plan, folder: Path, log: Log, source: Source, found: Found) -> None:
    _check_fits(plan, folder, log, source)
    marked, requests = (found.log.invalid, found.log.requests) if found.log else ((), [])
    found.invalid += [spot for spot in log.invalid if spot not in (*marked, *found.invalid)]
    for wrong in log.retracted_maps:
        position, gain_db = wrong.position, wrong.gain_db
        if holds(log.maps, position, gain_db) or found.is_retracted(position, gain_db):
            continue  # it was restored there, or is known here
        there = maps_at(found.in_use(), position)
        is_awaited = any(np.array_equal(each.position, position) for each in requests)
        if holds(there, position, gain_db) or not (there or is_awaited):
            found.retracted.append(wrong)

    problems, in_use = [], found.in_use()
    for theirs in log.at.values():
        ours = maps_at(in_use, position := theirs[0].position)
        if any(holds(ours, position, each.gain_db) for each in theirs):
            continue
        first, name = theirs[0], plan.name_at(position)
        if found.is_retracted(position, first.gain_db) and not source.restore:
            found.passed_over.append(f"the map of {name} in {folder}")
        elif not ours:
            found.maps.append(Map(position, first.gain_db, origin=f"in {folder}"))
        elif not source.force:
            is_stored = bool(found.log and ours[0] in found.log.maps)
            here = f"{plan.folder} ({ours[0].origin})" if is_stored else ours[0].origin[3:]
            problems.append(
                f"The maps of {name} in {here} and in {folder} ({first.origin}) "
                f"{_difference(ours[0].gain_db, first.gain_db)}. To keep the first, "
                f"{source.how_to_force}. To take the second, "
                + (
                    f"first run {map_checks.how_to_retract(plan, position)}."
                    if is_stored
                    else "do the same, and name it first."
                )
            )
    refuse(problems)


def _difference(first_db: Array, second_db: Array) -> str:
    differs = ~np.isclose(first_db, second_db, rtol=0, atol=map_checks.ROUNDING_DB)
    both = differs & np.isfinite(first_db) & np.isfinite(second_db)
    size = (
        f", by up to {np.abs(first_db[both] - second_db[both]).max():.1f} dB" if both.any() else ""
    )
    return f"disagree at {differs.sum():,} of {len(differs):,} receivers{size}"


def _check_fits(plan: Plan, folder: Path, log: Log, source: Source) -> None:
    if not np.array_equal(log.receivers, plan.scenario.receivers):
        raise ValueError(
            f"The study in {folder} has other receivers, so its maps do not fit. Give this plan "
            "the same [receivers]."
        )
    if log.n_dims != plan.scenario.n_dims:
        raise ValueError(
            f"Only one of this plan and the study in {folder} gives its stations a height, so the "
            "maps do not fit. Give both a height, or neither."
        )
    if plan.provenance and not source.force and (changes := changes_since(folder, plan.provenance)):
        raise ValueError(
            f"The maps in {folder} come from another [simulator]: {'; '.join(changes)}. If they "
            f"are still right, {source.how_to_force}."
        )
