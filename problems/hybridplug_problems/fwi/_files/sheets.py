"""Opens a table or a LAS log as numbers under described columns."""

from __future__ import annotations

import io
import math
import re
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from hybridplug import InputError
from hybridplug.tables import Numbers, read_named_columns, read_text
from hybridplug_problems.fwi._files.columns import METRES, Column, Naming, Unit, describe, unit_in

# The titles of LAS 1.2 and 2.0 count by their first letter. LAS 3.0 may hold other tables too.
_SECTIONS = {
    "V": r"v",
    "W": r"w(?!\w*_(def|data|par))",
    "P": r"log_par|p(?!\w*_(def|data|par))",
    "C": r"log_def|c(?!\w*_(def|data|par))",
    "A": r"log_data|a(?!\w*_(def|par))",
}
# Values in fixed columns may touch. Only a minus sign shows where the next one begins.
_TOUCHING = re.compile(r"-?\d*\.\d{5,}\.\d+")
_CELL = re.compile(r"-?\d*\.\d+(?=-\d*\.)|\S+")


@dataclass(frozen=True)
class Sheet:
    table: Numbers
    columns: list[Column]
    is_las: bool = False
    elevation: float | None = None
    """Of the rig floor, from which measured depths count, in metres above sea level."""
    water: float | None = None
    """The sea's depth in metres."""

    @property
    def found(self) -> str:
        """What a refusal lists."""
        names = ", ".join(repr(name) for name in self.table.header if name)
        if not names:
            return f"{self.table.values.shape[1]} unnamed column(s)"
        return (
            f"the curves {names}" if self.is_las else f"{names} in the row just above the numbers"
        )


def read_sheet(path: Path, unnamed: tuple[str, ...] = ("top", "velocity")) -> Sheet:
    """The columns of a table without a header are taken for the `unnamed` ones."""
    text, _ = read_text(path, lenient=True)
    if path.suffix.lower() == ".las" or re.search(r"^ *~V.*\n(#.*\n)* *VERS", text, re.MULTILINE):
        return _read_las(text, str(path))
    table = read_named_columns(path)
    if table.header == ("", *map(str, range(len(unnamed)))):  # as pandas writes an array
        return Sheet(table, [describe(n, name) for n, name in enumerate(unnamed, 1)])
    names = table.header or (unnamed if table.values.shape[1] == len(unnamed) else ())
    return Sheet(table, [describe(n, name) for n, name in enumerate(names)])


def _read_las(text: str, source: str) -> Sheet:
    try:
        import lasio
    except ImportError:
        raise InputError('LAS logs need lasio: in the clone, run pip install ".[las]".') from None
    sections: dict[str, tuple[int, str]] = {}
    for part in re.finditer(r"^[ \t]*~(.*)((?:\n(?![ \t]*~).*)*)", text, re.MULTILINE):
        for letter in (key for key, title in _SECTIONS.items() if re.match(title, part[1].lower())):
            sections.setdefault(letter, (text.count("\n", 0, part.start()) + 1, part[2]))
    if not {"C", "A"} <= sections.keys():
        raise InputError(
            f"{source} cannot be read as LAS: it needs the sections ~Curve and ~ASCII."
        )
    head = "".join(f"~{key}{sections.get(key, (0, ''))[1]}\n#\n" for key in "VWPC")
    try:
        las = lasio.read(
            io.StringIO(head),
            ignore_data=True,
            ignore_header_errors=True,
            mnemonic_case="preserve",
            index_unit="m",
        )
    except Exception as error:  # noqa: BLE001 - lasio lets many kinds through
        raise InputError(f"{source} cannot be read as LAS: {str(error)[-200:]}") from None
    items = {one.original_mnemonic.upper(): one for one in (*las.params, *las.well, *las.version)}
    settings = {name: str(item.value).upper() for name, item in items.items()}
    values, lines = _read_rows(*sections["A"], len(las.curves), settings, source)
    null = _number(settings.get("NULL", ""))
    values[values == null] = np.nan

    ends = (items[name].unit for name in ("STRT", "STOP", "STEP") if name in items)
    index_unit = las.curves[0].unit or next(filter(None, ends), "")
    columns = [_curve(n, curve, index_unit) for n, curve in enumerate(las.curves)]
    if columns[0].kind == "depth":  # only a vertical depth is better than the log's own
        columns[1:] = [
            replace(one, kind="") if one.kind == "depth" and one.datum in ("depth", "md") else one
            for one in columns[1:]
        ]

    def height(*names: str) -> float | None:
        for item in (items[name] for name in names if name in items):
            value, length = _number(str(item.value)), unit_in(item.unit or index_unit).length
            if length and math.isfinite(value) and value not in (0, null, -999.25):
                return value * METRES[length]
        return None

    water = abs(height("WDEP", "WD", "WATD") or min(0, height("EGL", "GL") or 0))
    table = Numbers(source, tuple(column.name for column in columns), values, lines)
    return Sheet(table, columns, True, height("EREF", "EKB", "KB", "EDF", "DF"), water or None)


