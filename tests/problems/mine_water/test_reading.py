import csv
import datetime
import re
import zipfile
from dataclasses import fields

import numpy as np
import openpyxl
import pytest

from hybridplug import InputError
from hybridplug_problems.mine_water import read_site, write_template


def assert_same(site, expected):
    for field in (field for field in fields(site) if field.name != "notes"):
        np.testing.assert_equal(getattr(site, field.name), getattr(expected, field.name))


def rows_of(path):
    return list(csv.reader(path.read_text("utf-8-sig").splitlines()))


def workbook_of(folder):
    book = openpyxl.Workbook()
    for path in folder.iterdir():
        sheet = book.create_sheet(path.stem.title())
        sheet["A1"] = path.stem
        for r, row in enumerate(rows_of(path), start=3):
            for c, text in enumerate(row, start=2):
                sheet.cell(r, c, float(text) if text[:1].isdigit() else text or None)
    return book


def saved(book, folder):
    book.save(folder.parent / "site.xlsx")
    return folder.parent / "site.xlsx"


def test_the_stored_version_1_site_reads_as_it_always_did(small):
    assert (small.name, small.currency, small.quarters) == ("Two pools", "EUR", ("Q1", "Q2"))
    assert small.demand.tolist() == [[400, 300, 100], [700, 500, 100]]
    assert small.max_rate.tolist() == [[np.inf, np.inf], [9, np.inf]]
    assert small.min_rate.tolist() == [[0, 0.5], [0, 0.5]]
    assert small.indicators == ("solids", "pH")
    assert small.quality_min[:, 1].tolist() == [-np.inf, 6.5, 6.5]
    assert small.quality_max.tolist() == [[30, np.inf], [30, 9], [2, 8]]
    assert small.allowed.tolist() == [[True, True, False], [True, True, True]]
    assert small.pumping.tolist() == [[0, 0.1, 0], [0, 0, 0]]
    assert small.distance.tolist() == [[100, 400, np.inf], [300, 200, np.inf]]


@pytest.mark.parametrize("name", ["site.xlsx", "site"])
def test_the_template_is_the_example_and_overwrites_nothing(tmp_path, example, name):
    write_template(tmp_path / name)
    assert_same(read_site(tmp_path / name), example)
    with pytest.raises(InputError, match="exists already"):
        write_template(tmp_path / name)


def test_usage_rows_give_equations_1_to_4(example):
    april = dict(zip(example.points, example.demand[3], strict=True))
    days, year = 30, 30 / 365
    total = lambda first, last: example.demand[3, first : last + 1].sum()  # noqa: E731
    assert total(0, 4) == pytest.approx(
        600 * 4 * year + (70 * 0.6 + 0.25 * 160 + 2.5 * 16 + 4.5 * 18) * days
    )
    assert total(5, 6) == pytest.approx(0.002 * (20000 * 240) / 365 * days + 400 * 3 * year)
    assert total(7, 10) == pytest.approx(
        (6 * 14 + 4.5 * 10 + 0.5 * 24 + 1.2 * 12 + 2.5 * 20) * days
    )
    assert april["drinking"] + april["greening"] == pytest.approx(
        (900 * 0.05 + 15000 * 0.002) * days
    )


def test_a_usage_row_for_one_period_adds_and_a_given_demand_replaces(edited):
    folder = edited("usage", "hour,\n", "hour,\ndrinking,5,2,3,period,Apr\ndust,1,1,,day,\n")
    assert read_site(folder).demand.tolist() == [[400, 300, 100], [700, 500, 130]]


@pytest.mark.parametrize(("separator", "encoding"), [(";", "cp1252"), ("\t", "utf-16")])
def test_a_folder_as_a_european_spreadsheet_saves_it(folder, small, separator, encoding):
    for path in list(folder.iterdir()):
        rows = [[re.sub(r"(\d)\.", r"\1,", cell) for cell in row] for row in rows_of(path)]
        rows = [[path.stem, "", ""], [], *rows, ["", ""]]
        text = "\r\n".join(separator.join(row) for row in rows).replace("4000", "4.000")
        path.unlink()
        (folder / f"Mine - {path.stem.upper()}.CSV").write_bytes(text.encode(encoding))
    assert_same(read_site(folder), small)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "gbk"])
