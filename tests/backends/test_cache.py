"""Numba's cache follows all that a kernel depends on."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import gpuime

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
