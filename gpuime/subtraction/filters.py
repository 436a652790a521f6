"""One filter for a whole gather, by iteratively reweighted least squares:

minimise  sum over x, t of  w (d - sum over k of f_k * m_k)^2.
"""

from dataclasses import dataclass, replace

import numpy as np

from gpuime.backends import Array, Backend
from gpuime.backends.terms import computed, term
from gpuime.core.errors import require
from gpuime.signal.batch import single
from gpuime.signal.envelopes import Envelope, centred, peak
from gpuime.signal.spectrum import Band
from gpuime.subtraction.weights import Weighting, before_matching, recorded

REWEIGHTINGS = 3  # more change the result by under 0.1 dB
PREWHITENING = 1e-4  # of the diagonal: taps outside the band stay small
HALF_TAPS = 10  # either side: enough for the inverse of a wavelet with no bubble
MOST_UNKNOWNS = 2000  # the normal equations grow with its square
FITTED_TRACES = 40  # of a gather: more add nothing to one filter
SHAPED_TRACES = 24  # the same, between the iterations of a method
SHAPING_FLOOR = 10  # times the usual: a first prediction is far off, and a low floor would take it for no fit
BAND_TRACES = 4  # summed at a time, so that a lone gather still fills a device


def filter_lags(band: Band, length: float | None) -> range:
    """For a filter of `length` seconds, or of the default length."""
    return centred(HALF_TAPS if length is None else int(length / band.dt / band.step / 2), band.step)


def shortened(lags: range, half: int) -> range:
    """At most `half` of those taps either side."""
    return centred(min(half, len(lags) // 2), lags.step)


def fitted_filters(
    backend: Backend, data: Array, models: Array, weighting: Weighting, lags: range, shapes: np.ndarray | None = None
) -> Array:
    """(G, 1, M, taps). With `shapes` (M taps, unknowns), the filters are combinations of its columns."""
    xp, (gathers, count) = backend.xp, models.shape[:2]
    if shapes is not None and (unused := int(shapes[: len(lags)].any(axis=1).argmax())):  # outer taps cost time
        inner = shapes.reshape(count, len(lags), -1)[:, unused:-unused].reshape(-1, shapes.shape[1])
        filters = fitted_filters(backend, data, models, weighting, lags[unused:-unused], inner)
        return xp.pad(filters, [(0, 0)] * 3 + [(unused, unused)])
    taps = count * len(lags)
    require(taps <= MOST_UNKNOWNS, f"The matching filters have {taps} taps in all. Give a shorter --match-length.")
    residual = data
    for remaining in range(REWEIGHTINGS if weighting.envelope else 1, 0, -1):
        weights = weighting(backend, residual)
        products = backend.normal_equations(models, data, weights, lags, (BAND_TRACES, data.shape[2])).sum(axis=(1, 2))
        matrix, side = products[:, :taps, :taps], products[:, :taps, taps]
        matrix = matrix * (1 + PREWHITENING * xp.eye(taps, dtype=np.float32))
        if shapes is None:
            filters = backend.solve(matrix, side)
        else:
            basis = backend.constant(shapes)
            filters = backend.solve(basis.T @ matrix @ basis, side @ basis) @ basis.T
        filters = filters.reshape(gathers, 1, count, -1)
        if remaining > 1:
            residual = term(data) - backend.convolve(models, filters, lags)
    return filters


def each_filtered(backend: Backend, models: Array, filters: Array, lags: range, profile: Array = None) -> Array:
    """(G, M, X, T): each model through its own filter, and times a `profile` against time."""
    parts = [
        backend.convolve(models[:, m, None], filters[:, :, m, None], lags, profile) for m in range(models.shape[1])
    ]
    return backend.xp.stack(parts, axis=1) if len(parts) > 1 else parts[0][:, None]


@dataclass(frozen=True)
class GatherFilter:
    """Corrects the matched models with one filter a gather."""

    lags: range
    fold: int  # the survey's typical one

    def __call__(self, backend: Backend, residual: Array, models: Array, weighting: Weighting) -> Array:
        stride = max(1, self.fold // FITTED_TRACES)

        def thinned(values: Array) -> Array:
            return backend.xp.ascontiguousarray(values[..., ::stride, :])

        thin = Weighting(weighting.envelope, thinned(computed(backend, weighting.usable)), thinned(weighting.floor))
        filters = fitted_filters(backend, thinned(residual), thinned(models), thin, self.lags)
        return backend.convolve(models, filters, self.lags)


class Shaping:
    """A gather's filter between the iterations of a method, as a spectrum (G, 1, F) at some angular frequencies.

    It takes data and model at every `decimation` nodes of a grid of `traces`.
    """

    def __init__(self, band: Band, length: float | None, robust: bool, traces: int, omega: np.ndarray) -> None:
        self._lags, self.decimation = filter_lags(band, length), max(1, traces // SHAPED_TRACES)
        self._envelope = Envelope(band) if robust else None
        self._delays = single(np.exp(-1j * band.dt * np.array(self._lags)[:, None] * omega))

    def __call__(self, backend: Backend, data: Array, model: Array) -> Array:
        size = peak(backend, model) + 1e-25
        data, models = backend.xp.ascontiguousarray(data), (model / size)[:, None]
        if self._envelope:
            weighting = before_matching(backend, self._envelope, data, models)
            weighting = replace(weighting, floor=SHAPING_FLOOR * weighting.floor)
        else:
            weighting = Weighting(None, recorded(data), 1.0)
        filters = fitted_filters(backend, data, models, weighting, self._lags)[:, 0] / size
        return (filters @ backend.constant(self._delays).view(np.float32)).view(np.complex64)
