"""The classic sampling designs."""

import numpy as np

from hybridplug import Sampler
from hybridplug_plugins._shared import Array


class Uniform(Sampler):
    """Independent uniform points."""

    def sample(self, count: int, dim: int, rng: np.random.Generator) -> Array:
        return rng.random((count, dim))


class LatinHypercube(Sampler):
    """One point in each of `count` equal slices of every axis."""

    def sample(self, count: int, dim: int, rng: np.random.Generator) -> Array:
        from scipy.stats import qmc

        return qmc.LatinHypercube(dim, rng=rng).random(count)


class Sobol(Sampler):
    """The start of a scrambled Sobol sequence; most even where `count` is a power of two."""

    def sample(self, count: int, dim: int, rng: np.random.Generator) -> Array:
        from scipy.stats import qmc

        return qmc.Sobol(dim, rng=rng).random_base2((count - 1).bit_length())[:count]
