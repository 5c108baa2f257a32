"""The front door: `minimize`, for a plain function or a pymoo problem."""

import copy
import functools
import inspect
import os
from collections.abc import Callable, Mapping, Sequence, Sized
from typing import Any, Literal, ParamSpec

from numpy.typing import ArrayLike
from pymoo.core.algorithm import Algorithm
from pymoo.core.problem import Problem

from hybridplug._base.errors import InputError
from hybridplug._base.options import call_with_options
from hybridplug._base.result import Result
from hybridplug._base.run_options import RUN_OPTIONS
from hybridplug._pipeline.parts import Part
from hybridplug._pipeline.registry import registry
from hybridplug._problem.function import DESCRIPTION, FunctionProblem
from hybridplug._problem.goal import Goal
from hybridplug._program.problem_file import is_problem_file, read_problem_file
from hybridplug._run.as_hybrid import as_hybrid
from hybridplug._run.option_hints import check_run_options
from hybridplug._run.pymoo_options import PYMOO_OPTIONS

P = ParamSpec("P")


def get_problem(name: str, /, **options: Any) -> Problem:
    """Build a registered problem: `get_problem("rastrigin", n_var=2)`."""
    return call_with_options(f"the problem {name!r}", registry().lookup("problem", name), options)


def _takes_problem_files(solve: Callable[P, Result]) -> Callable[P, Result]:
    """Only out here can an argument that is given be told from its default, and beat the file's."""

    @functools.wraps(solve)
    def front(*args: P.args, **options: P.kwargs) -> Result:
        if not is_problem_file(args[0] if args else options.get("problem")):
            return solve(*args, **options)
        given = inspect.signature(minimize).bind(*args, **options).arguments
        given |= given.pop("pymoo_options", {})
        file = read_problem_file(path := given.pop("problem"))
        if solve.__name__ not in ("minimize", file.goal.kind):
            raise InputError(f"{path} says {file.goal.kind}, not {solve.__name__}.")
        weights = given.pop("weights", None) if solve.__name__ == "least_squares" else None
        goal = file.goal if weights is None else Goal.fit(weights)
        return solve_for(goal, file.runnable(), **file.options | given)

    return front


@_takes_problem_files
def minimize(
    problem: Problem | Callable[..., Any] | str | os.PathLike[str],
    algorithm: Algorithm | Part | str | os.PathLike[str] | None = None,
    termination: Any = None,
    *,
    bounds: Any = None,
    args: tuple[Any, ...] = (),
    objective: str | Sequence[str] | Mapping[str, str] | None = None,
    constraints: Any = (),
    integrality: ArrayLike | None = None,
    budget: int | None = None,
    target: float | None = None,
    time_limit: float | None = None,
    x0: Any = None,
    known: Any = None,
    seed: Any = None,
    workers: Any = None,
    timeout: float | None = None,
    on_error: Literal["raise", "skip"] = "raise",
    retries: int = 0,
    journal: str | os.PathLike[str] | None = None,
    journal_tag: str | None = None,
    retry_failed: bool = False,
    noisy: bool = False,
    asynchronous: bool = False,
    equality_tolerance: float = 1e-4,
    keep_points: bool = True,
    observers: Sequence[object] = (),
    copy_algorithm: bool = True,
    copy_termination: bool = True,
    **pymoo_options: Any,
) -> Result:
    """Minimise a function of one point within `bounds`, or a pymoo problem.

    Args:
        problem: `f(x, *args) -> float`, a pymoo Problem, a registered problem's name, or the path
            of a problem file, whose goal is followed and whose settings the arguments replace.
        algorithm: The name of a preset, a global phase or a refiner; a pipeline file; a part, a
            Hybrid or a pymoo algorithm. None: "auto".
        termination: Any pymoo termination, such as `("n_gen", 300)`.
        bounds: The variables: a dict by name of (low, high) pairs, Real, Integer and Choice, for
            a function that takes a dict; or a list, or SciPy's Bounds, for one that takes an array.
        args: Further arguments of the function.
        objective: The output to minimise, where the function returns a dict of outputs. A list
            of outputs, or a dict such as {"lift": "maximize", "drag": "minimize"}, gives a front.
        constraints: Limits on outputs, as {"stress": (None, 250)}; SciPy's NonlinearConstraint,
            LinearConstraint or dicts; or a list of these.
        integrality: True for each variable that takes whole numbers only.
        budget: The most calls of the objective.
        target: Stop at a feasible value this low. It needs one objective.
        time_limit: Start no call after this many seconds.
        x0: One starting guess or several; they are evaluated first.
        known: Stored (x, f) pairs, arrays (X, F), a table, a result, a journal, or a list of
            these. They are not evaluated again.
        seed: Fixes the sequence of points.
        workers: A number of processes (-1: all cores), an executor or a Dask client.
        timeout: End a call, and its child processes, after this many seconds.
        on_error: "raise" stops at a failed call; "skip" records it and goes on.
        retries: How often a failed call is tried again. Each try counts against the budget.
        journal: An SQLite file that records every call. The same call again resumes from it, also
            with other bounds, limits or weights, or another objective.
        journal_tag: Names the problem in the journal, and so spares the calls that check it.
        retry_failed: Try the journal's failed calls again, since their cause has been mended.
        noisy: The objective's values scatter, so choose the point with the best mean.
        asynchronous: Give each free worker a new point at once. Runs are then not repeatable.
        equality_tolerance: An equality holds where it is missed by at most this.
        keep_points: False keeps only recent points in memory, and no `evaluations`.
        observers: Objects with observer hooks, for this run alone.
        copy_algorithm: As in pymoo: run a copy, so that `algorithm` can be used again.
        copy_termination: Likewise for `termination`.
        pymoo_options: verbose, callback, save_history, repair and pymoo's other options.
    """
    return _solve(Goal(), **locals())


