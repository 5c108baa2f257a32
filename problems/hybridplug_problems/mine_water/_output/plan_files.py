"""Plans and the site template, as a workbook or CSV."""

from __future__ import annotations

import csv
import os
from pathlib import Path

from hybridplug import InputError
from hybridplug.tables import Cell, read_table
from hybridplug.terminal import spreadsheet_text
from hybridplug_problems.mine_water._output.plan_sheets import Rows, allocation, sheets_of
from hybridplug_problems.mine_water._output.replacing import (
    DIGEST_PREFIX,
    digest,
    replacing,
    require_plan_destination,
)
from hybridplug_problems.mine_water._output.report import Report, report_on
from hybridplug_problems.mine_water._reading.site_files import EXAMPLE
from hybridplug_problems.mine_water._reading.tables import SHEETS
from hybridplug_problems.mine_water._solving.planning import Plan, require_valid


def write_plan(plan: Plan, path: str | os.PathLike[str]) -> None:
    """Check the plan and write it as .xlsx or .csv. Only an untouched earlier plan is replaced."""
    write_with_report(plan, Path(path), None)


def write_with_report(plan: Plan, path: Path, report: Report | None) -> None:
    """As `write_plan`. The command's `report` adds its comparison and trade-off."""
    require_plan_destination(path)
    require_valid(plan)
    with replacing(path) as scratch:
        if path.suffix.lower() == ".csv":
            _write_csv(scratch, allocation(plan))
            return
        from hybridplug_problems.mine_water._output.workbook import write_workbook

        sheets = sheets_of(plan, report or report_on(plan))
        digests = {DIGEST_PREFIX + title: digest(rows) for title, rows in sheets.items()}
        write_workbook(scratch, sheets, digests)


def _write_csv(path: Path, rows: Rows) -> None:
    # Excel reads Chinese names rightly only with the byte-order mark.
    with path.open("w", encoding="utf-8-sig", newline="") as file:
        csv.writer(file).writerows(
            [spreadsheet_text(cell) if isinstance(cell, str) else cell for cell in row]
            for row in rows
        )


def write_template(path: str | os.PathLike[str]) -> None:
    """Write the example site to fill in: a workbook if `path` ends in .xlsx, else a new folder."""
    path = Path(path)
    is_workbook = path.suffix.lower() == ".xlsx"
    if path.exists() and (is_workbook or not path.is_dir() or any(path.iterdir())):
        raise InputError(f"{path} exists already. Choose another name for the template.")
    if path.suffix.lower() in (".csv", ".xls", ".xlsm", ".ods"):
        raise InputError(f"A template is an .xlsx workbook or a folder of CSV files, not {path}.")
    sheets: dict[str, Rows] = {
        sheet: [row.cells for row in read_table(EXAMPLE / f"{sheet}.csv").rows] for sheet in SHEETS
    }
    if is_workbook:
        from hybridplug_problems.mine_water._output.workbook import write_workbook

        typed = {name: [list(map(_typed, row)) for row in rows] for name, rows in sheets.items()}
        with replacing(path) as scratch:
            write_workbook(scratch, typed, {})
        return
    try:
        path.mkdir(exist_ok=True)
        for sheet, rows in sheets.items():
            padded: Rows = [[*row, *[""] * (len(rows[0]) - len(row))] for row in rows]
            _write_csv(path / f"{sheet}.csv", padded)
    except OSError as error:
        raise InputError(f"Cannot write {path}: {error.strerror}.") from None


def _typed(cell: Cell) -> Cell:
    try:
        return float(cell)
    except ValueError:
        return cell
