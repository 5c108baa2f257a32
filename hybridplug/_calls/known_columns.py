"""The forms in which a table of known points comes, each as named columns of cells."""

import json
import os
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from hybridplug._base.errors import InputError
from hybridplug._base.numbers import as_numbers, refuse_units
from hybridplug._problem.facts import with_complex
from hybridplug._problem.written_values import loosely
from hybridplug.tables import Row, read_table, readings

# What people, pandas and spreadsheets put where there is no value.
_NO_VALUE = re.compile(
    r"'?(|[-–—]+|[-+]?(nan|inf|infinity)|n/?a|<na>|null|none|#[A-Z/0]+[!?]?)", re.IGNORECASE
)


@dataclass(frozen=True)
class Columns:
    source: str
    names: list[str]
    rows: list[Sequence[Any]]
    place: Callable[[int, int | None], str]
    """Where a row, or a cell of it, stands for the user."""
    parse: Callable[[int, int], float] | None = None
    """Reads a cell of a file as a number, with the file's own decimal mark."""

    def number(self, row: int, column: int) -> Any:
        """A number or an array of them; NaN for a blank cell."""
        cell = self.rows[row][column]
        if isinstance(cell, str):
            if _NO_VALUE.fullmatch(cell.strip()):
                return np.nan
            if isinstance(cell := _literal(cell), str):
                if self.parse:
                    return self.parse(row, column)
                cell = readings(cell).get(".", cell) if "," not in cell else cell
        if isinstance(cell, str) or (value := as_numbers(with_complex(cell))) is None:
            refuse_units(cell, self.place(row, column))
            raise InputError(f"{self.place(row, column)}: {cell!r:.60} is not a number.")
        return value if value.ndim else value.item()

    def value(self, row: int, column: int) -> Any:
        """An output that is only kept, and so may be anything."""
        cell = self.rows[row][column]
        if not (self.parse and isinstance(cell, str)):
            return cell
        if not re.match(r"0\d", cell) and readings(cell):
            try:
                number = self.parse(row, column)
            except InputError:
                return cell
            return int(cell) if re.fullmatch(r"-?\d+", cell) else number
        return _literal(unescaped(cell)) if cell else None


def heading_key(heading: str) -> str:
    """What two spellings of one heading have in common."""
    return re.sub(r"[\s_-]+", "_", loosely(unescaped(heading)))


def unescaped(text: str) -> str:
    """Without the apostrophe that keeps a spreadsheet from reading a formula."""
    return re.sub(r"^'(?=\s*[-=+@])", "", text)


def columns_of(known: Any, variables: Sequence[str]) -> Columns | None:
    """None if `known` is no table. The `variables` help to find a file's header."""
    if isinstance(known, str | os.PathLike):
        return _from_file(Path(known).expanduser(), variables)
    if hasattr(known, "columns") and not callable(known.columns):
        if hasattr(known, "iloc"):
            frame = known.reset_index() if set(known.index.names) & set(variables) else known
            cells = [frame.iloc[:, i].tolist() for i in range(frame.shape[1])]
            return _in_memory(list(frame.columns), cells)
        return _in_memory(list(known.columns), [list(known[name]) for name in known.columns])
    if names := getattr(getattr(known, "dtype", None), "names", None):
        return _in_memory(list(names), [known[name].tolist() for name in names])
    if _is_row(known):
        if any(isinstance(cell, str) or not np.iterable(cell) for cell in known.values()):
            return columns_of([known], variables)
        cells = [list(c.values() if isinstance(c, Mapping) else c) for c in known.values()]
        return _in_memory(list(known), cells)
    if isinstance(known, list | tuple) and known and all(map(_is_row, known)):
        names = list(dict.fromkeys(name for row in known for name in row))
        return _in_memory(names, [[row.get(name) for row in known] for name in names])
    return None


def _is_row(given: Any) -> bool:
    return isinstance(given, Mapping) and bool(given) and all(isinstance(k, str) for k in given)


def _in_memory(names: list[Any], cells: list[list[Any]]) -> Columns:
    for name, column in zip(names, cells, strict=True):
        if len(column) != len(cells[0]):
            raise InputError(
                f"known: the column {name!r} has {len(column)} rows, but {names[0]!r} has "
                f"{len(cells[0])}."
            )

    def place(row: int, column: int | None) -> str:
        return f"known, row {row}" + ("" if column is None else f", column {names[column]!r}")

    return Columns("known", list(map(str, names)), list(zip(*cells, strict=True)), place)


def _from_file(path: Path, variables: Sequence[str]) -> Columns:
    table = read_table(path)
    wanted = set(map(heading_key, variables))

    def headings(row: Row) -> list[str]:
        return [unescaped(str(cell)).removeprefix("# ") for cell in row.cells]

    def merit(row: Row) -> tuple[int, int]:
        words = [name for name in headings(row) if name and not readings(name)]
        return len(wanted & set(map(heading_key, words))), len(words)

    if not table.rows or not merit(header := max(table.rows[:200], key=merit))[1]:
        raise InputError(f"{path} needs a row of headings above the points, one for each column.")
    names = headings(header)
    rows = [
        row
        for row in table.rows
        if row.line > header.line
        and row.cells != header.cells
        and not (row.text(0).startswith("# ") and len(row.cells) < len(names))
    ]
    for row in (row for row in rows if len(row.cells) > len(names)):
        raise table.error(row, len(names), "this cell has no heading. Is a comma a decimal mark?")
    return Columns(
        str(path),
        names,
        [[row.cell(column) for column in range(len(names))] for row in rows],
        lambda row, column: table.place(rows[row], column),
        lambda row, column: table.number(rows[row], column),
    )


def _literal(text: str) -> Any:
    """A list or a truth value as our own tables write them; else the text."""
    if text.lower() in ("true", "false"):
        return text.lower() == "true"
    if not text.startswith("["):
        return text
    try:
        return json.loads(re.sub(r"-?\b(nan|inf|None)\b", "null", text.replace("'", '"')))
    except (ValueError, RecursionError):
        return text
