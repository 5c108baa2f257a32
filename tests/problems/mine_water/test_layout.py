"""Merged cells, headers of two rows, dates, and the sheets of format 2."""

import datetime

import numpy as np
import openpyxl
import pytest

from hybridplug import InputError
from hybridplug_problems.mine_water import plan_site, read_site

DAILY = "Mar,200,30,10|Apr,150,50,20|May,100,40,5"
POOLS = "pool,throughput,chemicals,electricity,SS|raw,20,0.2,0.4,40|fine,10,0.7,0.4,2"


@pytest.mark.parametrize(
    ("name", "text", "cells"),
    [
        ("points", "point,SS max|dust,60|wash,5|taps,", "B3:B4"),
        ("pools", POOLS.replace("0.7,0.4", "0.7,"), "D2:D3"),
        ("points", "Points|point,SS max|dust,60|wash,5|taps,5", "A1:B1"),
        ("points", "point,SS max|dust,60||wash,5|taps,5", "A2:A3 B2:B3"),
        ("points", "point,,SS max|dust,,60|wash,,5|taps,,5", "A1:B1 A2:B2 A3:B3 A4:B4"),
        ("points", "point,SS|,min,max|dust,,60|wash,,5|taps,,5", "A1:A2 B1:C1"),
        ("points", ",SS|point,min,max|dust,,60|wash,,5|taps,,5", "B1:C1"),
        ("demand", f"period,Demand (t/d)|,dust,wash,taps|{DAILY}", "A1:A2 B1:D1"),
        ("demand", f"period,dust,wash,taps|,t/d|{DAILY}", "A1:A2 B2:D2"),
        ("demand", f"period (t/d),Below,,Above|,dust,wash,taps|{DAILY}", "A1:A2 B1:C1"),
        ("pools", POOLS.replace("|fine", "|Surface|fine"), "A3:E3"),
        (
            "pools",
            "pool,throughput,cost (CNY/kt),,SS|,,chemicals,electricity|raw,20,200,400,40"
            "|fine,10,700,400,2",
            "A1:A2 B1:B2 C1:D1 E1:E2",
        ),
    ],
)
def test_a_merged_cell_holds_for_its_range(site_of, is_plain, name, text, cells):
    is_plain(site_of(merged={name: cells}, **{name: text}))


def test_merges_in_routes_limits_and_demand(site_of):
    site = site_of(
        routes="pool,point,allowed,pumping|fine,dust,no,|,wash,,|,taps,yes,0.5",
        limits="period,pool,max rate|Mar,raw,0|Apr,,",
        demand="period,dust,wash,taps|Mar,9,4,|Apr,,,|May,1,5,2",
        usage="point,rate,quantity,per|dust,1,1,period|wash,1,1,period|taps,1,1,period",
        merged={"routes": "A2:A4 C2:C3", "limits": "B2:B3 C2:C3", "demand": "C2:D3"},
    )
    assert site.allowed[1].tolist() == [False, False, True]
    assert site.max_rate[:, 0].tolist() == [0, 0, np.inf]
    assert site.demand.tolist() == [[9, 4, 4], [1, 4, 4], [1, 5, 2]]


def test_a_header_of_two_rows_saved_as_csv(site_of, is_plain):
    is_plain(site_of(points="point,SS,|,min,max|dust,,60|wash,,5|taps,,5"))


def dated(site_of, periods, demand, hours=(744, 720, 744)):
    rows = [f'"{name}",{length},9' for name, length in zip(periods.split("|"), hours, strict=True)]
    amounts = [f'"{name}",{index},0,0' for index, name in enumerate(demand.split("|"))]
    return site_of(
        periods="|".join(["period,hours,inflow", *rows]),
        demand="|".join(["period,dust,wash,taps", *reversed(amounts)]),
    )


