"""Parts with one deliberate fault each fail the suite, and are told what to fix."""

import contextlib
import inspect
import random
import re
import subprocess
import sys
import threading
from dataclasses import field
from typing import ClassVar

import numpy as np
import pytest

from hybridplug import (
    GlobalPhase,
    Hybrid,
    InputError,
    Proposer,
    Refiner,
    RunStatus,
    Sampler,
    Search,
    Stage,
    Switch,
    Task,
    get_part,
)
from hybridplug.testing import ConformanceError, check_part
from tests.helpers import ROOT

FAULTY = []


def fails(check, *words):
    def note(cls):
        FAULTY.append(pytest.param(cls, check, words, id=cls.__name__))
        return cls

    return note


class Walk(GlobalPhase):
    """Sound. Most faulty phases change only its step."""

    def step(self, search, population):
        return 0.1 * search.rng.normal(size=population.X.shape)

    def iterate(self, search, population):
        while True:
            trial = search.evaluate(population.X + self.step(search, population))
            better = trial.score < population.score
            population[better] = trial[better]
            yield population


class Compass(Refiner):
    """Sound."""

    def directions(self, search):
        return np.vstack([np.eye(search.dim), -np.eye(search.dim)])

    def refine(self, search, start, scale):
        while scale > 1e-3:
            best = search.evaluate(start.x + scale * self.directions(search)).best
            start, scale = (best, scale) if best.score < start.score else (start, scale / 2)
        return "converged"


@fails("contract", "values from 0 to 1")
class Gaussian(Sampler):
    def sample(self, count, dim, rng):
        return rng.normal(size=(count, dim))


@fails("contract", "shape (8, 3)", "returned shape (3, 8)")
class Transposed(Sampler):
    def sample(self, count, dim, rng):
        return rng.random((dim, count))


@fails("seeding", "global state of numpy.random", "from `rng`")
class GlobalNumpy(Sampler):
    def sample(self, count, dim, rng):
        return np.random.rand(count, dim)


@fails("seeding", "same seed gave another run", "from `rng`")
class OwnGenerator(Sampler):
    def sample(self, count, dim, rng):
        return np.random.default_rng().random((count, dim))


@fails("progress", "only 2 of the 4 quarters")
class Diagonal(Sampler):
    def sample(self, count, dim, rng):
        return np.tile(rng.random((count, 1)), dim)


@fails("one dimension", "1 variable", "squeeze()")
class Squeezed(Sampler):
    def sample(self, count, dim, rng):
        X = rng.random((count, dim))
        return X if dim > 1 else X.squeeze()


@fails("contract", "yielded array", "Yield the Points")
class YieldsArrays(GlobalPhase):
    def iterate(self, search, population):
        yield population.X


@fails("contract", "Make it a generator")
class Returns(GlobalPhase):
    def iterate(self, search, population):
        return search.evaluate(population.X / 2)


@fails("contract", "values that are not theirs", "Do not move `population.X` in place")
class MovesInPlace(GlobalPhase):
    def iterate(self, search, population):
        population.X[:] = search.evaluate(population.X / 2).X
        yield population


@fails("bounds", "outside the unit box")
class LeavesTheBox(GlobalPhase):
    def iterate(self, search, population):
        population.X += 1
        yield population


@fails("seeding", "global state of random", "search.rng")
class GlobalRandomAfterNaN(Walk):
    def step(self, search, population):
        factor = random.random() if np.isinf(population.f).any() else 1
        return factor * super().step(search, population)


@fails("seeding", "global state of numpy.random")
class SeedsGlobally(Walk):
    def step(self, search, population):
        np.random.seed(search.rng.integers(2**31))
        return 0.1 * np.random.randn(*population.X.shape)


@fails("reuse", "keeps state in: steps", "local variables")
class Remembers(Walk):
    steps: list = field(default_factory=list)

    def step(self, search, population):
        self.steps.append(None)
        return super().step(search, population) / len(self.steps) ** 0.1


@fails("reuse", "two runs at once", "changed the outer run")
class ResetsSharedState(Remembers):
    def iterate(self, search, population):
        self.steps.clear()
        yield from super().iterate(search, population)


@fails("contract", "is frozen", "self.count = 0")
class SetsAttribute(Walk):
    def step(self, search, population):
        self.count = 0


