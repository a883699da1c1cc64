"""A plan's [[measurements]]: a drive test's readings, as path gains at the plan's receivers.

path gain = received power - the cell's power - its antenna's gain towards the reading
"""

import re
from collections import Counter
from dataclasses import replace
from math import inf
from pathlib import Path

import numpy as np
from scipy.spatial import KDTree

from bsplan.checks import Array
from bsplan.storage import write_json
from bsplan.study.records import Place, place_of
from bsplan.study.study import Study
from bsplan_extras.io.coordinates.points import spacing_m
from bsplan_extras.io.layers.point_table import PointTable
from bsplan_extras.io.text.headings import words
from bsplan_extras.planner.drive_test_cells import Transmitter, Transmitters, id_kind, plain_name
from bsplan_extras.planner.plan import Plan
from bsplan_extras.planner.sections import Section
from bsplan_extras.planner.stored import read_record
from bsplan_extras.planner.tables import TABLE_KEYS, numbers
from bsplan_extras.planner.words import counted, some

KEYS = ("file", "quantity", "floor_dbm", "power_dbm", "cell", "cells", *TABLE_KEYS)
FORMAT_VERSION = 1
MAX_ROWS = 1_000_000
LEVELS_DBM = (-160.0, -1.0)  # phones write such numbers as 0, -999 and 2147483647 for "none"
RSRP_FLOOR_DBM = -140.0  # the least that an LTE phone reports
REACH = 0.75  # of the receivers' spacing, which takes in the corners of a square cell
BEHIND_DB = 6.0  # a cell whose antenna is this much weaker than another of its mast is not used

_LEVEL = r"rsrp|(rx|received?|signal) ?(power|pwr|level|lev|strength)|rssi|rss|level"
_SERVING = r"\b(cell|serving|serv|srv|primary|pcell|pcc|best|lte|nr|ss|4g|5g|dbm|avg|mean)\b"
_ID = r"physical|phys?|cell|sector|site|name|identity|id|pci|eci|nci|ci"

Gains = dict[Place, Array]  # by site: (2, n_rx) the path gain or NaN, and 1 where that is a floor


def read(plan: Plan) -> Gains:
    """The median of the readings at each receiver. What had to be assumed joins `plan.notes`."""
    if not (sections := plan.top.tables("measurements")):
        return {}
    if plan.study_options["method"] != "reuse":
        raise sections[0].fault(None, 'only method = "reuse" takes measurements. Use it.')
    import pandas as pd  # which would slow the commands of every other plan

    known = Transmitters(plan)
    parts = [part for each in sections for part in _read_file(plan, each.allow(KEYS), known)]
    found = {}
    for place in dict.fromkeys(place for place, _ in parts):
        rows = np.vstack([values for at, values in parts if at == place])
        each = pd.DataFrame(rows, columns=["receiver", "gain_db", "is_floor", "antenna_db"])
        best_db = each.groupby("receiver").antenna_db.transform("max")
        middle = each[each.antenna_db >= best_db - BEHIND_DB].groupby("receiver").median()
        found[place] = np.full((2, plan.scenario.n_rx), np.nan)
        found[place][:, middle.index.astype(int)] = middle.gain_db.round(2), middle.is_floor >= 0.5
    return found


def store(plan: Plan, study: Study, found: Gains) -> int:
    """Make the study hold what is `found`, and nothing that the plan once had and has no more."""
    path = plan.folder / "drive-test.json"
    if not (found or path.exists()):
        return 0
    with study.locked():
        before = _stored_sites(path) if path.exists() else []
        if not (sites := dict.fromkeys(before, np.full((2, plan.scenario.n_rx), np.nan)) | found):
            return 0
        if list(sites) != before:
            write_json(path, {"format_version": FORMAT_VERSION, "sites": list(sites)})
        gain_db, is_floor = np.stack(list(sites.values()), axis=1)
        floor_db = np.where(is_floor == 1, gain_db, np.nan)
        return study.add_measurements(list(sites), gain_db, floor_db, replace=True)


def _stored_sites(path: Path) -> list[Place]:
    remedy = "Delete it if [[measurements]] and its files have not changed."
    return read_record(path, FORMAT_VERSION, lambda was: list(map(tuple, was["sites"])), remedy)


