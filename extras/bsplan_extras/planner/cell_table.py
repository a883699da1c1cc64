"""An operator's table of existing cells: each row's aim, pattern and power."""

import re
from dataclasses import replace
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import numpy as np

from bsplan import checks
from bsplan.checks import Array
from bsplan_extras.io.layers.point_table import PointTable
from bsplan_extras.io.tables import columns as headings
from bsplan_extras.io.text.headings import words
from bsplan_extras.planner.cells import POWER_KEYS, SectorKeys, read_powers
from bsplan_extras.planner.masts import Rows
from bsplan_extras.planner.sections import Section
from bsplan_extras.planner.sites import NO_AIM, Site, SiteTable
from bsplan_extras.planner.tables import Tables, numbers, texts

if TYPE_CHECKING:
    from bsplan_extras.antennas import Pattern, Sectors

SAME_HEIGHT_M = 0.5
MOST_USUAL_TILT_DEG = 20.0
_LIKE_A_TILT = re.compile("(?i)tilt|^(electric|mechanic)al$")
_IN_MW = {"mw": 1.0, "w": 1e3, "watt": 1e3, "watts": 1e3, "kw": 1e6, "dbm": 1.0, "dbw": 1e3}


class CellTable:
    """The antennas of `sites`, from a table in which each row is a cell.

    A mast's cells are sorted clockwise from north, so that the order of rows does not change the
    search. The plan's lists with an entry per cell follow the table, and are sorted with it.

    Args:
        power_mw: for each of `POWER_KEYS`, every row's bound, or NaN.
    """

    def __init__(
        self,
        listing: SiteTable,
        sites: list[Site],
        section: Section,
        tables: Tables,
        power_mw: dict[str, Array],
    ) -> None:
        self._table = table = listing.table
        self._points, self._tables, self._power_mw = listing.points, tables, power_mw
        self._keys = SectorKeys(section, tables.note)
        azimuth, pattern = table.column("azimuth"), table.column("pattern")
        name = table.column("cell" if table.has("cell") else "name")
        tables.took(table, azimuth=azimuth, cell=name, pattern=pattern)
        self._names, self._files = texts(table, name), texts(table, pattern)
        self._azimuth_deg, self._is_grid = read_azimuths(table)
        self._azimuth_deg[np.isnan(self._azimuth_deg) & np.array(self._files, bool)] = 0.0
        self._tilt_deg, self._tilt_headings = self._read_tilts()
        tilts_deg = np.nan_to_num(list(self._tilt_deg.values()))
        aims = [np.nan_to_num(self._azimuth_deg, nan=-1), tilts_deg.sum(axis=0), *tilts_deg]
        self._aims = np.transpose(aims).tolist()
        if np.isnan(self._azimuth_deg).all():
            self._note("no row has an azimuth, so every antenna is isotropic.")
        self._masts = {site: self._cells_of(site) for site in sites}
        self._aimed = sorted(row for rows in self._masts.values() for row in rows)
        self._note_repeats()
        self._settle_plain_tilt()
        self._note_powers(section)

    def of(self, site: Site) -> dict[str, Any]:
        """The fields of the site's `Station` that its cells give; none if it is isotropic."""
        if not (rows := self._masts[site]):
            return {}
        turn_deg = self._tables.frame.turn_deg(self._points[rows[0]]) * self._is_grid
        azimuths_deg = ((self._azimuth_deg[rows] + turn_deg) % 360).tolist()
        tilts_deg, aims_deg = [self._tilts_of(row, rows) for row in rows], []
        for azimuth_deg, (mechanical, electrical) in zip(azimuths_deg, tilts_deg, strict=True):
            tilt_deg = mechanical[0] if self._tilt_headings else np.nan
            electrical_deg = electrical[0] if len(electrical) == 1 else np.nan
            aims_deg.append((azimuth_deg, float(tilt_deg), float(electrical_deg)))
        return {
            "sectors": self._sectors(site, azimuths_deg, tilts_deg),
            "cell_names": tuple(self._names[row] for row in rows),
            "cell_rows": tuple(tuple(self._repeats(row, site)) for row in rows),
            "listed_aims_deg": tuple(aims_deg),
        }

    def _sectors(self, site: Site, azimuths_deg: list[float], tilts_deg: list[Any]) -> "Sectors":
        """The site's sectors, with azimuths from the plan's north."""
        rows, keys, has_height = self._masts[site], self._keys, len(site.position) == 3
        count, given = len(rows), keys.section.values
        if "fixed_azimuths_deg" in given and "fixed_tilts_deg" in given:
            whole = keys.per_cell.get("azimuths_deg", [0])
            if len(whole) not in (count, len(self._aimed), len(self._table)):
                return keys.of_plan(has_height)  # nothing of the table's cells is left
        if given.get("count", count) != count:
            raise keys.section.fault(
                "count",
                f"the table's mast has {count} cells, and not {given['count']!r}. Make them agree.",
            )
        patterns = [self._patterns(row, rows) for row in rows]
        mechanical, electrical = zip(*tilts_deg, strict=True)
        offsets_m = np.zeros((count, 3))
        offsets_m[:, : len(site.position)] = (self._points[rows] - site.position).round(6)
        options = {
            "count": count,
            "azimuths_deg": [[azimuth_deg] for azimuth_deg in azimuths_deg],
            "tilts_deg": mechanical,
            "electrical_tilts_deg": electrical,
            "offsets_m": offsets_m,
        }
        for key, each in self._power_mw.items():
            if np.ptp(each[list(site.rows)]) > 0:
                options[key] = [each[self._repeats(row, site)].max() for row in rows]
        options |= keys.shared | {k: [self._entry(k, r, rows) for r in rows] for k in keys.per_cell}
        kinds = ("antenna height", "other height", "plain height", "any height")
        unused = [heading for kind in kinds for heading in self._table.headings_of(kind)]
        hint = f'Name its column, as in columns = {{ z = "{unused[0]}" }}.' if unused else ""
        return keys.build(options | {"pattern": patterns}, has_height, hint)

    def _note(self, message: str) -> None:
        self._tables.note(f"{self._table.path}: {message}")

    def _repeats(self, row: int, site: Site) -> Rows:
        """The rows of the same antenna, which a public list has once for each of its bands."""
        same = [other for other in site.rows if self._aims[other] == self._aims[row]]
        rise_m = np.abs(self._points[same, 2:] - self._points[row, 2:]).sum(axis=1)
        return [other for other, m in zip(same, rise_m, strict=True) if m < SAME_HEIGHT_M]

    def _cells_of(self, site: Site) -> Rows:
        """The first row of each of the site's sectors, clockwise from north."""
        blank = [row for row in site.rows if np.isnan(self._azimuth_deg[row])]
        if len(blank) == len(site.rows):
            return []
        if blank:
            raise self._table.fault(
                blank[0],
                "this row has no azimuth, and shares its position with a sector. Give it one, or "
                "remove it.",
            )
        rows = [row for row in site.rows if self._repeats(row, site)[0] == row]
        return sorted(rows, key=lambda row: (*self._aims[row], *self._points[row]))

    def _note_repeats(self) -> None:
        place = self._table.place
        repeats, stacked = [], []
        for site, rows in self._masts.items():
            repeats += [(row, self._repeats(row, site)[0]) for row in site.rows]
            stacked += [
                sorted(pair) for pair in pairwise(rows) if not np.ptp(self._azimuth_deg[list(pair)])
            ]
        if repeats := sorted(pair for pair in repeats if pair[0] != pair[1]):
            later, first = map(place, repeats[0])
            is_powered = not np.isnan(list(self._power_mw.values())).all()
            self._note(
                f"rows that repeat a position and aim are merged, as {later} is with {first}. That "
                f"leaves {len(self._table) - len(repeats)} of {len(self._table)} cells, for all "
                f"share one band.{' Each has the greatest power of its rows.' * is_powered}"
            )
        if stacked:
            self._note(
                f"the cells on {' and '.join(map(place, min(stacked)))} face the same way, and "
                "interfere, for all share one band. If they do not, keep the rows of one band."
            )

    def _note_powers(self, section: Section) -> None:
        named, keys = self._table.named, self._keys.shared | self._keys.per_cell
        if "powers_mw" in keys or "min_power_mw" in section or {"power", "min_power"} & set(named):
            return
        powers = [h for h in self._table.table.header if {"power", "pwr"} & set(words(h))]
        if heading := named.get("max_power") or next(iter(powers), None):
            state = "is only an upper bound" if named.get("max_power") else "is not used"
            self._note(
                f"{heading!r} {state}, so the search may turn a cell down or off. To keep each at "
                f'that power, set columns = {{ power = "{heading}" }}.'
            )

    def _entry(self, key: str, row: int, mast: Rows) -> Any:
        """The row's entry in a list that has one per cell of each mast, or of the whole table."""
        entries = self._keys.per_cell[key]
        for rows in (sorted(mast), self._aimed, range(len(self._table))):
            if len(entries) == len(rows):
                return entries[rows.index(row)]
        sets = " For the electrical tilts of one antenna, write pattern = [[...]]."
        sets *= key == "pattern"
        raise self._keys.section.fault(
            key,
            f"{self._keys.written(key)} has {len(entries)} cells, and the table's mast has "
            f"{len(mast)} cells on {self._table.place(min(mast))}. Give one entry for each cell of "
            f"every mast, or for each of the table's {len(self._table)} rows, in their order."
            + sets,
        )

    def _patterns(self, row: int, mast: Rows) -> tuple["Pattern", ...]:
        from bsplan_extras.antennas import ThreeGpp

        if self._files[row]:
            return self._keys.tilt_set(self._files[row])
        if "pattern" in self._keys.per_cell:
            return self._entry("pattern", row, mast)
        return self._keys.shared.get("pattern", [(ThreeGpp(),)])[0]

    def _read_tilts(self) -> tuple[dict[str, Array], dict[str, str]]:
        """For each of `headings.TILTS`, every row's angle or NaN; and the headings found."""
        table, header = self._table, self._table.table.header
        # A plan that names the one column `tilt` wants no others guessed.
        roles = [
            role for role in headings.TILTS if role in table.named or "tilt" not in table.named
        ]
        columns = {role: column for role in roles if (column := table.column(role)) is not None}
        if "tilt" in columns:
            heading = header[columns["tilt"]]
            is_ours = heading == "tilt_deg" and {"azimuth_deg", "power_mw"} <= set(header)
            said = (role for role in headings.TILTS if headings.is_a(heading, role))
            if (role := "mechanical_tilt" if is_ours else next(said, "tilt")) not in columns:
                columns[role] = columns.pop("tilt")
        if "tilt" in columns and ("total_tilt" in columns or len(columns) > 2):
            del columns["tilt"]
        tilt_deg = {role: np.full(len(table), np.nan) for role in headings.TILTS}
        for role, column in columns.items():
            tilt_deg[role] = angles_deg = read_angles(table, column)
            if (angles_deg < 0).any() and not (angles_deg > 0).any():
                self._note(
                    f"{header[column]!r} has only negative tilts, which point upwards. If they "
                    "mean downwards, change their signs."
                )
            elif role == "electrical_tilt" and (angles_deg >= MOST_USUAL_TILT_DEG).any():
                self._note(
                    f"{header[column]!r} reaches {np.nanmax(angles_deg):g}°. If it counts in "
                    "tenths of a degree, convert it to degrees."
                )
        is_chosen = set(headings.TILTS) & set(table.named)
        for index, text in enumerate(() if is_chosen else header):
            if _LIKE_A_TILT.search(text) and index not in columns.values():
                self._note(
                    f"{text!r} is not used. If it is the cells' tilt, name it as "
                    "mechanical_tilt, electrical_tilt or total_tilt in columns."
                )
        return tilt_deg, {role: header[column] for role, column in columns.items()}

    def _settle_plain_tilt(self) -> None:
        """Decide whether a column that is just called "tilt" includes the electrical tilt."""
        table, tilt_deg, found = self._table, self._tilt_deg, self._tilt_headings
        if heading := found.pop("tilt", None):
            as_role = {role: f'columns = {{ {role} = "{heading}" }}' for role in headings.TILTS}
            least_deg, has_own = np.zeros(len(table)), False
            for rows in self._masts.values():
                for row in rows:
                    own_deg = [each.electrical_tilt_deg for each in self._patterns(row, rows)]
                    least_deg[row], has_own = own_deg[0], has_own or any(own_deg)
            if "electrical_tilt" in found:
                least_deg = np.nan_to_num(tilt_deg["electrical_tilt"])
                has_own = bool(least_deg.any())
            may_be_total = has_own and not (tilt_deg["tilt"] < least_deg)[self._aimed].any()
            if "mechanical_tilt" in found or (may_be_total and found):
                ((role, other),) = found.items()
                rest = "electrical_tilt" if role == "mechanical_tilt" else "mechanical_tilt"
                raise table.fault(
                    None,
                    f"{heading!r} may or may not include {other!r}. If it does, set "
                    f"{as_role['total_tilt']} in the plan, and else {as_role[rest]}.",
                )
            role = "total_tilt" if may_be_total else "mechanical_tilt"
            found[role], tilt_deg[role] = heading, tilt_deg["tilt"]
            if may_be_total:
                self._note(
                    f"{heading!r} is taken to include the electrical tilt of the pattern file. If "
                    f"it is mechanical and adds to that, set {as_role['mechanical_tilt']}."
                )
            elif has_own:
                self._note(
                    f"{heading!r} is less than the electrical tilt on some rows, so it is taken as "
                    f"mechanical. If it is the sum of both, set {as_role['total_tilt']}."
                )
        self._tables.took(table, **{role: table.table.header.index(h) for role, h in found.items()})
        if "electrical_tilt" in found and "tilts_deg" in self._keys.shared | self._keys.per_cell:
            self._note(
                f"the plan's {self._keys.written('tilts_deg')} is mechanical, and adds to "
                f"{found['electrical_tilt']!r}. To replace that too, set electrical_tilts_deg."
            )
        parts_deg = tilt_deg["mechanical_tilt"] + tilt_deg["electrical_tilt"]
        for row in np.flatnonzero(abs(parts_deg - tilt_deg["total_tilt"]) > 0.05)[:1]:
            self._note(
                f"on {table.place(row)}, {found['total_tilt']!r} is not the sum of "
                f"{found['mechanical_tilt']!r} and {found['electrical_tilt']!r}. Those two count."
            )

    def _tilts_of(self, row: int, mast: Rows) -> tuple[Any, list[float]]:
        """The row's mechanical tilt and its electrical ones, by default those of the files."""
        mechanical, electrical, total = (self._tilt_deg[role][row] for role in headings.TILTS[1:])
        own_deg = [pattern.electrical_tilt_deg for pattern in self._patterns(row, mast)]
        keys, key = self._keys, "electrical_tilts_deg"
        given = self._entry(key, row, mast) if key in keys.per_cell else keys.shared.get(key)
        if given is not None and np.isnan(electrical):  # the plan's are part of a total too
            with keys.section.blamed(key):
                own_deg = sorted(checks.array(key, given).ravel().tolist()) or own_deg
        if np.isnan(electrical) and not np.isnan(total):
            within = max((tilt for tilt in own_deg if tilt <= total), default=own_deg[0])
            electrical = within if np.isnan(mechanical) else round(total - mechanical, 9)
        if np.isnan(mechanical):
            mechanical = np.nan_to_num(round(total - electrical, 9))
        return [mechanical], own_deg if np.isnan(electrical) else [electrical]


