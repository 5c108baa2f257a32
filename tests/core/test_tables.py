import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hybridplug import InputError
from hybridplug.tables import read_numbers, read_table
from hybridplug.tables._spelling import parse_number

EXPECTED = [[0.0, 1234.5], [0.25, -2.0]]


@pytest.fixture
def saved(tmp_path):
    def save(text, encoding="utf-8"):
        path = tmp_path / "table.csv"
        path.write_bytes(text if isinstance(text, bytes) else text.encode(encoding))
        return path

    return save


@pytest.mark.parametrize(
    ("text", "header"),
    [
        ("0,1234.5\n0.25,-2\n", ()),
        ("t,u\r\n0,1234.5\r\n0.25,-2", ("t", "u")),
        ("t,u\r0,1234.5\r0.25,-2\r", ("t", "u")),
        ("t, u\n0, 1234.5\n0.25, -2\n", ("t", "u")),
        ("t;u\n0;1234,5\n0,25;-2\n", ("t", "u")),
        ("t;u;;\n0;1.234,5;;\n;;;\n0,25;−2;;\n", ("t", "u")),
        ("t\tu\n0\t1\u202f234,5\n0,25\t-2\n", ("t", "u")),
        ('"t","u"\n"0","1,234.5"\n"0.25","-2"\n', ("t", "u")),
        ('t,u\n0,"1234,5"\n"0,25",-2\n', ("t", "u")),
        ("time,0.15\n0,1234.5\n0.25,-2\n", ("time", "0.15")),
        ("sep=|\n0|1'234.5\n0.25|-2\n", ()),
        ("Shot 7, line 2\n\nt,u\n\n0,1234.5\n0.25,-2\n\n", ("t", "u")),
        ("# t u\n  0.0   1.2345D+03\n# a remark\n  2.5e-1\t-2\n", ("t", "u")),
        ("t (s)  u (m)\n0 1234,5\n0,25 -2\n", ("t(s)", "u(m)")),
        ("时间，振幅\n０，１２３４．５\n0.25，-2\n", ("时间", "振幅")),
    ],
)
def test_numbers_as_people_save_them(saved, text, header):
    numbers = read_numbers(saved(text))
    assert numbers.values.tolist() == EXPECTED
    assert numbers.header == header


@pytest.mark.parametrize(
    ("name", "encoding"),
    [
        *[
            ("井下清水池", e)
            for e in ("utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "gbk")
        ],
        *[(name, "cp1252") for name in ("Kühlwasser", "Größe", "Irrigação", "20 °C", "été")],
    ],
)
def test_encodings_are_recognised(saved, name, encoding):
    table = read_table(saved(f"pool,rate\n{name},1.5\n", encoding))
    assert table.rows[1].cells == [name, "1.5"]


def test_an_unknown_code_page_is_not_guessed(saved):
    path = saved("pool,rate\nотстойник,1.5\n", "cp1251")
    with pytest.raises(InputError, match=r"row 2.*CSV UTF-8"):
        read_table(path)
    assert read_table(path, encoding="cp1251").rows[1].cells[0] == "отстойник"
    with pytest.raises(InputError, match="Unknown encoding"):
        read_table(path, encoding="klingon")
    assert read_numbers(saved("время\n1.5\n", "cp1251")).values.tolist() == [[1.5]]


@pytest.mark.parametrize(
    ("text", "options", "values"),
    [
        ("u\n0,05\n1,5\n", {}, [[0.05], [1.5]]),
        ("1.500\n2.250\n", {}, [[1.5], [2.25]]),
        ("z,v\n0,2000\n500,4000\n", {}, [[0, 2000], [500, 4000]]),
        ("0,2000\n500,4000\n", {"columns": [2]}, [[0, 2000], [500, 4000]]),
        ("2,5\n3,5\n", {"columns": [1]}, [[2.5], [3.5]]),
        ("1.500;0,5\n", {}, [[1500, 0.5]]),
        ("1.500;0.5\n", {}, [[1.5, 0.5]]),
        ("v,h\n2.5,0.5\n4.5,\n", {"blank": np.inf}, [[2.5, 0.5], [4.5, np.inf]]),
    ],
)
def test_the_context_settles_what_one_cell_cannot(saved, text, options, values):
    assert read_numbers(saved(text), **options).values.tolist() == values


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a;b\n1;1.500\n", r"row 2, column B: '1.500' could be 1500 or 1.5"),
        ("0,5;0.5\n1,500;1\n", r"row 2, column A: '1,500' could be"),
        ("2,5\n3,5\n", r"row 1, column A: '2,5' could be one number or two"),
        ("t,u\n0.5,1\n\n1.5,x\n", r"row 4, column B: 'x' is not a number"),
        ("0.5,1O\n1.5,2\n", r"row 1, column B: '1O' is not a number"),
        ("t,u\nabout zero,1\n1.5,2\n", r"row 2, column A: 'about zero' is not"),
        ("u\n1.O\n1.5\n", r"row 2, column A: '1.O' is not"),
        ("0.5,nan\n1.5,2\n", r"row 1, column B: 'nan'"),
        ("0.5\n#DIV/0!\n1.5\n", r"row 2, column A: '#DIV/0!'"),
        ("0.5,1\n1.5,1e999\n", r"row 2, column B"),
        ("0.5,1\n1.5,10³\n", r"row 2, column B"),
        ("0.5,1\n1.5\n2.5,1\n", r"row 2, column B: a number is missing"),
        ("0.5,1\n1.5,2,3\n2.5,1\n", r"row 2, column C"),
        ('0.5,1\n"1.5,2\n2.5,1\n', r"row 2: a quote"),
        ("", "no rows of numbers"),
        (b"PK\x03\x04rest", "workbook"),
        (bytes(range(256)), "binary"),
    ],
)
def test_errors_say_where(saved, text, message):
    with pytest.raises(InputError, match=message):
        read_numbers(saved(text))


def test_limits_and_missing_files(saved, tmp_path):
    with pytest.raises(InputError, match="larger than the limit"):
        read_numbers(saved("1.5\n" * 10), max_bytes=20)
    with pytest.raises(InputError, match="found 1 column"):
        read_numbers(saved("1.5\n"), columns=[2, 3])
    with pytest.raises(InputError, match="Cannot read"):
        read_table(tmp_path / "absent.csv")


@pytest.mark.parametrize(("separator", "mark"), [(",", "."), (";", ","), (" ", ".")])
def test_a_long_file_matches_what_numpy_wrote(saved, tmp_path, separator, mark):
    values = np.random.default_rng(0).normal(size=(3000, 2))
    np.savetxt(tmp_path / "plain", values, delimiter=separator, header=f"t{separator}u")
    numbers = read_numbers(saved((tmp_path / "plain").read_text().replace(".", mark)))
    np.testing.assert_array_equal(numbers.values, values)
    assert "row 3001, column B: late" in str(numbers.error(2999, 1, "late"))


@settings(derandomize=True, max_examples=200, deadline=None, database=None)
@given(st.integers(-(10**12), 10**12), st.sampled_from([",.", ".,", " ,", "'.", "\xa0,"]))
def test_any_grouping_reads_back(cents, marks):
    text = f"{cents / 100:,.2f}".translate(str.maketrans(",.", marks))
    assert parse_number(text, set(), ";") == cents / 100
