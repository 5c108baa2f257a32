"""The outcome of a study."""

import os
from pathlib import Path
from typing import Any, Literal

from hybridplug._base.errors import InputError, unknown_name
from hybridplug._base.files import check_place, write_csv
from hybridplug._base.text import plain, unused
from hybridplug._report.page import write_page
from hybridplug._report.study import study_page
from hybridplug._study import store
from hybridplug._study.findings import Findings, Row
from hybridplug._study.records import StudyPlan
from hybridplug._study.text import as_text, cautions

TABLES = ("summary", "runs", "tests")
SUMMARY_FORMAT_VERSION = 1
_NESTED = ("x", "point", "outputs", "front")


class Study(Findings):
    """What `compare` and `read_study` return. Each table is a list of dicts; print it for text."""

    def to_dict(self) -> dict[str, Any]:
        """The settings and all three tables, as plain data that `json.dumps` takes."""
        plan = self.plan
        return plain(
            {
                "format_version": SUMMARY_FORMAT_VERSION,
                "budget": plan.budget,
                "seeds": plan.seeds,
                "x_tolerance": plan.x_tolerance,
                "targets": {problem.name: problem.target for problem in plan.problems},
                "n_missing": self.n_missing,
                "warnings": cautions(self),
                **{table: getattr(self, table) for table in TABLES},
            }
        )

    def to_csv(
        self,
        path: str | os.PathLike[str],
        *,
        table: Literal["summary", "runs", "tests"] = "summary",
    ) -> None:
        """Write one table, as UTF-8 that spreadsheets open."""
        target = output_path(path, ".csv")
        rows = [_spread(row, self.plan) for row in getattr(self, table_name(table))]
        headings = list(dict.fromkeys(key for row in rows for key in row))
        write_csv(target, [headings, *(map(row.get, headings) for row in rows)])

    def to_html(self, path: str | os.PathLike[str]) -> None:
        """Write the tables and pictures as one page that works offline."""
        target = output_path(path, ".html")
        write_page(target, study_page(self, target.stem))

    def __repr__(self) -> str:
        return as_text(self)


def read_study(path: str | os.PathLike[str]) -> Study:
    """Read a study's file, also while the study is running."""
    plan, records, _ = store.read_contents(Path(path).expanduser())
    if plan is None:
        raise InputError(f"The study {path} is empty.")
    return Study(plan, records)


def table_name(table: str) -> Any:
    if table not in TABLES:
        raise unknown_name("table", table, TABLES)
    return table


def output_path(path: str | os.PathLike[str], suffix: str) -> Path:
    """`path`, once it is clear that it can be written and holds no study or journal."""
    target = Path(path).expanduser()
    if target.suffix.lower() != suffix:
        raise InputError(f"{target} must end in {suffix}, so that no other file is overwritten.")
    check_place(target, "write")
    if not os.access(target if target.exists() else target.parent, os.W_OK):
        raise InputError(f"Cannot write {target}: permission is denied.")
    if target.is_file() and store.kind_of(target):
        raise InputError(f"{target} holds a {store.kind_of(target)}. Choose another name.")
    return target


def _spread(row: Row, plan: StudyPlan) -> Row:
    """A column for each variable, objective and output. A name that is taken gets an underscore."""
    cells = {key: value for key, value in row.items() if key not in _NESTED}
    for key in [key for key, value in cells.items() if isinstance(value, list)]:
        cells |= {f"{key}{i}": value for i, value in enumerate(cells.pop(key))}
    numbered = {f"x{i}": value for i, value in enumerate(row.get("x") or ())}
    variables = plan.problem_named[row["problem"]].variables
    point = dict.fromkeys(variables) | row["point"] if row.get("point") else {}
    named = {} if list(point) == list(numbered) else point
    for name, value in (*numbered.items(), *named.items(), *row.get("outputs", {}).items()):
        cells[unused(name, cells)] = value
    return cells
