"""The calls around the best point, and a model of each output there."""

from collections.abc import Iterable
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from hybridplug._base.evaluations import distinct_rows
from hybridplug._calls.fit_errors import Linearised
from hybridplug._calls.record import Call, Record
from hybridplug._explain.local_model import LocalModel, Shape, tame
from hybridplug._problem.points import CV, Array, F

MOST_VARIABLES, MOST_CALLS, MOST_NOISY_CALLS = 120, 200, 400
# So many outputs get a shape of their own. Others take the likeliest of some of those.
MOST_REFINED = 14
MOST_COMPARED = 5_000
# The objective has a second model, of this share of the calls that lie nearest.
CLOSE = 0.35
# So has a limited output whose slope is in doubt by this share.
DOUBTFUL = 0.1


class Neighbourhood:
    """Offsets are in the unit box, along the best point's free variables that are no choices."""

    def __init__(self, record: Record, best: Call, linearised: Linearised | None) -> None:
        """`linearised` is for a fit whose calls show the slopes of its residuals."""
        self.record, self.best, space = record, best, record.space
        self._linearised = linearised
        free = np.flatnonzero(space.free)
        is_choice = np.isin(free, list(space.domain.options))
        self.axes = np.flatnonzero(~is_choice & space.domain.used(best.x)[free])
        self.variables = free[self.axes]
        """The place of each axis among all variables."""
        self.names = [space.domain.headings[i] for i in self.variables]
        self.is_stepped = space.steps[self.axes] > 0
        self.centre = space.to_unit(best.x[None])[0]
        self.cells = space.cells(self.centre)[self.axes]
        ends = (space.cells(np.zeros(space.dim)) / 2, 1 - space.cells(np.ones(space.dim)) / 2)
        self.low, self.high = ((end - self.centre)[self.axes] for end in ends)
        """The offsets of the bounds."""
        rows = record.rows_in_play()
        same = (record.real[rows][:, free[is_choice]] == best.x[free[is_choice]]).all(axis=1)
        self._alike = rows[same]
        rows = rows[same & np.isfinite(record.values[rows, CV])]
        S = (space.to_unit(record.real[rows]) - self.centre)[:, self.axes]
        if len(self.axes) and not record.question.noisy:
            rows, S = rows[once := distinct_rows(S)], S[once]
        rows, S = rows[apart := S.any(axis=1)], S[apart]
        most = MOST_NOISY_CALLS if record.question.noisy else max(MOST_CALLS, 3 * len(self.axes))
        kept = np.arange(len(S))[-most:] if record.question.noisy else _telling(S, most)
        self.S, self._changes = S[kept], record.values[rows[kept]] - best.point.values
        self._models: dict[int, LocalModel] = {}
        self._shapes: list[Shape] = []

    @cached_property
    def lack(self) -> str | None:
        """Why there can be no models."""
        if not len(self.axes):
            return "no variable has a range"
        if len(self.axes) > MOST_VARIABLES:
            return f"there are more than {MOST_VARIABLES} variables"
        if len(self.S) < (fewest := len(self.axes) + 3):
            return f"that takes {fewest} other calls like the best one, and there are {len(self.S)}"
        return None

    def model(self, column: int = F) -> LocalModel:
        """Of a column of the record's values."""
        if column not in self._models:
            refine = len(self._shapes) < MOST_REFINED
            known = self._shapes[-1:] if refine else self._shapes[::4]
            model = LocalModel.fitted(self.S, self._changes[:, column], known, refine)
            # An output that is steep far away, as 1 / x is, can spoil the slope at the point.
            if refine and column != F and model.doubt > DOUBTFUL:
                model = min(model, self._close_model(column, model), key=lambda one: one.doubt)
            self._shapes += [model.shape] * refine
            self._models[column] = model
        return self._models[column]

    def along(self, axis: int, offsets: Array, columns: Iterable[int]) -> Array:
        """The changes at these offsets, and about two standard errors; a row for each column."""
        S = self._on_axis(axis, offsets)
        return np.transpose([self._at(column, S) for column in columns], (1, 0, 2))

    def _at(self, column: int, S: Array) -> tuple[Array, Array]:
        if column == F and self._linearised and not S[:, self.is_stepped].any():
            return _of_fit(self._linearised, S[:, ~self.is_stepped])
        model = self.model(column)
        if column != F or self.record.question.noisy:
            change, error = model.at(S)
            return change, 2 * error
        # Far calls can hide a narrow valley from a model, and near ones say nothing of the far.
        models = (self._close, model)
        changes, errors = np.transpose([one.at(S) for one in models], (1, 0, 2))
        errors = np.hypot(errors, [[one.roughness] for one in models])
        apart, surer = np.abs(changes[0] - changes[1]), errors.argmin(axis=0)
        error = np.where(apart > 3 * np.hypot(*errors), apart, 2 * errors.min(axis=0))
        return np.choose(surer, changes), error

    @cached_property
    def _close(self) -> LocalModel:
        return self._close_model(F, self.model())

    def _close_model(self, column: int, wide: LocalModel) -> LocalModel:
        count = max(2 * len(self.axes) + 8, int(CLOSE * len(self.S)))
        rows = np.linalg.norm(self.S, axis=1).argsort(kind="stable")[:count]
        return LocalModel.fitted(self.S[rows], self._changes[rows, column], [wide.shape])

    @cached_property
    def steepness(self) -> Array:
        """For each column, a typical change over the whole box."""
        lengths = np.linalg.norm(self.S, axis=1)
        slopes = np.abs(self._changes) / lengths[:, None]
        return np.quantile(slopes[lengths >= np.median(lengths)], 0.75, axis=0)

    def is_lost(self, axis: int, offsets: Array) -> NDArray[np.bool_]:
        """Whether the call nearest to each offset failed or gave a penalty."""
        from scipy.spatial.distance import cdist

        S, (places, lost) = self._on_axis(axis, offsets), self._lost
        return lost[cdist(S, places).argmin(axis=1)] if lost.any() else np.zeros(len(S), dtype=bool)

    @cached_property
    def _lost(self) -> tuple[Array, NDArray[np.bool_]]:
        record, rows = self.record, self._alike[-MOST_COMPARED:]
        S = (record.space.to_unit(record.real[rows]) - self.centre)[:, self.axes]
        lost = ~np.isfinite(record.values[rows, CV])
        lost[~lost] = ~tame(S[~lost], record.values[rows[~lost], F] - self.best.point.f)
        return np.vstack([np.zeros(len(self.axes)), S]), np.append(False, lost)

    def _on_axis(self, axis: int, offsets: Array) -> Array:
        S = np.zeros((len(offsets), len(self.axes)))
        S[:, axis] = offsets
        return S

    def on_steps(self, axis: int, offsets: Array) -> Array:
        """The offsets of the middles of the cells that these reach, in rising order."""
        middles = self.record.space.centred(np.vstack([self.centre, self._moved(axis, offsets)]))
        return np.unique((middles[1:] - middles[0])[:, self.axes[axis]])

    def values_at(self, axis: int, offsets: Array) -> Array:
        """The variable in the user's units, on its steps."""
        values = self.record.space.to_real(self._moved(axis, offsets))[:, self.variables[axis]]
        return np.where(offsets == 0, self.best.x[self.variables[axis]], values)

    def _moved(self, axis: int, offsets: Array) -> Array:
        unit = np.tile(self.centre, (len(offsets), 1))
        unit[:, self.axes[axis]] += offsets
        return unit.clip(0, 1)


