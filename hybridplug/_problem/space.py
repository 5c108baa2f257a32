"""The mapping between the user's variables and the unit box in which parts work."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hybridplug._base.errors import InputError
from hybridplug._problem.domain import Domain
from hybridplug._problem.points import Array, keys_of

# Bounds this many times wider than the guess, and than 1, say nothing about the variable's scale.
# A guess of 0 says little either, so it takes wider ones.
WIDE, WIDE_AROUND_ZERO = 1e3, 1e5
# An open side is searched up to this many times the guess.
REACH = 1e12
# Older pinned points than these come back from the unit box with a rounding error.
MOST_EXACT_POINTS = 10_000


class Space:
    """Fixed variables have no axis in the unit box, and each discrete value owns a cell.

    An axis's cells are equal, except that a logarithmic integer k owns the stretch up to k + 1.
    """

    def __init__(self, domain: Domain, guesses: Array | None = None) -> None:
        self.domain, self.n_var, self.integer = domain, domain.n_var, domain.integer
        # The value at which an unused variable rests is no guess.
        guesses = np.full((1, self.n_var), np.nan) if guesses is None else domain.blanked(guesses)
        guessed, size = ~np.isnan(guesses), np.nan_to_num(np.abs(guesses)).max(axis=0)
        with np.errstate(over="ignore"):
            width = domain.upper - domain.lower
        is_open = np.isinf(width) | (domain.log & (domain.lower == 0))
        if (unbounded := is_open & ~guessed.any(axis=0)).any():
            i = int(unbounded.argmax())
            raise InputError(
                f"The bounds ({domain.lower[i]:g}, {domain.upper[i]:g}) of {domain.title(i)} are "
                "missing a side. Give finite numbers, or a guess as x0, from which the search "
                "takes its scale."
            )
        reach = REACH * np.where(domain.log, size, np.maximum(size, 1.0))
        self.lower = np.where(np.isinf(domain.lower), -reach, domain.lower)
        self.lower = np.where(domain.log & (self.lower == 0), size / REACH, self.lower)
        self.upper = np.where(np.isinf(domain.upper), reach, domain.upper)

        self.free = free = self.lower < self.upper
        self.dim = int(free.sum())
        self._low, self._high = self.lower[free], self.upper[free]
        self._step = domain.step[free]
        self._discrete = self._step > 0
        self._log = domain.log[free] & ~self._discrete
        self._uneven = np.flatnonzero(domain.log[free] & self._discrete)
        """The axes of the logarithmic integers."""
        self._first, self._last = self._low[self._uneven], self._high[self._uneven]
        self._span = np.log((self._last + 1) / self._first)
        gaps = np.divide(width[free], self._step, out=np.zeros(self.dim), where=self._discrete)
        self._cells = cells = np.round(gaps) + 1
        self.steps: Array = np.where(self._discrete, 1.0 / cells, 0.0)
        self.steps[self._uneven] = np.log1p(1 / self._last) / self._span
        self.unordered = np.isin(np.flatnonzero(free), domain.unordered) & (cells > 2)
        self._middle = self._in_cells(np.full(self.dim, 0.5))

        too_wide = width > np.where(size > 0, WIDE * np.maximum(size, 1.0), WIDE_AROUND_ZERO)
        self._wide = (too_wide & guessed.any(axis=0))[free] & ~self._discrete & ~self._log
        self._lens = None
        if self._wide.any():
            at = np.flatnonzero(free)[self._wide]
            # A guess of 0 has no size. Beside picofarads, steps fit for a size of 1 are too coarse.
            of_zero = np.clip(1e9 * size[size > 0].min(initial=1.0), 1e-7, 1.0)
            first = guesses[guessed.argmax(axis=0)[at], at]
            self._lens = _Lens(first, size[at], of_zero, self.lower[at], self.upper[at])
        self._has_log = bool(self._log.any())
        self._linear = not (self._discrete.any() or self._has_log or self._lens)
        self._exact: _ExactPoints | None = None

    def to_real(self, unit: Array, complete: bool = False) -> Array:
        """Unused variables rest, unless the rows are to be `complete`."""
        # This form gives both bounds exactly; the clip undoes rounding in between.
        free = self._low * (1.0 - unit)
        free += self._high * unit
        if not self._linear:
            self._bend(unit, free)
        np.minimum(np.maximum(free, self._low, out=free), self._high, out=free)
        free += 0.0  # -0.0 and 0.0 are one point
        real = free
        if self.dim != self.n_var:
            real = np.tile(self.lower, (len(unit), 1))
            real[:, self.free] = free
        if self._exact:
            self._exact.restore(self._parked(unit), real)
        return real if complete else self.domain.rested(real)

    def to_unit(self, real: Array) -> Array:
        unit = self._unbent(np.clip(real[:, self.free], self._low, self._high))
        return self._parked(np.clip(unit, 0.0, 1.0))

    def used(self, unit: Array) -> NDArray[np.bool_]:
        if not self.domain.when:
            return np.ones(unit.shape, dtype=bool)
        places = np.zeros((*unit.shape[:-1], self.n_var))
        places[..., self.free] = np.clip(np.floor(unit * self._cells), 0, self._cells - 1)
        return self.domain.used(places)[..., self.free]

    def centred(self, unit: Array) -> Array:
        return self._parked(self._in_cells(unit)) if np.count_nonzero(self.steps) else unit

    def cells(self, unit: Array) -> Array:
        widths = self.steps + np.zeros(unit.shape)
        widths[..., self._uneven] = np.log1p(1 / self._log_integers(unit.clip(0, 1))) / self._span
        return widths

    def _parked(self, unit: Array) -> Array:
        return np.where(self.used(unit), unit, self._middle) if self.domain.when else unit

    def _in_cells(self, unit: Array) -> Array:
        counts = np.floor(unit * self._cells)
        counts = np.where(unit > 1, counts, np.minimum(counts, self._cells - 1))
        middles = np.where(self._discrete, (counts + 0.5) * self.steps, unit)
        if len(self._uneven):
            middles[..., self._uneven] = self._log_middles(self._log_integers(unit))
        return middles

    def _log_integers(self, unit: Array) -> Array:
        u = unit[..., self._uneven]
        whole = np.floor(self._first * np.exp(np.minimum(u * self._span, 100))).clip(1)
        return np.where(u > 1, whole, np.minimum(whole, self._last))

    def _log_middles(self, whole: Array) -> Array:
        return (np.log(whole / self._first) + np.log1p(1 / whole) / 2) / self._span

    def beyond(self, real: Array) -> Array:
        """Like `to_unit`, for points outside the box. NaN for those that its axes do not reach."""
        unit, domain = self._unbent(real[:, self.free]), self.domain
        counts = (real - domain.lower)[:, domain.discrete] / domain.step[domain.discrete]
        lost = (np.abs(counts - counts.round()) > 1e-6).any(axis=1)
        held = ~self.free | np.isin(np.arange(self.n_var), list(domain.options))
        lost |= (np.clip(real, self.lower, self.upper) != real)[:, held].any(axis=1)
        return np.where(lost[:, None], np.nan, self._parked(unit))

    def _unbent(self, free: Array) -> Array:
        with np.errstate(all="ignore"):
            unit = (free - self._low + 0.5 * self._step) / (self._high - self._low + self._step)
            if self._log.any():
                low, high = np.log(self._low[self._log]), np.log(self._high[self._log])
                unit[:, self._log] = (np.log(free[:, self._log]) - low) / (high - low)
            if len(self._uneven):
                unit[:, self._uneven] = self._log_middles(free[:, self._uneven])
        if self._lens:
            unit[:, self._wide] = self._lens.to_unit(free[:, self._wide])
        return unit

    def pin(self, real: Array) -> Array:
        """Like `to_unit`, but `to_real` will give these very numbers back."""
        unit = np.ascontiguousarray(self.to_unit(real))
        if not self._discrete.all():
            self._exact = self._exact or _ExactPoints()
            self._exact.add(unit, real, axis=int(self._discrete.argmin()))
        return unit

    def rows_of(self, points: Any) -> Array:
        """Points in the problem's own types as rows of numbers, which may lie anywhere."""
        domain, listed = self.domain, [points] if isinstance(points, Mapping) else points
        try:
            if len(listed) and isinstance(listed[0], Mapping):
                listed = [domain.row_of(x, "X") for x in listed]
            rows = np.array(listed, dtype=float, ndmin=2)
        except InputError:
            raise
        except (KeyError, TypeError, ValueError):
            rows = np.empty((0, 0))
        if rows.shape[1:] != (self.n_var,) or np.isnan(rows := domain.rested(rows)).any():
            raise InputError(
                f"Each point needs a value for each of the {self.n_var} variables, and no NaN. "
                f"These do not fit: {points!r:.200}"
            )
        return rows

    def nearest(self, rows: Array) -> Array:
        """The nearest points that lie within the bounds and on the steps."""
        return self.domain.rested(self.domain.snapped(np.clip(rows, self.lower, self.upper)))

    def slopes(self, x: Array) -> Array:
        """How fast each real variable grows with its axis at this point of the unit box."""
        below, above = np.maximum(x - 1e-7, 0.0), np.minimum(x + 1e-7, 1.0)
        low, high = self.to_real(np.array([below, above]), complete=True)[:, self.free]
        return (high - low) / (above - below)

    def _bend(self, unit: Array, free: Array) -> None:
        if np.count_nonzero(self._discrete):
            counts = np.zeros((len(unit), self.n_var))
            counts[:, self.free] = np.minimum(np.floor(unit * self._cells), self._cells - 1)
            counts[:, self.domain.discrete] = self.domain.on_grid(counts[:, self.domain.discrete])
            free[:, self._discrete] = counts[:, self.free][:, self._discrete]
            if len(self._uneven):
                free[:, self._uneven] = self._log_integers(unit)
        if not (self._has_log or self._lens):
            return
        inside, log = (unit > 0) & (unit < 1), self._log
        if self._has_log:
            u, low, high = unit[:, log], np.log(self._low[log]), np.log(self._high[log])
            free[:, log] = np.where(inside[:, log], np.exp(low * (1 - u) + high * u), free[:, log])
        if self._lens:
            magnified = self._lens.to_real(unit[:, self._wide])
            free[:, self._wide] = np.where(inside[:, self._wide], magnified, free[:, self._wide])


