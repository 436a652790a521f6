import numpy as np
import pytest
import scipy.special

from gpuime.signal.hankel import Block, KernelSum
from tests.synthetic import decibels


def summed(backend, kernel_sum, way, values, blocks, rows):
    out = backend.xp.empty((len(values), rows, values.shape[2]), np.float32)
    getattr(kernel_sum, way)(backend, backend.upload({"": values})[""], blocks, out)
    return backend.download(out)


@pytest.mark.parametrize("function", [scipy.special.j0, np.cos], ids=["point", "line"])
@pytest.mark.parametrize(("offsets", "wavenumbers", "tiles"), [(40, 70, 1), (264, 400, 8), (656, 800, 16)])
def test_a_sum_in_tiles_is_the_product_with_its_matrix(backend, function, offsets, wavenumbers, tiles):
    random = np.random.default_rng(offsets)
    kernel = function(np.arange(wavenumbers)[:, None] * np.arange(offsets) * np.pi / wavenumbers)
    by_x, by_k = random.uniform(1, 2, offsets), random.uniform(1, 2, wavenumbers)
    kernel_sum, blocks = (
        KernelSum(kernel, by_x, by_k),
        [Block(slice(0, 2), wavenumbers), Block(slice(2, 6), wavenumbers)],
    )
    assert kernel_sum.tiles == tiles
    for way, matrix in (("forward", kernel * by_x), ("inverse", kernel.T * by_k)):
        values = random.standard_normal((2, matrix.shape[1], 6), np.float32)
        wanted = matrix @ values
        assert decibels(wanted, summed(backend, kernel_sum, way, values, blocks, len(matrix)) - wanted) > 50


def test_a_gaussian_is_its_own_hankel_transform(backend):
    """Evanescent wavenumbers may be left out: here, those where it has died."""
    x, k = np.arange(320) * 0.05, np.arange(400) * 0.1
    kernel_sum = KernelSum(scipy.special.j0(k[:, None] * x), np.r_[0.05 / 12, x[1:]] * 0.05, k * 0.1)
    values = np.exp(-(x**2) / 2).astype(np.float32)[None, :, None] * np.ones(2, np.float32)
    found = summed(backend, kernel_sum, "forward", values, [Block(slice(0, 2), 70)], len(k))[0, :, 0]
    assert found == pytest.approx(np.exp(-(k**2) / 2), abs=2e-3)
