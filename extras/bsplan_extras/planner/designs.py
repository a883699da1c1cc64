"""Designs that are given and not searched for: today's network, and a user's own table."""

from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy.optimize import linear_sum_assignment

from bsplan.checks import Array
from bsplan.study.result import Result
from bsplan.study.study import Study
from bsplan_extras.io.coordinates.points import show
from bsplan_extras.io.layers.point_table import PointTable
from bsplan_extras.io.tables.columns import matching
from bsplan_extras.io.tables.table import read_table
from bsplan_extras.io.text.decoding import read_text
from bsplan_extras.io.text.headings import words
from bsplan_extras.objectives.costs import costs_at
from bsplan_extras.planner.cell_table import read_angles, read_azimuths, read_power_mw
from bsplan_extras.planner.costs import site_costs
from bsplan_extras.planner.masts import near_each_other
from bsplan_extras.planner.plan import Plan
from bsplan_extras.planner.sites import MAST_WIDTH_M, Site, SiteTable
from bsplan_extras.planner.stations import MAX_STATIONS, Station
from bsplan_extras.planner.tables import Notes, Tables, texts

if TYPE_CHECKING:
    from bsplan_extras.antennas import Sectors

SAME_PLACE_M = 1.0  # degrees with five decimals are this exact
_CELL_KEYS = ("azimuth_deg", "tilt_deg", "electrical_tilt_deg", "cell_power_mw")
_ON = dict.fromkeys(("yes", "y", "true", "1", "on", ""), True)
_ON |= dict.fromkeys(("no", "n", "false", "0", "off"), False)


@dataclass(frozen=True)
class Mast:
    """A station of a given design. `cells` (n_cells, 4) has `_CELL_KEYS`, from the y axis."""

    name: str
    position: Array
    sectors: "Sectors | None"
    cells: Array
    cost: float = 0.0
    cell_names: tuple[str, ...] = ()


def score(study: Study, masts: list[Mast], retune: bool = False) -> Result:
    """The design's result; with `retune`, at the best powers and aims that the plan allows."""
    options: dict[str, Any] = {"antennas": [mast.sectors for mast in masts], "retune": retune}
    options["costs"] = [mast.cost for mast in masts]
    if not any(options["antennas"]):
        options["antennas"] = None
    else:
        options |= zip(_CELL_KEYS, np.vstack([mast.cells for mast in masts]).T, strict=True)
    power_mw = [mast.cells[:, 3].max() for mast in masts]
    return study.evaluate([mast.position for mast in masts], power_mw, **options)


def today(plan: Plan) -> list[Mast]:
    """The existing masts, at their greatest power and with the aims of their tables."""
    existing = [n for n in range(len(plan.stations)) if plan.is_existing(n)]
    return [_usual(plan, n, plan.stations[n].region.lower) for n in existing]


def cell_names(stations: Sequence[Station | Mast], labels: Sequence[str]) -> list[str]:
    """Each cell's name in its table, after its station's label or name if it is short or recurs."""
    named: list[tuple[str, str, str]] = []
    for station, label in zip(stations, labels, strict=True):
        count, names = station.sectors.count if station.sectors else 1, station.cell_names
        if not all(names) or not len(names) == len(set(names)) == count:
            names = (label,) if count == 1 else tuple(str(n + 1) for n in range(count))
        named += [(station.name, label, name) for name in names]
    uses = Counter(name for _, _, name in named)
    full = [n if n == at or (len(n) > 2 and uses[n] == 1) else f"{at}/{n}" for _, at, n in named]
    uses = Counter(full)
    return [f if uses[f] == 1 else f"{s}/{n}" for f, (s, _, n) in zip(full, named, strict=True)]


