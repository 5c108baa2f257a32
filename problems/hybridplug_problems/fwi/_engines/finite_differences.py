"""Second-order finite differences: the grid, the time step and their checks."""

import math
from typing import Any

import numpy as np

from hybridplug import InputError
from hybridplug_problems.fwi._engines import fd_density
from hybridplug_problems.fwi._engines import fd_kernel as fd
from hybridplug_problems.fwi._engines.engine import Engine
from hybridplug_problems.fwi._model.checks import Array, positive
from hybridplug_problems.fwi._model.layers import LayerBounds
from hybridplug_problems.fwi._model.survey import Survey, forcing

LEAST_NODES_PER_WAVELENGTH = 6
MAX_NODES = 2_000_000
MAX_STEPS = 20_000_000
MAX_UPDATES = 2e11
# Default and largest stable Courant number. The paper's ends grow without bound above about 0.72.
_COURANT = {fd.MUR: (0.9, 1.0), fd.PAPER: (1 / 6, 0.7)}
# Radians by which the default grid may delay the wavelet's highest frequency over the record.
_PHASE_LAG = 0.2
_ROUNDING = 1e-9


class FiniteDifferences(Engine):
    """Centred differences in space and time, with Mur's absorbing ends or the paper's."""

    def __init__(
        self,
        survey: Survey,
        bounds: LayerBounds,
        threads: int | None = None,
        *,
        paper: bool = False,
        spacing: float | None = None,
        courant: float | None = None,
    ) -> None:
        super().__init__(survey, bounds, threads)
        self._options: dict[str, Any] = {"paper": paper, "spacing": spacing, "courant": courant}
        absorbing = fd.PAPER if paper else fd.MUR
        self._ends = (fd.FREE if survey.surface == "free" else absorbing, absorbing)
        self.spacing = _spacing(survey, bounds.velocities.min(), spacing)
        self._top, self.nodes = _extent(survey, bounds, self.spacing)

        # The step comes from the bounds, so all models share it. It divides the sample interval.
        self._fastest = bounds.velocities.max()
        longest = _courant(absorbing, courant) * self.spacing / self._fastest
        self._stride = max(1, math.ceil(survey.dt / longest - _ROUNDING))
        self.step = survey.dt / self._stride
        onset, finish = survey.wavelet.span
        self._first = max(1, math.ceil((survey.start - onset) / self.step - _ROUNDING))
        self.steps = self._first + self._stride * (survey.samples - 1)
        _check_size(self.nodes, self.steps)
        self.seconds_per_model = 2.5e-10 * self.nodes * self.steps

        begin = survey.start - self._first * self.step
        pushed = min(self.steps, math.ceil((finish - begin) / self.step))
        self._pushes = forcing(survey, begin + self.step * np.arange(pushed, dtype=float))
        self._slots = fd.slots(self.nodes)
        self._source = (survey.source - self._top) / self.spacing
        self._receivers = (np.array(survey.receivers) - self._top) / self.spacing
        self._kinks = self._kinks_at(self._source, self._receivers)

    def for_survey(self, survey: Survey) -> Engine:
        return FiniteDifferences(survey, self.bounds, self.threads, **self._options)

    def _kinks_at(self, source: float, receivers: Array) -> Array | None:
        """What interpolation misses in the source's own cell, where the field has a kink."""
        cell = math.floor(source)
        upper = np.minimum(receivers, source) - cell
        lower = np.maximum(receivers, source) - cell
        missed = np.maximum(upper, 0) * np.maximum(1 - lower, 0)
        if missed.max() < _ROUNDING:
            return None
        return np.outer(missed, forcing(self.survey, self.survey.times))

    def fill(
        self, velocities: Array, interfaces: Array, densities: Array | None, traces: Array
    ) -> None:
        if velocities.max(initial=0) > self._fastest * (1 + _ROUNDING):
            raise InputError(
                f"Velocity {velocities.max():g} would make the time step unstable: it was chosen "
                f"for at most {self._fastest:g}. Raise the upper bound on velocity."
            )
        if densities is not None:
            for model in zip(velocities, interfaces, densities, traces, strict=True):
                self._fill_with_density(*model)
            return
        layer = (interfaces <= self.survey.source).sum(axis=1)
        strengths = self.spacing / velocities[np.arange(len(velocities)), layer] ** 2
        fd.propagate(
            velocities * (self.step / self.spacing),
            (interfaces - self._top) / self.spacing,
            strengths,
            self._slots,
            self._ends,
            self._source,
            self._pushes,
            self._receivers,
            self._first,
            self._stride,
            traces,
        )
        if self._kinks is not None:
            traces += strengths[:, None, None] * self._kinks

    def _fill_with_density(
        self, velocities: Array, interfaces: Array, densities: Array, traces: Array
    ) -> None:
        edges, nodes = (interfaces - self._top) / self.spacing, np.arange(self.nodes, dtype=float)
        softness = 1 / (densities * (velocities * self.step / self.spacing) ** 2)
        cells = np.diff(fd_density.integral(softness, edges, np.r_[nodes, self.nodes] - 0.5))
        mass = fd_density.integral(densities, edges, nodes)
        # Within a cell the field is linear in the mass above, and not in depth.
        stations = fd_density.integral(densities, edges, np.r_[self._source, self._receivers])
        stations = np.interp(stations, mass, nodes)
        layer = (interfaces <= self.survey.source).sum()
        strength = self.spacing / (densities[layer] * velocities[layer] ** 2)
        between = np.diff(mass)
        fd_density.propagate(
            1 / cells,
            1 / between,
            self._ends,
            stations[0],
            strength * self._pushes,
            stations[1:],
            self._first,
            self._stride,
            traces,
        )
        if (kinks := self._kinks_at(stations[0], stations[1:])) is not None:
            traces += strength * between[int(stations[0])] * kinks


