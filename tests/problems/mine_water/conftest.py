import csv
import itertools
import re
import shutil
from dataclasses import fields
from pathlib import Path

import numpy as np
import openpyxl
import pytest

from hybridplug_problems.mine_water import example_site, read_site

STORED = Path(__file__).parent / "site_v1"
PLAIN = {
    "pools": "pool,throughput,chemicals,electricity,SS|raw,20,0.2,0.4,40|fine,10,0.7,0.4,2",
    "points": "point,SS max|dust,60|wash,5|taps,5",
    "periods": "period,hours,inflow|Mar,744,31000|Apr,720,24000|May,744,15500",
    "demand": "period,dust,wash,taps|Mar,6200,930,310|Apr,4500,1500,600|May,3100,1240,155",
}


@pytest.fixture
def folder(tmp_path):
    """A copy of the stored version-1 site, small enough to solve by hand."""
    return Path(shutil.copytree(STORED, tmp_path / "site"))


@pytest.fixture
def edited(folder):
    def edit(sheet, old, new):
        path = folder / f"{sheet}.csv"
        text = path.read_text("utf-8")
        assert old in text
        path.write_text(text.replace(old, new), "utf-8")
        return folder

    return edit


@pytest.fixture
def site_of(tmp_path):
    """Reads PLAIN with some sheets replaced: from CSV, or with `merged` ranges from a workbook."""
    count = itertools.count()

    def read(merged=None, **sheets):
        sheets = {name: text.split("|") for name, text in (PLAIN | sheets).items() if text}
        path = tmp_path / f"site{next(count)}"
        if merged is None:
            path.mkdir()
            for name, rows in sheets.items():
                (path / f"{name}.csv").write_text("\n".join(rows), "utf-8")
            return read_site(path)
        book = openpyxl.Workbook()
        for name, rows in sheets.items():
            sheet = book.create_sheet(name)
            for row in csv.reader(rows):
                sheet.append([float(c) if re.fullmatch(r"[\d.]+", c) else c or None for c in row])
            for cells in merged.get(name, "").split():
                sheet.merge_cells(cells)
        book.save(path.with_suffix(".xlsx"))
        return read_site(path.with_suffix(".xlsx"))

    return read


@pytest.fixture
def is_plain(site_of):
    """Asserts that a site has the names and figures of PLAIN, and gives its notes."""

    def check(site):
        plain = site_of()
        for field in fields(site):
            if field.name not in ("name", "notes", "listed"):
                np.testing.assert_equal(
                    *(getattr(one, field.name) for one in (site, plain)), field.name
                )
        return "\n".join(site.notes)

    return check


@pytest.fixture(scope="session")
def small():
    return read_site(STORED)


@pytest.fixture(scope="session")
def example():
    return example_site()
