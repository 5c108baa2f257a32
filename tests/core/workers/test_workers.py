import multiprocessing
import os
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import psutil
import pytest

from hybridplug import EvaluationError, Hybrid, HybridplugError, InputError, minimize, read_journal
from hybridplug._base.processes import kill_tree, lead_group
from tests.helpers import (
    BOX,
    Bowl,
    append_line,
    assert_same_run,
    bowl,
    is_running,
    ripples,
    wait_until,
)
from tests.killing import forks

SHORT = {"bounds": BOX, "budget": 30, "seed": 1}


def hangs_on_the_left(folder):
    def objective(x):
        if x[0] < -4:
            child = subprocess.Popen([sys.executable, "-c", "import time; time.sleep(600)"])
            (folder / f"{child.pid}.pid").touch()
            child.wait()
        return x @ x

    return objective


def noted_pids(folder):
    return [int(file.stem) for file in folder.glob("*.pid")]


def test_threads_give_the_serial_run(preset):
    options = {"bounds": BOX, "budget": 150, "seed": 1, "on_error": "skip", "retries": 1}
    lock = threading.Lock()

    def objective(x):
        with lock:
            time.sleep(1e-4 * (x[1] > 0))
        return None if x[0] < -3 else ripples(x)

    with ThreadPoolExecutor(3) as threads:
        parallel = minimize(objective, preset, workers=threads, **options)
    assert_same_run(parallel, minimize(objective, preset, **options))


def test_a_closure_on_two_processes_gives_the_serial_run(tmp_path):
    shift = 0.7

    def objective(x):
        (tmp_path / f"{os.getpid()}.pid").touch()
        return (x - shift) @ (x - shift)

    parallel = minimize(objective, "pso-kmeans-anms", workers=2, **SHORT)
    assert len(noted_pids(tmp_path)) == 2
    assert not any(map(is_running, noted_pids(tmp_path)))
    assert_same_run(parallel, minimize(objective, "pso-kmeans-anms", **SHORT))


def test_the_problem_reaches_each_process_of_an_executor_once(tmp_path):
    def arrive():
        append_line(tmp_path / "arrivals", os.getpid())

    class Luggage:
        def __reduce__(self):
            return arrive, ()

    luggage = Luggage()
    with ProcessPoolExecutor(2, multiprocessing.get_context("spawn")) as executor:
        parallel = minimize(lambda x: (luggage, x @ x)[1], "ga", workers=executor, **SHORT)
    arrivals = (tmp_path / "arrivals").read_text().split()
    assert 0 < len(arrivals) == len(set(arrivals))
    assert_same_run(parallel, minimize(lambda x: x @ x, "ga", **SHORT))


@pytest.mark.parametrize("refiner", ["anms", "slsqp", "l-bfgs-b"])
def test_refiners_send_simplexes_and_gradients_as_batches(refiner):
    sizes = []
    minimize(
        Bowl(6, callback=lambda X, out: sizes.append(len(X))),
        Hybrid(refiner=refiner),
        budget=40,
        seed=1,
    )
    assert sizes[1] == 6


def test_idle_workers_get_a_remark_and_workers_that_are_slow_to_start_do_not():
    def slow(x):
        time.sleep(0.05)
        return x @ x

    with ThreadPoolExecutor(4) as threads:
        assert "asynchronous=True" in minimize(slow, "anms", workers=threads, **SHORT).message
    with ThreadPoolExecutor(4, initializer=time.sleep, initargs=[1.5]) as threads:
        swarm = Hybrid(global_phase="classic-pso", pop_size=8)
        assert "busy" not in minimize(slow, swarm, workers=threads, **SHORT).message


def test_an_exception_in_a_worker_brings_its_traceback():
    def simulator(x):
        return 1 / 0

    with pytest.raises(EvaluationError, match="ZeroDivisionError") as caught:
        minimize(simulator, "anms", workers=2, **SHORT)
    assert "in simulator" in str(caught.value.__cause__)


def test_a_worker_that_dies_is_one_failed_evaluation(tmp_path):
    def crashing(x):
        return os._exit(1) if x[0] == -5 else x @ x

    options = SHORT | {"x0": [[1, 1], [-5, 0], [2, 2]], "journal": tmp_path / "run.db"}
    result = minimize(crashing, "anms", workers=2, on_error="skip", **options)
    assert (result.n_eval, result.n_failed) == (30, 1)
    assert "crash" in read_journal(tmp_path / "run.db").status


def test_a_broken_executor_is_explained():
    with (
        ProcessPoolExecutor(1, forks()) as executor,
        pytest.raises(HybridplugError, match="workers=N"),
    ):
        minimize(lambda x: os._exit(1), workers=executor, **SHORT)


@pytest.mark.parametrize("kind", ["serial", "threads", "processes"])
def test_a_timeout_ends_the_call_and_its_children(tmp_path, kind):
    executors = {
        "serial": lambda: None,
        "threads": lambda: ThreadPoolExecutor(1),
        "processes": lambda: ProcessPoolExecutor(1, forks()),
    }
    workers = executors[kind]()
    result = minimize(
        hangs_on_the_left(tmp_path),
        "anms",
        x0=[[-5, 0], [1, 1]],
        timeout=2,
        workers=workers,
        **SHORT,
    )
    if workers:
        workers.shutdown()
    assert (result.n_eval, result.n_failed) == (30, 1)
    (child,) = noted_pids(tmp_path)
    wait_until(lambda: not is_running(child), 5)


