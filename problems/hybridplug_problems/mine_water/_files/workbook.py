"""Reading and writing the sheets of an .xlsx workbook."""

from __future__ import annotations

import datetime
import warnings
import zipfile
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import closing
from pathlib import Path
from typing import Any

import openpyxl
from openpyxl.cell import WriteOnlyCell
from openpyxl.styles import Font
from openpyxl.utils import get_column_letter

from hybridplug import InputError
from hybridplug_problems._tables import Cell, Row, Table, marks_in, place

MAX_UNPACKED_BYTES = 200_000_000
MAX_ROWS = 1_048_576  # Excel's own


def read_workbook(path: Path, wanted: Callable[[str], object]) -> dict[str, Table]:
    """Every sheet by its title; one that is not `wanted` comes without rows."""
    try:
        with zipfile.ZipFile(path) as archive:
            unpacked = sum(member.file_size for member in archive.infolist())
        if unpacked > MAX_UNPACKED_BYTES:
            raise InputError(
                f"{path} unpacks to over the limit of {MAX_UNPACKED_BYTES // 10**6} MB."
            )
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions that openpyxl drops
            return dict(_tables(path, wanted))
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror or error}.") from None
    except Exception as error:  # a damaged file fails in zipfile, zlib, XML or openpyxl
        raise InputError(
            f"{path} is damaged, has a password or is not an .xlsx workbook ({error}). "
            "Open it and save it as .xlsx."
        ) from error


def _tables(path: Path, wanted: Callable[[str], object]) -> Iterator[tuple[str, Table]]:
    with (
        closing(openpyxl.load_workbook(path, read_only=True)) as typed,
        closing(openpyxl.load_workbook(path, read_only=True, data_only=True)) as computed,
    ):
        for sheet in typed.worksheets:
            source = f"{path}, sheet {sheet.title!r}"
            rows = _rows(sheet, computed[sheet.title], source) if wanted(sheet.title) else []
            yield sheet.title, Table(source, rows, marks_in(rows))


def _rows(typed: Any, computed: Any, source: str) -> list[Row]:
    grid = _filled_cells(typed)
    formulas = [at for at, cell in grid.items() if cell.data_type == "f"]
    results = _filled_cells(computed) if formulas else {}
    for line, column in formulas:
        if (line, column) not in results:
            raise InputError(
                f"{place(source, line, column)}: the formula has no stored result. "
                "Open the workbook in a spreadsheet program and save it."
            )
        grid[line, column] = results[line, column]
    lines: dict[int, list[Cell]] = {}
    for (line, column), cell in grid.items():
        if (value := _plain(cell.value)) != "":
            cells = lines.setdefault(line, [])
            cells += [""] * (column - len(cells)) + [value]
    return [Row(line, cells) for line, cells in lines.items()]


def _filled_cells(sheet: Any) -> dict[tuple[int, int], Any]:
    sheet.reset_dimensions()  # many programs declare a wrong size
    return {
        (cell.row, cell.column - 1): cell
        for row in sheet.iter_rows()
        for cell in row
        if cell.value is not None or cell.data_type == "str"  # a formula that gave ""
    }


def _plain(value: object) -> Cell:
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, int | float):
        return float(value)
    if isinstance(value, datetime.datetime):
        return value.isoformat(" ", "minutes").removesuffix(" 00:00")
    return "" if value is None else str(value).strip()


def write_workbook(path: Path, sheets: Mapping[str, Sequence[Sequence[Cell | None]]]) -> None:
    """The first row of each sheet is its header."""
    if any(len(rows) > MAX_ROWS for rows in sheets.values()):
        raise InputError(f"A sheet holds at most {MAX_ROWS:,} rows. Write a .csv file instead.")
    book = openpyxl.Workbook(write_only=True)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        sheet.freeze_panes = "A2"
        for column in range(len(rows[0])):
            texts = (row[column] for row in rows[:200] if column < len(row))
            width = max(len(text.encode("gb18030")) for text in texts if isinstance(text, str))
            sheet.column_dimensions[get_column_letter(column + 1)].width = min(
                max(width + 3, 11), 70
            )
        for index, row in enumerate(rows):
            sheet.append([_cell(sheet, value, bold=index == 0) for value in row])
    book.save(path)


def _cell(sheet: Any, value: Cell | None, *, bold: bool) -> Any:
    if not isinstance(value, str) or not value:
        return None if value == "" else value
    if value[0].isalnum() and not bold:
        return value  # much faster than a cell of its own
    cell = WriteOnlyCell(sheet, value)
    cell.data_type = "s"  # openpyxl would store "=..." as a formula and "#N/A" as an error
    if value[0] in "=+-@":
        cell.quotePrefix = True  # it stays text when the cell is edited, too
    if bold:
        cell.font = Font(name="Calibri", size=11, bold=True)
    return cell
