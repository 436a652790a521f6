import shutil

import pytest

from gpuime.cli import main


@pytest.fixture(scope="session")
def modelled(tmp_path_factory):
    path = tmp_path_factory.mktemp("survey") / "in.sgy"
    size = "--lines 6 --gathers 10 --fold 24 --spacing 30 --samples 400 --noise 0.02 --variation 0"
    assert main(["synth", str(path), *size.split()]) == 0
    return path


@pytest.fixture
def survey(modelled, tmp_path):
    """in.sgy, a small noisy 3D survey, in the folder where `cli` runs."""
    return shutil.copy2(modelled, tmp_path)
