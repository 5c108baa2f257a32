"""Finding a site's tables among the sheets of a workbook or the files of a folder."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from hybridplug import InputError
from hybridplug.tables import Row, Table, marks_in, read_table
from hybridplug_problems.mine_water._model.names import closest, key, listed, visible
from hybridplug_problems.mine_water._reading.headings import known_heading
from hybridplug_problems.mine_water._reading.limit_words import looks_like_a_limit

SHEETS = ("settings", "pools", "points", "periods", "demand", "usage", "routes", "limits", "bought")
TEXT_SUFFIXES = (".csv", ".tsv", ".txt")
MAX_FILE_BYTES = 50_000_000

_GUESSED = {"cp1252": "Windows-1252", "gb18030": "GBK"}
_GLANCE_BYTES = 1_000_000
_GLANCE_ROWS = 50
_HOW_TO_MARK = "If it holds only remarks, start its name with 'note'."
_LONGEST_LABEL = 8  # words; more make a sentence
_FIGURE = re.compile(r"=|[<>≤≥= ]*\.?\d")  # a formula has not been worked out here
# Remarks, old copies, and the sheets of a plan that speak of limits.
_SET_ASIDE = re.compile(
    r"(?:^|- )(?:note|comment|remark|read ?me|备注)|\b(?:old|backup|archive|copy)\b"
    r"|(?:site and notes|pool use|binding limits|pools by points|by period|trade-off|shortfall)$"
)
_TELLING_HEADINGS = {
    "": ("period", "pool", "point", "tonnes"),  # an earlier plan
    "routes": ("pool", "point"),
    "limits": ("period", "pool"),
    "usage": ("point", "rate", "quantity"),
    "bought": ("source", "price"),
    "settings": ("setting", "value"),
}


def sheet_named(title: str) -> str | None:
    """The sheet that `title` means. Spreadsheets export the sheet "pools" as "Book - pools"."""
    last = key(title).rpartition("-")[2].strip().replace("bought water", "bought")
    return next((one for one in SHEETS if one.removesuffix("s") == last.removesuffix("s")), None)


def load_tables(path: Path, encoding: str | None, notes: list[str]) -> dict[str, Table]:
    tables: dict[str, Table] = {}
    for title, stored in _all_tables(path, encoding, notes):
        sheet, table = sheet_named(title), _as_shown(stored)
        if sheet is None:
            _refuse_unread_limits(title, table)
            notes.append(f"{table.source} is not read.{_advice(title, table)}")
        elif sheet in tables:
            raise InputError(f"{tables[sheet].source} and {table.source} both hold the {sheet}.")
        elif not table.rows:
            notes.append(f"{table.source} is empty.")
        else:
            tables[sheet] = table
            if encoding is None and (guess := _GUESSED.get(table.encoding or "")):
                notes.append(f"{table.source} is read as {guess}. Check the names in it.")
    return {
        sheet: replace(table, decimal_marks=table.decimal_marks or _shared_marks(table, tables))
        for sheet, table in tables.items()
    }


def _as_shown(table: Table) -> Table:
    """Without escapes and invisible characters, and the cells and rows that held nothing else."""
    rows = []
    for line, stored in table.rows:
        cells = [visible(cell) if isinstance(cell, str) else cell for cell in stored]
        while cells and cells[-1] == "":
            cells.pop()
        if cells:
            rows.append(Row(line, cells))
    return replace(table, rows=rows, decimal_marks=marks_in(rows))


def _refuse_unread_limits(title: str, table: Table) -> None:
    """A sheet that is not read must not be named like a limit, nor have one above a figure."""
    rows = table.rows[:_GLANCE_ROWS]
    is_plan = rows and set(_TELLING_HEADINGS[""]) <= set(rows[0].cells)
    if is_plan or _SET_ASIDE.search(key(title)):
        return
    advice = (
        f"looks like a limit, but only the sheets {listed(SHEETS, most=len(SHEETS))} are read. "
        f"Move it to one of them, or rename this one. {_HOW_TO_MARK}"
    )
    if rows and looks_like_a_limit(title):
        raise InputError(f"{table.source}: its name {advice}")
    if table.source.lower().endswith(".txt"):  # prose, or what the command printed
        return
    for index, row in enumerate(rows):
        for column, text in enumerate(map(str, row.cells)):
            near = [row.text(column + 1), *(below.text(column) for below in rows[index + 1 :])]
            is_label = len(text.split()) <= _LONGEST_LABEL and not text.startswith("=")
            if is_label and looks_like_a_limit(text) and any(map(_FIGURE.match, near)):
                raise table.error(row, column, f"{text!r} {advice}")


def _advice(title: str, table: Table) -> str:
    if meant := closest(title, SHEETS, cutoff=0.7):
        return f" Did you mean to call it {meant!r}?"
    for row in table.rows[:10]:
        for sheet, headings in _TELLING_HEADINGS.items():
            if {known_heading(str(cell), headings) for cell in row.cells} >= set(headings):
                return sheet and f" Its columns are those of {sheet!r}: to use it, call it that."
    return ""


def _shared_marks(table: Table, tables: Mapping[str, Table]) -> frozenset[str]:
    """Among sheets that were saved alike, 0,5 in one explains 1,500 in another."""
    alike = [other for other in tables.values() if other.separator == table.separator]
    return frozenset().union(*(other.decimal_marks for other in alike))


def _all_tables(path: Path, encoding: str | None, notes: list[str]) -> Iterator[tuple[str, Table]]:
    if path.is_dir():
        yield from _files_in(path, encoding, notes)
    elif not path.exists():
        raise InputError(f"There is no file or folder {path}.")
    elif path.suffix.lower() in (".xlsx", ".xlsm"):
        from hybridplug_problems.mine_water._reading.workbook import read_workbook

        yield from read_workbook(path, sheet_named, _GLANCE_ROWS, notes).items()
    elif path.suffix.lower() in TEXT_SUFFIXES:
        raise InputError(f"{path} is one table, and a site has several. Name their folder.")
    else:
        raise InputError(f"{path} is not a site. Save it as .xlsx, or as a folder of CSV files.")


def _files_in(folder: Path, encoding: str | None, notes: list[str]) -> Iterator[tuple[str, Table]]:
    for file in sorted(folder.iterdir()):
        if file.name.startswith((".", "~")):
            continue
        if file.suffix.lower() not in TEXT_SUFFIXES or not file.is_file():
            advice = " In a folder, save each table as CSV." if sheet_named(file.stem) else ""
            is_table = file.suffix.lower() in (".xlsx", ".xlsm", ".xls", ".ods")
            is_saved = any(file.with_suffix(suffix).exists() for suffix in TEXT_SUFFIXES)
            if sheet_named(file.stem) == "limits" and is_table and not is_saved:
                raise InputError(f"{file} holds limits, but is not read.{advice} {_HOW_TO_MARK}")
            notes.append(f"{file} is not read.{advice}")
        elif sheet_named(file.stem):
            yield file.stem, read_table(file, encoding=encoding, max_bytes=MAX_FILE_BYTES)
        else:
            table = Table(str(file), [])
            with suppress(InputError):  # it is looked at only to say what it may be
                table = read_table(file, encoding=encoding, max_bytes=_GLANCE_BYTES)
            yield file.stem, table
