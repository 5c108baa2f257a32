"""What a reader must know before trusting a study's tables."""

import re
from collections import Counter

import numpy as np

from hybridplug._study.findings import Findings
from hybridplug._study.records import FIRST_RELEASE, ProblemPlan

# How near the centre an optimum counts as lying there, as a share of each range.
AT_CENTRE = 1e-6


def centre_warnings(study: Findings) -> list[str]:
    ends: dict[str, list[tuple[float, float, list[float]]]] = {}
    for run in study.runs:
        if run["f"] is not None:
            ends.setdefault(run["problem"], []).append((run["cv"], run["f"], run["x"]))
    known, found = [], []
    for problem in study.plan.problems:
        if any(_is_centre(problem, x) for x in problem.solutions):
            known.append(problem.name)
        elif not (problem.solutions or problem.objectives) and (own := ends.get(problem.name)):
            best = min(own, key=lambda end: (end[0], problem.sign * end[1]))
            found += [problem.name] * _is_centre(problem, best[2])
    return [
        f"Warning: {what} {', '.join(names)} is the centre of the box. Some algorithms try the "
        f"centre first or drift towards it, so a win there says nothing about them. {way}"
        for names, what, way in (
            (
                known,
                "the optimum of",
                "Move the optimum; benchmarks have the option shift for that.",
            ),
            (found, "the best point found on", "Choose bounds that are not centred on it."),
        )
        if names
    ]


def release_notes(study: Findings) -> list[str]:
    """One line for the algorithms whose runs were not all made by the plan's release."""
    made: dict[str, Counter[str | None]] = {}
    for record in study.records.values():
        made.setdefault(record.algorithm, Counter())[record.release] += 1
    alike: dict[str, list[str]] = {}
    for name, counts in made.items():
        if set(counts) != {study.plan.release}:
            shares = (f"{n:,} by {release or FIRST_RELEASE}" for release, n in counts.items())
            how = "by different releases" if len(counts) > 1 else "by another release"
            alike.setdefault(f"{how} of hybridplug: {', '.join(shares)}", []).append(name)
    return [
        f"Note: the runs of {', '.join(names)} were made {how}. A release can change how an "
        "algorithm searches, 'auto' above all. To judge one release alone, use a new file."
        for how, names in alike.items()
    ]


def cautions(study: Findings) -> list[str]:
    unused = (
        f"Note: a study does not use these settings of {problem.name}: {', '.join(problem.unused)}."
        for problem in study.plan.problems
        if problem.unused
    )
    return [*centre_warnings(study), *release_notes(study), *unused]


def likeness(message: str) -> str:
    """What failures of one kind share: the message without its numbers and folders."""
    # An exit code names a cause, and not a point.
    numbers = r"(?<!code )(?<!status )(?<!signal )(?<!errno )(?<![\d.])"
    numbers += r"(?:0x[\da-f]+|[-+]?\d+\.?\d*(?:e[-+]?\d+)?)"
    text = re.sub(r"[^\s'\"]*[/\\]", "", message.lower()[:2000])
    return re.sub(r"\s*#[\s,#]*", "#", re.sub(numbers, "#", text))


def _is_centre(problem: ProblemPlan, x: list[float]) -> bool:
    table = np.array([problem.lower, problem.upper, x])
    free = (table[0] < table[1]) & ~np.isin(problem.variables, list(problem.choices))
    with np.errstate(all="ignore"):
        low, high, at = np.where(problem.log, np.log(table), table)[:, free]
        return bool(free.any() and (np.abs((at - low) / (high - low) - 0.5) <= AT_CENTRE).all())
