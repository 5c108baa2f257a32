"""Workers give the serial answer. Each start of one takes a second, so it checks many things."""

import contextlib
import decimal
import functools
import importlib
import importlib.util
import io
import logging
import math
import multiprocessing
import os
import random
import subprocess
import sys
import tempfile
import warnings
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import numpy as np
import pytest

import hybridplug
from hybridplug import RunWarning
from hybridplug._problem.function import FunctionProblem
from hybridplug._problem.objective import Objective
from hybridplug._workers import surroundings, transport
from tests.helpers import BOX

CONFIG = """
SETTINGS = {"load": 1, "steel": {"E": 200}}
"""
MODEL = """
import contextvars, dataclasses, decimal, functools, logging, math, os, random, sqlite3, sys
import threading, warnings
import numpy as np
from st_config import SETTINGS

LOAD, DOOMED, STEEL, LOCK = 1, 1, SETTINGS["steel"], threading.Lock()
MESH, CHANGED_MESH = np.zeros(200_000), np.zeros(200_000)
CASE, LOG = contextvars.ContextVar("case", default=0), logging.getLogger("st_model")
_data, os.environ["ST_CASE"] = None, "calm"

@dataclasses.dataclass
class Beam:
    length: float = 1
    safety = 1

class Solver:
    def __init__(self):
        self.steps, self.unused_database = 1, sqlite3.connect(":memory:")

class Unloadable:
    def __reduce__(self):
        return int, ("no number",)

class Forwarding:
    def __init__(self):
        self.values = {"load": 1}
    def __getattr__(self, name):
        return self.values[name]

BEAM, SOLVER, UNLOADABLE, FORWARDING = Beam(), Solver(), Unloadable(), Forwarding()
WHOLE, PART = Beam(), Beam()
WHOLE.part, PART.whole = PART, WHOLE

def load():
    global _data
    _data = [1, 2]

def patched():
    return "original"

def with_default(k=1):
    return k

@functools.cache
def cached():
    return "as imported"

def state():
    import st_config, st_installed, st_lazy
    with warnings.catch_warnings(record=True):
        try:
            warnings.warn("careful", FutureWarning)
            filtered = False
        except FutureWarning:
            filtered = True
    return dict(
        set=LOAD, added=globals().get("ADDED"), deleted="DOOMED" in globals(), data=_data,
        mutated=(SETTINGS["load"], MESH.sum(), CHANGED_MESH.sum(), BEAM.length, SOLVER.steps),
        aliases=(SETTINGS is st_config.SETTINGS, STEEL is SETTINGS["steel"]),
        circle=(WHOLE.part is PART, PART.whole is WHOLE, PART.length), forwarded=FORWARDING.load,
        of_class=Beam.safety, patched=patched(), default=(with_default(), vars(with_default)),
        lazy=st_lazy.VALUE, installed=st_installed._VALUE, edited=("as imported", cached()),
        context=CASE.get(), constant=math.tau, errors=np.geterr(), filtered=filtered,
        digits=decimal.getcontext().prec, depth=sys.getrecursionlimit(), level=LOG.level,
        variable=os.environ.get("ST_CASE"), folder=os.getcwd(),
    )
"""
NOISE = """
import copy, random
import numpy as np
from numpy.random import normal

class Sensor:
    rng = random.Random(1)

RNG, OLD, PARENT = np.random.default_rng(1), np.random.RandomState(1), np.random.default_rng(2)

TEMPLATE = np.random.default_rng(4)

def draws():
    found = [RNG.random(), OLD.rand(), Sensor.rng.random(), normal(), random.random()]
    return [*found, PARENT.spawn(1)[0].random()]

def common():
    np.random.seed(5)
    return normal(), copy.deepcopy(TEMPLATE).random()
"""
MEMORY = """
import ctypes, os, queue, threading
import numpy as np

class Rod:
    def __init__(self):
        self.all = np.zeros((3, 4), order="F")
        self.views = [self.all[::-1, 1]]

class Point(ctypes.Structure):
    _fields_ = [("place", ctypes.c_double * 3), ("next", ctypes.POINTER(ctypes.c_int))]

class Server:
    def __init__(self):
        self.factor, self.questions, self.answers = 1, queue.Queue(), queue.Queue()
        threading.Thread(target=self.answer, daemon=True).start()
    def answer(self):
        for _ in range(2):
            self.answers.put(self.questions.get() * self.factor)

class Node:
    pass

U, ROD, SERVER, STEEL = np.empty(4), Rod(), Server(), Node()
INNER, STIFFNESS = U[1:3], {id(STEEL): 1}
Vector, BUFFER = ctypes.c_double * 3, (ctypes.c_double * 2)()
ADDRESS, FILE = ctypes.addressof(BUFFER), os.open(__file__, os.O_RDONLY)
NODES = [Node() for _ in range(5000)]
for left, right in zip(NODES, NODES[1:]):
    left.next, right.previous = right, left

def state(q):
    U[:] = ROD.all[:] = 0
    INNER[:] = ROD.views[0][0] = q
    SERVER.questions.put(q)
    return (
        U.tolist(), ROD.all.tolist(), STIFFNESS.get(id(STEEL)), SERVER.answers.get(timeout=5),
        ctypes.c_double.from_address(ADDRESS).value, Point(Vector(q)).place[0],
        os.fstat(FILE).st_size, NODES[0].next is NODES[1],
    )
"""
SCRATCH = """
import os, pathlib, sqlite3, tempfile, uuid

class Solver:
    def __init__(self):
        self.load, self.folder, self.late = 1, pathlib.Path(tempfile.mkdtemp()), None
        self.command = ["solve", f"--in={self.folder}/deck"]
    def run(self):
        if self.late is None:
            self.late = tempfile.mkdtemp(prefix="late")
        return str(self.folder), self.command[1], self.late

SOLVER, HERE, RUN = Solver(), tempfile.mkdtemp(dir="."), f"run_{uuid.uuid4().hex}"
CASE, DATA, PID = tempfile.mkdtemp(), "calm", f"run{os.getpid()}"
LATE, database, is_open = None, None, False

def folders():
    global LATE
    LATE = LATE or tempfile.mkdtemp()
    return [HERE, RUN, PID, LATE, *SOLVER.run()]

def settings():
    global database, is_open
    if not is_open:
        database, is_open = sqlite3.connect(":memory:"), True
    return CASE, DATA, SOLVER.load, database.execute("select 1").fetchone()
"""


