"""Bought water, stages, shortfalls and the worth of limits, against a programme written apart."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import linprog

from hybridplug import InputError, get_problem
from hybridplug_problems.mine_water import (
    ImpossibleSite,
    Site,
    binding_limits,
    plan_site,
    violations,
)

READINGS = ("deliveries", "all inflow", "reused water")


def random_site(seed, **changes):
    """Whole numbers, so that limits often meet each other and a dual is not unique."""
    rng = np.random.default_rng(seed)
    reading = READINGS[seed % 3]
    max_rate = rng.choice([0, 3, 5, 8, 12, 99, 99, 99], 4)
    site = Site(
        pools=["a", "b", "c", "town"],
        points=list("vwxyz"),
        periods=["p"],
        hours=2,
        demand=2 * rng.integers(0, 5, 5),
        inflow=2 * rng.integers(4, 16),
        throughput=[*rng.integers(2, 9, 3), np.inf],
        min_rate=np.minimum(rng.choice([0, 0, 0, 1, 2], 4), max_rate),
        max_rate=max_rate,
        chemicals=[*np.sort(rng.random(3)), 0],
        bought=[0, 0, 0, 1],
        price=[0, 0, 0, rng.uniform(0.5, 3)],
        pumping=rng.random((4, 5)),
        allowed=rng.random((4, 5)) < 0.75,
        priority=rng.integers(1, 4, 5),
        rate_limits=reading,
    )
    return replace(site, **changes)


def by_the_book(site, costs, at_least=None):
    """Over the flows, with each rule written out. `at_least` is for demand that need not be met."""
    supply = np.kron(np.eye(4), np.ones(5))
    served, hours, inflow = np.tile(np.eye(5), 4), site.hours[0], site.inflow[0]
    rows = [(supply[:3].sum(axis=0), inflow)]
    for i in range(4):
        load, base = supply[i], 0
        if i < 3 and site.rate_limits == "all inflow":
            load, base = -supply[:i].sum(axis=0), inflow
        if i < 3 and site.rate_limits == "reused water":
            load = supply[i:3].sum(axis=0)
        rows.append((supply[i], min(hours * site.throughput[i], 1e6)))
        rows.append((load, hours * site.max_rate[0, i] - base))
        rows.append((-load, base - hours * site.min_rate[0, i]))
    least = site.demand[0] if at_least is None else at_least
    rows += [*zip(served, site.demand[0], strict=True), *zip(-served, -least, strict=True)]
    bounds = [(0, None if allowed else 0) for allowed in site.allowed.ravel()]
    return linprog(np.ravel(costs), *zip(*rows, strict=True), bounds=bounds).fun


def test_the_exact_plan_agrees_with_the_rules_written_out():
    planned = dict.fromkeys(READINGS, 0)
    for seed in range(90):
        site = random_site(seed, time_weight=0)
        per_pool = site.chemicals + np.r_[0.16, 0.16, 0.16, site.price[3]]
        least = by_the_book(site, per_pool[:, None] + site.pumping)
        if least is None:
            with pytest.raises(ImpossibleSite, match=r"short by|no pool|min rate|lets it treat"):
                plan_site(site)
        else:
            assert plan_site(site).cost[0] == pytest.approx(least)
            assert plan_site(site, "nearest").cost[0] >= least - 1e-9
            planned[site.rate_limits] += 1
    assert min(planned.values()) >= 3


def test_no_point_can_get_more_but_from_one_that_is_ahead_of_it_or_worse_off():
    short = 0
    for seed in range(60):
        site = random_site(seed)
        plan = plan_site(site, shortfall=True)
        assert plan_site(site, "nearest", shortfall=True).shortfall == pytest.approx(plan.shortfall)
        served, demand = plan.tonnes[0].sum(axis=0), site.demand[0]
        if by_the_book(site, np.zeros(20), 0 * demand) is None:
            assert any("gets" not in fault for fault in violations(site, plan.tonnes))
            continue
        share = served / demand.clip(1e-9)
        for j in np.flatnonzero(plan.shortfall[0]):
            ahead = site.priority < site.priority[j]
            ahead |= (site.priority == site.priority[j]) & (share <= share[j] + 1e-9)
            most = -by_the_book(site, -np.tile(np.eye(5)[j], 4), served * ahead)
            assert most == pytest.approx(served[j], abs=1e-6)
            short += 1
    assert short > 10


def eased(site, limit, step):
    if limit.pool is None:
        return replace(site, inflow=site.inflow + step)
    change = step * (np.array(site.pools) == limit.pool) * (-1 if limit.limit == "min rate" else 1)
    names = limit.limit.replace(" rate", "_rate").split(" and ")
    return replace(site, **{name: getattr(site, name) + change for name in names})


def test_the_worth_of_a_limit_is_what_solving_again_gives():
    seen = set()
    for seed in range(75):
        site = random_site(seed)
        plan = plan_site(site, shortfall=True)
        for limit in binding_limits(site, shortfall=True):
            if limit.more_delivered is None:
                assert any("gets" not in fault for fault in violations(site, plan.tonnes))
                continue
            # A throughput also weighs the time, so a long step in it may change the preferences.
            step = 1e-5 if "throughput" in limit.limit else min(limit.holds_for or 1e-3, 1)
            again = plan_site(eased(site, limit, step), shortfall=True)
            more = (again.tonnes.sum() - plan.tonnes.sum()) / step
            if limit.saving is not None:
                assert (plan.cost - again.cost) / step == pytest.approx(limit.saving, abs=1e-4)
                hours = (plan.running_time - again.running_time) / step
                assert hours == pytest.approx(limit.hours_saved, abs=1e-4)
            if limit.saving is not None or plan.short_periods:
                assert more == pytest.approx(limit.more_delivered, abs=1e-4)
            else:
                assert again.short_periods
            seen |= {(limit.limit, "money")} if limit.saving else set()
            seen |= {(limit.limit, "water")} if limit.more_delivered else set()
    assert seen >= {
        (name, gain) for name in ("throughput", "max rate", "inflow") for gain in ("money", "water")
    }
    assert ("min rate", "money") in seen


def test_limits_and_use_worked_out_by_hand(small):
    # In April a tonne of washing water costs 0.6 from 'clear' and 1.0 from 'clean', for 100 hours.
    (limit,) = binding_limits(small)
    assert (limit.period, limit.pool, limit.limit, limit.value) == ("Apr", "clear", "max rate", 9)
    assert (limit.saving, limit.hours_saved, limit.holds_for) == pytest.approx((40, 10, 3))
    np.testing.assert_allclose(plan_site(small).pool_use, [[0.7, 0.2], [1, 0.8]])


def test_a_short_month_leaves_the_others_alone_and_goes_by_priority(small):
    dry = replace(small, inflow=[2000, 700])
    with pytest.raises(ImpossibleSite, match="--shortfall"):
        plan_site(dry)
    plan = plan_site(replace(dry, priority=[2, 2, 1]), shortfall=True)
    assert plan.short_periods == ("Apr",)
    np.testing.assert_array_equal(plan.tonnes[0], plan_site(small).tonnes[0])
    np.testing.assert_allclose(plan.shortfall, [[0, 0, 0], [350, 250, 0]])
    np.testing.assert_allclose(
        plan_site(dry, shortfall=True).shortfall[1], small.demand[1] * 6 / 13
    )
    assert violations(dry, plan.tonnes, shortfall=True) == []
    assert len(violations(dry, plan.tonnes)) == 2
    with pytest.raises(InputError, match="ga cannot plan a shortfall, as in 'Apr'"):
        plan_site(dry, "ga", shortfall=True)


def test_bought_water_is_no_reuse_and_is_not_bought_to_save_time():
    site = Site(
        pools=["own", "town"],
        points=["x"],
        periods=["wet", "dry"],
        hours=10,
        demand=100,
        inflow=[400, 60],
        throughput=[10, np.inf],
        chemicals=[0.84, 0],
        bought=[0, 1],
        price=[0, 1.01],
        distance=[[900], [1]],
    )
    for algorithm in ("exact", "nearest"):
        plan = plan_site(site, algorithm)
        figures = [plan.bought, plan.cost, plan.discharge, plan.reuse_rate, plan.running_time]
        np.testing.assert_allclose(
            figures, [[0, 40], [100, 100.4], [300, 0], [0.25, 1], [10, 6]], atol=1e-9
        )
    assert plan_site(replace(site, price=[0, 0.99])).bought.tolist() == [100, 100]
    with pytest.raises(InputError, match="'own' is not bought"):
        replace(site, price=1)


def test_no_water_passes_a_shut_stage(small):
    shut = replace(small, max_rate=[[99, 99], [0, 99]], throughput=20, min_rate=0)
    delivered = plan_site(shut).tonnes
    assert delivered[1, 1].sum() == 1300
    for reading, message in [
        ("all inflow", "4,000 t more of the inflow reaches 'clear'"),
        ("reused water", "short by 1,300 t.*max rate of 'clear'"),
    ]:
        staged = replace(shut, rate_limits=reading)
        assert violations(staged, delivered)[0] == "Apr: 'clear' is 1,300 t over its limit."
        with pytest.raises(ImpossibleSite, match=message):
            plan_site(staged)
        assert plan_site(staged, shortfall=True).tonnes.sum(axis=(1, 2)).tolist() == [800, 0]
    slow = replace(small, max_rate=[40, 12], inflow=2000, rate_limits="all inflow")
    assert violations(slow, plan_site(small).tonnes) == [
        "Jan: 100 t more of the inflow reaches 'clean' than its max rate lets it treat."
    ]


@pytest.mark.parametrize("reading", READINGS)
def test_a_heuristic_sees_every_limit_that_the_check_sees(reading):
    rng, outcomes = np.random.default_rng(0), set()
    site = random_site(
        0, rate_limits=reading, allowed=True, demand=4, inflow=16, min_rate=[1, 1, 0, 0]
    )
    site = replace(site, throughput=[6, 6, 6, np.inf], max_rate=[8, 5, 3, np.inf])
    problem = get_problem("mine-water", site=site)
    x = rng.random((200, problem.n_var))
    for tonnes, g in zip(problem.allocation(x), problem.evaluate(x)[1], strict=True):
        assert (g.max() > 0) == bool(violations(site, tonnes[None]))
        outcomes.add(g.max() > 0)
    assert outcomes == {True, False}
    assert 0 <= plan_site(site, "pso-classic", seed=1, budget=1500).gap[0] < 0.1
