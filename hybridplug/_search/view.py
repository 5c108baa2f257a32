"""What a part can read of a run without making a call."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from hybridplug._base.errors import InputError, PluginError
from hybridplug._problem.points import Array, Point, Points
from hybridplug._search.asynchronous import AsyncLedger
from hybridplug._search.budget import EVALUATIONS, GENERATIONS, SECONDS
from hybridplug._search.ledger import Ledger


class SearchView:
    def __init__(self, ledger: Ledger) -> None:
        self.dim = ledger.space.dim
        """The number of free variables."""
        self.steps: Array = ledger.space.steps
        """For each axis, the width of one integer's cell; 0 for a real variable."""
        self.unordered: NDArray[np.bool_] = ledger.space.unordered
        """For each axis, whether it is a choice among three or more options without an order."""
        self.least_squares, self.noisy = ledger.objective.goal.fits, ledger.options.noisy
        self.asynchronous = ledger.options.asynchronous
        self.problem = ledger.objective.problem
        """The pymoo problem, for its description only. Calls go through `evaluate`."""
        self.repair = getattr(ledger.objective.allowed, "operator", None)
        """The pymoo Repair that `evaluate` applies to every point, or None."""
        self.penalty = ledger.ranking.penalty
        """The hybrid's weight on squared violations; None if feasibility comes first."""
        self._ledger, self._budget, self._ranking = ledger, ledger.budget, ledger.ranking

    @property
    def n_ieq(self) -> int:
        return self._ranking.n_ieq

    @property
    def n_eq(self) -> int:
        return self._ranking.n_eq

    @property
    def workers(self) -> int:
        """How many calls can run at once in an asynchronous run; else 1."""
        ledger = self._ledger
        return max(1, ledger.stream.capacity()) if isinstance(ledger, AsyncLedger) else 1

    @property
    def n_eval(self) -> int:
        return self._budget.n_eval

    @property
    def budget(self) -> int | None:
        """The whole run's limit on evaluations."""
        limit = self._budget.root.end[EVALUATIONS]
        return int(limit) if math.isfinite(limit) else None

    @property
    def remaining(self) -> float:
        """The evaluations left to the current stage; inf without a budget."""
        return self._budget.left(EVALUATIONS)

    @property
    def remaining_generations(self) -> float:
        return self._budget.left(GENERATIONS)

    @property
    def limited(self) -> bool:
        """Whether a limit on evaluations, generations or time will end the current stage."""
        return min(self._budget.left(r) for r in (EVALUATIONS, GENERATIONS, SECONDS)) < math.inf

    @property
    def progress(self) -> float:
        """The share of the current stage's evaluations or generations that is used."""
        return self._budget.progress

    @property
    def best(self) -> Point | None:
        """The best valid point of the run: feasible first, then least violation."""
        return self._ledger.best

    @property
    def round_best(self) -> Point | None:
        """The best valid point since the last `restart()`."""
        return self._ledger.record.round_best

    @property
    def points(self) -> Points:
        """The known points in order, read-only; just the recent ones with keep_points=False."""
        return self._ledger.record.points()

    @property
    def outside(self) -> Points:
        """Earlier calls beyond today's bounds, and so outside the unit box. They are for models."""
        return self._ledger.record.outside()

    def residuals(self, points: Points | Point) -> Array:
        """Under least_squares, the weighted residuals; NaN for a point that has none in store."""
        if not self.least_squares:
            raise InputError("This part needs residuals. Run it with hybridplug.least_squares().")
        record = self._ledger.record
        table = record.residuals(record.rows_of(Points.concat([points])))
        return table if isinstance(points, Points) else table[0]

    def allows(self, X: ArrayLike) -> NDArray[np.bool_]:
        """For each row, whether it meets the keep_feasible constraints. This costs no call."""
        real, allowed = (
            self._ledger.space.to_real(in_box(X, self.dim, lambda: "A part")),
            self._ledger.objective.allowed,
        )
        return np.array([allowed.holds(x) for x in real]) if allowed else np.full(len(real), True)

    def decode(self, X: ArrayLike) -> Any:
        """Rows of the unit box in the problem's own units and types, as pymoo's `X`."""
        return self._ledger.objective.domain.decode(
            self._ledger.space.to_real(in_box(X, self.dim, lambda: "A part"))
        )

    def encode(self, values: Any) -> Array:
        """Points in the problem's own units and types, as rows of the unit box.

        Evaluating the rows gives the objective exactly these values, or the nearest that lie
        within the bounds and on the steps.
        """
        space = self._ledger.space
        return space.pin(space.nearest(space.rows_of(values)))

    def outputs(self, points: Points) -> list[dict[str, Any]]:
        """For each point, the further outputs that its call gave by name; long vectors left out."""
        record = self._ledger.record
        rows = record.rows_of(points) if record.facts else [-1] * len(points)
        return [dict(record.facts[row].outputs) if row in record.facts else {} for row in rows]


def in_box(X: ArrayLike, dim: int, asker: Callable[[], str]) -> Array:
    """Rows of the unit box, with those outside moved to its edge."""
    unit = np.array(X, dtype=float, ndmin=2, order="C")
    if unit.ndim != 2 or unit.shape[1] != dim or np.count_nonzero(np.isnan(unit)):
        fault = "NaN coordinates" if np.isnan(unit).any() else f"shape {unit.shape}"
        raise PluginError(
            f"{asker()} asked to evaluate points with {fault}; search.evaluate() takes numbers "
            f"in an array of shape (n, {dim})."
        )
    return np.minimum(np.maximum(unit, 0.0, out=unit), 1.0, out=unit)
