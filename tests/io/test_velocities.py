"""Velocities as cubes, in long tables, and with their columns swapped."""

import tracemalloc
from pathlib import Path

import numpy as np
import pytest

import gpuime
from gpuime.core.gathers import KEY
from gpuime.io import inputs
from gpuime.io.tables import text
from tests.io.builder import build, whole_numbers
from tests.synthetic import survey_of

pytestmark = pytest.mark.usefixtures("cli")
TIMES = np.arange(60) * 0.02
COARSE = {"binary": {3217: ("H", 20000)}, "dt": 20000, "offset": 0}


def true(inline, crossline, times):
    """1 / v^2 is linear in both directions, so interpolation has an exact answer."""
    place = np.asarray(1 + 0.002 * inline + 0.001 * crossline)[..., None]
    return (1500 + 900 * times) / np.sqrt(place)


def at(velocity, times=TIMES, **words):
    keys = np.zeros(len(next(iter(words.values()))), KEY)
    for name, values in words.items():
        keys[name] = values
    return velocity.squared_slowness(keys, times) ** -0.5


@pytest.mark.parametrize("triangulated", [True, False])
def test_a_cube_every_few_bins(monkeypatch, triangulated):
    monkeypatch.setattr("gpuime.core.picks.MOST_TRIANGULATED", 1000 * triangulated)
    inline, crossline = (each.ravel() for each in np.mgrid[10:30:4, 100:160:3])
    data = true(inline, crossline, TIMES)
    data[7], data[:, -3:] = 0, 0  # a bin with no function, and no picks at the end
    cube = inputs.velocity(build("cube.sgy", data, inline=inline, crossline=crossline, cdp=0, **COARSE))
    lines, times = np.random.default_rng(0).integers((10, 100), (26, 157), (50, 2)).T, np.arange(250) * 0.004
    np.testing.assert_allclose(at(cube, times, inline=lines[0], crossline=lines[1]), true(*lines, times), rtol=1e-5)
    np.testing.assert_allclose(at(cube, times, inline=[1], crossline=[999])[0], true(10, 157, times), rtol=1e-5)
    assert not cube._reading.doubts


@pytest.mark.parametrize(("unit", "binary"), [(1, {}), (1000, {}), (0.3048, {3255: ("h", 2)})])
def test_a_section_in_any_unit_and_with_a_delay(unit, binary):
    cdps, form = np.array([10, 20, 30]), COARSE | {"binary": COARSE["binary"] | binary}
    section = inputs.velocity(build("v.sgy", true(0, cdps, TIMES + 0.1) / unit, cdp=cdps, delrt=100, **form))
    np.testing.assert_allclose(at(section, TIMES[5:], cdp=[14]), true(0, np.array([14]), TIMES[5:]), rtol=1e-5)


def test_a_cube_is_located_by_whatever_keys_the_traces_have():
    cdps = np.arange(1, 5)
    build("v.sgy", true(0, 100 * cdps, TIMES), cdp=cdps, inline=7, crossline=500 + cdps, **COARSE)
    line = gpuime.Gathers(whole_numbers(24).reshape(4, 6, -1), dt=0.004, offsets=25 * np.arange(6))
    np.testing.assert_allclose(
        at(survey_of(line, velocity="v.sgy").velocity, cdp=[3])[0], true(0, 300, TIMES), rtol=1e-5
    )


def test_header_words_elsewhere(cli):
    build("v.sgy", true(0, np.arange(4), TIMES), fldr=[1, 1, 2, 2], cdp=[5, 6, 5, 6], **COARSE)
    assert "--velocity-headers" in cli("info v.sgy --kind velocity", status=2).err
    assert "inline 1 to 2, crossline 5 to 6" in cli("info v.sgy --kind velocity --headers inline=9,crossline=21").out
    build("in.sgy", whole_numbers(), inline=1, crossline=5)
    cli("run decon in.sgy out.sgy --velocity v.sgy --velocity-headers cdp=9,inline=9,crossline=21", status=2)
    build("in.sgy", whole_numbers(12), inline=1, crossline=np.repeat([5, 6], 6))
    cli("run decon in.sgy out.sgy --velocity v.sgy --velocity-headers inline=9,crossline=21")


def test_what_is_no_rms_velocity():
    with pytest.raises(gpuime.GpuimeError, match="as seismic traces do"):
        inputs.velocity(build("data.sgy", whole_numbers(), cdp=np.arange(6)))
    with pytest.raises(gpuime.GpuimeError, match="trace 2: 9 m/s"):
        inputs.velocity(build("null.sgy", np.array([[1500.0] * 9, [9] * 9, [1500] * 9]), cdp=np.arange(3)))
    blocky = np.repeat([[1500, 3000, 2000, 4000, 2500, 4500]], 10, axis=1)
    assert "interval" in inputs.velocity(build("vint.sgy", blocky, **COARSE))._reading.doubts[0]


def long_table(cdps, separator=",", mark="."):
    rows = [f"{cdp} {0.25 * i} {1500 + cdp + 50.5 * i}" for cdp in range(1, cdps + 1) for i in range(1, 9)]
    return "\n".join(["cdp time velocity", *rows, ""]).replace(" ", separator).replace(".", mark)