@pytest.fixture
def module(tmp_path, monkeypatch):
    """Writes a module and imports it."""
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def write(name, text, folder=""):
        (tmp_path / folder).mkdir(exist_ok=True)
        (tmp_path / folder / f"{name}.py").write_text(text)
        monkeypatch.syspath_prepend(tmp_path / folder)
        return importlib.import_module(name)

    yield write
    for name in [name for name in sys.modules if name.startswith("st_")]:
        del sys.modules[name]


@pytest.fixture(scope="module")
def executor():
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as executor:
        executor.submit(int).result()
        yield executor


def seen_by(function, budget=1, **options):
    """What the function returned in each call."""
    result = hybridplug.minimize(
        lambda x: {"f": x @ x, "seen": repr(function())},
        "pso-classic",
        bounds=BOX,
        objective="f",
        budget=budget,
        seed=1,
        **options,
    )
    return [eval(one["seen"], {"np": np}) for one in result.evaluations.outputs if one]


def packed(function):
    return transport.pack(Objective(FunctionProblem(function, BOX)))


@pytest.mark.filterwarnings("ignore:Worker processes cannot be given st_model.SOLVER")
@pytest.mark.parametrize("place", ["own worker", "executor"])
def test_a_worker_has_the_callers_state(place, module, executor, tmp_path, monkeypatch):
    monkeypatch.setenv("ST_CASE", "")
    config, lazy = module("st_config", CONFIG), module("st_lazy", "VALUE = 1")
    installed = module("st_installed", "_VALUE = 1", "site-packages")
    model = module("st_model", MODEL)
    (tmp_path / "by_path.py").write_text("VALUE = 1\ndef value(): return VALUE")
    spec = importlib.util.spec_from_file_location("st_by_path", tmp_path / "by_path.py")
    by_path = sys.modules["st_by_path"] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(by_path)

    settings = config.SETTINGS
    model.LOAD = model.ADDED = lazy.VALUE = installed._VALUE = by_path.VALUE = settings["load"] = 3
    model.CHANGED_MESH[0] = model.BEAM.length = model.SOLVER.steps = model.Beam.safety = 4
    model.patched, model.with_default.__defaults__, model.with_default.tag = lambda: "new", (5,), 6
    model.PART.length = model.FORWARDING.values["load"] = 8
    del model.DOOMED
    model.load()
    model.CASE.set(7)
    model.LOG.setLevel(logging.DEBUG)
    (tmp_path / "st_model.py").write_text(MODEL.replace("as imported", "edited since"))
    monkeypatch.setattr(math, "tau", 6.0)
    os.environ["ST_CASE"] = "storm"
    monkeypatch.chdir(tmp_path)
    warnings.simplefilter("error", FutureWarning)

    def state():
        return model.state() | {"by path": by_path.value(), "one": settings is model.SETTINGS}

    options = {"timeout": 60} if place == "own worker" else {"workers": executor}
    with contextlib.ExitStack() as stack:
        stack.callback(sys.setrecursionlimit, sys.getrecursionlimit())
        sys.setrecursionlimit(4321)
        stack.enter_context(np.errstate(divide="raise"))
        stack.enter_context(decimal.localcontext(prec=7))
        assert seen_by(state, **options) == [state()]
        if place == "executor":  # whose process stays for a second run
            model.LOAD = 1
            monkeypatch.delenv("ST_CASE")
            assert seen_by(state, **options) == [state()]


