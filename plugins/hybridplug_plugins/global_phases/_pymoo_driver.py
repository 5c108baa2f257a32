"""Runs a pymoo algorithm by its own loop, with every call of the problem going to the search."""

import copy
from collections.abc import Callable, Generator
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
from pymoo.core.evaluator import Evaluator
from pymoo.core.individual import Individual
from pymoo.core.population import Population
from pymoo.core.repair import NoRepair
from pymoo.core.termination import Termination

from hybridplug import EvaluationError, Point, Points, Search
from hybridplug_plugins.global_phases._pymoo_frames import Frame

# pymoo's algorithms do arithmetic on values, so an invalid point gets large finite ones.
WORST = 1e150


class Driver:
    """With `by_score` the algorithm sees one objective, the score, and no constraints."""

    def __init__(self, algorithm: Any, search: Search, frame: Frame, by_score: bool) -> None:
        self.algorithm, self._search, self._frame = algorithm, search, frame
        self._by_score = by_score
        self._points: WeakKeyDictionary[Individual, Point] = WeakKeyDictionary()
        self._makes_integers = False
        self.after_evaluation: Callable[[Population, Points], None] | None = None
        """May change the points of new members in place, before the algorithm sees them."""

    def __deepcopy__(self, memo: object) -> "Driver":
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
            members = list(shown() if shown else algorithm.pop)
            if made_up := [member for member in members if member not in self._points]:
                self.evaluate(Population(made_up))
            population = Points.concat(self._points[member] for member in members)
            yield population
            # Take over what a memetic stage wrote back, and scores that drifted under constraints.
            drifts = self._search.n_ieq + self._search.n_eq
            before = Points.concat(self._points[member] for member in members)
            if len(rows := np.flatnonzero((population.X != before.X).any(axis=1))):
                self.assign([members[row] for row in rows], population[rows])
            for member in algorithm.pop if drifts else ():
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
        X = members.get("X")
        self._makes_integers |= X.dtype.kind in "ib"
        try:
            points = self._search.evaluate(self._frame.unit(X))
        except EvaluationError as error:
            got_floats = getattr(error.x, "dtype", None) == np.float64
            if self._makes_integers and got_floats and _is_about_types(error):
                error.args = (
                    f"{error}\nThe pymoo algorithm makes integers or booleans, but the problem "
                    "declares real variables, so the objective got floats. Give the problem "
                    "vtype=int or vtype=bool, or the function integrality=True.",
                )
            raise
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
        member.F = np.array([min(score if self._by_score else point.f, WORST)])
        if not self._by_score:
            member.G, member.H = np.minimum(point.g, WORST), np.minimum(point.h, WORST)
            # The score is f for a point that misses an equality by no more than is forgiven now.
            forgiven = self._search.n_eq and score == point.f < np.inf
            violation = 0.0 if forgiven or not member.G.size + member.H.size else point.cv
            member.CV = np.array([min(violation, WORST)])

    def _set_up(self, start: Population | None) -> None:
        algorithm, search, problem = self.algorithm, self._search, self._frame.problem
        problem.n_ieq_constr, problem.n_eq_constr = (
            (0, 0) if self._by_score else (search.n_ieq, search.n_eq)
        )
        algorithm.save_history = False  # nobody could read this copy's
        problem.evaluate = self._evaluate_for_operator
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
        algorithm.setup(problem, termination=_Schedule(search, algorithm.termination), seed=seed)
        algorithm.random_state = rng = search.rng
        for name in ("options", "opts"):
            if "seed" in (options := getattr(algorithm, name, None) or {}):
                # pycma would otherwise seed, and draw from, the global state of numpy.random.
                options.update(seed=np.nan, randn=lambda *shape: rng.standard_normal(shape))

    def _evaluate_for_operator(
        self, X: Any, return_values_of: Any = None, return_as_dictionary: bool = False, **_: Any
    ) -> Any:
        single = isinstance(X, dict) or (np.ndim(X) == 1 and not isinstance(X[0], dict))
        members, problem = Population.new(X=[X] if single else X), self._frame.problem
        members.set("X", [x if isinstance(x, dict) else np.array(x) for x in members.get("X")])
        self.algorithm.evaluator.eval(problem, members)
        sizes = {"F": 1, "G": problem.n_ieq_constr, "H": problem.n_eq_constr}
        names = return_values_of or [name for name, size in sizes.items() if size]
        out = {name: (members[0] if single else members).get(name) for name in names}
        if return_as_dictionary:
            return out
        return tuple(out.values()) if len(out) > 1 else out[names[0]]


class _ThroughSearch(Evaluator):
    def __init__(self, driver: Driver, callback: Any) -> None:
        super().__init__(callback=callback)
        self._driver = driver

    def _eval(self, problem: Any, pop: Population, *args: Any, **kwargs: Any) -> None:
        self._driver.evaluate(pop)


class _Schedule(Termination):
    """Tells the algorithm how far its stage has come, and keeps a limit that the user gave it."""

    def __init__(self, search: Search, own: Any) -> None:
        from pymoo.termination import get_termination

        super().__init__()
        own = get_termination(*own) if isinstance(own, tuple) else own
        own = get_termination(own) if isinstance(own, str) else own
        built_in = ("DefaultSingleObjective", "DefaultMultiObjective", "Robust", "NelderAndMead")
        self._own = None if type(own).__name__.removesuffix("Termination") in built_in else own
        self._progress = lambda: min(search.progress, 1 - 1e-9)

    def _update(self, algorithm: object) -> float:
        return max(self._progress(), self._own.update(algorithm) if self._own else 0.0)


def _seeded(do: Callable[..., Any], rng: np.random.Generator) -> Callable[..., Any]:
    """Some algorithms give their survival no generator, and it would then make an unseeded one."""
    return lambda *args, **kwargs: do(*args, **({"random_state": rng} | kwargs))


def _is_about_types(error: EvaluationError) -> bool:
    return any(name in str(error) for name in ("IndexError", "TypeError"))


def _as_array(value: Any) -> Any:
    plain = isinstance(value, list) and all(isinstance(item, int | float) for item in value)
    return np.array(value) if plain else value