@pytest.mark.parametrize(("separator", "mark"), [(",", "."), (";", ","), ("\t", "."), ("  ", ","), (" | ", ".")])
def test_the_bulk_of_a_table_is_read_as_its_head_is(monkeypatch, separator, mark):
    Path("t.csv").write_text(long_table(300, separator, mark).replace("\n200", "\n\n# a remark\n200"))
    by_cell = text.read_table("t.csv")
    for name, value in {"HEAD": 500, "BULK": 3000, "MAX_IRREGULAR": 0}.items():
        monkeypatch.setattr(text, name, value)
    in_bulk = text.read_table("t.csv")
    assert np.array_equal(in_bulk.values, by_cell.values) and np.array_equal(in_bulk.lines, by_cell.lines)
    assert in_bulk.values[-1].tolist() == [300, 2, 2204]


def test_an_irregular_table_is_read_by_cell_or_refused_by_line(monkeypatch):
    monkeypatch.setattr(text, "HEAD", 500)
    Path("t.csv").write_text(long_table(300).replace("\n200,0.5,", "\n,0.5,"))
    assert inputs.velocity("t.csv").functions[199][1].tolist() == [0.5, 1801]
    monkeypatch.setattr(text, "MAX_IRREGULAR", 0)
    with pytest.raises(gpuime.GpuimeError, match=r"t\.csv, line 1595: expected 3 numbers"):
        inputs.velocity("t.csv")


def test_a_long_table_takes_a_few_times_its_size(monkeypatch):
    monkeypatch.setattr(text, "BULK", 1 << 16)
    monkeypatch.setattr(text, "MAX_BYTES", 2 << 20)
    size = Path("t.csv").write_text(long_table(9000))
    tracemalloc.start()
    picks = inputs.velocity("t.csv")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 12 * size and at(picks, np.array([0.5]), cdp=[8000])[0, 0] == pytest.approx(9601)


def test_rows_sorted_by_time_are_gathered_by_location():
    Path("t.csv").write_text("cdp,time,velocity\n9,0.5,1500\n4,0.5,1600\n9,1.5,2500\n4,1.5,2600\n")
    assert at(inputs.velocity("t.csv"), np.array([1.0]), cdp=[4, 9]).ravel() == pytest.approx([2100, 2000])


@pytest.mark.parametrize(
    "rows", ["1500 400\n1700 720\n2100 1040", "1500 0.4\n1700 0.72\n2100 1.04", "7 1500 400\n7 1700 720"]
)
def test_velocity_before_time(rows):
    Path("t.txt").write_text(rows)
    picks = inputs.velocity("t.txt")
    assert picks.functions[0][1].tolist() == [0.72, 1700] and "velocity and then time" in picks._reading.doubts[0]


@pytest.mark.parametrize(
    ("rows", "doubted"),
    [
        ("100 400\n300 700\n800 1200", 0),
        ("1500 1600\n2000 1900\n2500 2000", 0),
        ("1500 1500\n1650 2000\n2000 2500\n2200 3000", 1),
    ],
)
def test_columns_that_fit_an_earth_keep_their_order(rows, doubted):
    Path("t.txt").write_text(rows)
    picks = inputs.velocity("t.txt")
    assert picks.functions[0][0, 1] == float(rows.split()[1]) and len(picks._reading.doubts) == doubted


@pytest.mark.parametrize(("written", "dt"), [(100, 0.1), (20, 0.02), (100_000 % 65536, 0.1), (20_000, 0.02)])
def test_an_interval_that_does_not_fit_its_word(written, dt):
    times = dt * np.arange(30)
    build("v.sgy", true(0, np.zeros(2), times), cdp=[1, 2], offset=0, dt=written, binary={3217: ("H", written)})
    cube = inputs.velocity("v.sgy")
    np.testing.assert_allclose(at(cube, times, cdp=[1])[0], true(0, 0, times), rtol=1e-5)
    assert len(cube._reading.doubts) == (written != 20_000)


@pytest.mark.parametrize(
    ("header", "converted"),
    [
        ("INTERVAL VELOCITY (DIX, FROM STACKING VELOCITIES)", True),
        ("STACKING VELOCITIES CONVERTED TO INTERVAL VELOCITIES", True),
        ("RMS VELOCITIES FROM INTERVAL VELOCITIES", False),
        ("INTERVAL VELOCITIES CONVERTED TO RMS", False),
    ],
)
def test_interval_velocities_are_converted(header, converted):
    """If v^2 = a + b t in the intervals, v^2 = a + b t / 2 for the RMS."""
    path = build("v.sgy", np.sqrt(2.25e6 + 4e6 * TIMES)[None], **COARSE)
    path.write_bytes(f"C 1 {header}".ljust(3200).encode("cp500") + path.read_bytes()[3200:])
    wanted = np.sqrt(2.25e6 + 4e6 * TIMES / (1 + converted))
    np.testing.assert_allclose(at(inputs.velocity(path), cdp=[1])[0], wanted, rtol=1e-5)


@pytest.mark.parametrize("null", [-999.25, -1, 999.25, 99999, 1e30, np.nan])
@pytest.mark.parametrize("code", [0, -1, 2, 23, 25, 33])
def test_nulls_and_any_trace_code(null, code):
    data = true(0, np.zeros(3), TIMES)
    data[:, -10:], data[0, 20], data[1] = null, null, null
    cube = inputs.velocity(build("v.sgy", data, cdp=[1, 2, 3], trid=code, **COARSE))
    np.testing.assert_allclose(at(cube, TIMES[:50], cdp=[2])[0], true(0, 0, TIMES[:50]), rtol=1e-5)
    assert not cube._reading.doubts
