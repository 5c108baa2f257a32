"""Writing an .xlsx workbook in which names stay text."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import openpyxl
from openpyxl.cell import WriteOnlyCell
from openpyxl.packaging.custom import StringProperty
from openpyxl.styles import Alignment, Font
from openpyxl.utils import get_column_letter

from hybridplug import InputError
from hybridplug.tables import Cell

MAX_ROWS = 1_048_576  # Excel's own
_WIDEST = 100


def write_workbook(
    path: Path, sheets: Mapping[str, Sequence[Sequence[Cell]]], properties: Mapping[str, str]
) -> None:
    """The first row of each sheet is its header."""
    if any(len(rows) > MAX_ROWS for rows in sheets.values()):
        raise InputError(f"A sheet holds at most {MAX_ROWS:,} rows. Write a .csv file instead.")
    book = openpyxl.Workbook(write_only=True)
    for name, value in properties.items():
        book.custom_doc_props.append(StringProperty(name=name, value=value))
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        sheet.freeze_panes = "A2"
        for column in range(len(rows[0])):
            texts = (row[column] for row in rows[:200] if column < len(row))
            width = max(len(text.encode("gb18030")) for text in texts if isinstance(text, str))
            sheet.column_dimensions[get_column_letter(column + 1)].width = min(
                max(width + 3, 11), _WIDEST
            )
        for index, row in enumerate(rows):
            sheet.append([_cell(sheet, value, bold=index == 0) for value in row])
    book.save(path)


def _cell(sheet: Any, value: Cell, *, bold: bool) -> Any:
    if not isinstance(value, str) or not value:
        return None if value == "" else value
    if value[0].isalnum() and not bold and len(value) < _WIDEST:
        return value  # much faster than a cell of its own
    cell = WriteOnlyCell(sheet, value)
    cell.data_type = "s"  # openpyxl would store "=..." as a formula and "#N/A" as an error
    if value[0] in "=+-@":
        cell.quotePrefix = True  # it stays text when the cell is edited, too
    if len(value) >= _WIDEST:
        cell.alignment = Alignment(wrap_text=True, vertical="top")
    if bold:
        cell.font = Font(name="Calibri", size=11, bold=True)
    return cell
