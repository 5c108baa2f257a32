"""The calls of a run, as arrays and as a table."""

import itertools
import os
from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hybridplug._base.files import csv_path, write_csv
from hybridplug._base.fronts import layers, spread_rows
from hybridplug._base.text import unused


class Estimate(NamedTuple):
    """The mean with which a noisy run ends."""

    f: float
    standard_error: float
    n_calls: int


@dataclass(frozen=True, eq=False, repr=False)
class Evaluations:
    """Calls of the objective, one row each. In X, a choice is the index of its option.

    A variable that a call did not use is NaN in X.
    Where no valid value came back, CV is inf, and so is F; under `maximize`, F is -inf there.
    An earlier call outside today's bounds keeps its F, but its CV is inf too.
    With several objectives F has a column for each, and a call keeps those that it gave.
    """

    X: NDArray[np.float64]
    F: NDArray[np.float64]
    CV: NDArray[np.float64]
    G: NDArray[np.float64]
    H: NDArray[np.float64]
    phase: NDArray[np.int32]
    """Indexes into the phases of the result or journal."""
    _: KW_ONLY
    phase_names: tuple[str, ...] = ()
    variables: tuple[str, ...] = ()
    choices: Mapping[str, tuple[Any, ...]] = field(default_factory=dict)
    """The labels of each choice's options."""
    outputs: tuple[Mapping[str, Any], ...] = ()
    """Each call's named outputs, without long vectors; empty if no call had any."""
    objective: str | None = None
    """The name of the output that F is."""
    maximized: bool = False
    named: bool = False
    integer: tuple[bool, ...] = ()
    limits: tuple[str, ...] | None = None
    """The constraints in words, where they are known."""
    fitted: bool = False
    noisy: bool = False
    vectors: Mapping[str, Mapping[int, NDArray[Any]]] = field(default_factory=dict)
    """By name and row: the residuals without their weights, and long outputs that have limits."""
    known: "Evaluations | None" = None
    """The points that the run was given."""
    best: int | None = None
    """The result's row; of a mean, the last. A negative one counts back in the known points."""
    estimate: Estimate | None = None
    facts: Mapping[int, Any] = field(default_factory=dict)
    """By row, all that a later run needs to judge the call afresh."""
    objectives: Mapping[str, str] = field(default_factory=dict)
    """Where there are several: the name and the direction of each column of F."""
    front: "Evaluations | None" = None
    """With several objectives, the designs of the result. Under noise they hold their means."""
    front_rows: tuple[int, ...] = ()
    """The row of each of those, counted like `best`."""
    errors: NDArray[np.float64] | None = None
    """In a front of means, the standard errors of F."""

    @property
    def minimised(self) -> NDArray[np.float64]:
        """F with the signs in which lower is better."""
        turned = [kind == "maximize" for kind in self.objectives.values()] or self.maximized
        return np.where(turned, -self.F, self.F)

    @property
    def value_name(self) -> str:
        return value_name(self.fitted, self.objective)

    def __len__(self) -> int:
        return len(self.F)

    def __repr__(self) -> str:
        return f"<{len(self)} evaluations>"

    def order(self) -> NDArray[np.intp]:
        """The rows from best to worst: least violation, then best value, then earliest.

        With several objectives the value is a row's layer: the front, the front of the rest, ...
        """
        if not self.objectives:
            return best_to_worst(self.minimised, self.CV)
        feasible = np.where(self.CV[:, None] > 0, np.inf, self.minimised)
        return best_to_worst(layers(feasible), self.CV)

    def points(self) -> list[Any]:
        """Each row's point as `x0` takes it: a dict if the variables have names, else an array."""
        if not self.named:
            return list(self.X)
        columns = self._variable_columns()
        return [
            {name: columns[name][row] for name in itertools.compress(columns, used)}
            for row, used in enumerate(~np.isnan(self.X))
        ]

    def best_points(self, count: int = 5) -> list[Any]:
        """The best few different points, known ones included. The first is the run's result.

        Of a front, they are designs that are spread along it.
        """
        if front := self.front:
            return replace(front, X=front.X[spread_rows(front.minimised, count)]).points()
        parts = [self.known, self] if self.known else [self]
        X, F, CV = (np.concatenate([getattr(p, k) for p in parts]) for k in ("X", "F", "CV"))
        order = replace(self, F=F, CV=CV).order()[: int(np.isfinite(CV).sum())]
        if self.best is not None:
            order = np.append(self.best + len(X) - len(self), order)
        firsts = np.sort(distinct_rows(np.nan_to_num(X[order])))
        return replace(self, X=X[order[firsts[:count]]]).points()

    def columns(self) -> dict[str, list[Any]]:
        """A column for each variable and output, then f, cv, each constraint and the phase.

        Several objectives are f0, f1 and so on.
        A name that is taken gets an underscore. Values that are not valid are NaN.
        """
        names = dict.fromkeys(name for outputs in self.outputs for name in outputs)
        each = {f"f{i}": self.F[:, i] for i in range(len(self.objectives))}
        numbers = (each or {"f": self.F}) | {"cv": self.CV}
        if self.errors is not None:
            numbers |= {f"f{i} standard error": own for i, own in enumerate(self.errors.T)}
        for letter, table in (("g", self.G), ("h", self.H)):
            numbers |= {f"{letter}{i}": column for i, column in enumerate(table.T)}
        groups = (
            {name: [outputs.get(name) for outputs in self.outputs] for name in names},
            {name: [*map(rows.get, range(len(self)))] for name, rows in self.vectors.items()},
            {name: np.where(np.isfinite(v), v, np.nan).tolist() for name, v in numbers.items()},
            self.call_columns(),
        )
        columns = self._variable_columns()
        for group in groups:
            for name, column in group.items():
                columns[unused(name, columns)] = column
        return columns

    def call_columns(self) -> dict[str, list[Any]]:
        """The columns that say how each call came about."""
        return {"phase": [self.phase_names[i] for i in self.phase]} if self.phase_names else {}

    def to_csv(self, path: str | os.PathLike[str]) -> None:
        """Write the `columns`, as UTF-8 that spreadsheets open."""
        columns = self.columns()
        write_csv(csv_path(path), [list(columns), *zip(*columns.values(), strict=True)])

    def to_pandas(self) -> Any:
        """A DataFrame with a row for each call, and a column for each variable and output."""
        try:
            import pandas
        except ImportError:
            raise ImportError("to_pandas() needs pandas: pip install pandas") from None
        return pandas.DataFrame(self.columns())

    def _variable_columns(self) -> dict[str, list[Any]]:
        columns = {}
        for i, name in enumerate(self.variables or (f"x{i}" for i in range(self.X.shape[1]))):
            whole = name in self.choices or (self.named and self.integer[i])
            used, labels = ~np.isnan(self.X[:, i]), self.choices.get(name)
            values = self.X[used, i].astype(int if whole else float).tolist()
            given = iter([labels[k] for k in values] if labels else values)
            columns[name] = [next(given) if is_used else None for is_used in used.tolist()]
        return columns


def value_name(fitted: bool, output: str | None) -> str:
    """What the user calls the value that is optimised."""
    return "sum of squares" if fitted else output or "f"


def best_to_worst(f: NDArray[np.float64], cv: NDArray[np.float64]) -> NDArray[np.intp]:
    """The one order among calls: the least violation, then the lowest value, then the earliest."""
    return np.lexsort((f, cv))


def distinct_rows(X: NDArray[np.float64]) -> NDArray[np.intp]:
    """The first row of each point. `np.unique(axis=0)` can turn a Ctrl-C into a TypeError."""
    order = np.lexsort(X.T[::-1])
    repeats = (X[order[1:]] == X[order[:-1]]).all(axis=1)
    return np.delete(order, np.flatnonzero(repeats) + 1)


def best_so_far(calls: Evaluations) -> NDArray[np.intp]:
    """After each call, the row of the best one."""
    order = calls.order()
    rank = np.empty_like(order)
    rank[order] = np.arange(len(order))
    return order[np.minimum.accumulate(rank)]
