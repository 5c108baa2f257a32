"""Describes a problem in plain data, so that a journal or study can tell its own from another."""

import zlib
from collections.abc import Iterator, Mapping
from typing import Any

from hybridplug._problem.objective import Objective

Description = dict[str, Any]


def describe(objective: Objective) -> Description:
    domain, function, weights = objective.domain, objective.function, objective.goal.weights
    layout, names = objective.layout(), objective.names
    return {
        "name": str(objective.problem.name()),
        "variables": names,
        "lower": domain.lower.tolist(),
        "upper": domain.upper.tolist(),
        "integer": domain.integer.tolist(),
        "n_ieq": layout.n_ieq,
        "n_eq": layout.n_eq,
        "sized": layout.settled,
        "named": domain.named,
        "step": domain.step.tolist(),
        "log": domain.log.tolist(),
        "choices": {names[i]: list(labels) for i, labels in domain.labels.items()},
        "goal": objective.goal.kind,
        "weights": None
        if weights is None
        else f"CRC {zlib.crc32(weights.astype('<f8').tobytes()):08x}",
        "objective": function.objective if function else None,
        "limits": [str(constraint) for constraint in objective.constraints],
    }


def difference(recorded: Mapping[str, Any], current: Mapping[str, Any]) -> str | None:
    """How two descriptions differ in what gives recorded values their meaning."""
    return variables_difference(recorded, current) or next(
        _output_differences(recorded, current), None
    )


def variables_difference(recorded: Mapping[str, Any], current: Mapping[str, Any]) -> str | None:
    """A choice may gain options, and change their order."""
    if len(recorded["lower"]) != len(current["lower"]):
        return f"it has {len(recorded['lower'])} variables, and this one {len(current['lower'])}"
    names, choices = current["variables"], current.get("choices", {})
    if current.get("named") and recorded.get("named", True) and recorded["variables"] != names:
        return f"its variables are {recorded['variables']!s:.200}, not {names!s:.200}"
    for name, labels in recorded.get("choices", {}).items():
        if lost := [label for label in labels if label not in choices.get(name, ())]:
            return f"its variable {name!r} also has the option {lost[0]!r}"
    aspects = {
        "lower": "lower bounds",
        "upper": "upper bounds",
        "integer": "integer variables",
        "step": "steps",
    }
    for key, aspect in aspects.items():
        was, now = recorded.get(key, current.get(key)), current.get(key, recorded.get(key))
        for name, old, new in zip(names, was or (), now or (), strict=False):
            if old != new and name not in recorded.get("choices", {}):
                return f"its {aspect} differ: {name} has {old}, not {new}"
    return None


def _output_differences(recorded: Mapping[str, Any], current: Mapping[str, Any]) -> Iterator[str]:
    if (was := recorded.get("goal", "minimize")) != (now := current.get("goal", "minimize")):
        yield f"it was made by {was}(), not by {now}()"
    for key, kind in (("n_ieq", "inequality"), ("n_eq", "equality")):
        sized = recorded.get("sized", True) and current.get("sized", True)
        if recorded[key] != current[key] and (sized or not (recorded[key] and current[key])):
            yield f"its number of {kind} constraints is {recorded[key]}, not {current[key]}"
    for key, aspect in {
        "objective": "objective is",
        "weights": "weights are",
        "limits": "limits are",
    }.items():
        if key in recorded and key in current and recorded[key] != current[key]:
            yield f"its {aspect} {recorded[key]!r:.300}, not {current[key]!r:.300}"


def about_calls(description: Mapping[str, Any]) -> dict[str, Any]:
    """What `Evaluations` needs to know of the problem."""
    limits = description.get("limits")
    return {
        "variables": tuple(description["variables"]),
        "choices": {name: tuple(labels) for name, labels in description.get("choices", {}).items()},
        "objective": description.get("objective"),
        "maximized": description.get("goal") == "maximize",
        "named": description.get("named", False),
        "integer": tuple(description["integer"]),
        "limits": None if limits is None else tuple(limits),
    }
