"""Outputs as solvers write them. The files are made up, and no program is started."""

from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hybridplug._problem.facts import MissingOutput
from hybridplug._program.launching import ProgramFailure
from hybridplug._program.outputs import Outputs

NAN = np.nan


def read(text, reading, encoding="utf-8", fail_if=()):
    Path("stdout.txt").write_bytes(text if isinstance(text, bytes) else text.encode(encoding))
    return Outputs.described({"v": reading}, None, None, fail_if, Path()).read(Path())["v"]


def column(text, key):
    return read(text, {"column": key, "all": True})


TOUCHING = " day head flow\n   1 1.2500E+01-9.0000E+00\n   2 1.2500E+01 1.0000E+00\n"
FULL_FIELDS = "  x       y\n12345.67812345.678\n    1.000    2.000\n    3.000    4.000\n"
GAP = "step    ratio     load\n   0             1.500\n   1    2.000    2.500\n"
DATED = "time level state\n2026-01-05 06:00 1.5 dry\n2026-01-05 12:00 2.5 wet\n"
NAMED = "Results for case 3\n\nmember force sag\nleft spar 1.5 0.1\nrib 2.5 0.2\n\nCPU time = 3 s\n"
FORCES = (
    "# Forces\n# CofR : (0 0 0)\n# Time \t(total_x total_y total_z)\n1\t(1 2 3)\n2\t(4 5 -6e-1)\n"
)
NESTED = "# Time forces(pressure viscous)\n1\t((1 2 3) (4 5 6))\n2\t((7 8 9) (1 1 1))\n"
PAGED = (
    "Circuit: 2 stages\nNo. of Data Rows : 3\nAC Analysis  Page 1\n------\n"
    "Index freq vdb(out)\n---\n0\t1e3\t-1.5\t\n1\t2e3\t-2.5\t\n\f\n"
    "AC Analysis  Page 2\nIndex freq vdb(out)\n---\n2\t3e3\t-3.5\t\n"
    "\nTotal analysis time (seconds) = 0.01\nngspice-39 done\n"
)
POLAR = (
    " Mach =   0.000     Re =     0.300 e 6\n 1 1 Reynolds number fixed\n\n"
    "  alpha    CL        CD\n ------ -------- ---------\n  4.000   0.8006   0.01011\n"
)
MODES = (
    "EIGENVALUES\n\nNO VALUE HZ\n\n1 4.0 12.5\n2 9.0 80.0\n\n"
    "PARTICIPATION\n\nNO X Y Z R\n\n1 0.1 0.2 0.3 0.4\n2 0.5 0.6 0.7 0.8\n"
)
TWO = "Nodes\nid x y\n1 0.0 0.5\n2 1.0 1.5\n\nModes\nmode freq\n1 12.5\n2 80.0\n"


