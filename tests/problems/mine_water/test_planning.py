from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hybridplug import InputError
from hybridplug_problems.mine_water import ImpossibleSite, Site, plan_site, violations


def test_the_exact_plan_is_the_one_worked_out_by_hand(small):
    plan = plan_site(small)
    by_hand = [[[400, 300, 0], [0, 0, 100]], [[700, 200, 0], [0, 300, 100]]]
    np.testing.assert_allclose(plan.tonnes, by_hand, atol=1e-6)
    assert plan.cost == pytest.approx([480, 870])
    assert plan.running_time == pytest.approx([90, 170])
    assert plan.objective[0] == pytest.approx(0.6 * 480 / (1.0 * 800) + 0.4 * 90 / (800 / 5))
    assert plan.reuse_rate == pytest.approx([800 / 2000, 1300 / 4000])
    assert plan.discharge == pytest.approx([1200, 2700])


def test_the_baseline_goes_farther_only_when_the_nearest_pool_is_full(small):
    plan = plan_site(small, "nearest")
    by_hand = [[[400, 0, 0], [0, 300, 100]], [[700, 100, 0], [0, 400, 100]]]
    np.testing.assert_allclose(plan.tonnes, by_hand, atol=1e-6)
    assert (plan.gap > 0).all()


def test_without_distances_the_baseline_takes_the_first_clean_enough_pool(small):
    plan = plan_site(replace(small, distance=np.inf), "nearest")
    assert plan.tonnes[0].tolist() == [[400, 300, 0], [0, 0, 100]]


def test_the_weights_trade_money_for_time(small):
    fast_but_dear = replace(small, throughput=[10, 100])
    for_money = plan_site(replace(fast_but_dear, cost_weight=1, time_weight=0))
    for_time = plan_site(replace(fast_but_dear, cost_weight=0, time_weight=1))
    assert for_money.cost[0] == pytest.approx(480)
    assert for_time.running_time[0] == pytest.approx(8)


def test_the_example_is_at_the_papers_scale_and_its_limits_bind_in_some_months(example):
    assert example.demand.shape == (12, 14)
    assert len(example.pools) == 4
    assert (abs(example.demand.sum(axis=1) - 17_500) <= 2_500).all()
    load = plan_site(example).tonnes.sum(axis=2) / example.hours[:, None]
    full = np.isclose(load, np.minimum(example.max_rate, example.throughput)).any(axis=1)
    assert 3 <= full.sum() < 12
    assert not example.notes


@pytest.mark.parametrize("unit", [1e-6, 1e7])
def test_the_plan_does_not_depend_on_the_unit(example, unit):
    fields = ("demand", "inflow", "throughput", "min_rate", "max_rate")
    scaled = replace(example, **{name: getattr(example, name) * unit for name in fields})
    assert plan_site(scaled).objective == pytest.approx(plan_site(example).objective, rel=1e-9)


def whole_number_site(seed):
    rng = np.random.default_rng(seed)
    return Site(
        pools=["a", "b", "c"],
        points=["x", "y", "z"],
        periods=["p"],
        demand=rng.integers(0, 4, 3),
        inflow=rng.integers(6, 20),
        hours=1,
        throughput=rng.integers(1, 6, 3),
        min_rate=rng.choice([0, 0, 0, 1, 2], 3),
        max_rate=rng.choice([0, 3, 9, 9, 9], 3),
        pumping=rng.random((3, 3)),
        allowed=rng.random((3, 3)) < 0.8,
        time_weight=0,
    )


