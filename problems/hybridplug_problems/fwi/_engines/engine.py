"""What the forward engines share: their interface, threads and checks."""

from __future__ import annotations

import math
import os
from concurrent.futures import ThreadPoolExecutor
from functools import cache

import numpy as np

from hybridplug import InputError
from hybridplug_problems.fwi._model.checks import Array, count
from hybridplug_problems.fwi._model.layers import LayerBounds, Layers
from hybridplug_problems.fwi._model.survey import Survey

MAX_THREADS = 256
# Waking a thread and handing it the GIL takes about 0.1 ms, so it gets several times that to do.
_SECONDS_PER_SHARE = 5e-4


class Engine:
    """Models the traces of one survey, for any model inside the bounds."""

    seconds_per_model: float
    """A rough cost, which only decides how the models are shared among threads."""

    def __init__(self, survey: Survey, bounds: LayerBounds, threads: int | None) -> None:
        _check_geometry(survey, bounds)
        self.survey, self.bounds = survey, bounds
        self.threads = None if threads is None else count("threads", threads, 1, MAX_THREADS)

    def for_survey(self, survey: Survey) -> Engine:
        """An engine of the same kind and settings."""
        return type(self)(survey, self.bounds, self.threads)

    def fill(
        self, velocities: Array, interfaces: Array, densities: Array | None, traces: Array
    ) -> None:
        """Write each model's traces. Called from several threads at once."""
        raise NotImplementedError

    def traces(self, velocities: Array, interfaces: Array, densities: Array | None = None) -> Array:
        """Traces (models, receivers, samples) for rows of velocities and of ordered depths."""
        # One memory layout, so that numba compiles each kernel once.
        velocities = np.array(velocities, dtype=float, order="C")
        interfaces = np.array(interfaces, dtype=float, order="C")
        models = len(velocities)
        traces = np.empty((models, len(self.survey.receivers), self.survey.samples))
        size = math.ceil(_SECONDS_PER_SHARE / self.seconds_per_model)
        threads = min(models // size, self.threads or _available_threads()) if models > size else 1
        if threads == 1:
            self.fill(velocities, interfaces, densities, traces)
            return traces

        # Each thread takes the next share when it is free, so a busy core holds nobody up.
        shares = iter(_shares(models, threads, size))

        def work() -> None:
            for share in shares:
                heavy = None if densities is None else densities[share]
                self.fill(velocities[share], interfaces[share], heavy, traces[share])

        jobs = [_pool(os.getpid()).submit(work) for _ in range(threads - 1)]
        work()
        for job in jobs:
            if not job.cancel():
                job.result()
        return traces

    def traces_of(self, layers: Layers) -> Array:
        """The traces (receivers, samples) of one model."""
        densities = None if layers.densities is None else layers.densities[None]
        return self.traces(layers.velocities[None], layers.interfaces[None], densities)[0]


def _shares(models: int, threads: int, least: int) -> list[slice]:
    """Large at first, to spare calls, and small at the end, so that the threads finish together."""
    edges = [0]
    while edges[-1] < models:
        edges.append(edges[-1] + max(least, (models - edges[-1]) // (threads + 1)))
    return list(map(slice, edges, edges[1:]))


@cache
def _pool(process: int) -> ThreadPoolExecutor:
    """Plain threads for kernels that release the GIL; a forked process gets its own.

    numba's pool aborts when two runs share it or when it is forked, depending on its backend.
    """
    return ThreadPoolExecutor(MAX_THREADS, thread_name_prefix="fwi")


def _available_threads() -> int:
    from numba import config

    return int(config.NUMBA_NUM_THREADS)  # type: ignore[attr-defined]


def _check_geometry(survey: Survey, bounds: LayerBounds) -> None:
    bottom = math.inf if bounds.bottom is None else bounds.bottom
    onset = survey.wavelet.span[0]
    if onset >= survey.end:
        raise InputError(
            f"The trace ends at {survey.end:g} s, before the wavelet begins at {onset:g} s. "
            "Times are in seconds."
        )
    for name, depth in survey.stations():
        if depth > bottom:
            raise InputError(
                f"{name} at depth {depth:g} is outside the model, which ends at depth {bottom:g}."
            )
        if onset + _least_travel_time(bounds, survey.source, depth) >= survey.end:
            raise InputError(
                f"{name} at depth {depth:g} is outside the part of the model that the trace can "
                f"see: no wave reaches it by {survey.end:g} s. Record for longer, or check that "
                "depths and velocities use one unit of length."
            )


def _least_travel_time(bounds: LayerBounds, start: float, end: float) -> float:
    if np.ptp(bounds.interfaces, axis=1).any():
        return abs(end - start) / bounds.velocities.max()
    edges = np.clip(np.r_[0, bounds.interfaces[:, 0], np.inf], min(start, end), max(start, end))
    return float(np.diff(edges) @ (1 / bounds.velocities[:, 1]))
