"""Numba's cache follows all that a kernel depends on."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import gpuime
from gpuime.backends.cpu import cache

PROBE = """
from gpuime.backends.base import PEF_TAPS
from gpuime.backends.cpu.simd import kernel

@kernel
def taps():
    return PEF_TAPS

print(taps(), sum(taps.stats.cache_hits.values()))
"""


@pytest.mark.slow
def test_a_constant_in_another_file_changes_the_kernel(tmp_path):
    shutil.copytree(Path(gpuime.__file__).parent, tmp_path / "gpuime", ignore=shutil.ignore_patterns("__pycache__"))
    (tmp_path / "probe.py").write_text(PROBE)

    def probed():
        how = {"cwd": tmp_path, "env": os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}, "text": True}
        return list(map(int, subprocess.check_output([sys.executable, "probe.py"], **how).split()))

    taps, hits = probed()
    assert hits == 0 and probed() == [taps, 1]
    with (tmp_path / "gpuime/backends/base.py").open("a") as file:
        file.write("PEF_TAPS += 1\n")
    assert probed() == [taps + 1, 0]


def test_machine_code_is_made_once_and_a_folder_that_is_gone_does_no_harm(tmp_path, monkeypatch):
    made = []

    def code(text):
        return made.append(text) or text.encode()

    for folder, count in ((tmp_path, 2), (tmp_path / "gone", 5), ("", 8)):
        monkeypatch.setattr(cache, "_folder_of", lambda function, folder=folder: str(folder))
        assert [cache.kept_code(code, text) for text in "aba"] == [b"a", b"b", b"a"] and len(made) == count
