"""What a ray may do, and the record that keeps a stored study to the physics that it began with."""

import json
from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

from bsplan import checks
from bsplan.storage import check_format, write_json

FORMAT_VERSION = 1
GROUNDS = ("terrain", "lowest")
MAX_DEPTH = 100


@dataclass(frozen=True)
class Physics:
    """The settings of `SionnaSimulator` whose defaults depend on when a study began."""

    refraction: bool = False
    diffraction: bool = True
    scattering: bool = False
    max_depth: int = 20
    ground: str = "terrain"

    def __post_init__(self) -> None:
        for name in ("refraction", "diffraction", "scattering"):
            object.__setattr__(self, name, checks.flag(name, getattr(self, name)))
        object.__setattr__(self, "max_depth", at_most("max_depth", self.max_depth, MAX_DEPTH, 0))
        checks.choice("ground", self.ground, GROUNDS)

    def but(self, given: Mapping[str, Any]) -> "Physics":
        """With those of `given` that are among its settings, and are not None."""
        return replace(self, **{k: given[k] for k in vars(self) if given.get(k) is not None})

    def beside(self, other: "Physics") -> str:
        """Its settings that differ from `other`'s, as in "refraction on, max_depth 5"."""
        return ", ".join(
            f"{name} {('off', 'on')[value] if isinstance(value, bool) else repr(value)}"
            for name, value in vars(self).items()
            if value != getattr(other, name)
        )


def at_most(name: str, value: Any, maximum: int, minimum: int = 1) -> int:
    if checks.integer(name, value, minimum) > maximum:
        raise ValueError(f"{name} must be at most {maximum:,}, not {value:,}.")
    return int(value)


FIRST = Physics(True, False, False, 5, "lowest")  # of the releases that recorded no physics


def default_has_changed(kept: Physics, today: Physics) -> str:
    return (
        f"The ray tracer's default has changed to solid buildings and rays that bend around edges "
        f"({today.beside(kept)}). This study goes on as it began ({kept.beside(today)}), which can "
        "flatter a design. For the new default, start a study in a new folder."
    )


def read_record(folder: Path) -> Physics | None:
    if not (path := folder / "tracer.json").exists():
        return None
    try:
        content = json.loads(path.read_bytes())
        version, stored = content["format_version"], dict(content.get("physics", {}))
    except (ValueError, KeyError, TypeError) as error:
        raise ValueError(f"{path} is damaged ({error}). Delete it, and run again.") from None
    check_format(path, version, FORMAT_VERSION)
    return FIRST.but(stored)


def write_record(folder: Path, physics: Physics) -> None:
    content = {"format_version": FORMAT_VERSION, "physics": asdict(physics)}
    write_json(folder / "tracer.json", content)
