"""The two papers' hybrids, and the algorithms that they are compared with."""

from typing import Literal

from hybridplug import GlobalPhase, Hybrid
from hybridplug_plugins.global_phases import (
    AdaptiveRate,
    BinaryGA,
    ClassicPSO,
    PSORescue,
    PymooGA,
    PymooPSORescue,
    RebelPSO,
)
from hybridplug_plugins.refiners import ANMS
from hybridplug_plugins.samplers import Hilbert, Uniform
from hybridplug_plugins.switches import BudgetShare, FitnessSpread, KMeansDominance

GAName = Literal["binary-ga", "pymoo-ga"]
# Each GA with the rescue from the same source: the paper's operators, or pymoo's.
GA_PARTS: dict[str, tuple[type[BinaryGA | PymooGA], type[PSORescue]]] = {
    "binary-ga": (BinaryGA, PSORescue),
    "pymoo-ga": (PymooGA, PymooPSORescue),
}


def pso_kmeans_anms(
    *,
    pop_size: int | None = None,
    iterations: int | None = None,
    step: float = 0.1,
    f_tol: float = 0.0,
    refiner_iterations: int | None = None,
    global_phase: GlobalPhase | str = "rebel-pso",
) -> Hybrid:
    """Modified PSO until the swarm gathers, then adaptive Nelder-Mead."""
    # Either order switches at the same time; this one mostly spares the import of scikit-learn.
    switch = BudgetShare(share=0.5) & (FitnessSpread(ratio=0.25) | KMeansDominance(ratio=4))
    refiner = ANMS(step=step, f_tol=f_tol, iterations=refiner_iterations)
    return Hybrid(
        Hilbert(), global_phase, switch, refiner, pop_size=pop_size, iterations=iterations
    )


def pso_classic(*, pop_size: int | None = None, iterations: int | None = None) -> Hybrid:
    """PSO with constant weights."""
    return Hybrid(Hilbert(), ClassicPSO(), pop_size=pop_size, iterations=iterations)


def pso_modified(*, pop_size: int | None = None, iterations: int | None = None) -> Hybrid:
    """PSO with moving weights and rebels."""
    return Hybrid(Hilbert(), RebelPSO(), pop_size=pop_size, iterations=iterations)


def anms(
    *,
    pop_size: int | None = None,
    step: float = 0.1,
    f_tol: float = 0.0,
    refiner_iterations: int | None = None,
) -> Hybrid:
    """Adaptive Nelder-Mead from a guess, a random point, or the best of `pop_size` samples."""
    refiner = ANMS(step=step, f_tol=f_tol, iterations=refiner_iterations)
    return Hybrid(Hilbert() if pop_size else None, refiner=refiner, pop_size=pop_size)


def ga(
    *,
    pop_size: int | None = None,
    iterations: int | None = None,
    global_phase: GAName = "binary-ga",
) -> Hybrid:
    """Binary GA with roulette selection."""
    phase = GA_PARTS[global_phase][0](crossover_rate=0.8, mutation_rate=0.8)
    return Hybrid(Uniform(), phase, pop_size=pop_size, iterations=iterations)


def gapso(
    *,
    pop_size: int | None = None,
    iterations: int | None = None,
    global_phase: GAName = "binary-ga",
) -> Hybrid:
    """Binary GA whose degraded children make a PSO move."""
    algorithm, rescue = GA_PARTS[global_phase]
    phase = algorithm(crossover_rate=0.8, mutation_rate=0.8, rescue=rescue())
    return Hybrid(Uniform(), phase, pop_size=pop_size, iterations=iterations)


def tsa_gapso(
    *,
    pop_size: int | None = None,
    iterations: int | None = None,
    global_phase: GAName = "binary-ga",
) -> Hybrid:
    """GAPSO with crossover, mutation and inertia adapted to each individual."""
    algorithm, rescue = GA_PARTS[global_phase]
    phase = algorithm(
        crossover_rate=AdaptiveRate(high=0.9, low=0.6),
        mutation_rate=AdaptiveRate(high=0.1, low=0.01),
        rescue=rescue(inertia=AdaptiveRate(high=0.95, low=0.4)),
    )
    return Hybrid(Uniform(), phase, pop_size=pop_size, iterations=iterations)
