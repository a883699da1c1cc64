"""A plan's [[stations]] tables."""

import re
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from bsplan.checks import Array
from bsplan.radio.regions import Region, Sites
from bsplan_extras.io.coordinates.points import show
from bsplan_extras.io.layers.point_table import PointTable
from bsplan_extras.io.tables.columns import has_usual
from bsplan_extras.planner import cells, costs
from bsplan_extras.planner.areas import AREA_KEYS, read_region, with_height
from bsplan_extras.planner.cell_table import CellTable, listed_powers
from bsplan_extras.planner.sections import Section
from bsplan_extras.planner.sites import Site, SiteTable
from bsplan_extras.planner.tables import MAX_SITES, TABLE_KEYS, Tables, refuse_table_keys
from bsplan_extras.planner.terrain import Terrain, height_above

if TYPE_CHECKING:
    from bsplan_extras.antennas import Sectors

MAX_STATIONS = 100
USUAL_COUNT = 20  # the most that a list of sites may build, under a target or a sum
STATION_KEYS = (
    *("name", "count", "sites", "fixed", "rooftops", *AREA_KEYS, "height_m", "height_above"),
    *(*TABLE_KEYS, *cells.POWER_KEYS, "sectors", "mast_width_m", "cost"),
)


@dataclass(frozen=True)
class Station:
    """A station's `region`, and the user's names for its sites, by position.

    Attributes:
        sectors: its antennas, with azimuths from the y axis, or None for one isotropic cell.
        cell_names: the names that its table gives to those sectors, if it has a table.
        power_mw: those of `max_power_mw` and `min_power_mw` that it sets for itself.
        rank: sorts the stations as the plan and its tables list them.
        turn_deg: what to add to its azimuths so that they count from the plan's north.
        listed_aims_deg: each sector's azimuth and two tilts in its table, if it has a table.
        table, cell_rows: the table of a fixed station, and the rows there of each of its cells.
    """

    name: str
    region: Region
    site_names: dict[tuple[float, ...], str] = field(default_factory=dict)
    sectors: "Sectors | None" = None
    cell_names: tuple[str, ...] = ()
    power_mw: dict[str, float] = field(default_factory=dict)
    rank: tuple[int, int] = (0, 0)
    turn_deg: float = 0.0
    listed_aims_deg: tuple[tuple[float, ...], ...] = ()
    table: PointTable | None = field(default=None, repr=False, compare=False)
    cell_rows: tuple[tuple[int, ...], ...] = ()

    def site_at(self, position: Array) -> str:
        return self.site_names.get(tuple(position.tolist()), "")


