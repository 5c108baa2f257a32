"""The base classes of parts: frozen, with checked options, and free of run state."""

from __future__ import annotations

import copy
import dataclasses
import functools
import operator
from abc import ABCMeta, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Annotated, Any, ClassVar, Self, TypeVar, dataclass_transform

import numpy as np
from annotated_types import Interval, MinLen
from numpy.typing import ArrayLike
from pymoo.core.algorithm import Algorithm
from pymoo.core.sampling import Sampling

from hybridplug._base.errors import InputError, PluginError, unknown_name
from hybridplug._base.options import call_with_options, check_names, checked_values
from hybridplug._pipeline.registry import PART_HOOKS, kind_named, names, registry
from hybridplug._problem.points import Array, Point, Points
from hybridplug._search.search import Search
from hybridplug._search.ticket import Ticket


class PartType(ABCMeta):
    """Checks a part's options when it is built."""

    def __call__(cls, *args: Any, **options: Any) -> Any:
        fields = [f for f in dataclasses.fields(cls) if f.init]  # type: ignore[arg-type]
        for name in options.keys() & vars(cls).keys() - {f.name for f in fields}:
            raise InputError(f"{cls.__name__}.{name} is no option; a type annotation makes it one.")
        check_names(cls.__name__, options, [f.name for f in fields])
        positional = [f.name for f in fields if not f.kw_only]
        if len(args) > len(positional) or options.keys() & positional[: len(args)]:
            known = ", ".join(f.name for f in fields) or "none"
            raise InputError(f"{cls.__name__} takes its options once, by keyword: {known}.")
        options |= dict(zip(positional, args, strict=False))
        for f in fields:
            if f.default is not dataclasses.MISSING:
                options.setdefault(f.name, f.default)
            elif f.name not in options and f.default_factory is dataclasses.MISSING:
                raise InputError(f"{cls.__name__} needs the option {f.name!r}.")
        return super().__call__(**checked_values(cls.__name__, cls, options))


@dataclass_transform(frozen_default=True, kw_only_default=True, field_specifiers=(field,))
class Part(metaclass=PartType):
    """A subclass is a frozen dataclass whose annotated attributes are its options.

    Values are checked against their annotations when the part is built. An option annotated
    with a kind of part also takes a registered name, or `{"use": name, **options}`.
    """

    kind: ClassVar[str | None] = None

    def __init_subclass__(cls) -> None:
        dataclass(frozen=True, kw_only=True, repr=False)(cls)
        # Part's own guards serve instead, so that adding @dataclass(frozen=True) does no harm.
        del cls.__setattr__, cls.__delattr__

    def __setattr__(self, name: str, value: object) -> None:
        raise dataclasses.FrozenInstanceError(
            f"{type(self).__name__} is frozen, so {name!r} cannot be set. Keep run state in "
            "local variables or in search.notes."
        )

    def __delattr__(self, name: str) -> None:
        self.__setattr__(name, None)

    def __deepcopy__(self, memo: object) -> Self:
        return self

    def __repr__(self) -> str:
        changed = (
            f"{f.name}={getattr(self, f.name)!r}"
            for f in dataclasses.fields(self)  # type: ignore[arg-type]
            if f.repr and repr(getattr(self, f.name)) != repr(f.default)
        )
        return f"{type(self).__name__}({', '.join(changed)})"

    @property
    def label(self) -> str:
        """What results call this part: its registered name, or else its class's."""
        return registry().name_of(type(self)) or type(self).__name__

    @property
    def handles_fronts(self) -> bool:
        """Whether it takes several objectives at once. If not, it is shown one at a time."""
        return False

    @classmethod
    def __get_pydantic_core_schema__(cls, source: object, handler: object) -> Any:
        from pydantic_core import core_schema

        return core_schema.no_info_plain_validator_function(lambda value: as_part(cls, value))


class Sampler(Part):
    """Spreads points over the unit box."""

    kind = "sampler"

    @abstractmethod
    def sample(self, count: int, dim: int, rng: np.random.Generator) -> Array:
        """An array of shape (count, dim) with values in [0, 1], drawn from `rng` alone."""


class GlobalPhase(Part):
    """Moves a population over the whole box."""

    kind = "global_phase"

    @abstractmethod
    def iterate(self, search: Search, population: Points) -> Iterator[Points]:
        """Yield the population after each iteration; return a reason to end early.

        A memetic stage overwrites members of the yielded population in place.
        """

    def start_and_iterate(
        self, search: Search, size: int, sampler: Sampler | None, earlier: Points | None
    ) -> Iterator[Points] | None:
        """For a phase that makes its own start: a generator of that and all later populations.

        `earlier` are evaluated points to take in. None: the stage samples, and calls `iterate`.
        """
        return None

    def population_size(self, search: Search) -> int:
        """The size to use when the user gives none: 36, or fewer on a small budget."""
        return round(min(36, max(8, (search.remaining / 1.5) ** 0.5)))

    def default_iterations(self, pop_size: int, dim: int) -> int:
        """The length of the schedule when neither evaluations nor generations are limited."""
        return max(round(1.5 * pop_size), 25 * dim)


