"""Facts and questions in the forms that a journal stores. See docs/journal.md."""

import functools
import json
import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from hybridplug._problem import identity
from hybridplug._problem.constraints import Constraint, with_keys
from hybridplug._problem.facts import Facts, Sizes
from hybridplug._problem.formulas import Formulas
from hybridplug._problem.goal import Goal
from hybridplug._problem.points import Array
from hybridplug._problem.question import Question

# Most calls of a run have the same shapes.
_shapes_as_text = functools.lru_cache(maxsize=64)(json.dumps)


def packed(outputs: Mapping[str, Any], arrays: Mapping[str, Array]) -> tuple[bytes, str, str]:
    """The columns outputs, named and shapes."""
    stored = [as_stored(array) for array in arrays.values()]
    shapes = tuple((name, a.shape, a.dtype.str) for name, a in zip(arrays, stored, strict=True))
    named = json.dumps(outputs) if outputs else ""
    return b"".join(array.tobytes() for array in stored), named, _shapes_as_text(shapes)


def unpacked(data: bytes, named: str, shapes: str) -> Facts:
    facts = Facts(json.loads(named) if named else {})
    for name, shape, kind, start in _places(shapes):
        facts.arrays[name] = np.ndarray(shape, kind, data, start)
    return facts


def as_stored(array: Array) -> Array:
    return array.astype("<c16" if array.dtype.kind == "c" else "<f8", copy=False)


@functools.lru_cache(maxsize=64)
def _places(shapes: str) -> list[tuple[str, tuple[int, ...], Any, int]]:
    places, start = [], 0
    for name, shape, kind in json.loads(shapes):
        size = {"<f8": 8, "<c16": 16}[kind]
        places.append((name, tuple(shape), np.dtype(kind), start))
        start += size * math.prod(shape)
    return places


def question_as_data(question: Question) -> identity.Description:
    goal = question.goal
    return identity.describe(question) | {
        "objectives": [
            {"goal": one.kind, "output": one.output, "weights": _list(one.weights)}
            for one in goal.parts or [goal]
        ],
        "constraints": [
            {"title": c.title, "lower": _list(c.lower), "upper": _list(c.upper), "output": c.output}
            | {"matrix": _matrix_as_data(c.matrix), "rule": c.rule, "keep_feasible": c.kept}
            for c in question.constraints
        ],
        "guesses": _list(question.guesses),
        "equality_tolerance": question.tolerance,
        "noisy": question.noisy,
        **({} if question.data is None else {"data": _list(question.data)}),
        **({"definitions": question.formulas.as_data()} if question.formulas else {}),
    }


def question_from(stored: Mapping[str, Any]) -> Question:
    """The question that a journal holds. It can judge the journal's calls, and make none."""
    domain = identity.domain_from(stored)
    constraints = [
        Constraint(
            one["title"],
            np.array(one["lower"], dtype=float),
            np.array(one["upper"], dtype=float),
            matrix=_matrix_from(one.get("matrix"), domain.n_var),
            output=one["output"],
            rule=one.get("rule"),
            kept=one.get("keep_feasible", False),
            text=text,
        )
        for one, text in zip(stored["constraints"], stored.get("limits", ()), strict=True)
    ]
    goals = [
        Goal(one["goal"], _array(one["weights"]), one["output"], stored.get("weights"))
        for one in stored["objectives"]
    ]
    return Question(
        stored["name"],
        domain,
        Goal.of_all(goals),
        with_keys(constraints),
        Sizes(0, 0) if constraints else Sizes(stored["n_ieq"], stored["n_eq"]),
        _array(stored["guesses"]),
        stored.get("equality_tolerance", Question.tolerance),
        stored.get("noisy", False),
        Formulas.from_data(stored.get("definitions", {})),
        _array(stored.get("data")),
    )


def _list(array: Array | None) -> Any:
    return None if array is None else array.tolist()


def _array(listed: Any) -> Array | None:
    return None if listed is None else np.array(listed, dtype=float)


def _matrix_as_data(matrix: Any) -> Any:
    """In its own form, since a sparse product rounds otherwise than a dense one."""
    if not hasattr(matrix, "indptr"):
        return _list(matrix)
    return {part: _list(getattr(matrix, part)) for part in ("data", "indices", "indptr")}


def _matrix_from(stored: Any, n_var: int) -> Any:
    if not isinstance(stored, dict):
        return _array(stored)
    from scipy.sparse import csr_array

    return csr_array(tuple(stored.values()), shape=(len(stored["indptr"]) - 1, n_var))
