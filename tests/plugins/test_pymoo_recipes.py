"""pymoo's recipes for callbacks, operators and terminations, beside plain pymoo."""

import copy
import pickle

import numpy as np
import pytest
from pymoo.algorithms.soo.nonconvex.de import DE
from pymoo.algorithms.soo.nonconvex.ga import GA
from pymoo.algorithms.soo.nonconvex.nelder import NelderMead
from pymoo.algorithms.soo.nonconvex.pso import PSO
from pymoo.core.callback import Callback
from pymoo.core.evaluator import Evaluator
from pymoo.core.mutation import Mutation
from pymoo.core.population import Population
from pymoo.core.termination import TerminateIfAll, TerminateIfAny, Termination
from pymoo.operators.mutation.pm import PM
from pymoo.optimize import minimize as plain_minimize
from pymoo.termination import get_termination
from pymoo.termination.default import DefaultSingleObjectiveTermination
from pymoo.termination.ftol import SingleObjectiveSpaceTermination
from pymoo.termination.robust import RobustTermination

from hybridplug import Hybrid, InputError, Real, RunWarning, StopReason, minimize
from tests.helpers import assert_same_run, bowl
from tests.plugins.beside_pymoo import Logged

EIGHT = ("n_gen", 8)


def both(algorithm, termination=EIGHT, callback=None, problem=Logged, **options):
    theirs, ours = problem(), problem()
    options |= {"seed": 3} | ({"callback": callback} if callback else {})
    expected = plain_minimize(theirs, algorithm, termination, **options)
    result = minimize(ours, algorithm, termination, **options)
    assert ours.distinct() == theirs.distinct()
    assert len(ours.calls) == result.n_eval
    return result, expected


def at_third(act):
    return lambda algorithm: act(algorithm) if algorithm.n_gen == 3 else None


def shrink(a):
    a.pop_size = a.n_offsprings = 4


def inject(a):
    guests = a.evaluator.eval(a.problem, Population.new(X=a.opt[0].X * np.array([[1.1], [0.9]])))
    a.pop = Population.merge(a.pop, guests)


def polish(a):
    found = plain_minimize(a.problem, NelderMead(x0=a.opt[0].X), ("n_gen", 4), seed=1)
    a.pop[-1] = found.opt[0]


def move(a):
    a.pop[-1].X = a.pop[-1].X / 2
    Evaluator().eval(a.problem, a.pop[-1:], skip_already_evaluated=False)


CHANGES = {
    "size": shrink,
    "operator": lambda a: setattr(a.mating, "mutation", PM(prob=1.0, eta=2)),
    "rate": lambda a: setattr(a.mating.crossover, "prob", 0.1),
    "values": lambda a: a.pop.set("F", -a.pop.get("F")),
    "guests": inject,
    "local search": polish,
    "moved member": move,
    "own calls": lambda a: a.problem.evaluate(a.pop.get("X") / 3),
    "terminate": lambda a: a.termination.terminate(),
    "fewer generations": lambda a: setattr(a.termination, "n_max_gen", 5),
    "more generations": lambda a: setattr(a.termination, "n_max_gen", 12),
    "new termination": lambda a: setattr(a, "termination", get_termination("n_gen", 11)),
}


@pytest.mark.parametrize("name", CHANGES)
def test_a_callback_changes_what_it_does_in_pymoo(name):
    result, _ = both(GA(10), callback=at_third(CHANGES[name]))
    ended = StopReason.TERMINATION if name == "terminate" else StopReason.GENERATIONS
    assert result.stop_reason is ended


def test_values_that_a_callback_sets_stay_under_constraints():
    def problem():
        return Logged(lambda x: {"F": bowl(x), "G": [x[0] - 5]}, n_ieq_constr=1)

    both(GA(10), callback=at_third(CHANGES["values"]), problem=problem)


