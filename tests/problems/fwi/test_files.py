"""The readers of traces, layers and bounds."""

import struct
import sys
from pathlib import Path

import numpy as np
import pytest

from hybridplug import InputError
from hybridplug_problems.fwi._files.layers import read_bounds, read_layers
from hybridplug_problems.fwi._files.traces import read_traces

DATA = Path(__file__).parents[4] / "shared" / "data"
SAMPLES = [0.5, -1.25, 2.0, 0.0]


@pytest.fixture
def saved(tmp_path):
    def save(text, encoding="utf-8"):
        path = tmp_path / "table.csv"
        path.write_text(text, encoding=encoding)
        return path

    return save


def write_segy(path, traces, *, order=">", interval=4000, trace_interval=4000, delay=8):
    """Byte by byte from the standard, without segyio."""
    binary = bytearray(400)
    struct.pack_into(f"{order}H2xH2xH", binary, 16, interval, len(traces[0]), 5)
    content = b" " * 3200 + binary
    for trace in traces:
        header = bytearray(240)
        struct.pack_into(f"{order}h4xHH", header, 108, delay, len(trace), trace_interval)
        content += header + struct.pack(f"{order}{len(trace)}f", *trace)
    path.write_bytes(content)
    return path


def assert_is_the_trace(recording):
    assert recording.traces.tolist() == [SAMPLES]
    assert (recording.dt, recording.start) == pytest.approx((0.004, 0.008))


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("time_s,amp\n0.008,0.5\n0.012,-1.25\n0.016,2\n0.020,0\n", "utf-8-sig"),
        ("Shot 7\n\nTWT (ms);Amplitude\n8;0,5\n12;-1,25\n16;2\n20;0\n", "utf-16"),
        ("amp,t [ms]\n0.5,8\n-1.25,12\n2,16\n0,20\n", "utf-8"),
        ("# exported\n0.008  0.5\n0.012 -1.25\n0.016  2\n0.020  0\n", "ascii"),
        ("时间(毫秒),振幅\n8,0.5\n12,-1.25\n16,2\n20,0\n", "gbk"),
    ],
)
def test_a_text_trace(saved, text, encoding):
    assert_is_the_trace(read_traces(saved(text, encoding)))


def test_a_trace_without_times_needs_an_interval(saved):
    path = saved("trace_1,trace_2\n1.5,0.5\n-3,-1.25\n2,2\n1,0\n")
    assert_is_the_trace(read_traces(path, dt=0.004, start=0.008, chosen=[2]))
    with pytest.raises(InputError, match="--dt"):
        read_traces(path)


def test_times_that_were_rounded_count_as_even(saved):
    rows = "".join(f"{n / 300:.4f},{(-1) ** n}\n" for n in range(301))
    assert read_traces(saved(rows)).dt == pytest.approx(1 / 300)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("t,a\n0.0,1\n0.1,2\n0.2,1\n0.4,3\n0.5,1\n", "row 5, column A: the sampling is uneven"),
        ("t,a\n0.0,1\n0.1,2\n0.1,1\n0.2,3\n0.3,1\n", "row 4, column A: the sampling is uneven"),
        ("t,a\n0.3,1\n0.2,2\n0.1,1\n", "times must rise"),
        ("t,a\n0.0,1\n0.1,NaN\n0.2,1\n", "row 3, column B"),
        ("t,a\n0.0,1\n0.1,\n0.2,1\n", "row 3, column B"),
        ("0.5,0.1,0.2,0.7\n", "each trace in a column"),
    ],
)
def test_a_bad_text_trace_is_refused_at_its_cell(saved, text, message):
    with pytest.raises(InputError, match=message):
        read_traces(saved(text))


def test_npy_in_either_orientation(tmp_path):
    path, timed = tmp_path / "trace.npy", np.array([[0.008, 0.012, 0.016, 0.02], SAMPLES])
    for array in (timed, timed.T):
        np.save(path, array)
        assert_is_the_trace(read_traces(path))
    np.save(path, np.array(SAMPLES, dtype=">f4"))
    assert_is_the_trace(read_traces(path, dt=0.004, start=0.008))


@pytest.mark.parametrize(
    "array", [np.array([{}, 1]), np.ones(5, complex), np.ones((2, 3, 4)), np.ones(0), np.array(1.0)]
)
def test_npy_that_is_not_traces_is_refused(tmp_path, array):
    np.save(tmp_path / "bad.npy", array)
    with pytest.raises(InputError, match=r"bad\.npy"):
        read_traces(tmp_path / "bad.npy", dt=1)


@pytest.mark.parametrize("name", ["x.npy", "x.sgy"])
@pytest.mark.parametrize("content", [b"", b"not what it says" * 400])
def test_a_file_of_another_kind_is_refused(tmp_path, name, content):
    (tmp_path / name).write_bytes(content)
    with pytest.raises(InputError, match=name):
        read_traces(tmp_path / name, dt=1)


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("header", [{}, {"interval": 0}, {"trace_interval": 0}])
def test_segy_in_either_byte_order(tmp_path, order, header):
    path = write_segy(tmp_path / "SHOT.SGY", [[1, 2, 3, 4], SAMPLES], order=order, **header)
    assert_is_the_trace(read_traces(path, chosen=[2]))
    with pytest.raises(InputError, match="traces 1 to 2; there is no trace 3"):
        read_traces(path, chosen=[3])