def test_threads_have_the_callers_settings():
    def settings():
        return np.geterr()["divide"], decimal.getcontext().prec

    with ThreadPoolExecutor(1) as pool, np.errstate(divide="raise"), decimal.localcontext(prec=7):
        assert seen_by(settings, workers=pool) == [("raise", 7)]


def test_another_machine_keeps_its_folder_and_paths(executor, tmp_path, monkeypatch):
    monkeypatch.setattr(surroundings, "_machine", lambda: ("elsewhere", ""))
    monkeypatch.setenv("ST_CASE", "storm")
    monkeypatch.setenv("ST_SOLVER_PATH", "here")
    monkeypatch.chdir(tmp_path)
    ((case, path, folder),) = seen_by(
        lambda: (os.getenv("ST_CASE"), os.getenv("ST_SOLVER_PATH"), os.getcwd()), workers=executor
    )
    assert (case, path) == ("storm", None)
    assert folder != str(tmp_path)


def test_views_addresses_and_threads_stay_linked(module, executor):
    model = module("st_memory", MEMORY)
    model.state(1)
    model.ROD.all[0] = model.BUFFER[0] = model.SERVER.factor = 3
    model.STIFFNESS[id(model.STEEL)] = 4
    whole = np.zeros(3)
    part = whole[1:]

    @functools.cache
    def factorial(n):
        return n * factorial(n - 1) if n else 1

    factorial.__module__ = "__main__"

    def state():
        part[:] = factorial(3)
        return model.state(2), whole.tolist()

    with warnings.catch_warnings(action="error", category=RunWarning):
        assert seen_by(state, workers=executor) == [state()]
    os.close(model.FILE)