def test_chinese_names(folder, small, encoding):
    names = {"clear": "井下清水池", "clean": "复用水池", "dust": "降尘", "solids": "悬浮物"}
    for path in folder.iterdir():
        text = re.sub("|".join(names), lambda match: names[match[0]], path.read_text())
        path.write_bytes(text.replace(",no,", ",否,").encode(encoding))
    site = read_site(folder)
    assert site.pools == ("井下清水池", "复用水池")
    assert site.indicators == ("悬浮物", "pH")
    np.testing.assert_equal([site.demand, site.allowed], [small.demand, small.allowed])


@pytest.mark.parametrize(
    ("sheet", "old", "new"),
    [
        ("pools", "pool,throughput,min rate", " POOL ,Throughput (m³/h),Minimum_Rate"),
        ("pools", "electricity,solids", "Electricity cost,solids（mg/L）"),
        ("points", "solids max,pH min", "Max. Solids [mg/L],PH ≥"),
        ("points", "dust,30,,", "dust,30,-,n/a"),
        ("periods", "inflow\n", "inflow\n,h,m³\n"),
        ("periods", "4000\n", "4000\nTotal,200,6000\n"),
        ("demand", "period,dust,washing", "period,DUST (t),Washing "),
        (
            "demand",
            "period,dust,washing\nJan,400,300\nApr,700,500",
            "point,Apr,Jan,Total\nwashing,500,300,800\ndust,700,400,1100",
        ),
    ],
)
def test_other_spellings_give_the_same_site(edited, small, sheet, old, new):
    assert_same(read_site(edited(sheet, old, new)), small)


@pytest.mark.parametrize(
    ("sheet", "old", "new", "message"),
    [
        ("settings", "version,1\n", "version,3\ncolour,red\n", r"row 2, column B: .*Upgrade"),
        ("settings", "upkeep", "upkep", r"row 5, column A: .*Did you mean 'upkeep'"),
        ("pools", "clean,5", "clean,five", r"row 3, column B: 'five' is not a number"),
        ("pools", "clean,5", "clean,0", r"row 3, column B: this must be more than 0"),
        ("pools", "clean,5,0.5", "clean,5,6", r"row 3, column C: 6 is above"),
        ("pools", "clean,", "Clear,", r"row 3, column A: 'Clear' is already in row 2"),
        ("pools", "0.34,1,7", "0.34,,7", r"row 3, column G: a number is missing"),
        ("pools", "0.34", "0,34", r"row 3, column I: this cell has no heading"),
        ("pools", "max rate", "max rat", r"row 1, column D: .*Did you mean 'max rate'"),
        ("pools", "throughput", "throughput (gpm)", r"row 1, column B: .*tonnes an hour"),
        ("pools", "throughput", "size", r"row 1: the column 'throughput' is missing"),
        ("points", "solids max", "solid max", r"row 1, column B: .*Did you mean 'solids'"),
        ("points", "solids max", "solids", r"row 1, column B: .*'min' or 'max'"),
        ("points", "6.5,8", "8.5,8", r"row 4, column C: 8.5 is above"),
        ("points", "8\n", "8\nboiler,1\n", r"row 5, column A: 'boiler' has no demand for 'Jan'"),
        ("periods", "inflow\n", "inflow\n,h,gal\n", r"row 1, column C: .*for the whole period"),
        ("periods", "2000", "-2000", r"row 2, column C: this must be 0 or more"),
        ("demand", "Apr,700", "Apr,", r"row 3, column B: a number is missing"),
        ("demand", "washing", "wasching", r"row 1, column C: .*Did you mean 'washing'"),
        ("demand", "Apr", "Jan", r"row 3, column A: 'Jan' is already in row 2"),
        ("usage", "hour", "shift", r"row 2, column E: 'shift' is not a known span"),
        ("routes", "clear,dust,yes,,100", ",dust,no", r"row 2, column A: the pool is missing"),
        ("routes", "drinking,no", "drinking,maybe", r"row 6, column C: write yes or no"),
        ("routes", "clean,dust", "clear,dust", r"row 3, column A: this route is already"),
        ("limits", "Apr,clear", "May,clear", r"row 2, column A: 'May' is not a known period"),
    ],
)
def test_an_error_names_the_sheet_row_and_column(edited, sheet, old, new, message):
    with pytest.raises(InputError, match=rf"{sheet}\.csv, {message}"):
        read_site(edited(sheet, old, new))


