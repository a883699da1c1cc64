"""A plan's [simulator] table, and the record that keeps one study to one simulator."""

import hashlib
import inspect
import warnings
from contextlib import suppress
from pathlib import Path
from typing import Any

import bsplan
from bsplan import checks
from bsplan.storage import write_json
from bsplan.study.study import Study
from bsplan_extras.io.exported.read import check_options
from bsplan_extras.planner.sections import Section
from bsplan_extras.planner.stored import read_record
from bsplan_extras.sionna import physics
from bsplan_extras.sionna.physics import FIRST, Physics

FORMAT_VERSION = 1
READING_KEYS = ("quantity", "tx_power_dbm", "column", "tolerance_m", "missing")
_LATER_KEYS = ("error_correlation_m", "error_repeats")  # a record without them means they are off
_KINDS = {  # the name in `bsplan` that serves each kind, and the keywords that a plan may give it
    "builtin": (
        "ShadowedChannel",
        f"seed error_db path_loss_index shadowing_db correlation_m {' '.join(_LATER_KEYS)}",
    ),
    "sionna": (
        "SionnaSimulator",
        f"scene frequency_hz antenna_height_m n_rays seed {' '.join(vars(FIRST))}",
    ),
    "files": ("read_map", " ".join(READING_KEYS)),
}
_FREE_TO_CHANGE = ("column", "tolerance_m", "missing")  # they find values, and do not alter them


def read_simulator(section: Section, folder: Path | None = None) -> tuple[str, dict[str, Any]]:
    """The kind, and all its keywords, with the library's defaults for those not given.

    Sionna's physics has the defaults with which the study in `folder` began.
    """
    known = dict.fromkeys(key for _, keys in _KINDS.values() for key in keys.split())
    if "kind" not in section:
        section.allow(["kind", "label", *known])
    kind = section.string("kind")
    with section.blamed("kind"):
        target, keys = _KINDS[checks.choice("kind", kind, _KINDS)]
    for_checks = ["frequency_hz"] * (kind == "files")  # it decides no value, so it is not recorded
    section.allow(["kind", "label", *keys.split(), *for_checks], f' with kind = "{kind}"')
    defaults = inspect.signature(getattr(bsplan, target)).parameters
    options = {key: section.values.get(key, defaults[key].default) for key in keys.split()}
    if kind == "files":
        section.required("quantity")
        with section.blamed():
            check_options(**options)
    if kind == "sionna":
        defaults_then = _sionna_defaults(folder) if folder else Physics()
        with section.blamed():
            options |= vars(defaults_then.but(options))
    if "scene" in section and (path := section.path("scene")).suffix:  # else a bundled city's name
        options["scene"] = path
    return kind, options


def reading_options(defaults: dict[str, Any], given: dict[str, Any]) -> dict[str, Any]:
    """The keywords of `read_map`: those `given`, else the `defaults`. Empty with no quantity."""
    own = {key: given[key] for key in READING_KEYS if given.get(key) is not None}
    options = dict.fromkeys(READING_KEYS) | {"missing": "error"} | defaults
    if own.get("quantity", options["quantity"]) != options["quantity"]:
        options |= {"tx_power_dbm": None, "column": None}
    if (options := options | own)["quantity"] is None:
        return {}
    check_options(**options)
    return options


def identity(section: Section, kind: str, options: dict[str, Any]) -> dict[str, Any]:
    """What decides the maps' values. A scene file counts by its content, so it may move."""
    found = {"kind": kind, "label": section.string("label", "")}
    for key, value in options.items():
        if isinstance(value, Path):
            value = f"a file with SHA-256 {hashlib.sha256(value.read_bytes()).hexdigest()}"
        if key not in _FREE_TO_CHANGE and (value or key not in _LATER_KEYS):
            found[key] = value
    return found


def keep_to_one_simulator(study: Study, folder: Path, current: dict[str, Any]) -> None:
    """Record the simulator. Once the study holds maps, refuse another."""
    path = folder / "simulator.json"
    record = {"format_version": FORMAT_VERSION, "simulator": current}
    if current["kind"] == "sionna":
        record["defaults"] = vars(_sionna_defaults(folder))
    if (changes := changes_since(folder, current)) or not path.exists():
        with study.locked():  # another process may be simulating the first maps
            if changes and study.n_simulations:
                raise ValueError(
                    f"The maps in {folder} come from another [simulator]: {'; '.join(changes)}. "
                    "Restore it, or set a new folder in [study]."
                )
            write_json(path, record)
    elif "defaults" in record and _read_record(path)[1] is None:
        warnings.warn(physics.default_has_changed(FIRST.but(current), Physics()), stacklevel=2)
        with suppress(OSError), study.locked():  # a folder that is read-only says it each time
            write_json(path, record)


def changes_since(folder: Path, current: dict[str, Any]) -> list[str]:
    """How `current` differs from the simulator of the study in `folder`, if that is recorded."""
    path = folder / "simulator.json"
    stored = _read_record(path)[0] if path.exists() else current
    keys = ["kind"] if stored.get("kind") != current["kind"] else stored | current
    return [
        f"{key} was {stored.get(key)!r} and is now {current.get(key)!r}"
        for key in keys
        if stored.get(key) != current.get(key)
    ]


def _sionna_defaults(folder: Path) -> Physics:
    if (path := folder / "simulator.json").exists():
        stored, defaults = _read_record(path)
        if stored.get("kind") == "sionna":
            return defaults or FIRST
    return physics.read_record(folder) or Physics()


def _read_record(path: Path) -> tuple[dict[str, Any], Physics | None]:
    """The simulator, and Sionna's defaults at the study's start if they are recorded."""

    def parse(content: dict[str, Any]) -> tuple[dict[str, Any], Physics | None]:
        stored = dict(content.get("simulator", {}))
        defaults = FIRST.but(dict(content["defaults"])) if "defaults" in content else None
        return (vars(FIRST) | stored if stored.get("kind") == "sionna" else stored), defaults

    return read_record(path, FORMAT_VERSION, parse, "Delete it if [simulator] has not changed.")
