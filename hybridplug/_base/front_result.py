"""What a run with several objectives returns."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hybridplug._base.display import Table
from hybridplug._base.errors import InputError, unknown_name
from hybridplug._base.evaluations import Evaluations
from hybridplug._base.fronts import compromise, knee, spread_rows
from hybridplug._base.numbers import as_floats
from hybridplug._base.result import Result
from hybridplug._base.text import counted, plain, value_text

# A printed table has at most so many designs and variables.
MOST_ROWS, MOST_VARIABLES = 9, 6


@dataclass(frozen=True, eq=False, repr=False)
class Design:
    """One point of a front. F has a value for each objective, in the user's signs."""

    index: int
    """Its row in the result's X and F."""
    X: Any
    F: NDArray[np.float64]
    CV: NDArray[np.float64]
    G: NDArray[np.float64]
    H: NDArray[np.float64]
    objectives: dict[str, float]
    """F by name."""
    outputs: dict[str, Any]

    @property
    def feasible(self) -> bool:
        return bool(self.CV[0] <= 0)

    def __repr__(self) -> str:
        flaw = "" if self.feasible else f"   infeasible, violation {self.CV[0]:.3g}"
        point = value_text(self.X if isinstance(self.X, dict) else {"x": self.X})
        return f"{value_text(self.objectives)}{flaw}\n{point}"


class FrontResult(Result):
    """X, F, CV, G, H and `outputs` have a row for each design, from the first objective's best."""

    front: Evaluations | None
    """The same designs as a table."""

    def pick(self, weights: Any = None) -> Design:
        if self.front is None:
            raise InputError("No call gave a valid value, so there is no design to pick.")
        front, names = self.front.minimised, list(self.objectives)
        i = knee(front) if weights is None else compromise(front, weights_of(weights, names))
        named = dict(zip(names, self.F[i].tolist(), strict=True))
        rows = (self.X[i], self.F[i], self.CV[i], self.G[i], self.H[i])
        return Design(i, *(row.copy() for row in rows), named, dict(self.outputs[i]))  # type: ignore[call-arg]

    def to_dict(self) -> dict[str, Any]:
        tables = {"f": self.F, "cv": None if self.CV is None else self.CV[:, 0]}
        knee = self.pick().index if self.front else None
        return super().to_dict() | plain(tables | {"objectives": self.objectives, "knee": knee})

    def findings(self) -> list[str]:
        """A title, and a table of designs that are spread along the front."""
        if self.front is None:
            return ["no valid value"]
        count, names = len(self.F), " and ".join(", ".join(self.objectives).rsplit(", ", 1))
        title = f"a front of {counted(count, 'design')} in {names}"
        if not self.feasible:
            title += f"   infeasible, violation {self.CV[0, 0]:.3g}"
        rest = ["..."] * (len(self.front.variables) > MOST_VARIABLES)
        table = [line + rest for line in front_table(self.front, MOST_ROWS, MOST_VARIABLES)]
        return [title, *Table(table[0], table[1:], words=()).lines(), *self._active_lines()]

    def _tables(self) -> list[str | Table]:
        assert self.front is not None
        headings, *rows = front_table(self.front, 2 * MOST_ROWS, 2 * MOST_VARIABLES)
        return [Table(headings, rows, words=())]


def weights_of(given: Any, names: list[str]) -> NDArray[np.float64]:
    listed = given
    if isinstance(given, Mapping):
        for name in given.keys() - set(names):
            raise unknown_name("objective", name, names)
        listed = [given.get(name, 0) for name in names]
    weights = as_floats(listed)
    if (
        weights is None
        or weights.shape != (len(names),)
        or not (np.isfinite(weights).all() and (weights >= 0).all() and weights.any())
    ):
        raise InputError(
            f"The weights must be numbers from 0 up for {', '.join(names)}, and not all "
            f"0; not {given!r:.200}."
        )
    return weights / weights.max()


def front_table(
    front: Evaluations, most_rows: int, most_variables: int, plus_minus: str = "+-"
) -> list[list[str]]:
    """The headings, and a row for each of a few designs: the knee, and others spread evenly."""
    knee_row, columns = knee(front.minimised), front.columns()
    variables = front.variables[:most_variables]
    lines = [["row", *front.objectives, *variables]]
    for i in sorted({knee_row, *spread_rows(front.minimised, most_rows - 1).tolist()}):
        values = [f"{value:.6g}" for value in front.F[i]]
        if front.errors is not None:
            errors = front.errors[i]
            values = [f"{v} {plus_minus} {e:.2g}" for v, e in zip(values, errors, strict=True)]
        cells = (columns[name][i] for name in variables)
        point = [f"{cell:.6g}" if isinstance(cell, float) else value_text(cell) for cell in cells]
        point = ["" if np.isnan(x) else text for x, text in zip(front.X[i], point, strict=False)]
        lines.append([f"{'knee ' * (i == knee_row and len(front) > 2)}{i}", *values, *point])
    return lines
