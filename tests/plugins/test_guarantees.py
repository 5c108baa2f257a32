"""The guarantees, as properties of every preset and of any mix of registered parts."""

import random
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import hybridplug
from hybridplug import (
    Choice,
    Explore,
    Hybrid,
    Integer,
    Memetic,
    Real,
    Refine,
    Repeat,
    Sample,
    minimize,
)
from hybridplug_plugins.auto import Portfolio
from tests.helpers import BOX, Spy, assert_same_run, ripples


def registered(kind, *without):
    return st.sampled_from([name for name in hybridplug.names(kind) if name not in without])


# "pymoo", "any" and "all" wrap other things, so they cannot be built from a name alone.
global_phases, refiners = registered("global_phase", "pymoo"), registered("refiner")
exploring = {
    "sampler": registered("sampler"),
    "switch": st.none() | registered("switch", "any", "all"),
    "pop_size": st.integers(4, 12),
}
stages = st.one_of(
    st.builds(Explore, global_phases, share=st.none() | st.floats(0.1, 1), **exploring),
    st.builds(Memetic, global_phases, refiner=refiners, every=st.integers(1, 3), **exploring),
    st.builds(Refine, refiners),
    st.builds(Sample, registered("sampler"), count=st.integers(1, 9)),
)
chains = st.lists(stages, min_size=1, max_size=3)
pipelines = chains.map(lambda s: Hybrid(stages=s)) | chains.map(
    lambda s: Hybrid(stages=[Repeat(s)])
)

real = st.tuples(st.floats(-1e9, 1e9), st.sampled_from([0, 1e-9, 0.3, 1e7]), st.just(False))
integer = st.tuples(st.integers(-9, 9), st.integers(0, 30), st.just(True))
cases = st.fixed_dictionaries(
    {
        "variables": st.lists(real | integer, min_size=1, max_size=4),
        "budget": st.integers(1, 120),
        "seed": st.integers(0, 2**32),
        "constrained": st.booleans(),
        "holes": st.booleans(),
    }
)


def check_guarantees(algorithm, variables, budget, seed, constrained, holes):
    lower, width, whole = (np.array(column) for column in zip(*variables, strict=True))
    upper = lower + width

    def unit(x):
        return (x - lower) / np.where(width > 0, width, 1)

    def objective(x):
        return np.nan if holes and 0.3 < unit(x)[0] < 0.6 else ripples(5 * unit(x))

    def slack(x):
        return unit(x).sum() - 0.8 if constrained else 1.0

    spy = Spy(objective)
    states = random.getstate(), np.random.get_state()[1].tolist(), np.random.get_state()[2]
    options = {"bounds": np.c_[lower, upper], "integrality": whole, "budget": budget, "seed": seed}
    options["constraints"] = {"type": "ineq", "fun": slack} if constrained else ()
    result = minimize(spy, algorithm, **options)

    assert len(spy) == result.n_eval == sum(phase.n_eval for phase in result.phases) <= budget
    assert not spy.has_repeats()
    assert ((lower <= spy.X) & (upper >= spy.X)).all()
    assert (spy.X[:, whole] % 1 == 0).all()
    seen = [(max(0, -slack(x)), f) for x, f in zip(spy.X, spy.values, strict=True) if f == f]
    if seen:
        assert (result.CV[0], result.F[0]) == min(seen)
        assert objective(result.X) == result.F[0]
    else:
        assert result.X is None
    assert states == (
        random.getstate(),
        np.random.get_state()[1].tolist(),
        np.random.get_state()[2],
    )
    assert_same_run(minimize(objective, algorithm, **options), result)


@pytest.mark.parametrize("name", hybridplug.names("preset"))
@settings(max_examples=16)
@given(case=cases)
def test_every_preset(name, case):
    check_guarantees(name, **case)


@settings(max_examples=60)
@given(hybrid=pipelines, case=cases)
def test_any_pipeline(hybrid, case):
    check_guarantees(hybrid, **case)


def check_conditional_variables(algorithm, seed):
    bounds = {
        "cell": Real(0, 1, when={"grade": "open", "size": ["M8", "M10"]}),
        "grade": Choice(["open", "closed"], when={"core": "foam"}),
        "core": Choice(["foam", "wood", "air"]),
        "size": Choice(["M6", "M8", "M10"], ordered=True),
        "turns": Integer(1, 10**5, log=True, when={"core": ["foam", "wood"]}),
    }
    spy = Spy(lambda p: (p.get("cell", 1) - 0.3) ** 2 + abs(np.log(p.get("turns", 9) / 40)))
    result = minimize(spy, algorithm, bounds=bounds, budget=40, seed=seed)
    assert len({str(point) for point in spy.points}) == len(spy) == result.n_eval <= 40
    for p in spy.points:
        assert ("grade" in p) == (p["core"] == "foam")
        assert ("cell" in p) == (p.get("grade") == "open" and p["size"] != "M6")
        assert p.get("turns") in (range(1, 10**5 + 1) if p["core"] != "air" else [None])
    assert spy.points[np.argmin(spy.values)] == result.X
    assert result.evaluations.points() == spy.points


def test_every_preset_with_conditional_variables(preset):
    check_conditional_variables(preset, 1)


@settings(max_examples=25)
@given(hybrid=pipelines, seed=st.integers(0, 99))
def test_any_pipeline_with_conditional_variables(hybrid, seed):
    check_conditional_variables(hybrid, seed)


contestants = stages | global_phases | refiners | registered("preset") | registered("proposer")
portfolios = st.builds(
    Portfolio,
    st.lists(contestants, min_size=1, max_size=3),
    opening=st.none() | st.just("opening"),
    batch_size=st.sampled_from([1, 4]),
)


@settings(max_examples=15)
@given(portfolio=portfolios, case=cases)
def test_any_portfolio(portfolio, case):
    check_guarantees(Hybrid(stages=[portfolio]), **case)


FIRST_USE = """
import random, numpy as np, hybridplug as hp
state = lambda: (random.getstate(), np.random.get_state()[1].tolist(), np.random.get_state()[2])
before, mixed = state(), hp.Hybrid("sobol", "pymoo-ga", "kmeans", "cobyqa", pop_size=8)
for algorithm in [*hp.names("preset"), mixed]:
    hp.minimize(sum, algorithm, bounds=[(0, 1)] * 2, budget=60)
assert before == state()
"""


def test_late_imports_leave_the_global_random_state_alone():
    subprocess.run([sys.executable, "-c", FIRST_USE], check=True)


def test_runs_in_two_threads_do_not_disturb_each_other(preset):
    def run(seed):
        def drawing(x):
            return ripples(x) + 0 * random.random() + 0 * np.random.rand()

        return minimize(drawing, preset, bounds=BOX, budget=300, seed=seed)

    with ThreadPoolExecutor(2) as threads:
        together = list(threads.map(run, [1, 2]))
    assert_same_run(together[0], run(1))
    assert_same_run(together[1], run(2))
    assert not np.array_equal(together[0].evaluations.X[:20], together[1].evaluations.X[:20])


def test_units_make_no_difference(preset):
    # Powers of two scale without rounding, so the two runs must agree exactly.
    units = np.array([2.0**30, 2.0**-30])
    plain = minimize(ripples, preset, bounds=BOX, budget=400, seed=1)
    scaled = minimize(
        lambda x: 2.0**-40 * ripples(x / units),
        preset,
        bounds=BOX * units[:, None],
        budget=400,
        seed=1,
    )
    np.testing.assert_array_equal(scaled.evaluations.X / units, plain.evaluations.X)
