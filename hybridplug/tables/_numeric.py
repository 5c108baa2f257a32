"""Tables that hold only numbers, with or without a header."""

import os
import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import islice
from pathlib import Path
from statistics import mode

import numpy as np
from numpy.typing import NDArray

from hybridplug._base.errors import InputError
from hybridplug.tables._decoding import MAX_BYTES, read_text
from hybridplug.tables._spelling import readings
from hybridplug.tables._table import (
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
_NO_VALUE = re.compile(r"|[-–—]+|nan|n/?a|#n/a|null|none", flags=re.IGNORECASE)
_SUMMARY = re.compile(r"((grand )?total|sum|mean|average|合计|总计|平均)s?:?", flags=re.IGNORECASE)
_TOUCHING = re.compile(r"[-+]?\d*\.\d+([ED][-+]\d+)?([-+]\d*\.\d+([ED][-+]\d+)?)+", re.IGNORECASE)
_UNIT = re.compile(
    r"[(\[].*[)\]]|[^/]+/[^/]+|-+|[kcm]?m|ft|f|feet|met(er|re)s?|[muµμ]?s(ec(ond)?s?)?|米|毫?秒",
    flags=re.IGNORECASE,
)


@dataclass(frozen=True)
class Numbers:
    """`values` is (rows, columns), finite but for `blank`. `header` is () or a name per column.

    A row of units under the names becomes part of them, as in "top (m)".
    """

    source: str
    header: tuple[str, ...]
    values: NDArray[np.float64]
    lines: Sequence[int]
    faults: Mapping[int, InputError] = field(default_factory=dict)
    """For each column that holds text, the error for whoever needs its numbers."""

    def column(self, column: int) -> NDArray[np.float64]:
        if column in self.faults:
            raise self.faults[column]
        return self.values[:, column]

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
    whole, _ = read_text(Path(path), max_bytes=max_bytes, lenient=True)
    return numbers_in(whole, str(path), columns=columns, blank=blank)


def numbers_in(
    whole: str, source: str, *, columns: Collection[int] | None = None, blank: float | None = None
) -> Numbers:
    """As `read_numbers`, for a text with \\n line ends. Errors name it as `source`."""
    text, separator = find_separator(_COMMENT.sub("", whole), _SEPARATORS)
    above, sample = _head(text, separator, source)
    if separator == "," and _is_one_column(above, sample, columns, source):
        separator = ";"
        above, sample = _head(text, separator, source)
    marks = marks_in(sample)
    is_bare_column = all(len(row.cells) == 1 for row in sample) and "," not in marks
    table = Table(source, sample, marks, " " if is_bare_column else separator)

    first, widths = sample[0].line, [len(row.cells) for row in sample]
    width = mode(widths) if blank is None else max(widths)
    if columns is not None and width not in columns:
        wanted = " or ".join(map(str, sorted(columns)))
        raise InputError(f"{source}, row {first}: found {width} column(s), expected {wanted}.")
    body = _read_at_once(text, separator, table, width)
    if body is None:
        rows = [row for row in split_rows(text, separator, source) if row.line >= first]
        body = _read_by_cell(replace(table, rows=rows, decimal_marks=marks_in(rows)), width, blank)
    return Numbers(source, _header(whole, separator, first, width), *body)


def read_named_columns(path: str | os.PathLike[str]) -> Numbers:
    """As `read_numbers`, but under a header any column may hold text. A gap is NaN.

    Rows of totals at the end are left out.
    """
    source = str(path)
    whole, _ = read_text(Path(path), lenient=True)
    text, separator = find_separator(_COMMENT.sub("", whole), _SEPARATORS)
    rows = list(split_rows(text, separator, source))
    counts = [sum(bool(readings(str(cell))) for cell in row.cells) for row in rows[:SAMPLE_ROWS]]
    words = [n for n, count in enumerate(counts[:-1]) if not count and len(rows[n].cells) > 1]
    full = next((n for n, count in enumerate(counts) if count > 1 and words and n > words[0]), 0)
    body = rows[max((n + 1 for n in words if n < full), default=len(rows)) :]
    while body and len(body[0].cells) == 1 and not readings(body[0].text(0)):
        del body[0]  # a rule or a subtitle
    while body and any(_SUMMARY.fullmatch(str(cell)) for cell in body[-1].cells):
        del body[-1]
    widths = [len(row.cells) for row in body]
    header = _header(whole, separator, body[0].line, max(widths), wider=True) if body else ()
    if not header:
        return read_numbers(path, blank=np.nan)
    table = Table(source, body, marks_in(body), separator)
    values, faults = np.full((len(body), len(header)), np.nan), dict[int, InputError]()
    for index, row in enumerate(body):
        if separator == " " and len(row.cells) < len(header) and row is not body[-1]:
            raise table.error(row, 0, "a cell is missing, and spaces do not show which one.")
        for column in range(len(row.cells)):
            if column not in faults and not _NO_VALUE.fullmatch(row.text(column)):
                try:
                    values[index, column] = table.number(row, column)
                except InputError as error:
                    faults[column] = error
    return Numbers(source, header, values, [row.line for row in body], faults)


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


def _is_pandas_header(row: Row) -> bool:
    """What pandas writes above an index and columns that have no names."""
    return list(row.cells) == ["", *map(str, range(len(row.cells) - 1))]


def _is_data(row: Row) -> bool:
    if _is_pandas_header(row):
        return False
    cells = [str(cell) for cell in row.cells if cell]
    return all(readings(cell) or _NOT_FINITE.fullmatch(cell) for cell in cells)


def _refuse_damaged_first_row(above: list[Row], sample: list[Row], source: str) -> None:
    """A typing slip in the first row of numbers must not pass for a header."""
    for row in above:
        for column in (i for i, cell in enumerate(row.cells) if _TOUCHING.fullmatch(str(cell))):
            if all(readings(str(cell)) or _TOUCHING.fullmatch(str(cell)) for cell in row.cells):
                Table(source, [row], frozenset(".")).number(row, column)
    alike = [row for row in above if len(row.cells) == len(sample[0].cells)]
    if not alike or alike[-1] is not above[-1] or _is_pandas_header(above[-1]):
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


def _header(
    text: str, separator: str, first: int, width: int, *, wider: bool = False
) -> tuple[str, ...]:
    """The nearest line above the numbers, comment or not, that has a name for each column."""
    lines: list[list[str]] = []
    for line in reversed(text.split("\n", first - 1)[: first - 1]):
        line = re.sub(rf"^#(?=[{re.escape(separator.strip() or ',')}])", "no", line).lstrip("#%/ ")
        if separator == " " and not line.startswith(("(", "[")):
            line = re.sub(r" +(?=[(\[])", "", line)  # keeps a unit with its name
        if not line.lower().startswith("sep="):
            for row in split_rows(line, separator, None):
                unnamed_last = len(row.cells) + 1 == width == line.count(separator) + 1 > 2
                lines.append([*map(str, row.cells), *[""] * unnamed_last])
    for cells, above in zip(lines, [*lines[1:], []], strict=False):
        if _are_units(cells) and len(above) >= max(width, len(cells)):
            units = [cell.strip("()[]-") for cell in cells] + [""] * len(above)
            cells = [f"{a} ({unit})" if unit else a for a, unit in zip(above, units, strict=False)]
        if len(cells) == width or (wider and len(cells) > width):
            return tuple(cells)
    return ()


def _are_units(cells: list[str]) -> bool:
    filled = [cell for cell in cells if cell]
    return 2 * sum(bool(_UNIT.fullmatch(cell)) for cell in filled) >= len(filled)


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
