"""Tables that hold only numbers, with or without a header."""

from __future__ import annotations

import os
import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from hybridplug import InputError
from hybridplug_problems._tables.decoding import MAX_BYTES, read_text
from hybridplug_problems._tables.spelling import readings
from hybridplug_problems._tables.table import (
    SAMPLE_ROWS,
    Row,
    Table,
    find_separator,
    marks_in,
    place,
    split_rows,
)

_SEPARATORS = ("\t", ";", "|", " ", ",", "，")
_NOT_FINITE = re.compile(r"[+-]?(nan|inf|infinity)|n/?a|#[A-Z/0]+[!?]?", flags=re.IGNORECASE)
_COMMENT = re.compile(r"^ *(?:#(?!N/A|[A-Z/0]+[!?])|%|//).*", flags=re.MULTILINE)


@dataclass(frozen=True)
class Numbers:
    """`values` is (rows, columns), finite but for `blank`. `header` is () or a name per column."""

    source: str
    header: tuple[str, ...]
    values: NDArray[np.float64]
    lines: Sequence[int]

    def error(self, row: int, column: int, message: str) -> InputError:
        """An error that points at the cell behind `values[row, column]`."""
        return InputError(f"{place(self.source, self.lines[row], column)}: {message}")


def read_numbers(
    path: str | os.PathLike[str],
    *,
    columns: Collection[int] | None = None,
    blank: float | None = None,
    max_bytes: int = MAX_BYTES,
) -> Numbers:
    """The numbers of a text file. Titles, empty rows and comments (#, %, //) are passed over.

    `columns` holds the column counts that the caller accepts, which also settles whether `1,5` is
    one number or two. `blank` stands in for an empty cell; without it, one is an error.
    """
    source = str(path)
    whole, _ = read_text(Path(path), max_bytes=max_bytes, lenient=True)
    text, separator = find_separator(_COMMENT.sub("", whole), _SEPARATORS)
    above, sample = _head(text, separator, source)
    if separator == "," and _is_one_column(above, sample, columns, source):
        separator = ";"
        above, sample = _head(text, separator, source)
    if all(len(row.cells) == 1 for row in sample) and "," not in marks_in(sample):
        table = Table(source, sample, marks_in(sample), " ")
    else:
        table = Table(source, sample, marks_in(sample), separator)

    first = sample[0].line
    width = max(len(row.cells) for row in sample) if blank is not None else _usual_width(sample)
    if columns is not None and width not in columns:
        wanted = " or ".join(map(str, sorted(columns)))
        raise InputError(f"{source}, row {first}: found {width} column(s), expected {wanted}.")
    body = _read_at_once(text, separator, table, width)
    if body is None:
        rows = [row for row in split_rows(text, separator, source) if row.line >= first]
        body = _read_by_cell(replace(table, rows=rows, decimal_marks=marks_in(rows)), width, blank)
    return Numbers(source, _header(whole, separator, first, width), *body)


def _head(text: str, separator: str, source: str) -> tuple[list[Row], list[Row]]:
    """The rows above the numbers, and the first rows of numbers."""
    above: list[Row] = []
    rows = split_rows(text, separator, source)
    for row in islice(rows, SAMPLE_ROWS):
        if _is_data(row):
            sample = [row, *islice(rows, SAMPLE_ROWS)]
            _refuse_damaged_first_row(above, sample, source)
            return above, sample
        above.append(row)
    raise InputError(f"{source} holds no rows of numbers. Remove any column of text.")


def _is_data(row: Row) -> bool:
    cells = [str(cell) for cell in row.cells if cell]
    return all(readings(cell) or _NOT_FINITE.fullmatch(cell) for cell in cells)


def _refuse_damaged_first_row(above: list[Row], sample: list[Row], source: str) -> None:
    """A typing slip in the first row of numbers must not pass for a header."""
    alike = [row for row in above if len(row.cells) == len(sample[0].cells)]
    if not alike or alike[-1] is not above[-1]:
        return
    row = above[-1]
    first, has_number = row.text(0), any(readings(str(cell)) for cell in row.cells)
    # A header may hold numbers too, such as the positions in "time, 0.15, 0.20".
    is_data = has_number and (len(alike) > 1 or not first or re.search("[0-9]", first))
    if is_data or re.match(r"[+-]?[.,]?[0-9]", first):
        for column in range(len(row.cells)):
            Table(source, [row], frozenset(".")).number(row, column)


def _is_one_column(
    above: list[Row], sample: list[Row], columns: Collection[int] | None, source: str
) -> bool:
    """Whether rows such as `0,25` are single numbers with a decimal comma."""
    texts = [",".join(map(str, row.cells)) for row in sample]
    if not all("," in readings(text) and "." not in text for text in texts):
        return False
    if columns is not None and (1 not in columns or 2 not in columns):
        return 1 in columns
    if above and len(above[-1].cells) == 2:
        return False
    if any(re.search(r",0[0-9]|^-0,|^[^,]*$", text) for text in texts):
        return True
    raise InputError(
        f"{place(source, sample[0].line, 0)}: {texts[0]!r} could be one number or two. "
        "Use a decimal point, or put a header with two names above two columns."
    )


def _usual_width(sample: list[Row]) -> int:
    widths = [len(row.cells) for row in sample]
    return max(widths, key=widths.count)


def _header(text: str, separator: str, first: int, width: int) -> tuple[str, ...]:
    """The nearest line above the numbers, comment or not, that has a name for each column."""
    for line in reversed(text.split("\n", first - 1)[: first - 1]):
        line = line.lstrip("#%/ ")
        if separator == " ":
            line = re.sub(r" +(?=[(\[])", "", line)  # keeps a unit with its name
        for row in split_rows(line, separator, None):
            if len(row.cells) == width and not line.lower().startswith("sep="):
                return tuple(map(str, row.cells))
    return ()


def _read_at_once(
    text: str, separator: str, sample: Table, width: int
) -> tuple[NDArray[np.float64], list[int]] | None:
    """NumPy's fast reader, where the first rows settle the decimal mark and all rows are plain."""
    if sample.decimal_marks == {","} and separator != ",":
        if "." in text.split("\n", sample.rows[0].line - 1)[-1]:
            return None
        text = text.replace(",", ".")
    elif sample.decimal_marks != {"."}:
        return None
    lines = [line.rstrip(separator + " \t") for line in text.split("\n")]
    numbers = [n for n in range(sample.rows[0].line, len(lines) + 1) if lines[n - 1]]
    try:
        values = np.loadtxt(
            [lines[n - 1] for n in numbers],
            delimiter=None if separator == " " else separator,
            comments=None,
            quotechar='"',
            ndmin=2,
        )
    except (ValueError, IndexError):
        return None
    plain = values.shape == (len(numbers), width) and np.isfinite(values).all()
    return (values, numbers) if plain else None


def _read_by_cell(
    table: Table, width: int, blank: float | None
) -> tuple[NDArray[np.float64], list[int]]:
    values = np.empty((len(table.rows), width))
    for index, row in enumerate(table.rows):
        if len(row.cells) > width:
            raise table.error(row, width, f"the other rows have only {width} column(s).")
        values[index] = [
            blank if blank is not None and not row.cell(column) else table.number(row, column)
            for column in range(width)
        ]
    return values, [row.line for row in table.rows]