@pytest.mark.parametrize(
    "spelling",
    [
        "2027/3/1|2027/4/1|2027/5/1",
        "03/01/2027|04/01/2027|05/01/2027",
        "01/03/2027|01/04/2027|01/05/2027",
        "1.3.27|1.4.27|1.5.27",
        "2027年3月|2027年4月|2027年5月",
        "März 2027|Apr. 2027|Mai 2027",
        "1 de marzo de 2027|1 de abril de 2027|1 de mayo de 2027",
        "March 1st, 2027|1-Apr-2027|2027-05-01 00:00:00",
        "Mar-27|Apr-27|May-27",
        "3/1|4/1|5/1",
        "03/2027|04/2027|05/2027",
        "20270301|20270401|20270501",
        "46447|46478|46508",
        "март|апрель|май",
        "三月|四月|五月",
    ],
)
def test_dates_match_across_sheets_and_give_quarters(site_of, spelling):
    iso = "2027-03-01|2027-04-01|2027-05-01"
    assert dated(site_of, iso, spelling).demand[:, 0].tolist() == [0, 1, 2]
    site = dated(site_of, spelling, iso)
    assert site.demand[:, 0].tolist() == [0, 1, 2]
    assert [quarter[-2:] for quarter in site.quarters] == ["Q1", "Q2", "Q2"]
    assert not site.notes


MONTHS = [datetime.date(2027, 11, 1), datetime.date(2027, 12, 1), datetime.date(2028, 1, 1)]


@pytest.mark.parametrize("hours", [(720, 744, 744), (160, 150, 170)], ids=["whole", "working"])
@pytest.mark.parametrize(
    "form",
    [
        *("%b-%y", "%b %y", "%b '%y", "%B’%y", "%b%y", "%y-%b", "%b-%y (dry)", "%y年%m月"),
        *("%m/%y", "%m-%y", "%y/%m", "1-%b-%y", "%d-%b-%y", "%b 1, %y", "%y-%b-%d", "%y-%m-%d"),
    ],
)
def test_a_year_of_two_digits_gives_what_the_date_gives(site_of, form, hours):
    names = "|".join(month.strftime(form) for month in MONTHS)
    site = dated(site_of, names, names if "dry" in form else "|".join(map(str, MONTHS)), hours)
    assert site.quarters == ("2027 Q4", "2027 Q4", "2028 Q1")
    assert (site.demand[:, 0].tolist(), site.notes) == ([0, 1, 2], [])


@pytest.mark.parametrize("form", ["Q{}-{}", "Q{} {}", "Q{}'{}", "{}Q{}", "{1}Q{0}", "Qtr {}/{}"])
def test_a_quarter_with_a_year_of_two_digits(site_of, form):
    names = f"{form.format(4, 27)}|{form.format(1, 28)}"
    site = dated(site_of, names, "2027 Q4|Q1 2028", (2208, 2184))
    assert (site.quarters, site.demand[:, 0].tolist()) == (("2027 Q4", "2028 Q1"), [0, 1])


@pytest.mark.parametrize(
    ("names", "hours", "quarters", "note"),
    [
        ("Jul-27", [744], "2027 Q3", ""),
        ("Jul-27|Oct-27|Aug-27", [744] * 3, "2027 Q3|2027 Q4|2027 Q3", ""),
        ("Jul-27|Jul-28", [8784, 8760], "2027 Q3|2028 Q3", ""),
        ("Dec-18|Jan-19", [744] * 2, "2018 Q4|2019 Q1", ""),
        ("Dec-99|Jan-00", [744] * 2, "1999 Q4|2000 Q1", ""),
        ("1/7/27|1/8/27|1/10/27", [744] * 3, "2027 Q3|2027 Q3|2027 Q4", ""),
        ("Q4 FY27|FY28 Q1", [2184, 2208], "FY2027 Q4|FY2028 Q1", ""),
        ("FY27|FY28", [8760, 8784], "FY2027|FY2028", ""),
        ("1-Jun|1-Jul", [720, 744], "Q2|Q3", ""),
        ("Jun-01|Jul-01", [720, 744], "Q2|Q3", ""),
        ("Jul-27", [24], "Q3", "taken for a day"),
        ("Jul-27|Jul-28|Jul-30", [24] * 3, "Q3|Q3|Q3", "taken for a day"),
        ("Jul-20|Jul-27", [120] * 2, "Q3|Q3", "taken for a day"),
        ("Mar-31|Apr-30|May-31", [160] * 3, "Q1|Q2|Q2", "taken for a day"),
        ("28/07/27|28/08/27", [744] * 2, "2027 Q3|2027 Q3", "taken to lie in 2027"),
    ],
)
def test_the_periods_hours_tell_a_year_from_a_day(site_of, names, hours, quarters, note):
    site = dated(site_of, names, names, hours)
    assert "|".join(site.quarters) == quarters
    assert [note in text for text in site.notes] == [True] * bool(note)


