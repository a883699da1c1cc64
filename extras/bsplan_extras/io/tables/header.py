"""Settings that the lines above a map state, such as the transmitter's position and power."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from bsplan.checks import Array
from bsplan_extras.io.text import numbers

_UNIT = r"dBm|dBW|mW|kW|W(?:atts?)?"
_POWER = re.compile(
    r"(?:^POWER(?= +[-+\d])|ANTENNA +\d+ +POWER|\b(?:tx|transmit(?:ter|ted)?|transmission) *power)"
    rf"[ :=,;(\[]*(?:(?:in +)?(?P<before>{_UNIT})\b[ :=,;)\]]*)?"
    rf"(?P<number>[-+]?\d+(?:[.,]\d+)?(?:E[-+]?\d+)?)[ ,;(\[]*(?P<after>(?:{_UNIT})\b(?!/))?",
    re.IGNORECASE,
)
_GROUPED = re.compile(r"\d+[, '’]\d{3}(?!\d)")  # 1,000 or 1 000 may be a thousand, or one
_MILLIWATTS = {"mw": 1.0, "w": 1e3, "watt": 1e3, "watts": 1e3, "kw": 1e6}


def stated(path: Path, lines: Sequence[str], key: str, count: int) -> Array | None:
    """The `count` or more numbers after one of WinProp's keys, if `lines` state them once."""
    pattern = re.compile(rf"\s*(?:ANTENNA\s+\d+\s+)?{key}((?:\s+[-+.,\dE]+)+)(?:\s|$)", re.I)
    found = [(n, m[1].split()) for n, line in enumerate(lines, 1) if (m := pattern.match(line))]
    if len(found) != 1 or len(found[0][1]) < count:
        return None
    line, cells = found[0]
    return numbers.parse(path, [line], [[cell] for cell in cells], ".,")[0]


def transmitter(path: Path, lines: Sequence[str]) -> Array | None:
    """The (x, y) of WinProp's one antenna."""
    location = stated(path, lines, "LOCATION", 2)
    return None if location is None else location[:2]


def tx_power_dbm(lines: Sequence[str]) -> float | None:
    """The transmit power, if `lines` state just one, with its unit."""
    found = []
    for line in lines:
        match = _POWER.search(re.sub(r'[\s_"]+', " ", line[:1000]).strip())
        if not match or not (unit := (match["after"] or match["before"] or "").lower()):
            continue
        if unit in _MILLIWATTS and _GROUPED.match(match.string, match.start("number")):
            return None
        value = float(match["number"].replace(",", "."))
        if unit in _MILLIWATTS and value > 0:
            found.append(10 * np.log10(value * _MILLIWATTS[unit]))
        elif unit not in _MILLIWATTS:
            found.append(value + (30 if unit == "dbw" else 0))
    return float(found[0]) if len(set(found)) == 1 and abs(found[0]) < 200 else None
