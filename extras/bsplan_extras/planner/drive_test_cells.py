"""The cells of a plan that a drive test may have heard, by name and by PCI."""

import re
from dataclasses import dataclass

import numpy as np

from bsplan.checks import Array
from bsplan_extras.antennas.patterns import directions_deg
from bsplan_extras.antennas.sectors import Cell
from bsplan_extras.io.text.headings import words
from bsplan_extras.planner import designs
from bsplan_extras.planner.plan import Plan
from bsplan_extras.planner.stations import Station


@dataclass(frozen=True, eq=False)
class Transmitter:
    """A cell of the mast at `position`, as it is today. Its `antenna`, if any, has one aim."""

    position: Array
    power_dbm: float
    antenna: Cell | None = None

    def antenna_db(self, points: Array) -> Array:
        if (cell := self.antenna) is None:
            return np.zeros(len(points))
        towards = directions_deg(cell.at(self.position), points)
        return cell.patterns[0].aimed_dbi(cell.azimuths_deg[0], cell.tilts_deg[0], *towards)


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
        masts = designs.today(plan)
        reported = iter(designs.cell_names(existing, [mast.name for mast in masts]))
        for station, mast in zip(existing, masts, strict=True):
            for n, cell in enumerate(cells := _cells_of(mast)):
                whole = (mast.name, station.name) if len(cells) == 1 else ()
                for name in (next(reported), *station.cell_names[n : n + 1], *whole):
                    self._add("name", name, cell)
            self._add_rows(station, cells)
        taken = {tuple(mast.position.tolist()) for mast in masts}
        power_mw = np.broadcast_to(plan.scenario.max_power_mw, plan.scenario.n_tx)
        for station, most_mw in zip(plan.stations, power_mw, strict=True):
            for site in station.site_names.keys() - taken:
                cell = Transmitter(np.array(site), 10 * np.log10(most_mw))
                self._add("name", station.site_names[site] or station.name, cell)
                taken.add(site)

    def called(self, kind: str, name: str) -> list[Transmitter]:
        return self._known.get((kind, plain_name(name)), [])

    def _add(self, kind: str, name: str, cell: Transmitter) -> None:
        if plain_name(name) and cell not in self.called(kind, name):
            self._known.setdefault((kind, plain_name(name)), []).append(cell)

    def _add_rows(self, station: Station, cells: list[Transmitter]) -> None:
        """Know each of the station's `cells` by the numbers and PCIs in its own rows."""
        rows_of = station.cell_rows if len(cells) > 1 else (sum(station.cell_rows, ()),)
        if station.table is None or len(rows_of) != len(cells):  # its rows are not its sectors
            return
        for column, heading in enumerate(station.table.table.header):
            if (kind := id_kind(heading)) and not re.match("(?i)site|name", heading):
                names = station.table.texts(column)
                for cell, rows in zip(cells, rows_of, strict=True):
                    for row in rows:
                        self._add(kind, names[row], cell)


def _cells_of(mast: designs.Mast) -> list[Transmitter]:
    power_dbm = 10 * np.log10(mast.cells[:, 3])
    antennas = mast.sectors.aimed(mast.cells[:, :3]).cells if mast.sectors else [None]
    return [Transmitter(mast.position, *each) for each in zip(power_dbm, antennas, strict=True)]


def plain_name(name: str) -> str:
    """Case and punctuation do not count, and a spreadsheet's 101.0 is 101."""
    number = re.fullmatch(r"0*(\d+)([.,]0+)?", name.strip())
    return number[1] if number else " ".join(re.findall(r"[^\W_]+", name.casefold()))
