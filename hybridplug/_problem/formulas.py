"""Named formulas on a call's outputs and variables. They are part of the question, not facts."""

import graphlib
from collections import ChainMap
from collections.abc import Collection, Container, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Self

import numpy as np

from hybridplug._base.errors import InputError
from hybridplug._base.numbers import as_floats
from hybridplug._base.toml import errors_at
from hybridplug._problem.arithmetic import MOST_WORKED_OUT, Unworkable
from hybridplug._problem.expression import Expression
from hybridplug._problem.facts import MOST_VALUES, UNNAMED, Facts
from hybridplug._problem.goal import crc
from hybridplug._problem.points import Array

MOST_FORMULAS, MOST_DATA = 1_000, 1_000_000
MOST_IN_ALL = 5 * MOST_WORKED_OUT


@dataclass(frozen=True, eq=False)
class Formulas:
    given: Mapping[str, Expression | Array] = field(default_factory=dict)
    """Each one's formula, or the fixed numbers that it stands for."""

    @classmethod
    def read(cls, given: Any, variables: Collection[str], outputs: Collection[str] | None) -> Self:
        """Without `outputs`, any other name is taken for one."""
        if not isinstance(given, Mapping) or not all(isinstance(k, str) and k for k in given):
            raise InputError(f"Give formulas by name, as glide = 'CL / CD'; not {given!r:.80}.")
        if len(given) > MOST_FORMULAS:
            raise InputError(f"There may be {MOST_FORMULAS:,} formulas, not {len(given):,}.")
        names = {*given, *variables, *(outputs or ())}
        read: dict[str, Expression | Array] = {}
        for name, one in given.items():
            with errors_at(f"The formula {name!r}"):
                if name in variables or name in (outputs or ()):
                    raise InputError("A variable or an output has this name. Choose another.")
                if not isinstance(one, str):
                    read[name] = _data(one)
                    continue
                read[name] = own = Expression.read(one, names, others=outputs is None)
                for both in (k for k in own.names if k in variables and k in (outputs or ())):
                    raise InputError(f"{both!r} is a variable and an output. Rename one of them.")
        formulas = cls(read)
        try:
            formulas.inputs  # noqa: B018 - it finds a circle
        except graphlib.CycleError as error:
            circle = " -> ".join(reversed(error.args[1]))
            raise InputError(f"The formulas need each other in a circle: {circle:.200}.") from None
        return formulas

    @classmethod
    def from_data(cls, stored: Mapping[str, Any]) -> Self:
        given = {k: Expression(v) if isinstance(v, str) else _data(v) for k, v in stored.items()}
        return cls(given)

    def as_data(self) -> dict[str, Any]:
        pairs = self.given.items()
        return {k: v.text if isinstance(v, Expression) else v.tolist() for k, v in pairs}

    def __bool__(self) -> bool:
        return bool(self.given)

    def __contains__(self, name: object) -> bool:
        return name in self.given

    @cached_property
    def summary(self) -> dict[str, str]:
        return {name: _summary(one) for name, one in self.given.items()}

    @cached_property
    def inputs(self) -> dict[str, frozenset[str]]:
        """The variables and outputs behind each formula, in an order in which they can be done."""
        order = graphlib.TopologicalSorter({name: self._names_in(name) for name in self.given})
        found: dict[str, frozenset[str]] = {}
        for name in (name for name in order.static_order() if name in self):
            found[name] = frozenset().union(*(found.get(k, [k]) for k in self._names_in(name)))
        return found

    @cached_property
    def checksums(self) -> dict[str, str]:
        """A checksum of each formula together with those that it uses."""
        found: dict[str, str] = {}
        for name in self.inputs:
            text = " ".join([self.summary[name], *(found.get(k, "") for k in self._names_in(name))])
            found[name] = f"CRC {crc(text)}"
        return found

    @cached_property
    def texts(self) -> set[str]:
        """The names that are compared with a text."""
        return {name for one in self.expressions.values() for name, _ in one.compared}

    @cached_property
    def expressions(self) -> dict[str, Expression]:
        return {name: one for name, one in self.given.items() if isinstance(one, Expression)}

    def behind(self, names: Iterable[str]) -> set[str]:
        """These names, with each formula replaced by its inputs."""
        return {one for name in names for one in self.inputs.get(name, [name])}

    def values(
        self, known: Mapping[str, Any], unused: Mapping[str, float] | None = None
    ) -> tuple[dict[str, Array], dict[str, str]]:
        """The values that can be worked out from `known`, and why each other one cannot.

        The `unused` variables are NaN, which `where` can leave aside.
        """
        found: dict[str, Array] = {}
        faults: dict[str, str] = {}
        blanks = dict.fromkeys(unused or (), np.nan)
        both, room = ChainMap[str, Any](found, blanks, dict(known)), MOST_IN_ALL
        for name in self.inputs:
            if not isinstance(one := self.given[name], Expression):
                found[name] = one
                continue
            try:
                if room < 0:
                    raise Unworkable(f"the formulas give over {MOST_IN_ALL:,} values in all")
                found[name] = one.value(both)
                room -= found[name].size
            except Unworkable as error:
                earlier = (faults[k] for k in one.names if k in faults and k not in known)
                faults[name] = next(earlier, f"The formula {name!r} has no value: {error}.")
        undefined = [name for name in found if unused and np.isnan(found[name]).all()]
        if_used = self.values({**known, **(unused or {})})[0] if undefined else {}
        for name in undefined:
            # As a plain NaN, this slip would rule out a whole option, and nobody would notice.
            if not np.isnan(if_used.get(name, np.nan)).all():
                needed = min(self.inputs[name].intersection(blanks))
                faults[name] = (
                    f"The formula {name!r} needs {needed}, which is unused at this point. Say "
                    f"what holds without it, as in where(choice == 'option', {needed}, 0)."
                )
        return {name: value for name, value in found.items() if name not in faults}, faults

    def sides(
        self, name: str, known: Mapping[str, Any], unused: Collection[str]
    ) -> tuple[Array, Array] | None:
        """The data and the model, if this formula takes fixed numbers from others or divides."""
        values = {**known, **dict.fromkeys(unused, np.nan)}
        values |= self.values(values)[0]
        fixed = {one for one in self.given if not self.inputs[one]}
        for own in [name, *self._names_in(name)]:
            with suppress(Unworkable):
                if own in self.expressions and (both := self.expressions[own].sides(values, fixed)):
                    return both[0].ravel(), both[1].ravel()
        return None

    def enter(
        self,
        point: Mapping[str, Any],
        facts: Facts,
        limited: Container[str],
        unused: Mapping[str, float],
    ) -> None:
        """Put their values among a call's outputs, in place of those of any earlier formulas.

        A journal may drop a long vector. So what comes of one is kept too, under a key that
        serves this very formula.
        """
        facts.drop(name for name in facts.derived if name in self)
        known = facts.named() | dict(point)
        stand_ins = {k: f"{UNNAMED}formula {k}, {self.checksums[k]}" for k in self.given}
        known |= {name: facts.arrays[key] for name, key in stand_ins.items() if key in facts.arrays}
        found, faults = self.values(known, unused)
        facts.derived = derived = {}
        for name in (name for name in self.given if self.inputs[name]):
            value = found.get(name, facts.arrays.get(stand_ins[name]))
            if name in facts and (value is None or np.isnan(value).all()):
                continue  # a table gave the value, and not what it comes from
            derived[name] = faults[name] if value is None else None
            if value is not None:
                facts.drop([name])
                facts.put(name, value if value.ndim else value.item())
                is_kept = value.size <= MOST_VALUES or name in limited
                if is_kept and not self.inputs[name].isdisjoint(facts.arrays):
                    facts.arrays[stand_ins[name]] = value

    def _names_in(self, name: str) -> list[str]:
        return self.expressions[name].names if name in self.expressions else []


def _summary(one: Expression | Array) -> str:
    if isinstance(one, Expression):
        return one.text
    return f"{one.size:,} numbers, CRC {crc(one)}" if one.ndim else repr(one.item())


def _data(given: Any) -> Array:
    numbers = None if isinstance(given, bool) else as_floats(given)
    if numbers is None or not 0 < numbers.size <= MOST_DATA or not np.isfinite(numbers).all():
        raise InputError(
            f"Give a formula in quotes, or from 1 to {MOST_DATA:,} numbers; not {given!r:.80}."
        )
    return numbers
