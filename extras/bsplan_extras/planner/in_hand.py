"""Maps from earlier work, which a study takes at no cost to its budget."""

import json
import re
from collections.abc import Callable, Iterator
from pathlib import Path
from unicodedata import normalize

import numpy as np

from bsplan.checks import NO_PATH_DB, Array
from bsplan.radio.ground import Ground
from bsplan.radio.regions import Sites
from bsplan.radio.scenario import Scenario
from bsplan.study.folder import Store
from bsplan_extras.io.coordinates.points import show
from bsplan_extras.io.rasters.opening import is_sidecar
from bsplan_extras.planner import places
from bsplan_extras.planner.exchange import TAG, files_in
from bsplan_extras.planner.map_checks import (
    Export,
    check_exports,
    read_exports,
    refuse,
    stored_maps,
)
from bsplan_extras.planner.plan import Plan
from bsplan_extras.planner.simulator import changes_since
from bsplan_extras.planner.sources import Source

Position = tuple[float, ...]
Maps = dict[Position, Array]  # the gains (n_rx,) in dB of each position


def read_new_maps(plan: Plan, sources: list[Source], note: Callable[[str], None]) -> Maps:
    """The maps of `sources` that the study lacks. If one file is refused, all are."""
    known = known_maps(plan) if sources else {}
    new: Maps = {}
    for source in sources:
        studies = [path for path in source.paths if (path / "study.json").is_file()]
        for folder in studies:
            for position, row in _from_study(plan, folder, source, note).items():
                if position not in known:  # a tracer never gives quite the same map twice
                    new.setdefault(position, row)
        if paths := [path for path in source.paths if path not in studies]:
            new |= _from_files(plan, source, _exports(plan, source, paths, note), known | new)
    return new


def known_maps(plan: Plan) -> Maps:
    return _maps_in(Store(plan.folder, plan.scenario)) if plan.is_started else {}


def without_map(plan: Plan, new: Maps) -> list[str]:
    """The names of the open sites that have no map, and of the stations that have an area."""
    marked = Store(plan.folder, plan.scenario).load_state().invalid if plan.is_started else ()
    known, names = known_maps(plan) | new, {}
    pairs = zip(plan.stations, Ground(plan.scenario, marked).sites, strict=True)
    for station, sites in {pair[0].region: pair for pair in pairs}.values():  # some share one
        if sites is None or not station.site_names:
            names[f"the area of {station.name}"] = True
            continue
        for site in sites:
            if tuple(site.tolist()) not in known:
                names[station.site_at(site) or show(site)] = True
    return list(names)


def _maps_in(store: Store) -> Maps:
    found: Maps = {}
    for position, row, _ in stored_maps(store):
        found.setdefault(tuple(position.tolist()), np.where(row > NO_PATH_DB, row, -np.inf))
    return found


def _from_files(plan: Plan, source: Source, exports: list[Export], known: Maps) -> Maps:
    if not source.options:
        raise ValueError(
            f"{exports[0]}: nothing says what it holds. Set quantity in [[maps]], or give "
            "`bsplan add` the option --quantity."
        )
    gain_db = read_exports(plan, exports, source.options, source.force)
    positions = [tuple(export.position.tolist()) for export in exports]
    refuse(
        [
            f"{export}: the study has another map of {export.label}, and a position has only one. "
            "Leave this one out, or set a new folder in [study]."
            for export, position, row in zip(exports, positions, gain_db, strict=True)
            if not np.allclose(known.get(position, row), row, rtol=0, atol=1e-6)
        ]
    )
    new = [k for k, position in enumerate(positions) if position not in known]
    if new and not source.force:
        check_exports(plan, [exports[k] for k in new], gain_db[new], source.how_to_force)
    return {positions[k]: gain_db[k] for k in new}


def _exports(
    plan: Plan, source: Source, paths: list[Path], note: Callable[[str], None]
) -> list[Export]:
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
    for name, position in places.named_sites(plan):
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
        note(f"No site has the name of {places.some([str(file) for file in unnamed])}. {remedy}")
    return list(found.values())


def _site_of(
    file: Path, sites: dict[str, list[tuple[str, Position]]]
) -> tuple[str, Position] | None:
    """The site whose name is the file's up to a dot, as "Bank" is of Bank.pl.t001_01.r002.p2m."""
    for stem in _stems(file.name):
        alike = sites.get(_plain(stem), [])
        matches = [site for site in alike if site[0] == stem] or alike
        if len({position for _, position in matches}) > 1:
            raise ValueError(
                f"{file}: {len(matches)} sites have such a name. Rename them, or give the map's "
                "position with at in [[maps]]."
            )
        if matches:
            return matches[0]
    return None


def _stems(name: str) -> Iterator[str]:
    while name:
        yield name
        name = name.rpartition(".")[0]


def _plain(name: str) -> str:
    """A file's name cannot hold every character, and macOS stores accents in its own way."""
    return re.sub(r'[\s_\\/:*?"<>|-]+', "_", normalize("NFC", name).casefold())


def _from_study(plan: Plan, folder: Path, source: Source, note: Callable[[str], None]) -> Maps:
    scenario = plan.scenario
    try:
        regions = json.loads((folder / "study.json").read_bytes())["identity"]["regions"]
        first = regions[0]
        n_dims = first["sites"]["shape"][1] if "sites" in first else len(first["lower"])
        receivers = np.load(folder / "receivers.npy", allow_pickle=False)
    except (ValueError, LookupError, TypeError, EOFError) as error:
        raise ValueError(f"The study in {folder} is damaged ({error}). Restore it.") from None
    if not np.array_equal(receivers, scenario.receivers):
        raise ValueError(
            f"The study in {folder} has other receivers, so its maps do not fit. Give this plan "
            "the same [receivers]."
        )
    if n_dims != scenario.n_dims:
        raise ValueError(
            f"Only one of this plan and the study in {folder} gives its stations a height, so the "
            "maps do not fit. Give both a height, or neither."
        )
    if plan.provenance and not source.force and (changes := changes_since(folder, plan.provenance)):
        raise ValueError(
            f"The maps in {folder} come from another [simulator]: {'; '.join(changes)}. If they "
            f"are still right, {source.how_to_force}."
        )
    # Of its scenario, a store needs only the numbers of stations, receivers and coordinates.
    store = Store(folder, Scenario(receivers, [Sites([[0.0] * n_dims])] * len(regions)))
    if marked := store.load_state().invalid:
        spots = places.some([show(np.array(centre)) for centre, _ in marked])
        note(f"Marks are not taken from {folder}, where `bsplan invalid` ruled out {spots}.")
    return _maps_in(store)
