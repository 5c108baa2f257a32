from types import SimpleNamespace

import numpy as np
import pytest

import hybridplug
from hybridplug import GlobalPhase, Hybrid, minimize
from hybridplug_plugins.switches import BudgetShare, FitnessSpread, KMeansDominance, Stagnation


class Scripted(GlobalPhase):
    """Yields given one-dimensional populations."""

    script: tuple[tuple[float, ...], ...]

    def iterate(self, search, population):
        for positions in self.script:
            yield search.evaluate(np.array(positions)[:, None])
        return "never switched"


def reason(switch, *script, **options):
    hybrid = Hybrid("lhs", Scripted(script=script), switch, pop_size=2, **options)
    return minimize(lambda x: x[0], hybrid, bounds=[(0, 1)], seed=1).phases[0].reason


def clusters(left, right):
    return (*np.linspace(0.1, 0.15, left), *np.linspace(0.8, 0.85, right))


def test_kmeans_needs_four_to_one():
    assert reason(KMeansDominance(), clusters(7, 3)) == "never switched"
    assert "8 to 2" in reason(KMeansDominance(), clusters(7, 3), clusters(8, 2))
    assert "collapsed" in reason(KMeansDominance(), (0.3,) * 5)


def test_spread_compares_with_the_start_population():
    assert reason(FitnessSpread(), (0.0, 1.0)) == "never switched"
    assert "spread" in reason(FitnessSpread(), (0.0, 1.0), (0.5, 0.5001))


def test_stagnation_counts_iterations_without_gain():
    gaining = [(1e-3 / k,) for k in range(1, 6)]
    assert reason(Stagnation(iterations=2), *gaining, (0.5,)) == "never switched"
    assert "2 iterations" in reason(Stagnation(iterations=2), *gaining, (0.5,), (0.6,))


@pytest.mark.parametrize("both", [BudgetShare() & "kmeans", "share & kmeans"])
def test_criteria_combine(both):
    early = [clusters(9, 1), clusters(5, 5), clusters(5, 5), clusters(5, 5)]
    assert reason(both, *early, iterations=8) == "never switched"
    assert "50%" in reason(both, *early, clusters(9, 1), iterations=8)
    assert "9 to 1" in reason("share | kmeans", *early, iterations=8)


def test_the_papers_hybrid_first_switches_at_iteration_28_of_54():
    hybrid = hybridplug.preset("pso-kmeans-anms", pop_size=36)
    phases = []

    class Watcher:
        @hybridplug.hookimpl
        def hybridplug_iteration_ended(self, run):
            phases.append(run.phase)

    minimize("rosenbrock", hybrid, seed=1, observers=[Watcher()])
    assert phases.count("rebel-pso") == 28


def test_the_options_of_the_criteria_take_effect():
    assert "7 to 3" in reason(KMeansDominance(ratio=2), clusters(7, 3))
    assert "20%" in reason(BudgetShare(share=0.2), (0.5,), (0.6,), iterations=8)
    slowing = [(1e-3,), (1e-5,), (0.9e-5,)]
    assert reason(Stagnation(iterations=1), *slowing) == "never switched"
    assert "no real gain" in reason(Stagnation(iterations=1, tolerance=1e-4), *slowing)


def test_the_spread_is_a_ratio_of_standard_deviations():
    def spread(now, ratio):
        first = SimpleNamespace(f=np.array([0.0, 2.0]))  # a deviation of 1
        population, progress = SimpleNamespace(f=np.array(now)), SimpleNamespace(first=first)
        return FitnessSpread(ratio=ratio).check(population, progress)

    lone = [0.0] * 9 + [1.0]  # a deviation of 0.3, and half the range
    assert "0.3 of the first" in spread(lone, ratio=0.31)
    assert spread(lone, ratio=0.29) is None