def _of_fit(fit: Linearised, S: Array) -> tuple[Array, Array]:
    """Residuals are nearer to linear than their sum of squares is to any polynomial."""
    moved = S @ fit.slopes.T
    length, size = np.linalg.norm(moved, axis=1), np.linalg.norm(fit.residuals)
    doubt = np.sqrt(np.abs(((S @ fit.errors) * S).sum(axis=1))) + length * np.abs(S).max(axis=1)
    return 2 * moved @ fit.residuals + length**2, doubt * (2 * (size + length) + doubt)


def _telling(S: Array, most: int) -> NDArray[np.intp]:
    """Some calls at every distance, and at each distance in as many directions as there are."""
    from scipy.linalg import qr

    if len(S) <= most:
        return np.arange(len(S))
    lengths = np.linalg.norm(S, axis=1)
    shells = np.floor(2 * np.log10(lengths.clip(1e-6))).astype(int)
    turn = np.zeros(len(S))
    for shell in np.unique(shells):
        left = np.flatnonzero(shells == shell)[-3 * most :]
        turn[shells == shell], taken = np.inf, 0
        while len(left) and taken < most:
            order = qr((S[left] / lengths[left, None]).T, mode="r", pivoting=True)[1]
            chosen = order[: S.shape[1]]
            # The far half of the box says little about the point.
            turn[left[chosen]] = (taken + np.arange(len(chosen))) * (4 if shell >= -1 else 1)
            left, taken = np.delete(left, chosen), taken + len(chosen)
    return np.sort(np.argsort(turn, kind="stable")[:most])
