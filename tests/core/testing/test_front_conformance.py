"""A part that says that it handles fronts is held to it."""

import numpy as np
import pytest

from hybridplug import GlobalPhase, Hybrid, Proposer, Refiner, Stage, Switch, testing
from hybridplug.testing import ConformanceError, check_part


def keep_checks(monkeypatch, *wanted):
    """The others take time, and know one objective."""
    monkeypatch.setattr(testing, "CHECKS", [one for one in testing.CHECKS if one.name in wanted])


class Spreads(Proposer):
    """Sound."""

    handles_fronts = True

    def centre(self, search, front):
        return front.X[search.rng.integers(len(front))]

    def step(self, search):
        return 0.2

    def propose(self, search):
        while True:
            front = search.front
            centre = self.centre(search, front) if len(front) else search.rng.random(search.dim)
            yield centre + self.step(search) * search.rng.normal(size=search.dim)


class FollowsScore(GlobalPhase):
    handles_fronts = True

    def iterate(self, search, population):
        while True:
            trial = search.evaluate(population.X + 0.1 * search.rng.normal(size=population.X.shape))
            better = trial.score < population.score
            population[better] = trial[better]
            yield population


class FollowsTwo(Spreads):
    def centre(self, search, front):
        points = search.points
        return points.X[np.lexsort((points.F[:, :2].T[search.n_eval % 2 - 1], points.cv))[0]]


class FollowsTheSum(Spreads):
    def centre(self, search, front):
        return front.X[front.F.sum(axis=1).argmin()]

    def step(self, search):
        return 0.04


class IgnoresLimits(Spreads):
    def centre(self, search, front):
        return search.points.X[search.points.F[:, -(search.n_eval % 2)].argmin()]


class SubtractsInf(Stage):
    handles_fronts = True

    def run(self, search):
        F = search.evaluate(search.rng.random((8, search.dim))).F
        search.notes["spread"] = F - F.max(axis=0)


class WatchesF(Switch):
    handles_fronts = True

    def check(self, population, progress):
        return "flat" if population.f.max() < population.f.min() + 0.01 else None


class Claims(Refiner):
    handles_fronts = True

    def refine(self, search, start, scale):
        search.evaluate(start.x / 2)


def test_a_sound_part_passes(monkeypatch):
    keep_checks(monkeypatch, "fronts", "all objectives")
    check_part(Spreads)


@pytest.mark.parametrize(
    ("part", "check", "words"),
    [
        (FollowsScore, "all objectives", "two objectives.*so it ignores it.*first objective alone"),
        (FollowsTwo, "all objectives", "three objectives.*so it ignores it"),
        (FollowsTheSum, "all objectives", "does not reach the end of objective"),
        (WatchesF, "all objectives", "changed places"),
        (IgnoresLimits, "fronts", "without the constraint.*Compare `cv` before `F`"),
        (Hybrid(stages=[SubtractsInf()]), "fronts", "two objectives, with NaN"),
        (Claims, "fronts", "a refiner is always shown one objective"),
    ],
)
def test_a_false_claim_is_found(part, check, words, monkeypatch):
    keep_checks(monkeypatch, check)
    with pytest.raises(ConformanceError, match=f"(?s){words}") as caught:
        check_part(part)
    assert list(caught.value.faults) == [check]