@dataclass(frozen=True)
class StationReader:
    """Reads [[stations]].

    Attributes:
        city: the plan's `SionnaSimulator`, or None.
        why_isotropic: why a table's azimuths cannot be used in this study, if they cannot.
        asks_cost: whether a column of costs counts without being named.
        has_limit: whether a target or a sum decides how many sites are built.
    """

    tables: Tables
    terrain: Terrain
    city: Any
    why_isotropic: str | None
    asks_cost: bool = False
    has_limit: bool = False

    def read(self, top: Section) -> list[Station]:
        stations: list[Station] = []
        for section in top.tables("stations"):
            for station in self._read_entry(section, len(stations)):
                _check_beside_others(section, station, stations)
                stations.append(self._on_the_grid(station))
        if not stations:
            raise top.fault(None, "the plan has no stations. Add a [[stations]] table.")
        return stations

    def _on_the_grid(self, station: Station) -> Station:
        if station.sectors is None:
            return station
        turn_deg = self.tables.frame.turn_deg((station.region.lower + station.region.upper) / 2)
        return replace(station, sectors=station.sectors.turned(-turn_deg), turn_deg=turn_deg)

    def _read_entry(self, section: Section, n_before: int) -> list[Station]:
        kinds = [key for key in ("sites", "fixed", "rooftops") if key in section]
        kinds += ["area"] * any(key in section for key in AREA_KEYS)
        if len(kinds) != 1:
            raise section.fault(
                None,
                "a [[stations]] table needs exactly one of sites, fixed, rooftops, area, or lower "
                "and upper.",
            )
        kind, count = kinds[0], section.integer("count", 1, 1, MAX_STATIONS)
        table = None
        if kind == "sites" or (kind == "fixed" and isinstance(section.values[kind], str)):
            table = self.tables.open(section, kind, MAX_SITES)
        else:
            refuse_table_keys(section)
        if not (table and table.has("azimuth")):
            why = "mast_width_m is for a table with a column azimuth. Remove it."
            section.refuse(["mast_width_m"], why)
        if kind == "fixed":
            section.refuse(["count"], "each fixed position is one station. Remove count.")
            found, section = self._fixed(section, table)
        else:
            first = self._movable(section, kind, table, count)
            if self.has_limit and "count" not in section and kind != "area":
                count = min(len(first.site_names), USUAL_COUNT)
                self.tables.note(
                    f"{section.values[kind] if table else kind}: up to {count} of these sites may "
                    "be built, and a simulation has as many maps. For another limit, set count."
                )
            found = [replace(first, rank=(section.index, n)) for n in range(count)]

        ranks = sorted(station.rank for station in found)
        powers = {key: cells.read_powers(section, key, len(found)) for key in cells.POWER_KEYS}
        stem, start = section.string("name", "station"), 0 if "name" in section else n_before
        for n, station in enumerate(found):
            given = {key: each[ranks.index(station.rank)] for key, each in powers.items()}
            found[n] = replace(
                station,
                name=stem if "name" in section and len(found) == 1 else f"{stem}-{start + n + 1}",
                power_mw={k: mw for k, mw in given.items() if mw is not None} | station.power_mw,
            )
        return found

    def _movable(
        self, section: Section, kind: str, table: PointTable | None, count: int
    ) -> Station:
        named: dict[tuple[float, ...], str] = {}
        if kind == "area":
            region = self.terrain.region(read_region(section, self.tables), section)
            if (cost := costs.group_cost(section)) is not None and isinstance(region, Sites):
                region = Sites(region.positions, cost)
            elif not isinstance(region, Sites):
                region.cost = cost
        else:
            as_masts = not self.why_isotropic or "mast_width_m" in section
            sites = self._list(section, table).sites(as_masts) if table else self._rooftops(section)
            named = {site.position: site.name for site in sites}
            if len(named) < count:
                raise section.fault(
                    "count", f"there are {len(named)} sites for {count}. Lower count."
                )
            each = costs.site_costs(section, self.tables, table, sites, self.asks_cost)
            is_alone = self.asks_cost and len(named) == 1  # which would be taken to exist
            region = Sites(list(named), each or ([1.0] if is_alone else None))
        if table and any(table.named.get(role) for role in ("power", "max_power", "min_power")):
            raise section.fault(
                "columns",
                "a power bound belongs to a station, not to a candidate site. Set "
                "max_power_mw or min_power_mw here instead.",
            )
        if table and table.has("azimuth") and "sectors" not in section:
            self.tables.note(
                f"{table.path}: the azimuths of candidate sites are not used. List existing masts "
                "under fixed, or have the aims chosen with sectors = 3."
            )
        return Station("", region, named, self._sectors(section, len(region.lower) == 3))

    def _fixed(self, section: Section, table: PointTable | None) -> tuple[list[Station], Section]:
        """The stations, and the section without the power bounds that they have taken from it."""
        if table is None:
            site = self._one_site(section)
            sectors = self._sectors(section, len(site.position) == 3)
            return [_fixed_at(site, section, costs.group_cost(section), sectors)], section
        listing = self._list(section, table)
        if not table.has("azimuth") or section.values.get("sectors") is False:
            return self._listed(section, listing, are_cells=False)
        # Version 0.1 took a table with one row for each mast, whatever its azimuths were, and so
        # did 0.2 under a heading such as "Azimut".
        is_plain = not (self.tables.frame.projection or table.counts_in != "line" or table.named)
        was_taken = is_plain and "sectors" not in section
        was_taken |= "azimuth" not in table.named and not has_usual(table.table.header, "azimuth")
        if len(listing.places) < len(table) or ("sectors" in section and not was_taken):
            return self._listed(section, listing, are_cells=True)
        if self.why_isotropic and "sectors" not in section:
            self.tables.note(f"{table.path}: its azimuths are not used, {self.why_isotropic}.")
            return self._listed(section, listing, are_cells=False)
        undo = self.tables.note.undoer()
        try:
            return self._listed(section, listing, are_cells=True)
        except ValueError as error:
            if not was_taken:
                raise
            undo()
            self.tables.note(f"The azimuths in {table.path} are not used. {error}")
            return self._listed(section, listing, are_cells=False)

    def _listed(
        self, section: Section, listing: SiteTable, are_cells: bool
    ) -> tuple[list[Station], Section]:
        table, sites, stations = listing.table, listing.sites(as_masts=are_cells), []
        if len(sites) > MAX_STATIONS:
            raise section.fault(
                None,
                f"{table.path} lists {len(sites):,} sites, and the limit is {MAX_STATIONS} "
                "stations. Keep those near the area, or split the plan.",
            )
        power_mw, rest = listed_powers(table, section, self.tables, sites)
        listed = CellTable(listing, sites, section, self.tables, power_mw) if are_cells else None
        sectors = None if listed else self._sectors(section, len(sites[0].position) == 3)
        each = costs.site_costs(section, self.tables, table, sites, guess=False)
        for n, site in enumerate(sites):
            own: dict[str, Any] = {"table": table, "cell_rows": (site.rows,)}
            own |= listed.of(site) if listed else {}
            most_mw, least_mw = (power_mw[key][list(site.rows)] for key in cells.POWER_KEYS)
            has_cells = "sectors" in own
            if not has_cells and (np.ptp(most_mw) > 0 or np.ptp(least_mw) > 0):
                self.tables.note(f"{table.path}: a site has the greatest power of its rows.")
            bounds_mw = most_mw.max(), least_mw.min() if has_cells else least_mw.max()
            given = zip(cells.POWER_KEYS, map(float, bounds_mw), strict=True)
            own["power_mw"] = {key: mw for key, mw in given if not np.isnan(mw)}
            station = _fixed_at(site, section, each[n] if each else None, sectors)
            stations.append(replace(station, **own))
        return stations, rest

    def _sectors(self, section: Section, has_height: bool) -> "Sectors | None":
        if section.values.get("sectors", False) is False:
            return None
        return cells.SectorKeys(section, self.tables.note).of_plan(has_height)

    def _list(self, section: Section, table: PointTable) -> SiteTable:
        return SiteTable(table, section, self.tables, self.terrain)

    def _one_site(self, section: Section) -> Site:
        name, above = section.string("name", ""), height_above(section)
        blame = section.blame("fixed")
        points = with_height(section, self.tables.frame.point(section, "fixed")[None])
        points = self.terrain.raised(points, above, blame)
        self.terrain.check(points, [name], blame, above is None and "height_m" in section)
        self.terrain.note_indoors(points, [name])
        return Site(tuple(points[0].tolist()), name)

    def _rooftops(self, section: Section) -> list[Site]:
        if self.city is None:
            raise section.fault(
                "rooftops", 'rooftops needs kind = "sionna". List the sites in a file.'
            )
        section.refuse(
            ("height_m", "height_above"),
            "rooftops have a z already. Remove {key}, or set antenna_height_m in [simulator] "
            "instead.",
        )
        count = section.integer("rooftops", None, 1, MAX_SITES)
        with section.blamed("rooftops"):
            positions = self.city.rooftop_sites(count).tolist()
        return [Site(tuple(position), f"roof-{n}") for n, position in enumerate(positions, 1)]