def listed_powers(
    table: PointTable, section: Section, tables: Tables, sites: list[Site]
) -> tuple[dict[str, Array], Section]:
    """Each row's power bounds or NaN, and `section` without its lists of one bound per row."""
    found = {key: np.full(len(table), np.nan) for key in POWER_KEYS}
    for key in POWER_KEYS:
        given = section.values.get(key)
        if isinstance(given, list) and len(sites) != len(given) == len(table):
            found[key][:] = read_powers(section, key, len(table))
            section = replace(section, values={k: v for k, v in section.values.items() if k != key})
        role = next((r for r in (key.removesuffix("_mw"), "power") if table.named.get(r)), None)
        if role and (column := table.column(role)) is not None:
            tables.took(table, **{role: column})
            power_mw = read_power_mw(table, column, key, tables)
            found[key] = np.where(np.isnan(power_mw), found[key], power_mw)
            for site in sites:
                if 0 < (is_blank := np.isnan(found[key][list(site.rows)])).sum() < len(site.rows):
                    raise table.fault(
                        site.rows[is_blank.argmax()],
                        f"{table.table.header[column]!r} is blank here, and not for the mast's "
                        "other cells. Give it for all of them, or for none.",
                    )
    return found, section


def read_power_mw(table: PointTable, column: int, key: str, tables: Tables) -> Array:
    heading, values = table.table.header[column], table.numbers([column])[:, 0]
    if len(units := set(words(heading)) & set(_IN_MW)) != 1:
        raise table.fault(None, f"{heading!r} states no unit. End it in mW, W, kW, dBm or dBW.")
    if {"eirp", "erp"} & set(words(heading)) and table.has("azimuth"):
        tables.note(
            f"{table.path}: {heading!r} includes the antenna's gain, and a sector's pattern adds "
            "that again. Give the power that is fed to the antenna."
        )
    with np.errstate(over="ignore"):
        unit = units.pop()
        power_mw = _IN_MW[unit] * (10 ** (values / 10) if unit.startswith("db") else values)
    is_wrong = (power_mw < 0) | (power_mw == np.inf) | ((power_mw == 0) & (key == "max_power_mw"))
    for row in np.flatnonzero(is_wrong)[:1]:
        raise table.fault(row, f"{heading!r} is no power here. Mend the row, or remove it.")
    return power_mw


