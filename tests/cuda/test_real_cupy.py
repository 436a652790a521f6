"""The CUDA back end on real CuPy, over the null device."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

from bench import nvrtc
from tests.conftest import has_gpu, need
from tests.emulator import kernel


@pytest.mark.slow
@pytest.mark.parametrize(
    "scenario",
    [
        "every_method_on_threads",
        "every_method_on_dask",
        "the_forms_for_a_line",
        "the_forms_for_an_area",
        "failures",
        "reuse",
        "plans",
        "field_size",
    ],
)
def test_on_the_null_device(tmp_path, scenario):
    need(nvrtc.missing() or kernel.missing())
    if has_gpu():
        pytest.skip("the other tests use the real GPU")
    line, root = [sys.executable, "-m", "tests.null_device.scenarios", scenario], Path(__file__).parents[2]
    done = subprocess.run(
        line, cwd=tmp_path, env=os.environ | {"PYTHONPATH": str(root)}, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr[-3000:]
