"""What a [[stations]] table itself says of its cells: their aims, patterns and power bounds."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

from bsplan import checks
from bsplan_extras.planner.sections import Section
from bsplan_extras.planner.tables import Notes

if TYPE_CHECKING:
    from bsplan_extras.antennas import Pattern, Sectors

POWER_KEYS = ("max_power_mw", "min_power_mw")
ANGLES = ("azimuths_deg", "tilts_deg", "electrical_tilts_deg")
_FILE_KEYS = ("clockwise", "downwards")  # how a pattern file counts its angles
SECTOR_KEYS = (
    *("count", *ANGLES, *(f"fixed_{key}" for key in ANGLES)),
    *("powers_mw", "offsets_m", "pattern", *_FILE_KEYS),
)
HOW_TO_WRITE_SECTORS = (
    "If they are the sectors of one mast, make them one station with "
    "sectors = { fixed_azimuths_deg = [0, 120, 240] }, or rows of one table with a column azimuth."
)


class SectorKeys:
    """A section's `sectors`, as arguments of `Sectors`.

    Attributes:
        shared: the arguments that hold for every cell.
        per_cell: those that are lists with an entry for each cell, in the order of the plan.
    """

    def __init__(self, section: Section, note: Notes) -> None:
        if not isinstance(given := section.values.get("sectors", True), dict):
            section = section.with_value("sectors", {} if given is True else {"count": given})
        self.section = sectors = section.inner("sectors").allow(SECTOR_KEYS)
        self._note, self._read = note, dict[str, tuple["Pattern", ...]]()
        self.shared: dict[str, Any] = {}
        self.per_cell: dict[str, list[Any]] = {}
        for key in (*ANGLES, "powers_mw", "offsets_m"):
            if key in sectors and f"fixed_{key}" in sectors:
                raise sectors.fault(key, f"give either {key} to choose from, or fixed_{key}.")
            value = sectors.values.get(written := self.written(key))
            if isinstance(value, list) and written != key:
                self.per_cell[key] = [[angle] for angle in value]
            elif isinstance(value, list) and (key == "offsets_m" or list in map(type, value)):
                self.per_cell[key] = value
            elif value is not None:
                self.shared[key] = value
        if not isinstance(names := sectors.values.get("pattern"), list):
            self.shared |= {} if names is None else {"pattern": [self.tilt_set(names)]}
        elif len(names) == 1 and isinstance(names[0], list):
            self.shared["pattern"] = [self.tilt_set(names[0])]
        else:
            self.per_cell["pattern"] = list(map(self.tilt_set, names))

    def written(self, key: str) -> str:
        """The key under which the plan gives this argument of `Sectors`."""
        return f"fixed_{key}" if f"fixed_{key}" in self.section else key

    def tilt_set(self, names: Any) -> tuple["Pattern", ...]:
        """The patterns in the files that a name, or a list of names, gives."""
        from bsplan_extras.antennas.sectors import tilt_set

        if repr(names) not in self._read:
            each = names if isinstance(names, list) else [names]
            paths = [self.section.with_value("pattern", name).path("pattern") for name in each]
            options = {key: self.section.flag(key, True) for key in _FILE_KEYS}
            with self._noting():
                self._read[repr(names)] = tilt_set(paths, **options)
        return self._read[repr(names)]

    def of_plan(self, has_height: bool) -> "Sectors":
        """The sectors of a station whose cells no table lists."""
        sectors, options = self.section, self.shared | self.per_cell
        options |= {"count": sectors.values["count"]} if "count" in sectors else {}
        for key in ANGLES:
            fixed = sectors.values.get(f"fixed_{key}")
            if isinstance(fixed, list) and options.setdefault("count", len(fixed)) != len(fixed):
                raise sectors.fault(
                    key,
                    f"fixed_{key} has {len(fixed)} cells, and not {options['count']!r}. "
                    "Make them agree.",
                )
        if "fixed_azimuths_deg" in sectors:
            options.setdefault("count", 1)
        return self.build(options, has_height)

    def build(self, options: dict[str, Any], has_height: bool, hint: str = "") -> "Sectors":
        from bsplan_extras.antennas import Sectors  # which would slow every plan without sectors

        sectors = self.section
        if not self._read:
            sectors.refuse(_FILE_KEYS, "{key} describes a pattern file. Add pattern.")
        with sectors.blamed(), self._noting():
            found = Sectors(**options)
        if not has_height and (needs := {cell.needs_height for cell in found.cells} - {None}):
            what = "an offset upwards" if needs == {"offsets_m"} else "a tilt"
            remedy = hint or "Give every station a z or height_m."
            raise sectors.fault(None, f"{what} needs the antenna's height. {remedy}")
        for cell in found.cells if "tilts_deg" in self.shared | self.per_cell else ():
            own_deg = tuple(pattern.electrical_tilt_deg for pattern in cell.patterns)
            if self._read and any(own_deg) and cell.tilts_deg == own_deg:
                key = self.written("tilts_deg")
                self._note(
                    f"{key} is mechanical, and adds to the equal electrical tilt of the pattern "
                    f"file. If you mean that tilt, remove {key}."
                )
        return found

    @contextmanager
    def _noting(self) -> Iterator[None]:
        """What the library warns of belongs in the plan's notes, and so in its report."""
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            yield
        for warning in caught:
            self._note(str(warning.message))


def read_powers(section: Section, key: str, count: int) -> list[float | None]:
    """The section's bound `key` for each of its `count` stations, in the order they are listed."""
    if key not in section:
        return [None] * count
    given = section.values[key]
    if isinstance(given, list) and len(given) != count:
        raise section.fault(
            key, f"{key} has {len(given)} values for {count} stations. Give one, or one for each."
        )
    limits = {"above": 0.0} if key == "max_power_mw" else {"at_least": 0.0}
    with section.blamed(key):
        each = given if isinstance(given, list) else [given] * count
        return [checks.number(key, value, **limits) for value in each]
