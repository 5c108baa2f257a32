"""Well logs as logging companies write them. All are made up: 3,000 m/s and 2.5 g/cm³."""

import sys

import numpy as np
import pytest

from hybridplug import InputError
from hybridplug._cli.app import main
from hybridplug_problems.fwi import read_background
from hybridplug_problems.fwi._files.layers import read_layers

Z = np.arange(1000.0, 1200, 10)
TWT = 0.9 + 2 * (Z - 1000) / 3000
DEPTH, SONIC, DENSITY = {"DEPT.M :": Z}, {"DT.US/F :": 101.6}, {"RHOB.G/C3 :": 2.5}


def rows_of(curves):
    return np.column_stack([np.broadcast_to(values, Z.shape) for values in curves.values()])


def gaps(values, rows, null=-999.25):
    values = np.broadcast_to(values, Z.shape).astype(float)
    values[rows] = null
    return values


@pytest.fixture
def las(tmp_path):
    def save(curves, well="NULL. -999.25 :"):
        body = "\n".join(" ".join(map(str, row)) for row in rows_of(curves))
        head = "\n".join(["~V", "VERS. 2.0 :", "WRAP. NO :", "~W", well, "~C", *curves, "~A"])
        (tmp_path / "well.las").write_text(f"{head}\n{body}\n", encoding="utf-8")
        return tmp_path / "well.las"

    return save


@pytest.fixture
def csv(tmp_path):
    """The same curves, as exported to a table."""

    def save(curves):
        parts = (curve.split()[0].partition(".") for curve in curves)
        names = ",".join(f"{name} ({unit})" if unit else name for name, _, unit in parts)
        np.savetxt(tmp_path / "well.csv", rows_of(curves), "%.10g", ",", header=names, comments="")
        return tmp_path / "well.csv"

    return save


def assert_is_the_rock(background, impedance=7500):
    assert background.velocity == pytest.approx(3000)
    assert background.impedance == pytest.approx(impedance)
    assert np.ptp(background.twt) == pytest.approx(np.ptp(TWT))


@pytest.mark.parametrize(
    ("curve", "value"),
    [
        *((f"{name}.US/F :", 101.6) for name in ("DTCO", "DT4P", "AC", "ACTC", "DT24", "DTLN")),
        *((f"DT.{unit} :", 101.6) for unit in ("USEC/FT", "µs/ft", "uSec/Ft", "USPF", "US", "")),
        ("SON.US/M :", 1000 / 3),
        ("DT. :", 1000 / 3),
        ("DT. : Sonic in us/m", 1000 / 3),
        ("DT . US/M :", 1000 / 3),
        ("X7.US/F : Delta-T Compressional - Monopole P&S", 101.6),
        ("X7. : Sonic transit time", 101.6),
        ("DTCO.US/F : Compressional, from the dipole shear imager", 101.6),
        ("VP.KM/S :", 3),
        ("VEL.FT/S :", 3000 / 0.3048),
    ],
)
def test_a_sonic_is_found_and_named(las, curve, value):
    path, notes = las({**DEPTH, curve: value}), []
    assert read_layers(path, notes).velocities == pytest.approx([3000])
    for said in (notes, read_background(path).notes):
        assert any(f"read from '{curve.split('.')[0].strip()}" in note for note in said)


NO_SONICS = {
    "NPHI.V/V :": 0.3,
    "V_SH.V/V :": 0.3,
    "V_CLAY. :": 0.3,
    "C1. :": 4,
    "DTSM.US/F :": 180,
    "DT4S.US/F :": 180,
    "DT_S.US/F :": 180,
    "DT2.US/F : Delta-T Shear - Upper Dipole": 180,
    "DT1.US/F :": 180,
    "DTST.US/F : Delta-T Stoneley": 220,
    "DTMA.US/F : Delta-T": 55,
    "DT_MUD.US/F :": 189,
    "DTF.US/F :": 189,
    "XY.US/F : Fluid slowness": 189,
    "ITT.MS : Integrated transit time": TWT * 500,
    "SPHI.PU : Sonic porosity": 60,
    "GRS. : Gamma Ray - Sonic": 60,
    "DT.DEGC :": 2,
    "SPEED.M/S :": 0.3,
    "VEL.FT/MIN :": 3600,
    "CS.FT/H : Cable speed": 1800,
    "ROP.M/S :": 0.01,
    "VS.M/S :": 1500,
}


