"""A trust region: its centre, size and shape, and the points that it knows and still needs."""

from collections import deque
from collections.abc import Generator, Iterator, Sequence

import numpy as np

from hybridplug import Point, Points, Search
from hybridplug_plugins._shared import Array, outputs_of, reflected
from hybridplug_plugins._thresholds import ManyVariables, MostVariables, Trust
from hybridplug_plugins.refiners._trust.memory import Memory
from hybridplug_plugins.refiners._trust.models import TaylorModels, is_plain, points_in_a_model
from hybridplug_plugins.refiners._trust.solvers import wall
from hybridplug_plugins.refiners._trust.subproblem import Subproblem, Walls


class TrustRegion:
    """An ellipsoid over the ordered axes. Choices stay as they are at the start."""

    def __init__(self, search: Search, start: Point, radius: float, with_residuals: bool) -> None:
        self.search = search
        size = points_in_a_model(search.dim, is_plain(search, with_residuals)) + search.dim + 10
        self.memory = Memory(search, start, size, with_residuals)
        self.models = TaylorModels(search, self.memory, start.x)
        self.axes = self.models.axes
        self._ends = search.cells(np.outer([0.0, 1.0], np.ones(search.dim)))[:, self.axes] / 2
        self._ends[1] = 1 - self._ends[1]
        self.largest = 0.5 * max(1.0, len(self.axes) ** 0.5)
        self.radius, self.shape = min(radius, self.largest), np.ones(len(self.axes))
        self.leaps, self.valid_steps, self.noisy = Trust.FAILED_LEAPS, 0, search.noisy
        self.least = 0.0
        """The radius below which noise or rounding would rule."""
        self.steady = len(self.axes) > MostVariables.FEW and not with_residuals
        """Whether its radius answers to many steps together: see `resize_steadily`."""
        self._floor, self._strain = min(ManyVariables.FIRST_FLOOR, self.radius / 2), 0
        self.leads = False
        """Whether the centre is the run's candidate under noise."""
        self._moved: deque[tuple[Array, Array]] = deque(maxlen=2 * search.dim + 4)
        """Points that keep_feasible excluded, and where they went."""
        self.move_to(start)

    def move_to(self, point: Point) -> None:
        self.centre = Points.concat([point])[0]
        self.centre.x = self.search.centred(point.x)
        self.cells = self.search.cells(self.centre.x)[self.axes]
        if self.search.noisy and self.leads:
            self.search.notes["estimated_best"] = self.centre.x.copy()

    def knows(self, x: Array) -> bool:
        return self.memory.row_of(x) is not None

    def take_in(self, asked: Sequence[Array] = (), points: Points | None = None) -> None:
        self.memory.catch_up(self.centre.x, 10 * float(self.widths().max()), points)
        for x, point in zip(asked, points or (), strict=True):
            found = self.search.centred(point.x)
            if np.abs(found - x).max() > 1e-12 and not self.search.allows(x)[0]:
                self._moved.append((x, found))

    def widths(self, radius: float | None = None) -> Array:
        """Half-widths. While integers may move, they reach the neighbouring values."""
        reach = 1.5 * self.cells * (self.leaps > 0)
        return np.maximum((radius or self.radius) * self.shape, reach)

    def resize_steadily(self, ratio: float, length: float) -> None:
        """After a step of this length, which made this share of the gain that it promised."""
        count, failed = len(self.axes), ratio < Trust.POOR_RATIO
        if ratio > Trust.GOOD_RATIO:
            self.radius = max(self.radius, min(ManyVariables.GROW * length, self.largest))
        elif failed:
            steps = 4 if ratio < -ManyVariables.DISASTER else ManyVariables.FAILURES * count
            self.radius = min(self.radius, 2 * length) * 0.5 ** (1 / steps)
        self._strain = max(0, self._strain + (self.radius <= self._floor if failed else -2))
        if self._strain > ManyVariables.FAILURES_ON_FLOOR * count:
            self._floor, self._strain = self._floor / 2, 0
        self.radius = max(self.radius, self._floor)

    def narrow(self, radius: float) -> None:
        self.radius, self._floor = radius, min(self._floor, radius)

    def back_off(self, radius: float) -> None:
        """Noise or rounding rules well inside this radius, so work at it from now on."""
        self.noisy, self.radius = True, min(radius, self.largest)
        self.least = self.radius / 10
        self.memory.forget_within(self.centre.x, self.radius / 30)

    def refit(self) -> None:
        self.radius = max(self.radius, self.least)
        self.take_in()
        if self.centre.f >= self.memory.ceiling:
            inside = (np.abs(self.memory.points.X - 0.5) <= 0.5).all(axis=1)
            self.move_to(self.memory.points[self.memory.valid & inside].best)
        self.memory.forget_far_from(self.centre.x)
        row = self.memory.row_of(self.centre.x)
        assert row is not None
        self.models.fit(row, self.shape, self.noisy)
        bends = self.models.curviness(self.radius)
        shape = (bends / np.exp(np.log(bends).mean())) ** -Trust.SHAPE_POWER
        if np.isfinite(shape).all():
            shape = np.clip(shape, 1 / Trust.SHAPE_LIMIT, Trust.SHAPE_LIMIT)
            self.shape = np.sqrt(self.shape * shape)

    def view(self, radius: float | None = None) -> Subproblem:
        """The latest models within the region, or within one of another radius."""
        widths, x = self.widths(radius), self.centre.x[self.axes]
        room = self._ends - x
        room[:, widths < self.cells] = 0.0
        return Subproblem(self.models, widths, self.cells, room, self._walls(widths))

    def _walls(self, widths: Array) -> Walls:
        """They keep a step from where calls seem to fail, or keep_feasible forbids them."""
        planes = [*self._failing_side(widths), *self._forbidden_sides(widths)]
        table = np.array([np.append(*plane) for plane in planes]).reshape(-1, len(widths) + 1)
        return table[:, :-1], table[:, -1]

    def _failing_side(self, widths: Array) -> Iterator[tuple[Array, float]]:
        if self.memory.valid.all() or self.valid_steps > Trust.WALL_LIFE:
            return
        Z = (self.memory.points.X - self.centre.x)[:, self.axes] / widths
        distances = np.linalg.norm(Z, axis=1)
        order = distances.argsort(kind="stable")
        order = order[distances[order] < 30]
        valid = self.memory.valid[order]
        if plane := wall(Z[order[valid]], Z[order[~valid]]):
            yield plane

    def _forbidden_sides(self, widths: Array) -> Iterator[tuple[Array, float]]:
        """An excluded point is moved to the nearest allowed one, so the move is a normal."""
        normals: list[Array] = []
        for asked, found in reversed(self._moved):
            normal = (asked - found)[self.axes] * widths
            if not (length := np.linalg.norm(normal)):
                continue
            normal /= length
            offset = max(0.0, float(normal @ ((found - self.centre.x)[self.axes] / widths)))
            if offset > 1 or any(normal @ other > 1 - 1e-8 for other in normals):
                continue
            if not self.search.allows(self.at((offset + 0.05) * normal * widths))[0]:
                normals.append(normal)
                yield normal, offset + 1e-9

    def at(self, offset: Array) -> Array:
        x = self.centre.x.copy()
        x[self.axes] += np.nan_to_num(offset)
        # Adding the room that is left can miss a bound by a rounding error.
        x = np.where(x < 1e-15, 0.0, np.where(x > 1 - 1e-15, 1.0, x))
        return self.search.centred(x)

    def probes(self, x: Array, widths: Array, lengths: Array, stale: float) -> list[Array]:
        """New points beside x, along the axes with a length whose slope is stale."""
        # No call can tell more about an excluded point than the one that was made in its place.
        known = np.vstack([self.memory.points.X[self.memory.valid], *(x for x, _ in self._moved)])
        offsets = (known - x)[:, self.axes] / widths
        coverage, waiting = Coverage(offsets), lengths != 0
        lengths = np.copysign(np.clip(np.abs(lengths), self.cells, 0.5), lengths)
        found: list[Array] = []
        while (coverage.errors * waiting).max() > stale:
            axis = int((coverage.errors * waiting).argmax())
            waiting[axis] = False
            for length in (lengths[axis], -lengths[axis]):
                probe = x.copy()
                probe[self.axes[axis]] += length
                if 0 <= probe[self.axes[axis]] <= 1 and not self.knows(probe):
                    found.append(self.search.centred(probe))
                    coverage.add((probe - x)[self.axes] / widths)
                    break
        return found

    def scattered(self, x: Array, share: float) -> Iterator[Array]:
        """Random points around x, which show the models how the outputs bend."""
        while True:
            move = self.search.rng.normal(size=len(self.axes)) * share / len(self.axes) ** 0.5
            inside = reflected(x[self.axes] + move * self.widths())
            yield self.at(inside - self.centre.x[self.axes])


