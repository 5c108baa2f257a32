"""CUTEst's problems, from the S2MPJ copy in optiprofiler.

S2MPJ takes tens of milliseconds to add up its groups of elements. This does so in far less, and
checks the sums against S2MPJ's own.
"""

import sys

import numpy as np

from .measure import Case


def _entry(problem, table, index, default):
    entries = getattr(problem, table, ())
    return default if index >= len(entries) or entries[index] is None else entries[index]


class _Groups:
    def __init__(self, problem):
        self._problem, self._numbers = problem, [*problem.objgrps, *getattr(problem, "congrps", ())]
        self._numbers = [int(number) for number in self._numbers]
        matrix = np.zeros((max(self._numbers, default=0) + 1, problem.n))
        if hasattr(problem, "A"):
            matrix[: problem.A.shape[0], : problem.A.shape[1]] = problem.A.toarray()
        self._linear = matrix[self._numbers]
        self._constants = [np.sum(_entry(problem, "gconst", i, 0.0)) for i in self._numbers]
        self._scales = [_entry(problem, "gscale", i, 1.0) or 1.0 for i in self._numbers]
        self._elements, self._outer = {}, []
        for row, number in enumerate(self._numbers):
            elements = _entry(problem, "grelt", number, ())
            weights = _entry(problem, "grelw", number, np.ones(len(elements)))
            for element, weight in zip(elements, weights, strict=False):
                self._elements.setdefault(int(element), np.zeros(len(self._numbers)))[row] += weight
            if (kind := _entry(problem, "grftype", number, "TRIVIAL")) != "TRIVIAL":
                self._outer.append((row, getattr(problem, kind), number))
        self._weights = np.reshape(list(self._elements.values()), (-1, len(self._numbers)))
        self._calls = [
            (getattr(problem, problem.elftype[i]), np.array(problem.elvar[i], dtype=int), i)
            for i in self._elements
        ]
        problem.getglobs()

    def __call__(self, x):
        """The objective, and the value of each constraint."""
        problem, column = self._problem, x[:, None]
        found = [call(problem, 1, column[used], i) for call, used, i in self._calls]
        sums = self._linear @ x - self._constants + np.hstack([[], *found]) @ self._weights
        for row, call, number in self._outer:
            sums[row] = np.sum(call(problem, 1, sums[row], number))
        sums, count = sums / self._scales, len(problem.objgrps)
        square = x @ (problem.H @ x) / 2 if hasattr(problem, "H") else 0.0
        return float(sums[:count].sum() + square), sums[count:]


def cutest(name, *sizes, open_sides=(-10, 10)):
    """Fixed variables are left out, and a side that has no bound gets that of `open_sides`.

    `open_sides` may be a function of CUTEst's own start.
    """
    from optiprofiler.problem_libs.s2mpj.s2mpj_tools import s2mpj_load

    slow = s2mpj_load(name, *sizes)
    module = next(one for key, one in sys.modules.items() if key.endswith(f"_problem_{name}"))
    problem = getattr(module, name)(*sizes)
    low, high = open_sides(slow.x0) if callable(open_sides) else open_sides
    lower = np.where(np.isfinite(slow.xl), slow.xl, low)
    upper = np.where(np.isfinite(slow.xu), slow.xu, high)
    groups, free = _Groups(problem), lower < upper
    least, most = (np.ravel(getattr(problem, side, ())) for side in ("clower", "cupper"))
    equal = least == most

    def outputs(x):
        whole = lower.copy()
        whole[free] = x
        f, c = groups(whole)
        g = np.append((c - most)[~equal & (most < 1e19)], (least - c)[~equal & (least > -1e19)])
        return (f, g, (c - most)[equal]) if len(c) else f

    x = np.clip(1.01 * slow.x0 + 1e-3, slow.xl, slow.xu)
    found = outputs(x[free])
    f, g, h = found if len(least) else (found, (), ())
    own = [f, *np.sort(g), *np.sort(h)]
    g_slow = np.append(slow.aub @ x - slow.bub, slow.cub(x))
    h_slow = np.append(slow.aeq @ x - slow.beq, slow.ceq(x))
    assert np.allclose(own, [slow.fun(x), *np.sort(g_slow), *np.sort(h_slow)], 1e-7, 1e-6), name
    return Case(outputs, lower[free], upper[free], len(g), len(h))
