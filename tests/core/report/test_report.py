"""`hybridplug report`: one page, offline, on which names stay text."""

import base64
import csv
import json
import shutil
from html.parser import HTMLParser
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
from typer.testing import CliRunner

import hybridplug
from hybridplug import Choice, InputError, Real
from hybridplug._cli.app import build_app
from hybridplug._report.timeline import timeline_of
from tests.helpers import BOX, STORED_FILES, Spy, bowl

HYBRID = "pso-kmeans-anms"
NAME = '"><script>x()</script>$\\a$矿井'
STUDY = STORED_FILES / "study_v1.jsonl"


class Page(HTMLParser):
    """A page that is checked, as it is read, to load and run nothing."""

    def __init__(self, path):
        super().__init__()
        self.texts, self.pictures = [], []
        self.feed(Path(path).read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        assert tag not in ("script", "link", "iframe", "object", "svg")
        for name, value in attributes:
            assert not name.startswith("on")
            assert name != "href" or value.startswith("#")
            if name == "src":
                kind, data = value.split(",")
                assert kind == "data:image/svg+xml;base64"
                svg = ElementTree.fromstring(base64.b64decode(data))
                assert not [element for element in svg.iter() if "script" in element.tag]
                self.pictures.append("".join(svg.itertext()))

    def handle_data(self, data):
        self.texts.append(data)

    def __contains__(self, text):
        return any(text in piece for piece in self.texts)


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def report(*words):
    done = CliRunner().invoke(build_app(), ["report", *words], catch_exceptions=False)
    assert done.exit_code == 0, done.output
    return done.output


def test_a_journal_becomes_a_page_and_a_table_without_a_call():
    def simulator(x):
        if x[0] > 3:
            raise RuntimeError(NAME)
        return bowl(x) - 9

    spy = Spy(simulator)
    spy.__name__, spy.variable_names = NAME, [NAME, "depth"]
    result = hybridplug.minimize(
        spy, HYBRID, bounds=BOX, budget=90, seed=1, on_error="skip", journal="a.db"
    )
    before = Path("a.db").read_bytes()

    data = json.loads(report("a.db", "--json", "--output", "page.html", "--csv", "calls.csv"))
    assert (len(spy), Path("a.db").read_bytes()) == (90, before)
    assert (data["html"], data["csv"]) == ("page.html", "calls.csv")
    assert (data["journal"]["f"], data["journal"]["x"]) == (result.F[0], result.X.tolist())
    assert data["journal"]["statuses"] == {"ok": 90 - result.n_failed, "error": result.n_failed}

    page = Page("page.html")
    for text in (f"Run: {NAME}", f"RuntimeError: {NAME}", f"f = {result.F[0]:.6g}", "rebel-pso"):
        assert text in page
    assert len(page.pictures) == 6
    assert NAME in page.pictures[4]
    with open("calls.csv", encoding="utf-8-sig") as file:
        assert [float(row["depth"]) for row in csv.DictReader(file)] == spy.X[:, 1].tolist()


@pytest.mark.parametrize(
    ("value", "limit", "text"),
    [(np.nan, 1, "No call has given"), (1.0, -1, "No point is feasible")],
)
def test_a_journal_without_an_answer_says_so(value, limit, text):
    wall = {"type": "ineq", "fun": lambda x: limit}
    hybridplug.minimize(
        lambda x: value, HYBRID, bounds=[(0, 1)], constraints=wall, budget=6, journal="a.db"
    )
    assert report("a.db") == "Wrote a.html.\n"
    assert text in Page("a.html")


def test_a_described_simulator_is_shown_as_its_result_shows_it():
    def wing(p):
        lift = p["span"] + len(p["alloy"]) - abs(np.log10(p["leak"]) + 6) - abs(p["shift"] - 4)
        return {"lift": lift, "stress": 100 * p["span"], "mesh": NAME}

    variables = {
        "leak": Real(1e-9, 1e-3, log=True),
        "alloy": Choice(["tin", NAME]),
        "span": Real(1, 3, step=0.5),
        "shift": (0, None),
    }
    guess = {"leak": 1e-3, "alloy": NAME, "span": 2.5, "shift": 4}
    options = {"objective": "lift", "constraints": {"stress": (None, 250)}, "journal": "a.db"}
    result = hybridplug.maximize(wing, "anms", bounds=variables, x0=guess, budget=3, **options)
    data = json.loads(report("a.db", "--json"))["journal"]
    assert (data["f"], data["point"], data["outputs"]) == (result.F[0], result.X, result.outputs)
    assert data["active"] == result.active
    assert "stress is at its upper limit 250" in result.active

    page = Page("a.html")
    for text in ("The highest value is lift = ", "at most 250", "at least 0", "logarithmic"):
        assert text in page
    assert "best lift" in page.pictures[0]
    assert "tin" in page.pictures[3]
    assert "stress" in page.pictures[-1]


def test_a_noisy_journal_shows_its_estimate_and_while_it_runs_warns_of_luck():
    rng, early = np.random.default_rng(0), []

    def noisy(x):
        if len(spy) == 30:
            early.append(json.loads(report("a.db", "--json", "-o", "early.html"))["journal"])
        return bowl(x) + rng.normal()

    spy = Spy(noisy)
    options = {"bounds": [(-5, 5)], "budget": 80, "seed": 1, "journal": "a.db"}
    result = hybridplug.minimize(spy, "pso-classic", noisy=True, **options)
    assert (early[0]["n_eval"], early[0]["standard_error"]) == (29, None)
    assert "only the luckiest single call" in Page("early.html")
    data = json.loads(report("a.db", "--json"))["journal"]
    assert (data["f"], data["standard_error"]) == pytest.approx((*result.F, result.standard_error))
    assert data["f"] > min(spy.values) + 0.5
    assert any(f"estimate: {result.F[0]:.6g}" in one for one in Page("a.html").pictures)


def test_like_failures_are_grouped_and_one_that_stopped_the_run_is_not_charged():
    def fragile(x):
        raise RuntimeError(f"cell {x[0]} in /tmp/c{hash(x[0])}z/log, exit code {1 + (x[0] > 0)}")

    def run(**options):
        options |= {"bounds": [(-5, 5)], "x0": [-1, -2, -3, 4], "budget": 4, "journal": "a.db"}
        return hybridplug.minimize(fragile, "anms", **options)

    with pytest.raises(hybridplug.EvaluationError):
        run()
    run(on_error="skip")
    data = json.loads(report("a.db", "--json"))["journal"]
    assert (data["n_eval"], data["n_uncharged"]) == (5, 1)
    cells = [text for text in Page("a.html").texts if text.strip()]
    rows = [cells[i : i + 5] for i, text in enumerate(cells) if text == "error"]
    assert rows == [["error", "4", "1", "1", "4"], ["error", "1", "0", "5", "5"]]


def test_the_timeline_by_hand():
    # A call of format 1. Two lanes for 4 s. After a pause, one vectorised call of three points.
    finished = np.array([np.nan, 101, 103, 104, 1006, 1006, 1006])
    seconds = np.array([9, 1, 1, 4, 2, 2, 2.0])
    times = timeline_of(finished, seconds, launched=[0, 99, 990])
    assert times.rows.tolist() == [1, 3, 2, 4, 5, 6]
    assert times.start.tolist() == [0, 0, 2, 4, 6, 8]
    assert times.lane.tolist() == [0, 1, 0, 0, 0, 0]
    assert (times.resumes, times.busy) == ([4], 12 / (2 * 4 + 6))
    assert timeline_of(finished, seconds, launched=[0]).busy == 12 / (2 * 906)


def test_a_journal_of_format_1_has_no_timeline():
    shutil.copy(STORED_FILES / "journal-v1.db", "a.db")
    report("a.db")
    assert "there is no timeline" in Page("a.html")


def test_a_study_becomes_a_page():
    study = hybridplug.compare(
        {NAME: "anms", "pso": "pso-classic"},
        {NAME: bowl, "broken": lambda x: {}[NAME]},
        bounds=[(-5, 5)],
        target={NAME: 0.01},
        pop_sizes=[3, 5],
        seeds=2,
        budget=20,
        file="s.jsonl",
    )
    assert json.loads(report("s.jsonl", "--json"))["study"] == study.to_dict()
    page = Page("s.html")
    for text in (NAME, "Success: f <= 0.01.", f"4 runs of {NAME} on broken failed: KeyError"):
        assert text in page
    assert f"{study.summary[1]['worst']:.7g}" in page
    assert "mean rank" in page
    for text in (NAME, "population size", "runs that have succeeded", "No run found a feasible"):
        assert any(text in picture for picture in page.pictures)


def test_a_study_that_has_just_begun():
    Path("s.jsonl").write_bytes(b"".join(STUDY.read_bytes().splitlines(keepends=True)[:2]))
    hybridplug.read_study("s.jsonl").to_html("s.html")
    assert "4 runs to go" in Page("s.html")
    report("s.jsonl")  # its own earlier page is replaced


def test_csv_alone_writes_no_page():
    report(str(STUDY), "--csv", "tests.csv", "--table", "tests")
    assert [path.name for path in Path().iterdir()] == ["tests.csv"]
    assert "anms,sample" in Path("tests.csv").read_text()


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("missing.db", "no file at"),
        ("notes.html", "neither a journal"),
        ("notes.jsonl", "exists and is no report"),
        ("study.html", "is no report"),
        ("study.html -o study.html", "holds a study"),
        ("notes.jsonl -o notes.jsonl", r"must end in \.html"),
        ("notes.jsonl -o nowhere/a.html", "folder does not exist"),
        ("notes.jsonl --table runs", "goes with a study and --csv"),
    ],
)
def test_nothing_of_the_users_is_overwritten(words, message):
    Path("notes.html").write_text("<p>mine</p>")
    for name in ("notes.jsonl", "study.html"):
        shutil.copy(STUDY, name)
    before = {path: path.read_bytes() for path in Path().iterdir()}
    with pytest.raises(InputError, match=message):
        report(*words.split())
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