@pytest.mark.parametrize("curve", NO_SONICS)
def test_what_looks_like_a_sonic_never_wins(las, csv, curve):
    alone = {**DEPTH, curve: NO_SONICS[curve], **DENSITY}
    for save in (las, csv):
        found = read_background(save({**alone, "DTLN.US/F :": gaps(101.6, slice(2, 12))}))
        assert_is_the_rock(found)
        with pytest.raises(InputError, match=rf"Found .*'{curve.split('.')[0]}.*'RHOB \(G/C3\)'"):
            read_background(save(alone))


@pytest.mark.parametrize(
    ("curve", "value"),
    [
        ("DRHO.G/C3 : Density", 0.02),
        ("ZC.K/M3 : Bulk density correction", 20),
        ("DPHI.V/V : Density porosity", 0.2),
        ("DEN_POR. :", 2),
        ("RHOMA.G/C3 : Density", 2.71),
        ("GD.G/C3 : Grain density", 2.65),
        ("MUD_DEN.G/C3 :", 1.2),
        ("RHO.OHMM :", 3),
        ("IP.MV/V :", 4),
        ("AI.MRAYL : Cement impedance", 4),
        ("AI. :", gaps(9000, slice(2, None))),
    ],
)
def test_what_looks_like_a_density_or_an_impedance_never_wins(las, curve, value):
    curves = {**DEPTH, curve: value, **SONIC}
    assert_is_the_rock(read_background(las({**curves, "RHOZ.G/CC : Std, lime matrix": 2.5})))
    assert_is_the_rock(read_background(las(curves)), 3000)
    assert_is_the_rock(read_background(las({**curves, "ZDNC.K/M3 :": 2500})), 7.5e6)


@pytest.mark.parametrize(
    ("curve", "values"),
    [
        ("TIME.S :", (1200 - Z) * 6),
        ("TIME. :", (Z - 1000) * 6),
        ("ETIM.S : Elapsed time", TWT),
        ("TIME.MS :", (TWT - 0.9) * 1000),
        ("TT.MS :", TWT * 500),
        ("X.MS : Integrated transit time, one way", (TWT - 0.9) * 500),
        ("TT1.US :", 600),
        ("T2.MS :", 33),
        ("TWT.MS :", -999.25),
    ],
)
def test_what_looks_like_a_time_never_wins(las, csv, curve, values):
    for save in (las, csv):
        for axes in ({**DEPTH, curve: values}, {curve: values, **DEPTH}):
            found = read_background(save({**axes, **SONIC, **DENSITY}))
            assert_is_the_rock(found)
            assert found.floating


@pytest.mark.parametrize(
    "axes",
    [
        {**DEPTH, "TWT.MS :": TWT * 1000},
        {**DEPTH, "OWT.S :": TWT / 2},
        {**DEPTH, "X.MS : One-way time": TWT * 500},
        {**DEPTH, "TWT.S : From the integrated sonic": TWT},
        {"TIME.MS :": TWT * 1000},
        {"TIME.S :": TWT, **DEPTH},
    ],
)
def test_a_seismic_time_places_the_log(las, axes):
    found = read_background(las({**axes, **SONIC}))
    assert found.twt == pytest.approx(TWT)
    assert not found.floating


