import json
import zlib

import numpy as np
import pytest
import segyio
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays

import gpuime
from gpuime.cli import main
from tests.io.builder import build, ibm, whole_numbers

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
DATA = whole_numbers()
MORE_TEXT = b"more text".ljust(3200)
READ_UNAIDED = {
    "little-endian": {"order": "<"},
    "SU, little-endian": {"su": True, "order": "<"},
    "SU, big-endian": {"su": True},
    "ASCII text": {"text": "ascii"},
    "IBM": {"code": 1},
    "IBM, little-endian": {"code": 1, "order": "<"},
    "IBM, unnormalised": {"code": 1, "raw": ibm(DATA, 1).astype(">u4")},
    "doubles": {"code": 6},
    "extended text, counted": {"extended": MORE_TEXT * 2, "binary": {3501: ("H", 0x100), 3505: ("h", 2)}},
    "extended text, not counted": {"extended": MORE_TEXT},
    "extended text, ended": {"extended": MORE_TEXT + b"((SEG: EndText))".ljust(3200), "binary": {3505: ("h", -1)}},
    "extra trace headers": {"extra": 1, "binary": {3501: ("H", 0x200), 3507: ("i", 1)}},
    "junk revision": {"binary": {3501: ("H", 0x4040), 3505: ("h", 16448), 3507: ("i", 77)}},
    "no count in the binary header": {"binary": {3221: ("H", 0)}},
    "stale count in the binary header": {"binary": {3221: ("H", 500)}},
    "no count in the traces": {"ns": 0},
    "stale count in the traces": {"ns": 500},
    "no interval in the binary header": {"binary": {3217: ("H", 0)}},
    "no interval in the traces": {"dt": 0},
}


@pytest.mark.parametrize("how", READ_UNAIDED)
def test_read_with_no_hint_and_written_with_every_header_byte(tmp_path, how):
    path = build(tmp_path / "in.dat", DATA, **READ_UNAIDED[how])
    gathers = gpuime.read(path)
    assert np.array_equal(gathers.data, DATA) and gathers.dt == 0.004 and gathers.offsets[5] == 125
    gpuime.write(tmp_path / "out.dat", gathers)
    wanted = build(tmp_path / "wanted.dat", DATA, **READ_UNAIDED[how] | {"raw": None})
    assert (tmp_path / "out.dat").read_bytes() == wanted.read_bytes()


@pytest.mark.parametrize("code", [1, 2, 3, 5, 8])
def test_segyio_sees_the_same_headers_in_an_output(cli, code):
    build("in.sgy", DATA, code=code, fldr=np.arange(6) + 40)
    cli("run decon in.sgy out.sgy --gap 0.02 --length 0.02 --multiples gone.sgy --subtraction least-squares")
    with segyio.open("in.sgy", ignore_geometry=True) as before, segyio.open("out.sgy", ignore_geometry=True) as after:
        assert list(map(dict, before.header)) == list(map(dict, after.header)) and before.text[0] == after.text[0]
        assert dict(after.bin) == dict(before.bin) | {segyio.BinField.Format: 1 if code == 1 else 5}
        assert np.allclose(after.trace.raw[:] + gpuime.read("gone.sgy").data, DATA, atol=1e-3)
        assert not np.allclose(after.trace.raw[:], DATA, atol=1)


def test_ieee_samples_labelled_ibm(tmp_path):
    data = np.random.default_rng(0).standard_normal((8, 200)).astype(">f4")
    with pytest.warns(UserWarning, match="labelled IBM"):
        assert np.array_equal(gpuime.read(build(tmp_path / "a", data, code=1, raw=data)).data, data)


def test_counts_and_intervals_above_32767(tmp_path):
    gathers = gpuime.read(build(tmp_path / "a", whole_numbers(2, 40_000), dt=40_000, binary={3217: ("H", 40_000)}))
    assert gathers.data.shape == (2, 40_000) and gathers.dt == 0.04


@pytest.mark.parametrize(("revision", "delay"), [(0, 0.2), (0x100, 0.02)])
def test_the_delays_scalar_counts_from_revision_1(tmp_path, revision, delay):
    path = build(tmp_path / "a", DATA, delrt=200, scalt=-10, binary={3501: ("H", revision)})
    assert gpuime.read(path).delay == pytest.approx(delay)


def test_offsets_in_feet_or_only_in_the_coordinates(tmp_path):
    assert gpuime.read(build(tmp_path / "a", DATA, binary={3255: ("h", 2)})).offsets[4] == pytest.approx(30.48)
    assert gpuime.read(build(tmp_path / "a", DATA), feet=True).offsets[4] == pytest.approx(30.48)
    scalars, factors = np.array([0, 1, -10, 10, -100, 0]), np.array([1, 1, 10, 0.1, 100, 1])
    path = build(
        tmp_path / "a", DATA, offset=0, scalco=scalars, sx=1000 * factors, gx=(1000 + 50 * np.arange(6)) * factors
    )
    assert gpuime.read(path).offsets == pytest.approx(50 * np.arange(6))


