"""Planted faults: the checks that stand in for a GPU must catch each."""

import numpy as np
import pytest

from gpuime.backends.gpu.launch import Kernel, parse
from tests.emulator import kernel

MIRROR = """
extern "C" __global__ void mirror(const float* x, float* y, int n) {
    __shared__ float tile[64];
    const int t = threadIdx.x;
    tile[t] = t < n ? x[t] : 0.0f;
    __syncthreads();
    if (t < n) y[t] = tile[n - 1 - t];
}
"""
X = np.arange(50, dtype=np.float32)


def mirrored(code, x=X, n=np.int32(50)):
    y = np.zeros(50, np.float32)
    kernel.run(code, "mirror", (1,), (64,), (x, y, n))
    return y


def test_a_sound_kernel_runs(device):
    assert np.array_equal(mirrored(MIRROR), X[::-1])


@pytest.mark.parametrize(
    ("sound", "faulty", "report"),
    [
        ("t < n ? x", "t <= n ? x", "out of bounds read"),
        ("if (t < n) y[t]", "if (t < n) y[t + 1]", "out of bounds write"),
        ("tile[64]", "tile[63]", "bounds"),
        ("__syncthreads();", "", "race|uninitialised"),
        ("y[t] =", "y[0] +=", "race"),
        ("__syncthreads();", "if (t < 32) __syncthreads();\nelse __syncthreads();", "divergent"),
        ("tile[t] = t < n ? x[t] : 0.0f;", "if (t) tile[t] = 1.0f;", "uninitialised"),
        ("n - 1 - t", "n * n * n * n * n * n % 7 & 1", "overflow"),
    ],
)
def test_a_planted_fault_is_caught(device, sound, faulty, report):
    with pytest.raises(kernel.KernelFault, match=report):
        mirrored(MIRROR.replace(sound, faulty))


@pytest.mark.parametrize("wrong", [{"n": 50}, {"n": np.float32(50)}, {"x": X.astype(float)}, {"x": X.repeat(2)[::2]}])
def test_the_emulator_refuses_wrong_arguments(device, wrong):
    with pytest.raises(kernel.KernelFault):
        mirrored(MIRROR, **wrong)


def test_the_launcher_refuses_what_cupy_would_let_through(device):
    launch, x = Kernel(device, "mirror", parse(MIRROR)["mirror"]), device.asarray(X)
    for arguments in ((X, x, 50), (x[::2], x, 25), (x.astype(np.int32), x, 50), (x, x, 50.0), (x, x, x[0])):
        with pytest.raises(TypeError):
            launch(1, 64, *arguments)
    with pytest.raises(OverflowError):
        launch(1, 64, x, x, 2**31)
    launch(0, 64, x, x, 50)
    assert not device.counts["kernel mirror"]


def test_device_arrays_are_strict(device):
    x = device.asarray(X)
    for mistake in (lambda: x + X, lambda: X * x, lambda: np.asarray(x), lambda: x * np.float64(2), lambda: x[X > 1]):
        with pytest.raises(TypeError):
            mistake()
    assert float(x[3]) == 3
    assert device.counts["hidden synchronisation"] == 1
