"""The sheets of an Excel workbook, as rows of text."""

import warnings
from pathlib import Path
from typing import Any

from bsplan_extras.io.text.containers import check_xml, unpack
from bsplan_extras.io.text.decoding import fault
from bsplan_extras.io.text.geo_extra import require

SUFFIXES = (".xlsx", ".xlsm")
MAX_CELLS = 10_000_000  # empty ones count too, for a sheet can place one cell very far out

Sheet = list[tuple[int, list[str]]]  # the rows that are not empty, each with its number


def read_sheets(path: Path, only: str | None = None) -> dict[str, Sheet]:
    """The sheet called `only`, or else every visible one. A formula gives its last saved value."""
    openpyxl = require("openpyxl", f"{path}: reading a workbook")
    for name, content in unpack(path, ("",)).items():
        # A sheet may have any name, so look at how each part starts. Excel's own .vml is no XML.
        is_markup = content.lstrip(b"\xef\xbb\xbf\xfe\xff\x00 \t\r\n").startswith(b"<")
        if is_markup and (b"<!ENTITY" in content or not name.endswith((".vml", ".svg"))):
            check_xml(path, content)
    try:
        with path.open("rb") as file, warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of styles and extensions, which we do not read
            book = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
            wanted = [
                sheet
                for sheet in book.worksheets
                if (sheet.sheet_state == "visible" if only is None else sheet.title == only)
            ]
            sheets = {sheet.title: _rows(sheet, MAX_CELLS // len(wanted)) for sheet in wanted}
    except OverflowError:
        raise fault(
            path, None, f"the limit is {MAX_CELLS:,} cells. Save only the table that is needed."
        ) from None
    except (MemoryError, PermissionError):
        raise
    except Exception as error:  # openpyxl raises many kinds of error on bad bytes
        raise fault(
            path, None, f"it is damaged or no workbook ({error}). Save it again as .xlsx or CSV."
        ) from None
    if not sheets:
        listed = ", ".join(map(repr, book.sheetnames))
        raise fault(path, None, f"it has no sheet {only!r}. Set sheet to one of {listed}.")
    return sheets


def _rows(sheet: Any, max_cells: int) -> Sheet:
    sheet.reset_dimensions()  # some programs state a size that leaves rows out
    rows, n_cells = [], 0
    for number, values in enumerate(sheet.iter_rows(values_only=True), 1):
        if (n_cells := n_cells + 1 + len(values)) > max_cells:
            raise OverflowError
        cells = ["" if value is None else str(value) for value in values]
        if "".join(cells).strip():
            rows.append((number, cells))
    return rows
