"""A program reads the inputs of its own call, and the originals stay as they are."""

import os
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import hybridplug
from hybridplug import EvaluationError, InFolder, InputError, Program, RunWarning, minimize
from hybridplug._problem.formulas import Formulas
from hybridplug._program.launching import ProgramFailure
from hybridplug._program.marks import Marks

posix = pytest.mark.skipif(sys.platform == "win32", reason="needs a POSIX shell")
windows = pytest.mark.skipif(sys.platform != "win32", reason="needs Windows")
PYTHON = [sys.executable, "-S"]
SOLVE = "import sys; print(open(sys.argv[1].split('=')[-1].removeprefix('-i')).read())"


def save(files):
    for name, text in files.items():
        (path := Path("job", name)).parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(text.replace("JOB", Path("job").absolute().as_posix()).encode())
        if text.startswith("#!"):
            path.chmod(0o755)


def contents():
    return {path: path.read_bytes() for path in Path("job").rglob("*") if path.is_file()}


def solved(command, files, /, **options):
    """What a program gives for 1.25, where the original case holds 5.5."""
    save({"case/speed": "5.5", "speed.template": "{{speed}}"} | files)
    before, job = contents(), Path("job").absolute().as_posix()
    options = {"files": ["case"], "templates": {"case/speed": "speed.template"}} | options
    program = Program([word.replace("JOB", job) for word in command], folder="job", **options)
    value = program({"speed": 1.25})
    assert contents() == before
    return value


@pytest.mark.parametrize(
    "word",
    [
        *("./case/speed", "JOB/case/speed", "--in=JOB/case/speed", "-iJOB/case/speed"),
        *("../job/case/speed", "speed.template", "JOB/speed.template", "JOB/case/../case/speed"),
    ],
)
def test_an_argument_names_the_copy(word):
    assert solved([*PYTHON, "-c", SOLVE, word], {}) == 1.25


def test_a_file_is_found_under_the_name_that_it_has_at_home():
    listed = {"files": [], "templates": {"deck.in": "in/deck.in"}}
    assert (
        solved([*PYTHON, "-c", SOLVE, "in/deck.in"], {"in/deck.in": "{{speed}}"}, **listed) == 1.25
    )
    by_stem = "import sys; print(open(sys.argv[1] + '.in').read())"
    assert solved([*PYTHON, "-c", by_stem, "JOB/in/deck"], {}, **listed) == 1.25


def test_the_environment_names_the_copy(monkeypatch):
    monkeypatch.setenv("CASES", os.pathsep.join(["elsewhere", str(Path("job/case").absolute())]))
    monkeypatch.setenv("PWD", str(Path("job").absolute()))
    for folder in ("env['CASES'].split(os.pathsep)[1]", "env['PWD'] + '/case'"):
        code = f"import os; env = os.environ; print(open({folder} + '/speed').read())"
        assert solved([*PYTHON, "-c", code], {}) == 1.25


HERE = "from pathlib import Path\nHERE = Path(__file__).resolve().parent\n"
READS = "(HERE / 'log').write_text('x')\nprint((HERE / 'case' / 'speed').read_text())"


@pytest.mark.parametrize(
    "files",
    [
        {"case/run.py": HERE + READS.replace("'case' / ", "")},
        {"run.py": HERE + READS},
        {"run.py": HERE + "CASE = 'case'\nprint(open(HERE.joinpath(\n    CASE, 'speed')).read())"},
        {
            "run.py": "import pkg.io",
            "pkg/__init__.py": "",
            "pkg/io.py": HERE + "HERE = HERE.parent\n" + READS,
        },
        {
            "run.py": HERE + "print(open((HERE / 'where').read_text()).read())",
            "where": "JOB/case/speed",
        },
        {"tools/run.py": HERE + "HERE = HERE.parent\n" + READS},
        {"run.py": "import helper", "helper.py": HERE + READS},
        {"run.py": "print(open('JOB/case/speed').read())"},
        {
            "run.py": "import os, tool\nos.chdir('JOB')\nprint(open('case/speed').read())",
            "tool.py": "",
        },
        {
            "run.py": HERE + "import os; os.chdir(HERE)\nprint(open(open('which').read()).read())",
            "which": "case/speed",
        },
    ],
)
def test_a_script_that_looks_beside_itself_finds_the_copy(files):
    assert solved([*PYTHON, "-B", next(iter(files))], files) == 1.25


def test_a_script_that_only_keeps_its_data_beside_itself_stays_at_home():
    save({"run.py": HERE + "(HERE / 'calls.log').write_text(open('deck').read()); print(1)"})
    save({"deck": "{{a}}"})
    Program([*PYTHON, "run.py"], templates={"deck": "deck"}, folder="job")({"a": 3})
    assert Path("job/calls.log").read_text() == "3"


