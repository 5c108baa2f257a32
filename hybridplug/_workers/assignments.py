"""Reads from a module's source where its names get their values, which the values do not tell."""

import ast
import functools
import inspect
import re
import sys
from collections.abc import Iterable, Iterator
from contextlib import suppress
from typing import NamedTuple

from hybridplug._workers.namespaces import kind_of, look_up


class Assignment(NamedTuple):
    module: str
    name: str
    """A global, an attribute or a key."""
    value: ast.expr
    function: ast.FunctionDef | None
    """None if it is made at import, or as an object is created."""

    def is_call_of(self, pattern: str) -> bool:
        callee = ast.unparse(self.value.func) if isinstance(self.value, ast.Call) else ""
        return bool(re.search(f"{pattern}$", f"{callee}("))


def source_with_callees(module: str, function: ast.FunctionDef) -> str:
    """Its text, and that of the user's functions and classes that it calls by name."""
    texts = [ast.unparse(function)]
    for name in set(re.findall(r"([\w.]+)\(", texts[0])):
        with suppress(Exception):  # not a global, or not written in Python
            callee = look_up((module, *name.split(".")))
            if kind_of(callee.__module__) == "own":
                texts.append(inspect.getsource(callee))
    return "\n".join(texts)


def assignments(modules: Iterable[str], pattern: str) -> list[Assignment]:
    """To save time, only in the modules whose text has the pattern."""
    found: list[Assignment] = []
    for module in modules:
        with suppress(Exception):  # it may be compiled, or half edited
            if re.search(pattern, source := inspect.getsource(sys.modules[module])):
                found += _parsed(module, source)
    return found


@functools.lru_cache
def _parsed(module: str, source: str) -> list[Assignment]:
    def within(node: ast.AST, function: ast.FunctionDef | None) -> Iterator[Assignment]:
        if isinstance(node, ast.FunctionDef):
            function = node
        if isinstance(node, ast.Assign | ast.AnnAssign) and node.value:
            later = function if function and not function.name.endswith("init__") else None
            for target in node.targets if isinstance(node, ast.Assign) else [node.target]:
                for name, value in _bound(target, node.value, function):
                    yield Assignment(module, name, value, later)
        elif not isinstance(node, ast.expr):
            if isinstance(node, ast.For) and not function:
                for name, value in _bound(node.target, node.iter, None):
                    yield Assignment(module, name, value, None)
            for child in ast.iter_child_nodes(node):
                yield from within(child, function)

    return list(within(ast.parse(source), None))


def _bound(
    target: ast.expr, value: ast.expr, function: ast.FunctionDef | None
) -> Iterator[tuple[str, ast.expr]]:
    match target:
        case ast.Tuple(elts=parts):
            values = value.elts if isinstance(value, ast.Tuple) else [value] * len(parts)
            for part, its_value in zip(parts, values, strict=False):
                yield from _bound(part, its_value, function)
        case ast.Attribute(attr=name) | ast.Subscript(slice=ast.Constant(value=str(name))):
            yield name, value
        case ast.Name(id=name) if function is None or name in _globals_of(function):
            yield name, value


@functools.lru_cache(1)
def _globals_of(function: ast.FunctionDef) -> set[str]:
    return {name for one in ast.walk(function) if type(one) is ast.Global for name in one.names}
