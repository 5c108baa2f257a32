"""A question in plain data, as journals and studies store it, and how two such differ."""

import re
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from hybridplug._problem.batch import Layout
from hybridplug._problem.domain import Domain
from hybridplug._problem.question import Question

Description = dict[str, Any]


def describe(question: Question) -> Description:
    """A stored description lacks the keys that the release which wrote it did not know."""
    domain, goal = question.domain, question.goal
    names = domain.headings
    when = {
        names[i]: {names[j]: [domain.labels[j][k] for k in places] for j, places in own.items()}
        for i, own in domain.when.items()
    }
    return {
        "name": question.name,
        "variables": names,
        "lower": domain.lower.tolist(),
        "upper": domain.upper.tolist(),
        "integer": domain.integer.tolist(),
        **counts(question.layout()),
        "named": domain.named,
        "step": domain.step.tolist(),
        "log": domain.log.tolist(),
        "choices": {names[i]: list(labels) for i, labels in domain.labels.items()},
        **({"ordered": [names[i] for i in domain.ordered]} if domain.ordered else {}),
        **({"when": when} if when else {}),
        "goal": [*goal.directions.values()] or goal.kind,
        "weights": goal.checksum,
        "objective": [*goal.directions] or goal.output,
        "limits": [str(constraint) for constraint in question.constraints],
        **({"formulas": question.formulas.summary} if question.formulas else {}),
    }


def domain_from(stored: Mapping[str, Any]) -> Domain:
    names = stored["variables"]
    return Domain(
        np.array(stored["lower"]),
        np.array(stored["upper"]),
        stored["integer"],
        step=stored.get("step", 0.0),
        log=stored.get("log", False),
        options={names.index(name): own for name, own in stored.get("choices", {}).items()},
        ordered=[names.index(name) for name in stored.get("ordered", ())],
        when={names.index(name): own for name, own in stored.get("when", {}).items()},
        names=names,
        named=stored.get("named", False),
    )


def needs_format_4(stored: Mapping[str, Any]) -> bool:
    """Whether it has variables that a reader of earlier journals or studies would misread."""
    has_log_integer = np.logical_and(stored["integer"], stored.get("log", False)).any()
    return bool(has_log_integer or stored.keys() & {"ordered", "when"})


def counts(layout: Layout) -> Description:
    return {"n_ieq": layout.n_ieq, "n_eq": layout.n_eq, "sized": layout.settled}


def other_variables(old: Mapping[str, Any], new: Mapping[str, Any]) -> str | None:
    """Why the old points are no points of the new problem, whatever its bounds."""
    if len(old["lower"]) != len(new["lower"]):
        return f"it has {len(old['lower'])} variables, and this one {len(new['lower'])}"
    names = new["variables"]
    if new.get("named") and old.get("named", True) and old["variables"] != names:
        return f"its variables are {old['variables']!s:.200}, not {names!s:.200}"
    for name, was, now in zip(names, old["integer"], new["integer"], strict=True):
        if was != now:
            return f"its integer variables differ: {name} is {'' if was else 'not '}one"
        if "choices" in old and (name in old["choices"]) != (name in new["choices"]):
            return f"its variable {name!r} is {'a' if name in old['choices'] else 'no'} choice"
        if name in old.get("ordered", ()) and name in new.get("ordered", ()):
            a, b = old["choices"][name], new["choices"][name]
            if [label for label in a if label in b] != [label for label in b if label in a]:
                return f"the options of {name!r} have the order {a!s:.200}, not {b!s:.200}"
    return None


def changes(old: Mapping[str, Any], new: Mapping[str, Any]) -> list[str]:
    """How the question about the same variables has changed, in words."""
    was, now = old.get("formulas", {}), new.get("formulas", {})
    return [
        *goal_changes(old, new),
        *(f"the formula {name} is gone" for name in was if name not in now),
        *(f"the formula {name} is new" for name in now if name not in was),
        *_limit_changes(old, new),
        *_range_changes(old, new),
    ]


def goal_changes(old: Mapping[str, Any], new: Mapping[str, Any]) -> Iterator[str]:
    if (was := _goal_text(old)) != (now := _goal_text(new)):
        yield f"the goal was {was} and is {now}"
    elif old.get("weights") != new.get("weights"):
        yield "the weights have changed"
    for name, text in new.get("formulas", {}).items():
        if (before := old.get("formulas", {}).get(name, text)) != text:
            yield f"the formula {name} was {before:.100} and is {text:.100}"


def _goal_text(described: Mapping[str, Any]) -> str:
    kinds, names = described.get("goal", "minimize"), described.get("objective") or ""
    pairs = zip(kinds, names, strict=True) if isinstance(kinds, list) else [(kinds, names)]
    return ", ".join(f"{kind}({name})" for kind, name in pairs)


def has_same_counts(old: Mapping[str, Any], new: Mapping[str, Any]) -> bool:
    """Whether the two can have equally many inequalities, and equalities."""
    sized = old.get("sized", True) and new.get("sized", True)
    return all(old[k] == new[k] or (not sized and old[k] and new[k]) for k in ("n_ieq", "n_eq"))


def _limit_changes(old: Mapping[str, Any], new: Mapping[str, Any]) -> Iterator[str]:
    now = new.get("limits", [])
    was = old.get("limits", now)
    gone, added = ("; ".join(one for one in a if one not in b) for a, b in ((was, now), (now, was)))
    gone, added = (re.sub(r"-inf <= | <= inf\b", "", text) for text in (gone, added))
    if gone and added:
        yield f"the limit {gone:.300} has become {added:.300}"
    elif was != now:
        what = f"the limit {gone or added:.300} is {'gone' if gone else 'new'}"
        yield what if gone or added else "the limits differ in their order or number"
    elif not has_same_counts(old, new):
        yield "the number of inequality or equality constraints has changed"
    for key in ("equality_tolerance", "noisy"):
        if key in old and key in new and old[key] != new[key]:
            yield f"{key}={old[key]} has become {new[key]}"


def _condition(described: Mapping[str, Any], name: str) -> dict[str, set[Any]]:
    return {choice: set(own) for choice, own in described.get("when", {}).get(name, {}).items()}


def _range_changes(old: Mapping[str, Any], new: Mapping[str, Any]) -> Iterator[str]:
    aspects = {"lower": "lower bound", "upper": "upper bound", "step": "step"}
    for i, name in enumerate(new["variables"]):
        if _condition(old, name) != _condition(new, name):
            yield f"the when of {name} has changed"
        if (name in old.get("ordered", ())) != (is_ordered := name in new.get("ordered", ())):
            yield f"{name} is {'now' if is_ordered else 'no longer'} ordered"
        if name in old.get("choices", {}):
            options = old["choices"][name], new["choices"][name]
            for verb, (a, b) in (("lost", options), ("gained", options[::-1])):
                if labels := [repr(label) for label in a if label not in b]:
                    yield f"{name} has {verb} the option {', '.join(labels):.200}"
            continue
        for key, aspect in aspects.items():
            if key in old and old[key][i] != new[key][i]:
                yield f"the {aspect} of {name} was {old[key][i]:.12g} and is {new[key][i]:.12g}"