class _ExactPoints:
    """Rows of the unit box that stand for exact values, whatever the arithmetic would give."""

    def __init__(self) -> None:
        self._real: dict[bytes, bytes] = {}
        self._unit: dict[bytes, bytes] = {}
        self._clashes = 0

    def add(self, unit: Array, real: Array, axis: int) -> None:
        """Where two points fall on one row, the later one's row moves a hair along `axis`."""
        for row, key in zip(unit, keys_of(real), strict=True):
            if key in self._unit:
                row[:] = np.frombuffer(self._unit.pop(key))
            else:
                while row.tobytes() in self._real:
                    self._clashes += 1
                    row[axis] += self._clashes * np.spacing(1.0) * (1 if row[axis] < 0.5 else -1)
            self._unit[key], self._real[row.tobytes()] = row.tobytes(), key
        while len(self._unit) > max(MOST_EXACT_POINTS, 2 * len(unit)):
            del self._real[self._unit.pop(next(iter(self._unit)))]

    def restore(self, unit: Array, real: Array) -> None:
        for row, key in zip(real, keys_of(unit), strict=True):
            if exact := self._real.get(key):
                row[:] = np.frombuffer(exact)


class _Lens:
    """Magnifies the neighbourhood of a guess: linear within its own size, logarithmic beyond."""

    def __init__(self, guess: Array, size: Array, of_zero: float, low: Array, high: Array) -> None:
        self._guess, self._scale = guess, np.where(size > 0, size, of_zero)
        ends = self._angle(np.array([low, high]))
        # Far decades are squeezed, so that the near ones keep their room however wide the bounds.
        self._near = np.where(size > 0, 8.0, 20.0)
        self._squeeze = np.maximum(0.0, 1.0 - self._near / np.abs(ends).max(axis=0))
        self._from, self._to = self._place(ends)

    def to_real(self, unit: Array) -> Array:
        v = self._from * (1.0 - unit) + self._to * unit
        with np.errstate(over="ignore"):
            return self._guess + self._scale * np.sinh(self._near * v / (1 - self._squeeze * v**2))

    def to_unit(self, real: Array) -> Array:
        return (self._place(self._angle(real)) - self._from) / (self._to - self._from)

    def _angle(self, real: Array) -> Array:
        with np.errstate(over="ignore"):
            return np.arcsinh(np.clip((real - self._guess) / self._scale, -1e300, 1e300))

    def _place(self, angle: Array) -> Array:
        return 2 * angle / (self._near + np.sqrt(self._near**2 + 4 * self._squeeze * angle**2))
