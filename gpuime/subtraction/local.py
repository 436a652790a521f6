"""Adaptive subtraction as a textbook has it: a filter of its own for each large window.

It needs no scale, phase or gain that holds over the survey, so it serves a plain prediction, AGC and field data whose
prediction errs from place to place.
"""

from dataclasses import dataclass

import numpy as np

from gpuime.backends import Array, Backend
from gpuime.backends.steps.windows import solved
from gpuime.backends.terms import term
from gpuime.signal.envelopes import Envelope, peak
from gpuime.signal.spectrum import Band
from gpuime.subtraction.filters import shortened
from gpuime.subtraction.weights import SILENCE, TINY
from gpuime.subtraction.windows import Tiling

BALANCE_PERIODS = 3  # either side: a shorter mean would follow the multiple that is to be fitted
BALANCED_SHARE = 0.3  # of that energy, beside the residual's, in the second fit: it keeps the weights within 4 to 1
PREWHITENING = 3e-3  # of the mean diagonal: field records change by under 0.2 dB from 1e-3 to 1e-2


@dataclass(frozen=True)
class LocalFilter:
    """Each window minimises sum of w (d - f * m)^2, with w one over the local energy."""

    band: Band
    longest: range  # the lags that are safe
    sliding: bool
    traces: int = 12  # between the centres of windows
    periods: float = 4  # likewise
    half_taps: int = 5

    @property
    def tiling(self) -> Tiling:
        """Its windows, in traces and samples."""
        samples = min(self.band.samples, self.band.count(self.periods * self.band.period))
        return Tiling(shortened(self.longest, self.half_taps), (self.traces, samples), self.sliding)

    def __call__(self, backend: Backend, data: Array, models: Array) -> Array:
        """The multiples in data (G, X, T), from models (G, M, X, T)."""
        models, usable, level = self.balanced(backend, data, models)
        filters = self.fitted(backend, data, models, (usable / term(level)).on(backend))[0]
        residual = term(data) - self.tiling.filtered(backend, models, filters)
        weights = usable / (BALANCED_SHARE * term(level) + Envelope(self.band, 1)(backend, residual))
        filters = self.fitted(backend, data, models, weights.on(backend))[0]
        return self.tiling.filtered(backend, models, filters)

    def balanced(self, backend: Backend, data: Array, models: Array) -> tuple[Array, Array, Array]:
        """The models at the data's scale, where the data is not muted, and its local energy."""
        level = Envelope(self.band, BALANCE_PERIODS)(backend, data)
        by_trace = term(level).along(backend) / data.shape[2]
        floor = by_trace if self.sliding else by_trace.max(axis=1, keepdims=True)
        level = (term(level) + (SILENCE * floor + TINY)).on(backend)
        return models / (peak(backend, models) + 1e-25), term(data).nonzero().on(backend), level

    def fitted(self, backend: Backend, data: Array, models: Array, weights: Array) -> tuple[Array, Array]:
        """Each window's filter, and the share of its weighted energy that it explains."""
        xp, products = backend.xp, self.tiling.products(backend, data, models, weights)
        matrices, sides = products[..., :-1, :-1], products[..., :-1, -1]
        identity = xp.eye(sides.shape[-1], dtype=np.float32)
        diagonal = (matrices * identity).sum(axis=(3, 4), keepdims=True) / sides.shape[-1]
        filters = solved(backend, matrices + PREWHITENING * diagonal * identity, sides)
        return filters, xp.abs((filters * sides).sum(axis=3)) / (products[..., -1, -1] + TINY)