def front_journal(objective, scatter=0.0, **options):
    rng = np.random.default_rng(0)

    def wing(x):
        return {NAME: x[0] + scatter * rng.normal(), "lift": x[0] ** 0.5, "cost": 1 - x[0]}

    options = {"bounds": [(0, 1)], "budget": 40, "seed": 1, "journal": "a.db"} | options
    return hybridplug.minimize(wing, "nsga2", objective=objective, **options)


def test_a_front_is_drawn_listed_exported_and_picked_from():
    result = front_journal({NAME: "minimize", "lift": "maximize"})
    assert report("a.db", "--pick", "0,1").startswith("Picked row 39")
    data = json.loads(report("a.db", "--json", "-o", "a.html", "--front", "front.csv"))
    assert (data["front"], data["journal"]["f"]) == ("front.csv", result.F.tolist())
    knee = result.pick().index
    assert data["journal"]["knee"] == knee
    with open("front.csv", encoding="utf-8-sig") as file:
        assert [float(row["lift"]) for row in csv.DictReader(file)] == result.F[:, 1].tolist()
    page = Page("a.html")
    for text in (f"knee {knee}", f"{result.X[knee, 0]:.6g}", "of 40 designs", "on the front"):
        assert text in page
    assert "best feasible" not in page
    assert NAME in page.pictures[0]
    assert "hypervolume" in page.pictures[1]
    assert "front" in page.pictures[-1]
    for file, cause in (("a.db", "would overwrite"), (str(STUDY), "not with a study")):
        with pytest.raises(InputError, match=cause):
            report(file, "--csv", "front.csv", "--front", "front.csv")