@dataclass(frozen=True)
class Progress:
    """How far a global phase has come."""

    iteration: int
    """Populations evaluated so far; the start population is the first."""
    fraction: float
    """The share of the phase's schedule that is used, from 0 to 1."""
    n_eval: int
    """Evaluations that the phase has made."""
    first: Points
    """The start population."""
    history: Sequence[float]
    """The phase's best score so far after each iteration; of a front, minus its hypervolume."""


class Switch(Part):
    """Decides when a global phase hands over. `a | b` and `a & b` combine criteria."""

    kind = "switch"

    @abstractmethod
    def check(self, population: Points, progress: Progress) -> str | None:
        """The reason to switch now, or None."""

    def __or__(self, other: Switch | str) -> Switch:
        return AnyOf(criteria=(self, as_part(Switch, other)))

    def __and__(self, other: Switch | str) -> Switch:
        return AllOf(criteria=(self, as_part(Switch, other)))


class _Combination(Switch):
    criteria: Annotated[tuple[Switch, ...], MinLen(1)]
    symbol: ClassVar[str]

    @property
    def handles_fronts(self) -> bool:
        return all(criterion.handles_fronts for criterion in self.criteria)

    def __repr__(self) -> str:
        return f"({f' {self.symbol} '.join(map(repr, self.criteria))})"


class AnyOf(_Combination):
    """Switch when one of the criteria holds."""

    symbol = "|"

    def check(self, population: Points, progress: Progress) -> str | None:
        return next(filter(None, (c.check(population, progress) for c in self.criteria)), None)


class AllOf(_Combination):
    """Switch when all criteria hold; each is asked only if those before it do."""

    symbol = "&"

    def check(self, population: Points, progress: Progress) -> str | None:
        reasons = []
        for criterion in self.criteria:
            if not (reason := criterion.check(population, progress)):
                return None
            reasons.append(str(reason))
        return ", and ".join(reasons)


class Refiner(Part):
    """Improves one point locally."""

    kind = "refiner"

    handles_constraints: ClassVar[bool] = False
    """False: it minimises `score`, and an augmented Lagrangian around it meets constraints."""

    @abstractmethod
    def refine(self, search: Search, start: Point, scale: float) -> str | None:
        """Search near `start`, with first steps of about `scale`; return why it ended."""


class Proposer(Part):
    """Suggests one point at a time, and so can keep every worker of an asynchronous run busy."""

    kind = "proposer"

    @abstractmethod
    def propose(self, search: Search) -> Iterator[ArrayLike | Ticket | None]:
        """Yield points of the unit box; return a reason to end early.

        At each turn, `search.points` holds the finished calls and `search.pending` the others.
        """


class Stage(Part):
    """One step of a pipeline."""

    kind = "stage"

    share: Annotated[float, Interval(gt=0, le=1)] | None = None
    """Its share of the enclosing budget. None: all that is left, or 80% if a stage follows."""

    @property
    def uses_free_workers(self) -> bool:
        """Whether it keeps the workers of an asynchronous run busy."""
        return False

    @abstractmethod
    def run(self, search: Search) -> None:
        """Evaluate points through `search`, or run other stages with `search.run`."""


class Surrogate(Part):
    """A cheap model of an output, from which a search predicts the points that it has not tried."""

    kind = "surrogate"

    @abstractmethod
    def fit(
        self, X: Array, y: Array, rng: np.random.Generator
    ) -> Callable[[Array], tuple[Array, Array]]:
        """A function that gives the mean and the standard deviation of y at each of its rows."""


class Acquisition(Part):
    """Rates untried points by what a surrogate predicts of them."""

    kind = "acquisition"

    logarithmic: ClassVar[bool] = False
    """Whether its scores are logarithms, so that those of probabilities can be added to them."""

    @abstractmethod
    def score(self, mean: Array, std: Array, best: float) -> Array:
        """A number for each point. The highest is tried next. `best` is the value to beat."""


class Component(Part):
    """A part that serves as an option of another, such as a GA's schedule of rates."""

    kind = "component"


def nested(value: Any) -> Iterator[Any]:
    """`value`, and all that its parts hold as options, outermost first."""
    yield value
    if isinstance(value, Part):
        value = [getattr(value, option.name, None) for option in dataclasses.fields(value)]  # type: ignore[arg-type]
    for inner in value if isinstance(value, tuple | list) else ():
        yield from nested(inner)


