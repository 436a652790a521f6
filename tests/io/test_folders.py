"""A folder of files, gzipped or not, against the same traces in one file."""

import bz2
import gzip
import json
import os
import tempfile
from pathlib import Path

import numpy as np
import pytest
import segyio

import gpuime
from gpuime.apply.job import Job
from gpuime.io.traces.file import TraceFile
from tests.io.builder import build, whole_numbers
from tests.synthetic import tiny

NAMES = ("line2.sgy", "line10.sgy.gz", "LINE11.001")  # in the survey's order
CUTS = (0, 30, 58, 117)  # inside gathers of 13
FORCED = "--velocity 2100 --gain 0 --supergather 3 --subtraction least-squares"


@pytest.fixture
def parts(cli, monkeypatch, tmp_path):
    """whole.sgy, and its traces again in the folder parts."""
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "scratch"))
    for folder in ("scratch", "parts"):
        Path(folder).mkdir()
    gpuime.write("whole.sgy", tiny(9)[0])
    raw, size = Path("whole.sgy").read_bytes(), 240 + 4 * 157
    for name, first, end in zip(NAMES, CUTS, CUTS[1:], strict=False):
        own = name.encode().ljust(3200) + raw[3200:3600] + raw[3600 + first * size : 3600 + end * size]
        Path("parts", name).write_bytes(gzip.compress(own) if name.endswith(".gz") else own)
    Path("parts/README").write_text("Delivered in three files.")


def content(folder):
    read = {name: Path(folder, name).read_bytes() for name in NAMES}
    return {name: gzip.decompress(raw) if name.endswith(".gz") else raw for name, raw in read.items()}


def traces_of(folder):
    return b"".join(raw[3600:] for raw in content(folder).values())


def test_a_folder_gives_the_bytes_of_one_file(cli, parts):
    cli(f"run iss whole.sgy one.sgy {FORCED} --multiples gone.sgy")
    assert "3 files, 9 gathers" in cli(f"run iss parts/ done/ {FORCED} --multiples gone").out
    for folder, file in (("done", "one.sgy"), ("gone", "gone.sgy")):
        assert sorted(os.listdir(folder)) == sorted(NAMES)
        assert traces_of(folder) == Path(file).read_bytes()[3600:] != traces_of("parts")
        assert [raw[:3600] for raw in content(folder).values()] == [raw[:3600] for raw in content("parts").values()]
    assert json.loads(Path("done.json").read_text())["files"] == list(NAMES) and not os.listdir("scratch")


def test_a_resumed_run_covers_every_file(cli, parts, monkeypatch):
    cli(f"run iss whole.sgy one.sgy {FORCED}")
    process, run = Job.process, f"run iss parts done {FORCED}"
    with monkeypatch.context() as patch:
        patch.setattr(Job, "fit", lambda job, *given: None)  # a gather at a time
        patch.setattr(
            Job, "process", lambda job, span, *rest: process(job, span, *rest) if span[0] < 6 else os.stat("?")
        )
        assert "--resume" in cli(run, status=2).err
    assert all(name.endswith(".partial") for name in os.listdir("done"))
    times = os.stat("parts/LINE11.001")
    os.utime("parts/LINE11.001")
    assert "input has changed" in cli(f"{run} --resume", status=2).err
    os.utime("parts/LINE11.001", ns=(times.st_atime_ns, times.st_mtime_ns))
    assert "Resuming: " in cli(f"{run} --resume").out
    np.testing.assert_allclose(gpuime.read("done").data, gpuime.read("one.sgy").data, atol=1e-9)
    assert "complete already" in cli(f"{run} --resume").out


@pytest.mark.slow
def test_every_command_takes_a_folder(cli, parts):
    assert "3: line2.sgy to LINE11.001" in cli("info parts").out
    cli(f"run iss parts done {FORCED} --workers 2 --qc qc")
    cli("qc parts done --out qc --velocity 2100")
    cli("subtract parts done rest")
    cli("transmission parts bright --velocity 2100 --gain 0")
    cli("compare parts --methods decon --velocity 2100")
    cli("velocities parts folder.par")
    cli("velocities whole.sgy whole.par")
    assert Path("folder.par").read_text() == Path("whole.par").read_text()
    assert all(sorted(os.listdir(each)) == sorted(NAMES) for each in ("rest", "bright", "comparison/decon"))


def test_a_selection_writes_only_the_files_that_hold_it(cli, parts):
    cli("run decon parts done --select cdp=1:3")
    assert sorted(os.listdir("done")) == sorted(NAMES[:2])
    assert np.array_equal(gpuime.read("done").cdp, np.repeat([1, 2, 3], 13))


def test_nothing_in_either_folder_is_lost(cli, parts):
    assert "is an input" in cli("run decon parts parts --overwrite", status=2).err
    assert "Name a folder" in cli("run decon parts out.sgy", status=2).err
    Path("done").mkdir()
    Path("done/LINE11.001").write_text("precious")
    assert "LINE11.001 exists" in cli("run decon parts done", status=2).err
    cli("run decon parts new --gap 99", status=2)
    assert os.listdir("done") == ["LINE11.001"] and not Path("new").exists()


