"""Made-up problems whose fronts are known, and a front by brute force."""

import numpy as np

from hybridplug import Choice, Integer, Real

BEAM = {"width": (0.5, 4.0), "height": (0.5, 4.0)}
MIXED = {
    "height": Real(0.5, 4.0, log=True),
    "ribs": Integer(1, 4),
    "alloy": Choice(["lead", "steel", "titanium"]),
}
BOTH = ["mass", "sag"]


def beam(x):
    """The front is as slender as the bounds allow."""
    w, h = x["width"], x["height"]
    return {"mass": w * h, "sag": 1 / (w * h**3), "stress": 6 / (w * h**2), "stiffness": w * h**3}


def ribbed(x):
    """Titanium beats the other alloys in both objectives."""
    density, modulus = {"lead": (11, 0.2), "steel": (8, 1.0), "titanium": (4, 1.2)}[x["alloy"]]
    one = beam({"width": x["ribs"], "height": x["height"]})
    return {"mass": density * one["mass"], "sag": one["sag"] / modulus}


def arc(x):
    """A concave front: the unit circle's first quarter, where x[1] is 0.3."""
    radius = 1 + (x[1] - 0.3) ** 2
    return {"a": radius * np.cos(x[0] * np.pi / 2), "b": radius * np.sin(x[0] * np.pi / 2)}


def unbeaten(F):
    """The different rows that no other beats, in order."""
    F = np.unique(np.asarray(F, dtype=float), axis=0)
    return F[[not ((row >= F).all(axis=1) & (row > F).any(axis=1)).any() for row in F]]


class Noted:
    def __init__(self, function):
        self.function, self.points, self.outputs = function, [], []

    def __call__(self, x):
        self.points.append(x.copy())
        self.outputs.append(self.function(x))
        return self.outputs[-1]

    def table(self, *names):
        return np.array([[own.get(name, np.nan) for name in names] for own in self.outputs], float)
