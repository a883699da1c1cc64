"""The cells of a plan that a drive test may have heard, by name and by PCI."""

import re
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from bsplan.checks import Array
from bsplan_extras.antennas.patterns import Pattern, directions_deg
from bsplan_extras.io.layers.point_table import PointTable
from bsplan_extras.io.text.headings import words
from bsplan_extras.planner import designs
from bsplan_extras.planner.cell_table import read_angles
from bsplan_extras.planner.plan import Plan
from bsplan_extras.planner.tables import MAX_SITES, Notes, Tables


@dataclass(frozen=True, eq=False)
class Transmitter:
    """A cell as it is today. It is isotropic if it has no `pattern`, which stands `at` its mast."""

    position: Array
    power_dbm: float
    pattern: Pattern | None = None
    at: Array | None = None
    azimuth_deg: float = 0.0
    tilt_deg: float = 0.0

    def antenna_db(self, points: Array) -> Array:
        if self.pattern is None or self.at is None:
            return np.zeros(len(points))
        towards = directions_deg(self.at, points)
        return self.pattern.aimed_dbi(self.azimuth_deg, self.tilt_deg, *towards)


def id_kind(heading: str) -> str | None:
    """Whether a column has PCIs (physical cell identities), or names or numbers of cells."""
    text = " ".join(words(heading))
    if re.search(r"pci\b|\bphy(s|sical)? ?cell ?id", text):
        return "pci"
    is_name = re.search(r"(cell|sector|site) ?(name|id|identity)?( \d+)?$|^name$|\b[en]?ci$", text)
    return "name" if is_name else None


class Transmitters:
    """Existing cells have their antennas. Any other named site stands for a test transmitter."""

    def __init__(self, plan: Plan) -> None:
        self._known: dict[tuple[str, str], list[Transmitter]] = {}
        existing = [s for n, s in enumerate(plan.stations) if plan.is_existing(n)]
        masts = []
        for station, mast in zip(existing, designs.today(plan), strict=True):
            masts.append(cells := _cells_of(mast))
            for name, cell in zip(station.cell_names, cells, strict=False):
                self._add("name", name, cell)
            for name in {mast.name, station.name} if len(cells) == 1 else ():
                self._add("name", name, cells[0])
        taken = {tuple(cells[0].position.tolist()) for cells in masts}
        power_mw = np.broadcast_to(plan.scenario.max_power_mw, plan.scenario.n_tx)
        for station, most_mw in zip(plan.stations, power_mw, strict=True):
            for site in station.site_names.keys() - taken:
                cell = Transmitter(np.array(site), 10 * np.log10(most_mw))
                self._add("name", station.site_names[site] or station.name, cell)
                taken.add(site)
        tables = Tables(plan.tables.frame, Notes(), plan.tables.encoding)
        for section in plan.top.tables("stations"):
            if masts and isinstance(section.values.get("fixed"), str):
                self._add_table(tables, tables.open(section, "fixed", MAX_SITES), masts)

    def called(self, kind: str, name: str) -> list[Transmitter]:
        return self._known.get((kind, _plain(name)), [])

    def _add(self, kind: str, name: str, cell: Transmitter) -> None:
        if _plain(name) and cell not in self.called(kind, name):
            self._known.setdefault((kind, _plain(name)), []).append(cell)

    def _add_table(self, tables: Tables, table: PointTable, masts: list[list[Transmitter]]) -> None:
        """A row is the cell of the nearest mast with the nearest azimuth."""
        column = table.column("azimuth") if any(len(cells) > 1 for cells in masts) else None
        azimuth_deg = np.zeros(len(table))
        if column is not None:
            azimuth_deg = np.nan_to_num(read_angles(table, column, "an azimuth", 360))
        xy = tables.positions(table, None)
        nearest = KDTree([cells[0].position[:2] for cells in masts]).query(xy)[1]
        for index, heading in enumerate(table.table.header):
            if not (kind := id_kind(heading)) or re.match("(?i)site|name", heading):
                continue
            for name, mast, deg in zip(table.texts(index), nearest, azimuth_deg, strict=True):
                if column is not None or len(masts[mast]) == 1:
                    turns = [
                        abs((cell.azimuth_deg - deg + 180) % 360 - 180) for cell in masts[mast]
                    ]
                    self._add(kind, name, masts[mast][int(np.argmin(turns))])


def _cells_of(mast: designs.Mast) -> list[Transmitter]:
    power_dbm = 10 * np.log10(mast.cells[:, 3])
    if mast.sectors is None:
        return [Transmitter(mast.position, power_dbm[0])]
    found = []
    for cell, aim, dbm in zip(mast.sectors.cells, mast.cells, power_dbm, strict=True):
        pattern = min(cell.patterns, key=lambda each: abs(each.electrical_tilt_deg - aim[2]))
        found.append(Transmitter(mast.position, dbm, pattern, cell.at(mast.position), *aim[:2]))
    return found


def _plain(name: str) -> str:
    """Case and punctuation do not count, and a spreadsheet's 101.0 is 101."""
    number = re.fullmatch(r"0*(\d+)([.,]0+)?", name.strip())
    return number[1] if number else " ".join(re.findall(r"[^\W_]+", name.casefold()))