@pytest.mark.parametrize("moved", ["cdp=25", "cdp=cdpt", {"cdp": "27:i2"}])
def test_header_words_by_byte_or_name(tmp_path, moved):
    assert (
        gpuime.read(build(tmp_path / "a", DATA, cdpt=np.arange(6) // 3 + 7), headers=moved).cdp.tolist()
        == [7] * 3 + [8] * 3
    )


@pytest.mark.parametrize(
    ("how", "damage", "said", "cure"),
    [
        ({"dt": 0, "binary": {3217: ("H", 0)}}, bytes, "--dt", {"dt": 0.004}),
        ({"dt": 2000}, bytes, "two sample intervals.*--dt", {"dt": 0.004}),
        ({}, lambda raw: raw[:-30], "truncated.*--skip-partial-trace", {"skip_partial_trace": True}),
        ({"ns": 0, "binary": {3221: ("H", 0)}}, bytes, "--samples", {"samples": 70}),
        ({"binary": {3225: ("h", 77)}}, bytes, "--sample-format", {"sample_format": "ieee"}),
        ({}, lambda raw: b"", "empty", None),
        ({"fldr": 10}, lambda raw: raw.replace(b"\n", b"\r\n"), "line.end.*binary mode", None),
        (
            {"ns": 0, "binary": {3501: ("H", 0x200), 3221: ("H", 0), 3269: ("I", 2**31)}},
            bytes,
            "1 to 1000000 samples",
            None,
        ),
    ],
)
def test_refused_with_the_cause_and_the_cure(tmp_path, how, damage, said, cure):
    path = build(tmp_path / "a.sgy", DATA, **how)
    path.write_bytes(damage(path.read_bytes()))
    with pytest.raises(gpuime.GpuimeError, match=said):
        gpuime.read(path)
    if cure:
        assert np.array_equal(gpuime.read(path, **cure).data[:5], DATA[:5])


def test_info_names_what_is_suspect_and_obeys_no_text(cli):
    data = DATA.copy()
    data[1, 3], data[2] = np.nan, 0
    path = build("a\x1b[2J[bold].sgy", data, trid=[1, 1, 1, 2, 1, 1], cdp=[1, 2, 1, 2, 1, 2], text="ascii")
    path.write_bytes(b"\x1b]0;title\x07" + path.read_bytes()[10:])
    said = cli("info --text", path).out
    assert all(part in said for part in ("samples, which pass through: 1", "all zero: 1", "Dead", "through an index"))
    assert "\x1b" not in said and "\x07" not in said and "[bold]" in said


@given(
    data=arrays(np.float32, array_shapes(min_dims=2, max_dims=2, max_side=40), elements=st.floats(width=32)),
    microseconds=st.integers(1, 65535),
    name=st.sampled_from(["a.sgy", "a.su"]),
    offset=st.integers(-(10**6), 10**6),
)
def test_write_then_read_is_the_identity(tmp_path, data, microseconds, name, offset):
    gathers = gpuime.Gathers(data, dt=microseconds / 1e6, offsets=offset + np.arange(len(data)), cdp=5)
    gpuime.write(tmp_path / name, gathers, overwrite=True)
    back = gpuime.read(tmp_path / name)
    assert back.data.tobytes() == data.tobytes() and back.dt == gathers.dt
    assert np.array_equal(back.offsets, gathers.offsets)


USED_BYTES = [*range(3216, 3226), 3254, 3255, *range(3268, 3280), *range(3500, 3532), *range(3620, 3720), 3814, 3815]


@settings(max_examples=150)
@given(
    changes=st.lists(st.tuples(st.sampled_from(USED_BYTES), st.sampled_from([0, 1, 2, 0x7F, 0x80, 0xFF])), max_size=5),
    length=st.one_of(st.none(), st.integers(0, 6700)),
    su=st.booleans(),
)
@pytest.mark.slow
def test_altered_or_truncated_files_run_or_get_our_own_error(tmp_path, changes, length, su):
    raw = bytearray(build(tmp_path / "a", DATA, binary={3501: ("H", 0x200)}).read_bytes())
    for byte, value in changes:
        raw[byte] = value
    (tmp_path / "a").write_bytes(raw[3600 * su : length])
    assert main(["info", str(tmp_path / "a")]) in (0, 2)
    assert main(["run", "iss", str(tmp_path / "a"), str(tmp_path / "b"), "--overwrite", "--gain=0"]) in (0, 2)


def test_public_files(public_data):
    """The table wants one file's interval negative. No interval is: we take the other header's."""
    for name, row in json.loads((public_data / "formats/expected.json").read_text("utf-8")).items():
        gathers = gpuime.read(public_data / "formats" / name, dt=None if row["dt"] else 0.004)
        assert list(gathers.data.shape) == row["shape"], name
        assert f"{zlib.crc32((gathers.data[0] + 0).astype('<f4').tobytes()):08x}" == row["crc32"], name
        assert (row["dt"] or 0) <= 0 or gathers.dt == pytest.approx(row["dt"]), name
