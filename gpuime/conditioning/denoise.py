"""Noise out of a gridded gather, by a mean along the primaries' moveout.

A primary changes little within its Fresnel zone, of radius v sqrt(t T / 2) for the period T. So the mean widens with
time, as the signal weakens. Without it, the noise of the far offsets would reach every plane wave.
"""

import numpy as np

from gpuime.backends import Array, Backend
from gpuime.backends.terms import term
from gpuime.signal.batch import Batch, single
from gpuime.signal.regularise import OffsetGrid

FRESNEL_SHARE = 0.5  # the half-width of the triangular mean, in radii
BAND_NODES = 24  # multiplied at a time
WIDTHS = 3  # at which means are taken; each time gets a blend of two


class Denoiser:
    def __init__(self, grid: OffsetGrid, squared_slowness: np.ndarray) -> None:
        """`squared_slowness` is the survey's typical 1 / v^2 against time."""
        self.grid, band, x = grid, grid.band, grid.offsets.astype(float)
        wanted = FRESNEL_SHARE * np.sqrt(np.maximum(band.times, 4 * band.period) * band.period / 2 / squared_slowness)
        widths = np.geomspace(wanted.min(), 1.001 * wanted.max(), WIDTHS)
        # A gather is even in offset, so each node also stands for its mirror image.
        means = sum(np.maximum(1 - np.abs(x[:, None] - side * x) / widths[:, None, None], 0) for side in (1, -1))
        means = means * np.r_[0.5, np.ones(len(x) - 1)]
        self._means = single(means / means.sum(axis=2, keepdims=True))
        self._blend = single(np.array([np.interp(wanted, widths, one) for one in np.eye(WIDTHS)]))
        self._squares = single(x[None, :, None] ** 2)

    def __call__(self, batch: Batch, grid: Array) -> Array:
        backend, xp, (count, nodes, samples) = batch.backend, batch.backend.xp, grid.shape
        rows = xp.arange(count * nodes, dtype=np.int32).reshape(count, nodes, 1)
        squares = xp.broadcast_to(backend.constant(self._squares), rows.shape)
        ones = xp.ones(rows.shape, np.float32)
        flat = backend.moveout_stack(
            grid.reshape(-1, samples), rows, ones, squares, batch.tables["slowness"][:count, None]
        )
        blend = backend.constant(self._blend)
        smoothed = term(self._mean(backend, 0, flat)) * blend[0]
        for width in range(1, WIDTHS):
            smoothed += term(self._mean(backend, width, flat)) * blend[width]
        traces = smoothed.on(backend).reshape(-1, samples)
        return backend.moveout_stack(traces, rows, ones, -squares, self.grid.slowness(batch))

    def _mean(self, backend: Backend, width: int, flat: Array) -> Array:
        """The matrix is a band, and only some times use it. A CPU skips the rest."""
        matrix = backend.constant(self._means)[width]
        if not backend.multiplies_views:
            return matrix @ flat
        out, times = np.zeros_like(flat), _span(self._blend[width])
        for first in range(0, len(matrix), BAND_NODES):
            rows = slice(first, first + BAND_NODES)
            reached = _span(matrix[rows].any(axis=0))
            np.matmul(matrix[rows, reached], flat[:, reached, times], out=out[:, rows, times])
        return out


def _span(values: np.ndarray) -> slice:
    """From the first that is not zero to the last."""
    used = np.flatnonzero(values)
    return slice(used[0], used[-1] + 1) if len(used) else slice(0)
