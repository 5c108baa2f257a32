"""Any pymoo algorithm as a global phase."""

import copy
import pickle
import sys
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from pymoo.core.algorithm import Algorithm
from pymoo.core.population import Population
from pymoo.core.termination import Termination
from pymoo.core.variable import get

from hybridplug._base.errors import InputError, warn
from hybridplug._pipeline.parts import GlobalPhase, Sampler
from hybridplug._problem.points import Points
from hybridplug._pymoo.driver import PymooDriver
from hybridplug._pymoo.frames import Box, Frame, Own, choose_frame
from hybridplug._pymoo.terminations import chosen_termination
from hybridplug._search.search import Search

# pymoo's samplings that only fill the box, and so have nothing to lose to a sampler.
SPACE_FILLING = ("FloatRandomSampling", "LatinHypercubeSampling", "LHS", "MixedVariableSampling")
# These algorithms take no constraints, which their objectives must therefore hold.
UNCONSTRAINED = ("CMAES", "SimpleCMAES", "Optuna", "MOEAD")


class Pymoo(GlobalPhase):
    """A pymoo algorithm, whose sampling, operators and repair see the problem's own units."""

    algorithm: Algorithm

    def __post_init__(self) -> None:
        if self.algorithm.problem is not None:
            raise InputError("Give a pymoo algorithm that has not been set up for a problem yet.")

    @property
    def label(self) -> str:
        return type(self.algorithm).__name__

    @property
    def handles_fronts(self) -> bool:
        """All do but pymoo's own for one objective, and those too with another survival."""
        kinds = type(self.algorithm).__mro__
        if any(".moo." in kind.__module__ for kind in kinds):
            return True
        survival = getattr(self.algorithm, "survival", None)
        judges = [type(survival)] if survival else kinds
        return not any(kind.__module__.startswith("pymoo.algorithms.soo") for kind in judges)

    def __repr__(self) -> str:
        return f"Pymoo(algorithm={self.label}(...))"

    def __getstate__(self) -> bytes:
        # Plain pickle cannot store pymoo's GA, and so could not store a result that it gave.
        import cloudpickle

        return cloudpickle.dumps(vars(self))

    def __setstate__(self, state: bytes) -> None:
        vars(self).update(pickle.loads(state))

    def population_size(self, search: Search) -> int:
        name = _size_option(self.algorithm)
        return int(get(getattr(self.algorithm, name))) if name else super().population_size(search)

    def default_iterations(self, pop_size: int, dim: int) -> int:
        return sys.maxsize if self.termination() else super().default_iterations(pop_size, dim)

    def termination(self) -> Termination | None:
        """What ends one run of the algorithm before its stage does."""
        return copy.deepcopy(chosen_termination(self.algorithm))

    def before_start(self, driver: PymooDriver) -> None:
        pass

    def iterate(self, search: Search, population: Points) -> Iterator[Points]:
        populations = self._populations(search, len(population), None, population)
        next(populations)
        return (yield from populations)

    def start_and_iterate(
        self, search: Search, size: int, sampler: Sampler | None, earlier: Points | None
    ) -> Iterator[Points] | None:
        overridden = type(self).iterate is not Pymoo.iterate
        return None if overridden else self._populations(search, size, sampler, earlier)

    def _populations(
        self, search: Search, size: int, sampler: Sampler | None, earlier: Points | None
    ) -> Iterator[Points]:
        # A copy, also since instances share their default operators. A callback is the user's.
        callback = self.algorithm.callback
        algorithm = _resized(copy.deepcopy(self.algorithm, {id(callback): callback}), size)
        algorithm.termination = termination = self.termination()
        directions = getattr(algorithm, "ref_dirs", None)
        if directions is not None and (count := np.shape(directions)[-1]) != search.n_obj:
            raise InputError(
                f"{self.label}'s ref_dirs are for {count} objectives, and there are {search.n_obj}."
            )
        own, sampling = Own(search), _sampling_of(algorithm)
        filling = sampling is None or type(sampling).__name__ in SPACE_FILLING
        if sampler and not filling:
            warn(
                f"{self.label}'s own sampling or x0 is not used, since the hybrid's sampler "
                f"{sampler.label!r} makes the start population. Leave out one of the two."
            )
        start = None if filling else _own_start(sampling, own, size, algorithm, search)
        dicts = start is not None and isinstance(start[0].X, Mapping)
        frame = choose_frame(algorithm, search, own, dicts)
        kinds = {kind.__name__ for kind in type(algorithm).__mro__}
        by_score = search.penalty is not None or not kinds.isdisjoint(UNCONSTRAINED)
        driver = PymooDriver(algorithm, search, frame=frame, by_score=by_score)
        driver.termination = termination
        self.before_start(driver)
        if sampling is None:
            if sampler:
                search.evaluate(sampler.sample(size, search.dim, search.rng))
            return driver.run(None)

        if sampler:
            start = Population.new(X=frame.points(sampler.sample(size, search.dim, search.rng)))
        elif start is None:
            start = _filled(sampling, frame, own, size, search)
        elif frame is not own:
            start = Population.new(X=frame.points(search.encode(start.get("X"))))
        if earlier:
            # Points that the user listed all stay. Of those drawn at random, some make room.
            listed = isinstance(sampling, np.ndarray)
            taken = {x.tobytes() for x in earlier.X}
            rows = (x.tobytes() for x in search.encode(search.decode(frame.unit(start.get("X")))))
            taken |= {x.tobytes() for x in search.encode(search.decode(earlier.X))}
            rest = start[[row not in taken for row in rows]]
            rest = rest if listed else rest[: max(0, size - len(earlier))]
            members = driver.members(earlier)
            if not dicts and not isinstance(start[0].X, Mapping):
                _match_type(members, start[0].X.dtype)
            start = Population.merge(members, rest)
        return driver.run(start)