def test_a_worker_makes_its_own_scratch_folders_and_connections(module, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    monkeypatch.setattr(tempfile, "tempdir", None)
    model = module("st_scratch", SCRATCH)
    model.CASE, model.DATA, model.SOLVER.load = "cases/storm", tempfile.mkdtemp(), 3
    callers, settings = model.folders(), model.settings()
    with pytest.warns(RunWarning, match=r"given st_scratch.is_open, st_scratch.database \S+ They"):
        (seen,) = seen_by(lambda: (model.folders(), model.settings()), timeout=60)
    assert (set(seen[0]) & set(callers), seen[1]) == (set(), settings)
    model.database.close()


def test_a_changed_object_keeps_the_workers_folder(module, executor):
    text = "import tempfile, types\nTOP = tempfile.mkdtemp()\n"
    model = module("st_top", text + "SIM = types.SimpleNamespace(load=1, decks=[TOP + '/in'])")
    model.SIM.load = 3
    ((top, sim),) = seen_by(lambda: (model.TOP, vars(model.SIM)), workers=executor)
    for folder in {top, model.TOP}:
        os.rmdir(folder)
    assert (top != model.TOP, sim) == (True, {"load": 3, "decks": [f"{top}/in"]})


def test_what_a_worker_cannot_load_or_lacks_draws_a_warning_there(module, executor):
    text = "import sqlite3\nclass Odd:\n    def __reduce__(self): return int, ('no number',)\n"
    model = module("st_odd", text + "ODD, TABLE = [1], [2]\ndef f(x): return ODD, TABLE")
    model.ODD, model.TABLE = model.Odd(), (row for row in "ab")
    code = "with pytest.warns(RunWarning, match='ODD'), pytest.warns(RunWarning, match='TABLE'):"
    code = f"import pytest; from hybridplug import RunWarning\n{code} unpack(payload)"
    executor.submit(exec, code, {"unpack": transport.unpack, "payload": packed(model.f)}).result()


def test_the_objective_travels_alone_if_the_survey_fails(executor, monkeypatch):
    monkeypatch.setattr(transport, "Survey", lambda objective: 1 / 0)
    with pytest.warns(RunWarning, match="the state of your modules"):
        assert seen_by(lambda: 3, workers=executor) == [3]


def test_only_what_cannot_be_carried_and_is_used_draws_a_warning(module):
    model = module(
        "st_model",
        "import logging, sqlite3, threading\n"
        "LOCK, LOG, database = threading.Lock(), logging.getLogger('x'), None\n"
        "UNUSED = sqlite3.connect(':memory:')\n"
        "AT_IMPORT = sqlite3.connect(':memory:')\n"
        "def f(x): return LOCK, LOG, database, AT_IMPORT",
    )
    with warnings.catch_warnings(action="error"):
        packed(model.f)
    model.database = model.sqlite3.connect(":memory:")
    with pytest.warns(RunWarning, match=r"given st_model.database \(Connection\)\. .* inside the"):
        packed(model.f)


def test_a_large_value_that_is_unchanged_need_not_travel(module, executor):
    model = module("st_mesh", "import numpy\nMESH = numpy.ones(200_000)\ndef f(x): return MESH[0]")
    head = transport.without_bulk(packed(model.f))
    assert sum(map(len, head)) < model.MESH.nbytes / 10
    executor.submit(exec, "unpack(head)", {"unpack": transport.unpack, "head": head}).result()


def test_no_worker_repeats_noise_and_the_caller_keeps_its_own(module, executor):
    noise, enclosed = module("st_noise", NOISE), np.random.default_rng(3)

    def draws():
        return [*noise.draws(), enclosed.random()], noise.common()

    np.random.seed(0)
    before = noise.RNG.bit_generator.state, random.getstate()
    seen = [*seen_by(draws, workers=executor), *seen_by(draws, workers=executor)]
    assert before == (noise.RNG.bit_generator.state, random.getstate())
    assert len({draw for own, _ in seen for draw in own}) == 14
    assert {common for _, common in seen} == {noise.common()}


def test_a_lone_worker_draws_the_serial_noise_and_its_replacement_does_not(module, tmp_path):
    noise, log = module("st_noise", NOISE), tmp_path / "draws"

    def draws():
        found = noise.draws()
        if not log.exists():
            log.write_text(repr(found))
            os._exit(1)
        return found

    np.random.seed(int.from_bytes(os.urandom(4)))
    random.seed()
    (replacements,) = seen_by(draws, 2, timeout=60, on_error="skip")
    assert eval(log.read_text()) == noise.draws()
    assert not set(replacements) & set(eval(log.read_text()))


def test_a_study_on_workers_copies_a_problems_generator_as_a_serial_one_does(executor):
    class Noisy:
        def __init__(self):
            self.rng = np.random.default_rng(1)

        def __call__(self, x):
            return x @ x + self.rng.random()

    options = {"bounds": BOX, "seeds": 1, "budget": 5}
    serial, parallel = (
        hybridplug.compare(["anms"], [Noisy()], workers=workers, **options).runs[0]["f"]
        for workers in (None, executor)
    )
    assert serial == parallel


def test_prints_and_logs_reach_a_caller_that_captures_them(executor, caplog):
    def speak():
        print("solver log", end="")
        logging.getLogger("st_solver").info("converged")

    with contextlib.redirect_stdout(io.StringIO()) as output, caplog.at_level(logging.INFO):
        seen_by(speak, workers=executor)
    assert (output.getvalue(), caplog.messages) == ("solver log", ["converged"])


SCRIPT = """
import ctypes, multiprocessing, os, threading, hybridplug
LOCK = threading.Lock()
def square(v):
    with LOCK:
        return v * v
def f(x):
    with multiprocessing.Pool(1) as pool:
        print("python", pool.map(square, [3]), multiprocessing.get_start_method())
    ctypes.CDLL("ucrtbase" if os.name == "nt" else None).puts(b"c")
    os._exit(1)
if __name__ == "__main__":
    print("caller")
    hybridplug.minimize(f, "anms", bounds=[(0, 1)], budget=1, timeout=60, on_error="skip")
"""


def test_a_scripts_own_pool_works_and_its_prints_outlive_a_crash(tmp_path, monkeypatch):
    monkeypatch.delenv("PYTHONUNBUFFERED", raising=False)
    (tmp_path / "job.py").write_text(SCRIPT)
    done = subprocess.run([sys.executable, tmp_path / "job.py"], capture_output=True, text=True)
    default = multiprocessing.get_all_start_methods()[0]
    assert done.stdout.splitlines() == ["caller", f"python [9] {default}", "c"], done.stderr


def test_files_stay_where_they_were_named_when_the_objective_changes_folder(tmp_path, monkeypatch):
    (case := tmp_path / "case").mkdir()

    def wrapper(x):
        os.chdir(case)
        return x @ x

    for budget in (3, 6):
        monkeypatch.chdir(tmp_path)
        hybridplug.minimize(wrapper, "anms", bounds=BOX, budget=budget, journal="run.db", seed=1)
        monkeypatch.chdir(tmp_path)
        hybridplug.compare(["anms"], [wrapper], bounds=BOX, seeds=budget, budget=3, file="study")
    monkeypatch.chdir(tmp_path)
    campaign = hybridplug.Campaign(journal="lab.db", bounds=BOX, algorithm="anms")
    (trial,) = campaign.ask()
    campaign.tell(trial.id, wrapper(np.ones(2)))
    assert not list(case.iterdir())
    assert len(hybridplug.read_journal(tmp_path / "run.db")) == 6


def test_a_module_that_only_the_workers_import_does_not_repeat_its_noise(tmp_path, monkeypatch):
    seeds = "import numpy as np\nrng = np.random.default_rng(1)\nnp.random.seed(1)\n"
    (tmp_path / "st_late.py").write_text(f"{seeds}DATA = rng.random() + np.random.random()")
    monkeypatch.syspath_prepend(tmp_path)

    def late(x):
        import st_late

        return {"data": st_late.DATA, "own": st_late.rng.random(), "global": np.random.random()}

    options = {"bounds": BOX, "objective": "own", "budget": 6, "workers": 2}
    draws = hybridplug.minimize(late, "ga", **options).evaluations.outputs
    assert [len({one[name] for one in draws}) for name in draws[0]] == [1, 6, 6]
