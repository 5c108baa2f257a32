"""The two papers' equations on cases small enough to work by hand, and each preset's make-up."""

from types import SimpleNamespace

import numpy as np
import pytest

from hybridplug import Explore, Hybrid, Refine, Sample, Stage, get_part, minimize, preset
from hybridplug_plugins.global_phases import (
    AdaptiveRate,
    BinaryGA,
    ClassicPSO,
    LinearRate,
    PSORescue,
    PymooGA,
    PymooPSO,
    PymooPSORescue,
    Rate,
    RebelPSO,
    pso,
    rescue,
)
from hybridplug_plugins.refiners import ANMS
from hybridplug_plugins.samplers import Hilbert, LatinHypercube, Sobol, Uniform
from hybridplug_plugins.switches import BudgetShare, FitnessSpread, KMeansDominance

GATHERED = BudgetShare(share=0.5) & (FitnessSpread(ratio=0.25) | KMeansDominance(ratio=4))
MODIFIED = RebelPSO(
    w=(0.9, 0.4),
    c1=(2.5, 0.5),
    c2=(0.5, 2.5),
    rebels=(0.4, 0),
    rebellion=(0.5, 0),
    max_velocity=0.15,
)
FIXED = {"crossover_rate": 0.8, "mutation_rate": 0.8}
ADAPTED = {
    "crossover_rate": AdaptiveRate(high=0.9, low=0.6),
    "mutation_rate": AdaptiveRate(high=0.1, low=0.01),
}
FALLING = {"inertia": LinearRate(first=0.9, last=0.4), "c1": 2, "c2": 2}
OWN_INERTIA = FALLING | {"inertia": AdaptiveRate(high=0.95, low=0.4)}
BINARY = {
    "selection": "selRoulette",
    "crossover": "cxOnePoint",
    "mutation": "mutFlipBit",
    "bits": 20,
}
ON_PYMOO = {"global_phase": "pymoo-ga"}
SIMPLEX = Refine(ANMS(step=0.1))


def evolve(phase):
    return [Explore(phase, sampler=Uniform())]


@pytest.mark.parametrize(
    ("name", "options", "stages"),
    [
        ("pso-kmeans-anms", {}, [Explore(MODIFIED, sampler=Hilbert(), switch=GATHERED), SIMPLEX]),
        (
            "pso-kmeans-anms",
            {"global_phase": "pymoo-pso"},
            [Explore(PymooPSO(), sampler=Hilbert(), switch=GATHERED), SIMPLEX],
        ),
        ("pso-modified", {}, [Explore(MODIFIED, sampler=Hilbert())]),
        ("pso-classic", {}, [Explore(ClassicPSO(w=0.729, c1=1.494, c2=1.494), sampler=Hilbert())]),
        ("anms", {}, [SIMPLEX]),
        ("anms", {"pop_size": 8}, [Sample(Hilbert(), count=8), SIMPLEX]),
        ("ga", {}, evolve(BinaryGA(**BINARY, **FIXED))),
        ("gapso", {}, evolve(BinaryGA(**BINARY, **FIXED, rescue=PSORescue(**FALLING)))),
        ("tsa-gapso", {}, evolve(BinaryGA(**BINARY, **ADAPTED, rescue=PSORescue(**OWN_INERTIA)))),
        ("ga", ON_PYMOO, evolve(PymooGA(**FIXED))),
        ("gapso", ON_PYMOO, evolve(PymooGA(**FIXED, rescue=PymooPSORescue(**FALLING)))),
        ("tsa-gapso", ON_PYMOO, evolve(PymooGA(**ADAPTED, rescue=PymooPSORescue(**OWN_INERTIA)))),
    ],
)
def test_a_preset_is_made_of_the_papers_parts(name, options, stages):
    assert list(preset(name, **options).stages) == stages


def test_a_name_stands_for_its_part():
    samplers = {"hilbert": Hilbert, "lhs": LatinHypercube, "sobol": Sobol, "uniform": Uniform}
    phases = {"binary-ga": BinaryGA, "classic-pso": ClassicPSO, "rebel-pso": RebelPSO}
    phases |= {"pymoo-ga": PymooGA, "pymoo-pso": PymooPSO}
    for kind, classes in (("sampler", samplers), ("global_phase", phases)):
        assert {name: type(get_part(kind, name)) for name in classes} == classes


def line(x):
    return x[0]