@pytest.mark.parametrize("algorithm", [GA(10), DE(10), PSO(10)], ids=["GA", "DE", "PSO"])
def test_a_callback_sees_what_it_does_in_pymoo(algorithm):
    seen = []

    def note(a):
        assert isinstance(a, type(algorithm))
        assert type(copy.deepcopy(a)) is type(algorithm)
        counts = a.n_gen, a.evaluator.n_eval, a.termination.perc, a.pop_size, len(a.history)
        seen.append((*counts, a.pop.get("F").tolist(), a.history[-1].opt[0].X.tolist()))
        a.data["generations"] = a.n_gen

    result, _ = both(algorithm, callback=note, save_history=True)
    assert seen[:8] == seen[8:]
    assert result.data["generations"] == len(result.history) == 8


def test_the_result_shows_the_callback_and_the_algorithms_settings():
    class Best(Callback):
        def notify(self, algorithm):
            self.data.setdefault("best", []).append(algorithm.opt[0].F[0])
            shrink(algorithm)

    result = minimize(Logged(), GA(10), EIGHT, callback=Best(), seed=1)
    assert result.algorithm.callback.data["best"][-1] == result.F[0]
    assert result.algorithm.pop_size == 4


class Third(DefaultSingleObjectiveTermination):
    def _update(self, algorithm):
        return float(algorithm.n_gen >= 3)


class Gathered(Termination):
    def _update(self, algorithm):
        return float(algorithm.pop.get("X").std(axis=0).max() < 1e-3 * algorithm.pop_size)


class Late(Termination):
    def _update(self, algorithm):
        return algorithm.n_gen / 90


class Either(TerminateIfAny):
    def _update(self, algorithm):
        return 2 * super()._update(algorithm)


TERMINATIONS = [
    Third(),
    Gathered(),
    Late(),
    Either(get_termination("n_gen", 8)),
    TerminateIfAll(get_termination("n_gen", 3), get_termination("n_eval", 50)),
    RobustTermination(SingleObjectiveSpaceTermination(tol=0.01), period=3),
    DefaultSingleObjectiveTermination(ftol=0.1, period=2),
]


@pytest.mark.parametrize("termination", TERMINATIONS, ids=lambda one: type(one).__name__)
def test_a_termination_ends_the_run_where_it_does_in_pymoo(termination):
    result, _ = both(GA(6), termination)
    assert result.stop_reason is StopReason.TERMINATION
    ga = GA(6)
    ga.termination = termination
    assert_same_run(minimize(Logged(), ga, seed=3), result)
    assert minimize(Logged(), Hybrid(global_phase=ga), seed=3).n_eval == result.n_eval


@pytest.mark.parametrize("termination", [Third(), Either(get_termination("n_gen", 6))])
def test_a_subclass_of_a_termination_ends_any_hybrid(termination):
    assert minimize(Logged(), Hybrid(global_phase="de", pop_size=10), termination).n_eval == 30


class Narrowing(Mutation):
    def __init__(self, share):
        super().__init__()
        self.share = share

    def _do(self, problem, X, algorithm=None, random_state=None, **kwargs):
        moved = X + (1.01 - self.share(algorithm)) * random_state.normal(size=X.shape)
        return np.clip(moved, problem.xl, problem.xu)


@pytest.mark.parametrize(
    ("share", "termination"),
    [
        (lambda a: a.n_gen / a.termination.n_max_gen, EIGHT),
        (lambda a: a.termination.perc, EIGHT),
        (lambda a: a.evaluator.n_eval / a.termination.n_max_evals, ("n_eval", 80)),
        (lambda a: a.termination.perc, ("n_eval", 80)),
    ],
)
def test_an_operator_reads_the_runs_limit(share, termination):
    result, _ = both(GA(10, mutation=Narrowing(share)), termination)
    staged = Hybrid(global_phase=GA(10, mutation=Narrowing(share)))
    np.testing.assert_array_equal(minimize(Logged(), staged, termination, seed=3).X, result.X)


