"""Problems of up to 13 variables with flat steps or with kinks.

Flat steps come from whole numbers that a model rounds to by itself, and from counts of errors.
Kinks come from real fits that are judged by their largest or their absolute residuals.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from . import fitting, mixed
from .bounds import cec2011, gear_train
from .constrained import enoppy
from .measure import Case, Problem


def judged(name, norm):
    case = next(problem for problem in fitting.PROBLEMS if problem.name == name).case
    return replace(case, call=lambda x: float(np.linalg.norm(case.call(x), norm)))


def in_stock_sizes(paper, name, sizes):
    """A design whose model rounds each variable to one of so many sizes, and pays for excesses."""
    case = enoppy(paper, name)
    lower, upper = case.lower, case.upper
    step = (upper - lower) / (sizes - 1)

    def call(x):
        f, g, _ = case.call(lower + np.round((x - lower) / step) * step)
        excess = np.log1p(np.maximum(g, 0)).sum()
        return float(f * (1 + 5 * excess) + 5 * excess)

    return Case(call, lower, upper)


def errors_of_a_rule(data, columns):
    """How many of scikit-learn's samples a linear rule for their first class gets wrong."""
    from sklearn import datasets

    X, y = getattr(datasets, f"load_{data}")(return_X_y=True)
    X = (X[:, :columns] - X[:, :columns].mean(axis=0)) / X[:, :columns].std(axis=0)
    ones = np.ones(columns + 1)
    return Case(lambda w: float(((X @ w[1:] > w[0]) != (y == 1)).sum()), -ones, 1.5 * ones)


def films_from_stock():
    """A mirror whose model rounds each layer's material by itself, and has one thickness."""
    case = mixed.coating(7, (500, 620), 1.52, mirror=True)

    def call(x):
        return case.call(np.column_stack([np.minimum(np.floor(x), 5), np.full(7, 75)]).ravel())

    return Case(call, np.zeros(7), np.full(7, 6.0))


stock, rule = partial(partial, in_stock_sizes), partial(partial, errors_of_a_rule)

STEPS = [
    Problem("gear-train", "tune", 2.700857e-12, gear_train),
    Problem("transmission", "report", 220.0, partial(cec2011, 8)),
    Problem("bulkhead-in-sizes", "tune", 7.0362769, stock("pdo_2022", "CorrugatedBulkhead", 20)),
    Problem("beam-in-sizes", "report", 1.909427, stock("rwco_2020", "WeldedBeamDesign", 20)),
    Problem("reducer-in-sizes", "tune", 3085.156, stock("pdo_2022", "SpeedReducer", 6)),
    Problem("car-in-sizes", "report", 24.56641, stock("moeosma_2023", "CarSideImpact", 6)),
    Problem("wine-rule", "tune", 12.0, rule("wine", 5)),
    Problem("films-from-stock", "tune", 0.078578451, films_from_stock),
    Problem("tumour-rule", "report", 26.0, rule("breast_cancer", 7)),
]
KINKS = [
    Problem("dispatch-6", "tune", 15444.19, partial(cec2011, 13)),
    Problem("dispatch-13", "report", 17963.83, partial(cec2011, 14)),
    Problem("mgh09-largest", "tune", 0.0080843686, partial(judged, "mgh09", np.inf)),
    Problem("rat43-largest", "report", 45.71592, partial(judged, "rat43", np.inf)),
    Problem("eckerle4-absolute", "tune", 0.14879591, partial(judged, "eckerle4", 1)),
    Problem("chwirut2-absolute", "report", 105.49269, partial(judged, "chwirut2", 1)),
    Problem("lanczos3-absolute", "tune", 5.117272e-4, partial(judged, "lanczos3", 1)),
    Problem("osborne1-largest", "report", 2.7817899e-3, partial(judged, "osborne1", np.inf)),
]
