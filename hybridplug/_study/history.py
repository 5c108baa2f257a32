"""How the best point of a run changed."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from hybridplug._result import Evaluations


def best_so_far(calls: Evaluations) -> NDArray[np.intp]:
    """After each call, the row of the best one: least violation, then least f, then earliest."""
    order = np.lexsort((calls.F, calls.CV))
    rank = np.empty_like(order)
    rank[order] = np.arange(len(order))
    return order[np.minimum.accumulate(rank)]