@pytest.mark.parametrize(
    ("text", "key", "values"),
    [
        (TOUCHING, 3, [-9, 1]),
        (TOUCHING, "head", [12.5, 12.5]),
        ("-1.000-2.000\n-3.000-4.000\n", 2, [-2, -4]),
        ("-1.000-2.000\n 3.000 4.000\n", 2, [-2, 4]),
        ("1.25E+011.30E+01\n1.50E+011.40E+01\n", 2, [13, 14]),
        ("a b\n 0.5D+00 0.1234-100\n-0.5D+00-0.1234-101\n", "b", [0.1234e-100, -0.1234e-101]),
        (FULL_FIELDS, "y", [12345.678, 2, 4]),
        ("   1-100\n   2 200\n   3 300\n", 2, [-100, 200, 300]),
        ("t a b\n1 ****** 1.5\n2 3.5 2.5\n", "b", [1.5, 2.5]),
        ("t a b\n   1 1.5********\n   2 2.5   3.000\n", "a", [1.5, 2.5]),
        (GAP, "load", [1.5, 2.5]),
        ("t,drag,ratio\n0,0.0,NaN\n1,0.5,2\n", "drag", [0, 0.5]),
        ("t,drag,ratio\n0,0.0,\n1,0.5,2\n", "drag", [0, 0.5]),
        ("drag,note\n0.0,\n0.5,\n", "drag", [0, 0.5]),
        ("t,drag,note\n0,0.0,\n1,0.5,\n", "drag", [0, 0.5]),
        ("t drag ratio\n0 0.0 -nan(ind)\n1 0.5 1.#INF\n2 0.7 n/a\n", "drag", [0, 0.5, 0.7]),
        ("t drag\n0 -nan\n1 0.5\n", "drag", [NAN, 0.5]),
        ("i drag\n1 0.7\n2 0.5 converged\n", "drag", [0.7, 0.5]),
        ("i drag\ninit 0.9\n1 0.7\n2 0.5\n", "drag", [0.9, 0.7, 0.5]),
        (DATED, "level", [1.5, 2.5]),
        (DATED, 2, [1.5, 2.5]),
        ("date time level\n05.01.2026 06:00 1.5\n06.01.2026 06:00 2.5\n", "level", [1.5, 2.5]),
        ("01/05/2026 1.5\n01/06/2026 2.5\n", 2, [1.5, 2.5]),
        ("Tag;Höhe\n05.01.2026;1,5\n06.01.2026;1.234,5\n", "höhe", [1.5, 1234.5]),
        ('name,load\n"rib, left",1.5\nspar,2.5\n', "load", [1.5, 2.5]),
        ("part\tload\nleft rib\t1.5\nspar\t2.5\n", "load", [1.5, 2.5]),
        ("part     load\nrib 12    1.5\nspar      2.5\n", "load", [1.5, 2.5]),
        (NAMED, "force", [1.5, 2.5]),
        (NAMED, 3, [0.1, 0.2]),
        ("| part | load |\n|---|---|\n| rib | 1.5 |\n| spar | 2.5 |\n", "load", [1.5, 2.5]),
        ("node depth load\n- (m) (kN)\nA 1 1.5\nB 2 2.5\n", "load", [1.5, 2.5]),
        ("node depth load\n- (m) (kN)\nA 1 1.5\nB 2 2.5\n", "load (kN)", [1.5, 2.5]),
        (FORCES, "total_z", [3, -0.6]),
        (FORCES, 2, [1, 4]),
        (NESTED, 5, [4, 1]),
        ("t U p\n1 (1 2 3) 7\n2 (4 5 6) 8\n", "p", [7, 8]),
        ("t U p\n1 (1 2 3) 7\n2 (4 5 6) 8\n", "U", [[1, 2, 3], [4, 5, 6]]),
        ("t,U,p\n1,[1.0, 2.0],7\n2,[4.0, 5.0],8\n", "p", [7, 8]),
        (PAGED, "vdb(out)", [-1.5, -2.5, -3.5]),
        (PAGED, 2, [1e3, 2e3, 3e3]),
        (POLAR, "CD", [0.01011]),
        (TWO, "y", [0.5, 1.5]),
        ("# x Cp\n1 1.0\n2 2.0\n\n# x Cf\n1 9.0\n2 8.0\n", "Cp", [1, 2]),
        ("# x Cp\n1 1.0\n2 2.0\n\n# x Cf\n1 9.0\n2 8.0\n", "x", [1, 2]),
        ("time a time b\n0.5 1.0 0.5 2.0\n", "time", [0.5]),
        ("Index f v(out)\n0\t1.0e+01\t7.9e-01,\t-1.5e-02\t\n", 4, [-0.015]),
        ("# CofR      : (0 0 0)\n1\t((1.5 2.5 3.5) (4 5 6)) ((7 8 9) (1 1.1 1.2))\n", 3, [2.5]),
        (
            "Step Temp E\n0 3 1.5\n50 2.5 1.4\nLoop time of 0.5\nHistogram: 1 0 0 0 0\n",
            "Temp",
            [3, 2.5],
        ),
        ('VARIABLES = "x","p"\n1.0 2.5\n', "p", [2.5]),
        ("     a    b\n0  1.5  2.5\n1  3.5  4.5\n", "a", [1.5, 3.5]),
        ("      Demand Head\nNode  gpm    ft\nJ1    1.5    2.5\n", "Head", [2.5]),
        (TWO, "freq", [12.5, 80]),
        ("2\nx y\n1 1.5\n2 2.5\n", 2, [1.5, 2.5]),
    ],
)
def test_a_column_as_solvers_print_it(text, key, values):
    np.testing.assert_equal(column(text, key), values)
    np.testing.assert_equal(read(text.replace("\n", "\r\n"), {"column": key}), values[-1])


