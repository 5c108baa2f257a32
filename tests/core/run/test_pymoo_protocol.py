"""A Hybrid behaves as a pymoo user expects."""

import gc
import pickle
import time
import weakref

import numpy as np
import pytest
from pymoo.constraints.as_penalty import ConstraintsAsPenalty
from pymoo.core.callback import Callback
from pymoo.core.evaluator import Evaluator
from pymoo.core.problem import ElementwiseProblem
from pymoo.core.result import Result
from pymoo.core.termination import NoTermination, TerminateIfAny, Termination
from pymoo.core.variable import Binary, Choice, Integer, Real
from pymoo.optimize import minimize
from pymoo.problems import get_problem
from pymoo.termination import get_termination
from pymoo.termination.default import DefaultSingleObjectiveTermination
from pymoo.util.archive import SingleObjectiveArchive

import hybridplug
from hybridplug import Hybrid, InputError, StopReason, preset
from tests.helpers import Bowl, assert_same_run


def hybrid(**options):
    return Hybrid("hilbert", "classic-pso", None, "anms", pop_size=10, **options)


class AfterCalls(Termination):
    def _update(self, algorithm):
        return algorithm.evaluator.n_eval / 200


class Slow(Bowl):
    def _evaluate(self, x, out, *args, **kwargs):
        time.sleep(0.04)
        super()._evaluate(x, out)


@pytest.mark.parametrize(
    "termination",
    [
        None,
        ("n_eval", 60),
        ("n_gen", 5),
        "soo",
        DefaultSingleObjectiveTermination(period=5),
        TerminateIfAny(get_termination("n_gen", 500), get_termination("n_eval", 90)),
        AfterCalls(),
    ],
)
def test_the_refiner_gets_its_turn_under_any_termination(termination):
    result = minimize(Bowl(), hybrid(), termination, seed=1)
    assert [phase.name for phase in result.phases] == ["classic-pso", "anms"]
    assert result.phases[1].n_eval >= 10


def test_the_refiner_gets_its_turn_under_a_time_limit():
    minimize(Bowl(), hybrid(), ("n_gen", 2))  # imports
    result = minimize(Slow(), hybrid(), ("time", 1.5), seed=1)
    assert result.phases[1].n_eval > 0
    assert result.stop_reason is StopReason.TIME


def test_a_tolerance_hands_over_once_and_then_ends_the_run():
    termination = DefaultSingleObjectiveTermination(ftol=1e-2, period=3)
    result = minimize(Bowl(), hybrid(), termination, seed=1)
    assert "tolerance" in result.phases[0].reason
    assert result.stop_reason is StopReason.TERMINATION


def test_fmin_works_for_a_target_of_any_sign():
    assert minimize(Bowl(), hybrid(), ("fmin", 0.01), seed=1).stop_reason is StopReason.TARGET
    assert minimize(Bowl(), hybrid(), ("fmin", -1), seed=1).stop_reason is StopReason.COMPLETED


def test_the_result_has_pymoos_shapes_and_survives_pickling():
    result = minimize(get_problem("g11"), hybrid(), ("n_eval", 100), seed=1)
    assert isinstance(result, Result)
    shapes = [getattr(result, name).shape for name in ("X", "F", "CV", "G", "H")]
    problem = result.problem
    assert shapes == [(2,), (1,), (1,), (problem.n_ieq_constr,), (problem.n_eq_constr,)]
    assert result.algorithm.evaluator.n_eval == result.n_eval == 100
    assert (result.opt[0].X == result.X).all()
    assert_same_run(pickle.loads(pickle.dumps(result)), result)


@pytest.mark.parametrize("name", ["g3", "g6", "g24"])
def test_inequalities_and_equalities_of_pymoo_problems(name):
    problem = get_problem(name)
    result = minimize(
        problem, Hybrid("lhs", "rebel-pso", "share", "slsqp"), ("n_eval", 4000), seed=1
    )
    assert result.feasible
    assert result.F[0] == pytest.approx(problem.pareto_front()[0, 0], rel=2e-3)


def test_callback_history_and_verbose_see_every_generation(capsys):
    class Trace(Callback):
        def notify(self, algorithm):
            self.data[algorithm.n_gen] = (algorithm.evaluator.n_eval, algorithm.opt[0].F[0])

    trace = Trace()
    result = minimize(
        Bowl(), hybrid(), ("n_gen", 10), seed=1, callback=trace, save_history=True, verbose=True
    )
    assert list(trace.data) == list(range(1, 11))
    assert trace.data == {h.n_gen: (h.evaluator.n_eval, h.opt[0].F[0]) for h in result.history}
    assert trace.data[10] == (result.n_eval, result.F[0])
    lines = capsys.readouterr().out.splitlines()
    assert len(lines) == 3 + 10
    assert lines[-1].endswith("anms")


