"""Bytes to text: the one place that decodes a user's file."""

import codecs
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import overload

import numpy as np

MAX_BYTES = 250_000_000
MAX_LINES = 5_000_000
FALLBACK_ENCODING = "cp1252"

_CONTROL = bytes(range(9))
_MARKS = (  # UTF-32 comes first, for its little-endian mark begins with UTF-16's
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_AS_TEXT = "Save it as text, such as CSV."
_PICTURE = ("a picture", "Export the values themselves, as text or as a GeoTIFF.")
_NOT_TEXT = {
    b"PK\x03\x04": ("a workbook or a zip archive", "Save a workbook as CSV, or unpack an archive."),
    b"\xd0\xcf\x11\xe0": ("an Excel workbook", _AS_TEXT),
    b"\x1f\x8b": ("compressed", "Unpack it."),
    b"\x93NUMPY": ("a NumPy array", "If it is a map, end its name in .npy."),
    b"\x89PNG": _PICTURE,
    b"\xff\xd8\xff": _PICTURE,
    b"II*\x00": ("a TIFF raster", _AS_TEXT),
    b"MM\x00*": ("a TIFF raster", _AS_TEXT),
    b"SQLite format 3\x00": ("a GeoPackage or another database", _AS_TEXT),
    b"\x00\x00\x27\x0a": ("a shapefile", _AS_TEXT),
    b"MATLAB 5.0 MAT": ("a MATLAB file", _AS_TEXT),
    b"MATLAB 7.3 MAT": ("a MATLAB file", _AS_TEXT),
    b"\x89HDF": ("an HDF5 or NetCDF file", _AS_TEXT),
    b"PAR1\x15": ("a Parquet file", _AS_TEXT),
    b"%PDF-": ("a PDF document", "Export the table itself, as CSV."),
}


def fault(path: Path, line: int | None, message: str, counts_in: str = "line") -> ValueError:
    """The error for `message` about a file, at a line, row or feature counted from 1."""
    return ValueError(f"{path}{f', {counts_in} {line}' if line else ''}: {message}")


def damaged(path: Path, cause: object) -> ValueError:
    return fault(path, None, f"it is cut short or damaged ({cause}). Copy or export it again.")


class Lines(Sequence[str]):
    """The lines of UTF-8 `content`, decoded on demand: a list would take five times the memory."""

    def __init__(self, content: bytes) -> None:
        self._content = content
        breaks = np.flatnonzero(np.frombuffer(content, np.uint8) == ord("\n"))
        self._starts = np.concatenate([[0], breaks + 1, [len(content) + 1]])

    def __len__(self) -> int:
        return len(self._starts) - 1

    @overload
    def __getitem__(self, index: int) -> str: ...
    @overload
    def __getitem__(self, index: slice) -> list[str]: ...
    def __getitem__(self, index: int | slice) -> str | list[str]:
        found = range(len(self))[index]
        if isinstance(found, int):
            return self._between(found, found + 1)
        if found and found.step == 1:
            return self._between(found.start, found.stop).split("\n")
        return [self[i] for i in found]

    def __iter__(self) -> Iterator[str]:
        for start in range(0, len(self), 1000):
            yield from self[start : start + 1000]

    def _between(self, start: int, stop: int) -> str:
        return self._content[self._starts[start] : self._starts[stop] - 1].decode()


@dataclass(frozen=True)
class Text:
    """A file's lines. `guessed` says that its encoding was neither marked, UTF-8 nor given."""

    path: Path
    lines: Sequence[str]
    guessed: bool

    @property
    def ends_mid_line(self) -> bool:
        return bool(self.lines[-1].strip())


def cut_short(text: Text) -> ValueError:
    return fault(
        text.path,
        len(text.lines),
        "the file seems to stop in the middle of its last number. Copy or export it again; "
        "if it is whole, end this line with a line break.",
    )


def check_file(path: Path, max_bytes: int = MAX_BYTES) -> None:
    if not path.is_file():
        cause = "this is not a file" if path.exists() else "there is no such file"
        raise fault(path, None, f"{cause}. Check the path.")
    if (size := path.stat().st_size) > max_bytes:
        raise fault(
            path,
            None,
            f"it has {size / 1e6:,.0f} MB, and the limit is {max_bytes / 1e6:,.0f} MB. "
            "Check that it is the right file, or export only the part that is needed.",
        )
    if size == 0:
        raise fault(path, None, "the file is empty. Save or export it again.")


def read_text(path: Path, encoding: str | None = None, max_bytes: int = MAX_BYTES) -> Text:
    """Decode by the byte-order mark, else as UTF-8, else in `encoding` or Windows-1252."""
    check_file(path, max_bytes)
    content = path.read_bytes()
    for signature, (kind, remedy) in _NOT_TEXT.items():
        if content.startswith(signature):
            raise fault(path, None, f"this is {kind}, not text. {remedy}")
    text, guessed = decode(path, content, encoding)
    content = text.encode(errors="replace")
    del text
    # Not splitlines(): it also breaks at form feeds and the like, and editors do not.
    content = content.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    if controls := [index for code in _CONTROL if (index := content.find(code)) >= 0]:
        line = content.count(b"\n", 0, min(controls)) + 1
        raise fault(path, line, "the file is binary or damaged here. Export it again as text.")
    if content.count(b"\n") > MAX_LINES:
        raise fault(path, None, f"the limit is {MAX_LINES:,} lines. Export fewer points.")
    return Text(path, Lines(content), guessed)


def decode(path: Path, content: bytes, encoding: str | None = None) -> tuple[str, bool]:
    """The text, and whether its encoding was guessed."""
    marked, guessed = _marked_encoding(content), False
    try:
        text = content.decode(marked or "utf-8")
    except UnicodeDecodeError:
        if stated := marked or encoding:
            text = _decode_or_refuse(path, content, stated)
        else:
            text, guessed = _best_guess(content), True
    return text.lstrip("\ufeff").rstrip("\x1a"), guessed


def _marked_encoding(content: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    # Without a mark, UTF-16 shows in the zero half of each ASCII character.
    even, odd = content[:4096:2].count(0), content[1:4096:2].count(0)
    if max(even, odd) > min(len(content), 4096) / 4 > min(even, odd):
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


def _best_guess(content: bytes) -> str:
    """UTF-8 if it has only stray bytes, else Windows-1252. Numbers read the same in any case."""
    text = content.decode(errors="replace")
    n_stray, n_ascii = text.count("\ufffd"), len(text.encode("ascii", errors="ignore"))
    if len(text) - n_ascii > 2 * n_stray:
        return text
    return content.decode(FALLBACK_ENCODING, errors="replace")


def _decode_or_refuse(path: Path, content: bytes, encoding: str) -> str:
    try:
        return content.decode(encoding)
    except UnicodeDecodeError as error:
        line = content[: error.start].decode(encoding, errors="replace").count("\n") + 1
        raise fault(
            path, line, f"the text is cut short or is not {encoding}. Save it again as UTF-8."
        ) from None
