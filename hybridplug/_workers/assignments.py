"""Reads from a module's source where its names get their values, which the values do not tell."""

import ast
import functools
import inspect
import re
import sys
from collections.abc import Iterable, Iterator
from contextlib import suppress
from typing import NamedTuple

NUMBER_OF_PROCESS = r"(os\.(open|pipe|dup)|\bid|\.fileno|addressof|mkstemp)\("
SCRATCH_NAME = r"(mk[ds]?temp|TemporaryDirectory|uuid[14]|getpid)\("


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
