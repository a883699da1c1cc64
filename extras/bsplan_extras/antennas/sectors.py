"""What a user says about a station's antennas."""

import copy
import warnings
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, fields, replace
from itertools import pairwise
from typing import Any

import numpy as np

from bsplan import checks
from bsplan.checks import Array
from bsplan_extras.antennas.patterns import Pattern, Steered, ThreeGpp, TwoCuts
from bsplan_extras.antennas.planet import read_patterns

MAX_CELLS = 24
MAX_AIMS = 5000  # for one cell: azimuths times mechanical tilts times electrical ones
MAX_OFFSET_M = 100.0


@dataclass(frozen=True)
class Cell:
    """One antenna's choices. It is isotropic if it has no `pattern`.

    Attributes:
        tilts_deg: mechanical.
        powers_mw: None if any power within the bounds may be chosen.
        pattern: the antenna at its least electrical tilt.
        further_patterns: the antenna at each greater electrical tilt that may be chosen.
        offset_m: how far east, north and up it is from its station's position.
        min_power_mw: like `max_power_mw`, None for its station's bound.
    """

    azimuths_deg: tuple[float, ...] = (0.0,)
    tilts_deg: tuple[float, ...] = (0.0,)
    powers_mw: tuple[float, ...] | None = None
    pattern: Pattern | None = None
    further_patterns: tuple[Pattern, ...] = ()
    offset_m: tuple[float, ...] = (0.0, 0.0, 0.0)
    min_power_mw: float | None = None
    max_power_mw: float | None = None

    @property
    def patterns(self) -> tuple[Pattern, ...]:
        return () if self.pattern is None else (self.pattern, *self.further_patterns)

    @property
    def n_aims(self) -> int:
        return len(self.azimuths_deg) * len(self.tilts_deg) * (1 + len(self.further_patterns))

    @property
    def needs_height(self) -> str | None:
        """The argument of `Sectors` that means nothing for a station without a height, if any."""
        asked = {
            "tilts_deg": any(self.tilts_deg),
            "electrical_tilts_deg": self.further_patterns or isinstance(self.pattern, Steered),
            "offsets_m": self.offset_m[2],
        }
        return next((name for name, is_asked in asked.items() if is_asked), None)

    def aim(self, number: int) -> tuple[float, float]:
        """The azimuth and mechanical tilt of an aim. Azimuths vary fastest, patterns slowest."""
        tilt, azimuth = divmod(number, len(self.azimuths_deg))
        return self.azimuths_deg[azimuth], self.tilts_deg[tilt % len(self.tilts_deg)]

    def pattern_of(self, aim: int) -> Pattern:
        return self.patterns[aim // (len(self.azimuths_deg) * len(self.tilts_deg))]

    def at(self, position: Array) -> Array:
        """Where the antenna is, if its station is at `position` (2 or 3,)."""
        if not any(self.offset_m):
            return position
        return (position + self.offset_m[: len(position)]).round(6)


class Sectors:
    """A station with `count` directional antennas. Each serves a cell of its own.

    The method "reuse" takes it as `antennas=`, and chooses each cell's azimuth, tilts and power.
    Each of those four arguments is a number, a list from which every cell chooses, or one such
    list per cell. `Sectors.fixed` is shorter for a mast whose antennas cannot be moved.

    Args:
        azimuths_deg: clockwise from north, which is +y.
        tilts_deg: mechanical, and positive downwards. A tilt needs a station with a height.
        powers_mw: by default any power within the station's bounds, which hold for each cell.
        pattern: the path of a vendor's .msi or .pln file, a `Pattern`, or a list with one of them
            per cell. By default the antenna of 3GPP TR 36.814. A set of files, one for each
            electrical tilt, is a folder, a name such as "panel_*T.msi", or a list in the list.
        electrical_tilts_deg: by default those that `pattern` holds. They replace a file's own tilt,
            and are never added to it.
        offsets_m: for each cell, how far its antenna is above the station's position, or how far
            (east, north, up) from it. All cells still share the station's one map.
        min_power_mw: like `max_power_mw`, a bound within the station's: one, or one per cell.

    Example:
        A new site, and an existing mast that may be tilted anew:

        >>> Sectors(3, azimuths_deg=range(0, 360, 30), tilts_deg=range(0, 21, 5))
        Sectors(3 cells, 60 + 60 + 60 aims)
        >>> Sectors(3, azimuths_deg=[[10], [130], [250]], tilts_deg=[2, 4, 6])
        Sectors(3 cells, 3 + 3 + 3 aims)
    """

    def __init__(
        self,
        count: int = 3,
        azimuths_deg: Any = range(0, 360, 30),
        tilts_deg: Any = (0,),
        powers_mw: Any = None,
        pattern: Any = None,
        *,
        electrical_tilts_deg: Any = None,
        offsets_m: Any = None,
        min_power_mw: Any = None,
        max_power_mw: Any = None,
    ) -> None:
        self.count = count = checks.integer("count", count, 1)
        if count > MAX_CELLS:
            raise ValueError(f"count must be at most {MAX_CELLS} cells for a station, not {count}.")
        azimuths = _choices("azimuths_deg", azimuths_deg, count, -360, 360)
        azimuths = [tuple(sorted({angle % 360 for angle in each})) for each in azimuths]
        tilts = _choices("tilts_deg", tilts_deg, count, -90, 90)
        powers: Any = [None] * count
        if powers_mw is not None:
            powers = _choices("powers_mw", powers_mw, count, 0, np.inf)
        patterns = _patterns(pattern, count)
        if electrical_tilts_deg is not None:
            electrical = _choices("electrical_tilts_deg", electrical_tilts_deg, count, -90, 90)
            patterns = list(map(_at_tilts, patterns, electrical))
        first, further = [each[0] for each in patterns], [each[1:] for each in patterns]
        offsets = list(map(_offset_m, _per_cell("offsets_m", offsets_m, count)))
        least = _bounds_mw("min_power_mw", min_power_mw, count, at_least=0)
        most = _bounds_mw("max_power_mw", max_power_mw, count, above=0)
        self.cells = tuple(map(Cell, azimuths, tilts, powers, first, further, offsets, least, most))
        if (n_aims := max(cell.n_aims for cell in self.cells)) > MAX_AIMS:
            raise ValueError(
                f"azimuths_deg and the tilts give a cell {n_aims:,} aims, and the limit is "
                f"{MAX_AIMS:,}. Use coarser steps."
            )

    @classmethod
    def fixed(
        cls,
        azimuths_deg: Any,
        tilts_deg: Any = 0,
        powers_mw: Any = None,
        pattern: Any = None,
        *,
        electrical_tilts_deg: Any = None,
        **others: Any,
    ) -> "Sectors":
        """An existing mast, with one cell for each of `azimuths_deg`.

        Both tilts and `powers_mw` are one number for all cells, or one per cell. Without
        `powers_mw`, the powers are still chosen. The other arguments are those of `Sectors`.

        Example:
            >>> Sectors.fixed([0, 120, 240], tilts_deg=[4, 6, 4], powers_mw=20_000)
            Sectors(3 cells, 1 + 1 + 1 aims)
        """

        def apart(given: Any) -> Any:
            return [[each] for each in given] if _is_list(given) else given

        azimuths = apart(azimuths_deg if _is_list(azimuths_deg) else [azimuths_deg])
        if not azimuths:
            raise ValueError("azimuths_deg is empty: give one azimuth for each cell of the mast.")
        if electrical_tilts_deg is not None:
            others["electrical_tilts_deg"] = apart(electrical_tilts_deg)
        return cls(len(azimuths), azimuths, apart(tilts_deg), apart(powers_mw), pattern, **others)

    def turned(self, angle_deg: float) -> "Sectors":
        """The same antennas, with every azimuth that much further clockwise."""

        def turn(cell: Cell) -> Cell:
            azimuths_deg = (round(each + angle_deg, 9) % 360 for each in cell.azimuths_deg)
            return replace(cell, azimuths_deg=tuple(sorted(azimuths_deg))) if angle_deg else cell

        found = copy.copy(self)
        found.cells = tuple(map(turn, self.cells))
        return found

    def aimed(self, angles_deg: Array) -> "Sectors":
        """The same antennas at any power, with one aim each.

        A row of `angles_deg` (count, 3) is a cell's azimuth, tilt and electrical tilt. NaN stands
        for the cell's only choice.
        """
        cells, names = [], ("azimuth_deg", "tilt_deg", "electrical_tilt_deg")
        for cell, given in zip(self.cells, angles_deg.tolist(), strict=True):
            electrical = tuple(each.electrical_tilt_deg for each in cell.patterns)
            lists, aim = (cell.azimuths_deg, cell.tilts_deg, electrical), []
            for name, angle, listed, most in zip(names, given, lists, (360, 90, 90), strict=True):
                if np.isnan(angle) and len(listed) > 1:
                    raise ValueError(
                        f"Give each cell's {name}: there are {len(listed)} to choose from."
                    )
                angle = listed[0] if np.isnan(angle) else angle
                aim.append(checks.number(name, angle, at_least=-most, at_most=most))
            patterns = dict(zip(electrical, cell.patterns, strict=True))
            pattern = patterns.get(aim[2]) or _at_tilts(cell.patterns, (aim[2],))[0]
            cells.append(Cell((aim[0] % 360,), (aim[1],), None, pattern, offset_m=cell.offset_m))
        found = copy.copy(self)
        found.cells = tuple(cells)
        return found

    def describe(self) -> list[dict[str, Any]]:
        """What a stored study recognises these antennas by. A missing key has its default."""
        later = {field.name: field.default for field in fields(Cell)[4:]}
        return [
            {key: given for key, given in vars(cell).items() if given != later.get(key, ...)}
            for cell in self.cells
        ]

    def __repr__(self) -> str:
        return f"Sectors({self.count} cells, {' + '.join(str(c.n_aims) for c in self.cells)} aims)"


def _is_list(given: Any) -> bool:
    is_scalar = isinstance(given, str | bytes | Mapping) or getattr(given, "ndim", None) == 0
    return isinstance(given, Iterable) and not is_scalar


def _choices(name: str, given: Any, count: int, low: float, high: float) -> list[tuple[float, ...]]:
    """Each cell's different values, in ascending order."""
    items = list(given) if _is_list(given) else [given]
    lists = [items] * count
    if any(map(_is_list, items)):
        lists = [list(each) if _is_list(each) else [each] for each in items]
    if len(lists) != count:
        raise ValueError(f"{name} has entries for {len(lists)} cells, but there are {count}.")
    if not all(lists):
        raise ValueError(f"{name} is empty: give each cell at least one value, or leave it out.")
    return [
        tuple(sorted({checks.number(name, v, at_least=low, at_most=high) + 0.0 for v in values}))
        for values in lists
    ]


def _per_cell(name: str, given: Any, count: int) -> list[Any]:
    each = list(given) if _is_list(given) else [given] * count
    if len(each) != count:
        raise ValueError(f"{name} has entries for {len(each)} cells, but there are {count}.")
    return each


def _bounds_mw(name: str, given: Any, count: int, **limit: float) -> list[float | None]:
    each = _per_cell(name, given, count)
    return [None if mw is None else checks.number(name, mw, **limit) for mw in each]


def _offset_m(given: Any) -> tuple[float, ...]:
    offset = list(given) if _is_list(given) else [0, 0, 0 if given is None else given]
    if len(offset) != 3:
        raise ValueError(f"offsets_m needs a number or (east, north, up) per cell, not {given!r}.")
    limits = {"at_least": -MAX_OFFSET_M, "at_most": MAX_OFFSET_M}
    return tuple(checks.number("offsets_m", each, **limits) + 0.0 for each in offset)


def _patterns(given: Any, count: int) -> list[tuple[Pattern, ...]]:
    """Each cell's patterns, by rising electrical tilt."""
    if not _is_list(given) or isinstance(given, set | frozenset):
        return [tilt_set(given)] * count
    entries = list(given)
    if len(entries) == 1 and _is_list(entries[0]):
        return [tilt_set(entries[0])] * count
    if len(entries) != count:
        raise ValueError(
            f"pattern has entries for {len(entries)} cells, but there are {count}. If they are one "
            "antenna's electrical tilts, for every cell to choose from, put them in a second pair "
            "of brackets: pattern = [[...]]."
        )
    return list(map(tilt_set, entries))


def tilt_set(given: Any, **options: bool) -> tuple[Pattern, ...]:
    """One antenna's patterns by rising electrical tilt. Files are read with `options`."""
    named: dict[Pattern, str] = {}
    for each in given if _is_list(given) else [given]:
        if each is None or isinstance(each, Pattern):
            named[ThreeGpp() if each is None else _checked(each)] = repr(each)
        else:
            named |= {found: str(path) for path, found in read_patterns(each, **options).items()}
    if not (patterns := sorted(named, key=lambda pattern: pattern.electrical_tilt_deg)):
        raise ValueError("pattern holds an empty list: give each cell a file, or leave it out.")
    for first, second in pairwise(patterns):
        if first.electrical_tilt_deg == second.electrical_tilt_deg:
            raise ValueError(
                f"{named[first]} and {named[second]} both have an electrical tilt of "
                f"{first.electrical_tilt_deg:g}°. Give pattern one file for each tilt: those of "
                "one antenna, frequency and polarisation."
            )
    return tuple(patterns)


def _at_tilts(patterns: tuple[Pattern, ...], tilts_deg: tuple[float, ...]) -> tuple[Pattern, ...]:
    """For each electrical tilt the pattern that has it, or else the nearest one, steered there."""
    own_deg = np.array([pattern.electrical_tilt_deg for pattern in patterns])
    nearest = [patterns[np.abs(own_deg - tilt_deg).argmin()] for tilt_deg in tilts_deg]
    if np.setdiff1d(tilts_deg, own_deg).size and isinstance(nearest[0], TwoCuts):
        warnings.warn(
            f"The pattern files hold an electrical tilt of {', '.join(f'{t:g}°' for t in own_deg)}"
            ". For another tilt, the nearest file's beam is moved by the difference, which leaves "
            "its side lobes a guess. To avoid that, give pattern the vendor's file for each tilt.",
            stacklevel=3,
        )
    return tuple(p.with_electrical_tilt(t) for p, t in zip(nearest, tilts_deg, strict=True))


def _checked(given: Pattern) -> Pattern:
    gain_dbi = given.aimed_dbi(0, 0, *np.mgrid[0:360:15, -90:91:15])
    if not isinstance(given, Hashable) or not np.isfinite(gain_dbi).all():
        raise ValueError(
            f"The pattern {type(given).__name__} must give a finite gain in every direction, and "
            "be hashable, as a frozen dataclass is. Give its nulls a floor, such as -50 dBi."
        )
    return given