@fails("progress", "uphill", "Lower `score` is better")
class Maximises(GlobalPhase):
    def iterate(self, search, population):
        search.evaluate(search.rng.random((60, search.dim)))
        while True:
            worst = population.X[population.score.argmax()]
            population = search.evaluate(worst + 0.1 * search.rng.normal(size=population.X.shape))
            yield population


@fails("small populations", "a population of 1", "InputError with the least size")
class NeedsThree(Walk):
    def step(self, search, population):
        a, b, _ = search.rng.choice(population.X, 3, replace=False)
        return a - b + super().step(search, population)


@fails("small budgets", "a budget of", "ZeroDivisionError")
class DividesByRounds(Walk):
    def step(self, search, population):
        rounds = (search.budget or 100) // 10
        return super().step(search, population) * (1 + 1 / rounds)


@fails("no budget", "OverflowError", "`search.remaining` is inf")
class CountsOnABudget(Walk):
    def population_size(self, search):
        return min(8, int(search.remaining))


@fails("NaN", "RuntimeWarning", "np.isfinite(score)", "weights = ")
class WeighsByScore(Walk):
    def step(self, search, population):
        weights = population.score - population.score.mean()
        return super().step(search, population) * (1 + (weights > 0))[:, None]


@fails("many dimensions", "IndexError", "more variables than points")
class OneMemberAnAxis(Walk):
    def step(self, search, population):
        step = super().step(search, population)
        if len(step) >= 8:
            step[np.arange(search.dim), np.arange(search.dim)] *= 2
        return step


@fails("memetic", "read-only", "Yield a copy")
class YieldsTheRecord(GlobalPhase):
    def iterate(self, search, population):
        while True:
            search.evaluate(search.rng.random(population.X.shape))
            yield search.points[-len(population) :]


@fails("contract", "returned np.False_", "reason in words")
class AnswersBool(Switch):
    def check(self, population, progress):
        return population.X.std() < 0.01


@fails("contract", "changed the population", "Work on copies")
class SortsInPlace(Switch):
    def check(self, population, progress):
        population.f.sort()


@fails("reuse", "keeps state in: seen")
class CountsCalls(Switch):
    seen: ClassVar[list] = []

    def check(self, population, progress):
        self.seen.append(None)
        return "ten iterations" if len(self.seen) > 10 else None


@fails("values", "0 everywhere", "guard each division")
class RelativeGain(Switch):
    def check(self, population, progress):
        first, last = progress.history[0], progress.history[-1]
        return "halved" if last / first < 0.5 else None


@fails("one dimension", "IndexError", "population.X[:, 1]")
class LooksAtTwoAxes(Switch):
    def check(self, population, progress):
        return "narrow" if population.X[:, 1].std() < 0.01 else None


@fails("contract", "returned Point", "reason in words")
class ReturnsPoint(Refiner):
    def refine(self, search, start, scale):
        return search.evaluate(start.x + scale).best


@fails("progress", "the minimum is 0")
class GivesUp(Refiner):
    def refine(self, search, start, scale):
        return "converged"


@fails("bounds", "upper corner", "step inwards")
class ForwardDifferences(Refiner):
    def refine(self, search, start, scale):
        for _ in range(10):
            with np.errstate(invalid="ignore"):
                slope = search.evaluate(start.x + 1e-6 * np.eye(search.dim)).score - start.score
            if not 0 < (length := np.linalg.norm(slope)) < np.inf:
                break
            start = search.evaluate(start.x - 0.3 * scale * slope / length).best


@fails("no budget", "had not ended after 50,000", "end by itself")
class NeverEnds(Refiner):
    def refine(self, search, start, scale):
        while True:
            search.evaluate(start.x + scale * search.rng.normal(size=(500, search.dim)))


class SwallowsTheEnd(Compass):
    """Sound, as the run remembers the end."""

    def refine(self, search, start, scale):
        with contextlib.suppress(BaseException):
            return super().refine(search, start, scale)


@fails("integers", "ZeroDivisionError", "known points cost nothing")
class DividesByCost(Compass):
    def refine(self, search, start, scale):
        before = search.n_eval
        search.evaluate(start.x + 1e-6 * search.rng.normal(size=(30, search.dim)))
        search.notes["gain"] = 1 / (search.n_eval - before)
        return super().refine(search, start, scale)


@fails("constraints", "best feasible value", "handles_constraints")
class OnlyClaimsConstraints(Compass):
    handles_constraints = True

    def refine(self, search, start, scale):
        for _ in range(20):
            found = search.evaluate(start.x + 0.5 * scale * self.directions(search))
            start = min([start, *found], key=lambda point: point.f)