@pytest.mark.parametrize(
    ("name", "raw", "said"),
    [
        ("line10.sgy", lambda good: good, "both line10.sgy.gz and line10.sgy"),
        ("line3.sgy", lambda good: good[:-9], "line3.sgy is truncated"),
        ("line3.sgy.gz", lambda good: gzip.compress(good)[:-99], "line3.sgy.gz is gzipped, and damaged"),
        ("line3.sgy", bz2.compress, "with bzip2"),
        ("line3.sgy", lambda good: build("x", whole_numbers()).read_bytes(), "line3.sgy has 70 samples"),
    ],
)
def test_a_bad_file_is_named(cli, parts, name, raw, said):
    Path("parts", name).write_bytes(raw(Path("parts/line2.sgy").read_bytes()))
    assert said in cli("info parts", status=2).err


def test_no_file_drops_out_or_joins_in_unseen(cli, parts):
    Path("parts/LINE12.001").write_bytes(Path("parts/line2.sgy").read_bytes()[:-9])
    assert "left out of the survey: parts/LINE12.001 is truncated" in cli("info parts").out
    gpuime.write("parts/cube.sgy", gpuime.Gathers(np.full((1, 157), 2000.0), dt=0.004))
    assert "Move it out" in cli("run iss parts done --velocity parts/cube.sgy", status=2).err
    assert "no SEG-Y or SU file" in cli("info scratch", status=2).err


def test_each_file_keeps_its_own_format(cli):
    Path("mixed").mkdir()
    data, forms = whole_numbers(24), [{"code": 1}, {"order": "<"}, {"code": 3}, {"order": "<", "su": True}]
    for number, form in enumerate(forms):
        rows = np.arange(6) + 6 * number
        build(f"mixed/{number}.sgy", data[rows], cdp=rows // 8 + 1, offset=rows % 8 * 25, **form)
    survey = gpuime.read("mixed")
    assert np.array_equal(survey.data, data) and np.array_equal(survey.offsets, np.arange(24) % 8 * 25)
    gpuime.write("same", survey)
    assert [Path(f"same/{n}.sgy").read_bytes() == Path(f"mixed/{n}.sgy").read_bytes() for n in range(4)] == [1, 1, 0, 1]
    options = {"subtraction": "least-squares", "gain": 0}
    gpuime.run("mixed", "done", method := gpuime.Decon(gap=0.02, length=0.02), **options)
    wanted = gpuime.demultiple(survey, method, **options).primaries.data
    for number, endian in enumerate(["big", "little", "big"]):
        with segyio.open(f"done/{number}.sgy", ignore_geometry=True, endian=endian) as file:
            np.testing.assert_allclose(file.trace.raw[:], wanted[6 * number :][:6], atol=1e-3)
    assert np.abs(wanted - data).max() > 1


def test_a_file_a_gather_is_not_taken_for_shots(cli):
    Path("cmps").mkdir()
    for cdp in (1, 2):
        build(f"cmps/{cdp}.sgy", whole_numbers(8), cdp=cdp, fldr=np.arange(8) // 4)
    assert np.array_equal(gpuime.read("cmps").cdp, np.repeat([1, 2], 8))


def test_gzip_goes_by_content_in_and_by_name_out(cli, parts):
    Path("packed.sgy").write_bytes(gzip.compress(Path("whole.sgy").read_bytes()))
    assert "gzipped" in cli("info packed.sgy").out
    gpuime.write("out.sgy.gz", gpuime.read("packed.sgy"))
    assert gzip.decompress(Path("out.sgy.gz").read_bytes()) == Path("whole.sgy").read_bytes()
    su = bytearray(build("a.su", whole_numbers(), su=True, order="<").read_bytes())
    su[:4] = (559_903).to_bytes(4, "little")  # a trace number that spells gzip's mark
    Path("a.su").write_bytes(su)
    assert np.array_equal(gpuime.read("a.su").data, whole_numbers())


def test_scratch_space_of_a_killed_run_is_freed_and_of_a_live_one_is_not(parts):
    live, killed = TraceFile("parts"), TraceFile("parts")
    killed.scratch.remove.detach()[2][1].release()
    assert len(os.listdir("scratch")) == 2
    TraceFile("parts").scratch.remove()
    assert os.listdir("scratch") == [live.scratch.folder.name]


@pytest.mark.parametrize("samples", [70, 240, 840])  # the last two make a file header a whole number of traces
@pytest.mark.parametrize("copies", [2, 3])
def test_joined_files_are_named_as_such(cli, samples, copies):
    Path("cat.sgy").write_bytes(copies * build("one.sgy", whole_numbers(6, samples)).read_bytes())
    assert "several files joined" in cli("run decon cat.sgy out.sgy", status=2).err
    with pytest.raises(gpuime.GpuimeError, match=r"follows trace (6|1\d)\."):
        gpuime.read("cat.sgy")
