import csv
import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing, suppress

import numpy as np
import pytest

from hybridplug import (
    EvaluationError,
    InputError,
    Interrupted,
    JournalError,
    StopReason,
    get_problem,
    minimize,
    read_journal,
)
from tests.helpers import BOX, ROOT, STORED_FILES, Bowl, Spy, assert_same_run, bowl, ripples

posix = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals and limits")


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.db"


class Fuse(Spy):
    """Raises in place of the calls with the given numbers."""

    def __init__(self, *at, error=KeyboardInterrupt):
        super().__init__(ripples)
        self.at, self.errors = list(at), [error]

    def __call__(self, x):
        if self.at and len(self) >= self.at[0]:
            del self.at[0]
            raise self.errors[0]
        return super().__call__(x)


def run_to_end(objective, *args, **options):
    while True:
        with suppress(Interrupted, EvaluationError):
            return minimize(objective, *args, bounds=BOX, **options)


@pytest.mark.parametrize("error", [KeyboardInterrupt, RuntimeError])
def test_a_stopped_run_resumes_to_the_unbroken_result(preset, path, error):
    fuse = Fuse(0, 3, 40, 41, 93, error=error)
    resumed = run_to_end(fuse, preset, budget=100, seed=1, journal=path)
    assert_same_run(resumed, minimize(ripples, preset, bounds=BOX, budget=100, seed=1))
    assert len(fuse) == resumed.n_eval + 4  # each resume with a record checks its best point


def test_a_finished_run_costs_one_check_again_and_keeps_its_seed(path):
    spy = Spy()
    first, again = (minimize(spy, bounds=BOX, budget=50, journal=path) for _ in range(2))
    assert_same_run(first, again)
    assert (len(spy), first.n_replayed, again.n_replayed) == (51, 0, 50)
    assert (first.n_checks, again.n_checks) == (0, 1)
    np.testing.assert_array_equal(spy.X[-1], first.X)


def test_a_run_is_extended_twice_without_paying_twice(preset, path):
    spy, results = Spy(ripples), []
    for budget in (100, 200, 300):
        results.append(minimize(spy, preset, bounds=BOX * 3, budget=budget, seed=1, journal=path))
        checks = sum(result.n_checks for result in results)
        assert (
            len(spy) - checks
            == results[-1].n_eval
            == sum(p.n_eval for p in results[-1].phases)
            == budget
        )
        assert results[-1].F[0] == min(spy.values)
    assert len(np.unique(spy.X, axis=0)) == 300


def test_an_extension_goes_on_from_the_recorded_best(preset, path):
    short, longer = (minimize(Bowl(6), preset, budget=n, seed=1, journal=path) for n in (100, 400))
    assert longer.F[0] <= max(short.F[0] / 2, 1e-12)


def test_an_extension_that_is_stopped_resumes_exactly_too(path, tmp_path):
    minimize(Fuse(), "pso-modified", bounds=BOX, budget=100, seed=1, journal=path)
    twin = shutil.copy(path, tmp_path / "twin.db")
    unbroken = run_to_end(Fuse(), "pso-modified", budget=300, seed=1, journal=twin)
    assert_same_run(
        run_to_end(Fuse(5, 77, 150), "pso-modified", budget=300, seed=1, journal=path), unbroken
    )


@pytest.mark.parametrize(("algorithm", "budget"), [("ga", 120), ("anms", 10)])
def test_another_way_is_never_worse_than_the_record(path, algorithm, budget):
    spy = Spy()
    first = minimize(spy, "anms", bounds=BOX, budget=80, seed=1, journal=path)
    second = minimize(spy, algorithm, bounds=BOX, budget=budget, seed=1, journal=path)
    assert second.F <= first.F
    assert len(spy) - 1 == second.n_eval == max(80, budget)