LAUNCHER = """
import pathlib, subprocess, sys
solver = subprocess.Popen([sys.executable, "-c", "import time; time.sleep(600)"])
pathlib.Path(sys.argv[1], f"{solver.pid}.pid").touch()
"""


def leave_an_orphan(folder):
    lead_group()
    subprocess.run([sys.executable, "-c", LAUNCHER, folder], check=True)
    (folder / "left").touch()
    time.sleep(600)


def test_a_solver_whose_launcher_has_ended_is_killed_with_the_tree(tmp_path):
    (leader := forks().Process(target=leave_an_orphan, args=[tmp_path], daemon=True)).start()
    wait_until((tmp_path / "left").exists)
    (orphan,) = noted_pids(tmp_path)
    assert is_running(orphan)
    kill_tree(leader.pid)
    wait_until(lambda: not is_running(orphan), 20)


def test_a_worker_that_dies_takes_its_solver_along(tmp_path):
    def crashing(x):
        subprocess.run([sys.executable, "-c", LAUNCHER, tmp_path], check=True)
        os._exit(1)

    # The longest timeout that is allowed is also more than Windows can wait for.
    with pytest.raises(EvaluationError, match="worker process died"):
        minimize(crashing, "anms", timeout=1e9, **SHORT)
    (orphan,) = noted_pids(tmp_path)
    wait_until(lambda: not is_running(orphan), 20)


def test_a_worker_prints_letters_that_its_code_page_lacks(monkeypatch):
    def chatty(x):
        print("Δp", file=sys.__stdout__)
        return x @ x

    monkeypatch.setenv("PYTHONIOENCODING", "cp1252")
    assert minimize(chatty, "ga", bounds=BOX, budget=1, timeout=60).success


def test_an_objective_that_cannot_travel_is_explained():
    lock = threading.Lock()
    with pytest.raises(InputError, match="ThreadPoolExecutor"):
        minimize(lambda x: (lock, bowl(x))[1], workers=2, **SHORT)


HANGING = """
import os, pathlib, subprocess, sys
bounds = [(-5, 5)] * 2
def f(x):
    if x[0] < 0:
        child = subprocess.Popen([sys.executable, "-c", "import time; time.sleep(600)"])
        pathlib.Path(f"{child.pid}.pid").touch()
        child.wait()
    return x @ x
"""


# On Windows, Ctrl-C reaches all processes of a console, and only one of them can send it.
CTRL_C = """
import ctypes, sys
kernel = ctypes.windll.kernel32
kernel.FreeConsole()
assert kernel.AttachConsole(int(sys.argv[1]))
kernel.SetConsoleCtrlHandler(None, True)
assert kernel.GenerateConsoleCtrlEvent(0, 0)
"""
if sys.platform == "win32":
    HEEDING_CTRL_C = {"creationflags": subprocess.CREATE_NO_WINDOW}  # a console of its own
else:
    HEEDING_CTRL_C = {"preexec_fn": lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)}


def press_ctrl_c(process):
    if sys.platform == "win32":
        subprocess.run([sys.executable, "-c", CTRL_C, str(process.pid)], check=True)
    else:
        process.send_signal(signal.SIGINT)


@pytest.mark.parametrize("name", ["SIGINT", "SIGKILL"])
def test_no_worker_outlives_its_run(tmp_path, name):
    (tmp_path / "hanging.py").write_text(HANGING)
    words = "run hanging.py:f -a pso-classic --workers 2 --x0 1,2 --seed 1".split()  # noqa: SIM905
    process = subprocess.Popen(
        [sys.executable, "-m", "hybridplug", *words, "--journal", "run.db"],
        cwd=tmp_path,
        stdout=subprocess.PIPE,
        text=True,
        **HEEDING_CTRL_C,
    )
    wait_until(lambda: len(noted_pids(tmp_path)) == 2)
    family = psutil.Process(process.pid).children(recursive=True)
    press_ctrl_c(process) if name == "SIGINT" else process.kill()
    output, _ = process.communicate(timeout=60)
    wait_until(lambda: not any(is_running(member.pid) for member in family), 20)
    # A solver that hears Ctrl-C may end well, with a value that is not the point's.
    assert (read_journal(tmp_path / "run.db").X[:, 0] >= 0).all()
    if name == "SIGINT":
        assert process.returncode == 130
        assert "f = " in output
        assert "interrupted" in output


KILLED_AT_THE_START = """
import psutil, loky, hybridplug
def start_and_die(executor, *args):
    executor._adjust_process_count()
    print(*executor._processes, flush=True)
    psutil.Process().kill()
loky.ProcessPoolExecutor.submit = start_and_die
hybridplug.minimize(sum, "anms", bounds=[(0, 1)], timeout=60)
"""


def test_a_worker_does_not_outlive_a_run_that_never_gave_it_a_task():
    command = [sys.executable, "-c", KILLED_AT_THE_START]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as run:
        worker = int(run.stdout.readline())
    wait_until(lambda: not is_running(worker))
