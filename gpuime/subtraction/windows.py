"""Short filters in small overlapping windows. They follow local errors of amplitude, phase and time.

`backends/steps/windows.py` has the equations.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.linalg

from gpuime.backends import Array, Backend
from gpuime.backends.rules import WindowRule
from gpuime.backends.steps import windows as steps
from gpuime.backends.terms import computed, term
from gpuime.signal.batch import single
from gpuime.subtraction.weights import TINY, Weighting

ALL_FREQUENCIES = 0.05  # added to the prior of a window's filter, to hold it outside the band
OUTLIER = 10  # times the typical correction, in energy: a window that wants more holds a primary


@dataclass(frozen=True)
class Tiling:
    """Tapered windows that overlap, each with a filter."""

    lags: range
    cell: tuple[int, int]  # traces and samples between the centres of windows
    sliding: bool  # on a stack a window is centred on every trace, so it does not matter where the file starts

    @property
    def _step(self) -> tuple[int, int]:
        return (1, self.cell[1]) if self.sliding else self.cell

    def products(self, backend: Backend, residual: Array, models: Array, weights: Array) -> Array:
        """The normal equations of each tapered window: (G, across, down, n + 1, n + 1), with the residual last."""
        cells = backend.normal_equations(models, residual, weights, self.lags, self._step)
        bands = steps.along_time(backend, cells)
        if not self.sliding:
            return steps.across_traces(backend, bands)
        traces, reach = backend.xp.arange(cells.shape[1], dtype=np.float32), 2 * self.cell[0]
        taper = backend.xp.maximum(1 - backend.xp.abs(traces - traces[:, None]) / reach, 0) / 2
        return (taper @ bands.reshape(*bands.shape[:2], -1)[:, 1:-2]).reshape(cells.shape)

    def filtered(self, backend: Backend, models: Array, filters: Array) -> Array:
        """The sum of models (G, M, X, T), each through the filters of the windows around each sample."""
        filters = filters.reshape(*filters.shape[:3], -1, len(self.lags))
        return backend.convolve_windows(models, filters, self.lags, self._step)


@dataclass(frozen=True, eq=False)
class Windows:
    """Corrects models that are nearly matched."""

    tiling: Tiling
    autocorrelations: np.ndarray  # (M, taps): of each model at the lags of the taps, over its energy
    stiffness: float  # the ratio of predicted to remaining energy at which a window gets half its correction
    typical: float | None = None  # a correction's energy over its model's; with it, outliers are refused

    def __call__(self, backend: Backend, residual: Array, models: Array, weighting: Weighting) -> Array:
        """The correction that is to be added to the matched models."""
        if self.is_fused(models):
            data = (term(residual) + models[:, 0]).on(backend)
            usable = computed(backend, weighting.usable)
            return self.tiling.filtered(backend, models, self._filters(backend, data, models, usable, weighting))
        weights = weighting(backend, residual)
        if backend.name == "cuda" or len(models) == 1:
            return self._correction(backend, residual, models, weights)
        # The normal equations of small windows are seven times the data: a CPU's cache holds those of one gather.
        weights = np.broadcast_to(weights, residual.shape)
        gathers = zip(residual[:, None], models[:, None], weights[:, None], strict=True)
        return np.concatenate([self._correction(backend, *gather) for gather in gathers])

    def is_fused(self, models: Array) -> bool:
        """Whether `Backend.window_filters` serves. It does not for a stack, for several models, or for long filters."""
        return models.shape[1] == 1 and not self.tiling.sliding and len(self.tiling.lags) <= steps.MOST_TAPS

    def corrected(self, backend: Backend, data: Array, models: Array, weighting: Weighting, share: float) -> Array:
        """A model that `is_fused`, plus that share of its correction. Every sample that is not muted counts."""
        filters = term(self._filters(backend, data, models, None, weighting))
        return self.tiling.filtered(backend, models, (share * filters + backend.constant(self._spike)).on(backend))

    def _filters(self, backend: Backend, data: Array, models: Array, usable: Array, weighting: Weighting) -> Array:
        rule = self._rule._replace(half=weighting.envelope.half if weighting.envelope else -1)
        return backend.window_filters(models[:, 0], data, usable, weighting.least_variance[:, 0], rule)

    def _correction(self, backend: Backend, residual: Array, models: Array, weights: Array) -> Array:
        products = self.tiling.products(backend, residual, models, weights)
        return self.tiling.filtered(backend, models, steps.damped_filters(backend, products, self._rule))

    def guarded(self, backend: Backend, residual: Array, models: Array, weighting: Weighting) -> "Windows":
        """With `typical` set to the mean log correction where the prediction stands out. On the host."""
        products = self.tiling.products(backend, residual, models, weighting(backend, residual))
        predicted = steps.predicted_in(backend, products, self._rule)
        standing = (predicted / (predicted + self._area)) ** 2
        relative = steps.explained_by(backend, products, self._rule) / predicted + 1e-8
        return replace(self, typical=float(np.exp((standing * np.log(relative)).sum() / (standing.sum() + TINY))))

    @property
    def _area(self) -> int:
        return self.tiling.cell[0] * self.tiling.cell[1]

    @cached_property
    def _spike(self) -> np.ndarray:
        return single(np.array(self.tiling.lags) == 0)

    @cached_property
    def _rule(self) -> WindowRule:
        """The prior is the energy that a filter gives its model, over the model's own."""
        prior, lags = scipy.linalg.block_diag(*map(scipy.linalg.toeplitz, self.autocorrelations)), self.tiling.lags
        damping = single(self.stiffness * self._area * (prior + ALL_FREQUENCIES * np.eye(len(prior))))
        cell = int(self.tiling.cell[0]), int(self.tiling.cell[1])
        return WindowRule(cell, len(lags), lags.step, -1, damping, float(OUTLIER * (self.typical or 0)))
