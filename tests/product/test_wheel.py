import os
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest
from hatchling.builders.wheel import WheelBuilder

ROOT = Path(__file__).resolve().parents[2]
USE = """
import gpuime
from gpuime.backends.gpu.launch import sources
from gpuime.cli import main
assert "elsewhere" in gpuime.__file__ and "iss" in sources()
assert main("synth a.sgy --gathers 1 --fold 30 --samples 400".split()) == 0
assert gpuime.run("a.sgy", "b.sgy", gpuime.Iss(), backend="numpy")["energy_removed"] > 0
assert main("fit iss a.sgy a.toml --backend numpy".split()) == 0
assert main("apply a.toml a.sgy c.sgy --backend numpy --qc qc".split()) == 0
assert (gpuime.read("c.sgy").data == gpuime.read("b.sgy").data).all()
"""


@pytest.mark.slow
def test_the_wheel_holds_the_kernels_and_runs_elsewhere(tmp_path):
    with zipfile.ZipFile(next(WheelBuilder(str(ROOT)).build(directory=str(tmp_path), versions=["standard"]))) as wheel:
        names = wheel.namelist()
        wheel.extractall(tmp_path / "elsewhere")
    assert {Path(name).name for name in names} >= {path.name for path in (ROOT / "kernels").iterdir()}
    assert all(name.startswith("gpuime") and not name.endswith((".nbi", ".pyc")) for name in names)
    environment = os.environ | {"PYTHONPATH": str(tmp_path / "elsewhere")}
    subprocess.run([sys.executable, "-c", USE], cwd=tmp_path, env=environment, check=True)
