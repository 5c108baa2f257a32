import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from hybridplug import EvaluationError, InputError, Program, minimize


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def python(code, *arguments, names=("a",), **options):
    command = [sys.executable, "-S", "-c", f"import sys; {code}", *(arguments or ["{{a}}"])]
    return Program(command, names=names, **options)


def folders(tmp_path):
    return list((tmp_path / "hybridplug-calls").iterdir())


def test_copies_that_use_the_same_file_names_do_not_meet(tmp_path):
    (tmp_path / "deck.txt").write_text("{{a}} {{ b }}")
    code = (
        "import time; a, b = map(float, open('in.txt').read().split()); "
        "open('out.txt', 'w').write(repr(a * b)); time.sleep(0.05)"
    )
    program = python(
        code, "-", names=["a", "b"], templates={"in.txt": "deck.txt"}, output="out.txt"
    )
    with ThreadPoolExecutor(4) as threads:
        result = minimize(program, "ga", bounds=[(-5, 5)] * 2, budget=12, seed=1, workers=threads)
    np.testing.assert_array_equal(result.evaluations.F, result.evaluations.X.prod(axis=1))
    assert not folders(tmp_path)


def test_a_failed_call_keeps_its_folder_and_says_where(tmp_path):
    with pytest.raises(
        EvaluationError, match=r"exited with code 1: no mesh.*folder is kept"
    ) as caught:
        minimize(python("sys.exit('no mesh')"), bounds=[(0, 1)], x0=[0.25])
    (folder,) = folders(tmp_path)
    assert str(folder) in str(caught.value)
    assert (folder / "point.txt").read_text() == "a = 0.25\n"


def test_no_shell_reads_the_arguments(tmp_path):
    text = "{{a}}; touch $HOME/x > y {b} *"
    assert python("print(len(sys.argv[1]))", text)([3.0]) == len(text) - 4


def test_whole_numbers_have_no_point_and_formats_apply():
    assert python("print(int(sys.argv[1]) + len(sys.argv[2]))", "{{a}}", "{{a:.3f}}")([7.0]) == 12


def test_a_script_beside_the_caller_is_found(tmp_path):
    (tmp_path / "sim.py").write_text("import sys; print(open('table.txt').read() + sys.argv[1])")
    (tmp_path / "table.txt").write_text("4")
    assert (
        Program([sys.executable, "sim.py", "{{a}}"], names=["a"], files=["table.txt"])([2.0]) == 42
    )


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "gbk"])
def test_templates_and_outputs_keep_their_encoding(tmp_path, encoding):
    (tmp_path / "deck").write_bytes("宽度\r\nf = {{a}}\r\n\r\n".encode(encoding))
    code = "open('out', 'wb').write(open('in', 'rb').read())"
    assert python(code, "-", templates={"in": "deck"}, output="out", keep=True)([1.5]) == 1.5
    assert (folders(tmp_path)[0] / "in").read_bytes() == "宽度\r\nf = 1.5\r\n\r\n".encode(encoding)


@pytest.mark.parametrize(
    ("printed", "pattern", "value"),
    [
        ("cost=1.5D+02", None, 150),
        ("1\\n-.5", None, -0.5),
        ("f 1\\nf 2\\ndone", r"^f (\S+)$", 2),
        ("INF", None, np.inf),
    ],
)
def test_values_as_programs_print_them(printed, pattern, value):
    assert python(f"print('{printed}')", pattern=pattern)([0.0]) == value


@pytest.mark.parametrize(
    ("printed", "cause"), [("3,14", "decimal point"), ("1.5 kg", "pattern="), ("", "no text")]
)
def test_an_unclear_value_is_a_failure_not_a_guess(printed, cause):
    with pytest.raises(EvaluationError, match=cause):
        minimize(python(f"print('{printed}')"), bounds=[(0, 1)])


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda: Program("solver {{a}}", names=["a"]), "must be a list"),
        (lambda: Program(["no-such-solver", "{{a}}"], names=["a"]), "not found"),
        (lambda: python("", "{{a}}", "{{widht}}", names=["a", "width"]), "Did you mean 'width'"),
        (lambda: python("", names=["a", "b"]), "'b' never reaches"),
        (lambda: python("", "{{a:q}}"), "format"),
        (lambda: python("", templates={"in": "missing"}), "does not exist"),
        (lambda: python("", output="../out"), "inside the call's own folder"),
        (lambda: python("", pattern="f .*"), "one \\(group\\)"),
        (lambda: minimize(python(""), bounds=[(0, 1)] * 2), "names 1 variables"),
    ],
)
def test_a_program_that_cannot_work_is_refused_at_once(build, cause):
    with pytest.raises(InputError, match=cause):
        build()
