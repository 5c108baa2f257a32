"""The compiled time loop of the finite differences.

The grid is cut into four strips that are stored interleaved, so that one SIMD register holds the
same row of all four, and a node's neighbours are a whole register away. In natural order each
step would load across the stores of the step before, which stalls the processor. One extra row
at each end holds copies of the neighbouring strips' edges.
"""

from typing import Any

import numpy as np
from numba import uint64
from numpy.typing import NDArray

from hybridplug_problems.fwi._engines.compiling import inlined, kernel
from hybridplug_problems.fwi._model.checks import Array

STRIPS = 4
FREE, MUR, PAPER = range(3)
END_NODES = 5
# The field rests at this constant, which solves the scheme as zero does. The tail ahead of a wave
# is rounded into it, and never decays to the subnormal numbers that many processors are slow on.
REST = 1e-150

Slots = NDArray[np.uint64]


@kernel
def _rows(nodes: int) -> int:
    """Even, as the loop takes two registers a turn. Spare nodes lie idle past the bottom end."""
    return 2 * -(-nodes // (2 * STRIPS))


def slots(nodes: int) -> Slots:
    """Where each node is stored."""
    strip, row = np.divmod(np.arange(nodes), _rows(nodes))
    return ((row + 1) * STRIPS + strip).astype(np.uint64)


@inlined
def set_end(new: Array, now: Array, at: Any, kind: int, courant: float, mur: float) -> None:
    if kind == MUR:
        new[at[0]] = now[at[1]] + mur * (new[at[1]] - now[at[0]])
    elif kind == PAPER:
        slope = 48 * now[at[1]] - 36 * now[at[2]] + 16 * now[at[3]] - 3 * now[at[4]]
        new[at[0]] = now[at[0]] + courant * (1 / 12) * (slope - 25 * now[at[0]])
    else:
        new[at[0]] = REST


@inlined
def _step(
    new: Array, now: Array, courant2: Array, push: float, source: Any, top: Any, bottom: Any
) -> None:
    """Overwrite `new`, which holds the field of the step before `now`, with the step after."""
    size = courant2.size
    for i in range(size):
        twice = 2 * now[i + STRIPS]
        curvature = now[i] + now[i + 2 * STRIPS] - twice
        new[i + STRIPS] = (twice - new[i + STRIPS]) + courant2[i] * curvature
    if push != 0:
        new[source[0]] += source[2] * push
        new[source[1]] += source[3] * push
    set_end(new, now, top[0], top[1], top[2], top[3])
    set_end(new, now, bottom[0], bottom[1], bottom[2], bottom[3])
    for strip in range(STRIPS - 1):
        new[strip + 1] = new[uint64(size + strip)]
        new[uint64(size + STRIPS + strip)] = new[STRIPS + strip + 1]


@kernel
def _average_cells(velocities: Array, edges: Array, slot: Slots, courant2: Array) -> None:
    """Average 1/c² over each node's cell, so that traces change smoothly with a depth."""
    layer = 0
    for node in range(slot.size):
        reached, total = node - 0.5, 0.0
        while layer < edges.size and edges[layer] < node + 0.5:
            if edges[layer] > reached:
                total += (edges[layer] - reached) / velocities[layer] ** 2
                reached = edges[layer]
            layer += 1
        total += (node + 0.5 - reached) / velocities[layer] ** 2
        courant2[slot[node] - uint64(STRIPS)] = 1 / total


@inlined
def _end(at: Slots, kind: int, courant2: Array) -> Any:
    courant = np.sqrt(courant2[at[0] - uint64(STRIPS)])
    return (at[0], at[1], at[2], at[3], at[4]), kind, courant, (courant - 1) / (courant + 1)


@inlined
def _record(field: Array, receivers: Array, slot: Slots, traces: Array, sample: int) -> None:
    for r in range(receivers.size):
        node = int(receivers[r])
        share = receivers[r] - node
        value = (1 - share) * field[slot[node]] + share * field[slot[node + 1]]
        traces[r, sample] = value - REST


@kernel
def propagate(
    velocities: Array,
    edges: Array,
    strengths: Array,
    slot: Slots,
    ends: tuple[int, int],
    source_at: float,
    pushes: Array,
    receivers: Array,
    first: int,
    stride: int,
    traces: Array,
) -> None:
    """Fill `traces` for each model. Lengths are in cells and times in steps.

    Sample 0 is the field after `first` steps (at least 1), and later ones follow `stride` apart.
    """
    size = STRIPS * _rows(slot.size)
    courant2 = np.zeros(size)
    even, odd = np.empty(size + 2 * STRIPS), np.empty(size + 2 * STRIPS)
    steps = first + stride * (traces.shape[2] - 1)
    above, below = slot[int(source_at)], slot[int(source_at) + 1]
    share = source_at - int(source_at)
    for model in range(len(velocities)):
        _average_cells(velocities[model], edges[model], slot, courant2)
        top, bottom = _end(slot, ends[0], courant2), _end(slot[::-1], ends[1], courant2)
        source = (
            above,
            below,
            strengths[model] * (1 - share) * courant2[above - uint64(STRIPS)],
            strengths[model] * share * courant2[below - uint64(STRIPS)],
        )
        even.fill(REST)
        odd.fill(REST)
        out, sample, due = traces[model], 0, first
        # Two steps a turn: swapping the arrays would hide from the compiler that they are distinct.
        for step in range(0, steps, 2):
            push = pushes[step] if step < pushes.size else 0.0
            _step(odd, even, courant2, push, source, top, bottom)
            if step + 1 == due:
                _record(odd, receivers, slot, out, sample)
                sample, due = sample + 1, due + stride
            push = pushes[step + 1] if step + 1 < pushes.size else 0.0
            _step(even, odd, courant2, push, source, top, bottom)
            if step + 2 == due <= steps:
                _record(even, receivers, slot, out, sample)
                sample, due = sample + 1, due + stride
