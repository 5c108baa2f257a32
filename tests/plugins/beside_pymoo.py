"""Runs a pymoo algorithm here and in plain pymoo, and compares the calls."""

import copy

from pymoo.core.problem import ElementwiseProblem
from pymoo.optimize import minimize as plain_minimize

from hybridplug import (
    minimize,
)
from tests.helpers import bowl


class Logged(ElementwiseProblem):
    """Keeps every point as the objective got it."""

    def __init__(self, function=bowl, **options):
        box = {} if "vars" in options else {"n_var": 3, "xl": -3, "xu": 7}
        super().__init__(**box | options)
        self.function, self.calls = function, []

    def _evaluate(self, x, out, *args, **kwargs):
        self.calls.append(copy.copy(x))
        value = self.function(x)
        out.update(value if isinstance(value, dict) else {"F": value})

    def distinct(self):
        listed = (sorted(x.items()) if isinstance(x, dict) else x.tolist() for x in self.calls)
        return list(dict.fromkeys(map(tuple, listed)))


def assert_as_in_pymoo(algorithm, generations=6, **options):
    """The objective gets the same points in the same order, but no point twice."""
    theirs, ours = Logged(**options), Logged(**options)
    expected = plain_minimize(theirs, algorithm, ("n_gen", generations), seed=3)
    result = minimize(ours, algorithm, ("n_gen", generations), seed=3)
    assert len(ours.calls) == result.n_eval > 5
    assert ours.distinct() == theirs.distinct()
    assert result.F[0] <= expected.F[0]
    return result, ours
