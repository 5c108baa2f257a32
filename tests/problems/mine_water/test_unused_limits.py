"""What looks like a limit is used, or stops the run. What does not is passed over."""

import csv
import re

import openpyxl
import pytest

from hybridplug import InputError
from hybridplug_problems.mine_water import plan_site, read_site, write_plan, write_template
from tests.problems.mine_water.conftest import PLAIN
from tests.problems.mine_water.test_command import run

SHEETS = PLAIN | {
    "routes": "pool,point|raw,dust",
    "limits": "period,pool,max rate|Mar,raw,9",
    "bought": "source,price,SS|town,4,1",
    "usage": "point,rate,quantity,per|dust,1,1,day",
    "settings": "setting,value|upkeep,0.16",
}


def with_column(sheet, heading, cell=7):
    header, *rows = SHEETS[sheet].split("|")
    return {sheet: "|".join([f"{header},{heading}", *(f"{row},{cell}" for row in rows)])}


@pytest.mark.parametrize(
    "heading",
    [
        *("Max flow", "minimum draw (t/d)", "limit", "permit cap", "Capacity (t/h)", "at most"),
        *("flow ≤", "upper", "处理上限", "rate (max)", "rate (min)", "Qmax", "MinDraw", "capcity"),
        *("limt", "maxiumum", "Obergrenze", "not to exceed", "cap (see note 3)", "max rat"),
    ],
)
def test_a_heading_like_a_limit_stops_the_run_until_it_is_marked(site_of, is_plain, heading):
    with pytest.raises(InputError, match=rf"column F: '{re.escape(heading)}'.*put 'note:'"):
        site_of(**with_column("pools", heading))
    assert not is_plain(site_of(**with_column("pools", f"Note: {heading}")))


@pytest.mark.parametrize("sheet", SHEETS)
def test_on_every_sheet(site_of, sheet):
    with pytest.raises(InputError, match=rf"{sheet}\.csv, row 1.*'pipe capacity'.*put 'note:'"):
        site_of(**with_column(sheet, "pipe capacity"))
    site_of(**with_column(sheet, "note: pipe capacity"))


@pytest.mark.parametrize(
    "heading",
    [
        *("admin", "minutes", "capital cost", "mine", "minerals", "lime", "opacity", "capex"),
        *("backwash time (min)", "leak (L/min)", "notes on limits", "limit reason", "upper seam"),
    ],
)
def test_a_harmless_column_is_only_noted(site_of, is_plain, heading):
    for sheet in ("pools", "points", "periods"):
        assert f"nothing uses {heading!r}" in is_plain(site_of(**with_column(sheet, heading)))


@pytest.mark.parametrize(
    ("sheets", "named"),
    [
        (with_column("points", "turbidity", "<5"), "turbidity"),
        (with_column("points", "pH", "6-9"), "pH"),
        (with_column("points", "turbidity max"), "turbidity max"),
        (with_column("routes", "flow", "≤5"), "flow"),
        (with_column("routes", "thruput"), "thruput"),
        (with_column("periods", "pump", "max 5 t/h"), "pump"),
        ({"limits": "period,pool,t/h|Mar,raw,5"}, "t/h"),
        ({"periods": ",,,Limits|" + with_column("periods", "pump")["periods"]}, "Limits"),
        ({"pools": "All pools at most 240 t/d|" + PLAIN["pools"]}, "All pools at most 240 t/d"),
        ({"pools": "Max rate,10|" + PLAIN["pools"]}, "Max rate"),
        ({"pools": PLAIN["pools"] + "|Capacity,30"}, "Capacity"),
        ({"pools": PLAIN["pools"] + "|Limit,12"}, "Limit"),
        ({"limits": SHEETS["limits"] + "|Mar,Total (max),5"}, "Total (max)"),
        ({"demand": PLAIN["demand"] + "|Max,13800,3670,1065"}, "Max"),
        ({"settings": "setting,value|cost weight,0.6|time weight,0.4|max rate,1"}, "max rate"),
        ({"settings": "setting,value|discharge limit,500"}, "discharge limit"),
    ],
    ids=str,
)
def test_cells_titles_rows_and_settings_like_a_limit(site_of, sheets, named):
    with pytest.raises(InputError, match=rf"'{re.escape(named)}'.*put 'note:'"):
        site_of(**sheets)