def in_plan_terms(message: str, stations: list[Station]) -> str:
    """A script's `message` with names for the numbers of stations. `Plan.naming` takes an error."""
    return re.sub(
        r"\b([Ss]tation) (\d+)\b", lambda m: f"{m[1]} {stations[int(m[2])].name!r}", message
    )


def _fixed_at(site: Site, section: Section, cost: float | None, sectors: Any) -> Station:
    region, named = Sites([site.position], cost), {site.position: site.name}
    return Station("", region, named, sectors, rank=(section.index, site.rows[0]))


def _check_beside_others(section: Section, station: Station, others: list[Station]) -> None:
    if len(others) == MAX_STATIONS:
        raise section.fault(None, f"the limit is {MAX_STATIONS} stations. Split the plan.")
    own = station.region
    for other in others:
        if station.name == other.name:
            raise section.fault("name", f"two stations are called {station.name!r}. Rename one.")
        if len(own.lower) != len(other.region.lower):
            raise section.fault(
                None,
                f"only one of {other.name!r} and {station.name!r} has a height. Give every station "
                "a z or height_m, or none.",
            )
        if not np.ptp([own.lower, own.upper, other.region.lower, other.region.upper], axis=0).any():
            raise section.fault(
                None,
                f"{other.name!r} and {station.name!r} share the position {show(own.lower)}, and "
                f"each station needs its own. {cells.HOW_TO_WRITE_SECTORS}",
            )
