"""All the variables of a problem, and their values as rows of numbers.

In a row, a choice is the index of its option. A variable whose `when` does not hold is unused. It
then rests at one value, so that equal points have equal rows. Rows for users and files have NaN.
"""

import graphlib
from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from decimal import Decimal
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hybridplug._base.errors import InputError, unknown_name
from hybridplug._base.numbers import as_floats, refuse_units, unit_in
from hybridplug._problem.points import Array
from hybridplug._problem.variables import labels_of

MAX_VARIABLES = 100_000


class Domain:
    """The bounds as the user gave them; a side may be infinite."""

    def __init__(
        self,
        lower: Array,
        upper: Array,
        integer: Any = False,
        *,
        step: Any = 0.0,
        log: Any = False,
        options: Mapping[int, Sequence[Any]] | None = None,
        ordered: Collection[int] = (),
        when: Mapping[int, Mapping[str, Any]] | None = None,
        names: Sequence[Any] | None = None,
        named: bool = False,
        vtype: type = float,
    ) -> None:
        self.n_var = n = len(lower)
        if not 0 < n <= MAX_VARIABLES:
            raise InputError(f"bounds must cover 1 to {MAX_VARIABLES:,} variables, not {n}.")
        self.integer, self.log = np.full(n, integer, dtype=bool), np.full(n, log, dtype=bool)
        self.step: Array = np.where(self.integer, np.maximum(step, 1.0), step)
        self.lower = np.where(self.integer, np.ceil(lower), lower) + 0.0
        self.upper = np.where(self.integer, np.floor(upper), upper) + 0.0
        self.options = dict(options or {})
        self.labels = {i: labels_of(listed) for i, listed in self.options.items()}
        self.named = named
        """Whether the objective takes a dict by name, or an array."""
        self._names, self._vtype = names, vtype
        is_open = np.isinf(lower) | np.isinf(upper)
        faults = {
            "must be numbers": np.isnan(lower) | np.isnan(upper),
            "are reversed: the lower one comes first": lower > upper,
            "hold no whole number, but it is an integer": self.lower > self.upper,
            "must be finite, as it is an integer": self.integer & is_open,
            "hold no finite number": (lower == np.inf) | (upper == -np.inf),
        }
        for fault, where in faults.items():
            if where.any():
                i = int(where.argmax())
                raise InputError(
                    f"The bounds ({lower[i]:g}, {upper[i]:g}) of {self.title(i)} {fault}."
                )
        self.discrete = np.flatnonzero(self.step)
        self.ordered = sorted(ordered)
        self.unordered = [i for i in self.options if i not in ordered]
        self.when = self._conditions(when or {})
        """For each conditional variable, the options that each choice must have. Parents first."""
        has_lower = np.isfinite(self.lower) & ~(self.log & (self.lower == 0))
        self._rest = np.where(has_lower, self.lower, np.clip(1.0, self.lower, self.upper))
        self.sizes = {
            i: np.array(self.labels[i], dtype=float)
            for i in self.ordered
            if all(isinstance(label, int | float) for label in self.labels[i])
        }
        """The options of the ordered choices that are numbers."""
        self.stepped = np.setdiff1d(self.discrete, list(self.options.keys() - self.sizes.keys()))
        """The discrete variables whose values are numbers."""
        self._tens = np.array([self._power_of_ten(i) for i in self.discrete.tolist()])

    @property
    def names(self) -> list[Any]:
        return list(self._names or (f"x{i}" for i in range(self.n_var)))

    @property
    def headings(self) -> list[str]:
        """The names as text. A pymoo problem's may be anything."""
        return list(map(str, self.names))

    def title(self, i: int) -> str:
        return f"variable {self._names[i]!r}" if self._names else f"variable {i}"

    def used(self, X: Array) -> NDArray[np.bool_]:
        """For each value of a row or of rows, whether its variable exists at that point."""
        used = np.ones(X.shape, dtype=bool)
        for i, conditions in self.when.items():
            for j, places in conditions.items():
                used[..., i] &= used[..., j] & (X[..., j, None] == places).any(axis=-1)
        return used

    def rested(self, X: Array) -> Array:
        return np.where(self.used(X), X, self._rest) if self.when else X

    def blanked(self, X: Array) -> Array:
        return np.where(self.used(X), X, np.nan) if self.when else X

    def unused(self, x: Array) -> dict[str, float]:
        """The variables that this row does not use, and where they rest."""
        places = np.flatnonzero(~self.used(x)) if self.when else ()
        return {self.names[i]: self._rest[i] for i in places}

    def amounts(self, x: Array) -> Array:
        """A row as linear rules add it up: each size in place of its index, and 0 if unused."""
        if not (self.when or self.sizes):
            return x
        amounts = x.copy()
        for i, sizes in self.sizes.items():
            amounts[i] = sizes.take(int(x[i]), mode="clip")
        return amounts * self.used(x)

    def following(self, x: Array) -> Array | None:
        """The next point where all variables are discrete, from `lower` on; None after the last."""
        x, movable = x.copy(), self.used(x) & (x < self.upper - self.step / 2)
        # As on an odometer. A choice turns only after the variables that depend on it.
        for i in (*reversed(self.when), *(i for i in range(self.n_var) if i not in self.when)):
            x[i] = x[i] + self.step[i] if movable[i] else self.lower[i]
            if movable[i]:
                return self.snapped(x[None])[0]
        return None

    def on_grid(self, counts: Array) -> Array:
        """The discrete variables' values this many steps up: 1.2, not 1.2000000000000002."""
        values = self.lower[self.discrete] + counts * self.step[self.discrete]
        tens = np.maximum(self._tens, 1.0)
        return np.where(self._tens > 0, np.round(values * tens) / tens, values)

    def snapped(self, X: Array) -> Array:
        """The rows with each discrete variable at its nearest value."""
        rows, at = X.copy(), self.discrete
        nearest = self.on_grid(np.round((X[:, at] - self.lower[at]) / self.step[at]))
        rows[:, at] = np.clip(nearest, self.lower[at], self.upper[at])
        return rows + 0.0

    def point(self, x: Array, complete: bool = False) -> Any:
        """One row as the objective takes it. A `complete` one has the unused variables too."""
        return self.by_name(x, complete) if self.named else x.astype(self._vtype)

    def by_name(self, x: Array, complete: bool = False) -> dict[Any, Any]:
        point = dict(zip(self.names, x.tolist(), strict=True))
        for i, (name, used) in enumerate(zip(self.names, self.used(x).tolist(), strict=True)):
            if not (used or complete):
                del point[name]
            elif self.integer[i]:
                index = int(x[i])
                point[name] = self.options[i][index] if i in self.options else index
        return point

    def by_heading(self, x: Array) -> dict[str, Any]:
        return {str(name): value for name, value in self.by_name(x).items()}

    def decode(self, X: Array, complete: bool = False) -> Any:
        if not self.named:
            return X.astype(self._vtype)
        return np.array([self.point(x, complete) for x in X])

    def encode(self, points: Any, what: str, anywhere: bool = False) -> Array:
        """The user's point or points as rows, refused unless they are allowed or `anywhere`."""
        if hasattr(points, "opt") and hasattr(points, "X"):  # a result
            points = points.X
        elif hasattr(points, "apply") and hasattr(points, "collect"):  # pymoo's Population
            points = points.get("X")
        if hasattr(points, "columns") and set(self._required) <= set(points.columns):
            points = points[[k for k in self.names if k in points.columns]].to_dict("records")
        listed = [points] if isinstance(points, Mapping) else points
        if np.iterable(listed) and not (hasattr(listed, "columns") or unit_in(listed)):
            listed = listed if isinstance(listed, np.ndarray) else list(listed)
            if len(listed) and all(isinstance(point, Mapping) for point in listed):
                listed = [self._row(point, what) for point in listed]
        if (rows := _numbers(listed)) is None:
            refuse_units(listed, what)
            form = "a dict by name" if self.named else f"{self.n_var} numbers"
            raise InputError(f"{what} must be numbers: {form} for each point.")
        if not rows.size:
            raise InputError(f"{what} holds no point.")
        if rows.ndim == 1:
            rows = rows[:, None] if self.n_var == 1 else rows[None]
        if rows.ndim != 2 or rows.shape[1] != self.n_var:
            raise InputError(
                f"{what} has {rows.shape[-1]} values for each point, but the bounds have "
                f"{self.n_var} variables."
            )
        for i in self.when:
            if (lacking := np.isnan(rows[:, i]) & self.used(rows)[:, i]).any():
                where = f" in point {lacking.argmax()}" * (len(rows) > 1)
                raise InputError(
                    f"{what} lacks the {self.title(i)}{where}. It is used when "
                    f"{self.condition_text(i)}."
                )
        return self._checked(self.rested(rows), what, anywhere)

    def holds(self, X: Array) -> NDArray[np.bool_]:
        """For each row, whether it lies within the bounds and on the steps."""
        return self._faults(X)[0].sum(axis=1) == 0

    def index_of(self, i: int, value: Any, what: str) -> int:
        """The place of an option, given as itself or by its label."""
        for place, option in enumerate(self.options[i]):
            if option is value:
                return place
        if (label := labels_of([value])[0]) in self.labels[i]:
            return self.labels[i].index(label)
        known = ", ".join(map(repr, self.labels[i]))
        raise InputError(f"{what}: {value!r:.80} is no option of {self.title(i)}. It has {known}.")

    def row_of(self, point: Mapping[Any, Any], what: str) -> list[Any]:
        """The point as an unchecked row, with NaN for a conditional variable that has no value."""

        def number(i: int, name: Any) -> Any:
            value = point.get(name)
            is_blank = value is None or (isinstance(value, float) and np.isnan(value))
            if i in self.when and is_blank:
                is_option = name in point and None in self.labels.get(i, ())
                return self.labels[i].index(None) if is_option else np.nan
            return self.index_of(i, point[name], what) if i in self.options else point[name]

        return [number(i, name) for i, name in enumerate(self.names)]

    def condition_text(self, i: int) -> str:
        return " and ".join(
            f"{self.names[j]} is {' or '.join(str(self.labels[j][place]) for place in places)}"
            for j, places in self.when[i].items()
        )

    @property
    def _required(self) -> list[Any]:
        return [name for i, name in enumerate(self.names) if i not in self.when]

    def _conditions(self, when: Mapping[int, Mapping[str, Any]]) -> dict[int, dict[int, list[int]]]:
        found: dict[int, dict[int, list[int]]] = {i: {} for i in when}
        for i, conditions in when.items():
            what = f"The when of {self.title(i)}"
            for name, wanted in conditions.items():
                if name not in self.names:
                    kind = f"choice in the when of {self.title(i)}"
                    raise unknown_name(kind, name, self.headings)
                if (j := self.names.index(name)) not in self.options:
                    raise InputError(f"{what} names {name!r}, which is no Choice.")
                is_list = isinstance(wanted, list | tuple | set | frozenset | range | np.ndarray)
                # An option may itself be a tuple.
                if not is_list or labels_of([wanted])[0] in self.labels[j]:
                    wanted = [wanted]
                if not len(wanted):
                    raise InputError(f"{what} lists no option of {name!r}.")
                found[i][j] = sorted({self.index_of(j, option, what) for option in wanted})
        try:
            order = list(graphlib.TopologicalSorter(found).static_order())
        except graphlib.CycleError as error:
            circle = " -> ".join(self.headings[i] for i in reversed(error.args[1]))
            raise InputError(f"The variables' when goes in a circle: {circle:.200}.") from None
        return {i: found[i] for i in order if i in found}

    def _row(self, point: Mapping[Any, Any], what: str) -> list[Any]:
        for name in point.keys() - set(self.names):
            raise unknown_name(f"variable in {what}", name, self.headings)
        if missing := [name for name in self._required if name not in point]:
            raise InputError(f"{what} lacks the variable {missing[0]!r}.")
        return self.row_of(point, what)

    def _faults(self, rows: Array) -> tuple[NDArray[np.bool_], NDArray[np.bool_], Array]:
        """The values that are not allowed, those of them that lie outside, and the rows snapped."""
        slack = np.where(self.integer, 0.0, 1e-6 * self.step)
        inside = (rows >= self.lower - slack) & (rows <= self.upper + slack) & np.isfinite(rows)
        inside &= (rows > 0) | ~self.log
        snapped = self.snapped(np.where(inside, rows, 0.0))
        return ~inside | (np.abs(rows - snapped) > slack), ~inside, snapped

    def _checked(self, rows: Array, what: str, anywhere: bool) -> Array:
        faults, outside, snapped = self._faults(rows)
        if (refused := ~np.isfinite(rows) if anywhere else faults).any():
            row, i = np.argwhere(refused)[0]
            fault = "not a whole number" if self.step[i] == 1 else "not on one of its steps"
            if outside[row, i]:
                fault = f"outside its bounds ({self.lower[i]:g}, {self.upper[i]:g})"
            raise InputError(f"{what}: {self.title(i)} of point {row} is {rows[row, i]}, {fault}.")
        return np.where(faults, rows, snapped)

    def _power_of_ten(self, i: int) -> float:
        """What makes the variable's values whole numbers; 0 where floats cannot do so exactly."""
        if self.integer[i]:
            return 0.0
        written = (Decimal(repr(float(v))).normalize() for v in (self.lower[i], self.step[i]))
        digits = max(0, *(-int(number.as_tuple().exponent) for number in written))
        largest = max(abs(self.lower[i]), abs(self.upper[i]))
        return 10.0**digits if digits <= 22 and largest * 10.0**digits < 2**50 else 0.0


def _numbers(listed: Any) -> Array | None:
    if (rows := as_floats(listed)) is None and not unit_in(listed):
        with suppress(TypeError, ValueError):
            rows = np.array(listed, dtype=float)  # numbers as text
    return None if rows is None else np.atleast_1d(rows) + 0.0
