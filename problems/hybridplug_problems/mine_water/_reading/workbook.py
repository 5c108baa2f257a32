"""The sheets of an .xlsx workbook as tables."""

from __future__ import annotations

import datetime
import re
import warnings
import zipfile
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

from openpyxl.reader.excel import ExcelReader
from openpyxl.utils import range_boundaries

from hybridplug import InputError
from hybridplug.tables import Cell, Row, Table, place

MAX_UNPACKED_BYTES = 200_000_000

# openpyxl drops these in its read-only mode, and its other mode is several times slower.
_MERGED = re.compile(rb"<(?:\w+:)?mergeCell\s[^>]*?ref=[\"']([A-Z]+\d+:[A-Z]+\d+)")
_HIDDEN = re.compile(rb"<(?:\w+:)?(?:row|col)\s[^>]*?hidden=[\"'](?:1|true)")

Grid = dict[tuple[int, int], Cell]
"""By row, from 1, and column, from 0."""


@contextmanager
def opened(path: Path, *, results: bool = False) -> Iterator[Any]:
    """openpyxl's reader, with `wb` and `archive`. With `results`, formulas give their values."""
    try:
        with zipfile.ZipFile(path) as archive:
            unpacked = sum(member.file_size for member in archive.infolist())
        if unpacked > MAX_UNPACKED_BYTES:
            raise InputError(
                f"{path} unpacks to over the limit of {MAX_UNPACKED_BYTES // 10**6} MB."
            )
        reader = ExcelReader(path, read_only=True, data_only=results)
        with closing(reader.archive), warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions that openpyxl drops
            reader.read()
            for sheet in reader.wb.worksheets:
                sheet.reset_dimensions()  # many programs declare a wrong size
            yield reader
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror or error}.") from None
    except Exception as error:  # a damaged file fails in zipfile, zlib, XML or openpyxl
        raise InputError(
            f"{path} is damaged, has a password or is not an .xlsx workbook ({error}). "
            "Open it and save it as .xlsx."
        ) from error


def read_workbook(
    path: Path, wanted: Callable[[str], object], first_rows: int, notes: list[str]
) -> dict[str, Table]:
    """Every sheet by its title. One that is not `wanted` comes with its `first_rows` only."""
    tables = {}
    with opened(path) as typed, opened(path, results=True) as computed:
        parts = {sheet.name: link.target for sheet, link in typed.parser.find_sheets()}
        for sheet in typed.wb.worksheets:
            source = f"{path}, sheet {sheet.title!r}"
            if wanted(sheet.title):
                xml = typed.archive.read(parts[sheet.title])
                grid = _values(sheet, computed.wb[sheet.title], source)
                _spread_merged_cells(grid, [ref.decode() for ref in _MERGED.findall(xml)])
                if sheet.sheet_state != "visible":
                    notes.append(f"{source} is hidden, and is read like any other.")
                elif _HIDDEN.search(xml):
                    notes.append(f"{source} has hidden rows or columns, which are read too.")
            else:
                grid = _plain_cells(_filled_cells(sheet, first_rows))
                if not grid and not any(any(row) for row in sheet.values):
                    continue  # the empty sheet of a new workbook
            tables[sheet.title] = Table(source, _rows(grid))
    return tables


def _values(typed: Any, computed: Any, source: str) -> Grid:
    cells = _filled_cells(typed)
    formulas = [at for at, cell in cells.items() if cell.data_type == "f"]
    results = _filled_cells(computed) if formulas else {}
    for line, column in formulas:
        if (line, column) not in results:
            raise InputError(
                f"{place(source, line, column)}: the formula has no stored result. "
                "Open the workbook in a spreadsheet program and save it."
            )
        cells[line, column] = results[line, column]
    return _plain_cells(cells)


def _filled_cells(sheet: Any, last_row: int | None = None) -> dict[tuple[int, int], Any]:
    return {
        (cell.row, cell.column - 1): cell
        for row in sheet.iter_rows(max_row=last_row)
        for cell in row
        if cell.value is not None or cell.data_type == "str"  # a formula that gave ""
    }


def _plain_cells(cells: dict[tuple[int, int], Any]) -> Grid:
    return {at: value for at, cell in cells.items() if (value := _plain(cell)) != ""}


def _plain(cell: Any) -> Cell:
    value = cell.value
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, int | float):
        shown = cell.number_format or ""
        if "%" in shown and "%" in re.sub(r'"[^"]*"|\\.|_.', "", shown):
            return re.sub(r"(\.\d{3})$", r"\g<1>0", f"{100 * value:.15g}") + "%"  # not thousands
        return float(value)
    if isinstance(value, datetime.datetime):
        return value.isoformat(" ", "minutes").removesuffix(" 00:00")
    return "" if value is None else str(value).strip()


def _spread_merged_cells(grid: Grid, ranges: list[str]) -> None:
    """A merged cell holds for its whole range, but makes no row or column out of an empty one."""
    lines, columns = (sorted({at[axis] for at in grid}) for axis in (0, 1))
    for cells in ranges:
        left, top, right, bottom = range_boundaries(cells)
        value = grid.get((top, left - 1), "")
        for line in lines[bisect_left(lines, top) : bisect_right(lines, bottom)]:
            for column in columns[bisect_left(columns, left - 1) : bisect_left(columns, right)]:
                grid[line, column] = value  # also over what a program left hidden beneath it


def _rows(grid: Grid) -> list[Row]:
    lines: dict[int, list[Cell]] = {}
    for (line, column), value in sorted(grid.items()):
        if value != "":
            cells = lines.setdefault(line, [])
            cells += [""] * (column - len(cells)) + [value]
    return [Row(line, cells) for line, cells in lines.items()]
