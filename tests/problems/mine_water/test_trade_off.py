"""The trade-off of cost and time, against a site solved by hand and a programme built here."""

import json
from dataclasses import replace

import numpy as np
import openpyxl
import pytest
from scipy.optimize import linprog

from hybridplug import InputError
from hybridplug_problems.mine_water import (
    ImpossibleSite,
    Site,
    plan_site,
    plot_trade_off,
    trade_off,
)
from tests.problems.mine_water.test_command import run

# A tonne costs 1 and takes 1 h, or costs 2 and takes 0.5 h, with 1 more for pumping it to "far".
# Eq. 6 is w × cost ÷ 2 + (1 − w) × time, so "near" changes pools at w = 1/2, and "far" at 1/3.
TINY = Site(
    pools=["slow", "fast"],
    points=["near", "far"],
    periods=["Jan", "Feb"],
    hours=100,
    inflow=100,
    demand=[[4, 8], [6, 12]],
    throughput=[1, 2],
    chemicals=[1, 2],
    pumping=[[0, 0], [0, 1]],
    upkeep=0,
)


def points(front):
    return np.array([corner[:2] for corner in front.corners])


def totals(plan):
    return plan.cost.sum(), plan.running_time.sum()


def weighing(site, weight):
    return replace(site, cost_weight=weight, time_weight=1 - weight)


def test_the_corners_are_those_worked_out_by_hand():
    front = trade_off(replace(TINY, cost_weight=2, time_weight=3))
    by_hand = [(30, 30, 1 / 2, 1, None), (40, 25, 1 / 3, 1 / 2, 2), (80, 15, 0, 1 / 3, 4)]
    assert list(front.corners) == [pytest.approx(corner) for corner in by_hand]
    assert front.marks == {"paper": (0.6, 30, 30, 0), "site": (0.4, 40, 25, 1)}
    assert front.plan(1).tonnes.tolist() == [[[0, 8], [4, 0]], [[0, 12], [6, 0]]]
    assert list(trade_off(replace(TINY, cost_weight=60, time_weight=40)).marks) == ["paper"]


def test_the_ends_are_not_weakly_dominated():
    """A tie goes to the earlier pool, which is here the slower or the dearer of each pair."""
    pools = {"throughput": [0.5, 1, 2, 2], "chemicals": [1, 1, 3, 2], "pumping": 0}
    unset = {"electricity": 0, "min_rate": 0, "max_rate": np.inf, "quality": 0, "distance": 1}
    site = replace(TINY, pools=list("abcd"), allowed=True, time_weight=0, **pools, **unset)
    front = trade_off(site)
    assert points(front).tolist() == [[30, 30], [60, 15]]
    assert front.marks["site"] == (1, *totals(plan_site(site)), None)
    assert "that tie" in plot_trade_off(front).get_legend().get_texts()[2].get_text()


def test_the_front_is_that_of_epsilon_constraints_over_all_periods():
    rng = np.random.default_rng(3)
    site = Site(
        pools=list("abc"),
        points=list("vwxyz"),
        periods=["Jan", "Feb"],
        hours=10,
        inflow=100,
        demand=rng.uniform(2, 9, (2, 5)),
        throughput=[1.5, 2, 3],
        min_rate=0.2,
        chemicals=[0.5, 0.9, 1.4],
        pumping=rng.uniform(0, 0.6, (3, 5)),
        cost_weight=0.2,
    )
    cost = np.tile((site.chemicals[:, None] + 0.16 + site.pumping).ravel(), 2)
    time = np.tile(np.repeat(1 / site.throughput, 5), 2)
    supply, received = np.kron(np.eye(6), np.ones(5)), np.kron(np.eye(2), np.tile(np.eye(5), 3))
    limits = np.r_[np.tile(10 * site.throughput, 2), np.full(6, -2)]

    def least(aim, other, at_most):
        rows, bounds = np.vstack([supply, -supply, other]), np.r_[limits, at_most]
        return linprog(aim, rows, bounds, received, site.demand.ravel()).fun

    front = trade_off(site)
    corners = points(front)
    assert len(corners) > 5
    assert corners[0, 0] == pytest.approx(least(cost, time, 1e6))
    assert corners[-1, 1] == pytest.approx(least(time, cost, 1e6))
    # The front is convex, so a corner left out would pull the middle of its edge down.
    for money, hours in [*corners, *(corners[1:] + corners[:-1]) / 2]:
        assert least(cost, time, hours + 1e-9) == pytest.approx(money)
    hour_costs = [corner.cost_per_hour_saved for corner in front.corners[1:]]
    assert hour_costs == pytest.approx(-np.diff(corners[:, 0]) / np.diff(corners[:, 1]))
    assert np.diff([0, *hour_costs]).min() > 1e-6
    for index, corner in enumerate(front.corners):
        assert totals(front.plan(index)) == pytest.approx(corner[:2])
        for weight in (corner.min_cost_weight + 1e-7, corner.max_cost_weight - 1e-7):
            assert totals(plan_site(weighing(site, weight))) == pytest.approx(corner[:2])
    for name, weight in {"paper": 0.6, "site": 1 / 3}.items():
        planned, mark = totals(plan_site(weighing(site, weight))), front.marks[name]
        assert mark[:3] == pytest.approx((weight, *planned))
        assert corners[mark.corner] == pytest.approx(planned)


