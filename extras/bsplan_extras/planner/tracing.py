"""The final design traced again: with its real patterns, and finer, to see if it has converged."""

import hashlib
import io
import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from bsplan import checks
from bsplan.checks import Array
from bsplan.plugins import as_json
from bsplan.radio.objectives import BoundObjective
from bsplan.storage import check_format, write_atomically
from bsplan.study.result import Result
from bsplan_extras.antennas.patterns import ThreeGpp
from bsplan_extras.planner.plan import Plan

FORMAT_VERSION = 1
MAX_CHANGE_PERCENT = 3.0


@dataclass(frozen=True)
class Convergence:
    """The objective on maps with the plan's rays and on finer ones, whose settings these are."""

    value: float
    finer_value: float
    change_percent: float
    is_converged: bool
    n_rays: int
    max_depth: int


def trace(plan: Plan, result: Any) -> None:
    """Trace `result` with its sectors' patterns, if it has any, and finer; each only once."""
    city: Any = plan.simulator
    if plan.has_sectors and traced(plan, result) is None:
        _save(_path(plan, result), city.trace_design(result).cell_gain_db)
    if (path := _path(plan, result, "-finer")).exists():
        return
    finer, cells = city.finer(), result.cells
    gain_db = (
        finer.trace_design(result).cell_gain_db if plan.has_sectors else result.gain_db
    ).copy()
    for row in np.flatnonzero((cells["power_mw"] > 0) & cells["azimuth_deg"].isna()):
        gain_db[row] = finer(_positions(result)[[row]])[0]
    _save(path, gain_db)


def traced(plan: Plan, result: Any) -> Result | None:
    """`result` scored on its traced maps, if this very design has been traced."""
    if not plan.has_sectors:
        return None
    path = _path(plan, result)
    if not path.exists() and not _holds_it(path := _released_path(plan, result), plan, result):
        return None
    return result.on_maps(_load(path, result.cell_gain_db))


def convergence(plan: Plan, result: Any) -> Convergence | None:
    """What finer maps do to the objective, if this very design has been traced finer."""
    if plan.provenance.get("kind") != "sionna":
        return None
    if not (path := _path(plan, result, "-finer")).exists():
        return None
    if not plan.has_sectors:
        scorer = BoundObjective(plan.scenario, plan.objective)
        share = result.power_mw / plan.scenario.peak_power_mw
        both = result.gain_db, _load(path, result.gain_db)
        value, finer_value = (scorer.on_maps(gain_db)(share) for gain_db in both)
    elif usual := traced(plan, result):
        value, finer_value = usual.value, result.on_maps(_load(path, result.cell_gain_db)).value
    else:
        return None
    percent = 100 * (finer_value - value) / (abs(value or finer_value) or 1)
    finer = plan.simulator.finer()  # type: ignore[union-attr]
    settings = finer.n_rays, finer.physics.max_depth
    return Convergence(value, finer_value, percent, abs(percent) <= MAX_CHANGE_PERCENT, *settings)


def in_words(plan: Plan, found: Convergence | None) -> list[str]:
    """The report's sentences on `found`."""
    if plan.provenance.get("kind") != "sionna":
        return []
    if found is None:
        return ["Whether the rays suffice has not been checked. `bsplan trace` does that."]
    said = (
        f"Traced again with {found.n_rays:,} rays and a depth of {found.max_depth}, the objective "
        f"changes by {found.change_percent:+.1f}%."
    )
    warning = (
        f"Warning: that is over {MAX_CHANGE_PERCENT:g}%, so the maps have not converged, and the "
        "design may rest on their noise. Raise n_rays and max_depth in [simulator], and set a new "
        "folder in [study]."
    )
    return [said] if found.is_converged else [said, warning]


def _save(path: Path, gain_db: Array) -> None:
    buffer = io.BytesIO()
    np.savez(buffer, format_version=FORMAT_VERSION, gain_db=gain_db)
    write_atomically(path, buffer.getvalue())


def _load(path: Path, like: Array) -> Array:
    try:
        stored = np.load(io.BytesIO(path.read_bytes()), allow_pickle=False)
        version = int(stored["format_version"])
        gain_db = checks.gains("gain_db", stored["gain_db"], (len(like), like.shape[1]))
    except Exception as error:  # the parsers raise many kinds of error on bad bytes
        raise ValueError(f"{path} is damaged ({error}). Delete it, and trace again.") from None
    check_format(path, version, FORMAT_VERSION)
    return gain_db


def _positions(result: Result) -> Array:
    """(n_cells, 2 or 3). A sector may stand apart from its station."""
    return result.cells.filter(["x_m", "y_m", "z_m"]).to_numpy()


def _path(plan: Plan, result: Result, ending: str = "") -> Path:
    """Traced maps depend on the cells' places, aims and patterns, and on which are on."""
    patterns = json.dumps(as_json(getattr(result, "patterns", None)), sort_keys=True)
    maps = result.gain_db.astype("<f8").tobytes()  # which a retraction may replace
    content = _design(result, _positions(result)) + maps + patterns.encode()
    return plan.folder / "traced" / f"{hashlib.sha256(content).hexdigest()[:16]}{ending}.npz"


def _released_path(plan: Plan, result: Result) -> Path:
    digest = hashlib.sha256(_design(result, result.positions)).hexdigest()[:16]
    return plan.folder / "traced" / f"{digest}.npz"


def _holds_it(path: Path, plan: Plan, result: Any) -> bool:
    """Whether an earlier release's file is there, and was traced as it would be today."""
    return (
        path.exists()
        and all(pattern is None or pattern == ThreeGpp() for pattern in result.patterns)
        and np.array_equal(_positions(result), result.positions[result.cell_columns["station"]])
        and plan.has_first_antennas
    )


def _design(result: Result, positions: Array) -> bytes:
    cells = result.cell_columns
    aims = np.nan_to_num([cells["azimuth_deg"], cells["tilt_deg"]], nan=-1000)
    design = np.concatenate([positions.ravel(), aims.ravel(), cells["power_mw"] > 0])
    return design.astype("<f8").tobytes()