def get_part(kind: str, name: str, /, **options: Any) -> Any:
    """Build the registered part of this kind and name: `get_part("refiner", "anms", step=0.05)`."""
    if (kind := kind_named(kind)) in ("preset", "problem"):
        function = "preset" if kind == "preset" else "get_problem"
        raise InputError(f"A {kind} is no part. Use hybridplug.{function}({name!r}).")
    if kind not in PART_HOOKS:
        raise unknown_name("kind of part", kind, PART_HOOKS)
    return registry().lookup(kind, name)(**options)


# The kinds of part that can stand for a stage.
STAGE_OF: dict[Any, str] = {"global_phase": "explore", "refiner": "refine", "proposer": "propose"}

# The kinds among which a name is sought, in order, for an option that takes a stage or any part.
_KINDS = {
    "stage": ("stage", *STAGE_OF),
    None: ("component", "stage", *STAGE_OF, "preset"),
}

_P = TypeVar("_P", bound=Part)


def as_part(base: type[_P], value: Any) -> _P:
    """The part that `value` stands for: an object, a class, a name, or a table of options."""
    part = value if isinstance(value, Part) else _build(base.kind, value)
    if isinstance(part, base):
        return part
    if base is Stage and (stage := STAGE_OF.get(getattr(part, "kind", None))):
        return registry().lookup("stage", stage)(part)
    way = f"Give a registered name or an instance of a subclass of {base.__name__}."
    if isinstance(part, Part) and part.kind in ("sampler", "global_phase", "switch", "refiner"):
        way = f"It is a {part.kind.replace('_', ' ')}: pass it as {part.kind}=."
    elif isinstance(part, Algorithm):
        way = "A pymoo algorithm is a global phase: pass it as global_phase=, or as a stage."
    elif base is Sampler and isinstance(part, Sampling):
        way = "A pymoo Sampling goes with a pymoo algorithm: global_phase=GA(sampling=...)."
    elif base is Sampler and isinstance(part, np.ndarray):
        way = "Give starting points to minimize as x0."
    raise InputError(f"{value!r:.200} is not a {base.__name__}. {way}")


def _build(kind: str | None, value: Any) -> object:
    if isinstance(value, type) and issubclass(value, Part | Algorithm):
        return _build(kind, value())
    if isinstance(value, str):
        for symbol, combine in (("|", operator.or_), ("&", operator.and_)):
            if kind == "switch" and symbol in value:
                pieces = (_build(kind, piece.strip()) for piece in value.split(symbol))
                return functools.reduce(combine, pieces)
        return _named(kind, value, {})
    if isinstance(value, Mapping):
        options = dict(value)
        if not isinstance(name := options.pop("use", None), str):
            raise InputError(f"{value!r} does not say which part it is: add use = its name.")
        return _named(kind, name, options)
    if isinstance(value, Algorithm) and kind in ("global_phase", "stage", None):
        if stages := getattr(value, "stages", None):
            return _chain_of(value, stages, kind)
        return get_part("global_phase", "pymoo", algorithm=value)
    if kind == "surrogate" and not isinstance(value, Part) and is_regressor(value):
        regressor = value() if isinstance(value, type) else value
        return get_part("surrogate", "scikit-learn", regressor=regressor)
    return value


def is_regressor(value: Any) -> bool:
    return hasattr(value, "fit") and hasattr(value, "predict")


def _chain_of(hybrid: Any, stages: Sequence[Stage], kind: str | None) -> object:
    if kind == "global_phase" or hybrid.penalty is not None or hybrid.repair is not None:
        raise InputError(
            "A hybrid goes into another as a stage, Hybrid(stages=[hybrid, ...]), and only the "
            "outer one can have a penalty or a repair."
        )
    if kind is None:
        return get_part("stage", "named-chain", stages=stages, name=hybrid.name or "hybrid")
    return get_part("stage", "chain", stages=stages)


def kinds_by_name(kind: str | None) -> dict[str, str]:
    """The names that an option of this kind takes, each with the kind that it then means."""
    kinds = _KINDS.get(kind) or (kind,)
    return {name: one for one in reversed(kinds) if one for name in names(one)}


def _named(kind: str | None, name: str, options: dict[str, Any]) -> object:
    kind_of = kinds_by_name(kind)
    if name not in kind_of and kind in _KINDS and name not in names("preset"):
        raise unknown_name("stage, global phase or refiner" if kind else "part", name, kind_of)
    if (found := kind_of.get(name, str(kind))) != "preset":
        return get_part(found, name, **options)
    hybrid = call_with_options(f"the preset {name!r}", registry().lookup(found, name), options)
    if not isinstance(hybrid, Algorithm):
        raise PluginError(f"The preset {name!r} returned {hybrid!r}, not a Hybrid.")
    hybrid = copy.copy(hybrid)
    vars(hybrid)["name"] = name
    return _build(kind, hybrid)
