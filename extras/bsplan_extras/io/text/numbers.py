"""Numbers as they are spelt in tables: decimal points or commas, and grouped thousands."""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path

import numpy as np

from bsplan.checks import Array
from bsplan_extras.io.text.decoding import Text, cut_short, fault

_BLANKS = {"", "nan", "-nan", "na", "n/a", "#n/a", "null", "none", "-"}
_TO_ASCII: dict[int, int | str] = {0x2212: "-", 0x221E: "inf"}
_TO_ASCII |= {code: code - 0xFEE0 for code in range(0xFF01, 0xFF5F)}  # full-width forms
_GAP = r"[ \u00a0\u202f\u2009'’]"
_EITHER_WAY = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")  # 1,250: a thousand, or about one?
_SPELLING = {
    mark: re.compile(
        rf"[+-]?(?:(?:\d+|[1-9]\d{{0,2}}(?:(?:[{group}]|{_GAP})\d{{3}})+)(?:[{mark}]\d*)?"
        rf"|[{mark}]\d+)(?:[eE][+-]?\d+)?|[+-]?(?i:inf|infinity)"
    )
    for mark, group in (".,", ",.")
}
_FILLER = re.compile(r"-?(?:9{3,}|3276[78]|65535)(?:[.,]0)?")  # often written without decimals
_GROUPING = {".": re.compile(_GAP + "|,"), ",": re.compile(_GAP + r"|\.")}

Evidence = dict[str, tuple[int, str]]  # for a decimal mark, the line and cell that first show it


def is_number(cell: str) -> bool:
    return any(spelling.fullmatch(tidy(cell)) for spelling in _SPELLING.values())


def parse(path: Path, lines: Sequence[int], columns: list[list[str]], decimals: str) -> Array:
    """The cells as numbers (n_rows, n_columns), with NaN for blanks. `Parser` has the rules."""
    return Parser(path, decimals).parse(lines, columns)


@dataclass
class Parser:
    """Turns one file's cells into numbers, all at once or block by block.

    One decimal mark holds for all cells, and any cell that can be read in only one way shows
    which. If none does, a mark in `decimals` is taken as the decimal one, and another is refused.
    `aliases` maps a format's own words, in lower case, to the numbers that stand for them.
    `flag` is a mark that may follow a number, and means nothing to us. `counts_in` is the word for
    the places that errors name: line, row or feature.
    """

    path: Path
    decimals: str = ".,"
    aliases: Mapping[str, str] = field(default_factory=dict)
    flag: str = ""
    counts_in: str = "line"
    _shown: Evidence = field(default_factory=dict, init=False)

    @property
    def mark(self) -> str | None:
        """The decimal mark, or None while there have been only whole numbers."""
        return next(iter(self._shown), None)

    def parse(self, lines: Sequence[int], columns: list[list[str]]) -> Array:
        """(n_rows, n_columns), with NaN for blanks. An error names the line."""
        if "." in self.decimals and self.mark != ",":
            with suppress(ValueError):
                return self._parse_plain(lines, columns)
        number = cache(self.number)
        with suppress(ValueError):
            return np.array([list(map(number, column)) for column in columns]).T
        columns = [[self._spelling(cell) for cell in column] for column in columns]
        self._find_mark(lines, columns)
        return np.array([list(map(number, column)) for column in columns]).T

    def number(self, cell: str) -> float:
        """One cell, if it fits the decimal mark found so far. Otherwise a bare ValueError."""
        cell, mark = self._spelling(cell), self.mark
        if cell.lower() in _BLANKS:
            return np.nan
        if not all(_SPELLING[each].fullmatch(cell) for each in mark or ".,"):
            raise ValueError(cell)
        if mark is None and _EITHER_WAY.fullmatch(cell):
            raise ValueError(cell)
        return float(_GROUPING[mark or "."].sub("", cell).replace(",", "."))

    def _parse_plain(self, lines: Sequence[int], columns: list[list[str]]) -> Array:
        joined = "".join(map("".join, columns))
        if "_" in joined:  # float("1_0") is 10
            raise ValueError
        values = np.array(columns, dtype=np.float64).T
        if "." in joined and not self._shown:
            rows = zip(lines, *columns, strict=True)
            self._shown["."] = next((n, cell) for n, *row in rows for cell in row if "." in cell)
        return values

    def _find_mark(self, lines: Sequence[int], columns: list[list[str]]) -> None:
        """Add what these cells show to the evidence, which must be for one mark at most."""
        shown = self._shown
        doubtful: Evidence = {}
        for line, *row in zip(lines, *columns, strict=True):
            for cell in row:
                marks = [mark for mark, spelling in _SPELLING.items() if spelling.fullmatch(cell)]
                if len(marks) == 1:
                    shown.setdefault(marks[0], (line, cell))
                elif _EITHER_WAY.fullmatch(cell):
                    doubtful.setdefault(cell[-4], (line, cell))
                elif not marks and cell.lower() not in _BLANKS:
                    raise self._fault(
                        line,
                        f"{cell[:40]!r} is not a number. Write a plain number there, or remove the "
                        f"{self.counts_in} if it holds no data.",
                    )
        if len(shown) == 2:
            (first_line, first), (line, cell) = sorted(shown.values())
            raise self._fault(
                line,
                f"{cell!r} has another decimal mark than {first!r} on {self.counts_in} "
                f"{first_line}. Use points or commas throughout.",
            )
        for mark, (line, cell) in doubtful.items():
            if not shown and (mark not in self.decimals or len(doubtful) == 2):
                raise self._fault(
                    line,
                    f"{cell!r} may mean {cell.replace(mark, '')} or {cell.replace(',', '.')}. Save "
                    "the numbers without thousands separators, or with two or four decimals.",
                )
        self._shown = shown or doubtful

    def _fault(self, line: int, message: str) -> ValueError:
        return fault(self.path, line, message, self.counts_in)

    def _spelling(self, cell: str) -> str:
        cell = tidy(cell).removesuffix(self.flag)
        return self.aliases.get(cell.lower(), cell)


def refuse_cut_number(text: Text, cells: list[str]) -> None:
    """`cells` end the file. The last is cut if it alone has fewer decimals and no line break."""
    *others, last = (len(re.split("[.,]", cell.strip() + ".")[1]) for cell in cells[-50:])
    is_shorter = len(others) >= 10 and len(set(others)) == 1 and last < others[0]
    is_whole = _FILLER.fullmatch(cells[-1].strip()) or not re.search(r"\d", cells[-1])
    if is_shorter and text.ends_mid_line and not is_whole:
        raise cut_short(text)


def tidy(cell: str) -> str:
    """The cell without space around it, and with plain digits and signs."""
    return cell.strip() if cell.isascii() else cell.strip().translate(_TO_ASCII)
