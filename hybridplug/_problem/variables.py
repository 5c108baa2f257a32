"""The kinds of variable that a user can describe a simulator with."""

import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import KW_ONLY, dataclass, field
from numbers import Real as Number
from typing import Any

import numpy as np

from hybridplug._base.errors import InputError
from hybridplug._base.numbers import refuse_units

MAX_STEPS = 2**52
# Beyond this, the logarithms of neighbouring integers round to the same number.
MAX_LOG_INTEGER = 10**12


class _Variable:
    def __fingerprint__(self) -> list[Any]:
        """Without the keywords that came later, so that older journals know their objective."""
        later = ("when", "ordered", *["log"] * isinstance(self, Integer))
        return [type(self), {k: v for k, v in vars(self).items() if k not in later}]


@dataclass(frozen=True)
class Real(_Variable):
    """A real number from `low` to `high`. A side may be None if the run has a guess, `x0`.

    With `log`, every decade gets equal attention. With `step`, the values are `low`, `low + step`
    and so on, up to `high`. With `when={"core": "foam"}`, it exists only while the choice `core`
    has that option, or one of a list of them.
    """

    low: float | None = None
    high: float | None = None
    _: KW_ONLY
    log: bool = False
    step: float | None = None
    when: Mapping[str, Any] | None = field(default=None, hash=False)

    def __post_init__(self) -> None:
        low, high = _checked_range(self)
        _check_keywords(self, "log")
        if self.log and (self.low is not None or high <= 0) and not low > 0:
            raise InputError(f"{self}: a logarithmic range cannot reach or pass 0.")
        if self.step is not None:
            if self.log:
                raise InputError(f"{self}: give log or step, not both.")
            _check_step(self, low, high, self.step)


@dataclass(frozen=True)
class Integer(_Variable):
    """A whole number from `low` to `high`, both included, in steps of `step`.

    `log` and `when` are as for `Real`.
    """

    low: int
    high: int
    _: KW_ONLY
    step: int = 1
    log: bool = False
    when: Mapping[str, Any] | None = field(default=None, hash=False)

    def __post_init__(self) -> None:
        low, high = _checked_range(self)
        _check_step(self, low, high, self.step)
        if low % 1 or self.step % 1:
            raise InputError(f"{self}: the bounds and the step must be whole numbers.")
        _check_keywords(self, "log")
        if self.log and self.step != 1:
            raise InputError(f"{self}: give log or step, not both.")
        if self.log and not 1 <= low <= high <= MAX_LOG_INTEGER:
            raise InputError(f"{self}: with log, it must lie from 1 to {MAX_LOG_INTEGER:.0e}.")


@dataclass(frozen=True)
class Choice(_Variable):
    """One of several options, such as the names of materials. `when` is as for `Real`.

    With `ordered`, neighbours in the list are taken to be alike, as the sizes in a catalogue are.
    """

    options: Iterable[Any]
    _: KW_ONLY
    ordered: bool = False
    when: Mapping[str, Any] | None = field(default=None, hash=False)

    def __post_init__(self) -> None:
        if isinstance(self.options, str | set | frozenset) or not np.iterable(self.options):
            raise InputError(f"Choice takes a list of options, not {self.options!r:.80}.")
        object.__setattr__(self, "options", options := tuple(self.options))
        plain = [option for option in options if isinstance(option, str | Number)]
        if not options or len(set(plain)) < len(plain):
            raise InputError(f"{self!r:.200} needs at least one option, and each only once.")
        _check_keywords(self, "ordered")


def labels_of(options: Iterable[Any]) -> tuple[Any, ...]:
    """What stands for each option in files and tables: itself if JSON can hold it, else text."""
    labels: list[Any] = []
    for place, option in enumerate(options):
        label = option.item() if isinstance(option, np.generic) else option
        if not (label is None or isinstance(label, str | int | float)):
            label = getattr(option, "__name__", None) or re.sub(r" at 0x\w+", "", repr(option))
        labels.append(f"{label} (option {place})" if label in labels else label)
    return tuple(labels)


def renumbered(column: Any, places: Iterable[Any]) -> Any:
    """A choice's column with `places[k]` for each k. The NaN of an unused choice stays."""
    return np.array([*places, np.nan], dtype=float)[np.nan_to_num(column, nan=-1).astype(int)]


def _check_keywords(variable: Real | Integer | Choice, flag: str) -> None:
    if not isinstance(getattr(variable, flag), bool | np.bool_):
        raise InputError(f"{variable!r:.200}: {flag} must be True or False.")
    if not isinstance(variable.when, Mapping | None):
        raise InputError(f"Write when as {{'core': 'foam'}}, not {variable.when!r:.80}.")


def _checked_range(variable: Real | Integer) -> tuple[float, float]:
    refuse_units([variable.low, variable.high, variable.step], "A bound or step")
    low = -math.inf if variable.low is None else variable.low
    high = math.inf if variable.high is None else variable.high
    if not all(isinstance(bound, Number) and bound == bound for bound in (low, high)):
        raise InputError(f"{variable}: the bounds must be numbers.")
    if low > high:
        raise InputError(f"{variable}: the bounds are reversed. The lower one comes first.")
    return low, high


def _check_step(variable: object, low: float, high: float, step: Any) -> None:
    if isinstance(step, bool) or not (isinstance(step, Number) and 0 < float(step) < math.inf):
        raise InputError(f"{variable}: the step must be a positive number.")
    count = (high - low) / float(step)
    if not count < MAX_STEPS:
        raise InputError(
            f"{variable}: it needs finite bounds, at most {MAX_STEPS:.1e} steps apart."
        )
    if abs(count - round(count)) > 1e-9 * max(1.0, count**0.5) or (round(count) == 0 < high - low):
        below = low + math.floor(count) * float(step)
        raise InputError(
            f"{variable}: the step does not fit the range. The nearest upper bounds that it "
            f"reaches are {below:.12g} and {below + float(step):.12g}."
        )
