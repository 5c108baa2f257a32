"""Coordinates in which distances mean something, also for integers and choices."""

import numpy as np

from hybridplug import Search
from hybridplug_plugins._shared import Array, bounced
from hybridplug_plugins._thresholds import Fitting


class Coding:
    """Ordered variables keep their axis, and come first. Each option of a choice gets a code."""

    def __init__(self, search: Search) -> None:
        self.steps, self.rng, self.centred = search.steps, search.rng, search.centred
        self.cells = search.cells
        self.whole = np.flatnonzero(self.steps)
        self.unordered = search.unordered
        self.ordered = np.flatnonzero(~self.unordered)
        self.codes = {
            int(axis): self._codes(round(1 / self.steps[axis]))
            for axis in np.flatnonzero(self.unordered)
        }
        self.dim = len(self.ordered) + sum(codes.shape[1] for codes in self.codes.values())

    def _codes(self, count: int) -> Array:
        if count <= Fitting.WIDEST_CODE:
            return Fitting.CODE_LENGTH * np.eye(count)
        codes = self.rng.standard_normal((count, Fitting.WIDEST_CODE))
        return Fitting.CODE_LENGTH * codes / np.linalg.norm(codes, axis=1)[:, None]

    def snap(self, X: Array) -> Array:
        """The points inside the box, with each integer and choice at the middle of its cell."""
        inside = np.minimum(np.maximum(X, 0.0), 1.0)
        return self.centred(inside) if len(self.whole) else inside

    def keys(self, X: Array) -> list[int]:
        """Equal for points that are one and the same to the objective."""
        return [hash(x.tobytes()) for x in self.snap(X)]

    def encode(self, X: Array) -> Array:
        """The coordinates of snapped points."""
        if not self.codes:
            return X
        coded = [codes[(X[:, i] * len(codes)).astype(int)] for i, codes in self.codes.items()]
        return np.hstack([X[:, self.ordered], *coded])

    def moves(self, offsets: Array) -> Array:
        """Offsets of the coordinates as moves in the unit box, which leave the choices alone."""
        if not self.codes:
            return offsets
        moves = np.zeros((len(offsets), len(self.steps)))
        moves[:, self.ordered] = offsets[:, : len(self.ordered)]
        return moves

    def stir(self, X: Array, share: float) -> Array:
        """In about this share of the points, move an integer by one or make another choice."""
        if len(self.whole):
            shape = len(X), len(self.whole)
            stirred = self.rng.random(shape) < share / len(self.whole)
            old, cells = self.centred(X)[:, self.whole], self.cells(X)[:, self.whole]
            new = old + bounced(old, np.copysign(cells, self.rng.random(shape) - 0.5))
            new = np.where(self.unordered[self.whole], self.rng.random(shape), new)
            X[:, self.whole] = np.where(stirred, new, X[:, self.whole])
        return self.snap(X)