@fails("contract", "evaluated nothing")
class Idle(Stage):
    def run(self, search):
        pass


@fails("contract", "start_and_iterate() returned")
class ReturnsItsOwnStart(Walk):
    def start_and_iterate(self, search, size, sampler, earlier):
        return [search.evaluate(search.rng.random((size, search.dim)))]


@fails("contract", "yielded the same population", "Store what search.evaluate() returns")
class KeepsNothing(Walk):
    def iterate(self, search, population):
        while True:
            search.evaluate(population.X + self.step(search, population))
            yield population


@fails("constraints", "same points as without the constraint", "Compare `score`, not `f`")
class SelectsByF(Walk):
    def iterate(self, search, population):
        while True:
            trial = search.evaluate(self.origin(population) + self.step(search, population))
            better = trial.f < population.f
            population[better] = trial[better]
            yield population

    def origin(self, population):
        return population.X


@fails("constraints", "gave up feasible members", "Compare `score`, not `f`")
class FollowsByScoreAndSelectsByF(SelectsByF):
    def origin(self, population):
        return (population.X + population.best.x) / 2


@fails("constraints", "same points as without the constraint")
class DescendsByF(Compass):
    def refine(self, search, start, scale):
        while scale > 1e-3:
            best = min(
                search.evaluate(start.x + scale * self.directions(search)), key=lambda p: p.f
            )
            start, scale = (best, scale) if best.f < start.f else (start, scale / 2)


@fails("memetic", "improvements were dropped", "not a copy")
class HidesItsPopulation(Walk):
    def iterate(self, search, population):
        for own in super().iterate(search, population.copy()):
            yield search.evaluate(own.X)


@fails("start", "same from both starts", "Search from `start`")
class StartsAtTheRunsBest(Compass):
    def refine(self, search, start, scale):
        return super().refine(search, search.best, scale)


@fails("contract", "outside the run", "evaluate through `search`")
class Peeks(Compass):
    def refine(self, search, start, scale):
        search.problem.evaluate(search.decode(start.x))
        return super().refine(search, start, scale)


@fails("noise", "KeyError", "gets another value")
class KnowsEachPointsValue(Compass):
    def refine(self, search, start, scale):
        {start.f: None}[search.evaluate(start.x).f[0]]
        return super().refine(search, start, scale)


class Jitter(Proposer):
    """Sound."""

    def propose(self, search):
        while True:
            centre = search.best.x if search.best else search.rng.random(search.dim)
            yield centre + 0.1 * search.rng.normal(size=search.dim)


@fails("pending points", "IndexError", "batches of 5", "`search.points` may then be empty")
class ReadsItsLastPoint(Jitter):
    def propose(self, search):
        for x in super().propose(search):
            yield x
            search.notes["last"] = search.points[-1]


@fails("pending points", "were already pending", "keep away from")
class WaitsForNews(Jitter):
    def propose(self, search):
        points, known = super().propose(search), None
        for _ in range(1000):
            if known != len(search.points) or not len(search.pending):
                x, known = next(points), len(search.points)
            yield x


@fails("contract", "A proposer yields its points")
class Evaluates(Proposer):
    def propose(self, search):
        yield search.evaluate(search.rng.random(search.dim)).X[0]


@pytest.mark.parametrize(("part", "check", "words"), FAULTY)
def test_faulty_part_is_told_what_to_fix(part, check, words):
    with pytest.raises(ConformanceError) as caught:
        check_part(part)
    for word in words:
        assert word in caught.value.faults[check]
        assert word in str(caught.value)


class Centres(Sampler):
    """Ignores its generator, as a fixed design may."""

    def sample(self, count, dim, rng):
        return (np.arange(1, count + 1)[:, None] * np.sqrt(np.arange(dim) + 1.5)) % 1


class RefusesFewerThanThree(NeedsThree):
    def iterate(self, search, population):
        if len(population) < 3:
            raise InputError("It needs a pop_size of at least 3.")
        yield from super().iterate(search, population)


class FitsOnly(Compass):
    def refine(self, search, start, scale):
        search.residuals(start)
        return super().refine(search, start, scale)


class CachesDirections(Compass):
    cache: ClassVar[dict] = {}

    def directions(self, search):
        return self.cache.setdefault(search.dim, super().directions(search))