@pytest.mark.parametrize(
    ("text", "key", "cause"),
    [
        ("t a\n1 ******\n2 3.5\n", "a", "line 2"),
        (GAP, "ratio", "line 2"),
        ("t a b\n1 diverged\n2 3.5 4.5\n3 1.0 1.0\n", "b", "line 2"),
        ("1 diverged\n2 3.5 4.5\n3 1.0 1.0\n", 3, "line 1"),
        ("t a b\n1 1.5 2.5\n2 1.25 2.5\n3 1.\n", "a", "line 4"),
        ("12.34512.345 1.0\n13.34513.345 2.0\n", 2, "touch"),
        ("t a\n1 1.5\n2 2.5\nTotal 4.0\n", "a", "total"),
        ("part a\nrib 1.5\nspar 2.5\nTotal 4.0\n", "a", "total"),
        ("t a\n1 1.5\n2 2.5\nERROR: the solver gave up\n", "a", "missing"),
        ("t a b\n1 1.5 x\nWarning step reduced\n2 2.5 x\n", "a", "line 3"),
        ("1 1.5 x\nWarning step reduced\n2 2.5 x\n", 2, "line 1"),
        ("t a\n1 1.5\nt b\n1 7.5\n", 2, "another table"),
        ("# t a b\n1 1.0 2.0\n# t b a\n2 6.0 3.0\n", "a", "several columns 'a' that differ"),
        ("case,stress\nA,1.0\nB,2.0\nC,\n", "stress", "line 4"),
        ("case,stress\nA,N/A\nB,2.0\n", "stress", "line 2"),
        ("case a b\nA 1.0 1.0\nB 2.0 2.0\nC - -\n", "a", "line 4"),
        ("name mass\nA 1.5\nB 2.5\nElapsed 3.2\n", "mass", "line 4"),
        (f" 1.000E+00 2.000E+00 3.000E+00\n{'*' * 30}\n", 2, "line 2"),
        ("t x\n1 1.0\n2 2.0\n!!! No convergence\n", "x", "line 4"),
        (" 1.0 2.0 3.0\n 4.0\n 1.1 2.1 3.1\n 4.1\n", 1, "line 2"),
        (MODES, 2, "line"),
        (TWO, 2, "line"),
        ("t a\nx 1.5\n", "b", "its headings are t, a"),
        ("nothing here\n", 1, "no rows"),
    ],
)
def test_no_row_is_dropped_in_silence(text, key, cause):
    with pytest.raises(MissingOutput, match=cause):
        column(text, key)


@settings(max_examples=40, derandomize=True, deadline=None, database=None)
@given(
    rows=st.lists(st.tuples(*[st.floats(-9999, 99999)] * 3), min_size=1, max_size=5),
    form=st.sampled_from(["11.4E", "10.4E", "9.3f", "8.2f"]),
    header=st.sampled_from(["", "  a  b  c\n"]),
    place=st.integers(1, 3),
)
def test_fixed_fields_are_read_right_or_refused(rows, form, header, place):
    rows = [[value if abs(value) > 1e-9 else 0.0 for value in row] for row in rows]
    text = header + "".join("".join(format(v, form) for v in row) + "\n" for row in rows)
    try:
        values = column(text, place)
    except MissingOutput:
        assert "E" not in form
    else:
        assert values.tolist() == [float(format(row[place - 1], form)) for row in rows]


@pytest.mark.parametrize(
    ("text", "reading", "value"),
    [
        ("force = (1 2.5 -3e1) N", {"after": "force"}, [1, 2.5, -30]),
        ("force: [1.0, 2.0,\n 3.0]", {"after": "force"}, [1, 2, 3]),
        ("force array([1., 2.])", {"after": "force"}, [1, 2]),
        ("force {1,2,3}", {"after": "force"}, [1, 2, 3]),
        ("f (1 2)\nf (3 4)", {"after": "f", "all": True}, [[1, 2], [3, 4]]),
        ("sum (1.5 2.5) N", r"sum (\(.*\))", [1.5, 2.5]),
        ("sum 1.5 2.5", r"sum (.*)", [1.5, 2.5]),
        ("[1.5, 2.5] 1.0E+00-2.0E+00", {"all": True}, [1.5, 2.5, 1, -2]),
        ("force 1.0E+00-2.0E+00", {"after": "force"}, 1),
        ("1.0E+00-2.0E+00", {}, -2),
        ("U (1.0 2.0 3.0)\n", {}, [1, 2, 3]),
        ("total mass ....... 12.5", {"after": "mass"}, 12.5),
        ("质量：1.5", {"after": "质量"}, 1.5),
        (MODES, {"after": "EIGENVALUES", "column": 3, "all": True}, [12.5, 80]),
        (MODES, {"after": "PARTICIPATION", "column": "Y"}, 0.6),
        ("\x1b[1mforce\x1b[0m = \x1b[32m1.5\x1b[0m", {"after": "force"}, 1.5),
    ],
)
def test_vectors_in_brackets_and_numbers_that_touch(text, reading, value):
    np.testing.assert_equal(read(text, reading), value)


