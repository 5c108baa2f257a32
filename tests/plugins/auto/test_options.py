"""Choices: every option gets a try, and the best one wins at its own size."""

from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import hybridplug
from hybridplug import Choice, Integer, Real, minimize, preset

RNG = np.random.default_rng(5)
DENSITY, STRENGTH = RNG.uniform(2, 9, 12), RNG.uniform(100, 900, 12)
ROD = {"area": (0.05, 2), "metal": Choice(range(12))}
LIGHTEST = (100 * DENSITY / STRENGTH).min()
SAFE = {"objective": "mass", "constraints": {"load": (None, 1)}}


def rod(p):
    return {"mass": DENSITY[p["metal"]] * p["area"], "load": 100 / p["area"] / STRENGTH[p["metal"]]}


def fined(p):
    return rod(p)["mass"] * (1 + rod(p)["load"] ** 2)


def tried(result):
    return set(result.evaluations.columns()["metal"])


@pytest.mark.parametrize("seed", [1, 2, 3])
def test_one_call_with_each_option_tells_the_size_that_it_needs(seed):
    result = minimize(rod, bounds=ROD, budget=32, seed=seed, **SAFE)
    assert len(tried(result)) == 12
    assert result.F[0] == pytest.approx(LIGHTEST, rel=0.01)


@pytest.mark.parametrize(
    ("solve", "function", "options"),
    [
        (minimize, fined, {}),
        (minimize, fined, {"noisy": True}),
        (minimize, rod, SAFE | {"noisy": True}),
        (minimize, rod, SAFE | {"algorithm": preset("auto", batch_size=4)}),
        (minimize, rod, SAFE | {"asynchronous": True, "workers": ThreadPoolExecutor(3)}),
        (minimize, fined, {"algorithm": preset("auto", surrogate="radial-basis")}),
        (minimize, rod, {"objective": ["mass", "load"]}),
        (hybridplug.least_squares, lambda p: list(rod(p).values()), {}),
    ],
)
def test_every_option_is_tried_within_eight_calls_for_each(solve, function, options):
    assert len(tried(solve(function, bounds=ROD, budget=96, seed=1, **options))) == 12


def test_the_best_options_of_several_choices_are_found_together():
    def rods(p):
        each = [rod({"area": p[f"area{i}"], "metal": p[f"metal{i}"]}) for i in range(3)]
        return {"mass": sum(one["mass"] for one in each), "load": [one["load"] for one in each]}

    bounds = {f"{name}{i}": kind for i in range(3) for name, kind in ROD.items()}
    result = minimize(rods, bounds=bounds, budget=100, seed=1, **SAFE)
    assert result.F[0] == pytest.approx(3 * LIGHTEST, rel=0.01)


@pytest.mark.parametrize("limited", [False, True])
def test_an_option_is_judged_with_the_variables_that_only_it_has(limited):
    bounds = {
        "core": Choice(["none", "foam", "honeycomb"]),
        "skin": (0, 1),
        "density": Real(0, 1, when={"core": "foam"}),
        "cells": Integer(1, 10**4, log=True, when={"core": "honeycomb"}),
        "bolt": Choice([3, 4, 5, 6, 8, 10, 12, 16], ordered=True),
    }

    def panel(p):
        core = 1.0
        if p["core"] == "foam":
            core = 0.6 + (p["density"] - 0.8) ** 2
        elif p["core"] == "honeycomb":
            core = 0.2 + 0.3 * np.log10(p["cells"] / 3) ** 2
        return {
            "mass": core + (p["skin"] - 0.3) ** 2 + np.log(p["bolt"] / 5) ** 2,
            "load": p["skin"],
        }

    goal = SAFE if limited else {"objective": "mass"}
    result = minimize(panel, bounds=bounds, budget=120, seed=1, **goal)
    assert {
        "core": "honeycomb",
        "skin": pytest.approx(0.3, abs=0.02),
        "cells": 3,
        "bolt": 5,
    } == result.X
    points = [tuple(point.items()) for point in result.evaluations.points()]
    assert len(set(points)) == len(points)
