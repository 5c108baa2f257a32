"""What the best objective gains if a limit or a bound moves.

The problem is solved again on the models, as a quadratic programme, with each limit moved a little
either way. Its multipliers are the prices. Drawing the models' errors many times shows how sure
they are, and moving both ways shows a corner where easing and tightening differ.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from hybridplug._calls.progress import size_of
from hybridplug._explain.limits import kept_equalities
from hybridplug._explain.neighbourhood import Neighbourhood
from hybridplug._problem.points import CONSTRAINTS, Array, F

DRAWS = 20
# In the unit box: how far a limit is moved, and how near one must be to take part.
NUDGE, NEAR = 3e-4, 0.05
# A nudge changes the objective by at most this share of it.
SLIGHT = 5e-4
MOST_INEQUALITIES = 150
# A price holds for as long as it changes by less than this share.
STEADY = 0.08
# The models' optimum is the best point's own if it is better by less than this share.
SAME = 0.01
# Beyond this distance in the unit box, the models' optimum is another design.
FAR = 0.05
# The least curvature, as a share of the objective's slope. It keeps the step near the calls.
LEAST_BEND = 0.3


class Price(NamedTuple):
    """The fall of the minimised value for each unit of easing, and its rise for tightening."""

    eased: Array
    tightened: Array
    """Each has the estimate first, and then the draws. NaN where the models have no solution."""
    size: float
    """What the price would be if this limit alone held the design."""
    span: float
    """The move of the limit that would take it across the whole box."""
    holds_for: Callable[[float], bool]
    """Whether the price is much the same after easing it by so much."""

    def per(self, unit: float) -> "Price":
        """For a limit of which one step is so many of the user's units."""
        eased, tightened, size = self.eased / unit, self.tightened / unit, self.size / unit
        return Price(eased, tightened, size, self.span * unit, lambda k: self.holds_for(k / unit))


