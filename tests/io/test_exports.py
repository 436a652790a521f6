"""What interpretation packages export, and what gpuime says of it."""

import numpy as np
import pytest

import gpuime
from gpuime import GpuimeError
from gpuime.io import inputs
from tests.io.builder import build
from tests.synthetic import tiny

POINTS = [(i, x, 6e5 + 25 * x, 61e5 + 25 * i, 700 + 4 * i + x) for i in (10, 11) for x in (20, 21, 22)]


def rows(form, points=POINTS):
    return "".join(form.format(i=i, c=c, x=x, y=y, t=t, s=t / 1000) + "\n" for i, c, x, y, t in points)


HORIZONS = {
    "OpendTect": "# 1: Inline\n# 2: Crossline\n# 3: Z\n# 4: Amplitude\n# - - -\n" + rows("{i}\t{c}\t{t}\t0.85"),
    "OpendTect, one line": '# "Inline"\t"Crossline"\t"Z"\n# - - -\n' + rows("{i}\t{c}\t{s}") + "12\t20\t1e30\n",
    "Charisma": rows("INLINE :  {i} XLINE :  {c}  {x:.2f} {y:.2f} {t:.3f}"),
    "IESX": "PROFILE Top      TYPE 1  5 3d_ci7m.ifdf m  ms\nSNAPPING PARAMETERS 5 2 1\n"
    + rows(" {x:.8E} {y:.8E} 8 1 {t:.2f} {c}.00 {c}.00 {c} 0 {i} Survey")
    + "EOD\n",
    "Petrel": "# Petrel Points with attributes\nVERSION 1\nBEGIN HEADER\nX\nY\nZ\nFLOAT,Dip\nEND HEADER\n"
    + rows("{x} {y} -{t} 3.5"),
    "X and Y": rows("{x} {y} {t}"),
    "no header": rows("{i} {c} {t}") + "12 20 -999.25\n",
    "attributes": "inline,crossline,twt (ms),Amplitude,Correlation\n" + rows("{i},{c},{t},0.7,0.9"),
}


@pytest.mark.parametrize("form", HORIZONS)
def test_horizons(cli, tmp_path, form):
    (tmp_path / "h").write_text(HORIZONS[form])
    horizons = inputs.horizons(tmp_path / "h")
    by_xy = form in ("IESX", "Petrel", "X and Y")
    got = sorted(map(tuple, np.c_[horizons.locations.points, 1000 * horizons.times]))
    np.testing.assert_allclose(got, sorted((x, y, t) if by_xy else (i, c, t) for i, c, x, y, t in POINTS))
    assert "0.76 to 0.766 s" in cli("info h").out


def test_a_horizon_by_x_and_y_is_the_same_as_by_line_numbers(tmp_path):
    one, velocity = tiny(1)
    points = [(i, c, x, y, 200 + 9 * (i - 10) + 5 * (c - 20)) for i, c, x, y, _ in POINTS]
    inline, crossline, x, y, _ = np.array(points).T
    middle, half = np.c_[x, y][:, None], one.offsets[..., None] * (0.5, 0)
    volume = gpuime.Gathers(
        np.repeat(one.data, 6, 0), dt=one.dt, offsets=one.offsets, inline=inline, crossline=crossline,
        source_xy=middle - half, receiver_xy=middle + half,
    )  # fmt: skip
    models = []
    for form in ("{i} {c} {t}", "{x} {y} {t}"):
        (tmp_path / "h").write_text(rows(form, points))
        models.append(gpuime.predict(volume, gpuime.Feedback(generators=tmp_path / "h"), velocity=velocity).data)
    assert np.abs(models[0][0] - models[0][-1]).max() > 1e-3 * np.abs(models[0]).max() > 0
    np.testing.assert_allclose(*models, atol=1e-4 * np.abs(models[0]).max())


def test_a_horizon_in_depth_is_refused(tmp_path):
    (tmp_path / "h").write_text("cdp,depth (m)\n1,560\n2,562\n")
    with pytest.raises(GpuimeError, match="is a depth"):
        inputs.horizons(tmp_path / "h")


AMPLITUDES = [0.0, -0.25, -0.5, 1.0, -0.375, 0.125, 0.0]
COLUMN = "".join(f"{a}\n" for a in AMPLITUDES)
WAVELETS = {
    "Petrel": "WAVELET-NAME w\nWAVELET-TFS -12.0\nSAMPLE-RATE 4\nEOH\n"
    + "".join(f"{4 * n}.0 {a}\n" for n, a in enumerate(AMPLITUDES))
    + "EOD\n",
    "Hampson-Russell": "#STRATA_WPARAMS\n~SR 4\n~TZ 4\n~NS 7\n~PR 0\n" + COLUMN,
    "Landmark": "Landmark ASCII Wavelet\nextracted at well 3\n7 4 4.0\n" + COLUMN,
    "lags": "sample,lag (ms),amplitude\n" + "".join(f"{n + 1},{4 * n - 12},{a}\n" for n, a in enumerate(AMPLITUDES)),
    "SEG-Y": None,
}


@pytest.mark.parametrize("form", WAVELETS)
def test_wavelets(cli, tmp_path, form):
    if WAVELETS[form]:
        (tmp_path / "w").write_text(WAVELETS[form])
    else:
        build(tmp_path / "w", np.array([AMPLITUDES]), delrt=-12)
    wavelet = inputs.wavelet(tmp_path / "w")
    np.testing.assert_allclose(wavelet.times, 0.004 * np.arange(-3, 4), atol=1e-9)
    np.testing.assert_allclose(wavelet.amplitudes, AMPLITUDES)
    assert "7 at 4 ms" in cli("info w" + " --kind wavelet" * (form == "SEG-Y")).out


