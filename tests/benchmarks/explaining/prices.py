"""The true prices: SLSQP solves the exact problem again, with each limit moved a little."""

import functools
import warnings

import numpy as np
from scipy.optimize import minimize

# How far a limit is moved, as a share of the unit box across it and of the objective.
MOVE = 1e-3


def true_prices(case, x):
    """For each limit and bound, the change of the optimum per unit: raised, and lowered."""
    width = case.upper - case.lower

    @functools.lru_cache(maxsize=5000)
    def call(key):
        with np.errstate(all="ignore"):
            f, g, h = case.call(case.lower + width * np.frombuffer(key))
        return np.concatenate([[f], g, h])

    def values(u):
        return call(np.asarray(u, dtype=float).tobytes())

    def slopes(u):
        steps = np.where(u > 0.5, -1e-8, 1e-8)
        return np.array([(values(u + step) - values(u)) / step.sum() for step in np.diag(steps)]).T

    start = (x - case.lower) / width
    scale = np.linalg.norm(slopes(start), axis=1) + 1e-300
    g, h = slice(1, 1 + case.n_ieq), slice(1 + case.n_ieq, None)

    def solved(u, shift, box):
        def row(u):
            return (values(u) - shift) / scale

        def jacobian(u):
            return np.ascontiguousarray(slopes(u) / scale[:, None])

        kinds = [("ineq", g, -1, case.n_ieq), ("eq", h, 1, case.n_eq)]
        limits = [
            {
                "type": kind,
                "fun": lambda u, s=s, k=k: k * row(u)[s],
                "jac": lambda u, s=s, k=k: k * jacobian(u)[s],
            }
            for kind, s, k, count in kinds
            if count
        ]
        with warnings.catch_warnings(action="ignore"):
            found = minimize(
                lambda u: row(u)[0], u, jac=lambda u: jacobian(u)[0], method="SLSQP", bounds=box,
                constraints=limits, options={"ftol": 1e-11, "maxiter": 40},
            )  # fmt: skip
        miss = max(row(found.x)[g].max(initial=0), np.abs(row(found.x)[h]).max(initial=0))
        return found.x, values(found.x)[0] if miss < 1e-8 else np.nan

    box, still = np.tile([0.0, 1.0], (len(x), 1)), np.zeros(len(scale))
    best, lowest = solved(start, still, box)
    names = [f"g{i}" for i in range(case.n_ieq)] + [f"h{i}" for i in range(case.n_eq)]
    prices, step = {}, MOVE * min(1, abs(lowest) / scale[0])
    for i, name in enumerate(names, start=1):
        far = values(best)[i] / scale[i] < -2 * step and name[0] == "g"
        moves = [sign * step * scale[i] for sign in (1, -1)]
        each = (solved(best, np.eye(len(scale))[i] * move, box)[1] for move in moves)
        prices[name] = (
            [0.0, 0.0] if far else [(f - lowest) / m for f, m in zip(each, moves, strict=True)]
        )
    for i in np.flatnonzero(np.minimum(start, 1 - start) < 1e-5):
        prices[f"x{i}"] = []
        for move in (step, -step):
            moved = box.copy()
            moved[i, round(start[i])] += move
            prices[f"x{i}"].append((solved(best, still, moved)[1] - lowest) / (move * width[i]))
    sizes = dict(zip(names, scale[0] / scale[1:], strict=True))
    sizes |= {f"x{i}": scale[0] / one for i, one in enumerate(width)}
    return {
        name: {"raised": own[0], "lowered": own[1], "size": sizes[name]}
        for name, own in prices.items()
    }
