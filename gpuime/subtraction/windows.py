"""Short filters in small overlapping windows. They follow local errors of amplitude, phase and time.

The robust weights are inverse variances, so damping is a prior on how far a filter may stray. In each window,

    (A' W A + damping * prior) f = A' W residual,

and a window gets a correction only where the prediction stands out from what remains.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.linalg

from gpuime.backends import Array, Backend
from gpuime.backends.terms import Term, term
from gpuime.signal.batch import single
from gpuime.subtraction.weights import TINY, Weighting

TRIAL_DAMPING = 0.1  # of the prior, in the trial fit that shows how much a window could explain
LEAST_UNEXPLAINED = 0.15  # of the residual: five taps explain the rest of a short window by chance
ALL_FREQUENCIES = 0.05  # added to the prior of a window's filter, to hold it outside the band
OUTLIER = 10  # times the typical correction, in energy: a window that wants more holds a primary


def _tent(before: Array, own: Array, after: Array) -> Term:
    """The taper of a window over its three cells."""
    return (term(before) + after) * 0.25 + term(own) * 0.5


def _equations(backend: Backend, products: Array) -> tuple[Array, Array]:
    """A' W A of each window as one row, and A' W residual."""
    matrices, sides = (backend.xp.ascontiguousarray(each) for each in (products[..., :-1, :-1], products[..., :-1, -1]))
    return matrices.reshape(-1, sides.shape[-1] ** 2), sides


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
        gathers, across, down, *rest = cells.shape
        # One band of cells is added past the last trace, so that padding a gather changes nothing.
        size = rest[0] * rest[1]
        padded = backend.xp.zeros((gathers, across + 3, (down + 2) * size), np.float32)
        padded[:, 1:-2, size:-size] = cells.reshape(gathers, across, -1)
        padded = _tent(padded[..., : -2 * size], padded[..., size:-size], padded[..., 2 * size :]).on(backend)
        if not self.sliding:
            return _tent(padded[:, :-2], padded[:, 1:-1], padded[:, 2:]).on(backend).reshape(gathers, -1, down, *rest)
        traces = backend.xp.arange(across, dtype=np.float32)
        reach = 2 * self.cell[0]
        taper = backend.xp.maximum(1 - backend.xp.abs(traces - traces[:, None]) / reach, 0) / 2
        return (taper @ padded[:, 1:-2]).reshape(cells.shape)

    @staticmethod
    def solved(backend: Backend, matrices: Array, sides: Array) -> Array:
        """The filters (G, across, down, M taps) of normal equations."""
        unknowns = sides.shape[-1]
        return backend.solve(matrices.reshape(-1, unknowns, unknowns), sides.reshape(-1, unknowns)).reshape(sides.shape)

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
        weights = weighting(backend, residual)
        if backend.name == "cuda" or len(models) == 1:
            return self._correction(backend, residual, models, weights)
        # The normal equations of small windows are seven times the data: a CPU's cache holds those of one gather.
        weights = np.broadcast_to(weights, residual.shape)
        gathers = zip(residual[:, None], models[:, None], weights[:, None], strict=True)
        return np.concatenate([self._correction(backend, *gather) for gather in gathers])

    def _correction(self, backend: Backend, residual: Array, models: Array, weights: Array) -> Array:
        products = self.tiling.products(backend, residual, models, weights)
        equations = _equations(backend, products)
        explained = self._explained(backend, *equations)
        # Where a filter can explain what remains, that is mostly multiple, not noise, and the prior gives way.
        unexplained = backend.xp.maximum(1 - explained / (products[..., -1, -1] + TINY), LEAST_UNEXPLAINED)
        filters = self._solved(backend, *equations, (unexplained**2).reshape(-1, 1))
        if self.typical is not None:
            excess = explained / self._predicted(backend, products) / (OUTLIER * self.typical)
            filters /= (1 + excess**2)[..., None]
        return self.tiling.filtered(backend, models, filters)

    def guarded(self, backend: Backend, residual: Array, models: Array, weighting: Weighting) -> "Windows":
        """With `typical` set to the mean log correction where the prediction stands out. On the host."""
        products = self.tiling.products(backend, residual, models, weighting(backend, residual))
        predicted = self._predicted(backend, products)
        standing = (predicted / (predicted + self._area)) ** 2
        relative = self._explained(backend, *_equations(backend, products)) / predicted + 1e-8
        return replace(self, typical=float(np.exp((standing * np.log(relative)).sum() / (standing.sum() + TINY))))

    @property
    def _area(self) -> int:
        return self.tiling.cell[0] * self.tiling.cell[1]

    @cached_property
    def _damping(self) -> np.ndarray:
        """The prior is the energy that a filter gives its model, over the model's own."""
        prior = scipy.linalg.block_diag(*map(scipy.linalg.toeplitz, self.autocorrelations))
        return single(self.stiffness * self._area * (prior + ALL_FREQUENCIES * np.eye(len(prior)))).ravel()

    def _solved(self, backend: Backend, matrices: Array, sides: Array, share: Array) -> Array:
        """The filters, with that share of the damping."""
        damped = term(matrices) + term(backend.constant(self._damping)) * share
        return self.tiling.solved(backend, damped.on(backend), sides)

    def _explained(self, backend: Backend, matrices: Array, sides: Array) -> Array:
        """The weighted energy that a lightly damped filter takes from each window."""
        return backend.xp.abs((self._solved(backend, matrices, sides, TRIAL_DAMPING) * sides).sum(axis=3))

    def _predicted(self, backend: Backend, products: Array) -> Array:
        """The weighted energy of the sum of the models in each window."""
        centres = slice(len(self.tiling.lags) // 2, -1, len(self.tiling.lags))
        return backend.xp.abs(products[..., centres, centres].sum(axis=(3, 4))) + TINY
