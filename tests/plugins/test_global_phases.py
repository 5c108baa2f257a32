import functools

import deap.creator
import deap.tools
import numpy as np
import pytest

import hybridplug
from hybridplug import Hybrid, InputError, Memetic, Switch, minimize
from hybridplug_plugins.global_phases import AdaptiveRate, BinaryGA, PSORescue, RebelPSO
from hybridplug_plugins.global_phases.rates import advantages
from tests.helpers import Bowl, assert_same_run


def swarms(phase, iterations):
    seen = []

    class Watch(Switch):
        def check(self, population, progress):
            seen.append(10 * population.X - 5)

    hybrid = Hybrid(None, phase, Watch(), pop_size=10, iterations=iterations + 1)
    minimize(Bowl(), hybrid, seed=1)
    return np.array(seen)


def test_velocity_is_clamped_to_its_share_of_the_range():
    assert np.abs(np.diff(swarms("rebel-pso", 20), axis=0)).max() == pytest.approx(0.15 * 10)


def test_rebels_are_the_last_particles_and_flee_the_leader():
    start, moved = swarms(RebelPSO(rebels=(0.4, 0.4), rebellion=(1, 1)), 2)
    leader = start[((start - 1.3) ** 2).sum(axis=1).argmin()]
    approach = ((moved - start) * (leader - start)).sum(axis=1)
    assert (approach[:6] >= 0).all()
    assert (approach[6:] <= 0).all()
    assert np.count_nonzero(approach) == 9


def test_adaptive_rates_follow_the_published_equation():
    f = np.array([1.0, 2.0, 3.0, 6.0])  # the average is 3
    rates = AdaptiveRate(high=0.9, low=0.6).values(advantages(f), 0.0)
    np.testing.assert_allclose(rates, [0.6, 0.75, 0.9, 0.9])
    assert advantages(np.full(3, 0.1)).tolist() == [0, 0, 0]


def test_the_rescue_pays_only_for_children_that_got_worse():
    def calls(**options):
        hybrid = Hybrid(global_phase=BinaryGA(**options), pop_size=20, iterations=2)
        return minimize(Bowl(), hybrid, seed=1).n_eval

    assert calls(crossover_rate=0, mutation_rate=0, rescue=PSORescue()) == 20
    assert calls() < calls(rescue=PSORescue()) < calls() + 20


@pytest.mark.parametrize(
    "options",
    [
        {"selection": "selTournament", "crossover": "cxUniform"},
        {"selection": functools.partial(deap.tools.selTournament, tournsize=5)},
        {"selection": "selStochasticUniversalSampling", "crossover": deap.tools.cxTwoPoint},
    ],
)
def test_deap_operators_can_be_swapped(options):
    before = set(vars(deap.creator))
    hybrid = Hybrid(global_phase=BinaryGA(**options))
    result = minimize(Bowl(), hybrid, budget=600, seed=1)
    assert result.F[0] < 0.05
    assert_same_run(result, minimize(Bowl(), hybrid, budget=600, seed=1))
    assert (
        result.F[0] != minimize(Bowl(), Hybrid(global_phase="binary-ga"), budget=600, seed=1).F[0]
    )
    assert set(vars(deap.creator)) == before


@pytest.mark.parametrize(
    ("name", "cause"),
    [("selRoulete", "selRoulette"), ("selLexicas", "Choices"), ("selDoubleTournament", "partial")],
)
def test_an_unusable_operator_is_refused_when_the_part_is_built(name, cause):
    with pytest.raises(InputError, match=cause):
        BinaryGA(selection=name)


@pytest.mark.parametrize("phase", sorted(set(hybridplug.names("global_phase")) - {"pymoo"}))
def test_a_memetic_stage_writes_its_result_into_the_population(phase):
    best_members = []
    stage = Memetic(phase, refiner="l-bfgs-b", every=2, pop_size=10, iterations=3)
    result = minimize(
        Bowl(),
        Hybrid(stages=[stage]),
        seed=1,
        callback=lambda a: best_members.append(a.pop.get("F").min()),
    )
    assert [p.name for p in result.phases] == [phase, "l-bfgs-b"]
    assert best_members[0] > 1e-3
    assert best_members[1] < 1e-9
