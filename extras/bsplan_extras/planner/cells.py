"""A station's cells: their aims, patterns and power bounds, from the plan or from a site table."""

import re
from dataclasses import dataclass, replace
from functools import cache
from typing import TYPE_CHECKING, Any

import numpy as np

from bsplan import checks
from bsplan.checks import Array
from bsplan_extras.io.layers.point_table import PointTable
from bsplan_extras.io.text.headings import words
from bsplan_extras.planner.sections import Section
from bsplan_extras.planner.sites import Site, texts
from bsplan_extras.planner.tables import Tables

if TYPE_CHECKING:
    from bsplan_extras.antennas import Sectors

POWER_KEYS = ("max_power_mw", "min_power_mw")
SECTOR_KEYS = (
    *("count", "azimuths_deg", "tilts_deg", "fixed_azimuths_deg", "fixed_tilts_deg"),
    *("powers_mw", "pattern", "clockwise"),
)
HOW_TO_WRITE_SECTORS = (
    "If they are the sectors of one mast, make them one station with "
    "sectors = { fixed_azimuths_deg = [0, 120, 240] }, or rows of one table with a column azimuth."
)
Antennas = tuple["Sectors | None", tuple[str, ...]]  # a station's sectors, and their names
_NO_AIM = ("", "-", "omni", "omnidirectional", "isotropic", "nd", "n/a", "na")


@dataclass(frozen=True)
class _Aims:
    """Each row's azimuth, tilt and name in a table of cells. A NaN azimuth is an isotropic cell."""

    table: PointTable
    azimuth_deg: Array
    tilt_deg: Array
    names: list[str]

    def rows_of(self, site: Site) -> list[int]:
        """The rows of the site's sectors, clockwise from north; none if it is isotropic."""
        rows = sorted(site.rows, key=lambda row: (self.azimuth_deg[row], self.tilt_deg[row]))
        aims = [(self.azimuth_deg[row], self.tilt_deg[row]) for row in rows]
        if np.isnan(aims).any():
            if len(rows) > 1:
                raise self.table.fault(
                    next(row for row in rows if np.isnan(self.azimuth_deg[row])),
                    "this row has no azimuth, and shares its position with another. Give it one.",
                )
            return []
        for k in range(1, len(rows)):
            if aims[k] == aims[k - 1]:
                raise self.table.fault(
                    rows[k],
                    f"{self.table.place(rows[k - 1])} has this position and aim too. All cells "
                    "share one band, so keep the rows of one band only.",
                )
        return rows


def listed_sectors(
    table: PointTable, section: Section, tables: Tables, sites: list[Site]
) -> list[Antennas]:
    """The antennas of each of `sites`, from a table in which each row is a cell."""
    aims, found = _read_aims(table, tables), []
    for site in sites:
        rows, has_height = aims.rows_of(site), len(site.position) == 3
        listed = aims.azimuth_deg[rows], aims.tilt_deg[rows]
        sectors = read_sectors(section, has_height, listed) if rows else None
        found.append((sectors, tuple(aims.names[row] for row in rows)))
    return found


def _read_aims(table: PointTable, tables: Tables) -> _Aims:
    azimuth = table.column("azimuth")
    assert azimuth is not None
    azimuth_deg = _angles(table, azimuth, "an azimuth", 360) % 360
    tilts = table.headings_of("tilt")
    if sorted(heading[0].lower() for heading in tilts) == ["e", "m"]:
        tables.note(f"{table.path}: the tilt is {tilts[0]!r} plus {tilts[1]!r}.")
        columns: list[Any] = [table.table.header.index(heading) for heading in tilts]
    else:
        columns = [table.column("tilt")] if tilts else []
    tilt_deg = np.zeros(len(table))
    for column in columns:
        tilt_deg += np.nan_to_num(_angles(table, column, "a tilt", 90))
    return _Aims(
        table, azimuth_deg, tilt_deg, texts(table, "cell" if table.has("cell") else "name")
    )


