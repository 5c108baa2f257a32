"""pymoo's own options and objects, read into the terms of a run."""

import dataclasses
import inspect
from collections.abc import Iterator
from typing import Any

from pymoo.core.algorithm import Algorithm
from pymoo.core.population import Population
from pymoo.core.repair import NoRepair, Repair
from pymoo.core.sampling import Sampling

from hybridplug._base.errors import InputError
from hybridplug._base.run_options import RunOptions
from hybridplug._pipeline.parts import Stage, nested
from hybridplug._problem.objective import Objective
from hybridplug._problem.pymoo_repair import Repaired, RunRepair

# Those that pymoo's Algorithm names, and three that its algorithms and `minimize` add.
_NAMED = [name for name in inspect.signature(Algorithm).parameters if name != "kwargs"]
PYMOO_OPTIONS = (*_NAMED, "sampling", "repair", "pf")


def with_sampling(options: RunOptions, sampling: Any, pipeline: Stage) -> RunOptions:
    """pymoo's `sampling` as x0, or as known points where it comes with their values."""
    if isinstance(sampling, Sampling):
        raise InputError(
            "A hybrid's sampling takes points, as x0 does. A pymoo Sampling goes with a pymoo "
            "algorithm, as in Hybrid(global_phase=GA(sampling=...)); other global phases take a "
            "sampler, as in Hybrid(sampler='lhs', ...)."
        )
    if sampling is not None:
        name = "known" if _has_values(sampling) else "x0"
        if getattr(options, name) is not None:
            raise InputError(f"sampling gives the same as {name}. Give one of the two.")
        return dataclasses.replace(options, **{name: sampling})
    for algorithm in algorithms_in(pipeline):
        start = getattr(getattr(algorithm, "initialization", None), "sampling", None)
        if options.known is None and _has_values(start):
            return dataclasses.replace(options, known=start)
    return options


def install_repairs(objective: Objective, repair: Any, pipeline: Stage) -> None:
    """Let the hybrid's repair, and those of its pymoo algorithms, hold for the whole run."""
    if not (repair is None or isinstance(repair, Repair)):
        raise InputError(f"repair must be an instance of pymoo's Repair, not {repair!r:.80}.")
    found = [repair]
    for algorithm in algorithms_in(pipeline):
        owners = (algorithm, getattr(algorithm, "mating", None))
        found += [getattr(owner, "repair", None) for owner in owners]
    repairs = {id(one): one for one in found if one is not None and type(one) is not NoRepair}
    if repairs:
        operator = RunRepair(list(repairs.values()), objective.problem, objective.space)
        objective.allowed = Repaired(operator, objective.allowed, objective.space)


def _has_values(sampling: Any) -> bool:
    return isinstance(sampling, Population) and all(
        one.F is not None and len(one.F) for one in sampling
    )


def algorithms_in(value: Any) -> Iterator[Algorithm]:
    return (one for one in nested(value) if isinstance(one, Algorithm))
