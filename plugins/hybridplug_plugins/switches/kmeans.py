"""Switches when most of the population has gathered in one place."""

import functools
import random
from typing import Annotated, Any

import numpy as np
from annotated_types import Ge

from hybridplug import Points, Progress, Switch


class KMeansDominance(Switch):
    """Switch when K-means splits the population into two clusters of sizes at least `ratio` : 1."""

    handles_fronts = True
    ratio: Annotated[float, Ge(1)] = 4.0

    def check(self, population: Points, progress: Progress) -> str | None:
        X = population.X - population.X[0]
        if (width := np.abs(X).max()) < 1e-12:
            return "the swarm has collapsed to one point"
        labels = _import_kmeans()(2, n_init=1, random_state=0).fit_predict(X / width)
        small, large = sorted(np.bincount(labels, minlength=2))
        if large >= self.ratio * small:
            return f"one cluster dominates, {large} to {small}"
        return None


@functools.cache
def _import_kmeans() -> Any:
    # scikit-learn imports Rich, which draws from the global state of `random` as it loads.
    state = random.getstate()
    import rich.style  # noqa: F401

    random.setstate(state)
    from sklearn.cluster import KMeans

    return KMeans
