"""The `{{marks}}` in arguments and templates: what each means, and how it is written."""

import math
import re
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np

from hybridplug._base.errors import InputError, unknown_name, warn
from hybridplug._problem.arithmetic import Unworkable
from hybridplug._problem.expression import Expression
from hybridplug._problem.facts import UnusableValue
from hybridplug._problem.formulas import Formulas
from hybridplug._program.decoding import encoding_of
from hybridplug._program.launching import ProgramFailure

MARK = re.compile(r"\{\{([^{}:]++)(?::([^{}]*+))?\}\}")
# CalculiX and other Fortran solvers read so many characters of a number, and drop the rest.
FIELD = 20
# The digits after these hold only the rounding of arithmetic, as in 0.3 / 0.1.
SURE_DIGITS = 15
MAX_TEMPLATE_BYTES = 64 * 2**20

_ONE_WORD = re.compile(r"[^\s,]+")


@dataclass(frozen=True, eq=False)
class Marks:
    variables: tuple[str, ...]
    formulas: Formulas
    arithmetic: bool | None
    """Whether braces around several words are a mark. None: if they hold a sound formula."""

    def reached(self, texts: Iterable[str], warns: bool = True) -> set[str]:
        """The variables that these texts mark. Refuses a mark that cannot be filled."""
        names: set[str] = set()
        for mark in _marks_in(texts):
            if meaning := self._meaning(mark, warns):
                names |= {meaning} if isinstance(meaning, str) else set(meaning.names)
                try:
                    _formatted("" if isinstance(meaning, str) else 1.0, mark)
                except UnusableValue:
                    _formatted(1.0, mark)
        return self.formulas.behind(names)

    def texts(self, texts: Iterable[str], values: Mapping[str, Any]) -> dict[str, str]:
        """What each mark in these texts becomes. One that needs an unused variable is blank."""
        unused = [name for name in self.variables if name not in values]
        known, written = {**values, **dict.fromkeys(unused, math.nan)}, {}
        worked_out, faults = self.formulas.values(known)
        known |= worked_out
        for mark in _marks_in(texts):
            try:
                meaning = self._meaning(mark)
                if isinstance(meaning, Expression):
                    for name in (name for name in meaning.names if name in faults):
                        raise UnusableValue(faults[name])
                    value = meaning.value(known)
                    if self.formulas.behind(meaning.names) & {*unused} and np.isnan(value).all():
                        written[mark[0]] = _blank(mark)
                    else:
                        written[mark[0]] = _formatted(_number(value, mark), mark)
                elif meaning in unused:
                    written[mark[0]] = _blank(mark)
                elif meaning:
                    written[mark[0]] = _formatted(values[meaning], mark)
            except Unworkable as error:
                raise UnusableValue(f"The mark {mark[0]} has no value: {error}.") from None
            except InputError as error:
                raise UnusableValue(str(error)) from None
        return written

    @cached_property
    def _names(self) -> set[str]:
        return {*self.variables, *self.formulas.given}

    def _meaning(self, mark: re.Match[str], warns: bool = False) -> str | Expression | None:
        """A variable, arithmetic, or None for braces that belong to the solver's own language."""
        body = mark[1].strip()
        if body in self._names and body not in self.formulas:
            return body
        if re.fullmatch(r"\w+", body) and body not in self.formulas:
            raise unknown_name("variable", body, self._names)
        one_word = _ONE_WORD.fullmatch(body)
        formula = f"`{body}`" if body in self.formulas else body
        try:
            expression = Expression.read(formula, self._names)
            for output in self.formulas.behind(expression.names).difference(self.variables):
                raise InputError(f"It needs the output {output!r}, which a call gives only later.")
            if one_word or self.arithmetic or (expression.names and self.arithmetic is None):
                return expression
            fault = "Arithmetic with spaces needs a problem file of format_version = 2."
        except InputError as error:
            if one_word or (self.arithmetic and self._looks_meant(body)):
                raise InputError(f"The mark {mark[0]:.100}: {error}") from None
            fault = str(error)
        if warns and self._looks_meant(body):
            warn(f"{mark[0]:.100} is left as it stands. {fault}")
        return None

    def _looks_meant(self, body: str) -> bool:
        """Lists such as {{a, b}} are common in input files."""
        if "," in body and not re.search(r"[*/^(]", body):
            return False
        has_name = not self._names.isdisjoint(re.findall(r"\w+", body))
        return has_name or bool(self.arithmetic and _names_if_formula(body))


