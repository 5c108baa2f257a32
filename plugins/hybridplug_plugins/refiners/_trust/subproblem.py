"""The models within one trust region, and the best step on them."""

import copy
import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from hybridplug_plugins._shared import Array, Mask, remembering_last, replaced
from hybridplug_plugins._thresholds import Trust
from hybridplug_plugins.refiners._trust import solvers
from hybridplug_plugins.refiners._trust.models import TaylorModels

Walls = tuple[Array, Array]
"""The A and b of limits A z <= b."""


@dataclass
class Step:
    view: "Subproblem"
    z: Array
    """In half-widths of the trust region."""
    gain: float
    """The fall in merit that the models promise."""
    penalty: float
    """The merit is f plus this much for each half-width of distance from the constraints."""
    weights: Array
    """How much an error in each output matters."""
    feasible: bool = True


class Subproblem:
    """Works in the unit ball, with each output divided by its slope, so that no unit matters.

    `cells` holds the size of each integer's step, and 0 for a real variable. `room` is the way to
    the box's lower and upper faces.
    """

    def __init__(
        self, models: TaylorModels, widths: Array, cells: Array, room: Array, walls: Walls
    ) -> None:
        self.models, self.widths, self.cells, self.walls = models, widths, cells, walls
        self.low, self.high = np.maximum(room[0] / widths, -1), np.minimum(room[1] / widths, 1)
        """They bound z. A variable whose bounds are equal is held, and is outside the ball."""
        self.origin = np.zeros(len(widths))
        units = np.hypot.reduce(models.jacobian(self.origin) * widths, axis=1, initial=0.0)
        # A constraint that is flat here must not seem much further away than the box is wide.
        units = np.maximum(units, np.abs(models.values(self.origin)) * widths.min() / 3)
        if units[0] == 0:
            units[0] = np.abs(models.values(widths)[0])
        self.units = units = np.where(units > 0, units, 1.0)
        kinds = np.arange(len(units))
        self.equal = kinds > models.n_ieq
        self.unequal = (kinds > 0) & ~self.equal
        self.equal[1 + models.n_ieq :] = ~models.implied
        self.values = remembering_last(lambda z: models.values(z * widths) / units)
        self.jacobian = remembering_last(
            lambda z: models.jacobian(z * widths) * widths / units[:, None]
        )

    def violation(self, rows: Array) -> Any:
        """The distance from the constraints, for one or several rows of [f, g..., h...]."""
        return np.linalg.norm(self._broken(rows / self.units), axis=-1)

    def distance(self, z: Array) -> float:
        return float(np.linalg.norm(self._broken(self.values(z))))

    def gain(self, z: Array, penalty: float) -> float:
        nearer = self.distance(self.origin) - self.distance(z)
        return float(penalty * nearer - self.values(z)[0] * self.units[0])

    def _broken(self, rows: Array) -> Array:
        return np.where(self.equal, rows, np.maximum(rows, 0) * self.unequal)

    def with_integers_at(self, z: Array | float) -> Self:
        held = copy.copy(self)
        held.low, held.high = self.low.copy(), self.high.copy()
        held.low[self.cells > 0] = held.high[self.cells > 0] = z
        return held

    def best_step(self) -> Step:
        """Integers move freely at first. Then two roundings compete with leaving them alone."""
        relaxed, whole = self.relaxed_step(), self.cells > 0
        if not whole.any():
            return relaxed
        size = self.cells[whole] / self.widths[whole]
        counts = relaxed.z[whole] / size
        nearest = np.round(counts)
        other, doubtful = nearest.copy(), np.abs(counts - nearest).argmax()
        other[doubtful] += np.sign(counts - nearest)[doubtful]
        moves = np.array(sorted({tuple(row) for row in (nearest, other, 0 * nearest)})) * size
        steps = [self.with_integers_at(z).relaxed_step() for z in moves if (np.abs(z) <= 1).all()]
        penalty = max(step.penalty for step in steps)
        for step in steps:
            step.penalty, step.gain = penalty, self.gain(step.z, penalty)
        return max(steps, key=lambda step: step.gain)

    def way_back(self, caution: float) -> Array | None:
        """The shortest step to a point that safely meets the constraints."""
        z = self._project(self.origin)
        return None if z is None else self._project(z, caution * self._margins(z))

    def relaxed_step(self) -> Step:
        """The best step if every variable that is not held may take any value."""
        start, free = np.clip(self.origin, self.low, self.high), self.low < self.high
        if (z := self._without_constraints(start)) is not None:
            return Step(self, z, self.gain(z, 0.0), 0.0, np.ones(1))
        z = self._project(start)
        if not (feasible := z is not None and float(np.linalg.norm(z[free])) <= 1):
            z = self._least_violation(start)
        assert z is not None
        pulls = np.zeros(len(self.units))
        if feasible or np.linalg.norm(z[free]) < 0.8:
            z, pulls = self._lowest(z)
        change, nearer = self.values(z)[0], self.distance(self.origin) - self.distance(z)
        slope = abs(change) / max(float(np.linalg.norm(z)), 1e-12)
        penalty = max(1.5 * float(np.linalg.norm(pulls)), 0.5 * slope, 1e-6)
        if nearer > 0:
            penalty = max(penalty, 1.5 * change / nearer)
        if not feasible:
            penalty = max(10 * penalty, 10.0)
            broken = np.abs(self._broken(self.values(z)))
            pulls = penalty * broken / (np.linalg.norm(broken) or 1.0)
        penalty *= self.units[0]
        if feasible and self.unequal.any():
            z = self._with_caution(z, penalty)
        weights = np.append(1.0, np.abs(pulls[1:]) * self.units[0] / self.units[1:])
        return Step(self, z, self.gain(z, penalty), penalty, weights, feasible)

    def _without_constraints(self, start: Array) -> Array | None:
        """Residuals have a solver that minds no narrow valley, and many variables a quick one."""
        models, widths, room = self.models, self.widths, (self.low - start, self.high - start)
        if len(self.units) > 1:
            return None
        if fit := models.residuals:
            unit = np.ldexp(1.0, np.frexp(np.abs(models.r).max(initial=0.0))[1])
            z = start + solvers.least_squares_in_ball(
                lambda z: (models.r + fit.values((start + z) * widths)) / unit,
                lambda z: fit.jacobian((start + z) * widths) * (widths / unit),
                *room,
            )
        elif (hessian := models.hessian()) is not None:
            slope = self.jacobian(start)[0]
            hessian = hessian * np.outer(widths, widths) / self.units[0]
            if not np.isfinite(hessian.sum() + slope.sum()):
                return None
            z = start + solvers.quadratic_in_ball(slope, hessian, *room)
            z = max(z, (start + z) / 2, key=lambda z: self.gain(z, 0.0))  # by the cubes too
        else:
            return None
        return None if (self.walls[0] @ z > self.walls[1]).any() else z

    def _margins(self, z: Array) -> Array:
        doubt = self.models.standard_error((z * self.widths)[None])[:, 0] + self.models.noise
        least = Trust.LEAST_MARGIN / self.widths.min()
        return self.unequal * (Trust.CAUTION * doubt / self.units + least)

    def _with_caution(self, z: Array, penalty: float) -> Array:
        gain, margins = self.gain(z, penalty), self._margins(z)
        for _ in range(3):
            safe = self._project(z, margins)
            share = 0.2
            if safe is not None and np.linalg.norm(safe - z) < 0.5:
                if (loss := gain - self.gain(safe, penalty)) <= Trust.PRICE_OF_CAUTION * gain:
                    return safe
                share = 0.9 * Trust.PRICE_OF_CAUTION * gain / loss if gain > 0 else 0.0
            margins = margins * share
        return z

    def _project(self, z: Array, margins: Array | float = 0.0) -> Array | None:
        """Newton's method for the nearest point that meets the modelled constraints."""
        low, high, (normals, offsets) = self.low, self.high, self.walls
        free, first = low < high, None
        sides = np.eye(int(free.sum()))
        for _ in range(7):
            values = self.values(z) + margins
            missed = float(np.abs(self._broken(values)).max())
            first = missed if first is None else first
            if missed <= 1e-5 * first + 1e-14:
                return z
            if not free.any():
                return None
            J = self.jacobian(z)[:, free]
            equal = np.flatnonzero(self.equal)[solvers.independent_rows(J[self.equal])]
            A = [J[self.unequal], J[equal], -J[equal], sides, -sides, normals[:, free]]
            b = [-values[self.unequal], -values[equal], values[equal]]
            b += [(high - z)[free], (z - low)[free], offsets - normals @ z]
            move = solvers.least_distance(np.vstack(A), np.concatenate(b) + 1e-7 * missed)
            if move is None:
                return None
            z = replaced(z, free, np.clip(z[free] + move, low[free], high[free]))
        return z if missed <= 1e-2 * (first or 0.0) else None

    def _least_violation(self, start: Array) -> Array:
        first = self.distance(start)
        unit = first * min(first, 1.0)

        def half_square(z: Array) -> tuple[float, Array]:
            broken = self._broken(self.values(z))
            return float(broken @ broken) / (2 * unit), broken @ self.jacobian(z) / unit

        nothing = np.zeros(len(self.units), dtype=bool)
        z, _ = self._minimise(half_square, start, nothing, nothing)
        return z if self.distance(z) < first else start

    def _lowest(self, start: Array) -> tuple[Array, Array]:
        """The lowest point that breaks no constraint more than `start`, and the multipliers."""
        equal, free = self.equal.copy(), self.low < self.high
        equal[self.equal] = solvers.independent_rows(self.jacobian(start)[self.equal][:, free])
        near = self.unequal & (self.values(start) > -4)

        def objective(z: Array) -> tuple[float, Array]:
            return self.values(z)[0], self.jacobian(z)[0]

        z, pulls = self._minimise(objective, start, near, equal)
        if self.distance(z) > self.distance(start) + 1e-9 and not self.distance(start) > 1e-4:
            mended = self._project(z)
            z = z if mended is None else mended
        price = max(2 * float(np.linalg.norm(pulls)), 1.0) * self.units[0]
        for share in (1.0, 0.5, 0.2):
            if self.gain(start + share * (z - start), price) >= self.gain(start, price):
                return start + share * (z - start), pulls
        return start, pulls

    def _minimise(
        self, loss: Callable[[Array], tuple[float, Array]], start: Array, unequal: Mask, equal: Mask
    ) -> tuple[Array, Array]:
        """SLSQP in the ball and this side of the walls. No chosen constraint may get worse."""
        from scipy.optimize import Bounds, minimize

        free, pulls = self.low < self.high, np.zeros(len(self.units))
        if not free.any():
            return start, pulls
        (normals, offsets), allowed = self.walls, self._broken(self.values(start))
        whole = functools.partial(replaced, start, free)

        def room(y: Array) -> Array:
            z = whole(y)
            slack = (allowed - self.values(z))[unequal]
            return np.concatenate([slack, [1 - y @ y], offsets - normals @ z])

        def room_slopes(y: Array) -> Array:
            slopes = self.jacobian(whole(y))[unequal][:, free]
            return -np.concatenate([slopes, 2 * y[None], normals[:, free]])

        inequalities = {"type": "ineq", "fun": room, "jac": room_slopes}
        equalities = {
            "type": "eq",
            "fun": lambda y: (self.values(whole(y)) - allowed)[equal],
            "jac": lambda y: self.jacobian(whole(y))[equal][:, free],
        }
        result = minimize(
            lambda y: loss(whole(y))[0],
            start[free],
            jac=lambda y: np.ascontiguousarray(loss(whole(y))[1][free]),
            method="SLSQP",
            bounds=Bounds(self.low[free], self.high[free]),
            constraints=[inequalities, equalities] if equal.any() else [inequalities],
            options={"ftol": 1e-7, "maxiter": 30},
        )
        if not np.isfinite(result.x).all():
            return start, pulls
        if result.status in (0, 8, 9) and np.isfinite(result.multipliers).all():
            of_constraints = result.multipliers[: -1 - len(offsets)]
            pulls[equal], pulls[unequal] = np.split(of_constraints, [equal.sum()])
        y = np.clip(result.x, self.low[free], self.high[free])
        return whole(y / max(1.0, float(np.linalg.norm(y)))), pulls
