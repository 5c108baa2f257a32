import os
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

from hybridplug import (
    Choice,
    EvaluationError,
    InputError,
    Integer,
    Program,
    Real,
    minimize,
    read_journal,
)
from hybridplug._problem.fingerprint import fingerprint
from hybridplug._problem.function import FunctionProblem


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


def printing(text, **options):
    return python(f"print({text!r})", **options)


def test_named_values_arrive_as_they_are():
    program = python(
        "print('got', sys.argv[1:])",
        *("{{grade}}", "{{n}}", "{{wall}}", "{{on}}"),
        names=None,
        outputs={"got": {"after": "got", "text": True}, "f": r"'(\d)'"},
    )
    bounds = {
        "wall": Real(1.1, 1.3, step=0.1),
        "on": Choice([True]),
        "n": Integer(4, 4),
        "grade": Choice(["007 {{n}}"]),
    }
    result = minimize(program, "ga", bounds=bounds, objective="f", budget=3, seed=1)
    assert {one["got"] for one in result.evaluations.outputs} == {
        str(["007 {{n}}", "4", wall, "true"]) for wall in ("1.1", "1.2", "1.3")
    }


LOG = "yield stress = 9\nstress = 1\nstress2 = 8\nstress: 2.5E+1 MPa\nbiomass 7\ntotal  mass=3;"
LOG += "\nmass-flow = 6"
REPORT = 'starting\n{"tip": {"sag": [1, {"x": 2.5}]}, "a.b": "4", "r": [1, null], "ok": "007"}\nbye'


@pytest.mark.parametrize(
    ("printed", "reading", "value"),
    [
        (LOG, {"after": "stress"}, 25),
        (LOG, {"after": "stress", "all": True, "minus": [1, 20]}, [0, 5]),
        (LOG, {"after": "mass"}, 3),
        (LOG, {"after": "total mass ="}, 3),
        (LOG, r"yield stress = (\S+)", 9),
        (LOG, {"after": "sag", "optional": True}, None),
        ("f 1.5-100", {"after": "f"}, 1.5e-100),
        ("1 2\n3", {"all": True}, [1, 2, 3]),
        (REPORT, {"json": "tip.sag[1].x"}, 2.5),
        (REPORT, {"json": "a.b"}, 4),
        (REPORT, {"json": "r"}, [1, np.nan]),
        (REPORT, {"json": "ok", "text": True}, "007"),
        ("# t Lift\n0 1.5\n1 2.5", {"column": "lift"}, 2.5),
        ("t,lift\n0,1.5\n1,2.5", {"column": 2, "all": True}, [1.5, 2.5]),
    ],
)
def test_outputs_as_programs_write_them(printed, reading, value):
    np.testing.assert_equal(printing(printed, outputs={"v": reading})([0.0]), {"v": value})


@pytest.mark.parametrize(
    ("printed", "reading", "cause"),
    [
        (LOG, r"^sag (\S+)", "no match for the pattern"),
        ("v = 1\nv = ******", {"after": "v"}, "not a number"),
        ("v = 1.5k", {"after": "v"}, "not a number"),
        ("max v = 1\nmin v = 2", {"after": "v"}, "both 'max v' and 'min v'"),
        (REPORT, {"json": "tip.sog"}, "Did you mean 'sag'"),
        ('{"v": 1}\n{"v": 2', {"json": "v"}, "not JSON"),
        ("1 2 3", {"all": True, "minus": [1, 2]}, "minus holds 2"),
        ("", {"file": "absent"}, "wrote no file"),
    ],
)
def test_an_output_that_the_first_call_lacks_stops_the_run(printed, reading, cause, tmp_path):
    code = f"print({printed!r}); open('other', 'w').write('7')"
    program = python(code, outputs={"v": reading, "other": {"file": "other"}})
    with pytest.raises(InputError, match=f"'v' cannot be read.*{cause}"):
        minimize(program, bounds=[(0, 1)], objective="v", on_error="skip", journal="run.db")
    assert read_journal("run.db").outputs == ({"other": 7},)
    assert len(folders(tmp_path)) == 1


def test_an_output_that_later_calls_lack_is_only_their_failure():
    program = python(
        "print('v', 1) if float(sys.argv[1]) < 0.5 else 0", outputs={"v": {"after": "v"}}
    )
    guesses = [[0.1], [0.9]]
    result = minimize(
        program, bounds=[(0, 1)], objective="v", x0=guesses, budget=2, on_error="skip"
    )
    assert (result.n_eval, result.n_failed) == (2, 1)


def test_a_wrong_description_costs_no_call(tmp_path):
    program = python("", "{{a}}", "{{b}}", names=None, outputs={"mass": "(.)"})
    with pytest.raises(InputError, match="Did you mean 'mass'"):
        minimize(program, bounds={"a": (0, 1), "b": (0, 1)}, objective="mas")
    with pytest.raises(InputError, match="which number is which"):
        minimize(program, bounds=[(0, 1)] * 2, objective="mass")
    assert not (tmp_path / "hybridplug-calls").exists()


def test_a_template_can_be_the_standard_input(tmp_path):
    (tmp_path / "keys").write_text("{{a}}")
    assert python("print(input())", "-", templates={"in": "keys"}, stdin="in")([4.5]) == 4.5


@pytest.mark.skipif(sys.platform == "win32", reason="needs a POSIX shell")
@pytest.mark.parametrize(
    "fault",
    [
        "kill -XFSZ $$",
        "echo 'write: No space left on device' >&2; echo aborting >&2; exit 1",
        "no-such-solver",
        lambda: os.remove("run.sh"),
        lambda: os.remove("mesh"),
        lambda: Path("hybridplug-calls").write_text("in the way"),
    ],
)
def test_a_fault_of_the_machine_stops_the_run_and_is_not_charged(fault):
    def set_up(script):
        Path("run.sh").write_text(script)
        Path("mesh").touch()
        return Program(["sh", "run.sh", "{{a}}"], files=["mesh"])

    program = set_up(fault if isinstance(fault, str) else "echo 1")
    if callable(fault):
        fault()
    options = {"bounds": [(0, 1)], "budget": 3, "on_error": "skip", "journal": "run.db"}
    with pytest.raises(EvaluationError, match="fault of the machine") as caught:
        minimize(program, "ga", **options)
    assert caught.value.result.n_eval == 0
    if Path("hybridplug-calls").is_file():
        os.remove("hybridplug-calls")
    result = minimize(set_up("echo $1"), "ga", **options)
    assert (result.n_eval, result.n_failed) == (3, 0)


def test_the_fingerprint_sees_what_files_hold_and_not_where_they_lie(tmp_path):
    def of(place, **changed):
        folder = tmp_path / place
        (folder / "data").mkdir(parents=True)
        for name, default in {"sim.py": "print(1)", "deck": "{{a}}", "data/mesh": "1"}.items():
            (folder / name).write_text(changed.get(Path(name).stem, default))
        program = Program(
            [sys.executable, "-S", "sim.py"],
            templates={"in": "deck"},
            files=["data"],
            folder=folder,
            workdir=folder / "calls",
        )
        return fingerprint(FunctionProblem(program, {"a": (0, 1)}))

    assert of("here") == of("there")
    edited = [of("a", sim="print(2)"), of("b", deck="{{a}} "), of("c", mesh="2"), of("d")]
    assert len(set(edited)) == 4
