"""Some gathers of a file, and traces through pipes, against the whole run from file to file."""

import io
import json
import subprocess
import sys
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import segyio

import gpuime
from gpuime.io.traces.file import TraceFile
from gpuime.signal.spectrum import Band
from tests.synthetic import decibels, tiny

ISS = "--velocity 2100 --gain 0 --supergather 3"
DECON = "--gap 0.1 --length 0.1"


@pytest.fixture
def line(cli, monkeypatch):
    monkeypatch.setattr(
        "gpuime.fit.matching.significance.Verdict.trust", 1.0
    )  # the gathers are too small for a verdict
    return tiny(24)[0]


def records(path):
    file = TraceFile(path)
    return file.records(np.arange(file.count))


@pytest.mark.parametrize("kind", ["line", "volume", "shuffled", "stack"])
@pytest.mark.slow
def test_selected_gathers_are_those_of_the_whole_run(cli, line, kind):
    select, wanted = "cdp=3:20:8", lambda g: np.isin(g.cdp, (3, 11, 19))
    if kind == "volume":
        line = replace(line, inline=np.arange(24) // 6, crossline=np.arange(24) % 6)
        select, wanted = "inline=2,crossline=1:5:2", lambda g: (g.inline == 2) & (g.crossline % 2 == 1)
    flat = {name: getattr(line, name).ravel() for name in ("offsets", "cdp", "inline", "crossline")}
    order = np.random.default_rng(0).permutation(24 * 13) if kind == "shuffled" else slice(None)
    flat |= {"offsets": np.zeros(24 * 13), "cdp": np.arange(24 * 13)} if kind == "stack" else {}
    data = line.data.reshape(24 * 13, -1)[order]
    gpuime.write("in.sgy", gpuime.Gathers(data, dt=line.dt, **{name: each[order] for name, each in flat.items()}))
    cli(f"run iss in.sgy all.sgy {ISS}")
    cli(f"run iss in.sgy some.sgy {ISS} --select {select} --multiples gone.sgy --qc qc")
    kept = wanted(gpuime.read("in.sgy"))
    np.testing.assert_array_equal(records("some.sgy")[:, :240], records("in.sgy")[kept, :240])
    removed = (data - gpuime.read("all.sgy").data)[kept]
    assert removed.any() and decibels(removed, gpuime.read("gone.sgy").data - removed) > 60
    assert decibels(removed, data[kept] - gpuime.read("some.sgy").data - removed) > 60
    assert json.loads(Path("some.sgy.json").read_text())["traces"] == kept.sum()
    said = [cli(f"qc in.sgy {name}.sgy --select {select}").out for name in ("all", "some")]
    assert said[0] == said[1]
    assert "select" in cli(f"run iss in.sgy some.sgy {ISS} --select cdp=3 --multiples gone.sgy --resume", status=2).err


def test_a_selection_reads_few_samples(cli, line, monkeypatch):
    gpuime.write("in.sgy", gpuime.Gathers(np.tile(line.data, (40, 1, 1)), dt=line.dt, offsets=line.offsets[0]))
    read, whole = [], TraceFile.records
    monkeypatch.setattr(
        TraceFile, "records", lambda file, some, *out: read.append(len(some)) or whole(file, some, *out)
    )
    cli(f"run decon in.sgy out.sgy {DECON} --select cdp=500")
    assert sum(read) < 0.08 * 960 * 13


@pytest.mark.parametrize(
    ("select", "cause"),
    [
        ("cdp=900:950", "cdp 1 to 24"),
        ("cdp=9:3", "smaller number"),
        ("station=3", "FIRST:LAST"),
        ("cdp=1,cdp=2", "twice"),
    ],
)
def test_a_bad_selection(cli, line, select, cause):
    gpuime.write("in.sgy", line)
    assert cause in cli(f"run decon in.sgy out.sgy --select {select}", status=2).err
    assert not list(Path().glob("out*"))


@pytest.fixture
def piped(cli, monkeypatch):
    def run(words, given=b"", status=0):
        out = io.BytesIO()
        with monkeypatch.context() as patch:
            patch.setattr(sys, "stdin", SimpleNamespace(buffer=io.BytesIO(given), isatty=lambda: False))
            patch.setattr("gpuime.io.traces.pipes.standard_output", lambda: out)
            said = cli(words, status=status)
        assert not said.out or "-" not in words.split()[2:4]
        return out.getvalue(), said

    return run


@pytest.mark.parametrize("window", [1 << 30, 130_000])
def test_a_pipe_gives_what_the_files_give(cli, line, piped, monkeypatch, window):
    monkeypatch.setattr("gpuime.tasks.piped.WINDOW_BYTES", window)
    monkeypatch.setattr("gpuime.tasks.piped.ROUND_BYTES", 30_000)
    # With the same estimate in every piece, any difference is a fault at a seam.
    monkeypatch.setattr("gpuime.fit.estimates.sample.estimate_band", lambda traces, dt: Band(dt, 157, 15.0, 40.0))
    options = "--domain plane-wave --gap 0.08 --length 0.08 --velocity 2100 --supergather 3 --subtraction least-squares"
    gpuime.write("in.su", line)
    cli(f"run decon in.su file.su {options}")
    Path("pipe.su").write_bytes(piped(f"run decon - - {options}", Path("in.su").read_bytes())[0])
    piped(f"run decon - some.su {options} --select cdp=2:24:11 --multiples gone.su", Path("in.su").read_bytes())
    np.testing.assert_array_equal(records("pipe.su")[:, :240], records("in.su")[:, :240])
    before, wanted, got, some, gone = (gpuime.read(f"{n}.su").data for n in ("in", "file", "pipe", "some", "gone"))
    each_gather = zip((before - wanted).reshape(24, -1), (got - wanted).reshape(24, -1), strict=True)
    assert min(decibels(removed, error) for removed, error in each_gather) > 80
    np.testing.assert_allclose(some, got.reshape(24, 13, -1)[1::11].reshape(39, -1), atol=1e-5 * before.max())
    np.testing.assert_allclose(some + gone, line.data[1::11].reshape(39, -1), atol=1e-5 * before.max())
    assert (json.loads(Path("some.su.json").read_text()).get("pieces", 1) > 1) == (window < 1e6)


def test_an_unsorted_stream_is_kept_whole(cli, line, piped, monkeypatch):
    monkeypatch.setattr("gpuime.tasks.piped.WINDOW_BYTES", 100_000)
    by_offset = {
        name: getattr(line, name).swapaxes(0, 1).reshape(312, -1).squeeze() for name in ("data", "offsets", "cdp")
    }
    gpuime.write("in.su", gpuime.Gathers(**by_offset, dt=line.dt))
    cli(f"run iss in.su file.su {ISS}")
    assert piped(f"run iss - - {ISS}", Path("in.su").read_bytes())[0] == Path("file.su").read_bytes()


def test_segy_leaves_a_pipe_as_su(cli, line, piped):
    gpuime.write("in.sgy", line)
    cli(f"run decon in.sgy out.sgy {DECON}")
    Path("out.su").write_bytes(piped(f"run decon in.sgy - {DECON}")[0])
    with segyio.su.open("out.su", endian=sys.byteorder, ignore_geometry=True) as file:
        np.testing.assert_array_equal(file.trace.raw[:], gpuime.read("out.sgy").data)
        assert [file.header[14][byte] for byte in (21, 37, 71, 117)] == [2, 46, -100, 4000]


def test_what_a_pipe_cannot_do(line, piped):
    gpuime.write("in.su", line)
    whole = Path("in.su").read_bytes()
    for words, given, cause in [
        ("- out.su", b"", "standard input is empty"),
        ("- out.su", whole[:-9], "standard input is truncated"),
        ("- - --resume", whole, "--resume needs files"),
        ("in.su out.su --multiples -", b"", "Only IN and OUT"),
    ]:
        assert cause in piped(f"run decon {words}", given, status=2)[1].err
    assert [path.name for path in Path().iterdir()] == ["in.su"]


def test_a_closed_pipe_ends_it_quietly(line, tmp_path):
    gpuime.write("in.su", line)
    flow = (
        f"cat in.su | TMPDIR=. {sys.executable} -m gpuime run decon - - {DECON} --backend numpy | head -c 100 | wc -c"
    )
    done = subprocess.run(["bash", "-c", flow + "; echo ${PIPESTATUS[1]}"], capture_output=True, text=True)
    assert done.stdout.split() == ["100", "141"]
    assert "Back end" in done.stderr and "rror" not in done.stderr and "Exception" not in done.stderr
    assert [path.name for path in tmp_path.iterdir()] == ["in.su"]
