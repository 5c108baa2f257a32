"""Measures the runs of a problem with several objectives, all on one scale."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from hybridplug._base.fronts import Array, front_rows, hypervolume, hypervolumes_so_far, scaled
from hybridplug._study.records import Key, ProblemPlan, RunRecord


class MeasuredRun(NamedTuple):
    front: list[list[float]]
    """The objectives of its feasible designs, in the user's signs."""
    hypervolume: float
    entered_at: list[int]
    entered: Array
    """Scaled."""

    def hypervolume_at(self, calls: Array) -> Array:
        return hypervolumes_so_far(self.entered, np.searchsorted(self.entered_at, calls, "right"))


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
    return F[front_rows(F)]