def test_a_callback_can_end_the_run():
    def stop_at_three(algorithm):
        if algorithm.n_gen == 3:
            algorithm.termination.terminate()

    result = minimize(Bowl(), hybrid(), seed=1, callback=stop_at_three)
    assert result.n_eval <= 30
    assert result.stop_reason is StopReason.TERMINATION


def test_next_advances_one_generation():
    algorithm = hybrid().setup(Bowl(), termination=("n_gen", 10), seed=1)
    for _ in range(10):
        assert algorithm.has_next()
        algorithm.next()
        assert algorithm.result().F[0] == algorithm.opt[0].F[0]
    assert not algorithm.has_next()
    assert_same_run(algorithm.result(), minimize(Bowl(), hybrid(), ("n_gen", 10), seed=1))


def test_a_wrong_tell_is_refused_and_loses_nothing():
    algorithm = hybrid().setup(Bowl(), termination=("n_eval", 10), seed=1)
    with pytest.raises(InputError, match=r"ask\(\) before"):
        algorithm.tell()
    asked = algorithm.ask()
    with pytest.raises(InputError, match="needs F, with a number"):
        algorithm.tell(infills=asked)
    algorithm.evaluator.eval(algorithm.problem, asked)
    with pytest.raises(InputError, match="in order"):
        algorithm.tell(infills=asked[::-1])
    algorithm.tell(infills=asked)
    assert algorithm.evaluator.n_eval == len(asked)


def test_an_abandoned_run_is_freed():
    algorithm = hybrid().setup(Bowl(), seed=1)
    algorithm.next()
    search = weakref.ref(algorithm._run.search)
    del algorithm
    gc.collect()
    gc.collect()
    assert search() is None


@pytest.mark.parametrize("options", [{}, {"keep_points": False}, {"known": [([0, 0], 3.38)]}])
def test_a_pickled_running_hybrid_goes_on_and_pays_for_nothing_twice(options):
    algorithm = hybrid().setup(Bowl(), termination=("n_eval", 90), seed=1, **options)
    for _ in range(3):
        algorithm.next()
    so_far, twin = algorithm.result(), pickle.loads(pickle.dumps(algorithm))
    assert twin.opt[0].F == algorithm.opt[0].F
    twin.next()
    assert twin.n_gen == algorithm.n_gen + 1
    result = twin.run()
    assert twin.problem.rows == result.n_eval == sum(p.n_eval for p in result.phases) == 90
    assert result.F[0] < so_far.F[0]
    if result.evaluations:
        assert (result.evaluations.X[: so_far.n_eval] == so_far.evaluations.X).all()


@pytest.mark.parametrize("journal", [False, True])
def test_a_finished_hybrid_goes_on_under_a_new_termination(journal, tmp_path):
    problem, algorithm = Bowl(), hybrid()
    options = {"journal": tmp_path / "run.db", "journal_tag": "bowl"} if journal else {}
    first = minimize(problem, algorithm, ("n_eval", 40), seed=1, copy_algorithm=False, **options)
    assert minimize(problem, algorithm, copy_algorithm=False) is first
    algorithm.termination = get_termination("n_eval", 80)
    result = minimize(problem, algorithm, copy_algorithm=False)
    assert problem.rows == result.n_eval == 80
    assert result.F[0] < first.F[0]


def test_a_termination_that_is_replaced_during_a_run_takes_effect():
    algorithm = hybrid().setup(Bowl(), termination=("n_eval", 900), seed=1)
    algorithm.next()
    algorithm.termination = get_termination("n_eval", 25)
    assert algorithm.run().n_eval == algorithm.problem.rows == 25


@pytest.mark.parametrize("name", ["anms", "pso-classic"])
def test_under_no_termination_ask_goes_on_after_the_pipeline_has_ended(name):
    whole = minimize(Bowl(n_var=1), preset(name), NoTermination(), seed=1)
    assert whole.stop_reason is StopReason.COMPLETED
    algorithm = preset(name).setup(Bowl(n_var=1), termination=NoTermination(), seed=1)
    while algorithm.problem.rows < whole.n_eval + 50:
        algorithm.tell(infills=algorithm.evaluator.eval(algorithm.problem, algorithm.ask()))
    assert algorithm.has_next()
    assert algorithm.result().F[0] <= whole.F[0]


def test_the_best_of_pop_is_the_best_so_far():
    seen = []

    def note(algorithm):
        seen.append((len(algorithm.pop), algorithm.pop.get("F").min(), algorithm.opt[0].F[0]))

    minimize(Bowl(), preset("pso-modified", pop_size=5), ("n_gen", 30), seed=1, callback=note)
    sizes, lowest, best = zip(*seen, strict=True)
    assert (set(sizes), lowest) == ({5}, best)


