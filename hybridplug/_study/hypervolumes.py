"""Measures the runs of a problem with several objectives, all on one scale."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from hybridplug._base.fronts import REFERENCE, Array, front_rows, hypervolume, scaled
from hybridplug._study.records import Key, ProblemPlan, RunRecord

# With more objectives than this, the way to a run's hypervolume is estimated along so many rays.
MOST_EXACT, RAYS = 3, 500


class MeasuredRun(NamedTuple):
    front: list[list[float]]
    """The objectives of its feasible designs, in the user's signs."""
    hypervolume: float
    entered_at: list[int]
    entered: Array
    """Scaled."""

    def hypervolume_at(self, calls: Array) -> Array:
        Z, counts = self.entered, np.searchsorted(self.entered_at, calls, "right")
        if (n_obj := Z.shape[1]) <= MOST_EXACT or not self.hypervolume:
            distinct, places = np.unique(counts, return_inverse=True)
            return np.array([hypervolume(Z[:count]) for count in distinct])[places]
        # A volume is the mean of its reach from the reference point, to the power of n_obj.
        volumes = np.zeros(len(Z) + 1)
        room = np.maximum(REFERENCE - Z.T, 0.0, order="C")
        for ray in np.abs(np.random.default_rng(0).normal(size=(RAYS, n_obj, 1))):
            reach = (room * (np.linalg.norm(ray) / ray)).min(axis=0)
            volumes[1:] += np.maximum.accumulate(reach) ** n_obj
        return self.hypervolume * volumes[counts] / volumes[-1]


def measure(problem: ProblemPlan, records: Iterable[RunRecord]) -> dict[Key, MeasuredRun]:
    """Those with a feasible design. The scale is the front of them all, so it is never stored."""
    signs = problem.signs
    runs = [(r, signs * r.entered) for r in records if r.problem == problem.name and r.entered]
    if not runs:
        return {}
    fronts = [_front(entered) for _, entered in runs]
    joint = _front(np.vstack(fronts))
    corners = np.array([joint.min(axis=0), joint.max(axis=0)])
    return {
        record.key: MeasuredRun(
            (signs * front).tolist(),
            hypervolume(scaled(front, corners)),
            record.entered_at,
            scaled(entered, corners),
        )
        for (record, entered), front in zip(runs, fronts, strict=True)
    }


def _front(F: Array) -> Array:
    return F[front_rows(F, np.zeros(len(F)))]