class ModelProblem:
    """Rows stand for inequalities, then equalities twice, then kept rules, and then the bounds."""

    def __init__(self, near: Neighbourhood) -> None:
        self._near, record = near, near.record
        values, ranking = near.best.point.values, record.ranking
        g = np.arange(CONSTRAINTS, ranking.g.stop)
        room = -values[g] / (near.steepness[g] + 1e-300)
        g = g[np.argsort(room, kind="stable")[: min((room < NEAR).sum(), MOST_INEQUALITIES)]]
        h = np.arange(ranking.h.start, ranking.h.stop)
        self._modelled = np.concatenate([g, h])
        self.columns = np.concatenate([g, h, h])
        self._signs = np.concatenate([np.ones(len(g) + len(h)), -np.ones(len(h))])
        self._real = np.flatnonzero(~near.is_stepped)
        self._kept = _slopes_of_rules(near)[:, self._real]
        self.offset = np.zeros(len(near.axes))
        """Where the models have their optimum."""
        self.multipliers = np.zeros(len(self.columns))
        self._settle()
        distance, gain = np.abs(self.offset).max(), abs(self._local[F][2])
        gains_little = distance < 4 * NEAR and gain < SAME * size_of(record)
        self.is_far = distance > FAR and not gains_little
        # Noise and rounding keep a search from ending right on its limits.
        is_blurred = distance < NEAR and record.question.noisy
        self._is_close = distance < 10 * NUDGE or is_blurred or gains_little

    def weights(self) -> dict[int, float]:
        """The size of each column's multiplier, where it has one."""
        signed = self.multipliers * self._signs
        each = {int(k): abs(float(signed[self.columns == k].sum())) for k in self.columns}
        return {column: weight for column, weight in each.items() if weight}

    def is_held_by(self, columns: NDArray[np.intp]) -> bool:
        """Whether the models' optimum is at this limit, and all but at the best point."""
        return bool(self._is_close and self.multipliers[np.isin(self.columns, columns)].any())

    def bounds_reached(self) -> list[tuple[int, str]]:
        """Likewise, the variables that are at a bound there."""
        return [
            (int(self._near.variables[axis]), side)
            for side, end in (("lower", self._near.low), ("upper", self._near.high))
            for axis in self._real
            if self._is_close and abs(self.offset[axis] - end[axis]) < 1e-7
        ]

    def price(self, columns: NDArray[np.intp]) -> Price | None:
        """Of the limit on these columns. None if none of them is near."""
        if not len(rows := np.flatnonzero(np.isin(self.columns, columns))):
            return None
        return self._price(rows, self._signs[rows])

    def price_of_bound(self, axis: int, upper: bool) -> Price:
        first = len(self.columns) + 2 * len(self._kept) + upper * len(self._real)
        return self._price(first + np.flatnonzero(self._real == axis), np.ones(1))

    def _price(self, rows: NDArray[np.intp], signs: Array) -> Price:
        slope, A, _ = self._draws[0]
        steep, across = np.linalg.norm(slope) + 1e-300, np.linalg.norm(A[rows], axis=1).max()
        nudge = across * min(NUDGE, SLIGHT * size_of(self._near.record) / steep)

        def after(move: float, draw: tuple[Array, Array, Array] = self._draws[0]) -> float:
            moved = draw[2].copy()
            moved[rows] += move * signs
            solution = _solved(self._factor, draw[0], draw[1], moved)
            return float(solution[1][rows] @ signs) if solution else np.nan

        def holds_for(move: float) -> bool:
            first = after(np.sign(move) * nudge)
            return abs(move) <= nudge or abs(after(move) - first) <= STEADY * abs(first)

        eased, tightened = (np.array([after(k * nudge, d) for d in self._draws]) for k in (1, -1))
        return Price(eased, tightened, steep / (across + 1e-300), across, holds_for)

    def _settle(self) -> None:
        near, real = self._near, np.ix_(self._real, self._real)
        for step in range(4):
            slope, A, room = self._linearised(None)
            weighed = zip(self.columns, self.multipliers * self._signs, strict=True)
            parts = (own * near.model(k).hessian(self.offset) for k, own in weighed if own)
            bend = sum(parts, near.model().hessian(self.offset))[real]
            self._factor = _positive_root(bend, LEAST_BEND * np.linalg.norm(slope) + 1e-300)
            if solution := _solved(self._factor, slope, A, room):
                self.multipliers = solution[1][: len(self.columns)]
                self.offset[self._real] += solution[0] * (0 < step < 3)
        rng = np.random.default_rng(0)
        self._draws = [self._linearised(None), *(self._linearised(rng) for _ in range(DRAWS))]

    def _linearised(self, rng: np.random.Generator | None) -> tuple[Array, Array, Array]:
        """The objective's slope, and A and b of A @ step <= b."""
        near, real, offset = self._near, self._real, self.offset
        if rng is None:
            models = {column: near.model(column) for column in (F, *self._modelled)}
            self._local = {
                k: (*m.gradient(offset), m.at(offset[None])[0][0]) for k, m in models.items()
            }
        slopes = {
            column: (mean if rng is None else mean + errors @ rng.normal(size=len(mean)))[real]
            for column, (mean, errors, _) in self._local.items()
        }
        rows = np.reshape([slopes[column] for column in self.columns], (-1, len(real)))
        values = near.best.point.values[self.columns] + [self._local[k][2] for k in self.columns]
        box = np.eye(len(real))
        A = np.vstack([self._signs[:, None] * rows, self._kept, -self._kept, -box, box])
        free = np.zeros(2 * len(self._kept))
        ends = (offset - near.low)[real], (near.high - offset)[real]
        return slopes[F], A, np.concatenate([-self._signs * values, free, *ends])


def _slopes_of_rules(near: Neighbourhood) -> Array:
    """The slopes of the rules that every call has met, and which so have no column."""
    space = near.record.space
    scale = space.slopes(near.centre)[near.axes]
    rules = kept_equalities(near.record, near.best.x)
    rows = [own[:, near.variables] for _, own in rules if own is not None]
    return np.vstack([np.empty((0, len(near.axes))), *rows]) * scale


def _positive_root(bend: Array, least: float) -> Array:
    """R with R @ R.T the inverse of a curvature that is like `bend`, and positive."""
    sizes, axes = np.linalg.eigh(bend)
    return axes / np.sqrt(np.maximum(np.abs(sizes), least))


def _solved(root: Array, slope: Array, A: Array, b: Array) -> tuple[Array, Array] | None:
    """The step and multipliers of the programme, as Lawson and Hanson's least distance."""
    from scipy.optimize import nnls

    G, pull = A @ root, root.T @ slope
    lengths = np.linalg.norm(G, axis=1) + 1e-300
    h = (b + G @ pull) / lengths
    size = np.linalg.norm(pull) + np.abs(h.clip(max=0)).max() + 1e-300
    E = -np.vstack([G.T / lengths, np.minimum(h / size, 1e6)])
    with suppress(RuntimeError, ValueError):
        u, left = nnls(E, np.append(np.zeros(len(slope)), 1.0), maxiter=30 * len(b))
        if left > 1e-4:
            multipliers = u * size / left**2 / lengths
            return -root @ (pull + G.T @ multipliers), multipliers
    return None
