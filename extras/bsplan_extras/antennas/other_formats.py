"""Telling which format an antenna file has, if it is sound but not Planet's."""

import re
from pathlib import Path

HOW_TO_CONVERT = (
    "Only Planet's text format (.msi or .pln) is read. Convert the file to it, or get the vendor's "
    "Planet file of this antenna."
)
_ATOLL = (
    r"(?<![\d.])2\s+0\s+0\s+\d+\s+0[.,]?0*\s+-?\d"  # two cuts, of which the first is horizontal
)
_BY_CONTENT = {
    _ATOLL: "an Atoll antenna table",
    r"(?m)^\s*(REVNUM|ANTMAN|PATCUT)\s*:": "an NSMA or TIA-804 antenna file",
    r"begin_<parameters>": "a Wireless InSite antenna file",
    r"\A\s*(-?\d+([.,]\d*)?[ \t]*\n\s*+){359}": "a Radio Mobile antenna file",
    r"\A\s*%PDF": "a PDF document",
    r"(?i)\A\s*<(!doctype html|html)": "a web page",
    r"\A\s*<[?\w]": "an XML file",
    r"\A\s*(\{\s*\"|\[\s*[{\[])": "a JSON file",
}
_BY_SUFFIX = {
    ".pafx .paf": "an Infovista Planet antenna archive",
    ".xlsx .xls .ods": "a workbook",
    ".pat": "an EDX antenna file",
    ".az .el": "a SPLAT! antenna file",
    ".apa .apb .ahb": "a WinProp antenna file",
    ".ffd .ffe .ffs": "a field solver's far-field file",
}


def other_format(path: Path) -> str | None:
    """What the file is and what to do with it; None if it may be a Planet file."""
    with path.open("rb") as file:
        head = file.read(50_000)
    start = head.replace(b"\0", b"").decode("ascii", errors="ignore").replace("\r", "\n")
    if re.search(r"(?im)^[ \t\"]*(HORIZONTAL|VERTICAL)[ \t\":=;,\d]*$", start):
        return None
    kinds = [kind for ends, kind in _BY_SUFFIX.items() if path.suffix.lower() in ends.split()]
    if not kinds and head.startswith((b"PK\x03\x04", b"\x1f\x8b", b"Rar!", b"7z\xbc")):
        return "this is an archive. Unpack it, and name the Planet files (.msi or .pln) in it."
    kinds += [kind for sign, kind in _BY_CONTENT.items() if re.search(sign, start)]
    return f"this seems to be {kinds[0]}. {HOW_TO_CONVERT}" if kinds else None