@pytest.mark.parametrize("null", [-999.25, -9999, 999.25, 0, 1e30, np.nan])
def test_nulls_in_any_curve_are_passed_over(las, csv, null):
    curves = {
        "DEPT.M :": gaps(Z, [3, 4, 5], null),
        "TWT.S :": gaps(TWT, [17, 18, 19], null),
        "DT.US/F :": gaps(101.6, [0], null),
        "RHOB.G/C3 :": gaps(2.5, [9], null),
    }
    for path in (las(curves), csv(curves)):
        found = read_background(path)
        assert found.twt == pytest.approx(TWT[1:17])
        assert found.impedance == pytest.approx(gaps(7500, [9], 930 * 3000**0.25)[1:17])
        assert any("4 of the 20 rows" in note for note in found.notes)
        assert read_layers(path).interfaces == pytest.approx([1090, 1100])


def test_the_header_gives_the_null_and_the_unit_of_depth(las):
    curves = {"INDEX. : {F}": gaps(Z / 0.3048, [5], 77), "DT.US/M :": gaps(1000 / 3, [7], 77)}
    found = read_background(las(curves, "STRT.F 3280 :\nNULL. 77 :"))
    assert found.velocity == pytest.approx([3000 / 0.3048] * 18)
    assert np.ptp(found.twt) == pytest.approx(np.ptp(TWT))


@pytest.mark.parametrize(
    "more",
    [
        {"TVD. :": Z, "DEPTH.FT :": Z * 4},
        {"TVDSS.M :": -Z},
        {"SSTVD.M :": Z, "Z.M :": -Z},
        {"TVD.M :": Z, "TVDSS.M :": gaps(Z, slice(3, None))},
        {"TVD.M :": Z, "TVDSS.M :": Z - 1500},  # all above sea level
    ],
)
def test_a_vertical_depth_is_preferred(las, more):
    assert_is_the_rock(read_background(las({"DEPT.M :": 1.2 * Z, **more, **SONIC, **DENSITY})))


def test_the_sea_in_the_header_gives_a_better_first_time(las):
    found = read_background(las({**DEPTH, **SONIC}, "EKB.M 25 :\nEGL.FT -2460.63 :"))
    assert found.twt[0] == pytest.approx(2 * 750 / 1500 + 2 * 225 / 2300)
    assert found.floating
    assert any("750 m of water" in note for note in found.notes)


def test_of_twins_the_edited_or_fuller_one_is_used_and_both_are_named(las, csv):
    twins = {**DEPTH, "DT.US/F : run 1": gaps(80, [1]), "DT.US/F : run 2": 101.6, **DENSITY}
    found = read_background(las(twins))
    assert_is_the_rock(found)
    assert "'DT:2 (US/F)' was preferred to 'DT:1 (US/F)'" in found.notes[0]
    assert read_background(las(twins), curves="dt:1").velocity == pytest.approx(3810)
    with pytest.raises(InputError, match="slowness twice"):
        read_background(csv(twins))
    for save in (las, csv):
        edited = {**DEPTH, "DT.US/F :": 80, "DT_EDIT.US/F :": gaps(101.6, [3]), **DENSITY}
        assert_is_the_rock(read_background(save(edited)))


ODD = {
    **DEPTH,
    "DT.US/F :": 80,
    "AI. :": 9000,
    "TWT.S :": 2 * TWT,
    "Q1.US/F :": 101.6,
    "Q2. :": 101.6,
    "Q3.G/C3 :": 2.5,
    "Q4.S :": TWT / 2,
    "NPHI.V/V :": 0.3,
}


@pytest.mark.parametrize("picks", [["q1", "Q3", "DEPT"], ["sonic=Q2", "density=Q3", "owt=Q4"]])
def test_a_pick_overrides_every_rival(las, csv, picks):
    for save in (las, csv):
        assert_is_the_rock(read_background(save(ODD), curves=picks))


@pytest.mark.parametrize(
    ("picks", "message"),
    [
        (["DTCO"], r"no column for --curve DTCO. Found the curves 'DEPT \(M\)', 'DT \(US/F\)'"),
        (["Q2"], "Write ROLE=NAME"),
        (["colour=Q1"], "Write ROLE=NAME"),
        (["velocity=NPHI"], "is not one of velocity"),
        (["velocity=Q2"], "no rock's velocity"),
        (["DT", "Q1"], "no use for it"),
        (["DEPT", "TWT"], "no use for it"),
    ],
)
def test_a_pick_that_cannot_take_effect_is_refused(las, picks, message):
    with pytest.raises(InputError, match=message):
        read_background(las(ODD), curves=picks)


