import contextlib
import os
import shutil
import sys
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from types import SimpleNamespace

import pytest
from hypothesis import HealthCheck, settings

from gpuime import GpuimeError, backends
from gpuime.cli import main
from tests.emulator import kernel
from tests.emulator.device import Device

settings.register_profile(
    "seeded", derandomize=True, max_examples=25, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("seeded")


def need(missing):
    """Skip with the reason; on CI, which installs everything, fail."""
    if missing:
        (pytest.fail if os.environ.get("CI") else pytest.skip)(missing)


@cache
def has_gpu():
    try:
        return bool(backends.select("cuda"))
    except GpuimeError:
        return False


@contextlib.contextmanager
def as_cupy(module):
    """Within this, `import cupy` gives `module`; with None it fails."""
    has_gpu()
    with pytest.MonkeyPatch.context() as patch:
        patch.setitem(sys.modules, "cupy", module)
        patch.setitem(sys.modules, "cupyx", getattr(module, "cupyx", None))
        patch.setitem(sys.modules, "cupyx.scipy.fft", getattr(module, "fft", None))
        backends._load.cache_clear()
        try:
            yield module
        finally:
            backends._load.cache_clear()


@pytest.fixture
def device():
    """The emulated GPU, even where there is a real one."""
    need(kernel.missing())
    with as_cupy(Device()) as emulated:
        yield emulated


@pytest.fixture(params=["numpy", "numba", "cuda"])
def backend(request):
    """`cuda` is the real GPU if there is one, and otherwise the emulator."""
    if request.param == "cuda" and not has_gpu():
        request.getfixturevalue("device")
    return backends.select(request.param)


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch):
    """Runs a command line in an empty folder, and checks its exit status."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("gpuime.cli.terminal.LOG_WIDTH", 1000)  # so that no phrase is broken
    monkeypatch.delenv("COLUMNS", raising=False)
    monkeypatch.setattr("gpuime.cli.terminal.Terminal.look", lambda terminal: None)  # what it says depends on the clock

    def run(line, *more, status=0):
        capsys.readouterr()
        try:
            got = main([*line.split(), *map(str, more)])
        except SystemExit as stop:
            got = stop.code
        out, err = capsys.readouterr()
        assert got == status, out + err
        return SimpleNamespace(out=out, err=err)

    return run


@pytest.fixture
def public_data():
    """Field gathers and format samples, which are not ours to ship."""
    folder = Path(os.environ.get("GPUIME_TEST_DATA", Path(__file__).resolve().parents[2] / "shared/data"))
    if not folder.is_dir():
        pytest.skip("no public data: set GPUIME_TEST_DATA")
    return folder


@pytest.fixture
def browser():
    """A page in Chromium, the complaints that it makes, and the addresses that it asks for."""
    need(
        None
        if shutil.which("chromium") and find_spec("playwright")
        else 'needs chromium, and the extra "browser-check"'
    )
    from playwright.sync_api import sync_playwright

    with sync_playwright() as driver:
        page, problems, loaded = driver.chromium.launch(executable_path=shutil.which("chromium")).new_page(), [], []
        for event in ("console", "pageerror", "dialog"):
            page.on(event, lambda what: problems.append(what))
        page.on("request", lambda request: loaded.append(request.url))
        yield page, problems, loaded