def read_sectors(
    section: Section, has_height: bool, listed: tuple[Array, Array] | None = None
) -> "Sectors | None":
    """The section's `sectors`. They override the (azimuths, tilts) that its table `listed`."""
    given = section.values.get("sectors")
    if given is False or (given is None and listed is None):
        return None
    if not isinstance(given, dict):
        as_table = {} if given is None or given is True else {"count": given}
        section = section.with_value("sectors", as_table)
    sectors = section.inner("sectors").allow(SECTOR_KEYS)
    options = {key: sectors.values[key] for key in ("count", "powers_mw") if key in sectors}
    for index, key in enumerate(("azimuths_deg", "tilts_deg")):
        fixed = sectors.values.get(
            f"fixed_{key}", None if listed is None else listed[index].tolist()
        )
        if key in sectors and f"fixed_{key}" in sectors:
            raise sectors.fault(key, f"give either {key} to choose from, or fixed_{key}.")
        if key in sectors or (fixed is not None and not isinstance(fixed, list)):
            options[key] = sectors.values.get(key, fixed)
        elif fixed is not None:
            options[key] = [[angle] for angle in fixed]
        if isinstance(fixed, list) and options.setdefault("count", len(fixed)) != len(fixed):
            whose = f"fixed_{key} has" if f"fixed_{key}" in sectors else "the table's mast has"
            raise sectors.fault(
                key, f"{whose} {len(fixed)} cells, and not {options['count']!r}. Make them agree."
            )
    if "fixed_azimuths_deg" in sectors and not isinstance(options["azimuths_deg"], list):
        options.setdefault("count", 1)
    patterns = _patterns(sectors)

    from bsplan_extras.antennas import Sectors  # this would slow the commands of every other plan

    with sectors.blamed():
        found = Sectors(**options, pattern=patterns)
    if not has_height and _holds_other_than_zero(options.get("tilts_deg", 0)):
        raise sectors.fault(
            None, "a tilt needs the antenna's height. Give every station a z or height_m."
        )
    return found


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


def listed_powers(table: PointTable, key: str, sites: list[Site]) -> list[float | None]:
    """Each site's bound `key` from the column that the plan names for it; None for a blank."""
    if (column := table.column(key.removesuffix("_mw"))) is None:
        return [None] * len(sites)
    heading, values = table.table.header[column], table.numbers([column])[:, 0]
    with np.errstate(over="ignore"):
        in_mw = {"mw": values, "w": 1e3 * values, "dbm": 10 ** (values / 10)}
    if len(units := set(words(heading)) & set(in_mw)) != 1:
        raise table.fault(None, f"{heading!r} states no unit. End it in mW, W or dBm.")
    power_mw, found = in_mw[units.pop()], []
    for site in sites:
        own = np.unique(power_mw[list(site.rows)])
        if len(own) > 1:
            raise table.fault(
                site.rows[-1], f"the cells of a mast share one {heading!r}. Give them the same."
            )
        if own[0] < 0 or own[0] == np.inf or (own[0] == 0 and key == "max_power_mw"):
            raise table.fault(site.rows[0], f"{heading!r} is no power here. Mend the row.")
        found.append(None if np.isnan(own[0]) else float(own[0]))
    return found


def _angles(table: PointTable, column: int, what: str, limit_deg: float) -> Array:
    """(n_rows,) in degrees, with NaN for a cell that is not aimed."""
    if {"rad", "radians"} & set(words(heading := table.table.header[column])):
        raise table.fault(None, f"{heading!r} is not in degrees. Convert it to degrees.")
    cells = [re.sub(r"\s*[°º]$", "", text) for text in table.texts(column)]
    for row, cell in enumerate(cells):
        if re.search(r"\d\s*[/;|]\s*\d", cell):
            raise table.fault(row, f"{cell!r} holds several angles. Give each sector its own row.")
    rows = [["" if cell.lower() in _NO_AIM else cell] for cell in cells]
    angles_deg = replace(table, table=replace(table.table, rows=rows)).numbers([0])[:, 0]
    if (unusable := np.abs(angles_deg) > limit_deg).any():
        row = int(np.argmax(unusable))
        raise table.fault(row, f"{cells[row]} is not {what}. Give at most {limit_deg} degrees.")
    return angles_deg


def _patterns(sectors: Section) -> Any:
    """None, a pattern, or one for each cell."""
    if "pattern" not in sectors:
        if "clockwise" in sectors:
            raise sectors.fault("clockwise", "clockwise describes a pattern file. Add pattern.")
        return None
    from bsplan_extras.antennas import read_pattern

    given, clockwise = sectors.values["pattern"], sectors.flag("clockwise", True)
    read = cache(lambda path: read_pattern(path, clockwise=clockwise))
    names = given if isinstance(given, list) else [given]
    found = [read(sectors.with_value("pattern", name).path("pattern")) for name in names]
    return found if isinstance(given, list) else found[0]


def _holds_other_than_zero(value: Any) -> bool:
    return any(map(_holds_other_than_zero, value)) if isinstance(value, list) else value != 0