def test_a_noisy_front_of_three_has_parallel_coordinates_and_standard_errors():
    result = front_journal([NAME, "lift", "cost"], 0.01, noisy=True)
    report("a.db")
    page = Page("a.html")
    assert f"{result.F[0, 0]:.6g} ± {result.standard_error[0, 0]:.2g}" in page
    assert all(text in page.pictures[0] for text in (NAME[:20], "lift", "cost", "worst"))
    assert all("± standard error" in picture for picture in page.pictures[1:4])
    assert "the front of the means" in page.pictures[4]


def test_an_infeasible_front_is_marked():
    front_journal([NAME, "cost"], constraints={"lift": (2, None)}, budget=5)
    report("a.db")
    page = Page("a.html")
    assert "This front is infeasible" in page
    assert "infeasible front" in page.pictures[0]
    assert "least violation" in page.pictures[1]


def test_a_logarithmic_integer_has_whole_numbers_on_its_axes():
    def cost(p):
        return 100 + np.log(p["cells"] / 7) ** 2 + p["gap"] ** 2

    variables = {"cells": hybridplug.Integer(2, 60, log=True), "gap": Real(-1, 1)}
    hybridplug.minimize(cost, HYBRID, bounds=variables, budget=60, seed=1, journal="a.db")
    report("a.db")
    along, tried = (text.split() for text in Page("a.html").pictures if "cells" in text)
    # An axis's ticks come before its label, and the x axis comes first.
    for before_label in (along, tried[tried.index("evaluations") + 1 :]):
        ticks = [word for word in before_label[: before_label.index("cells")] if word[0].isdigit()]
        assert len(ticks) >= 3
        assert all(tick.isdecimal() for tick in ticks), ticks
