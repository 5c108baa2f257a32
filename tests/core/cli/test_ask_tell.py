import json
import shlex

import pytest
from typer.testing import CliRunner

from hybridplug import InputError, read_journal
from hybridplug._cli.app import build_app

OVEN = """
format_version = 1
[variables]
heat = [150, 250]
glaze = { choices = ["007", "matt blue"] }
[objective]
maximize = "strength"
[limits]
cracks = { high = 2 }
[run]
budget = 3
algorithm = "ga"
"""


@pytest.fixture
def do(tmp_path):
    (tmp_path / "oven.toml").write_text(OVEN)

    def invoke(command, *words):
        line = [command, str(tmp_path / "oven.toml"), *words]
        return CliRunner().invoke(build_app(), line, catch_exceptions=False)

    return invoke


def test_points_go_out_with_ids_and_come_back_in_any_order(do, tmp_path):
    lines = [shlex.split(line) for line in do("ask", "-n", "3").stdout.splitlines()]
    assert [line[0] for line in lines] == ["1", "2", "3"]
    do("tell", "3", "Strength=5", "cracks=0", "sample=0042")
    do("tell", "1", "--failed", "burnt")
    do("tell", "heat=200", "glaze=007", "strength=9", "cracks=3")
    best = json.loads(do("tell", "--json").stdout)
    assert (best["f"], best["outputs"]["sample"], best["n_failed"]) == (5, "0042", 1)
    assert [f"{name}={value}" for name, value in best["x"].items()] == lines[2][1:]
    assert [p["id"] for p in json.loads(do("ask", "--pending", "--json").stdout)["points"]] == [2]
    assert do("ask").exit_code == 3
    assert read_journal(tmp_path / "oven.db").points()[-1] == {"heat": 200, "glaze": "007"}


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["1", "strength=4,5", "cracks=0"], "a string"),
        (["1", "strength=4"], "'cracks'"),
        (["1", "strength", "4"], "NAME=VALUE"),
        (["1", "heat=160", "strength=4", "cracks=0"], "its own variables"),
        (["strength=4", "cracks=0"], "which point"),
        (["heat=160", "strength=4", "cracks=0"], "lacks the variable 'glaze'"),
    ],
)
def test_a_wrong_tell_records_nothing(do, tmp_path, words, cause):
    do("ask")
    with pytest.raises(InputError, match=cause):
        do("tell", *words)
    assert not len(read_journal(tmp_path / "oven.db"))
