"""A table of candidate sites or existing masts."""

from collections import Counter
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from bsplan.checks import Array
from bsplan_extras.io.coordinates.points import show
from bsplan_extras.io.layers.point_table import PointTable
from bsplan_extras.io.tables import columns as headings
from bsplan_extras.io.text.headings import words
from bsplan_extras.planner.areas import with_height
from bsplan_extras.planner.masts import Names, Rows, near_each_other
from bsplan_extras.planner.sections import Section
from bsplan_extras.planner.tables import Tables, texts
from bsplan_extras.planner.terrain import Terrain, height_above

MAST_WIDTH_M, MAX_WIDTH_M = 10.0, 50.0
NO_AIM = ("", "-", "omni", "omnidirectional", "isotropic", "nd", "n/a", "na")


@dataclass(frozen=True)
class Site:
    """A position and its name. `rows` are its rows in its table, in the table's order."""

    position: tuple[float, ...]
    name: str
    rows: tuple[int, ...] = (0,)


class SiteTable:
    """A table's sites. They are sorted by position, so that the order of rows does not matter.

    Attributes:
        points: (n_rows, 2 or 3), with z as an elevation wherever the ground is known.
        places: the rows at each different point.
    """

    def __init__(
        self, table: PointTable, section: Section, tables: Tables, terrain: Terrain
    ) -> None:
        self.table, self._section, self._tables, self._terrain = table, section, tables, terrain
        column = self._height_column()
        self.points, is_vague = self._points(column)
        self._names = Names.read(table, tables, self.points)
        labels = self._names.labels if any(self._names.labels) else self._names.cells
        terrain.check(self.points, labels, table.fault, is_vague)
        terrain.note_indoors(self.points, labels)
        self.places = _rows_by_point(self.points)
        if not table.has("azimuth"):
            self._check_plain_list()

    def sites(self, as_masts: bool) -> list[Site]:
        """One site for each point or, `as_masts`, for each group of sectors near each other."""
        found = self._masts() if as_masts and self.table.has("azimuth") else self.places
        points = sorted(found)
        names = self._names.of_masts([found[point] for point in points], self._note)
        twice = [name for name, count in Counter(names).items() if name and count > 1]
        if twice and not (as_masts and found is self.places):  # which has a note already
            self._note(
                f"the rows of {twice[0]!r} are not all in one place, so they are several sites, "
                "each with its own map." + " To make them one, raise mast_width_m." * as_masts
            )
        return [Site(p, name, tuple(found[p])) for p, name in zip(points, names, strict=True)]

    def _note(self, message: str) -> None:
        self._tables.note(f"{self.table.path}: {message}")

    def _masts(self) -> dict[tuple[float, ...], Rows]:
        """A mast stands where its most central antenna does, whose map is then its own."""
        section, table = self._section, self.table
        width_m = section.number_or("mast_width_m", MAST_WIDTH_M, at_least=0, at_most=MAX_WIDTH_M)
        column = table.table.header.index(table.headings_of("azimuth")[0])
        azimuths = [text.lower() for text in texts(table, column)]
        masts = {p: rows for p, rows in self.places.items() if azimuths[rows[0]] in NO_AIM}
        aimed = [rows for point, rows in self.places.items() if point not in masts]
        merged: list[Rows] = []
        for near in near_each_other(self.points[[rows[0] for rows in aimed]], width_m):
            for places in self._names.apart([aimed[index] for index in near], azimuths):
                points = self.points[[each[0] for each in places]]
                spread_m = np.linalg.norm(points[:, None] - points, axis=2).sum(axis=1).round(6)
                rows = sorted(row for each in places for row in each)
                masts[tuple(points[spread_m.argmin()].tolist())] = rows
                merged += [[each[0] for each in places]] * (len(places) > 1)
        if not merged or "mast_width_m" in section:
            return masts
        which = " and ".join(map(table.place, sorted(merged[0])[:2]))
        if self._tables.frame.began_with(list(self.places), list(masts)):
            self._note(
                f"sectors a few metres apart, as on {which}, stay separate stations, for the study "
                f"began so. To make them one mast, set mast_width_m = {width_m:g}."
            )
            return self.places
        self._note(
            f"sectors within {width_m:g} m of each other, as on {which}, are one mast with one "
            "map. For a map of each, set mast_width_m = 0."
        )
        return masts

    def _check_plain_list(self) -> None:
        """Without azimuths a row is a site, so a name or a point may only recur with the other."""
        table, names = self.table, self._names.labels
        advice = "If these rows are the sectors of a mast, add a column azimuth."
        looks_aimed = {"azimuth", "azimut", "direction", "orientation", "heading", "dir"}
        unused = [text for text in table.table.header if looks_aimed & set(words(text))]
        if unused and "azimuth" not in table.named:
            advice = (
                "For sectors, give each its own row, with its azimuth from true north, and set "
                f'columns = {{ azimuth = "{unused[0]}" }}.'
            )
            self._note(f"{unused[0]!r} is not used. {advice}")
        first_row: dict[str, int] = {}
        for first, *repeats in sorted(self.places.values()):
            for row in repeats:
                if names[row] != names[first]:
                    raise table.fault(
                        row,
                        f"the point {show(self.points[row])} is on {table.place(first)} too, under "
                        f"another name. Give each site once. {advice}",
                    )
            if names[first] and first_row.setdefault(names[first], first) != first:
                other = table.place(first_row[names[first]])
                raise table.fault(
                    first,
                    f"{names[first]!r} is on {other} too, at another point. Rename one. {advice}",
                )
        if repeated := sorted(rows for rows in self.places.values() if len(rows) > 1):
            earlier, later = map(table.place, repeated[0][:2])
            self._note(
                f"rows that repeat a point are merged, as {later} is with {earlier}. That leaves "
                f"{len(self.places)} of {len(table)}. {advice}"
            )

    def _height_column(self) -> int | None:
        """The column of the antennas' heights. Where there is a choice, a note says what it was."""
        table, section, header = self.table, self._section, self.table.table.header
        if "z" in table.named:
            return table.column("z")
        plain, antenna = table.headings_of("z"), table.headings_of("antenna height")
        # A heading such as "Height AGL" meant nothing to version 0.1, whose plans must not change.
        is_new = self._tables.frame.projection or table.counts_in != "line"
        is_new = (is_new or "height_above" in section) and "height_m" not in section
        others, structure = table.headings_of("other height"), table.headings_of("structure height")
        earlier = plain or (others if is_new else [])  # what version 0.2 chose from
        neutral = [h for h in others + table.headings_of("plain height") if h not in structure]
        kinds = [[h for h in plain if "z" in words(h) or h in antenna], antenna, plain]
        best = list(dict.fromkeys(next(filter(None, [*kinds, neutral, structure]), [])))
        if len(best) > 1 and plain:
            table.column("z")  # which refuses several
            best = plain
        taken = best[0] if len(best) == 1 and (plain or is_new) else None
        if len(earlier) < 2 or not plain:
            was = earlier[0] if len(earlier) == 1 else None
            if taken and was != taken and self._began_with(was, taken):
                self._note(
                    f"the heights stay {f'those of {was!r}' if was else 'left out'}, for the study "
                    f"began so. The antennas' seem to be {taken!r}. To use those, which takes new "
                    f'maps, set columns = {{ z = "{taken}" }}.'
                )
                return None if was is None else header.index(was)
        rivals = [*best, *plain, *antenna, *neutral, *structure]
        if taken is None:
            if "height_m" not in section:
                rivals += table.headings_of("any height") + table.headings_of("elevation")
            if rivals:
                instead = " in place of height_m" * ("height_m" in section)
                self._note(
                    f"{rivals[0]!r} is not used. If it is the antennas' height, set "
                    f'columns = {{ z = "{rivals[0]}" }}{instead}.'
                )
            return None
        is_z = "z" in words(taken)
        rivals = antenna if is_z else rivals + table.headings_of("any height")
        rivals = [h for h in dict.fromkeys(rivals) if h != taken]
        if rivals or (taken in structure and "height_above" not in section):
            self._note(
                f"the antennas' height is taken from {taken!r}"
                + f", and not from {' or '.join(map(repr, rivals))}" * bool(rivals)
                + '. To choose the column yourself, set columns = { z = "..." }.'
            )
        return header.index(taken)

    def _began_with(self, earlier: str | None, now: str) -> bool:
        """Whether the study has its sites at the heights under the `earlier` heading."""
        if self._tables.frame.log is None:
            return False
        points: dict[str | None, list[tuple[float, ...]]] = {earlier: [], now: []}
        undo = self._tables.note.undoer()
        for heading in points:
            column = None if heading is None else self.table.table.header.index(heading)
            with suppress(ValueError):
                points[heading] = list(_rows_by_point(self._points(column)[0]))
        undo()
        return self._tables.frame.began_with(points[earlier], points[now])

    def _points(self, column: int | None) -> tuple[Array, bool]:
        """The rows' points with the heights in `column`, and whether their datum is in doubt."""
        table, section, tables, terrain = self.table, self._section, self._tables, self._terrain
        above = height_above(section)
        heading = "height_m" if column is None else table.table.header[column]
        if (said := headings.height_above(heading)) and above not in (None, said):
            raise section.fault(
                "height_above",
                f"in {table.path}, {heading!r} is above the {said}. Remove height_above.",
            )
        above = above or said
        points = with_height(section, tables.positions(table, column))
        if (ground := table.column("ground")) is not None:
            points, above = _on_listed_ground(table, ground, points, above), "sea"
            tables.took(table, ground=ground)
        elif points.shape[1] == 3 and not terrain and above != "sea" and table.has("elevation"):
            unused = table.headings_of("elevation")[0]
            self._note(
                f"{unused!r} is not used. To add it to the heights, set "
                f'columns = {{ ground = "{unused}" }}.'
            )
        kinds = ("any height", "antenna height", "structure height", "plain height")
        is_vague = above is None and any(headings.is_a(heading, kind) for kind in kinds)
        return terrain.raised(points, above, table.fault), is_vague and "alt" not in heading.lower()


def read_sites(table: PointTable, section: Section, tables: Tables, terrain: Terrain) -> list[Site]:
    """One site for each different point of the table."""
    return SiteTable(table, section, tables, terrain).sites(as_masts=False)


def _rows_by_point(points: Array) -> dict[tuple[float, ...], Rows]:
    found: dict[tuple[float, ...], Rows] = {}
    for row, point in enumerate(points.tolist()):
        found.setdefault(tuple(point), []).append(row)
    return dict(sorted(found.items()))


def _on_listed_ground(table: PointTable, column: int, points: Array, above: str | None) -> Array:
    table.check_metres(column)
    if points.shape[1] == 2 or above == "sea":
        raise table.fault(
            None, "the column ground needs heights above it. Give them as z, or as height_m."
        )
    ground_m = table.numbers([column])[:, 0]
    if (unusable := ~(np.abs(ground_m) < 9000)).any():
        raise table.fault(int(np.argmax(unusable)), "the ground's elevation is missing. Give it.")
    return np.column_stack([points[:, :2], np.round(points[:, 2] + ground_m, 3)])
