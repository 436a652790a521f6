"""Local energy and levels of gathers, on any back end."""

import numpy as np

from gpuime.backends import Array, Backend
from gpuime.backends.terms import Value, computed, term
from gpuime.signal.spectrum import Band

ENVELOPE_PERIODS = 0.35  # either side: the shortest mean that fills the zero crossings of a wavelet


def centred(half: int, step: int = 1) -> range:
    """Lags from -half to half, in steps."""
    return range(-half * step, half * step + 1, step)


class Boxcar:
    """The running mean of (G, X, T) over `half` samples either side."""

    def __init__(self, half: int) -> None:
        self._lags = centred(half)
        self._box = np.full((1, 1, 1, len(self._lags)), 1 / len(self._lags), np.float32)

    def __call__(self, backend: Backend, values: Value) -> Array:
        return filtered(backend, computed(backend, values)[:, None], self._box, self._lags)


class Envelope:
    """The energy around each sample of (G, X, T)."""

    def __init__(self, band: Band, periods: float = ENVELOPE_PERIODS) -> None:
        self.half = band.count(periods * band.period)  # samples either side
        self._mean = Boxcar(self.half)

    def __call__(self, backend: Backend, traces: Value) -> Array:
        return self._mean(backend, term(traces).energy())


def filtered(backend: Backend, models: Array, filters: np.ndarray, lags: range) -> Array:
    """The sum of models (G, M, X, T) through host filters (1, 1, M, taps) that all gathers share."""
    shared = backend.xp.broadcast_to(backend.constant(filters), (len(models), *filters.shape[1:]))
    return backend.convolve(models, shared, lags)


def peak(backend: Backend, values: Array) -> Array:
    """The largest absolute value of each gather."""
    return backend.xp.maximum(values.max(axis=(-2, -1), keepdims=True), -values.min(axis=(-2, -1), keepdims=True))


def total(backend: Backend, values: Value) -> Array:
    """The sum over each gather."""
    return term(values).along(backend).sum(axis=1, keepdims=True)


def mean_log_energy(backend: Backend, band: Band, residual: np.ndarray, data: np.ndarray) -> float:
    """Lower where fewer events are left, however strong those are. On the host."""
    silence = 1e-6 * np.mean(data**2) + 1e-30
    return float(np.log(Envelope(band)(backend, residual) + silence).mean())