class Template(NamedTuple):
    """An input file with marks in it."""

    name: str
    """Of the file that it becomes."""
    text: str
    encoding: str

    @classmethod
    def read(cls, name: str, source: Path) -> Self:
        if not source.is_file() or source.stat().st_size > MAX_TEMPLATE_BYTES:
            raise InputError(
                f"The template {source} must be a file of at most {MAX_TEMPLATE_BYTES >> 20} MiB."
            )
        data = source.read_bytes()
        encoding = encoding_of(data[:4096])
        # The bytes of any code page come back as they were.
        return cls(name, data.decode(encoding, "surrogateescape"), encoding)

    def filled(self, written: Mapping[str, str]) -> str:
        foreign = [new for mark, new in written.items() if not new.isascii() and mark in self.text]
        if foreign and re.search("[\udc80-\udcff]", self.text):
            raise UnusableValue(
                f"The template of {self.name} is in an unknown code page, so {foreign[0]!r} "
                "cannot be written into it. Save the template as UTF-8."
            )
        return filled(self.text, written)


def filled(text: str, written: Mapping[str, str]) -> str:
    return MARK.sub(lambda mark: written.get(mark[0], mark[0]), text)


def guessed_variables(texts: Iterable[str]) -> list[str]:
    """The names in these texts' marks, for as long as no bounds say better."""
    bodies = [mark[1].strip() for mark in _marks_in(texts)]
    listed = [[body] if _ONE_WORD.fullmatch(body) else _names_if_formula(body) for body in bodies]
    return list(dict.fromkeys(name for own in listed for name in own))


def _names_if_formula(text: str) -> list[str]:
    with suppress(InputError):
        return Expression.read(text, (), others=True).names
    return []


def _marks_in(texts: Iterable[str]) -> Iterable[re.Match[str]]:
    return {mark[0]: mark for text in texts for mark in MARK.finditer(text)}.values()


def _number(value: Any, mark: re.Match[str]) -> float:
    if value.size != 1:
        raise InputError(f"The mark {mark[0]} gives {value.size:,} values, and not one.")
    if not math.isfinite(number := value.item()):
        raise ProgramFailure(f"the mark {mark[0]} is {number} here, so the program was not run")
    return float(f"{number:.{SURE_DIGITS}g}")


def _blank(mark: re.Match[str]) -> str:
    """As wide as its format, so that a file with fixed columns keeps them."""
    width = re.match(r"(?:.?[<>=^])?[-+ ]?z?#?(\d+)", mark[2] or "")
    return " " * int(width[1]) if width else ""


def _formatted(value: Any, mark: re.Match[str]) -> str:
    value = value.item() if isinstance(value, np.generic) else value
    spec = mark[2] or ""
    if isinstance(value, bool) and not spec:
        return str(value).lower()
    if isinstance(value, float) and not re.search(r"\.|[a-zA-Z%]$", spec):
        value = _fitted(value)
    if isinstance(value, float) and value.is_integer() and abs(value) < 2**53:
        # A whole number is written without a point, since a reader of integers would refuse one.
        value = value if "." in spec else int(value)
    try:
        return format(value, spec)
    except (ValueError, TypeError) as error:
        raise UnusableValue(f"The format in {mark[0]} is not valid: {error}.") from None


def _fitted(number: float) -> float:
    """With as many digits as the field holds."""
    rounded = (float(f"{number:.{digits}g}") for digits in range(17, 0, -1))
    return next(one for one in rounded if len(repr(one)) <= FIELD)