def test_a_column_of_remarks_does_not_hide_a_wavelet(cli, tmp_path):
    samples = "".join(f"{0.004 * n:.3f},{amplitude},checked\n" for n, amplitude in enumerate(AMPLITUDES, -3))
    (tmp_path / "w").write_text("time,amplitude,remarks\n" + samples)
    assert "7 at 4 ms" in cli("info w").out


def log(depth="M", per_metre=1.0, sonic="US/M", slowness=1.0, well="", version="2.0", null=None, index="DEPT"):
    """200 m at 2000 m/s on 100 m at 4000 m/s, from 1000 m down."""
    three = version == "3.0"
    values = [(z * per_metre, (500 if z <= 1200 else 250) * slowness, 2.2) for z in np.arange(1000, 1300.5, 0.5)]
    values[50] = (values[50][0], null or -999.25, 2.2)
    return (
        f"~Version\nVERS. {version} :\nWRAP. NO :\n{'DLM. COMMA :' * three}\n~Well\nNULL. -999.25 :\n{well}\n"
        + "".join(f"NOTE{n}.   {' ' * 30} a long header, as real logs have : remark\n" for n in range(40))
        + f"~{'Log_Definition' if three else 'Curve'}\n{index}.{depth} :\nDT.{sonic} :\nRHOB.G/C3 :\n"
        + f"~{'Log_Data | Log_Definition' if three else 'A'}\n"
        + "".join((", " if three else " ").join(f"{v:.4f}" for v in row) + "\n" for row in values)
    )


LOGS = {
    "1.2": log(version="1.2"),
    "3": log(version="3.0"),
    "feet": log("FT", 1 / 0.3048, "US/F", 0.3048),
    "tenths of an inch": log("0.1IN", 1200 / 3.048),
    "feet on STRT alone": log("", 1 / 0.3048, well="STRT.FT 3280.84 :"),
    "an undeclared null": log(null=999.25),
}


@pytest.mark.parametrize("form", LOGS)
def test_logs(cli, tmp_path, form):
    (tmp_path / "l").write_text(LOGS[form])
    layers = inputs.layers(tmp_path / "l")
    assert (layers.velocity.min(), layers.velocity.max()) == pytest.approx((2000, 4000), rel=1e-3)
    assert layers.times[-1] == pytest.approx(1.2 + 0.05, abs=0.003)
    assert ("taken for a null" in cli("info l").out) == ("null" in form)


def test_the_water_and_the_overburden_above_a_log(tmp_path):
    (tmp_path / "sea").write_text(log(well="WDEP.M 600 :"))
    (tmp_path / "land").write_text(log())
    (tmp_path / "above").write_text("thickness,velocity,density\n600,1500,1.03\n400,1600,1.9\n")
    assert inputs.layers(tmp_path / "sea").times[[0, -1]] == pytest.approx([0.8, 1.45], abs=0.003)
    layers = inputs.load(gpuime.Interbed(layers=tmp_path / "land", overburden=tmp_path / "above")).layers
    assert layers.times[[0, 1, -1]] == pytest.approx([0.8, 1.3, 1.55], abs=0.003)


def test_a_log_against_time_is_refused(tmp_path):
    (tmp_path / "l").write_text(log("MS", index="TIME"))
    with pytest.raises(GpuimeError, match="indexed by time"):
        inputs.layers(tmp_path / "l")


PICKS = {
    "time, RMS and interval": "0.5 1500 1500\n1.0 1800 2057\n1.5 2000 2349\n",
    "negative times": "time,velocity\n-500,1500\n-1000,1800\n-1500,2000\n",
    "a remark with a semicolon": "time,velocity,note\n0.5,1500,sea; soft\n1.0,1800,\n1.5,2000,\n",
    "a unit line": "# units: ft/s\ntnmo=0.5,1,1.5\nvnmo=4921.26,5905.51,6561.68\n",
    "HANDVEL that touches": "HANDVEL1010\n500 1500 1000 1800 1500 2000\n",
    "VELF padded with zeros": f"VELF{1:11}{'':5}  500 1500 1000 1800 1500 2000    0    0    0    0\n",
    "a CDP on the first row alone": "cdp,time,vel_rms\n7,500,1500\n,1000,1800\n,1500,2000\n",
}


@pytest.mark.parametrize("form", PICKS)
def test_picks(cli, tmp_path, form):
    (tmp_path / "v").write_text(PICKS[form])
    np.testing.assert_allclose(inputs.velocity(tmp_path / "v").functions, [[(0.5, 1500), (1, 1800), (1.5, 2000)]], 1e-5)
    assert "0.5 s 1500 m/s, 1 s 1800 m/s" in cli("info v").out


def test_a_layer_may_be_named_like_a_comment(tmp_path):
    (tmp_path / "l").write_text("name,thickness,velocity,density\nSea,100,1500,1\n#2 Sand,50,2000,2\nRock,0,3000,2.4\n")
    assert inputs.layers(tmp_path / "l").velocity.tolist() == [1500, 2000, 3000]


@pytest.mark.parametrize(
    "head", ["Landmark ASCII Wavelet\n5\n3\n4.00", "Well 7, zero phase\n\n  5\n  3\n  4", "Title\n5 3 4.0"]
)
def test_a_landmark_wavelet_with_its_numbers_on_one_line_or_three(tmp_path, head):
    (path := tmp_path / "wavelet.txt").write_text(f"{head}\n0\n-0.4\n1\n-0.5\n0\n")
    wavelet = inputs.wavelet(path)
    assert wavelet.times.tolist() == [-0.008, -0.004, 0, 0.004, 0.008] and wavelet.amplitudes[3] == -0.5
