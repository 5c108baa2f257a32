from dataclasses import replace

import numpy as np
import pytest
from pymoo.optimize import minimize as pymoo_minimize
from scipy.optimize import minimize_scalar

import hybridplug
from hybridplug import HybridplugError, InputError, get_problem
from hybridplug_problems.mine_water import ImpossibleSite, plan_site, violations


def test_demand_and_quality_hold_at_every_point_of_the_box(example):
    problem = get_problem("mine-water")
    rng = np.random.default_rng(0)
    x = np.vstack([rng.random((100, problem.n_var)), rng.integers(0, 2, (100, problem.n_var))])
    tonnes = plan_site(example).tonnes
    broken = (problem.evaluate(x, return_values_of=["G"]) > 0).sum(axis=1)
    assert broken.min() == 0 < broken.max()
    for allocation, count in zip(problem.allocation(x), broken, strict=True):
        tonnes[problem.period] = allocation
        faults = violations(example, tonnes)
        assert len(faults) == count
        assert all("its limit" in fault or "min rate" in fault for fault in faults)


@pytest.mark.parametrize("period", ["jan", "Sep", 11])
def test_the_pareto_front_is_the_exact_optimum_and_can_be_reached(example, period):
    problem = get_problem("mine-water", period=period)
    optimum = plan_site(example).objective[problem.period]
    assert problem.pareto_front().tolist() == [[pytest.approx(optimum)]]
    f, g = problem.evaluate(problem.pareto_set())
    assert f[0, 0] == pytest.approx(optimum)
    assert (g <= 0).all()


def test_the_penalty_form(small):
    plain = get_problem("mine-water", site=small, period="Apr")
    penalised = get_problem("mine-water", site=small, period="Apr", penalty=1000)
    all_from_the_first_pool = np.ones(2)  # 1,200 t, where 900 t is the limit
    assert penalised.n_ieq_constr == 0
    assert penalised.evaluate(all_from_the_first_pool) == pytest.approx(
        plain.evaluate(all_from_the_first_pool)[0] + 1000 * (300 / 1300) ** 2
    )


def test_tsa_gapso_under_pymoo_comes_within_one_percent():
    problem = get_problem("mine-water")
    result = pymoo_minimize(problem, hybridplug.preset("tsa-gapso"), ("n_gen", 300), seed=1)
    assert result.CV[0] == 0
    assert -1e-8 < result.F[0] / problem.pareto_front()[0, 0] - 1 < 0.01


def test_a_seed_repeats_a_plan_and_its_gap_is_true(small):
    roomy = replace(small, throughput=100, max_rate=100)  # feasible whichever seed is drawn
    first = plan_site(roomy, "ga", budget=150)
    again = plan_site(roomy, hybridplug.preset("ga"), budget=150, seed=first.seed)
    np.testing.assert_array_equal(first.tonnes, again.tonnes)
    assert again.algorithm == "ga"
    assert 0 < again.n_eval == first.n_eval <= 300
    assert first.gap == pytest.approx(first.objective / plan_site(roomy).objective - 1)


def test_a_nonlinear_cost_is_minimised(small):
    def friction(tonnes, period):
        return 0.002 * tonnes[0, 0] ** 2 * (period == 0)

    for_money = replace(small, time_weight=0)
    best = minimize_scalar(lambda q: 0.5 * q + 0.002 * q**2 + 1.0 * (400 - q), bounds=(0, 400))
    plan = plan_site(for_money, "pso-kmeans-anms", extra_cost=friction, seed=1)
    assert plan.cost[0] == pytest.approx(best.fun + 280, rel=1e-4)
    assert plan_site(for_money, extra_cost=friction).cost[0] == pytest.approx(480 + 320)
    assert plan.gap[0] < -0.1
    assert get_problem("mine-water", extra_cost=friction).pareto_front() is None


def test_a_site_with_no_choice_left(small):
    fixed = replace(small, allowed=[[1, 0, 0], [0, 1, 1]], throughput=10)
    plan = plan_site(fixed, "tsa-gapso", seed=1)
    assert plan.n_eval == 2
    assert plan.gap.tolist() == [0, 0]


def test_a_search_that_ends_outside_the_limits_gives_no_plan(small):
    needle = replace(small, min_rate=[[6.5, 0], [8.5, 0]], max_rate=[[6.5, 5], [8.5, 5]])
    with pytest.raises(HybridplugError, match=r"no plan for 'Jan'.*though one exists"):
        plan_site(needle, "ga", budget=3, seed=1)


def test_bad_options(small):
    with pytest.raises(InputError, match="Did you mean 'Sep'"):
        get_problem("mine-water", period="Sept")
    with pytest.raises(InputError, match="from 0 to 11"):
        get_problem("mine-water", period=12)
    with pytest.raises(InputError, match="penalty"):
        get_problem("mine-water", penalty=0)
    with pytest.raises(ImpossibleSite, match="short by"):
        get_problem("mine-water", site=replace(small, inflow=1))
    with pytest.raises(InputError, match="one number, not an array"):
        plan_site(small, "ga", extra_cost=lambda tonnes, period: tonnes**2)
    with pytest.raises(InputError, match="extra_cost"):
        plan_site(small, extra_cost=5)
    with pytest.raises(InputError, match="extra_cost gave"):
        plan_site(small, extra_cost=lambda tonnes, period: np.nan)
