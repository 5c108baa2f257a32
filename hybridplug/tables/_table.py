"""A grid of cells that can say where each one stands in the user's file."""

import csv
import io
import os
import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from hybridplug._base.errors import InputError
from hybridplug.tables._decoding import MAX_BYTES, read_text
from hybridplug.tables._spelling import decimal_marks, parse_number, readings

Cell = str | float
"""Trimmed text, empty for an empty cell; or a number that a workbook stored as one."""

SEPARATORS = ("\t", ";", "|", ",", "，")
SAMPLE_ROWS = 200


class Row(NamedTuple):
    """A row that is not empty. `line` is its number as a spreadsheet shows it."""

    line: int
    cells: Sequence[Cell]

    def cell(self, column: int) -> Cell:
        return self.cells[column] if column < len(self.cells) else ""

    def text(self, column: int) -> str:
        cell = self.cell(column)
        return cell if isinstance(cell, str) else f"{cell:.15g}"


@dataclass(frozen=True)
class Table:
    """The rows of a file or sheet. Columns count from 0."""

    source: str
    rows: Sequence[Row]
    decimal_marks: frozenset[str] = frozenset()
    separator: str | None = None
    encoding: str | None = None

    def place(self, row: Row | None, column: int | None) -> str:
        return place(self.source, row.line if row else None, column)

    def error(self, row: Row, column: int, message: str) -> InputError:
        return InputError(f"{self.place(row, column)}: {message}")

    def number(self, row: Row, column: int, part: str | None = None) -> float:
        """The cell's number; or that in `part` of its text, such as the 5 of ≤5."""
        cell = row.cell(column) if part is None else part.strip()
        if not isinstance(cell, str):
            return cell
        if not cell:
            raise self.error(row, column, "a number is missing.")
        try:
            return parse_number(cell, self.decimal_marks, self.separator)
        except ValueError as error:
            raise self.error(row, column, str(error)) from None


def read_table(
    path: str | os.PathLike[str], *, encoding: str | None = None, max_bytes: int = MAX_BYTES
) -> Table:
    """Every row of a delimited text file, title and header included."""
    text, encoding = read_text(Path(path), encoding=encoding, max_bytes=max_bytes)
    # Tabs that only pad the cells between commas or semicolons separate nothing.
    tabbed = re.search(r"[^,;\s] *\t[\t ]*[^,;\s]", re.sub(r'"[^"]*"', "q", text[:200_000]))
    text, separator = find_separator(text, SEPARATORS if tabbed else SEPARATORS[1:])
    rows = list(split_rows(text, separator, str(path)))
    return Table(str(path), rows, marks_in(rows), separator, encoding)


def place(source: str, line: int | None, column: int | None) -> str:
    in_row = source if line is None else f"{source}, row {line}"
    return in_row if column is None else f"{in_row}, column {_letters(column)}"


def _letters(column: int) -> str:
    letters = ""
    while column >= 0:
        column, letter = divmod(column, 26)
        letters, column = chr(ord("A") + letter) + letters, column - 1
    return letters


def marks_in(rows: Sequence[Row]) -> frozenset[str]:
    return decimal_marks(cell for row in rows for cell in row.cells if isinstance(cell, str))


def find_separator(text: str, candidates: Sequence[str]) -> tuple[str, str]:
    """The text without Excel's `sep=` line, and the candidate that cuts out the most numbers."""
    if declared := re.match(r'"?sep=([^"\n])"?[,;\t]*(?=\n)', text, flags=re.IGNORECASE):
        return text[declared.end() :], declared[1]

    def merit(separator: str) -> tuple[int, int]:
        rows = islice(split_rows(text[:200_000], separator, None), SAMPLE_ROWS)
        cut = [row for row in rows if len(row.cells) > 1]
        numbers = sum(bool(readings(str(cell))) for row in cut for cell in row.cells)
        return numbers, 0 if numbers else len(cut)

    return text, max(candidates, key=merit)  # the earlier candidate wins a tie


def split_rows(text: str, separator: str, source: str | None) -> Iterator[Row]:
    """The rows, less empty ones and trailing empty cells. " " stands for any run of blanks.

    Broken quoting is an error in `source`; without one it is passed over.
    """
    lines = io.StringIO(text.replace("\t", " ") if separator == " " else text)
    records = csv.reader(lines, delimiter=separator, skipinitialspace=True)
    line = 0
    try:
        for line, record in enumerate(records, start=1):
            swallowed_the_rest = record and record[-1].endswith("\n") and text.endswith(record[-1])
            if source and swallowed_the_rest and lines.tell() == len(text):
                raise InputError(f'{source}, row {line}: a quote (") is never closed.')
            cells = [cell.strip().strip("\u200b\ufeff") for cell in record]
            while cells and not cells[-1]:
                cells.pop()
            if cells:
                yield Row(line, cells)
    except csv.Error as error:
        if source:
            raise InputError(f"{source}, row {line + 1}: {error}. Is a quote left open?") from None