@pytest.mark.parametrize(
    "text",
    [
        "v (1,5)",
        "v (1,5 2,5)",
        "v [1. 2. ... 9.]",
        "v 1-5",
        "v 1.5-2.5",
        "v (1) = 0.5",
        "v [1] 12.5",
        "v 1.5-2",
    ],
)
def test_what_has_two_readings_is_refused(text):
    with pytest.raises(MissingOutput, match="not a number"):
        read(text, {"after": "v"})


GERMAN = "Spannung = 120\nzulässige Spannung = 250\nHöhe = 3\nGröße = 7\n"


@pytest.mark.parametrize(
    ("text", "encodings", "values"),
    [
        (GERMAN, "cp1252 cp850 cp437 cp1250 utf-16", {"Spannung": 120, "Höhe": 3, "Größe": 7}),
        ("stress = 1\nпредел stress = 2\nмасса = 3\n", "cp1251 cp866", {"stress": 1, "масса": 3}),
        ("stress = 1\n许用 stress = 2\n质量 = 3\n", "gbk", {"stress": 1, "质量": 3}),
        ("stress = 1\n許容 stress = 2\n質量 = 3\n", "cp932 cp950", {"stress": 1, "質量": 3}),
        ("T (°C) = 20\nT (K) = 293\n", "cp1252 cp850", {"T (°C)": 20}),
    ],
)
def test_the_code_page_changes_no_value(text, encodings, values):
    for encoding in ("utf-8", *encodings.split()):
        assert {label: read(text, {"after": label}, encoding) for label in values} == values


def test_a_script_and_its_solver_may_differ_in_code_page():
    assert read("Maß = 1\n".encode() + "Höhe = 2\n".encode("cp850"), {"after": "Maß"}) == 1
    assert read("Tag Höhe\nMo 1.5\n", {"column": "Höhe"}, "cp850") == 1.5


def test_fail_if_looks_wherever_the_program_writes():
    reading, log = {"after": "CD"}, "CD = 1\n VISCAL:  Convergence   failed at 7\n"
    assert read(log, reading, fail_if=["convergence failed", "C.nvergence"]) == 1
    with pytest.raises(ProgramFailure, match="'VISCAL: Convergence failed at 7'"):
        read(log + "filler\n" * 10, reading, fail_if="Convergence failed")
    with pytest.raises(ProgramFailure, match="Lösung"):  # also where the output is missing
        read("keine Lösung", reading, "cp850", fail_if="keine Lösung")
    with pytest.raises(ProgramFailure):
        read("CD 1 \x1b[31mno\x1b[0m result", reading, fail_if="no result")
    Path("stderr.txt").write_text("singular matrix")
    Path("job.msg").write_text("too many cutbacks")
    assert read("CD 1", reading, fail_if="cutbacks") == 1
    for words in ("singular", {"file": "job.msg", "text": "cutbacks"}):
        with pytest.raises(ProgramFailure, match="fail_if"):
            read("CD 1", reading, fail_if=["other", words])


def test_many_faults_are_summed_up():
    outputs = {f"a{i}": {"file": "gone"} for i in range(200)}
    outputs |= {f"b{i}": {"after": f"b{i}"} for i in range(200)}
    Path("stdout.txt").write_text("nothing")
    with pytest.raises(MissingOutput, match="'a4' and 195 more cannot") as caught:
        Outputs.described(outputs, None, None, (), Path()).read(Path())
    assert len(str(caught.value)) < 1000