@pytest.mark.parametrize(
    ("curves", "message"),
    [
        ({**DEPTH, "DT.US/M :": 60}, "typically 60, which is no rock's velocity"),
        ({**DEPTH, "DT. :": 180}, "does not give the unit of 'DT'"),
        ({**DEPTH, "DT.US/F :": -999.25}, "no values under 'DT"),
        ({"TIME.S :": Z, **SONIC}, "needs a depth or a two-way time"),
        ({"DEPT.IN :": Z, **SONIC}, "needs a depth or a two-way time"),
    ],
)
def test_a_log_that_cannot_be_trusted_is_refused(las, curves, message):
    with pytest.raises(InputError, match=message):
        read_background(las(curves))


def test_the_flag_reaches_the_file_that_has_the_curve(las, tmp_path, monkeypatch, capsys):
    def fwi(arguments):
        monkeypatch.setattr(sys, "argv", ["hybridplug", "fwi", *arguments.split()])
        with pytest.raises(SystemExit):
            main()
        return " ".join("".join(capsys.readouterr()).split())

    monkeypatch.chdir(tmp_path)
    las(ODD)
    (tmp_path / "trend.csv").write_text("twt,vp\n0,2000\n2,3000\n")
    np.savetxt("trace.csv", np.c_[TWT, np.sin(Z)])
    assert "--curve cannot be used without --background or --model" in fwi("--curve Q1")
    shot = "--model well.las --source 20 --receiver 60 --frequency 12 --duration 0.2"
    assert "The velocity is read from 'Q1 (US/F)' in well.las" in fwi(f"{shot} --curve Q1")
    assert "leaves no use for it" in fwi(f"{shot} --curve Q3 --density constant")
    both = "trace.csv --post-stack --frequency 12 --background trend.csv --model well.las"
    assert "well.las: the unit of 'NPHI" in fwi(f"{both} --curve velocity=NPHI")
    assert "trend.csv has no column for --curve Q9" in fwi(f"{both} --curve Q9")


CURVES = "DEPT.M :\nLITH. :\nDT.µs/ft :\n"


@pytest.mark.parametrize(
    "text",
    [
        f"~V\nVERS. 1.2 :\nWRAP. YES :\n~C\n{CURVES}~A\n30\n1 101.6\n# note\n0\n1 101.6\n",
        f'~version\n~curve\n{CURVES}~ascii\n0 "fine sand" 101,6\n9 mud ****\n30.0-1.0 101.6\n',
        f"~V\n~C\n{CURVES}~A\n0.0,1,101.6\n9.0 7.020101130.188\n30.0, 1, 101.6\n",
        f"~V\nVERS. 3.0 :\nDLM. COMMA :\n~Core_Definition\nTOP.M :\n~Core_Data\n5\n"
        f"~Log_Definition\n{CURVES}~Log_Data | Log_Definition\n0,fine sand,101.6\n30,,101.6\n",
    ],
)
def test_versions_wrapping_and_encodings(tmp_path, text):
    for encoding in ("cp1252", "utf-16"):
        (tmp_path / "well.las").write_text(text, encoding=encoding, newline="\r\n")
        assert read_background(tmp_path / "well.las").twt == pytest.approx([0, 0.02])


def test_a_short_row_is_refused_at_its_line(tmp_path):
    text = f"~V\nVERS. 2.0 :\nWRAP. NO :\n~C\n{CURVES}~A\n0 1 99\n1 99\n2 1 99 3\n"
    (tmp_path / "well.txt").write_text(text, encoding="utf-8")
    with pytest.raises(InputError, match="row 10: found 2 values, but the header names 3"):
        read_background(tmp_path / "well.txt")
