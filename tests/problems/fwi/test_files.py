"""The readers of traces, layers and bounds."""

import struct
import sys
from pathlib import Path

import numpy as np
import pytest

from hybridplug import InputError
from hybridplug_problems.fwi._files.layers import read_background, read_bounds, read_layers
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
        (",time,amp\n0,0.008,0.5\n1,0.012,-1.25\n2,0.016,2\n3,0.020,0\n", "utf-8"),
        ("Unnamed: 0,t,amp\n4,0.008,0.5\n6,0.012,-1.25\n8,0.016,2\n10,0.020,0\n", "utf-8"),
        ("amp,time,\n0.5,0.008,0\n-1.25,0.012,1\n2,0.016,2\n0,0.020,3\n", "utf-8"),
        (",0,1\n0,0.008,0.5\n1,0.012,-1.25\n2,0.016,2\n3,0.020,0\n", "utf-8"),
        ("sample,time,amp\n,ms,V\n1,8,0.5\n2,12,-1.25\n3,16,2\n4,20,0\n", "utf-8"),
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
        (",t\n0,0.1\n1,0.2\n2,0.3\n", "no column that could be a trace"),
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
        "formation,top,vp\nSea,0,1500\n2,200,2000.5\nUnit 3b,450,2600\n",
        "name,h,vp\nSea,200,1500\nMud,250,2000.5\nSand,50,2600\nTotal,500,6100.5\n",
        "top,vp,remark\n0,1500,water\n200,2000.5,\n450,2600,\n",
        "Top,MD,vp\nSea,0,1500\nMud,200,2000.5\nSand,450,2600\n",
        "Well,3,2020\nname;top;vp\n;[m];[km/s]\nSea;0;1,5\nMud;200;2,0005\nSand;450;2,6\n",
        "top vp\n(m) (m/s)\n0 1500\n200 2000.5\n450 2600\n",
        "depth,vp (km/s)\n0,1.5\n200,2.0005\n450,2.6\n",
        ",top,vp\n0,0,1500\n1,200,2000.5\n2,450,2600\n",
        ",0,1\n0,0,1500\n1,200,2000.5\n2,450,2600\n",
        "DEPT,VS,VP,VP/VS\n450,1300,2600,2\n200,1000,2000.5,2\n0,0,1500,\n",
        "MD,TVDSS,vp\n30,0,1500\n240,-200,2000.5\n520,-450,2600\n",
        "top,top_twt,vp,vrms\n0,0,1500,1\n200,0.3,2000.5,1\n450,0.5,2600,1\n",
        "depth,velocity\n50,1500\n100,1500\n200,2000.5\n450,2600\n",
    ],
)
def test_a_layer_table(saved, text):
    layers = read_layers(saved(text))
    assert layers.velocities == pytest.approx([1500, 2000.5, 2600])
    assert layers.interfaces == pytest.approx([200, 450])


@pytest.mark.parametrize(
    "text",
    [
        "top_twt_ms,vp\n0,1500\n400,2000\n700,3000\n",
        "top (s),vp\n0,1500\n0.4,2000\n0.7,3000\n",
        "top,vp\nms,km/s\n0,1.5\n400,2\n700,3\n",
        "TopTime,Vint\n0,1500\n400,2000\n700,3000\n",
        "OWT,vp\n0,1500\n0.2,2000\n0.35,3000\n",
        "thickness_ms,vp\n400,1500\n300,2000\n,3000\n",
        "twt,v_rms\n0,1500\n0.4,1500\n0.7,1732.0508\n1,2190.8902\n",
        "time (ms),average velocity\n400,1500\n700,1714.2857\n1000,2100\n",
        "depth (m),DT (us/ft)\n0,203.2\n300,152.4\n600,101.6\n",
    ],
)
def test_times_mean_velocities_and_slowness_are_converted(saved, text):
    layers = read_layers(saved(text))
    assert layers.velocities == pytest.approx([1500, 2000, 3000])
    assert layers.interfaces == pytest.approx([300, 600])