def _read_file(plan: Plan, section: Section, known: Transmitters) -> list[tuple[Place, Array]]:
    """Per cell: its site, and rows of receiver, path gain, whether a floor, and antenna gain."""
    whole = plan.tables.open(section, "file", MAX_ROWS)
    table, receivers = _with_positions(whole), plan.scenario.receivers
    xy = plan.tables.positions(table, None)
    lowest = np.argsort(receivers[:, -1], kind="stable") if receivers.shape[1] == 3 else slice(None)
    ground, first = np.unique(receivers[lowest, :2], axis=0, return_index=True)
    apart_m, nearest = KDTree(ground).query(xy)
    nearest = np.arange(len(receivers))[lowest][first[nearest]]
    is_inside = apart_m <= REACH * spacing_m(receivers)
    points = np.column_stack([xy, receivers[nearest, 2:]])
    parts, unknown, n_outside, levels = [], Counter[str](), 0, _level_columns(table)
    for level in levels:
        is_rsrp, read_dbm = _is_rsrp(section, table, level), _levels_dbm(table, level)
        floor_dbm = section.number_or("floor_dbm", RSRP_FLOOR_DBM if is_rsrp else -inf, at_most=0)
        is_read = np.isfinite(read_dbm)
        n_outside += int(np.sum(is_read & ~is_inside))
        kind, names = _names(section, table, level, known, is_first=level == levels[0])
        for name in np.unique(names[is_read & is_inside]).tolist():
            rows = np.flatnonzero(is_read & is_inside & (names == name))
            if not (cells := _cells(section, known, kind, name)):
                unknown[name or "(blank)"] += len(rows)
                continue
            which = KDTree([cell.position[:2] for cell in cells]).query(xy[rows])[1]
            for number in np.unique(which):  # a PCI is used again, so the nearest cell is meant
                cell, its = cells[number], rows[which == number]
                sent_dbm = section.number_or("power_dbm", cell.power_dbm)
                antenna_db = cell.antenna_db(points[its])
                band_dbm = np.maximum(read_dbm[its], floor_dbm) + is_rsrp * plan.rsrp_offset_db
                values = nearest[its], band_dbm - sent_dbm - antenna_db, read_dbm[its] <= floor_dbm
                parts.append((place_of(cell.position), np.column_stack([*values, antenna_db])))

    left_out = {
        f"{counted(len(whole) - len(table), 'row')} without a position": len(whole) - len(table),
        f"{counted(n_outside, 'reading')} away from the receivers": n_outside,
        f"{counted(unknown.total(), 'reading')} of cells that the plan does not have "
        f"({some([name for name, _ in unknown.most_common()]) if unknown else ''})": unknown,
    }
    lost = ", and ".join(text for text, count in left_out.items() if count)
    if not parts:
        raise table.fault(
            None,
            f"no reading can be used: it has {lost or 'no level between -160 and -1 dBm'}. The "
            'plan can say which cell a name or a PCI means, as in cells = { 101 = "North-1" }.',
        )
    headings = [repr(table.table.header[level]) for level in levels]
    offset = f" An RSRP is raised by {plan.rsrp_offset_db:.1f} dB to the whole band." * is_rsrp
    sent = "power_dbm" if "power_dbm" in section else "its cell's greatest power"
    plan.tables.note(
        f"{table.path}: {counted(sum(len(rows) for _, rows in parts), 'reading')} in "
        f"{some(headings)} became path gains: each less {sent}, and less the antenna's gain "
        f"towards it.{offset}{f' Left out: {lost}.' * bool(lost)}"
    )
    for column, heading in enumerate(table.table.header):
        is_carrier = _tag(heading) in ("earfcn", "arfcn", "nrarfcn", "dl earfcn", "band")
        if is_carrier and len(set(table.texts(column)) - {""}) > 1:
            plan.tables.note(f"{table.path}: {heading!r} varies. Keep only the plan's carrier.")
    return parts


def _with_positions(table: PointTable) -> PointTable:
    """The table without the rows that were logged while there was no satellite fix."""
    roles = ("lon", "lat") if table.has("lon", "lat") else ("x", "y")
    digit = re.compile(r"[^\D0]" if roles[0] == "lon" else r"\d")  # 0 degrees stands for none
    first, second = (table.table.cells(table.column(role) or 0) for role in roles)
    rows = [
        row
        for row, pair in enumerate(zip(first, second, strict=True))
        if all(re.search(r"\d", text) for text in pair) and digit.search("".join(pair))
    ]
    if not rows:
        raise table.fault(None, "no row has a position. Export the drive test with them.")
    cells, lines = [table.table.rows[r] for r in rows], [table.table.lines[r] for r in rows]
    return replace(table, table=replace(table.table, rows=cells, lines=lines))


