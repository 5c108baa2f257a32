"""A digest of the points that each preset asks for. Two checkouts that agree print the same lines.

python tests/benchmarks/points.py > points.txt
"""

import hashlib
import tempfile
import warnings
from pathlib import Path

import numpy as np
from pymoo.algorithms.soo.nonconvex.de import DE
from pymoo.problems import get_problem
from scipy.optimize import LinearConstraint

import hybridplug
from hybridplug import Choice, Integer, Real

BOX = [(-5, 4)] * 3
MIXED = {"a": Real(0.1, 9, log=True), "n": Integer(1, 6), "c": Choice(["a", "b", "c"])}
HOURS = np.linspace(0, 4, 150)


def ripples(x):
    return float(np.sum((x - 1.3) ** 2 - 3 * np.cos(4 * (x - 1.3))))


def design(p):
    mass = p["a"] * p["n"] + (p["c"] == "a")
    return {"mass": mass, "stress": np.linspace(1, 9, 120) / mass}


def decay(x):
    return x[0] * np.exp(-abs(x[1]) * HOURS) + x[2] - 2.5 * np.exp(-1.3 * HOURS) + np.sin(9 * HOURS)


def cases():
    rng = np.random.default_rng(0)
    half = LinearConstraint([[1, 1, 0]], ub=1, keep_feasible=True)
    known = [(x, ripples(x)) for x in rng.uniform(-5, 4, (12, 3))]
    limited = {"objective": "mass", "constraints": {"stress": (None, 2)}}
    yield "plain", hybridplug.minimize, ripples, {"bounds": BOX}
    yield "maximize", hybridplug.maximize, ripples, {"bounds": BOX, "x0": [1, 2, 3]}
    yield "known", hybridplug.minimize, ripples, {"bounds": BOX, "known": known}
    yield "mixed", hybridplug.minimize, design, {"bounds": MIXED, **limited}
    yield "kept", hybridplug.minimize, ripples, {"bounds": BOX, "constraints": half}
    yield "fit", hybridplug.least_squares, decay, {"bounds": BOX, "weights": 1 + HOURS}
    yield (
        "noisy",
        hybridplug.minimize,
        lambda x: ripples(x) + rng.normal(),
        {
            "bounds": BOX,
            "noisy": True,
        },
    )
    yield (
        "failing",
        hybridplug.minimize,
        lambda x: ripples(x) if x[0] > -3 else None,
        {
            "bounds": BOX,
            "on_error": "skip",
            "retries": 1,
        },
    )
    yield "pymoo", hybridplug.minimize, get_problem("g5"), {}


def show(*names, X):
    print(*names, len(X), hashlib.sha256(np.asarray(X).tobytes()).hexdigest()[:16], flush=True)


def main(folder):
    for preset in hybridplug.names("preset"):
        for name, solve, function, options in cases():
            show(
                preset, name, X=solve(function, preset, budget=120, seed=1, **options).evaluations.X
            )
        options = {"bounds": BOX, "seed": 1, "journal": folder / f"{preset}.db"}
        for budget in (50, 120):
            calls = hybridplug.minimize(ripples, preset, budget=budget, **options).evaluations
        show(preset, "extended", X=calls.X)
        path = folder / f"{preset}-lab.db"
        campaign = hybridplug.Campaign(path, bounds=BOX, algorithm=preset, budget=30, seed=1)
        while trials := campaign.ask(3):
            for trial in reversed(trials):
                campaign.tell(trial.id, ripples(trial.x))
        show(preset, "campaign", X=hybridplug.read_journal(path).X)
    study = hybridplug.compare([DE(pop_size=9), "anms"], ripples, bounds=BOX, budget=100, seeds=3)
    show("study", X=[run["x"] for run in study.runs])


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    with tempfile.TemporaryDirectory() as name:
        main(Path(name))
