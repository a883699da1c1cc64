"""Reading a vendor's antenna pattern from a Planet file (.msi or .pln)."""

import os
import re
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from bsplan import checks
from bsplan.checks import Array
from bsplan_extras.antennas.patterns import TwoCuts
from bsplan_extras.io.text import numbers
from bsplan_extras.io.text.decoding import Text, fault, read_text

MAX_BYTES = 2_000_000
DIPOLE_DBI = 2.15
LEAST_GAIN_DBI, MOST_GAIN_DBI = -30.0, 60.0
MOST_PEAK_LOSS_DB = 10.0  # even cuts that miss the main beam come this near to it
MOST_LOSS_DB = 400.0
WIDEST_GAP_DEG = 90.0
CUTS = ("HORIZONTAL", "VERTICAL")

_KEY = re.compile(r"(GAIN|HORIZONTAL|VERTICAL)(?![A-Z_])[\s:=;,]*(.*)", re.IGNORECASE)
_GAIN = re.compile(
    r"(?:[(\[](dB[id])[)\]][\s:=;,]*)?(\S+?)[\s;,(\[]*(dB[id])?[)\]]?", re.IGNORECASE
)


@dataclass
class _Block:
    """The rows of one cut as they are written, and the `count` that its heading announces."""

    name: str
    line: int
    count: int | None
    lines: list[int] = field(default_factory=list)
    rows: list[list[str]] = field(default_factory=list)


def read_pattern(path: str | os.PathLike[str], *, clockwise: bool = True) -> TwoCuts:
    """The pattern in a Planet file: a line GAIN, and the blocks HORIZONTAL and VERTICAL.

    GAIN is in dBd, over a dipole, unless it says dBi. A block's rows give an angle in degrees and
    the attenuation there in dB. Vertical angles grow downwards from the horizon.

    Args:
        clockwise: whether the horizontal angles run clockwise as seen from above. A file does not
            say. It matters only for a pattern whose left and right differ.
    """
    if not isinstance(path, str | os.PathLike):
        raise ValueError(f"A pattern must be the path of a .msi or .pln file, not {path!r}.")
    turn = 1 if checks.flag("clockwise", clockwise) else -1
    text = read_text(Path(path).expanduser(), max_bytes=MAX_BYTES)
    peak_dbi, blocks = _sections(text)
    horizontal, vertical = (_cut(text, blocks[name]) for name in CUTS)
    if (least_db := min(horizontal[:, 1].min(), vertical[:, 1].min())) > MOST_PEAK_LOSS_DB:
        raise fault(
            text.path,
            None,
            f"its least attenuation is {least_db:g} dB, where the main beam should have 0. "
            "Export the attenuation below GAIN, not the gain itself.",
        )
    horizontal[:, 0] = turn * horizontal[:, 0] % 360
    cuts = (tuple(sorted(map(tuple, cut.tolist()))) for cut in (horizontal, vertical))
    return TwoCuts(peak_dbi, *cuts)


def _sections(text: Text) -> tuple[float, dict[str, _Block]]:
    """The peak gain in dBi, and both blocks. Other keys, such as NAME and TILT, only describe."""
    peak_dbi, block, blocks = None, None, dict[str, _Block]()
    for number, written in enumerate(text.lines, 1):
        line = written.replace('"', "").strip().rstrip(",;\t ")
        if not line or line.startswith(("#", "//", "!")):
            continue
        key = _KEY.fullmatch(line)
        name = key[1].upper() if key else None
        if key and name == "GAIN":
            if peak_dbi is not None:
                raise fault(text.path, number, "GAIN comes twice. Keep one antenna in a file.")
            peak_dbi = _peak_dbi(text.path, number, key[2])
        elif key and name and (not key[2] or key[2].isdecimal()):
            if name in blocks:
                raise fault(text.path, number, f"{name} comes twice. Keep one antenna in a file.")
            block = blocks[name] = _Block(name, number, int(key[2]) if key[2] else None)
        elif block and not (line[0].isalpha() and len(block.rows) >= (block.count or 0)):
            cells = (
                re.split(r"\s*;\s*|,?\s+", line) if re.search(r"[\s;]", line) else line.split(",")
            )
            if len(cells) != 2:
                raise fault(
                    text.path,
                    number,
                    f"{line[:40]!r} is not an angle and an attenuation. Mend the row.",
                )
            block.lines.append(number)
            block.rows.append(cells)
    missing = ["GAIN"] * (peak_dbi is None) + [name for name in CUTS if name not in blocks]
    if peak_dbi is None or missing:
        raise fault(
            text.path,
            None,
            f"it has no {' and no '.join(missing)}. A Planet file has a line such as 'GAIN 17 dBi' "
            "and the blocks 'HORIZONTAL 360' and 'VERTICAL 360'. Download or export it again.",
        )
    return peak_dbi, blocks


def _peak_dbi(path: Path, line: int, written: str) -> float:
    found = _GAIN.fullmatch(written)
    if not found or not numbers.is_number(found[2]):
        raise fault(
            path, line, f"GAIN {written[:40]!r} is not a gain. Write it as '17 dBi' or '14.85 dBd'."
        )
    is_dbi = (found[1] or found[3] or "dBd").lower() == "dbi"
    peak_dbi = float(numbers.parse(path, [line], [[found[2]]], ".,")[0, 0])
    peak_dbi += 0.0 if is_dbi else DIPOLE_DBI
    if not LEAST_GAIN_DBI <= peak_dbi <= MOST_GAIN_DBI:
        raise fault(path, line, f"no antenna has a gain of {peak_dbi:g} dBi. Mend GAIN.")
    return peak_dbi


def _cut(text: Text, block: _Block) -> Array:
    """(n, 2) different angles from 0 to below 360, and their attenuations."""
    path, name, n_rows = text.path, block.name, len(block.rows)
    if not n_rows or block.count not in (None, n_rows):
        raise fault(
            path,
            block.line,
            f"{name} should have {block.count or 'some'} rows, and has {n_rows}. The file is "
            "damaged or cut short: download or export it again.",
        )
    columns = [list(column) for column in zip(*block.rows, strict=True)]
    if block.lines[-1] == len(text.lines):
        numbers.refuse_cut_number(text, columns[1])
    angle_deg, loss_db = numbers.parse(path, block.lines, columns, ".,").T
    if (loss_db <= 0).all():  # some vendors write the gain relative to the peak
        loss_db = np.abs(loss_db)
    is_sound = (np.abs(angle_deg) <= 360) & (loss_db >= -0.5) & (loss_db <= MOST_LOSS_DB)
    for row in np.flatnonzero(~is_sound)[:1]:
        raise fault(
            path,
            block.lines[row],
            f"{' '.join(block.rows[row])!r} should be an angle of 0 to 360 degrees and an "
            f"attenuation of 0 to {MOST_LOSS_DB:g} dB below GAIN. Mend the row.",
        )
    for row in np.setdiff1d(np.arange(n_rows), np.unique(angle_deg, return_index=True)[1])[:1]:
        raise fault(path, block.lines[row], f"the angle {angle_deg[row]:g} comes twice. Mend it.")
    angle_deg, first = np.unique(angle_deg % 360, return_index=True)  # 360 may repeat 0
    gaps_deg = np.diff(angle_deg, append=angle_deg[0] + 360)
    if gaps_deg.max() > WIDEST_GAP_DEG:
        raise fault(
            path,
            block.line,
            f"{name} has no value in the {gaps_deg.max():g} degrees after "
            f"{angle_deg[gaps_deg.argmax()]:g}. Export the whole circle, in degrees.",
        )
    return np.column_stack([angle_deg, loss_db[first]])
