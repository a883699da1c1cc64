"""Reading exported maps, and comparing each with its position and with the study's other maps."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from tqdm import tqdm

from bsplan.checks import Array
from bsplan.methods.maps import Map
from bsplan.radio.ground import Ground, InvalidSpot
from bsplan.study.study import Study
from bsplan_extras.io import read_map
from bsplan_extras.io.coordinates.points import have_several_heights, show
from bsplan_extras.planner import wrong_maps
from bsplan_extras.planner.plan import Plan
from bsplan_extras.planner.wrong_maps import Sited

ROUNDING_DB = 0.1001  # between two runs of one tracer, or two exports of one run
MIN_PATHS_TO_JUDGE = wrong_maps.MIN_PATHS


@dataclass(frozen=True, eq=False)
class Export:
    """The `files` that together hold the map of `position`, which messages call `label`.

    `tag` is that of the request which it answers, if there is one.
    """

    label: str
    position: Array
    files: list[Path]
    tag: str | None = None

    def __str__(self) -> str:
        others = len(self.files) - 1
        return f"{self.files[0]}" + (f" and {others} more" if others else "")


def read_each(
    plan: Plan, exports: list[Export], options: dict[str, Any], force: bool
) -> tuple[dict[Export, Array], dict[Export, str]]:
    """The gain (n_rx,) in dB of each export that can be read, and the fault of each other one."""
    receivers, maps, faults = plan.scenario.receivers, {}, {}
    if plan.terrain and not have_several_heights(receivers):
        receivers = receivers[:, :2]  # the simulator's terrain is seldom exactly the plan's
    crs = plan.projection.name if plan.projection else None
    for export in tqdm(exports, "Reading maps", unit="map", delay=2, leave=False, disable=None):
        transmitter = None if force else export.position
        try:
            maps[export] = read_map(
                export.files, receivers, transmitter=transmitter, crs=crs, **options
            )
        except (ValueError, OSError) as error:
            faults[export] = str(error)
    return maps, faults


def read_exports(plan: Plan, exports: list[Export], options: dict[str, Any], force: bool) -> Array:
    """(k, n_rx) the gain in dB of all `exports`, or one error that lists all their faults."""
    maps, faults = read_each(plan, exports, options, force)
    refuse(list(faults.values()))
    return np.array([maps[export] for export in exports])


def check_exports(plan: Plan, exports: list[Export], gain_db: Array, how_to_force: str) -> None:
    """Refuse the maps (k, n_rx) if one of them seems wrong."""
    maps, log = dict(zip(exports, gain_db, strict=True)), Study.read(plan.folder)
    stored, invalid = (log.maps, log.invalid) if log else ([], ())
    refuse(list(doubts(plan, maps, stored, invalid, how_to_force).values()))


def doubts(
    plan: Plan,
    maps: dict[Export, Array],
    stored: Sequence[Map],
    invalid: Sequence[InvalidSpot],
    how_to_force: str,
) -> dict[Export, str]:
    """Why each of `maps` that seems wrong does so, in a study with `stored` and `invalid`."""
    receivers = plan.scenario.receivers
    trusted = [Sited(receivers, each.position, each.gain_db, whose(plan, each)) for each in stored]
    new = {e: Sited(receivers, e.position, row, f"the map in {e}") for e, row in maps.items()}
    causes, blank = {}, {}
    for export, found in new.items():
        peers = wrong_maps.peers_of(found, trusted or new.values())
        if not np.isfinite(found.gain_db).any():
            blank[export] = (
                f"{export}: no path reaches any receiver. {_if_indoors(plan, export, invalid)} If "
                f"the station really reaches nobody, {how_to_force}, and it is reported as off."
            )
        elif cause := (
            _copy(found, trusted)
            or wrong_maps.own_fault(found, plan.frequency_hz, peers)
            or _misplaced(plan, found, maps)
        ):
            causes[export] = cause

    # Only maps that pass alone may speak against another, and the study's own come first.
    passed = {e: found for e, found in new.items() if e not in causes and e not in blank}
    for export, found in passed.items():
        peers = wrong_maps.peers_of(found, trusted or passed.values())
        if cause := wrong_maps.wrong_level(found, peers):
            causes[export] = cause + " If the study's are wrong, retract them." * bool(trusted)
        elif cause := _copy(found, passed.values()):
            causes[export] = cause
    return blank | {
        export: f"{export}: {cause} If the file is right, {how_to_force}."
        for export, cause in causes.items()
    }


def refuse(problems: list[str]) -> None:
    if problems:
        raise ValueError(
            "No map was taken. Mend this, then give all the files again:\n  "
            + "\n  ".join(problems)
        )


def maps_at(maps: Sequence[Map], position: Array) -> list[Map]:
    site = position.tolist()
    return [each for each in maps if each.position.tolist() == site]


def holds(maps: Sequence[Map], position: Array, gain_db: Array) -> bool:
    """Whether one of `maps` is of `position`, and is `gain_db` (n_rx,) but for rounding."""
    there = maps_at(maps, position)
    return any(np.allclose(gain_db, each.gain_db, rtol=0, atol=ROUNDING_DB) for each in there)


def whose(plan: Plan, stored: Map) -> str:
    return f"the map of {plan.name_at(stored.position)} {stored.origin}"


def how_to_retract(plan: Plan, position: Array) -> str:
    return f"`bsplan retract {plan.path} --at {' '.join(f'{v:.3f}' for v in position)}`"


def second_map(plan: Plan, export: Export, stored: Map) -> str:
    return (
        f"{export}: the study has another map of {export.label}, and a position has only one. "
        f"Leave this one out, or first retract {whose(plan, stored)}, with "
        f"{how_to_retract(plan, export.position)}."
    )


def reach(gain_db: Array) -> str:
    if not (count := np.isfinite(gain_db).sum()):
        return "reaching no receiver"
    return f"path gain up to {gain_db.max():.1f} dB, reaching {count} of {len(gain_db)} receivers"


def _copy(found: Sited, others: Iterable[Sited]) -> str | None:
    """Two positions never give the very same map, unless the transmitter was not moved."""
    strongest = np.argmax(found.gain_db)
    for other in others:
        apart_m = np.linalg.norm(other.position - found.position)
        tolerance_db = ROUNDING_DB if apart_m > 10 and found.can_be_judged else 0.0
        if (
            apart_m
            and abs(other.gain_db[strongest] - found.gain_db[strongest]) <= tolerance_db
            and np.allclose(other.gain_db, found.gain_db, rtol=0, atol=tolerance_db)
        ):
            return f"its values equal {other.name}. Check that the transmitter was moved."
    return None


def _misplaced(plan: Plan, found: Sited, batch: Iterable[Export]) -> str | None:
    source, grows = wrong_maps.other_source(found), wrong_maps.grows_with_distance(found)
    if source is None and not grows:
        return None
    cause = f"it grows stronger away from {show(found.position)}."
    if source is not None:
        off_m = np.linalg.norm(source - found.position[:2])
        if not grows:
            cause = f"it is centred on {show(source.round())}, {off_m:.0f} m from its position."
        sites = [(export.label, export.position) for export in batch]
        sites += [(name, np.array(site)) for name, site in plan.named_sites]
        name, site = min(sites, key=lambda each: np.linalg.norm(each[1][:2] - source))
        if np.linalg.norm(site[:2] - source) < off_m / 3:
            cause += f" It looks like the map of {name}."
    return f"{cause} Check the file's name, the transmitter's position and the order of the axes."


def _if_indoors(plan: Plan, export: Export, invalid: Sequence[InvalidSpot]) -> str:
    """`bsplan invalid` is advised only if it leaves every station a place."""
    if export.tag:
        try:
            Ground(plan.scenario, [*invalid, (tuple(export.position.tolist()), 0.0)])
        except ValueError:
            pass
        else:
            return f"If it is inside a building, run `bsplan invalid {plan.path} {export.tag}`."
    return "Check the antenna's position and height in the simulator."
