"""Nothing that a user has is lost, and nothing half made looks whole."""

import errno
import gc
import json
import os
import shutil
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import gpuime
from gpuime.apply import index
from gpuime.predict.surface import decon
from tests.io.builder import build, whole_numbers

pytestmark = pytest.mark.usefixtures("survey")


@pytest.mark.parametrize("rest", ["in.sgy", "./in.sgy", "soft.sgy", "hard.sgy", "out.sgy --multiples in.sgy"])
def test_the_input_is_never_written_to(cli, rest):
    before = Path("in.sgy").read_bytes()
    os.symlink("in.sgy", "soft.sgy")
    os.link("in.sgy", "hard.sgy")
    assert "is an input" in cli(f"run decon in.sgy {rest} --overwrite", status=2).err
    assert Path("in.sgy").read_bytes() == before


def test_a_second_input_is_guarded_though_its_name_is_a_number(cli):
    shutil.copy("in.sgy", "1001")
    assert "is an input" in cli("run updown in.sgy 1001 --down 1001 --overwrite", status=2).err


def test_an_output_is_replaced_only_with_leave_and_only_by_a_whole_one(cli):
    Path("out.sgy").write_text("precious")
    assert "--overwrite" in cli("run decon in.sgy out.sgy", status=2).err
    cli("run decon in.sgy out.sgy --overwrite --gap 99", status=2)
    assert Path("out.sgy").read_text() == "precious" and sorted(os.listdir()) == ["in.sgy", "out.sgy"]
    cli("run decon in.sgy out.sgy --overwrite")
    assert sorted(os.listdir()) == ["in.sgy", "out.sgy", "out.sgy.json"]
    record = json.loads(Path("out.sgy.json").read_text())
    assert (record["format"], record["version"], record["gathers"]) == (1, gpuime.__version__, 60)


def test_free_space_is_checked_first(cli, monkeypatch):
    monkeypatch.setattr(shutil, "disk_usage", lambda path: SimpleNamespace(free=10_000))
    assert "MB free" in cli("run iss in.sgy out.sgy", status=2).err and os.listdir() == ["in.sgy"]


def test_what_cannot_be_processed_passes_through_and_is_named(cli, monkeypatch):
    data = whole_numbers(18)
    data[2, 5] = np.inf
    build("bad.sgy", data, cdp=np.arange(18) // 6 + 11, offset=np.arange(18) % 6 * 25, trid=[1] * 17 + [3])
    predict = decon._TracePlan.predict

    def failing(plan, batch):
        return (
            predict(plan, batch)
            * np.where(batch.geometry.keys["cdp"] == 12, np.nan, 1).astype("f4")[:, None, None, None]
        )

    monkeypatch.setattr(decon._TracePlan, "predict", failing)
    said = cli("run decon bad.sgy out.sgy --gap 0.02 --length 0.02 --backend numba --subtraction least-squares").out
    assert np.flatnonzero((gpuime.read("out.sgy").data == data).all(axis=1)).tolist() == [2, *range(6, 12), 17]
    problems = json.loads(Path("out.sgy.json").read_text())["problems"]
    assert [each["gather"] for each in problems] == ["CDP 11", "CDP 12"] and "2 of the gathers" in said


def test_limits_are_stated(cli, monkeypatch):
    assert "--memory" in cli("run iss in.sgy out.sgy --memory 100kB", status=2).err
    build("late.sgy", whole_numbers(), delrt=32000, scalt=10000, binary={3501: ("H", 0x100)})
    assert "--headers delrt" in cli("run iss late.sgy out.sgy", status=2).err
    monkeypatch.setattr(index, "MAX_FOLD", 20)
    assert "the limit is 20" in cli("run iss in.sgy out.sgy", status=2).err


def test_a_finished_batch_is_freed_without_the_garbage_collector(survey, tmp_path):
    def kept_in_cycles():
        return [each for held in gc.garbage for each in gc.get_referents(held) if isinstance(each, np.ndarray)]

    gpuime.run(survey, tmp_path / "warm.sgy", gpuime.Decon())
    gc.collect()
    gc.set_debug(gc.DEBUG_SAVEALL)
    try:
        gpuime.run(survey, tmp_path / "out.sgy", gpuime.Decon())
        gc.collect()
        assert not [each.shape for each in kept_in_cycles() if each.ndim == 3]
    finally:
        gc.set_debug(0)
        gc.garbage.clear()


@pytest.mark.parametrize("name", ["out.sgy.json", "out.sgy.resume", "qc/index.html", "qc/stacks.png"])
def test_what_gpuime_did_not_write_is_replaced_only_with_leave(cli, name):
    Path("qc").mkdir()
    Path(name).write_text('{"mine": 1}')
    said = cli("run decon in.sgy out.sgy --qc qc", status=2).err
    assert name in said and "--overwrite" in said and not Path("out.sgy").exists()
    assert Path(name).read_text() == '{"mine": 1}'


@pytest.mark.slow
def test_its_own_record_and_pictures_are_replaced(cli):
    cli("run decon in.sgy out.sgy --qc qc --select inline=1")
    os.remove("out.sgy")
    first = Path("qc/index.html").read_text()
    cli("run decon in.sgy out.sgy --qc qc --select inline=2")
    assert first != Path("qc/index.html").read_text() and "inline=2" in Path("out.sgy.json").read_text()
    Path("qc/index.html").write_text("mine")
    for command in ("qc in.sgy in.sgy", "demo"):
        assert "index.html exists" in cli(f"{command} --out qc", status=2).err
    cli("qc in.sgy in.sgy --out qc --overwrite")
    Path("bright.sgy.json").write_text("mine")
    assert "bright.sgy.json exists" in cli("transmission in.sgy bright.sgy", status=2).err


@pytest.mark.skipif(not os.path.isdir("/proc/self"), reason="needs a folder in which even root cannot write")
def test_an_unwritable_folder_for_pictures_is_found_first(cli):
    assert "--qc: cannot write" in cli("run decon in.sgy out.sgy --qc /proc/pictures", status=2).err
    assert os.listdir() == ["in.sgy"]


@pytest.mark.parametrize("command", ["run decon in.sgy out.sgy", "synth new.sgy --gathers 1 --fold 4 --samples 99"])
def test_a_full_disk_is_named(cli, monkeypatch, command):
    def full(*given):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr("gpuime.io.traces.output.locked", full)
    said = cli(command, status=2).err
    assert "the disk is full" in said and "permissions" not in said


@pytest.mark.parametrize("method", ["iss", "auto"])
def test_a_filter_longer_than_the_record(cli, method):
    assert "--match-length is 1000 s" in cli(f"run {method} in.sgy out.sgy --match-length 1000", status=2).err
