"""pymoo's algorithms for several objectives, under names that files and commands can use."""

from abc import abstractmethod
from collections.abc import Iterator
from typing import Any

from hybridplug import GlobalPhase, InputError, Points, Pymoo, Sampler, Search
from hybridplug_plugins._shared import Array


class _ForFronts(GlobalPhase):
    handles_fronts = True

    @abstractmethod
    def algorithm(self, size: int, n_obj: int) -> Any: ...

    def population_size(self, search: Search) -> int:
        """pymoo's 100, or fewer where the budget would not cover ten generations."""
        return round(min(100, max(10, 2 * search.n_obj, search.remaining / 10)))

    def start_and_iterate(
        self, search: Search, size: int, sampler: Sampler | None, earlier: Points | None
    ) -> Iterator[Points] | None:
        return self._phase(size, search.n_obj).start_and_iterate(search, size, sampler, earlier)

    def iterate(self, search: Search, population: Points) -> Iterator[Points]:
        return self._phase(len(population), search.n_obj).iterate(search, population)

    def _phase(self, size: int, n_obj: int) -> Pymoo:
        """One objective has neither directions nor volumes, and leaves NSGA-II a plain GA."""
        return Pymoo(algorithm=(self if n_obj > 1 else NSGA2()).algorithm(size, n_obj))


class NSGA2(_ForFronts):
    """pymoo's NSGA-II, which keeps the members that are least beaten and least crowded."""

    def algorithm(self, size: int, n_obj: int) -> Any:
        from pymoo.algorithms.moo.nsga2 import NSGA2

        return NSGA2(pop_size=size)


class NSGA3(_ForFronts):
    """pymoo's NSGA-III, which spreads its members over directions; for three objectives or more."""

    def algorithm(self, size: int, n_obj: int) -> Any:
        from pymoo.algorithms.moo.nsga3 import NSGA3

        return NSGA3(_directions(size, n_obj), pop_size=size)


class MOEAD(_ForFronts):
    """pymoo's MOEA/D, in which each member has weights of its own. It makes one call at a time."""

    def algorithm(self, size: int, n_obj: int) -> Any:
        from pymoo.algorithms.moo.moead import MOEAD

        return MOEAD(_directions(size, n_obj), n_neighbors=min(20, size))


class SMSEMOA(_ForFronts):
    """pymoo's SMS-EMOA, which drops the members that add least to the hypervolume."""

    def algorithm(self, size: int, n_obj: int) -> Any:
        from pymoo.algorithms.moo.sms import SMSEMOA

        return SMSEMOA(pop_size=size)


def _directions(count: int, n_obj: int) -> Array:
    """Weights that add up to 1, spread evenly."""
    from pymoo.util.ref_dirs import get_reference_directions

    if count < n_obj:
        raise InputError(
            f"Directions among {n_obj} objectives need a pop_size of at least {n_obj}."
        )
    if n_obj == 2:
        return get_reference_directions("uniform", 2, n_points=count)
    return get_reference_directions("reduction", n_obj, count, n_sample_points=20 * count, seed=1)
