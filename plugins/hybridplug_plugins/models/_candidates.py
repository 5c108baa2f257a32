"""The search for the most promising point within a radius. It calls only the models."""

import contextlib
import math

import numpy as np

from hybridplug_plugins._shared import Array
from hybridplug_plugins._thresholds import Choosing
from hybridplug_plugins.models._predictions import Predictions
from hybridplug_plugins.refiners._line_search import newton_step


class Candidates:
    def __init__(self, predicted: Predictions, radius: float) -> None:
        self.predicted, self.radius = predicted, radius
        self.search, self.coding = predicted.search, predicted.coding
        self.rng = self.search.rng
        self._span: Array | None = None
        self._keeps_out = True

    def scattered(self, count: int) -> Array:
        """Random points at about the radius."""
        return self.coding.snap(self.predicted.x + self._moves(np.full(count, self.radius)))

    def ranked(self) -> tuple[Array, float]:
        """Points, the most promising first, and the gain that the first one promises."""
        rng, dim = self.rng, self.search.dim
        moves = self._moves(self.radius * 10 ** (-1.5 * rng.random(Choosing.FIRST_BROOD) ** 2))
        self._mind_exclusions(self.predicted.x + moves[:8])
        moves[: Choosing.SPARSE] *= 2 * (rng.random((Choosing.SPARSE, dim)) < 2 / (dim + 1))
        X = self._within(self.predicted.x + np.vstack([moves, self._newton_moves()]))
        X = self.coding.stir(X, 0.5)
        scores = self._scores(X)
        for generation in range(1, Choosing.GENERATIONS + 1):
            elite = X[np.argsort(-scores, kind="stable")[: Choosing.ELITE]]
            children = self._bred(elite, 0.5**generation)
            X, scores = np.vstack([X, children]), np.append(scores, self._scores(children))
        order = np.argsort(-scores, kind="stable")
        return X[order], self.predicted.expected_gain(X[order[0]], scores[order[0]])

    def _mind_exclusions(self, trials: Array) -> None:
        """If no trial is allowed, an equality is kept: the known points show which way it runs."""
        self._keeps_out = self.rng.random() > Choosing.TRESPASSING
        if not self.search.allows(trials).any():
            self._keeps_out = False
            count = len(self.coding.ordered)
            _, spreads, axes = np.linalg.svd(self.predicted.offsets[:, :count], full_matrices=False)
            if len(self.predicted.offsets) > count > 0:
                axes = self.coding.moves(axes[spreads > 1e-4 * spreads[0]])
                self._span = axes.T @ axes + np.diag(self.search.unordered)

    def _scores(self, X: Array) -> Array:
        scores = self.predicted.scores(X)
        return np.where(self.search.allows(X), scores, -np.inf) if self._keeps_out else scores

    def _moves(self, lengths: Array) -> Array:
        directions = self.rng.standard_normal((len(lengths), self.coding.dim))
        return self.coding.moves(lengths[:, None] * directions @ self.predicted.model.inverse)

    def _bred(self, elite: Array, spread: float) -> Array:
        rng, half = self.rng, Choosing.BROOD // 2
        parents = elite[(Choosing.ELITE * rng.random(Choosing.BROOD) ** 2).astype(int)]
        moves = self._moves(spread * np.minimum(self.predicted.distances(parents), self.radius))
        towards = elite[rng.integers(Choosing.ELITE, size=half)] - parents[:half]
        moves[:half] = moves[:half] / 3 + towards * rng.uniform(-0.5, 0.8, (half, 1))
        return self._within(parents + moves)

    def _within(self, X: Array) -> Array:
        """The points drawn in to the radius, but for integers that it would not let move at all."""
        centre = self.predicted.x
        if self._span is not None:
            X = centre + (X - centre) @ self._span
        X = self.coding.snap(X)
        shares = self.radius / np.maximum(self.predicted.distances(X), self.radius)
        drawn = centre + (X - centre) * shares[:, None]
        if len(self.coding.whole):
            exempt = (self.search.cells(centre) > self.radius) | self.search.unordered
            drawn = np.where(exempt, X, drawn)
        return self._onto_equalities(self.coding.snap(drawn))

    def _onto_equalities(self, X: Array) -> Array:
        """Random points never hit so thin a set, so Newton steps on the models go there."""
        if not self.search.n_eq:
            return X
        nudges = np.diag(1e-2 * self.radius * (self.search.steps == 0))
        h = self.predicted.equalities(self.predicted.x + np.vstack([nudges, -nudges]))
        back = np.linalg.pinv((h[: len(nudges)] - h[len(nudges) :]) / 2, 1e-6) @ nudges
        for _ in range(4):
            move = self.predicted.equalities(X) @ back
            X = self.coding.snap(X - move.clip(-self.radius, self.radius))
        return X

    def _newton_moves(self) -> Array:
        """Steps to the bottom of the model's own parabola, damped more and less."""
        count, metric = len(self.coding.ordered), self.predicted.model.metric
        slope, hessian = self.predicted.model.derivatives() or (np.zeros(1), np.zeros(1))
        damping = np.linalg.norm(slope) / (self.radius * math.sqrt(len(metric)))
        here, moves = self.predicted.x[self.coding.ordered], []
        if count and 0 < damping < math.inf:
            with contextlib.suppress(np.linalg.LinAlgError):
                curvatures, axes = np.linalg.eigh(hessian)
                axes, gradient = (metric @ axes)[:count], (metric @ slope)[:count]
                for share in (0.01, 0.5, 3.0):
                    damped = (axes * (np.abs(curvatures) + share * damping)) @ axes.T
                    step = newton_step(damped, gradient, -here, 1 - here)
                    moves += [step, step / 2, step * 1.6]
        return self.coding.moves(np.nan_to_num(np.reshape(moves, (len(moves), count))))
