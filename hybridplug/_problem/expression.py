"""One formula, such as "max(abs(stress)) / 250".

Python's parser makes a tree of it, which is never compiled or run. `_check` lists the few kinds of
node that a tree may hold, and `_value` works those out in floating-point numbers.
"""

import ast
import functools
import math
import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from hybridplug._base.errors import InputError, unknown_name
from hybridplug._base.numbers import as_floats
from hybridplug._problem.arithmetic import FUNCTIONS, OPERATORS, Unworkable, joined, picked
from hybridplug._problem.points import Array

MOST_CHARACTERS, MOST_DEPTH = 5_000, 150
CONSTANTS = {"pi": math.pi, "e": math.e}

_TYPED = {"−": "-", "–": "-", "×": "*", "·": "*", "≤": "<=", "≥": ">=", "^": "**"}
_TEXT = r"""(?P<text>"[^"]*"|'[^']*')"""
_QUOTED = r"`(?P<quoted>[^`]+)`"
_NUMBER = r"(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eEdD][-+]?[0-9]+)?)"
_WORD = r"(?P<word>[^\W\d]\w*)(?P<called>\s*\()?"
_TOKEN = re.compile(rf"{_TEXT}|{_QUOTED}|{_NUMBER}|{_WORD}|(?P<sign>[-+*/%()\[\],:<>=!\s]+)|.")
_FORM = "A formula holds numbers, names, + - * / ^, comparisons, and functions such as max(a)."


@dataclass
class _Tree:
    """Names and texts stand in it as _0, _1 and so on, since Python forbids many as names."""

    root: ast.expr = field(default_factory=lambda: ast.Constant(0.0))
    names: dict[str, str] = field(default_factory=dict)
    texts: dict[str, str] = field(default_factory=dict)
    as_numbers: set[str] = field(default_factory=set)
    compared: list[tuple[str, str]] = field(default_factory=list)


@dataclass(frozen=True)
class Expression:
    text: str
    """With backticks around each name that would otherwise be misread."""

    @classmethod
    def read(cls, text: str, names: Collection[str], others: bool = False) -> Self:
        """Refuses what is no formula. With `others`, it may use more than these `names`."""
        if len(text) > MOST_CHARACTERS:
            raise InputError(
                f"A formula may have {MOST_CHARACTERS:,} characters, and this one has "
                f"{len(text):,}. Split it into several."
            )
        expression = cls(_with_backticks(text.strip(), names))
        for name in (name for name in expression.names if not (others or name in names)):
            raise unknown_name("name", name, names)
        return expression

    @property
    def names(self) -> list[str]:
        return list(dict.fromkeys(_tree(self.text).names.values()))

    @property
    def as_numbers(self) -> set[str]:
        """The names that it does arithmetic with."""
        return _tree(self.text).as_numbers

    @property
    def compared(self) -> list[tuple[str, str]]:
        """Each name that it compares with a text, and that text."""
        return _tree(self.text).compared

    def value(self, values: Mapping[str, Any]) -> Array:
        """Raises Unworkable. What has no value in arithmetic, such as sqrt(-1), is NaN or inf."""
        return self._value_of(_tree(self.text).root, values)

    def sides(self, values: Mapping[str, Any], fixed: set[str]) -> tuple[Array, Array] | None:
        """Both sides of the first difference, or else ratio, of a `fixed` vector and another."""
        tree = _tree(self.text)

        def is_fixed(node: ast.expr) -> bool:
            keys = (one.id for one in ast.walk(node) if isinstance(one, ast.Name))
            return fixed.issuperset(tree.names[key] for key in keys if key in tree.names)

        for sign in (ast.Sub, ast.Div):
            for node in ast.walk(tree.root):
                if isinstance(node, ast.BinOp) and isinstance(node.op, sign):
                    data, model = sorted((node.left, node.right), key=is_fixed, reverse=True)
                    if is_fixed(data) and not is_fixed(model):
                        both = self._value_of(data, values), self._value_of(model, values)
                        if both[0].size == both[1].size > 1:
                            return both
        return None

    def _value_of(self, node: ast.expr, values: Mapping[str, Any]) -> Array:
        tree, own = _tree(self.text), {}
        for key, name in tree.names.items():
            if (value := values.get(name)) is None:
                raise Unworkable(f"the call has no {name!r}")
            if name in tree.as_numbers:
                value = None if isinstance(value, str) else as_floats(value)
            if value is None:
                raise Unworkable(f"{name!r} is {values[name]!r:.60}, which is no real number")
            own[key] = value
        with np.errstate(all="ignore"):
            return _value(node, own | tree.texts)


def _with_backticks(text: str, names: Collection[str]) -> str:
    """A name such as flow-rate is that name, unless it could also be arithmetic on others."""
    odd = [name for name in names if not re.fullmatch(r"[^\W\d]\w*", name) and name in text]
    odd = [name for name in odd if not re.fullmatch(_NUMBER, name)]
    known = "|".join(map(re.escape, sorted([*odd, *CONSTANTS], key=len, reverse=True)))

    def quoted(match: re.Match[str]) -> str:
        if not (name := match["name"]):
            return match[0]
        if name in CONSTANTS:  # a slip for the variable E must not pass for 2.718
            return f"`{name}`" if name in map(str.lower, names) else name
        words = re.findall(r"[^\W\d]\w*", name)
        if re.search(r"[-+*/^]", name) and words and all(word in names for word in words):
            raise InputError(
                f"{name} could be one name or arithmetic. Write `{name}` in backticks for the "
                "name, or put spaces around the sign."
            )
        return f"`{name}`"

    return re.sub(rf"{_TEXT}|{_QUOTED}|(?<![\w.])(?P<name>{known})(?!\w)", quoted, text)