@pytest.mark.parametrize("algorithm", [GA(10), Hybrid(global_phase=GA(10), refiner="anms")])
@pytest.mark.parametrize(
    "call",
    [
        lambda a: a.problem.evaluate(a.pop.get("X") / 3),
        lambda a: a.evaluator.eval(a.problem, Population.new(X=a.pop.get("X") / 3)).get("F"),
    ],
)
def test_the_calls_of_a_callback_count_against_the_budget(algorithm, call, tmp_path):
    def callback(a):
        assert call(a).ravel().tolist() == [bowl(x / 3) for x in a.pop.get("X")]

    options = {"budget": 55, "seed": 1, "callback": callback, "journal": tmp_path / "run.db"}
    result = minimize(problem := Logged(), algorithm, journal_tag="bowl", **options)
    assert len(problem.calls) == result.n_eval == len(result.evaluations.X) == 55
    assert any((x == problem.calls[0] / 3).all() for x in problem.calls)
    assert minimize(problem, algorithm, journal_tag="bowl", **options).n_replayed == 55


def test_the_evaluator_counts_in_a_hybrid_without_pymoos_algorithms():
    def callback(a):
        a.evaluator.eval(a.problem, Population.new(X=a.pop.get("X") / 3))

    result = minimize(problem := Logged(), "pso-classic", budget=50, seed=1, callback=callback)
    assert len(problem.calls) == result.n_eval == 50


def test_a_change_to_the_problem_reaches_the_objective():
    def turn(a):
        a.problem.function = lambda x: bowl(x - 1)

    with pytest.warns(RunWarning, match="changed the problem's function"):
        both(GA(10), callback=at_third(turn))


def again(a):
    a.problem.function = lambda x: 1.0
    a.evaluator.eval(a.problem, a.pop, skip_already_evaluated=False)


@pytest.mark.filterwarnings("ignore::hybridplug.RunWarning")
@pytest.mark.parametrize(
    ("algorithm", "callback", "words"),
    [
        (GA(10), lambda a: a.termination.n_max_gen, "no such limit"),
        (GA(10), lambda a: setattr(a.termination, "n_max_evals", 99), "cannot be changed"),
        (GA(10), lambda a: setattr(a, "problem", Logged()), "cannot be replaced"),
        (GA(10), lambda a: a.problem._evaluate(a.opt[0].X, {}), "pass by the budget"),
        (GA(10), again, "one value for each point"),
        *[
            (Hybrid(global_phase=GA(10), refiner="anms"), CHANGES[name], r"GA\(callback=")
            for name in ("size", "operator", "values")
        ],
    ],
)
def test_what_cannot_have_its_meaning_is_refused(algorithm, callback, words):
    with pytest.raises(InputError, match=words):
        minimize(Logged(), algorithm, budget=60, seed=1, callback=callback)


def test_named_and_logarithmic_variables_reach_a_callback_as_the_user_knows_them():
    def cost(p):
        return np.log10(p["a"]) ** 2 + p["b"] ** 2

    def run(callback):
        bounds = {"a": Real(1e-6, 1e3, log=True), "b": (-4, 5)}
        return minimize(cost, GA(10), bounds=bounds, budget=60, seed=1, callback=callback)

    def look(a):
        assert a.pop.get("F").ravel().tolist() == [cost(p) for p in a.pop.get("X")]
        assert a.phase_name == "GA"

    def help_out(a):
        a.pop[-1] = a.evaluator.eval(a.problem, Population.new(X=[{"a": 1.0, "b": 0.0}]))[0]

    assert_same_run(run(look), run(None))
    assert run(at_third(help_out)).F[0] == 0
    with pytest.raises(InputError, match="their own units"):
        run(lambda a: setattr(a.mating, "mutation", Narrowing(lambda a: 0.5)))


CHECKPOINTS = []


def keep_checkpoint(algorithm):
    CHECKPOINTS.append(pickle.dumps(algorithm))


@pytest.mark.parametrize("algorithm", [GA(10), Hybrid(global_phase=GA(10))])
def test_a_checkpoint_from_a_callback_goes_on(algorithm):
    CHECKPOINTS.clear()
    minimize(Logged(), algorithm, ("n_gen", 3), seed=1, callback=keep_checkpoint)
    checkpoint = pickle.loads(CHECKPOINTS[-1])
    checkpoint.termination = get_termination("n_eval", 50)
    result = plain_minimize(checkpoint.problem, checkpoint, copy_algorithm=False)
    assert (result.phases[0].n_eval, result.n_eval) == (30, 50)
