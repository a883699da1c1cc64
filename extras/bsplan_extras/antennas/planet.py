"""Reading a vendor's antenna pattern from a Planet file (.msi or .pln)."""

import glob
import os
import re
import warnings
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from bsplan import checks
from bsplan.checks import Array
from bsplan_extras.antennas.other_formats import HOW_TO_CONVERT, other_format
from bsplan_extras.antennas.patterns import TwoCuts
from bsplan_extras.io.text import numbers
from bsplan_extras.io.text.decoding import Text, check_file, fault, read_text

MAX_BYTES = 2_000_000
MAX_FILES = 200  # in one set
SUFFIXES = (".msi", ".pln")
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
_STATED_TILT = re.compile(
    r"\W*(?:ELEC[A-Z]*[_ ]?(?:DOWN)?TILT|E[_ -]?TILT|TILT(?:\W+ELECTRICAL)?)"
    r"(?:\W*deg[a-z]*)?\W+?(\d++(?:[.,]\d+)?+)(?!\s*(?:-|to|\.\.)\s*\d)",  # but no range
    re.IGNORECASE,
)
_NAMED_TILT = re.compile(r"(?<![^\W_])(?:(\d\d?)D?T|[DE]?T(\d\d?))(?![^\W_])", re.IGNORECASE)


@dataclass
class _Block:
    """The rows of one cut as they are written, and the `count` that its heading announces."""

    name: str
    line: int
    count: int | None
    lines: list[int] = field(default_factory=list)
    rows: list[list[str]] = field(default_factory=list)


def read_patterns(path: str | os.PathLike[str], **options: bool) -> dict[Path, TwoCuts]:
    """The pattern of a file, of each Planet file in a folder, or of each that a * or ? matches."""
    found = [place := _path(path)]
    if place.is_dir():
        found = [each for each in place.iterdir() if each.suffix.lower() in SUFFIXES]
    elif not place.exists() and re.search(r"[*?]", str(place)):
        found = list(map(Path, glob.glob(str(place).replace("[", "[[]"))))
    if len(found) != 1:  # macOS leaves a hidden twin beside each file that it copies
        found = [each for each in found if not each.name.startswith(".")]
    if not 0 < len(found) <= MAX_FILES:
        raise fault(
            place,
            None,
            f"this gives {len(found) or 'no'} Planet files. Name one antenna's files, one for each "
            'electrical tilt, as in "antennas/panel_*T.msi".',
        )
    return {each: read_pattern(each, **options) for each in sorted(found)}


def read_pattern(
    path: str | os.PathLike[str], *, clockwise: bool = True, downwards: bool = True
) -> TwoCuts:
    """The pattern in a Planet file: a line GAIN, and the blocks HORIZONTAL and VERTICAL.

    GAIN is in dBd, over a dipole, unless it says dBi. A block's rows give an angle in degrees and
    the attenuation there in dB. The vertical rows hold the antenna's electrical tilt.

    Args:
        clockwise: whether the horizontal angles run clockwise as seen from above. A file does not
            say. It matters only for a pattern whose left and right differ.
        downwards: whether the vertical angles grow downwards from the horizon, as is usual.
    """
    turn = 1 if checks.flag("clockwise", clockwise) else -1
    dip = 1 if checks.flag("downwards", downwards) else -1
    check_file(path := _path(path), 100 * MAX_BYTES)
    if kind := other_format(path):
        raise fault(path, None, kind)
    text = read_text(path, max_bytes=MAX_BYTES)
    peak_dbi, blocks = _sections(text)
    horizontal, vertical = (_cut(text, blocks[name]) for name in CUTS)
    if (least_db := min(horizontal[:, 1].min(), vertical[:, 1].min())) > MOST_PEAK_LOSS_DB:
        raise fault(
            text.path,
            None,
            f"its least attenuation is {least_db:g} dB, where the main beam should have 0. "
            "Export the attenuation below GAIN, not the gain itself.",
        )
    if horizontal[:, 1].max() == vertical[:, 1].max() in (1, 100) and _peaks_ahead(horizontal):
        raise fault(
            text.path,
            None,
            "its rows are greatest straight ahead, so they seem to hold a relative field or "
            "power. Export the attenuation in dB below GAIN.",
        )
    horizontal[:, 0], vertical[:, 0] = turn * horizontal[:, 0] % 360, dip * vertical[:, 0] % 360
    cuts = (tuple(sorted(map(tuple, cut.tolist()))) for cut in (horizontal, vertical))
    return _with_named_tilt(TwoCuts(peak_dbi, next(cuts), next(cuts)), text, downwards)


