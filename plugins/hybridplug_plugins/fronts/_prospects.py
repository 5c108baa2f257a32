"""Rates untried points by the hypervolume that the models expect them to add."""

import math

import numpy as np
from moocore import is_nondominated
from scipy.special import log_ndtr

from hybridplug_plugins._shared import Array
from hybridplug_plugins._thresholds import Fronts
from hybridplug_plugins.fronts._holes import Holes
from hybridplug_plugins.fronts._outputs import OutputModels


def scale_of(front: Array, seen: Array) -> tuple[Array, Array]:
    """Each objective's best and its range. What was `seen` stands in for a front of one point."""
    wide = np.where(np.ptp(seen, axis=0) > 0, np.ptp(seen, axis=0), 1.0)
    front = front if len(front) > 1 else seen
    span = np.ptp(front, axis=0)
    return front.min(axis=0), np.where(span > 1e-6 * wide, span, wide)


class Prospects:
    """`front`, `seen` and `focus` are objectives, and `ends` and `pending` rows of the unit box.

    The predicted ends widen the scale, so that the front can grow. Pending points fill their holes.
    Gains count up to `reach` beyond the worst of the front.
    """

    def __init__(
        self,
        models: OutputModels,
        front: Array,
        seen: Array,
        focus: Array,
        ends: Array,
        pending: Array,
        reach: float,
    ) -> None:
        self._models, self._n_obj = models, len(focus)
        means, stds = models.predict(np.vstack([ends, pending]))
        likely = self._log_chance(means, stds) > math.log(Fronts.LIKELY)
        is_end, F = np.arange(len(means)) < len(ends), means[:, : self._n_obj]
        room = Fronts.BEYOND * np.ptp(seen, axis=0)
        new_ends = F[likely & is_end].clip(seen.min(axis=0) - room, seen.max(axis=0) + room)
        whole = np.vstack([front, new_ends])
        self._low, self._span = scale_of(front, seen)
        if len(Z := self._scaled(whole)):
            whole = whole[is_nondominated(Z + Fronts.LEAST_TRADE * Z.sum(axis=1)[:, None])]
        self._low, self._span = scale_of(whole, seen)
        ahead = (front.min(axis=0, initial=np.inf) - F[is_end].diagonal()) / self._span
        self.ends_ahead = np.where(likely[is_end], ahead, 0.0)
        """By what share of its range each objective's predicted end beats the front."""
        taken = self._scaled(np.vstack([front, F[likely & ~is_end]]))
        reference = 1 + (reach if len(front) else Fronts.FLOOR)
        self._holes = _holes_around(self._scaled(focus), taken, reference)
        self._most_std = Fronts.MOST_STD * max(1.0, reach)
        self._blur = Fronts.BLUR / (1 + len(front)) ** (1 / (self._n_obj - 1))

    def gain(self, F: Array) -> tuple[float, Array]:
        value, slopes = self._holes.smooth_gain(self._scaled(F), self._blur)
        return value, slopes / self._span

    def scores(self, X: Array) -> tuple[Array, Array]:
        """The logarithm of the expected gain; and the same if small violations are forgiven."""
        means, stds = self._models.predict(X)
        spread = np.clip(stds[:, : self._n_obj] / self._span, 1e-9, self._most_std)
        centres = self._scaled(means[:, : self._n_obj])
        gain = np.log(self._holes.expected_gain(centres, spread) + 1e-30)
        forgiving = self._log_chance(means, stds, Fronts.SLACK)
        return gain + self._log_chance(means, stds), gain + forgiving

    def _scaled(self, F: Array) -> Array:
        return (F - self._low) / self._span

    def _log_chance(self, means: Array, stds: Array, slack: float = 0.0) -> Array:
        """That of meeting the constraints."""
        models = self._models
        stds = np.hypot(stds, models.noise + slack)
        misses = (means / (stds + 1e-6))[:, models.equalities]
        inside = log_ndtr(-(means / stds)[:, models.inequalities])
        return inside.sum(axis=1) - (misses**2).sum(axis=1) / 2


def _holes_around(focus: Array, Z: Array, reference: float) -> Holes:
    """Of a large front only those near the focus count, since boxes take time by their number."""
    floor = np.full(len(focus), -max(Fronts.FLOOR, reference - 1))
    most = Fronts.MOST_DESIGNS[min(len(focus) - 2, len(Fronts.MOST_DESIGNS) - 1)]
    if len(Z) > most:
        Z = Z[np.linalg.norm(Z - focus, axis=1).argsort(kind="stable")]
        least = Z[: most * 2 // 3].min(axis=0)
        floor = np.where(Z.min(axis=0) < least, least, floor)
    Z = np.maximum(Z, floor)
    front = Z[is_nondominated(Z)][:most] if len(Z) else Z
    return Holes(front, floor, np.full(len(focus), reference))