@pytest.mark.parametrize(
    ("change", "only"),
    [
        ({"throughput": 1}, [30, 30]),
        ({"chemicals": 0, "pumping": 0}, [0, 15]),
        ({"demand": 0}, [0, 0]),
    ],
)
def test_without_a_conflict_there_is_one_corner(change, only):
    front = trade_off(replace(TINY, **change))
    assert front.corners == ((*only, 0, 1, None),)
    assert front.marks["paper"].corner == 0
    assert "do not conflict" in plot_trade_off(front).get_xlabel()


def test_bought_water_takes_the_time_that_the_weights_give_it():
    site = replace(TINY, bought=[True, False], price=[0.5, 0], chemicals=[0, 2], throughput=2)
    front = trade_off(site)
    assert points(front).tolist() == [[15, 15]]
    assert totals(front.plan(0)) == (15, 0)
    assert "bought water" in plot_trade_off(front).get_xlabel()


def test_a_shortfall_is_refused_unless_it_is_asked_for():
    dry = replace(TINY, inflow=[100, 9])  # half of what Feb needs
    with pytest.raises(ImpossibleSite, match="'Feb' is short by 9 t"):
        trade_off(dry)
    front = trade_off(dry, shortfall=True)
    assert points(front) == pytest.approx(np.array([[21, 21], [28, 17.5], [56, 10.5]]))
    assert front.plan(-1).shortfall.sum() == pytest.approx(9)
    assert "only what can be met" in plot_trade_off(front).get_xlabel()


def test_the_weights_also_choose_which_min_rate_is_missed():
    front = trade_off(replace(TINY, min_rate=0.5), shortfall=True)
    assert points(front) == pytest.approx(points(trade_off(TINY)))
    assert totals(front.plan(2)) == pytest.approx((80, 15))


def test_too_large_a_site_is_refused():
    names = {"pools": list("abcd"), "points": list(range(2000)), "periods": ["Jan"]}
    with pytest.raises(InputError, match="64,000,000, and the limit is 50,000,000"):
        trade_off(Site(**names, demand=1, inflow=1e4, hours=1, throughput=1e4))


def test_the_command_prints_some_corners_and_writes_all(site_of, tmp_path):
    """Point i costs 1 + i more from the pool that saves half an hour, so each makes a corner."""
    each = range(20)
    site_of(
        pools="pool,throughput,chemicals,electricity|slow,1,1,0|fast,2,2,0",
        points="point|" + "|".join(f"p{i}" for i in each),
        periods="period,hours,inflow|Jan,100,100",
        demand="point,Jan|" + "|".join(f"p{i},1" for i in each),
        routes="pool,point,pumping|" + "|".join(f"fast,p{i},{i}" for i in each),
        settings="setting,value|upkeep,0|cost weight,0.15|time weight,0.85|currency,=$x^$",
    )
    site, book, picture = (tmp_path / name for name in ("site0", "plan.xlsx", "plan.svg"))
    text = run(site, "--trade-off", "-o", book, "--plot", picture)
    assert "6 site 35.00 17.50 0.1429 0.1667 10" in " ".join(text.split())
    assert "all 21 corners" in text
    label = "The site's weights, 0.15 to 0.85, give 35.00 =$x^$ and 17.50 h."
    assert label in text
    assert label in picture.read_text("utf-8")
    sheets = openpyxl.load_workbook(book)
    assert label in str(list(sheets["site and notes"].values))
    _, *rows = sheets["trade-off"].values
    assert [row[-1] for row in rows] == [None, *range(2, 42, 2)]
    assert {row[0]: row[1] for row in rows if row[1]} == {1: "paper", 6: "site"}

    report = json.loads(run(site, "--trade-off", "--json", "-o", book))  # replaces its own file
    assert len(report["trade_off"]["corners"]) == 21
    assert report["trade_off"]["marks"]["site"]["cost"] == report["plans"][1]["cost"]


def test_the_picture_puts_the_marks_on_the_front():
    lines = plot_trade_off(trade_off(weighing(TINY, 0.4))).lines
    drawn = [line.get_xydata().tolist() for line in lines]
    assert drawn == [[[30, 30], [25, 40], [15, 80]], [[30, 30]], [[25, 40]]]


@pytest.mark.parametrize(("option", "why"), [("-o", "only the flows"), ("--template", "its own")])
def test_the_flag_is_refused_where_it_would_do_nothing(tmp_path, option, why):
    with pytest.raises(InputError, match=why):
        run("--trade-off", option, tmp_path / "plan.csv")
    assert not any(tmp_path.iterdir())
