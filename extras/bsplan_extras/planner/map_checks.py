"""Reading exported maps, and making sure that each is the map of its position."""

import hashlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from tqdm import tqdm

from bsplan.checks import Array
from bsplan.radio.ground import Ground
from bsplan.study.folder import Store
from bsplan_extras.io import read_map
from bsplan_extras.io.coordinates.points import have_several_heights, show
from bsplan_extras.planner.plan import Plan

MIN_PATHS_TO_JUDGE = 20  # fewer receivers than this say little about where a map came from


@dataclass(frozen=True)
class Export:
    """The `files` that together hold the map of `position`, which messages call `label`.

    `tag` is that of the ask which it answers, if there is one.
    """

    label: str
    position: Array
    files: list[Path]
    tag: str | None = None

    def __str__(self) -> str:
        others = len(self.files) - 1
        return f"{self.files[0]}" + (f" and {others} more" if others else "")


def stored_maps(store: Store) -> Iterator[tuple[Array, Array, str]]:
    """Each map of a study: its position, its gains (n_rx,) as they were told, and its origin."""
    for number in range(store.count("added")):
        added = store.load_added(number)
        for position, row in zip(added.positions, added.gain_db, strict=True):
            yield position, row, "that was added"
    for step in range(store.count()):
        told = store.load(step)
        for position, row in zip(told.proposal.positions, told.gain_db, strict=True):
            yield position, row, f"in simulation {step + 1}"


def read_exports(plan: Plan, exports: list[Export], options: dict[str, Any], force: bool) -> Array:
    """(k, n_rx) gain in dB. Every file is read, so that one error lists all that is wrong."""
    receivers, maps, problems = plan.scenario.receivers, [], []
    if plan.terrain and not have_several_heights(receivers):
        receivers = receivers[:, :2]  # the simulator's terrain is seldom exactly the plan's
    crs = plan.projection.name if plan.projection else None
    for export in tqdm(exports, "Reading maps", unit="map", delay=2, leave=False, disable=None):
        transmitter = None if force else export.position
        try:
            maps.append(
                read_map(export.files, receivers, transmitter=transmitter, crs=crs, **options)
            )
        except (ValueError, OSError) as error:
            problems.append(str(error))
    refuse(problems)
    return np.array(maps)


def check_exports(plan: Plan, exports: list[Export], gain_db: Array, how_to_force: str) -> None:
    """Refuse maps (k, n_rx) that are blank, copies, or seem to be of other positions."""
    refuse(
        list(_copies_and_blanks(plan, exports, gain_db, how_to_force))
        or list(_misplaced(plan.scenario.receivers, exports, gain_db, how_to_force))
    )


def refuse(problems: list[str]) -> None:
    if problems:
        raise ValueError(
            "No map was taken. Mend this, then give all the files again:\n  "
            + "\n  ".join(problems)
        )


def _copies_and_blanks(
    plan: Plan, exports: list[Export], gain_db: Array, how_to_force: str
) -> Iterator[str]:
    """Two positions never give the very same map, unless the transmitter was not moved."""
    stored = stored_maps(Store(plan.folder, plan.scenario)) if plan.is_started else ()
    seen: dict[bytes, tuple[Array, str]] = {}
    for site, row, origin in stored:
        seen.setdefault(_digest(row), (site, f"the map of {show(site)} {origin}"))
    for export, row in zip(exports, gain_db, strict=True):
        site, whose = seen.setdefault(_digest(row), (export.position, f"those of {export}"))
        if not np.isfinite(row).any():
            yield (
                f"{export}: no path reaches any receiver. {_if_indoors(plan, export)} If the "
                f"station really reaches nobody, {how_to_force}, and it is reported as off."
            )
        elif not np.array_equal(site, export.position):
            yield (
                f"{export}: its values equal {whose}. Simulate {export.label}. "
                f"If the file is right, {how_to_force}."
            )


def _digest(row: Array) -> bytes:
    return hashlib.sha256(row.tobytes()).digest()


def _if_indoors(plan: Plan, export: Export) -> str:
    """`bsplan invalid` is advised only if it leaves every station a place."""
    if export.tag:
        marked = Store(plan.folder, plan.scenario).load_state().invalid
        try:
            Ground(plan.scenario, [*marked, (tuple(export.position.tolist()), 0.0)])
        except ValueError:
            pass
        else:
            return f"If it is inside a building, run `bsplan invalid {plan.path} {export.tag}`."
    return "Check the antenna's position and height in the simulator."


def _misplaced(
    receivers: Array, exports: list[Export], gain_db: Array, how_to_force: str
) -> Iterator[str]:
    """Gain falls with distance, so maps that fit each other's positions far better were swapped.

    A receiver without a value is a weak one in a traced map, but says nothing in a measured one.
    So a map is refused only if its stated values alone speak against it too.
    """
    from scipy.optimize import linear_sum_assignment  # these two would slow every command's start
    from scipy.stats import rankdata

    nearness = np.array(
        [-np.log1p(np.hypot(*(receivers[:, :2] - export.position[:2]).T)) for export in exports]
    )
    fit = _unit_rows(rankdata(gain_db, axis=1)) @ _unit_rows(nearness).T
    stated = np.zeros_like(fit)
    for own, has_path in enumerate(np.isfinite(gain_db)):
        if has_path.sum() < MIN_PATHS_TO_JUDGE:
            fit[own] = 0
        elif has_path.all():
            stated[own] = fit[own]
        else:
            ranks = _unit_rows(rankdata(gain_db[own, has_path])[None])[0]
            stated[own] = _unit_rows(nearness[:, has_path]) @ ranks
    either = np.maximum(fit, stated)
    for own, other in enumerate(linear_sum_assignment(fit + stated, maximize=True)[1]):
        fits_other = either[own, other] > max(0.5, min(fit[own, own], stated[own, own]) + 0.25)
        if fits_other and stated[own, other] > stated[own, own] + 0.1:
            yield (
                f"{exports[own]}: it looks like the map of {exports[other].label}, for it is "
                f"strongest around there. Check the files' names. If they are right, "
                f"{how_to_force}."
            )
        elif either[own, own] < -0.25:
            yield (
                f"{exports[own]}: it grows stronger away from {show(exports[own].position)}. Check "
                "the transmitter's position, and the order of the axes. If the file is right, "
                f"{how_to_force}."
            )


def _unit_rows(values: Array) -> Array:
    """Centred and scaled, so that the product of two rows is their correlation."""
    centred = values - values.mean(axis=1, keepdims=True)
    return centred / np.maximum(np.linalg.norm(centred, axis=1, keepdims=True), 1e-9)
