"""A study's file: it resumes, grows, and refuses what is not its own without harming it."""

import codecs
import shutil

import numpy as np
import pytest
from pymoo.algorithms.soo.nonconvex.de import DE
from scipy.optimize import LinearConstraint

import hybridplug
from hybridplug import Hybrid, InputError, Interrupted, compare, read_study
from tests.helpers import BOX, STORED_FILES, bowl

VERSION_1 = STORED_FILES / "study_v1.jsonl"


def timeless(study):
    return [{key: v for key, v in run.items() if key != "seconds"} for run in study.runs]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "study.jsonl"


@pytest.fixture
def calls():
    return []


@pytest.fixture
def run(path, calls):
    """A study of four runs with ten calls each, with the given changes."""

    def go(function=bowl, **changes):
        arguments = {
            "algorithms": {"pso": hybridplug.preset("pso-classic"), "de": DE(pop_size=5)},
            "problems": {"f": lambda x: calls.append(x) or function(x)},
            "bounds": BOX,
            "seeds": 2,
            "budget": 10,
            "file": path,
        }
        calls.clear()
        return compare(**arguments | changes)

    return go


def test_an_interrupted_study_resumes_to_the_same_result(run, path, calls):
    def impatient(x):
        if len(calls) > 25:
            raise KeyboardInterrupt
        return bowl(x)

    with pytest.raises(Interrupted, match="2 of 4 runs") as caught:
        run(impatient)
    assert [(r["algorithm"], r["seed"]) for r in caught.value.study.runs] == [("pso", 0), ("de", 0)]
    assert read_study(path).n_missing == 2
    assert "2 runs to go" in str(read_study(path))

    resumed = run()
    assert len(calls) == 2 + 20  # the edited objective is checked at two points
    assert timeless(resumed) == timeless(run(file=None))
    assert read_study(path).to_dict() == resumed.to_dict()


def test_a_finished_study_is_left_as_it_is(run, path, calls):
    first, before = run(), path.read_bytes()
    assert run().runs == first.runs
    assert len(calls) == 1
    assert path.read_bytes() == before


def test_a_study_grows_and_is_judged_anew_without_repeating_runs(run, path, calls):
    run(target=-1)
    algorithms = {"new": "anms", "de": DE(pop_size=5), "pso": "pso-classic"}
    grown = run(algorithms=algorithms, seeds=3, target=1e9)
    assert len(calls) == 1 + 5 * 10
    assert all(row["success_rate"] == 1 for row in grown.summary)
    assert read_study(path).runs == grown.runs
    assert timeless(grown) == timeless(run(algorithms=algorithms, seeds=3, target=1e9, file=None))


def test_failed_runs_are_done_again(run, path):
    assert all(r["error"] for r in run(lambda x: x.missing).runs)
    assert timeless(run()) == timeless(run(file=None)) == timeless(read_study(path))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"budget": 11}, "budget is 10, not 11"),
        ({"on_error": "skip"}, "on_error"),
        ({"seeds": [1, 2]}, "the seed 0"),
        ({"bounds": [(-5, 6)] * 2}, "upper bound"),
        ({"function": lambda x: 2 * bowl(x)}, "problem 'f' is another: at its best point"),
        ({"problems": {"g": bowl}}, "also has the problem 'f'"),
        ({"algorithms": {"pso": "pso-classic"}}, "also has the algorithm 'de'"),
        ({"algorithms": {"pso": "pso-modified", "de": DE(pop_size=5)}}, "'pso' has other"),
        ({"algorithms": {"pso": "pso-classic", "de": DE(pop_size=5, CR=0.1)}}, "'de' has other"),
    ],
)
def test_another_study_is_refused_and_harms_nothing(run, path, changes, message):
    run()
    before = path.read_bytes()
    with pytest.raises(InputError, match=f"different study: .*{message}"):
        run(**changes)
    assert path.read_bytes() == before


def test_an_edited_part_is_another_algorithm_but_a_comment_is_not(run):
    def algorithms(body):
        source = (
            "class Own(hybridplug.Sampler):\n"
            "    def sample(self, count, dim, rng):\n"
            f"        return {body}\n"
        )
        exec(source, namespace := {"hybridplug": hybridplug, "__name__": __name__})
        return {"own": Hybrid(sampler=namespace["Own"]())}

    first = run(algorithms=algorithms("rng.random((count, dim))"))
    assert run(algorithms=algorithms("rng.random((count, dim))  # even")).runs == first.runs
    with pytest.raises(InputError, match="other code"):
        run(algorithms=algorithms("rng.random((count, dim)) ** 2"))


def test_a_change_behind_a_flat_penalty_is_noticed(run):
    run(lambda x: 1e9 if x[0] > 2 else bowl(x))
    with pytest.raises(InputError, match="is another"):
        run(lambda x: 1e9 if x[0] > 2 else 2 * bowl(x))