@pytest.mark.parametrize(
    "sheets",
    [
        with_column("pools", "capacity", ""),
        with_column("pools", "Fe", "<0.5"),
        with_column("pools", "notes", "max 5 t/h"),
        {"points": "Table 3: limits for 2027 (GB 50383-2016)|" + PLAIN["points"]},
        {"pools": "Note: at most 240 t/d|" + PLAIN["pools"] + "|note: Limit,12"},
        {"pools": "Limits, and costs per 1 t|" + PLAIN["pools"]},
        {"pools": PLAIN["pools"] + "|Total capacity,30"},
        {"limits": "period,pool,max rate|Mar,note: Total (max),5"},
        {"settings": "setting,value|note: discharge limit,500"},
        {"note caps": "pool,max rate|raw,5", "pools old": "pool,max rate|raw,5"},
        {"rain": "month,mm|Mar,5|The gauge has a limit,"},
    ],
    ids=str,
)
def test_what_limits_nothing_does_not_stop_the_run(site_of, is_plain, sheets):
    is_plain(site_of(**sheets))


def test_a_rate_in_an_unknown_unit_is_refused_in_a_version_1_site_too(site_of):
    with pytest.raises(InputError, match="'Eimer' is no known unit"):
        site_of(**with_column("pools", "max rate (Eimer)"))
    with pytest.raises(InputError, match="'Eimer' is no known unit"):
        site_of(**with_column("limits", "unit", "Eimer"))
    assert site_of(**with_column("limits", "unit", "t/d")).max_rate[0, 0] == 9 / 24
    for remark in ("design", "t/h; Eimer"):
        assert site_of(**with_column("pools", f"max rate ({remark})")).max_rate[0, 0] == 7


@pytest.mark.parametrize("merged", [None, {}], ids=["csv", "xlsx"])
@pytest.mark.parametrize(
    "sheets",
    [{"limts": "period,pool,flow|Mar,raw,5"}, {"outages": "period,pool,max rate|Mar,raw,5"}],
    ids=str,
)
def test_limits_on_a_sheet_that_is_not_read(site_of, sheets, merged):
    with pytest.raises(InputError, match=rf"{next(iter(sheets))}.*start its name with 'note'"):
        site_of(merged, **sheets)


def test_a_workbook_of_limits_among_csv_files(folder):
    (folder / "limits.xlsx").touch()
    assert read_site(folder).max_rate[1, 0] == 9
    (folder / "limits.csv").unlink()
    with pytest.raises(InputError, match="save each table as CSV"):
        read_site(folder)


def test_a_plans_own_sheets_may_lie_beside_the_site(tmp_path, example):
    write_template(folder := tmp_path / "site")
    plan = plan_site(example)
    write_plan(plan, folder / "plan at max rate.csv")
    (folder / "run.txt").write_text(run("--trade-off", "-o", folder / "plan.xlsx"), "utf-8")
    for sheet in openpyxl.load_workbook(folder / "plan.xlsx"):
        with (folder / f"plan - {sheet.title}.csv").open("w", encoding="utf-8", newline="") as file:
            csv.writer(file).writerows(sheet.values)
    assert read_site(folder).max_rate.tolist() == example.max_rate.tolist()


def test_a_note_above_the_header_may_still_give_the_unit(site_of):
    site = site_of(pools="Note: max flows in t/d|" + PLAIN["pools"])
    assert site.throughput == pytest.approx([20 / 24, 10 / 24])


def test_a_first_column_of_notes_sets_no_row_aside(site_of):
    site = site_of(limits="note,period,pool,max rate|Note: overhaul,Mar,raw,9|Note: ask,,,")
    assert site.max_rate[0, 0] == 9