@pytest.mark.parametrize(
    "part",
    [
        Walk,
        Compass,
        Jitter,
        FitsOnly,
        SwallowsTheEnd,
        Centres,
        RefusesFewerThanThree,
        CachesDirections,
    ],
)
def test_sound_part_passes(part):
    check_part(part)


def test_one_fault_is_reported_once():
    with pytest.raises(AssertionError) as caught:
        check_part(LooksAtTwoAxes())
    assert list(caught.value.faults) == ["one dimension"]
    assert f"at {__file__}:" in str(caught.value)


class Stalled(Exception):
    __module__ = "solverlib"


class FailsLate(Walk):
    def step(self, search, population):
        return super().step(search, population)[: 8 if search.n_eval < 70 else 7]


class Misspells(Walk):
    def step(self, search, population):
        return super().step(search, population) if search.dim > 1 else nmpy  # noqa: F821


class LetsItsLibraryRaise(Compass):
    def refine(self, search, start, scale):
        if search.n_ieq:
            raise Stalled
        return super().refine(search, start, scale)


@pytest.mark.parametrize(
    ("part", "check", "fix"),
    [
        (FailsLate, "contract", "Nothing about this run is unusual"),
        (Misspells, "contract", "A name is misspelt"),
        (LetsItsLibraryRaise, "contract", "solverlib's own exception"),
        (GivesUp, "progress", "Lower `score` is better"),
    ],
)
def test_the_advice_follows_the_cause_and_not_the_check(part, check, fix):
    with pytest.raises(ConformanceError) as caught:
        check_part(part)
    assert list(caught.value.faults) == [check]
    assert fix in caught.value.faults[check].partition("Fix:")[2]


def test_a_preset_is_checked_whole_and_in_its_own_parts():
    def preset(*, sampler=Centres):
        return Hybrid(sampler, Walk(), refiner=Compass())

    check_part(preset)
    with pytest.raises(ConformanceError, match=r"Diagonal\(\) alone.*\n.*only 2 of the 4"):
        check_part(preset(sampler=Diagonal))
    with pytest.raises(ConformanceError, match="evaluated nothing"):
        check_part(Hybrid(stages=[Idle()]))


def test_a_hang_is_located_and_ended():
    class DrawsAPartner(Walk):
        def step(self, search, population):
            while search.rng.integers(len(population)) == 0:
                pass
            return super().step(search, population)

    before = set(threading.enumerate())
    with pytest.raises(ConformanceError, match=r"(?s)population of 1.*still running.*in step"):
        check_part(DrawsAPartner, timeout=2)
    for thread in set(threading.enumerate()) - before:
        thread.join(30)
        assert not thread.is_alive()


def test_a_loop_that_swallows_everything_hangs_neither_the_check_nor_the_exit():
    script = """
import sys
from hybridplug import Refiner
from hybridplug.testing import check_part
assert "pytest" not in sys.modules

class Deaf(Refiner):
    def refine(self, search, start, scale):
        while True:
            try:
                search.evaluate(search.rng.random(search.dim))
            except:
                pass

check_part(Deaf)
"""
    ran = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, timeout=120
    )
    assert ran.returncode == 1
    assert "went on after its budget was spent" in ran.stderr


def test_the_callers_random_state_is_kept():
    def draws():
        return random.random(), np.random.rand()

    random.seed(5), np.random.seed(5)
    expected = draws()
    random.seed(5), np.random.seed(5)
    with pytest.raises(ConformanceError):
        check_part(GlobalNumpy)
    assert draws() == expected


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ("hilbret", "Did you mean 'hilbert'"),
        (get_part("component", "pso-rescue"), "pass a part that has it as an option"),
        (len, "takes a Sampler"),
    ],
)
def test_what_cannot_be_checked_is_refused(given, message):
    with pytest.raises(InputError, match=message):
        check_part(given)


def test_a_name_is_looked_up_among_all_kinds(register):
    register(Diagonal, "mine")
    with pytest.raises(ConformanceError, match="Diagonal"):
        check_part("mine")
    register(Compass, "mine")
    with pytest.raises(InputError, match="names a sampler and a refiner"):
        check_part("mine")


@pytest.mark.parametrize("cls", [Search, RunStatus, Task])
def test_the_reference_lists_every_member(cls):
    page = (ROOT / "docs" / "plugin-reference.md").read_text("utf-8")
    members = {*dir(cls), *re.findall(r"self\.(\w+)", inspect.getsource(cls.__init__))}
    assert [m for m in members if m[0] != "_" and not re.search(rf"`(with )?{m}\b", page)] == []