class Coverage:
    """A point tells the slope towards it with an error that grows with its distance.

    Offsets are in half-widths of the trust region, and so are the errors.
    """

    def __init__(self, offsets: Array) -> None:
        rows = self._rows(offsets)
        self._variances = np.linalg.inv(rows.T @ rows + 1e-8 * np.eye(offsets.shape[1]))

    def _rows(self, offsets: Array) -> Array:
        return offsets / ((offsets**2).sum(axis=1, keepdims=True) + Trust.TOO_NEAR**2)

    @property
    def errors(self) -> Array:
        """For each axis, the distance of one point that would tell as much as all of these."""
        return np.sqrt(np.abs(self._variances.diagonal()))

    def add(self, offset: Array) -> None:
        row = self._rows(offset[None])[0]
        moved = self._variances @ row
        self._variances = self._variances - np.outer(moved, moved) / (1 + row @ moved)


class NoiseWatch:
    """Finds the distance below which noise or rounding rules, where the user has not said so.

    A poor model looks like noise too, so this goes by the values alone.
    """

    def __init__(self, region: TrustRegion) -> None:
        self._region = region
        self._spacing = self._change = 0.0

    def check(self, weights: Array) -> Generator[Array, Points, bool]:
        """Whether the region has had to back off. A suspicion costs one call."""
        region = self._region
        if region.noisy or region.centre.f == 0:
            return False
        near = region.memory.points[region.models.nearest]
        changes = self._changes(near, weights)
        spacing = float(np.median(np.linalg.norm(near.X - region.centre.x, axis=1)))
        change, wider, before = float(np.median(changes)), self._spacing, self._change
        # The rounding of many residuals adds up to changes that go with the root of the distance.
        persists = spacing <= wider and change > 0.6 * before * (spacing / wider) ** 0.5
        if persists and spacing > wider / Trust.CLOSER:
            return False
        self._spacing, self._change = spacing, change or before
        if not (persists or change == 0 < before):
            return False
        if largest := changes.max():
            # A tenth of the way gives a tenth of the change, or less, if the outputs are smooth.
            offset = (near.X[changes.argmax()] - region.centre.x)[region.axes]
            x = region.at(np.where(region.cells > 0, 0.0, offset / Trust.CLOSER))
            if region.knows(x):
                return False
            tried = yield x[None]
            region.take_in([x], tried)
            left = self._changes(tried, weights)[0]
            if not np.isfinite(left) or 0 < left < largest / 5:
                return False
        region.back_off(Trust.CLOSER * max(spacing, min(wider, Trust.CLOSER * spacing)))
        return True

    def _changes(self, points: Points, weights: Array) -> Array:
        memory, centre = self._region.memory, self._region.centre
        changes = np.abs(outputs_of(points) - outputs_of(Points.concat([centre])))
        if memory.with_residuals:
            rows = [memory.row_of(x) for x in (centre.x, *points.X)]
            if None in rows:
                return np.full(len(points), np.inf)
            vectors = memory.residuals[np.array(rows)]
            changes[:, 0] = np.linalg.norm(vectors[1:] - vectors[0], axis=1) * 2 * centre.f**0.5
        return changes @ weights
