"""The models within one trust region, and the numerical problems that are solved on them."""

from collections.abc import Callable
from typing import Any

import numpy as np

from hybridplug_plugins._shared import Array
from hybridplug_plugins.refiners._trust.models import TaylorModels
from hybridplug_plugins.refiners._trust.scales import Mask
from hybridplug_plugins.refiners._trust.solvers import independent_rows, least_distance


class Subproblem:
    """Works in the unit ball, with each output divided by its slope, so that no unit matters.

    `low` and `high` bound z; a variable whose bounds are equal is held, and is outside the ball.
    """

    def __init__(
        self,
        models: TaylorModels,
        widths: Array,
        room: tuple[Array, Array],
        walls: tuple[Array, Array],
    ) -> None:
        self.models, self.widths, self.walls = models, widths, walls
        self.low, self.high = np.maximum(room[0] / widths, -1), np.minimum(room[1] / widths, 1)
        self.origin = np.zeros(len(widths))
        at_centre = models.values(self.origin)
        units = np.hypot.reduce(models.jacobian(self.origin) * widths, axis=1, initial=0.0)
        # A constraint that is flat here must not seem much further away than the box is wide.
        units = np.maximum(units, np.abs(at_centre) * widths.min() / 3)
        if units[0] == 0:
            units[0] = np.abs(models.values(widths)[0])
        self.units = np.where(units > 0, units, 1.0)
        kinds = np.arange(len(units))
        self.equal = kinds > models.n_ieq
        self.unequal = (kinds > 0) & ~self.equal
        self.equal[1 + models.n_ieq :] = ~models.implied
        self._cache: dict[str, tuple[bytes, Array]] = {}

    def violation(self, rows: Array) -> Any:
        """The distance from the constraints, for one or several rows of [f, g..., h...]."""
        return np.linalg.norm(self.broken(rows / self.units), axis=-1)

    def values(self, z: Array) -> Array:
        if self._cache.get("values", (b"",))[0] != z.tobytes():
            self._cache["values"] = z.tobytes(), self.models.values(z * self.widths) / self.units
        return self._cache["values"][1]

    def jacobian(self, z: Array) -> Array:
        if self._cache.get("slopes", (b"",))[0] != z.tobytes():
            slopes = self.models.jacobian(z * self.widths) * self.widths / self.units[:, None]
            self._cache["slopes"] = z.tobytes(), slopes
        return self._cache["slopes"][1]

    def broken(self, rows: Array) -> Array:
        return np.where(self.equal, rows, np.maximum(rows, 0) * self.unequal)

    def distance(self, z: Array) -> float:
        return float(np.linalg.norm(self.broken(self.values(z))))

    def gain(self, z: Array, penalty: float) -> float:
        nearer = self.distance(self.origin) - self.distance(z)
        return float(penalty * nearer - self.values(z)[0] * self.units[0])

    def project(self, z: Array, margins: Array, low: Array, high: Array) -> Array | None:
        """Newton's method for the nearest point that meets the modelled constraints."""
        free, first = low < high, None
        sides = np.eye(int(free.sum()))
        for _ in range(7):
            values = self.values(z) + margins
            missed = float(np.abs(self.broken(values)).max())
            first = missed if first is None else first
            if missed <= 1e-5 * first + 1e-14:
                return z
            if not free.any():
                return None
            J = self.jacobian(z)[:, free]
            equal = np.flatnonzero(self.equal)[independent_rows(J[self.equal])]
            A = [J[self.unequal], J[equal], -J[equal], sides, -sides]
            b = [-values[self.unequal], -values[equal], values[equal]]
            b += [(high - z)[free], (z - low)[free]]
            A.append(self.walls[0][:, free])
            b.append(self.walls[1] - self.walls[0] @ z)
            if (move := least_distance(np.vstack(A), np.concatenate(b) + 1e-7 * missed)) is None:
                return None
            z = z.copy()
            z[free] = np.clip(z[free] + move, low[free], high[free])
        return z if missed <= 1e-2 * (first or 0.0) else None

    def least_violation(self, start: Array, low: Array, high: Array) -> Array:
        first = self.distance(start)
        unit = first * min(first, 1.0)

        def half_square(z: Array) -> tuple[float, Array]:
            broken = self.broken(self.values(z))
            return float(broken @ broken) / (2 * unit), broken @ self.jacobian(z) / unit

        nothing = np.zeros(len(self.units), dtype=bool)
        z, _ = self._minimise(half_square, start, low, high, nothing, nothing, 0 * self.units)
        return z if self.distance(z) < first else start

    def lowest(self, start: Array, low: Array, high: Array) -> tuple[Array, Array]:
        """The lowest point that breaks no constraint more than `start`, and the multipliers."""
        values = self.values(start)
        allowed = self.broken(values)
        equal = self.equal.copy()
        equal[self.equal] = independent_rows(self.jacobian(start)[self.equal][:, low < high])
        near = self.unequal & (values > -4)

        def objective(z: Array) -> tuple[float, Array]:
            return self.values(z)[0], self.jacobian(z)[0]

        z, pulls = self._minimise(objective, start, low, high, near, equal, allowed)
        if self.distance(z) > self.distance(start) + 1e-9 and not self.distance(start) > 1e-4:
            mended = self.project(z, 0 * self.units, low, high)
            z = z if mended is None else mended
        price = max(2 * float(np.linalg.norm(pulls)), 1.0) * self.units[0]
        for share in (1.0, 0.5, 0.2):
            if self.gain(start + share * (z - start), price) >= self.gain(start, price):
                return start + share * (z - start), pulls
        return start, pulls

    def _minimise(
        self,
        function: Callable[[Array], tuple[float, Array]],
        start: Array,
        low: Array,
        high: Array,
        unequal: Mask,
        equal: Mask,
        allowed: Array,
    ) -> tuple[Array, Array]:
        """SLSQP over the free variables, in the ball and this side of the walls."""
        from scipy.optimize import Bounds, minimize

        free, pulls = low < high, np.zeros(len(self.units))
        if not free.any():
            return start, pulls
        normals, offsets = self.walls

        def whole(y: Array) -> Array:
            z = start.copy()
            z[free] = y
            return z

        def room(y: Array) -> Array:
            z = whole(y)
            return np.concatenate(
                [(allowed - self.values(z))[unequal], [1 - y @ y], offsets - normals @ z]
            )

        def room_slopes(y: Array) -> Array:
            slopes = self.jacobian(whole(y))[unequal][:, free]
            return -np.concatenate([slopes, 2 * y[None], normals[:, free]])

        constraints = [{"type": "ineq", "fun": room, "jac": room_slopes}]
        if equal.any():
            constraints.append(
                {
                    "type": "eq",
                    "fun": lambda y: (self.values(whole(y)) - allowed)[equal],
                    "jac": lambda y: self.jacobian(whole(y))[equal][:, free],
                }
            )
        result = minimize(
            lambda y: function(whole(y))[0],
            start[free],
            jac=lambda y: np.ascontiguousarray(function(whole(y))[1][free]),
            method="SLSQP",
            bounds=Bounds(low[free], high[free]),
            constraints=constraints,
            options={"ftol": 1e-7, "maxiter": 30},
        )
        if not np.isfinite(result.x).all():
            return start, pulls
        if result.status in (0, 8, 9) and np.isfinite(result.multipliers).all():
            pulls[equal], pulls[unequal] = np.split(
                result.multipliers[: -1 - len(offsets)], [equal.sum()]
            )
        y = np.clip(result.x, low[free], high[free])
        return whole(y / max(1.0, float(np.linalg.norm(y)))), pulls
