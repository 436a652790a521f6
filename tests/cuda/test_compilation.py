"""The kernels through CuPy's own NVRTC, for every GPU generation from Volta to Blackwell."""

import pytest

from bench import nvrtc
from gpuime.backends.gpu.launch import SHARED_BYTES, SPARE_SHARED, sources
from tests.conftest import need

FILES = {source.code: name for name, source in sources().items()}
FILES |= {
    source.in_scratch: f"{name} in scratch"
    for name, source in sources().items()
    if source.parameters[-1][0] == "floats"
}
each_file = pytest.mark.parametrize("code", FILES, ids=FILES.values())


@pytest.fixture(autouse=True)
def _compiler():
    need(nvrtc.missing())


@each_file
@pytest.mark.slow
def test_compiles_everywhere_with_no_spills(code):
    for architecture in nvrtc.ARCHITECTURES:
        found = nvrtc.resources(code, architecture)
        assert set(found) == {name for name, source in sources().items() if code in (source.code, source.in_scratch)}
        for used in found.values():
            assert used.local_bytes == 0, architecture
            assert 0 < used.registers <= 128 and used.shared_bytes <= SHARED_BYTES
        for name in (name for name in found if sources()[name].parameters[-1][0] == "floats"):
            assert found[name].shared_bytes + SPARE_SHARED <= SHARED_BYTES, name


@each_file
def test_no_double_arithmetic(code):
    assert not nvrtc.uses_doubles(code)


def test_these_checks_bite():
    kernel = 'extern "C" __global__ void k(float* x, int n) {{ {} }}'.format
    assert nvrtc.uses_doubles(kernel("x[0] = x[1] * 0.1;"))
    indexed = kernel("float a[99]; for (int i = 0; i < n; ++i) a[i] = x[i]; x[0] = a[n / 2];")
    assert nvrtc.resources(indexed, 80)["k"].local_bytes > 0
    with pytest.raises(Exception, match="M_PI"):
        nvrtc.resources(kernel("x[0] = M_PI;"), 80)