def test_failures_and_retries_are_replayed(path):
    def fragile(x):
        return None if x[0] < -2 else bowl(x)

    spy = Spy(fragile)
    options = {
        "bounds": BOX,
        "budget": 80,
        "seed": 1,
        "on_error": "skip",
        "retries": 2,
        "journal": path,
    }
    first, again = minimize(spy, "ga", **options), minimize(spy, "ga", **options)
    assert_same_run(first, again)
    assert len(spy) == 80 + 1
    assert first.n_failed == again.n_failed == (read_journal(path).status == "error").sum() > 0


def test_each_call_is_readable_as_soon_as_it_finishes(path):
    seen = []

    def objective(x):
        seen.append(len(read_journal(path)))
        return bowl(x)

    minimize(objective, "ga", bounds=BOX, budget=15, journal=path)
    assert seen == list(range(15))


@pytest.mark.parametrize(
    ("other", "cause"),
    [
        ({"bounds": [(-5, 5)] * 3}, "2 variables"),
        ({"integrality": True}, "integer variables"),
        ({"problem": ripples, "bounds": [(-4, 6)] * 2}, "objective now gives"),
        ({"problem": ripples}, "objective now gives"),
    ],
)
def test_the_journal_of_another_problem_is_refused_and_unchanged(path, other, cause):
    options = {"problem": bowl, "bounds": BOX, "budget": 10, "journal": path}
    minimize(**options)
    before = path.read_bytes()
    with pytest.raises(JournalError, match=f"different problem.*{cause}"):
        minimize(**(options | other))
    assert path.read_bytes() == before


def test_changed_constants_are_noticed(tmp_path):
    def shifted(by):
        return lambda x: bowl(x - by)

    pairs = [
        [{"problem": shifted(by), "bounds": BOX} for by in (1.0, 2.0)],
        [{"problem": np.dot, "args": ([1, k],), "bounds": BOX} for k in (1, 2)],
        [{"problem": get_problem("sphere", shift=seed)} for seed in (1, 2)],
        [{"problem": get_problem(name)} for name in ("sphere", "rastrigin")],
        [{"problem": get_problem(name)} for name in ("rosenbrock", "zakharov")],
    ]
    for i, (first, second) in enumerate(pairs):
        minimize(**first, x0=[1, 2], budget=5, journal=tmp_path / f"{i}.db")
        with pytest.raises(JournalError, match="different problem"):
            minimize(**second, budget=5, journal=tmp_path / f"{i}.db")


def test_edited_code_with_the_same_values_goes_on_after_two_checks(path):
    minimize(bowl, bounds=BOX, budget=20, seed=1, journal=path)
    spy = Spy()
    for checks in (2, 1):
        again = minimize(spy, bounds=BOX, budget=20, seed=1, journal=path)
        assert (again.n_replayed, again.n_checks) == (20, checks)
    assert len(spy) == 3


def test_a_tag_takes_the_place_of_the_fingerprint(path):
    minimize(bowl, bounds=BOX, budget=5, journal=path, journal_tag="wing")
    assert minimize(ripples, bounds=BOX, budget=5, journal=path, journal_tag="wing").n_replayed == 5
    with pytest.raises(JournalError, match="its tag is 'wing'"):
        minimize(bowl, bounds=BOX, budget=5, journal=path, journal_tag="tail")


def test_a_journal_in_use_is_refused(path):
    script = "import hybridplug, sys; hybridplug.minimize('sphere', journal=sys.argv[1])"
    errors = []

    def meanwhile(algorithm):
        errors.append(
            subprocess.run(
                [sys.executable, "-c", script, path], capture_output=True, text=True
            ).stderr
        )

    minimize(Bowl(), "ga", ("n_gen", 1), journal=path, callback=meanwhile)
    assert "in use by another run" in errors[0]


