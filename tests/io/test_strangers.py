"""What is not read is named for what it is: other formats, headers that the size contradicts, and names."""

import io
import os
import struct
import tarfile
import zipfile
from pathlib import Path

import numpy as np
import pytest

import gpuime
from gpuime.io import gzipped
from gpuime.io.traces.file import TraceFile
from gpuime.qc.figures import lettered
from tests.io.builder import build, whole_numbers

NOISE = np.random.default_rng(0).normal(size=6000).astype("<f4").tobytes()


def zipped(name):
    with zipfile.ZipFile(packed := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr(name, NOISE)
    return packed.getvalue()


OTHERS = {
    "ZGY": b"VBS\0\3\0\0\0" + NOISE,
    "SEG-D": bytes.fromhex("00018058") + bytes(92) + NOISE,
    "SEG-2": b"\x55\x3a\1\0" + bytes(60) + NOISE,
    "RSF": b'sfspike user@host\n\tn1=500\n\tin="/data/a.rsf@"\n',
    "zip archive": zipped("a.sgy"),
    "spreadsheet": zipped("xl/workbook.xml"),
    "tar archive": tarfile.TarInfo("a.sgy").tobuf() + NOISE,
    "HDF5": b"\x89HDF\r\n\x1a\n" + bytes(40) + NOISE,
}


@pytest.mark.parametrize("kind", OTHERS)
def test_another_format_is_named_alone_and_in_a_folder(cli, kind):
    Path("in").mkdir()
    Path("in/stranger").write_bytes(OTHERS[kind])
    for command in ("info in/stranger", "run decon in/stranger out.sgy", "info in"):
        assert kind in cli(command, status=2).err
    build("in/a.sgy", whole_numbers())
    assert [kind in remark for remark in TraceFile("in").format.suspect if "stranger" in remark] == [True]


def test_a_folder_names_all_that_it_leaves_out_but_text(cli, monkeypatch):
    for name in ("in/deeper", "in/store.mdio", "in/pictures"):
        Path(name).mkdir(parents=True)
    for name in ("a.sgy", ".hidden.sgy", "._a.sgy", "deeper/b.sgy", "forbidden"):
        build(f"in/{name}", whole_numbers())
    for name, held in {"store.mdio/zarr.json": b"{}", "floats": NOISE, "notes": "é 1\n".encode("utf-16")}.items():
        Path("in", name).write_bytes(held)
    os.symlink("nowhere", "in/broken")
    reading = gzipped.reading

    def refusing(path):  # root may read anything
        if Path(path).name == "forbidden":
            raise PermissionError(13, "Permission denied")
        return reading(path)

    monkeypatch.setattr(gzipped, "reading", refusing)
    named = [remark.split()[8] for remark in TraceFile("in").format.suspect if "left out" in remark]
    assert named == [".hidden.sgy", "broken", "deeper", "floats", "forbidden", "store.mdio"]
    assert "MDIO" in cli("info in/store.mdio", status=2).err


def with_words(path, words):
    raw = bytearray(Path(path).read_bytes())
    for byte, value in words.items():
        struct.pack_into(">H", raw, byte - 1, value)
    Path(path).write_bytes(raw)


def test_the_header_word_that_the_size_contradicts_is_named(cli):
    data = whole_numbers(12)
    samples, length = data.shape[1], 240 + 4 * data.shape[1]
    in_traces = [3600 + 115 + length * trace for trace in range(12)]
    for words, said, cure in (
        ({3225: 3}, "format code (bytes 3225-3226) says", {"sample_format": "ieee"}),
        ({3225: 0}, "format code (bytes 3225-3226) is 0", {"sample_format": "ieee"}),
        (dict.fromkeys([3221, *in_traces], samples + 7), f"fits --samples {samples}", {"samples": samples}),
    ):
        build("in.sgy", data, code=5)
        with_words("in.sgy", words)
        assert said in cli("info in.sgy", status=2).err
        assert (gpuime.read("in.sgy", **cure).data == data).all()
    build("in.sgy", data, code=5)
    raw = Path("in.sgy").read_bytes()
    Path("in.sgy").write_bytes(raw[: 3600 + 5 * length - 9] + raw[3600 + 5 * length :])
    assert "where trace 6 should state" in cli("info in.sgy", status=2).err


@pytest.mark.slow
def test_a_name_that_is_no_utf8_stays_text(cli):
    cli("synth in.sgy --gathers 2 --fold 8 --samples 200")
    os.rename("in.sgy", name := os.fsdecode(b"po\xe7o$_$.sgy"))
    said = cli("fit decon", name, "r.toml", "--qc", "qc", "--backend=numpy").out + cli("info", name).out
    assert all("po\\xe7o$_$.sgy" in text for text in (said, Path("qc/index.html").read_text()))
    cli("apply r.toml", name, "out.sgy", "--backend=numpy")
    assert gpuime.Recipe.read("r.toml").fitted.input.endswith("po\\xe7o$_$.sgy")


def test_what_the_font_lacks_is_spelt_out():
    assert lettered("Bjørn \u4e95\x1b\udce7") == "Bjørn \\u4e95\\x1b\\xe7"
