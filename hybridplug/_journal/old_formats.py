"""Reads formats 1 and 2, which stored each call's row of [f, g..., h...] in place of its facts.

The row still answers the question that it was made for. Named outputs and vectors answer others.
"""

import json
import re
from typing import Any

import numpy as np

from hybridplug._journal.encoding import packed, question_from
from hybridplug._journal.store import FAILED, Contents, Row, table
from hybridplug._problem import identity
from hybridplug._problem.facts import VALUE, Facts
from hybridplug._problem.points import Array
from hybridplug._problem.question import Question


def upgraded(contents: Contents, current: identity.Description | None) -> Contents:
    """The contents as format 3 holds them. `current` is the problem that resumes them, if any."""
    (stated,) = contents.problems
    old = stated.description
    if current and "limits" not in old and identity.has_same_counts(old, current):
        # Format 1 does not say what its limits were. The check of its best point will tell.
        old = old | {"limits": current["limits"]}
    X = table((row.x for row in contents.rows), len(old["lower"]))
    started = [row.phase == "start" for row in contents.rows]
    log_from_zero = 0 in np.compress(old.get("log", []), old["lower"])
    unbounded = np.isinf([old["lower"], old["upper"]]).any() or log_from_zero
    # An open or very wide range takes its scale from the guesses, which were called first.
    guesses = X[started] if any(started) else np.clip([[1.0]], old["lower"], old["upper"])
    goal = {"goal": old.get("goal", "minimize"), "output": old.get("objective"), "weights": None}
    description = old | {
        "objectives": [goal],
        "constraints": [_limit(text) for text in old.get("limits", ())],
        "guesses": guesses.tolist() if any(started) or unbounded else None,
        "labels": old.get("choices", {}),
    }
    question, rows = question_from(description), []
    answers = table((row.outputs for row in contents.rows), 1 + old["n_ieq"] + old["n_eq"])
    for row, answer in zip(contents.rows, answers, strict=True):
        facts = _facts(row, answer, contents.vectors.get(row.id, {}), question, old["n_ieq"])
        outputs, named, shapes = packed(facts.outputs, facts.arrays)
        status = row.status if row.status in FAILED else "ok"
        rows.append(row._replace(outputs=outputs, named=named, shapes=shapes, status=status))
    problems = [stated._replace(description=description)]
    return contents._replace(problems=problems, rows=rows, vectors={})


def _limit(text: str) -> dict[str, Any]:
    """Only a limit on an output can be read back, and only if its numbers were few."""
    low, subject, high = re.split(r" <= (.*) <= ", text, flags=re.DOTALL)
    try:
        lower, upper = ([float(n) for n in side.strip("[]").split(",")] for side in (low, high))
    except ValueError:
        lower, upper, subject = [-np.inf], [0.0], "a function"
    output = None if subject == "a function" or subject.endswith(" @ x") else subject
    return {"title": text, "lower": lower, "upper": upper, "output": output}


def _facts(
    row: Row, answer: Array, vectors: dict[str, Array], question: Question, n_ieq: int
) -> Facts:
    facts, goal = Facts(json.loads(row.named or "{}"), dict(vectors)), question.goal
    key = goal.stand_in("weighted residuals") if goal.checksum else goal.key
    if (residuals := facts.arrays.pop("", None)) is not None and key not in facts:
        facts.arrays[key] = residuals
    if row.status in FAILED:
        facts.mark_unfinished()
    elif np.isnan(answer[0]) and not facts.outputs:
        facts.arrays[VALUE] = answer[0, ...]
    else:
        if goal.fits:
            facts.arrays[goal.stand_in("sum of squares")] = answer[0, ...]
        elif isinstance(facts.outputs.get(goal.key, ""), str):  # such as a Decimal
            facts.put(goal.key, goal.sign * answer[0])
        facts.arrays |= question.stated_limits(answer[1:], n_ieq)
    return facts