def read_design(plan: Plan, study: Study, path: Path) -> tuple[list[Mast], list[str]]:
    """The masts in a table like design.csv, with today's that it leaves out; and the notes."""
    tables = replace(plan.tables, note=Notes())
    table, points = _open(plan, tables, path)
    azimuth_deg, is_grid = read_azimuths(table)
    cells = _read_cells(table, tables, azimuth_deg)
    stations = texts(table, next(iter(table.table.named({"station"})), None))
    names = texts(table, "name")
    known = [site for each in plan.stations for site in each.site_names]
    known += [tuple(each.position) for each in study.maps]
    masts, listed = list[Mast](), list[Array]()
    for rows in _masts(points, cells, stations):
        position = _position(plan, table, rows, points[rows], np.array(known))
        if any(np.array_equal(position, other) for other in listed):
            raise table.fault(rows[0], "this site is listed twice. Give each sector an azimuth.")
        listed.append(position)
        if (cells[rows, 3] != 0).any():
            mast = _usual(plan, _station(plan, position, stations[rows[0]]), position)
            mast = replace(mast, name=plan.site_at(position) or names[rows[0]] or show(position))
            if np.isinf(mast.cost):
                mast = replace(mast, cost=_cost(plan, tables, table, Site((), "", tuple(rows))))
            if (name := names[rows[0]]) != mast.name and name in dict(plan.named_sites):
                tables.note(f"{path}: the row called {name} is at {mast.name}, which counts.")
            given = cells[rows]
            given[:, 0] -= 0.0 if is_grid else tables.frame.turn_deg(position)
            offsets_m = np.zeros((len(rows), 3))
            offsets_m[:, : points.shape[1]] = points[rows] - position[: points.shape[1]]
            try:
                masts.append(_as_given(mast, given, offsets_m, table.has("azimuth"), tables.note))
            except ValueError as error:
                raise table.fault(rows[0], str(error)) from None
    kept = [m for m in today(plan) if not any(np.array_equal(m.position, at) for at in listed)]
    if kept:
        tables.note(
            f"{path}: existing masts that it does not list, such as {kept[0].name}, stay as they "
            "are. To leave one out, list it with no in a column on."
        )
    if not 0 < len(masts := kept + masts) <= MAX_STATIONS:
        raise table.fault(None, f"{len(masts)} stations are on. Give from 1 to {MAX_STATIONS}.")
    return masts, tables.note.messages


