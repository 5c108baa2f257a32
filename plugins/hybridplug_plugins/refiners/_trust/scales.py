"""Logarithmic scales for variables and outputs, which straighten powers and exponentials."""

import math
from collections.abc import Mapping
from numbers import Real

import numpy as np

from hybridplug import Search
from hybridplug_plugins._shared import Array, Indices
from hybridplug_plugins._thresholds import TaylorFit

_GRID = np.linspace(0, 1, 7)


class AxisScales:
    """The axes whose variable keeps one sign, and where on them the variable would be zero."""

    def __init__(self, search: Search, axes: Indices) -> None:
        low, middle, high = (row[axes] for row in _ends(search))
        edge = search.steps[axes] / 2
        width = np.where(high > low, high - low, 1.0)
        straight = np.abs(middle - low - width / 2) <= (0.01 + 2 * edge) * width
        even = (search.cells(np.zeros(search.dim)) == search.steps)[axes]
        nearer = np.minimum(np.abs(low), np.abs(high)) / width
        self.able = (high > low) & even & ((low >= 0) | (high <= 0)) & straight & (nearer < 5)
        off_zero = np.where(nearer > 0, nearer, TaylorFit.OFF_ZERO)
        gap = np.maximum(off_zero * (1 - 2 * edge) - edge, 1e-9)
        gap = np.where((edge > 0) & (gap < edge), edge, gap)
        self._zeros = np.where(low >= 0, -gap, 1 + gap)
        self._spans = np.log1p(1 / gap) * np.where(low >= 0, 1, -1)

    def offsets(self, x: Array, S: Array) -> Array:
        """Offsets from x on the logarithmic axes, each of which is 1 long too."""
        logs = np.log1p(np.maximum(S / (x - self._zeros), -1 + 1e-12))
        return np.where(self.able, logs / self._spans, S)

    def rates(self, x: Array) -> Array:
        from_zero = np.maximum(np.abs(x - self._zeros), 1e-12)
        return np.where(self.able, 1 / (from_zero * np.abs(self._spans)), 1.0)


def _ends(search: Search) -> Array:
    """Each axis's value at its start, middle and end; zeros for an axis that holds no numbers."""
    rows = search.decode(np.outer([0.0, 0.5, 1.0], np.ones(search.dim)))
    table = [list(row.values() if isinstance(row, Mapping) else row) for row in rows]
    columns = [column for column in zip(*table, strict=True) if repr(column[0]) != repr(column[2])]
    ends = np.zeros((3, search.dim))
    if len(columns) == search.dim:
        for axis in np.flatnonzero(~search.unordered):
            # A choice of two has an order, but its options can be anything.
            if all(isinstance(value, Real) and math.isfinite(value) for value in columns[axis]):
                ends[:, axis] = columns[axis]
    return ends


def bent(changes: Array, bends: Array) -> Array:
    """log(1 + bend * change) / bend, which is the change itself where that is small.

    Close to the pole it goes on as a straight line, so that every change has a value.
    """
    scaled = bends * changes
    safe = np.maximum(scaled, -1 + 1e-6)
    curved = (np.log1p(safe) + np.maximum(scaled - safe, -1e-5) * 1e6) / np.where(bends, bends, 1.0)
    return np.where(bends, curved, changes)


def best_bends(
    root: Array, Y: Array, zeros: Array, gap: float = TaylorFit.LEAST_GAP, rounds: int = 2
) -> Array:
    """For each row of changes, the bend that makes them likeliest (as Box and Cox choose theirs).

    `root` whitens each row. `zeros` are changes that must stay on the scale: a constraint's limit.
    The pole stays a `gap` from the changes, as a share of their lowest third's range.
    """
    groups, count = Y.shape
    ordered = np.sort(np.column_stack([Y, np.zeros(groups)]), axis=1)
    spread = ordered[:, -1] - ordered[:, 0] + 1e-30
    rank = max(2, count // 3)
    # The first side has its pole below all values, and the second above.
    sides = np.array([1.0, -1.0])[None, :, None]
    edges = np.stack([ordered[:, 0], -ordered[:, -1]], axis=1)[:, :, None]
    inner = np.stack([ordered[:, min(rank, count)], -ordered[:, -1 - min(rank, count)]], axis=1)
    # The likelihood has no bound as the pole nears a value.
    least = gap * (inner[:, :, None] - edges)
    least = np.maximum(least, 1e-12 * spread[:, None, None])
    tied = inner[:, :, None] == edges
    least = np.where(tied, TaylorFit.LEAST_GAP * spread[:, None, None], least)
    least = np.maximum(least, 1.01 * (edges - sides * zeros[:, None, None]))
    low = np.log(least)
    high = np.maximum(np.log(100 * spread)[:, None, None], low)

    def costs(bends: Array) -> Array:
        logs = np.log1p(Y[:, :, None] * bends[:, None])
        misfit = ((root @ (logs / bends[:, None])) ** 2).sum(axis=1)
        return count / 2 * np.log(misfit + 1e-30) + logs.sum(axis=1)

    places = low + (high - low) * _GRID
    cost = costs((sides / (np.exp(places) - edges)).reshape(groups, -1))
    rows = np.arange(groups)
    side, index = np.divmod(cost.argmin(axis=1), 7)
    place, sign, edge = places[rows, side, index][:, None], sides[0, side], edges[rows, side]
    low, step = low[rows, side], (high - low)[rows, side] / 6
    for _ in range(rounds):
        step = step / 3
        places = np.maximum(place + step * np.arange(-2, 3), low)
        cost = costs(sign / (np.exp(places) - edge))
        place = places[rows, cost.argmin(axis=1)][:, None]
    straight = count / 2 * np.log(((root @ Y[:, :, None]) ** 2).sum(axis=(1, 2)) + 1e-30)
    better = cost.min(axis=1) + TaylorFit.WARP_BIAS < straight
    return np.where(better, (sign / (np.exp(place) - edge))[:, 0], 0.0)
