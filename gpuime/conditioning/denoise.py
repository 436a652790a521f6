"""Noise out of a gridded gather, by a mean along the primaries' moveout.

A primary changes little within its Fresnel zone, of radius v sqrt(t T / 2) for the period T. So the mean widens with
time, as the signal weakens. Without it, the noise of the far offsets would reach every plane wave.

A gather is even in offset, so the mean is a filter on its cosines, and only those of the filter's main lobe count.
"""

import numpy as np

from gpuime.backends import Array
from gpuime.backends.terms import term
from gpuime.signal.batch import Batch, single
from gpuime.signal.regularise import OffsetGrid

FRESNEL_SHARE = 0.5  # the half-width of the triangular mean, in radii


class Denoiser:
    """For gathers on that grid of offsets."""

    def __init__(self, grid: OffsetGrid, squared_slowness: np.ndarray) -> None:
        """`squared_slowness` is the survey's typical 1 / v^2 against time."""
        self.grid, band, x = grid, grid.band, grid.offsets.astype(float)
        widths = FRESNEL_SHARE * np.sqrt(np.maximum(band.times, 4 * band.period) * band.period / 2 / squared_slowness)
        orders = np.arange(min(int(2 * x[-1] / widths.min()) + 1, len(x)))
        cosines, halved = np.cos(np.pi * orders[:, None] * x / x[-1]), np.r_[0.5, np.ones(len(x) - 2), 0.5]
        triangles = np.maximum(1 - x[:, None] / widths, 0) * halved[:, None]
        self._forward = single(cosines * halved / (cosines**2 @ halved)[:, None])
        self._filter = single(cosines @ triangles / triangles.sum(axis=0))
        self._inverse = single(cosines.T)
        self._squares = single(x[None, :, None] ** 2)

    def __call__(self, batch: Batch, grid: Array) -> Array:
        backend, xp, (count, nodes, samples) = batch.backend, batch.backend.xp, grid.shape
        rows = xp.arange(count * nodes, dtype=np.int32).reshape(count, nodes, 1)
        squares = xp.broadcast_to(backend.constant(self._squares), rows.shape)
        ones = xp.ones(rows.shape, np.float32)
        flat = backend.moveout_stack(
            grid.reshape(-1, samples), rows, ones, squares, batch.tables["slowness"][:count, None]
        )
        filtered = term(backend.constant(self._forward) @ flat) * backend.constant(self._filter)
        smoothed = backend.constant(self._inverse) @ filtered.on(backend)
        return backend.moveout_stack(smoothed.reshape(-1, samples), rows, ones, -squares, self.grid.slowness(batch))
