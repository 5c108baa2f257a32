"""Runs a pymoo algorithm by its own loop, with every call of the problem going to the search."""

import copy
from collections.abc import Callable, Generator, Iterator
from contextlib import contextmanager
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from pymoo.core.evaluator import Evaluator
from pymoo.core.individual import Individual
from pymoo.core.population import Population
from pymoo.core.repair import NoRepair
from pymoo.core.termination import Termination

from hybridplug._base.errors import EvaluationError, InputError
from hybridplug._problem.points import Point, Points
from hybridplug._pymoo.frames import Box, Frame, Own, is_unit_free
from hybridplug._pymoo.stand_in import route_calls
from hybridplug._pymoo.terminations import StageEnd
from hybridplug._search.search import Search

# pymoo's algorithms do arithmetic on values, so an invalid point gets large finite ones.
WORST = 1e150
# Where an algorithm for fronts takes no constraints, the values of infeasible points begin here.
INFEASIBLE = 1e100


class PymooDriver:
    """Runs a pymoo algorithm for a global phase that is built of pymoo's operators.

    By default the algorithm sees the unit box, the score as its objective, and no constraints.
    Of several objectives it sees each one, made worse by any violation.
    """

    def __init__(
        self, algorithm: Any, search: Search, *, frame: Frame | None = None, by_score: bool = True
    ) -> None:
        self.algorithm, self._search, self._frame = algorithm, search, frame or Box(search)
        self._by_score = by_score
        self._points: WeakKeyDictionary[Individual, Point] = WeakKeyDictionary()
        self._ranked: WeakKeyDictionary[Individual, float] = WeakKeyDictionary()
        self._makes_integers = False
        self.termination: Termination | None = None
        """None leaves the end to the stage."""
        self.after_evaluation: Callable[[Population, Points], None] | None = None
        """May change the points of new members in place, before the algorithm sees them."""

    def __deepcopy__(self, memo: object) -> "PymooDriver":
        return self

    def run(
        self, start: Population | None, shown: Callable[[], Population] | None = None
    ) -> Generator[Points, None, str]:
        """Yield the members, or those `shown`, after the start and after each generation."""
        algorithm = self.algorithm
        self._set_up(start)
        while algorithm.has_next():
            generation = algorithm.n_gen or 1
            while (algorithm.n_gen or 1) == generation and algorithm.has_next():
                # pymoo's PSO overflows, harmlessly, when all particles are equally far apart.
                with np.errstate(over="ignore"):
                    algorithm.next()
                self._keep_problem_in_step()
            members = list(shown() if shown else algorithm.pop)
            if made_up := [member for member in members if member not in self._points]:
                self.evaluate(Population(made_up))
            population = Points.concat(self._points[member] for member in members)
            yield population
            # Take over what a memetic stage wrote back, and scores that drifted under constraints.
            before = Points.concat(self._points[member] for member in members)
            if len(rows := np.flatnonzero((population.X != before.X).any(axis=1))):
                self.assign([members[row] for row in rows], population[rows])
            for member in algorithm.pop if self._search.constrained else ():
                if self._ranked.get(member) == member.F[0]:  # or else a callback has set its own
                    self._rank(member)
        return "the pymoo algorithm ended"

    def members(self, points: Points) -> Population:
        """Evaluated points as members, which are not paid for again."""
        members = Population.new(X=self._frame.points(points.X))
        self.assign(members, points)
        return members

    def point(self, member: Individual) -> Point:
        return self._points[member]

    def evaluate(self, members: Population) -> None:
        X, frame = members.get("X"), self._frame
        if isinstance(frame, Own):
            frame.stand_in.keep_in_step()
        n_eval = self._search.n_eval
        self._makes_integers |= X.dtype.kind in "ib"
        try:
            points = self._search.evaluate(frame.unit(X))
        except EvaluationError as error:
            got_floats = getattr(error.x, "dtype", None) == np.float64
            is_about_types = "IndexError" in str(error) or "TypeError" in str(error)
            if self._makes_integers and got_floats and is_about_types:
                error.args = (
                    f"{error}\nThe pymoo algorithm makes integers or booleans, but the problem "
                    "declares real variables, so the objective got floats. Give the problem "
                    "vtype=int or vtype=bool, or the function integrality=True.",
                )
            raise
        if isinstance(frame, Own) and frame.stand_in.changed and self._search.n_eval == n_eval:
            raise InputError(
                "The problem was changed, and known points were then evaluated again. A run keeps "
                "one value for each point, so start a new run for the changed problem."
            )
        if self.after_evaluation:
            self.after_evaluation(members, points)
        self.assign(members, points)

    def assign(self, members: Any, points: Points) -> None:
        rows = zip(self._frame.points(points.X), self._search.outputs(points), strict=True)
        for member, point, (x, outputs) in zip(members, points, rows, strict=True):
            self._points[member] = point
            if not isinstance(x, np.ndarray):
                member.X = x
            elif not np.array_equal(x, member.X):
                # The operators get back the type that they made, if it can hold the values.
                typed = x.astype(member.X.dtype)
                member.X = typed if (typed == x).all() else x.copy()
            member.data.update({name: _as_array(value) for name, value in outputs.items()})
            member.evaluated.update(("F", "G", "H"))
            self._rank(member)

    def _rank(self, member: Individual) -> None:
        point = self._points[member]
        score = point.score
        member.F = np.minimum(self._objectives(point, score), WORST)
        self._ranked[member] = member.F[0]
        if not self._by_score:
            member.G, member.H = np.minimum(point.g, WORST), np.minimum(point.h, WORST)
            # The score is f for a point that misses an equality by no more than is forgiven now.
            forgiven = self._search.n_eq and score == point.f < np.inf
            violation = 0.0 if forgiven or not member.G.size + member.H.size else point.cv
            member.CV = np.array([min(violation, WORST)])

    def _objectives(self, point: Point, score: float) -> Any:
        if len(point.F) == 1 or point.f == np.inf:
            return np.full(len(point.F), score if self._by_score else point.f)
        if not (self._by_score and point.cv):
            return point.F
        if self._search.penalty is not None:
            return point.F + (score - point.f)
        return np.full(len(point.F), INFEASIBLE * (1 + point.cv))

    def _set_up(self, start: Population | None) -> None:
        algorithm, search, problem = self.algorithm, self._search, self._frame.problem
        self._show(self._frame)
        algorithm.save_history = False  # nobody could read this copy's
        algorithm.evaluator = _ThroughSearch(self, algorithm.evaluator.callback)
        # In other coordinates the search repairs each point on its way to the objective.
        repair = search.repair if self._frame.as_given and search.repair else NoRepair()
        for owner in (algorithm, *map(vars(algorithm).get, ("mating", "initialization"))):
            if hasattr(owner, "repair"):
                owner.repair = repair
        if start is not None:
            algorithm.initialization.sampling = start
        if survival := getattr(algorithm, "survival", None):
            survival.do = _seeded(survival.do, search.rng)
        # A seed on the side leaves the run's stream to the algorithm, as in plain pymoo.
        seed = int(copy.deepcopy(search.rng).integers(1, 2**31))
        algorithm.setup(problem, termination=self.termination or StageEnd(search), seed=seed)
        algorithm.random_state = rng = search.rng
        for name in ("options", "opts"):
            if "seed" in (options := getattr(algorithm, name, None) or {}):
                # pycma would otherwise seed, and draw from, the global state of numpy.random.
                options.update(seed=np.nan, randn=lambda *shape: rng.standard_normal(shape))

    def _show(self, frame: Frame) -> None:
        """Let the algorithm see the problem in this frame."""
        self._frame, search, problem = frame, self._search, frame.problem
        sizes = (0, 0) if self._by_score else (search.n_ieq, search.n_eq)
        problem.n_obj, (problem.n_ieq_constr, problem.n_eq_constr) = search.n_obj, sizes
        route_calls(problem, self.evaluate)

    def _keep_problem_in_step(self) -> None:
        if self.algorithm.problem is not self._frame.problem:
            raise InputError(
                "algorithm.problem cannot be replaced. Start a new run for a new problem."
            )
        if isinstance(self._frame, Own):
            self._frame.stand_in.keep_in_step()

    @contextmanager
    def in_own_units(self) -> Iterator[None]:
        """A block in which the members and the problem are as the user knows them."""
        algorithm, frame = self.algorithm, self._frame
        if frame.as_given:
            yield
            return
        own, was_unit_free, before = Own(self._search), is_unit_free(algorithm), {}
        for member in _members_of(algorithm):
            before[member] = member.X, own.points(frame.unit([member.X]))[0]
            member.X = copy.copy(before[member][1])
        self._show(own)
        algorithm.problem = own.problem
        try:
            yield
            self._keep_problem_in_step()
        finally:
            self._frame, algorithm.problem = frame, frame.problem
            for member in {*before, *_members_of(algorithm)}:
                x, shown = before.get(member, (None, None))
                same = np.array_equal(member.X, shown)  # type: ignore[arg-type]
                member.X = x if same else frame.points(own.unit([member.X]))[0]
        if was_unit_free and not is_unit_free(algorithm):
            raise InputError(
                "The callback gave the algorithm code of your own, which would not see these "
                "variables in their own units. Build the algorithm with it, as in GA(callback=...)."
            )


def _members_of(algorithm: Any) -> set[Individual]:
    groups = (group for group in vars(algorithm).values() if isinstance(group, Population))
    return {member for group in groups for member in group}


class _ThroughSearch(Evaluator):
    def __init__(self, driver: PymooDriver, callback: Any) -> None:
        super().__init__(callback=callback)
        self._driver = driver

    def _eval(self, problem: Any, pop: Population, *args: Any, **kwargs: Any) -> None:
        self._driver.evaluate(pop)


def _seeded(do: Callable[..., Any], rng: np.random.Generator) -> Callable[..., Any]:
    """Some algorithms give their survival no generator, and it would then make an unseeded one."""
    return lambda *args, **kwargs: do(*args, **({"random_state": rng} | kwargs))


def _as_array(value: Any) -> Any:
    plain = isinstance(value, list) and all(isinstance(item, int | float) for item in value)
    return np.array(value) if plain else value