def test_a_noisy_objective_resumes_unless_it_has_changed(run):
    rng = np.random.default_rng(0)

    def noisy(x):
        return bowl(x) + 0.1 * rng.normal()

    first = run(noisy)
    assert run(noisy).runs == first.runs
    with pytest.raises(InputError, match="at another of its points"):
        run(lambda x: noisy(x) + 9 * (bowl(x) > 20))


@pytest.mark.parametrize(("cut", "tail", "lost"), [(1, b"", 0), (40, b"", 1), (40, b"\0" * 99, 1)])
def test_a_crash_in_mid_line_costs_at_most_that_run(run, path, calls, cut, tail, lost):
    whole = run(seeds=3, file=None)
    run()
    path.write_bytes(path.read_bytes()[:-cut] + tail)
    assert read_study(path).n_missing == lost
    run(seeds=3)
    assert len(calls) == 1 + 10 * (2 + lost)
    assert timeless(read_study(path)) == timeless(whole)


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda b: b.replace(b'"n_eval": 10', b'"n_eval": 11', 1), "line 3 .* fails its check"),
        (lambda b: b + b"my notes", "line 7"),
        (lambda b: b + b"[" * 100_000 + b"\n", "line 7"),
        (lambda b: b.replace(b.splitlines(True)[1], b""), "no plan comes before"),
        (lambda b: b.replace(b'version": 2', b'version": 5'), "format version 5.*Upgrade"),
        (lambda b: b.decode().encode("utf-16"), "save it as UTF-8"),
        (lambda b: b"x,f\n1,2\n", "not a hybridplug study"),
        (lambda b: b"[1]", "not a hybridplug study"),
    ],
)
def test_a_damaged_or_foreign_file_is_refused_and_kept(run, path, damage, message):
    run()
    path.write_bytes(damaged := damage(path.read_bytes()))
    for attempt in (run, lambda: read_study(path)):
        with pytest.raises(InputError, match=message):
            attempt()
    assert path.read_bytes() == damaged


def test_windows_line_ends_a_bom_and_blank_lines_do_no_harm(run, path):
    first = run()
    path.write_bytes(codecs.BOM_UTF8 + path.read_bytes().replace(b"\n", b"\r\n\r\n"))
    assert read_study(path).runs == first.runs
    assert run(seeds=3).runs == read_study(path).runs


def test_two_studies_cannot_share_a_file(run, path):
    def intruder(x):
        return compare("anms", "sphere", file=path)

    assert "in use by another study" in run(intruder).runs[0]["error"]


def test_an_export_never_replaces_a_study(run, tmp_path):
    study = run(file=tmp_path / "study.csv")
    with pytest.raises(InputError, match="holds a study"):
        study.to_csv(tmp_path / "study.csv")


def test_format_version_1_is_read_and_resumed(path):
    stored = read_study(VERSION_1)
    assert [(row["algorithm"], row["runs"], row["success_rate"]) for row in stored.summary] == [
        ("anms", 2, 1.0),
        ("sample", 2, 0.0),
    ]
    assert all(run["f"] == pytest.approx(np.sum(np.square(run["x"]))) for run in stored.runs)

    shutil.copy(VERSION_1, path)
    algorithms = {"anms": Hybrid(refiner="anms"), "sample": Hybrid(sampler="uniform")}
    grown = compare(algorithms, "sphere", seeds=3, budget=60, tolerance=0.01, file=path)
    assert [run for run in grown.runs if run["seed"] < 2] == stored.runs
    assert len(grown.runs) == 6
    assert read_study(path).runs == grown.runs
    before = VERSION_1.read_bytes().replace(b'"format_version": 1', b'"format_version": 2')
    assert path.read_bytes().startswith(before)


def resume_with_auto(path, function=bowl, batch_size=4):
    algorithms = {
        "auto": "auto",
        "auto4": hybridplug.preset("auto", batch_size=batch_size),
        "pso-kmeans-anms": "pso-kmeans-anms",
        "DE": DE(pop_size=5),
    }
    limit = LinearConstraint([[1, 1]], ub=2)
    options = {"bounds": BOX, "constraints": limit, "seeds": 2, "budget": 20, "file": path}
    return compare(algorithms, {"cost": function}, **options)


def test_a_study_of_the_first_release_goes_on_with_another_auto_and_says_so(path):
    shutil.copy(STORED_FILES / "study_v1_auto.jsonl", path)
    stored = read_study(path)
    assert "release" not in str(stored)
    with pytest.raises(InputError, match="'auto4' has other settings"):
        resume_with_auto(path, batch_size=3)
    with pytest.raises(InputError, match="is another: at its best point"):
        resume_with_auto(path, lambda x: bowl(x) + 1)
    assert path.read_bytes() == (STORED_FILES / "study_v1_auto.jsonl").read_bytes()

    grown = resume_with_auto(path)
    assert [run for run in grown.runs if run["seed"] == 0] == stored.runs
    said = f"different releases of hybridplug: 1 by 0.1.0, 1 by {hybridplug.__version__}"
    for study in (grown, read_study(path), resume_with_auto(path)):
        assert said in " ".join(str(study).split())
        assert study.runs == grown.runs