@functools.lru_cache(maxsize=4096)
def _tree(text: str) -> _Tree:
    tree = _Tree()

    def for_python(token: re.Match[str]) -> str:
        key = f"_{len(tree.names) + len(tree.texts)}"
        if token["called"]:
            if (function := token["word"].lower()) not in FUNCTIONS:
                raise unknown_name("function", token["word"], FUNCTIONS)
            return f" {function}("
        if token["number"] or token["word"] in CONSTANTS:
            number = CONSTANTS.get(token[0]) or float(re.sub("[dD]", "e", token[0]))
            if math.isinf(number):
                raise InputError(f"The number {token[0]:.30} is too large.")
            return f" {number!r} "
        if name := token["quoted"] or token["word"]:
            tree.names[key] = name
        elif token["text"]:
            tree.texts[key] = token["text"][1:-1]
        elif token["sign"] or token[0] in _TYPED:
            return _TYPED.get(token[0]) or re.sub(r"\s", " ", token[0])
        else:
            raise InputError(f"{token[0]!r} has no meaning in {text!r:.80}. {_FORM}")
        return f" {key} "

    try:
        tree.root = ast.parse(_TOKEN.sub(for_python, text).strip(), mode="eval").body
        _check(tree.root, tree, MOST_DEPTH)
    except (RecursionError, MemoryError):
        raise InputError(
            f"The formula has more than {MOST_DEPTH} terms in a row or brackets within each "
            "other. Split it into several."
        ) from None
    except SyntaxError as error:
        bracket = re.search("never closed|unmatched|does not match|nested", error.msg)
        cause = "Its brackets do not pair up, or nest too deeply." if bracket else _FORM
        if re.search(r"\d,\d", text) and not bracket:
            cause += " Write numbers with a decimal point."
        raise InputError(f"{text!r:.80} cannot be read. {cause}") from None
    return tree


def _check(node: ast.expr, tree: _Tree, depth: int) -> None:
    if not depth:
        raise RecursionError
    inner: list[ast.expr] = []
    match node:
        case ast.Constant(float()):
            pass
        case ast.Name(key) if key in tree.names:
            tree.as_numbers.add(tree.names[key])
        case ast.UnaryOp(sign, operand) if type(sign) in OPERATORS:
            inner = [operand]
        case ast.BinOp(left, sign, right) if type(sign) in OPERATORS:
            inner = [left, right]
        case ast.Compare(ast.Name(a), [ast.Eq() | ast.NotEq()], [ast.Name(b)]) if (
            len({a, b} & tree.texts.keys()) == 1
        ):
            name, text = (b, a) if a in tree.texts else (a, b)
            tree.compared.append((tree.names[name], tree.texts[text]))
        case ast.Compare(left, _, others):
            inner = [left, *others]
        case ast.List([_, *_] as items):
            inner = items
        case ast.Subscript(vector, place):
            inner = [vector, *(one for part in _places(place) for one in _ends(part) if one)]
        case ast.Call(ast.Name(name), operands, []) if name in FUNCTIONS:
            _, fewest, most = FUNCTIONS[name]
            if not fewest <= len(operands) <= most:
                count = f"{fewest}" + ("" if most == fewest else " or more" * (most > 2) or " or 2")
                raise InputError(f"{name}() takes {count} argument(s), not {len(operands)}.")
            inner = operands
        case _:
            raise SyntaxError("")
    for one in inner:
        _check(one, tree, depth - 1)


def _places(place: ast.expr) -> list[ast.expr]:
    return place.elts if isinstance(place, ast.Tuple) else [place]


def _ends(part: ast.expr) -> list[ast.expr | None]:
    return [part.lower, part.upper, part.step] if isinstance(part, ast.Slice) else [part]


def _value(node: ast.expr, values: Mapping[str, Any]) -> Array:
    def of(inner: ast.expr) -> Array:
        return _value(inner, values)

    def place(part: ast.expr, vector: Array) -> Any:
        if isinstance(part, ast.Slice):
            return slice(*(end and of(end) for end in _ends(part)))
        if np.isnan(own := of(part)).any():
            raise Unworkable("what stands in [brackets] is NaN")
        # Comparisons give ones and zeros, also under a name or multiplied with each other.
        is_mask = own.ndim and len(own) in vector.shape and np.isin(own, (0, 1)).all()
        if isinstance(part, ast.Compare) or (is_mask and not isinstance(part, ast.List)):
            return own != 0
        return own

    found: Any
    match node:
        case ast.Constant(number):
            found = number
        case ast.Name(key):
            found = values[key]
        case ast.UnaryOp(sign, operand):
            found = OPERATORS[type(sign)](of(operand))
        case ast.BinOp(left, sign, right):
            found = OPERATORS[type(sign)](of(left), of(right))
        case ast.Compare(ast.Name(a), [test], [ast.Name(b)]) if any(
            isinstance(values[key], str) for key in (a, b)
        ):
            found = (str(values[a]) == str(values[b])) == isinstance(test, ast.Eq)
        case ast.Compare(left, tests, others):
            sides = [of(left), *map(of, others)]
            each = (OPERATORS[type(test)](*sides[i : i + 2]) for i, test in enumerate(tests))
            found = functools.reduce(OPERATORS[ast.Mult], each)
        case ast.List(items):
            found = joined(*map(of, items))
        case ast.Subscript(vector, places):
            found = picked(whole := of(vector), [place(part, whole) for part in _places(places)])
        case ast.Call(ast.Name(name), operands):
            found = FUNCTIONS[name].apply(*map(of, operands))
    return np.asarray(found, dtype=float)
