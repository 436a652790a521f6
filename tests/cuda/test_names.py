from pathlib import Path

import pytest

import gpuime
from bench import nvrtc
from tests.conftest import need
from tests.cuda import cupy_names

# Methods of objects, which no reading of the source can trace back to CuPy. The stand-in offers no others.
OF_OBJECTS = [
    ("ndarray.get", ("stream", "out", "blocking")),
    ("ndarray.set", ("stream",)),
    ("RawKernel.__call__", ("shared_mem",)),
    ("cuda.Device.id", ()),
    ("cuda.Stream.synchronize", ()),
    ("cuda.MemoryPool.free_bytes", ()),
    ("cuda.MemoryPool.free_all_blocks", ()),
    ("fft._cache.PlanCache.clear", ()),
    ("fft._cache.PlanCache.get_curr_memsize", ()),
]


@pytest.fixture(autouse=True)
def _cupy():
    need(nvrtc.missing())


def test_every_name_and_keyword_is_in_cupy():
    files = Path(gpuime.__file__).parent.rglob("*.py")
    names = {name for path in files for name in cupy_names.in_source(path.read_text("utf-8"))}
    assert {("cuda.Stream", ("non_blocking",)), ("fft.rfft", ()), ("cupyx.empty_pinned", ())} <= names
    assert cupy_names.problems([*names, *OF_OBJECTS]) == []


def test_running_out_of_device_memory_is_a_memory_error():
    import cupy

    assert issubclass(cupy.cuda.memory.OutOfMemoryError, MemoryError)


def test_the_check_bites():
    text = "xp.errstate(); backend.fft.rfft(a, workers=2); backend.xp.sum(a, where=b); xp.sum(a, axis=1)"
    assert cupy_names.problems(cupy_names.in_source(text)) == ["errstate", "fft.rfft(workers=)", "sum(where=)"]
