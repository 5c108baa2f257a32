"""An elementwise pymoo problem may carry live workers, which cannot be copied or pickled."""

import copy
from typing import Any

from pymoo.core.problem import LoopedElementwiseEvaluation
from pymoo.parallelization import DaskParallelization, StarmapParallelization


def has_runner(problem: Any) -> bool:
    """Whether the problem spreads its points over workers of its own."""
    elementwise = getattr(problem, "elementwise", False)
    return elementwise and type(problem.elementwise_runner) is not LoopedElementwiseEvaluation


def without_runner(problem: Any) -> Any:
    """The problem itself, or a shallow copy of it that makes its calls one after another."""
    if not has_runner(problem):
        return problem
    plain = object.__new__(type(problem))
    vars(plain).update(vars(problem), elementwise_runner=LoopedElementwiseEvaluation())
    return plain


def lost_its_workers(runner: Any) -> bool:
    """pymoo's runners leave their workers behind when they are copied."""
    return type(runner) in (StarmapParallelization, DaskParallelization) and not vars(runner)


def copy_with_runner(problem: Any) -> Any:
    """A deep copy that shares the problem's workers, and does without them if they are lost."""
    if not has_runner(problem):
        return copy.deepcopy(problem)
    runner = problem.elementwise_runner
    kept = LoopedElementwiseEvaluation() if lost_its_workers(runner) else runner
    return copy.deepcopy(problem, {id(runner): kept})