@posix
@pytest.mark.parametrize(
    ("command", "files"),
    [
        (["case/Allrun"], {"case/Allrun": '#!/bin/sh\ncd "${0%/*}"\ntee log <speed'}),
        (["JOB/case/Allrun"], {"case/Allrun": "#!/bin/sh\ncd JOB/case\ntee log <speed"}),
        (["./run"], {"run": '#!/bin/sh\ncd "$(dirname "$0")/case"\ntee log <speed'}),
        (
            ["sh", "run"],
            {
                "run": 'D=$(cd "$(dirname "$0")" && pwd)\n"$D/go" "$D/case/speed"',
                "go": "#!/bin/sh\ncat $1",
            },
        ),
        (["env", "sh", "-e", "JOB/run"], {"run": '#!/bin/sh\ncd "${0%/*}"\ntee log <case/speed'}),
        (["sh", "-c", "cat $0/case/speed", "JOB"], {}),
        (["./run"], {"run": '#!/bin/sh\ncd "${0%/*}"\ncat case/speed end_*', "end_1": "0"}),
        (["sh", "-c", "cd JOB && tee log <case/speed"], {}),
        (["sh", "-c", "cat $(cat case/includes)"], {"case/includes": "JOB/case/speed"}),
    ],
)
def test_a_shell_script_works_in_the_copy(command, files):
    assert solved(command, files) == 1.25


def test_a_template_reaches_a_case_that_is_copied_under_another_name():
    files = {"all/a/run.py": HERE + "print((HERE / 'speed').read_text())", "all/a/speed": "5.5"}
    options = {"files": ["all/a"], "templates": {"all/a/speed": "speed.template"}}
    assert solved([*PYTHON, "all/a/run.py"], files, **options) == 1.25


def test_the_environment_may_name_the_problems_folder(monkeypatch):
    monkeypatch.setenv("PROJECT", str(Path("job").absolute()))
    script = "import os\nprint(open(os.environ['PROJECT'] + '/case/speed').read())"
    assert solved([*PYTHON, "run.py"], {"run.py": script}) == 1.25
    monkeypatch.setenv("DECK", str(Path("job/case/speed").absolute()))
    function = InFolder(
        lambda x: Path(os.environ["DECK"]).parent.parent == Path.cwd(), files=["job/case"]
    )
    assert function([0.0])
    assert Path(os.environ["DECK"]).parent.parent.name == "job"


@posix
def test_links_lead_to_the_copy_and_a_template_can_be_the_program():
    save({"case/speed": "5.5"})
    Path("job/case/link").symlink_to(Path("job/case/speed").absolute())
    Path("job/case/dangling").symlink_to("nowhere")
    assert solved(["sh", "-c", "echo >>case/link; cat case/link"], {}) == 1.25
    script = {"run.in": "#!/bin/sh\necho {{speed}}"}
    assert solved(["./run"], script, templates={"run": "run.in"}) == 1.25


def test_the_calls_folders_may_lie_in_what_is_copied():
    assert solved([*PYTHON, "-c", SOLVE, "JOB/case/speed"], {}, workdir="job/case/calls") == 1.25


def test_a_call_that_writes_into_an_original_stops_the_run():
    save({"case/speed": "{{a}}"})
    hidden = str(Path("job/case/log").absolute())[::-1]
    code = f"open({hidden!r}[::-1], 'w'); print(1)"
    program = Program([*PYTHON, "-c", code, "{{a}}"], files=["case"], folder="job")
    with pytest.raises(InputError, match="log was written to during the call"):
        minimize(program, bounds={"a": (0, 1)}, on_error="skip")


@pytest.mark.parametrize("name", ["/out", "../out", "a/../../out", "."])
def test_no_name_leads_out_of_the_folder(name):
    for options in ({"output": name}, {"fail_if": [{"file": name, "text": "x"}]}):
        with pytest.raises(InputError, match="inside the call's own folder"):
            Program([*PYTHON, "{{a}}"], **options)


@settings(max_examples=100, derandomize=True, database=None)
@given(st.floats(allow_nan=False, allow_infinity=False, min_value=-1e300, max_value=1e300))
def test_a_plain_mark_fits_twenty_characters(value):
    for text in Marks(("a",), Formulas(), True).texts(["{{a}} {{a:>20}}"], {"a": value}).values():
        assert len(text) <= 20
        assert float(text) == (value if len(repr(value)) <= 20 else pytest.approx(value, rel=1e-12))


def test_equal_outputs_draw_a_warning_after_the_first_calls():
    def blind(p):
        calls.append(len(caught))
        return {"mass": 2.0, "seconds": len(calls)}

    calls, box = [], {"bounds": {"a": (0, 1), "b": (0, 1)}, "objective": "mass", "seed": 1}
    with pytest.warns(RunWarning, match="seem not to reach the solver") as caught:
        result = minimize(blind, "ga", budget=12, **box)
    assert calls == [0] * 5 + [1] * 7
    assert "12 calls at different points all gave the same" in result.message
    assert "same outputs" not in minimize(lambda p: {"mass": p["a"]}, budget=8, **box).message


