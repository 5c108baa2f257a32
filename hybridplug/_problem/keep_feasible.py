"""Cheap constraints that come first: a point that breaks one is moved before any call."""

from collections import deque
from collections.abc import Collection, Sequence
from itertools import compress

import numpy as np

from hybridplug._base.errors import InputError
from hybridplug._problem.constraints import Constraint
from hybridplug._problem.facts import Facts, UnusableValue
from hybridplug._problem.points import Array
from hybridplug._problem.space import Space

# An equality is kept to this share of its limit, or of 1.
PRECISION = 1e-9
# SLSQP's matrices grow with the square of the variables; beyond this, points are only pulled back.
MOST_AXES = 300
DRAWS = 300


class Allowed:
    """The points that meet the keep_feasible constraints."""

    def __init__(self, constraints: Sequence[Constraint], space: Space) -> None:
        self._constraints, self._space = constraints, space
        self._anchors: deque[Array] = deque(maxlen=50)
        """Recent allowed points, towards which one is pulled if it cannot be moved otherwise."""
        self._error = ""

    def holds(self, real: Array, precision: float = PRECISION) -> bool:
        values = self._values(real)
        if values is None:
            return False
        return bool((values[0] <= 0).all() and (np.abs(values[1]) <= precision).all())

    def repair(self, unit: Array, real: Array) -> None:
        """Move each excluded row, in both arrays, to an allowed point near it."""
        for i in range(len(unit)):
            if not self.holds(real[i]):
                unit[i] = self._nearest(unit[i])
                real[i] = self._real(unit[i])
            self._anchors.append(unit[i].copy())

    def _real(self, x: Array) -> Array:
        return self._space.to_real(np.clip(x, 0.0, 1.0)[None])[0]

    def _values(self, real: Array) -> tuple[Array, Array] | None:
        """The inequalities and equalities; None where a constraint has no value."""
        inequalities, equalities, domain = [], [], self._space.domain
        try:
            for constraint in self._constraints:
                g, h = constraint.judge(real, Facts(), domain, domain.point)
                limits = np.abs(constraint.lower[constraint.lower == constraint.upper])
                inequalities.append(g)
                equalities.append(h / limits.max(initial=1.0))
        except UnusableValue:
            raise
        except Exception as error:  # the point is excluded
            # This slip would exclude a whole option, and nobody would notice.
            if isinstance(error, KeyError) and str(error) in map(repr, domain.unused(real)):
                raise InputError(
                    f"A keep_feasible constraint reads the variable {error} at a point where it "
                    f"is unused: {domain.point(real)!r:.200}. Let it test `{error} in x` first."
                ) from error
            self._error = f" A constraint raised {type(error).__name__}: {error}"
            return None
        g, h = np.concatenate(inequalities), np.concatenate(equalities)
        return None if np.isnan(g).any() or not np.isfinite(h).all() else (g, h)

    def _violation(self, x: Array) -> float:
        if (values := self._values(self._real(x))) is None:
            return np.inf
        missed = np.abs(values[1])
        return float(np.maximum(values[0], 0).sum() + missed[missed > PRECISION].sum())

    def _nearest(self, x: Array) -> Array:
        if (moved := self._moved(x)) is not None:
            return moved
        if not self._anchors:
            self._anchors.append(self._any_point())
        inside = min(self._anchors, key=lambda anchor: float(np.abs(anchor - x).sum()))
        for _ in range(30):
            middle = (inside + x) / 2
            inside, x = (inside, middle) if self._violation(middle) else (middle, x)
        return inside

    def _any_point(self) -> Array:
        # A generator of its own, so that the run's sequence does not depend on this search.
        draws = np.random.default_rng(0).random((DRAWS, self._space.dim))
        for place, x in enumerate(draws):
            if not self._violation(x):
                return x
            if place % 10 == 9 and (moved := self._moved(x)) is not None:
                return moved
        raise InputError(
            "No point within the bounds was found that meets the keep_feasible constraints. Check "
            f"that they can hold together, or give a point that meets them as x0.{self._error}"
        )

    def _moved(self, x: Array) -> Array | None:
        if not 0 < self._space.dim <= MOST_AXES:
            return None
        for move in (self._slide, self._step, self._slide):
            if not self._violation(x := move(x)):
                return x
        return None

    def _slide(self, start: Array) -> Array:
        """Project onto the constraints along the real axes."""
        from scipy.optimize import minimize

        axes = self._space.steps == 0
        if not axes.any() or (first := self._values(self._real(start))) is None:
            return start
        n_ieq, size, seen = len(first[0]), len(first[0]) + len(first[1]), {}

        def whole(u: Array) -> Array:
            x = start.copy()
            x[axes] = np.clip(u, 0.0, 1.0)
            return x

        def values(u: Array) -> Array:
            if (key := u.tobytes()) not in seen:
                found = self._values(self._real(whole(u)))
                seen[key] = np.full(size, 1e30) if found is None else np.concatenate(found)
            return np.clip(seen[key], -1e30, 1e30)

        origin = start[axes]
        nudges = np.diag(np.where(origin > 0.5, -1e-6, 1e-6))
        changes = [values(origin + nudge) - values(origin) for nudge in nudges]
        slopes, is_inequality = np.linalg.norm(changes, axis=0) / 1e-6, np.arange(size) < n_ieq
        # Constraints on discrete variables alone are left to the steps.
        below, equal = (slopes > 0) & is_inequality, (slopes > 0) & ~is_inequality
        constraints = [
            {"type": "ineq", "fun": lambda u: -values(u)[below] / slopes[below] - 1e-11},
            {"type": "eq", "fun": lambda u: values(u)[equal] / slopes[equal]},
        ]
        found = minimize(
            lambda u: 0.5 * np.sum((u - origin) ** 2),
            origin,
            jac=lambda u: u - origin,
            method="SLSQP",
            bounds=[(0.0, 1.0)] * len(origin),
            constraints=list(compress(constraints, (below.any(), equal.any()))),
            options={"ftol": 1e-14, "maxiter": 50},
        )
        moved = whole(np.nan_to_num(found.x))
        return moved if self._violation(moved) < self._violation(start) else start

    def _step(self, x: Array) -> Array:
        """Move one discrete variable at a time, for as long as that lowers the violation."""
        steps, violation = self._space.cells(x), self._violation(x)
        for _ in range(20 * self._space.dim):
            tries = [
                np.clip(x + np.eye(1, len(x), axis)[0] * sign * steps[axis] * 2.0**power, 0.0, 1.0)
                for axis in np.flatnonzero(steps).tolist()
                for power in range(int(-np.log2(steps[axis])) + 1)
                for sign in (1, -1)
            ]
            tries.sort(key=lambda moved: float(np.abs(moved - x).sum()))
            violations = [self._violation(moved) for moved in tries]
            if not violations or min(violations) >= violation:
                break
            x, violation = tries[int(np.argmin(violations))], min(violations)
        return x


class Grid:
    """Tells when every allowed point has been called, where all variables are discrete."""

    def __init__(self, space: Space, allowed: Allowed | None) -> None:
        self._domain, self._allowed = space.domain, allowed
        self._is_finite = bool(space.steps.all())
        self._next: Array | None = space.domain.snapped(space.lower[None])[0]

    def is_used_up(self, called: Collection[bytes], patience: int = 500) -> bool:
        """Each look goes on where the last one stopped, so all of them cost one pass at most."""
        while self._is_finite and patience and (x := self._next) is not None:
            if x.tobytes() not in called:
                if not self._allowed or self._allowed.holds(x):
                    break
                patience -= 1
            self._next = self._domain.following(x)
        return self._next is None
