"""An elementwise pymoo problem that brings its own workers."""

import copy
import os
import pickle
import threading
from concurrent.futures import ThreadPoolExecutor
from multiprocessing.pool import ThreadPool

import pytest
from pymoo.algorithms.soo.nonconvex.ga import GA
from pymoo.core.problem import ElementwiseProblem
from pymoo.parallelization import JoblibParallelization, StarmapParallelization

import hybridplug
from hybridplug import EvaluationError, InputError, RunWarning, minimize
from tests.core.workers.support import in_journal
from tests.helpers import assert_same_run
from tests.killing import forks

SHORT = {"algorithm": hybridplug.preset("pso-classic", pop_size=25), "budget": 50, "seed": 1}


class Cliff(ElementwiseProblem):
    def __init__(self, runner=None, edge=-5, journal=None, **options):
        options |= {"elementwise_runner": runner} if runner else {}
        super().__init__(n_var=2, n_ieq_constr=1, xl=-5.0, xu=5.0, **options)
        self.edge, self.journal = edge, journal

    def _evaluate(self, x, out, *args, **kwargs):
        if x[0] < self.edge:
            raise ValueError("over the edge")
        out.update(F=x @ x, G=1 - x[1], where=f"{os.getpid()} {threading.get_ident()}")
        out["recorded"] = in_journal(self.journal) if self.journal else 0


def places(result):
    return {outputs["where"] for outputs in result.evaluations.outputs if outputs}


class OwnRunner:
    """It holds an executor, and so cannot be pickled."""

    def __init__(self, executor):
        self.executor = executor

    def __call__(self, f, X):
        return list(self.executor.map(f, X))


@pytest.fixture(scope="module", params=["threads", "processes", "joblib", "own"])
def runner(request):
    if request.param == "joblib":
        yield JoblibParallelization(2, backend="threading")
    elif request.param == "own":
        with ThreadPoolExecutor(2) as executor:
            yield OwnRunner(executor)
    else:
        kind = ThreadPool if request.param == "threads" else forks().Pool
        with kind(2) as pool:
            yield StarmapParallelization(pool.starmap)


@pytest.fixture
def on_threads():
    with ThreadPool(2) as pool:
        yield StarmapParallelization(pool.starmap)


def test_the_runner_gives_the_serial_run_with_each_call_recorded_at_once(runner, tmp_path):
    path, options = tmp_path / "run.db", SHORT | {"on_error": "skip", "retries": 1}
    result = minimize(Cliff(runner, -3, path), journal=path, save_history=True, **options)
    serial = minimize(Cliff(None, -3), **options)
    assert_same_run(result, serial)
    assert result.n_failed > 0
    assert not places(result) & places(serial)
    # Were whole batches recorded, calls would see the journal at two or three lengths.
    assert len({outputs["recorded"] for outputs in result.evaluations.outputs if outputs}) > 12
    assert result.problem.elementwise_runner is runner
    assert pickle.loads(pickle.dumps(result)).F == result.F


def test_an_error_stops_the_runners_batch_and_keeps_its_other_calls(runner, tmp_path):
    x0 = [[i / 100, 2] for i in range(401)]
    x0.insert(10, [-4, 0])  # late enough that another call has surely begun
    with pytest.raises(EvaluationError, match="over the edge") as caught:
        minimize(Cliff(runner, -3), x0=x0, journal=tmp_path / "run.db")
    assert 2 <= caught.value.result.n_eval == in_journal(tmp_path / "run.db") < 402


def test_a_runner_whose_workers_cannot_report_says_so(tmp_path):
    def elsewhere(f, X):
        return [{"F": x @ x, "G": 1 - x[1]} for x in X]

    with pytest.warns(RunWarning, match="a kill loses"):
        result = minimize(Cliff(elsewhere), journal=tmp_path / "run.db", **SHORT)
    assert_same_run(result, minimize(Cliff(), **SHORT))


def test_a_problems_callback_sees_whole_batches_as_in_pymoo(on_threads, tmp_path):
    sizes = []
    problem = Cliff(on_threads, callback=lambda X, out: sizes.append(len(X)))
    with pytest.warns(RunWarning, match="whole batches"):
        minimize(problem, journal=tmp_path / "run.db", **SHORT)
    assert sum(sizes) == 50
    assert max(sizes) == 25


def test_workers_take_the_runners_place(on_threads):
    with ThreadPoolExecutor(1) as thread, pytest.warns(RunWarning, match="workers= takes"):
        result = minimize(Cliff(on_threads), workers=thread, **SHORT)
    assert len(places(result)) == 1


def test_a_timeout_moves_the_calls_to_processes(on_threads):
    with pytest.warns(RunWarning, match="in 2 process"):
        result = minimize(Cliff(on_threads, strict=False), timeout=60, **SHORT)
    assert str(os.getpid()) not in {place.split()[0] for place in places(result)}


def test_a_copied_runner_is_explained_and_a_study_keeps_its_own():
    batches = []
    problem = Cliff(StarmapParallelization(lambda f, X: batches.append(X) or [f(*x) for x in X]))
    with pytest.raises(InputError, match="lost its workers"):
        minimize(copy.deepcopy(problem), **SHORT)
    hybridplug.compare(["ga", GA(10)], [problem], seeds=1, budget=20, progress=False)
    assert sum(map(len, batches)) >= 40
