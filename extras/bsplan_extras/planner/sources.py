"""A plan's [[maps]] tables, which say where the maps from earlier work are."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from bsplan.checks import Array
from bsplan_extras.planner.frame import Frame
from bsplan_extras.planner.sections import Section
from bsplan_extras.planner.simulator import READING_KEYS, reading_options

MAP_KEYS = ("path", "site", "at", "force", *READING_KEYS)


@dataclass(frozen=True)
class Source:
    """Maps in `paths`, each a file, a folder of files or an earlier study's folder.

    Attributes:
        options: the keywords of `read_map`. They are empty if no quantity is known.
        site, at: the name or position that all the files belong to. Without either, each file's
            name must be that of its site.
        force: whether to take maps that seem wrong, or are of another simulator; and to keep
            the maps in hand where an earlier study has others.
        how_to_force: the words for that, on the command line or in the plan.
        restore: whether to take maps that were retracted. A plan never does.
    """

    paths: list[Path]
    options: dict[str, Any] = field(default_factory=dict)
    site: str | None = None
    at: Array | None = None
    force: bool = False
    how_to_force: str = "add --force"
    restore: bool = False


def read_source(section: Section, frame: Frame, defaults: dict[str, Any]) -> Source:
    """`defaults` are the [simulator]'s keywords of `read_map`, if it has any."""
    given = section.required("path")
    names = given if isinstance(given, list) and given else [given]
    if "site" in section and "at" in section:
        raise section.fault("at", "give either a site's name or its position. Remove one.")
    with section.blamed():
        options = reading_options(defaults, section.values)
    return Source(
        paths=[section.with_value("path", name).path("path") for name in names],
        options=options,
        site=section.string("site") if "site" in section else None,
        at=frame.point(section, "at") if "at" in section else None,
        force=section.flag("force", False),
        how_to_force="set force = true in [[maps]]",
    )