def read_azimuths(table: PointTable) -> tuple[Array, bool]:
    """(n_rows,) from 0 to 360 or NaN, and whether their heading says that north is the grid's."""
    column = table.column("azimuth")
    north = words("" if column is None else table.table.header[column])
    azimuth_deg = read_angles(table, column, "an azimuth", 360) % 360
    if "magnetic" in north:
        raise table.fault(
            None, "these azimuths are magnetic. Add the declination, and head them Azimuth."
        )
    return azimuth_deg, "grid" in north


def read_angles(
    table: PointTable, column: int | None, what: str = "a tilt", limit_deg: float = 90
) -> Array:
    """(n_rows,) in degrees, with NaN for a cell that is not aimed, or if there is no `column`."""
    if column is None:
        return np.full(len(table), np.nan)
    if {"rad", "radians"} & set(words(heading := table.table.header[column])):
        raise table.fault(None, f"{heading!r} is not in degrees. Convert it to degrees.")
    cells = [re.sub(r"(?i)\s*([°º]|deg)$", "", text) for text in table.texts(column)]
    for row, cell in enumerate(cells):
        if re.search(r"\d\s*[/;|]\s*\d|\d,\s*\d+,\s*\d", cell):
            raise table.fault(row, f"{cell!r} holds several angles. Give each sector its own row.")
    angles_deg = numbers(table, ("" if cell.lower() in NO_AIM else cell for cell in cells))
    if (unusable := np.abs(angles_deg) > limit_deg).any():
        row = int(np.argmax(unusable))
        raise table.fault(row, f"{cells[row]} is not {what}. Give at most {limit_deg} degrees.")
    return angles_deg
