"""The made-up problems whose journals release 0.2.0 wrote into this folder."""

import numpy as np
from scipy.optimize import LinearConstraint

from hybridplug import Choice, Real

HOURS = np.linspace(0, 4, 120)
MEASURED = 2.5 * np.exp(-1.3 * HOURS) + 0.02 * np.sin(40 * HOURS)


def beam(p):
    if p["wall"] > 3.7:
        raise RuntimeError("no mesh")
    strength = p["wall"] * p["height"] * {"steel": 2.0, "alu": 1.0}[p["alloy"]]
    sag = np.nan if p["height"] < 1.2 else 9 / strength
    return {"life": 50 - strength, "sag": sag, "stress": np.linspace(1, 40, 110) / strength}


def decay(x):
    return x[0] * np.exp(-x[1] * HOURS) - MEASURED


def beam_options(sag=2.0, stress=(None, 12)):
    slender = {"type": "ineq", "fun": lambda p: p["height"] - p["wall"] + 2}
    return {
        "bounds": {"wall": Real(0.5, 4), "height": (1, 5), "alloy": Choice(["steel", "alu"])},
        "objective": "life",
        "constraints": [
            LinearConstraint([[1, 1, 0]], ub=8),
            slender,
            {"sag": (None, sag), "stress": stress},
        ],
    }


DECAY = {"bounds": [(0, 9), (0, 4)], "weights": 1 + HOURS}

# The journal and the study of format 3 are of a later release.
SHELF = {"wall": Real(0.5, 4), "alloy": Choice(["steel", "alu"])}


def shelf(p):
    return {"mass": p["wall"] * (1 + (p["alloy"] == "steel")), "sag": 1 / p["wall"]}
