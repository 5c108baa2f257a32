"""Tasks: any part can be paused, and behaves as if it had the run to itself."""

import gc
import itertools
import weakref

import numpy as np
import pytest

import hybridplug
from hybridplug import (
    Hybrid,
    InputError,
    PluginError,
    Proposer,
    Refine,
    Refiner,
    Stage,
    StopReason,
    Ticket,
    minimize,
)
from tests.helpers import BOX, Bowl, Spy, bowl, ripples

RING = {"type": "ineq", "fun": lambda x: x[0] + x[1] - 4}


def run(body, function=ripples, **options):
    class Script(Stage):
        uses_free_workers = True

        def run(self, search):
            body(search)

    options = {"bounds": BOX, "budget": 400, "seed": 1} | options
    return minimize(function, Hybrid(stages=[Script()]), **options)


def calls_of(result, name):
    calls = result.evaluations
    return calls.X[np.array(calls.phase_names)[calls.phase] == name]


@pytest.mark.parametrize("constraints", [(), RING], ids=["free", "constrained"])
@pytest.mark.parametrize("name", ["anms", "quasi-newton", "slsqp", "cobyqa"])
def test_a_refiner_that_is_paused_asks_for_the_points_that_it_would_alone(name, constraints):
    def alone(search):
        search.spawn(name, [0.9, 0.8], 0.05).advance()

    def in_turns(search):
        other = search.spawn("powell", [0.62, 0.7])
        task = search.spawn(name, [0.9, 0.8], 0.05)
        while not task.advance(3):
            other.advance(2)

    one, both = (
        run(body, bowl, constraints=constraints, budget=None) for body in (alone, in_turns)
    )
    assert len(calls_of(both, "powell")) > 3
    np.testing.assert_array_equal(calls_of(both, name), calls_of(one, name))


def test_a_task_has_its_own_best_point_count_and_reason():
    def body(search):
        search.evaluate(search.encode([[1.3, 1.3]]))
        task = search.spawn("anms", [0.1, 0.1], 0.01)
        assert (task.advance(20), task.n_eval) == (None, search.n_eval - 1)
        assert task.n_eval == 20
        assert task.best.f == search.points.f[1:].min() > search.best.f
        assert task.advance() == task.reason == "the simplex has shrunk to a point"

    assert run(body).stop_reason is StopReason.COMPLETED


def test_limits_in_a_task_count_its_own_calls_and_it_sees_no_others():
    seen = []

    def limited(search):
        began = search.n_eval
        with search.limit(10):
            while True:
                point = search.evaluate(search.rng.random(2))[0]
                assert search.points.f[-1] == point.f
        seen.extend([search.n_eval - began, len(search.points)])

    def body(search):
        task = search.spawn(limited)
        while not task.advance(1):
            search.evaluate(search.rng.random((5, 2)))

    assert run(body).n_eval >= 55
    assert seen == [10, 10]


def test_the_shares_of_a_preset_follow_the_stage_that_spawned_it():
    def body(search):
        task = search.spawn("pso-kmeans-anms")
        while not task.advance(10):
            search.evaluate(search.rng.random((30, 2)))

    phases = {phase.name: phase.n_eval for phase in run(body).phases}
    assert min(phases["rebel-pso"], phases["anms"]) > 5


def test_tasks_that_a_proposer_asks_share_batches_and_keep_their_phases(tmp_path):
    class Together(Proposer):
        def propose(self, search):
            tasks = [search.spawn(name, search.rng.random(2)) for name in ("anms", "powell")]
            for task in itertools.cycle(tasks):
                if any(one.reason for one in tasks):
                    return
                if ticket := task.ask():
                    yield ticket

    sizes = []
    problem = Bowl(callback=lambda X, out: sizes.append(len(X)))
    hybrid = Hybrid(stages=[hybridplug.Propose(Together(), batch_size=2)])
    result = minimize(problem, hybrid, budget=20, seed=1, journal=tmp_path / "run.db")
    assert set(sizes) <= {2, 4}
    for name in ("anms", "powell"):
        assert len(calls_of(result, name)) > 5
        journal = hybridplug.read_journal(tmp_path / "run.db")
        recorded = journal.X[np.array(journal.phase_names)[journal.phase] == name]
        np.testing.assert_array_equal(recorded, calls_of(result, name))


