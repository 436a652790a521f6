"""What release 0.1.0 offered still exists, and what it stored still works. It wrote the files in released/."""

import json
import os
import re
import shutil
from pathlib import Path

import pytest

import gpuime

RELEASED = Path(__file__).parent / "released"
SURFACE = json.loads((RELEASED / "surface.json").read_text())


@pytest.fixture
def stored(cli):
    shutil.copytree(RELEASED, ".", dirs_exist_ok=True)
    os.utime("in.sgy", (1_700_000_000,) * 2)  # git keeps no times, and a run checks its input's


def test_every_name():
    assert [name for name in SURFACE["names"].split() if not hasattr(gpuime, name)] == []


@pytest.mark.parametrize("command", SURFACE["flags"])
def test_every_flag(cli, command, monkeypatch):
    monkeypatch.setenv("COLUMNS", "250")
    assert set(SURFACE["flags"][command].split()) <= set(re.findall(r"--[a-z-]+", cli(f"{command} --help").out))


def test_every_key_of_the_run_record(cli, stored):
    cli("run feedback in.sgy new.sgy --velocity 2000")
    old, new = (json.loads(Path(f"{name}.sgy.json").read_text()) for name in ("done", "new"))
    assert set(old) <= set(new) and set(old["parameters"]) <= set(new["parameters"])
    assert set(old["parameters"]["feedback"]) <= set(new["parameters"]["feedback"])


def test_a_finished_output_is_left_alone(cli, stored):
    assert "complete already" in cli("run feedback in.sgy done.sgy --velocity 2000 --resume").out
    assert [Path(n).read_bytes() == (RELEASED / n).read_bytes() for n in ("done.sgy", "done.sgy.json")] == [True] * 2
    assert "exists" in cli("run feedback in.sgy done.sgy --velocity 2000 --resume --match-traces 5", status=2).err


def test_an_unfinished_run_is_computed_again(cli, stored):
    assert "began under gpuime 0.1.0" in cli("run radon in.sgy cut.sgy --velocity 2000 --resume").out
    cli("run radon in.sgy fresh.sgy --velocity 2000")
    assert Path("cut.sgy").read_bytes() == Path("fresh.sgy").read_bytes()
    assert json.loads(Path("cut.sgy.json").read_text())["gathers_resumed"] == 0