@_takes_problem_files
def maximize(problem: Problem | Callable[..., Any] | str, *args: Any, **options: Any) -> Result:
    """Like `minimize`, with the same arguments. F, `target` and `known` are in the user's sign."""
    return solve_for(Goal("maximize"), problem, *args, **options)


@_takes_problem_files
def least_squares(
    problem: Problem | Callable[..., Any] | str, *args: Any, weights: Any = None, **options: Any
) -> Result:
    """Fit a model to data, with the arguments of `minimize`. F is the sum of squared residuals.

    The function returns the residuals, or a dict in which `objective` names them. A pymoo problem
    sets `out["residuals"]`. Each residual is multiplied by its weight, such as 1 / its error.
    """
    return solve_for(Goal.fit(weights), problem, *args, **options)


def solve_for(goal: Goal, problem: Any, /, *args: Any, **options: Any) -> Result:
    """`minimize`, for any goal."""
    given = inspect.signature(minimize).bind(problem, *args, **options)
    given.apply_defaults()
    return _solve(goal, **given.arguments)


def _solve(goal: Goal, /, pymoo_options: dict[str, Any], **given: Any) -> Result:
    check_run_options("minimize", pymoo_options, (*PYMOO_OPTIONS, "progress", *given))
    problem = as_problem(given["problem"], goal, given["x0"], **{k: given[k] for k in DESCRIPTION})
    hybrid, termination = as_hybrid(given["algorithm"]), given["termination"]
    if hybrid is given["algorithm"] and given["copy_algorithm"]:
        hybrid = copy.deepcopy(hybrid)
    hybrid.setup(
        problem,
        goal=goal,
        termination=copy.deepcopy(termination) if given["copy_termination"] else termination,
        seed=given["seed"],
        **{name: given[name] for name in RUN_OPTIONS},
        **pymoo_options,
    )
    return hybrid.run()


def as_problem(problem: Any, goal: Goal, x0: Any = None, **described: Any) -> Problem:
    """`described` holds the arguments of DESCRIPTION."""
    if isinstance(problem, str):
        problem = get_problem(problem)
    if isinstance(problem, Problem):
        given = (value for value in described.values() if value is not None)
        if any(not isinstance(value, Sized) or len(value) for value in given):
            raise InputError(
                "bounds, args, objective, constraints and integrality go with a plain function; a "
                "pymoo Problem carries its own."
            )
        own = problem.question.goal if isinstance(problem, FunctionProblem) else goal
        if goal.kind not in ("minimize", own.kind):
            raise InputError(f"This problem was built for {own.kind}(), not {goal.kind}().")
        return problem
    if not callable(problem) or isinstance(problem, type):
        raise InputError(f"Expected a function or an instance of a pymoo Problem, not {problem!r}.")
    return FunctionProblem(problem, goal=goal, x0=x0, **described)