def _tag(heading: str, without: str = "") -> str:
    """What tells one cell's columns from another's: "n1" for "N1_RSRP", and "" for the server."""
    text = re.sub(_SERVING, "", " ".join(words(heading)))
    return " ".join(re.sub(without, "", text).split())


def _level_columns(table: PointTable) -> list[int]:
    """The serving cell's level, and then its neighbours' that have a column of names or PCIs."""
    if (named := table.column("power")) is not None:
        return [named]
    header = table.table.header
    found = [i for i, text in enumerate(header) if re.search(rf"({_LEVEL})\b", _tag(text))]
    found = [i for i in found if "rsrp" in header[i].lower()] or found
    tags = [_tag(header[i], _LEVEL) for i in found]
    paired = {_tag(heading, _ID) for heading in header if id_kind(heading)}
    if len(found) > 1:
        found = [i for tag, i in sorted(zip(tags, found, strict=True)) if tag in paired | {""}]
    if not found or len({_tag(header[i], _LEVEL) for i in found}) < len(found):
        raise table.fault(
            None,
            f"{'several columns could' if found else 'no column seems to'} hold the RSRP or "
            f'received power. {table.list_headings()} Name it: columns = {{ power = "..." }}.',
        )
    return found


def _is_rsrp(section: Section, table: PointTable, level: int) -> bool:
    heading = table.table.header[level]
    if "quantity" in section:
        if section.string("quantity") not in ("rsrp_dbm", "power_dbm"):
            raise section.fault("quantity", 'quantity must be "rsrp_dbm" or "power_dbm".')
        return section.string("quantity") == "rsrp_dbm"
    if not re.search("rsrp|rss|(rx|received?) ?(power|pwr)", " ".join(words(heading))):
        raise section.fault(
            "file",
            f"{heading!r} could be an RSRP or the power in the whole band, which is "
            'about 30 dB more. Set quantity = "rsrp_dbm" or "power_dbm".',
        )
    return "rsrp" in heading.lower()


def _levels_dbm(table: PointTable, level: int) -> Array:
    """(n_rows,) with NaN where nothing was read."""
    heading = table.table.header[level]
    if {"dbw", "w", "mw", "dbuv", "dbµv", "dbμv"} & set(words(heading)):
        raise table.fault(None, f"{heading!r} is not in dBm. Convert it and its heading.")
    cells = (re.sub(r"(?i)^<=?\s*|\s*dbm$", "", text) for text in table.texts(level))
    read_dbm = numbers(table, (text if re.search(r"\d", text) else "" for text in cells))
    return np.where((LEVELS_DBM[0] <= read_dbm) & (read_dbm <= LEVELS_DBM[1]), read_dbm, np.nan)


def _names(
    section: Section, table: PointTable, level: int, known: Transmitters, is_first: bool
) -> tuple[str, Array]:
    """The kind of name, and each row's, from the column that names the most cells of the plan."""
    if "cell" in section:
        return "name", np.full(len(table), section.string("cell") * is_first)
    header = table.table.header
    tags = {_tag(header[level], _LEVEL)}
    ids = {i: _tag(heading, _ID) for i, heading in enumerate(header) if id_kind(heading)}
    tags = tags if tags & set(ids.values()) or not is_first else {""}
    columns = [i for i, tag in ids.items() if tag in tags]
    columns = [table.column("cell") or 0] if table.named.get("cell") and is_first else columns
    if not columns:
        raise table.fault(
            None,
            f"no column says which cell was heard. {table.list_headings()} Name it, as in columns "
            '= { cell = "..." }, or if all rows are of one cell, set cell = "its name".',
        )

    def n_known(option: tuple[str, Array]) -> int:
        counts = Counter(option[1].tolist())
        return sum(n for name, n in counts.items() if _cells(section, known, option[0], name))

    options = [(id_kind(header[i]) or "name", np.array(table.texts(i))) for i in columns]
    return max(sorted(options, key=lambda option: option[0]), key=n_known)


def _cells(section: Section, known: Transmitters, kind: str, name: str) -> list[Transmitter]:
    """The cells that a row's `name` may mean. The plan's own `cells` come first."""
    given = section.inner("cells") if "cells" in section else Section(section.text, {})
    if not (keys := [key for key in given.values if plain_name(key) == plain_name(name)]):
        return known.called(kind, name)
    meant = given.string(name if name in keys else keys[0])
    if not (cells := known.called("name", meant)):
        raise given.fault(name, f"the plan has no cell or site called {meant!r}.")
    return cells
