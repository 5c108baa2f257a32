"""The best known fronts, from NSGA-II, SLSQP under limits, and blends of neighbouring points."""

import functools
import os
import time

import moocore
import numpy as np
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.core.problem import Problem
from scipy import optimize, spatial

from tests.benchmarks.real.cache import FOLDER
from tests.benchmarks.real.measure import INEQUALITY_TOLERANCE

# A point that gains less than this for each unit that it loses would only stretch the scale.
LEAST_TRADE = 1e-4


def feasible(F, G):
    return np.isfinite(F).all(axis=1) & (G <= INEQUALITY_TOLERANCE).all(axis=1)


def scaled(F, front):
    return (F - front.min(axis=0)) / np.maximum(np.ptp(front, axis=0), 1e-300)


def worthwhile(F):
    rows = np.flatnonzero(moocore.is_nondominated(F))
    S = scaled(F[rows], F[rows])
    return rows[moocore.is_nondominated(S + LEAST_TRADE * S.sum(axis=1, keepdims=True))]


class Archive(Problem):
    """The problem on the unit box. Keeps the best of all the points that are called."""

    def __init__(self, problem, U, F):
        sizes = {"n_var": problem.n_var, "n_obj": problem.n_obj}
        super().__init__(xl=0.0, xu=1.0, n_ieq_constr=problem.case.n_ieq, **sizes)
        self.case, self.found = problem.case, [(U, F)]

    def call(self, U):
        U = np.clip(U, 0, 1)
        F, G = self.case.call(self.case.lower + U * (self.case.upper - self.case.lower))
        good = feasible(F, G)
        self.found.append((U[good], F[good]))
        return [np.nan_to_num(part, nan=1e30, posinf=1e30, neginf=1e30) for part in (F, G)]

    def _evaluate(self, U, out, *args, **kwargs):
        out["F"], out["G"] = self.call(U)

    def front(self):
        U, F = map(np.vstack, zip(*self.found, strict=True))
        if len(F):
            U, F = U[keep := worthwhile(F)], F[keep]
        self.found = [(U, F)]
        return U, F


def _descend(archive, U, F, rng):
    """SLSQP on one objective: to its end, or under random limits on the others."""
    k, start = rng.integers(archive.n_obj), rng.random(archive.n_var)
    limits, margin = np.full(archive.n_obj, 1e6), 0
    if len(F) < 2 or rng.random() < 0.15:  # The front so far may be a poor scale.
        size = np.abs(archive.call(start[None])[0][0])
        F = np.array([0 * size, size])
    elif rng.random() < 0.15:
        start = U[F[:, k].argmin()]
    else:
        # Blends of points that lie right on a curved constraint would break it.
        limits, margin = rng.random(archive.n_obj), 10 ** rng.uniform(-6, -3.5)
        start = U[np.delete(np.abs(scaled(F, F) - limits), k, axis=1).sum(axis=1).argmin()]

    @functools.cache
    def outputs(u):
        f, g = archive.call(np.array([u]))
        s = scaled(f[0], F)
        return s[k] + 2 * LEAST_TRADE * s.sum(), np.append(np.delete(limits - s, k), -g[0] - margin)

    optimize.minimize(
        lambda u: outputs(tuple(u))[0],
        start,
        method="SLSQP",
        bounds=[(0, 1)] * archive.n_var,
        constraints={"type": "ineq", "fun": lambda u: outputs(tuple(u))[1]},
        options={"maxiter": 30 if margin else 60, "ftol": margin or 1e-7},
    )


def _blend(archive, U, F, rng):
    """New points on lines through neighbours, among one point from each cell of a random grid."""
    order = rng.permutation(len(F))
    cells = 10 ** (rng.uniform(1, 4) / (archive.n_obj - 1))
    S = scaled(F[order], F)
    keep = np.unique((S * cells).astype(int) @ 10 ** (5 * np.arange(archive.n_obj)), True)[1]
    U, S = U[order[keep]], S[keep]
    near = spatial.KDTree(S).query(S, rng.integers(2, min(len(S), 4 * archive.n_obj) + 1, size=1))
    archive.call(U + rng.uniform(-0.5, 1, (len(U), 1)) * (U[near[1][:, 0]] - U))


def _search(archive, seconds, rng):
    """SLSQP gets half of the time, and NSGA-II a sixth."""
    genetic = NSGA2(pop_size=100).setup(archive, seed=int(rng.integers(2**31)))
    spent = np.zeros(3)
    U, F = archive.front()
    while spent.sum() < seconds or not len(F):
        turn, began = (spent / [1, 3, 2])[: 3 if len(F) > 1 else 2].argmin(), time.process_time()
        while time.process_time() < began + seconds / 60:
            if turn == 0:
                genetic.tell(genetic.evaluator.eval(archive, genetic.ask()))
            else:
                (_descend, _blend)[turn - 1](archive, U, F, rng)
        U, F = archive.front()
        spent[turn] += time.process_time() - began
    return U, F


def front(problem, refine=False):
    """The stored front. It is searched for if there is none, and further if `refine` is set."""
    if problem.exact_front:
        return problem.exact_front()
    path = FOLDER / "fronts" / "best" / f"{problem.name}.npz"
    U, F = np.empty((0, problem.n_var)), np.empty((0, problem.n_obj))
    if path.exists():
        with np.load(path) as stored:
            U, F = stored["U"], stored["F"]
    if refine or not len(F):
        with np.errstate(all="ignore"):
            U, F = _search(Archive(problem, U, F), problem.seconds, np.random.default_rng(len(F)))
        path.parent.mkdir(parents=True, exist_ok=True)
        np.savez(draft := path.with_suffix(f".{os.getpid()}.npz"), U=U, F=F)
        draft.replace(path)
    return F
