"""The search distribution of CMA-ES and its updates, after Hansen's tutorial (arXiv:1604.00772)."""

import math

import numpy as np

from hybridplug_plugins._shared import Array


class Gaussian:
    """N(mean, sigma² C), with active covariance updates and cumulative step-size adaptation."""

    def __init__(self, mean: Array, sigma: float, size: int) -> None:
        dim = self.dim = len(mean)
        self.mean, self.sigma, self.size = mean.copy(), sigma, size
        self.covariance = np.eye(dim)
        self.generation = 0

        weights = math.log((size + 1) / 2) - np.log(np.arange(1, size + 1))
        self.parents = size // 2
        good, bad = weights[: self.parents], weights[self.parents :]
        mass = self.mass = good.sum() ** 2 / (good @ good)
        self.rank_one_rate = 2 / ((dim + 1.3) ** 2 + mass)
        wanted = 2 * (mass - 1.75 + 1 / mass) / ((dim + 2) ** 2 + mass)
        self.rank_mu_rate = min(1 - self.rank_one_rate, wanted)
        bad_total = min(
            1 + self.rank_one_rate / self.rank_mu_rate,
            1 + 2 * bad.sum() ** 2 / (bad @ bad) / (mass + 2),
            (1 - self.rank_one_rate - self.rank_mu_rate) / (dim * self.rank_mu_rate),
        )
        self.weights = np.concatenate([good / good.sum(), -bad * bad_total / bad.sum()])
        self.sigma_rate = (mass + 2) / (dim + mass + 3)
        self.damping = 1 + self.sigma_rate + 2 * max(0, math.sqrt((mass - 1) / (dim + 1)) - 1)
        self.path_rate = (4 + mass / dim) / (dim + 4 + 2 * mass / dim)
        self.usual_length = math.sqrt(dim) * (1 - 1 / (4 * dim) + 1 / (21 * dim**2))
        self.longest = math.sqrt(dim) + 2 * dim / (dim + 2)
        self.sigma_path, self.path = np.zeros(dim), np.zeros(dim)
        self._decompose()

    def _decompose(self) -> None:
        variances, axes = np.linalg.eigh(self.covariance)
        self.deviations = np.sqrt(np.maximum(variances, 1e-15 * variances[-1]))
        self.root = (axes * self.deviations) @ axes.T
        self.inverse_root = (axes / self.deviations) @ axes.T

    def sample(self, rng: np.random.Generator, mirrored: bool) -> Array:
        """A generation. Mirrored pairs of orthogonal directions cover the sphere more evenly."""
        if not mirrored:
            normal = rng.standard_normal((self.size, self.dim))
        else:
            pairs = (self.size + 1) // 2
            width = min(pairs, self.dim)
            blocks = rng.standard_normal((math.ceil(pairs / width), self.dim, width))
            frames, triangles = np.linalg.qr(blocks)
            lengths = np.linalg.norm(blocks, axis=1) * np.sign(triangles.diagonal(axis1=1, axis2=2))
            half = (frames * lengths[:, None]).transpose(0, 2, 1).reshape(-1, self.dim)[:pairs]
            normal = np.vstack([half, -half])[: self.size]
        return self.mean + self.sigma * normal @ self.root

    def within_reach(self, X: Array) -> Array:
        """Pull points in to where samples fall, so that a foreign one cannot derail the updates."""
        lengths = np.linalg.norm((X - self.mean) @ self.inverse_root, axis=1) / self.sigma
        shares = self.longest / np.maximum(lengths, self.longest)
        return self.mean + (X - self.mean) * shares[:, None]

    def update(self, ranked: Array) -> None:
        """Learn from a generation, best first."""
        self.generation += 1
        steps = (self.within_reach(ranked) - self.mean) / self.sigma
        shift = self.weights[: self.parents] @ steps[: self.parents]
        self.mean = self.mean + self.sigma * shift

        rate = self.sigma_rate
        self.sigma_path *= 1 - rate
        self.sigma_path += math.sqrt(rate * (2 - rate) * self.mass) * (self.inverse_root @ shift)
        length = math.sqrt(self.sigma_path @ self.sigma_path) / self.usual_length
        self.sigma *= math.exp(min(1.0, rate / self.damping * (length - 1)))
        unbiased = length / math.sqrt(1 - (1 - rate) ** (2 * self.generation))
        steady = unbiased < 1.4 + 2 / (self.dim + 1)

        fresh = self.path_rate * (2 - self.path_rate)
        self.path = (1 - self.path_rate) * self.path + steady * math.sqrt(fresh * self.mass) * shift
        squares = ((steps @ self.inverse_root) ** 2).sum(axis=1) + 1e-30
        weights = np.where(self.weights < 0, self.weights * self.dim / squares, self.weights)
        rank_one_share = self.rank_one_rate * (1 - fresh * (not steady))
        kept = 1 - rank_one_share - self.rank_mu_rate * self.weights.sum()
        self.covariance = (
            kept * self.covariance
            + self.rank_one_rate * np.outer(self.path, self.path)
            + self.rank_mu_rate * (steps.T * weights) @ steps
        )
        if self.generation % (1 + self.dim // 50) == 0:
            self._decompose()