@posix
@pytest.mark.parametrize(
    ("script", "cause"),
    [
        ("kill -SEGV $$", "signal SIGSEGV"),
        ("sh -c 'kill -KILL $$'; exit $?", "SIGKILL.*memory"),
        ("echo ' *ERROR: no mesh'; echo 'job finished'; exit 201", "code 201: .ERROR: no mesh"),
        ("if true; then\r\necho 1\r\nfi\r\n", "Windows line ends"),
        ("echo 1 >out\r\n", "Windows line ends"),
    ],
)
def test_a_failure_names_its_cause(script, cause):
    Path("run").write_bytes(script.encode())
    with pytest.raises(ProgramFailure, match=cause):
        Program(["sh", "run", "{{a}}"], output="out")({"a": 1})


@posix
@pytest.mark.parametrize(
    ("script", "mode", "cause"),
    [
        ("#!/bin/sh\r\necho 1\r\n", 0o755, "Windows line ends"),
        ("\ufeff#!/bin/sh\necho 1\n", 0o755, "byte-order mark"),
        ("echo 1\n", 0o755, "no line such as #!/bin/sh"),
        ("#!/opt/gone/python\n", 0o755, "/opt/gone/python"),
        ("#!/bin/sh\n", 0o644, "chmod"),
    ],
)
def test_a_script_that_cannot_start_is_refused_with_the_cause(script, mode, cause):
    Path("run").write_bytes(script.encode())
    Path("run").chmod(mode)
    for files in ([], ["run"])[: 1 + (mode == 0o755)]:  # a copy is made executable
        with pytest.raises(InputError, match=cause):
            Program(["./run", "{{a}}"], files=files)


@windows
def test_a_batch_file_is_found_and_takes_text_as_text():
    Path("solver.bat").write_text("@echo got %1\n")
    program = Program(["solver", "{{a}}"], outputs={"got": {"after": "got", "text": True}})
    assert program({"a": "R&D>x"}) == {"got": '"R&D>x"'}
    with pytest.raises(InputError, match="as text"):
        program({"a": "%PATH%"})
    batch = {"case/run.bat": "@cd /d %~dp0\n@type speed\n@echo x>log\n"}
    assert solved(["case/run"], batch) == 1.25
    for name in ("C:out", "\\out", ".. \\out"):
        with pytest.raises(InputError, match="inside the call's own folder"):
            Program(["solver", "{{a}}"], output=name)


@windows
def test_a_batch_files_missing_solver_is_not_charged():
    Path("run.bat").write_text("@no-such-solver %1\n@exit /b %errorlevel%\n")
    with pytest.raises(EvaluationError, match="fault of the machine") as caught:
        minimize(Program(["run.bat", "{{a}}"]), bounds={"a": (0, 1)}, on_error="skip")
    assert caught.value.result.n_eval == 0


def wrapper(x, folder=Path()):
    assert not (folder / "deck").exists()
    (folder / "deck").write_text(str(x[0]))
    (folder / "mesh").write_text((folder / "mesh").read_text() + "0")
    if x[0] > 0.9:
        raise ValueError("no mesh")
    return float((folder / "deck").read_text()) + float((folder / "mesh").read_text())


@pytest.mark.parametrize("workers", [None, 2, "threads"])
def test_a_python_wrapper_gets_a_folder_for_each_call(workers, tmp_path):
    Path("mesh").write_text("1")
    function = InFolder(wrapper if workers == "threads" else lambda x: wrapper(x), files=["mesh"])
    with ThreadPoolExecutor(3) as threads:
        options = {"workers": threads if workers == "threads" else workers, "on_error": "skip"}
        x0 = [[0.1], [0.2], [0.95], [0.3]]
        result = minimize(function, bounds=[(0, 1)], x0=x0, budget=4, journal="run.db", **options)
    np.testing.assert_allclose(np.delete(result.evaluations.F, 2), [10.1, 10.2, 10.3])
    (kept,) = Path("hybridplug-calls").iterdir()
    assert (kept / "deck").read_text() == "0.95"
    assert any(str(kept) in message for message in hybridplug.read_journal("run.db").messages)
    assert (Path.cwd(), Path("mesh").read_text()) == (tmp_path, "1")


def test_threads_cannot_each_have_a_current_folder():
    inside, refused = threading.Event(), threading.Event()
    function = InFolder(lambda x: inside.set() or float(refused.wait(30)))
    with ThreadPoolExecutor(1) as thread:
        thread.submit(function, [0.0])
        inside.wait(30)
        with pytest.raises(InputError, match="parameter called folder"):
            function([1.0])
        refused.set()
