"""The model-based search on its own, on problems whose answers are known."""

import tracemalloc

import numpy as np
import pytest
from scipy.optimize import LinearConstraint, NonlinearConstraint
from scipy.spatial.distance import pdist

from hybridplug import Choice, Hybrid, Integer, Propose, Repeat, StopReason, minimize
from hybridplug_plugins.models import ModelPhase, ModelSearch

CENTRE = np.array([1.2, -2.3, 0.7])
BOX = [(-5, 5)] * 3
TURN = np.linalg.qr(np.random.default_rng(0).normal(size=(3, 3)))[0]


def valley(x):
    return float(np.sum((((x - CENTRE) @ TURN) * [1, 5, 30]) ** 2))


def two_pits(x):
    """A shallow pit around the middle of the box, and a deeper one in a corner."""
    return float(min(1 + np.sum((x - 0.3) ** 2), np.sum((x - [3.5, -3.5]) ** 2)))


def run(function, budget, proposer="model-search", batch_size=1, **options):
    hybrid = Hybrid(stages=[Propose(proposer, batch_size=batch_size)])
    return minimize(function, hybrid, budget=budget, **({"bounds": BOX, "seed": 1} | options))


@pytest.mark.parametrize(
    "distort",
    [float, lambda f: float(f"{f:.4g}"), lambda f: 1e30 if f > 2000 else f],
    ids=["exact", "rounded", "sentinel"],
)
def test_a_slanted_valley_takes_few_calls(distort):
    assert run(lambda x: distort(valley(x)), 70, target=1e-3).stop_reason is StopReason.TARGET


def test_stored_points_stand_in_for_calls():
    known = [(x, valley(x)) for x in np.random.default_rng(2).uniform(-5, 5, (40, 3))]
    assert run(valley, 4, known=known).F[0] < 1e-3 < 1 < min(f for _, f in known)


def test_a_restart_finds_the_deeper_pit():
    options = {"bounds": [(-5, 5)] * 2, "target": 1e-3}
    once = run(two_pits, 300, ModelSearch(restarts=False), **options)
    assert once.F[0] == pytest.approx(1, abs=1e-4)
    assert once.n_eval < 60
    assert run(two_pits, 300, **options).stop_reason is StopReason.TARGET


def test_each_round_of_a_repeat_starts_afresh():
    hybrid = Hybrid(stages=[Repeat([Propose(ModelSearch(restarts=False))])])
    assert minimize(two_pits, hybrid, bounds=BOX[:2], budget=300, target=1e-3, seed=1).F[0] < 1e-3


def test_the_points_of_a_batch_keep_apart():
    result = run(lambda x: np.sum(np.sin(x) + 0.1 * x**2), 24, batch_size=8)
    for batch in result.evaluations.X.reshape(3, 8, 3):
        assert np.median(pdist(batch)) > 0.3


def test_integers_and_choices():
    alloys, shapes = dict(zip("abcdef", [3, 1, 4, 0, 5, 2], strict=True)), {"x": 1, "y": 0, "z": 2}

    def cost(p):
        fit = (p["u"] - 0.3 * alloys[p["alloy"]] - 0.2 * p["n"]) ** 2 + 0.3 * (p["n"] - 7) ** 2
        return alloys[p["alloy"]] + shapes[p["shape"]] + fit

    bounds = {"alloy": Choice(list(alloys)), "shape": Choice(list(shapes))}
    result = run(cost, 70, bounds=bounds | {"u": (-5, 5), "n": Integer(0, 20)}, target=1e-3)
    assert (result.X["alloy"], result.X["shape"], result.X["n"]) == ("d", "y", 7)
    assert result.X["u"] == pytest.approx(1.4, abs=0.04)


def test_it_learns_where_calls_fail():
    """The bowl's bottom lies where calls fail, so the answer is on the edge of that region."""
    result = run(lambda x: np.nan if x.sum() > 0.6 else np.sum((x - 1.2) ** 2), 80)
    assert result.F[0] < 3 + 0.02
    assert np.isfinite(result.evaluations.F).mean() > 1 / 3


@pytest.mark.parametrize("lower", [2, 0], ids=["circle", "disc"])
def test_constraints_have_models_too(lower):
    ring = NonlinearConstraint(lambda x: np.sum((x - 2) ** 2), lower, 2)
    result = run(lambda x: x @ x, 50, bounds=BOX[:2], constraints=ring)
    assert result.feasible
    assert result.F[0] == pytest.approx(2, abs=0.01)


def test_weights_that_must_sum_to_one():
    best, whole = np.array([0.1, 0.3, 0.2, 0.4]), LinearConstraint(np.ones(4), 1, 1, True)
    options = {"bounds": [(0, 1)] * 4, "constraints": whole, "target": 1e-6}
    result = run(lambda x: np.sum([1, 4, 9, 16] * (x - best) ** 2), 40, **options)
    assert result.stop_reason is StopReason.TARGET


def test_under_noise_it_names_a_point_far_better_than_the_noise():
    rng, named = np.random.default_rng(3), []

    class Watched(ModelSearch):
        def propose(self, search):
            for x in super().propose(search):
                named.append(search.notes.get("estimated_best"))
                yield x

    run(lambda x: np.sum((x - CENTRE) ** 2) + rng.normal(), 130, Watched(), noisy=True)
    assert np.sum((10 * named[-1] - 5 - CENTRE) ** 2) < 0.25


@pytest.mark.parametrize("phase", ["model-phase", ModelPhase(batch_size=3)])
def test_it_serves_as_a_global_phase(phase):
    result = minimize(
        valley, Hybrid(global_phase=phase), bounds=BOX, budget=90, target=1e-3, seed=1
    )
    assert result.stop_reason is StopReason.TARGET


def test_memory_stays_small_with_very_many_variables():
    tracemalloc.start()
    result = minimize(lambda x: np.sum((x - 1) ** 2), bounds=[(-2, 3)] * 5000, budget=60, seed=1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 5000**2 / 2
    assert result.F[0] < result.evaluations.F[0]
