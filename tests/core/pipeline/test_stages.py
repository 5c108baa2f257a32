import numpy as np
import pytest

from hybridplug import (
    Explore,
    GlobalPhase,
    Hybrid,
    InputError,
    Memetic,
    PluginError,
    Propose,
    Proposer,
    Refine,
    Refiner,
    Repeat,
    Sample,
    Sampler,
    Stage,
    StopReason,
    minimize,
)
from tests.helpers import BOX, Bowl, Spy, ripples


class Wander(Refiner):
    """Never ends by itself, and swallows every exception."""

    def refine(self, search, start, scale):
        search.notes.setdefault("starts", []).append(start.f)
        while True:
            try:
                search.objective(search.rng.random(search.dim))
            except Exception:  # noqa: BLE001
                continue


def counts(stages, termination):
    result = minimize(Bowl(), Hybrid(stages=stages), termination, seed=1)
    return [phase.n_eval for phase in result.phases]


def test_shares_divide_the_budget():
    stages = [Refine(Wander(), share=0.2), Explore("classic-pso", share=0.5), Sample("uniform")]
    assert counts(stages, ("n_eval", 200)) == [40, 100, 60]


def test_a_stage_without_a_share_leaves_a_fifth():
    assert counts([Wander(), Wander(), Wander()], ("n_eval", 100)) == [80, 16, 4]


def test_shares_divide_generations_too():
    assert counts([Refine(Wander(), share=0.3), Wander()], ("n_gen", 10)) == [60, 140]


def test_rounds_share_their_allowance_equally():
    assert counts([Repeat([Wander()], times=3)], ("n_eval", 90)) == [30, 30, 30]


def test_restarts_find_what_one_local_search_misses():
    def run(restart):
        hybrid = Hybrid(stages=[Repeat([Refine("l-bfgs-b")], restart=restart)])
        return minimize(ripples, hybrid, bounds=[(-5, 5)], x0=[-4.9], budget=600, seed=1)

    assert run(restart=True).F[0] == pytest.approx(-3)
    assert run(restart=False).n_eval < 600


def test_repeat_ends_without_any_limit():
    result = minimize(ripples, Hybrid(stages=[Repeat([Refine("anms")])]), bounds=BOX, seed=1)
    assert result.stop_reason is StopReason.COMPLETED
    assert len(result.phases) > 10


def test_later_stages_read_what_earlier_ones_learned():
    seen = {}

    class Teach(Stage):
        def run(self, search):
            search.evaluate([[0.63, 0.63]])
            search.notes["step_size"] = 0.0123

    class Learn(Refiner):
        def refine(self, search, start, scale):
            seen.update(start=start.x.tolist(), scale=scale, known=len(search.points))

    result = minimize(Bowl(), Hybrid(stages=[Teach(), Learn()]))
    assert seen == {"start": [0.63, 0.63], "scale": 0.0123, "known": 1}
    assert [(phase.name, phase.n_eval) for phase in result.phases] == [("Teach", 1), ("Learn", 0)]


def test_a_global_phase_starts_with_the_best_of_earlier_stages():
    result = minimize(
        Bowl(), Hybrid(stages=[Refine("slsqp"), Explore("classic-pso")]), budget=200, seed=1
    )
    assert np.abs(result.phases[1].first_population - 1.3).max(axis=1).min() < 1e-5


def test_at_most_half_of_a_start_population_comes_from_earlier_stages():
    stages = [Sample("uniform", count=20), Explore("classic-pso", pop_size=10, iterations=1)]
    assert counts(stages, None) == [20, 5]
    assert minimize(Bowl(), Hybrid(pop_size=7), seed=1).phases[0].name == "hilbert"
    assert minimize(Bowl(), Hybrid(pop_size=7), seed=1).n_eval == 7


def test_a_memetic_stage_refines_as_often_and_as_long_as_it_is_told():
    stage = Memetic("classic-pso", refiner=Wander(), every=3, evaluations=7, iterations=7)
    assert counts([stage], None)[1] == 2 * 7


def test_a_refiners_first_step_is_the_spread_of_the_population():
    scales = []

    class Gathered(Stage):
        def run(self, search):
            search.report(search.evaluate([[0.63, 0.63], [0.65, 0.63], [0.63, 0.58]]))

    class Learn(Refiner):
        def refine(self, search, start, scale):
            scales.append(scale)

    minimize(Bowl(), Hybrid(stages=[Gathered(), Learn()]))
    assert scales == [pytest.approx(0.02)]


def test_a_proposer_fills_batches_and_ends_without_any_limit():
    pending = []

    class Random(Proposer):
        def propose(self, search):
            while True:
                pending.append(len(search.pending))
                yield search.rng.random(search.dim)

    assert counts([Propose(Random(), batch_size=3)], None) == [200]
    assert pending[:6] == [0, 1, 2, 0, 1, 2]


class Stuck(GlobalPhase):
    def iterate(self, search, population):
        while True:
            yield population


class Obsessed(Stage):
    def run(self, search):
        while True:
            with search.limit(5):
                search.evaluate([[0.5, 0.5]])


@pytest.mark.parametrize(
    "stage", [Stuck(), Obsessed(), Repeat([Sample(count=1), Obsessed()], times=1)]
)
def test_a_part_that_only_repeats_itself_is_ended(stage):
    assert minimize(Bowl(), Hybrid(stages=[stage]), budget=100, seed=1).n_eval < 20


class Outside(Sampler):
    def sample(self, count, dim, rng):
        return rng.normal(size=(count, dim))


class YieldsArrays(GlobalPhase):
    def iterate(self, search, population):
        yield population.X


class AsksNaN(Refiner):
    def refine(self, search, start, scale):
        search.evaluate(start.x * np.nan)


@pytest.mark.parametrize(
    ("slots", "cause"),
    [
        ({"sampler": Outside()}, "Outside.sample.*from 0 to 1"),
        ({"global_phase": YieldsArrays()}, "YieldsArrays yielded"),
        ({"refiner": AsksNaN()}, "AsksNaN asked.*NaN"),
    ],
)
def test_a_part_that_breaks_its_contract_is_named(slots, cause):
    spy = Spy()
    with pytest.raises(PluginError, match=cause) as caught:
        minimize(spy, Hybrid(**slots), bounds=BOX, seed=1)
    assert caught.value.result.n_eval == len(spy)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({}, "needs a global_phase"),
        ({"switch": "kmeans", "refiner": "anms"}, "switch needs a global_phase"),
        ({"refiner": "anms", "stages": [Stuck()]}, "not both"),
        ({"refiner": Stuck()}, "not a Refiner"),
        ({"global_phase": "rebel-pso", "pop_size": 0}, "pop_size=0"),
        ({"refinr": "anms"}, "Did you mean 'refiner'"),
        ({"refiner": "anms", "penalty": -1}, "penalty"),
    ],
)
def test_an_impossible_hybrid_is_refused(options, cause):
    with pytest.raises(InputError, match=cause):
        Hybrid(**options)


def test_printing_shows_the_stages():
    text = str(
        Hybrid(stages=[Repeat([Explore("rebel-pso", pop_size=12), Refine("anms")], times=2)])
    )
    for piece in ("1. repeat", "times: 2", "1. explore", "pop_size: 12", "2. refine", "ANMS()"):
        assert piece in text