@pytest.mark.parametrize("options", [{}, {"asynchronous": True, "workers": "pool"}])
def test_a_ticket_gets_the_point_that_was_evaluated_in_its_place(options):
    from concurrent.futures import ThreadPoolExecutor

    answers = []

    class Asks(Proposer):
        def propose(self, search):
            tickets = [Ticket(x) for x in ([0.1, 0.1], [0.1, 0.3], [0.1, 0.1])]
            yield from tickets
            while not all(ticket.done for ticket in tickets):
                yield None
            answers.extend(search.decode([ticket.point.x for ticket in tickets]))
            assert [t.point.f for t in tickets] == pytest.approx(list(map(bowl, answers)))

    kept = RING | {"keep_feasible": True}
    with ThreadPoolExecutor(3) as pool:
        options = options and options | {"workers": pool}
        result = minimize(bowl, Asks(), bounds=BOX, constraints=kept, budget=9, seed=1, **options)
    assert result.n_eval == 2
    np.testing.assert_allclose(answers, [[2, 2], [1, 3], [2, 2]], atol=1e-4)


def test_a_task_that_repeats_itself_ends_alone():
    def stuck(search):
        while True:
            search.evaluate([0.5, 0.5])

    def body(search):
        assert search.spawn(stuck).advance() == "it only repeated known points"
        search.evaluate([0.1, 0.1])

    assert run(body).n_eval == 2


def test_a_task_ends_with_its_stage_and_its_error_ends_the_run():
    tasks = []

    class Leaves(Stage):
        def run(self, search):
            tasks.append(search.spawn("anms"))
            tasks[0].advance(5)

    result = minimize(bowl, Hybrid(stages=[Leaves(), Refine("powell")]), bounds=BOX, budget=40)
    assert tasks[0].reason == result.phases[0].reason == "its stage came to an end"

    class Broken(Refiner):
        def refine(self, search, start, scale):
            search.evaluate(start.x + 0.1)
            raise ZeroDivisionError

    with pytest.raises(ZeroDivisionError) as caught:
        run(lambda search: search.spawn(Broken()).advance())
    assert caught.value.result.n_eval == 2


def test_a_task_goes_on_after_a_limit_has_cut_its_batch():
    def population(search):
        assert len(search.evaluate(search.rng.random((10, 2)))) == 10
        return "got them all"

    def body(search):
        task = search.spawn(population)
        with search.limit(4):
            task.advance()
        assert search.n_eval == 4
        assert task.advance() == "got them all"

    run(body, spy := Spy())
    assert len(spy) == 10


def test_a_run_that_is_dropped_amid_its_tasks_is_freed():
    problem = Bowl()
    hybrid = hybridplug.preset("auto", extra=["anms"]).setup(problem, seed=1)
    hybrid.next()
    alive = weakref.ref(problem)
    del hybrid, problem
    for _ in range(3):
        gc.collect()
    assert alive() is None


@pytest.mark.parametrize(
    ("body", "error", "words"),
    [
        (lambda search: search.spawn(hybridplug.get_part("sampler", "lhs")), InputError, "A task"),
        (lambda search: search.spawn("anms", [0.5, 0.5], sees="shared"), InputError, "no start"),
        (lambda search: search.spawn("anms").advance(-1), InputError, "cannot advance"),
        (
            lambda search: (t := search.spawn(lambda _: t.advance())).advance(),
            PluginError,
            "itself",
        ),
    ],
)
def test_misuse_is_named(body, error, words):
    with pytest.raises(error, match=words):
        run(body)


def test_each_phase_says_what_it_contributed():
    result = hybridplug.maximize(lambda x: -ripples(x), "auto", bounds=BOX, budget=200, seed=1)
    F, phase_of = result.evaluations.F, result.evaluations.phase
    improved = np.maximum.accumulate(np.append(-np.inf, F))[:-1] < F
    for index, phase in enumerate(result.phases):
        assert phase.n_improved == improved[phase_of == index].sum()
        assert phase.own_best == F[phase_of == index].max(initial=-np.inf)
