"""Finite differences where density varies: u_tt = K (u_z / ρ)_z, with K = ρc².

1/K is averaged over each node's cell and ρ between neighbouring nodes, which is stable up to the
same Courant number as constant density is. Lengths are in cells and times in steps.
"""

import numpy as np

from hybridplug_problems.fwi._engines.compiling import kernel
from hybridplug_problems.fwi._engines.fd_kernel import END_NODES, REST, set_end
from hybridplug_problems.fwi._model.checks import Array


def integral(values: Array, edges: Array, depths: Array) -> Array:
    """The integral down to each depth of what is `values[n]` in layer n."""
    knots = np.r_[-1.0, edges, max(depths.max(), edges.max(initial=0)) + 1]
    return np.interp(depths, knots, np.r_[0, np.cumsum(values * np.diff(knots))])


@kernel
def propagate(
    stiffness: Array,
    lightness: Array,
    ends: tuple[int, int],
    source_at: float,
    pushes: Array,
    receivers: Array,
    first: int,
    stride: int,
    traces: Array,
) -> None:
    """One model's traces, from K at the nodes and 1/ρ between them."""
    nodes = stiffness.size
    now, new = np.full(nodes, REST), np.full(nodes, REST)
    top = np.arange(END_NODES)
    bottom = nodes - 1 - top
    upper, lower = np.sqrt(stiffness[0] * lightness[0]), np.sqrt(stiffness[-1] * lightness[-1])
    cell = int(source_at)
    share = source_at - cell
    for step in range(first + stride * (traces.shape[1] - 1)):
        for i in range(nodes - 2):
            force = lightness[i + 1] * (now[i + 2] - now[i + 1])
            force -= lightness[i] * (now[i + 1] - now[i])
            new[i + 1] = 2 * now[i + 1] - new[i + 1] + stiffness[i + 1] * force
        if step < pushes.size:
            new[cell] += (1 - share) * stiffness[cell] * pushes[step]
            new[cell + 1] += share * stiffness[cell + 1] * pushes[step]
        set_end(new, now, top, ends[0], upper, (upper - 1) / (upper + 1))
        set_end(new, now, bottom, ends[1], lower, (lower - 1) / (lower + 1))
        now, new = new, now
        sample, late = divmod(step + 1 - first, stride)
        if sample >= 0 and not late:
            for r in range(receivers.size):
                node = int(receivers[r])
                value = now[node] + (receivers[r] - node) * (now[node + 1] - now[node])
                traces[r, sample] = value - REST
