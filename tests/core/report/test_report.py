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
from hybridplug import InputError
from hybridplug._cli.app import build_app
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
    for text in (f"Run: {NAME}", f"RuntimeError: {NAME}", f"f = {result.F[0]:.10g}", "rebel-pso"):
        assert text in page
    assert len(page.pictures) == 3
    assert NAME in page.pictures[1]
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