@settings(derandomize=True, max_examples=150, deadline=None, database=None)
@given(st.integers(0, 10**6))
def test_exact_agrees_with_trying_every_plan(seed):
    # With whole-number data, a transport problem has a whole-number optimum.
    site = whole_number_site(seed)
    splits = [
        [split for split in product(range(4), repeat=3) if sum(split) == need]
        for need in site.demand[0]
    ]
    plans = [np.transpose(columns)[None] for columns in product(*splits)]
    costs = [(plan * (site.pumping + 0.16)).sum() for plan in plans if not violations(site, plan)]
    if costs:
        assert plan_site(site).cost[0] == pytest.approx(min(costs))
        assert plan_site(site, "nearest").cost[0] >= min(costs) - 1e-9
    else:
        with pytest.raises(ImpossibleSite, match=r"short by|no pool|too little|at least"):
            plan_site(site)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (
            {"quality": [[25, 8.5], [3, 6]]},
            r"'drinking' has no clean enough pool\.\n.*clear: solids is 25, above the limit of 2.*"
            r"\n.*clean: solids is 3, above the limit of 2; pH is 6, below the limit of 6.5$",
        ),
        ({"allowed": [[1, 0, 1], [1, 0, 1]]}, r"'washing' has no pool.*\n.*route is forbidden"),
        ({"inflow": [2000, 1000]}, r"'Apr' is short by 300 t: .* 1,300 t .* inflow is 1,000 t"),
        ({"throughput": [7, 5]}, r"'Apr' is short by 100 t: .*'clear' and 'clean'.* 1,200 t"),
        (
            {"max_rate": [[10, 0.75], [10, 5]]},
            r"'Jan' is short by 25 t: the demand of 'drinking' is 100 t .* only from 'clean'",
        ),
        ({"min_rate": [7.5, 0]}, r"'Jan' has 50 t too little demand: the min rate of 'clear'"),
        ({"inflow": [2000, 1299.99]}, r"'Apr' is short by 0.01 t"),
    ],
)
def test_an_impossible_site_says_why(small, change, message):
    with pytest.raises(ImpossibleSite, match=message):
        plan_site(replace(small, **change))


def test_idle_points_and_periods_need_no_pool(small):
    idle = replace(small, demand=[[0, 0, 0], [5, 5, 0]], inflow=[0, 10], min_rate=0)
    plan = plan_site(replace(idle, allowed=[1, 1, 0]))
    assert plan.reuse_rate.tolist() == [0, 1]
    assert plan.gap.tolist() == [0, 0]


@pytest.mark.parametrize(
    ("january", "change", "message"),
    [
        ([[399, 300, 0], [0, 0, 100]], {}, "'dust' gets 399 t and needs 400 t"),
        ([[400, 300, 1], [0, 0, 99]], {"allowed": True}, "its solids is outside"),
        ([[400, 299, 0], [0, 1, 100]], {"allowed": [[1, 1, 1], [0, 0, 1]]}, "forbidden"),
        ([[0, 299, 0], [400, 1, 100]], {}, "'clean' is 1 t over its limit"),
        ([[400, 300, 0], [0, 0, 100]], {"min_rate": [0, 2]}, "'clean' is 100 t under"),
        ([[400, 300, 0], [0, 0, 100]], {"inflow": [790, 4000]}, "10 t more than the inflow"),
        ([[401, 300, 0], [-1, 0, 100]], {}, "sends -1 t"),
        ([[np.nan, 300, 0], [0, 0, 100]], {}, "sends nan t"),
    ],
)
def test_the_check_catches_each_kind_of_fault(small, january, change, message):
    tonnes = plan_site(small).tonnes
    tonnes[0] = january
    assert message in violations(replace(small, **change), tonnes)[0]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"demand": [1, 2]}, r"demand must be numbers in the shape \(periods, points\)"),
        ({"demand": [1, np.nan, 1]}, "demand, 'Jan', 'washing': nan"),
        ({"throughput": [1, 0]}, "throughput, 'clean': 0"),
        ({"upkeep": -1}, "upkeep: -1"),
        ({"pools": ["a", "A "]}, "repeated"),
        ({"pools": []}, "no pools"),
        ({"points": range(2001)}, "over the limit of 2,000"),
        ({"cost_weight": 0, "time_weight": 0}, "both be 0"),
    ],
)
def test_a_site_built_in_python_is_checked(small, change, message):
    with pytest.raises(InputError, match=message):
        replace(small, **change)


@pytest.mark.parametrize(
    ("periods", "quarters"),
    [
        (["March", "Sept."], ("Q1", "Q3")),
        (["2024-12-31", "2025年1月"], ("2024 Q4", "2025 Q1")),
        (["4月", "10月"], ("Q2", "Q4")),
        (["dry", "wet"], ("Q1", "Q2")),
    ],
)
def test_quarters_follow_the_calendar_or_else_the_hours(small, periods, quarters):
    assert replace(small, periods=periods, hours=2190, quarters=()).quarters == quarters


def test_a_site_can_be_resized_without_naming_the_fields_of_format_2(small):
    by_point = ("quality_min", "quality_max"), ("demand", "allowed", "pumping", "distance")
    fewer = {name: getattr(small, name)[1:] for name in by_point[0]}
    fewer |= {name: getattr(small, name)[:, 1:] for name in by_point[1]}
    assert plan_site(replace(small, points=small.points[1:], **fewer)).cost[0] == pytest.approx(280)
    with pytest.raises(InputError, match="priority must be numbers in the shape"):
        replace(small, priority=[1, 2])
