"""The front door: `minimize`, for a plain function or a pymoo problem."""

import copy
import os
from collections.abc import Callable, Sequence
from typing import Any, Literal

from numpy.typing import ArrayLike
from pymoo.core.algorithm import Algorithm
from pymoo.core.problem import Problem

from hybridplug._base.errors import InputError
from hybridplug._base.options import call_with_options, check_names
from hybridplug._base.result import Result
from hybridplug._base.run_options import RUN_OPTIONS
from hybridplug._pipeline.registry import registry
from hybridplug._problem.function import FunctionProblem
from hybridplug._run.hybrid import Hybrid, preset
from hybridplug._run.stepping import PYMOO_OPTIONS

DEFAULT_PRESET = "auto"


def get_problem(name: str, /, **options: Any) -> Problem:
    """Build a registered problem: `get_problem("rastrigin", n_var=2)`."""
    return call_with_options(f"the problem {name!r}", registry().lookup("problem", name), options)


def minimize(
    problem: Problem | Callable[..., Any] | str,
    algorithm: Algorithm | str | None = None,
    termination: Any = None,
    *,
    bounds: Any = None,
    args: tuple[Any, ...] = (),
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
    equality_tolerance: float = 1e-4,
    keep_points: bool = True,
    observers: Sequence[object] = (),
    copy_algorithm: bool = True,
    copy_termination: bool = True,
    **pymoo_options: Any,
) -> Result:
    """Minimise a function of one point within `bounds`, or a pymoo problem.

    Args:
        problem: `f(x, *args) -> float`, a pymoo Problem, or a registered problem's name.
        algorithm: A preset's name, a Hybrid or a population-based pymoo algorithm. None: "auto".
        termination: Any pymoo termination, such as `("n_gen", 300)`.
        bounds: A (low, high) pair for each variable, or SciPy's Bounds.
        args: Further arguments of the function.
        constraints: SciPy's NonlinearConstraint, LinearConstraint or dicts.
        integrality: True for each variable that takes whole numbers only.
        budget: The most calls of the objective.
        target: Stop at a feasible value this low.
        time_limit: Start no call after this many seconds.
        x0: One starting guess or several; they are evaluated first.
        known: Stored (x, f) pairs, arrays (X, F) or an earlier result; not evaluated again.
        seed: Fixes the sequence of points.
        workers: A number of processes (-1: all cores), an executor or a Dask client.
        timeout: End a call, and its child processes, after this many seconds.
        on_error: "raise" stops at a failed call; "skip" records it and goes on.
        retries: How often a failed call is tried again. Each try counts against the budget.
        journal: An SQLite file that records every call. The same call again resumes from it.
        journal_tag: Names the problem in the journal, in place of the objective's fingerprint.
        equality_tolerance: An equality holds where it is missed by at most this.
        keep_points: False keeps only recent points in memory, and no `evaluations`.
        observers: Objects with observer hooks, for this run alone.
        copy_algorithm: As in pymoo: run a copy, so that `algorithm` can be used again.
        copy_termination: Likewise for `termination`.
        pymoo_options: verbose, callback, save_history and pymoo's other options.
    """
    given = locals()
    for_functions = ("bounds", "args", "constraints", "integrality")
    check_names(
        "minimize", pymoo_options, (*PYMOO_OPTIONS, "progress", *RUN_OPTIONS, *for_functions)
    )
    if isinstance(problem, str):
        problem = get_problem(problem)
    if isinstance(problem, Problem):
        if bounds is not None or integrality is not None or args or constraints:
            raise InputError(
                "bounds, args, constraints and integrality go with a plain function; a pymoo "
                "Problem carries its own."
            )
    elif callable(problem) and not isinstance(problem, type):
        args = args if isinstance(args, tuple) else (args,)
        problem = FunctionProblem(problem, bounds, args, constraints or (), integrality, x0)
    else:
        raise InputError(f"Expected a function or an instance of a pymoo Problem, not {problem!r}.")

    hybrid = as_hybrid(algorithm)
    if hybrid is algorithm and copy_algorithm:
        hybrid = copy.deepcopy(hybrid)
    hybrid.setup(
        problem,
        termination=copy.deepcopy(termination) if copy_termination else termination,
        seed=seed,
        **{name: given[name] for name in RUN_OPTIONS},
        **pymoo_options,
    )
    return hybrid.run()


def as_hybrid(algorithm: Algorithm | str | None) -> Hybrid:
    if algorithm is None or isinstance(algorithm, str):
        return preset(DEFAULT_PRESET if algorithm is None else algorithm)
    if isinstance(algorithm, Hybrid):
        return algorithm
    if isinstance(algorithm, Algorithm):
        return Hybrid(global_phase=algorithm, name=type(algorithm).__name__)
    raise InputError(
        f"algorithm must be a preset's name, a Hybrid or a pymoo algorithm, not "
        f"{algorithm!r:.200}. Bounds go by keyword: minimize(f, bounds=...)."
    )
