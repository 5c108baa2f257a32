"""Keeps runs in a git-ignored folder, or where HYBRIDPLUG_REAL_CACHE points: one file a run."""

import functools
import json
import os
from pathlib import Path

import numpy as np

from tests.benchmarks.peers.cache import own_key as own_key

from . import measure
from .suites import SUITES

FOLDER = Path(os.environ.get("HYBRIDPLUG_REAL_CACHE") or Path(__file__).parent / ".real_cache")


def kept(name, compute):
    """What is stored under this name. If nothing is, what `compute` gives, or None without it."""
    path = FOLDER / f"{name}.json"
    if not path.exists():
        if compute is None:
            return None
        text = json.dumps(compute())
        path.parent.mkdir(parents=True, exist_ok=True)
        path.with_suffix(f".{os.getpid()}").write_text(text)
        path.with_suffix(f".{os.getpid()}").replace(path)
    return json.loads(path.read_text())


def lucky(kind, problem):
    """The value of a lucky guess, and the number of variables."""
    return kept(
        f"lucky/{kind}-{problem.name}-{problem.best!r}",
        lambda: (measure.lucky_guess(problem), len(problem.case.lower)),
    )


def levels(suite_name, problem):
    """The values of a problem's 13 targets, and its number of variables."""
    suite = SUITES[suite_name]
    guess, dim = lucky(suite.kind, problem)
    return suite.measure.targets(problem.best, guess), dim


def runs(key, solver, suite_name, problems, seeds):
    """{(problem's name, seed): run with its curve}. Without a solver, only what is stored."""
    suite, found = SUITES[suite_name], {}
    for seed in seeds:
        for problem in problems:
            targets, dim = levels(suite_name, problem)
            # Going on a little past the last target keeps a run valid if the best value is revised.
            enough = problem.best + (targets[-1] - problem.best) / 10
            settings = suite.measure.digits, seed, enough, suite.measure.calls
            compute = functools.partial(measure.run, solver, problem, *settings)
            if run := kept(f"{key}/{suite_name}-{problem.name}-{seed}", solver and compute):
                curve = suite.measure.curve(run["trace"], np.array(targets), dim)
                found[problem.name, seed] = run | {"curve": curve}
    return found
