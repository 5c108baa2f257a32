"""The functions, each with its box and the place of its minimum, and as pymoo problems."""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pymoo.core.problem import Problem

from hybridplug import InputError

Array = NDArray[np.float64]
Formula = Callable[[Array], Array]


@dataclass(frozen=True)
class Function:
    summary: str
    formula: Formula
    low: float
    high: float
    optimum: Callable[[int], Array]
    dims: range = range(1, 10_001)


def from_pymoo(name: str, X: Array) -> Array:
    out: dict[str, Array] = {}
    _pymoo_problem(name, X.shape[1])._evaluate(X, out)  # type: ignore[attr-defined]  # noqa: SLF001
    return out["F"]


@functools.cache
def _pymoo_problem(name: str, n_var: int) -> object:
    from pymoo.problems import single

    return getattr(single, name)(n_var=n_var)


def sphere(X: Array) -> Array:
    # pymoo's is centred on 0.5.
    return (X**2).sum(axis=1)


def michalewicz(X: Array) -> Array:
    return _michalewicz_term(X, np.arange(1, X.shape[1] + 1)).sum(axis=1)


def _michalewicz_term(x: Array, i: NDArray[np.int_] | int) -> Array:
    return -np.sin(x) * np.sin(i * x**2 / np.pi) ** 20


def michalewicz_optimum(n_var: int) -> Array:
    """The function is separable: zoom in on the deepest valley of each term."""
    optimum = np.empty(n_var)
    for i in range(1, n_var + 1):
        valleys = np.pi * np.sqrt((np.arange(i) + 0.5) / i)
        centre, width = valleys[_michalewicz_term(valleys, i).argmin()], 0.3 / i
        for _ in range(12):
            grid = centre + width * np.linspace(-1, 1, 21)
            centre, width = grid[_michalewicz_term(grid, i).argmin()], width / 10
        optimum[i - 1] = centre
    return optimum


def beale(X: Array) -> Array:
    x, y = X.T
    return (1.5 - x + x * y) ** 2 + (2.25 - x + x * y**2) ** 2 + (2.625 - x + x * y**3) ** 2


def styblinski_tang(X: Array) -> Array:
    return (X**4 - 16 * X**2 + 5 * X).sum(axis=1) / 2


def peaks(X: Array) -> Array:
    x, y = X.T
    return (
        3 * (1 - x) ** 2 * np.exp(-(x**2) - (y + 1) ** 2)
        - 10 * (x / 5 - x**3 - y**5) * np.exp(-(x**2) - y**2)
        - np.exp(-((x + 1) ** 2) - y**2) / 3
    )


def schwefel_2_22(X: Array) -> Array:
    return np.abs(X).sum(axis=1) + np.abs(X).prod(axis=1)


def penalized(X: Array) -> Array:
    y = 1 + (X + 1) / 4
    ripples = 10 * np.sin(np.pi * y) ** 2
    inner = ((y[:, :-1] - 1) ** 2 * (1 + ripples[:, 1:])).sum(axis=1)
    walls = 100 * (np.maximum(np.abs(X) - 10, 0) ** 4).sum(axis=1)
    return np.pi / X.shape[1] * (ripples[:, 0] + inner + (y[:, -1] - 1) ** 2) + walls


_WELLS = np.array([[4] * 4, [1] * 4, [8] * 4, [6] * 4, [3, 7, 3, 7], [2, 9, 2, 9], [5, 5, 3, 3]])
_WIDTHS = np.array([0.1, 0.2, 0.2, 0.4, 0.4, 0.6, 0.3])


def _shekel_depths(X: Array) -> Array:
    return 1 / (((X[:, None] - _WELLS[:, : X.shape[1]]) ** 2).sum(axis=2) + _WIDTHS)


def shekel(X: Array) -> Array:
    return -_shekel_depths(X).sum(axis=1)


def shekel_optimum(n_var: int) -> Array:
    """Where the gradient vanishes, x is the mean of the wells weighted by squared depth."""
    x = np.full(n_var, 4.0)
    for _ in range(20):
        x = np.average(_WELLS[:, :n_var], axis=0, weights=_shekel_depths(x[None])[0] ** 2)
    return x


def _at(*coordinates: float) -> Callable[[int], Array]:
    return functools.partial(np.resize, np.array(coordinates))


def _pymoo(name: str) -> Formula:
    return functools.partial(from_pymoo, name)


PLANE = range(2, 3)

FUNCTIONS = {
    "ackley": Function("A funnel under many ripples.", _pymoo("Ackley"), -32.768, 32.768, _at(0.0)),
    "beale": Function("Flat valleys between steep corners.", beale, -4.5, 4.5, _at(3, 0.5), PLANE),
    "michalewicz": Function(
        "Narrow valleys in a plain.", michalewicz, 0, np.pi, michalewicz_optimum, range(1, 201)
    ),
    "peaks": Function(
        "Three peaks and three pits.", peaks, -3, 3, _at(0.22827892, -1.62553496), PLANE
    ),
    "penalized": Function("The first penalized function (F12).", penalized, -50, 50, _at(-1.0)),
    "rastrigin": Function("A grid of local minima.", _pymoo("Rastrigin"), -5.12, 5.12, _at(0.0)),
    "rosenbrock": Function(
        "A long, curved valley.", _pymoo("Rosenbrock"), -10, 10, _at(1.0), range(2, 10_001)
    ),
    "schwefel-2.22": Function(
        "Schwefel 2.22 (F2), with kinks.", schwefel_2_22, -10, 10, _at(0.0), range(1, 201)
    ),
    "shekel": Function("Seven narrow wells (F22).", shekel, 0, 10, shekel_optimum, range(2, 5)),
    "sphere": Function("A bowl.", sphere, -5.12, 5.12, _at(0.0)),
    "styblinski-tang": Function("Two basins an axis.", styblinski_tang, -5, 5, _at(-2.90353402777)),
    "zakharov": Function("A steep-sided plate.", _pymoo("Zakharov"), -10, 10, _at(0.0)),
}


class Benchmark(Problem):
    """With `shift`, a seed, the optimum moves to a random place in the middle 80% of the box."""

    def __init__(self, name: str, n_var: int, shift: int | None) -> None:
        function = FUNCTIONS[name]
        if n_var not in (dims := function.dims):
            allowed = f"{dims[0]}" if len(dims) == 1 else f"from {dims[0]} to {dims[-1]}"
            raise InputError(f"The problem {name!r} needs n_var {allowed}, not {n_var}.")
        super().__init__(n_var=n_var, xl=function.low, xu=function.high, vtype=float)
        self._name, self._formula = name, function.formula
        self._optimum = function.optimum(n_var).astype(float)
        self.offset = np.zeros(n_var)
        if shift is not None:
            place = np.random.default_rng(shift).uniform(0.1, 0.9, n_var)
            self.offset = function.low + place * (function.high - function.low) - self._optimum

    def name(self) -> str:
        return self._name

    def _evaluate(self, x: Array, out: dict[str, Any], *args: Any, **kwargs: Any) -> None:
        moved = x - self.offset
        if self._name == "michalewicz":
            # It is periodic, so a shift would bring deeper valleys into the box.
            moved = np.clip(moved, self.xl, self.xu)
        out["F"] = self._formula(moved)

    def _calc_pareto_set(self, *args: Any, **kwargs: Any) -> Array:
        return self._optimum + self.offset

    def _calc_pareto_front(self, *args: Any, **kwargs: Any) -> Array:
        return self._formula(self._optimum[None])