def test_densities_are_read_and_their_gaps_filled_with_a_note(saved):
    notes = []
    layers = read_layers(saved("top,vp,RHOB\n0,2401,2000\n300,2401,2500\n500,2401,\n"), notes)
    assert layers.densities == pytest.approx([2000, 2500, 2170])
    assert "no density in 1 of 3 rows" in notes[0]
    bounds = read_bounds(saved("name,top,v_min,v_max,density\nSea,0,1,2,1\nMud,5,1,2,1.8\n"))
    assert bounds.densities.tolist() == [1, 1.8]


@pytest.mark.parametrize(
    "text",
    [
        "twt,impedance\n0,3000\n0.4,3000\n0.4,5000\n1,5000\n",
        "TWT (ms);AI\n1000;5000\n400;5000\n399,99;3000\n0;3000\n",
        "top,vp,density\n0,1500,2\n300,2000,2.5\n",
        "top_ft,vp_m_s,density\n0,1500,2\n984.252,2000,2.5\n",
        "top,vp,rho\n0,1.5,2000\n300,2,2500\n",
        "top_twt,vp\n0,3000\n0.4,5000\n",
        "top,layer v,ρ (t/m³)\n0,1500,2\n300,2000,2.5\n",
        "top_twt,AI (m/s*g/cc)\n0,3000\n0.4,5000\n",
    ],
)
def test_a_background_keeps_its_own_units_of_impedance(saved, text):
    background = read_background(saved(text))
    at = np.interp([0.1, 0.398, 0.402, 0.9], background.twt, background.impedance)
    assert at == pytest.approx([3000, 3000, 5000, 5000])


def test_a_las_log_from_the_bottom_up_with_a_null_that_its_header_does_not_name(tmp_path):
    rows = [(depth, 101.6 if depth < 1300 else -9999, 2.5) for depth in range(1400, 990, -10)]
    (tmp_path / "well.LAS").write_text(
        "~V\nVERS. 2.0:\nWRAP. NO:\n~W\nNULL. -999.25:\n~C\nDEPT.M :\nDTS.US/F :\nDT.US/F :\n"
        "RHOB.G/C3 :\n~A\n" + "".join(f"{z} 300 {dt} {rho}\n" for z, dt, rho in rows)
    )
    assert read_background(tmp_path / "well.LAS").floating
    background = read_background(tmp_path / "well.LAS", start=0.9)
    assert background.impedance == pytest.approx(7500)
    assert background.twt[[0, -1]] == pytest.approx([0.9, 0.9 + 2 * 290 / 3000])
    assert not background.floating
    (tmp_path / "bad.las").write_text("depth,vp\n0,1500\n")
    with pytest.raises(InputError, match="cannot be read as LAS"):
        read_background(tmp_path / "bad.las")


@pytest.mark.skipif(not DATA.is_dir(), reason="the F3 files are not distributed")
def test_the_f3_log():
    background = read_background(DATA / "F03-02.las")
    assert background.twt.size == 12_081
    assert np.ptp(background.twt) == pytest.approx(1.5494, abs=1e-3)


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
        ("name,top,vp\nSea,0,15OO\nMud,300,1800\nSand,400,1900\n", "row 2, column C: '15OO'"),
        ("top,vp\n0,15OO\n300,1800\n", "row 2, column B: '15OO'"),
        ("top,vp,rho\n0,1500,1.03\n300,1800,2100\n", "row 3, column C: .* differ in unit"),
        ("top,S-wave velocity (m/s)\n0,500\n300,900\n", "shear velocity"),
        ("top,v_s\n0,500\n300,900\n", "shear velocity"),
        ("depth,Vs\n0,500\n300,900\n", "shear velocity"),
        ("top,velocity_rms\n0,1500\n300,1900\n", "mean over all that lies above"),
        ("top_twt,average velocity\n0,1500\n0.3,1900\n", "mean over all that lies above"),
        ("twt,vrms\n1,2500\n1.1,1500\n", "row 3, column B: no layer can give"),
        ("depth,DT\n0,200\n300,150\n", "unit of 'DT'"),
        ("top,vp,velocity\n0,1500,1500\n300,1800,1700\n", "velocity twice"),
        ("name top vp\nSea water 0 1500\nMud 300 1800\n", "table.csv"),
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
