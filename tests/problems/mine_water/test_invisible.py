"""Escapes and characters that a spreadsheet does not show change nothing."""

import re

import pytest

from hybridplug import InputError
from hybridplug_problems.mine_water import plan_site

SITE = {
    "pools": "pool,throughput (t/h),chemicals,electricity,max rate (t/d),SS"
    "|raw,100,0.1,0.1,240,40|fine,100,1,1,2400,2",
    "points": "point,SS max|dust,≤60|taps,5",
    "periods": "period,hours,inflow|Jul 2027,700,50000",
    "demand": "period,dust,taps|Jul 2027,19000,1000",
    "routes": "pool,point,allowed|raw,taps,no",
    "settings": "setting,value|cost weight,70%|time weight,30%|rate limits,reused water",
}
UNSEEN = ["\u200b", "\u00ad", "\ufeff", "\u2060", "\u200e", "\ufe0f", "_x200B_", "_x00ad_"]
BLANK = ["_x000D_", "_x000D_\n", "_x005F_x000D_", "_x0009_", "_x0020_", "\t", "\u00a0", "\u3000"]


def wide(text):
    return re.sub("[!-~]", lambda letter: chr(ord(letter[0]) + 0xFEE0), text)


CHANGES = {
    **{f"within {mark!a}": mark.join for mark in UNSEEN},
    **{
        f"around {mark!a}": lambda text, m=mark: m + text.replace(" ", m) + m
        for mark in [*BLANK, "\r"]
    },
    "zero width for a blank": lambda text: re.sub(" (?=max|rate|weight)", "\u200b", text),
    "full width": wide,
}


@pytest.mark.parametrize("merged", [None, {}], ids=["csv", "xlsx"])
@pytest.mark.parametrize("change", CHANGES)
def test_every_cell_is_read_as_it_shows(site_of, change, merged):
    sheets = {
        name: re.sub("[^,|]+", lambda cell: f'"{CHANGES[change](cell[0])}"', text)
        for name, text in SITE.items()
    }
    site = site_of(merged, **sheets)
    assert site.pools == tuple(map(wide if change == "full width" else str, ["raw", "fine"]))
    assert site.max_rate.tolist() == [[10, 100]]
    assert site.quality_max.tolist() == [[60], [5]]
    assert site.allowed.tolist() == [[True, False], [True, True]]
    assert (site.cost_weight, site.rate_limits, site.quarters) == (
        0.7,
        "reused water",
        ("2027 Q3",),
    )


def test_a_heading_with_a_carriage_return_keeps_its_limit(site_of):
    pools = SITE["pools"].replace("max rate (t/d)", '"max rate_x000D_\n(t/d)"')
    site = site_of({}, **SITE | {"pools": pools, "settings": ""})
    assert plan_site(site).cost.sum() == pytest.approx(7000 * 0.36 + 13000 * 2.16)


@pytest.mark.parametrize("merged", [None, {}], ids=["csv", "xlsx"])
@pytest.mark.parametrize("title", ["limits_x000D_", "\ufefflim\u00adits\u00a0", wide("limits")])
def test_a_sheets_name_is_read_as_it_shows(site_of, title, merged):
    site = site_of(merged, **{title: "period,pool,max rate|Apr,raw,3"})
    assert site.max_rate[1, 0] == 3


def test_cells_that_show_nothing_are_empty(site_of, is_plain):
    points = "point,SS max,_x000D_|dust,60,\u00ad|\u2060,_x000D_|wash,5|taps,5"
    assert not is_plain(site_of(points=points))


def test_two_lines_of_a_cell_do_not_join_into_one_number(site_of):
    with pytest.raises(InputError, match="is not a number"):
        site_of(limits="period,pool,max rate|Apr,raw,10_x000D_200")


def test_a_joiner_that_shapes_a_name_stays_in_it(site_of):
    name = "آب\u200cانبار"
    site = site_of(
        pools=f"pool,throughput,chemicals,electricity,SS|{name},20,0,0,1",
        limits="period,pool,max rate|Mar,آبانبار,3",
    )
    assert (site.pools, site.max_rate[0, 0]) == ((name,), 3)