def within_a_run(body, function=line, dim=1, **options):
    """What `body(search)` returns, on a problem whose box is the unit box."""
    returned = []

    class Body(Stage):
        def run(self, search):
            returned.append(body(search))

    minimize(function, Hybrid(stages=[Body()]), bounds=[(0, 1)] * dim, seed=1, **options)
    return returned[0]


def column(*values):
    return np.array(values)[:, None]


def test_the_velocity_equation():
    draws = SimpleNamespace(random=lambda shape: np.array([[[0.5, 1.0]], [[0.25, 1.0]]]))
    X, velocity, own_best = np.array([[[0.5, 0.5]], [[0.1, 0.1]], [[0.4, 0.9]]])
    leader = np.array([0.7, 0.9])
    moved, velocity = pso.swarm_move(X, velocity, own_best, leader, (0.8, 1, 2), 0.15, draws)
    # 0.8 * 0.1 + 1 * 0.5 * (0.4 - 0.5) + 2 * 0.25 * (0.7 - 0.5) = 0.13; the second is clamped.
    np.testing.assert_allclose(velocity, [[0.13, 0.15]])
    np.testing.assert_allclose(moved, [[0.63, 0.65]])


@pytest.fixture
def moves(monkeypatch):
    """The arguments and the outcome of every PSO move. A queued outcome replaces the real one."""
    log, real = SimpleNamespace(made=[], queue=[]), pso.swarm_move

    def move(X, velocity, own_best, leader, weights, *rest):
        seen = {"X": X, "velocity": velocity, "own_best": own_best, "leader": leader}
        log.made.append(SimpleNamespace(weights=weights, **{k: v.copy() for k, v in seen.items()}))
        return (
            log.queue.pop(0) if log.queue else real(X, velocity, own_best, leader, weights, *rest)
        )

    monkeypatch.setattr(pso, "swarm_move", move)
    monkeypatch.setattr(rescue, "swarm_move", move)
    return log


def test_a_swarm_starts_at_rest_and_remembers_its_best_points(moves):
    moves.queue += [(column(0.9, 0.5), column(0.01, 0.02))]

    def two_moves(search):
        phase = ClassicPSO(w=0.1, c1=0.2, c2=0.3)
        swarms = phase.iterate(search, search.evaluate(column(0.2, 0.6)))
        return next(swarms), next(swarms)

    within_a_run(two_moves)
    first, second = moves.made
    assert (first.velocity.ravel().tolist(), first.weights) == ([0, 0], (0.1, 0.2, 0.3))
    assert second.velocity.ravel().tolist() == [0.01, 0.02]
    assert (second.own_best.ravel().tolist(), second.leader.tolist()) == ([0.2, 0.5], [0.2])


def fly(phase, iterations, function=line):
    hybrid = Hybrid(global_phase=phase, pop_size=10, iterations=iterations)
    return minimize(function, hybrid, bounds=[(0, 1)], seed=1)


def test_the_weights_and_the_share_of_rebels_move_linearly(moves):
    fly(RebelPSO(rebellion=(1, 1)), iterations=4)
    # After one, two and three quarters of the schedule.
    expected = [(0.775, 2.0, 1.0, 3), (0.65, 1.5, 1.5, 2), (0.525, 1.0, 2.0, 1)]
    for move, (w, c1, c2, rebels) in zip(moves.made, expected, strict=True):
        direction = column(*[1] * (10 - rebels), *[-1] * rebels)
        assert move.weights[0] == pytest.approx(w)
        np.testing.assert_allclose(move.weights[1:], [c1 * direction, c2 * direction])


def test_the_rebels_flee_as_often_as_the_threshold_says(moves):
    fly(RebelPSO(rebels=(0.4, 0.4), rebellion=(0.3, 0.3)), iterations=240)
    fled = [np.min(move.weights[2]) < 0 for move in moves.made]
    assert np.mean(fled) == pytest.approx(0.3, abs=0.1)


def test_a_swarm_that_stands_still_is_scattered_anew():
    frozen = {"w": 0, "c1": 0, "c2": 0}
    assert fly(ClassicPSO(**frozen, rescatter=None), iterations=6).n_eval == 10
    assert fly(ClassicPSO(**frozen, rescatter=3), iterations=6).n_eval == 20


def one_generation(X, function=line, **options):
    def body(search):
        return next(BinaryGA(**options["ga"]).iterate(search, search.evaluate(X))).X

    return within_a_run(body, function, X.shape[1], **options.get("run", {}))


def in_order(individuals, k):
    return individuals[:k]