def _resized(algorithm: Any, size: int) -> Any:
    name = _size_option(algorithm)
    if name is None or size == (before := get(getattr(algorithm, name))):
        return algorithm
    if size < 2:
        raise InputError(f"pymoo's {type(algorithm).__name__} needs a pop_size of at least 2.")
    if get(getattr(algorithm, "n_offsprings", None)) == before:
        algorithm.n_offsprings = size
    setattr(algorithm, name, size)
    return algorithm


def _size_option(algorithm: Any) -> str | None:
    names = ("pop_size", "n_sample_points", "n_points_per_iteration")
    return next((name for name in names if getattr(algorithm, name, None)), None)


def _sampling_of(algorithm: Any) -> Any:
    """What makes the algorithm's start population; None where it has a way of its own."""
    if any(kind.__name__ == "DIRECT" for kind in type(algorithm).__mro__):
        return None
    sampling = getattr(getattr(algorithm, "initialization", None), "sampling", None)
    return np.array(sampling) if isinstance(sampling, list | tuple) else sampling


def _own_start(sampling: Any, own: Own, size: int, algorithm: Any, search: Search) -> Population:
    if isinstance(sampling, Population):
        return Population.new(X=sampling.get("X"))
    if isinstance(sampling, np.ndarray):
        return Population.new(X=sampling if sampling.dtype == object else np.atleast_2d(sampling))
    return sampling(own.problem, size, algorithm=algorithm, random_state=search.rng)


def _filled(sampling: Any, frame: Frame, own: Own, size: int, search: Search) -> Population:
    """One of pymoo's even samples. Over a warped variable it is even in the unit box."""
    if not (isinstance(frame, Own) and own.warped):
        return sampling(frame.problem, size, random_state=search.rng)
    if type(sampling).__name__ == "MixedVariableSampling":
        unit = search.rng.random((size, search.dim))
    else:
        unit = sampling(Box(search).problem, size, random_state=search.rng).get("X")
    return Population.new(X=frame.points(unit))


def _match_type(members: Population, dtype: Any) -> None:
    for member in members:
        if ((typed := member.X.astype(dtype)) == member.X).all():
            member.X = typed