def _spacing(survey: Survey, slowest: float, spacing: float | None) -> float:
    frequency = survey.wavelet.highest_frequency
    wavelength = slowest / frequency
    # A wave of n nodes a wavelength lags by (2π/n)²/24 of the phase that it has run through.
    phase = 2 * math.pi * frequency * (survey.end - survey.wavelet.span[0])
    accurate = wavelength / max(20, 2 * math.pi * math.sqrt(phase / (24 * _PHASE_LAG)))
    if spacing is None:
        return accurate
    coarsest = wavelength / LEAST_NODES_PER_WAVELENGTH
    if positive("The grid spacing", spacing) > coarsest:
        raise InputError(
            f"The grid is too coarse for the wavelet: a spacing of {spacing:g} puts "
            f"{wavelength / spacing:.2g} nodes in the shortest wavelength (velocity {slowest:g} at "
            f"{frequency:.3g} Hz), and {LEAST_NODES_PER_WAVELENGTH} are needed. Use a spacing "
            f"under {0.995 * coarsest:.3g} ({accurate:.2g} is accurate), a wavelet of lower "
            "frequency, or the layered engine."
        )
    return float(spacing)


def _courant(ends: int, courant: float | None) -> float:
    default, limit = _COURANT[ends]
    if courant is None:
        return default
    if positive("The Courant number", courant) > limit:
        raise InputError(
            f"A Courant number of {courant:g} makes the time step unstable with this engine's "
            f"ends. Use at most {limit:g}, or leave it out for {default:.3g}."
        )
    return float(courant)


def _extent(survey: Survey, bounds: LayerBounds, spacing: float) -> tuple[float, int]:
    """The depth of the first node and the node count. An absorbing end needs plain medium."""
    depths = np.r_[survey.source, survey.receivers, bounds.interfaces.ravel()]
    margin = (fd.END_NODES + 1) * spacing
    first = 0 if survey.surface == "free" else min(0, math.floor((depths.min() - margin) / spacing))
    last = math.ceil(max(bounds.bottom or 0, depths.max() + margin) / spacing - _ROUNDING)
    return first * spacing, last - first + 1


def _check_size(nodes: int, steps: int) -> None:
    if nodes > MAX_NODES or steps > MAX_STEPS or nodes * steps > MAX_UPDATES:
        raise InputError(
            f"The grid would have {nodes:,} nodes and {steps:,} steps; the limits are "
            f"{MAX_NODES:,} nodes, {MAX_STEPS:,} steps and {MAX_UPDATES:.0e} for their product. "
            "Check that depths and velocities use one unit of length and that times are in "
            "seconds, then widen the spacing or use the layered engine."
        )
