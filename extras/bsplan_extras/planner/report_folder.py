"""Putting a new report in place of the last one: whole or not at all, and beside a user's files."""

import shutil
from pathlib import Path
from typing import Any

from bsplan.storage import write_atomically
from bsplan_extras.planner.freshness import MARK, UNFINISHED, read_design

_INDEX = "design.json"  # it lists the others, so it is the last to go and the first to come
_ALWAYS = ("design.csv", "service.csv", "summary.txt", "maps.png", "convergence.png")
_LAYERS = ("design.geojson", "design.kml", "best_server.tif", "sinr_db.tif", "rate_mbps.tif")


def replace_report(ready: Path, folder: Path, is_the_studys: bool) -> None:
    """Make the files in `ready` the report in `folder`.

    They are first copied to its disk, which is where a full one shows. The rest is renaming, and
    all old files leave before a new one comes, so not even a kill mixes two reports.
    """
    if folder.exists() and not folder.is_dir():
        raise ValueError(f"{folder} is a file, and a report needs a folder. Choose another.")
    names = sorted((path.name for path in ready.iterdir()), key=lambda name: name != _INDEX)
    ours = {*_files_of(read_design(folder)), *[*names, MARK] * is_the_studys}
    old = sorted((n for n in ours if (folder / n).is_file()), key=lambda name: name == _INDEX)
    if foreign := [name for name in names if (folder / name).exists() and name not in old]:
        raise ValueError(
            f"{folder / foreign[0]} is no part of a report, and would be overwritten. Move it, or "
            "choose another folder with --out."
        )
    work = folder / UNFINISHED
    shutil.rmtree(work, ignore_errors=True)
    try:
        (work / "old").mkdir(parents=True, exist_ok=True)
        for name in names:
            write_atomically(work / "new" / name, (ready / name).read_bytes())
        leaving = [(folder / name, work / "old" / name) for name in old]
        _move_all(leaving + [(work / "new" / name, folder / name) for name in names])
        shutil.rmtree(work / "old", ignore_errors=True)
    finally:
        if not any(work.glob("old/*")):  # else they could not be moved back
            shutil.rmtree(work, ignore_errors=True)


def _move_all(moves: list[tuple[Path, Path]]) -> None:
    """All or none. On Windows, a file that a GIS has open cannot move."""
    begun = []
    try:
        for source, target in moves:
            begun.append((source, target))
            source.replace(target)
    except BaseException:
        for source, target in reversed(begun):
            if not source.exists():
                target.replace(source)
        raise


def _files_of(design: dict[str, Any] | None) -> list[str]:
    """The files of the report whose design.json is `design`. An earlier release listed none."""
    if design is None:
        return []
    implied = [*_ALWAYS, *_LAYERS * bool(design.get("crs"))]
    implied += ["maps-traced.png"] * bool(design.get("traced"))
    listed = {name for name in design.get("files", implied) if name == Path(name).name}
    return [*listed, MARK, _INDEX]