def test_dates_that_stay_ambiguous(site_of):
    names = "01/07/2027|02/11/2027"
    assert "which is the day" in dated(site_of, names, names, hours=(24, 24)).notes[0]
    assert "counted from the first" in dated(site_of, "dry|wet", "dry|wet", hours=(24, 24)).notes[0]
    with pytest.raises(InputError, match="could be any of '2027-01-02' and '2027-02-01'"):
        dated(site_of, "2027-01-02|2027-02-01", "01/02/2027|02/01/2027", hours=(24, 24))
    with pytest.raises(InputError, match="'Feb' is not a known period"):
        dated(site_of, "2027-01-31|2027-02-01", "2027-01-31|Feb", hours=(24, 24))


def test_formatted_hidden_and_unread_cells_of_a_workbook(site_of, tmp_path):
    site_of(merged={}, settings="setting,value|cost weight,0.7", pipes="pool,point|raw,dust")
    book = openpyxl.load_workbook(path := tmp_path / "site0.xlsx")
    book["settings"]["B2"].number_format = "0%"
    book["demand"]["A2"] = datetime.date(2027, 3, 1)
    book["points"].row_dimensions[3].hidden = True
    book["pools"]["H2"] = 4
    book.save(path)
    site = read_site(path)
    assert (site.cost_weight, site.demand[0, 0]) == (0.7, 6200)
    assert sorted(site.notes) == [
        "sheet 'pipes' is not read. Its columns are those of 'routes': to use it, call it that.",
        "sheet 'points' has hidden rows or columns, which are read too.",
        "sheet 'pools', column H: this column has no heading, and is not read.",
    ]


def test_every_file_left_out_is_named(folder):
    (folder / "routes.csv").rename(folder / "routes.xlsx")
    (folder / "old").mkdir()
    (folder / "rain.csv").write_bytes(b"\0\1\2")
    assert [note.split()[0] for note in read_site(folder).notes] == [
        "old",
        "rain.csv",
        "routes.xlsx",
    ]


def test_only_listed_routes(site_of):
    routes, setting = (
        "pool,point|fine,dust|fine,wash|fine,taps",
        "setting,value|unlisted routes,Forbidden",
    )
    assert plan_site(site_of(routes=routes)).tonnes[:, 0].any()
    assert not plan_site(site_of(routes=routes, settings=setting)).tonnes[:, 0].any()
    with pytest.raises(InputError, match="named 'routes'"):
        site_of(settings=setting)


def test_bought_water_priorities_and_stages(site_of):
    site = site_of(
        bought="source,price (CNY/m3),max rate (t/d),SS|town,4.5,48,1",
        points="point,SS max,priority|dust,60,|wash,5,2|taps,5,high",
        routes="pool,point,pumping|town,taps,0.5",
        limits="period,pool,max rate|Apr,town,0",
        settings="setting,value|rate limits,Reused water",
    )
    assert (site.pools[2], site.price[2], site.quality[2, 0], site.pumping[2, 2]) == (
        "town",
        4.5,
        1,
        0.5,
    )
    assert site.bought.tolist() == [False, False, True]
    assert site.max_rate[:, 2].tolist() == [2, 0, 2]
    assert site.priority.tolist() == [np.inf, 2, 1]
    assert site.rate_limits == "reused water"
    with pytest.raises(InputError, match=r"bought\.csv.*add a column"):
        site_of(bought="source,price|town,4.5")


def test_a_shut_stage_excuses_later_ones_from_their_minimum(site_of):
    pools = "pool,throughput,chemicals,electricity,SS,min rate|raw,20,0,0,40,1|fine,10,0,0,2,1"
    sheets = {"pools": pools, "limits": "period,pool,max rate|Apr,raw,0"}
    assert site_of(**sheets).min_rate[1].tolist() == [0, 1]
    staged = site_of(**sheets, settings="setting,value|rate limits,all inflow")
    assert staged.min_rate.tolist() == [[1, 1], [0, 0], [1, 1]]


def test_a_version_1_site_may_keep_anything_under_priority(site_of, is_plain):
    points = "point,SS max,priority|dust,60,ask|wash,5,|taps,5,"
    assert "nothing uses 'priority'" in is_plain(site_of(points=points))
    with pytest.raises(InputError, match="'ask' is not a number"):
        site_of(points=points, settings="setting,value|format version,2")