def _usual(plan: Plan, index: int, position: Array) -> Mast:
    """The station at full power. Aims that no table gives are spread evenly over the choices."""
    station, cells = plan.stations[index], []
    most_mw = np.broadcast_to(plan.scenario.max_power_mw, plan.scenario.n_tx)[index]
    for n, cell in enumerate(every := station.sectors.cells if station.sectors else ()):
        azimuth_deg = cell.azimuths_deg[n * len(cell.azimuths_deg) // len(every)]
        aim = [azimuth_deg, cell.tilts_deg[0], cell.patterns[0].electrical_tilt_deg]
        if len(station.listed_aims_deg) == len(every):  # an angle that the plan fixes overrides it
            given = np.subtract(station.listed_aims_deg[n], [station.turn_deg, 0, 0])
            is_fixed = [len(c) == 1 for c in (cell.azimuths_deg, cell.tilts_deg, cell.patterns)]
            aim = np.where(np.isnan(given) | is_fixed, aim, given).tolist()
        power_mw = min(max(cell.powers_mw or [most_mw]), cell.max_power_mw or most_mw)
        cells.append([round(aim[0], 9) % 360, *aim[1:], power_mw])
    found = np.array(cells or [[np.nan, np.nan, np.nan, most_mw]])
    cost = costs_at(plan.scenario, position[None])[0, index]
    cost = cost if station.region.contains(position[None])[0] else np.inf
    name = plan.site_at(position) or station.name
    return Mast(name, position, station.sectors, found, cost, station.cell_names)


def _cost(plan: Plan, tables: Tables, table: PointTable, site: Site) -> float:
    """That of a site which the plan does not have."""
    if found := site_costs(plan.top.table("design"), tables, table, [site], guess=True):
        return found[0]
    if plan.has_costs:
        tables.note(f"{table.path}: a site that the plan lacks costs 1. Add a column cost.")
    return 1.0


def _open(plan: Plan, tables: Tables, path: Path) -> tuple[PointTable, Array]:
    """The table and its rows' points. Without coordinates, its rows name the plan's sites."""

    def has_only_names(cells: list[str]) -> bool:
        return bool(matching(cells, "name")) and not any(matching(cells, r) for r in ("x", "lat"))

    section = plan.top.table("design").with_value("design", str(path.absolute()))
    try:
        table = tables.open(section, "design", 24 * MAX_STATIONS)
    except ValueError:
        names_only = None
        with suppress(ValueError):
            text = read_text(path, tables.encoding)
            names_only = read_table(text, 24 * MAX_STATIONS, has_only_names)
        if names_only is None or not has_only_names(names_only.header):
            raise
        table = PointTable(names_only)
        names = texts(table, "name")
        return table, np.array([_named(plan, table, row, name) for row, name in enumerate(names)])
    assert plan.terrain is not None
    quiet = replace(tables, note=Notes())  # its notes are about keys, which a design has none of
    return table, SiteTable(table, section, quiet, plan.terrain).points[:, : plan.scenario.n_dims]


def _named(plan: Plan, table: PointTable, row: int, name: str) -> tuple[float, ...]:
    found = {site for each, site in plan.named_sites if each.casefold() == name.casefold()}
    if len(found) != 1:
        raise table.fault(
            row, f"{len(found) or 'no'} sites of the plan are called {name!r}. Give its position."
        )
    return found.pop()


def _read_cells(table: PointTable, tables: Tables, azimuth_deg: Array) -> Array:
    """(n_rows, 5) each row's `_CELL_KEYS` and total tilt, or NaN. One that is off has no power."""
    mechanical = "mechanical_tilt" if table.has("mechanical_tilt") else "tilt"
    cells, header = np.full((len(table), 5), np.nan), table.table.header
    cells[:, 0] = azimuth_deg
    for index, role in {1: mechanical, 2: "electrical_tilt", 4: "total_tilt"}.items():
        cells[:, index] = read_angles(table, table.column(role))
    said = [set(words(heading)) for heading in header]
    powers = [i for i, w in enumerate(said) if w & {"power", "pwr"} and not w & {"max", "min"}]
    each_mw = [read_power_mw(table, column, "power_mw", tables) for column in powers]
    for power_mw in each_mw:  # design.csv has two such columns, and a user may edit only one
        for row in np.flatnonzero(abs(power_mw - cells[:, 3]) > 0.02 * power_mw)[:1]:
            both = " and ".join(repr(header[column]) for column in powers)
            raise table.fault(row, f"{both} disagree. Make them agree, or remove one column.")
        cells[:, 3] = np.where(np.isnan(cells[:, 3]), power_mw, cells[:, 3])
    if np.isnan(cells[:, 3]).any():
        tables.note(f"{table.path}: a row without a power has its station's greatest.")
    on = texts(table, next(iter(table.table.named({"on"})), None))
    for row, text in enumerate(on):
        if text.lower() not in _ON:
            raise table.fault(row, f"{text!r} is neither yes nor no. Write one of those.")
        cells[row, 3] = cells[row, 3] if _ON[text.lower()] else 0.0
    return cells


def _masts(points: Array, cells: Array, stations: list[str]) -> list[list[int]]:
    """The rows of each mast: aimed ones of one station, or else near each other."""
    aimed = np.flatnonzero(~np.isnan(cells[:, 0]))
    masts = [[row] for row in range(len(points)) if row not in aimed]
    for station in dict.fromkeys(stations[row] for row in aimed):
        rows = aimed[[stations[row] == station for row in aimed]]
        near = near_each_other(points[rows], 10 * MAST_WIDTH_M if station else MAST_WIDTH_M)
        masts += [rows[group].tolist() for group in near]
    return sorted(masts)


def _position(plan: Plan, table: PointTable, rows: list[int], points: Array, known: Array) -> Array:
    """The listed or mapped position on which these antennas stand, or else the first one's own."""
    n_dims = points.shape[1]
    offsets_m = {cell.offset_m for s in plan.stations if s.sectors for cell in s.sectors.cells}
    for offset_m in [(0.0, 0.0, 0.0), *sorted(offsets_m)] if len(known) else []:
        away_m = np.linalg.norm(known[:, None, :n_dims] + offset_m[:n_dims] - points, axis=2)
        if away_m.min() <= SAME_PLACE_M:
            return np.array(known[away_m.min(axis=1).argmin()])
    if n_dims < plan.scenario.n_dims:
        raise table.fault(rows[0], "this is no site of the plan, so it needs a height. Add a z.")
    return np.array(points[0])


def _station(plan: Plan, position: Array, name: str) -> int:
    """The station whose antennas and power a mast has, as far as its rows do not say."""
    ranks = [
        (s.region.contains(position[None])[0], s.name == name, not plan.scenario.is_fixed(n), -n)
        for n, s in enumerate(plan.stations)
    ]
    return ranks.index(max(ranks))


def _as_given(usual: Mast, given: Array, offsets_m: Array, has_aims: bool, note: Notes) -> Mast:
    """`usual` with the `given` cells (n, 5), which are `offsets_m` (n, 3) from its position."""
    from bsplan_extras.antennas import Sectors

    sectors, cells = usual.sectors, usual.cells
    if np.isnan(given[0, 0]) and has_aims:
        sectors, cells = None, np.array([[np.nan, np.nan, np.nan, cells[:, 3].max()]])
    elif np.isnan(given[0, 0]) and sectors:
        note("The design has no azimuths, so a new site's sectors are spread evenly.")
    elif sectors and sectors.count == len(given):  # each row is the cell that it is most like
        turn_deg = [
            (np.subtract.outer(c.azimuths_deg, given[:, 0]) + 180) % 360 for c in sectors.cells
        ]
        apart_m = np.linalg.norm([offsets_m - cell.offset_m for cell in sectors.cells], axis=2)
        unlike = np.array([abs(each - 180).min(axis=0) for each in turn_deg]) + apart_m
        order = linear_sum_assignment(unlike.round(1) - 1e-3 * np.eye(len(given)))[1]
        given = given[order]
        if np.diag(apart_m[:, order]).max() > SAME_PLACE_M:
            patterns = [cell.patterns for cell in sectors.cells]
            sectors = Sectors(len(given), pattern=patterns, offsets_m=offsets_m[order])
    elif has_aims:
        pattern = sectors and [sectors.cells[0].patterns] * len(given)
        sectors = Sectors(len(given), pattern=pattern, offsets_m=offsets_m)
        own_deg = sectors.cells[0].patterns[0].electrical_tilt_deg
        cells = np.tile([0, 0, own_deg, cells[:, 3].max()], (len(given), 1))
    given, total_deg = given[:, :4], given[:, 4]
    cells = np.where(np.isnan(given) | np.isnan(cells), cells, given)
    lacks_deg = np.nan_to_num(total_deg - cells[:, 1] - cells[:, 2])
    cells[:, 1] += np.where(np.isnan(given[:, 1]), lacks_deg.round(9), 0.0)
    if (abs(lacks_deg) > 0.05).any(where=~np.isnan(given[:, 1])):
        note(
            f"A total tilt of {usual.name} is not the sum of its mechanical and electrical tilts. "
            "Those two count."
        )
    cells[:, 0] = cells[:, 0].round(9) % 360
    return replace(usual, sectors=sectors, cells=cells)