def test_what_is_not_read_is_noted(edited):
    folder = edited("periods", "inflow", "inflow,rainfall")
    (folder / "routes.csv").rename(folder / "rotes.csv")
    notes = "\n".join(read_site(folder).notes)
    assert "Did you mean to call it 'routes'" in notes
    assert "nothing uses 'rainfall'" in notes


def test_a_pool_that_is_shut_down_is_excused_from_its_minimum(edited):
    site = read_site(edited("limits", "Apr,clear,,9", "Apr,clean,,0"))
    assert site.min_rate[:, 1].tolist() == [0.5, 0]


def test_a_workbook_with_titles_margins_text_numbers_and_booleans(folder, small):
    book = workbook_of(folder)
    book["Pools"]["F4"] = " 0,2"
    book["Routes"]["D8"] = False
    assert_same(read_site(saved(book, folder)), small)
    book["Demand"]["C5"] = "#REF!"
    with pytest.raises(InputError, match=r"site\.xlsx, sheet 'Demand', row 5, column C: '#REF!'"):
        read_site(saved(book, folder))


def test_dates_name_periods(folder):
    book = workbook_of(folder)
    for sheet, cell, month in [("Periods", "B4", 1), ("Demand", "B4", 1), ("Limits", "B4", 4)]:
        book[sheet][cell] = datetime.date(2025, month, 1)
    book["Periods"]["B5"] = book["Demand"]["B5"] = datetime.datetime(2025, 4, 1)
    site = read_site(saved(book, folder))
    assert (site.periods, site.quarters) == (("2025-01-01", "2025-04-01"), ("2025 Q1", "2025 Q2"))


def test_a_formula_counts_by_its_stored_result(folder, small):
    book = workbook_of(folder)
    book["Limits"]["D4"], book["Limits"]["E4"] = '=""', "=3*3"
    path = saved(book, folder)
    with pytest.raises(InputError, match="'Limits', row 4, column D: the formula has no stored"):
        read_site(path)

    # What a spreadsheet program adds when it saves the file.
    with zipfile.ZipFile(path) as archive:
        members = {name: archive.read(name) for name in archive.namelist()}
    with zipfile.ZipFile(path, "w") as archive:
        for name, data in members.items():
            data = re.sub(rb"3\*3</f><v ?(/>|></v>)", b"3*3</f><v>9</v>", data)
            archive.writestr(name, data.replace(b'"D4"><f>', b'"D4" t="str"><f>'))
    assert_same(read_site(path), small)


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("absent.xlsx", "There is no file"),
        ("site/pools.csv", "Name their folder"),
        ("old.xls", r"Save it as \.xlsx"),
        ("broken.xlsx", "damaged"),
        (".", "needs a filled-in CSV file named 'pools', 'points' and 'periods'"),
    ],
)
def test_what_is_not_a_site(folder, name, message):
    for junk in ("old.xls", "broken.xlsx"):
        (folder.parent / junk).write_bytes(b"junk")
    with pytest.raises(InputError, match=message):
        read_site(folder.parent / name)
