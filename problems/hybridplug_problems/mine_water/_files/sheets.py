"""Finding a site's sheets, their headers and their columns."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from hybridplug import InputError
from hybridplug_problems._tables import Cell, Row, Table, read_table
from hybridplug_problems.mine_water._names import closest, key, listed, unknown
from hybridplug_problems.mine_water._site import MAX_VALUE

SHEETS = ("settings", "pools", "points", "periods", "demand", "usage", "routes", "limits")
TEXT_SUFFIXES = (".csv", ".tsv", ".txt")
MAX_FILE_BYTES = 50_000_000
MAX_NAME_LENGTH = 200

_EMPTY = {"", "-", "–", "—", "/", "n/a"}
_TOTALS = {"total", "totals", "sum", "合计", "总计"}
_REMARKS = {"note", "notes", "comment", "comments", "remark", "remarks", "备注"}
_UNIT = re.compile(r"[(\[]([^)\]]*)[)\]]")


def sheet_named(title: str) -> str | None:
    """The sheet that `title` means. Spreadsheets export the sheet "pools" as "Book - pools"."""
    last = key(title).rpartition("-")[2].strip().removesuffix("s")
    return next((sheet for sheet in SHEETS if sheet.removesuffix("s") == last), None)


def load_tables(path: Path, encoding: str | None, notes: list[str]) -> dict[str, Table]:
    tables: dict[str, Table] = {}
    for title, table in _all_tables(path, encoding):
        sheet = sheet_named(title)
        if sheet is None:
            if meant := closest(title, SHEETS, cutoff=0.7):
                notes.append(f"{table.source} is not read. Did you mean to call it {meant!r}?")
        elif sheet in tables:
            raise InputError(f"{tables[sheet].source} and {table.source} both hold the {sheet}.")
        elif not table.rows:
            notes.append(f"{table.source} is empty.")
        else:
            tables[sheet] = table
            if table.encoding == "cp1252" and encoding is None:
                notes.append(f"{table.source} is read as Windows-1252. Check its accented names.")
    return {
        sheet: replace(table, decimal_marks=table.decimal_marks or _shared_marks(table, tables))
        for sheet, table in tables.items()
    }


def _shared_marks(table: Table, tables: Mapping[str, Table]) -> frozenset[str]:
    """Among sheets that were saved alike, 0,5 in one explains 1,500 in another."""
    alike = [other for other in tables.values() if other.separator == table.separator]
    return frozenset().union(*(other.decimal_marks for other in alike))


def _all_tables(path: Path, encoding: str | None) -> Iterator[tuple[str, Table]]:
    if path.is_dir():
        for file in sorted(path.iterdir()):
            if file.suffix.lower() not in TEXT_SUFFIXES or file.name.startswith((".", "~")):
                continue
            if sheet_named(file.stem):
                yield file.stem, read_table(file, encoding=encoding, max_bytes=MAX_FILE_BYTES)
            else:
                yield file.stem, Table(str(file), [])
    elif not path.exists():
        raise InputError(f"There is no file or folder {path}.")
    elif path.suffix.lower() in (".xlsx", ".xlsm"):
        from hybridplug_problems.mine_water._files.workbook import read_workbook

        yield from read_workbook(path, sheet_named).items()
    elif path.suffix.lower() in TEXT_SUFFIXES:
        raise InputError(f"{path} is one table, and a site has several. Name their folder.")
    else:
        raise InputError(f"{path} is not a site. Save it as .xlsx, or as a folder of CSV files.")


def _is_number(cell: Cell) -> bool:
    return not isinstance(cell, str) or cell[:1].isdecimal()


def without_unit(heading: str) -> str:
    return " ".join(_UNIT.sub(" ", heading.translate(str.maketrans("（）", "()"))).split())


def heading_key(heading: str) -> str:
    return key(without_unit(heading)).replace("-", " ").replace(".", "")


class Names:
    """The pools, points or periods of a site, to be looked up as planners spell them."""

    def __init__(self, what: str, names: Sequence[str]) -> None:
        self.what, self.names = what, list(names)
        self._indices = {key(name): index for index, name in enumerate(names)}

    def __len__(self) -> int:
        return len(self.names)

    def find(self, text: str) -> int | None:
        return self._indices.get(key(text), self._indices.get(key(without_unit(text))))


class Sheet:
    """A table under its header. A column is given by its known heading or by its position."""

    def __init__(self, table: Table, required: Sequence[str], optional: Sequence[str] = ()) -> None:
        self.table, self._known = table, [*required, *optional]
        self.header = header = _find_header(table, required, self._known)
        self.columns: dict[str, int] = {}
        self.others: dict[int, str] = {}
        for column in range(len(header.cells)):
            heading = " ".join(header.text(column).split())
            if known := _known_heading(heading, self._known):
                if self.columns.setdefault(known, column) != column:
                    raise table.error(header, column, f"the column {known!r} appears twice.")
            elif heading and heading_key(heading) not in _REMARKS | _TOTALS:
                self.others[column] = heading
        for name in required:
            if name not in self.columns:
                self.refuse_misspelt_columns()
                raise InputError(
                    f"{table.source}, row {header.line}: the column {name!r} is missing."
                )
        first = self.columns[required[0]]
        below = [row for row in table.rows if row.line > header.line]
        self._units = Row(header.line, [])
        if below and self._holds_only_units(below[0]):
            self._units = below.pop(0)
        self.rows = [row for row in below if key(row.text(first)) not in _TOTALS]
        if table.separator == ",":
            self._refuse_split_numbers()

    def _holds_only_units(self, row: Row) -> bool:
        named = any(self.text(row, name) for name in ("pool", "point", "period", "setting"))
        return not named and not any(map(_is_number, row.cells))

    def _refuse_split_numbers(self) -> None:
        for row in self.rows:
            if len(row.cells) > len(self.header.cells):
                raise self.error(
                    row,
                    len(row.cells) - 1,
                    "this cell has no heading. Does a name or number in the row hold a comma?",
                )

    def refuse_misspelt_columns(self) -> None:
        absent = [name for name in self._known if name not in self.columns]
        for column, heading in self.others.items():
            if meant := closest(heading_key(heading), absent, cutoff=0.75):
                message = f"{heading!r} is not a known column. Did you mean {meant!r}?"
                raise self.error(self.header, column, message)

    def pass_over_others(self, notes: list[str]) -> None:
        self.refuse_misspelt_columns()
        if self.others:
            notes.append(f"{self.table.source}: nothing uses {listed(self.others.values())}.")

    def unit(self, column: str | int) -> str:
        """The unit in a column's heading or in a row of units below it. None is ever converted."""
        position = self._position(column)
        in_heading = _UNIT.findall(key(self.header.text(position)))
        return key(in_heading[-1] if in_heading else self._units.text(position)).strip("()[] ")

    def require_hourly(self, *columns: str) -> None:
        for name in self.columns.keys() & columns:
            if re.search(r"(/|per )\s*(?!h|小时|时)[^\W\d]", self.unit(name)):
                raise self.error(self.header, name, "give this column in tonnes an hour (t/h).")

    def error(self, row: Row, column: str | int, message: str) -> InputError:
        return self.table.error(row, self._position(column), message)

    def _position(self, column: str | int) -> int:
        return column if isinstance(column, int) else self.columns[column]

    def text(self, row: Row, column: str | int) -> str:
        if isinstance(column, str) and column not in self.columns:
            return ""
        text = " ".join(re.sub(r"[\x00-\x1f\x7f]", " ", row.text(self._position(column))).split())
        return "" if text.lower() in _EMPTY else text

    def number(
        self,
        row: Row,
        column: str | int,
        default: float | None = None,
        *,
        signed: bool = False,
        positive: bool = False,
    ) -> float:
        if default is not None and not self.text(row, column):
            return default
        value = self.table.number(row, self._position(column))
        if not abs(value) <= MAX_VALUE:
            raise self.error(row, column, f"{value:g} is over the limit of {MAX_VALUE:g}.")
        if (value < 0 and not signed) or (value == 0 and positive):
            wanted = "more than 0" if positive else "0 or more"
            raise self.error(row, column, f"this must be {wanted}, not {value:g}.")
        return value

    def numbers(
        self, column: str | int, default: float | None = None, **checks: bool
    ) -> list[float]:
        return [self.number(row, column, default, **checks) for row in self.rows]

    def define(self, column: str, most: int) -> Names:
        """The names that this sheet introduces, one a row."""
        if not self.rows:
            raise self.error(self.header, column, f"no {column} is listed under this heading.")
        if len(self.rows) > most:
            raise self.error(self.rows[most], column, f"a site has at most {most:,} {column}s.")
        names = [self.text(row, column) for row in self.rows]
        seen: dict[object, Row] = {}
        for row, name in zip(self.rows, names, strict=True):
            if not key(name) or len(name) > MAX_NAME_LENGTH:
                message = f"the {column} needs a name of 1 to {MAX_NAME_LENGTH} characters."
                raise self.error(row, column, message)
            self.once(seen, key(name), row, column, repr(name))
        return Names(column, names)

    def index(self, row: Row, column: str | int, names: Names) -> int:
        text = self.text(row, column)
        if not text:
            raise self.error(row, column, f"the {names.what} is missing.")
        index = names.find(text)
        if index is None:
            raise self.error(row, column, unknown(names.what, text, names.names))
        return index

    def once(
        self, seen: dict[object, Row], identity: object, row: Row, column: str | int, what: str
    ) -> None:
        if (first := seen.setdefault(identity, row)) is not row:
            raise self.error(row, column, f"{what} is already in row {first.line}.")


def first_heading(table: Table, choices: Sequence[str]) -> str:
    """The one of `choices` that stands furthest left in the header."""
    header = _find_header(table, choices[:1], choices)
    return next(filter(None, (_known_heading(str(cell), choices) for cell in header.cells)))


def _find_header(table: Table, required: Sequence[str], known: Sequence[str]) -> Row:
    """The row with the most known headings. A title such as "Pools" has fewer, or stands alone."""

    def merit(row: Row) -> tuple[int, bool]:
        found = {_known_heading(str(cell), known) for cell in row.cells} - {None}
        return len(found), len(row.cells) > 1

    header = max(table.rows[:50], key=merit)
    if not merit(header)[0]:
        raise InputError(
            f"{table.source}, row {table.rows[0].line}: found no header with {listed(required)}."
        )
    return header


def _known_heading(heading: str, known: Sequence[str]) -> str | None:
    plain = heading_key(heading).replace("minimum", "min").replace("maximum", "max")
    plain = plain.replace(" ", "").removesuffix("cost").removesuffix("s")
    return next((name for name in known if name.replace(" ", "").removesuffix("s") == plain), None)
