"""Speed and memory of the FWI engines, as ratios to peers that are checked to give the same trace.

python -m tests.benchmarks.fwi_speed [--devito PYTHON]

Needs `cc`. PYTHON is the interpreter of a virtual environment that has Devito.
"""

import argparse
import ctypes
import itertools
import os
import subprocess
import tempfile
import time
import timeit
import tracemalloc
from pathlib import Path

import numpy as np

import hybridplug
from hybridplug_problems.fwi import LayerBounds, Ricker, Survey
from hybridplug_problems.fwi._engines.modelling import make_engine
from tests.benchmarks.fwi_cases import algorithms

HERE = Path(__file__).parent
NODES, STEPS, SWARM = 201, 10_800, 20
BOUNDS = LayerBounds([(1, 6), (1, 6)], [(0.2, 0.9)], bottom=1)


def engine(name, *, threads=1, longer=1, deeper=1):
    # The wavelet begins at 0 here, so that the record is exactly the paper's 10,800 steps.
    wavelet = Ricker(10, delay=0.17)
    survey = Survey(
        source=0.1, receivers=[0.15], wavelet=wavelet, dt=0.005, start=0.005, samples=300 * longer
    )
    bounds = LayerBounds(BOUNDS.velocities, BOUNDS.interfaces, bottom=deeper)
    spacing = None if name == "layered" else 0.005
    return make_engine(name, survey, bounds, spacing=spacing, threads=threads)


def modelling(solver, models=1):
    velocities, interfaces = np.tile([2.0, 4.0], (models, 1)), np.full((models, 1), 0.5)
    return lambda: solver.traces(velocities, interfaces)


def take_turns(calls, seconds):
    """Each call's time in each turn. Ratios are taken by turn, as a host's speed drifts.

    A turn is the best of three calls, or of as many as fit in 2 ms, which warms the caches.
    """
    times, end = {name: [] for name in calls}, time.perf_counter() + seconds
    while time.perf_counter() < end:
        for name, call in calls.items():
            turn = []
            while len(turn) < 3 or sum(turn) < 2e-3:
                began = time.perf_counter()
                call()
                turn.append(time.perf_counter() - began)
            times[name].append(min(turn))
    return {name: np.array(turns) for name, turns in times.items()}


def gain_of_two_threads(models):
    """Sustained: best times would favour one thread, which needs only one undisturbed core."""
    calls = [modelling(engine("fd-paper", threads=threads), models) for threads in (1, 2)]
    seconds = np.zeros(2)
    while seconds.sum() < 6:
        seconds += [timeit.timeit(call, number=8) for call in calls]
    return seconds[0] / seconds[1]


def peer_case(paper):
    velocity = np.where(np.arange(NODES) < 100, 2.0, 4.0)
    velocity[100] = (0.5 / 2**2 + 0.5 / 4**2) ** -0.5
    push = paper.survey.wavelet(paper.step * np.arange(STEPS)) * paper.step**2 / paper.spacing
    courant = velocity * paper.step / paper.spacing
    return {"courant": courant, "push": push, "source": 20, "receiver": 30}


def c_loop(case, folder):
    library = folder / "loop.so"
    flags = ["-O3", "-march=native", "-shared", "-fPIC"]
    subprocess.run(["cc", *flags, "-o", library, HERE / "fwi_loop.c"], check=True)
    propagate, trace = ctypes.CDLL(str(library)).propagate, np.empty(STEPS)
    courant, push, out = (
        array.ctypes.data_as(ctypes.c_void_p) for array in (case["courant"], case["push"], trace)
    )

    def call():
        propagate(NODES, STEPS, courant, push, case["source"], case["receiver"], out)
        return trace

    return call


def devito(python, case, folder):
    np.savez(folder / "case.npz", **case)
    command = [python, HERE / "fwi_devito.py", folder / "case.npz", folder / "devito.npz"]
    subprocess.run(command, check=True, env=os.environ | {"OMP_NUM_THREADS": "1"})
    return dict(np.load(folder / "devito.npz"))


def peak_bytes_beyond_traces(call):
    tracemalloc.start()
    traces = call()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak - traces.nbytes


def show(what, values, least=None, most=None):
    value, verdict = np.median(values), ""
    if least or most:
        met = (least or 0) <= value <= (most or np.inf)
        verdict = f"target {f'>= {least}' if least else f'<= {most}'}: {'met' if met else 'MISSED'}"
    print(f"{what:<62}{value:>9.3g}  {verdict}")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--devito", metavar="PYTHON")
    python = parser.parse_args().devito
    paper = engine("fd-paper")
    assert (paper.nodes, paper.steps) == (NODES, STEPS)
    case, ours = peer_case(paper), modelling(paper)()[0, 0]
    with tempfile.TemporaryDirectory() as folder:
        loop = c_loop(case, Path(folder))
        peer = devito(python, case, Path(folder)) if python else None
    for trace in [loop(), *([peer["trace"]] if peer else [])]:
        np.testing.assert_allclose(trace[35::36], ours, atol=1e-8 * np.abs(ours).max())

    problem, hybrid = hybridplug.get_problem("fwi"), algorithms(SWARM)["pso-kmeans-anms"]
    large = engine("fd-paper", longer=10), engine("fd-paper", deeper=10)
    seeds = itertools.count()  # a new seed each turn
    calls = {
        "C": loop,
        "fd-paper": modelling(paper),
        "fd": modelling(engine("fd")),
        "layered": modelling(engine("layered")),
        "fd-paper swarm": modelling(paper, SWARM),
        "layered swarm": modelling(engine("layered"), SWARM),
        "longer": modelling(large[0]),
        "deeper": modelling(large[1]),
        "inversion": lambda: hybridplug.minimize(problem, hybrid, seed=next(seeds) // 3),
    }
    t = take_turns(calls, 12)

    for name in ("C", "fd-paper", "fd", "layered"):
        show(f"{name}, ms a model", 1e3 * t[name])
    show(f"layered in a swarm of {SWARM}, ms a model", 1e3 * t["layered swarm"] / SWARM)
    show("one inversion with layered, ms", 1e3 * t["inversion"])
    if peer:
        show("fd-paper, ms a model at best", 1e3 * t["fd-paper"].min())
        show("Devito, ms a model at best", 1e3 * peer["call"])
        show("Devito's compiled loop alone, ms", 1e3 * peer["loop"])
        show("Devito's compiled loop / fd-paper, best times", peer["loop"] / t["fd-paper"].min())
        show("Devito / fd-paper, best times", peer["call"] / t["fd-paper"].min(), least=4)
    show("fd-paper / C", t["fd-paper"] / t["C"], most=1.25)
    for models in (SWARM, 2 * SWARM):
        show(
            f"two threads / one, swarms of {models} a second",
            gain_of_two_threads(models),
            least=1.7,
        )
    show("fd-paper / layered, in a swarm", t["fd-paper swarm"] / t["layered swarm"], least=20)
    show("fd-paper / layered, one model a call", t["fd-paper"] / t["layered"], least=20)
    show("one inversion, in fd-paper models", t["inversion"] / t["fd-paper"], most=200)
    for name, solver in zip(("longer", "deeper"), large, strict=True):
        work = solver.nodes * solver.steps / (NODES * STEPS)
        show(f"time per node and step, ten times {name}", t[name] / t["fd-paper"] / work, most=1.25)
    longer, usual = (
        peak_bytes_beyond_traces(lambda n=n: modelling(engine("fd-paper", longer=n))())
        for n in (10, 1)
    )
    show("memory beyond the traces, ten times longer", longer / usual, most=1.05)


if __name__ == "__main__":
    main()