def _path(given: object) -> Path:
    if not isinstance(given, str | os.PathLike):
        raise ValueError(f"A pattern must be the path of a .msi or .pln file, not {given!r}.")
    return Path(given).expanduser()


def _peaks_ahead(cut: Array) -> bool:
    return bool(cut[0, 1] > 0.9 * cut[:, 1].max() and cut[0, 1] >= cut[len(cut) // 2, 1])


def _with_named_tilt(pattern: TwoCuts, text: Text, downwards: bool) -> TwoCuts:
    """A measured beam is a little off its nominal tilt, by which operators' tables know the file.

    So the tilt in the header, or in a name such as "panel_06T", counts if the rows bear it out.
    """
    lines = [line for line in text.lines if re.match(r"\W*[A-Za-z]", line)]
    stated = [float(m[1].replace(",", ".")) for m in map(_STATED_TILT.match, lines) if m]
    names = [line for line in lines if re.match(r"\W*(FILE)?NAME", line, re.IGNORECASE)]
    named = _NAMED_TILT.findall(" ".join([*names, text.path.stem]))
    (upper_deg, lower_deg), beam_deg = pattern.beam_deg(), pattern.electrical_tilt_deg
    tolerance_deg = max(1.0, (lower_deg - upper_deg) / 4)
    for tilt_deg in [*stated, *(float(before or after) for before, after in named)]:
        if abs(tilt_deg - beam_deg) <= tolerance_deg:
            return replace(pattern, electrical_tilt_deg=tilt_deg)
    if stated and stated[0] and abs(stated[0] + beam_deg) <= tolerance_deg:
        remedy = f"If that tilt is downwards, read the file with downwards = {not downwards}."
        remedy = remedy.replace("True", "true").replace("False", "false")
    elif stated and stated[0]:
        remedy = f"To move the beam there, set electrical_tilts_deg = {stated[0]:g}."
    else:
        return pattern
    warnings.warn(
        f"{text.path} states a tilt of {stated[0]:g}°, and its rows, which count, put the beam "
        f"{abs(beam_deg):g}° {'above' if beam_deg < 0 else 'below'} the horizon. {remedy}",
        stacklevel=3,
    )
    return pattern


def _sections(text: Text) -> tuple[float, dict[str, _Block]]:
    """The peak gain in dBi, and both blocks. Other keys, such as NAME, only describe."""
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
        remedy = HOW_TO_CONVERT
        if missing == ["GAIN"]:
            remedy = "Add that line, with the gain from the data sheet."
        elif missing == ["VERTICAL"]:
            remedy = "It is cut short, or holds one cut only. Download it again, or export both."
        raise fault(
            text.path,
            None,
            f"it has no {' and no '.join(missing)}. A Planet file has a line such as 'GAIN 17 dBi' "
            f"and the blocks 'HORIZONTAL 360' and 'VERTICAL 360'. {remedy}",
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
    if (loss_db <= 0).all() or loss_db.min() < -3 < loss_db.max() <= 0.5:
        loss_db = np.abs(np.minimum(loss_db, 0))  # some vendors write the gain relative to the peak
    if (loss_db < -0.5).sum() > n_rows / 10:
        raise fault(
            path,
            block.line,
            f"{name} has values from {np.nanmin(loss_db):g} to {np.nanmax(loss_db):g}, so they "
            "seem to be gains in dBi or dBd. Export the attenuation below GAIN instead.",
        )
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