def _curve(index: int, curve: Any, index_unit: str) -> Column:
    about = re.sub(r"\{.*|\|.*", "", f"{curve.value} {curve.descr}")  # without LAS 3.0's formats
    blank = re.fullmatch(r"[-_.?]*|none|unitless|unkn\w*", curve.unit.lower())
    spelled = "" if blank else curve.unit.replace("\ufffd", "µ")  # lost in an earlier conversion
    column = describe(index, curve.mnemonic, Unit(), about)
    if not spelled and (index == 0 or (column.kind == "depth" and unit_in(index_unit).length)):
        spelled = index_unit
    unit = unit_in(spelled)
    if not spelled:  # the name or the description may hold it, among words that only look like one
        told = unit_in(f"{curve.mnemonic} {about}")
        unit = told if told.measures in (column.kind, "velocity", "slowness", "density") else unit
    elif not unit.measures:
        unit = Unit("unknown")
    column = describe(index, f"{curve.mnemonic} ({spelled})".removesuffix(" ()"), unit, about)
    if index == 0 and unit.measures == "depth":  # whatever its name
        return replace(column, kind="depth")
    unsure = column.kind == "velocity" and column.naming == Naming.VAGUE and not unit.measures
    return replace(column, kind="") if unsure else column


def _read_rows(
    title: int, body: str, width: int, settings: dict[str, str], source: str
) -> tuple[np.ndarray, list[int]]:
    """The values, with NaN for text, and the line at which each row begins.

    lasio's own reader shifts values into other curves where rows are short or split by commas.
    """
    values: list[float] = []
    lines: list[int] = []
    for number, line in enumerate(body.split("\n"), title):
        if not line.strip() or line.lstrip().startswith("#"):
            continue
        plain = re.sub(r"\"[^\"]*\"|'[^']*'", "text", line)
        cells = _CELL.findall(_TOUCHING.sub(" nan nan", plain))
        if "," in plain and (settings.get("DLM") == "COMMA" or re.search(r"\d\.\d+ *,", plain)):
            cells = plain.split(",")
        elif "\t" in plain and settings.get("DLM") == "TAB":
            cells = plain.split("\t")
        if len(values) == width * len(lines):
            lines.append(number)
        values += map(_number, cells)
        missing = width * len(lines) - len(values)
        if missing < 0 or (missing and settings.get("WRAP") == "NO"):
            break
    if not (lines and width):
        raise InputError(f"{source} holds no rows of values under named curves.")
    if len(values) != width * len(lines):
        raise InputError(
            f"{source}, row {lines[-1]}: found {len(values) - width * (len(lines) - 1)} values, "
            f"but the header names {width} curves."
        )
    return np.reshape(values, (-1, width)), lines


def _number(text: str) -> float:
    try:
        return float(text.replace(",", "."))
    except ValueError:
        return math.nan
