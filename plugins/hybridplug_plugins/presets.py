"""The two papers' hybrids, and the algorithms that they are compared with."""

from hybridplug import Hybrid
from hybridplug_plugins.global_phases import AdaptiveRate, BinaryGA, ClassicPSO, PSORescue, RebelPSO
from hybridplug_plugins.refiners import ANMS
from hybridplug_plugins.samplers import Hilbert, Uniform
from hybridplug_plugins.switches import BudgetShare, FitnessSpread, KMeansDominance


def pso_kmeans_anms(
    *,
    pop_size: int | None = None,
    iterations: int | None = None,
    step: float = 0.1,
    f_tol: float = 0.0,
    refiner_iterations: int | None = None,
) -> Hybrid:
    """Modified PSO until the swarm gathers, then adaptive Nelder-Mead."""
    # Either order switches at the same time; this one mostly spares the import of scikit-learn.
    switch = BudgetShare(share=0.5) & (FitnessSpread(ratio=0.25) | KMeansDominance(ratio=4))
    refiner = ANMS(step=step, f_tol=f_tol, iterations=refiner_iterations)
    return Hybrid(Hilbert(), RebelPSO(), switch, refiner, pop_size=pop_size, iterations=iterations)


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


def ga(*, pop_size: int | None = None, iterations: int | None = None) -> Hybrid:
    """Binary GA with roulette selection."""
    return Hybrid(Uniform(), BinaryGA(), pop_size=pop_size, iterations=iterations)


def gapso(*, pop_size: int | None = None, iterations: int | None = None) -> Hybrid:
    """Binary GA whose degraded children make a PSO move."""
    return Hybrid(Uniform(), BinaryGA(rescue=PSORescue()), pop_size=pop_size, iterations=iterations)


def tsa_gapso(*, pop_size: int | None = None, iterations: int | None = None) -> Hybrid:
    """GAPSO with crossover, mutation and inertia adapted to each individual."""
    adaptive_ga = BinaryGA(
        crossover_rate=AdaptiveRate(high=0.9, low=0.6),
        mutation_rate=AdaptiveRate(high=0.1, low=0.01),
        rescue=PSORescue(inertia=AdaptiveRate(high=0.95, low=0.4)),
    )
    return Hybrid(Uniform(), adaptive_ga, pop_size=pop_size, iterations=iterations)