@pytest.mark.parametrize("header", [{"interval": 0, "trace_interval": 0}, {"interval": 2000}])
def test_segy_never_guesses_an_interval(tmp_path, header):
    path = write_segy(tmp_path / "shot.segy", [SAMPLES], **header)
    with pytest.raises(InputError, match="--dt"):
        read_traces(path)
    assert_is_the_trace(read_traces(path, dt=0.004))


def test_segy_cut_short_or_without_segyio(tmp_path, monkeypatch):
    path = write_segy(tmp_path / "shot.sgy", [SAMPLES] * 2)
    path.write_bytes(path.read_bytes()[:-5])
    with pytest.raises(InputError, match="cannot be read as SEG-Y"):
        read_traces(path)
    monkeypatch.setitem(sys.modules, "segyio", None)
    with pytest.raises(InputError, match=r"pip install .*\[segy\]"):
        read_traces(path)


@pytest.mark.skipif(not DATA.is_dir(), reason="the F3 files are not distributed")
@pytest.mark.parametrize("name", ["f3.sgy", "f3-lsb.sgy", "f3-ibm.sgy"])
def test_the_f3_survey(name):
    recording = read_traces(DATA / name)
    assert (recording.traces.shape, recording.dt, recording.start) == ((414, 75), 0.004, 0.004)
    assert np.abs(recording.traces).sum() == 48_166_349


@pytest.mark.parametrize(
    "text",
    [
        "top,velocity\n0,1500\n200,2000.5\n450,2600\n",
        "0 1500\n200 2000.5\n450 2600\n",
        "Well 3\nVp (m/s);Density;DEPTH (m)\n1500;1,0;0\n2000,5;2,1;200\n2600;2,3;450\n",
        "layer,thickness_m,vp_m_s\n1,200,1500\n2,250,2000.5\n3,,2600\n",
        "base,v\n200,1500\n450,2000.5\n900,2600\n",
        "depth,velocity\n50,1500\n100,1500\n200,2000.5\n450,2600\n",
    ],
)
def test_a_layer_table(saved, text):
    assert repr(read_layers(saved(text))) == "Layers([1500.0, 2000.5, 2600.0], [200.0, 450.0])"


def test_a_profile_ends_at_its_last_depth_and_a_layer_table_does_not(saved):
    rows = "".join(f"{20 * n},{1500 + n}\n" for n in range(12))
    assert read_layers(saved(f"depth,vp\n{rows}")).bottom == 220
    assert read_layers(saved(f"top,vp\n{rows}")).bottom is None


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("top,v\n0,1500\n300,2000\n200,2500\n", "row 4, column A: depths must increase"),
        ("depth,vp\n0,1500\n20,-999.25\n", "row 3, column B: a velocity must be above zero"),
        ("top,v\n0,1500\n300,\n400,1800\n", "row 3, column B: a number is missing"),
        ("depth_m,vp_km_s\n0,1.5\n300,2\n", "mixes km and m"),
        ("time,amplitude\n0,1.5\n1,2\n", "Found 'time', 'amplitude'"),
    ],
)
def test_a_bad_layer_table_is_refused(saved, text, message):
    with pytest.raises(InputError, match=message):
        read_layers(saved(text))


@pytest.mark.parametrize(
    "text",
    [
        "top_min,top_max,velocity_min,velocity_max\n0,,1500,\n100,400,1600,2500\n700,,2000,4000\n",
        "Vmax;Vmin;Top min;Top max\n1500;1500;;\n2500;1600;100;400\n4000;2000;700;700\n",
        "0 0 1500 1500\n100 400 1600 2500\n700 700 2000 4000\n",
    ],
)
def test_a_table_of_bounds(saved, text):
    bounds = read_bounds(saved(text))
    assert bounds.velocities.tolist() == [[1500, 1500], [1600, 2500], [2000, 4000]]
    assert bounds.interfaces.tolist() == [[100, 400], [700, 700]]


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ("0,0,1500,1500\n100,400,2500,1600\n", "row 3, column D: the max is below the min"),
        ("100,400,1500,1600\n500,600,1500,1600\n", "first layer's top is 0"),
        ("0,0,1,2\n500,600,1,2\n100,200,1,2\n", "cannot cross"),
    ],
)
def test_bad_bounds_are_refused(saved, rows, message):
    with pytest.raises(InputError, match=message):
        read_bounds(saved(f"top_min,top_max,v_min,v_max\n{rows}"))


def test_a_min_without_its_max_is_not_taken_for_a_fixed_value(saved):
    assert read_bounds(saved("top,v_min,v_max\n0,1,2\n5,1,2\n")).interfaces.tolist() == [[5, 5]]
    with pytest.raises(InputError, match="needs the columns"):
        read_bounds(saved("top_min,top_max,v_min\n0,0,1\n5,6,1\n"))