def change(path, statement):
    with closing(sqlite3.connect(path)) as connection, connection:
        connection.execute(statement)


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda p: p.write_bytes(p.read_bytes()[:-5000]), "damaged"),
        (
            lambda p: p.write_bytes(p.read_bytes()[:4096] + bytes(p.stat().st_size - 4096)),
            "damaged",
        ),
        (lambda p: p.write_text("x,f\n1,2\n"), "not a journal"),
        (lambda p: p.write_text("x"), "not a journal"),
        (
            lambda p: change(p, "UPDATE evaluations SET outputs = zeroblob(8) WHERE id = 7"),
            "evaluation 7",
        ),
        (lambda p: change(p, "DROP TABLE runs"), "damaged"),
        (lambda p: change(p, "PRAGMA application_id = 5"), "not a hybridplug journal"),
        (lambda p: change(p, "PRAGMA user_version = 5"), "Upgrade"),
    ],
)
def test_a_damaged_or_foreign_file_is_refused_and_unchanged(path, damage, cause):
    minimize(Bowl(), "ga", budget=300, journal=path)
    damage(path)
    before, problem = path.read_bytes(), Bowl()
    with pytest.raises(JournalError, match=cause):
        minimize(problem, "ga", budget=400, journal=path)
    assert (path.read_bytes(), problem.rows) == (before, 0)


def test_a_path_that_cannot_hold_a_journal(tmp_path):
    for place, cause in ((tmp_path, "is a folder"), (tmp_path / "no" / "run.db", "does not exist")):
        with pytest.raises(JournalError, match=cause):
            minimize(bowl, bounds=BOX, journal=place)


FULL_DISK = """
import resource, signal, sys, hybridplug
from tests.helpers import BOX, ripples
signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
resource.setrlimit(resource.RLIMIT_FSIZE, (40_000, 40_000))
try:
    hybridplug.minimize(ripples, "ga", bounds=BOX, budget=200, seed=1, journal=sys.argv[1])
except hybridplug.JournalError as error:
    print(error.result.n_eval, error)
"""


@posix
def test_a_full_disk_stops_the_run_and_destroys_nothing(path):
    root = ROOT
    said = subprocess.run(
        [sys.executable, "-B", "-c", FULL_DISK, path], capture_output=True, text=True, cwd=root
    )
    assert "disk is full" in said.stdout, said.stderr
    resumed = minimize(ripples, "ga", bounds=BOX, budget=200, seed=1, journal=path)
    assert 0 < resumed.n_replayed == int(said.stdout.split()[0]) - 1
    assert_same_run(resumed, minimize(ripples, "ga", bounds=BOX, budget=200, seed=1))


def stored_objective(x):
    if x[0] < -4:
        raise ValueError("=too far left")
    return np.nan if x[1] > 4 else x[0] ** 2 + x[1]


STORED = {
    "bounds": BOX,
    "constraints": {"type": "ineq", "fun": lambda x: x[1] + 1},
    "on_error": "skip",
}


def test_a_version_1_journal_opens_whole_and_resumes(path):
    shutil.copy(STORED_FILES / "journal-v1.db", path)
    journal = read_journal(path)
    ok = journal.status == "ok"
    assert (len(journal), journal.seed, set(journal.status)) == (40, 1, {"ok", "invalid", "error"})
    np.testing.assert_allclose(journal.F[ok], journal.X[ok, 0] ** 2 + journal.X[ok, 1])
    np.testing.assert_allclose(journal.G[ok, 0], -journal.X[ok, 1] - 1)
    result = minimize(stored_objective, "anms", budget=60, journal=path, **STORED)
    assert (result.n_replayed, result.stop_reason) == (40, StopReason.BUDGET)
    assert result.F[0] <= journal.F[journal.CV == 0].min()


def test_the_csv_has_every_call_and_no_formulas(path, tmp_path):
    minimize(stored_objective, "ga", budget=60, x0=[-5, 0], seed=1, journal=path, **STORED)
    change(path, "UPDATE evaluations SET message = '=1+1' WHERE status = 'error'")
    journal = read_journal(path)
    journal.to_csv(tmp_path / "calls.csv")
    with open(tmp_path / "calls.csv", encoding="utf-8-sig", newline="") as file:
        rows = list(csv.DictReader(file))
    assert [float(row["x1"]) for row in rows] == journal.X[:, 1].tolist()
    assert {row["message"] for row in rows} == {"", "'=1+1"}
    with pytest.raises(InputError, match="csv"):
        journal.to_csv(path)