class Chatty(Bowl):
    def _evaluate(self, x, out, *args, **kwargs):
        super()._evaluate(x, out)
        out["double"], out["cv"] = 2 * x, x[:, 0]


@pytest.mark.parametrize("told", [False, True])
def test_pop_and_opt_carry_a_problems_further_outputs(told):
    algorithm = hybrid().setup(Chatty(), termination=("n_eval", 40), seed=1)
    while told and algorithm.has_next():
        asked = algorithm.ask()
        X = asked.get("X")
        algorithm.tell(infills=asked.set(F=((X - 1.3) ** 2).sum(1, keepdims=True), double=2 * X))
    result = algorithm.run()
    for members in (result.pop, result.opt):
        assert (members.get("double") == 2 * members.get("X")).all()
        assert not members.get("cv").any()


def test_under_noise_a_member_carries_the_outputs_of_its_own_call():
    rng, pops = np.random.default_rng(0), []

    def draw(x):
        return dict.fromkeys(("f", "again"), rng.random())

    options = {"bounds": [(0, 1)], "integrality": True, "objective": "f", "noisy": True}
    hybridplug.minimize(draw, hybrid(), budget=30, callback=lambda a: pops.append(a.pop), **options)
    assert (pops[0].get("again") == pops[0].get("F")[:, 0]).all()


def test_under_maximize_pop_and_opt_keep_pymoos_sign():
    result = hybridplug.maximize(Bowl(), hybrid(), budget=30, seed=1)
    assert result.F[0] == -result.opt[0].F[0] == -result.pop.get("F").min() > 0


def test_pf_gives_the_gap_that_verbose_shows(capsys):
    result = minimize(Bowl(), hybrid(), ("n_gen", 2), seed=1, verbose=True, pf=[[-100.0]])
    gap = capsys.readouterr().out.splitlines()[-1].split("|")[-2]
    assert float(gap) == pytest.approx(result.F[0] + 100)


def test_options_of_the_constructor_the_evaluator_and_the_archive_are_honoured():
    batches = []
    algorithm = preset("pso-classic", seed=4, termination=("n_eval", 50))
    evaluator = Evaluator(callback=lambda population: batches.append(len(population)))
    result = minimize(Bowl(), algorithm, evaluator=evaluator, archive=SingleObjectiveArchive())
    assert (result.seed, sum(batches), evaluator.n_eval) == (4, 50, 50)
    assert result.archive.get("F").min() == result.F[0]


def test_an_unknown_keyword_is_not_swallowed():
    with pytest.raises(InputError, match="'verbose'"):
        minimize(Bowl(), hybrid(), verbos=True)


def test_mixed_variables_arrive_as_pymoo_gives_them():
    class Mixed(ElementwiseProblem):
        def __init__(self):
            variables = {
                "r": Real(bounds=(0, 2)),
                "n": Integer(bounds=(1, 9)),
                "on": Binary(),
                "kind": Choice(options=["steel", "oak"]),
            }
            super().__init__(vars=variables)

        def _evaluate(self, x, out, *args, **kwargs):
            assert (type(x["n"]), type(x["on"])) == (int, bool)
            out["F"] = (x["r"] - 1) ** 2 + abs(x["n"] - 4) + (not x["on"]) + (x["kind"] != "oak")

    guess = {"r": 0.0, "n": 1, "on": False, "kind": "steel"}
    result = minimize(Mixed(), preset("tsa-gapso"), ("n_eval", 600), seed=1, x0=guess)
    assert {"r": pytest.approx(1, abs=0.05), "n": 4, "on": True, "kind": "oak"} == result.X


def test_an_integer_problem_gets_integers():
    result = minimize(Bowl(vtype=int), hybrid(), ("n_eval", 100), seed=1)
    assert result.X.dtype.kind == "i"
    assert result.X.tolist() == [1, 1]


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"n_obj": 11}, "11 objectives"),
        ({"xu": None}, "missing"),
        ({"xu": np.ones(3)}, "length"),
        ({"xl": 6}, "reversed"),
    ],
)
def test_an_unusable_problem_is_refused_before_any_call(options, cause):
    problem = Bowl(**options)
    with pytest.raises(InputError, match=cause):
        minimize(problem, hybrid())
    assert problem.rows == 0


def test_a_problem_in_one_of_pymoos_wrappers():
    problem = ConstraintsAsPenalty(get_problem("g6"), penalty=100.0)
    result = minimize(problem, hybrid(), ("n_eval", 50), seed=1)
    f, g = get_problem("g6").evaluate(result.X)
    assert result.F[0] == pytest.approx(f[0] + 100 * np.maximum(g, 0).sum())
