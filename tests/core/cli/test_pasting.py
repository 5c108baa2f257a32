"""Commands in messages work as they are printed."""

import shlex

import pytest
from typer.testing import CliRunner

from hybridplug import InputError, JournalError, minimize
from hybridplug._base.shell import shell_word
from hybridplug._cli.app import build_app


@pytest.mark.parametrize(
    ("word", "quoted"),
    [
        (r"C:\Läufe\run.db", r"C:\Läufe\run.db"),
        ("glaze=matt blue", '"glaze=matt blue"'),
        ("R&D\\", '"R&D\\\\"'),
        ('pipe=3"', '"pipe=3"""'),
        ("", '""'),
    ],
)
def test_windows_gets_double_quotes(word, quoted):
    assert shell_word(word, windows=True) == quoted


def test_a_name_with_a_space_stays_one_word(tmp_path, monkeypatch):
    def printed(*words):
        return CliRunner().invoke(build_app(), words, catch_exceptions=False).stdout

    monkeypatch.chdir(tmp_path)
    with pytest.raises(InputError) as missing:
        printed("run", "my wing.toml")
    wrote = printed(*shlex.split(str(missing.value).split("`")[1])[1:])
    assert shlex.split(wrote)[-2:] == ["my wing.toml", "--trial"]

    minimize(sum, "ga", bounds=[(0, 1)], budget=1, journal="my run.db")
    with pytest.raises(JournalError, match=r"""--start-from (['"]).*my run\.db\1"""):
        minimize(sum, "ga", bounds=[(0, 1)] * 2, budget=1, journal="my run.db")
