"""A benchmark function as a pymoo problem."""

from typing import Any

import numpy as np
from pymoo.core.problem import Problem

from hybridplug import InputError
from hybridplug_problems.benchmarks._functions import FUNCTIONS, Array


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
