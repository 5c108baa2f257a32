"""`pymoo-pso` and `pymoo-ga` are pymoo's PSO and GA, and make up the papers' hybrids."""

import numpy as np
import pytest
from pymoo.algorithms.soo.nonconvex.ga import GA
from pymoo.algorithms.soo.nonconvex.pso import PSO
from pymoo.operators.crossover.sbx import SBX
from pymoo.operators.mutation.pm import PM

from hybridplug import Hybrid, Memetic, Switch, minimize, preset
from hybridplug_plugins.global_phases import PymooGA, PymooPSO, PymooPSORescue, Rate, Rescue
from tests.helpers import Bowl, bowl

UNIT = [(0, 1)] * 2


def points(phase, function=lambda x: bowl(3 * x), switch=None):
    hybrid = Hybrid("lhs", phase, switch, pop_size=10, iterations=6)
    return minimize(function, hybrid, bounds=UNIT, seed=1).evaluations.X


@pytest.mark.parametrize(
    ("part", "algorithm"),
    [
        (PymooPSO(), PSO()),
        (
            PymooPSO(w=0.5, c1=1.0, c2=1.8, adaptive=False, max_velocity=0.4),
            PSO(w=0.5, c1=1.0, c2=1.8, adaptive=False, max_velocity_rate=0.4),
        ),
        (PymooGA(), GA()),
        (
            PymooGA(crossover_rate=0.5, mutation_rate=0.3),
            GA(crossover=SBX(prob=0.5), mutation=PM(prob=0.3)),
        ),
    ],
)
def test_a_part_asks_for_the_points_of_pymoos_algorithm(part, algorithm):
    np.testing.assert_allclose(points(part), points(algorithm))


def test_a_switch_sees_where_pymoos_particles_are():
    swarms = []

    class Watch(Switch):
        def check(self, population, progress):
            swarms.append(population.X)

    evaluated = points("pymoo-pso", switch=Watch())
    assert {*map(tuple, evaluated[:40])} <= {*map(tuple, np.vstack(swarms))}


def test_pymoos_swarm_gathers_at_what_a_memetic_stage_found():
    def near(x):
        return np.abs(x - 1.3).max(axis=1) < 1e-4

    phase = PymooPSO(w=0, c1=0, c2=1, adaptive=False, max_velocity=1)
    stage = Memetic(phase, refiner="l-bfgs-b", every=40, pop_size=6, iterations=70)
    result = minimize(Bowl(), Hybrid(stages=[stage]), seed=1)
    assert near(result.phases[0].last_population).sum() >= 4


class NotTheBest(Rate):
    def values(self, advantage, progress):
        return (advantage < 1).astype(float)


def test_the_rescue_is_told_each_childs_parent_and_its_changes_reach_the_ga():
    class Check(Rescue):
        def begin(self, search, population):
            def mend(population, parents, children, advantage):
                # Without crossover, a child differs from its parent only where it was mutated.
                shared = (population.X[parents] == children.X).sum(axis=1)
                assert (shared >= 4).all()
                assert (shared[advantage == 1] == 10).all()
                calls.append(len(children))
                if len(calls) == 3:
                    children[-1] = search.evaluate(np.full(10, 0.63))[0]

            return mend

    calls, phase = [], PymooGA(crossover_rate=0, mutation_rate=NotTheBest(), rescue=Check())
    result = minimize(Bowl(10), Hybrid(global_phase=phase, pop_size=8, iterations=6), seed=1)
    assert calls == [16] * 5
    assert result.phases[0].last_population[0] == pytest.approx(1.3)


def test_pymoos_pso_moves_a_child_by_its_momentum_and_towards_its_own_best():
    def moved(momentum, **weights):
        search = type("Search", (), {"dim": 1, "rng": np.random.default_rng(0)})
        X, own_best, leader = np.full((50, 1), 0.5), np.full((50, 1), 0.4), np.array([0.6])
        rescue = PymooPSORescue(**weights)
        return rescue._move(search, X, np.full((50, 1), momentum), own_best, leader)[0] - 0.5

    assert moved(0.1, c1=0, c2=0) == pytest.approx(0.1)
    assert moved(0.9, c1=0, c2=0) == pytest.approx(0.15)
    assert moved(0, c1=1, c2=0).mean() == pytest.approx(-0.05, abs=0.01)
    assert moved(0, c1=0, c2=1).mean() == pytest.approx(0.05, abs=0.01)


@pytest.mark.parametrize(
    ("name", "phase"), [("pso-kmeans-anms", "pymoo-pso"), ("tsa-gapso", "pymoo-ga")]
)
def test_a_papers_hybrid_on_pymoo_solves_a_bowl(name, phase):
    result = minimize(Bowl(), preset(name, global_phase=phase, pop_size=10), budget=300, seed=1)
    assert result.phases[0].name == phase
    assert result.F[0] < 0.1
