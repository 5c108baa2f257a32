"""The ways to describe a simulator, mixed at random with journals, workers and presets."""

import json
import pickle
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import LinearConstraint, NonlinearConstraint

import hybridplug
from hybridplug import Choice, Integer, Real
from tests.helpers import Spy

# Each kind of variable with a guess.
KINDS = [
    ((0.5, 3), 1.0),
    (Real(1e-6, 1e2, log=True), 0.1),
    (Real(0, 3, step=0.25), 1.0),
    (Integer(0, 6), 2),
    (Choice([2.5, 0.5, 1.5]), 0.5),
    (Choice(["2", None]), "2"),
    ((None, None), 2.0),
    ((2, 2), 2.0),
]
cases = st.fixed_dictionaries(
    {
        "kinds": st.lists(st.sampled_from(KINDS), min_size=0, max_size=3),
        "goal": st.sampled_from(["minimize", "maximize", "least_squares"]),
        "rules": st.sets(st.sampled_from(["limit", "vector", "function", "kept"])),
        "algorithm": st.sampled_from(["auto", "auto", "auto", "tsa-gapso", "pso-kmeans-anms"]),
        "budget": st.integers(1, 24),
        "noisy": st.booleans(),
        "asynchronous": st.booleans(),
        "fragile": st.booleans(),
    }
)


def check(kinds, goal, rules, algorithm, budget, noisy, asynchronous, fragile):
    kinds = [KINDS[0], KINDS[0], *kinds]
    names = "abcde"[: len(kinds)]

    def simulate(p):
        x = np.array([value or 0 for value in p.values()], dtype=float)
        if fragile and 1.6 < x[0] < 2:
            raise RuntimeError("no convergence")
        misses = np.arctan(x - 1.4)
        value = {"minimize": misses @ misses, "maximize": -misses @ misses}.get(goal, misses)
        return {"value": value, "total": x[0] + x[1], "both": x[:2], "note": "=ok"}

    constraints = {
        "limit": {"total": (None, 2.5)},
        "vector": {"both": (0.6, None)},
        "function": NonlinearConstraint(lambda p: [p["a"], p["b"]], -np.inf, 2.8),
        "kept": LinearConstraint([1, -1] + [0] * (len(kinds) - 2), ub=0, keep_feasible=True),
    }
    spy = Spy(simulate)
    with tempfile.TemporaryDirectory() as folder, ThreadPoolExecutor(3) as threads:
        options = {
            "bounds": {name: kind for name, (kind, _) in zip(names, kinds, strict=True)},
            "x0": {name: guess for name, (_, guess) in zip(names, kinds, strict=True)},
            "objective": "value",
            "constraints": [constraints[rule] for rule in sorted(rules)],
            "journal": Path(folder, "run.db"),
            "workers": threads if asynchronous else None,
        }
        options |= {"noisy": noisy, "asynchronous": asynchronous, "on_error": "skip", "seed": 1}
        for calls in (budget, budget, budget + 6):
            before = len(spy)
            result = getattr(hybridplug, goal)(spy, algorithm, budget=calls, **options)
            assert result.n_eval <= calls
            assert len(spy) - before == result.n_eval - result.n_replayed + result.n_checks
            assert result.feasible
            truth = simulate(result.X)["value"]
            assert result.F[0] == pytest.approx(np.sum(truth**2) if np.ndim(truth) else truth)
        table = hybridplug.read_journal(options["journal"]).to_pandas()
    assert len(table) == len(result.evaluations) == result.n_eval
    assert "kept" not in rules or all(p["a"] <= p["b"] for p in spy.points)
    assert json.loads(json.dumps(result.to_dict(), allow_nan=False))["outputs"]["note"] == "=ok"
    assert "note = =ok" in repr(result)
    assert pickle.loads(pickle.dumps(result.evaluations)).points() == result.evaluations.points()


@pytest.mark.filterwarnings("ignore::hybridplug.RunWarning")
@settings(max_examples=30)
@given(case=cases)
def test_any_mix_gives_a_true_result_within_the_budget(case):
    check(**case)
