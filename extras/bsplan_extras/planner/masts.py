"""Which rows of a table are one mast, and what that mast is called."""

import re
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from bsplan.checks import Array
from bsplan_extras.io.layers.point_table import PointTable
from bsplan_extras.planner.tables import Tables, texts

Rows = list[int]
_SECTOR_MARK = r"[\s_/.-]+[^\W_]+$|(?<=\d)[A-Za-z]$"  # as in "Mill north" and "KX401A"
_NO_NAME = re.compile(r"(?i)s?|sec|sect|sector|cell|ant|antenna")


@dataclass(frozen=True)
class Names:
    """Each row's `labels`, which may name its cell, and its `sites`, from a column such as Site ID.

    `cells` are those of the cell column if no other column names a row. Any of them may be blank.
    """

    labels: list[str]
    sites: list[str]
    cells: list[str]

    @classmethod
    def read(cls, table: PointTable, tables: Tables, points: Array) -> "Names":
        header, column, site = table.table.header, table.column("name"), None
        if "name" not in table.named:
            found = [header.index(heading) for heading in table.headings_of("site")]
            site = column if column in found else next(iter(found), None)
        if column is None and site is not None and not table.has("azimuth"):
            pairs = set(zip(texts(table, site), map(tuple, points.tolist()), strict=True))
            site = site if len(pairs) == len({name for name, _ in pairs}) else None
        is_row_id = column is not None and header[column].lower() == "id" and table.has("azimuth")
        if site is not None and (column is None or is_row_id):
            column = site
            tables.note(
                f"{table.path}: the sites are named by {header[site]!r}. For another column, set "
                'columns = { name = "..." }.'
            )
        tables.took(table, name=column, mast=site if site != column else None)
        has_cells = column is None and table.has("cell", "azimuth")
        if column is None and not has_cells and "name" not in table.named:
            tables.note(f'{table.path}: no column is headed "name", so the sites have no names.')
        cell = table.column("cell") if has_cells else None
        names = cls(texts(table, column), texts(table, site), texts(table, cell))
        every = names.labels + names.cells
        if table.table.text.guessed and (odd := next((n for n in every if not n.isascii()), None)):
            tables.note(
                f"{table.path}: it is not Unicode, so its encoding was guessed. If {odd!r} is "
                "spelt wrongly, name its code page at the top of the plan, as in "
                'encoding = "cp1250".'
            )
        if hashed := next((name for name in every if re.match(r"#\D", name)), None):
            tables.note(
                f"{table.path}: {hashed!r} counts as a site. To leave it out, remove its row."
            )
        return names

    def of_masts(self, masts: list[Rows], note: Callable[[str], None]) -> list[str]:
        """The name that a mast's rows share, or else the start that they share, or else none."""
        found = [self._name(rows) for rows in masts]
        count = Counter(name for name, _ in found)
        names = [name if is_given or count[name] == 1 else "" for name, is_given in found]
        remedy = 'Name the column of the masts\' names, as in columns = { name = "..." }.'
        for rows, name, (_, is_given) in zip(masts, names, found, strict=True):
            written = _distinct(self.labels, rows) or _distinct(self.cells, rows)
            if not is_given and written and written != [name]:
                shown = " and ".join(map(repr, written[:2]))
                note(
                    f"masts are named after their rows, so that of {shown} is {name!r}."
                    if all(names)
                    else f"masts whose rows share no name of their own have none. {remedy}"
                )
                break
        return names

    def _name(self, rows: Rows) -> tuple[str, bool]:
        """A mast's name, and whether the table gives it as such."""
        labels, sites = _distinct(self.labels, rows), _distinct(self.sites, rows)
        if len(labels) == 1:
            return labels[0], True
        if not (stem := _stem(labels or _distinct(self.cells, rows))) and len(sites) == 1:
            return sites[0], True
        return stem, False

    def apart(self, places: list[Rows], azimuths: list[str]) -> list[list[Rows]]:
        """`places` that are near each other as one mast, or as several if their names say so."""
        if len(places) == 1:
            return [places]
        names = self.sites if any(self.sites[rows[0]] for rows in places) else self.labels
        by_name: dict[tuple[str, ...], list[Rows]] = {}
        for rows in places:
            by_name.setdefault(tuple(_distinct(names, rows)), []).append(rows)
        named = {key: group for key, group in by_name.items() if key}
        aims = [{azimuths[row] for rows in group for row in rows} for group in named.values()]
        are_cells = len(set().union(*aims)) == sum(map(len, aims)) == len(aims)
        if names is self.sites:
            are_cells &= len({re.sub(_SECTOR_MARK, "", name) for key in named for name in key}) == 1
        return [places] if len(named) < 2 or are_cells else list(by_name.values())


def near_each_other(points: Array, width_m: float) -> list[list[int]]:
    """Groups of `points` (n, 2 or 3), no two of which are over `width_m` apart, across or up."""
    tree, groups, is_free = KDTree(points[:, :2]), [], np.ones(len(points), bool)
    for first in range(len(points)):
        if is_free[first]:
            group = [first]
            for other in sorted(tree.query_ball_point(points[first, :2], width_m + 1e-6)):
                if other != first and is_free[other]:
                    step = np.abs(points[group] - points[other])
                    if max(np.hypot(*step.T[:2]).max(), step.max()) <= width_m + 1e-6:
                        group.append(other)
            is_free[group] = False
            groups.append(group)
    return groups


def _distinct(names: list[str], rows: Rows) -> list[str]:
    return sorted({names[row] for row in rows} - {""})


def _stem(names: list[str]) -> str:
    """What names share: Mast for Mast A and Mast B, and KX401 for KX4011 and KX4012."""
    if len(names) == 1:
        return names[0]
    mark = _SECTOR_MARK if all(map(str.isdecimal, names)) else rf"{_SECTOR_MARK}|\d$"
    stems = {re.sub(mark, "", name) for name in names}
    return "" if len(stems) != 1 or _NO_NAME.fullmatch(stem := stems.pop()) else stem
