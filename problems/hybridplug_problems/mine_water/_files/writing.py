"""Plans and the site template, as a workbook or CSV."""

from __future__ import annotations

import codecs
import csv
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from hybridplug import InputError
from hybridplug.terminal import spreadsheet_text
from hybridplug_problems._tables import Cell, read_table
from hybridplug_problems.mine_water._comparison import table
from hybridplug_problems.mine_water._files.output import replacing, require_writable
from hybridplug_problems.mine_water._files.reading import EXAMPLE
from hybridplug_problems.mine_water._files.sheets import SHEETS
from hybridplug_problems.mine_water._planning import Plan, require_valid

_ALLOCATION_HEADER = ["period", "pool", "point", "tonnes"]

Rows = list[Sequence[Cell]]


def write_plan(plan: Plan, path: str | os.PathLike[str]) -> None:
    """Check the plan and write it as .xlsx or .csv. Only an earlier plan is ever overwritten."""
    write_compared_plan(plan, Path(path), None)


def write_compared_plan(plan: Plan, path: Path, comparison: dict[str, Any] | None) -> None:
    require_plan_destination(path)
    require_valid(plan.site, plan.tonnes, plan.algorithm)
    with replacing(path) as scratch:
        if path.suffix.lower() == ".csv":
            _write_csv(scratch, _allocation(plan))
            return
        from hybridplug_problems.mine_water._files.workbook import write_workbook

        sheets = {"allocation": _allocation(plan), "by period": _by_period(plan)}
        if comparison:
            sheets["comparison"] = [
                ["figure", *(compared["algorithm"] for compared in comparison["plans"])],
                *([label, *np.round(values, 2).tolist()] for label, _, values in table(comparison)),
            ]
        write_workbook(scratch, sheets)


def require_plan_destination(path: Path) -> None:
    require_writable(path, (".xlsx", ".csv"))
    if path.exists() and path.stat().st_size and not _holds_only_a_plan(path):
        raise InputError(f"{path} exists and is not an earlier plan. Choose another name.")


def _holds_only_a_plan(path: Path) -> bool:
    if path.suffix.lower() == ".csv":
        with path.open("rb") as file:
            header = file.readline(100).removeprefix(codecs.BOM_UTF8).strip()
        return header == ",".join(_ALLOCATION_HEADER).encode()
    from hybridplug_problems.mine_water._files.workbook import read_workbook

    try:
        titles = set(read_workbook(path, lambda title: False))
    except InputError:
        return False
    return titles - {"comparison"} == {"allocation", "by period"}


def _allocation(plan: Plan) -> Rows:
    site = plan.site
    # Twelve digits drop the noise of arithmetic and keep the plan within the check's tolerance.
    return [
        _ALLOCATION_HEADER,
        *(
            [site.periods[t], site.pools[i], site.points[j], float(f"{plan.tonnes[t, i, j]:.12g}")]
            for t, i, j in np.argwhere(plan.tonnes > 0)
        ),
    ]


def _by_period(plan: Plan) -> Rows:
    site = plan.site
    columns = {
        "inflow (t)": site.inflow,
        "reuse (t)": plan.tonnes.sum(axis=(1, 2)),
        "discharge (t)": plan.discharge,
        "reuse rate (%)": 100 * plan.reuse_rate,
        f"cost ({site.currency})": plan.cost,
        "running time (h)": plan.running_time,
        "gap to exact (%)": 100 * plan.gap,
    }
    values = np.column_stack([*columns.values(), plan.tonnes.sum(axis=2)]).round(2).tolist()
    return [
        ["period", "quarter", *columns, *(f"from {pool} (t)" for pool in site.pools)],
        *([*names, *row] for *names, row in zip(site.periods, site.quarters, values, strict=True)),
    ]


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
        from hybridplug_problems.mine_water._files.workbook import write_workbook

        typed = {name: [list(map(_typed, row)) for row in rows] for name, rows in sheets.items()}
        with replacing(path) as scratch:
            write_workbook(scratch, typed)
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