def wheel(X, **options):
    """The fitness by which the selection is to choose."""
    fitness = []

    def select(individuals, k):
        fitness.extend(one.fitness.values[0] for one in individuals)
        return individuals[:k]

    one_generation(X, ga={"selection": select}, **options)
    return np.array(fitness) / sum(fitness)


def test_the_roulette_wheel_gives_the_distance_below_the_worst():
    X = column(0.1, 0.2, 0.4, 0.9)
    np.testing.assert_allclose(wheel(X), np.array([0.8, 0.7, 0.5, 0]) / 2, atol=1e-5)
    assert wheel(X)[-1] > 0
    at_most_half = {"constraints": {"type": "ineq", "fun": lambda x: 0.5 - x[0]}}
    np.testing.assert_allclose(wheel(X, run=at_most_half), np.array([3, 2, 1, 0]) / 6, atol=1e-5)


class OnlyTheBest(Rate):
    def values(self, advantage, progress):
        return (advantage == 1).astype(float)


def test_a_pair_crosses_at_the_lower_of_its_rates_and_the_best_survives():
    def swap(a, b):
        return a[:1] + b[1:], b[:1] + a[1:]

    X = column(4, 3, 7) / 7  # 100, 011 and 111 in three bits
    ga = {"bits": 3, "selection": in_order, "crossover": swap, "mutation_rate": 0}
    crossed = one_generation(X, ga=ga | {"crossover_rate": 1})
    np.testing.assert_allclose(crossed, column(7, 0, 3) / 7)
    uncrossed = one_generation(X, ga=ga | {"crossover_rate": OnlyTheBest()})
    np.testing.assert_allclose(uncrossed, column(4, 3, 3) / 7)


def test_each_child_mutates_at_its_own_parents_rate():
    ga = {"crossover_rate": 0, "mutation_rate": OnlyTheBest(), "elite": 0}
    X = column(0.1, 0.5, 0.9)
    children = one_generation(X, ga=ga | {"selection": lambda individuals, k: individuals[::-1]})
    assert (children != X[::-1]).ravel().tolist() == [False, False, True]


def test_a_mutation_flips_one_bit_in_the_length_and_at_least_one():
    ga = {"bits": 8, "selection": in_order, "crossover_rate": 0, "mutation_rate": 1, "elite": 0}
    children = one_generation(np.zeros((300, 2)), ga=ga)
    flips = np.unpackbits(np.rint(255 * children).astype(np.uint8), axis=1).sum(axis=1)
    assert flips.min() == 1
    assert flips.mean() == pytest.approx(1 / (1 - (15 / 16) ** 16), abs=0.15)


def test_a_linear_rate_follows_the_schedule():
    assert LinearRate(first=0.9, last=0.4).values(np.zeros(2), 0.2) == pytest.approx([0.8, 0.8])


@pytest.mark.parametrize(("name", "size"), [("ga", 100), ("pso-modified", 36)])
def test_on_a_large_budget_a_population_has_the_papers_size(name, size):
    phase = preset(name).stages[0].global_phase
    assert within_a_run(phase.population_size, budget=50_000) == size


def test_the_rescue_moves_worse_children_with_their_parents_memory(moves):
    moves.queue += [(column(0.35, 0.95), column(0.02, 0.04)), (column(0.99, 0.99), column(0, 0))]

    def two_generations(search):
        population = search.evaluate(column(0.3, 0.4, 0.5))
        inertia = AdaptiveRate(high=0.9, low=0.4)
        mend = PSORescue(inertia=inertia, c1=1.5, c2=2.5).begin(search, population)
        children = search.evaluate(column(0.2, 0.6, 0.7))
        mend(population, np.array([0, 2, 0]), children, np.zeros(3))
        grandchildren = search.evaluate(column(0.8, 0.9, 0.1))
        mend(children, np.array([2, 1, 0]), grandchildren, np.array([1.0, 0.0, 0.0]))
        return children.X.ravel().tolist()

    # The first child is better than its parent, the second gains by its move, the third does not.
    assert within_a_run(two_generations) == [0.2, 0.35, 0.7]
    first, second = moves.made
    assert (first.X.ravel().tolist(), first.own_best.ravel().tolist()) == ([0.6, 0.7], [0.5, 0.3])
    assert (first.leader.tolist(), first.weights[1:]) == ([0.2], (1.5, 2.5))
    assert (second.own_best.ravel().tolist(), second.leader.tolist()) == ([0.3, 0.35], [0.1])
    np.testing.assert_allclose(second.weights[0] * second.velocity, column(0.4 * 0.04, 0.9 * 0.02))
